//! Tasks made from successive releases on PyPI, whose right answers come from plain pytest.

use std::path::Path;

use crate::support::{PROJECT, Ran, Site};

#[test]
fn all_tasks_of_make_tasks_pass_through_custom() {
    let (site, tasks) = (Site::new(), Path::new(env!("CARGO_TARGET_TMPDIR")).join("tasks"));
    Ran::of(site.program("python3").arg(format!("{PROJECT}/bench/make_tasks.py")).arg(&tasks)).ok();
    std::os::unix::fs::symlink(tasks.join("repos"), site.path("repos")).unwrap();
    std::fs::copy(tasks.join("tasks.jsonl"), site.path("rows.jsonl")).unwrap();
    assert_eq!(site.run_rows("custom", "").ok(), "13 rows: 13 passed");
}
