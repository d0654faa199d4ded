//! The backend `bubblewrap`: the layout of `native`, built by `bwrap` on the system that `wrapper_args` gives.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::Command;

use prebake_api::{Backend, Defaults, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Text, Unused};
use prebake_util::process;
use rustix::process::{getegid, geteuid};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::native::{HOME, Item, Layout, Mounted, OWN_VARIABLES, whiteouts, why_no_overlay};
use crate::resident::{Isolation, Resident};
use crate::snapshot;

const INSTALL: &str = "Install the package `bubblewrap`, from your system or from conda-forge, or set MSWEA_BUBBLEWRAP_EXECUTABLE.";

/// Both lie in `/tmp`, the one place that can be written whatever `wrapper_args` mounts.
const INBOX: &str = "/tmp/.prebake/inbox";
const PROGRAM: &str = "/tmp/.prebake/prebake";

/// These are mini-swe-agent's, but for `/etc`, of which a sandbox gets only the parts that `native` shows.
const WRAPPER_ARGS: &str = "--unshare-user-try --ro-bind /usr /usr --ro-bind /bin /bin --ro-bind /lib /lib \
    --ro-bind-try /lib64 /lib64 --tmpfs /tmp --proc /proc --dev /dev --new-session \
    --setenv PATH /usr/local/bin:/usr/sbin:/usr/bin:/bin";

/// How `bwrap` words the errors of [`process::shortage`]. They are no sign that it cannot mount overlays.
const SHORTAGES: [&str; 5] = [
    "Too many open files",
    "Resource temporarily unavailable",
    "Cannot allocate memory",
    "No space left on device",
    "Disk quota exceeded",
];

pub(crate) struct Bubblewrap;

#[derive(Default, Deserialize)]
struct Options {
    executable: Option<String>,
    wrapper_args: Option<Vec<Text>>,
    #[serde(flatten)]
    unused: Unused,
}

impl Options {
    fn program(&self) -> Result<std::path::PathBuf> {
        let given = self.executable.clone().or_else(|| std::env::var("MSWEA_BUBBLEWRAP_EXECUTABLE").ok());
        process::require(given.as_deref().unwrap_or("bwrap"), INSTALL)
    }
}

impl Backend for Bubblewrap {
    fn name(&self) -> &'static str {
        "bubblewrap"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unused.keys().cloned().collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { cwd: HOME, ..Defaults::default() }
    }

    fn examine(&self) -> Option<Result<String>> {
        Some(Options::default().program().map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let (program, errors) = (options.program()?, spec.scratch.join("errors"));
        let wrapper = options.wrapper_args.as_deref().map(options::texts);
        let wrapper = wrapper.unwrap_or_else(|| WRAPPER_ARGS.split_whitespace().map(Into::into).collect());
        let mut no_overlay = if spec.trees.is_empty() { None } else { why_no_overlay(spec)? };
        snapshot::restore(spec)?;
        loop {
            let overlay = no_overlay.is_none() && !spec.trees.is_empty();
            let (mut layout, writable) = Layout::over_a_system(spec, overlay, INBOX)?;
            if options.wrapper_args.is_none() {
                let rest = std::mem::take(&mut layout.items);
                layout.add_etc(spec, geteuid().as_raw(), getegid().as_raw());
                layout.items.extend(rest);
            }
            let mut command = Command::new(&program);
            command.args(&wrapper).args(arguments(&layout, spec)?).arg(PROGRAM);
            command.env_clear().envs(OWN_VARIABLES).stderr(std::fs::File::create(&errors)?);
            let mut resident = Resident::spawn(&mut command)?;
            if let Err(refusal) = resident.enter(&Isolation::Inherited) {
                drop(resident);
                let said = String::from_utf8_lossy(&fs_err::read(&errors)?).trim().to_owned();
                let is_shortage = SHORTAGES.iter().any(|shortage| said.contains(shortage));
                if overlay && spec.snapshot.is_none() && said.contains("overlay") && !is_shortage {
                    no_overlay = Some(format!("`bwrap` mounts no overlay here ({said})"));
                    continue;
                }
                fail!(
                    "cannot start a bubblewrap sandbox: {}",
                    if said.is_empty() { refusal.cause() } else { said }
                );
            }
            resident.guard(spec, 1)?;
            return Ok(Box::new(Mounted::new(self.name(), resident, layout, writable, no_overlay)));
        }
    }
}

/// These come after `wrapper_args`, and so outrank them.
fn arguments(layout: &Layout, spec: &SandboxSpec<'_>) -> Result<Vec<OsString>> {
    let own = "--unshare-pid --as-pid-1 --unshare-ipc --cap-drop ALL --proc /proc --chdir /".split(' ');
    let mut words: Vec<OsString> =
        own.chain((!spec.network).then_some("--unshare-net")).map(Into::into).collect();
    let mut add = |flag: &str, paths: &[&Path]| {
        words.extend(
            [OsStr::new(flag)].into_iter().chain(paths.iter().map(|path| path.as_os_str())).map(Into::into),
        )
    };
    for (index, (at, item)) in layout.items.iter().enumerate() {
        let spare = spec.scratch.join(format!("item-{index}"));
        match item {
            Item::Bind { source, writable } => {
                add(if *writable { "--bind" } else { "--ro-bind" }, &[source, at])
            }
            Item::Overlay { lowers, hidden, upper, work } => {
                prebake_util::files::remove_all(&spare)?;
                whiteouts(hidden, &spare)?;
                lowers.iter().chain([&spare]).for_each(|lower| add("--overlay-src", &[lower]));
                add("--overlay", &[upper, work, at]);
            }
            Item::Link(target) => add("--symlink", &[target, at]),
            // The system's folders are read-only here, so nothing new can be put in them.
            Item::Alias(source, _) if source == at || !at.starts_with("/usr") => {
                add("--ro-bind", &[source, at])
            }
            Item::Cover(empty) if at.exists() => add("--ro-bind", &[empty, at]),
            Item::Alias(..) | Item::Cover(_) => {}
            Item::File(text) => {
                fs_err::write(&spare, text)?;
                add("--bind", &[&spare, at]);
            }
            Item::Mask => add("--tmpfs", &[at]),
        }
    }
    // As in mini-swe-agent, a plain sandbox works in the host's folder that its configuration names.
    if let Some(cwd) =
        spec.plain.map(Path::new).filter(|cwd| ![HOME, "/", "/tmp"].map(Path::new).contains(cwd))
    {
        add(if cwd.is_dir() { "--bind" } else { "--dir" }, &[cwd, cwd][..1 + usize::from(cwd.is_dir())]);
    }
    add("--ro-bind", &[&std::env::current_exe()?, Path::new(PROGRAM)]);
    Ok(words)
}
