//! The result of a command, and the line of its output that most likely says why it failed.

use std::sync::LazyLock;

use regex::Regex;

use crate::{Failure, Problem, Result};

/// A finished command.
#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub text: String,
}

impl Output {
    /// Turns a non-zero exit of `what` into a failure that quotes the likely cause.
    pub fn success(self, what: &str) -> Result<Self> {
        if self.code == 0 {
            return Ok(self);
        }
        let mut lines: Vec<_> =
            self.text.lines().rev().take(40).map(|line| format!("{line:.2000}")).collect();
        lines.reverse();
        let tail = lines.join("\n");
        let cause = self.cause().map(|cause| format!(": {cause}")).unwrap_or_default();
        let failure = Failure::new(format!("{what} exited with {}{cause}\n\n{tail}", self.code));
        Err(failure.with_problem(Problem::ExitCode(self.code)))
    }

    /// The last line that names an exception or a compiler error, else the last that reads like an error,
    /// else the last line.
    pub fn cause(&self) -> Option<String> {
        static SIGNS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
            [
                r"^(E +)?[\w.]+(Error|Exception): |: (fatal )?error: ",
                r"(?i)^(error|fatal|critical|cause)\b",
                r"\S",
            ]
            .map(|sign| Regex::new(sign).expect("a valid pattern"))
        });
        let lines = || self.text.lines().rev().take(400).map(str::trim);
        let line = SIGNS.iter().find_map(|sign| lines().find(|line| sign.is_match(line)))?;
        Some(line.chars().filter(|c| !c.is_control()).take(300).collect())
    }
}
