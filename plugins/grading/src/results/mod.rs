//! Works out how the tests that a dataset lists for a task fared in one run, from the run's log and from what the probe
//! saw.
//!
//! The *probe* is a Python module that watches the test runner from inside. The code under test can print false results
//! to the log, but the probe writes to a separate file.

mod anomaly;
mod collection_error;
mod evidence;
mod run_results;
mod test_results;

pub(crate) use self::anomaly::{Anomalies, Anomaly, AnomalyKind, describe_anomalies};
pub(crate) use self::evidence::Evidence;
pub(crate) use self::run_results::RunResults;
pub use self::test_results::{ListResults, TestResults};
