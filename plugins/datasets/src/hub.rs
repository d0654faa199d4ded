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

use crate::splits;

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
            token: non_empty_env_var("HF_TOKEN").or_else(saved_token).map(|token| token.trim().to_owned()),
            cache_dir: host.downloads.join("hub").join(id),
            host,
        }
    }

    /// Returns the local files of `split`, after downloading those that are not cached yet. The result's `stable_name`
    /// has the commit in place of `revision`, so that it leads to the same files later.
    fn download_split(&self, revision: &str, split: Split<'_>) -> Result<Located> {
        let Revision { commit, files: remote_files } = self.resolve(revision)?;
        let paths: Vec<_> =
            remote_files.into_iter().map(|file| file.path).filter(|path| files::stays_inside(path)).collect();
        let mut local_files = Vec::new();
        for path in splits::choose_files(&paths, split)? {
            let local_file = self.cache_dir.join(&commit).join(&path);
            if !local_file.exists() {
                let segments: Vec<_> = path.split('/').map(percent_encode).collect();
                let url_path = format!("datasets/{}/resolve/{commit}/{}", self.id, segments.join("/"));
                files::write_atomically_with(&local_file, |out| self.download(&url_path, out))?;
            }
            local_files.push(local_file);
        }
        Ok(Located { stable_name: format!("hf:{}@{commit}", self.id), files: local_files })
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
            failure
        })
    }
}

/// Reads the token that Hugging Face's own tools save at login.
fn saved_token() -> Option<String> {
    let hf_home = match non_empty_env_var("HF_HOME") {
        Some(folder) => PathBuf::from(folder),
        None => std::env::home_dir()?.join(".cache/huggingface"),
    };
    std::fs::read_to_string(hf_home.join("token")).ok()
}

fn non_empty_env_var(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn is_commit_hash(revision: &str) -> bool {
    revision.len() == 40 && revision.chars().all(|c| c.is_ascii_hexdigit())
}

fn percent_encode(segment: &str) -> String {
    utf8_percent_encode(segment, ENCODED_CHARACTERS).to_string()
}
