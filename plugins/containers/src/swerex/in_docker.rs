//! The backend `swerex_docker`, which runs commands through a SWE-ReX server in a container of Docker or podman.
//!
//! The server's port is published only on the host's loopback address, so that other machines cannot reach it.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::Command;

use prebake_api::{Backend, CancelToken, Defaults, Explain, Failure, Log, Result, Sandbox, SandboxSpec};
use prebake_util::options::{self, Seconds, Text, UnknownKeys};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::client::SwerexClient;
use super::{DEFAULTS, TOKEN_VARIABLE, new_access_token, start_server_script};
use crate::STATE_DIR;
use crate::cleanup_command::CleanupCommand;
use crate::docker::{self, ContainerSpec};
use crate::guest::{Guest, GuestFiles, Network};
use crate::script::Script;
use crate::transport::{CliTransport, Transport};

/// The server's port inside a container that has a network of its own.
const CONTAINER_PORT: u16 = 8000;

pub(crate) struct SwerexDocker;

/// This backend's keys in a pipeline's `environment` block.
#[derive(Deserialize)]
struct Options {
    image: String,
    container_timeout: Option<Seconds>,
    #[serde(default, rename = "deployment_extra_kwargs")]
    deployment: DeploymentOptions,
    #[serde(flatten)]
    unused: UnknownKeys,
}

/// The options that SWE-ReX's own Docker deployment takes, under the same names.
#[derive(Default, Deserialize)]
struct DeploymentOptions {
    port: Option<u16>,
    docker_args: Option<Vec<Text>>,
    startup_timeout: Option<Seconds>,
    pull: Option<PullPolicy>,
    remove_images: Option<bool>,
    platform: Option<String>,
    remove_container: Option<bool>,
    container_runtime: Option<String>,
    #[serde(flatten)]
    unused: UnknownKeys,
}

/// The values of `docker run --pull`.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PullPolicy {
    Never,
    Always,
    Missing,
}

impl Backend for SwerexDocker {
    fn name(&self) -> &'static str {
        "swerex_docker"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["image", "container_timeout", "deployment_extra_kwargs"]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        let Options { unused, deployment, .. } = options::read(options)?;
        let nested = deployment.unused.iter().filter(|(_, value)| !value.is_null());
        let nested_keys = nested.map(|(key, _)| format!("deployment_extra_kwargs.{key}"));
        Ok(unused.keys().cloned().chain(nested_keys).collect())
    }

    fn defaults(&self) -> Defaults {
        DEFAULTS
    }

    fn check_installed(&self) -> Option<Result<String>> {
        docker::Docker.check_installed()
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let Options { image, container_timeout, deployment, .. } = options::read(spec.options)?;
        let mut run_args = deployment.run_args();
        let uses_host_network = docker::uses_network(&run_args, "host");
        let listen_address = if !uses_host_network {
            // Given no host port, Docker or podman picks a free one.
            let host_port = deployment.port.map(|port| port.to_string()).unwrap_or_default();
            run_args.push(format!("--publish=127.0.0.1:{host_port}:{CONTAINER_PORT}"));
            SocketAddr::from((Ipv4Addr::UNSPECIFIED, CONTAINER_PORT))
        } else if let Some(port) = deployment.port {
            SocketAddr::from((Ipv4Addr::LOCALHOST, port))
        } else {
            // Binding to port 0 finds a free port.
            TcpListener::bind("127.0.0.1:0")?.local_addr()?
        };
        let access_token = new_access_token()?;
        let container = ContainerSpec {
            backend: self.name(),
            program: docker::find_program(deployment.container_runtime)?,
            image: &image,
            run_args,
            secret_env: Some((TOKEN_VARIABLE, &access_token)),
            background_script: &background_script(listen_address),
            lifetime: container_timeout,
            start_timeout: deployment.startup_timeout.unwrap_or(Seconds::of(180)).0,
        };
        // Only a standalone sandbox removes its image. Any other sandbox belongs to a dataset row (a task), whose next
        // step needs the image.
        let is_standalone = spec.cwd_without_row.is_some();
        let mut image_cleanup = None;
        if deployment.remove_images == Some(true) && is_standalone {
            let mut remove_image = Command::new(&container.program);
            image_cleanup = Some(CleanupCommand::schedule(remove_image.args(["rmi", "--", &image]))?);
        }
        let files = GuestFiles::plan(spec, container.location())?;
        let (mut running_container, mut warnings) = container.start(spec, &files)?;

        let cancel = spec.cancel.with_timeout(container.start_timeout);
        let port = if uses_host_network {
            listen_address.port()
        } else {
            published_port(&running_container, &cancel)?
        };
        let mut client = SwerexClient {
            url: format!("http://127.0.0.1:{port}"),
            access_token,
            container: None,
            _dropped_with_client: Box::new(()),
            preloaded_paths: Vec::new(),
        };
        let context = format!(
            "SWE-ReX does not start in {image}; the image must have either SWE-ReX, or Python 3.10 and pip"
        );
        client
            .wait_until_alive(|| fail_if_server_exited(&mut running_container, &cancel), &cancel)
            .explain(context)?;
        client.container = Some(running_container);
        // The image is removed when the client is dropped, after the container has ended.
        client._dropped_with_client = Box::new(image_cleanup);
        if !spec.allows_network {
            warnings.push("the swerex_docker backend cannot turn the network off".into());
        }
        Guest { backend: self.name(), transport: Box::new(client), warnings, network: Network::Reachable }
            .upload_and_prepare(files, spec)
    }
}

impl DeploymentOptions {
    /// Returns the arguments for `docker run`, apart from the one that publishes the port.
    fn run_args(&self) -> Vec<String> {
        let mut args = options::texts(self.docker_args.as_deref().unwrap_or_default());
        if self.remove_container.unwrap_or(true) {
            args.push("--rm".into());
        }
        args.extend(self.platform.as_ref().map(|platform| format!("--platform={platform}")));
        args.extend(self.pull.as_ref().map(|policy| format!("--pull={policy:?}").to_lowercase()));
        args
    }
}

/// Returns the script that runs the server. The script records the server's errors and its exit in two files, which
/// [`fail_if_server_exited`] reads.
fn background_script(address: SocketAddr) -> String {
    let mut script = Script::new(format!("mkdir -p {STATE_DIR}; sh -c"));
    script.args([&start_server_script(), "sh"]);
    script.args(["--host", &address.ip().to_string(), "--port", &address.port().to_string()]);
    script.code(format!(" > /dev/null 2> {STATE_DIR}/server-errors; : > {STATE_DIR}/server-exited"));
    script.to_text()
}

/// Fails with the end of the server's error output, if the server has exited.
fn fail_if_server_exited(running_container: &mut CliTransport, cancel: &CancelToken) -> Result<()> {
    let check = format!(
        "[ ! -e {STATE_DIR}/server-exited ] || {{ tail -n 20 {STATE_DIR}/server-errors >&2; exit 1; }}"
    );
    running_container.run(&check, &[], &mut process::memory_file()?, cancel)
}

/// Asks Docker or podman which port of the host leads to the server.
fn published_port(running_container: &CliTransport, cancel: &CancelToken) -> Result<u16> {
    let mut command = Command::new(&running_container.program);
    command.args(["port", &running_container.container_name, &CONTAINER_PORT.to_string()]);
    let stdout =
        process::run(&mut command, &[], &Log::default(), cancel).explain("SWE-ReX needs a published port")?;
    // Each line is an address, such as `127.0.0.1:32768`.
    let addresses = String::from_utf8_lossy(&stdout);
    let port = addresses.lines().next().and_then(|address| address.rsplit(':').next()?.parse().ok());
    port.ok_or_else(|| Failure::new("SWE-ReX needs a published port, and the engine gave none"))
}
