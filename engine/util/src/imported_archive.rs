//! An archive that another tool wrote, as a step's parameter.

use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{CancelToken, Explain, Log, Result, fail};

/// How many folders `**` may stand for.
const DEPTH: usize = 4;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(with = "Vec<String>")]
pub struct ImportedArchive(Form);

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a list of paths")]
enum Form {
    /// The first that is there counts. In each, `**` may stand for folders.
    Paths(Vec<String>),
    /// Its size and time stand for its content in the key.
    Found { path: PathBuf, size: u64, modified: i64 },
}

impl ImportedArchive {
    /// Settles which file it is.
    pub fn pin(&mut self) -> Result<&Path> {
        if let Form::Paths(paths) = &self.0 {
            let is_way_up = |part: &Component| matches!(part, Component::CurDir | Component::ParentDir);
            let climbs = |path: &&String| {
                Path::new(path).components().skip_while(is_way_up).any(|part| part == Component::ParentDir)
            };
            if let Some(path) = paths.iter().find(climbs) {
                fail!("{path:?} leads out of its folder");
            }
            let find = |path: &String| match path.split_once("/**/") {
                Some((dir, rest)) => find_below(Path::new(dir), rest, DEPTH),
                None => Some(PathBuf::from(path)).filter(|path| path.is_file()),
            };
            let Some(path) = paths.iter().find_map(find) else {
                fail!("there is no archive at {}", paths.join(", or at "))
            };
            let meta = fs_err::metadata(&path)?;
            self.0 =
                Form::Found { path: std::path::absolute(path)?, size: meta.len(), modified: meta.mtime() };
        }
        match &self.0 {
            Form::Found { path, .. } => Ok(path),
            Form::Paths(_) => fail!("there is no archive"),
        }
    }

    /// Unpacks the archive into the empty folder `to`.
    pub fn unpack(&mut self, to: &Path, log: &Log, cancel: &CancelToken) -> Result<()> {
        let path = self.pin()?;
        log.note(format_args!("adopting {}", path.display()));
        crate::unpack(fs_err::File::open(path)?, to, cancel)
            .explain(format_args!("cannot unpack {}", path.display()))
    }
}

/// It does not look into what was unpacked beside an archive.
fn find_below(dir: &Path, rest: &str, depth: usize) -> Option<PathBuf> {
    let here = dir.join(rest);
    if here.is_file() || depth == 0 || dir.join(here.file_name()?).exists() {
        return Some(here).filter(|path| path.is_file());
    }
    let mut below: Vec<_> = std::fs::read_dir(dir).ok()?.flatten().map(|entry| entry.path()).collect();
    below.sort();
    below.iter().find_map(|dir| find_below(dir, rest, depth - 1))
}
