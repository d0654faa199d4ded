//! Downloads datasets from the Hugging Face hub. A dataset is named `hf:OWNER/NAME@REVISION`. The revision is resolved
//! to its commit, and the files are cached under that commit.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use prebake_api::{Explain, Failure, Host, Located, Locator, Problem, Result, Split, fail};
use prebake_util::{files, http};
use regex::Regex;
use serde::Deserialize;

use crate::configs::{Card, README};

const DEFAULT_ENDPOINT: &str = "https://huggingface.co";

/// The characters to percent-encode in one segment of a URL, and in the name of a cached file.
const ENCODED_CHARACTERS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

static DATASET_NAME: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"^(?<owner>\w[\w.-]*)/(?<name>\w[\w.-]*)(?:@(?<revision>\w.*))?$").expect("a valid pattern")
});

/// Locates a dataset on the hub. The prefix `hf:` may be left out if the name cannot be mistaken for a path.
pub(crate) struct Hub;

impl Locator for Hub {
    fn locate(&self, name: &str, split: Split<'_>, host: &Host) -> Option<Result<Located>> {
        let after_prefix = name.strip_prefix("hf://datasets/").or_else(|| name.strip_prefix("hf:"));
        let parts = DATASET_NAME.captures(after_prefix.unwrap_or(name));
        // Without the prefix the name may be a mistyped path, which must not be sent to the hub.
        if after_prefix.is_none() && parts.as_ref().is_none_or(looks_like_path) {
            return None;
        }
        let Some(parts) = parts else {
            return Some(Err(Failure::new("expected hf:OWNER/NAME or hf:OWNER/NAME@REVISION")));
        };
        let id = format!("{}/{}", &parts["owner"], &parts["name"]);
        let revision = parts.name("revision").map_or("main", |revision| revision.as_str());
        Some(Repository::new(&id, host).download_split(revision, split))
    }
}

/// Returns whether a match of [`DATASET_NAME`] ends in a file extension, or starts with a folder that exists.
fn looks_like_path(parts: &regex::Captures<'_>) -> bool {
    let extension = parts["name"].rsplit_once('.').map_or("", |(_, extension)| extension);
    extension.starts_with(char::is_alphabetic) || Path::new(&parts["owner"]).exists()
}

/// What the hub's API says about one revision of a repository.
#[derive(Deserialize)]
struct Revision {
    #[serde(rename = "sha")]
    commit: String,
    #[serde(rename = "siblings")]
    files: Vec<RemoteFile>,
    /// The front matter of the repository's `README.md`. A mirror of the hub may leave it out.
    #[serde(rename = "cardData")]
    card: Option<serde_json::Value>,
}

/// One file in a [`Revision`].
#[derive(Deserialize)]
struct RemoteFile {
    #[serde(rename = "rfilename")]
    path: String,
}

impl Revision {
    fn parse(json: &[u8]) -> Result<Self> {
        let revision: Self = serde_json::from_slice(json).explain("cannot parse the hub's answer")?;
        if !is_commit_hash(&revision.commit) {
            fail!("the hub's answer names no commit");
        }
        Ok(revision)
    }
}

/// One dataset repository on the hub.
struct Repository<'a> {
    /// `OWNER/NAME`.
    id: &'a str,
    endpoint: String,
    token: Option<String>,
    /// The local folder for this repository's downloads.
    cache_dir: PathBuf,
    host: &'a Host,
}

impl<'a> Repository<'a> {
    fn new(id: &'a str, host: &'a Host) -> Self {
        let endpoint = non_empty_env_var("HF_ENDPOINT").unwrap_or_else(|| DEFAULT_ENDPOINT.into());
        Self {
            id,
            endpoint: endpoint.trim_end_matches('/').to_owned(),
            token: find_token(),
            cache_dir: host.downloads.join("hub").join(id),
            host,
        }
    }

    /// Returns the local files of `split`, after downloading those that are not cached yet. The result's `stable_name`
    /// has the commit in place of `revision`, so that it leads to the same files later.
    fn download_split(&self, revision: &str, split: Split<'_>) -> Result<Located> {
        let Revision { commit, files: remote_files, card } = self.resolve(revision)?;
        let paths: Vec<_> =
            remote_files.into_iter().map(|file| file.path).filter(|path| files::stays_inside(path)).collect();
        let card = match card {
            Some(card) => serde_json::from_value(card).explain(README)?,
            None => Card::from_readme(
                &std::fs::read(self.cache_dir.join(&commit).join(README)).unwrap_or_default(),
            )?,
        };
        let chosen = card.choose_files(&paths, split)?;
        let files = chosen.iter().map(|path| self.download_file(&commit, path)).collect::<Result<_>>()?;
        Ok(Located { stable_name: format!("hf:{}@{commit}", self.id), files })
    }

    /// Returns the local copy of a file, after downloading it if it is not cached yet.
    fn download_file(&self, commit: &str, path: &str) -> Result<PathBuf> {
        let local_file = self.cache_dir.join(commit).join(path);
        if local_file.exists() {
            return Ok(local_file);
        }
        let segments: Vec<_> = path.split('/').map(percent_encode).collect();
        let url_path = format!("datasets/{}/resolve/{commit}/{}", self.id, segments.join("/"));
        // A failed download is reported in its own words, and not as a failure to write the file.
        let mut downloaded = Ok(());
        let written = files::write_atomically_with(&local_file, |out| {
            downloaded = self.download(&url_path, out);
            downloaded.clone()
        });
        downloaded.and(written).map(|()| local_file)
    }

    /// Asks the hub about a branch, tag or commit, and caches the answer. A commit cannot change, so its cached answer
    /// is always reused. A branch or tag can move, so its cached answer is reused only when offline.
    fn resolve(&self, name: &str) -> Result<Revision> {
        let cache_file = |name: &str| self.cache_dir.join(format!("{}.json", percent_encode(name)));
        if (self.host.offline || is_commit_hash(name))
            && let Ok(cached) = std::fs::read(cache_file(name))
            && !cached.is_empty()
        {
            return Revision::parse(&cached);
        }
        let mut answer = Vec::new();
        self.download(&format!("api/datasets/{}/revision/{}", self.id, percent_encode(name)), &mut answer)?;
        let revision = Revision::parse(&answer)?;
        // The README is fetched before the answer is cached, so that a cached answer never needs another request.
        if revision.card.is_none() && revision.files.iter().any(|file| file.path == README) {
            match self.download_file(&revision.commit, README) {
                Err(failure) if failure.problem != Some(Problem::HttpStatus(404)) => return Err(failure),
                _ => {}
            }
        }
        files::write(&cache_file(name), &answer)?;
        files::write(&cache_file(&revision.commit), &answer)?;
        Ok(revision)
    }

    fn download(&self, url_path: &str, out: &mut dyn Write) -> Result<()> {
        if self.host.offline {
            fail!("it has not been downloaded yet, and --offline forbids that");
        }
        let url = format!("{}/{url_path}", self.endpoint);
        http::get(&url, self.token.as_deref(), out, &self.host.cancel).map_err(|mut failure| {
            if matches!(failure.problem, Some(Problem::HttpStatus(401 | 403 | 404))) {
                failure.message +=
                    "; check the name and the revision, and set HF_TOKEN if it is private or gated";
            }
            // A login through the browser expires. Hugging Face's own program renews it whenever it reads the token.
            if failure.problem == Some(Problem::HttpStatus(401)) && self.token.is_some() {
                failure.message += "; if your login has expired, `hf auth whoami` renews it";
            }
            failure
        })
    }
}

/// Looks for the user's token where Hugging Face's own tools do: in the environment, and then in the file that they
/// save at login.
fn find_token() -> Option<String> {
    let token = non_empty_env_var("HF_TOKEN")
        .or_else(|| non_empty_env_var("HUGGING_FACE_HUB_TOKEN"))
        .or_else(|| std::fs::read_to_string(token_file()?).ok())?;
    Some(token.trim().to_owned()).filter(|token| !token.is_empty())
}

fn token_file() -> Option<PathBuf> {
    let below = |variable, relative| Some(Path::new(&non_empty_env_var(variable)?).join(relative));
    let path = non_empty_env_var("HF_TOKEN_PATH")
        .map(PathBuf::from)
        .or_else(|| below("HF_HOME", "token"))
        .or_else(|| below("XDG_CACHE_HOME", "huggingface/token"))
        .unwrap_or_else(|| "~/.cache/huggingface/token".into());
    match path.strip_prefix("~") {
        Ok(relative) => Some(std::env::home_dir()?.join(relative)),
        Err(_) => Some(path),
    }
}

fn non_empty_env_var(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Returns whether `revision` is a full SHA-1 or SHA-256 hash.
fn is_commit_hash(revision: &str) -> bool {
    [40, 64].contains(&revision.len()) && revision.chars().all(|c| c.is_ascii_hexdigit())
}

fn percent_encode(segment: &str) -> String {
    utf8_percent_encode(segment, ENCODED_CHARACTERS).to_string()
}
