//! Works out how a row's listed tests fared in one run, from the run's log and from what the probe saw.
//!
//! The *probe* is a Python module that watches the test runner from inside. Unlike the log, its records cannot be
//! forged by printing.

mod anomaly;
mod collection_error;
mod evidence;
mod run_results;
mod test_results;

pub(crate) use self::anomaly::{Anomalies, Anomaly, AnomalyKind, describe_anomalies};
pub(crate) use self::evidence::Evidence;
pub(crate) use self::run_results::RunResults;
pub use self::test_results::{ListResults, TestResults};
