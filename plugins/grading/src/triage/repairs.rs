//! Suggests repairs for a row (one task of the dataset) whose environment did not build, or whose tests did not pass.
//!
//! A repair changes only the interpreter and the packages. It cannot touch the row's tests.

use std::fmt;
use std::time::{Duration, SystemTime};

use prebake_api::RowFacts;
use serde::{Deserialize, Serialize};

use super::packages::{conda_package, normalize_name, pypi_package};
use super::{FaultKind, Finding};

/// The minor versions of Python 3 to try. Those on which most projects run come first.
const PYTHON_MINOR_VERSIONS: [u32; 7] = [9, 11, 8, 6, 10, 12, 7];

/// The cutoff dates to try, in days after the row's commit. Packages released after the cutoff are not installed. A
/// full year is tried first, because a row's install instructions may require versions newer than its commit.
const CUTOFF_DAYS_AFTER_COMMIT: [u64; 3] = [365, 3 * 365, 7];

const SECONDS_PER_DAY: u64 = 24 * 3600;

/// A change to a row's environment that may make the row pass. This is the format that is shown to users, and that an
/// advisor (an external program that suggests repairs) must write. For build steps it is converted to a
/// [`prebake_api::Repair`], whose fields are not specific to Python.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Repair {
    /// The version of Python to use.
    #[serde(skip_serializing_if = "Option::is_none")]
    python: Option<String>,
    /// Releases from after this date are not installed. Setting a date also turns off the row's locks (its lists of
    /// exact package versions), because a lock would overrule the date.
    #[serde(skip_serializing_if = "Option::is_none")]
    cutoff: Option<String>,
    /// Requirements to install from PyPI.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pip: Vec<String>,
    /// Packages to install from conda-forge.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    conda: Vec<String>,
    /// Python packages to leave out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    exclude: Vec<String>,
}

impl Repair {
    /// Returns the repairs that are worth trying for `finding`, the likeliest first. `finding` says why the row failed,
    /// and `facts` describes the row's project and environment.
    pub fn candidates(finding: &Finding, facts: &RowFacts) -> Vec<Self> {
        // The subject is the module, program or version that the failure is about, or is empty.
        let subject = finding.subject.as_str();
        let package = pypi_package(subject);
        // No repair installs a release of the project itself, because a release could contain the solution to the task.
        let project = facts.project_name.as_deref().unwrap_or_default();
        let is_dependency =
            !subject.is_empty() && package.split("==").next() != Some(&normalize_name(project));
        let mut cutoffs = cutoff_repairs(facts);
        match finding.cause {
            FaultKind::MissingModule if is_dependency => vec![pip_repair(package)],
            FaultKind::MissingSystemTool => {
                vec![conda_repair(conda_package(subject).unwrap_or(normalize_name(subject)))]
            }
            // An index still serves a yanked release to an exact pin. The requirement in the files must make way for it.
            FaultKind::YankedPackage if is_dependency => {
                let without = exclude_repair(subject.split("==").next().unwrap_or(subject));
                vec![without.followed_by(&pip_repair(subject.to_owned())), without]
            }
            // Another release is tried first, and then no release at all.
            FaultKind::PackageNotFound | FaultKind::UnbuildablePackage if is_dependency => {
                let without = exclude_repair(subject);
                let mut repairs = vec![without.followed_by(&pip_repair(subject.to_owned())), without];
                repairs.extend(cutoffs);
                repairs
            }
            // A line such as `git+URL` names no package, so its first word counts as its name.
            FaultKind::GitRequirement => vec![exclude_repair("git")],
            FaultKind::BrokenPlugin if is_dependency => {
                [exclude_repair(&package)].into_iter().chain(cutoffs).collect()
            }
            FaultKind::PytestTooNew if project != "pytest" => vec![pip_repair("pytest<8".into())],
            FaultKind::WrongPython => python_repairs(facts, subject),
            FaultKind::CompilerError => match conda_package(subject) {
                Some(package) => vec![conda_repair(package)],
                None => cutoffs.take(2).chain(python_repairs(facts, subject)).collect(),
            },
            FaultKind::DriftedDependency | FaultKind::Unknown => {
                let mut repairs = Vec::from_iter(cutoffs.next());
                if is_dependency && let Some(version) = &finding.installed_version {
                    repairs.extend(downgrade_repairs(&package, version));
                }
                repairs.extend(cutoffs);
                repairs
            }
            _ => Vec::new(),
        }
    }

    /// Returns a repair that makes the changes of both `self` and `next`. Where they conflict, `next` wins.
    pub fn followed_by(&self, next: &Self) -> Self {
        Self {
            python: next.python.clone().or(self.python.clone()),
            cutoff: next.cutoff.clone().or(self.cutoff.clone()),
            pip: [&self.pip[..], &next.pip].concat(),
            conda: [&self.conda[..], &next.conda].concat(),
            exclude: [&self.exclude[..], &next.exclude].concat(),
        }
    }
}

impl From<Repair> for prebake_api::Repair {
    fn from(Repair { python, cutoff, pip, conda, exclude }: Repair) -> Self {
        Self {
            interpreter_version: python,
            cutoff,
            packages: pip,
            system_packages: conda,
            excluded_packages: exclude,
        }
    }
}

fn pip_repair(requirement: String) -> Repair {
    Repair { pip: vec![requirement], ..Repair::default() }
}

fn exclude_repair(package: &str) -> Repair {
    Repair { exclude: vec![package.to_owned()], ..Repair::default() }
}

fn conda_repair(package: String) -> Repair {
    Repair { conda: vec![package], ..Repair::default() }
}

/// Returns a repair for each version of Python except the one that the row uses. If `min_version` is a version such as
/// `3.8`, older ones are left out.
fn python_repairs(facts: &RowFacts, min_version: &str) -> Vec<Repair> {
    let Some(current_version) = &facts.interpreter_version else { return Vec::new() };
    let min_minor = min_version.strip_prefix("3.").and_then(|minor| minor.parse().ok()).unwrap_or(0);
    let minors = PYTHON_MINOR_VERSIONS.into_iter().filter(|minor| *minor >= min_minor);
    let versions = minors.map(|minor| format!("3.{minor}")).filter(|version| version != current_version);
    versions.map(|version| Repair { python: Some(version), ..Repair::default() }).collect()
}

/// Returns a repair for each cutoff date that lies in the past.
fn cutoff_repairs(facts: &RowFacts) -> impl Iterator<Item = Repair> {
    CUTOFF_DAYS_AFTER_COMMIT.into_iter().filter_map(|days| {
        let seconds = facts.commit_time?.saturating_add(days * SECONDS_PER_DAY);
        let time = SystemTime::UNIX_EPOCH
            .checked_add(Duration::from_secs(seconds))
            .filter(|time| *time < SystemTime::now())?;
        let date = humantime::format_rfc3339(time).to_string()[.."YYYY-MM-DD".len()].to_owned();
        Some(Repair { cutoff: Some(date), ..Repair::default() })
    })
}

/// Returns up to two repairs, which downgrade the package to an earlier minor version and to an earlier major version.
/// For the version 3.1.4, the bounds are `<3.1` and `<3`. A bound whose last number is 0 is left out: `<3.0` would
/// repeat `<3`, and `<0` would match no version.
fn downgrade_repairs(package: &str, installed_version: &str) -> Vec<Repair> {
    let numbers: Vec<_> = installed_version.split('.').collect();
    let bounds = [numbers.get(..2), numbers.get(..1)].into_iter().flatten();
    let bounds = bounds.filter(|bound| bound.last() != Some(&"0"));
    bounds.map(|bound| pip_repair(format!("{package}<{}", bound.join(".")))).collect()
}

impl fmt::Display for Repair {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labelled_values = [
            ("Python", self.python.as_slice()),
            ("cut-off", self.cutoff.as_slice()),
            ("pip", &self.pip),
            ("conda", &self.conda),
            ("without", &self.exclude),
        ];
        let changes = labelled_values.iter().filter(|(_, values)| !values.is_empty());
        let changes: Vec<_> =
            changes.map(|(label, values)| format!("{label} {}", values.join(" "))).collect();
        formatter.write_str(&changes.join(", ").replace(char::is_control, " "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(cause: FaultKind, subject: &str) -> Vec<String> {
        let mut facts = RowFacts::default();
        facts.interpreter_version = Some("3.11".into());
        facts.commit_time = Some(1_577_836_800);
        facts.project_name = Some("Flask".into());
        let installed_version = Some("3.1.4".into());
        let finding = Finding { cause, subject: subject.into(), evidence: Vec::new(), installed_version };
        Repair::candidates(&finding, &facts).iter().map(Repair::to_string).collect()
    }

    #[test]
    fn each_cause_has_its_own_repairs() {
        assert_eq!(candidates(FaultKind::MissingModule, "yaml"), ["pip pyyaml"]);
        assert_eq!(candidates(FaultKind::MissingSystemTool, "dot"), ["conda graphviz"]);
        assert_eq!(candidates(FaultKind::YankedPackage, "a==1.0"), ["pip a==1.0, without a", "without a"]);
        assert_eq!(candidates(FaultKind::PackageNotFound, "a")[..2], ["pip a, without a", "without a"]);
        assert_eq!(candidates(FaultKind::BrokenPlugin, "pytest_snail")[0], "without pytest-snail");
        assert_eq!(candidates(FaultKind::WrongPython, "3.10"), ["Python 3.10", "Python 3.12"]);
        assert_eq!(
            candidates(FaultKind::DriftedDependency, "jinja2"),
            [
                "cut-off 2020-12-31",
                "pip jinja2<3.1",
                "pip jinja2<3",
                "cut-off 2022-12-31",
                "cut-off 2020-01-08"
            ]
        );
    }

    #[test]
    fn nothing_is_suggested_for_the_project_itself_or_for_a_missing_test() {
        assert!(candidates(FaultKind::MissingModule, "flask").is_empty());
        assert!(candidates(FaultKind::YankedPackage, "flask==1.0").is_empty());
        assert!(candidates(FaultKind::MissingTest, "").is_empty());
    }
}
