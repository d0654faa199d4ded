//! Lets a project be installed again in a sandbox that has no network.
//!
//! Pip and uv build a project in a temporary environment, into which they download its build tools. So after the first
//! install, the tools that the venv lacks are saved in a folder that only builds see. `offline_build.py` makes pip use
//! that folder.

use std::collections::BTreeMap;

use prebake_api::{Context, FailureKind, Result};
use serde_json::json;

use super::build_system::BuildSystem;
use crate::installer::Installer;

/// The package in `site-packages` that holds `offline_build.py`, its settings and the tools.
const PACKAGE: &str = "_prebake_build";

/// Python runs this line at each start. The condition is cheap, and is false unless packages are being installed.
const PTH_LINE: &str = "import os, sys; ('PREBAKE_AGAIN' in os.environ or 'install' in getattr(sys, 'argv', ())) \
    and __import__('_prebake_build')\n";

/// Saves the build tools of each project that `script` installed from the folder `checkout`. `env` holds the variables
/// that a build needs.
pub(super) fn save(
    installer: &mut Installer,
    checkout: &str,
    script: &str,
    env: &BTreeMap<&str, String>,
    context: &dyn Context,
) -> Result<()> {
    let checkout = installer.session.resolve_mount_paths(checkout);
    let site_packages = installer.site_packages();
    let package_dir = format!("{site_packages}/{PACKAGE}");
    let session = &mut installer.session;
    let arguments = [
        site_packages,
        checkout.clone(),
        session.write_temp_file("offline_build.py", include_str!("../scripts/offline_build.py"))?,
        session
            .write_temp_file("offline_build.json", json!({"checkout": checkout, "env": env}).to_string())?,
        PTH_LINE.to_owned(),
    ];
    let output =
        session.script_without_echo(include_str!("../scripts/enable_offline_build.sh"), &arguments)?;
    let output = output.require_success("preparing offline installs")?.text;
    // A script that turns build isolation off has built the project with the venv's own tools.
    if script.contains("--no-build-isolation") {
        return Ok(());
    }
    let projects: Vec<_> =
        output.lines().filter_map(|line| line.strip_prefix("installed ")?.split_once(" from ")).collect();
    // A build tool may depend on the project itself. A release of the project would hold the fix, so none is saved.
    let project_names: Vec<_> = projects.iter().map(|(name, _)| *name).collect();
    for (_, folder) in &projects {
        let build_system = BuildSystem::read(&mut installer.session, folder)?.unwrap_or_default();
        let session = &mut installer.session;
        let arguments = [
            format!("{package_dir}/tools"),
            (*folder).to_owned(),
            session.write_temp_file("tool-requirements.txt", build_system.requires.join("\n"))?,
            session.write_temp_file("project-names.txt", project_names.join("\n"))?,
            session.write_temp_file(
                "backend_requirements.py",
                include_str!("../scripts/backend_requirements.py"),
            )?,
            build_system.build_backend,
            build_system.backend_path.join(":"),
        ];
        let script = include_str!("../scripts/save_build_tools.sh");
        match installer.run_with_pip("saving the project's build tools", script, &arguments) {
            Err(failure) if failure.kind == FailureKind::Error => context.log().note(format_args!(
                "the project may not install again without a network: {}",
                failure.summary()
            )),
            saved => drop(saved?),
        }
    }
    Ok(())
}
