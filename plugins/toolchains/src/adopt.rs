//! A venv from another tool's archive, moved onto our interpreter and our paths.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use prebake_api::{Changes, Content, Context, Entry, Result, fail};
use prebake_util::{ImportedArchive, Relocation, files};
use regex::Regex;

use crate::interpreter::Interpreter;
use crate::{PYTHON, VENV, moving};

/// Makes the files that lie beside the packages, or all that `finish.py` works on, look freshly installed.
pub(crate) const TOUCH_HOOKS: &str =
    r#"find "$VIRTUAL_ENV"/lib/*/site-packages -maxdepth 1 -type f -exec touch {} +"#;
pub(crate) const TOUCH_ALL: &str =
    r#"find "$VIRTUAL_ENV" -type f \( -name '*.py' -o -path "*/venv/bin/*" \) -exec touch {} +"#;

pub(crate) fn venv(archive: &mut ImportedArchive, context: &dyn Context) -> Result<Content> {
    static OWN_PATH: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"VIRTUAL_ENV=["']?(/[^"'\n]+)"#).expect("a valid pattern"));
    let dir = context.scratch()?;
    archive.unpack(&dir, context.log(), context.cancel())?;
    let minor = Interpreter::of(context.trees())?.minor;
    let (name, entries) = (archive.pin()?.display(), Entry::list(&dir)?);
    // A listing follows no link.
    let text = |path: &str| {
        let entry = entries.get(Path::new(path)).filter(|entry| entry.meta.is_file())?;
        Some(String::from_utf8_lossy(&std::fs::read(&entry.source).ok()?).into_owned())
    };
    let (Some(config), Some(activate)) = (text("pyvenv.cfg"), text("bin/activate")) else {
        fail!("{name} holds no venv: it lacks pyvenv.cfg or bin/activate")
    };
    if !entries.contains_key(Path::new(&format!("lib/python3.{minor}"))) {
        let found = entries
            .keys()
            .find_map(|path| path.to_str()?.strip_prefix("lib/python"))
            .unwrap_or("of no version");
        fail!("{name} is for Python {found}, and the row asks for 3.{minor}");
    }

    let mut relocation = Relocation::default();
    OWN_PATH.captures(&activate).iter().for_each(|found| relocation.add(&found[1], VENV.1));
    let home = config
        .lines()
        .find_map(|line| Some(line.strip_prefix("home")?.trim_start().strip_prefix('=')?.trim()));
    // All sorts of things lie below a prefix such as /usr.
    if let Some(prefix) =
        home.and_then(|home| Path::new(home).parent()).filter(|prefix| prefix.iter().count() > 3)
    {
        relocation.add(prefix, PYTHON.1);
    }
    for (path, entry) in entries.iter().filter(|(path, _)| !path.iter().any(|part| part == "__pycache__")) {
        context.cancel().check()?;
        moving::rewrite(&entry.source, &entry.meta, &relocation).unwrap_or_else(|failure| {
            context.log().note(format_args!("{} keeps its paths: {failure}", path.display()))
        });
    }
    // It is stale, now that its sources get another time.
    let caches =
        entries.values().filter(|entry| entry.meta.is_dir() && entry.source.ends_with("__pycache__"));
    caches.into_iter().try_for_each(|entry| files::remove_all(&entry.source))?;

    for program in ["python".into(), "python3".into(), format!("python3.{minor}")] {
        let link: PathBuf = dir.join("bin").join(program);
        let _ = std::fs::remove_file(&link);
        fs_err::os::unix::fs::symlink(format!("{}/bin/python", PYTHON.1), link)?;
    }
    let others =
        config.lines().filter(|line| line.starts_with("version") || line.starts_with("include-system"));
    let config = others.fold(format!("home = {}/bin\n", PYTHON.1), |config, line| config + line + "\n");
    files::replace(&dir.join("pyvenv.cfg"), config)?;
    files::replace(&dir.join("bin/activate"), include_str!("scripts/activate.sh"))?;
    context.store(VENV.0, &Content::default(), Changes::whole(dir))
}
