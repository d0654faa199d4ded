//! The data for the HTML report's timeline: how many executions of each pipeline step were running at each moment.
//!
//! An output folder can hold runs that were days apart, so the pauses in which no step ran are cut out.

use std::collections::HashSet;

use serde::Serialize;

use super::input::ReportInput;

/// The timeline is divided into this many buckets of equal length. The chart has one bar for each.
const BUCKET_COUNT: usize = 240;

/// The chart's data, which `page/charts.js` reads.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Timeline<'a> {
    duration_ms: u64,
    series: Vec<Series<'a>>,
}

/// One series of the chart: all executions of the pipeline step `step_name`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Series<'a> {
    step_name: &'a str,
    total_ms: u64,
    /// For each bucket, the average number of executions that were running.
    concurrency: Vec<f64>,
}

/// One execution of a step.
struct Execution<'a> {
    step_name: &'a str,
    start_ms: u64,
    duration_ms: u64,
}

/// Returns the timeline of the report's rows (tasks). A step that several rows share ran once, and so it counts once.
pub(super) fn of_all_rows<'a>(input: &ReportInput<'a>) -> Timeline<'a> {
    let mut seen_cache_keys = HashSet::new();
    let mut executions = Vec::new();
    for step in input.rows.iter().flat_map(|row| input.steps_of(row)) {
        if seen_cache_keys.insert(step.key) {
            let span = step.span;
            executions.push(Execution {
                step_name: step.name,
                start_ms: span.start_ms,
                duration_ms: span.duration_ms,
            });
        }
    }
    Timeline::new(executions)
}

impl<'a> Timeline<'a> {
    /// Builds the timeline of `executions`. Its series are ordered by the time at which each step first started.
    fn new(mut executions: Vec<Execution<'a>>) -> Self {
        let duration_ms = remove_pauses(&mut executions);
        let bucket_ms = duration_ms.max(1) as f64 / BUCKET_COUNT as f64;
        let mut series = Vec::<Series<'a>>::new();
        for execution in &executions {
            let step_name = execution.step_name;
            let index =
                series.iter().position(|series| series.step_name == step_name).unwrap_or(series.len());
            if index == series.len() {
                series.push(Series { step_name, total_ms: 0, concurrency: vec![0.0; BUCKET_COUNT] });
            }
            series[index].add(execution, bucket_ms);
        }
        Self { duration_ms, series }
    }
}

impl Series<'_> {
    /// Adds to each bucket the fraction of the bucket during which the execution was running.
    fn add(&mut self, execution: &Execution<'_>, bucket_ms: f64) {
        self.total_ms += execution.duration_ms;
        // `start` and `end` are measured in buckets, not in milliseconds.
        let start = execution.start_ms as f64 / bucket_ms;
        let end = start + execution.duration_ms as f64 / bucket_ms;
        for bucket in start as usize..BUCKET_COUNT.min(end.ceil() as usize) {
            self.concurrency[bucket] += end.min(bucket as f64 + 1.0) - start.max(bucket as f64);
        }
    }
}

/// Sorts the executions by their start, and moves them earlier, so that the first starts at 0 and no pause remains.
/// Returns the time at which the last one then ends.
fn remove_pauses(executions: &mut [Execution<'_>]) -> u64 {
    executions.sort_by_key(|execution| execution.start_ms);
    let mut paused_ms = 0;
    let mut latest_end_ms = 0;
    for execution in executions {
        paused_ms += execution.start_ms.saturating_sub(latest_end_ms);
        latest_end_ms = latest_end_ms.max(execution.start_ms.saturating_add(execution.duration_ms));
        execution.start_ms -= paused_ms;
    }
    latest_end_ms - paused_ms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn concurrent_steps_add_up_and_pauses_are_cut_out() {
        let install = |start_ms, duration_ms| Execution { step_name: "install", start_ms, duration_ms };
        let timeline =
            Timeline::new(vec![install(5_000, 2_000), install(6_000, 1_000), install(900_000, 2_000)]);
        assert_eq!(timeline.duration_ms, 4_000);
        let installs = &timeline.series[0];
        assert_eq!(installs.total_ms, 5_000);
        assert_eq!([0, 90, 200].map(|bucket| installs.concurrency[bucket]), [1.0, 2.0, 1.0]);
    }
}
