//! The backend `singularity`, which works with Singularity or Apptainer.
//!
//! Each sandbox is an "instance", which is Singularity's word for a container that runs in the background. The instance
//! writes to its own overlay, a writable folder on top of the image, so that the image is never copied.

use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Backend, Explain, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Text, UnknownKeys};
use prebake_util::{files, process, redact_urls};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::cleanup_command::CleanupCommand;
use crate::guest::{Guest, GuestFiles, Location, Network};
use crate::overlay_folders;
use crate::transport::{CliTransport, require_success, run_container_cli};

const INSTALL_HELP: &str =
    "Install `apptainer`, from your system or from conda-forge, or set MSWEA_SINGULARITY_EXECUTABLE.";

/// Passing these flags to `instance start` has no effect on later commands. So each of them that is in the option
/// `exec_args` is passed again with every command.
const PER_COMMAND_FLAGS: [&str; 5] = ["--cleanenv", "-e", "--containall", "-C", "--no-eval"];

pub(crate) struct Singularity;

/// This backend's keys in a pipeline's `environment` block. They have the same names as in mini-swe-agent, a program
/// that runs coding agents. `MSWEA` in variable names is short for mini-swe-agent.
#[derive(Deserialize)]
struct Options {
    image: String,
    executable: Option<String>,
    sandbox_build_retries: Option<u32>,
    global_args: Option<Vec<Text>>,
    exec_args: Option<Vec<Text>>,
    #[serde(flatten)]
    unused: UnknownKeys,
}

fn find_program(configured: Option<String>) -> Result<PathBuf> {
    match configured.or_else(|| crate::env_var("MSWEA_SINGULARITY_EXECUTABLE")) {
        Some(name) => process::require(&name, INSTALL_HELP),
        None => process::require("singularity", INSTALL_HELP)
            .or_else(|not_found| process::which("apptainer").ok_or(not_found)),
    }
}

impl Backend for Singularity {
    fn name(&self) -> &'static str {
        "singularity"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["image", "executable", "sandbox_build_retries", "global_args", "exec_args"]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unused.keys().cloned().collect())
    }

    fn check_installed(&self) -> Option<Result<String>> {
        Some(find_program(None).map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let program = find_program(options.executable.clone())?;
        let global_args = options.global_args.as_deref().map_or(vec!["--quiet".into()], options::texts);
        let instance_args = options.instance_args();
        let image = options.find_or_build_image(&program, spec);
        let image = image.explain(format_args!("cannot get {}", redact_urls(&options.image)))?;
        let files = GuestFiles::plan(spec, Location::ThisHost { writes_as_user: true })?;
        let name = crate::unique_container_name()?;
        let local_folder = overlay_folders::local_folder(spec.scratch, &name)?;
        let cleanup = CleanupCommand::schedule(&stop_command(&program, &name, local_folder.as_deref()))?;

        let writable_parent = local_folder.as_deref().unwrap_or(spec.scratch);
        overlay_folders::create_writable_folders(writable_parent)?;
        let mut start = Command::new(&program);
        start.args(&global_args).args(["instance", "start"]).args(&instance_args).arg("--no-home");
        // These paths are relative, because an absolute path might contain a colon or a comma, which Singularity treats
        // as separators.
        start.current_dir(writable_parent).args(["--overlay", "overlay", "--workdir", "work"]);
        if !spec.allows_network {
            start.args(["--net", "--network=none"]);
        }
        start.args(&files.mount_args).arg(image).arg(&name);
        run_container_cli(&mut start, spec.cancel)
            .and_then(|output| require_success(&program, output))
            .explain(format_args!("cannot start an instance of {}", redact_urls(&options.image)))?;

        let mut exec_args = global_args;
        exec_args.extend(["exec", "--pwd", "/"].map(String::from));
        exec_args.extend(instance_args.into_iter().filter(|arg| PER_COMMAND_FLAGS.contains(&arg.as_str())));
        let transport = Box::new(CliTransport {
            program,
            exec_args,
            kill_args: None,
            terminal_flag: None,
            container_name: format!("instance://{name}"),
            _cleanup: cleanup,
        });
        let warnings = spec.limits.unenforced_warnings(self.name(), &[]);
        let network = if spec.allows_network { Network::Reachable } else { Network::LoopbackOnly };
        Guest { backend: self.name(), transport, warnings, network }.upload_and_prepare(files, spec)
    }
}

/// Returns the command that stops the instance `name`, and then removes `local_folder` if there is one.
fn stop_command(program: &Path, name: &str, local_folder: Option<&Path>) -> Command {
    // The sandbox's commands may have left folders that their owner cannot open.
    let script = r#""$1" instance stop --force "$2"; [ -z "$3" ] || { chmod -R u+rwx "$3"; rm -rf "$3"; }"#;
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", script, "sh"]).arg(program).arg(name).args(local_folder);
    shell
}

impl Options {
    /// Adapts `exec_args`, which users write for `singularity exec`, to `singularity instance start`.
    fn instance_args(&self) -> Vec<String> {
        let default_args = ["--contain", "--cleanenv", "--fakeroot"].map(String::from).to_vec();
        let mut args = self.exec_args.as_deref().map_or(default_args, options::texts);
        // The overlay makes the instance writable already.
        args.retain(|arg| !matches!(arg.as_str(), "--writable" | "-w" | "--writable-tmpfs"));
        for arg in &mut args {
            // The root user may use `--fakeroot` only if /etc/subuid lists root. `--userns` has the same effect.
            if matches!(arg.as_str(), "--fakeroot" | "-f") && rustix::process::geteuid().is_root() {
                *arg = "--userns".into();
            }
        }
        args
    }

    /// Returns the path of an image that can be started. A folder or a `.sif` file is used as it is. Any other image is
    /// built once into the folder of downloads, where all sandboxes share it.
    fn find_or_build_image(&self, program: &Path, spec: &SandboxSpec<'_>) -> Result<PathBuf> {
        let path = Path::new(&self.image);
        let is_sif_file = path.extension().is_some_and(|extension| extension == "sif") && path.is_file();
        if path.is_dir() || is_sif_file {
            return Ok(fs_err::canonicalize(path)?);
        }
        let modified = path.metadata().and_then(|meta| meta.modified()).ok();
        let cache_key = crate::sha256_hex(format!("{} {modified:?}", self.image).as_bytes())?;
        let images_dir = spec.downloads.join("images");
        let folder = images_dir.join(&cache_key[..32]);
        let _lock = files::lock(&folder.with_extension("lock"), spec.cancel)?;
        if folder.is_dir() {
            return Ok(folder);
        }
        // SingularityCE leaves the overlay out if the image is a folder on a file system such as Lustre or GPFS. An
        // image that is a single file works anywhere, but takes longer to build.
        let as_folder = overlay_folders::fits_overlay(&images_dir);
        let image = if as_folder { folder } else { folder.with_extension("sif") };
        let partial_image = image.with_extension("part");
        let mut attempts_left = self.sandbox_build_retries.unwrap_or(3);
        while !image.exists() {
            if spec.offline && self.image.contains("://") {
                fail!("it has not been downloaded, and --offline is set");
            }
            if partial_image.is_file() {
                fs_err::remove_file(&partial_image)?;
            }
            files::remove_all(&partial_image)?;
            let mut build = Command::new(program);
            build.arg("build").args(as_folder.then_some("--sandbox"));
            build.arg("--").arg(&partial_image).arg(&self.image);
            match run_container_cli(&mut build, spec.cancel)
                .and_then(|output| require_success(program, output))
            {
                Ok(_) => {
                    files::sync_file_system_of(&images_dir)?;
                    fs_err::rename(&partial_image, &image)?;
                }
                Err(failure) if attempts_left <= 1 || failure.is_cancellation() => return Err(failure),
                Err(_) => attempts_left -= 1,
            }
        }
        Ok(image)
    }
}
