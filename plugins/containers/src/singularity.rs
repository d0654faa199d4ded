//! The backend `singularity`, which apptainer serves too: an instance with an overlay, so no image is copied.

use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Backend, Explain, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Text, Unused};
use prebake_util::{files, process, redact_urls};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::docker::said_by;
use crate::guest::{Cargo, Client, Reach, Started};
use crate::janitor::Janitor;

const INSTALL: &str =
    "Install `apptainer`, from your system or from conda-forge, or set MSWEA_SINGULARITY_EXECUTABLE.";

/// Of `exec_args`, these bear on each command, and not only on the instance.
const FOR_EACH_COMMAND: [&str; 5] = ["--cleanenv", "-e", "--containall", "-C", "--no-eval"];

pub(crate) struct Singularity;

#[derive(Deserialize)]
struct Options {
    image: String,
    executable: Option<String>,
    sandbox_build_retries: Option<u32>,
    global_args: Option<Vec<Text>>,
    exec_args: Option<Vec<Text>>,
    #[serde(flatten)]
    unused: Unused,
}

fn program(given: Option<String>) -> Result<PathBuf> {
    match given.or_else(|| crate::variable("MSWEA_SINGULARITY_EXECUTABLE")) {
        Some(name) => process::require(&name, INSTALL),
        None => process::require("singularity", INSTALL)
            .or_else(|absent| process::which("apptainer").ok_or(absent)),
    }
}

impl Backend for Singularity {
    fn name(&self) -> &'static str {
        "singularity"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        Ok(options::read::<Options>(options)?.unused.keys().cloned().collect())
    }

    fn examine(&self) -> Option<Result<String>> {
        Some(program(None).map(|path| path.display().to_string()))
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let given = |list: &Option<Vec<Text>>, default: &str| {
            list.as_deref().map_or_else(|| default.split(' ').map(Into::into).collect(), options::texts)
        };
        let (program, global) =
            (program(options.executable.clone())?, given(&options.global_args, "--quiet"));
        let mut arguments = given(&options.exec_args, "--contain --cleanenv --fakeroot");
        arguments.retain(|word| !["--writable", "-w", "--writable-tmpfs"].contains(&word.as_str()));
        // Root is refused a fake one unless /etc/subuid names it, and a namespace of its own does as well.
        let faking = arguments.iter_mut().filter(|word| ["--fakeroot", "-f"].contains(&word.as_str()));
        faking.filter(|_| rustix::process::geteuid().is_root()).for_each(|word| *word = "--userns".into());
        let image = options
            .unpacked(&program, spec)
            .explain(format_args!("cannot get {}", redact_urls(&options.image)))?;
        let (name, cargo) = (crate::unique_name()?, Cargo::of(spec, Reach::Near { as_user: true })?);
        let janitor = Janitor::new(Command::new(&program).args(["instance", "stop", "--force", &name]))?;

        let mut start = Command::new(&program);
        start
            .args(&global)
            .args(["instance", "start"])
            .args(&arguments)
            .arg("--no-home")
            .current_dir(spec.scratch);
        // Relative paths, since a colon or a comma would split them.
        for (flag, folder) in [("--overlay", "overlay"), ("--workdir", "work")] {
            fs_err::create_dir(spec.scratch.join(folder))?;
            start.args([flag, folder]);
        }
        // The image's own script must not run, and a plain folder has none.
        let script = spec.scratch.join("overlay/upper/.singularity.d/actions/start");
        files::replace(&script, "#!/bin/sh\n").and_then(|()| Ok(files::set_mode(&script, 0o755)?))?;
        start.args(["--net", "--network=none"].into_iter().filter(|_| !spec.network));
        start.args(cargo.mounts.iter().map(|mount| format!("--mount={mount}"))).arg(image).arg(&name);
        said_by(&mut start, spec.cancel)
            .explain(format_args!("cannot start an instance of {}", options.image))?;

        let each = arguments.iter().map(String::as_str).filter(|word| FOR_EACH_COMMAND.contains(word));
        let words = global.iter().map(String::as_str).chain(["exec", "--pwd", "/"]).chain(each);
        let exec = [program.into()].into_iter().chain(words.map(Into::into)).collect();
        let link = Box::new(Client {
            exec,
            restart: None,
            terminal_flag: None,
            guest: format!("instance://{name}"),
            _janitor: janitor,
        });
        let limits = spec.limits.unheld(self.name(), &[]);
        Started {
            backend: self.name(),
            link,
            limits,
            has_own_network: !spec.network,
            reaches_network: spec.network,
        }
        .furnish(cargo, spec)
    }
}

impl Options {
    /// A folder or a SIF file serves as it is. Anything else is built once, and shared by all sandboxes.
    fn unpacked(&self, program: &Path, spec: &SandboxSpec<'_>) -> Result<PathBuf> {
        let given = Path::new(&self.image);
        if given.is_dir() || given.is_file() && given.extension().is_some_and(|extension| extension == "sif")
        {
            return Ok(fs_err::canonicalize(given)?);
        }
        let changed = given.metadata().and_then(|meta| meta.modified()).ok();
        let name = crate::sha256(format!("{} {changed:?}", self.image).as_bytes())?;
        let folder = spec.downloads.join("images").join(&name[..32]);
        let (_lock, part) =
            (files::lock(&folder.with_extension("lock"), spec.cancel)?, folder.with_extension("part"));
        let mut attempts = self.sandbox_build_retries.unwrap_or(3);
        while !folder.is_dir() {
            if spec.offline && self.image.contains("://") {
                fail!("it has not been downloaded, and --offline is set");
            }
            files::remove_all(&part)?;
            match said_by(
                Command::new(program).args(["build", "--sandbox", "--"]).arg(&part).arg(&self.image),
                spec.cancel,
            ) {
                Ok(_) => files::sync_all_in(&part).and_then(|()| fs_err::rename(&part, &folder))?,
                Err(failure) if attempts <= 1 || failure.is_stop() => return Err(failure),
                Err(_) => attempts -= 1,
            }
        }
        Ok(folder)
    }
}
