//! `prebake init`: writes a commented pipeline for the user to start from.

use std::path::{Path, PathBuf};

use clap::Args;
use prebake_api::CancelToken;
use prebake_core::{Dataset, DatasetName};
use prebake_util::{files, overwrite};

use super::CommandResult;
use crate::app::host::new_host;
use crate::app::init::generate_pipeline;
use crate::app::shipped::embedded_pipeline_files;
use crate::app::{App, AppError};
use crate::args::DatasetArgs;
use crate::console::print_line;
use crate::exit_code;

const OVERWRITE_ADVICE: &str = "name another file";

#[derive(Args)]
pub struct InitArgs {
    /// The file to write
    #[arg(default_value = "pipeline.yaml")]
    file: PathBuf,
    #[command(flatten)]
    data: DatasetArgs,
    /// Download nothing
    #[arg(long)]
    offline: bool,
}

pub fn main(InitArgs { file, data, offline }: InitArgs, app: App<'_>) -> CommandResult {
    if file.symlink_metadata().is_ok() {
        return Err(AppError::with_help(format!("{} exists already", file.display()), OVERWRITE_ADVICE));
    }
    let mut dataset = None;
    if let Some(source) = data.dataset {
        let name = DatasetName { source, split: data.split.clone() };
        let host = new_host(offline, CancelToken::default())?;
        dataset = Some(Dataset::from_saved_name(&name, &embedded_pipeline_files(), app.registry, &host)?);
    }
    let text = generate_pipeline(&file, dataset.as_ref(), data.split.as_deref(), app.registry)?;
    // Reading the dataset may have taken a while, so the file may have appeared since the check above.
    let may_replace = |_: &Path| false;
    overwrite::check(&file, OVERWRITE_ADVICE, may_replace)?;
    files::write(&file, text)?;
    print_line(format_args!("wrote {0}; next: prebake plan {0}", file.display()));
    Ok(exit_code::SUCCESS)
}
