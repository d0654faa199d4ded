//! Reads an `environment` block, which chooses the backend that runs sandboxes and holds that backend's options. The
//! block has the same form as in a config file of the coding agent mini-swe-agent, so that users can paste the block
//! from such a file.

use std::collections::{BTreeMap, BTreeSet};

use prebake_api::{Failure, LimitSettings, Problem, Registry};
use prebake_util::options::{self, Seconds, Text, UnknownKeys};
use prebake_util::{MASK, without_secrets};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::file_chain::FileChain;
use crate::diagnostic::{CheckResult, Diagnostic};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{self, YamlNode, find_pair};

/// The key that holds the backend's name.
const BACKEND_KEY: &str = "environment_class";

/// The keys that every backend takes, which are [`BACKEND_KEY`] and the fields of [`CommonOptions`].
const COMMON_KEYS: [&str; 7] = [BACKEND_KEY, "cwd", "env", "forward_env", "timeout", "interpreter", "limits"];

/// An `environment` block as JSON, or changes to merge over one.
pub type BackendOptions = Map<String, Value>;

/// A backend's name, with options that the backend has checked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BackendChoice {
    pub name: String,
    pub options: Map<String, Value>,
}

/// The options that every backend takes. Only `limits` applies to pipeline steps, because a step sets its own
/// variables, working directory and timeout. The other options apply to the sandboxes that users open, as with
/// `prebake shell`.
#[derive(Deserialize)]
pub struct CommonOptions {
    pub cwd: Option<Text>,
    #[serde(default)]
    pub env: BTreeMap<String, Text>,
    /// The names of the host's environment variables that are passed to commands.
    #[serde(default)]
    pub forward_env: Vec<Text>,
    pub timeout: Option<Seconds>,
    /// The program and arguments that run a command, such as `[bash, -lc]`.
    pub interpreter: Option<Vec<Text>>,
    #[serde(default)]
    pub limits: LimitSettings,
    /// The remaining options, which only some backends take.
    #[serde(flatten)]
    pub(crate) backend_specific: UnknownKeys,
}

impl BackendChoice {
    /// Merges `changes` over `block` and checks the result. Also returns a warning for each option that the
    /// backend ignores. The registry's first backend is the default.
    pub fn new(
        block: BackendOptions,
        changes: &BackendOptions,
        registry: &Registry,
    ) -> Result<(Self, Vec<String>), Diagnostic> {
        Self::from_options(merge_options(block, changes), None, registry)
    }

    /// Like [`Self::new`], for the `environment` of a pipeline.
    pub(super) fn for_pipeline(
        block: Option<&YamlNode>,
        changes: &BackendOptions,
        registry: &Registry,
    ) -> CheckResult<(Self, Vec<String>)> {
        let options = block.map(to_options).transpose()?.unwrap_or_default();
        if changes.is_empty() {
            return Self::from_options(options, block, registry);
        }
        // A mistake may be in the changes, so the error must not point at a line of the pipeline's file.
        Self::new(options, changes, registry)
    }

    /// Like [`Self::new`], for the `environment` of a step. The step's `block` is merged over the options of `self`,
    /// which is the pipeline's backend. If `block` names another backend, it is used alone.
    pub(super) fn for_step(&self, block: &YamlNode, registry: &Registry) -> CheckResult<(Self, Vec<String>)> {
        let mut options = to_options(block)?;
        if options.get(BACKEND_KEY).is_none_or(|name| *name == *self.name) {
            options = merge_options(self.to_options_with_name(), &options);
        }
        Self::from_options(options, Some(block), registry)
    }

    /// Finds the backend that `options` names, and has it check the options. `block` is the YAML that the options were
    /// read from, if any, and is used to show where a mistake is.
    fn from_options(
        mut options: BackendOptions,
        block: Option<&YamlNode>,
        registry: &Registry,
    ) -> CheckResult<(Self, Vec<String>)> {
        let backend_names: Vec<_> = registry.backends.iter().map(|backend| backend.name()).collect();
        let name = match options.remove(BACKEND_KEY) {
            Some(Value::Null) | None => backend_names.first().copied().unwrap_or_default().into(),
            Some(Value::String(name)) => name,
            Some(other) => other.to_string(),
        };
        let Some(backend) = registry.backend(&name) else {
            let mistake = error_at_key(block, BACKEND_KEY, format!("unknown {BACKEND_KEY} `{name}`"));
            return Err(mistake.suggest_from(&name, backend_names));
        };
        let mut choice = Self { name, options };
        let unused_keys = choice
            .common_options()
            .and_then(|common| backend.check_options(&common.backend_specific))
            .map_err(|failure| {
                let key =
                    if let Some(Problem::BadOption(key)) = &failure.problem { key.as_str() } else { "" };
                error_at_key(block, key, format!("{failure}, for the {} backend", choice.name))
            })?;
        refuse_unknown_keys(&unused_keys, block, registry)?;
        let warnings = choice.drop_unused_options(&unused_keys);
        Ok((choice, warnings))
    }

    /// Removes the options that the backend does not read, and returns a warning for each.
    fn drop_unused_options(&mut self, unused_keys: &[String]) -> Vec<String> {
        self.options.retain(|key, _| !unused_keys.contains(key));
        unused_keys
            .iter()
            .map(|key| format!("the {} backend has no use for `environment.{key}`", self.name))
            .collect()
    }

    /// Reads and checks the options that every backend takes.
    pub fn common_options(&self) -> prebake_api::Result<CommonOptions> {
        let common: CommonOptions = options::read(&self.options)?;
        let mut variables = common.env.keys().chain(common.forward_env.iter().map(|name| &name.0));
        if let Some(name) = variables.find(|name| name.is_empty() || name.contains(['=', '\0'])) {
            // The message leaves out the text after `=`, which may be a secret.
            let name = name.split('=').next().unwrap_or_default();
            return Err(Failure::new(format!("`environment`: the variable `{name}` has no plain name")));
        }
        if common.interpreter.as_ref().is_some_and(Vec::is_empty) {
            let failure = Failure::new("`environment.interpreter`: it needs a program");
            return Err(failure.with_problem(Problem::BadOption("interpreter".into())));
        }
        Ok(common)
    }

    /// Returns the container image that the sandboxes run, or `None` if they run the host's programs.
    pub fn image(&self) -> Option<&str> {
        self.options.get("image")?.as_str()
    }

    /// Returns the host's operating system, if sandboxes run its programs. They do unless the backend has an image, or
    /// the sandbox has a root file system of its own (`has_root`).
    pub(crate) fn host_system(&self, has_root: bool) -> Option<&'static str> {
        if has_root || self.image().is_some() { None } else { Some(crate::system::fingerprint()) }
    }

    /// Returns the limits, the backend's own options and [`Self::host_system`]. These can change a test's result, so a
    /// step that runs a task's tests has them in its cache key, with [`Self::identity`].
    pub(crate) fn test_conditions(&self, has_root: bool) -> Value {
        let mut options = self.with_secrets_masked().options;
        // `image` is already part of `Self::identity`. The other keys do not apply to steps.
        for key in ["cwd", "env", "forward_env", "timeout", "interpreter", "image"] {
            options.remove(key);
        }
        serde_json::json!({"options": options, "system": self.host_system(has_root)})
    }

    /// Returns the backend's name and its image. These are part of the cache key of every step that starts a
    /// sandbox.
    pub fn identity(&self) -> String {
        match self.image() {
            Some(image) => format!("{} {}", self.name, prebake_util::redact_urls(image)),
            None => self.name.clone(),
        }
    }

    /// Converts the backend's name and options back into an `environment` block.
    pub fn to_options_with_name(&self) -> BackendOptions {
        let mut block = self.options.clone();
        block.insert(BACKEND_KEY.into(), self.name.as_str().into());
        block
    }

    /// Returns a copy that may be saved, with the placeholder [`MASK`] in place of each secret.
    pub fn with_secrets_masked(&self) -> Self {
        let options = without_secrets(self.options.clone().into()).as_object().cloned().unwrap_or_default();
        Self { name: self.name.clone(), options }
    }

    /// Returns the keys of the options in which [`Self::with_secrets_masked`] replaced a secret.
    pub fn masked_keys(&self) -> impl Iterator<Item = &String> {
        self.options.iter().filter(|(_, value)| value.to_string().contains(MASK)).map(|(key, _)| key)
    }
}

/// Fails if `unused_keys`, which the chosen backend does not use, include a key that no backend knows. Such a key
/// is most likely misspelt. Keys with a dot are not checked. They are nested settings of another tool, and prebake
/// does not know which of those are valid.
fn refuse_unknown_keys(
    unused_keys: &[String],
    block: Option<&YamlNode>,
    registry: &Registry,
) -> CheckResult<()> {
    let backend_keys = registry.backends.iter().flat_map(|backend| backend.option_keys());
    let valid_keys: BTreeSet<&str> = backend_keys.copied().chain(COMMON_KEYS).collect();
    let Some(key) = unused_keys.iter().find(|key| !key.contains('.') && !valid_keys.contains(key.as_str()))
    else {
        return Ok(());
    };
    let message = format!("no backend has the key `environment.{key}`");
    let yaml_pair = block.and_then(|block| find_pair(block.pairs().ok()?, key));
    let mistake = yaml_pair.map_or_else(|| Diagnostic::new(&message), |pair| pair.key_error(&message));
    Err(mistake.suggest_from(key, valid_keys))
}

/// Returns an error that points at the value of `key` in `block`, or else at the whole block. For a nested key, such as
/// `limits.memory`, it points at the whole value of `limits`.
fn error_at_key(block: Option<&YamlNode>, key: &str, message: String) -> Diagnostic {
    let Some(block) = block else { return Diagnostic::new(message) };
    let outermost_key = key.split(['.', '[']).next().unwrap_or_default();
    block.get(outermost_key).unwrap_or(block).error(message)
}

fn to_options(block: &YamlNode) -> CheckResult<BackendOptions> {
    Ok(block.pairs()?.iter().map(|pair| (pair.key.clone(), pair.value.to_json())).collect())
}

/// Merges `changes` over `block`. Maps merge, and any other value replaces the old one.
///
/// This differs in two ways from [`yaml::merge`], which merges pipeline files. First, a null stays in the result, so
/// that it can still unset an option when the result is later merged over the pipeline's block. Second, a key that ends
/// in `+` does not append to a list. Changes may arrive as JSON in mini-swe-agent's format, which has no such syntax.
pub fn merge_options(mut block: BackendOptions, changes: &BackendOptions) -> BackendOptions {
    for (key, change) in changes {
        let value = match (block.remove(key), change) {
            (Some(Value::Object(old)), Value::Object(change)) => merge_options(old, change).into(),
            _ => change.clone(),
        };
        block.insert(key.clone(), value);
    }
    block
}

/// Reads an argument of `--environment`. The argument is the path of a YAML file that has an `environment` block, or
/// `KEY=VALUE`. Dots in `KEY` lead into nested maps, as in `limits.memory=4G`.
/// `shipped` holds the files built into the binary, which the YAML file may extend.
pub fn parse_environment_argument(
    argument: &str,
    shipped: &ShippedFiles,
) -> Result<BackendOptions, Diagnostic> {
    let file = SourceFile::on_disk(argument);
    if let Some((dotted_key, text)) = argument.split_once('=')
        && !file.is_file()
    {
        let mut value = parse_option_value(text)?;
        for key in dotted_key.rsplit('.') {
            value = serde_json::json!({key: value});
        }
        return Ok(value.as_object().cloned().unwrap_or_default());
    }
    let root = FileChain::load(file, shipped)?.merge_without_includes()?;
    match find_pair(root.pairs()?, "environment") {
        Some(block) => to_options(&block.value),
        None => Err(Diagnostic::new(format!("{argument} has no `environment`"))),
    }
}

/// Parses the `VALUE` of `KEY=VALUE`. A list, a map, a quoted string, a boolean or `null` is parsed as YAML, and plain
/// digits become a number. Any other text, such as an image's name, stays text.
fn parse_option_value(text: &str) -> CheckResult<Value> {
    if text.starts_with(['[', '{', '"']) || ["true", "false", "null"].contains(&text) {
        return Ok(yaml::parse(SourceFile::on_disk("--environment"), text.into())?.to_json());
    }
    match text.parse::<u64>() {
        Ok(number) if number.to_string() == text => Ok(number.into()),
        _ => Ok(text.into()),
    }
}
