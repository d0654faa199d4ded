#!/usr/bin/env python3
"""Measures a row's fix. It runs in the row's sandbox, in the checkout, on the row's own Python."""

import json
import subprocess
import sys


def main() -> None:
    given = json.load(sys.stdin)["input"]
    counts = subprocess.check_output(["git", "apply", "--numstat"], input=given["patch"], text=True)
    lines = sum(int(count) for row in counts.splitlines() for count in row.split()[:2] if count != "-")
    outputs: dict[str, object] = {"fields": {"fix_lines": lines}}
    if lines > given["most_lines"]:
        outputs |= {"status": "too_large", "cause": f"the fix changes {lines} lines"}
    json.dump(outputs, sys.stdout)


if __name__ == "__main__":
    main()
