//! A row as it was validated: its environment, its backend and its tests. Every command grades through this.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use prebake_api::{Explain, Host, Log, Registry, Result, fail};
use prebake_core::{Engine, Key, Validation, secrets};
use prebake_grading::{
    Diff, Graded, Options, Prediction, Reference, Report, Task, TestSpec, Validated, grade_patch, validate,
};
use serde_json::Value;

use crate::app::live::{BuiltRow, Live, SandboxConfig};

pub struct RowTask<'a> {
    engine: Engine<'a>,
    row: &'a BuiltRow,
    validation: Validation,
    spec: TestSpec,
}

/// What this process has learnt of each row's own fix on each backend, so that a control is run once.
#[derive(Default)]
pub struct References(Mutex<HashMap<(Key, String), Reference>>);

impl References {
    fn lock(&self) -> MutexGuard<'_, HashMap<(Key, String), Reference>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a> RowTask<'a> {
    /// The tests come from the store, where the validating step left them. No dataset is read.
    pub fn load(origin: &'a SandboxConfig, registry: &'a Registry, host: &'a Host) -> Result<Self> {
        let Some(row) = origin.row.as_deref() else { fail!("only a row's sandbox can be graded") };
        let id = &row.file.result.id;
        let validation = row.file.validation(&row.provided, &origin.store);
        let Some(validation) = validation.filter(|it| it.attachment(TestSpec::ATTACHMENT).is_file()) else {
            let cause = &row.file.result.cause;
            let reason = if cause.is_empty() { String::new() } else { format!(" ({cause})") };
            fail!("`{id}` has not been evaluated, so there is nothing to grade it by{reason}")
        };
        let file = validation.attachment(TestSpec::ATTACHMENT);
        let spec = TestSpec::unpacked(&fs_err::read(&file)?).explain(file.display())?;
        let spec = secrets::unmask(spec)?;
        Ok(Self { engine: origin.engine(registry, host), row, validation, spec })
    }

    /// Returns the status that the row's tests give it on this host.
    pub fn validate(&self) -> Result<Validated> {
        self.with_task(&Log::default(), |task| validate(task, &|_| Ok(())))
    }

    /// An error means that our side failed.
    pub fn grade(
        &self,
        prediction: &Prediction,
        options: Options,
        references: &References,
        log: &Log,
    ) -> Result<Graded> {
        let backend = Value::from(self.engine.backend.masked().as_written()).to_string();
        let key = (self.validation.execution(), backend);
        let known = references.lock().get(&key).cloned();
        let mut reference = known.unwrap_or_else(|| self.stored_reference());
        let graded = self.with_task(log, |task| grade_patch(task, &mut reference, prediction, options))?;
        // Other rules may give the row's own fix another result.
        if options.rules.is_none() {
            references.lock().insert(key, reference);
        }
        Ok(graded)
    }

    /// Grades the changes that were made in `live`.
    pub fn grade_changes(
        &self,
        live: &mut Live,
        options: Options,
        references: &References,
    ) -> Result<Graded> {
        let fixed = self.spec.fixed_files();
        let Diff { patch, notes } = match diff(self.engine, live, &fixed) {
            Ok(diff) => diff,
            Err(_) => {
                // An untouched sandbox is the control. If its changes can be read, our side works.
                let mut fresh =
                    Live::open(live.origin.clone(), false, self.engine.registry, self.engine.host)?;
                diff(self.engine, &mut fresh, &fixed)?;
                match diff(self.engine, live, &fixed) {
                    Ok(diff) => diff,
                    Err(failure) => {
                        self.engine.host.cancel.check()?;
                        let cause = format!("the sandbox's changes cannot be read: {}", failure.summary());
                        return Ok(Graded { report: Report::error(&cause), output: String::new() });
                    }
                }
            }
        };
        let mut graded =
            self.grade(&Prediction::Patch(patch.into()), options, references, &Log::default())?;
        graded.report.notes.extend(notes);
        Ok(graded)
    }

    /// The validating step's own status counts. The row's status may be that of any other step.
    fn stored_reference(&self) -> Reference {
        let output = |name: &str| self.validation.outputs()?.get(name)?.as_str();
        let grade = std::fs::read(self.validation.attachment(TestSpec::GRADE_ATTACHMENT)).ok();
        Reference::new(
            output("status").unwrap_or(self.row.file.result.status.as_str()),
            output("cause").unwrap_or(&self.row.file.result.cause),
            grade.and_then(|bytes| serde_json::from_slice(&bytes).ok()),
            self.validation.ran_on(self.engine.backend),
        )
    }

    fn with_task<T>(&self, log: &Log, work: impl FnOnce(&Task<'_>) -> Result<T>) -> Result<T> {
        secrets::hide_in(log);
        let image = &self.row.image;
        let open = || self.engine.open_logged(image, false, log);
        work(&Task {
            spec: &self.spec,
            trees: image.trees(),
            open: &open,
            log,
            cancel: &self.engine.host.cancel,
        })
    }
}

/// Returns the changes to a live sandbox's checkout. Its row need not have been evaluated.
pub fn changes(live: &mut Live, registry: &Registry, host: &Host) -> Result<Diff> {
    let origin = live.origin.clone();
    let fixed = RowTask::load(&origin, registry, host).map(|task| task.spec.fixed_files());
    diff(origin.engine(registry, host), live, &fixed.unwrap_or_default())
}

fn diff(engine: Engine<'_>, live: &mut Live, fixed: &BTreeSet<String>) -> Result<Diff> {
    let Live { session, origin, .. } = live;
    engine.with_scratch(|scratch| {
        prebake_grading::diff(session, origin.image.trees(), fixed, scratch, &engine.host.cancel)
    })
}
