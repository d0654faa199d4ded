//! A folder in which the real binary runs. Only the downloads are shared among tests.

#![allow(dead_code, reason = "each test program uses a part")]

pub mod client;
pub mod image;
pub mod quick;
pub mod readers;
pub mod repo;
pub mod server;
pub mod sharing;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_prebake");
pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

pub fn downloads() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("downloads")
}

pub struct Site(TempDir);

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Site {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("prebake-test-").tempdir().unwrap())
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) {
        let path = self.path(relative);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, relative: &str) -> String {
        std::fs::read_to_string(self.path(relative)).unwrap_or_else(|error| panic!("{relative}: {error}"))
    }

    pub fn json(&self, relative: &str) -> Value {
        serde_json::from_str(&self.read(relative)).unwrap()
    }

    pub fn yaml(&self, relative: &str) -> Value {
        serde_yaml::from_str(&self.read(relative)).unwrap()
    }

    pub fn write_rows(&self, rows: &[Value]) {
        self.write("rows.jsonl", rows.iter().map(|row| format!("{row}\n")).collect::<String>());
    }

    /// Any program, with this folder's store.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("PREBAKE_STORE", self.path("store"))
            .env("PREBAKE_DOWNLOADS", downloads())
            // A developer's own settings must not lead a test to a real bucket, or to a cloud's metadata service.
            .env_remove("PREBAKE_SHARED_CACHE")
            .env("AWS_EC2_METADATA_DISABLED", "true");
        command
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(line.split_whitespace());
        command
    }

    pub fn prebake(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs `pipeline` on the rows and repositories that were written here.
    pub fn run_rows(&self, pipeline: &str, options: &str) -> Ran {
        self.prebake(&format!("run {pipeline} --dataset rows.jsonl --set repo_root=repos {options}"))
    }

    /// Puts a wheel of one module in the package index at `web/t0ken`.
    pub fn publish(&self, name: &str, version: &str, source: &str) {
        let (folder, file) = (format!("{name}-{version}"), format!("{name}-{version}-py3-none-any.whl"));
        self.write(&format!("{folder}/{name}.py"), source);
        self.sh(&format!(
            "mkdir -p web/t0ken/{name} {folder}/{folder}.dist-info; cd {folder}/{folder}.dist-info
            printf 'Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n' > METADATA; touch RECORD
            printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' > WHEEL; cd ..
            git init -q; git add -A; git archive -o ../web/t0ken/{name}/{file} --format=zip $(git write-tree)
            echo \"<a href='{file}'>{file}</a>\" >> ../web/t0ken/{name}/index.html"
        ));
    }

    /// Runs a script in a row's sandbox.
    pub fn exec(&self, id: &str, script: &str) -> Ran {
        Ran::of(self.command("exec").args([id, "--", "bash", "-ec", script]))
    }

    /// The output of a script that must succeed on the host.
    pub fn sh(&self, script: &str) -> String {
        Ran::of(self.program("bash").args(["-euo", "pipefail", "-c", script])).ok()
    }

    /// The ids by status.
    pub fn statuses(&self) -> Value {
        self.yaml("output/run_batch_exit_statuses.yaml")["instances_by_exit_status"].take()
    }

    pub fn log(&self, id: &str) -> String {
        self.read(&format!("output/{id}/{id}.debug.log"))
    }

    /// The steps of the nodes that a run with these arguments would execute.
    pub fn steps_to_run(&self, arguments: &str) -> Vec<String> {
        let plan: Value =
            serde_json::from_str(&self.prebake(&format!("plan {arguments} --format json")).ok()).unwrap();
        let nodes = plan["nodes"].as_array().unwrap().iter().filter(|node| node["state"] == "run");
        nodes.map(|node| node["step"].as_str().unwrap().to_owned()).collect()
    }
}

impl From<Output> for Ran {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        let [out, err] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: status.code().unwrap_or(-1), out, err }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}")).into()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.err, self.out);
        self
    }

    /// The standard output of a success, less its last line break.
    #[track_caller]
    pub fn ok(self) -> String {
        self.exits(0).out.trim_end().to_owned()
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// How many processes of the host have `word` on their command line.
pub fn processes_with(word: &str) -> usize {
    let lines = std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter_map(|entry| std::fs::read(entry.path().join("cmdline")).ok());
    lines.filter(|line| line.split(|&byte| byte == 0).any(|argument| argument == word.as_bytes())).count()
}

/// Waits for something that is bound to happen.
#[track_caller]
pub fn wait_until(mut happened: impl FnMut() -> bool) {
    for _ in 0..12_000 {
        if happened() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    panic!("it never happened");
}
