//! Chooses the version of Python for a project at a date.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use pep440_rs::{Version, VersionSpecifiers};

use super::declarations::Declarations;

/// The minor versions of Python 3 that can be chosen, with the dates of their first releases.
const RELEASES: [(u64, Date); 9] = [
    (6, date(2016, 12, 23)),
    (7, date(2018, 6, 27)),
    (8, date(2019, 10, 14)),
    (9, date(2020, 10, 5)),
    (10, date(2021, 10, 4)),
    (11, date(2022, 10, 24)),
    (12, date(2023, 10, 2)),
    (13, date(2024, 10, 7)),
    (14, date(2025, 10, 7)),
];

/// A version is chosen only this long after its release, when other packages have wheels for it.
const MONTHS_UNTIL_USABLE: i64 = 9;

/// Returns the newest usable version that the project names. If it names none, returns the usable version before the
/// newest, which more old code runs on.
pub(super) fn choose_minor(declared: &Declarations, cutoff: Date) -> u64 {
    let allowed: Vec<_> = RELEASES.into_iter().filter(|(minor, _)| is_allowed(*minor, declared)).collect();
    let is_usable = |released: Date| released.saturating_add(MONTHS_UNTIL_USABLE.months()) <= cutoff;
    let usable = allowed.iter().filter(|(_, released)| is_usable(*released));
    let newest_first: Vec<_> = usable.map(|(minor, _)| *minor).rev().collect();
    let oldest_allowed = allowed.first().unwrap_or(&RELEASES[0]).0;
    let chosen = if declared.named_pythons.is_empty() {
        newest_first.get(1)
    } else {
        newest_first.iter().find(|minor| declared.named_pythons.contains(minor))
    };
    chosen.copied().unwrap_or(oldest_allowed)
}

fn is_allowed(minor: u64, declared: &Declarations) -> bool {
    // The interpreter will be the last release of its minor version.
    let version = Version::new([3, minor, 99]);
    let mut alternatives =
        declared.allowed_pythons.iter().filter_map(|text| text.parse::<VersionSpecifiers>().ok()).peekable();
    alternatives.peek().is_none() || alternatives.any(|specifiers| specifiers.contains(&version))
}
