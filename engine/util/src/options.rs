//! Reading a backend's keys of `environment`.

use std::fmt;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::{Failure, Result};

/// The keys that a struct has no field for. It takes them with `#[serde(flatten)]`.
pub type Unused = Map<String, Value>;

/// A key that is null counts as absent. A mistake names its key, and never quotes a value, which may be secret.
pub fn read<T: DeserializeOwned>(options: &Map<String, Value>) -> Result<T> {
    let given = options.iter().filter(|(_, value)| !value.is_null());
    let given: Value = given.map(|(key, value)| (key.clone(), value.clone())).collect();
    serde_path_to_error::deserialize(given).map_err(|error| {
        let (path, problem) = (error.path().to_string(), error.inner().to_string());
        let problem =
            problem.rsplit_once(", expected ").filter(|_| problem.starts_with("invalid ")).map_or_else(
                || problem.replace("missing field", "it needs"),
                |(_, expected)| format!("expected {expected}"),
            );
        Failure::new(match path.as_str() {
            "." => format!("`environment`: {problem}"),
            path => format!("`environment.{path}`: {problem}"),
        })
    })
}

/// Text, which may have been written as a number or a flag.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match Value::deserialize(from)? {
            Value::String(text) if text.contains('\0') => Err(D::Error::custom("it holds a NUL")),
            Value::String(text) => Ok(Self(text)),
            scalar @ (Value::Bool(_) | Value::Number(_)) => Ok(Self(scalar.to_string())),
            _ => Err(D::Error::custom("expected text")),
        }
    }
}

pub fn texts(list: &[Text]) -> Vec<String> {
    list.iter().map(|text| text.0.clone()).collect()
}

/// A number times the factor of the unit after it.
fn measure(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    Some(number.trim().parse::<f64>().ok()? * factor)
}

/// Seconds, or a time as `sleep` takes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seconds(pub Duration);

impl Seconds {
    /// What `infinity` stands for. Clocks and other programs can count this far.
    const MOST: f64 = 1e9;

    pub const fn of(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(from)?;
        let units = [("", 1.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];
        let seconds = if ["inf", "infinity"].contains(&text.as_str()) {
            Some(Self::MOST)
        } else {
            measure(&text, &units)
        };
        let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.min(Self::MOST)).ok());
        time.map(Self).ok_or_else(|| D::Error::custom("expected seconds, or such as `2h`"))
    }
}

/// Bytes, or such as `512M`. Units are powers of 1024.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = Text::deserialize(from)?.0.to_lowercase();
        let units = ["", "k", "m", "g", "t"].into_iter().zip((0..).map(|power| 1024f64.powi(power)));
        let bytes = measure(text.trim_end_matches('b').trim_end_matches('i'), &units.collect::<Vec<_>>());
        let size = bytes.filter(|bytes| *bytes >= f64::from(1 << 20)).map(|bytes| Self(bytes as u64));
        size.ok_or_else(|| D::Error::custom("expected a size of at least `1M`, such as `4G`"))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MiB", self.0 >> 20)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[derive(Debug, Deserialize)]
    struct Sample {
        time: Seconds,
        size: Option<Size>,
        list: Option<Vec<Text>>,
    }

    fn sample(options: Value) -> Result<Sample> {
        read(options.as_object().unwrap())
    }

    #[test]
    fn times_and_sizes_have_units() {
        let read = sample(json!({"time": "1.5h", "size": "2GiB", "list": [1, "a"]})).unwrap();
        assert_eq!((read.time, read.size), (Seconds::of(5400), Some(Size(2 << 30))));
        assert_eq!(texts(&read.list.unwrap()), ["1", "a"]);
        assert_eq!(sample(json!({"time": "60.0", "size": null})).unwrap().time, Seconds::of(60));
    }

    #[test]
    fn a_mistake_names_its_key_and_not_its_value() {
        for (options, message) in [
            (json!({}), "`environment`: it needs `time`"),
            (json!({"time": -1}), "`environment.time`: expected seconds, or such as `2h`"),
            (json!({"time": 1, "list": "hunter2"}), "`environment.list`: expected a sequence"),
            (
                json!({"time": 1, "size": 512}),
                "`environment.size`: expected a size of at least `1M`, such as `4G`",
            ),
        ] {
            assert_eq!(sample(options).unwrap_err().message, message);
        }
    }
}
