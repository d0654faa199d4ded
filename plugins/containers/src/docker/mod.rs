//! The backend `docker`, which runs each sandbox in a container of Docker or podman.

mod container;

use std::path::PathBuf;

use prebake_api::{Backend, Defaults, Result, Sandbox, SandboxSpec};
use prebake_util::options::{self, Seconds, Text, UnknownKeys};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value};

pub(crate) use self::container::ContainerSpec;
use crate::guest::{Guest, GuestFiles, Network};

const INSTALL_HELP: &str =
    "Install Docker or podman, such as Debian's package `podman`, and name it in MSWEA_DOCKER_EXECUTABLE.";

pub(crate) struct Docker;

/// This backend's keys in a pipeline's `environment` block. They have the same names as in mini-swe-agent.
#[derive(Deserialize)]
struct Options {
    image: String,
    executable: Option<String>,
    run_args: Option<Vec<Text>>,
    container_timeout: Option<Seconds>,
    pull_timeout: Option<Seconds>,
    #[serde(flatten)]
    unknown_keys: UnknownKeys,
}

impl Backend for Docker {
    fn name(&self) -> &'static str {
        "docker"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["image", "executable", "run_args", "container_timeout", "pull_timeout"]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unknown_keys.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { interpreter: &["bash", "-lc"], ..Defaults::default() }
    }

    fn check_installed(&self) -> Option<Result<String>> {
        Some(find_program(None).map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let mut run_args = options.run_args.as_deref().map_or(vec!["--rm".into()], options::texts);
        let network = if !spec.allows_network {
            remove_network_args(&mut run_args);
            run_args.push("--network=none".into());
            Network::LoopbackOnly
        } else if uses_network(&run_args, "none") {
            Network::Blocked
        } else {
            Network::Reachable
        };
        let container = ContainerSpec {
            backend: self.name(),
            program: find_program(options.executable)?,
            image: &options.image,
            run_args,
            secret_env: None,
            background_script: "",
            lifetime: options.container_timeout,
            start_timeout: options.pull_timeout.unwrap_or(Seconds::of(120)).0,
        };
        // The guest is the system inside the container. `files` lists the host's files that the guest needs.
        let files = GuestFiles::plan(spec, container.location())?;
        let (transport, warnings) = container.start(spec, &files)?;
        let guest = Guest { backend: self.name(), transport: Box::new(transport), warnings, network };
        guest.upload_and_prepare(files, spec)
    }
}

/// Finds the `docker` or `podman` program.
pub(crate) fn find_program(configured: Option<String>) -> Result<PathBuf> {
    let name = configured.or_else(|| crate::env_var("MSWEA_DOCKER_EXECUTABLE"));
    process::require(name.as_deref().unwrap_or("docker"), INSTALL_HELP)
}

/// Returns whether these arguments of `docker run` select the network called `name`.
pub(crate) fn uses_network(run_args: &[String], name: &str) -> bool {
    remove_network_args(&mut run_args.to_vec()).is_some_and(|network| network == name)
}

/// Removes each `--network NAME`, `--network=NAME`, `--net NAME` and `--net=NAME`. Returns the last `NAME`.
fn remove_network_args(run_args: &mut Vec<String>) -> Option<String> {
    let is_network_flag = |arg: &String| matches!(arg.split('=').next(), Some("--net" | "--network"));
    let mut network = None;
    while let Some(index) = run_args.iter().position(is_network_flag) {
        if let Some((_, name)) = run_args.remove(index).split_once('=') {
            network = Some(name.to_owned());
        } else if index < run_args.len() {
            network = Some(run_args.remove(index));
        }
    }
    network
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_of_the_network_flag_is_removed() {
        let mut run_args =
            ["--net", "a", "--rm", "--network=b", "--network-alias=c"].map(String::from).to_vec();
        assert_eq!(super::remove_network_args(&mut run_args).unwrap(), "b");
        assert_eq!(run_args, ["--rm", "--network-alias=c"]);
    }
}
