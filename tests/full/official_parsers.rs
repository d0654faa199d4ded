//! Checks that the runners for SWE-bench Multilingual read a log as SWE-bench's own parsers do.

use serde_json::{Value, json};

use crate::python_tools::python;
use crate::support::Site;
use crate::support::repo::FIX;

/// A made-up log with passing and failing tests in the format of each parser.
const LOG: &str = include_str!("multilingual.log");

/// Prints the status of each test that each parser of the dataset finds in `log.txt`.
const OFFICIAL_STATUSES: &str = "
import json, sys, types
# The packages' own modules import Docker's and Modal's clients, which the parsers do not use.
for name in ['swebench', 'swebench.harness']:
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = ['official/' + name.replace('.', '/')]
sys.modules['swebench.utils'] = types.SimpleNamespace(ansi_escape=None)
from swebench.harness.log_parsers import PARSER_REGISTRY, javascript, ruby
names = '''ant cargo doctest googletest gotest gradle_custom jest jq karma maven micropython_test phpunit redis
    rspec_transformed_json ruby_unit tap vitest'''.split()
parsers = {f'parse_log_{name}': PARSER_REGISTRY[f'parse_log_{name}'] for name in names}
parsers['jest_json'] = javascript.parse_log_jest_json
parsers['jekyll_minitest'] = ruby.parse_log_minitest
print(json.dumps({name: parse(open('log.txt').read(), None) for name, parse in parsers.items()}))
";

#[test]
fn each_parser_gives_the_official_results() {
    let site = Site::new();
    site.sh("python3 -m pip install -q --no-deps --target official swebench==5.0.2");
    site.write("log.txt", LOG);
    let official: Value = python(&site, OFFICIAL_STATUSES).parse().unwrap();
    let official = official.as_object().unwrap();
    let tests_with = |parser: &str, status: &str| {
        let tests = official[parser].as_object().unwrap().iter().filter(|(_, found)| *found == status);
        json!(Vec::from_iter(tests.map(|(name, _)| name)))
    };
    let rows = official.keys().map(|parser| {
        site.write(&format!("logs/{parser}.txt"), LOG);
        json!({
            "instance_id": parser, "repo": "a/b", "base_commit": "0".repeat(40), "patch": FIX,
            "language": "c", "log_parser": parser, "test_cmd": "true",
            "FAIL_TO_PASS": tests_with(parser, "PASSED"), "PASS_TO_PASS": tests_with(parser, "FAILED"),
        })
    });
    site.write_rows(&Vec::from_iter(rows));
    site.prebake("grade custom --dataset rows.jsonl --logs logs --strict=false").ok();
    for parser in official.keys() {
        let ours = site.json(&format!("output/{parser}/report.json"))[parser]["tests_status"].take();
        for (list, outcome, status) in
            [("FAIL_TO_PASS", "success", "PASSED"), ("PASS_TO_PASS", "failure", "FAILED")]
        {
            assert_ne!(tests_with(parser, status), json!([]), "{parser}");
            assert_eq!(ours[list][outcome], tests_with(parser, status), "{parser}");
        }
    }
}
