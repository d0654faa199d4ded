//! Unpacking a `tar.gz` that someone else wrote.

use std::cell::Cell;
use std::io::{self, BufReader, Read};
use std::path::{Component, Path, PathBuf};

use tar::EntryType;

use crate::{CancelToken, Explain, Result, fail};

/// The most bytes and members that an archive may unpack to.
const LIMITS: (u64, usize) = (32 << 30, 2_000_000);

/// The most that the headers of one member may take, since they are held in memory.
const HEADERS: u64 = 1 << 20;

/// Fails once it has given as many bytes as are left.
struct Rationed<'a, R>(R, &'a Cell<u64>);

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        let left = self.1.get().checked_sub(count as u64);
        self.1.set(left.ok_or_else(|| io::Error::other("a member's header is larger than 1 MiB"))?);
        Ok(count)
    }
}

/// Writes nothing outside the empty folder `to`. Devices and pipes are left out.
pub fn unpack(archive: impl Read, to: &Path, cancel: &CancelToken) -> Result<()> {
    unpack_within(archive, to, LIMITS, cancel)
}

fn unpack_within(archive: impl Read, to: &Path, limits: (u64, usize), cancel: &CancelToken) -> Result<()> {
    let (ration, mut bytes) = (Cell::new(HEADERS), 0u64);
    let plain = flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, archive));
    let mut archive = tar::Archive::new(Rationed(plain, &ration));
    let mut folders = Vec::new();
    for (count, member) in archive.entries()?.enumerate() {
        cancel.check()?;
        let mut member = member?;
        let (name, kind) = (member.path()?.into_owned(), member.header().entry_type());
        bytes = bytes.saturating_add(member.size());
        if bytes > limits.0 || count >= limits.1 {
            fail!("it holds more than {} GiB or {} members", limits.0 >> 30, limits.1);
        }
        ration.set(member.size() + HEADERS);
        let mut place = || -> Result<()> {
            let path = inside(&name, to)?;
            match kind {
                EntryType::Directory if path.is_symlink() => fail!("it is a link already"),
                EntryType::Directory => {
                    fs_err::create_dir_all(&path)?;
                    folders.push((path, member.header().mode()? & 0o777 | 0o700));
                }
                EntryType::Char | EntryType::Block | EntryType::Fifo | EntryType::XGlobalHeader => {}
                _ => {
                    if kind == EntryType::Link {
                        inside(&member.link_name()?.unwrap_or_default(), to)?;
                    }
                    let cause = |error: io::Error| match std::error::Error::source(&error) {
                        Some(cause) => io::Error::other(cause.to_string()),
                        None => error,
                    };
                    member.unpack_in(to).map_err(cause)?;
                }
            }
            io::copy(&mut member, &mut io::sink())?;
            Ok(())
        };
        place().explain(format_args!("the member {name:?}"))?;
        ration.set(HEADERS);
    }
    // The checksum comes after the last member.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    Ok(folders.iter().try_for_each(|(path, mode)| crate::files::set_mode(path, *mode))?)
}

/// Some writers name the root `/`.
fn inside(name: &Path, to: &Path) -> Result<PathBuf> {
    let mut path = to.to_owned();
    for part in name.components().filter(|part| *part != Component::CurDir && name != Path::new("/")) {
        if !matches!(part, Component::Normal(_)) {
            fail!("it leads out of the archive");
        } else if path != to && path.is_symlink() {
            fail!("it lies behind a link");
        }
        path.push(part);
    }
    Ok(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each member's kind, name, and content or target.
    fn archive(members: &[(EntryType, &str, &str)]) -> Vec<u8> {
        let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
        for (kind, name, text) in members {
            let is_link = matches!(kind, EntryType::Link | EntryType::Symlink);
            let (mut header, content) = (tar::Header::new_gnu(), if is_link { "" } else { text });
            header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
            header.set_link_name_literal(if is_link { text } else { "" }).unwrap();
            header.set_entry_type(*kind);
            header.set_mode(0o644);
            header.set_size(content.len() as u64);
            header.set_cksum();
            tar.append(&header, content.as_bytes()).unwrap();
        }
        tar.into_inner().unwrap().finish().unwrap()
    }

    #[test]
    fn nothing_lands_outside_and_limits_hold() {
        use EntryType::{Directory, GNULongName, Link, Regular, Symlink};
        let root = tempfile::tempdir().unwrap();
        let (kept, long) = (root.path().join("kept"), "a".repeat(2 << 20));
        let absolute = kept.to_str().unwrap();
        let cases: [(&[_], _); 10] = [
            (&[(Directory, "/", ""), (Regular, "./a/b", "text"), (Link, "c", "a/b")], None),
            (&[(Symlink, "a", absolute), (Regular, "a", "text")], None),
            (&[(Regular, "../kept", "text")], Some("leads out")),
            (&[(Regular, absolute, "text")], Some("leads out")),
            (&[(Symlink, "a", ".."), (Regular, "a/kept", "text")], Some("behind a link")),
            (&[(Symlink, "a", ".."), (Directory, "a", "")], Some("a link already")),
            (&[(Link, "a", "../kept")], Some("leads out")),
            (&[(Regular, "a", &long[..101])], Some("holds more than")),
            (&[(Regular, "a", ""); 4], Some("holds more than")),
            (&[(GNULongName, "a", &long)], Some("larger than 1 MiB")),
        ];
        for (members, refusal) in cases {
            std::fs::write(&kept, "as it was").unwrap();
            let to = tempfile::tempdir_in(root.path()).unwrap();
            let ended = unpack_within(&archive(members)[..], to.path(), (100, 3), &CancelToken::default());
            let message = ended.err().map(|failure| failure.message);
            assert_eq!(message.is_some(), refusal.is_some(), "{message:?}");
            assert!(message.zip(refusal).is_none_or(|(message, part)| message.contains(part)), "{refusal:?}");
            assert_eq!(std::fs::read_to_string(&kept).unwrap(), "as it was");
            assert_eq!(std::fs::read_dir(root.path()).unwrap().count(), 2);
        }
    }

    #[test]
    fn an_archive_that_was_cut_off_is_refused() {
        let (whole, to) = (archive(&[(EntryType::Regular, "a", "text")]), tempfile::tempdir().unwrap());
        assert!(unpack(&whole[..whole.len() - 4], to.path(), &CancelToken::default()).is_err());
    }
}
