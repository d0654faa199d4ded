//! `prebake explain`.

use prebake_api::{CancelToken, Failure, Registry};
use prebake_core::Diagnostic;

use super::Setting;
use crate::args::ExplainArgs;
use crate::{Outcome, print_line};

pub fn main(ExplainArgs { input, step, row }: &ExplainArgs, registry: &Registry) -> Outcome {
    let setting = Setting::new(input, registry, CancelToken::default())?;
    if row.len() > 2 {
        return Err(Failure::new("--row may be given once, or twice to compare two rows").into());
    } else if let Some(step) =
        step.as_ref().filter(|step| setting.pipeline.step_names().all(|name| name != *step))
    {
        return Err(Diagnostic::new(format!("the pipeline has no step `{step}`"))
            .choices(step, setting.pipeline.step_names())
            .into());
    }
    let (dataset, mut request) = (setting.dataset()?, setting.request());
    let ids: Vec<_> = row.iter().map(|id| regex::escape(id)).collect();
    (request.filter, request.slice) =
        (Some(regex::Regex::new(&format!("^({})$", ids.join("|"))).map_err(Failure::from)?), (None, None));
    let rows = setting.pipeline.find_rows(row, &dataset, registry)?;
    let explained = setting.plan(&dataset, &request)?.explain(rows, registry, &setting.host)?;
    for (name, verdict, details) in
        explained.iter().filter(|(name, ..)| step.as_ref().is_none_or(|step| step == name))
    {
        print_line(format_args!("{name}: {verdict}"));
        details.iter().for_each(|line| print_line(format_args!("  {line}")));
    }
    Ok(0)
}
