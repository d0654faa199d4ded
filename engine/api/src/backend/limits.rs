//! A sandbox's limits on memory, processes and disk space, and how a pipeline sets them.

use std::num::NonZeroU32;
use std::path::Path;

use prebake_util::default_limits;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::Size;

/// The most that all of a sandbox's commands may use together. `None` means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    /// The limit on memory.
    pub memory: Option<Size>,
    /// The limit on running processes. Each thread counts as a process.
    pub processes: Option<NonZeroU32>,
    /// The limit on the disk space that commands fill.
    pub disk: Option<Size>,
}

impl Limits {
    /// Returns the default limits of a sandbox that keeps its files in `folder`. The defaults leave about half of the
    /// host's resources to other programs.
    pub fn for_this_host(folder: &Path) -> Self {
        Self {
            memory: Some(Size(*default_limits::MEMORY_BYTES)),
            processes: NonZeroU32::new(*default_limits::PROCESSES),
            disk: Some(Size(default_limits::disk_bytes(folder))),
        }
    }

    /// Returns these limits, with each limit that is `None` taken from `fallback`.
    pub fn or(self, fallback: Self) -> Self {
        Self {
            memory: self.memory.or(fallback.memory),
            processes: self.processes.or(fallback.processes),
            disk: self.disk.or(fallback.disk),
        }
    }

    /// Returns a warning for each limit that is set, but that `backend` cannot enforce. `enforced` names the limits
    /// that the backend can enforce, out of `memory`, `processes` and `disk`.
    pub fn unenforced_warnings(&self, backend: &str, enforced: &[&str]) -> Vec<String> {
        let limits = [
            ("memory", self.memory.is_some()),
            ("processes", self.processes.is_some()),
            ("disk", self.disk.is_some()),
        ];
        let unenforced = limits.into_iter().filter(|(name, is_set)| *is_set && !enforced.contains(name));
        unenforced.map(|(name, _)| format!("the {backend} backend cannot limit {name} here")).collect()
    }
}

/// What the user wrote under a pipeline's `environment.limits`. A limit that is not mentioned has its default.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitSettings {
    memory: Option<OrUnlimited<Size>>,
    processes: Option<OrUnlimited<NonZeroU32>>,
    disk: Option<OrUnlimited<Size>>,
}

impl LimitSettings {
    /// Returns the limits to which the user gave a value.
    pub fn set_by_user(&self) -> Limits {
        Limits {
            memory: self.memory.and_then(|setting| setting.0),
            processes: self.processes.and_then(|setting| setting.0),
            disk: self.disk.and_then(|setting| setting.0),
        }
    }

    /// Returns the default for each limit that the user did not mention. The other limits are `None`.
    pub fn defaults_for_unset(&self, defaults: Limits) -> Limits {
        Limits {
            memory: if self.memory.is_none() { defaults.memory } else { None },
            processes: if self.processes.is_none() { defaults.processes } else { None },
            disk: if self.disk.is_none() { defaults.disk } else { None },
        }
    }
}

/// A value, or `None` for the word `unlimited`.
#[derive(Clone, Copy, Debug)]
struct OrUnlimited<T>(Option<T>);

impl<'de, T: DeserializeOwned> Deserialize<'de> for OrUnlimited<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        if value == "unlimited" {
            return Ok(Self(None));
        }
        let limit =
            T::deserialize(value).map_err(|error| D::Error::custom(format!("{error}, or `unlimited`")))?;
        Ok(Self(Some(limit)))
    }
}
