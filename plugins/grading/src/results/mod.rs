//! Works out the result of each test that a dataset lists for a task. It uses the log of one test run, and the probe's
//! report on that run.
//!
//! The *probe* is a Python module that watches the test runner from inside. The code under test can print false results
//! to the log, but the probe writes to a separate file.

mod anomaly;
mod collection_error;
mod evidence;
mod run_results;
mod test_results;

pub(crate) use self::anomaly::{Anomalies, Anomaly, AnomalyKind, describe_anomalies};
pub(crate) use self::collection_error::find_collection_error;
pub(crate) use self::evidence::Evidence;
pub(crate) use self::run_results::{LoggedTest, RunResults};
pub use self::test_results::{TestResults, TestsByOutcome};
