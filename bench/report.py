#!/usr/bin/env python3
"""How `prebake report` and its page scale: 6,000 rows against 60,000, in Chromium.

usage: bench/report.py WORK [BINARY]

The rows are copies of the demo's, over 128 repositories. One in ten has failed.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from typing import Any

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)

# Each gives milliseconds, up to the end of the layout.
SEARCH = """const [text, done] = arguments, box = document.getElementById("search");
const began = performance.now();
box.value = text; box.dispatchEvent(new Event("input")); document.body.offsetHeight;
done(performance.now() - began);"""
OPEN = """const [done] = arguments, began = performance.now();
const wait = () => document.querySelector(".log") ? done(performance.now() - began) : setTimeout(wait);
document.querySelector("#rows button").click(); wait();"""


def make_output(demo: Path, output: Path, rows: int) -> None:
    original = next(path for path in sorted(demo.iterdir()) if path.is_dir())
    file = json.loads((original / ".prebake.json").read_text())
    log = (original / f"{original.name}.debug.log").read_bytes()
    for at in range(rows):
        name, ok = f"owner__project{at % 128}.func_basic__{at:08}", at % 10 > 0
        file["group"] = f"owner/project{at % 128}"
        status, cause = (
            ("passed", "") if ok else ("failed", "1 of FAIL_TO_PASS failed (tests/test_a.py::test_b)")
        )
        file["result"] = {"id": name, "status": status, "ok": ok, "cause": cause, "log": f"{name}/log"}
        (output / name).mkdir(parents=True)
        (output / name / ".prebake.json").write_text(json.dumps(file))
        (output / name / "log").write_bytes(log + os.urandom(200).hex().encode())


def post(url: str, body: object, method: str = "POST") -> Any:
    request = urllib.request.Request(url, json.dumps(body).encode(), method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return json.load(answer)["value"]


def browse(driver: str, page: Path) -> tuple[float, float, float]:
    """Milliseconds to load the page, to search it, and to open a row."""
    flags = [f"--{flag}" for flag in FLAGS.split()] + ["--disable-sync", f"--user-data-dir={page}.profile"]
    options = {"goog:chromeOptions": {"args": flags + ["--no-sandbox"] * (os.geteuid() == 0)}}
    session = f"{driver}/" + post(driver, {"capabilities": {"alwaysMatch": options}})["sessionId"]
    try:
        began = time.monotonic()
        post(f"{session}/url", {"url": page.as_uri()})
        loaded = (time.monotonic() - began) * 1000
        run = f"{session}/execute/async"
        searches = [post(run, {"script": SEARCH, "args": [f"project{at} passed"]}) for at in range(9)]
        return loaded, statistics.median(searches), post(run, {"script": OPEN, "args": []})
    finally:
        post(session, {}, "DELETE")


def main() -> None:
    work = Path(sys.argv[1]).resolve()
    default = Path(__file__).parent.parent / "target/release/prebake"
    binary = Path(sys.argv[2] if sys.argv[2:] else default).resolve()
    work.mkdir(parents=True)
    subprocess.run([binary, "run", "demo", "--set=pack=false", "--store=store"], cwd=work, check=True)
    with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            assert driver.stdout
            ports = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            address = f"http://127.0.0.1:{next(filter(None, ports))[1]}/session"
            print("| Rows | Writing | Page | Loading | A search | Opening a row |\n|---|---|---|---|---|---|")
            for rows in (6_000, 60_000):
                output, page = work / f"output-{rows}", work / f"{rows}.html"
                make_output(work / "output", output, rows)
                began = time.monotonic()
                command = [binary, "report", "--output-dir", output, "--to", page]
                subprocess.run([str(word) for word in command], check=True, stdout=subprocess.DEVNULL)
                written = f"{time.monotonic() - began:.1f} s | {page.stat().st_size / 1e6:.0f} MB"
                print(
                    f"| {rows:,} | {written} | "
                    + " | ".join(f"{ms:,.0f} ms" for ms in browse(address, page))
                    + " |"
                )
        finally:
            driver.terminate()


if __name__ == "__main__":
    main()
