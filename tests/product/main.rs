//! The built binary, as users run it, with real conda Pythons, installers and git.

#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod additions;
mod adoption;
mod archives;
mod bad_input;
mod buckets;
mod bundles;
mod cheats;
mod checkouts;
mod computed_lists;
mod concurrency;
mod containment;
mod datasets;
mod demo;
mod editing;
mod exactness;
mod faults;
mod formats;
mod git_hosts;
mod grading;
mod gym;
mod hub;
mod image_rows;
mod images;
mod input_limits;
mod installs;
mod interpreters;
mod languages;
mod leaks;
mod live;
mod locks;
mod mining;
mod minisandbox;
mod moving;
mod overwrites;
mod pipelines;
mod predictions;
mod readers;
mod rebench;
mod registries;
mod reinstall;
mod rewards;
mod rollouts;
mod rootfs;
mod runs;
mod sandboxes;
mod serving;
mod shards;
mod sharing;
mod slurm;
mod smith;
mod smith_profiles;
mod specs;
mod triage;
mod upkeep;
mod verdicts;
