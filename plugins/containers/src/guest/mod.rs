//! A sandbox inside a guest, which is the container or virtual machine that runs an image.
//!
//! The sandbox does each of its operations as a "job": one shell script, which the backend's [`Transport`] runs in the
//! guest. So an image needs only `sh` and the usual small tools, and all backends treat timeouts, output and changed
//! files alike.
//!
//! A "tree" is one of the task's folders, such as its checkout or its virtual environment. A "plain" sandbox is
//! one that was opened without a task, just to run commands in the image.

mod archive;
mod changes;
mod commands;
mod files;
mod job;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use prebake_api::{
    CancelToken, Changes, ChangesRequest, Command, Content, Explain, Io, ReadChanges, Result, Sandbox,
    SandboxSpec,
};
use prebake_util::options::Seconds;
use prebake_util::process;

use self::changes::UnpackedChanges;
use self::commands::StreamKind;
pub(crate) use self::files::{GuestFiles, Location};
use crate::STATE_DIR;
use crate::script::Script;
use crate::transport::Transport;

/// The name of the archive that holds a sandbox's changed files, in a snapshot or in a temporary folder.
const CHANGES_ARCHIVE: &str = "changes.tar.gz";

/// The time limit for fetching the changed files of a running guest. A background process can suspend the job that
/// collects the files, so a fetch without a limit could hang.
const FETCH_TIMEOUT: Duration = Duration::from_secs(600);

/// Stands for "no time limit". It is about 30 years, which is small enough not to overflow in a clock or a shell.
const FOREVER_SECONDS: f64 = 1e9;

/// A guest that a backend has started. It does not have the task's files yet.
pub(crate) struct Guest {
    /// The backend's name, for messages.
    pub backend: &'static str,
    pub transport: Box<dyn Transport>,
    /// One warning for each requested setting that the backend cannot apply.
    pub warnings: Vec<String>,
    pub network: Network,
}

/// What a guest's commands can connect to.
#[derive(PartialEq)]
pub(crate) enum Network {
    /// Commands can reach other machines.
    Reachable,
    /// The guest has a private loopback interface and `/etc/hosts`, so a server that tests need can run there without
    /// affecting the host or other sandboxes.
    LoopbackOnly,
    /// Commands cannot reach other machines, and running a server for the tests is not supported.
    Blocked,
}

struct GuestSandbox {
    guest: Guest,
    /// Whether commands inherit the image's environment variables. They do so only in a plain sandbox.
    inherits_image_env: bool,
    /// The path in the guest of each writable tree, by the tree's name.
    tree_paths: BTreeMap<String, String>,
    /// The sandbox's temporary folder on the host.
    scratch: PathBuf,
    /// The name and the content of each small file that is to be sent along with the next job.
    pending_files: Vec<(String, Vec<u8>)>,
    /// The cancellation token that the sandbox was started with. `finish` uses it, since its caller passes none.
    cancel: CancelToken,
}

/// Returns a guest's maximum lifetime: the longer of the `configured` time and the time until the deadline of `cancel`.
pub(crate) fn lifetime_seconds(configured: Seconds, cancel: &CancelToken) -> u64 {
    let lifetime = configured.0.max(cancel.time_left().unwrap_or_default());
    lifetime.as_secs_f64().min(FOREVER_SECONDS).ceil() as u64
}

impl Guest {
    /// Uploads and unpacks the task's files, which also shows that the guest works. Returns the sandbox, ready to run
    /// commands.
    pub fn upload_and_prepare(
        mut self,
        files: GuestFiles,
        spec: &SandboxSpec<'_>,
    ) -> Result<Box<dyn Sandbox>> {
        let context = format!("cannot set up the {} sandbox", self.backend);
        for archive in &files.archives {
            self.transport.upload(&archive.host_path, &archive.guest_path, spec.cancel).explain(&context)?;
            // Only this sandbox's temporary archives are removed. The others are cached for other sandboxes.
            if archive.host_path.starts_with(spec.scratch) {
                fs_err::remove_file(&archive.host_path)?;
            }
        }
        let mut script = Script::new("require_tools tail tee timeout mkfifo grep env wc\n");
        // Only a plain sandbox sets its working directory here. Such a sandbox needs fewer tools.
        if let Some(cwd) = spec.cwd_without_row {
            script.code("mkdir -p").args([cwd]).code(" 2> /dev/null\n");
        } else {
            script.code("require_tools bash tar gzip find\nmkdir -p /tmp \"${HOME:-/root}\"\n");
            script.code(&files.setup_script.bytes);
        }
        // Trees that are made of stored layers are the ones that commands may change.
        let writable = spec.trees.iter().filter(|(_, tree)| matches!(tree.content, Content::Layers { .. }));
        let tree_paths: BTreeMap<_, _> =
            writable.map(|(name, tree)| (name.clone(), tree.mount.path.clone())).collect();
        if !tree_paths.is_empty() {
            let quoted_paths = Script::default().args(tree_paths.values()).to_text();
            script.code(changes::SHELL_FUNCTIONS).command("record_baseline", [quoted_paths]);
        }
        if let Some(snapshot) = spec.snapshot {
            let guest_path = format!("{STATE_DIR}/{CHANGES_ARCHIVE}");
            let archive = snapshot.join(CHANGES_ARCHIVE);
            self.transport.upload(&archive, &guest_path, spec.cancel).explain(&context)?;
            script.command("apply_changes", [guest_path]);
        }
        let mut sandbox = GuestSandbox {
            guest: self,
            inherits_image_env: spec.cwd_without_row.is_some(),
            tree_paths,
            scratch: spec.scratch.to_owned(),
            pending_files: files.small_files,
            cancel: spec.cancel.clone(),
        };
        sandbox.run_job(&script, &mut process::memory_file()?, spec.cancel).explain(&context)?;
        Ok(Box::new(sandbox))
    }
}

impl Sandbox for GuestSandbox {
    fn warnings(&self) -> &[String] {
        &self.guest.warnings
    }

    fn has_own_network(&self) -> bool {
        self.guest.network == Network::LoopbackOnly
    }

    fn reaches_network(&self) -> bool {
        self.guest.network == Network::Reachable
    }

    fn supports_interactive_io(&self) -> bool {
        // Only a transport that runs a command-line program can connect a command to the caller's stdin and stdout.
        self.guest.transport.as_cli().is_some()
    }

    fn write_temp_file(&mut self, name: &str, content: &[u8]) -> Result<String> {
        self.pending_files.push((name.into(), content.into()));
        Ok(format!("{STATE_DIR}/inbox/{name}"))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        cancel.check()?;
        match io {
            Io::Capture(sink) => self.run_captured(command, sink, cancel),
            Io::Attach(streams) => self.run_attached(command, streams, StreamKind::NotTerminal, cancel),
            Io::Terminal(terminal) => self.run_attached(command, [terminal; 3], StreamKind::Terminal, cancel),
        }
    }

    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        let script = changes::script("archive_changes trees tmp_and_home");
        self.download(&script, to, &cancel.with_timeout(FETCH_TIMEOUT)).map(drop)
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        cancel: &CancelToken,
    ) -> Result<()> {
        let mut fetched = self.fetch_tree(request, &cancel.with_timeout(FETCH_TIMEOUT));
        if fetched.is_err() {
            // The guest's processes may have caused the failure: they can exhaust a resource limit, kill the
            // transport's server, or move files during the fetch. So kill those processes and try again.
            let cancel = cancel.with_timeout(FETCH_TIMEOUT);
            if let Ok(true) = self.guest.transport.kill_processes(&cancel) {
                fetched = self.fetch_tree(request, &cancel);
            }
        }
        read(&fetched?)
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        if self.tree_paths.is_empty() {
            return Ok(BTreeMap::new());
        }
        let cancel = self.cancel.clone();
        let scratch = self.scratch.clone();
        let archive = self.download(&changes::script("archive_changes trees"), &scratch, &cancel)?;
        let unpacked = UnpackedChanges::unpack(archive, &scratch, &cancel)?;
        self.tree_paths.into_iter().map(|(name, path)| Ok((name, unpacked.changes_to_tree(&path)?))).collect()
    }
}
