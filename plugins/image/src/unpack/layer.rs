//! Unpacks one layer of an untrusted image into a folder, and writes nothing outside that folder.
//!
//! A member's path may lead through links of this layer or of those below, as `lib/a` does if `lib` is a link to
//! `usr/lib`. Those links are resolved in memory, as if the image were the root. So the kernel never follows one.
//!
//! A member named `.wh.NAME` is a "whiteout", which deletes `NAME` from the layers below.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use prebake_api::{CancelToken, Changes, Content, Entry, Result, fail};
use prebake_util::listing::Listing;
use prebake_util::tar_members::{self, LIMITS, Member};
use prebake_util::{STORED_MTIME, files};
use tar::EntryType;

use super::bytecode;

const WHITEOUT_PREFIX: &[u8] = b".wh.";

/// This whiteout deletes all that the layers below have in its folder.
const OPAQUE_WHITEOUT: &[u8] = b".wh..wh..opq";

const MAX_PATH_BYTES: usize = 3000;

/// What the layer has at one path.
#[derive(Clone)]
enum Unpacked {
    Folder { mode: u32 },
    File { mode: u32, mtime: u64, length: u64 },
    Link(PathBuf),
}

struct Unpacker<'a> {
    folder: &'a Path,
    /// What is still visible of the layers below.
    below: Listing,
    unpacked: BTreeMap<PathBuf, Unpacked>,
    removed: Vec<PathBuf>,
    /// The store keeps no hard links within a tree, so each becomes a copy. This is the size of those copies.
    copied_bytes: u64,
}

/// Unpacks the uncompressed `tar` into the empty `folder`, and returns how it changes the tree `below`. Devices and
/// pipes are skipped.
pub(super) fn unpack(
    tar: &mut dyn Read,
    below: &Content,
    folder: &Path,
    cancel: &CancelToken,
) -> Result<Changes> {
    let mut unpacker = Unpacker {
        folder,
        below: below.entries()?,
        unpacked: BTreeMap::new(),
        removed: Vec::new(),
        copied_bytes: 0,
    };
    tar_members::for_each(tar, LIMITS, cancel, |member| unpacker.add(member))?;
    unpacker.set_modes_and_times()?;
    Ok(Changes { dir: folder.to_owned(), removed: unpacker.removed })
}

impl Unpacker<'_> {
    fn add(&mut self, member: &mut Member<'_, '_>) -> Result<()> {
        let path = self.resolve(&member.path()?)?;
        let Some(name) = path.file_name().map(OsStr::as_bytes) else { return Ok(()) };
        let header = member.header();
        let entry_type = header.entry_type();
        if let Some(deleted_name) = name.strip_prefix(WHITEOUT_PREFIX) {
            return self.apply_whiteout(
                &path,
                name == OPAQUE_WHITEOUT,
                OsStr::from_bytes(deleted_name).as_ref(),
            );
        }
        let link_target = member.link_name()?.unwrap_or_default().into_owned();
        match entry_type {
            EntryType::Directory => self.add_folder(&path, header.mode()?),
            EntryType::Symlink => self.add_link(&path, link_target),
            EntryType::Link => self.add_hard_link(&path, &self.resolve(&link_target)?),
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                let file = Unpacked::File {
                    mode: header.mode()?,
                    mtime: header.mtime().unwrap_or(0),
                    length: member.size(),
                };
                self.add_file(&path, file, member)
            }
            _ => Ok(()),
        }
    }

    /// Returns the relative path at which a member with this name belongs. No part of it but the last is a link.
    fn resolve(&self, name: &Path) -> Result<PathBuf> {
        if name.as_os_str().len() > MAX_PATH_BYTES {
            fail!("its path is longer than {MAX_PATH_BYTES} bytes");
        } else if name.components().any(|part| part == Component::ParentDir) {
            fail!("it leads out of the archive");
        }
        let read_link = |path: &Path| match self.unpacked.get(path) {
            Some(Unpacked::Link(target)) => Some(target.clone()),
            Some(_) => None,
            None => {
                std::fs::read_link(&self.below.get(path).filter(|entry| entry.meta.is_symlink())?.source).ok()
            }
        };
        Ok(files::resolve_parent_in_root(name, read_link)?)
    }

    fn apply_whiteout(&mut self, whiteout: &Path, is_opaque: bool, deleted_name: &Path) -> Result<()> {
        let parent = whiteout.parent().unwrap_or(whiteout);
        let deleted = if is_opaque {
            // The folder itself stays.
            self.create_parents(whiteout)?;
            parent.to_owned()
        } else if files::is_below(deleted_name) {
            parent.join(deleted_name)
        } else {
            fail!("it is a whiteout that names no file");
        };
        Entry::remove(&mut self.below, &deleted);
        self.removed.push(deleted);
        Ok(())
    }

    fn add_folder(&mut self, path: &Path, mode: u32) -> Result<()> {
        if !matches!(self.unpacked.get(path), Some(Unpacked::Folder { .. })) {
            self.make_room(path)?;
            fs_err::create_dir(self.folder.join(path))?;
        }
        self.unpacked.insert(path.to_owned(), Unpacked::Folder { mode });
        Ok(())
    }

    fn add_link(&mut self, path: &Path, target: PathBuf) -> Result<()> {
        self.make_room(path)?;
        Entry::remove(&mut self.below, path);
        fs_err::os::unix::fs::symlink(&target, self.folder.join(path))?;
        self.unpacked.insert(path.to_owned(), Unpacked::Link(target));
        Ok(())
    }

    fn add_file(&mut self, path: &Path, file: Unpacked, content: &mut dyn Read) -> Result<()> {
        self.make_room(path)?;
        Entry::remove(&mut self.below, path);
        io::copy(content, &mut fs_err::File::create_new(self.folder.join(path))?)?;
        self.unpacked.insert(path.to_owned(), file);
        Ok(())
    }

    fn add_hard_link(&mut self, path: &Path, target: &Path) -> Result<()> {
        let (original, source) = match (self.unpacked.get(target), self.below.get(target)) {
            (Some(original), _) => (original.clone(), self.folder.join(target)),
            (None, Some(Entry { meta, source, .. })) if meta.is_file() => {
                (Unpacked::File { mode: meta.mode(), mtime: 0, length: meta.len() }, source.clone())
            }
            _ => fail!("it is a hard link to {target:?}, which the image does not have"),
        };
        match original {
            Unpacked::Folder { .. } => fail!("it is a hard link to a folder"),
            Unpacked::Link(target) => self.add_link(path, target),
            Unpacked::File { length, .. } => {
                self.copied_bytes += length;
                if self.copied_bytes > LIMITS.bytes {
                    fail!("the layer's hard links stand for more than {} GiB", LIMITS.bytes >> 30);
                }
                self.add_file(path, original, &mut fs_err::File::open(source)?)
            }
        }
    }

    /// Creates the folders above `path`, and removes what an earlier member of this layer has put at `path`.
    fn make_room(&mut self, path: &Path) -> Result<()> {
        self.create_parents(path)?;
        match self.unpacked.remove(path) {
            Some(Unpacked::Folder { .. }) => {
                let inside =
                    self.unpacked.range(path.to_owned()..).take_while(|(other, _)| other.starts_with(path));
                for other in inside.map(|(other, _)| other.clone()).collect::<Vec<_>>() {
                    self.unpacked.remove(&other);
                }
                files::remove_all(&self.folder.join(path))?;
            }
            // A file or link of this layer has hidden what the layers below have here, and that stays hidden.
            Some(_) => {
                fs_err::remove_file(self.folder.join(path))?;
                self.removed.push(path.to_owned());
            }
            None => {}
        }
        Ok(())
    }

    /// An archive need not list its folders. A missing one gets the mode that it has in the layers below.
    fn create_parents(&mut self, path: &Path) -> Result<()> {
        let Some(parent) = path.parent().filter(|parent| files::is_below(parent)) else { return Ok(()) };
        match (self.unpacked.get(parent), self.below.get(parent)) {
            (Some(Unpacked::Folder { .. }), _) => Ok(()),
            (None, None) => self.add_folder(parent, 0o755),
            (None, Some(entry)) if entry.meta.is_dir() => self.add_folder(parent, entry.meta.mode()),
            _ => fail!("it lies in {parent:?}, which is not a folder"),
        }
    }

    /// Modes are set last, since a member's own mode may forbid the writes that unpacking needs.
    fn set_modes_and_times(&self) -> Result<()> {
        for (path, unpacked) in &self.unpacked {
            let on_disk = self.folder.join(path);
            match unpacked {
                Unpacked::Folder { mode } => files::set_mode(&on_disk, mode & 0o755 | 0o700)?,
                Unpacked::File { mode, .. } => {
                    let source = bytecode::source_of(path).and_then(|source| self.unpacked.get(&source));
                    if let Some(Unpacked::File { mtime, length, .. }) = source {
                        bytecode::restamp(&on_disk, *mtime, *length)?;
                    }
                    files::set_mode(&on_disk, mode & 0o755 | 0o400)?;
                    files::set_mtime(&on_disk, STORED_MTIME)?;
                }
                Unpacked::Link(_) => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use EntryType::{Directory, Link, Regular, Symlink};
    use prebake_api::Layer;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A member's type, its name, and its content or link target.
    type TestMember<'a> = (EntryType, &'a str, &'a str);

    fn tar_of(members: &[TestMember<'_>]) -> Vec<u8> {
        let mut tar = tar::Builder::new(Vec::new());
        for (entry_type, name, text) in members {
            let content = if *entry_type == Regular { text } else { "" };
            let mut header = tar::Header::new_gnu();
            // `set_path` would refuse the unsafe names that these tests need.
            header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
            header.set_link_name_literal(if *entry_type == Regular { "" } else { text }).unwrap();
            header.set_entry_type(*entry_type);
            header.set_mode(0o644);
            header.set_mtime(0x4141_4141);
            header.set_size(content.len() as u64);
            header.set_cksum();
            tar.append(&header, content.as_bytes()).unwrap();
        }
        tar.into_inner().unwrap()
    }

    /// Unpacks two layers into `root/lower` and `root/upper`, and returns the changes of the second.
    fn unpack_two(root: &Path, lower: &[TestMember<'_>], upper: &[TestMember<'_>]) -> Result<Changes> {
        let unpack_to = |name: &str, members, below: &Content| {
            std::fs::create_dir(root.join(name)).unwrap();
            unpack(&mut &tar_of(members)[..], below, &root.join(name), &CancelToken::default())
        };
        let layer =
            Layer { dir: unpack_to("lower", lower, &Content::default())?.dir, mounted_with: Vec::new() };
        unpack_to("upper", upper, &Content::Layers { layers: vec![layer], hidden: Vec::new() })
    }

    #[test]
    fn links_and_whiteouts_apply_to_the_layers_below() {
        let root = tempfile::tempdir().unwrap();
        let lower = [
            (Regular, "usr/lib/a", "1"),
            (Symlink, "lib", "/usr/lib"),
            (Regular, "old/x", ""),
            (Regular, "gone", ""),
        ];
        let upper = [
            (Regular, "./lib/b", "2"),
            (Link, "c", "lib/a"),
            (Regular, "old/new", "3"),
            (Regular, "old/.wh..wh..opq", ""),
            (Regular, ".wh.gone", ""),
            (Regular, "lib/.wh.a", ""),
        ];
        let changes = unpack_two(root.path(), &lower, &upper).unwrap();
        assert_eq!(changes.removed, ["old", "gone", "usr/lib/a"].map(PathBuf::from));
        let listing = Entry::list_without_changing_modes(&changes.dir).unwrap();
        let files = listing
            .iter()
            .filter_map(|(path, entry)| Some((path.to_str()?, std::fs::read_to_string(&entry.source).ok()?)));
        assert_eq!(
            Vec::from_iter(files),
            [("c", "1".into()), ("old/new", "3".into()), ("usr/lib/b", "2".into())]
        );
    }

    #[test]
    fn a_bad_member_is_refused_with_its_name() {
        let cases: [(&[TestMember<'_>], &str); 6] = [
            (&[(Regular, "../x", "")], r#"the member "../x": it leads out"#),
            (&[(Link, "a", "../x")], "it leads out"),
            (&[(Link, "a", "/etc/passwd")], "which the image does not have"),
            (&[(Regular, "a", ""), (Regular, "a/b", "")], "not a folder"),
            (&[(Regular, "a/.wh...", "")], "names no file"),
            (&[(Symlink, "a", "a"), (Regular, "a/b", "")], "Too many levels"),
        ];
        for (members, cause) in cases {
            let failure = unpack_two(tempfile::tempdir().unwrap().path(), &[], members).unwrap_err();
            assert!(failure.message.contains(cause), "{failure}");
        }
    }

    #[test]
    fn only_valid_bytecode_gets_the_new_time() {
        let root = tempfile::tempdir().unwrap();
        let members = [
            (Regular, "a.py", "x"),
            (Regular, "__pycache__/a.cpython-311.pyc", "magi\0\0\0\0AAAA\x01\0\0\0"),
            (Regular, "__pycache__/a.cpython-312.pyc", "magi\0\0\0\0BBBB\x01\0\0\0"),
        ];
        let folder = unpack_two(root.path(), &[], &members).unwrap().dir;
        let stamp =
            |name: &str| std::fs::read(folder.join("__pycache__").join(name)).unwrap()[8..12].to_vec();
        let source_time = folder.join("a.py").metadata().unwrap().mtime() as u32;
        assert_eq!(stamp("a.cpython-311.pyc"), source_time.to_le_bytes());
        assert_eq!(stamp("a.cpython-312.pyc"), b"BBBB");
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn nothing_is_written_or_read_outside_the_folder(
            layers in prop::array::uniform2(prop::collection::vec((
                prop::sample::select(&[Directory, Link, Regular, Symlink, Symlink]),
                r"[ab](/(a|out|secret|\.wh\.secret|\.wh\.\.wh\.\.opq)){0,2}",
                r"\.\.|\.\./out|\.\./\.\./out|OUT|[ab]|[ab]/secret",
            ), 0..5))
        ) {
            let root = tempfile::tempdir().unwrap();
            let outside = root.path().join("out");
            files::replace(&outside.join("secret"), "private").unwrap();
            let layers = layers.map(|layer| {
                let with_path = |(kind, name, text): (_, String, String)| (kind, name, text.replace("OUT", outside.to_str().unwrap()));
                layer.into_iter().map(with_path).collect::<Vec<_>>()
            });
            let [lower, upper] = layers.each_ref().map(|layer| Vec::from_iter(layer.iter().map(|(kind, name, text)| (*kind, &**name, &**text))));
            let _ = unpack_two(root.path(), &lower, &upper);
            for (path, entry) in Entry::list_making_readable(root.path()).unwrap() {
                let is_inside = path.starts_with("lower") || path.starts_with("upper");
                let has_secret = entry.meta.is_file() && std::fs::read(&entry.source).unwrap() == b"private";
                prop_assert!(if is_inside { !has_secret } else { has_secret || path == Path::new("out") }, "{path:?}");
            }
            prop_assert_eq!(std::fs::read_dir(&outside).unwrap().count(), 1);
        }
    }
}
