//! The pipeline's `environment`.

use prebake_api::Registry;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::diagnostic::{Checked, Diagnostic};
use crate::yaml::Node;

const CLASS: &str = "environment_class";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BackendChoice {
    pub name: String,
    pub options: Map<String, Value>,
}

impl BackendChoice {
    /// Returns warnings too. `flag` outranks the pipeline, and the registry's first backend is the default.
    pub(super) fn read(
        node: Option<&Node>,
        flag: Option<&str>,
        registry: &Registry,
    ) -> Checked<(Self, Vec<String>)> {
        let pairs = node.map_or(Ok(&[][..]), Node::pairs)?;
        let class =
            pairs.iter().find(|pair| pair.key == CLASS).map(|pair| &pair.value).filter(|_| flag.is_none());
        let known: Vec<_> = registry.backends.iter().map(|backend| backend.name()).collect();
        let name = flag.or(class.map(Node::text).transpose()?).or(known.first().copied()).unwrap_or_default();
        let error = |node: Option<&Node>, message: String| {
            node.map_or_else(|| Diagnostic::new(&message), |node| node.error(&message))
        };
        let Some(backend) = registry.backend(name) else {
            return Err(error(class, format!("unknown {CLASS} `{name}`")).choices(name, known));
        };
        let options =
            pairs.iter().filter(|pair| pair.key != CLASS).map(|pair| (pair.key.clone(), pair.value.value()));
        let mut options: Map<String, Value> = options.collect();
        let unused = backend.check_options(&options).map_err(|failure| error(node, failure.message))?;
        options.retain(|key, _| !unused.contains(key));
        let warnings = unused
            .iter()
            .map(|key| format!("the {name} backend has no use for `environment.{key}`"))
            .collect();
        Ok((Self { name: name.to_owned(), options }, warnings))
    }

    /// As it is written in a pipeline.
    pub(crate) fn as_written(&self) -> Map<String, Value> {
        let mut environment = self.options.clone();
        environment.insert(CLASS.into(), self.name.as_str().into());
        environment
    }
}
