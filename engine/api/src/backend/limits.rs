//! A sandbox's limits on memory, processes and disk, and the defaults that follow from the size of this host.

use std::num::NonZeroU32;
use std::path::Path;
use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use prebake_util::options::Size;
use prebake_util::{free_bytes, memory};

/// Large builds need several gigabytes of memory and of disk, so a default goes below this only on a small host.
const ROOM_FOR_A_BUILD: u64 = 8 << 30;

/// The most that all of a sandbox's commands may use together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub memory: Option<Size>,
    /// Each thread counts as a process.
    pub processes: Option<NonZeroU32>,
    pub disk: Option<Size>,
}

impl Limits {
    /// The default limits of a sandbox whose files are on the disk of `folder`. They leave about half of the host to
    /// everything else.
    pub fn for_this_host(folder: &Path) -> Self {
        static MEMORY: LazyLock<u64> = LazyLock::new(|| default_memory(memory::total()));
        static PROCESSES: LazyLock<u32> = LazyLock::new(|| {
            default_processes(max_threads(), std::thread::available_parallelism().map_or(1, usize::from))
        });
        Self {
            memory: Some(Size(*MEMORY)),
            processes: NonZeroU32::new(*PROCESSES),
            disk: Some(Size((free_bytes(folder) / 2).max(ROOM_FOR_A_BUILD))),
        }
    }

    /// Fills each limit that is absent from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            memory: self.memory.or(other.memory),
            processes: self.processes.or(other.processes),
            disk: self.disk.or(other.disk),
        }
    }

    /// A sentence for each limit that is set, and is not among those that `backend` can hold.
    pub fn unheld(&self, backend: &str, held: &[&str]) -> Vec<String> {
        let set = [
            ("memory", self.memory.is_some()),
            ("processes", self.processes.is_some()),
            ("disk", self.disk.is_some()),
        ];
        let unheld = set.into_iter().filter(|(name, is_set)| *is_set && !held.contains(name));
        unheld.map(|(name, _)| format!("the {backend} backend cannot limit {name} here")).collect()
    }
}

/// The key `limits`. A limit that is absent has its default.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitSettings {
    memory: Option<Limit<Size>>,
    processes: Option<Limit<NonZeroU32>>,
    disk: Option<Limit<Size>>,
}

impl LimitSettings {
    /// The limits that were given a value.
    pub fn chosen(&self) -> Limits {
        Limits {
            memory: self.memory.and_then(|limit| limit.0),
            processes: self.processes.and_then(|limit| limit.0),
            disk: self.disk.and_then(|limit| limit.0),
        }
    }

    /// Those of `defaults` that were neither given a value nor lifted.
    pub fn remaining(&self, mut defaults: Limits) -> Limits {
        if self.memory.is_some() {
            defaults.memory = None;
        }
        if self.processes.is_some() {
            defaults.processes = None;
        }
        if self.disk.is_some() {
            defaults.disk = None;
        }
        defaults
    }
}

/// A value, or `None` for the word `unlimited`.
#[derive(Clone, Copy, Debug)]
struct Limit<T>(Option<T>);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Limit<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(from)?;
        if value == "unlimited" {
            return Ok(Self(None));
        }
        let limit =
            T::deserialize(value).map_err(|error| D::Error::custom(format!("{error}, or `unlimited`")))?;
        Ok(Self(Some(limit)))
    }
}

fn default_memory(total: u64) -> u64 {
    (total / 2).max(ROOM_FOR_A_BUILD.min(total / 4 * 3))
}

/// Parallel tests may start a worker for each core, and each worker a few threads for each core.
fn default_processes(max_threads: u64, cores: usize) -> u32 {
    let needed = (4 * (cores as u64).pow(2)).max(4096);
    u32::try_from(needed.min(max_threads / 2)).unwrap_or(u32::MAX)
}

/// Returns how many threads the kernel, our control groups and `ulimit -u` allow.
fn max_threads() -> u64 {
    let kernel = ["pid_max", "threads-max"].map(|name| Path::new("/proc/sys/kernel").join(name));
    let groups = memory::control_groups("pids").into_iter().map(|folder| folder.join("pids.max"));
    let limits = kernel.into_iter().chain(groups).filter_map(|file| memory::field(&file, ""));
    limits.chain(getrlimit(Resource::Nproc).current).fold(u64::MAX, u64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_leave_room_for_a_build_and_for_the_host() {
        assert_eq!([4, 12, 256].map(|gib| default_memory(gib << 30) >> 30), [3, 8, 128]);
        assert_eq!(default_processes(32_768, 2), 4096);
        assert_eq!(default_processes(4_194_304, 64), 16_384);
        assert_eq!(default_processes(1000, 64), 500);
    }
}
