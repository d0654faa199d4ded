from stockroom import Stock, parse


def test_counts_add_up():
    stock = Stock()
    stock.add("bolts", 3)
    stock.take("bolts")
    assert stock.as_toml() == "[stock]\nbolts = 2\n"


def test_an_order_is_read():
    assert parse("3 bolts") == ("bolts", 3)
