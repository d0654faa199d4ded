"""Counts what is on the shelves."""

import sys

import tomli_w


class Stock:
    def __init__(self) -> None:
        self.counts: dict[str, int] = {}

    def add(self, item: str, count: int = 1) -> None:
        self.counts[item] = self.counts.get(item, 0) + count

    def take(self, item: str, count: int = 1) -> None:
        self.counts[item] = self.counts.get(item, 0) - count

    def running_low(self, limit: int) -> list[str]:
        """The items of which at most `limit` are left."""
        return sorted(item for item, count in self.counts.items() if count < limit)

    def as_toml(self) -> str:
        return tomli_w.dumps({"stock": self.counts})


def parse(order: str) -> tuple[str, int]:
    """Reads an order such as `3 bolts`."""
    count, item = order.split()
    return item, int(count)


def main() -> None:
    stock = Stock()
    for order in sys.argv[1:]:
        stock.add(*parse(order))
    print(stock.as_toml(), end="")
