//! The step `install-deps`. With a checkout among its trees, it installs the project too.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use prebake_api::{Builds, Context, Description, Failure, Host, Outputs, Result, Retry, Step, fail};
use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::installer::Installer;
use crate::requirements::Requirements;
use crate::{PYTHON, VENV, adopt, lock, other_releases, project};

pub(crate) struct InstallDeps;

/// Installs packages into the venv and, given a checkout, the project.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// Variables for this install, and for every later command in the venv.
    #[serde(default)]
    #[schemars(extend("x-script" = true))]
    env: BTreeMap<String, String>,
    /// Take no release from after this date, such as `2024-10-25`.
    cutoff: Option<String>,
    /// Packages to leave out of `lock`, `environment` and `requirements`.
    #[serde(default)]
    exclude: Vec<String>,
    /// What `prebake lock` wrote, a `pip freeze` or a conda export. It is installed first, with no resolving.
    lock: Option<String>,
    /// The text of a conda `environment.yml`. Its Python packages come from the package index.
    environment: Option<String>,
    /// Paths in `files`, each a requirements file or an `environment.yml`.
    #[serde(default)]
    requirements: Vec<String>,
    /// More such paths, of which only the first that `files` has is taken.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    first_of: Vec<String>,
    /// Those files are locks, and are installed with no resolving.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    frozen: bool,
    /// The text of those files and of all that they include, by path.
    #[serde(default)]
    files: BTreeMap<String, String>,
    /// Requirements, such as `pytest==7.4.4`.
    #[serde(default)]
    pip: Vec<String>,
    /// A script that edits the checkout. Unlike `script`, it never runs again.
    #[schemars(extend("x-script" = true))]
    setup: Option<String>,
    /// A script that installs the project. It runs again, offline, when a patch calls for that.
    #[schemars(extend("x-script" = true))]
    script: Option<String>,
    /// The output `describe` of `fetch-repo`, from which the project gets its version.
    describe: Option<String>,
    /// A script that starts servers in the background and returns, in each later sandbox that is offline.
    /// It is for bash, unless it starts with `#!`.
    #[schemars(extend("x-script" = true))]
    service: Option<String>,
    /// Programs that the host must have, such as `gcc`. Without one, the row is `unsupported`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-host" = true, "x-unkeyed" = true))]
    tools: Vec<String>,
    /// All of this is in the venv and the checkout that were adopted, so nothing is installed now.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    adopted: bool,
}

impl Step for InstallDeps {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["lock"],
            builds: Builds::Always,
            sandboxed: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("install-deps", 3)
        }
    }

    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        static DATE: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"^\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\dZ)?$").expect("a valid pattern"));
        for text in [&mut params.cutoff, &mut params.lock, &mut params.service] {
            text.take_if(|text| text.is_empty());
        }
        if let Some(date) = params.cutoff.as_ref().filter(|date| !DATE.is_match(date)) {
            fail!("the cut-off {date:?} is not a date such as 2024-10-25");
        }
        params.pip.retain(|package| !package.trim().is_empty());
        check_packages(&params.pip)
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        check_packages(&params.pip)?;
        let checkout = context.trees().values().find(|tree| tree.mount.workdir).cloned();
        let at = checkout.as_ref().map(|tree| tree.mount.at.as_str());
        let mut installer = Installer::start(&params, context)?;
        if let Some(checkout) = &checkout
            && params.script.is_some()
            && !params.adopted
        {
            if other_releases::uninstall(&mut installer.session, &checkout.mount.at)? {
                // A layer leaves out the files that equal those below it, and the venv's archive has no release.
                // The removal is therefore stored first, so that the project's layer holds all of the project.
                installer.finish(None, context)?;
                installer = Installer::start(&params, context)?;
            }
            if project::has_compiled_sources(checkout)? {
                installer.cache_compilers(context)?;
            }
        }
        if let Some(date) = &params.cutoff {
            installer.set_cutoff(date)?;
        }
        params.env.iter().for_each(|(name, value)| installer.session.set_env(name, value));
        check_tools(&mut installer, &params.tools)?;
        let minor = installer.interpreter.minor;
        if params.adopted {
            installer.session.quiet_script(adopt::TOUCH_HOOKS, &[""; 0])?.success("reading the venv")?;
        } else {
            install_packages(&mut installer, &mut params, context)?;
        }
        let mut project = None;
        if let Some(script) = &params.script {
            project = Some((script, project::prepare(&mut installer, params.describe.as_deref())?));
            if !params.adopted {
                installer.script("installing the project", script, context)?;
            }
        }
        let masked = at.map(|at| other_releases::remove(&mut installer.session, at)).transpose()?;
        let lock = lock::of_packages(&installer.freeze(at)?, minor);
        let editable = installer.finish(at, context)?;

        if let Some(python) = context.trees_mut().get_mut(PYTHON.0) {
            python.mount.masked.extend(masked.unwrap_or_default());
        }
        if let Some(venv) = context.trees_mut().get_mut(VENV.0) {
            venv.mount.env.extend(params.env.clone());
            if let Some(service) = &params.service {
                *venv.mount.on_start.get_or_insert_default() += &starting(service)?;
            }
            if let Some((script, env)) = project.filter(|_| checkout.is_some()) {
                *venv.mount.after_edit.get_or_insert_default() +=
                    &project::after_edit(script, &env, editable);
            }
        }
        Ok(Outputs::from_iter([("lock".into(), lock.into())]))
    }
}

/// All that comes before the project itself.
fn install_packages(installer: &mut Installer, params: &mut Params, context: &mut dyn Context) -> Result<()> {
    if params.lock.take_if(|text| !lock::fits_venv(text, installer.interpreter.minor)).is_some() {
        context.log().note("the lock is for another Python, so it is left out");
    }
    for (name, text, flags) in
        [("lock", &params.lock, &["--no-deps"][..]), ("environment", &params.environment, &[])]
    {
        if let Some(text) = text {
            let files = [(name.to_owned(), text.clone())].into();
            install_files(installer, &[name.to_owned()], &files, &params.exclude, flags, context)?;
        }
    }
    if !params.first_of.is_empty() {
        match params.first_of.iter().find(|path| params.files.contains_key(*path)) {
            Some(path) => params.requirements.push(path.clone()),
            None => fail!("the repository has none of: {}", params.first_of.join(", ")),
        }
    }
    let flags = if params.frozen { &["--no-deps"][..] } else { &[] };
    install_files(installer, &params.requirements, &params.files, &params.exclude, flags, context)?;
    if !params.pip.is_empty() {
        installer.install("the packages", &params.pip, &params.pip, context)?;
    }
    if let Some(setup) = &params.setup {
        installer.script("the set-up script", setup, context)?;
    }
    Ok(())
}

/// Shell text that runs `service` as a program.
fn starting(service: &str) -> Result<String> {
    let shebang = if service.starts_with("#!") { "" } else { "#!/usr/bin/env bash\nset -e\n" };
    let text = shlex::try_quote(&format!("{shebang}{service}"))?.into_owned();
    Ok(format!("file=$(mktemp); printf %s {text} > \"$file\"; chmod +x \"$file\"; \"$file\"\n"))
}

fn check_tools(installer: &mut Installer, programs: &[String]) -> Result<()> {
    if programs.is_empty() {
        return Ok(());
    }
    let script = r#"for program; do type -P -- "$program" > /dev/null || printf '%s ' "$program"; done"#;
    match installer.session.quiet_script(script, programs)?.text.trim() {
        "" => Ok(()),
        lacking => Err(Failure::unsupported(format!("this host lacks the programs: {lacking}"))),
    }
}

/// A package list may come from a dataset, and must not act as options.
pub(crate) fn check_packages(packages: &[String]) -> Result<()> {
    match packages.iter().find(|package| {
        !package.starts_with(|c: char| c.is_ascii_alphanumeric()) || package.contains(char::is_control)
    }) {
        Some(package) => fail!("{package:?} is not a requirement such as pytest==7.4.4"),
        None => Ok(()),
    }
}

fn install_files(
    installer: &mut Installer,
    paths: &[String],
    files: &BTreeMap<String, String>,
    exclude: &[String],
    flags: &[&str],
    context: &mut dyn Context,
) -> Result<()> {
    let mut requirements = Requirements::default();
    paths.iter().try_for_each(|path| requirements.add_file(path, files))?;
    requirements.exclude(exclude);
    if !requirements.left_out.is_empty() {
        context.log().note(format_args!(
            "not from a package index, so left out: {}",
            requirements.left_out.join(", ")
        ));
    }
    if requirements.lines.is_empty() {
        return Ok(());
    }
    context.log().note(format_args!("{} asks for: {}", paths.join(", "), requirements.lines.join(", ")));
    let mut arguments: Vec<String> = flags.iter().map(|flag| flag.to_string()).collect();
    for (flag, name, lines) in [
        ("-r", "requirements.txt", &requirements.lines),
        ("-c", "constraints.txt", &requirements.constraints),
    ] {
        if !lines.is_empty() {
            arguments.extend([flag.to_owned(), installer.session.put(name, lines.join("\n"))?]);
        }
    }
    installer.install(&paths.join(", "), &arguments, &requirements.lines, context)
}
