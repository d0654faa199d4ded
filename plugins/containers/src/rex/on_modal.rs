//! The backend `swerex_modal`. Modal has no SDK for Rust, so `bridge.py` holds the sandbox.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use prebake_api::{Backend, CancelToken, Defaults, Explain, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Seconds, Unused};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{DEFAULTS, Rex, SERVER, TOKEN, new_token};
use crate::guest::{self, Cargo, Reach, Started};

/// The longest life that Modal gives a sandbox.
const DAY: u64 = 86_400;

pub(crate) struct OnModal;

#[derive(Deserialize)]
struct Options {
    image: String,
    startup_timeout: Option<Seconds>,
    /// In SWE-ReX it bounds only the probes at the start, which `startup_timeout` does here.
    #[serde(rename = "runtime_timeout")]
    _runtime_timeout: Option<Seconds>,
    deployment_timeout: Option<Seconds>,
    install_pipx: Option<bool>,
    #[serde(default)]
    modal_sandbox_kwargs: Map<String, Value>,
    #[serde(flatten)]
    unused: Unused,
}

struct Bridge(Child);

impl Drop for Bridge {
    /// One that is still waiting for an image is left to finish by itself.
    fn drop(&mut self) {
        self.0.stdin = None;
        let patience = CancelToken::default().within(Duration::from_secs(10));
        while matches!(self.0.try_wait(), Ok(None)) && patience.sleep(Duration::from_millis(10)).is_ok() {}
    }
}

fn python() -> Result<PathBuf> {
    crate::python_with("modal", "Modal's SDK")
}

impl Backend for OnModal {
    fn name(&self) -> &'static str {
        "swerex_modal"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unused.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        DEFAULTS
    }

    fn examine(&self) -> Option<Result<String>> {
        Some(python().map(|python| format!("the SDK, in {}", python.display())))
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let (python, cargo, token) = (python()?, Cargo::of(spec, Reach::Far)?, new_token()?);
        let order = json!({
            "image": options.image,
            "install_pipx": options.install_pipx.unwrap_or(true),
            "parcels": cargo.parcels,
            "lifetime": guest::lifetime(options.deployment_timeout.unwrap_or(Seconds::of(3600)).0, spec.cancel).min(DAY),
            "options": with_numbers(options.modal_sandbox_kwargs.into()),
            "memory": spec.limits.memory.map(|size| size.0 >> 20),
            "network": spec.network,
            "secrets": {TOKEN: token},
            "server": SERVER,
        });
        let (script, errors) = (spec.scratch.join("bridge.py"), spec.scratch.join("errors"));
        fs_err::write(&script, include_str!("bridge.py"))?;
        let mut command = Command::new(python);
        command
            .arg(script)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&errors)?);
        let mut bridge = Bridge(command.process_group(0).spawn()?);
        let (Some(input), Some(output)) = (&mut bridge.0.stdin, bridge.0.stdout.take()) else {
            fail!("no pipes")
        };
        let _ = input.write_all(format!("{order}\n").as_bytes());
        process::wait(output.as_fd(), None, spec.cancel).explain("waiting for Modal")?;
        let answer = BufReader::new(output).lines().next().transpose()?.unwrap_or_default();
        let answer: Value = serde_json::from_str(&answer).unwrap_or_default();
        let Some(url) = answer["url"].as_str() else {
            let said = std::fs::read_to_string(errors).unwrap_or_default();
            fail!(
                "cannot start a Modal sandbox: {}",
                answer["error"].as_str().or(said.lines().last()).unwrap_or("its SDK ended")
            )
        };
        let has = cargo.parcels.iter().map(|(_, path)| path.clone()).collect();
        let rex = Rex { url: url.into(), token, container: None, _owner: Box::new(bridge), has };
        let cancel = spec.cancel.within(options.startup_timeout.unwrap_or(Seconds::of(60)).0);
        rex.wait_until_alive(|| Ok(()), &cancel).explain("SWE-ReX does not start on Modal")?;
        let limits = spec.limits.unheld(self.name(), &["memory"]);
        Started {
            backend: self.name(),
            link: Box::new(rex),
            limits,
            has_own_network: !spec.network,
            reaches_network: spec.network,
        }
        .furnish(cargo, spec)
    }
}

/// A pipeline keeps a fraction such as `3.10` as text, and the SDK wants `cpu` as a number.
fn with_numbers(mut options: Value) -> Value {
    let number = |value: &mut Value| {
        if let Some(number) = value.as_str().and_then(|text| text.parse::<f64>().ok()) {
            *value = number.into();
        }
    };
    match options.get_mut("cpu") {
        Some(Value::Array(bounds)) => bounds.iter_mut().for_each(number),
        other => other.into_iter().for_each(number),
    }
    options
}
