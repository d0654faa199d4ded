//! Ends each row once all of its nodes have, and keeps the files that cover all rows fresh.

use std::time::{Duration, Instant};

use prebake_api::{Result, RowResult, Status};
use serde_json::Value;

use super::Outcome;
use super::job::Shared;
use crate::output::{FORMAT, Invocation, RowFile, summarize};
use crate::plan::State;
use crate::provided::Provided;
use crate::store::Sharing;

const SUMMARY_INTERVAL: Duration = Duration::from_secs(5);

/// A cause may quote a line of a command's output, and reports hold the causes of all rows in memory.
const MAX_CAUSE_BYTES: usize = 4096;

pub(super) struct Rows<'a> {
    shared: &'a Shared<'a>,
    /// For each row, how many of its nodes have not ended.
    open: Vec<usize>,
    results: Vec<Option<RowResult>>,
    next_summary: Instant,
}

impl<'a> Rows<'a> {
    pub fn new(shared: &'a Shared<'a>) -> Self {
        let mut open = vec![0; shared.plan.rows.len()];
        shared.plan.nodes().flat_map(|node| &node.rows).for_each(|&row| open[row] += 1);
        Self {
            shared,
            results: vec![None; open.len()],
            open,
            next_summary: Instant::now() + SUMMARY_INTERVAL,
        }
    }

    pub fn node_ended(&mut self, node: usize, report: &mut dyn FnMut(&RowResult)) -> Result<()> {
        for &row in &self.shared.plan.node(node).rows {
            self.open[row] -= 1;
            if self.open[row] == 0 {
                report(self.end(row)?);
                if Instant::now() >= self.next_summary {
                    self.summarize(false)?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self, warn: &mut dyn FnMut(&str)) -> Result<Vec<RowResult>> {
        for row in 0..self.results.len() {
            // Such a row has every step turned off.
            if self.results[row].is_none() {
                self.end(row)?;
            }
        }
        for warning in self.summarize(true)? {
            warn(&warning);
        }
        Ok(self.results.into_iter().flatten().collect())
    }

    fn end(&mut self, row: usize) -> Result<&RowResult> {
        let Shared { engine, plan, how, .. } = self.shared;
        let (planned, pipeline) = (&plan.rows[row], plan.pipeline);
        let nodes =
            || planned.nodes.iter().map(|&(step, at)| (&pipeline.steps[step].name, at, plan.node(at)));
        let stored = || {
            nodes().filter(|(_, at, node)| node.state != State::Always && self.shared.receipt(*at).is_some())
        };
        let file = RowFile {
            format: FORMAT,
            result: self.result(row),
            store: engine.store.path().to_owned(),
            backend: engine.backend.masked(),
            environment: None,
            provided: Some(self.provided(row)),
            nodes: nodes().map(|(name, _, node)| (name.clone(), node.key())).collect(),
            dataset: plan.dataset.clone(),
            id_column: pipeline.dataset.own_name(&pipeline.dataset.id).to_owned(),
            changes: planned.changes.clone(),
            row_digest: Some(planned.digest),
            output_dir: how.output_dir.to_owned(),
            group: planned.group.clone(),
            invocation: Some(Invocation::of(pipeline)?),
            spans: nodes().filter_map(|(name, at, _)| Some((name.clone(), self.shared.span(at)?))).collect(),
            is_complete: nodes().all(|(_, at, _)| self.shared.receipt(at).is_some()),
            exporting: nodes()
                .filter(|(.., node)| node.work.export.is_some())
                .map(|(name, ..)| name.clone())
                .collect(),
            sharing: how.cache.map(|cache| Sharing {
                location: cache.location().into(),
                addresses: stored().map(|(.., node)| (node.key(), self.shared.address(node))).collect(),
            }),
        };
        file.write(how.output_dir)?;
        Ok(self.results[row].insert(file.result))
    }

    fn provided(&self, row: usize) -> Provided {
        let plan = self.shared.plan;
        let built = plan.environment_of(row).into_iter().map(|node| Some(self.shared.receipt(node)?.key));
        let nodes = built.collect::<Option<_>>().unwrap_or_default();
        match plan.deciding_step(row) {
            Some((step, Some(_))) if plan.pipeline.steps[step].description.validates => Provided {
                nodes,
                validated_by: Some(plan.pipeline.steps[step].name.clone()),
                backend: plan.pipeline.backend_at(step).masked(),
            },
            _ => Provided { nodes, validated_by: None, backend: plan.pipeline.backend.masked() },
        }
    }

    /// The last step that always runs and outputs a `status` decides. Without one, a row is `built` or `setup_error`.
    fn result(&self, row: usize) -> RowResult {
        let Shared { engine, plan, outcomes, .. } = self.shared;
        let row = &plan.rows[row];
        let mut result = RowResult::new(&row.id, Status::Built, "");
        for &(step, node) in &row.nodes {
            let step = &plan.pipeline.steps[step];
            match outcomes[node].get() {
                Some(Outcome::Failed(failure)) if result.ok || step.always => {
                    result.status = Status::SetupError;
                    result.problem = failure.problem.clone();
                    result.ok = false;
                    result.cause = format!("{}: {}", step.name, failure.summary());
                    result.log = (!step.always).then(|| engine.store.log(plan.node(node).key()));
                }
                Some(Outcome::Done(record)) if step.always => {
                    let text = |name| record.outputs.get(name).and_then(Value::as_str);
                    let Some(status) = text("status") else { continue };
                    result.status = status.into();
                    result.ok = record.outputs.get("ok") == Some(&Value::Bool(true));
                    result.cause = text("cause").unwrap_or_default().into();
                    result.log = text("log").map(Into::into);
                }
                _ => {}
            }
        }
        result.cause.truncate(result.cause.floor_char_boundary(MAX_CAUSE_BYTES));
        result
    }

    fn summarize(&mut self, wait: bool) -> Result<Vec<String>> {
        let Shared { engine, plan, how, .. } = self.shared;
        let began = Instant::now();
        if !how.summarizes {
            return Ok(Vec::new());
        }
        let warnings = summarize(how.output_dir, &plan.kinds(engine.registry), wait)?;
        // However many rows there are, summaries take a small share of the run.
        self.next_summary = Instant::now() + SUMMARY_INTERVAL.max(began.elapsed() * 50);
        Ok(warnings)
    }
}
