//! The options that choose and configure the sandbox backend, such as Docker or bubblewrap.
//!
//! A row is one task of a dataset. A *deferred* install does not run when the row is built. It runs each time one of
//! the row's sandboxes starts.

use clap::Args;
use prebake_core::{BackendOptions, Diagnostic, merge_options, parse_environment_argument};

use crate::app::host::Locations;
use crate::app::live::BACKEND_NAME_OPTION;
use crate::app::shipped::embedded_pipeline_files;

#[derive(Args)]
pub struct BackendArgs {
    /// The sandbox backend: native, local, bubblewrap, docker, singularity, swerex_docker, swerex_modal or contree
    #[arg(long, value_name = "NAME")]
    environment_class: Option<String>,
    /// Set one backend option, or load the options under `environment` in a YAML file, such as a mini-swe-agent config
    #[arg(long, value_name = "KEY=VALUE|FILE")]
    environment: Vec<String>,
}

impl BackendArgs {
    /// Returns the backend options that these arguments set. They override the options that the pipeline has, or that
    /// were saved with the row. Later arguments override earlier ones.
    pub fn to_options(&self) -> Result<BackendOptions, Diagnostic> {
        let mut options = BackendOptions::new();
        for argument in &self.environment {
            options =
                merge_options(options, &parse_environment_argument(argument, &embedded_pipeline_files())?);
        }
        if let Some(name) = &self.environment_class {
            options.insert(BACKEND_NAME_OPTION.into(), name.as_str().into());
        }
        Ok(options)
    }
}

/// The arguments of the commands that start a sandbox without running a pipeline.
#[derive(Args)]
pub struct SandboxArgs {
    #[command(flatten)]
    pub backend: BackendArgs,
    /// Download nothing, even for a row whose install is deferred until its sandbox starts
    #[arg(long)]
    pub offline: bool,
    #[command(flatten)]
    pub locations: Locations,
}
