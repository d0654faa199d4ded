//! What the commands do, as functions that return values and print nothing.

pub mod capacity;
pub mod cluster;
pub mod live;
pub mod task;
