//! Works out how a row's listed tests fared in one run, from the run's log and from what the probe saw.
//!
//! The *probe* is a Python module that watches the test runner from inside. Unlike the log, its records cannot be
//! forged by printing.

mod anomaly;
mod collection_error;
mod evidence;
mod grade;
mod run_grades;

pub(crate) use self::anomaly::{Anomalies, Anomaly, AnomalyKind, describe_anomalies};
pub(crate) use self::evidence::Evidence;
pub use self::grade::{Grade, Tally};
pub(crate) use self::run_grades::RunGrades;
