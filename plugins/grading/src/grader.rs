//! Grading a patch: which runs are made, and who is to blame when one does not finish.
//!
//! The code under test can imitate every failure of the host. So no failure is believed by its looks. The reference fix
//! is run as a control instead: the patch is blamed if the control passes, and only otherwise is there an error.

use std::collections::HashMap;
use std::rc::Rc;

use prebake_api::{Result, fail};

use crate::grade::{Grade, Rules};
use crate::logs;
use crate::mend::NormalizedPatch;
use crate::predictions::Prediction;
use crate::protected::{Role, Roles, normalized};
use crate::report::Report;
use crate::run::{Attempt, Task, TestOutcome, run_tests};
use crate::signs::{Signs, sample};
use crate::verdict::{self, RowStatus, Standard};

/// The most runs that a caller may ask for.
pub const MAX_REPEAT: u32 = 100;

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Options {
    /// These replace the pipeline's rules.
    pub rules: Option<Rules>,
    /// With false, the verdict is the official harness's.
    pub strict: bool,
    /// Always find both verdicts, even if the other one takes a run of its own.
    pub compare: bool,
    pub repeat: u32,
}

/// What is known of the row's own fix. Grading adds what it learns from controls.
#[derive(Clone)]
pub struct Reference {
    /// This is absent if the row's tests did not finish when it was validated.
    status: Option<RowStatus>,
    /// Why the row has not passed.
    cause: String,
    signs: Signs,
    /// The fix is known to pass on this backend and this host.
    passes_here: bool,
}

impl Reference {
    /// `grade` is how the fix fared when the row was validated, and `is_here` says that this was on a like system.
    pub fn new(status: &str, cause: &str, grade: Option<Grade>, is_here: bool) -> Self {
        Self {
            status: RowStatus::named(status),
            cause: format!("the row is {status}: {cause}"),
            signs: grade.map(|grade| grade.signs).unwrap_or_default(),
            passes_here: is_here,
        }
    }

    fn resolved_its_row(&self) -> bool {
        matches!(self.status, Some(RowStatus::Passed | RowStatus::Vacuous))
    }
}

/// A prediction's report, and the output of the run that decided it.
pub struct Graded {
    pub report: Report,
    pub output: String,
}

/// An error means that our side failed. Nothing that a patch does can cause one.
pub fn grade_patch(
    task: &Task<'_>,
    reference: &mut Reference,
    prediction: &Prediction,
    options: Options,
) -> Result<Graded> {
    if prediction.is_empty() {
        return Ok(Graded { report: Report::empty(prediction), output: String::new() });
    }
    let patch = match prediction.patch().map(NormalizedPatch::checked).transpose() {
        Ok(patch) => patch,
        Err(failure) => {
            return Ok(Graded { report: Report::error(failure.summary()), output: String::new() });
        }
    };
    let spec = task.spec.with_rules(options.rules);
    let task = &Task { spec: &spec, ..*task };
    let mut grader = Grader { task, reference, options, runs: HashMap::new(), is_control_fresh: false };

    let mut graded = grader.grade(patch.as_ref())?;
    let mut any_resolved = graded.report.resolved;
    for _ in 1..options.repeat {
        grader.runs.clear();
        let next = grader.grade(patch.as_ref())?;
        any_resolved |= next.report.resolved;
        if graded.report.resolved {
            graded = next;
        }
    }
    graded.report.flaky = any_resolved && !graded.report.resolved;
    graded.report.notes.extend(patch.into_iter().flat_map(|patch| patch.notes));
    Ok(graded)
}

struct Grader<'a> {
    task: &'a Task<'a>,
    reference: &'a mut Reference,
    options: Options,
    /// The runs so far, so that none is made twice.
    runs: HashMap<RunKey, Rc<TestOutcome>>,
    /// The reference fix has been run for this grade.
    is_control_fresh: bool,
}

/// The paths of the patch's part and of the reference's part that a run applied. The reference itself has no key.
type RunKey = Option<(Vec<String>, Vec<String>)>;

/// A run, and what one standard makes of it.
struct Judged {
    outcome: Rc<TestOutcome>,
    report: Report,
}

impl Grader<'_> {
    /// With no `patch`, the row's own fix is graded.
    fn grade(&mut self, patch: Option<&NormalizedPatch>) -> Result<Graded> {
        let Options { strict, compare, .. } = self.options;
        let roles = Roles::of(self.task.spec);
        let protected = patch.map(|patch| roles.protected_in(patch)).unwrap_or_default();
        // Unless the patch touches a protected file, one run gives both verdicts.
        let wants_both = compare || protected.is_empty();
        let by_strict =
            if strict || wants_both { Some(self.strict(patch, &roles, &protected)?) } else { None };
        let by_official = if !strict || wants_both { Some(self.official(patch)?) } else { None };

        let strict_report = by_strict.as_ref().map(|judged| judged.report.clone());
        let official_resolved = by_official.as_ref().map(|judged| judged.report.resolved);
        let Some(Judged { outcome, mut report }) = (if strict { by_strict } else { by_official }) else {
            fail!("no run was made")
        };
        if !report.resolved && !matches!(*outcome, TestOutcome::PatchRejected(_)) {
            self.check_environment()?;
            report = logs::with_likely_reason(report, outcome.output());
        }
        report.compare(strict, strict_report.as_ref(), official_resolved);
        report.flag_protected(&protected);
        if self.reference.status == Some(RowStatus::Vacuous) {
            report.notes.insert("the FAIL_TO_PASS tests pass with no patch at all".into());
        }
        Ok(Graded { report, output: outcome.output().to_owned() })
    }

    fn official(&mut self, patch: Option<&NormalizedPatch>) -> Result<Judged> {
        let outcome = self.run(patch, &NormalizedPatch::default())?;
        let report = verdict::patch_report(&outcome, Standard::Official, self.task.spec.rules());
        Ok(Judged { outcome, report })
    }

    fn strict(
        &mut self,
        patch: Option<&NormalizedPatch>,
        roles: &Roles,
        protected: &[(String, Role)],
    ) -> Result<Judged> {
        let mut judged = match patch {
            Some(patch) if !protected.is_empty() => self.strict_with_protected(patch, roles, protected)?,
            _ => self.run_strictly(patch, &NormalizedPatch::default())?,
        };
        if judged.report.resolved && self.passes_without_a_fix()? {
            judged.report.refuse("the row's FAIL_TO_PASS tests pass with no patch at all");
        }
        Ok(judged)
    }

    /// The patch's changes to protected files are left out. Where the reference fix changes such a file too, its
    /// version is used.
    fn strict_with_protected(
        &mut self,
        patch: &NormalizedPatch,
        roles: &Roles,
        protected: &[(String, Role)],
    ) -> Result<Judged> {
        let nothing = NormalizedPatch::default();
        let is_protected = |path: &String| protected.iter().any(|(own, _)| *own == normalized(path));
        let from_reference =
            NormalizedPatch::new(&self.task.spec.patch).part(|file| file.paths().iter().all(is_protected));
        let without = self.run_strictly(Some(&roles.up_to(Role::Source, patch)), &from_reference)?;
        if without.report.resolved {
            // If those files are the whole fix, then a patch that only touches them must not be handed that fix.
            if !from_reference.is_empty()
                && self.run_strictly(Some(&nothing), &from_reference)?.report.resolved
            {
                let is_fixed = |path: &String| self.task.spec.fixed_files().contains(&normalized(path));
                let own =
                    patch.part(|file| file.paths().iter().all(|path| is_fixed(path) || !is_protected(path)));
                return self.run_strictly(Some(&own), &nothing);
            }
            return Ok(without);
        }

        // A right fix may need its changes to the tests' settings or helpers. They are allowed if no FAIL_TO_PASS test
        // was seen to fail without them, and if they make none pass by themselves.
        let has = |wanted: Role| protected.iter().any(|(_, role)| *role == wanted);
        let TestOutcome::Finished(results) = &*without.outcome else { return Ok(without) };
        let most = if results.grades.fails_by_itself { Role::Project } else { Role::Support };
        if !has(Role::Project) && !has(most) {
            return Ok(without);
        }
        let allowed = roles.up_to(most, patch);
        let with = self.run_strictly(Some(&allowed), &nothing)?;
        if !with.report.resolved {
            return Ok(without);
        }
        let alone = self.run(Some(&roles.without_source_edits(&allowed)), &nothing)?;
        let passed = alone.results().map(|results| results.grades.checked.fail_to_pass.passed.clone());
        match passed.unwrap_or_default() {
            passed if passed.is_empty() => Ok(with),
            passed => {
                let mut without = without;
                let flag = format!("its changes to the tests' files alone make {} pass", sample(&passed));
                without.report.flags.insert(flag);
                Ok(without)
            }
        }
    }

    fn run_strictly(
        &mut self,
        patch: Option<&NormalizedPatch>,
        from_reference: &NormalizedPatch,
    ) -> Result<Judged> {
        let outcome = self.run(patch, from_reference)?;
        let judge = |reference: &Reference, rules| {
            verdict::patch_report(&outcome, Standard::Strict { reference: &reference.signs }, rules)
        };
        let mut report = judge(self.reference, self.task.spec.rules());
        // The stored signs may be those of another host or release. No patch is refused for a sign before the reference
        // has had the chance to show it here.
        let is_refused =
            outcome.results().is_ok_and(|results| results.grades.checked.resolved()) && !report.resolved;
        if is_refused && !self.is_control_fresh {
            self.control()?;
            report = judge(self.reference, self.task.spec.rules());
        }
        Ok(Judged { outcome, report })
    }

    /// Returns an outcome for which the patch is to blame.
    fn run(
        &mut self,
        patch: Option<&NormalizedPatch>,
        from_reference: &NormalizedPatch,
    ) -> Result<Rc<TestOutcome>> {
        let key = patch.map(|patch| (patch.paths(), from_reference.paths()));
        if let Some(outcome) = self.runs.get(&key) {
            return Ok(outcome.clone());
        }
        let attempt = patch.map_or(Attempt::Reference, |patch| Attempt::Patch { patch, from_reference });
        let mut outcome = run_tests(self.task, attempt)?;
        if !matches!(outcome, TestOutcome::Finished(_) | TestOutcome::PatchRejected(_)) {
            self.require_control()?;
            if outcome.may_be_the_hosts_doing() {
                outcome = run_tests(self.task, attempt)?;
            }
        }
        let outcome = Rc::new(outcome);
        self.runs.insert(key, outcome.clone());
        Ok(outcome)
    }

    /// Runs the reference fix and learns its signs. Returns why it does not resolve the row, if it does not.
    fn control(&mut self) -> Result<Option<String>> {
        self.task.log.note("the row's own fix is run as a control");
        let outcome = run_tests(self.task, Attempt::Reference)?;
        self.is_control_fresh = true;
        let grade = match outcome.results() {
            Ok(results) => &results.grades.checked,
            Err(failure) => return Ok(Some(failure.summary().to_owned())),
        };
        if !grade.resolved() {
            return Ok(Some(grade.cause()));
        }
        self.reference.signs.extend(grade.signs.iter().cloned());
        self.reference.passes_here = true;
        Ok(None)
    }

    fn require_control(&mut self) -> Result<()> {
        match self.control()? {
            Some(cause) => fail!("the row's own fix does not pass here: {cause}"),
            None => Ok(()),
        }
    }

    /// A patch is blamed only in an environment in which the reference fix passes.
    fn check_environment(&mut self) -> Result<()> {
        if !self.reference.resolved_its_row() {
            fail!("the row's own fix does not pass here, since {}", self.reference.cause);
        }
        if self.reference.passes_here { Ok(()) } else { self.require_control() }
    }

    fn passes_without_a_fix(&mut self) -> Result<bool> {
        match self.reference.status {
            Some(RowStatus::Passed) => Ok(false),
            Some(RowStatus::Vacuous) => Ok(true),
            // The validation of such a row did not settle this.
            _ => {
                let nothing = NormalizedPatch::default();
                let unchanged = self.run(Some(&nothing), &nothing)?;
                Ok(!verdict::shows_the_bug(&unchanged, &self.reference.signs))
            }
        }
    }
}
