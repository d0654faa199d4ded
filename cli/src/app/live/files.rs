//! A live sandbox's files. They are reached by commands in it, so no link there leads to a file of the host.

use std::time::Duration;

use prebake_api::{Command, Explain, Io, Result, fail};

use super::Live;

const MOST_BYTES: usize = 256 << 20;
const LIMIT: Duration = Duration::from_secs(600);

/// What comes before it is the backend's, and no part of the answer.
const START: &str = "<prebake:start>";

impl Live {
    pub fn read(&mut self, path: &str) -> Result<Vec<u8>> {
        let script = format!(
            r#"[ -f "$1" ] || {{ echo 'there is no such file'; exit 1; }}; head -c {} < "$1""#,
            MOST_BYTES + 1
        );
        self.answer_of(&script, &[&self.session.locate(path)]).explain(format_args!("cannot read {path}"))
    }

    /// Makes the folders that it needs.
    pub fn write(&mut self, path: &str, content: &[u8]) -> Result<()> {
        let script = r#"mkdir -p -- "$(dirname -- "$2")" && cat < "$1" > "$2""#;
        let source = self.session.put("file", content)?;
        let target = self.session.locate(path);
        let written = self.answer_of(script, &[&source, &target]);
        // The content must not stay behind once the file itself is removed.
        self.session.put("file", "")?;
        written.map(drop).explain(format_args!("cannot write {path}"))
    }

    fn answer_of(&mut self, script: &str, arguments: &[&str]) -> Result<Vec<u8>> {
        let script = format!("printf '{START}'; {script}");
        let argv = [&["sh", "-c", &script, "sh"], arguments].concat();
        let command = Command { most_output: 2 * MOST_BYTES + 4096, ..self.session.command(&argv) };
        let mut bytes = Vec::new();
        let mut keep = |more: &[u8]| bytes.extend(if bytes.len() < MOST_BYTES + 4096 { more } else { &[] });
        let code = self.session.run_command(&command, Io::Capture(&mut keep), Some(LIMIT))?;
        let start = bytes.windows(START.len()).position(|window| window == START.as_bytes());
        bytes.drain(..start.map_or(0, |at| at + START.len()));
        if code != 0 {
            fail!(
                "{}",
                String::from_utf8_lossy(&bytes).trim().lines().last().unwrap_or("the command failed")
            );
        } else if bytes.len() > MOST_BYTES {
            fail!("it is over {} MiB", MOST_BYTES >> 20);
        }
        Ok(bytes)
    }
}
