//! Finds what a step wrote outside its trees, such as `~/.cargo` or `/opt/node`, so that it is not lost unnoticed.
//!
//! A new folder becomes a tree of its own. Anything else cannot be kept, and the user gets a warning. A step that has a
//! root file system needs none of this, since all its writes are stored in that tree.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prebake_api::{Content, Context, Io, Mount, Result, Session, Tree, Trees};

/// What is written in these folders is not meant to last.
const TEMPORARY_FOLDERS: [&str; 8] =
    ["/dev", "/proc", "/run", "/sys", "/tmp", "/var/cache", "/var/log", "/var/tmp"];

/// Many programs share these folders, so none becomes a tree, even if the step created it.
const SHARED_FOLDERS: [&str; 8] =
    ["/etc", "/home", "/mnt", "/opt", "/opt/prebake", "/srv", "/var", "/var/lib"];

/// A folder of this name holds downloads, which are large and may include a later release of the row's project.
const CACHE_FOLDER_NAME: &str = ".cache";

/// How many paths a warning names.
const MAX_NAMED_PATHS: usize = 3;

/// Lists the paths of a sandbox that are in no tree.
pub(crate) struct OtherWrites {
    /// The arguments of `find` that skip the trees and the temporary folders.
    skipped: Vec<String>,
    /// A file that was written before the user's code started.
    marker: String,
    paths_before: BTreeSet<PathBuf>,
}

impl OtherWrites {
    /// Notes the paths that exist now. `caches` are the host's folders that the sandbox can write to.
    pub fn watch(session: &mut Session, trees: &Trees, caches: &[PathBuf]) -> Result<Self> {
        let marker = session.write_temp_file("start", "")?;
        let mut folders: Vec<_> = trees.values().map(|tree| tree.mount.path.clone()).collect();
        folders.extend(TEMPORARY_FOLDERS.map(String::from));
        let own_folders = caches.iter().map(PathBuf::as_path).chain(Path::new(&marker).parent());
        folders.extend(own_folders.map(|folder| folder.display().to_string()));
        let mut skipped = Vec::from(["(", "-name", "__pycache__"].map(String::from));
        skipped.extend(folders.into_iter().flat_map(|folder| ["-o".into(), "-path".into(), folder]));
        skipped.extend([")", "-prune", "-o"].map(String::from));
        let mut writes = Self { skipped, marker, paths_before: BTreeSet::new() };
        writes.paths_before = writes.find(session, &[])?;
        Ok(writes)
    }

    /// Stores each new folder, and returns them as trees that are named by their paths. A folder for which
    /// `holds_secret` is true is left out. Warns of all that is left out.
    pub fn keep(
        &self,
        session: &mut Session,
        holds_secret: impl Fn(&mut Session, &str) -> Result<bool>,
        context: &dyn Context,
    ) -> Result<Trees> {
        let is_shared = |path: &Path| SHARED_FOLDERS.iter().any(|folder| path == Path::new(folder));
        let existed = |path: &Path| self.paths_before.contains(path) || is_shared(path);
        let mut written = self.find(session, &["-type", "f", "-newer", &self.marker])?;
        written.extend(self.find(session, &[])?.into_iter().filter(|path| !existed(path)));
        written.retain(|path| path.parent().is_some_and(existed));
        if written.is_empty() {
            return Ok(Trees::new());
        }
        let folders = self.find(session, &["-type", "d"])?;
        let mut trees = Trees::new();
        let mut left_out = Vec::new();
        for path in written {
            let name = path.display().to_string();
            let can_be_tree = folders.contains(&path)
                && !name.contains(char::REPLACEMENT_CHARACTER)
                && !session.uses_host_files();
            if !can_be_tree || path.ends_with(CACHE_FOLDER_NAME) || holds_secret(session, &name)? {
                // The local backend has another home folder in each sandbox.
                let in_home = session.uses_host_files().then(|| path.file_name()).flatten();
                left_out.push(in_home.map_or(name, |file| format!("~/{}", file.display())));
                continue;
            }
            context.log().note(format_args!("{name} is kept as a tree"));
            let changes = session.copy_folder(&name, &context.scratch_dir()?)?;
            let content = context.store_layer(&name, &Content::default(), changes)?;
            let mount = Mount { path: name.clone(), relocate: true, ..Mount::default() };
            trees.insert(name, Tree { mount, content });
        }
        if !left_out.is_empty() {
            let more = if left_out.len() > MAX_NAMED_PATHS { " and more" } else { "" };
            left_out.truncate(MAX_NAMED_PATHS);
            context.warn(&format!(
                "a step wrote {}{more}, which later steps do not get: name a folder for it under `trees`, or give the row a `rootfs`",
                left_out.join(", ")
            ));
        }
        Ok(trees)
    }

    /// Returns the paths outside the trees that pass the `tests` of the program `find`.
    fn find(&self, session: &mut Session, tests: &[&str]) -> Result<BTreeSet<PathBuf>> {
        // The home folder may be on a file system of its own.
        let starts = if session.uses_host_files() { r#""$HOME""# } else { r#"/ "$HOME""# };
        let script = format!(r#"find {starts} -xdev "$@" -print0 2> /dev/null"#);
        let mut argv = vec!["sh", "-c", &script, "find"];
        argv.extend(self.skipped.iter().map(String::as_str).chain(tests.iter().copied()));
        let mut command = session.command(&argv);
        command.max_output_bytes = 1 << 30;
        let mut listing = Vec::new();
        session.run_command(&command, Io::Capture(&mut |bytes| listing.extend(bytes)), None)?;
        Ok(String::from_utf8_lossy(&listing).split_terminator('\0').map(PathBuf::from).collect())
    }
}
