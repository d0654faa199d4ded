//! The indices by which the engine refers to steps, nodes and rows.
//!
//! Each kind of index has its own type, so that they cannot be mixed up. For example, a list with one item for each
//! step is a `TiVec<StepId, _>`, which can be indexed only with a `StepId`.

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(usize);

        impl From<usize> for $name {
            fn from(position: usize) -> Self {
                Self(position)
            }
        }

        impl From<$name> for usize {
            fn from(id: $name) -> Self {
                id.0
            }
        }
    };
}

index_type! {
    /// The position of a step among a pipeline's steps, in the order in which they are written.
    StepId
}

index_type! {
    /// The position of a node in a plan's DAG. A node is one step, with a dataset row's values in its parameters.
    NodeId
}

index_type! {
    /// The position of a row among the dataset rows that a plan selected. It is not the text in the dataset's id
    /// column.
    RowId
}
