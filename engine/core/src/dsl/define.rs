//! Kinds of step that a pipeline defines: another kind, with parameters of their own in front of its `with`.

use super::keys;
use super::params::{check_names, reference, whole_expression};
use crate::diagnostic::Mistakes;
use crate::yaml::{self, Fields, Node, Pair};

pub struct Definition {
    pub name: String,
    pub about: String,
    pub uses: String,
    pub(super) uses_node: Node,
    params: Vec<Pair>,
    /// The keys of a step.
    body: Node,
}

/// A step as if it had been written out, and the values that its expressions read as `params`.
pub(super) struct Expanded {
    pub node: Node,
    pub arguments: Vec<Pair>,
}

impl Definition {
    pub(super) fn read(pair: &Pair, mistakes: &Mistakes) -> Option<Self> {
        let fields = Fields::new(&pair.value, &[keys::DEFINITION, keys::STEP].concat(), mistakes);
        let body = pair
            .value
            .pairs()
            .ok()?
            .iter()
            .filter(|pair| keys::STEP.iter().any(|(key, ..)| *key == pair.key));
        Some(Self {
            name: pair.key.clone(),
            about: fields.text("about").unwrap_or_default(),
            uses_node: fields.require("uses")?.clone(),
            uses: fields.text("uses")?,
            params: fields.pairs("params").to_vec(),
            body: Node::map(body.cloned().collect(), &pair.value.span),
        })
    }

    /// Each parameter with its default, which is null if it is required.
    pub fn params(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.params.iter().map(|pair| (pair.key.as_str(), pair.value.value()))
    }

    pub(super) fn expand(&self, step: &Pair, mistakes: &Mistakes) -> Expanded {
        let given = Fields::new(&step.value, keys::STEP, mistakes).pairs("with");
        let known: Vec<_> = self.params.iter().map(|pair| pair.key.clone()).collect();
        let required: Vec<_> =
            self.params.iter().filter(|pair| pair.value.is_null()).map(|pair| pair.key.as_str()).collect();
        check_names(step, given, &known, &required, mistakes);
        let arguments = self
            .params
            .iter()
            .map(|default| given.iter().find(|pair| pair.key == default.key).unwrap_or(default));
        let mut arguments: Vec<Pair> = arguments.cloned().collect();

        let mut node = self.body.clone();
        substitute(&mut node, &arguments);
        let own = step.value.pairs().unwrap_or_default().iter().filter(|pair| pair.key != "with");
        mistakes.ok(yaml::merge(&mut node, &Node::map(own.cloned().collect(), &step.value.span)));
        arguments.retain(|pair| reference(&pair.value).is_none());
        Expanded { node, arguments }
    }
}

/// An argument that is passed on whole keeps its place in the file, and may be a step's output.
fn substitute(node: &mut Node, arguments: &[Pair]) {
    let name = whole_expression(node).and_then(|source| source.strip_prefix("params."));
    match arguments.iter().find(|pair| Some(pair.key.as_str()) == name) {
        Some(argument) => *node = argument.value.clone(),
        None => node.children_mut().into_iter().for_each(|(_, child)| substitute(child, arguments)),
    }
}
