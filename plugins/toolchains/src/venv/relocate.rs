//! Updates the absolute paths in a file when its virtual environment is moved. Each kind of file needs its own quoting.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use object_rewrite::Rewriter;
use prebake_api::Result;
use prebake_util::{Relocation, files};

/// The characters that need a backslash in a Python string, and in a JSON string.
const PYTHON_CHARS_TO_ESCAPE: &[u8] = br#"\'""#;
const JSON_CHARS_TO_ESCAPE: &[u8] = br#"\""#;

/// Rewrites the paths in a file or a symbolic link. `relocation` maps each old path to its new path. A file keeps its
/// mode and modification time.
pub(super) fn rewrite_file(path: &Path, meta: &Metadata, relocation: &Relocation) -> Result<()> {
    if !meta.is_file() {
        return relocation.rewrite_in_place(path, meta);
    }
    let old = fs_err::read(path)?;
    if !relocation.has_old_path_in(&old) {
        return Ok(());
    }
    let is_elf = old.starts_with(b"\x7fELF");
    let new = if is_elf { rewrite_elf(&old, relocation)? } else { rewrite_text(path, &old, relocation) };
    if let Cow::Owned(new) = new {
        files::replace(path, new)?;
        files::set_mode(path, meta.mode())?;
        files::set_mtime(path, meta.mtime())?;
    }
    Ok(())
}

/// Rewrites the library search path of an ELF binary, and the paths of the libraries that it links to. A plain search
/// and replace would corrupt the binary, because a longer path shifts the data after it.
fn rewrite_elf<'a>(content: &'a [u8], relocation: &Relocation) -> Result<Cow<'a, [u8]>> {
    let new_path = |old: &[u8]| if let Cow::Owned(new) = relocation.apply(old) { Some(new) } else { None };
    let Ok(mut elf) = Rewriter::read(content) else { return Ok(content.into()) };
    let runpath = elf.elf_runpath().and_then(new_path);
    let needed: HashMap<_, _> =
        elf.elf_needed().filter_map(|old| Some((old.to_vec(), new_path(old)?))).collect();
    if runpath.is_none() && needed.is_empty() {
        return Ok(content.into());
    }
    if let Some(runpath) = runpath {
        elf.elf_set_runpath(runpath)?;
    }
    elf.elf_replace_needed(&needed)?;
    let mut rewritten = Vec::new();
    elf.write(&mut rewritten)?;
    Ok(rewritten.into())
}

/// Rewrites a text file, and escapes the new paths as the file's language needs.
fn rewrite_text<'a>(path: &Path, content: &'a [u8], relocation: &Relocation) -> Cow<'a, [u8]> {
    let extension = path.extension().unwrap_or_default();
    let first_line_end = content.iter().position(|byte| *byte == b'\n').unwrap_or(content.len());
    let (first_line, body) = content.split_at(first_line_end);
    let python_relocation = relocation.escaping(PYTHON_CHARS_TO_ESCAPE);

    if let Some(Ok(shebang)) = first_line.strip_prefix(b"#!").map(str::from_utf8)
        && relocation.has_old_path_in(first_line)
        && (extension == "py" || shebang.contains("python"))
    {
        // A shebang's path cannot be long or contain a space, so the script is changed to start `sh`, which starts
        // Python. The second line starts with a form feed (`\x0c`) and `#`. Python skips the whole line as a comment.
        // `sh` takes those two characters for an unknown command, which fails silently, and then runs `exec`.
        let words: Vec<_> = shebang.split_whitespace().map(|word| relocation.rewrite_text(word)).collect();
        let command = shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default();
        let launcher = format!("#!/bin/sh\n\x0c# 2>/dev/null; exec {command} \"$0\" \"$@\"");
        return [launcher.as_bytes(), &python_relocation.apply(body)].concat().into();
    }
    match extension.to_str() {
        Some("py") => python_relocation.apply(content),
        Some("json") => relocation.escaping(JSON_CHARS_TO_ESCAPE).apply(content),
        Some("pth") => {
            // In a `.pth` file, a line that starts with `import` is Python code, and any other line is a bare path.
            let mut rewritten = Vec::new();
            for line in content.split_inclusive(|byte| *byte == b'\n') {
                let line_relocation =
                    if line.starts_with(b"import") { &python_relocation } else { relocation };
                rewritten.extend_from_slice(&line_relocation.apply(line));
            }
            rewritten.into()
        }
        _ => relocation.apply(content),
    }
}
