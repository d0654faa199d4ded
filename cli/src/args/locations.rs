//! The options `--output-dir` and `--store`.
//!
//! Nearly every command takes these options, and needs them as a [`Locations`]. This file implements clap's `Args` and
//! `FromArgMatches` for `Locations`, so that a command can embed it directly with `#[command(flatten)]`. Both
//! implementations delegate to [`LocationArgs`].

use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, Error, FromArgMatches};

use crate::app::host::Locations;

#[derive(Args)]
struct LocationArgs {
    /// The folder that has each row's status and logs
    #[arg(long, value_name = "DIR", default_value = "output")]
    output_dir: PathBuf,
    /// The folder in which the results of steps are cached [default: ~/.cache/prebake/store]
    #[arg(long, value_name = "DIR", env = "PREBAKE_STORE")]
    store: Option<PathBuf>,
}

impl Args for Locations {
    fn augment_args(command: Command) -> Command {
        LocationArgs::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        LocationArgs::augment_args_for_update(command)
    }
}

impl FromArgMatches for Locations {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
        let LocationArgs { output_dir, store } = LocationArgs::from_arg_matches(matches)?;
        Ok(Self { output_dir, store })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
