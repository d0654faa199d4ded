//! The lines by which each cause is known.

use std::sync::LazyLock;

use regex::Regex;

use super::{Cause, Finding};

/// Parts of the standard library that came or went between 3.5 and 3.13.
const CAME_OR_WENT: &str = r"asynchat|asyncore|audioop|cgi|cgitb|contextvars|crypt|dataclasses|distutils|formatter|graphlib|imghdr|imp|importlib\.metadata|importlib\.resources|lib2to3|nntplib|parser|pipes|secrets|smtpd|sndhdr|symbol|telnetlib|tomllib|uu|zoneinfo";
/// Parts whose names did.
const CHANGED: &str = r"abc|ast|asyncio|base64|collections|collections\.abc|configparser|contextlib|datetime|enum|fractions|functools|gettext|html|importlib|inspect|itertools|locale|math|os|pkgutil|platform|re|ssl|sys|threading|time|types|typing|unittest";

/// In order of how surely each tells the root cause. A group, if it matches, is the subject.
static SIGNS: LazyLock<Vec<(Cause, Regex)>> = LazyLock::new(|| {
    use Cause::*;
    let signs: [(Cause, &str); _] = [
        (
            WrongPython,
            r"(?:requires (?:a different )?Python|does not satisfy Python|Requires-Python)[^\n]*?>= ?(3\.\d+)",
        ),
        (
            WrongPython,
            r"requires (?:a different |at least )?Python|is not one of 3\.|(?i:python 3\.\d+ or (?:later|newer|above|higher))",
        ),
        (WrongPython, &format!(r"No module named '(?:{CAME_OR_WENT})'")),
        (
            WrongPython,
            &format!(r"cannot import name \S+ from '(?:{CHANGED})'|module '(?:{CHANGED})' has no attribute"),
        ),
        (
            WrongPython,
            r#"required field "\w+" missing from|'type' object is not subscriptable|for \|: '(?:type|types\.\w+)'|future feature \w+ is not defined"#,
        ),
        (
            WrongPython,
            r"Warning: .*(?:removed|removal) in Python 3|object has no attribute 'assert(?:\w+Equals|Equals|_|\w+Regexp\w*)'",
        ),
        (MissingSystemTool, r"this host lacks the programs: (\S+)"),
        (MissingModule, r"\b(pytest|py\.test|tox|nosetests|coverage|cython): (?:command )?not found"),
        (MissingSystemTool, r"([\w+-]+): (?:command )?not found$"),
        (MissingSystemTool, r"(?:command|unable to execute) '(?:\S*/)?([\w+-]+)'(?: failed)?: No such file"),
        (MissingSystemTool, r"(?:FileNotFoundError|OSError): .*No such file or directory: '([\w+-]+)'"),
        (
            MissingSystemTool,
            r"command '([\w+-]+)' cannot be run|failed to execute (?:Posix|Windows)?(?:Path\()?'([\w+-]+)'",
        ),
        (MissingSystemTool, r"(lib[\w+-]+)\.so[.\d]*: cannot open shared object file"),
        (CompilerError, r"fatal error: (\S+\.h): No such file"),
        (
            CompilerError,
            r"^\s*\S+\.(?:c|cc|cpp|cxx|h|hpp):\d+(?::\d+)?: (?:fatal )?error: |Error compiling Cython file|ld: cannot find",
        ),
        (
            NeedsNetwork,
            r"Temporary failure in name resolution|Name or service not known|Network is unreachable|Could not resolve host|Failed to download",
        ),
        (MissingModule, r"No module named '?([\w.]+)"),
        (
            MissingModule,
            r"could not import '([\w.]+)'|DistributionNotFound: The '([\w.-]+)|PackageNotFoundError: .*?([\w.-]+)$",
        ),
        (
            MissingModule,
            r"fixture '(mocker|benchmark|httpbin|freezer|requests_mock)' not found|unrecognized arguments: .*?(--cov|-n\b|--timeout|--benchmark)",
        ),
        (
            MissingModule,
            r"(?i:\bSymPy now depends on|ImportError: .*(?:requires|please install|optional dependency)) '?([\w-]+)",
        ),
        (
            DriftedDependency,
            r"cannot import name \S+ from '(\w+)[\w.]*' \(.*site-packages|module '(\w+)[\w.]*' has no attribute",
        ),
        (
            DriftedDependency,
            r"No solution found|ResolutionImpossible|VersionConflict|VersionRequirementError|numpy\.dtype size changed|removed in (?:the )?NumPy",
        ),
        (WrongPython, r"^(?:E)? *SyntaxError: "),
        (
            DriftedDependency,
            r"^(?:E +|INTERNALERROR> )?[\w.]*(?:(?:Deprecat|Future|Removed)\w*Warning: |TypeError: .*(?:unexpected keyword|positional) argument|ImportError: cannot import name)",
        ),
        (
            MissingSystemTool,
            r#"(?i:skipped).*(?:"(dot)" is not available|convert \.?(pdf|eps|svg) files|Cannot compare (pdf|eps|svg) files|\b(ffmpeg|latex|inkscape|ghostscript|graphviz|msgfmt|xgettext)\b)"#,
        ),
        (
            MissingModule,
            r"(?i:skipped).*(?:[Rr]equires|[Nn]eeds) '?([\w-]+)'?$|(?i:skipped).*\b([\w-]+) (?:is )?(?:not installed|required)",
        ),
    ];
    signs
        .into_iter()
        .map(|(cause, sign)| (cause, Regex::new(&format!("(?m){sign}")).expect("a valid pattern")))
        .collect()
});

/// `log` is the whole, in which `install-deps` lists what it installed.
pub(super) fn find(text: &str, log: &str) -> Option<Finding> {
    // The source that pytest quotes, and the pipeline's own scripts, may well hold such words.
    let is_output =
        |line: &&str| !line.starts_with(['$', '>']) && !line.trim_start().starts_with(['"', '\'', '#']);
    let text = text.lines().filter(is_output).flat_map(|line| [line, "\n"]).collect::<String>();
    SIGNS.iter().find_map(|(cause, sign)| shown_by(*cause, sign, &text, log))
}

fn shown_by(mut cause: Cause, sign: &Regex, text: &str, log: &str) -> Option<Finding> {
    let found = sign.captures(text)?;
    let mut subject = found.iter().skip(1).flatten().next().map_or("", |group| group.as_str());
    if cause == Cause::MissingModule && subject != "py.test" {
        let top = subject.split('.').next().unwrap_or_default();
        // The package is there, and has dropped this module.
        if (top != subject && super::repairs::installed(top, log).is_some()) || top == "pkg_resources" {
            cause = Cause::DriftedDependency;
        }
        subject = top;
    } else if cause == Cause::DriftedDependency && subject.is_empty() {
        let (_, path) = text[..found.get_match().start()].rsplit_once("site-packages/").unwrap_or_default();
        subject = path.split(['/', '.']).next().unwrap_or_default().trim_start_matches('_');
    } else if cause == Cause::DriftedDependency && is_the_project(subject, text) {
        return None;
    }
    let mut evidence = Vec::<String>::new();
    for line in text.lines().filter(|line| sign.is_match(line)).map(shown) {
        if evidence.len() < 3 && !evidence.iter().any(|known| line.contains(known)) {
            evidence.push(line);
        }
    }
    Some(Finding { cause, subject: subject.to_owned(), evidence })
}

/// Setuptools reports a project that it cannot import as one that lacks its `__version__`.
fn is_the_project(module: &str, text: &str) -> bool {
    text.contains(&format!("/testbed/{module}/")) || text.contains(&format!("/testbed/src/{module}/"))
}

pub(super) fn last_error(text: &str) -> Option<String> {
    prebake_api::Output { code: 1, text: text.to_owned() }.cause()
}

fn shown(line: &str) -> String {
    line.trim().chars().filter(|c| !c.is_control()).take(300).collect()
}
