//! Parsers for the values of command-line options. clap shows a parser's error after the name of the option.

use std::num::NonZeroUsize;
use std::time::Duration;

use prebake_core::{Shard, Slice};
use prebake_util::options::Seconds;
use serde::de::DeserializeOwned;

/// The largest value of `--jobs`. Each job is a thread. If the host could not start all the threads, the run would fail
/// halfway.
const MAX_JOBS: usize = 1024;

pub fn job_count(text: &str) -> Result<NonZeroUsize, String> {
    match text.parse::<NonZeroUsize>() {
        Ok(count) if count.get() <= MAX_JOBS => Ok(count),
        _ => Err(format!("expected a number from 1 to {MAX_JOBS}")),
    }
}

/// Parses `START:END`. Either bound may be left out or be negative.
pub fn slice(text: &str) -> Result<Slice, &'static str> {
    let error = "expected A:B, such as 0:10 or -5:";
    let parse_bound = |bound: &str| match bound {
        "" => Ok(None),
        number => number.parse().map(Some).map_err(|_| error),
    };
    let (start, end) = text.split_once(':').ok_or(error)?;
    Ok(Slice { start: parse_bound(start)?, end: parse_bound(end)? })
}

/// Parses `I/N`, in which I counts from 1.
pub fn shard(text: &str) -> Result<Shard, &'static str> {
    let (number, count) = text.split_once('/').unwrap_or_default();
    match (number.parse(), count.parse()) {
        (Ok(number), Ok(count)) if (1..=count).contains(&number) => Ok(Shard { index: number - 1, count }),
        _ => Err("expected I/N with I from 1 to N, such as 2/8"),
    }
}

/// Parses a duration above zero. A number with no unit means seconds.
pub fn timeout(text: &str) -> Result<Duration, &'static str> {
    match as_in_pipeline_file(text) {
        Ok(Seconds(duration)) if !duration.is_zero() => Ok(duration),
        _ => Err("expected a number of seconds above 0, or such as `30m`"),
    }
}

/// Parses an age. It needs a unit unless it is zero, since a user who writes `30` may mean days and not seconds.
pub fn age(text: &str) -> Result<Duration, &'static str> {
    match as_in_pipeline_file(text) {
        Ok(Seconds(age)) if age.is_zero() || text.ends_with(char::is_alphabetic) => Ok(age),
        _ => Err("expected a time with its unit, such as `30d` or `12h`"),
    }
}

/// Parses `text` by the rules for a string value in a pipeline file, so that `30m` or `200G` means the same in an
/// option as in a pipeline.
pub fn as_in_pipeline_file<T: DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(text.into())
}
