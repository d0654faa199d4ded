//! An `environment`: a backend, its own options, and the keys that all backends have in common.

use std::collections::BTreeMap;

use prebake_api::LimitSettings;
use prebake_api::{Failure, Registry};
use prebake_util::options::{self, Seconds, Text, Unused};
use prebake_util::{MASK, without_secrets};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::files::FileChain;
use crate::diagnostic::{Checked, Diagnostic};
use crate::source_file::{ShippedFiles, SourceFile};
use crate::yaml::{self, Node};

const CLASS: &str = "environment_class";

/// An `environment` as it is written, or changes to one.
pub type BackendOptions = Map<String, Value>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BackendChoice {
    pub name: String,
    pub options: Map<String, Value>,
}

/// Steps set their own variables, folders and deadlines, so only `limits` bears on them.
#[derive(Deserialize)]
pub struct CommonOptions {
    pub cwd: Option<Text>,
    #[serde(default)]
    pub env: BTreeMap<String, Text>,
    #[serde(default)]
    pub forward_env: Vec<Text>,
    pub timeout: Option<Seconds>,
    pub interpreter: Option<Vec<Text>>,
    #[serde(default)]
    pub limits: LimitSettings,
    /// Those of the backend itself.
    #[serde(flatten)]
    pub(crate) own: Unused,
}

impl BackendChoice {
    /// Lays `changes` over `block`, and returns warnings too. The registry's first backend is the default.
    pub fn new(
        block: BackendOptions,
        changes: &BackendOptions,
        registry: &Registry,
    ) -> Result<(Self, Vec<String>), Diagnostic> {
        Self::checked(merged(block, changes), None, registry)
    }

    /// The pipeline's own.
    pub(super) fn read(
        node: Option<&Node>,
        changes: &BackendOptions,
        registry: &Registry,
    ) -> Checked<(Self, Vec<String>)> {
        let block = merged(node.map(block_of).transpose()?.unwrap_or_default(), changes);
        Self::checked(block, node.filter(|_| changes.is_empty()), registry)
    }

    /// A step's own. It adds to the pipeline's, unless it names another backend.
    pub(super) fn for_step(&self, node: &Node, registry: &Registry) -> Checked<(Self, Vec<String>)> {
        let own = block_of(node)?;
        let is_other = own.get(CLASS).is_some_and(|class| *class != *self.name);
        Self::checked(if is_other { own } else { merged(self.as_written(), &own) }, Some(node), registry)
    }

    fn checked(
        mut options: BackendOptions,
        node: Option<&Node>,
        registry: &Registry,
    ) -> Checked<(Self, Vec<String>)> {
        let error = |key: &str, message: String| {
            let pair = node.and_then(|node| node.pairs().ok()?.iter().find(|pair| pair.key == key));
            let node = pair.map(|pair| &pair.value).or(node);
            node.map_or_else(|| Diagnostic::new(&message), |node| node.error(&message))
        };
        let known: Vec<_> = registry.backends.iter().map(|backend| backend.name()).collect();
        let name = match options.remove(CLASS).filter(|class| !class.is_null()) {
            Some(Value::String(name)) => name,
            Some(other) => other.to_string(),
            None => known.first().copied().unwrap_or_default().into(),
        };
        let Some(backend) = registry.backend(&name) else {
            return Err(error(CLASS, format!("unknown {CLASS} `{name}`")).choices(&name, known));
        };
        let mut choice = Self { name, options };
        let unused = choice.common().and_then(|common| backend.check_options(&common.own));
        let unused = unused.map_err(|Failure { message, .. }| {
            let key =
                message.strip_prefix("`environment.").and_then(|rest| rest.split(['`', '.', '[']).next());
            error(key.unwrap_or_default(), format!("{message}, for the {} backend", choice.name))
        })?;
        choice.options.retain(|key, _| !unused.contains(key));
        let warn = |key| format!("the {} backend has no use for `environment.{key}`", choice.name);
        let warnings = unused.iter().map(warn).collect();
        Ok((choice, warnings))
    }

    pub fn common(&self) -> prebake_api::Result<CommonOptions> {
        let common: CommonOptions = options::read(&self.options)?;
        let mut names = common.env.keys().chain(common.forward_env.iter().map(|name| &name.0));
        if let Some(name) = names.find(|name| name.is_empty() || name.contains(['=', '\0'])) {
            let name = name.split('=').next().unwrap_or_default();
            return Err(Failure::new(format!("`environment`: the variable `{name}` has no plain name")));
        } else if common.interpreter.as_ref().is_some_and(Vec::is_empty) {
            return Err(Failure::new("`environment.interpreter`: it needs a program"));
        }
        Ok(common)
    }

    /// The image whose programs its sandboxes run, unless they run the host's.
    pub fn image(&self) -> Option<&str> {
        self.options.get("image")?.as_str()
    }

    /// What can change a verdict besides [`Self::identity`]: the limits, the backend's own keys and the host's system.
    pub(crate) fn conditions(&self) -> Value {
        let mut options = self.masked().options;
        // Steps set these for themselves, and the image is part of the identity.
        for key in ["cwd", "env", "forward_env", "timeout", "interpreter", "image"] {
            options.remove(key);
        }
        let system = self.image().is_none().then(crate::system::fingerprint);
        serde_json::json!({"options": options, "system": system})
    }

    /// The backend's name and its image. These are part of the key of every step that starts a sandbox.
    pub fn identity(&self) -> String {
        let image = self.image().map(|image| format!(" {}", prebake_util::redact_urls(image)));
        self.name.clone() + &image.unwrap_or_default()
    }

    pub fn as_written(&self) -> BackendOptions {
        let mut environment = self.options.clone();
        environment.insert(CLASS.into(), self.name.as_str().into());
        environment
    }

    /// As it may be saved.
    pub fn masked(&self) -> Self {
        let options = without_secrets(self.options.clone().into()).as_object().cloned().unwrap_or_default();
        Self { name: self.name.clone(), options }
    }

    /// The keys that lost a secret when it was saved.
    pub fn masked_keys(&self) -> impl Iterator<Item = &String> {
        self.options.iter().filter(|(_, value)| value.to_string().contains(MASK)).map(|(key, _)| key)
    }
}

fn block_of(node: &Node) -> Checked<BackendOptions> {
    Ok(node.pairs()?.iter().map(|pair| (pair.key.clone(), pair.value.value())).collect())
}

/// Maps merge, and anything else replaces.
pub fn merged(mut block: BackendOptions, changes: &BackendOptions) -> BackendOptions {
    for (key, change) in changes {
        let value = match (block.remove(key), change) {
            (Some(Value::Object(old)), Value::Object(change)) => merged(old, change).into(),
            _ => change.clone(),
        };
        block.insert(key.clone(), value);
    }
    block
}

/// What `--environment` takes: a YAML file that has an `environment`, or `KEY=VALUE` with dots in `KEY` for depth.
pub fn read_block(text: &str, shipped: &ShippedFiles) -> Result<BackendOptions, Diagnostic> {
    let file = SourceFile::file(text);
    let Some((key, value)) = text.split_once('=').filter(|_| !file.is_file()) else {
        let root = FileChain::load(file, shipped)?.merge_without_includes()?;
        let found = root.pairs()?.iter().find(|pair| pair.key == "environment");
        return block_of(
            &found.ok_or_else(|| Diagnostic::new(format!("{text} has no `environment`")))?.value,
        );
    };
    let value = match value {
        _ if value.starts_with(['[', '{', '"']) || ["true", "false", "null"].contains(&value) => {
            yaml::parse(SourceFile::file("--environment"), value.into())?.value()
        }
        _ => value
            .parse::<u64>()
            .ok()
            .filter(|number| number.to_string() == value)
            .map_or(value.into(), Into::into),
    };
    let nested =
        key.rsplit('.').fold(value, |value, key| BackendOptions::from_iter([(key.into(), value)]).into());
    Ok(nested.as_object().cloned().unwrap_or_default())
}
