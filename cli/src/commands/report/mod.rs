//! `prebake report`: writes one HTML page about the rows of an output folder. A row is one task of the dataset.
//!
//! The page needs no server and no network, because it embeds its data, its style and its script. The modules here
//! compute the data, and the scripts in `page/` display it.

mod details;
mod disk;
mod input;
mod table;
mod timeline;

use std::io::{BufWriter, Write};
use std::path::Path;

use prebake_api::Result;
use prebake_util::{files, overwrite};
use serde_json::{Value, json};

use self::input::ReportInput;
use super::CommandResult;
use super::rows::read_row_files;
use crate::app::host::Locations;
use crate::app::{App, pluralize};
use crate::console::print_line;

const HTML: &str = include_str!("page/index.html");
const STYLE: &str = include_str!("page/style.css");

/// The page's script. Its files are concatenated, so they share one scope. `main.js` starts the page, and must come
/// last.
const SCRIPT: &str = concat!(
    include_str!("page/elements.js"),
    include_str!("page/format.js"),
    include_str!("page/data.js"),
    include_str!("page/url_fragment.js"),
    include_str!("page/filters.js"),
    include_str!("page/table.js"),
    include_str!("page/details.js"),
    include_str!("page/charts.js"),
    include_str!("page/main.js"),
);

/// A line of `HTML`. An existing file that has this line near its start counts as an earlier report, and may be
/// replaced without `--force`.
const TITLE_LINE: &str = "\n<title>prebake report</title>\n";

#[derive(clap::Args)]
pub struct ReportArgs {
    /// The page to write [default: report.html in the output folder]
    #[arg(long, value_name = "FILE")]
    to: Option<std::path::PathBuf>,
    /// Replace the file even if prebake did not write it
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    locations: Locations,
}

pub fn main(ReportArgs { to, force, locations }: &ReportArgs, app: App<'_>) -> CommandResult {
    let path = to.clone().unwrap_or_else(|| locations.output_dir.join("report.html"));
    overwrite::check(&path, overwrite::FORCE_HINT, |file| {
        *force || overwrite::start_of(file, 1024).contains(TITLE_LINE)
    })?;
    let rows = read_row_files(&locations.output_dir)?;
    let input = ReportInput::new(&rows, locations)?;
    let data = json!({
        "title": folder_name(&locations.output_dir),
        "rows": table::rows(&input, app.registry)?,
        "rowsPerChunk": details::ROWS_PER_CHUNK,
        "timeline": timeline::of_all_rows(&input),
        "stores": disk::usage_by_store(&input, app.registry)?,
    });
    let chunks = details::compressed_chunks(&input)?;
    files::write_atomically_with(&path, |file| write_page(BufWriter::new(file), &data, &chunks))?;
    print_line(format_args!("wrote {} to {}", pluralize(rows.len(), "row"), path.display()));
    Ok(0)
}

fn folder_name(dir: &Path) -> Option<String> {
    let absolute = std::path::absolute(dir).ok()?;
    Some(absolute.file_name()?.to_string_lossy().into_owned())
}

fn write_page(mut page: impl Write, data: &Value, detail_chunks: &[String]) -> Result<()> {
    // With `<` escaped, no text from the dataset can close the `<script>` element that holds the data.
    let data = data.to_string().replace('<', "\\u003c");
    writeln!(page, "{HTML}<style>\n{STYLE}</style>")?;
    writeln!(page, r#"<script id="data" type="application/json">{data}</script>"#)?;
    for (index, chunk) in detail_chunks.iter().enumerate() {
        writeln!(page, r#"<script id="chunk-{index}" type="application/gzip">{chunk}</script>"#)?;
    }
    writeln!(page, "<script>\n\"use strict\";\n{SCRIPT}</script>")?;
    Ok(page.flush()?)
}
