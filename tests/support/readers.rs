//! Any bytes through the readers and the planner, for the property tests and the fuzz target.
//! The files are given as shipped ones, so that no name in them leads to a file of the host.

use std::path::Path;
use std::sync::LazyLock;

use prebake::api::{CancelToken, Host, Registry};
use prebake_core::{Dataset, DatasetName, Pipeline, Plan, Request, ShippedFiles, Store};

static REGISTRY: LazyLock<Registry> = LazyLock::new(prebake::registry);
const NOWHERE: &str = "/nonexistent";

/// The number of rows that were planned, or the messages.
pub fn as_pipeline(bytes: &[u8]) -> Result<usize, String> {
    plan(bytes, include_bytes!("../seeds/rows.yaml"))
}

pub fn as_dataset(bytes: &[u8]) -> Result<usize, String> {
    let pipeline = "dataset: {id: instance_id, columns: {FAIL_TO_PASS: list, version: [1.5, 1.10]}}\n\
        steps: {shell: {with: {run: x, args: '${{ row.FAIL_TO_PASS }}', files: {P: '${{ row.patch }}'}}}}";
    plan(pipeline.as_bytes(), bytes)
}

fn plan(pipeline: &[u8], rows: &[u8]) -> Result<usize, String> {
    let shown = |mistakes: Vec<prebake_core::Diagnostic>| {
        mistakes.iter().map(ToString::to_string).collect::<String>()
    };
    let custom: &[u8] = include_bytes!("../../pipelines/custom.yaml");
    let files = [
        ("given.yaml", pipeline),
        ("rows", rows),
        ("custom.yaml", custom),
        ("parts/base.yaml", include_bytes!("../../pipelines/parts/base.yaml")),
        ("parts/remove-project.yaml", include_bytes!("../../pipelines/parts/remove-project.yaml")),
        ("demo.yaml", b"extends: custom"),
    ];
    let shipped = ShippedFiles::new(files.map(|(name, bytes)| (name.into(), bytes.to_vec().into())));
    let host = Host {
        downloads: NOWHERE.into(),
        offline: true,
        in_image: false,
        pins: Default::default(),
        cancel: CancelToken::default(),
    };
    let pipeline = Pipeline::load("given", &[], &Default::default(), &shipped, &REGISTRY).map_err(shown)?;
    let name = DatasetName { source: "<shipped>/rows".into(), split: None };
    let dataset =
        Dataset::from_saved_name(&name, &shipped, &REGISTRY, &host).map_err(|failure| failure.message)?;
    let output_dir = Path::new(NOWHERE);
    let request = Request {
        filter: None,
        slice: Default::default(),
        only_ids: None,
        shard: None,
        rebuild: Vec::new(),
        rerun: Vec::new(),
        output_dir,
        keep_params: true,
    };
    let store = Store::open(output_dir, &host.downloads).map_err(|failure| failure.message)?;
    Ok(Plan::new(&pipeline, &dataset, &request, &store, &REGISTRY, &host).map_err(shown)?.row_ids().len())
}
