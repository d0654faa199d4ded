//! What may repair a row. A repair changes the interpreter and the packages, and can touch nothing else.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Cause, Finding};

/// Those on which most projects run come first.
const PYTHONS: [u32; 7] = [9, 11, 8, 6, 10, 12, 7];
/// After the row's commit. The first leaves room for packages that a spec pins.
const CUTOFF_DAYS: [u64; 3] = [365, 3 * 365, 7];

/// What a log names, and the package on PyPI.
const PACKAGES: [(&str, &str); 24] = [
    ("--benchmark", "pytest-benchmark"),
    ("--cov", "pytest-cov"),
    ("--timeout", "pytest-timeout"),
    ("-n", "pytest-xdist"),
    ("Crypto", "pycryptodome"),
    ("OpenSSL", "pyopenssl"),
    ("PIL", "pillow"),
    ("attr", "attrs"),
    ("benchmark", "pytest-benchmark"),
    ("bs4", "beautifulsoup4"),
    ("cv2", "opencv-python-headless"),
    ("dateutil", "python-dateutil"),
    ("dotenv", "python-dotenv"),
    ("erfa", "pyerfa"),
    ("freezer", "pytest-freezer"),
    ("git", "gitpython"),
    ("httpbin", "pytest-httpbin"),
    ("jwt", "pyjwt"),
    ("mocker", "pytest-mock"),
    ("nosetests", "nose"),
    ("pkg_resources", "setuptools"),
    ("py.test", "pytest"),
    ("sklearn", "scikit-learn"),
    ("yaml", "pyyaml"),
];

/// What a log names, and the package on conda-forge.
const TOOLS: [(&str, &str); 20] = [
    ("convert", "imagemagick"),
    ("dot", "graphviz"),
    ("eps", "ghostscript"),
    ("ffi.h", "libffi"),
    ("ft2build.h", "freetype"),
    ("g++", "cxx-compiler"),
    ("gcc", "c-compiler"),
    ("gfortran", "fortran-compiler"),
    ("gs", "ghostscript"),
    ("java", "openjdk"),
    ("latex", "texlive-core"),
    ("libGL", "libgl"),
    ("msgfmt", "gettext"),
    ("node", "nodejs"),
    ("npm", "nodejs"),
    ("pdf", "ghostscript"),
    ("pg_config", "libpq"),
    ("png.h", "libpng"),
    ("xgettext", "gettext"),
    ("zlib.h", "zlib"),
];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Repair {
    #[serde(skip_serializing_if = "Option::is_none")]
    python: Option<String>,
    /// It also takes the row's locks off.
    #[serde(skip_serializing_if = "Option::is_none")]
    cutoff: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pip: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    conda: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    exclude: Vec<String>,
}

/// What repairs need to know of a row.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Setup {
    /// The name of its `select-conda` step, and the version that this asks for.
    pub interpreter: Option<(String, String)>,
    /// The names of its `install-deps` steps, in order.
    pub installs: Vec<String>,
    /// When its commit was made, in seconds since 1970.
    pub committed: Option<u64>,
    /// The repository's name. A release of the project itself would hold the fix.
    pub project: String,
}

fn normal(name: &str) -> String {
    name.to_lowercase().replace(['_', '.'], "-")
}

fn look_up(table: &[(&str, &str)], name: &str) -> String {
    table
        .iter()
        .find(|(known, _)| *known == name)
        .map_or_else(|| normal(name), |(_, package)| package.to_string())
}

/// The version of a module's package that the log lists last.
pub(super) fn installed<'a>(module: &str, log: &'a str) -> Option<&'a str> {
    let (_, rest) = log.rsplit_once(&format!("\npin {}==", look_up(&PACKAGES, module)))?;
    rest.lines().next()
}

impl Repair {
    /// The likeliest comes first.
    pub fn candidates(finding: &Finding, setup: &Setup, log: &str) -> Vec<Self> {
        let (subject, none) = (finding.subject.as_str(), Self::default);
        let package = look_up(&PACKAGES, subject);
        let is_foreign = !subject.is_empty() && package != normal(&setup.project);
        let pip = |requirement: String| Self { pip: vec![requirement], ..none() };
        let conda = || Self { conda: vec![look_up(&TOOLS, subject)], ..none() };
        let cutoffs = setup
            .committed
            .into_iter()
            .flat_map(|time| CUTOFF_DAYS.map(|days| time.saturating_add(days * 86_400)));
        let cutoffs = cutoffs.filter_map(|time| {
            let time = SystemTime::UNIX_EPOCH
                .checked_add(Duration::from_secs(time))
                .filter(|time| *time < SystemTime::now())?;
            Some(Self { cutoff: Some(humantime::format_rfc3339(time).to_string()[..10].into()), ..none() })
        });
        let least = subject.strip_prefix("3.").and_then(|minor| minor.parse().ok()).unwrap_or(0);
        let pythons = PYTHONS.into_iter().filter(|minor| *minor >= least).map(|minor| format!("3.{minor}"));
        let pythons =
            pythons.filter(|python| setup.interpreter.as_ref().is_some_and(|(_, own)| own != python));
        let pythons = pythons.map(|python| Self { python: Some(python), ..none() });
        match finding.cause {
            Cause::MissingModule if is_foreign => vec![pip(package)],
            Cause::MissingSystemTool => vec![conda()],
            Cause::WrongPython => pythons.collect(),
            Cause::CompilerError if TOOLS.iter().any(|(known, _)| *known == subject) => vec![conda()],
            Cause::CompilerError => cutoffs.take(2).chain(pythons).collect(),
            Cause::DriftedDependency | Cause::Unknown => {
                let numbers: Vec<_> = installed(subject, log)
                    .filter(|_| is_foreign)
                    .into_iter()
                    .flat_map(|version| version.split('.'))
                    .collect();
                // Before the release that is there, and before its whole series.
                let bounds = [2, 1]
                    .into_iter()
                    .filter_map(|count| numbers.get(..count))
                    .filter(|bound| bound.last() != Some(&"0"));
                let (mut all, mut cutoffs): (Vec<_>, _) =
                    (bounds.map(|bound| pip(format!("{package}<{}", bound.join(".")))).collect(), cutoffs);
                all.splice(..0, cutoffs.next());
                all.into_iter().chain(cutoffs).collect()
            }
            _ => Vec::new(),
        }
    }

    /// This and then `next`.
    pub fn and(&self, next: &Self) -> Self {
        Self {
            python: next.python.clone().or(self.python.clone()),
            cutoff: next.cutoff.clone().or(self.cutoff.clone()),
            pip: [&self.pip[..], &next.pip].concat(),
            conda: [&self.conda[..], &next.conda].concat(),
            exclude: [&self.exclude[..], &next.exclude].concat(),
        }
    }

    /// As the `steps` of a row's `overrides`.
    pub fn steps(&self, setup: &Setup) -> Map<String, Value> {
        let mut steps = Map::new();
        let mut set = |step: Option<&String>, name: &str, value: Value| {
            if let Some(step) = step.filter(|_| value != json!([])) {
                steps.entry(step).or_insert(json!({}))[name] = value;
            }
        };
        let interpreter = setup.interpreter.as_ref().map(|(step, _)| step);
        set(interpreter.filter(|_| self.python.is_some()), "python", json!(self.python));
        set(interpreter, "packages+", json!(self.conda));
        set(setup.installs.first(), "pip+", json!(self.pip));
        set(setup.installs.first(), "exclude+", json!(self.exclude));
        for step in setup.installs.iter().filter(|_| self.cutoff.is_some()) {
            set(Some(step), "cutoff", json!(self.cutoff));
            set(Some(step), "lock", "".into());
        }
        steps
    }
}

impl std::fmt::Display for Repair {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let lists = [
            ("Python", self.python.as_slice()),
            ("cut-off", self.cutoff.as_slice()),
            ("pip", &self.pip),
            ("conda", &self.conda),
            ("without", &self.exclude),
        ];
        let parts = lists
            .iter()
            .filter(|(_, items)| !items.is_empty())
            .map(|(name, items)| format!("{name} {}", items.join(" ")));
        f.write_str(&parts.collect::<Vec<_>>().join(", ").replace(char::is_control, " "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(cause: Cause, subject: &str) -> Vec<String> {
        let interpreter = Some(("select-conda".into(), "3.11".into()));
        let setup = Setup {
            interpreter,
            committed: Some(1_577_836_800),
            project: "Flask".into(),
            ..Setup::default()
        };
        let finding = Finding { cause, subject: subject.into(), evidence: Vec::new() };
        Repair::candidates(&finding, &setup, "\npin jinja2==3.1.4\n").iter().map(Repair::to_string).collect()
    }

    #[test]
    fn each_cause_has_its_own_repairs() {
        assert_eq!(candidates(Cause::MissingModule, "yaml"), ["pip pyyaml"]);
        assert_eq!(candidates(Cause::MissingSystemTool, "dot"), ["conda graphviz"]);
        assert_eq!(candidates(Cause::WrongPython, "3.10"), ["Python 3.10", "Python 3.12"]);
        assert_eq!(
            candidates(Cause::DriftedDependency, "jinja2"),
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
    fn a_release_of_the_project_itself_and_a_missing_test_are_no_repairs() {
        assert_eq!(
            [candidates(Cause::MissingModule, "flask"), candidates(Cause::MissingTest, "")],
            [[""; 0]; 2]
        );
    }
}
