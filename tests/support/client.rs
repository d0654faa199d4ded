//! The other end of `prebake serve`.

use std::fmt::Display;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value, json};

use super::Site;

pub struct Client {
    pub server: Child,
    pub answers: BufReader<ChildStdout>,
}

impl Client {
    pub fn new(site: &Site) -> Self {
        let mut server = site.command("serve").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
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

    #[track_caller]
    pub fn sh(&mut self, sandbox: &str, script: &str) -> String {
        let answer =
            self.must(json!({"op": "execute", "sandbox": sandbox, "command": format!("set -e; {script}")}));
        answer["output"].as_str().unwrap().trim_end().to_owned()
    }
}
