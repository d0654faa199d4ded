//! A client of SWE-ReX, an HTTP server that runs commands inside a sandbox's container.

use std::fs::File;
use std::io::{Cursor, Read, Write};
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{CancelToken, Explain, Failure, Output, Result};
use prebake_util::http::Request;
use prebake_util::retry::retrying;
use serde_json::{Value, json};

use crate::STATE_DIR;
use crate::script::without_comments;
use crate::transport::{CliTransport, Transport};

/// A script's input up to this size goes in the request that runs the script. A larger one is uploaded first.
const MAX_INLINE_INPUT_BYTES: usize = 60_000;

/// A script's output is fetched in chunks of this size.
const OUTPUT_CHUNK_BYTES: usize = 6 << 20;

/// Shell code that waits up to 10 seconds for `run_script.sh` to record an exit code.
const WAIT_FOR_EXIT: &str = "n=0; until [ -s exit-code ] || [ $((n += 1)) -gt 100 ]; do sleep 0.1; done";

/// How many times a poll is sent if the connection keeps failing.
const MAX_POLL_ATTEMPTS: usize = 5;

const FIRST_RETRY_WAIT: Duration = Duration::from_millis(200);

pub(super) struct SwerexClient {
    pub url: String,
    pub access_token: String,
    /// Runs scripts in the container through Docker or podman, bypassing the server. It is `None` if the container is
    /// not a Docker or podman container.
    pub container: Option<CliTransport>,
    /// A value that must live as long as the server is needed, such as the process that keeps a sandbox alive on the
    /// cloud service Modal. It is dropped after `container`.
    pub _dropped_with_client: Box<dyn Send>,
    /// The paths of the files that were built into the container's image, and so need no upload.
    pub preloaded_paths: Vec<String>,
}

impl SwerexClient {
    /// Waits until the server answers. `check_server` is called about once a second. If it fails, so does the wait.
    pub fn wait_until_alive(
        &self,
        mut check_server: impl FnMut() -> Result<()>,
        cancel: &CancelToken,
    ) -> Result<()> {
        for attempt in 1.. {
            let request = Request::new("GET", format!("{}/is_alive", self.url));
            let Err(failure) = self.send(request, &cancel.with_timeout(Duration::from_secs(10))) else {
                break;
            };
            if attempt % 20 == 0 {
                check_server()?;
            }
            let slept = cancel.sleep(Duration::from_millis(50));
            slept.explain(format_args!("waiting for the server ({})", failure.summary()))?;
        }
        Ok(())
    }

    /// Sends a request with the access token, and returns the JSON of a successful response.
    fn send(&self, request: Request, cancel: &CancelToken) -> Result<Value> {
        let mut body = Vec::new();
        let request = request.header("X-API-Key", &self.access_token);
        let (status, error_body) = request.send(&mut body, cancel).explain("the SWE-ReX server")?;
        if status != 200 {
            let error: Value = serde_json::from_str(&error_body).unwrap_or_default();
            let reason = error["swerexception"]["message"].as_str().or(error["detail"].as_str());
            let reason = reason.unwrap_or(&error_body);
            let failure = Failure::new(format!("the SWE-ReX server answered {status}: {reason:.300}"));
            // These statuses come from a proxy on the way to the server.
            return Err(if matches!(status, 429 | 502..=504) { failure.transient() } else { failure });
        }
        serde_json::from_slice(&body).explain("the SWE-ReX server's answer")
    }

    /// Runs short shell code with one request, in a folder that belongs to this client. Returns the standard output.
    fn execute(&self, code: &str, args: &[&str], cancel: &CancelToken) -> Result<String> {
        let code = format!("mkdir -p {STATE_DIR}/rex && cd {STATE_DIR}/rex || exit\n{code}");
        let argv = [&["sh", "-c", &code, "sh"], args].concat();
        let request = Request::new("POST", format!("{}/execute", self.url));
        let response = self.send(request.json(&json!({"command": argv, "timeout": 120})), cancel)?;
        let stream = |name| response[name].as_str().unwrap_or_default().to_owned();
        let exit_code = response["exit_code"].as_i64().unwrap_or(-1) as i32;
        // -9 (SIGKILL) is not an error. `code` may include `run_script.sh`, which starts a script. If that script takes
        // over 10 seconds, `run_script.sh` kills its own shell to end the HTTP request, and the script keeps running.
        if exit_code != -9 {
            Output { code: exit_code, text: stream("stderr") }.require_success("sh")?;
        }
        Ok(stream("stdout"))
    }

    /// Uploads `length` bytes as a multipart form. The form is built by hand, because the form type of the HTTP library
    /// `ureq` cannot move to another thread.
    fn upload_stream(
        &self,
        content: impl Read + Send + 'static,
        length: u64,
        guest_path: &str,
        cancel: &CancelToken,
    ) -> Result<()> {
        let boundary = crate::random_hex(16)?;
        let field_start = format!("--{boundary}\r\nContent-Disposition: form-data");
        let head = format!(
            "{field_start}; name=\"target_path\"\r\n\r\n{guest_path}\r\n\
             {field_start}; name=\"file\"; filename=\"file\"\r\n\r\n"
        );
        let tail = format!("\r\n--{boundary}--\r\n");
        let body_length = length + (head.len() + tail.len()) as u64;
        let body = Cursor::new(head).chain(content).chain(Cursor::new(tail));
        let content_type = format!("multipart/form-data; boundary={boundary}");
        let request = Request::new("POST", format!("{}/upload", self.url));
        self.send(request.body(&content_type, body_length, body), cancel).map(drop)
    }
}

/// Returns shell code that polls the script which `run_script.sh` started. While the script runs, the code prints
/// nothing. Once the script has ended, the code prints a line with the exit code, and then the chunk of output that
/// starts at `offset`. The chunk is in base64, since the server mangles bytes that are not UTF-8.
fn code_to_print_chunk(offset: usize) -> String {
    let chunk = format!("tail -c +{} stdout | head -c {OUTPUT_CHUNK_BYTES}", offset + 1);
    format!("[ -s exit-code ] || exit 0; cat exit-code; {chunk} | base64")
}

impl Transport for SwerexClient {
    fn run(&mut self, script: &str, stdin: &[u8], stdout: &mut File, cancel: &CancelToken) -> Result<()> {
        let run_and_print = without_comments(include_str!("run_script.sh")) + &code_to_print_chunk(0);
        let mut reply = if stdin.len() <= MAX_INLINE_INPUT_BYTES {
            let code = format!("printf %s \"$2\" | base64 -d > input || exit\n{run_and_print}");
            self.execute(&code, &[script, &BASE64_STANDARD.encode(stdin)], cancel)?
        } else {
            let input_path = format!("{STATE_DIR}/rex/input");
            self.upload_stream(Cursor::new(stdin.to_vec()), stdin.len() as u64, &input_path, cancel)?;
            self.execute(&run_and_print, &[script], cancel)?
        };
        let mut received_bytes = 0;
        loop {
            // The reply is empty for as long as the script runs.
            if let Some((exit_code, encoded_chunk)) = reply.split_once('\n') {
                if exit_code != "0" {
                    let text = self.execute("tail -c 4000 stderr", &[], cancel)?;
                    return Output { code: exit_code.parse().unwrap_or(-1), text }
                        .require_success("sh")
                        .map(drop);
                }
                let chunk = BASE64_STANDARD.decode(encoded_chunk.replace('\n', ""))?;
                stdout.write_all(&chunk)?;
                received_bytes += chunk.len();
                if chunk.len() < OUTPUT_CHUNK_BYTES {
                    return Ok(());
                }
            }
            // A poll changes nothing, so it is safe to repeat. A long script is thus not lost with one connection.
            let poll = format!("{WAIT_FOR_EXIT}\n{}", code_to_print_chunk(received_bytes));
            reply =
                retrying(MAX_POLL_ATTEMPTS, FIRST_RETRY_WAIT, cancel, || self.execute(&poll, &[], cancel))?;
        }
    }

    fn upload(&mut self, file: &Path, guest_path: &str, cancel: &CancelToken) -> Result<()> {
        if self.preloaded_paths.iter().any(|path| path == guest_path) {
            return Ok(());
        }
        let file = fs_err::File::open(file)?;
        let length = file.metadata()?.len();
        self.upload_stream(file, length, guest_path, cancel)
    }

    /// Kills all of the container's processes. That includes the server, so this waits until the container has started
    /// the server again. Returns `false`, and does nothing, if the container is not a Docker or podman container.
    fn kill_processes(&mut self, cancel: &CancelToken) -> Result<bool> {
        let Some(container) = &mut self.container else { return Ok(false) };
        container.kill_processes(cancel)?;
        self.wait_until_alive(|| Ok(()), cancel).map(|()| true)
    }
}
