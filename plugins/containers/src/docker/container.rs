//! Starts a container with `docker run` or `podman run`, for the backends `docker` and `swerex_docker`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use prebake_api::{Explain, Limits, Output, Result, SandboxSpec};
use prebake_util::options::Seconds;

use crate::cleanup_command::CleanupCommand;
use crate::guest::{self, GuestFiles, Location};
use crate::script::without_comments;
use crate::transport::{CliTransport, require_success, run_container_cli};

/// The user's limit on processes is raised by this number, to leave room for the scripts that prebake runs around each
/// command.
const HELPER_PROCESSES: u32 = 16;

const DEFAULT_LIFETIME: Seconds = Seconds::of(7200);

/// Describes a container that is yet to start.
pub(crate) struct ContainerSpec<'a> {
    /// The backend's name, for warnings.
    pub backend: &'static str,
    /// The path of `docker` or `podman`.
    pub program: PathBuf,
    pub image: &'a str,
    /// More arguments for `docker run`.
    pub run_args: Vec<String>,
    /// The name and the value of a secret environment variable for the container. Only the name goes on the command
    /// line, which `ps` shows.
    pub secret_env: Option<(&'static str, &'a str)>,
    /// A shell script that the container runs in the background.
    pub background_script: &'a str,
    /// The time after which the container ends by itself, if the user has set one.
    pub lifetime: Option<Seconds>,
    /// How long `docker run` may take, which includes pulling the image.
    pub start_timeout: Duration,
}

impl ContainerSpec<'_> {
    /// Starts the container. Also returns a warning for each of the user's limits that the container does not enforce.
    pub fn start(&self, spec: &SandboxSpec<'_>, files: &GuestFiles) -> Result<(CliTransport, Vec<String>)> {
        let context = format!("cannot start a container of {}", prebake_util::redact_urls(self.image));
        let limits = spec.limits.or(self.default_limits(spec));
        let (mut transport, mut output) = self.run(spec, files, limits).explain(&context)?;
        // Rootless Docker or podman may lack the control groups for a limit, and then refuses to start the container.
        // The default limits are optional, so the second attempt has only the limits that the user set.
        if output.code != 0 && limits != spec.limits && mentions_control_groups(&output.text) {
            drop(transport);
            (transport, output) = self.run(spec, files, spec.limits).explain(&context)?;
        }
        let output = require_success(&self.program, output).explain(&context)?;
        Ok((transport, spec.limits.unenforced_warnings(self.backend, &enforced_limits(&output.text))))
    }

    /// Returns whether the engine (Docker or podman) runs its containers on this host or on another machine.
    pub fn location(&self) -> Location {
        let is_remote = |name| crate::env_var(name).is_some_and(|address| !address.starts_with("unix:"));
        let is_podman = self.is_podman();
        if (is_remote("DOCKER_HOST") && !is_podman) || is_remote("CONTAINER_HOST") {
            return Location::Remote;
        }
        // `writes_as_user`: a file that the container's root creates on the host belongs to the user who runs prebake.
        Location::ThisHost { writes_as_user: is_podman || rustix::process::geteuid().is_root() }
    }

    fn is_podman(&self) -> bool {
        self.program.file_name().unwrap_or_default().to_string_lossy().contains("podman")
    }

    /// Returns whether the engine may confine its containers with SELinux. podman may run them in a virtual machine
    /// that has SELinux, even if this host does not.
    fn may_use_selinux(&self) -> bool {
        self.is_podman() || Path::new("/sys/fs/selinux/enforce").exists()
    }

    /// Returns the default limits that `run_args` does not override. The defaults are sized for this host, so a
    /// container on another machine gets none.
    fn default_limits(&self, spec: &SandboxSpec<'_>) -> Limits {
        if self.location() == Location::Remote {
            return Limits::default();
        }
        let mut limits = Limits { disk: None, ..spec.default_limits };
        if self.run_args.iter().any(|arg| arg.starts_with("-m")) || has_flag(&self.run_args, "--memory") {
            limits.memory = None;
        }
        if has_flag(&self.run_args, "--pids-limit") {
            limits.processes = None;
        }
        limits
    }

    /// Calls `docker run` once. Returns a transport, which runs scripts in the container, and the result of `docker
    /// run`. The transport works only if that result has the exit code 0.
    fn run(
        &self,
        spec: &SandboxSpec<'_>,
        files: &GuestFiles,
        limits: Limits,
    ) -> Result<(CliTransport, Output)> {
        let name = crate::unique_container_name()?;
        let stop_args: &[_] =
            if self.run_args.iter().any(|arg| arg == "--rm") { &["rm", "-f", "-v"] } else { &["kill"] };
        let cleanup = CleanupCommand::schedule(Command::new(&self.program).args(stop_args).arg(&name))?;

        let mut command = Command::new(&self.program);
        command.args(["run", "--detach", "--name", &name]).args(&self.run_args);
        if spec.offline {
            command.arg("--pull=never");
        }
        command.args(&files.mount_args);
        // Under SELinux, a container may not read the user's files unless its label is turned off. The other remedy,
        // relabelling the mounted files, would change them for all other programs.
        let has_own_label = self.run_args.iter().any(|arg| is_label_option(arg));
        if !files.mount_args.is_empty() && !has_own_label && self.may_use_selinux() {
            command.arg("--security-opt=label=disable");
        }
        if let Some(size) = limits.memory {
            command.args([format!("--memory={}", size.0), format!("--memory-swap={}", size.0)]);
        }
        if let Some(limit) = limits.processes {
            command.arg(format!("--pids-limit={}", limit.get().saturating_add(HELPER_PROCESSES)));
        }
        if let Some((variable, value)) = self.secret_env {
            command.env(variable, value).arg(format!("--env={variable}"));
        }
        let init_script = without_comments(include_str!("init.sh"));
        let lifetime = guest::lifetime_seconds(self.lifetime.unwrap_or(DEFAULT_LIFETIME), spec.cancel);
        command.args(["--entrypoint", "sh", "--", self.image, "-c", &init_script, "prebake"]);
        command.args([&lifetime.to_string(), self.background_script]);
        let output = run_container_cli(&mut command, &spec.cancel.with_timeout(self.start_timeout))?;

        let transport = CliTransport {
            program: self.program.clone(),
            exec_args: vec!["exec".into(), "--interactive".into()],
            // On this signal, `init.sh` kills all other processes.
            kill_args: Some(&["kill", "--signal=USR1"]),
            terminal_flag: Some("--tty"),
            container_name: name,
            _cleanup: cleanup,
        };
        Ok((transport, output))
    }
}

fn mentions_control_groups(stderr: &str) -> bool {
    let stderr = stderr.to_lowercase();
    ["cgroup", "controller", "memory.", "pids."].iter().any(|word| stderr.contains(word))
}

/// Returns the names of the limits that a started container enforces. Docker or podman may ignore a limit, and only
/// print a warning. A warning that mentions PIDs is about the process limit, and one that mentions memory is about the
/// memory limit. If a warning about limits mentions neither, both limits count as ignored.
fn enforced_limits(stderr: &str) -> Vec<&'static str> {
    let stderr = stderr.to_lowercase();
    let warnings = stderr.lines().filter(|line| line.contains("limit") && !line.contains("swap"));
    let mut enforced = Vec::new();
    if warnings.clone().all(|line| line.contains("pids")) {
        enforced.push("memory");
    }
    if warnings.clone().all(|line| line.contains("memory")) {
        enforced.push("processes");
    }
    enforced
}

/// Whether `arg` sets an SELinux label, as the value of `--security-opt` or together with that flag.
fn is_label_option(arg: &str) -> bool {
    let value = arg.strip_prefix("--security-opt=").unwrap_or(arg);
    value.starts_with("label=") || value.starts_with("label:")
}

/// Whether `args` has exactly the long option `flag`, alone or as `flag=VALUE`.
fn has_flag(args: &[String], flag: &str) -> bool {
    args.iter().any(|arg| arg.split('=').next() == Some(flag))
}

#[cfg(test)]
mod tests {
    use super::enforced_limits;

    #[test]
    fn a_limit_that_the_engine_warns_about_is_not_enforced() {
        assert_eq!(enforced_limits("WARNING: No swap limit support"), ["memory", "processes"]);
        assert_eq!(enforced_limits("WARNING: PIDs limit discarded."), ["memory"]);
        assert_eq!(enforced_limits("WARNING: No memory limit support"), ["processes"]);
        assert!(enforced_limits("Resource limits are not supported and ignored").is_empty());
    }

    #[test]
    fn an_option_that_only_starts_alike_does_not_replace_a_default_limit() {
        assert!(super::has_flag(&["--memory=1g".into()], "--memory"));
        assert!(!super::has_flag(&["--memory-swappiness=0".into()], "--memory"));
    }
}
