#!/usr/bin/env python3
"""Measures how `prebake report` and its HTML page scale, from 6,000 rows to 60,000, in Chromium.

usage: bench/report.py WORK [BINARY]

WORK is a new folder for the benchmark's files. BINARY is the prebake to measure, by default the release build.
The rows (tasks) are copies of one row of the demo pipeline, spread over 128 repositories. One in ten has failed.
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
from typing import Any, NamedTuple

ROW_COUNTS = (6_000, 60_000)
REPOSITORY_COUNT = 128

# Most of these flags keep Chromium from contacting its maker's servers.
CHROMIUM_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)

# These scripts run in the page. Each passes the milliseconds that it took to WebDriver's callback, `done`.
TIME_SEARCH_JS = """
const [text, done] = arguments;
const searchBox = document.getElementById("search");
const start = performance.now();
searchBox.value = text;
searchBox.dispatchEvent(new Event("input"));
document.body.offsetHeight; // Reading a size forces the layout, so that its time counts too.
done(performance.now() - start);
"""
TIME_OPENING_ROW_JS = """
const [done] = arguments;
const start = performance.now();
function waitForLog() {
  if (document.querySelector(".log")) done(performance.now() - start);
  else setTimeout(waitForLog);
}
document.querySelector("#rows button").click();
waitForLog();
"""


class PageTimes(NamedTuple):
    """How long the page takes to load, to answer a search, and to open a row."""

    load_ms: float
    search_ms: float
    open_row_ms: float


def generate_output_dir(demo_output_dir: Path, output_dir: Path, row_count: int) -> None:
    """Fills `output_dir` with copies of the demo's first row, as if a large run had written them."""
    template_dir = min(path for path in demo_output_dir.iterdir() if path.is_dir())
    row_file = json.loads((template_dir / ".prebake.json").read_text())
    log = (template_dir / f"{template_dir.name}.debug.log").read_bytes()
    for number in range(row_count):
        project = f"project{number % REPOSITORY_COUNT}"
        row_id = f"owner__{project}.func_basic__{number:08}"
        has_passed = number % 10 > 0
        row_file["group"] = f"owner/{project}"
        row_file["result"] = {
            "id": row_id,
            "status": "passed" if has_passed else "failed",
            "ok": has_passed,
            "cause": "" if has_passed else "1 of FAIL_TO_PASS failed (tests/test_a.py::test_b)",
            "log": f"{row_id}/log",
        }
        row_dir = output_dir / row_id
        row_dir.mkdir(parents=True)
        (row_dir / ".prebake.json").write_text(json.dumps(row_file))
        # The random ending keeps the logs from compressing to nothing.
        (row_dir / "log").write_bytes(log + os.urandom(200).hex().encode())


def call_webdriver(url: str, body: object, method: str = "POST") -> Any:
    """Sends one request to chromedriver, bypassing any proxy, and returns the `value` of its response."""
    request = urllib.request.Request(url, json.dumps(body).encode(), method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return json.load(response)["value"]


def measure_page(driver_url: str, page: Path) -> PageTimes:
    """Opens the page in a new Chromium. The time of a search is the median of nine."""
    flags = [*CHROMIUM_FLAGS, f"--user-data-dir={page}.profile"]
    # Chromium refuses to start its sandbox as root.
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    capabilities = {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}
    session = call_webdriver(f"{driver_url}/session", {"capabilities": capabilities})
    session_url = f"{driver_url}/session/{session['sessionId']}"

    def run_script(script: str, *arguments: str) -> float:
        return float(call_webdriver(f"{session_url}/execute/async", {"script": script, "args": arguments}))

    try:
        start = time.monotonic()
        call_webdriver(f"{session_url}/url", {"url": page.as_uri()})
        load_ms = (time.monotonic() - start) * 1000
        searches_ms = [run_script(TIME_SEARCH_JS, f"project{number} passed") for number in range(9)]
        return PageTimes(load_ms, statistics.median(searches_ms), run_script(TIME_OPENING_ROW_JS))
    finally:
        call_webdriver(session_url, {}, "DELETE")


def wait_for_url(chromedriver: subprocess.Popen[str]) -> str:
    """Returns chromedriver's address, once it has printed the port that it chose."""
    for line in chromedriver.stdout or []:
        if match := re.search(r"successfully on port (\d+)", line):
            return f"http://127.0.0.1:{match[1]}"
    sys.exit("chromedriver did not start")


def print_measurements(binary: Path, work_dir: Path, driver_url: str, row_count: int) -> None:
    """Generates a report of `row_count` rows, and prints its line of the Markdown table."""
    output_dir = work_dir / f"output-{row_count}"
    page = work_dir / f"{row_count}.html"
    generate_output_dir(work_dir / "output", output_dir, row_count)
    start = time.monotonic()
    subprocess.run(
        [binary, "report", "--output-dir", output_dir, "--to", page], check=True, stdout=subprocess.DEVNULL
    )
    write_seconds = time.monotonic() - start
    cells = [f"{row_count:,}", f"{write_seconds:.1f} s", f"{page.stat().st_size / 1e6:.0f} MB"]
    cells += [f"{ms:,.0f} ms" for ms in measure_page(driver_url, page)]
    print(f"| {' | '.join(cells)} |")


def main() -> None:
    work_dir = Path(sys.argv[1]).resolve()
    release_binary = Path(__file__).parent.parent / "target/release/prebake"
    binary = Path(sys.argv[2] if len(sys.argv) > 2 else release_binary).resolve()
    work_dir.mkdir(parents=True)
    subprocess.run([binary, "run", "demo", "--set=pack=false", "--store=store"], cwd=work_dir, check=True)
    with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as chromedriver:
        try:
            driver_url = wait_for_url(chromedriver)
            print("| Rows | Writing | Page | Loading | A search | Opening a row |\n|---|---|---|---|---|---|")
            for row_count in ROW_COUNTS:
                print_measurements(binary, work_dir, driver_url, row_count)
        finally:
            chromedriver.terminate()


if __name__ == "__main__":
    main()
