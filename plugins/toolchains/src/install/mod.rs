//! The step `install-deps`: its parameters, and the order in which it does its work.
//!
//! The step installs packages (`dependencies.rs`), and then the project itself if the parameter `script` is set
//! (`project.rs`). If the venv came from another tool's archive, nothing is installed (`adopt.rs`).

mod adopt;
mod build_system;
mod build_tools;
mod conda_entries;
mod dependencies;
mod lock;
mod other_releases;
mod project;
mod project_version;
mod remove_project;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use prebake_api::{
    Context, Description, Failure, Host, KeepsChanges, Outputs, Problem, Repair, Result, Retry, RowFacts,
    Session, Step, fail,
};
use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use self::dependencies::Dependencies;
use self::project::ProjectInstall;
pub(crate) use self::remove_project::RemoveProject;
use crate::installer::Installer;
use crate::requirements::package_name;
use crate::{VENV_TREE, requirements};

pub(crate) struct InstallDeps;

/// Installs packages into the venv. If the step depends on a checkout, it can install the project too.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// Environment variables for this install, and for every later command in the venv.
    #[serde(default)]
    #[schemars(extend("x-script" = true))]
    env: BTreeMap<String, String>,
    /// Install no package version that was published after this date, such as `2024-10-25`.
    cutoff: Option<String>,
    /// Packages to leave out of `lock`, `environment` and `requirements`.
    #[serde(default)]
    exclude: Vec<String>,
    /// The text that `prebake lock` wrote, a `pip freeze` or a conda export. It is installed first, with no resolving.
    lock: Option<String>,
    /// The text of a conda `environment.yml`. Its Python packages come from the package index, and its programs and
    /// libraries from conda-forge.
    environment: Option<String>,
    /// The paths of the requirements files or `environment.yml` files to install. Their texts are looked up in `files`.
    /// If `files` is empty and the step has a checkout, uv or pip reads them in the checkout.
    #[serde(default)]
    requirements: Vec<String>,
    /// Treat a path of `requirements` that is not in `files` as an empty file.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    optional: bool,
    /// Alternative paths of a requirements file or an `environment.yml`. Only the first one found in `files` is
    /// installed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    first_of: Vec<String>,
    /// Treat the files of `requirements` and `first_of` as lock files: install them without resolving dependencies.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    frozen: bool,
    /// The text of each requirements file, by path. The files that they include must be here too.
    #[serde(default)]
    files: BTreeMap<String, String>,
    /// Requirements to install, such as `pytest==7.4.4`.
    #[serde(default)]
    pip: Vec<String>,
    /// A script that edits the checkout before the project is installed. Unlike `script`, it never runs again.
    #[schemars(extend("x-script" = true))]
    setup: Option<String>,
    /// A script that installs the project. It runs again, offline, if a later patch requires reinstalling the project.
    #[schemars(extend("x-script" = true))]
    script: Option<String>,
    /// The text of `git describe`, as the step `fetch-repo` outputs it. The project gets its version from this text.
    describe: Option<String>,
    /// A script that starts servers in the background and then exits. It runs in each later sandbox that has no
    /// network. Bash runs it, unless it starts with `#!`.
    #[schemars(extend("x-script" = true))]
    service: Option<String>,
    /// Programs that the host or the root file system must have, such as `gcc`. If one is missing, the row is `unsupported`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-host" = true, "x-unkeyed" = true))]
    tools: Vec<String>,
    /// Install nothing, because the venv and the checkout were unpacked from archives with everything already
    /// installed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    adopted: bool,
}

impl Step for InstallDeps {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: &["lock"],
            keeps_changes: KeepsChanges::Always,
            sandboxed: true,
            has_fixed_times: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("install-deps", 4)
        }
    }

    /// Checks the parameters, and drops empty ones, so that an empty value has the same cache key as no value.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        static DATE: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"^\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\dZ)?$").expect("a valid pattern"));
        for text in [&mut params.cutoff, &mut params.lock, &mut params.environment, &mut params.service] {
            text.take_if(|text| text.is_empty());
        }
        if let Some(date) = params.cutoff.as_ref().filter(|date| !DATE.is_match(date)) {
            fail!("the cut-off {date:?} is not a date such as 2024-10-25");
        }
        params.pip.retain(|requirement| !requirement.trim().is_empty());
        requirements::reject_options_and_paths(&params.pip)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        requirements::reject_options_and_paths(&params.pip)?;
        // A "tree" is a folder that sandboxes mount. The project's checkout is the tree in which commands start.
        let checkout = context.trees().values().find(|tree| tree.mount.workdir).cloned();
        let checkout_path = checkout.as_ref().map(|tree| tree.mount.path.as_str());
        let mut dependencies = None;
        if !params.adopted {
            dependencies = Some(Dependencies::prepare(&params, checkout.is_some(), context)?);
        }
        let mut installer = match &checkout {
            Some(tree) if params.script.is_some() && !params.adopted => {
                project::start_installer(&params, tree, context)?
            }
            _ => Installer::start(&params, context)?,
        };
        configure(&mut installer, &params)?;

        match dependencies {
            Some(dependencies) => dependencies.install(&mut installer, context)?,
            // To detect an editable install, `installer.finish` reads import hooks, such as `.pth` files. It reads only
            // the hooks that this step modified, so the unpacked hooks get a new modification time.
            None => adopt::mark_import_hooks_as_new(&mut installer.session)?,
        }
        let project = ProjectInstall::prepare(&mut installer, &params)?;
        if !params.adopted
            && let Some(project) = &project
        {
            project.install(&mut installer, checkout_path, context)?;
        }
        // A published release of the project could contain the solution to the task, so none may stay visible.
        let copies_to_mask = other_releases::remove_after_install(&mut installer.session, checkout_path)?;
        let lock = lock::of_venv(&mut installer, checkout_path)?;
        let is_editable = installer.finish(checkout_path, context)?;

        // All tasks share the interpreter's folder, so copies of the project there are hidden rather than deleted.
        other_releases::mask_in_interpreter(copies_to_mask, context);
        // `venv.mount` holds the variables and scripts that apply in every later sandbox that mounts the venv.
        if let Some(venv) = context.trees_mut().get_mut(VENV_TREE) {
            venv.mount.env.extend(params.env.clone());
            if let Some(service) = &params.service {
                venv.mount.add_service(service)?;
            }
            if checkout.is_some()
                && let Some(project) = project
            {
                *venv.mount.after_edit.get_or_insert_default() += &project.reinstall_script(is_editable);
            }
        }
        Ok(Outputs::from_iter([("lock".into(), lock.into())]))
    }

    fn facts(&self, _: &Params, outputs: Option<&Outputs>) -> RowFacts {
        let lock = outputs.and_then(|outputs| outputs.get("lock")?.as_str());
        let mut facts = RowFacts::default();
        facts.packages = lock::versions(lock.unwrap_or_default());
        facts
    }

    /// Returns the parameter changes that carry out `repair`, a suggested fix for a broken environment. A task may have
    /// several `install-deps` steps, and only the first (`is_first`) adds or excludes packages.
    fn repair_overrides(&self, params: &Params, repair: &Repair, is_first: bool) -> Map<String, Value> {
        let mut overrides = Map::new();
        // In an override, a key that ends in `+` appends to the parameter's list.
        for (key, packages) in [("pip+", &repair.packages), ("exclude+", &repair.excluded_packages)] {
            if is_first && !packages.is_empty() {
                overrides.insert(key.into(), json!(packages));
            }
        }
        // `exclude` does not apply to the parameter `pip`. So each package that the repair excludes or adds is first
        // removed from that list.
        let replaced: Vec<_> =
            repair.packages.iter().chain(&repair.excluded_packages).map(|line| package_name(line)).collect();
        let kept: Vec<_> = params.pip.iter().filter(|line| !replaced.contains(&package_name(line))).collect();
        if is_first && kept.len() < params.pip.len() {
            overrides.remove("pip+");
            overrides.insert("pip".into(), kept.into_iter().chain(&repair.packages).cloned().collect());
        }
        if let Some(date) = &repair.cutoff {
            // The exact versions in a lock would overrule the date, so the parameter `lock` is cleared.
            overrides.extend([("cutoff".into(), json!(date)), ("lock".into(), json!(""))]);
        }
        overrides
    }
}

/// Applies the parameters that hold for all commands of the step: `cutoff`, `env` and `tools`.
fn configure(installer: &mut Installer, params: &Params) -> Result<()> {
    if let Some(date) = &params.cutoff {
        installer.set_cutoff(date)?;
    }
    for (name, value) in &params.env {
        installer.session.set_env(name, value);
    }
    require_programs(&mut installer.session, &params.tools)
}

/// Fails as `unsupported` unless the sandbox finds each of `programs` on its `PATH`.
fn require_programs(session: &mut Session, programs: &[String]) -> Result<()> {
    if programs.is_empty() {
        return Ok(());
    }
    let script = r#"for program; do type -P -- "$program" > /dev/null || printf '%s ' "$program"; done"#;
    let output = session.script_without_echo(script, programs)?;
    let missing: Vec<_> = output.text.split_whitespace().map(str::to_owned).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let system = if session.has_root_tree() { "the root file system" } else { "this host" };
    let failure = Failure::unsupported(format!("{system} lacks the programs: {}", missing.join(" ")));
    Err(failure.with_problem(Problem::MissingPrograms(missing)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_packages_with_a_version_in_the_lock_are_facts() {
        let params = serde_json::from_value(json!({})).unwrap();
        let outputs = json!({"lock": "# for Python 3.9\njinja2==3.1.4\ntool @ https://x.test/a.zip?v==1\n"});
        let packages = InstallDeps.facts(&params, outputs.as_object()).packages;
        assert_eq!(json!(packages), json!({"jinja2": "3.1.4"}));
        assert_eq!(InstallDeps.facts(&params, None), RowFacts::default());
    }

    #[test]
    fn a_repair_adds_packages_once_and_sets_the_cutoff_everywhere() {
        let repair = Repair {
            cutoff: Some("2021-01-01".into()),
            packages: vec!["six<2".into()],
            excluded_packages: vec!["nose".into()],
            ..Repair::default()
        };
        let params = serde_json::from_value(json!({})).unwrap();
        let first = json!({"pip+": ["six<2"], "exclude+": ["nose"], "cutoff": "2021-01-01", "lock": ""});
        assert_eq!(json!(InstallDeps.repair_overrides(&params, &repair, true)), first);
        assert_eq!(
            json!(InstallDeps.repair_overrides(&params, &repair, false)),
            json!({"cutoff": "2021-01-01", "lock": ""})
        );
        assert!(InstallDeps.repair_overrides(&params, &Repair::default(), true).is_empty());

        let params = serde_json::from_value(json!({"pip": ["Nose==1", "six>=2", "idna"]})).unwrap();
        let overrides = InstallDeps.repair_overrides(&params, &repair, true);
        assert_eq!(overrides["pip"], json!(["idna", "six<2"]));
    }
}
