//! One module for each command, and what `run` and `plan` both start with.

pub mod doctor;
pub mod du;
pub mod exec;
pub mod plan;
pub mod run;
pub mod serve;
pub mod status;

use include_dir::{Dir, DirEntry, include_dir};
use prebake_api::{Host, Registry};
use prebake_core::{Dataset, Pipeline, Plan, Selection, Shipped, Store};

use crate::args::Input;
use crate::{Stop, tell};

static PIPELINES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/pipelines");

fn shipped() -> Shipped {
    let (mut files, mut left) = (Vec::new(), PIPELINES.entries().iter().collect::<Vec<_>>());
    while let Some(entry) = left.pop() {
        match entry {
            DirEntry::Dir(dir) => left.extend(dir.entries()),
            DirEntry::File(file) => files.push((file.path().to_owned(), file.contents())),
        }
    }
    Shipped::new(files)
}

fn load_pipeline(input: &Input, registry: &Registry) -> Result<Pipeline, Stop> {
    let pipeline = Pipeline::load(
        &input.pipeline,
        &input.set,
        input.environment_class.as_deref(),
        &shipped(),
        registry,
    )?;
    pipeline.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    Ok(pipeline)
}

fn make_plan<'a>(
    pipeline: &'a Pipeline,
    input: &Input,
    store: &Store,
    registry: &Registry,
    host: &Host,
) -> Result<Plan<'a>, Stop> {
    let selection = Selection { filter: input.filter.clone(), slice: input.slice.unwrap_or_default() };
    let dataset = Dataset::load(pipeline, input.dataset.as_deref(), &selection, registry)?;
    let plan = Plan::new(pipeline, dataset, store, registry, host);
    host.watch.check()?;
    Ok(plan?)
}
