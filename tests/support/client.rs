//! The other end of `prebake serve`.

use std::fmt::Display;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use super::Site;

pub struct Client {
    pub server: Child,
    pub answers: BufReader<ChildStdout>,
}

impl Client {
    pub fn new(site: &Site) -> Self {
        Self::of(&mut site.command("serve"))
    }

    pub fn of(serve: &mut Command) -> Self {
        let mut server = serve.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { answers: BufReader::new(server.stdout.take().unwrap()), server }
    }

    pub fn send(&mut self, request: impl Display) {
        writeln!(self.server.stdin.as_ref().unwrap(), "{request}").unwrap();
    }

    pub fn answer(&mut self) -> Value {
        serde_json::from_str(&(&mut self.answers).lines().next().unwrap().unwrap()).unwrap()
    }

    pub fn ask(&mut self, request: impl Display) -> Value {
        self.send(request);
        self.answer()
    }

    #[track_caller]
    pub fn must(&mut self, request: Value) -> Value {
        let answer = self.ask(request);
        assert!(answer["error"].is_null() && answer["returncode"].as_i64().unwrap_or(0) == 0, "{answer}");
        answer
    }

    /// Runs a script in a fresh sandbox of the row, and returns the answer to `grade`.
    #[track_caller]
    pub fn rollout(&mut self, row: &str, script: &str) -> Value {
        self.must(json!({"op": "open", "sandbox": "rollout", "row": row, "any_status": true}));
        self.sh("rollout", script);
        let graded = self.must(json!({"op": "grade", "sandbox": "rollout"}));
        self.must(json!({"op": "close", "sandbox": "rollout"}));
        graded
    }

    #[track_caller]
    pub fn assert_reward(&mut self, row: &str, script: &str, reward: u8) {
        let graded = self.rollout(row, script);
        assert_eq!(graded["reward"], reward, "{script}\n{graded:#}");
    }

    #[track_caller]
    pub fn sh(&mut self, sandbox: &str, script: &str) -> String {
        let answer =
            self.must(json!({"op": "execute", "sandbox": sandbox, "command": format!("set -e; {script}")}));
        answer["output"].as_str().unwrap().trim_end().to_owned()
    }
}
