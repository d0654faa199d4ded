//! How many steps of each name were at work over time. Pauses in which nothing ran are left out.

use std::collections::HashSet;

use prebake_core::{Key, StepRun, TimeSpan};
use serde_json::{Value, json};

const SLOTS: usize = 240;

#[derive(Default)]
pub(super) struct Timeline {
    seen: HashSet<Key>,
    names: Vec<String>,
    /// Each with an index into the names.
    spans: Vec<(TimeSpan, usize)>,
}

impl Timeline {
    pub fn add(&mut self, steps: &[StepRun<'_>]) {
        for step in steps.iter().filter(|step| self.seen.insert(step.key)) {
            let at = self.names.iter().position(|name| name == step.name).unwrap_or(self.names.len());
            if at == self.names.len() {
                self.names.push(step.name.to_owned());
            }
            self.spans.push((step.span, at));
        }
    }

    /// `steps` has each name with its seconds in all, and with how many were at work in each slot on average.
    pub fn to_json(&self) -> Value {
        let mut spans = self.spans.clone();
        spans.sort_by_key(|(span, _)| span.began);
        let (mut paused, mut end) = (0, 0u64);
        for (span, _) in &mut spans {
            paused += span.began.saturating_sub(end);
            end = end.max(span.began.saturating_add(span.milliseconds));
            span.began -= paused;
        }
        let slot = (end - paused).max(1) as f64 / SLOTS as f64;
        let mut busy = vec![vec![0.0; SLOTS]; self.names.len()];
        for (span, name) in spans {
            let (from, to) =
                (span.began as f64 / slot, (span.began as f64 + span.milliseconds as f64) / slot);
            for (at, busy) in busy[name].iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
                *busy += to.min(at as f64 + 1.0) - from.max(at as f64);
            }
        }
        let steps = self.names.iter().zip(busy).map(|(name, busy)| {
            let rounded: Vec<_> = busy.iter().map(|count| (count * 100.0).round() / 100.0).collect();
            json!([name, (busy.iter().sum::<f64>() * slot).round() / 1000.0, rounded])
        });
        json!({"seconds": (end - paused) as f64 / 1000.0, "steps": Vec::from_iter(steps)})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlaps_add_up_and_pauses_go() {
        let span = |began, milliseconds| (TimeSpan { began, milliseconds }, 0);
        let spans = vec![span(5_000, 2_000), span(6_000, 1_000), span(900_000, 2_000)];
        let json = Timeline { names: vec!["a".into()], spans, ..Timeline::default() }.to_json();
        assert_eq!([&json["seconds"], &json["steps"][0][1]], [4.0, 5.0]);
        assert_eq!([0, 90, 200].map(|slot| json["steps"][0][2][slot].as_f64().unwrap()), [1.0, 2.0, 1.0]);
    }
}
