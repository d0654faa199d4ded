//! The indices by which the engine refers to steps, nodes and rows.

/// The position of a step among a pipeline's steps, in the order in which they are written.
pub type StepId = usize;

/// The position of a node in a plan's DAG.
pub type NodeId = usize;

/// The position of a row among a plan's rows. It is not the text in the dataset's id column.
pub type RowId = usize;
