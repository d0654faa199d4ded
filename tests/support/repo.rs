//! A real git repository with one bug, and rows about it.

use serde_json::{Value, json};

use super::Site;

pub const PYPROJECT: &str = "[build-system]\nrequires = ['setuptools']\nbuild-backend = 'setuptools.build_meta'\n\
    [project]\nname = 'calc'\nversion = '1.0'\nscripts = {calc = 'calc:main'}\n";
pub const BUGGY: &str = "def add(a, b):\n    return a - b\n\ndef main():\n    print(add(3, 2))\n";
pub const TESTS: &str = "from calc import add\n\ndef test_zero():\n    assert add(1, 0) == 1\n\n\
    def test_sum():\n    assert add(1, 2) == 3\n";
pub const FIX: &str = "--- a/src/calc/__init__.py\n+++ b/src/calc/__init__.py\n@@ -1,3 +1,3 @@\n def add(a, b):\n\
    -    return a - b\n+    return a + b\n \n";

pub struct Repo<'a> {
    site: &'a Site,
    name: &'a str,
}

impl<'a> Repo<'a> {
    /// An empty one at `repos/NAME`.
    pub fn new(site: &'a Site, name: &'a str) -> Self {
        site.sh(&format!("git init -qb main repos/{name}"));
        Self { site, name }
    }

    /// `test/calc`, with its one commit.
    pub fn calc(site: &'a Site) -> Self {
        let repo = Self::new(site, "test/calc");
        repo.commit(&[
            ("pyproject.toml", PYPROJECT),
            ("src/calc/__init__.py", BUGGY),
            ("tests/test_calc.py", TESTS),
        ]);
        repo
    }

    /// Runs a script in it.
    pub fn sh(&self, script: &str) -> String {
        let identity =
            "export GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.invalid";
        self.site.sh(&format!("{identity} GIT_CONFIG_GLOBAL=/dev/null; cd repos/{}\n{script}", self.name))
    }

    pub fn commit(&self, files: &[(&str, &str)]) -> String {
        files.iter().for_each(|(path, text)| self.site.write(&format!("repos/{}/{path}", self.name), text));
        self.sh("git add -A; git commit -qm change --allow-empty; git rev-parse HEAD")
    }

    /// The patch that a script makes. The repository is as before afterwards.
    pub fn diff(&self, script: &str) -> String {
        self.sh(&format!("{script}\ngit add -Af; git diff --cached --binary; echo .; git reset -q --hard"))
            .trim_end_matches('.')
            .to_owned()
    }

    /// A row of `custom` at the present commit, which passes unless `changes` say otherwise.
    pub fn row(&self, id: &str, changes: Value) -> Value {
        let mut row = json!({
            "instance_id": id,
            "repo": self.name,
            "base_commit": self.sh("git rev-parse HEAD"),
            "pip_packages": ["pytest==8.3.3"],
            "patch": FIX,
            "FAIL_TO_PASS": ["tests/test_calc.py::test_sum"],
            "PASS_TO_PASS": ["tests/test_calc.py::test_zero"],
        });
        row.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        row
    }
}
