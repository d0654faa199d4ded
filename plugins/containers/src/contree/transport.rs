//! Runs a sandbox's scripts on the cloud service ConTree.
//!
//! ConTree runs each script in a new virtual machine, and saves that machine's files as a new image. The next script
//! starts from that image. So files last from one script to the next, but processes do not.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{CancelToken, Output, Result, fail};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::api::{Api, result_image};
use crate::STATE_DIR;
use crate::script::Script;
use crate::transport::Transport;

/// A script's input or output up to this size goes inside the JSON of the request or the response. Larger input or
/// output is transferred as a file.
const MAX_INLINE_BYTES: usize = 1 << 20;

const MAX_TIMEOUT_SECONDS: u64 = 86_400;

pub(super) struct ContreeTransport {
    pub api: Api,
    /// The UUID of the image that the last script left.
    pub current_image: String,
    pub allows_network: bool,
    /// The files that have been uploaded for the next script. Each key is a file's path in that script's machine.
    pub pending_files: Map<String, Value>,
    /// How long a script may wait in ConTree's queue, or for the account's quota of instances.
    pub queue_timeout: Duration,
    /// The sandbox's temporary folder on the host.
    pub scratch: PathBuf,
}

/// The body of `POST /instances`, which runs one command.
#[derive(Serialize)]
struct RunRequest<'a> {
    image: &'a str,
    command: String,
    /// Whether `command` is shell code, and not the name of a program.
    shell: bool,
    cwd: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    stdin: Option<Value>,
    files: Map<String, Value>,
    networking: Value,
    #[serde(rename = "timeout")]
    timeout_seconds: u64,
    truncate_output_at: usize,
}

impl Transport for ContreeTransport {
    fn run(&mut self, script: &str, stdin: &[u8], stdout: &mut File, cancel: &CancelToken) -> Result<()> {
        let mut command = Script::new(format!("mkdir -p {STATE_DIR} && sh -c"));
        command.args([script]);
        let mut inline_stdin = None;
        if stdin.len() <= MAX_INLINE_BYTES {
            inline_stdin = Some(json!({"value": BASE64_STANDARD.encode(stdin), "encoding": "base64"}));
        } else {
            let file = self.scratch.join("input");
            fs_err::write(&file, stdin)?;
            self.upload(&file, &format!("{STATE_DIR}/input"), cancel)?;
            command.code(format!(" < {STATE_DIR}/input"));
        }
        // The first byte that the command prints says where the script's output is. `I` (inline) means that the output
        // follows. `F` (file) means that it must be downloaded.
        command.code(format!(
            " > {STATE_DIR}/output || exit; cd {STATE_DIR}; rm -f input
            if [ $(wc -c < output) -gt {MAX_INLINE_BYTES} ]; then printf F; else printf I; cat output; rm output; fi"
        ));
        // A script enforces its own deadline. ConTree's timeout is a fallback: it ends a script that hangs after
        // prebake has exited.
        let timeout_seconds =
            cancel.time_left().unwrap_or(self.queue_timeout).as_secs().clamp(1, MAX_TIMEOUT_SECONDS);
        let request = RunRequest {
            image: &self.current_image,
            command: command.to_text(),
            shell: true,
            cwd: "/",
            stdin: inline_stdin,
            files: std::mem::take(&mut self.pending_files),
            networking: json!({"enabled": self.allows_network}),
            timeout_seconds,
            truncate_output_at: 2 * MAX_INLINE_BYTES,
        };

        let request = serde_json::to_value(request)?;
        let operation = self.api.run_operation("instances", &request, self.queue_timeout, cancel)?;
        let result = &operation["metadata"]["result"];
        if result["state"]["timed_out"] == true {
            fail!("ConTree ended the run after {timeout_seconds} s");
        }
        let code = result["state"]["exit_code"].as_i64().unwrap_or(-1) as i32;
        Output { code, text: String::from_utf8_lossy(&decode_stream(&result["stderr"])?).into() }
            .require_success("sh")?;
        self.current_image = result_image(&operation)?;
        match decode_stream(&result["stdout"])?.split_first() {
            Some((b'I', output)) if result["stdout"]["truncated"] != true => Ok(stdout.write_all(output)?),
            Some((b'F', _)) => {
                self.api.download(&self.current_image, &format!("{STATE_DIR}/output"), stdout, cancel)
            }
            _ => fail!("ConTree lost the output"),
        }
    }

    fn upload(&mut self, file: &Path, guest_path: &str, cancel: &CancelToken) -> Result<()> {
        let uuid = self.api.upload(file, cancel)?;
        self.pending_files
            .insert(guest_path.into(), json!({"uuid": uuid, "mode": "0600", "uid": 0, "gid": 0}));
        Ok(())
    }

    fn grace_period(&self) -> Duration {
        self.queue_timeout
    }
}

/// Returns the bytes of a command's standard output or standard error, from ConTree's JSON for it.
fn decode_stream(stream: &Value) -> Result<Vec<u8>> {
    let value = stream["value"].as_str().unwrap_or_default();
    Ok(if stream["encoding"] == "base64" { BASE64_STANDARD.decode(value)? } else { value.into() })
}
