//! What holds for a shared cache of any kind.

use std::process::Stdio;

use super::{Ran, Site, assert_has, quick};

/// `site` is [`quick::site`]. Each store stands for a machine.
pub fn builds_each_node_once(site: &Site, cache: &str, variables: &[(&str, &str)]) {
    let on = |store: &str, line: &str| {
        let mut command = site.command(line);
        command.env("PREBAKE_STORE", site.path(store)).envs(variables.iter().copied());
        command
    };
    let nodes = site.steps_to_run("quick.yaml").len();
    // Each has one row of each group.
    let runs = ["1", "2"].map(|machine| {
        let mut run = on(machine, &format!("run quick.yaml --shared-cache {cache} --filter={machine}"));
        run.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    });
    let said = runs.map(|run| Ran::from(run.wait_with_output().unwrap()).err).concat();
    assert_eq!((site.statuses(), said.matches(": done in").count()), (quick::verdicts(), nodes), "{said}");

    let third = Ran::of(&mut on("3", &format!("run quick.yaml --shared-cache {cache} --output-dir third")));
    assert!(!third.exits(1).err.contains(": done in"));
    assert_has(&Ran::of(&mut on("3", "cache verify")).ok(), ": 0 damaged");

    assert_has(&Ran::of(&mut on("4", "exec b-1 -- sh test.sh")).ok(), "whole passed");
    assert_has(&Ran::of(&mut on("5", "cache pull")).ok(), "for 2 rows");
    assert_has(&Ran::of(&mut on("5", "cache pull")).ok(), "pulled 0 results");
}
