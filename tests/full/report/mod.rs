//! Tests of the HTML page that `prebake report` writes, in a real Chromium. A row is one task of the dataset.

mod browser;
mod large_report;

use std::time::{Duration, Instant};

use serde_json::json;

use self::browser::{Browser, ENTER, TAB};
use self::large_report::MARKUP;
use crate::support::{assert_has, quick};

/// CSS selectors for the rows' ids, the open row's id, and the chips of the filters that are set.
const ROW_IDS: &str = "#rows button";
const OPEN_ROW_ID: &str = "#rows button[aria-expanded=true]";
const CHIPS: &str = "#row-list .chip";

fn search(browser: &Browser, text: &str) {
    browser.click("#search", "");
    browser.press(text.chars());
}

/// Waits for the open row's details, which the page decompresses in the background, and returns the log in them.
#[track_caller]
fn wait_for_log(browser: &Browser) -> String {
    let deadline = Instant::now() + Duration::from_secs(20);
    loop {
        if let Some(log) = browser.texts(".log").pop() {
            return log;
        }
        assert!(Instant::now() < deadline, "no row is open");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Checks that this row is open, and that its id and its whole log are inside the window.
#[track_caller]
fn assert_open_and_in_sight(browser: &Browser, id: &str) {
    assert_has(&wait_for_log(browser), &format!("log of {id}"));
    assert_eq!(browser.texts(OPEN_ROW_ID), [id]);
    assert!(browser.is_in_sight(OPEN_ROW_ID), "the row's id is out of sight");
    assert!(browser.is_in_sight(".log"), "the row's log is out of sight");
}

#[test]
fn the_address_restores_the_view() {
    let browser = Browser::open(&large_report::HTML);
    browser.click("#statuses button", "passed");
    search(&browser, "SYMPY task");
    browser.click("#next", "");
    let last_id = browser.texts(ROW_IDS).pop().unwrap();
    browser.click(ROW_IDS, &last_id);
    let assert_final_view = || {
        assert_open_and_in_sight(&browser, &last_id);
        assert_eq!(browser.texts(CHIPS), ["status: passed ×"]);
        assert_eq!(browser.evaluate::<String>("document.getElementById('search').value"), "SYMPY task");
        assert_eq!(browser.texts("#found"), ["51–100 of 279"]);
    };
    browser.reload();
    assert_final_view();

    // Back undoes one action at a time: the open row, the page, the whole search, and the filter.
    for expected in ["51–100 of 279", "1–50 of 279", "1–50 of 1,950", "1–50 of 3,000"] {
        browser.back();
        assert_eq!(browser.texts("#found"), [expected]);
        assert!(browser.texts(OPEN_ROW_ID).is_empty());
    }
    for _ in 0..4 {
        browser.forward();
    }
    assert_final_view();
    browser.reopen_in_new_window();
    assert_final_view();
}

#[test]
fn an_address_needs_only_a_rows_id_and_may_be_wrong() {
    let browser = Browser::open(&large_report::HTML);
    browser.go_to("#row=task-2999");
    assert_open_and_in_sight(&browser, "task-2999");

    browser.go_to("#row=gone&page=999&unknown=%");
    assert_has(&browser.texts("#notice")[0], "“gone”, which is not in this list");
    assert_eq!(browser.texts("#found"), ["2,951–3,000 of 3,000"]);
    browser.go_to("#status=__proto__&page=-1");
    assert_eq!(browser.texts("#found"), ["none match"]);
    browser.click(CHIPS, "__proto__");
    assert_eq!(browser.texts("#found"), ["1–50 of 3,000"]);
}

#[test]
fn a_row_looks_openable_and_opens_in_sight() {
    let browser = Browser::open(&large_report::HTML);
    let marker: String =
        browser.evaluate("getComputedStyle(document.querySelector('#rows button'), '::before').content");
    assert_has(&marker, "▶");

    // The browser scrolls only as far as a click needs, so the line is at the window's bottom edge.
    browser.click("#rows td:last-child", "exited with 1");
    assert_open_and_in_sight(&browser, "task-0002");
    browser.click(ROW_IDS, "task-0100");
    assert_open_and_in_sight(&browser, "task-0100");
    browser.click(ROW_IDS, "task-0100");
    assert!(browser.texts(".details").is_empty());
}

#[test]
fn the_keyboard_reaches_the_first_row_and_the_filters_quickly() {
    let browser = Browser::open(&large_report::HTML);
    let focused_text = || browser.evaluate::<String>("document.activeElement.textContent");
    browser.press([TAB, TAB, TAB]);
    assert_eq!(focused_text(), "task-0000");
    browser.press([ENTER]);
    assert_open_and_in_sight(&browser, "task-0000");

    browser.go_to("");
    browser.press([TAB, ENTER, TAB, TAB, ENTER]);
    assert_eq!(browser.texts(CHIPS), ["status: failed ×"]);
    assert_eq!(focused_text(), "failed 300");
}

#[test]
fn filters_narrow_each_other_and_the_counts_follow() {
    let browser = Browser::open(&large_report::HTML);
    browser.click("#causes button", "missing module");
    browser.click("#statuses button", "failed");
    assert_has(&browser.texts("#found")[0], "of 150");
    assert_eq!(browser.texts("#statuses button"), ["failed 150", "setup_error 150"]);
    assert_eq!(browser.texts("#causes button"), ["missing module 150", "needs network 150"]);

    browser.click("#repositories button", "django/django 22");
    assert_eq!(
        browser.texts(CHIPS),
        ["status: failed ×", "cause: missing module ×", "repository: django/django ×"]
    );
    assert_eq!(browser.texts("#found"), ["1–22 of 22"]);
    assert_eq!(browser.texts("#statuses button"), ["failed 22", "setup_error 22"]);

    browser.click(CHIPS, "status");
    assert_eq!(browser.texts("#found"), ["1–44 of 44"]);
    search(&browser, "task-0000");
    assert_eq!(browser.texts("#repositories button"), ["django/django 1", "1 failed"]);
}

#[test]
fn a_search_finds_each_cause_as_it_is_printed() {
    let browser = Browser::open(&large_report::HTML);
    // The first seven rows each fail in another way.
    for cause in &browser.texts("#rows td:last-child")[..7] {
        // Pasting the cause is quicker than typing it.
        browser.click("#search", "");
        browser.evaluate::<()>("document.activeElement.select()");
        browser.evaluate::<bool>(&format!("document.execCommand('insertText', false, {})", json!(cause)));
        assert!(browser.texts("#found")[0].ends_with(" of 150"), "{cause}: {:?}", browser.texts("#found"));
        assert_eq!(&browser.texts("#rows td:last-child")[0], cause);
    }
}

#[test]
fn a_phone_shows_whole_statuses_and_all_counts() {
    let browser = Browser::open(&large_report::HTML);
    browser.set_width(390);
    browser.click(ROW_IDS, "task-0005");
    wait_for_log(&browser);
    let broken_statuses: Vec<String> = browser.evaluate(
        "[...document.querySelectorAll('.good, .bad')].filter((status) => {
            const range = document.createRange();
            range.selectNodeContents(status);
            return range.getClientRects().length > 1;
        }).map((status) => status.textContent)",
    );
    assert_eq!(broken_statuses, [""; 0]);
    let too_wide: Vec<String> = browser.evaluate(
        "[...document.querySelectorAll('html, main, section, div, table, pre')]
            .filter((box) => box.scrollWidth > box.clientWidth + 1 && !box.matches('.axis'))
            .map((box) => box.id || box.tagName)",
    );
    assert_eq!(too_wide, [""; 0]);
    // A repository has one button for its name, and one for each of the seven statuses.
    assert_eq!(browser.texts(".repository:first-child button").len(), 8);
}

#[test]
fn times_say_what_is_shared_and_the_timeline_has_an_axis() {
    let browser = Browser::open(&large_report::HTML);
    assert_eq!(browser.texts("#rows td:nth-child(3)")[0], "40 s incl. 30 s shared");
    browser.click(ROW_IDS, "task-0000");
    wait_for_log(&browser);
    assert_eq!(browser.texts(".steps li"), ["install 30 s, shared by 429 rows", "evaluate 10 s"]);
    assert_eq!(browser.texts(".axis span"), ["0 min", "20 min", "40 min", "60 min", "80 min", "100 min"]);
    assert_eq!(browser.texts("#timeline .legend span"), ["install 3.5 min", "evaluate 8.3 h"]);
}

#[test]
fn dataset_text_stays_text_in_the_page_and_in_the_address() {
    let browser = Browser::open(&large_report::HTML);
    browser.click("section button", MARKUP);
    search(&browser, MARKUP);
    browser.click("#rows td:last-child", MARKUP);
    browser.reload();
    assert_has(&wait_for_log(&browser), &format!("\n{MARKUP}\n"));
    assert_eq!(browser.texts(CHIPS), [format!("repository: {MARKUP} ×")]);
    assert_eq!(browser.evaluate::<String>("document.getElementById('search').value"), MARKUP);

    browser.go_to("#row=<img src=x>&cause=<img src=x>");
    assert_has(&browser.texts("#notice")[0], "<img src=x>");
    assert!(browser.texts("img").is_empty());
    assert_eq!(browser.texts("title"), ["large: 3,000 rows"]);
}

#[test]
fn a_real_run_shows_its_tests_and_its_own_part_of_the_store() {
    let site = quick::site_with(&[
        quick::row("<b>odd", json!({"FAIL_TO_PASS": ["sum", MARKUP]})),
        quick::row("large", json!({"install": "head -c 8M /dev/urandom > data"})),
    ]);
    site.prebake("run quick.yaml --filter odd").exits(1);
    site.prebake("run quick.yaml --filter large --output-dir other").ok();
    site.prebake("report").ok();
    // The report asks the garbage collector for a figure, and must not let it remove anything.
    assert_eq!(site.steps_to_run("quick.yaml --filter large --output-dir other"), [""; 0]);

    let browser = Browser::open(&site.read("output/report.html"));
    // Each row stores about 1 MiB, and the other output folder's row stores 8 MiB more.
    let disk = &browser.texts("#disk")[0];
    assert_has(disk, "This report's rows use about 1.");
    let whole_store =
        regex::Regex::new(r"The whole store takes 1\d(\.\d)? MiB, with .* other runs' rows").unwrap();
    assert!(whole_store.is_match(disk), "{disk}");

    browser.click(ROW_IDS, "<b>odd");
    assert_has(&wait_for_log(&browser), "sum passed");
    let test_lists = ["1 of FAIL_TO_PASS missing", "1 of FAIL_TO_PASS passed", "1 of PASS_TO_PASS passed"];
    assert_eq!(browser.texts(".details summary"), test_lists);
    assert_eq!(browser.texts(".details details[open] pre"), [MARKUP]);
    assert!(browser.texts("img, b").is_empty());
}
