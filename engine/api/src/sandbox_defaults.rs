//! The environment variables and the working directory that a set of trees (named folders) gives to commands.

use std::collections::BTreeMap;

use prebake_util::SYSTEM_PATH;

use crate::{Content, Trees, root_tree};

/// What each command starts with, unless its caller chooses otherwise.
pub struct SandboxDefaults {
    pub env: BTreeMap<String, String>,
    pub cwd: String,
}

impl SandboxDefaults {
    /// Combines the [`Mount`](crate::Mount)s of `trees`. The other trees override the root file system's settings.
    pub fn of(trees: &Trees) -> Self {
        let mut env =
            BTreeMap::from([("LANG".into(), "C.UTF-8".into()), ("PATH".into(), SYSTEM_PATH.into())]);
        let mut cwd = String::from("/");
        if let Some(root) = root_tree(trees) {
            env.extend(root.mount.env.clone());
            cwd = root.mount.default_cwd.clone().unwrap_or(cwd);
        }
        // Writable trees come before the host's read-only folders on the `PATH`: a Python venv must come before the
        // interpreter that it was made from.
        let mut others: Vec<_> = trees.values().filter(|tree| !tree.mount.is_root()).collect();
        others.sort_by_key(|tree| matches!(tree.content, Content::Host(_)));
        let mut search_path: Vec<_> = others.iter().filter_map(|tree| tree.mount.bin.clone()).collect();
        search_path.extend(env.remove("PATH"));
        env.insert("PATH".into(), search_path.join(":"));
        for tree in others {
            env.extend(tree.mount.env.clone());
            if tree.mount.workdir {
                cwd.clone_from(&tree.mount.path);
            }
        }
        Self { env, cwd }
    }
}
