//! The backend `docker`, which podman serves too, and the container that `swerex_docker` has in common with it.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use prebake_api::{Backend, CancelToken, Defaults, Explain, Limits, Log, Result, Sandbox, SandboxSpec};
use prebake_util::options::{self, Seconds, Text, Unused};
use prebake_util::process;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::guest::{self, Cargo, Client, Reach, Started};
use crate::janitor::Janitor;
use crate::variable;

const INSTALL: &str =
    "Install Docker or podman, such as Debian's package `podman`, and name it in MSWEA_DOCKER_EXECUTABLE.";

/// The first process. It reaps orphans, and ends the container when `$1` seconds are over. On SIGUSR1 it ends all other
/// processes and calls `serve` again, which works even if no process can be started.
const KEEPER: &str = r#"trap exit TERM
trap 'round=0; while kill -9 -1 2> /dev/null && [ $((round += 1)) -lt 100000 ]; do wait; done; serve' USR1
end=$(($(date +%s) + $1)); serve
while left=$((end - $(date +%s))); [ $left -gt 0 ]; do sleep $left & wait $!; done"#;

/// The runner has a few processes of its own, which do not count against the limit.
const RUNNER_PROCESSES: u32 = 16;

pub(crate) const LIFETIME: Seconds = Seconds::of(7200);

pub(crate) struct Docker;

#[derive(Deserialize)]
struct Options {
    image: String,
    executable: Option<String>,
    run_args: Option<Vec<Text>>,
    container_timeout: Option<Seconds>,
    pull_timeout: Option<Seconds>,
    #[serde(flatten)]
    unused: Unused,
}

/// A container that is yet to start.
pub(crate) struct Container<'a> {
    pub backend: &'static str,
    pub program: PathBuf,
    pub image: &'a str,
    pub arguments: Vec<String>,
    /// Passed by name, so that no list of processes shows it.
    pub secret: Option<(&'static str, &'a str)>,
    /// A script that runs in the background.
    pub service: &'a str,
    pub lifetime: Duration,
    pub start_within: Duration,
}

pub(crate) fn program(given: Option<String>) -> Result<PathBuf> {
    process::require(
        given.or_else(|| variable("MSWEA_DOCKER_EXECUTABLE")).as_deref().unwrap_or("docker"),
        INSTALL,
    )
}

/// Takes `--network X` and its kin out, and returns `X`.
pub(crate) fn take_network(arguments: &mut Vec<String>) -> Option<String> {
    let at =
        arguments.iter().position(|word| matches!(word.split('=').next(), Some("--net" | "--network")))?;
    let own = arguments.remove(at).split_once('=').map(|(_, name)| name.to_owned());
    let name = own.or_else(|| (at < arguments.len()).then(|| arguments.remove(at)));
    take_network(arguments).or(name)
}

impl Backend for Docker {
    fn name(&self) -> &'static str {
        "docker"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unused.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { interpreter: &["bash", "-lc"], ..Defaults::default() }
    }

    fn examine(&self) -> Option<Result<String>> {
        Some(program(None).map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let mut arguments = options.run_args.as_deref().map_or(vec!["--rm".into()], options::texts);
        if !spec.network {
            take_network(&mut arguments);
            arguments.push("--network=none".into());
        }
        let reaches_network = take_network(&mut arguments.clone()).is_none_or(|network| network != "none");
        let container = Container {
            backend: self.name(),
            program: program(options.executable)?,
            image: &options.image,
            arguments,
            secret: None,
            service: "",
            lifetime: options.container_timeout.unwrap_or(LIFETIME).0,
            start_within: options.pull_timeout.unwrap_or(Seconds::of(120)).0,
        };
        let (client, cargo, limits) = container.start(spec)?;
        Started {
            backend: self.name(),
            link: Box::new(client),
            limits,
            has_own_network: !spec.network,
            reaches_network,
        }
        .furnish(cargo, spec)
    }
}

impl Container<'_> {
    /// Also returns what it could not give.
    pub fn start(&self, spec: &SandboxSpec<'_>) -> Result<(Client, Cargo, Vec<String>)> {
        let cargo = Cargo::of(spec, self.reach())?;
        let quota = spec.limits.or(self.default_limits(spec));
        let (client, said) = match self.run(spec, &cargo, quota) {
            // An engine without root may lack the control groups for a limit, and then may refuse to start.
            Err(failure) if quota != spec.limits && blames_control_groups(&failure.message) => {
                self.run(spec, &cargo, spec.limits)
            }
            started => started,
        }?;

        // Other engines only warn of a limit that they ignore.
        let said = said.to_lowercase();
        let warnings: Vec<_> =
            said.lines().filter(|line| line.contains("limit") && !line.contains("swap")).collect();
        let holds = |other: &str| warnings.iter().all(|line| line.contains(other));
        let held = [("memory", "pids"), ("processes", "memory")]
            .map(|(name, other)| if holds(other) { name } else { "" });
        Ok((client, cargo, spec.limits.unheld(self.backend, &held)))
    }

    /// The defaults give way to the user's own arguments, and do not apply on another machine.
    fn default_limits(&self, spec: &SandboxSpec<'_>) -> Limits {
        if self.reach() == Reach::Far {
            return Limits::default();
        }
        let is_given = |flag: &str| self.arguments.iter().any(|word| word.starts_with(flag));
        let mut quota = Limits { disk: None, ..spec.default_limits };
        if is_given("-m") || is_given("--memory") {
            quota.memory = None;
        }
        if is_given("--pids-limit") {
            quota.processes = None;
        }
        quota
    }

    /// Starts the container, and also returns what the engine said.
    fn run(&self, spec: &SandboxSpec<'_>, cargo: &Cargo, quota: Limits) -> Result<(Client, String)> {
        let name = crate::unique_name()?;
        let ending: &[_] =
            if self.arguments.iter().any(|word| word == "--rm") { &["rm", "-f", "-v"] } else { &["kill"] };
        let janitor = Janitor::new(Command::new(&self.program).args(ending).arg(&name))?;

        let mut run = Command::new(&self.program);
        run.args(["run", "--detach", "--name", &name])
            .args(&self.arguments)
            .args(spec.offline.then_some("--pull=never"));
        run.args(cargo.mounts.iter().map(|mount| format!("--mount={mount}")));
        if let Some(size) = quota.memory {
            run.args([format!("--memory={}", size.0), format!("--memory-swap={}", size.0)]);
        }
        if let Some(limit) = quota.processes {
            run.arg(format!("--pids-limit={}", limit.get().saturating_add(RUNNER_PROCESSES)));
        }
        run.envs(self.secret).args(self.secret.map(|(name, _)| format!("--env={name}")));
        let keeper = format!("serve() {{ ({}\n:) & }}\n{KEEPER}", self.service);
        run.args(["--entrypoint", "sh", "--", self.image, "-c", &keeper, "prebake"]);
        run.arg(guest::lifetime(self.lifetime, spec.cancel).to_string());
        let said = said_by(&mut run, &spec.cancel.within(self.start_within));
        let said = said.explain(format_args!("cannot start a container of {}", self.image))?;
        let exec = vec![self.program.clone().into(), "exec".into(), "--interactive".into()];
        let restart =
            vec![self.program.clone().into(), "kill".into(), "--signal=USR1".into(), (&name).into()];
        let client = Client {
            exec,
            restart: Some(restart),
            terminal_flag: Some("--tty"),
            guest: name,
            _janitor: janitor,
        };
        Ok((client, said))
    }

    fn reach(&self) -> Reach {
        let is_remote = |name| variable(name).is_some_and(|address| !address.starts_with("unix:"));
        let is_podman =
            self.program.file_name().is_some_and(|name| name.to_string_lossy().contains("podman"));
        match is_remote("DOCKER_HOST") && !is_podman || is_remote("CONTAINER_HOST") {
            true => Reach::Far,
            false => Reach::Near { as_user: is_podman || rustix::process::geteuid().is_root() },
        }
    }
}

fn blames_control_groups(error: &str) -> bool {
    let error = error.to_lowercase();
    ["cgroup", "controller", "memory.", "pids."].iter().any(|word| error.contains(word))
}

/// Runs an engine's command, which must succeed, and returns its standard error.
pub(crate) fn said_by(command: &mut Command, cancel: &CancelToken) -> Result<String> {
    let name = std::path::Path::new(command.get_program())
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let null = std::process::Stdio::null;
    let mut output = process::finish(command.stdin(null()).stdout(null()), &Log::default(), cancel)?;
    output.text =
        output.text.lines().filter(|line| !line.contains("run --help")).collect::<Vec<_>>().join("\n");
    Ok(output.success(&name)?.text)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_way_to_name_a_network_is_taken_out() {
        let mut arguments =
            ["--net", "a", "--rm", "--network=b", "--network-alias=c"].map(String::from).to_vec();
        assert_eq!(super::take_network(&mut arguments).unwrap(), "b");
        assert_eq!(arguments, ["--rm", "--network-alias=c"]);
    }
}
