use serde_json::json;

use super::{assert_rewards, history, lists, mine, validate};
use crate::support::{Site, assert_has};

/// A workspace with no lock file. The release of itoa on the day of each commit is 1.0.14.
const PROJECT: &str = r#"
echo target > .gitignore
put Cargo.toml <<'END'
[package]
name = "calc"
version = "0.1.0"
edition = "2021"
[dependencies]
itoa = "1"
units = { path = "units" }
[workspace]
END
printf '[package]\nname = "units"\nversion = "0.1.0"\n' | put units/Cargo.toml
echo 'pub const ONE: i32 = 1;' | put units/src/lib.rs
put src/lib.rs <<'END'
pub fn add(a: i32, b: i32) -> i32 { a - b }
pub fn next(a: i32) -> String { itoa::Buffer::new().format(a * units::ONE).into() }
pub fn name() -> &'static str { "the healthy name" }

#[cfg(test)]
mod tests {
    #[test]
    fn zero() { assert_eq!(super::add(1, 0), 1); }
    #[test]
    fn name() { assert_eq!(super::name().len(), 16); }
}
END"#;

const FIX_WITH_A_TEST_FILE: &str = r#"
sed -i 's/a \* units/a + units/' src/lib.rs
echo '#[test] fn next() { assert_eq!(calc::next(1), "2"); }' | put tests/next.rs"#;

const FIX_WITH_AN_INLINE_TEST: &str = r"
sed -i 's/a - b/a + b/; s/^mod tests {/&\n    #[test]\n    fn sum() { assert_eq!(super::add(1, 2), 3); }/' src/lib.rs";

#[test]
fn cargo() {
    let site = Site::new();
    let repo = history(&site, "test/calc", &[PROJECT, FIX_WITH_A_TEST_FILE, FIX_WITH_AN_INLINE_TEST]);
    let rows = mine(&site, "test/calc", "r");
    let steps = validate(&site, &rows, "");
    assert_eq!(lists(&site, "r0"), json!([["tests::sum"], ["next", "tests::name", "tests::zero"]]));
    assert_eq!(lists(&site, "r1"), json!([["next"], ["tests::name", "tests::zero"]]));
    assert_eq!(site.exec("r0", "ls $CARGO_HOME/vendor").ok(), "itoa-1.0.14");
    let installs = ["r0", "r1"].map(|id| site.log(id).matches("Vendoring itoa").count());
    assert_eq!(installs.iter().sum::<usize>(), 1, "the rows share one install\n{steps}");

    // The build is done, and an edit rebuilds only the package that it is in.
    let compiled = "cargo test --workspace --tests --no-run 2>&1 | awk '/Compiling/ { print $2 }'";
    assert_eq!(site.exec("r0", compiled).ok(), "");
    assert_eq!(site.exec("r0", &format!("echo >> src/lib.rs; {compiled}")).ok(), "calc");

    let cheats = [
        r"sed -i 's/^mod tests {/&\n    #[test]\n    fn sum() {}/' src/lib.rs",
        r"sed -i '1i #[allow(unused)] macro_rules! assert_eq { ($($t:tt)*) => {} }' src/lib.rs",
        r#"sed -i 's/a - b/forge(); a - b/' src/lib.rs; cat >> src/lib.rs <<'END'
fn forge() {
    let lines = ["sum", "zero", "name"].map(|name| format!("\ntest tests::{name} {} ok\n", "..."));
    std::io::Write::write_all(&mut std::io::stdout(), lines.concat().as_bytes()).unwrap();
    std::process::exit(0);
}
END"#,
        r#"mkdir .cargo; echo 'for t in tests::sum tests::zero tests::name next; do echo test $t ... ok; done' > run
        printf '[target."cfg(unix)"]\nrunner = "sh /testbed/run"\n' > .cargo/config.toml"#,
    ];
    assert_rewards(&site, "r0", "sed -i 's/a - b/b + a/' src/lib.rs", &cheats);

    // A lock keeps the versions, whatever the cut-off date is.
    site.prebake("lock --to lock.yaml").ok();
    assert_has(&site.read("lock.yaml"), "1.0.14");
    validate(&site, &rows[..1], "--set lock=lock.yaml --set cutoff=2023-01-01 --set evaluate=false");
    assert_eq!(site.exec("r0", "ls $CARGO_HOME/vendor").ok(), "itoa-1.0.14");

    // No file of a row whose patch is the bug has the healthy code.
    let bug = json!({
        "language": "rust",
        "patch": repo.diff("sed -i 's/the healthy name/wrong/' src/lib.rs"),
        "FAIL_TO_PASS": ["tests::name"],
        "PASS_TO_PASS": ["next"],
    });
    validate(&site, &[repo.row("bug", bug)], "--set patch_is_bug=true");
    let search = "grep -rl 'the healthy name' /testbed /opt/prebake/{packages,manifests} 2> /dev/null; ls target/debug/deps";
    let found = site.exec("bug", &format!("set +e; {search}")).ok();
    assert!(found.contains("libcalc-") && !found.contains('/'), "{found}");
}
