//! Reads the files in `/proc` and `/sys/fs/cgroup` through which Linux reports limits and usage.

use std::path::{Path, PathBuf};

/// Returns the number that follows `label` at the start of a line. For a file that holds only a number, pass an empty
/// label.
pub fn read_number(file: impl AsRef<Path>, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
}

/// Lists the folders of this process's cgroup for `controller`, such as `memory`, and of all cgroups above it.
pub fn cgroup_folders(controller: &str) -> Vec<PathBuf> {
    let memberships = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mut folders = Vec::new();
    for line in memberships.lines() {
        // A line is `ID:CONTROLLER:PATH`. Version 2 of cgroups has one line for all controllers, in which `CONTROLLER`
        // is empty.
        let [_, line_controller, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        if line_controller.is_empty() || line_controller == controller {
            let root = Path::new("/sys/fs/cgroup").join(line_controller);
            let cgroup = Path::new(path.trim_start_matches('/'));
            folders.extend(cgroup.ancestors().map(|ancestor| root.join(ancestor)));
        }
    }
    folders
}
