//! The built binary, as users run it, with real conda Pythons, installers and git.

#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod archives;
mod bad_input;
mod boundaries;
mod checkouts;
mod datasets;
mod demo;
mod editing;
mod exactness;
mod grading;
mod installs;
mod interpreters;
mod live;
mod locks;
mod readers;
mod runs;
mod sandboxes;
mod sharing;
mod smith;
mod specs;
mod triage;
mod verdicts;
