//! Rewrites the paths in a file of a venv, in the way that its kind needs.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use object_rewrite::Rewriter;
use prebake_api::Result;
use prebake_util::{Relocation, files};

/// Keeps its mode and time.
pub(crate) fn rewrite(path: &Path, meta: &Metadata, relocation: &Relocation) -> Result<()> {
    if !meta.is_file() {
        return relocation.in_place(path, meta);
    }
    let old = fs_err::read(path)?;
    if !relocation.is_named_in(&old) {
        return Ok(());
    }
    let new =
        if old.starts_with(b"\x7fELF") { library(&old, relocation)? } else { text(path, &old, relocation) };
    if let Cow::Owned(new) = new {
        files::replace(path, new)?;
        files::set_mode(path, meta.mode())?;
        files::set_mtime(path, meta.mtime())?;
    }
    Ok(())
}

/// Where it looks for libraries, and those that it names by their path. A longer path has to move parts of the file.
fn library<'a>(content: &'a [u8], relocation: &Relocation) -> Result<Cow<'a, [u8]>> {
    let moved = |old: &[u8]| if let Cow::Owned(new) = relocation.apply(old) { Some(new) } else { None };
    let Ok(mut library) = Rewriter::read(content) else { return Ok(content.into()) };
    let folders = library.elf_runpath().and_then(moved);
    let needed: HashMap<_, _> =
        library.elf_needed().filter_map(|old| Some((old.to_vec(), moved(old)?))).collect();
    if folders.is_none() && needed.is_empty() {
        return Ok(content.into());
    }
    folders.map_or(Ok(()), |folders| library.elf_set_runpath(folders))?;
    library.elf_replace_needed(&needed)?;
    let mut new = Vec::new();
    library.write(&mut new)?;
    Ok(new.into())
}

fn text<'a>(path: &Path, content: &'a [u8], relocation: &Relocation) -> Cow<'a, [u8]> {
    let line_end = content.iter().position(|byte| *byte == b'\n').unwrap_or(content.len());
    let (first, rest) = content.split_at(line_end);
    let command = first
        .strip_prefix(b"#!")
        .filter(|line| relocation.is_named_in(line))
        .and_then(|line| str::from_utf8(line).ok());
    let is_code = path.extension().is_some_and(|extension| extension == "py")
        || command.is_some_and(|line| line.contains("python"));
    let quoted = |prefixes: &[u8]| relocation.escaping(prefixes);
    match command {
        // The kernel takes no space in that path, and only so many bytes. Python takes this second line for a comment.
        Some(line) if is_code => {
            let words: Vec<_> = line.split_whitespace().map(|word| relocation.text(word)).collect();
            let words = shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default();
            let start = format!("#!/bin/sh\n\x0c# 2>/dev/null; exec {words} \"$0\" \"$@\"");
            [start.as_bytes(), &quoted(br#"\'""#).apply(rest)].concat().into()
        }
        _ if is_code => quoted(br#"\'""#).apply(content),
        _ if path.extension().is_some_and(|extension| extension == "json") => quoted(br#"\""#).apply(content),
        // A path file has paths on lines of their own, and code on those that import.
        _ if path.extension().is_some_and(|extension| extension == "pth") => {
            let line = |line: &[u8]| {
                if line.starts_with(b"import") {
                    quoted(br#"\'""#).apply(line).to_vec()
                } else {
                    relocation.apply(line).to_vec()
                }
            };
            content.split_inclusive(|byte| *byte == b'\n').flat_map(line).collect::<Vec<_>>().into()
        }
        _ => relocation.apply(content),
    }
}
