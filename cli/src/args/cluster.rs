//! The options for running a command on a cluster. The process that the user starts is the coordinator. It splits the
//! rows (tasks) into parts, and the cluster runs the same command once for each part, as a worker.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::parser::ValueSource;
use clap::{Args, Command};

use crate::app::cluster::{ClusterOptions, Execution, Executor, ForwardedCommand};

/// The options that are not copied to the workers' command line. The coordinator applies `--executor`, `--parts` and
/// `--shard` itself. It passes `--dataset`, `--shared-cache` and `--set` to the workers separately, with values that it
/// computes.
const COORDINATOR_OPTIONS: [&str; 6] = ["executor", "parts", "shard", "dataset", "shared-cache", "set"];

#[derive(Args)]
pub struct ClusterArgs {
    /// Split the rows into parts, and run them on this kind of cluster. Each part gets a whole machine, or the number
    /// of cores given with -j
    #[arg(long, value_parser = executor_parser(), conflicts_with = "rebuild")]
    executor: Option<Executor>,
    /// Split the rows into this many parts [default: four for each machine, or on Ray for each part that can run at
    /// once]
    #[arg(long, value_name = "N", requires = "executor")]
    parts: Option<NonZeroUsize>,
    /// Run as a worker, on the rows that this file lists. Only the coordinator passes this option
    #[arg(long, hide = true, conflicts_with = "executor")]
    part: Option<PathBuf>,
}

impl ClusterArgs {
    /// Decides whether this process works alone, as a coordinator or as a worker. `define_cli` returns clap's
    /// definition of the whole command line. Only a coordinator needs that, to build the workers' command.
    pub fn into_execution(self, define_cli: fn() -> Command) -> Execution {
        match (self.executor, self.part) {
            (Some(executor), _) => {
                let command = forwarded_command(define_cli(), std::env::args_os());
                Execution::Cluster(ClusterOptions { executor, part_count: self.parts, command })
            }
            (None, Some(part_file)) => Execution::Worker { part_file },
            (None, None) => Execution::Local,
        }
    }
}

fn executor_parser() -> impl TypedValueParser<Value = Executor> {
    PossibleValuesParser::new(["ray", "slurm"])
        .map(|name| if name == "ray" { Executor::Ray } else { Executor::Slurm })
}

/// Parses `argv`, and returns the subcommand and the options that workers inherit. Each option becomes one word, such
/// as `--jobs=4`.
///
/// Only the options that the user typed are included. A value from an environment variable, such as `PREBAKE_STORE`,
/// is left out, so that each machine can have its own.
fn forwarded_command(mut cli: Command, argv: impl IntoIterator<Item = OsString>) -> ForwardedCommand {
    let mut all_matches = cli.try_get_matches_from_mut(argv).unwrap_or_else(|error| error.exit());
    let (subcommand, matches) = all_matches.remove_subcommand().unwrap_or_default();
    let mut options = Vec::new();
    for argument in cli.find_subcommand(&subcommand).into_iter().flat_map(Command::get_arguments) {
        let Some(name) = argument.get_long().filter(|name| !COORDINATOR_OPTIONS.contains(name)) else {
            continue;
        };
        let id = argument.get_id().as_str();
        // An option such as `--help` never has a value, and clap does not allow asking for its source.
        let Ok(Some(values)) = matches.try_get_raw(id) else { continue };
        if matches.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        for value in values {
            let mut option = OsString::from(format!("--{name}"));
            if argument.get_action().takes_values() {
                option.push("=");
                option.push(value);
            }
            options.push(option);
        }
    }
    ForwardedCommand { subcommand, options }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::commands::Cli;

    #[test]
    fn workers_inherit_the_typed_options_in_any_spelling() {
        let typed = "prebake grade --executor slurm --parts=3 -j4 --slice -5: --set a=b --offline --strict \
                     --environment x=1 --environment=y=2 --predictions gold -- demo";
        let command = forwarded_command(Cli::command(), typed.split_whitespace().map(OsString::from));
        assert_eq!(command.subcommand, "grade");
        assert_eq!(
            command.options.join(" ".as_ref()),
            "--slice=-5: --jobs=4 --environment=x=1 --environment=y=2 --offline --predictions=gold --strict=true"
        );
    }
}
