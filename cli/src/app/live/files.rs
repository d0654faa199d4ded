//! Reads and writes the files of a running sandbox. Shell scripts inside the sandbox do the reading and writing, so
//! untrusted code cannot use a symbolic link to reach a file of the host.

use std::time::Duration;

use prebake_api::{Command, Explain, Io, Result, fail};

use super::LiveSandbox;

const MAX_FILE_BYTES: usize = 256 << 20;

/// Room for [`START_MARKER`], and for whatever the sandbox backend prints before it.
const MAX_PREAMBLE_BYTES: usize = 4096;

const TIMEOUT: Duration = Duration::from_secs(600);

/// `read_file.sh` and `write_file.sh` print this first, to separate their output from any messages of the backend.
const START_MARKER: &str = "<prebake:start>";

/// The name of the temporary file in the sandbox to which `write_file` first uploads the content.
const UPLOAD_NAME: &str = "file";

impl LiveSandbox {
    pub fn read_file(&mut self, path: &str) -> Result<Vec<u8>> {
        // One byte more than the limit is read, to detect a file that is too large.
        let arguments = [self.session.resolve_mount_paths(path), (MAX_FILE_BYTES + 1).to_string()];
        let content = self.run_file_script(include_str!("read_file.sh"), &arguments);
        content.explain(format_args!("cannot read {path}"))
    }

    /// Writes a file, and creates its parent folders if necessary.
    pub fn write_file(&mut self, path: &str, content: &[u8]) -> Result<()> {
        let arguments =
            [self.session.write_temp_file(UPLOAD_NAME, content)?, self.session.resolve_mount_paths(path)];
        let result = self.run_file_script(include_str!("write_file.sh"), &arguments);
        // The temporary file is emptied, so that no copy of the content remains if the file at `path` is deleted later.
        self.session.write_temp_file(UPLOAD_NAME, "")?;
        result.map(drop).explain(format_args!("cannot write {path}"))
    }

    /// Runs `read_file.sh` or `write_file.sh`, and returns what the script printed after [`START_MARKER`].
    fn run_file_script(&mut self, script: &str, arguments: &[String; 2]) -> Result<Vec<u8>> {
        let argv = ["sh", "-c", script, "sh", START_MARKER, &arguments[0], &arguments[1]];
        // Some backends cut the middle out of long output, and keep `max_output_bytes / 2` bytes from each end. The
        // limit is doubled so that the whole file fits in the bytes kept from the start.
        let max_output_bytes = 2 * MAX_FILE_BYTES + MAX_PREAMBLE_BYTES;
        let command = Command { max_output_bytes, ..self.session.command(&argv) };
        let mut output = Vec::new();
        let mut collect_output = |chunk: &[u8]| {
            if output.len() < MAX_FILE_BYTES + MAX_PREAMBLE_BYTES {
                output.extend(chunk);
            }
        };
        let exit_code =
            self.session.run_command(&command, Io::Capture(&mut collect_output), Some(TIMEOUT))?;
        let marker = START_MARKER.as_bytes();
        if let Some(marker_offset) = output.windows(marker.len()).position(|window| window == marker) {
            output.drain(..marker_offset + marker.len());
        }
        if exit_code != 0 {
            fail!(
                "{}",
                String::from_utf8_lossy(&output).trim().lines().last().unwrap_or("the command failed")
            );
        }
        if output.len() > MAX_FILE_BYTES {
            fail!("it is over {} MiB", MAX_FILE_BYTES >> 20);
        }
        Ok(output)
    }
}
