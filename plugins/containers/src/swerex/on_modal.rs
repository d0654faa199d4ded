//! The backend `swerex_modal`, which runs commands through a SWE-ReX server in a sandbox of the cloud service Modal.
//!
//! Modal has no SDK for Rust. So a Python process, the "bridge" in `modal_bridge.py`, creates the Modal sandbox and
//! keeps it alive. The "guest" is the system inside that sandbox.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use prebake_api::{Backend, CancelToken, Defaults, Explain, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Seconds, UnknownKeys};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::client::SwerexClient;
use super::{DEFAULTS, TOKEN_VARIABLE, install_server_script, new_access_token, start_server_script};
use crate::guest::{self, Guest, GuestFiles, Location, Network};

/// Modal lets a sandbox live for one day at most.
const MAX_LIFETIME_SECONDS: u64 = 86_400;

pub(crate) struct SwerexModal;

/// This backend's keys in a pipeline's `environment` block. They have the same names as in mini-swe-agent.
#[derive(Deserialize)]
struct Options {
    image: String,
    startup_timeout: Option<Seconds>,
    /// This key is ignored. In SWE-ReX it limits only the requests that check whether the server has started. Here
    /// `startup_timeout` limits those requests.
    #[serde(rename = "runtime_timeout")]
    _runtime_timeout: Option<Seconds>,
    deployment_timeout: Option<Seconds>,
    install_pipx: Option<bool>,
    #[serde(default)]
    modal_sandbox_kwargs: Map<String, Value>,
    #[serde(flatten)]
    unknown_keys: UnknownKeys,
}

fn find_python() -> Result<PathBuf> {
    crate::find_python_with("modal", "Modal's SDK")
}

impl Backend for SwerexModal {
    fn name(&self) -> &'static str {
        "swerex_modal"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &[
            "image",
            "startup_timeout",
            "runtime_timeout",
            "deployment_timeout",
            "install_pipx",
            "modal_sandbox_kwargs",
        ]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unknown_keys.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        DEFAULTS
    }

    fn check_installed(&self) -> Option<Result<String>> {
        Some(find_python().map(|python| format!("the SDK, in {}", python.display())))
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let mut options: Options = options::read(spec.options)?;
        let python = find_python()?;
        let files = GuestFiles::plan(spec, Location::Remote)?;
        let access_token = new_access_token()?;
        let lifetime = options.deployment_timeout.unwrap_or(Seconds::of(3600));
        if let Some(cpu) = options.modal_sandbox_kwargs.get_mut("cpu") {
            convert_to_numbers(cpu);
        }
        let request = json!({
            "image": options.image,
            "install_pipx": options.install_pipx.unwrap_or(true),
            "archives": files.archives,
            "lifetime_seconds": guest::lifetime_seconds(lifetime, spec.cancel).min(MAX_LIFETIME_SECONDS),
            "sandbox_kwargs": options.modal_sandbox_kwargs,
            "memory_mib": spec.limits.memory.map(|size| size.0 >> 20),
            "allow_network": spec.allows_network,
            "secret_env": {TOKEN_VARIABLE: access_token},
            "install_script": install_server_script(),
            "server_script": start_server_script(),
        });
        let (bridge, url) = Bridge::start(&python, &request, spec)?;
        let client = SwerexClient {
            url,
            access_token,
            container: None,
            _dropped_with_client: Box::new(bridge),
            preloaded_paths: files.archives.iter().map(|archive| archive.guest_path.clone()).collect(),
        };
        let cancel = spec.cancel.with_timeout(options.startup_timeout.unwrap_or(Seconds::of(60)).0);
        client.wait_until_alive(|| Ok(()), &cancel).explain("SWE-ReX does not start on Modal")?;
        let warnings = spec.limits.unenforced_warnings(self.name(), &["memory"]);
        let network = if spec.allows_network { Network::Reachable } else { Network::LoopbackOnly };
        Guest { backend: self.name(), transport: Box::new(client), warnings, network }
            .upload_and_prepare(files, spec)
    }
}

/// Turns text such as `"0.5"` into a number, also inside a list. Modal's SDK needs a number, but a pipeline keeps
/// numbers with a decimal point as text, so that the version `3.10` does not become `3.1`.
fn convert_to_numbers(value: &mut Value) {
    if let Value::Array(items) = value {
        for item in items {
            convert_to_numbers(item);
        }
    } else if let Some(number) = value.as_str().and_then(|text| text.parse::<f64>().ok()) {
        *value = number.into();
    }
}

/// The running `modal_bridge.py`. It ends the Modal sandbox when its standard input closes.
struct Bridge {
    process: Child,
}

impl Bridge {
    /// Starts a bridge, which creates the sandbox that `request` describes. Returns the bridge and the URL of the
    /// sandbox's SWE-ReX server.
    fn start(python: &Path, request: &Value, spec: &SandboxSpec<'_>) -> Result<(Self, String)> {
        let script_path = spec.scratch.join("modal_bridge.py");
        let stderr_path = spec.scratch.join("errors");
        fs_err::write(&script_path, include_str!("modal_bridge.py"))?;
        let mut command = Command::new(python);
        command.arg(script_path).process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut bridge = Self { process: command.stderr(std::fs::File::create(&stderr_path)?).spawn()? };
        let (Some(stdin), Some(stdout)) = (&mut bridge.process.stdin, bridge.process.stdout.take()) else {
            fail!("the process for Modal's SDK has no pipes")
        };
        // If the write fails, the bridge has exited, and its error is reported below.
        let _ = stdin.write_all(format!("{request}\n").as_bytes());
        process::wait(stdout.as_fd(), None, spec.cancel).explain("waiting for Modal")?;
        let reply_line = BufReader::new(stdout).lines().next().transpose()?.unwrap_or_default();
        let reply: Value = serde_json::from_str(&reply_line).unwrap_or_default();
        if let Some(url) = reply["url"].as_str() {
            return Ok((bridge, url.into()));
        }
        let stderr = std::fs::read_to_string(stderr_path).unwrap_or_default();
        let reason = reply["error"].as_str().or(stderr.lines().last()).unwrap_or("its SDK ended");
        fail!("cannot start a Modal sandbox: {reason}")
    }
}

impl Drop for Bridge {
    /// Waits up to 10 seconds for the bridge to exit. A bridge that takes longer, because it is still waiting for Modal
    /// to build the image, is left running.
    fn drop(&mut self) {
        self.process.stdin = None;
        let deadline = CancelToken::default().with_timeout(Duration::from_secs(10));
        while matches!(self.process.try_wait(), Ok(None)) && deadline.check().is_ok() {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
