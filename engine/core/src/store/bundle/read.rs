//! Reading a bundle. Nothing in it is taken on trust as a path.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Content, Explain, Failure, Result, fail};
use prebake_util::{files, free_bytes};

use super::{FORMAT, NAME, SKIPPED, WINDOW, content_order, copy};
use crate::key::Key;
use crate::store::draft::Draft;
use crate::store::manifest::{Facts, Manifest};
use crate::store::{Record, Scratch, Store, dirs_of, key_of, layers_in, listed};

/// The most that a manifest or a record may take, since each is held in memory.
const MOST: u64 = 1 << 30;

/// The frame with the checksum.
const TRAILER: u64 = 40;

/// A bundle whose layers are in the store. The rest waits here.
pub(in crate::store) struct Arrival {
    pub records: Vec<Record>,
    scratch: Scratch,
}

impl Arrival {
    /// An output folder.
    pub fn rows(&self) -> PathBuf {
        self.scratch.dir.join("rows")
    }

    fn logs(&self, key: Key) -> PathBuf {
        self.scratch.dir.join("logs").join(key.to_string())
    }
}

/// The start of the message for a file that is not as it was written.
pub(in crate::store) const DAMAGED: &str = "it is damaged or was cut off";

/// Leaves `file` at its start.
fn check(file: &mut File) -> Result<()> {
    let (mut head, length) = (Vec::new(), file.metadata()?.len());
    file.rewind().and_then(|()| Read::take(&*file, 40).read_to_end(&mut head))?;
    let text = head.strip_prefix(&SKIPPED).and_then(|rest| rest.get(4..)?.get(..usize::from(rest[0])));
    match text.and_then(|text| str::from_utf8(text).ok()?.strip_prefix(NAME)?.parse::<u32>().ok()) {
        Some(FORMAT) => {}
        Some(other) => fail!("it {}", crate::too_new(other, FORMAT)),
        None => fail!("{DAMAGED}, or it is no bundle"),
    }
    let mut written = [0; 32];
    file.read_exact_at(&mut written, length.saturating_sub(32)).explain(DAMAGED)?;
    file.rewind()?;
    let checksum =
        blake3::Hasher::new().update_reader(Read::take(&*file, length.saturating_sub(TRAILER)))?.finalize();
    if checksum != written {
        fail!("{DAMAGED}: its checksum is wrong");
    }
    Ok(file.rewind()?)
}

impl Store {
    pub(in crate::store) fn unpack(&self, mut file: File, cancel: &CancelToken) -> Result<Arrival> {
        check(&mut file)?;
        let mut unpacker = zstd::Decoder::new(file)?;
        unpacker.window_log_max(WINDOW)?;
        let (mut arrival, mut manifests) =
            (Arrival { records: Vec::new(), scratch: self.scratch()? }, Vec::new());
        for member in tar::Archive::new(unpacker).entries()? {
            cancel.check()?;
            let mut member = member?;
            let (path, size) = (member.path()?.into_owned(), member.size());
            let mut take = || -> Result<()> {
                let parts: Vec<_> = path.iter().filter(|_| files::is_below(&path)).collect();
                let kind = parts.first().and_then(|kind| kind.to_str()).unwrap_or_default();
                let mut whole = || {
                    if size > MOST {
                        fail!("it is larger than {} GiB", MOST >> 30);
                    }
                    let mut bytes = Vec::new();
                    Ok(member.read_to_end(&mut bytes).map(|_| bytes)?)
                };
                let staged = match (kind, parts.len(), key_of(&path)) {
                    ("manifests", 2, Some(name)) => {
                        return Manifest::read(&whole()?, name).map(|it| manifests.push((name, it)));
                    }
                    ("records", 2, _) => {
                        return Record::read(&whole()?)
                            .map(|it| arrival.records.push(it))
                            .map_err(Failure::new);
                    }
                    ("content", 1, _) => {
                        return self.receive(std::mem::take(&mut manifests), &mut member, cancel);
                    }
                    ("logs", 2, Some(key)) => arrival.logs(key).join(parts[1]),
                    ("rows", 3, _) => arrival.scratch.dir.join(&path),
                    _ => fail!("a bundle has no such member"),
                };
                self.check_room(size)?;
                fs_err::create_dir_all(staged.parent().unwrap_or(&staged))?;
                Ok(io::copy(&mut member, &mut fs_err::File::create_new(staged)?).map(drop)?)
            };
            take().explain(format_args!("{path:?}"))?;
        }
        arrival.records.iter().try_for_each(check_paths)?;
        self.lease(arrival.records.iter().flat_map(|record| record.layers().chain([record.key])))?;
        Ok(arrival)
    }

    fn check_room(&self, bytes: u64) -> Result<()> {
        let free = free_bytes(&self.root);
        if bytes > free {
            fail!(
                "it takes {} MiB, and the store's disk has {} MiB free",
                bytes.div_ceil(1 << 20),
                free >> 20
            );
        }
        Ok(())
    }

    /// Makes those of the layers that the store lacks.
    fn receive(
        &self,
        layers: Vec<(Key, Manifest)>,
        content: &mut dyn Read,
        cancel: &CancelToken,
    ) -> Result<()> {
        self.lease(layers.iter().map(|(name, _)| *name))?;
        let order = content_order(layers.iter().map(|(_, manifest)| manifest));
        let new = order.iter().filter(|(path, facts, _)| !self.blob(path, facts).exists());
        self.check_room(new.fold(0, |bytes: u64, (_, facts, _)| bytes.saturating_add(facts.size)))?;

        let staging = self.scratch()?;
        let drafts = layers.iter().enumerate().map(|(at, (name, manifest))| {
            let draft = || Draft::new(Some(self), staging.dir.join(at.to_string()), manifest.clone());
            (!self.layer(*name).exists()).then(draft).transpose()
        });
        let mut drafts: Vec<_> = drafts.collect::<Result<_>>()?;
        for (path, facts, owners) in order {
            cancel.check()?;
            let (mut bytes, mut first) = (content.take(facts.size), None::<PathBuf>);
            for at in owners {
                let Some(draft) = &mut drafts[at] else { continue };
                draft.bring(path, facts, |target| match &first {
                    Some(first) => Ok(fs_err::hard_link(first, target)
                        .or_else(|_| fs_err::copy(first, target).map(drop))?),
                    None => write_checked(&mut bytes, facts, target).explain(path.display()),
                })?;
                first.get_or_insert(draft.path(path));
            }
            io::copy(&mut bytes, &mut io::sink())?;
        }
        Draft::finish(&drafts.into_iter().flatten().collect::<Vec<_>>(), &self.root.join("layers")).map(drop)
    }

    /// Makes one of the arrival's records the node's result. Its inputs must have come first, and its lock be held.
    pub(in crate::store) fn admit(&self, record: &Record, arrival: &Arrival) -> Result<()> {
        let mut record = record.clone();
        for (name, tree) in &mut record.environment.trees {
            if tree.content == Content::Host(PathBuf::new()) {
                let mut theirs = record
                    .inputs
                    .keys()
                    .filter_map(|key| self.stored(*key).ok()?.environment.trees.remove(name));
                let Some(theirs) = theirs.find(|tree| tree.own_path().is_some()) else {
                    fail!("the tree `{name}` is missing")
                };
                (tree.content, tree.mount.built_at) = (theirs.content, theirs.mount.built_at);
            }
        }
        let record = self.located(record).map_err(Failure::new)?;
        if self
            .record(record.key)
            .is_ok_and(|own| (own.id, &own.shared_with) == (record.id, &record.shared_with))
        {
            return Ok(());
        }
        self.retract(record.key)?;
        for log in listed(&arrival.logs(record.key)) {
            copy(&log, &self.log(record.key).with_file_name(log.file_name().unwrap_or_default()))?;
        }
        self.publish(&record)
    }
}

fn write_checked(content: &mut dyn Read, facts: &Facts, target: &Path) -> Result<()> {
    let (mut file, mut hasher) = (fs_err::File::create_new(target)?, blake3::Hasher::new());
    let mut buffer = vec![0; facts.size.clamp(1, 1 << 18) as usize];
    while let count @ 1.. = content.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
        file.write_all(&buffer[..count])?;
    }
    if hasher.finalize() != facts.digest {
        fail!("it is not what its manifest says");
    }
    Ok(files::set_mode(target, facts.mode)?)
}

/// A record must not have a folder of this host mounted, or anything written outside a sandbox.
fn check_paths(record: &Record) -> Result<()> {
    let is_mount_path = |path: &Path| path.strip_prefix("/").is_ok_and(files::is_below);
    for (name, tree) in &record.environment.trees {
        let mut content = tree.content.clone();
        let stored: Vec<PathBuf> =
            layers_in(&content).map(|name| format!("layers/{name}/files").into()).collect();
        let is_sound = is_mount_path(Path::new(&tree.mount.at))
            && tree.mount.built_at.as_deref().is_none_or(is_mount_path)
            && match &content {
                Content::Layers { hidden, .. } => hidden.iter().all(|path| files::is_below(path)),
                Content::Host(_) => true,
            }
            && (content == Content::Host(PathBuf::new())
                || dirs_of(&mut content).into_iter().map(|dir| &*dir).eq(&stored));
        if !is_sound {
            fail!("the tree `{name}` of the record {} names a path outside the store", record.key);
        }
    }
    Ok(())
}
