//! Generates an HTML report of 3,000 rows (tasks) for the browser tests. Only one row really runs. The others are
//! copies of its result file, each with another id, repository, status and timing.
//!
//! | Row number            | Has                                                   |
//! |-----------------------|-------------------------------------------------------|
//! | `number % 7`          | the repository at that index of `REPOSITORIES`        |
//! | `number % 20` below 7 | the failure at that index of `FAILURES`               |
//! | any other             | the status `passed`                                   |

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::support::quick;

const ROW_COUNT: usize = 3000;

const REPOSITORIES: [&str; 7] = [
    "django/django",
    "sympy/sympy",
    "psf/requests",
    "scikit-learn/scikit-learn",
    "pallets/flask",
    "an_organisation_with_a_long_name/and_a_repository_whose_name_is_longer_still",
    MARKUP,
];

/// Text that would run a script, or break an address, wherever it is not escaped.
pub const MARKUP: &str = "</script><img src=x onerror=\"document.title='injected'\"><!-- &row=1#%zz+é";

/// One way in which a generated row does not pass.
struct Failure {
    status: &'static str,
    message: &'static str,
    /// The report derives the row's cause, such as "missing module", from the status and this line.
    log_line: &'static str,
}

const FAILURES: [Failure; 7] = [
    Failure {
        status: "failed",
        message: "1 of FAIL_TO_PASS failed (tests/test_config.py::test_load[a-b])",
        log_line: "E   ModuleNotFoundError: No module named 'yaml'",
    },
    Failure {
        status: "failed",
        message: "2 of PASS_TO_PASS failed (tests/test_http.py::TestSession::test_redirect_keeps_the_fragment)",
        log_line: "E   socket.gaierror: [Errno -3] Temporary failure in name resolution",
    },
    Failure {
        status: "setup_error",
        message: "install-deps: exited with 1",
        log_line: "ModuleNotFoundError: No module named 'Cython'",
    },
    Failure { status: "timeout", message: "the tests took more than 1800 s", log_line: "" },
    Failure { status: "vacuous", message: "the listed tests pass without the fix too", log_line: "" },
    Failure { status: "unsupported", message: MARKUP, log_line: MARKUP },
    Failure { status: "interrupted", message: "the run was stopped", log_line: "" },
];

/// The report's HTML. It is generated once for all tests.
pub static HTML: LazyLock<String> = LazyLock::new(|| {
    let site = quick::site_with(&[quick::row("template", json!({}))]);
    site.prebake("run quick.yaml").ok();
    let template = site.json("output/template/.prebake.json");
    for number in 0..ROW_COUNT {
        let id = format!("task-{number:04}");
        let failure = FAILURES.get(number % 20);
        site.write(
            &format!("large/{id}/.prebake.json"),
            row_file(&template, number, &id, failure).to_string(),
        );
        let last_line = failure.map_or("all passed", |failure| failure.log_line);
        let log = format!("===== evaluate (done)\n{}log of {id}\n{last_line}\n", "some output\n".repeat(40));
        site.write(&format!("large/{id}/log"), log);
    }
    site.prebake("report --output-dir large").ok();
    site.read("large/report.html")
});

/// Each repository has one `install` step of 30 s, and they all run at once. Each row then has its own `evaluate` step
/// of 10 s, and five of those run at once. So the whole run takes 100.5 minutes.
fn row_file(template: &Value, number: usize, id: &str, failure: Option<&Failure>) -> Value {
    let repository_index = number % REPOSITORIES.len();
    let mut file = template.clone();
    file["group"] = json!(REPOSITORIES[repository_index]);
    file["result"] = json!({
        "id": id,
        "status": failure.map_or("passed", |failure| failure.status),
        "ok": failure.is_none(),
        "cause": failure.map_or("", |failure| failure.message),
        "log": format!("{id}/log"),
    });
    // These are cache keys, which have 32 hexadecimal digits.
    file["nodes"] =
        json!({"install": format!("a{repository_index:031}"), "evaluate": format!("b{number:031}")});
    file["spans"] = json!([
        ["install", {"began": 0, "milliseconds": 30_000}],
        ["evaluate", {"began": 30_000 + number / 5 * 10_000, "milliseconds": 10_000}],
    ]);
    file
}
