//! `prebake report`: one HTML page that needs nothing else. It holds data, and a script that shows it as text.

mod details;
mod timeline;

use std::collections::BTreeSet;
use std::io::{BufWriter, Write};

use prebake_api::Result;
use prebake_core::RowFile;
use prebake_util::{files, overwrite};
use rayon::prelude::*;
use serde_json::{Value, json};

use self::timeline::Timeline;
use super::CommandResult as Outcome;
use super::cache::du;
use super::rows::row_files;
use crate::app::host::Locations as Places;
use crate::app::{pluralize as counted, triage};
use crate::args::ReportArgs;
use crate::console::print_line;

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// The line of `PAGE` by which an earlier report is recognized.
const TITLE: &str = "\n<title>prebake report</title>\n";

/// So many rows' tests and logs are packed together. The page unpacks them only when one is opened.
const CHUNK: usize = 64;

pub fn main(ReportArgs { to, force, places }: &ReportArgs) -> Outcome {
    let path = to.clone().unwrap_or_else(|| places.output_dir.join("report.html"));
    overwrite::check(&path, overwrite::FORCE_IT, |file| {
        *force || overwrite::start_of(file, 1024).contains(TITLE)
    })?;
    let rows = row_files(&places.output_dir)?;
    let stores: BTreeSet<_> = rows.iter().map(|row| places.store.as_ref().unwrap_or(&row.store)).collect();
    let disks =
        stores.into_iter().filter(|path| path.is_dir()).map(|path| du::measure(&places.store(Some(path))?));
    let mut timeline = Timeline::default();
    for row in &rows {
        timeline.add(&row.steps(&places.store(Some(&row.store))?));
    }
    let data = json!({
        "title": std::path::absolute(&places.output_dir).ok().and_then(|dir| Some(dir.file_name()?.to_string_lossy().into_owned())),
        "rows": rows.par_iter().map(|row| line(row, places)).collect::<Result<Vec<_>>>()?,
        "chunk": CHUNK,
        "timeline": timeline.to_json(),
        "disks": disks.collect::<Result<Vec<_>>>()?,
    });
    let budget = details::Budget::of(&rows);
    let chunks: Vec<_> =
        rows.par_chunks(CHUNK).map(|rows| details::packed(rows, places, budget)).collect::<Result<_>>()?;

    files::publish(&path, |file| {
        let mut out = BufWriter::new(file);
        // With no `<`, no text can end the element that holds it.
        let data = data.to_string().replace('<', "\\u003c");
        writeln!(
            out,
            "{PAGE}<style>\n{STYLE}</style>\n<script id=\"data\" type=\"application/json\">{data}</script>"
        )?;
        for (at, chunk) in chunks.iter().enumerate() {
            writeln!(out, "<script id=\"chunk-{at}\" type=\"application/gzip\">{chunk}</script>")?;
        }
        writeln!(out, "<script>\n{SCRIPT}</script>")?;
        Ok(out.flush()?)
    })?;
    print_line(format_args!("wrote {} to {}", counted(rows.len(), "row"), path.display()));
    Ok(0)
}

/// A row of the table: id, status, whether that is good, group, kind of cause, cause, seconds.
fn line(row: &RowFile, places: &Places) -> Result<Value> {
    let finding = triage::is_case(row).then(|| triage::finding(row, places)).transpose()?;
    let steps = row.steps(&places.store(Some(&row.store))?);
    let seconds = steps.iter().map(|step| step.span.milliseconds).sum::<u64>() / 1000;
    let (result, group) = (&row.result, row.group.as_deref().unwrap_or("(none)"));
    let kind = finding.map_or("", |finding| finding.cause.label());
    Ok(json!([result.id, result.status, result.ok, group, kind, result.cause, seconds]))
}
