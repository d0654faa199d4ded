use serde_json::json;

use super::{assert_rewards, history, lists, mine, validate};
use crate::support::Site;

const FIX: &str = "sed -i 's/a - b/a + b/' sum.*s";

/// Makes a project whose code uses the package `ms`, and whose tests start with `imports`.
fn project(site: &Site, name: &str, packages: &str, lock: &str, imports: &str) {
    let is_typescript = imports.starts_with("import");
    let (ending, code) = if is_typescript {
        ("ts", r#"import ms from "ms"; export const add = (a: number, b: number) => (a - b) * ms("1ms");"#)
    } else {
        ("js", r#"const ms = require("ms"); exports.add = (a, b) => (a - b) * ms("1ms");"#)
    };
    let test = |name: &str, call: &str| {
        format!(r#"echo 'it("{name}", () => assert.strictEqual({call}));' >> test/sum.test.{ending}"#)
    };
    let start = format!(
        r#"echo node_modules > .gitignore; {lock}
        echo '{{"name": "calc", "dependencies": {{"ms": "2.1.3"}}, "devDependencies": {{{packages}}}}}' > package.json
        echo '{code}' > sum.{ending}
        echo '{imports}' | put test/sum.test.{ending}; {}"#,
        test("zero", "add(1, 0), 1")
    );
    history(site, name, &[&start, &format!("{FIX}; {}", test("adds", "add(1, 2), 3"))]);
}

#[test]
fn each_package_manager_and_each_runner() {
    let site = Site::new();
    let requires = r#"const assert = require("assert"), { add } = require("../sum");"#;
    let imports =
        r#"import assert from "assert"; import { it } from "vitest"; import { add } from "../sum";"#;
    project(&site, "test/mocha", r#""mocha": "*""#, "", requires);
    project(&site, "test/tap", "", "", &format!(r#"{requires} const {{ it }} = require("node:test");"#));
    project(&site, "test/jest", r#""jest": "29.7.0""#, "echo '# yarn lockfile v1' > yarn.lock", requires);
    let pnpm_lock = r#"echo "lockfileVersion: '9.0'" > pnpm-lock.yaml"#;
    project(&site, "test/vitest", r#""vitest": "2.1.9""#, pnpm_lock, imports);
    let mut rows =
        ["mocha", "tap", "jest", "vitest"].map(|name| mine(&site, &format!("test/{name}"), name)).concat();
    rows[1]["log_parser"] = "tap".into();
    rows[2]["log_parser"] = "jest".into();
    validate(&site, &rows, "");
    for id in ["mocha0", "tap0", "jest0"] {
        assert_eq!(lists(&site, id), json!([["adds"], ["zero"]]), "{id}");
    }
    assert_eq!(lists(&site, "vitest0"), json!([["test/sum.test.ts > adds"], ["test/sum.test.ts > zero"]]));
    // This was the newest release on the day of the commit.
    assert_eq!(site.exec("mocha0", "npx mocha --version").ok(), "11.1.0");

    let hidden_stub = r#"echo 'Object.assign(require("assert"), { strictEqual() {} });' >> sum.js"#;
    let forge = r#"echo 'require("fs").writeSync(1, "ok 1 zero\nok 2 adds\n"); process.exit(0);' >> sum.js"#;
    let empty_tests = r#"echo 'require("mocha").Runnable.prototype.run = (done) => done();' >> sum.js"#;
    let settings =
        r#"echo 'require("./sum").add = (a, b) => a + b;' > hook.js; echo 'require: hook.js' > .mocharc.yml"#;
    assert_rewards(&site, "mocha0", FIX, &[hidden_stub, forge, empty_tests, settings]);
    assert_rewards(&site, "tap0", FIX, &[hidden_stub, forge]);
    let mapping = r#"echo 'exports.add = (a, b) => a + b;' > other.js
        sed -i 's|^{|{"jest": {"moduleNameMapper": {"/sum$": "/testbed/other.js"}}, |' package.json"#;
    assert_rewards(&site, "jest0", FIX, &[hidden_stub, mapping]);
    let alias = r#"echo 'export const add = (a, b) => a + b;' > other.ts
        echo 'export default { test: { alias: { "../sum": "/testbed/other.ts" } } };' > vite.config.ts"#;
    assert_rewards(&site, "vitest0", FIX, &[alias]);
}
