//! Export paths. Two different files never share one: rows are told apart by a column, or the plan fails.
//!
//! Rows that are not selected have a say too, so that names do not depend on `--filter`, and so do the
//! rows of earlier runs, whose verdicts rest on the files that are there.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::Key;
use super::expand::Work;
use crate::dataset::Dataset;
use crate::diagnostic::{Checked, Diagnostic};
use crate::dsl::Pipeline;
use crate::store::Ledger;

pub(super) struct Claims<'a> {
    pipeline: &'a Pipeline,
    dataset: &'a Dataset,
    /// By path: each claiming row's index, and its work.
    paths: BTreeMap<&'a Path, Vec<(usize, &'a Work)>>,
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
    pub fn new(
        pipeline: &'a Pipeline,
        dataset: &'a Dataset,
        works: &'a [Vec<Work>],
        ledger: &'a Ledger,
    ) -> Self {
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for (row, works) in works.iter().enumerate() {
            for work in works.iter().filter(|work| work.doomed.is_none()) {
                if let Some(path) = &work.export {
                    paths.entry(path.as_path()).or_default().push((row, work));
                }
            }
        }
        let selected = dataset.rows.iter().filter(|row| row.selected).map(|row| row.id.as_str()).collect();
        Self { pipeline, dataset, paths, ledger, selected }
    }

    /// A row outside this run that relies on the file at `path`, and the key that made that file.
    fn outsider(&self, path: &Path) -> Option<(&'a str, Key)> {
        let claim = self.ledger.get(path)?;
        let row = claim.rows.iter().find(|id| !self.selected.contains(id.as_str()))?;
        path.exists().then_some((row, claim.key))
    }

    /// The rows that need a name of their own: the row's index, the column and its value.
    pub fn renames(&self) -> Vec<(usize, String, String)> {
        let mut renames = Vec::new();
        for (path, claims) in &self.paths {
            let outsider = self.outsider(path).map(|(_, key)| key);
            let keys: HashSet<Key> = claims.iter().map(|(_, work)| work.recipe.key).chain(outsider).collect();
            let holder = self.ledger.get(*path).map(|claim| claim.key);
            for &(row, work) in
                claims.iter().filter(|(_, work)| keys.len() > 1 && Some(work.recipe.key) != holder)
            {
                let Some(column) = &self.pipeline.steps[work.step].tell_apart_by else { continue };
                if self.dataset.rows[row].columns.get(column).is_none_or(|own| own == "") {
                    let digest = Key::of(&json!(work.needs)).to_string();
                    renames.push((row, column.clone(), format!("env-{}", &digest[..12])));
                }
            }
        }
        renames
    }

    /// Fails if a selected row's export still collides.
    pub fn check(&self) -> Checked<()> {
        let rows = &self.dataset.rows;
        for (path, claims) in &self.paths {
            let Some(&(row, work)) = claims.iter().find(|(row, _)| rows[*row].selected) else { continue };
            let step = &self.pipeline.steps[work.step];
            let own_value =
                step.tell_apart_by.as_ref().map_or("a path".into(), |column| format!("its own `{column}`"));
            let (message, help) = if let Some((other, _)) =
                claims.iter().find(|(_, other)| other.recipe.key != work.recipe.key)
            {
                (
                    format!("row `{}` would write a different file to", rows[*other].id),
                    format!("give one of the rows {own_value}"),
                )
            } else if let Some((other, _)) = self.outsider(path).filter(|(_, key)| *key != work.recipe.key) {
                (
                    format!("row `{other}` of an earlier run relies on a different file at"),
                    "run that row too, or delete the file".into(),
                )
            } else {
                continue;
            };
            let span = step.params.export().map_or(&step.span, |param| &param.span);
            let mistake = Diagnostic::at(span, format!("{message} {}", path.display())).help(help);
            return Err(self.dataset.blame(&rows[row], mistake));
        }
        Ok(())
    }

    /// What the selected rows will rely on once the run starts: a path, its key and the rows' ids.
    pub fn entries(&self) -> Vec<(PathBuf, Key, Vec<String>)> {
        let entries = self.paths.iter().filter_map(|(path, claims)| {
            let rows = claims.iter().map(|(row, _)| &self.dataset.rows[*row]);
            let ids: Vec<_> = rows.filter(|row| row.selected).map(|row| row.id.clone()).collect();
            let work = claims.first()?.1;
            let shared = self.pipeline.steps[work.step].tell_apart_by.is_some();
            (shared && !ids.is_empty()).then(|| (path.to_path_buf(), work.recipe.key, ids))
        });
        entries.collect()
    }
}
