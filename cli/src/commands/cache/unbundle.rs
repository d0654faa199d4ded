//! `prebake cache unbundle`: imports the rows (tasks) that `prebake cache bundle` wrote to a file.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use crate::app::App;
use crate::app::bundle::{import_bundle, validate_rows};
use crate::app::host::{Locations, new_host};
use crate::args::parse;
use crate::commands::CommandResult;
use crate::commands::rows::print_results;
use crate::console::eprint_line;
use crate::{exit_code, signals};

#[derive(Args)]
pub struct UnbundleArgs {
    /// The file that `cache bundle` wrote
    file: PathBuf,
    /// Run the rows' tests again on this machine, and exit with 1 if a row's status differs from that in the bundle.
    /// A change from one successful status to another does not count
    #[arg(long)]
    validate: bool,
    /// How many rows are validated at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = parse::job_count, requires = "validate")]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(UnbundleArgs { file, validate, jobs, locations }: UnbundleArgs, app: App<'_>) -> CommandResult {
    let host = new_host(/* offline */ true, signals::cancel_token()?)?;
    let bundled_results = import_bundle(&file, &locations, app, &host)?;
    if !validate {
        print_results(&bundled_results, &locations.output_dir);
        return Ok(exit_code::SUCCESS);
    }
    let local_results = validate_rows(&bundled_results, jobs, &locations, app, &host)?;
    print_results(&local_results, &locations.output_dir);
    // A changed status does not count as a difference if the old and the new status are both successful (`ok`).
    let pairs = bundled_results.iter().zip(&local_results);
    let differences =
        pairs.filter(|(bundled, local)| bundled.status != local.status && !(bundled.ok && local.ok));
    let difference_summary = match differences.count() {
        0 => return Ok(exit_code::SUCCESS),
        1 => "1 verdict differs".into(),
        count => format!("{count} verdicts differ"),
    };
    eprint_line(format_args!("{difference_summary} from the bundle's, which the output folder still has"));
    Ok(exit_code::FAILURE)
}
