//! The result of a command, and the line of its output that most likely says why it failed.

use std::sync::LazyLock;

use regex::Regex;

use crate::{Failure, Problem, Result};

/// How many of the output's last lines a failure's message quotes.
const QUOTED_LINES: usize = 40;
const MAX_QUOTED_LINE_CHARS: usize = 2000;

/// How many of the output's last lines are searched for the cause of a failure.
const SEARCHED_LINES: usize = 400;
const MAX_CAUSE_CHARS: usize = 300;

/// Patterns for lines that may give the cause of a failure. The most telling pattern comes first.
const CAUSE_PATTERNS: [&str; 3] = [
    // An exception, such as Python's `KeyError: …`, or a compiler's error.
    r"^(E +)?[\w.]+(Error|Exception): |: (fatal )?error: ",
    // A tool's own message, such as git's `fatal: …`.
    r"(?i)^(error|fatal|critical|cause)\b",
    // Any line that is not blank.
    r"\S",
];

/// The result of a command that has ended.
#[derive(Debug)]
pub struct Output {
    /// The exit code, or 128 plus the number of the signal that killed the command.
    pub code: i32,
    /// What the command printed.
    pub text: String,
}

impl Output {
    /// Returns the output if the exit code is 0. Otherwise fails with [`Problem::ExitCode`], and with a message that
    /// starts with `command_name` and quotes the likely cause and the end of the output.
    pub fn require_success(self, command_name: &str) -> Result<Self> {
        if self.code == 0 {
            return Ok(self);
        }
        let last_lines = self.text.lines().rev().take(QUOTED_LINES);
        let mut tail: Vec<_> = last_lines.map(|line| format!("{line:.MAX_QUOTED_LINE_CHARS$}")).collect();
        tail.reverse();
        let cause = self.cause().map(|cause| format!(": {cause}")).unwrap_or_default();
        let message = format!("{command_name} exited with {}{cause}\n\n{}", self.code, tail.join("\n"));
        Err(Failure::new(message).with_problem(Problem::ExitCode(self.code)))
    }

    /// Returns the line that most likely says why the command failed. The best choice is a line with an exception or a
    /// compiler error. The next best starts with a word such as `error`. Failing that, any line that is not blank will
    /// do. Among equally good lines, the last one wins.
    pub fn cause(&self) -> Option<String> {
        static REGEXES: LazyLock<[Regex; 3]> =
            LazyLock::new(|| CAUSE_PATTERNS.map(|pattern| Regex::new(pattern).expect("a valid pattern")));
        let last_lines = || self.text.lines().rev().take(SEARCHED_LINES).map(str::trim);
        let line = REGEXES.iter().find_map(|regex| last_lines().find(|line| regex.is_match(line)))?;
        Some(line.chars().filter(|character| !character.is_control()).take(MAX_CAUSE_CHARS).collect())
    }
}
