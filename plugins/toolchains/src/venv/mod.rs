//! The step `create-venv`, which makes a new venv, or "adopts" a venv that another tool built and packed in an archive.
//! This folder also has the code that moves a venv to another path.

mod adopt;
mod relocate;
pub(crate) mod restore;

use prebake_api::{
    Content, Context, Description, Host, KeepsChanges, Mount, Outputs, Result, Retry, Step, StoredFile, Tree,
};
use prebake_util::ImportedArchive;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::installer::Installer;
use crate::{PYTHON_PATH, VENV_PATH, VENV_TREE, requirements};

pub(crate) struct CreateVenv;

/// Makes a venv with the Python interpreter that the step `select-conda` provides.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The packages that the venv starts with. The default is pinned releases of pip, setuptools and wheel.
    seed: Option<Vec<String>>,
    /// The path of a folder that is laid out like a venv. If the folder exists, it is searched before the venv for
    /// packages and programs. If the folder is inside the checkout, tasks can share one archive of the venv, and each
    /// task can keep its own packages in this folder.
    overlay: Option<String>,
    /// Where to look for a `tar.gz` of an existing venv, to use instead of a new venv. The first path that exists is
    /// used. In a path, `**` matches nested folders.
    adopt: Option<ImportedArchive>,
}

impl Step for CreateVenv {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            keeps_changes: KeepsChanges::Always,
            sandboxed: true,
            has_fixed_times: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("create-venv", 1)
        }
    }

    /// Finds the archive to adopt, if any, so that its size and modification time become part of the cache key.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        params.adopt.as_mut().map_or(Ok(()), |archive| archive.resolve_path().map(drop))
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mount = Mount {
            path: VENV_PATH.into(),
            bin: Some(format!("{VENV_PATH}/bin")),
            env: [("VIRTUAL_ENV".into(), VENV_PATH.into())].into(),
            relocate: true,
            ..Mount::default()
        };
        let content = match &mut params.adopt {
            Some(archive) => adopt::unpack_and_store(archive, context)?,
            None => Content::default(),
        };
        context.trees_mut().insert(VENV_TREE.into(), Tree { mount, content });

        let mut installer = Installer::start(&params, context)?;
        match params.adopt {
            // `installer.finish` skips files with an old modification time, so the adopted files must look new.
            Some(_) => adopt::touch_installed_files(&mut installer.session)?,
            None => create(&mut installer, params, context)?,
        }
        installer.finish(None, context)?;
        Ok(Outputs::new())
    }

    /// Returns the heading under which `prebake cache du` counts a file of the venv.
    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        if file.tree != VENV_TREE {
            return None;
        }
        Some(if file.path.iter().any(|part| part == "__pycache__") { "bytecode" } else { "packages" })
    }
}

/// Creates the venv in the installer's sandbox, and installs the seed packages.
fn create(installer: &mut Installer, params: Params, context: &mut dyn Context) -> Result<()> {
    let minor_version = installer.interpreter.minor_version;
    let session = &mut installer.session;
    let arguments = [
        session.resolve_mount_paths(PYTHON_PATH),
        session.resolve_mount_paths(VENV_PATH),
        format!("python3.{minor_version}"),
        session.write_temp_file("activate", session.resolve_mount_paths(&activate_script()))?,
        params.overlay.unwrap_or_default(),
    ];
    session
        .script_without_echo(include_str!("../scripts/create_venv.sh"), &arguments)?
        .require_success("creating the venv")?;

    let seed = params.seed.unwrap_or_else(|| default_seed(minor_version).map(String::from).into());
    requirements::reject_options_and_paths(&seed)?;
    installer.install_list("the seed packages", &seed, context)
}

/// Returns the packages that a new venv starts with by default. Python 3.5 to 3.7 get the last releases that support
/// them. Newer Pythons get a setuptools that still has `pkg_resources`, which old projects need.
fn default_seed(minor_version: u32) -> [&'static str; 3] {
    match minor_version {
        5 => ["pip==20.3.4", "setuptools==50.3.2", "wheel==0.37.1"],
        6 => ["pip==21.3.1", "setuptools==59.6.0", "wheel==0.37.1"],
        7 => ["pip==24.0", "setuptools==68.0.0", "wheel==0.42.0"],
        8..=13 => ["pip==24.2", "setuptools==75.1.0", "wheel==0.44.0"],
        _ => ["pip==25.2", "setuptools==80.9.0", "wheel==0.45.1"],
    }
}

/// Returns the text of `bin/activate`. The comments for maintainers are dropped, so that editing them does not change
/// the bytes of a venv.
fn activate_script() -> String {
    let lines = include_str!("../scripts/activate.sh").split_inclusive('\n');
    lines.filter(|line| !line.starts_with("##") && !line.contains("# shellcheck")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_of_the_venv_get_a_category() {
        let category = |tree, path: &str| {
            CreateVenv.file_category(&StoredFile { tree, layer: None, path: path.as_ref() })
        };
        assert_eq!(category("venv", "lib/six.py"), Some("packages"));
        assert_eq!(category("venv", "lib/__pycache__/six.pyc"), Some("bytecode"));
        assert_eq!(category("repo", "__pycache__/a.pyc"), None);
    }

    #[test]
    fn the_activate_script_keeps_only_the_comment_for_users() {
        let script = activate_script();
        let comments: Vec<_> = script.lines().filter(|line| line.trim_start().starts_with('#')).collect();
        assert_eq!(comments, ["# Use with `. bin/activate`."]);
    }
}
