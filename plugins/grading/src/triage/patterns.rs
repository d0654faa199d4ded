//! Regular expressions that recognize why a row (one task of the dataset) failed, from the row's log.

use std::sync::LazyLock;

use prebake_api::RowFacts;
use regex::Regex;

use super::packages::installed_version;
use super::{FaultKind, Finding};
use crate::text::regex;

const MAX_EVIDENCE_LINES: usize = 3;
const MAX_EVIDENCE_CHARS: usize = 300;

/// The modules of the standard library that were added or removed between Python 3.5 and 3.14.
const ADDED_OR_REMOVED_MODULES: &str = r"asynchat|asyncore|audioop|cgi|cgitb|contextvars|crypt|dataclasses|distutils|formatter|graphlib|imghdr|imp|importlib\.metadata|importlib\.resources|lib2to3|nntplib|parser|pipes|secrets|smtpd|sndhdr|symbol|telnetlib|tomllib|uu|zoneinfo";

/// The modules of the standard library that gained or lost names between Python 3.5 and 3.14.
const CHANGED_MODULES: &str = r"abc|ast|asyncio|base64|collections|collections\.abc|configparser|contextlib|datetime|enum|fractions|functools|gettext|html|importlib|inspect|itertools|locale|math|os|pkgutil|platform|re|ssl|sys|threading|time|types|typing|unittest";

/// Pairs of a cause of failure and a pattern that recognizes it in a log. The most reliable patterns come first. The
/// first capture group that matches gives the finding's *subject*: the module, program or version that the failure is
/// about.
static PATTERNS: LazyLock<Vec<(FaultKind, Regex)>> = LazyLock::new(|| {
    use FaultKind::*;
    let patterns: [(FaultKind, &str); _] = [
        (SourceNotFetched, r"unable to read sha1 file of (\S+)"),
        (MovedInterpreter, r#"Can't open "\S+/conda/\S+" for reading"#),
        (YankedPackage, r"[Bb]ecause ([\w.-]+==[\w.]+) was yanked"),
        (MissingLocale, r"unsupported locale setting"),
        (SeparateFileSystems, r"Invalid cross-device link"),
        (
            RunsAsRoot,
            r"(?i:(?:cannot|can't|must not|should not) be run as root)|DID NOT RAISE <class 'PermissionError'>",
        ),
        (OneUserId, r"(?:changing|change|preserve) ownership .*: Invalid argument|^E .*\)\.st_[ug]id\b"),
        (GitRequirement, r"Git operation failed"),
        (
            WrongPython,
            r"(?:requires (?:a different )?Python|does not satisfy Python|Requires-Python)[^\n]*?>= ?(3\.\d+)",
        ),
        (
            WrongPython,
            r"requires (?:a different |at least )?Python|(?i:python 3\.\d+ or (?:later|newer|above|higher))",
        ),
        (WrongPython, &format!(r"No module named '(?:{ADDED_OR_REMOVED_MODULES})'")),
        (
            WrongPython,
            &format!(
                r"cannot import name \S+ from '(?:{CHANGED_MODULES})'|module '(?:{CHANGED_MODULES})' has no attribute"
            ),
        ),
        (
            WrongPython,
            r#"required field "\w+" missing from|'type' object is not subscriptable|for \|: '(?:type|types\.\w+)'|future feature \w+ is not defined"#,
        ),
        (
            WrongPython,
            r"Warning: .*(?:removed|removal) in Python 3|object has no attribute 'assert(?:\w+Equals|Equals|_|\w+Regexp\w*)'",
        ),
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
        (NeedsNetwork, r"Failed to resolve '([\w.-]+)'"),
        (UntrustedCertificate, r"CERTIFICATE_VERIFY_FAILED|invalid peer certificate"),
        (
            NeedsNetwork,
            r"Temporary failure in name resolution|Name or service not known|Network is unreachable|Could not resolve host|getaddrinfo EAI_AGAIN|Failed to download(?: [^a]|:|$)|download failure|Is the server running",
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
        (NoUploadTimes, r"is missing an upload date|an index has no upload times"),
        (
            PackageNotFound,
            r"Because ([\w.-]+) was not found in the package registry|there (?:is no version|are no versions) of ([\w.-]+)",
        ),
        (UnbuildablePackage, r"Failed to (?:download and )?build `([\w.-]+)==[\w.]+`"),
        (
            DriftedDependency,
            r"No solution found|ResolutionImpossible|VersionConflict|VersionRequirementError|numpy\.dtype size changed|removed in (?:the )?NumPy",
        ),
        (
            PytestTooNew,
            r"AttributeError: 'Test\w+' object has no attribute|exceptions must be derived from Warning",
        ),
        (BrokenPlugin, r#"site-packages/(pytest_\w+)\S*", line \d+, in pytest_(?:un)?configure"#),
        (WrongPython, r"^(?:E)? *SyntaxError: "),
        (
            DriftedDependency,
            r"^(?:E +|INTERNALERROR> )?[\w.]*(?:(?:Deprecat|Future|Removed)\w*Warning: |TypeError: .*(?:unexpected keyword|positional) argument|ImportError: cannot import name)",
        ),
        (
            MissingSystemTool,
            r#"(?i:skipped).*(?:"(dot)" is not available|convert \.?(pdf|eps|svg) files|Cannot compare (pdf|eps|svg) files|\b(?:xe|lua|pdf)?(ffmpeg|latex|TeX|inkscape|ghostscript|graphviz|msgfmt|xgettext)\b)"#,
        ),
        (
            MissingModule,
            r"(?i:skipped).*(?:[Rr]equires|[Nn]eeds) '?([\w-]+)'?$|(?i:skipped).*\b([\w-]+) (?:is )?(?:not installed|required)",
        ),
    ];
    patterns.into_iter().map(|(cause, pattern)| (cause, regex(&format!("(?m){pattern}")))).collect()
});

/// Returns a finding for the first pattern that matches `excerpt`, which is a part of a log. `facts` gives the versions
/// of the installed packages.
pub(super) fn diagnose(excerpt: &str, facts: &RowFacts) -> Option<Finding> {
    // A log also quotes source code and shell scripts. Those lines are dropped, because they may contain the words of
    // an error message without being one.
    let is_source_code =
        |line: &str| line.starts_with(['$', '>']) || line.trim_start().starts_with(['"', '\'', '#']);
    let text: String =
        excerpt.lines().filter(|line| !is_source_code(line)).flat_map(|line| [line, "\n"]).collect();
    let finding = PATTERNS.iter().find_map(|(cause, pattern)| try_pattern(*cause, pattern, &text, facts));
    finding.or_else(|| refused_id(excerpt))
}

/// Recognizes a call that the kernel refused because it names another user or group. Python's error does not name the
/// call, so the line of source code before it is needed.
fn refused_id(excerpt: &str) -> Option<Finding> {
    static REFUSED_CALL: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"\b(?:[lf]?chown|set(?:e|re|res)?[ug]id|setgroups)\(.*\n(?:[ ^~]*\n)?(.*\[Errno (?:1|22)\].*)")
    });
    let error_line = REFUSED_CALL.captures(excerpt)?.get(1)?.as_str();
    let evidence = vec![error_line.trim().chars().take(MAX_EVIDENCE_CHARS).collect()];
    Some(Finding { cause: FaultKind::OneUserId, subject: String::new(), evidence, installed_version: None })
}

/// Recognizes a failure to fetch or to patch the repository, from the messages of `git` and `patch` in a log. This is
/// needed for results that the first release of prebake saved, because those record no [`prebake_api::Problem`].
pub(super) fn fetch_or_patch_fault(excerpt: &str) -> Option<FaultKind> {
    static PATCH_REJECTED: LazyLock<Regex> =
        LazyLock::new(|| regex(r"error: patch failed: |: patch does not apply|Hunk #\d+ FAILED"));
    static FETCH_FAILED: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"fatal: .*(?:not our ref|find remote ref|repository .* not found|not appear to be a git repo|unable to access)",
        )
    });
    if PATCH_REJECTED.is_match(excerpt) {
        Some(FaultKind::StalePatch)
    } else if FETCH_FAILED.is_match(excerpt) {
        Some(FaultKind::SourceNotFetched)
    } else {
        None
    }
}

/// Returns a finding if `pattern` matches `text`. `cause` is what the pattern usually means. The cause and the subject
/// are corrected if the rest of `text` or the installed packages point elsewhere.
fn try_pattern(mut cause: FaultKind, pattern: &Regex, text: &str, facts: &RowFacts) -> Option<Finding> {
    let captures = pattern.captures(text)?;
    let mut subject = captures.iter().skip(1).flatten().next().map_or("", |group| group.as_str());
    match cause {
        // `py.test` is a command, and not a module of the package `py`.
        FaultKind::MissingModule if subject != "py.test" => {
            let top_module = subject.split('.').next().unwrap_or_default();
            // If `a.b` is missing although the package `a` is installed, a newer release of `a` has dropped that
            // module. Setuptools dropped `pkg_resources` in this way.
            let was_dropped = top_module != subject && installed_version(top_module, facts).is_some();
            if was_dropped || top_module == "pkg_resources" {
                cause = FaultKind::DriftedDependency;
            }
            subject = top_module;
        }
        // A dependency has "drifted" if its newer release breaks the project. If the pattern captured no module, the
        // traceback tells which dependency it is.
        FaultKind::DriftedDependency if subject.is_empty() => {
            subject = last_installed_module(&text[..captures.get_match().start()]);
        }
        // When setuptools cannot import the project itself, it says that the project's module has no attribute
        // `__version__`. No dependency is to blame for that message.
        FaultKind::DriftedDependency if is_in_checkout(subject, text) => return None,
        // An install that succeeds may warn of files with no upload time too.
        FaultKind::NoUploadTimes
            if !text.contains("No solution found") && !text.contains("No matching distribution") =>
        {
            return None;
        }
        _ => {}
    }
    let installed_version = installed_version(subject, facts).cloned();
    Some(Finding {
        cause,
        subject: subject.to_owned(),
        evidence: matching_lines(pattern, text),
        installed_version,
    })
}

/// Returns the top-level module in the last `site-packages` path of `traceback`, such as `jinja2` for
/// `site-packages/jinja2/utils.py`. Returns an empty string if there is no such path.
fn last_installed_module(traceback: &str) -> &str {
    let (_, path) = traceback.rsplit_once("site-packages/").unwrap_or_default();
    path.split(['/', '.']).next().unwrap_or_default().trim_start_matches('_')
}

/// Returns whether a path in `text` shows that `module` is the project's own, and not a dependency.
fn is_in_checkout(module: &str, text: &str) -> bool {
    text.contains(&format!("/testbed/{module}/")) || text.contains(&format!("/testbed/src/{module}/"))
}

/// Returns the first few lines that match `pattern`. A line is skipped if it contains an earlier matching line.
fn matching_lines(pattern: &Regex, text: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for line in text.lines().filter(|line| pattern.is_match(line)) {
        let printable = line.trim().chars().filter(|character| !character.is_control());
        let line: String = printable.take(MAX_EVIDENCE_CHARS).collect();
        if lines.len() < MAX_EVIDENCE_LINES && !lines.iter().any(|earlier| line.contains(earlier)) {
            lines.push(line);
        }
    }
    lines
}
