//! `run` executes just the nodes that `plan` names, whatever the pipeline, its history and its failures.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prebake::api::{
    ANY_OUTPUT, CancelToken, Context, Description, Failure, Host, Outputs, Registry, Result, Retry, Step,
};
use prebake_core::{Dataset, Engine, Event, Pipeline, Plan, Request, ShippedFiles, State, Store};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

/// Notes each execution. The text `bad` fails, and `shaky` fails so that it is tried again.
struct Toy(Arc<Mutex<usize>>);

#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Params {
    label: String,
    text: String,
    from: Option<String>,
}

impl Step for Toy {
    type Params = Params;

    fn describe(&self) -> Description {
        Description {
            outputs: ANY_OUTPUT,
            retry: Retry { attempts: 2, backoff: Duration::ZERO },
            ..Description::new("toy", 1)
        }
    }

    fn run(&self, params: Params, _: &mut dyn Context) -> Result<Outputs> {
        *self.0.lock().unwrap() += 1;
        match params.text.as_str() {
            "bad" => Err(Failure::new("bad")),
            "shaky" => Err(Failure::new("shaky").transient()),
            _ => Ok(Outputs::from_iter([("text".into(), params.text.into())])),
        }
    }
}

/// Of a step: the earlier ones that it needs, as bits, where its text comes from, and its oddity.
type Shape = (u8, usize, u8);

fn pipeline(shapes: &[Shape]) -> String {
    let steps = shapes.iter().enumerate().map(|(at, &(needs, text, oddity))| {
        let needs: Vec<_> =
            (0..at).filter(|need| needs >> need & 1 == 1).map(|need| format!("toy/s{need}")).collect();
        let text = ["one", "two", "${{ row.a }}", "${{ row.b }}"][text];
        let mut step = json!({"needs": needs, "with": {"label": format!("s{at}"), "text": text}});
        match oddity {
            0 => step["if"] = "row.a != 'x'".into(),
            1 => step["pool"] = "single".into(),
            2 if at > 0 => step["with"]["from"] = "${{ steps.toy_s0.text }}".into(),
            _ => {}
        }
        (format!("toy/s{at}"), step)
    });
    json!({"dataset": {"id": "id"}, "pools": {"single": 1}, "steps": steps.collect::<serde_json::Map<_, _>>()}).to_string()
}

fn plan_and_run(
    dir: &Path,
    shapes: &[Shape],
    rows: &[(&str, &str)],
    rebuild: Option<usize>,
    jobs: usize,
) -> Result<(), TestCaseError> {
    let (mut registry, executions): (Registry, _) = (prebake::registry(), Arc::new(Mutex::new(0)));
    registry.add_step(Toy(executions.clone()));
    let rows: Vec<_> =
        rows.iter().enumerate().map(|(id, (a, b))| json!({"id": id, "a": a, "b": b})).collect();
    std::fs::write(dir.join("rows"), json!(rows).to_string()).unwrap();
    let shipped = ShippedFiles::new([("p.yaml".into(), pipeline(shapes).into_bytes().into())]);
    let pipeline = Pipeline::load("p", &[], &Default::default(), &shipped, &registry).unwrap();
    let store = Store::open(&dir.join("store"), dir).unwrap();
    let output_dir = dir.join("output");
    let host = Host {
        downloads: dir.into(),
        offline: true,
        in_image: false,
        pins: Default::default(),
        cancel: CancelToken::default(),
    };
    let dataset = Dataset::for_pipeline(
        &pipeline,
        dir.join("rows").to_str(),
        None,
        &Default::default(),
        &registry,
        &host,
    )
    .unwrap();
    let plan = |keep_params| {
        let rebuild = rebuild.iter().map(|at| format!("toy/s{}", at % shapes.len())).collect();
        let request = Request {
            filter: None,
            slice: Default::default(),
            only_ids: None,
            shard: None,
            rebuild,
            rerun: Vec::new(),
            output_dir: &output_dir,
            keep_params,
        };
        Plan::new(&pipeline, &dataset, &request, &store, &registry, &host).unwrap()
    };
    let (shown, running) = (plan(false), plan(true));

    let (mut started, mut failed, mut retries) = (Vec::new(), BTreeSet::new(), 0);
    let engine = Engine { registry: &registry, store: &store, backend: &pipeline.backend, host: &host };
    let mut note = |event: Event<'_>| match event {
        Event::Started(at) => started.push(running.node(at).key()),
        Event::Retrying(..) => retries += 1,
        Event::Ended(at, prebake_core::NodeOutcome::Failed(_)) => _ = failed.insert(running.node(at).key()),
        _ => {}
    };
    engine
        .run(
            &running,
            prebake_core::RunOptions {
                output_dir: &output_dir,
                jobs,
                shared_cache: None,
                writes_summaries: true,
            },
            &mut note,
        )
        .unwrap();

    let (mut named, mut stopped) = (BTreeSet::new(), failed);
    for (at, node) in shown.node_ids().zip(shown.nodes()) {
        if shown.dependencies_of(at).iter().any(|&need| stopped.contains(&shown.node(need).key())) {
            stopped.insert(node.key());
        } else if node.state == State::Run {
            prop_assert!(!shown.reason(node).is_empty());
            named.insert(node.key());
        }
    }
    prop_assert_eq!(*executions.lock().unwrap(), named.len() + retries);
    prop_assert_eq!(started.into_iter().collect::<BTreeSet<_>>(), named);
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn over_a_history_of_edits(
        mut shapes in prop::collection::vec((any::<u8>(), 0usize..4, 0u8..6), 1..7),
        rows in prop::collection::vec((prop::sample::select(&["x", "y", "z"][..]), prop::sample::select(&["x", "x", "y", "bad", "shaky"][..])), 1..6),
        edits in prop::collection::vec((any::<usize>(), 0usize..4, prop::option::of(any::<usize>()), 1usize..6, 1usize..4), 2..5),
    ) {
        let dir = tempfile::tempdir().unwrap();
        for (step, text, rebuild, count, jobs) in edits {
            let step = step % shapes.len();
            shapes[step].1 = text;
            plan_and_run(dir.path(), &shapes, &rows[..count.min(rows.len())], rebuild, jobs)?;
        }
    }
}
