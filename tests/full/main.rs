//! The tests that need root, Chromium, or the public data in `../shared`: `cargo test --features full-tests --test
//! full`.

#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod manual;
mod minisandbox;
mod official_logs;
mod official_parsers;
mod public_data;
mod python_tools;
mod real_tasks;
mod report;
mod rootfs;
mod s3;
mod users;
