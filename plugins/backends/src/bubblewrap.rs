//! The backend `bubblewrap`, which has the program `bwrap` create a sandbox's namespaces and mounts.
//!
//! The option `wrapper_args` decides which of the host's system folders the sandbox sees. The task's own folders,
//! called trees (a checkout, for example), are mounted on top of the system folders, at the same paths as with the
//! backend `native`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Backend, Defaults, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Text, UnknownKeys};
use prebake_util::{files, process};
use rustix::process::{getegid, geteuid};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::isolation::Isolation;
use crate::layout::{BASE_ENV, Layout, LayoutEntry};
use crate::overlay::{self, TreeMode};
use crate::resident::ResidentProcess;
use crate::sandbox::HostSandbox;
use crate::snapshot;
use crate::user::{ROOT_HOME, User};

const INSTALL_HELP: &str = "Install the package `bubblewrap`, from your system or from conda-forge, or set MSWEA_BUBBLEWRAP_EXECUTABLE.";

/// Where commands find the files that [`Sandbox::write_temp_file`] hands to the sandbox. `/tmp` is the one folder that
/// is always writable, no matter what `wrapper_args` mounts.
const TEMP_FILES_DIR: &str = "/tmp/.prebake/inbox";

/// Where prebake's own binary is mounted in the sandbox. `bwrap` runs that binary as the resident process, the helper
/// that starts each command.
const PREBAKE_BINARY: &str = "/tmp/.prebake/prebake";

/// The default of `wrapper_args`. These are the arguments that the agent framework mini-swe-agent uses, without its
/// mount of `/etc`. prebake mounts only the harmless parts of `/etc` instead.
const DEFAULT_WRAPPER_ARGS: &str = "--unshare-user-try --ro-bind /usr /usr --ro-bind /bin /bin --ro-bind /lib /lib \
    --ro-bind-try /lib64 /lib64 --tmpfs /tmp --proc /proc --dev /dev --new-session \
    --setenv PATH /usr/local/bin:/usr/sbin:/usr/bin:/bin";

/// Every sandbox gets these arguments, whatever `wrapper_args` says.
const REQUIRED_ARGS: &str = "--unshare-pid --as-pid-1 --unshare-ipc --cap-drop ALL --proc /proc --chdir /";

/// What `bwrap` prints when a resource has run out. Such an error does not mean that the host cannot mount overlayfs.
const OUT_OF_RESOURCE_ERRORS: [&str; 5] = [
    "Too many open files",
    "Resource temporarily unavailable",
    "Cannot allocate memory",
    "No space left on device",
    "Disk quota exceeded",
];

pub(crate) struct Bubblewrap;

/// This backend's keys in a pipeline's `environment` block.
#[derive(Deserialize)]
struct Options {
    executable: Option<String>,
    wrapper_args: Option<Vec<Text>>,
    #[serde(flatten)]
    unknown_keys: UnknownKeys,
}

fn find_bwrap(configured: Option<String>) -> Result<PathBuf> {
    let name = configured.or_else(|| std::env::var("MSWEA_BUBBLEWRAP_EXECUTABLE").ok());
    process::require(name.as_deref().unwrap_or("bwrap"), INSTALL_HELP)
}

impl Backend for Bubblewrap {
    fn name(&self) -> &'static str {
        "bubblewrap"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["executable", "wrapper_args"]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unknown_keys.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: ROOT_HOME, ..Defaults::default() }
    }

    fn check_installed(&self) -> Option<Result<String>> {
        Some(find_bwrap(None).map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let bwrap = find_bwrap(options.executable)?;
        let stderr_path = spec.scratch.join("errors");
        let wrapper_args = match &options.wrapper_args {
            Some(arguments) => options::texts(arguments),
            None => DEFAULT_WRAPPER_ARGS.split_whitespace().map(String::from).collect(),
        };
        let mut overlay_problem = if spec.trees.is_empty() { None } else { overlay::find_problem(spec)? };
        // The folder for the sandbox's own files starts empty, unless the sandbox starts from a snapshot.
        snapshot::create_private_folder(spec)?;
        // The trees are mounted with overlayfs if possible. If such a mount fails, the loop runs a second time, and
        // mounts a copy of each tree instead.
        loop {
            let can_overlay = overlay_problem.is_none() && !spec.trees.is_empty();
            let mut layout = Layout::empty(spec, TEMP_FILES_DIR);
            if options.wrapper_args.is_none() {
                let user = User {
                    name: "user".into(),
                    uid: geteuid().as_raw(),
                    gid: getegid().as_raw(),
                    home: ROOT_HOME.into(),
                };
                layout.add_etc(spec, &user);
            }
            layout.add_separate_mounts(spec, if can_overlay { TreeMode::Overlay } else { TreeMode::Copy })?;

            let mut command = Command::new(&bwrap);
            command.args(&wrapper_args).args(layout_arguments(&layout, spec)?).arg(PREBAKE_BINARY);
            command.env_clear().envs(BASE_ENV).stderr(std::fs::File::create(&stderr_path)?);
            let resident = ResidentProcess::spawn(&mut command)?;
            // `bwrap` has made the namespaces, so the resident process is told to stay in them.
            let Err(error) = resident.isolate(&Isolation::Inherited) else {
                return HostSandbox::mounted(self.name(), spec, resident, layout, overlay_problem);
            };

            // Dropping waits for `bwrap` to exit, so that its error output is complete.
            drop(resident);
            let stderr = String::from_utf8_lossy(&fs_err::read(&stderr_path)?).trim().to_owned();
            // A sandbox that starts from a snapshot (the saved files of another sandbox) cannot fall back to copies: a
            // snapshot of an overlay holds only the changed files.
            if can_overlay && spec.snapshot.is_none() && means_no_overlay_support(&stderr) {
                overlay_problem = Some(format!("`bwrap` mounts no overlay here ({stderr})"));
            } else {
                let reason = if stderr.is_empty() { error.into_message() } else { stderr };
                fail!("cannot start a bubblewrap sandbox: {reason}");
            }
        }
    }
}

fn means_no_overlay_support(stderr: &str) -> bool {
    stderr.contains("overlay") && !OUT_OF_RESOURCE_ERRORS.iter().any(|error| stderr.contains(error))
}

/// Returns the arguments that make `bwrap` build `layout`. They come after `wrapper_args` on the command line, and so
/// take precedence.
fn layout_arguments(layout: &Layout, spec: &SandboxSpec<'_>) -> Result<Vec<OsString>> {
    let mut arguments: Vec<OsString> = REQUIRED_ARGS.split(' ').map(OsString::from).collect();
    let mut add = |flag: &str, paths: &[&Path]| {
        arguments.push(flag.into());
        arguments.extend(paths.iter().map(OsString::from));
    };
    if !spec.allows_network {
        add("--unshare-net", &[]);
    }
    for (index, (path, entry)) in layout.mounts_and_files.iter().enumerate() {
        let temp_path = spec.scratch.join(format!("node-{index}"));
        match entry {
            LayoutEntry::ReadOnlyBind(source) => add("--ro-bind", &[source, path]),
            LayoutEntry::WritableBind(source) => add("--bind", &[source, path]),
            LayoutEntry::Overlay(overlay) => {
                files::remove_all(&temp_path)?;
                for layer in overlay.lower_folders(&temp_path)? {
                    add("--overlay-src", &[&layer]);
                }
                add("--overlay", &[&overlay.upper, &overlay.work, path]);
            }
            LayoutEntry::Symlink(target) => add("--symlink", &[target, path]),
            // An alias makes a host folder visible at `path`. `/usr` is read-only, so no mount point can be created in
            // it. An alias below `/usr` is therefore skipped, unless `path` is the folder's own path on the host.
            LayoutEntry::Alias { host_folder, .. } if host_folder == path || !path.starts_with("/usr") => {
                add("--ro-bind", &[host_folder, path])
            }
            // Hides a path below an alias, by mounting an empty file or folder over it.
            LayoutEntry::AliasMask { empty_source } if path.exists() => {
                add("--ro-bind", &[empty_source, path])
            }
            LayoutEntry::Alias { .. } | LayoutEntry::AliasMask { .. } => {}
            LayoutEntry::File(content) => {
                fs_err::write(&temp_path, content)?;
                add("--bind", &[&temp_path, path]);
            }
            LayoutEntry::EmptyFolder => add("--tmpfs", &[path]),
            LayoutEntry::Folder { .. } => add("--dir", &[path]),
        }
    }
    // A sandbox can be opened without a dataset row (a task), just to run commands. Only then is `cwd_without_row` set.
    // As in mini-swe-agent, those commands run in the host folder that the option `cwd` names.
    match spec.cwd_without_row.map(Path::new) {
        Some(cwd) if [ROOT_HOME, "/", "/tmp"].map(Path::new).contains(&cwd) => {}
        Some(cwd) if cwd.is_dir() => add("--bind", &[cwd, cwd]),
        Some(cwd) => add("--dir", &[cwd]),
        None => {}
    }
    add("--ro-bind", &[&std::env::current_exe()?, Path::new(PREBAKE_BINARY)]);
    Ok(arguments)
}
