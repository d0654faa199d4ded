//! What the steps `shell` and `executable` share: start a sandbox, run the user's code in it, and read its outputs.

use prebake_api::{
    ANY_OUTPUT, Access, Context, Description, Failure, Host, HostMount, Io, KeepsChanges, Problem,
    ReadDownloadSettingsFn, Result, Session, Tree, fail,
};
use prebake_util::{SYSTEM_PATH, is_secret_name, process};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::additions::Additions;
use crate::is_variable_name;
use crate::other_writes::OtherWrites;

/// The file in the sandbox to which the user's code writes its outputs. The path is quoted for use in a script.
pub(crate) const OUTPUTS_FILE: &str = r#""$TMPDIR/prebake-answer""#;

/// The size limit of a step's outputs. There is a limit because all outputs stay in memory for the whole run.
const MAX_OUTPUTS_BYTES: usize = 8 << 20;

/// The parameters that both kinds of step have.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct CommonParams {
    /// Whether the code may use the host's network. It then also gets your index, proxy and certificate settings.
    #[serde(default)]
    network: bool,
    /// Programs that the host must have. `prebake plan` reports those that are missing.
    #[serde(default)]
    #[schemars(extend("x-unkeyed" = true))]
    tools: Vec<String>,
    /// The names of host environment variables to pass to the code, such as one that holds a token. Their values are
    /// kept out of cache keys and logs.
    #[serde(default)]
    #[schemars(extend("x-script" = true))]
    pass_env: Vec<String>,
    /// The names of folders for downloads, which all steps on this host share. The folder `npm` is at
    /// `$PREBAKE_CACHE_NPM`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-script" = true))]
    caches: Vec<String>,
}

impl CommonParams {
    /// Checks the parameters, and that the host has the `tools`.
    pub fn check(&self, host: &Host) -> Result<()> {
        if let Some(name) = self.caches.iter().find(|name| !is_variable_name(name)) {
            fail!("{name:?} cannot name a cache: a name has only letters, digits and `_`");
        }
        check_tools(&self.tools, host)
    }
}

/// Returns the description of the step `shell` or `executable`. The two descriptions differ only in `name`.
pub(crate) fn description(name: &'static str) -> Description {
    Description {
        outputs: ANY_OUTPUT,
        // The files that the step changes are cached only if another step needs them, or if the step has `keep: true`.
        keeps_changes: KeepsChanges::IfNeeded,
        sandboxed: true,
        ..Description::new(name, 2)
    }
}

/// Fails with [`Problem::MissingPrograms`] if a sandbox would not find all of `tools`. The check is skipped for a step
/// that runs in a container image, because the host cannot see the image's programs.
fn check_tools(tools: &[String], host: &Host) -> Result<()> {
    if host.in_image {
        return Ok(());
    }
    let is_missing = |tool: &&String| process::which_in(tool, SYSTEM_PATH.as_ref()).is_none();
    let missing: Vec<_> = tools.iter().filter(is_missing).cloned().collect();
    let Some(first) = missing.first() else { return Ok(()) };
    Err(Failure::new(format!("this host lacks the tool `{first}`"))
        .with_problem(Problem::MissingPrograms(missing)))
}

/// The sandbox in which the user's code runs.
pub(crate) struct UserSandbox<'a> {
    pub session: Session,
    additions: &'a Additions,
    /// It is `None` if the step's changes are not kept, or if a root file system keeps them all.
    other_writes: Option<OtherWrites>,
    /// The passwords of the user's indexes, which no stored file may hold.
    passwords: Vec<String>,
    /// The values from `pass_env` whose variables are named like secrets.
    tokens: Vec<String>,
}

impl<'a> UserSandbox<'a> {
    pub fn start(
        params: &CommonParams,
        additions: &'a Additions,
        download_settings: ReadDownloadSettingsFn,
        context: &mut dyn Context,
    ) -> Result<Self> {
        if params.network && context.host().offline {
            // Without the network the step might still succeed, and that different result would be cached as the real one.
            fail!("it has `network: true`, and --offline forbids that");
        }
        additions.add_trees(context.trees_mut())?;
        let settings = params.network.then(|| download_settings(context.trees()));
        let mut host_mounts: Vec<_> = settings.iter().flat_map(|settings| settings.host_mounts()).collect();
        let mut caches = Vec::new();
        for name in &params.caches {
            let folder = context.host().downloads.join("caches/steps").join(name);
            fs_err::create_dir_all(&folder)?;
            caches.push(fs_err::canonicalize(folder)?);
        }
        host_mounts.extend(caches.iter().map(|path| HostMount { path: path.clone(), access: Access::Write }));

        let mut session = context.sandbox(params.network, &host_mounts)?;
        session.set_env_verbatim("PREBAKE_CORES", &context.cores().to_string());
        for (name, path) in params.caches.iter().zip(&caches) {
            session
                .set_env_verbatim(&format!("PREBAKE_CACHE_{}", name.to_uppercase()), &path.to_string_lossy());
        }
        let mut passwords = Vec::new();
        if let Some(settings) = settings {
            for secret in settings.secrets() {
                context.log().hide(secret);
            }
            settings.apply(&mut session)?;
            passwords = settings.passwords_to_scan_for();
        }
        let tokens = pass_variables(&params.pass_env, &mut session, context);
        let mut other_writes = None;
        if context.keeps_changes() && !session.has_root_tree() {
            other_writes = Some(OtherWrites::watch(&mut session, context.trees(), &caches)?);
        }
        Ok(Self { session, additions, other_writes, passwords, tokens })
    }

    /// Runs `script`. Error messages refer to the script as `label`.
    ///
    /// Every non-zero exit is reported as a transient failure, because prebake cannot tell whether the user's code
    /// would succeed on another attempt. The user decides with the step's `retry` setting.
    pub fn run(&mut self, label: &str, script: &str, arguments: &[String]) -> Result<()> {
        let output = self.session.script_without_echo(script, arguments)?;
        output.require_success(label).map(drop).map_err(Failure::transient)
    }

    /// Ends the sandbox, and caches the files that it changed if the pipeline needs them. Returns the text of
    /// [`OUTPUTS_FILE`], with secrets masked.
    pub fn finish(self, context: &mut dyn Context) -> Result<String> {
        let Self { mut session, additions, other_writes, passwords, tokens } = self;
        let script = format!("head -c {} {OUTPUTS_FILE} 2> /dev/null", MAX_OUTPUTS_BYTES + 1);
        let mut outputs = Vec::new();
        session.run_attached(
            &["sh", "-c", &script],
            Io::Capture(&mut |bytes| outputs.extend(bytes)),
            None,
        )?;
        if outputs.len() > MAX_OUTPUTS_BYTES {
            fail!("its outputs are over {} MiB", MAX_OUTPUTS_BYTES >> 20);
        }
        if context.keeps_changes() {
            let is_searched = |tree: &&Tree| !tree.mount.is_root() && tree.original_path().is_none();
            for tree in context.trees().values().filter(is_searched) {
                if let Some(file) = find_secret(&mut session, &passwords, &tree.mount.path)? {
                    fail!("it left the password of one of your indexes in {file}");
                }
            }
        }
        let secrets = [passwords, tokens].concat();
        let holds_secret =
            |session: &mut Session, path: &str| Ok(find_secret(session, &secrets, path)?.is_some());
        let new_trees =
            other_writes.map(|writes| writes.keep(&mut session, holds_secret, context)).transpose()?;
        context.store_changes(session)?;
        context.trees_mut().extend(new_trees.unwrap_or_default());
        additions.finish(context.trees_mut())?;
        Ok(context.log().redact(&String::from_utf8_lossy(&outputs)))
    }
}

/// Copies the host's variables `names` into the sandbox. Returns the values of those that are named like secrets.
fn pass_variables(names: &[String], session: &mut Session, context: &dyn Context) -> Vec<String> {
    let mut tokens = Vec::new();
    for name in names {
        let Ok(value) = std::env::var(name) else { continue };
        session.set_env(name, &value);
        if may_be_secret(name, &value) {
            context.log().hide(&value);
            tokens.extend(is_secret_name(name).then_some(value));
        }
    }
    tokens
}

/// Returns the path of a file below the sandbox's `folder` that holds one of `secrets`.
fn find_secret(session: &mut Session, secrets: &[String], folder: &str) -> Result<Option<String>> {
    if secrets.is_empty() {
        return Ok(None);
    }
    let lines: Vec<_> =
        secrets.iter().flat_map(|secret| secret.lines()).filter(|line| !line.is_empty()).collect();
    let list = session.write_temp_file("secrets", lines.join("\n"))?;
    let argv = ["grep", "-rlsF", "-f", &list, "--", &session.resolve_mount_paths(folder)];
    let mut paths = Vec::new();
    session.run_attached(&argv, Io::Capture(&mut |bytes| paths.extend(bytes)), None)?;
    Ok(String::from_utf8_lossy(&paths).lines().next().map(str::to_owned))
}

/// Returns whether a variable's value should be masked in logs and outputs. Short values, such as `1` or `false`, are
/// not masked: they also occur in unrelated text, which masking would corrupt.
fn may_be_secret(name: &str, value: &str) -> bool {
    let min_length = if is_secret_name(name) { 4 } else { 6 };
    value.len() >= min_length && !["true", "false"].contains(&value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_missing_tool_is_named_unless_the_step_runs_in_an_image() {
        let tools = ["no-such-tool", "sh", "nor-this-one"].map(String::from);
        let mut host = Host {
            downloads: Default::default(),
            offline: true,
            in_image: false,
            pins: Default::default(),
            cancel: Default::default(),
        };
        let missing = vec!["no-such-tool".into(), "nor-this-one".into()];
        assert_eq!(check_tools(&tools, &host).unwrap_err().problem, Some(Problem::MissingPrograms(missing)));
        host.in_image = true;
        assert_eq!(check_tools(&tools, &host), Ok(()));
    }
}
