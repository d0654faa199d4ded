//! A live sandbox's files. They are reached by commands in it, so no link there leads to a file of the host.

use std::time::Duration;

use prebake_api::{Command, Explain, Io, Result, fail};

use super::Live;

const MOST_BYTES: usize = 256 << 20;
const LIMIT: Duration = Duration::from_secs(600);

/// What comes before it is the backend's, and no part of the answer.
const START: &str = "<prebake:start>";

const DIFF: &str = r#"
cd "$1" && work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
cp -p .git/index "$work/index" 2> /dev/null
export GIT_INDEX_FILE="$work/index"
all_binary() {
    git init --quiet --bare --template= "$work/git" && mkdir "$work/git/info" &&
        echo '* -diff' > "$work/git/info/attributes" &&
        export GIT_DIR="$work/git" GIT_OBJECT_DIRECTORY="$PWD/.git/objects"
}
{
    git add --all && base=$(git rev-parse "$2") && { [ "$3" = text ] || all_binary; } &&
        git -c core.quotePath=true diff --cached --binary --unified=3 --no-color --no-ext-diff --no-textconv \
            --no-renames --src-prefix=a/ --dst-prefix=b/ "$base" --
} 2> "$work/errors" || { cat "$work/errors"; exit 1; }
"#;

impl Live {
    pub fn read(&mut self, path: &str) -> Result<Vec<u8>> {
        let script = format!(
            r#"[ -f "$1" ] || {{ echo 'there is no such file'; exit 1; }}; head -c {} < "$1""#,
            MOST_BYTES + 1
        );
        self.answer_of(&script, &[&self.session.locate(path)]).explain(format_args!("cannot read {path}"))
    }

    /// Makes the folders that it needs.
    pub fn write(&mut self, path: &str, content: &[u8]) -> Result<()> {
        let script = r#"mkdir -p -- "$(dirname -- "$2")" && cat < "$1" > "$2""#;
        let (source, target) = (self.session.put("file", content)?, self.session.locate(path));
        self.answer_of(script, &[&source, &target]).map(drop).explain(format_args!("cannot write {path}"))
    }

    /// From the row's own commit to the files as they are, whatever has been staged or committed meanwhile.
    pub fn diff(&mut self) -> Result<String> {
        let trees = self.origin.row.iter().flat_map(|row| row.1.trees().values());
        let Some(checkout) = trees.into_iter().find(|tree| tree.mount.workdir) else {
            fail!("only a sandbox with a row's checkout has a diff")
        };
        let mut layers = checkout.content.layers().iter().rev();
        let base =
            layers.find_map(|layer| std::fs::read_to_string(layer.dir.join(".git/refs/heads/main")).ok());
        let folder = self.session.locate(&checkout.mount.at);
        // With every file taken for binary, a change to text in another encoding is carried exactly.
        for form in ["text", "binary"] {
            let arguments = [folder.as_str(), base.as_deref().map_or("HEAD", str::trim), form];
            if let Ok(diff) =
                String::from_utf8(self.answer_of(DIFF, &arguments).explain("cannot take the diff")?)
            {
                return Ok(diff);
            }
        }
        fail!("cannot take the diff: it is not UTF-8")
    }

    fn answer_of(&mut self, script: &str, arguments: &[&str]) -> Result<Vec<u8>> {
        let script = format!("printf '{START}'; {script}");
        let argv = [&["sh", "-c", &script, "sh"], arguments].concat();
        let command = Command { most_output: 2 * MOST_BYTES + 4096, ..self.session.command(&argv) };
        let mut bytes = Vec::new();
        let mut keep = |more: &[u8]| bytes.extend(if bytes.len() < MOST_BYTES + 4096 { more } else { &[] });
        let code = self.session.run_command(&command, Io::Capture(&mut keep), Some(LIMIT))?;
        let start = bytes.windows(START.len()).position(|window| window == START.as_bytes());
        bytes.drain(..start.map_or(0, |at| at + START.len()));
        if code != 0 {
            fail!(
                "{}",
                String::from_utf8_lossy(&bytes).trim().lines().last().unwrap_or("the command failed")
            );
        } else if bytes.len() > MOST_BYTES {
            fail!("it is over {} MiB", MOST_BYTES >> 20);
        }
        Ok(bytes)
    }
}
