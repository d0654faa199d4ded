//! A commit as layers: its files, and a `.git` that holds nothing later.
//!
//! A large tree is stored as its difference from an ancestor, which the commits of a few weeks share. That
//! one is stored the same way, over longer periods.

use std::collections::BTreeMap;
use std::path::Path;

use prebake_api::{Changes, Content, Context, Result};
use prebake_util::{STAMP, files};

use crate::TREE;
use crate::git::Git;
use crate::listing::{Listing, as_path};
use crate::workshop::Workshop;

/// Below this many files and folders, sharing a base saves less than it costs.
const LARGE: usize = 800;
/// In days.
const PERIODS: &[u64] = &[21, 84, 336];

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

/// What a commit is laid over.
struct Base {
    commit: Option<String>,
    listing: Listing,
    content: Content,
}

impl Base {
    /// Content that has none of the commit's files.
    fn on(content: Content) -> Self {
        Self { commit: None, listing: Listing(BTreeMap::new()), content }
    }
}

impl Checkout<'_> {
    /// Lays the checkout over `below`.
    pub fn store(&self, listing: &Listing, below: Content) -> Result<Content> {
        let shares = self.source.is_some()
            && self.prefix == Path::new("")
            && (listing.0.len() >= LARGE || self.history);
        let base = self
            .base(self.commit, listing, if shares { PERIODS } else { &[] })?
            .unwrap_or_else(|| Base::on(below));
        let content = self.context.store(TREE, &base.content, self.changes(self.commit, listing, &base)?)?;

        let dir = self.context.scratch()?;
        let git_dir = dir.join(self.prefix).join(".git");
        self.write_git_dir(&git_dir, base.commit.as_deref())?;
        fs_err::write(git_dir.join("index"), listing.index(&content.entries()?, self.prefix))?;
        files::set_mtime(&git_dir.join("index"), INDEX_TIME)?;
        self.context.store(TREE, &content, Changes { dir, removed: Vec::new() })
    }

    /// The last ancestor from before the period that `commit` is in, stored.
    fn base(&self, commit: &str, listing: &Listing, periods: &[u64]) -> Result<Option<Base>> {
        let (git, [days, longer @ ..]) = (&self.workshop.git, periods) else { return Ok(None) };
        let time: u64 = git.text(&["log", "-1", "--format=%ct", commit])?.parse().unwrap_or_default();
        let before = format!("--min-age={}", time - time % (days * 86_400));
        let Some(ancestor) = git.ask(&["rev-list", "-1", "--first-parent", &before, commit])? else {
            return Ok(None);
        };
        let older = Listing::of(git, &ancestor)?;
        // Attributes decide line endings, so a change to them can change files whose objects are the same.
        if listing
            .changed_since(&older)
            .chain(listing.removed_since(&older))
            .any(|path| path.ends_with(b".gitattributes"))
        {
            return Ok(None);
        }
        let content =
            self.context.shared(&format!("checkout 1 {ancestor} {days} {}", self.history), &mut || {
                let base =
                    self.base(&ancestor, &older, longer)?.unwrap_or_else(|| Base::on(Content::default()));
                let changes = self.changes(&ancestor, &older, &base)?;
                let had = base.commit.iter().map(|commit| format!("^{}", self.objects_of(commit)));
                self.workshop.write_pack(
                    &had.chain([self.objects_of(&ancestor)]).collect::<Vec<_>>(),
                    &changes.dir.join(".git"),
                )?;
                self.context.store(TREE, &base.content, changes)
            })?;
        Ok(Some(Base { commit: Some(ancestor), listing: older, content }))
    }

    /// The files in which `commit` differs from `base`.
    fn changes(&self, commit: &str, listing: &Listing, base: &Base) -> Result<Changes> {
        let dir = self.context.scratch()?;
        self.workshop.write_files(commit, listing.changed_since(&base.listing), &dir.join(self.prefix))?;
        Ok(Changes {
            dir,
            removed: listing.removed_since(&base.listing).map(|path| as_path(path).to_owned()).collect(),
        })
    }

    /// The revision that names what is kept of a base.
    fn objects_of(&self, base: &str) -> String {
        if self.history { base.to_owned() } else { format!("{base}^{{tree}}") }
    }

    fn write_git_dir(&self, git_dir: &Path, base: Option<&str>) -> Result<()> {
        Git::create(git_dir, self.context.log(), self.context.cancel())?;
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
