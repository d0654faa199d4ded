//! Datasets on the Hugging Face hub: `hf:OWNER/NAME@REVISION`. A revision is resolved to its commit, and the
//! files are kept under that commit.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use prebake_api::{Explain, Failure, Host, Located, Locator, Result, Split, fail};
use prebake_util::{files, http};
use regex::Regex;
use serde::Deserialize;

use crate::splits;

const ENDPOINT: &str = "https://huggingface.co";

pub(crate) struct Hub;

#[derive(Deserialize)]
struct Revision {
    sha: String,
    siblings: Vec<Sibling>,
}

#[derive(Deserialize)]
struct Sibling {
    rfilename: String,
}

struct Repository<'a> {
    id: &'a str,
    endpoint: String,
    token: Option<String>,
    cache: PathBuf,
    host: &'a Host,
}

impl Locator for Hub {
    fn locate(&self, name: &str, split: Split<'_>, host: &Host) -> Option<Result<Located>> {
        static NAME: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"^(\w[\w.-]*)/(\w[\w.-]*)(?:@(\w.*))?$").expect("a valid pattern"));
        let marked = name.strip_prefix("hf://datasets/").or_else(|| name.strip_prefix("hf:"));
        let Some(parts) = NAME.captures(marked.unwrap_or(name)) else {
            return marked.map(|_| Err(Failure::new("expected hf:OWNER/NAME or hf:OWNER/NAME@REVISION")));
        };
        // Without the mark, a mistyped path must not be sent to the hub.
        let like_a_file =
            parts[2].rsplit_once('.').is_some_and(|(_, ending)| ending.starts_with(char::is_alphabetic));
        if marked.is_none() && (like_a_file || Path::new(&parts[1]).exists()) {
            return None;
        }
        let id = format!("{}/{}", &parts[1], &parts[2]);
        Some(
            Repository::new(&id, host)
                .locate(parts.get(3).map_or("main", |revision| revision.as_str()), split),
        )
    }
}

fn is_commit(revision: &str) -> bool {
    revision.len() == 40 && revision.chars().all(|c| c.is_ascii_hexdigit())
}

fn escape(part: &str) -> String {
    part.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
                char::from(byte).into()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}

impl<'a> Repository<'a> {
    fn new(id: &'a str, host: &'a Host) -> Self {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let endpoint =
            variable("HF_ENDPOINT").unwrap_or_else(|| ENDPOINT.into()).trim_end_matches('/').to_owned();
        let home = variable("HF_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".cache/huggingface")));
        let token = variable("HF_TOKEN").or_else(|| std::fs::read_to_string(home?.join("token")).ok());
        Self {
            id,
            endpoint,
            token: token.map(|token| token.trim().to_owned()),
            cache: host.downloads.join("hub").join(id),
            host,
        }
    }

    fn locate(&self, revision: &str, split: Split<'_>) -> Result<Located> {
        let Revision { sha, siblings } = self.resolve(revision)?;
        let paths: Vec<_> = siblings
            .into_iter()
            .map(|sibling| sibling.rfilename)
            .filter(|path| files::stays_inside(path))
            .collect();
        let fetch = |path: &String| {
            let file = self.cache.join(&sha).join(path);
            if !file.exists() {
                let path: Vec<_> = path.split('/').map(escape).collect();
                files::publish(&file, |out| {
                    self.get(&format!("datasets/{}/resolve/{sha}/{}", self.id, path.join("/")), out)
                })?;
            }
            Ok(file)
        };
        Ok(Located {
            files: splits::choose(&paths, split)?.iter().map(fetch).collect::<Result<_>>()?,
            pinned: format!("hf:{}@{sha}", self.id),
        })
    }

    /// A commit needs no request twice. Offline, a branch stays where it was last seen.
    fn resolve(&self, revision: &str) -> Result<Revision> {
        let file = |revision: &str| self.cache.join(format!("{}.json", escape(revision)));
        let mut answer = std::fs::read(file(revision))
            .ok()
            .filter(|_| self.host.offline || is_commit(revision))
            .unwrap_or_default();
        let is_new = answer.is_empty();
        if is_new {
            self.get(&format!("api/datasets/{}/revision/{}", self.id, escape(revision)), &mut answer)?;
        }
        let resolved: Revision =
            serde_json::from_slice(&answer).explain("the hub's answer makes no sense")?;
        if !is_commit(&resolved.sha) {
            fail!("the hub's answer names no commit");
        } else if is_new {
            [revision, &resolved.sha].into_iter().try_for_each(|name| files::write(&file(name), &answer))?;
        }
        Ok(resolved)
    }

    fn get(&self, path: &str, out: &mut dyn std::io::Write) -> Result<()> {
        if self.host.offline {
            fail!("it has not been downloaded yet, and --offline forbids that");
        }
        http::get(&format!("{}/{path}", self.endpoint), self.token.as_deref(), out, &self.host.cancel)
            .map_err(|mut failure| {
                if ["401", "403", "404"].iter().any(|status| failure.message.ends_with(status)) {
                    failure.message +=
                        "; check the name and the revision, and set HF_TOKEN if it is private or gated";
                }
                failure
            })
    }
}
