//! Gives a command of a live sandbox its standard input, and keeps its standard error separate from its output.
//!
//! Both go through temporary files in the sandbox, because some backends can return only one stream of output.

use std::time::Duration;

use prebake_api::{Command, Result};

use super::{ExecResult, LiveSandbox};

/// The name of the temporary file in the sandbox that holds a command's input.
const INPUT_NAME: &str = "input";

/// The file that holds a command's standard error. The path is quoted for use in a script.
const ERRORS_FILE: &str = r#""${TMPDIR:-/tmp}/.prebake-stderr""#;

const TAKE_FILE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Streams {
    pub input: Option<Vec<u8>>,
    /// Whether standard error goes to [`ExecResult::stderr`] instead of the output.
    pub separate_stderr: bool,
}

impl LiveSandbox {
    pub(super) fn run_with_streams(
        &mut self,
        mut command: Command,
        streams: Streams,
        timeout: Duration,
    ) -> Result<ExecResult> {
        if streams.input.is_none() && !streams.separate_stderr {
            return self.run_captured(&command, Some(timeout));
        }
        let input_file = self.session.write_temp_file(INPUT_NAME, streams.input.unwrap_or_default())?;
        let errors = if streams.separate_stderr { format!("2> {ERRORS_FILE}") } else { String::new() };
        let redirect = format!(r#"exec < "$1" {errors}; shift; exec "$@""#);
        command.argv.splice(..0, ["sh", "-c", &redirect, "sh", &input_file].map(String::from));
        let mut result = self.run_captured(&command, Some(timeout))?;
        // No copy of the input stays in the sandbox.
        self.session.write_temp_file(INPUT_NAME, "")?;
        if streams.separate_stderr {
            // The file is removed, so that a background process which still writes to it reaches no later command.
            let take_file =
                format!("command -p cat {ERRORS_FILE} 2> /dev/null; command -p rm -f {ERRORS_FILE}");
            command.argv = ["sh", "-c", &take_file].map(String::from).into();
            command.cwd = "/".into();
            result.stderr = Some(self.run_captured(&command, Some(TAKE_FILE_TIMEOUT))?.output);
        }
        Ok(result)
    }
}
