//! Takes the commands of a row of the dataset SWE-bench Multilingual out of its `eval_script`.

use std::sync::LazyLock;

use prebake_api::{ColumnDeriver, Result};
use regex::Regex;
use serde_json::{Map, Value, json};

/// The script applies the test patch from a here-document, builds, and then runs the tests between two markers.
static PARTS: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"(?s)^.*\nEOF_\d+\n(?<build>.*?)(?::|echo) '>>>>> Start Test Output'\n(?<test>.*?)\n(?::|echo) '>>>>> End Test Output'";
    Regex::new(pattern).expect("a valid pattern")
});

/// Adds the column `commands`, with the scripts `build` and `test`. It is left out if the row has no such script.
pub struct SweBenchMultilingual;

impl ColumnDeriver for SweBenchMultilingual {
    fn name(&self) -> &'static str {
        "swe-bench-multilingual"
    }

    fn inputs(&self) -> &'static [&'static str] {
        &["eval_script"]
    }

    fn derive_columns(&self, columns: &Map<String, Value>) -> Result<Map<String, Value>> {
        let script =
            columns.get("eval_script").and_then(Value::as_str).unwrap_or_default().replace("\r\n", "\n");
        let Some(parts) = PARTS.captures(&script) else { return Ok(Map::new()) };
        Ok(Map::from_iter([("commands".into(), json!({"build": parts["build"], "test": parts["test"]}))]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_build_is_what_comes_between_the_test_patch_and_the_tests() {
        let script = "cd /testbed\ngit apply -v - <<'EOF_1'\n+a\nEOF_1\ncmake .\nmake\n\
            : '>>>>> Start Test Output'\n(ctest) | cat\n: '>>>>> End Test Output'\ngit checkout a\n";
        let derive =
            |script| SweBenchMultilingual.derive_columns(json!({"eval_script": script}).as_object().unwrap());
        assert_eq!(
            derive(script).unwrap()["commands"],
            json!({"build": "cmake .\nmake\n", "test": "(ctest) | cat"})
        );
        assert!(derive("make check").unwrap().is_empty());
    }
}
