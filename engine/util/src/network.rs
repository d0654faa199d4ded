//! The choice of whether a sandbox's commands may use the host's network.

/// Whether a sandbox's commands may use the host's network.
#[derive(Clone, Copy, PartialEq)]
pub enum Network {
    On,
    Off,
}

impl From<bool> for Network {
    fn from(is_on: bool) -> Self {
        if is_on { Self::On } else { Self::Off }
    }
}
