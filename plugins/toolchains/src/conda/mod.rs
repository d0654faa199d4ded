//! Creates conda prefixes (conda's word for environments) from conda-forge. Each prefix is made once, in prebake's
//! downloads folder on the host.

pub(crate) mod program;
pub(crate) mod search;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use prebake_api::{Context, Explain, Failure, Host, Result, fail};
use prebake_util::{files, process};

/// The file that is written last, to mark a prefix as complete. A prefix cannot be built in a temporary folder and then
/// renamed, because its files contain its absolute path.
const COMPLETE_MARKER: &str = ".prebake-complete";

/// Conda and mamba print one of these when no set of packages fits the request. A retry would fail in the same way.
const SOLVER_ERRORS: [&str; 4] = ["Could not solve", "nothing provides", "PackagesNotFound", "Unsatisfiable"];

/// The variables that may name the user's certificate file. The first that is set wins.
const CERTIFICATE_VARIABLES: [&str; 4] =
    ["CONDA_SSL_VERIFY", "MAMBA_SSL_VERIFY", "REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"];

/// Returns the path of the prefix `name`, if that prefix is complete.
pub(crate) fn find_prefix(name: &str, host: &Host) -> Option<PathBuf> {
    Some(host.downloads.join("conda").join(name)).filter(|prefix| prefix.join(COMPLETE_MARKER).exists())
}

/// Returns the path of the prefix `name`. If the prefix does not exist, this creates it with `packages` and calls
/// `after_create` on it.
pub(crate) fn ensure_prefix(
    name: &str,
    packages: &[String],
    context: &dyn Context,
    after_create: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    if let Some(prefix) = find_prefix(name, context.host()) {
        return Ok(prefix);
    }
    let _lock = lock(context)?;
    if let Some(prefix) = find_prefix(name, context.host()) {
        return Ok(prefix);
    }
    if let Some(option) = packages.iter().find(|package| package.starts_with('-')) {
        fail!("{option:?} is not a conda package");
    }
    let prefix = context.host().downloads.join("conda").join(name);
    files::remove_all(&prefix)?;
    let mut command = command("create", context)?;
    command.args(["--yes", "--prefix"]).arg(&prefix).args(packages);
    run(&mut command, context).explain(format_args!("cannot get {} from conda-forge", packages.join(" ")))?;
    after_create(&prefix)?;
    files::sync_file_system_of(&prefix)?;
    files::write(&prefix.join(COMPLETE_MARKER), packages.join("\n"))?;
    Ok(prefix)
}

/// Returns the packages that `prefix` was created with, or `None` if prebake did not create it.
pub(crate) fn requested_packages(prefix: &Path) -> Option<Vec<String>> {
    Some(std::fs::read_to_string(prefix.join(COMPLETE_MARKER)).ok()?.lines().map(str::to_owned).collect())
}

/// Waits until no other conda command runs. They run one at a time, because they share a package cache.
fn lock(context: &dyn Context) -> Result<files::Lock> {
    files::lock(&context.host().downloads.join("conda/lock"), context.cancel())
}

/// Returns a conda command that uses only conda-forge, and keeps its files in prebake's downloads folder.
fn command(subcommand: &str, context: &dyn Context) -> Result<Command> {
    let conda_dir = context.host().downloads.join("conda");
    let mut command = Command::new(program::find_or_download(context)?);
    command.args([subcommand, "--override-channels", "--channel", "conda-forge"]);
    command.args(context.host().offline.then_some("--offline"));
    command.env("MAMBA_ROOT_PREFIX", conda_dir.join("root"));
    command.env("CONDA_PKGS_DIRS", conda_dir.join("packages"));
    command.env("CONDA_REGISTER_ENVS", "false").env("MAMBA_REGISTER_ENVS", "false");
    // Micromamba reads none of the usual variables for certificates, such as `SSL_CERT_FILE`.
    if let Some(file) = CERTIFICATE_VARIABLES.into_iter().find_map(std::env::var_os) {
        command.env("CONDA_SSL_VERIFY", &file).env("MAMBA_SSL_VERIFY", &file);
    }
    Ok(command)
}

/// Runs a conda command, and returns its standard output. A failure is transient, and so is retried, unless the run is
/// offline or the solver gave up.
fn run(command: &mut Command, context: &dyn Context) -> Result<Vec<u8>> {
    let program = PathBuf::from(command.get_program());
    let words = [program.as_os_str()].into_iter().chain(command.get_args());
    context.log().command(words.filter_map(|word| word.to_str()));
    let stdout_path = context.scratch_dir()?.join("stdout");
    command.stdin(Stdio::null()).stdout(fs_err::File::create(&stdout_path)?.into_file());
    let output = process::run_to_end(command, context.log(), context.cancel()).map_err(Failure::transient)?;
    let is_permanent =
        context.host().offline || SOLVER_ERRORS.iter().any(|error| output.text.contains(error));
    let result = output.require_success(&program.file_name().unwrap_or_default().to_string_lossy());
    result.map_err(|failure| if is_permanent { failure } else { failure.transient() })?;
    Ok(fs_err::read(stdout_path)?)
}
