//! Unpacks an untrusted `tar.gz`, within limits on its size, and without writing outside the destination.

use std::io::{BufReader, Read};
use std::path::{Component, Path, PathBuf};

use tar::EntryType;

use crate::tar_members::{self, LIMITS, Limits};
use crate::{CancelToken, Result, fail, files};

/// Unpacks a `tar.gz` into the empty folder `destination`, and writes nothing outside it. Skips devices and pipes.
pub fn unpack(archive: impl Read, destination: &Path, cancel: &CancelToken) -> Result<()> {
    unpack_with_limits(archive, destination, LIMITS, cancel)
}

fn unpack_with_limits(
    archive: impl Read,
    destination: &Path,
    limits: Limits,
    cancel: &CancelToken,
) -> Result<()> {
    let mut decompressed = flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(64 << 10, archive));
    let mut folder_modes = Vec::new();
    tar_members::for_each(&mut decompressed, limits, cancel, |member| {
        unpack_member(member, destination, &mut folder_modes)
    })?;
    for (folder, mode) in folder_modes {
        files::set_mode(&folder, mode)?;
    }
    Ok(())
}

/// Unpacks one member. A folder's mode is not set here but added to `folder_modes`. The caller sets those modes after
/// the last member.
fn unpack_member(
    member: &mut tar::Entry<'_, impl Read>,
    destination: &Path,
    folder_modes: &mut Vec<(PathBuf, u32)>,
) -> Result<()> {
    let path = safe_join(destination, &member.path()?)?;
    match member.header().entry_type() {
        EntryType::Directory if path.is_symlink() => fail!("it is a link already"),
        EntryType::Directory => {
            fs_err::create_dir_all(&path)?;
            folder_modes.push((path, member.header().mode()? & 0o777 | 0o700));
        }
        EntryType::Char | EntryType::Block | EntryType::Fifo | EntryType::XGlobalHeader => {}
        entry_type => {
            if entry_type == EntryType::Link {
                safe_join(destination, &member.link_name()?.unwrap_or_default())?;
            }
            member.unpack_in(destination)?;
        }
    }
    Ok(())
}

/// Joins a member's name to `destination`. Fails if the name leads out of that folder, or through a symbolic link.
fn safe_join(destination: &Path, name: &Path) -> Result<PathBuf> {
    let mut path = destination.to_owned();
    // Some tools give the archive's root folder the name `/`.
    if name == Path::new("/") {
        return Ok(path);
    }
    for part in name.components() {
        match part {
            Component::CurDir => {}
            Component::Normal(_) if path != destination && path.is_symlink() => {
                fail!("it lies behind a link")
            }
            Component::Normal(part) => path.push(part),
            _ => fail!("it leads out of the archive"),
        }
    }
    Ok(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A member's type, its name, and its content or link target.
    type Member<'a> = (EntryType, &'a str, &'a str);

    fn archive_of(members: &[Member<'_>]) -> Vec<u8> {
        let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
        for (entry_type, name, text) in members {
            let is_link = matches!(entry_type, EntryType::Link | EntryType::Symlink);
            let content = if is_link { "" } else { text };
            let mut header = tar::Header::new_gnu();
            // `set_path` would refuse the unsafe names that these tests need.
            header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
            header.set_link_name_literal(if is_link { text } else { "" }).unwrap();
            header.set_entry_type(*entry_type);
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
        let outside_file = root.path().join("outside");
        let outside_path = outside_file.to_str().unwrap();
        let long_text = "a".repeat(2 << 20);
        let cases: [(&[Member<'_>], Option<&str>); 10] = [
            (&[(Directory, "/", ""), (Regular, "./a/b", "text"), (Link, "c", "a/b")], None),
            (&[(Symlink, "a", outside_path), (Regular, "a", "text")], None),
            (&[(Regular, "../outside", "text")], Some("leads out")),
            (&[(Regular, outside_path, "text")], Some("leads out")),
            (&[(Symlink, "a", ".."), (Regular, "a/outside", "text")], Some("behind a link")),
            (&[(Symlink, "a", ".."), (Directory, "a", "")], Some("a link already")),
            (&[(Link, "a", "../outside")], Some("leads out")),
            (&[(Regular, "a", &long_text[..101])], Some("holds more than")),
            (&[(Regular, "a", ""); 4], Some("holds more than")),
            (&[(GNULongName, "a", &long_text)], Some("larger than 1 MiB")),
        ];
        for (members, expected_error) in cases {
            std::fs::write(&outside_file, "unchanged").unwrap();
            let destination = tempfile::tempdir_in(root.path()).unwrap();
            let limits = Limits { bytes: 100, members: 3 };
            let result = unpack_with_limits(
                &archive_of(members)[..],
                destination.path(),
                limits,
                &CancelToken::default(),
            );
            match expected_error {
                Some(expected) => assert!(result.unwrap_err().message.contains(expected), "{expected}"),
                None => result.unwrap(),
            }
            assert_eq!(std::fs::read_to_string(&outside_file).unwrap(), "unchanged");
            assert_eq!(std::fs::read_dir(root.path()).unwrap().count(), 2);
        }
    }

    #[test]
    fn a_truncated_archive_is_refused() {
        let archive = archive_of(&[(EntryType::Regular, "a", "text")]);
        let destination = tempfile::tempdir().unwrap();
        assert!(unpack(&archive[..archive.len() - 4], destination.path(), &CancelToken::default()).is_err());
    }
}
