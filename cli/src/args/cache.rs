//! The options of `prebake cache`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use prebake_util::options::{Seconds, Size};
use regex::Regex;

use super::{Format, Places, job_count, parsed};

#[derive(Subcommand)]
pub enum Cache {
    /// Show the store's size by repository and kind, and what sharing saves
    Du(DuArgs),
    /// Read every byte of the layers and archives, and tell what has changed
    Verify(VerifyArgs),
    /// Remove what is old, too much, or of no use. What an output folder or a sandbox uses stays
    Gc(GcArgs),
    /// Write rows, with their interpreters and verdicts, as one file
    Bundle(BundleArgs),
    /// Take a bundle's rows into the store and the output folder
    Unbundle(UnbundleArgs),
    /// Fetch the output folder's rows from the shared cache that they were run with
    Pull(Chosen),
}

#[derive(Args)]
pub struct DuArgs {
    #[command(flatten)]
    pub places: Places,
    /// The form of the answer
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct VerifyArgs {
    /// Discard what is damaged, and build it again for the output folder's rows
    #[arg(long)]
    pub repair: bool,
    /// How many steps run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = job_count, requires = "repair")]
    pub jobs: Option<NonZeroUsize>,
    /// Give a variable again whose value was a secret, and so was not saved
    #[arg(long, value_name = "NAME=VALUE", requires = "repair")]
    pub set: Vec<String>,
    /// Download nothing
    #[arg(long, requires = "repair")]
    pub offline: bool,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Args)]
pub struct GcArgs {
    /// Remove results that have not been used for this long, such as 30d
    #[arg(long, value_name = "TIME", value_parser = age)]
    pub max_age: Option<Duration>,
    /// Remove those that were used longest ago, until the rest fit in this, such as 200G
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| parsed(text).map(|Size(bytes)| bytes))]
    pub max_size: Option<u64>,
    /// Keep what this output folder's rows use. With neither limit, remove all that no output folder uses. Give it again for more
    #[arg(long, value_name = "DIR")]
    pub keep: Vec<PathBuf>,
    /// Also remove what output folders use, except those of --keep. Their rows must then be run again
    #[arg(long)]
    pub ignore_outputs: bool,
    /// Only tell what would go
    #[arg(long)]
    pub dry_run: bool,
    /// Where results are kept [default: in your cache folder]
    #[arg(long, value_name = "DIR", env = "PREBAKE_STORE")]
    pub store: Option<PathBuf>,
}

/// Rows of an output folder.
#[derive(Args)]
pub struct Chosen {
    /// Only the rows whose id holds a match
    #[arg(long, value_name = "REGEX")]
    pub filter: Option<Regex>,
    /// The status of the rows to take. Give it again for more
    #[arg(long, default_value = "passed")]
    pub status: Vec<String>,
    #[command(flatten)]
    pub places: Places,
}

#[derive(Args)]
pub struct BundleArgs {
    /// The file to write
    #[arg(long, value_name = "FILE")]
    pub to: PathBuf,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub rows: Chosen,
}

#[derive(Args)]
pub struct UnbundleArgs {
    /// What `cache bundle` wrote
    pub file: PathBuf,
    /// Run the rows' tests again, and exit with 1 if a verdict differs on this host
    #[arg(long)]
    pub validate: bool,
    /// How many rows are validated at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = job_count, requires = "validate")]
    pub jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub places: Places,
}

/// One who writes `30` may well mean days.
fn age(text: &str) -> Result<Duration, &'static str> {
    let time = parsed(text).ok().map(|Seconds(time)| time);
    time.filter(|time| time.is_zero() || text.ends_with(char::is_alphabetic))
        .ok_or("expected a time with its unit, such as `30d` or `12h`")
}
