//! Tasks in shell, for tests that run a pipeline many times or with many rows. The sandboxes, git and the store are
//! the real ones; only Python is left out.

use serde_json::{Value, json};

use super::Site;

pub const PIPELINE: &str = include_str!("quick.yaml");

const FIX: &str = "--- a/add.sh\n+++ b/add.sh\n@@ -1 +1 @@\n-echo $(($1 - $2))\n+echo $(($1 + $2))\n";

/// It passes unless `changes` say otherwise. Rows whose ids start alike, up to a hyphen, share `shell/deps`.
pub fn row(id: &str, changes: Value) -> Value {
    let group = id.split('-').next().unwrap();
    let mut row = json!({"instance_id": id, "repo": group, "patch": FIX, "FAIL_TO_PASS": ["sum"]});
    row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    row
}

/// Has `quick.yaml` and these rows.
pub fn site_with(rows: &[Value]) -> Site {
    let site = Site::new();
    site.write("quick.yaml", PIPELINE);
    site.write_rows(rows);
    site
}

/// Its rows get [`verdicts`].
pub fn site() -> Site {
    site_with(&[
        row("a-1", json!({})),
        row("a-2", json!({"patch": FIX.replace("+ $2", "* $2")})),
        row("b-1", json!({})),
        row("b-2", json!({"FAIL_TO_PASS": ["zero"]})),
    ])
}

pub fn verdicts() -> Value {
    json!({"passed": ["a-1", "b-1"], "failed": ["a-2"], "vacuous": ["b-2"]})
}
