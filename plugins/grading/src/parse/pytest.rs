//! The families that read pytest's `-rA` summary or its verbose lines.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

use super::{Parser, Status, Statuses, words};
use crate::grade::Rules;

pub(super) const WORDS: [(&str, Status); 5] = [
    ("PASSED", Status::Passed),
    ("FAILED", Status::Failed),
    ("SKIPPED", Status::Skipped),
    ("ERROR", Status::Error),
    ("XFAIL", Status::ExpectedFailure),
];

fn status(word: &str) -> Status {
    WORDS.iter().find(|(known, _)| *known == word).map_or(Status::Unknown, |(_, status)| *status)
}

pub(super) fn read_line(parser: Parser, rules: Rules, line: &str, statuses: &mut Statuses) {
    static COLOURS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\[\d+m|[\x01-\x1f]").expect("a valid pattern"));
    static PROGRESS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"FAILED\s*\[.*?\]").expect("a valid pattern"));
    let line: Cow<'_, str> = match parser {
        Parser::Second => COLOURS.replace_all(line, ""),
        Parser::Pydantic => {
            PROGRESS.replace_all(&COLOURS.replace_all(line, ""), "FAILED").into_owned().into()
        }
        Parser::Matplotlib => line.replace("MouseButton.LEFT", "1").replace("MouseButton.RIGHT", "3").into(),
        Parser::Seaborn => return seaborn(line, statuses),
        _ => line.into(),
    };
    let whole_names = parser == Parser::Second && rules == Rules::V5;
    if WORDS.iter().any(|(word, _)| line.starts_with(word)) {
        status_first(
            if parser == Parser::Second && !whole_names { Parser::Plain } else { parser },
            &line,
            statuses,
        );
    } else if matches!(parser, Parser::Second | Parser::Pydantic)
        && WORDS.iter().any(|(word, _)| line.ends_with(word))
    {
        match &words(&line)[..] {
            [name @ .., last] if whole_names && !name.is_empty() => {
                statuses.set(&name.join(" "), status(last))
            }
            [name, second, ..] => statuses.set(name, status(second)),
            _ => {}
        }
    }
}

fn status_first(parser: Parser, line: &str, statuses: &mut Statuses) {
    if let Some((word, rest)) = line.split_once(' ') {
        let worst = statuses.by_line.entry(rest.trim_end().to_owned()).or_insert(Status::Passed);
        *worst = status(word).max(*worst);
    }
    let line: Cow<'_, str> = match parser {
        _ if !line.starts_with("FAILED") => line.into(),
        Parser::Second => line.split(" - ").next().unwrap_or_default().into(),
        _ => line.replace(" - ", " ").into(),
    };
    let words = words(&line);
    let [word, name, ..] = words[..] else { return };
    let is_count = name
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .is_some_and(|count| count.parse::<u64>().is_ok());
    match parser {
        _ if word == "SKIPPED" && is_count => {}
        Parser::Second => statuses.set(&words[1..].join(" "), status(word)),
        Parser::Options => statuses.set(&shorten_option(name), status(word)),
        _ => statuses.set(name, status(word)),
    }
}

fn shorten_option(name: &str) -> String {
    let parts = name.split_once('[').and_then(|(test, rest)| Some((test, rest.rsplit_once(']')?.0)));
    match parts {
        Some((test, option))
            if option.starts_with('/') && !option.starts_with("//") && !option.contains('*') =>
        {
            format!("{test}[/{}]", option.rsplit('/').next().unwrap_or_default())
        }
        Some((test, option)) => format!("{test}[{option}]"),
        None => name.to_owned(),
    }
}

fn seaborn(line: &str, statuses: &mut Statuses) {
    let [first, second, ..] = words(line)[..] else { return };
    if line.starts_with("FAILED") {
        statuses.set(second, Status::Failed);
    } else if line.contains(" PASSED ") {
        if second == "PASSED" {
            statuses.set(first, Status::Passed);
        }
    } else if line.starts_with("PASSED") {
        statuses.set(second, Status::Passed);
    }
}
