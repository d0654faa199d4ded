//! What the step `create-venv` does if its parameter `adopt` is set. It takes a venv from an archive that another tool
//! built, and moves that venv to prebake's paths and interpreter.

use std::path::Path;
use std::sync::LazyLock;

use prebake_api::{Changes, Content, Context, Entry, Result, Session, fail};
use prebake_util::{ImportedArchive, Relocation, files};
use regex::Regex;

use super::{activate_script, relocate};
use crate::interpreter::Interpreter;
use crate::scripts::NO_ARGUMENTS;
use crate::{PYTHON_PATH, VENV_PATH, VENV_TREE};

/// Unpacks the venv in `archive`, rewrites the absolute paths in its files, and saves it in the store, which is
/// prebake's cache of built files.
pub(super) fn unpack_and_store(archive: &mut ImportedArchive, context: &dyn Context) -> Result<Content> {
    let venv = context.scratch_dir()?;
    archive.unpack(&venv, context.log(), context.cancel())?;
    let archive_path = archive.resolve_path()?;
    let archive_name = archive_path.display();
    let minor_version = Interpreter::from_trees(context.trees())?.minor_version;
    // Files are read only through this listing, which follows no symlink. A symlink could lead to a file of the host.
    let entries = Entry::list_making_readable(&venv)?;
    let read_text = |path: &str| {
        let entry = entries.get(Path::new(path)).filter(|entry| entry.meta.is_file())?;
        Some(String::from_utf8_lossy(&std::fs::read(&entry.source).ok()?).into_owned())
    };
    let (Some(config), Some(activate)) = (read_text("pyvenv.cfg"), read_text("bin/activate")) else {
        fail!("{archive_name} holds no venv: it lacks pyvenv.cfg or bin/activate")
    };
    if !entries.contains_key(Path::new(&format!("lib/python3.{minor_version}"))) {
        let version = entries.keys().find_map(|path| path.to_str()?.strip_prefix("lib/python"));
        let version = version.unwrap_or("of no version");
        fail!("{archive_name} is for Python {version}, and the row asks for 3.{minor_version}");
    }

    let relocation = relocation_from_old_paths(&config, &activate);
    for (path, entry) in &entries {
        context.cancel().check()?;
        if entry.meta.is_dir() && path.ends_with("__pycache__") {
            // Storing the venv changes the modification times of the `.py` files, which makes their bytecode stale.
            files::remove_all(&entry.source)?;
        } else if !path.iter().any(|part| part == "__pycache__")
            && let Err(failure) = relocate::rewrite_file(&entry.source, &entry.meta, &relocation)
        {
            context.log().note(format_args!("{} keeps its paths: {failure}", path.display()));
        }
    }
    switch_interpreter(&venv, &config, minor_version)?;
    files::replace(&venv.join("bin/activate"), activate_script())?;
    context.store_layer(VENV_TREE, &Content::default(), Changes::replace_all(venv))
}

/// Reads the old paths of the venv and its interpreter from the texts of `pyvenv.cfg` and `bin/activate`, and maps them
/// to prebake's paths.
fn relocation_from_old_paths(config: &str, activate: &str) -> Relocation {
    static OLD_VENV_PATH: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"VIRTUAL_ENV=["']?(/[^"'\n]+)"#).expect("a valid pattern"));
    let mut relocation = Relocation::default();
    if let Some(captures) = OLD_VENV_PATH.captures(activate) {
        relocation.add(&captures[1], VENV_PATH);
    }
    let old_bin = config.lines().find_map(|line| line.strip_prefix("home")?.trim_start().strip_prefix('='));
    // A short prefix such as /usr or /usr/local holds much more than Python, so paths below it stay as they are.
    if let Some(old_prefix) = old_bin.and_then(|bin| Path::new(bin.trim()).parent())
        && old_prefix.iter().count() > 3
    {
        relocation.add(old_prefix, PYTHON_PATH);
    }
    relocation
}

/// Points the venv's `python` links and its `pyvenv.cfg` at prebake's interpreter.
fn switch_interpreter(venv: &Path, old_config: &str, minor_version: u32) -> Result<()> {
    for program in ["python", "python3", &format!("python3.{minor_version}")] {
        let link = venv.join("bin").join(program);
        let _ = std::fs::remove_file(&link);
        fs_err::os::unix::fs::symlink(format!("{PYTHON_PATH}/bin/python"), link)?;
    }
    let mut config = format!("home = {PYTHON_PATH}/bin\n");
    for line in
        old_config.lines().filter(|line| line.starts_with("version") || line.starts_with("include-system"))
    {
        config += &format!("{line}\n");
    }
    files::replace(&venv.join("pyvenv.cfg"), config)
}

/// Touches the venv's `.py` files and the scripts in its `bin`, so that they count as freshly installed. `finish.py`
/// and `bytecode.py`, which run at the end of an install, skip files that have an old modification time.
pub(super) fn touch_installed_files(session: &mut Session) -> Result<()> {
    let script = r#"find "$VIRTUAL_ENV" -type f \( -name '*.py' -o -path "*/venv/bin/*" \) -exec touch {} +"#;
    session.script_without_echo(script, NO_ARGUMENTS)?.require_success("reading the venv").map(drop)
}
