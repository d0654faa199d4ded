//! The backend `swerex_docker`. Its port is published on the loopback address only.

use std::path::Path;
use std::process::Command;

use prebake_api::{Backend, CancelToken, Defaults, Explain, Log, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Seconds, Text, Unused};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{DEFAULTS, Rex, SERVER, TOKEN, new_token};
use crate::docker::{self, Container};
use crate::guest::{HOME, Link, Script, Started};
use crate::janitor::Janitor;

pub(crate) struct InDocker;

#[derive(Deserialize)]
struct Options {
    image: String,
    container_timeout: Option<Seconds>,
    #[serde(default)]
    deployment_extra_kwargs: Deployment,
    #[serde(flatten)]
    unused: Unused,
}

#[derive(Default, Deserialize)]
struct Deployment {
    port: Option<u16>,
    docker_args: Option<Vec<Text>>,
    startup_timeout: Option<Seconds>,
    pull: Option<Pull>,
    remove_images: Option<bool>,
    platform: Option<String>,
    remove_container: Option<bool>,
    container_runtime: Option<String>,
    #[serde(flatten)]
    unused: Unused,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Pull {
    Never,
    Always,
    Missing,
}

impl Backend for InDocker {
    fn name(&self) -> &'static str {
        "swerex_docker"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        let Options { unused, deployment_extra_kwargs: inner, .. } = options::read(options)?;
        let inner = inner.unused.iter().filter(|(_, value)| !value.is_null());
        Ok(unused
            .keys()
            .cloned()
            .chain(inner.map(|(key, _)| format!("deployment_extra_kwargs.{key}")))
            .collect())
    }

    fn defaults(&self) -> Defaults {
        DEFAULTS
    }

    fn examine(&self) -> Option<Result<String>> {
        docker::Docker.examine()
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let Options { image, container_timeout, deployment_extra_kwargs: given, .. } =
            options::read(spec.options)?;
        let mut arguments = options::texts(&given.docker_args.unwrap_or_default());
        let is_host = docker::take_network(&mut arguments.clone()).is_some_and(|network| network == "host");
        let free_port =
            || std::net::TcpListener::bind("127.0.0.1:0")?.local_addr().map(|address| address.port());
        let (host, port) =
            if is_host { ("127.0.0.1", given.port.map_or_else(free_port, Ok)?) } else { ("0.0.0.0", 8000) };
        let outer = given.port.map(|port| port.to_string()).unwrap_or_default();
        arguments.extend((!is_host).then(|| format!("--publish=127.0.0.1:{outer}:{port}")));
        arguments.extend(given.remove_container.unwrap_or(true).then(|| "--rm".into()));
        arguments.extend(given.platform.map(|platform| format!("--platform={platform}")));
        arguments.extend(given.pull.map(|pull| format!("--pull={pull:?}").to_lowercase()));

        let mut service = Script(format!("mkdir -p {HOME}; sh -c").into());
        service
            .words([SERVER])
            .code(format!(" sh --host {host} --port {port} > /dev/null 2> {HOME}/server; : > {HOME}/gone"));
        let (token, patience) = (new_token()?, given.startup_timeout.unwrap_or(Seconds::of(180)).0);
        let container = Container {
            backend: self.name(),
            program: docker::program(given.container_runtime)?,
            image: &image,
            arguments,
            secret: Some((TOKEN, &token)),
            service: &String::from_utf8_lossy(&service.0),
            lifetime: container_timeout.unwrap_or(docker::LIFETIME).0,
            start_within: patience,
        };
        // Only a plain sandbox, since the next step of a pipeline needs the image again.
        let remover = given.remove_images.filter(|wanted| *wanted && spec.plain.is_some());
        let remover = remover
            .map(|_| Janitor::new(Command::new(&container.program).args(["rmi", "--", &image])))
            .transpose()?;
        let (mut client, cargo, mut limits) = container.start(spec)?;
        let cancel = spec.cancel.within(patience);
        let port = if is_host { port } else { published(&container.program, &client.guest, &cancel)? };
        let mut rex = Rex {
            url: format!("http://127.0.0.1:{port}"),
            token,
            container: None,
            _owner: Box::new(()),
            has: Vec::new(),
        };
        let check = format!("[ ! -e {HOME}/gone ] || {{ tail -n 20 {HOME}/server >&2; exit 1; }}");
        rex.wait_until_alive(|| client.call(&check, &[], &mut process::memory_file()?, &cancel), &cancel)
            .explain(format_args!(
                "SWE-ReX does not start in {image}, which needs it, or else Python 3.10 and pip"
            ))?;
        rex.container = Some(client);
        rex._owner = Box::new(remover);
        limits
            .extend((!spec.network).then(|| "the swerex_docker backend cannot turn the network off".into()));
        Started {
            backend: self.name(),
            link: Box::new(rex),
            limits,
            has_own_network: false,
            reaches_network: true,
        }
        .furnish(cargo, spec)
    }
}

fn published(program: &Path, container: &str, cancel: &CancelToken) -> Result<u16> {
    let answer =
        process::run(Command::new(program).args(["port", container, "8000"]), &[], &Log::default(), cancel);
    let answer = answer.explain("SWE-ReX needs a published port")?;
    let text = String::from_utf8_lossy(&answer);
    match text.lines().next().and_then(|line| line.rsplit(':').next()?.parse().ok()) {
        Some(port) => Ok(port),
        None => fail!("SWE-ReX needs a published port, and the engine gave none"),
    }
}
