//! `prebake mine`: writes the commits of a repository as rows (tasks) for the pipeline `custom`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use jiff::civil::Date;
use prebake_datasets::Export;
use prebake_git::RepoAddress;
use prebake_util::redact_urls;

use super::CommandResult;
use crate::app::host::new_host;
use crate::app::mine::{LanguageTables, MinedRows, Selection, mine_rows};
use crate::app::pipeline::PipelineOptions;
use crate::app::{App, AppError, pluralize};
use crate::console::{eprint_line, print_line, print_warning};
use crate::{exit_code, signals};

#[derive(Args)]
pub struct MineArgs {
    /// OWNER/NAME, a URL, or the path of a clone
    #[arg(value_name = "REPOSITORY")]
    repository: String,
    /// The file to write, in any format of `export`
    #[arg(long, value_name = "FILE", default_value = "rows.jsonl")]
    to: PathBuf,
    /// The URL or the folder that has OWNER/NAME [default: https://github.com]
    #[arg(long, value_name = "DIR")]
    repo_root: Option<String>,
    /// Read the history of this branch, tag or commit
    #[arg(long, value_name = "NAME", default_value = "HEAD")]
    branch: String,
    /// Take no commit from before this day, such as 2024-10-25
    #[arg(long, value_name = "DATE")]
    since: Option<Date>,
    /// Take no commit from after this day
    #[arg(long, value_name = "DATE")]
    until: Option<Date>,
    /// Write only the newest N rows
    #[arg(long, value_name = "N")]
    count: Option<NonZeroUsize>,
    /// Take only the commits that change code in this file or folder. The option can be repeated
    #[arg(long, value_name = "PATH")]
    path: Vec<String>,
    /// The language of the code and the tests [default: the one in which most files are]
    #[arg(long, value_name = "NAME")]
    language: Option<String>,
    /// The pipeline that will run the rows, which may add a language of your own
    #[arg(long, value_name = "PIPELINE", default_value = "custom")]
    pipeline: String,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// Download nothing
    #[arg(long)]
    offline: bool,
}

pub fn main(args: MineArgs, app: App<'_>) -> CommandResult {
    let MineArgs {
        repository,
        to,
        repo_root,
        branch,
        since,
        until,
        count,
        path,
        language,
        pipeline,
        force,
        offline,
    } = args;
    let loaded = PipelineOptions { name: pipeline.clone(), ..PipelineOptions::default() }
        .load_pipeline(app.registry)?;
    let tables = LanguageTables {
        languages: loaded.table_defaults("languages")?,
        runners: loaded.table_defaults("runners")?,
    };
    let address = RepoAddress::parse(&repository, repo_root.as_deref())?;
    let mut export = Export::new(&to)?;
    let host = new_host(offline, signals::cancel_token()?)?;
    let paths = path.iter().map(|path| path.trim_start_matches("./").to_owned()).collect();
    let selection = Selection { revision: branch, since, until, count, paths, language };
    let mined = mine_rows(&address, &selection, &tables, &host)?;
    for (problem, id) in &mined.unreadable_files {
        print_warning(format_args!("the recipe of {id} does without {problem}"));
    }
    print_left_out(&mined);
    if mined.rows.is_empty() {
        let language = &mined.language;
        return Err(AppError::new(format!(
            "no commit gives a row, so nothing was written: the project was read as {language}, which --language or --pipeline changes"
        )));
    }
    for row in &mined.rows {
        export.add(row)?;
    }
    // The user may have edited the rows of an earlier file, so even a file that prebake wrote is kept.
    export.finish(&|_| force)?;
    print_line(format_args!("wrote {} to {}", pluralize(mined.rows.len(), "row"), to.display()));
    let file = to.to_string_lossy();
    let root = redact_urls(&address.root);
    let [pipeline, file, root] =
        [&pipeline, &*file, &root].map(|text| shlex::try_quote(text).unwrap_or_default());
    eprint_line(format_args!(
        "validate them with: prebake run {pipeline} --dataset {file} --set repo_root={root}"
    ));
    Ok(exit_code::SUCCESS)
}

fn print_left_out(mined: &MinedRows) {
    let mut counts: Vec<_> =
        mined.left_out.iter().map(|(reason, count)| (*count, reason.to_string())).collect();
    if mined.outside_dates > 0 {
        counts.push((mined.outside_dates, "outside the dates".into()));
    }
    let total: usize = counts.iter().map(|(count, _)| count).sum();
    if total == 0 {
        return;
    }
    print_line(format_args!("left out {total} of {} commits and merged branches:", total + mined.rows.len()));
    for (count, reason) in counts {
        print_line(format_args!("{count:>7}  {reason}"));
    }
}
