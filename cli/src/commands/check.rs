//! `prebake check`.

use prebake_api::{CancelToken, Registry};
use prebake_core::Diagnostic;

use super::Setting;
use crate::args::Input;
use crate::{Outcome, counted, print_line};

pub fn main(input: &Input, registry: &Registry) -> Outcome {
    let setting = Setting::new(input, registry, CancelToken::default())?;
    let (origin, steps) = (&setting.pipeline.origin, counted(setting.pipeline.step_names().count(), "step"));
    if input.rows.dataset.is_none() && !setting.pipeline.names_a_dataset() {
        print_line(format_args!("{origin} is sound: {steps}. Pass --dataset to check it against rows too."));
        return Ok(0);
    }
    let plan = setting.plan(&setting.dataset()?, &setting.request())?;
    let doomed: Vec<Diagnostic> = plan.doomed();
    if !doomed.is_empty() {
        return Err(doomed.into());
    }
    print_line(format_args!("{origin} is sound: {steps}, {}.", counted(plan.row_ids().len(), "row")));
    Ok(0)
}
