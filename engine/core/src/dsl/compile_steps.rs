//! Compiles the entries of a pipeline's `steps`: checks each step's keys and parameters, and resolves the
//! names by which steps refer to each other.

use prebake_api::{ANY_OUTPUT, AnyStep, KeepsChanges, Registry, Retry};

use super::definition::Definition;
use super::expr::Expr;
use super::locks::add_lock_param;
use super::names::{Binding, NamesInScope};
use super::params::{OutputReference, ParamTemplates};
use super::step::{DurationTemplate, PipelineStep, Steps, parse_duration, step_kind};
use super::template::{NamedTemplate, Template};
use super::{fields, step_graph};
use crate::diagnostic::{CheckResult, Diagnostic, Mistakes};
use crate::ids::StepId;
use crate::yaml::{Fields, Pair, YamlNode};

const MAX_STEPS: usize = 200;

/// The parts of a pipeline that compiling its steps depends on.
pub(super) struct StepCompiler<'a> {
    pub registry: &'a Registry,
    /// The kinds of step that the pipeline adds under `define`.
    pub definitions: &'a [Definition],
    /// The YAML of the pipeline's lookup table `lock`, which holds the exact package versions for steps to install.
    pub package_locks_table: Option<&'a YamlNode>,
    /// The entries of the pipeline's `pools`. A pool limits how many of its steps run at once.
    pub pools: &'a [Pair],
    /// The items of the pipeline's `provides`, which names the steps whose files form a task's finished environment.
    pub provides: &'a [YamlNode],
    /// The names that the steps' `${{ }}` expressions may read.
    pub names: &'a NamesInScope,
    /// The entries of the pipeline's `steps`, as uncompiled YAML.
    pub steps_yaml: &'a [Pair],
    pub mistakes: &'a Mistakes,
}

impl StepCompiler<'_> {
    /// Returns the steps in the order in which they are written, and their ids in running order.
    pub fn compile(&self) -> Option<(Steps, Vec<StepId>)> {
        if let Some(excess) = self.steps_yaml.get(MAX_STEPS) {
            self.mistakes.add(excess.key_error(format!("a pipeline may have at most {MAX_STEPS} steps")));
            return None;
        }
        self.check_definitions();
        // Every step is compiled before giving up, so that the mistakes in all of them are reported.
        let steps: Vec<_> = self.steps_yaml.iter().map(|step| self.compile_step(step)).collect();
        let mut steps: Steps = steps.into_iter().collect::<Option<_>>()?;
        let run_order = step_graph::link_and_sort(&mut steps, self.provides, self.mistakes)?;
        Some((steps, run_order))
    }

    /// Returns the kinds of step that the plugins offer.
    fn plugin_kinds(&self) -> impl Iterator<Item = &str> {
        self.registry.steps.iter().map(|step| step.describe().name)
    }

    fn check_definitions(&self) {
        for Definition { name, uses, uses_span, .. } in self.definitions {
            if self.registry.step(uses).is_none() {
                let mistake = Diagnostic::at(uses_span, format!("unknown step `{uses}`"));
                self.mistakes.add(mistake.suggest_from(uses, self.plugin_kinds()));
            } else if self.registry.step(name).is_some() || name.contains('/') {
                let message = format!("`{name}` cannot name a new kind of step: it is taken, or has a `/`");
                self.mistakes.add(Diagnostic::at(uses_span, message));
            }
        }
    }

    /// Returns the entry of `define` for `kind`. Returns `None` if a plugin offers `kind`, because a pipeline cannot
    /// redefine a plugin's step.
    fn definition(&self, kind: &str) -> Option<&Definition> {
        self.definitions
            .iter()
            .find(|definition| definition.name == kind && self.registry.step(kind).is_none())
    }

    /// Returns the plugin that does the work for `kind`.
    fn plugin(&self, kind: &str) -> Option<&dyn AnyStep> {
        self.registry.step(self.definition(kind).map_or(kind, |definition| &definition.uses))
    }

    /// Compiles one entry of `steps`. Returns `None` if the step's kind is unknown.
    fn compile_step(&self, entry: &Pair) -> Option<PipelineStep> {
        let mistakes = self.mistakes;
        let kind = step_kind(&entry.key);
        let definition = self.definition(kind);
        let Some(plugin) = self.plugin(kind) else {
            // A definition that uses an unknown kind has been reported already.
            if definition.is_none() {
                let kinds = self
                    .plugin_kinds()
                    .chain(self.definitions.iter().map(|definition| definition.name.as_str()));
                mistakes.add(entry.key_error(format!("unknown step `{kind}`")).suggest_from(kind, kinds));
            }
            return None;
        };
        let (mut body, arguments) = match definition {
            Some(definition) => definition.instantiate(entry, mistakes),
            None => (entry.value.clone(), Vec::new()),
        };
        if let Some(table) = self.package_locks_table {
            mistakes.ok_or_add(add_lock_param(&mut body, &entry.key, plugin, &table.span));
        }
        let arguments: Vec<_> =
            arguments.iter().map(|pair| NamedTemplate::compile(pair, self.names, mistakes)).collect();
        let mut names = self.names.clone();
        if definition.is_some() {
            names.params = Some(arguments.iter().map(argument_binding).collect());
        }

        let description = plugin.describe();
        let keys = Fields::new(&body, fields::STEP, mistakes);
        let always = keys.read("always", |node| match node.boolean()? {
            false if description.reads_row_report => {
                Err(node.error(format!("`{kind}` reports on a whole row, so it must always run")))
            }
            always => Ok(always),
        });
        let read_custom_step_key = |key: &str| {
            keys.read(key, |node| match description.keeps_changes {
                KeepsChanges::IfNeeded => node.boolean(),
                _ => Err(node.error(format!("`{key}` is for custom steps, and `{kind}` is none"))),
            })
        };
        let keep = read_custom_step_key("keep");
        let is_shared_by_content = read_custom_step_key("share").unwrap_or(false);
        let environment_block = keys.read("environment", |node| {
            if !description.sandboxed {
                return Err(node.error(format!("`{kind}` starts no sandbox, so it takes no `environment`")));
            }
            Ok(node.clone())
        });
        let params = ParamTemplates::compile(entry, keys.pairs("with"), &plugin.schema(), &names, mistakes);
        let references = params.output_references.iter();
        let find_step =
            |node| position_of_name(node, self.steps_yaml, "the pipeline has no step").map(StepId::from);
        Some(PipelineStep {
            name: entry.key.clone(),
            span: entry.key_span.clone(),
            needs: keys
                .items("needs")
                .iter()
                .filter_map(|need| mistakes.ok_or_add(find_step(need)))
                .collect(),
            insert_after: keys.read("insert_after", find_step),
            declares_needs: keys.get("needs").or(keys.get("insert_after")).is_some(),
            arguments,
            referenced_steps: references
                .filter_map(|reference| mistakes.ok_or_add(self.referenced_step(reference)))
                .collect(),
            params,
            condition: keys.read("if", |node| Expr::compile_condition(node, &names)),
            defer: keys.read("defer", |node| Expr::compile_condition(node, &names)),
            always: always.unwrap_or(description.reads_row_report),
            keep,
            is_shared_by_content,
            keeps_changes: false,
            timeout: keys.get("timeout").map(|node| compile_duration(node, &names, mistakes)),
            expected_duration: keys.get("cost").map(|node| compile_duration(node, &names, mistakes)),
            retry: keys
                .get("retry")
                .map_or(description.retry, |node| read_retry(node, description.retry, mistakes)),
            pool: keys.read("pool", |node| position_of_name(node, self.pools, "`pools` has no")),
            // Names the column that prebake changes if two rows would write different files to the same path.
            tell_apart_by: keys.text("tell_apart_by"),
            environment_block,
            backend: None,
            description,
        })
    }

    /// Finds the step that `${{ steps.STEP.OUTPUT }}` names, and checks that the step has that output.
    fn referenced_step(&self, reference: &OutputReference) -> CheckResult<StepId> {
        let OutputReference { step: identifier, output, span, .. } = reference;
        let identifiers: Vec<_> =
            self.steps_yaml.iter().map(|step| step.key.replace(['-', '/'], "_")).collect();
        let Some(step) = identifiers.iter().position(|other| other == identifier) else {
            let mistake = Diagnostic::at(&span.narrow(identifier), format!("no step `{identifier}`"));
            return Err(mistake.suggest_from(identifier, identifiers));
        };
        let name = &self.steps_yaml[step].key;
        match self.plugin(step_kind(name)).map(|plugin| plugin.describe().outputs) {
            Some(outputs) if outputs != ANY_OUTPUT && !outputs.contains(&output.as_str()) => {
                Err(Diagnostic::at(span, format!("`{name}` has no output `{output}`"))
                    .suggest_from(output, outputs))
            }
            _ => Ok(step.into()),
        }
    }
}

/// Returns the variable `params.NAME`, by which expressions read an argument of a step. `reads_row` is set if the
/// argument may hold untrusted text from a dataset row. An expression that ends in `| trusted` does not set it.
fn argument_binding(argument: &NamedTemplate) -> Binding {
    Binding { name: argument.name.clone(), reads_row: argument.template.first_untrusted().is_some() }
}

/// Returns the index of the entry whose key is the text of `node`. If there is none, the error message is
/// `error_prefix` followed by that text.
fn position_of_name(node: &YamlNode, entries: &[Pair], error_prefix: &str) -> CheckResult<usize> {
    let name = node.text()?;
    let keys = || entries.iter().map(|entry| &entry.key);
    keys()
        .position(|key| key == name)
        .ok_or_else(|| node.error(format!("{error_prefix} `{name}`")).suggest_from(name, keys()))
}

/// Compiles a step's `timeout` or `cost`. A constant duration is checked here. One with `${{ }}` expressions is checked
/// later, when it is evaluated for a row of the dataset.
fn compile_duration(node: &YamlNode, names: &NamesInScope, mistakes: &Mistakes) -> DurationTemplate {
    let template = Template::compile(node, names, mistakes);
    if let Template::Literal(value) = &template {
        mistakes.ok_or_add(parse_duration(value, &node.span));
    }
    DurationTemplate { template, span: node.span.clone() }
}

fn read_retry(node: &YamlNode, default: Retry, mistakes: &Mistakes) -> Retry {
    let retry = Fields::new(node, fields::RETRY, mistakes);
    Retry {
        attempts: retry.read("attempts", YamlNode::positive_integer).unwrap_or(default.attempts),
        backoff: retry
            .read("backoff", |node| parse_duration(&node.to_json(), &node.span))
            .unwrap_or(default.backoff),
    }
}
