//! The step `install-system`: installs packages into the root file system with apt.

use std::sync::LazyLock;

use prebake_api::{
    Context, Description, DownloadSettings, Failure, Host, KeepsChanges, Outputs, Problem, Result, Retry,
    Step, fail, root_tree,
};
use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::index_settings::IndexSettings;

/// `install_system.sh` exits with this code if something is missing and the root file system has no apt.
const NO_APT_EXIT_CODE: i32 = 69;

/// Apt prints one of these when the network failed, so that a retry may help.
const NETWORK_ERRORS: [&str; 5] = [
    "Temporary failure resolving",
    "Could not connect",
    "Connection failed",
    "Connection timed out",
    "Hash Sum mismatch",
];

pub(crate) struct InstallSystem;

/// Installs system packages into the root file system. If nothing is missing, it needs neither apt nor the network.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// Debian packages, such as `redis-server` or `libpq-dev=15.8-0`. The packages that they recommend are left out.
    #[serde(default)]
    packages: Vec<String>,
    /// Programs that the root file system must have, such as `gcc`. For a missing one, its package is installed.
    #[serde(default)]
    programs: Vec<String>,
    /// Locales to generate, such as `en_US.UTF-8`. They are left out if the root file system has no apt.
    #[serde(default)]
    locales: Vec<String>,
}

impl Step for InstallSystem {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            keeps_changes: KeepsChanges::Always,
            sandboxed: true,
            retry: Retry::FOR_DOWNLOADS,
            ..Description::new("install-system", 1)
        }
    }

    /// Checks the names, and sorts them, so that the same names in another order share a cache key.
    fn pin(&self, params: &mut Params, _: &Host) -> Result<()> {
        // Apt would read a final `-` as a request to remove the package.
        static NAME: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"^[A-Za-z0-9]([\w.+:=~@-]*[\w+])?$").expect("a valid pattern"));
        for names in [&mut params.packages, &mut params.programs, &mut params.locales] {
            names.retain(|name| !name.is_empty());
            names.sort();
            names.dedup();
            if let Some(name) = names.iter().find(|name| !NAME.is_match(name)) {
                fail!("{name:?} is not the name of a package, a program or a locale");
            }
        }
        Ok(())
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        self.pin(&mut params, context.host())?;
        if root_tree(context.trees()).is_none() {
            fail!("it has no root file system: `fetch-image` must be among what it needs");
        }
        let settings = IndexSettings::of_user().for_trees(context.trees());
        for secret in settings.secrets() {
            context.log().hide(secret);
        }
        let has_network = !context.host().offline;
        let mut session = context.sandbox(has_network, &settings.host_mounts())?;
        settings.apply(&mut session)?;
        let arguments = [params.packages, params.programs, params.locales].map(|names| names.join(" "));
        let output = session.script_without_echo(include_str!("scripts/install_system.sh"), &arguments)?;
        if output.code == NO_APT_EXIT_CODE {
            let missing = output.text.lines().last().unwrap_or_default();
            let failure =
                Failure::unsupported(format!("the root file system has no apt-get, and lacks: {missing}"));
            return Err(failure
                .with_problem(Problem::MissingPrograms(missing.split(' ').map(str::to_owned).collect())));
        }
        let network_failed = NETWORK_ERRORS.iter().any(|error| output.text.contains(error));
        match output.require_success("installing system packages") {
            Err(failure) if !has_network => {
                fail!("{failure}\nApt could download nothing, because of --offline.")
            }
            Err(failure) if network_failed => return Err(failure.transient()),
            result => result?,
        };
        context.store_changes(session)?;
        Ok(Outputs::new())
    }
}
