//! `prebake cache verify`.

use std::collections::HashSet;

use prebake_api::{CancelToken, Failure, Registry};
use prebake_core::{BackendOptions, Damage, Pipeline, RowFile, Store, VerifyReport};

use crate::args::VerifyArgs;
use crate::commands::replay::{Replay, by_way};
use crate::commands::status::{self, row_files};
use crate::commands::{Setting, shipped};
use crate::{NOT_ALL_PASSED, Outcome, Stop, counted, print_line, signals};

pub fn main(args: &VerifyArgs, registry: &Registry) -> Outcome {
    let (rows, cancel) = (row_files(&args.places.output_dir).unwrap_or_default(), signals::cancel()?);
    let store = super::existing(args.places.store(rows.first().map(|row| row.store.as_path()))?)?;
    let damage = report(store.verify(&cancel)?, &rows);
    if damage.is_empty() {
        return Ok(0);
    } else if !args.repair {
        print_line("--repair builds that again");
        return Ok(NOT_ALL_PASSED);
    }
    store.check_writable()?;
    let is_wanted = |damage: &Damage| rows.iter().any(|row| is_hit(row, damage));
    let hit: Vec<_> = rows.iter().filter(|row| damage.iter().any(|damage| is_hit(row, damage))).collect();
    // A repair that cannot start, as for want of a secret, must leave the store as it is.
    let repairs = plan_repairs(hit, args, &store, registry)?;
    for damage in &damage {
        store.condemn(damage)?;
        if is_wanted(damage) {
            damage.move_export_aside()?;
        }
    }
    for repair in &repairs {
        repair.run(registry, &cancel)?;
    }

    // What no row of this folder has rebuilt is forgotten, and so is built by the next run that needs it.
    let left = store.verify(&cancel)?.damage;
    left.iter().try_for_each(|damage| store.condemn(damage).and_then(|()| store.forget(damage)))?;
    if !left.is_empty() {
        print_line(format_args!(
            "{} could not be built again from {}, and the next run will",
            counted(left.len(), "part"),
            args.places.output_dir.display()
        ));
    }
    if left.iter().any(is_wanted) {
        return Ok(NOT_ALL_PASSED);
    }
    print_line("nothing is damaged now");
    Ok(0)
}

fn is_hit(row: &RowFile, damage: &Damage) -> bool {
    row.keys().any(|key| damage.nodes.contains(&key))
}

fn report(VerifyReport { layers, exports, absent, damage }: VerifyReport, rows: &[RowFile]) -> Vec<Damage> {
    for damage in &damage {
        let ids: Vec<_> = rows.iter().filter(|row| is_hit(row, damage)).map(|row| &row.result.id).collect();
        print_line(format_args!("damaged {}: {}", damage.path.display(), damage.problem));
        match ids[..] {
            [] => {}
            [id] => print_line(format_args!("    for {id}")),
            [id, ..] => print_line(format_args!("    for {id} and {} more", ids.len() - 1)),
        }
    }
    let absent =
        if absent > 0 { format!("; {} moved or deleted", counted(absent, "archive")) } else { String::new() };
    print_line(format_args!(
        "{} and {}: {} damaged{absent}",
        counted(layers, "layer"),
        counted(exports, "archive"),
        damage.len()
    ));
    damage
}

/// Rows that were run in the same way, and are to be run again.
struct Repair {
    replay: Replay,
    ids: HashSet<String>,
}

fn plan_repairs(
    rows: Vec<&RowFile>,
    args: &VerifyArgs,
    store: &Store,
    registry: &Registry,
) -> Result<Vec<Repair>, Stop> {
    let output_dir = std::path::absolute(&args.places.output_dir).map_err(Failure::from)?;
    let mut repairs = Vec::new();
    for rows in by_way(rows, |row| row, Some(store.path())) {
        let mut replay =
            Replay::of(rows[0], &BackendOptions::new(), Some(store.path()), output_dir.clone(), registry)?;
        replay.input.jobs = args.jobs;
        replay.input.offline = args.offline;
        replay.input.set.extend(args.set.clone());
        let input = &replay.input;
        replay.enter()?;
        Pipeline::load(&input.pipeline, &input.set, &input.backend.block()?, &shipped(), registry)?;
        replay.leave()?;
        repairs.push(Repair { replay, ids: rows.iter().map(|row| row.result.id.clone()).collect() });
    }
    Ok(repairs)
}

impl Repair {
    fn run(&self, registry: &Registry, cancel: &CancelToken) -> Result<(), Stop> {
        let input = &self.replay.input;
        self.replay.enter()?;
        let setting = Setting::new(input, registry, cancel.clone())?;
        let plan = setting.plan_to_run(&setting.dataset()?, Some(&self.ids))?;
        status::show(&setting.run(&plan)?, &input.places.output_dir);
        self.replay.leave()?;
        Ok(cancel.check()?)
    }
}
