//! Export paths. Two different files never share one: rows are told apart by a column, or the plan fails.
//!
//! Rows that are not selected have a say too, so that names do not depend on `--filter`, and so do the
//! rows of earlier runs, whose verdicts rest on the files that are there.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::Key;
use super::expand::Work;
use super::gather::{GatheredRow, Gatherer, Renames};
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::Pipeline;
use crate::store::Ledger;

pub(super) struct Claims<'a> {
    pipeline: &'a Pipeline,
    /// By path: each claiming row, and its work.
    paths: BTreeMap<&'a Path, Vec<(&'a GatheredRow, &'a Work)>>,
    ledger: &'a Ledger,
    selected: HashSet<&'a str>,
}

/// The steps to expand for a row that is not selected.
pub(super) fn claiming_steps(pipeline: &Pipeline) -> Vec<usize> {
    let mut wanted = BTreeSet::new();
    for &at in pipeline.order.iter().rev() {
        if pipeline.steps[at].tell_apart_by.is_some() || wanted.contains(&at) {
            wanted.insert(at);
            wanted.extend(pipeline.steps[at].inputs());
        }
    }
    pipeline.order.iter().copied().filter(|at| wanted.contains(at)).collect()
}

impl<'a> Claims<'a> {
    pub fn new(pipeline: &'a Pipeline, gathered: &'a Gatherer<'_>, ledger: &'a Ledger) -> Self {
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for row in &gathered.rows {
            for work in row
                .works
                .iter()
                .flatten()
                .map(|&(_, at)| &gathered.works[at].work)
                .filter(|work| work.doomed.is_none())
            {
                if let Some(path) = &work.export {
                    paths.entry(path.as_path()).or_default().push((row, work));
                }
            }
        }
        let selected = gathered.rows.iter().filter(|row| row.selected).map(|row| row.id.as_str()).collect();
        Self { pipeline, paths, ledger, selected }
    }

    /// A row outside this run that relies on the file at `path`, and the key that made that file.
    fn outsider(&self, path: &Path) -> Option<(&'a str, Key)> {
        let claim = self.ledger.get(path)?;
        let row = claim.rows.iter().find(|id| !self.selected.contains(id.as_str()))?;
        path.exists().then_some((row, claim.key))
    }

    /// The rows that need a name of their own.
    pub fn renames(&self) -> Renames {
        let mut renames = Renames::new();
        for (path, claims) in &self.paths {
            let outsider = self.outsider(path).map(|(_, key)| key);
            let keys: HashSet<Key> = claims.iter().map(|(_, work)| work.key).chain(outsider).collect();
            let holder = self.ledger.get(*path).map(|claim| claim.key);
            for &(row, work) in claims.iter().filter(|(_, work)| keys.len() > 1 && Some(work.key) != holder) {
                if let Some(column) = self.pipeline.steps[work.step]
                    .tell_apart_by
                    .as_ref()
                    .filter(|_| row.unnamed.contains(&work.step))
                {
                    let digest = Key::of(&json!(work.needs)).to_string();
                    renames
                        .entry(row.id.clone())
                        .or_default()
                        .push((column.clone(), format!("env-{}", &digest[..12])));
                }
            }
        }
        renames
    }

    /// Fails if a selected row's export still collides.
    pub fn check(&self) -> Checked<()> {
        for (path, claims) in &self.paths {
            let Some(&(row, work)) = claims.iter().find(|(row, _)| row.selected) else { continue };
            let step = &self.pipeline.steps[work.step];
            let (message, help) =
                if let Some((other, _)) = claims.iter().find(|(_, other)| other.key != work.key) {
                    let own_value = step
                        .tell_apart_by
                        .as_ref()
                        .map_or("its own path".into(), |column| format!("its own `{column}`"));
                    (
                        format!("row `{}` would write a different file to", other.id),
                        format!("give one of the rows {own_value}"),
                    )
                } else if let Some((other, _)) = self.outsider(path).filter(|(_, key)| *key != work.key) {
                    (
                        format!("row `{other}` of an earlier run relies on a different file at"),
                        "run that row too, or delete the file".into(),
                    )
                } else {
                    continue;
                };
            let span = step.params.export().map_or(&step.span, |param| &param.node.span);
            return Err(row.blame(Diagnostic::at(span, format!("{message} {}", path.display())).help(help)));
        }
        Ok(())
    }

    /// What the selected rows will rely on once the run starts: a path, its key and the rows' ids.
    pub fn entries(&self) -> Vec<(PathBuf, Key, Vec<String>)> {
        let entries = self.paths.iter().filter_map(|(path, claims)| {
            let work = claims
                .first()
                .map(|(_, work)| work)
                .filter(|work| self.pipeline.steps[work.step].tell_apart_by.is_some())?;
            let ids: Vec<_> =
                claims.iter().filter(|(row, _)| row.selected).map(|(row, _)| row.id.clone()).collect();
            (!ids.is_empty()).then(|| (path.to_path_buf(), work.key, ids))
        });
        entries.collect()
    }
}
