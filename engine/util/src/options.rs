//! Reads a sandbox backend's options into a struct. The options are the keys under `environment` in a pipeline. This
//! module also has the types for text, duration and size options.

use std::fmt;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};
use serde_path_to_error::Segment;

use crate::{Failure, Problem, Result};

/// The options that a struct has no field for. The struct collects them in a field with `#[serde(flatten)]`.
pub type UnknownKeys = Map<String, Value>;

/// Deserializes `options`. An option that is null counts as absent.
///
/// A failure names the key at fault, in its message and as [`Problem::BadOption`]. It never quotes the value, which
/// may be a secret.
pub fn read<T: DeserializeOwned>(options: &Map<String, Value>) -> Result<T> {
    let mut options = options.clone();
    options.retain(|_, value| !value.is_null());
    serde_path_to_error::deserialize(Value::Object(options)).map_err(|error| {
        let serde_text = error.inner().to_string();
        let reason = match serde_text.rsplit_once(", expected ") {
            // Serde quotes the value in "invalid type: …, expected …" and in "invalid value: …, expected …".
            Some((start, expected)) if start.starts_with("invalid ") => format!("expected {expected}"),
            _ => serde_text.replace("missing field", "it needs"),
        };
        let (option_path, key) = match error.path().iter().next() {
            Some(Segment::Map { key }) => (format!("environment.{}", error.path()), Some(key.as_str())),
            _ => ("environment".to_owned(), serde_text.strip_prefix("missing field ")),
        };
        let mut failure = Failure::new(format!("`{option_path}`: {reason}"));
        failure.problem = key.map(|key| Problem::BadOption(key.trim_matches('`').to_owned()));
        failure
    })
}

/// An option that is text. A number or a boolean is accepted too, since YAML users often leave out the quotes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(text) if text.contains('\0') => Err(D::Error::custom("it holds a NUL")),
            Value::String(text) => Ok(Self(text)),
            scalar @ (Value::Bool(_) | Value::Number(_)) => Ok(Self(scalar.to_string())),
            _ => Err(D::Error::custom("expected text")),
        }
    }
}

/// Converts a list of [`Text`] to plain strings.
pub fn texts(list: &[Text]) -> Vec<String> {
    list.iter().map(|text| text.0.clone()).collect()
}

/// Splits text such as `1.5h` at its first letter, into a number and a unit. The unit may be empty.
fn split_number_and_unit(text: &str) -> Option<(f64, &str)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    Some((number.trim().parse().ok()?, unit))
}

/// An option that is a duration: a number of seconds, text such as `1.5h` or `1h 30m`, or `infinity`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seconds(pub Duration);

impl Seconds {
    /// The longest duration, about 32 years. `infinity` and any longer duration become this value, which does not
    /// overflow clocks or other programs.
    const MAX_SECONDS: f64 = 1e9;

    /// Returns a duration of whole seconds.
    pub const fn of(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    /// Parses a duration with the units of the `humantime` crate. Case is ignored, so `5M` is five minutes and not five
    /// months.
    pub fn parse(text: &str) -> Option<Self> {
        let seconds_in = |text: &str| Some(humantime::parse_duration(text).ok()?.as_secs_f64());
        let text = text.to_lowercase();
        let seconds = match split_number_and_unit(&text) {
            None if text == "inf" || text == "infinity" => Self::MAX_SECONDS,
            Some((number, "")) => number,
            // Humantime refuses numbers such as `.5` and `0.0001`, so it is asked only for the length of the unit.
            Some((number, unit)) if unit.chars().all(char::is_alphabetic) => {
                number * seconds_in(&format!("1{unit}"))?
            }
            _ => seconds_in(&text)?,
        };
        Duration::try_from_secs_f64(seconds.min(Self::MAX_SECONDS)).ok().map(Self)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| D::Error::custom("expected seconds, or such as `2h`"))
    }
}

/// A size in bytes. As an option it is a number, or text such as `512M` or `2GiB`, whose units are powers of 1024.
/// A size below 1 MiB is refused, since the user has most likely forgotten the unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

impl Size {
    const MIN_BYTES: u64 = 1 << 20;

    fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let (number, unit) = split_number_and_unit(text.trim_end_matches('b').trim_end_matches('i'))?;
        let power = ["", "k", "m", "g", "t"].iter().position(|prefix| *prefix == unit)?;
        let bytes = (number * 1024f64.powi(power as i32)) as u64;
        if bytes >= Self::MIN_BYTES { Some(Self(bytes)) } else { None }
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| D::Error::custom("expected a size of at least `1M`, such as `4G`"))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} MiB", self.0 >> 20)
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
        #[serde(flatten)]
        _unused: UnknownKeys,
    }

    fn read_sample(options: Value) -> Result<Sample> {
        read(options.as_object().unwrap())
    }

    #[test]
    fn times_and_sizes_have_units() {
        let sample = read_sample(json!({"time": "1.5h", "size": "2GiB", "list": [1, "a"]})).unwrap();
        assert_eq!(sample.time, Seconds::of(5400));
        assert_eq!(sample.size, Some(Size(2 << 30)));
        assert_eq!(texts(&sample.list.unwrap()), ["1", "a"]);
        assert_eq!(read_sample(json!({"time": "60.0", "size": null})).unwrap().time, Seconds::of(60));
    }

    #[test]
    fn durations_accept_the_syntax_of_the_sleep_command_and_of_humantime() {
        for text in ["1800", "+1800.", "1800s", "30M", "30 m", ".5h", "30min", "20m 600s", "1800000ms"] {
            assert_eq!(Seconds::parse(text), Some(Seconds::of(1800)), "{text}");
        }
        for text in ["inf", "infinity", "99999999999999999999999d"] {
            assert_eq!(Seconds::parse(text), Some(Seconds::of(1_000_000_000)), "{text}");
        }
        for text in ["", "h", "-1", "nan", "5x", "1h 30"] {
            assert_eq!(Seconds::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_mistake_names_its_key_and_not_its_value() {
        let assert_refused = |options: Value, key: &str, message: &str| {
            let failure = read_sample(options).unwrap_err();
            assert_eq!(failure.message, message);
            assert_eq!(failure.problem, Some(Problem::BadOption(key.into())));
        };
        assert_refused(json!({}), "time", "`environment`: it needs `time`");
        assert_refused(json!({"time": -1}), "time", "`environment.time`: expected seconds, or such as `2h`");
        assert_refused(
            json!({"time": 1, "list": "hunter2"}),
            "list",
            "`environment.list`: expected a sequence",
        );
        assert_refused(json!({"time": 1, "list": [[]]}), "list", "`environment.list[0]`: expected text");
        assert_refused(
            json!({"time": 1, "size": 512}),
            "size",
            "`environment.size`: expected a size of at least `1M`, such as `4G`",
        );
    }
}
