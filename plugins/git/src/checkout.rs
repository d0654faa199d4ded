//! A commit as layers: its files, and a `.git` that holds nothing later.
//!
//! A large tree is stored as its difference from an ancestor, which the commits of one quarter share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Changes, Content, Context, Result, STAMP, files};

use crate::TREE;
use crate::git::Git;
use crate::listing::{Listing, as_path};
use crate::workshop::Workshop;

/// Below this many files and folders, sharing a base saves less than it costs.
const LARGE: usize = 800;
const QUARTER: u64 = 91 * 86_400;

/// Git distrusts files that are not older than the index. `tidy.sh` repeats this number.
const INDEX_TIME: i64 = STAMP + 3600;

const CONFIG: &str = "\
[core]
\trepositoryformatversion = 0
\tfilemode = true
\tbare = false
\tcheckStat = minimal
\ttrustctime = false
[gc]
\tauto = 0
[submodule]
\tactive = .
[user]
\tname = prebake
\temail = prebake@localhost
";

pub(crate) struct Checkout<'a> {
    pub context: &'a dyn Context,
    pub workshop: &'a Workshop,
    pub commit: &'a str,
    /// The repository that has the commit's past and its tags. A commit that we made has neither.
    pub source: Option<&'a Git>,
    pub history: bool,
    /// Where in the tree it goes: empty, unless it is a submodule.
    pub prefix: &'a Path,
}

impl Checkout<'_> {
    /// Lays the checkout over `content`.
    pub fn store(&self, listing: &Listing, mut content: Content) -> Result<Content> {
        let mut base = (None, Listing(BTreeMap::new()));
        if let Some((commit, its_listing)) = self.base(listing)? {
            let name = format!("checkout 1 {commit} {}", self.history);
            content = self.context.shared(&name, &mut || self.store_base(&commit, &its_listing))?;
            base = (Some(commit), its_listing);
        }
        let dir = self.context.scratch()?;
        self.workshop.write_files(self.commit, listing.changed_since(&base.1), &dir.join(self.prefix))?;
        let removed = listing.removed_since(&base.1).map(|path| as_path(path).to_owned()).collect();
        let content = self.context.store(TREE, &content, Changes { dir, removed })?;

        let dir = self.context.scratch()?;
        let git_dir = dir.join(self.prefix).join(".git");
        self.write_git_dir(&git_dir, base.0.as_deref())?;
        fs_err::write(git_dir.join("index"), listing.index(&content.entries()?, self.prefix))?;
        files::set_mtime(&git_dir.join("index"), INDEX_TIME)?;
        self.context.store(TREE, &content, Changes { dir, removed: Vec::new() })
    }

    /// The last ancestor from before the commit's quarter, if it is worth building on.
    fn base(&self, listing: &Listing) -> Result<Option<(String, Listing)>> {
        if self.source.is_none() || self.prefix != Path::new("") || (listing.0.len() < LARGE && !self.history)
        {
            return Ok(None);
        }
        let git = &self.workshop.git;
        let time: u64 = git.text(&["log", "-1", "--format=%ct", self.commit])?.parse().unwrap_or_default();
        let before = format!("--min-age={}", time - time % QUARTER);
        let Some(commit) = git.ask(&["rev-list", "-1", "--first-parent", &before, self.commit])? else {
            return Ok(None);
        };
        let base = Listing::of(git, &commit)?;
        // Attributes decide line endings, so a change to them can change files whose objects are the same.
        let mut differing = listing.changed_since(&base).chain(listing.removed_since(&base));
        let usable = !differing.any(|path| path.ends_with(b".gitattributes"));
        drop(differing);
        Ok(usable.then_some((commit, base)))
    }

    fn store_base(&self, commit: &str, listing: &Listing) -> Result<Content> {
        let dir: PathBuf = self.context.scratch()?;
        self.workshop.write_files(commit, listing.changed_since(&Listing(BTreeMap::new())), &dir)?;
        self.workshop.write_pack(&[self.objects_of(commit)], &dir.join(".git"))?;
        self.context.store(TREE, &Content::default(), Changes::whole(dir))
    }

    /// The revision that names what is kept of a base.
    fn objects_of(&self, base: &str) -> String {
        if self.history { base.to_owned() } else { format!("{base}^{{tree}}") }
    }

    fn write_git_dir(&self, git_dir: &Path, base: Option<&str>) -> Result<()> {
        Git::create(git_dir, self.context.log(), self.context.watch())?;
        fs_err::write(git_dir.join("config"), CONFIG)?;
        fs_err::write(git_dir.join("refs/heads/main"), format!("{}\n", self.commit))?;
        let mut revisions = Vec::new();
        if let Some(source) = self.source {
            let cuts = self.cuts()?;
            if !cuts.is_empty() {
                fs_err::write(git_dir.join("shallow"), cuts.join("\n") + "\n")?;
            }
            revisions.extend(cuts.iter().map(|commit| format!("--shallow {commit}")));
            let which = format!("--{}={}", if self.history { "merged" } else { "points-at" }, self.commit);
            let tags =
                source.bytes(&["for-each-ref", &which, "--format=%(objectname) %(refname)", "refs/tags"])?;
            revisions.extend(
                String::from_utf8_lossy(&tags)
                    .lines()
                    .filter_map(|tag| Some(tag.split_once(' ')?.0.to_owned())),
            );
            fs_err::write(git_dir.join("packed-refs"), tags)?;
        }
        revisions.push(self.commit.to_owned());
        revisions.extend(base.map(|base| format!("^{}", self.objects_of(base))));
        self.workshop.write_pack(&revisions, git_dir)
    }

    /// The commits whose parents are left out.
    fn cuts(&self) -> Result<Vec<String>> {
        if !self.history {
            return Ok(vec![self.commit.to_owned()]);
        }
        let roots = self.workshop.git.text(&["rev-list", "--max-parents=0", self.commit])?;
        Ok(self.workshop.shallow.iter().filter(|cut| roots.contains(*cut)).cloned().collect())
    }
}
