//! `prebake cache du`. It counts disk blocks, as `du` does, and each file once however many names it has.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use indicatif::HumanBytes;
use prebake_api::{Content, Entry, Layer, Result};
use prebake_core::{Store, StoredNode};
use serde::Serialize;
use serde_json::json;

use crate::args::{DuArgs, Format};
use crate::{Outcome, counted, print_line};

const SEVERAL: &str = "(several)";
const NONE: &str = "(none)";
const KINDS: [&str; 7] = ["checkout", "git", "built", "packages", "bytecode", "interpreter", "other"];

#[derive(Serialize)]
pub(in crate::commands) struct Disk {
    bytes: u64,
    environments: usize,
    bytes_as_copies: u64,
    /// The bytes of each kind.
    repositories: BTreeMap<String, BTreeMap<&'static str, u64>>,
}

#[derive(Default)]
struct Usage<'a> {
    /// By device and inode: the repository, the kind and the bytes.
    files: HashMap<(u64, u64), (&'a str, &'static str, u64)>,
    /// The bytes of each path, by the folder that holds it.
    sizes: HashMap<&'a Path, Vec<(PathBuf, u64)>>,
}

pub fn main(DuArgs { places, format }: &DuArgs) -> Outcome {
    let disk = measure(&super::existing(places.store(None)?)?)?;
    match format {
        Format::Json => print_line(json!(disk)),
        Format::Text => {
            let Disk { bytes: total, environments: rows, bytes_as_copies: copies, repositories } = disk;
            show(&repositories);
            let saved = HumanBytes(copies.saturating_sub(total));
            print_line(format_args!(
                "\n{} would take {} as separate copies, so sharing saves {saved}.",
                counted(rows, "environment"),
                HumanBytes(copies)
            ));
        }
    }
    Ok(0)
}

pub(in crate::commands) fn measure(store: &Store) -> Result<Disk> {
    let holdings = store.holdings();
    let mut usage = Usage::default();
    let mut copies = 0;
    for (dir, (owner, tree, layer)) in folders(&holdings) {
        usage.add(dir, owner, tree, layer)?;
    }
    for holding in holdings.iter().filter(|holding| holding.rows > 0) {
        copies += holding.rows as u64
            * holding.trees.values().map(|tree| usage.size_of_copy(&tree.content)).sum::<u64>();
    }
    // Logs, records, and whatever no record names any more.
    visit(store.path(), &mut |meta| {
        _ = usage.files.entry((meta.dev(), meta.ino())).or_insert((NONE, "other", meta.blocks() * 512))
    });

    let mut table = BTreeMap::<String, BTreeMap<&str, u64>>::new();
    usage.files.values().for_each(|(owner, kind, bytes)| {
        *table.entry(owner.to_string()).or_default().entry(kind).or_default() += bytes
    });
    let (total, rows) = (
        table.values().flat_map(BTreeMap::values).sum::<u64>(),
        holdings.iter().map(|holding| holding.rows).sum(),
    );
    Ok(Disk { bytes: total, environments: rows, bytes_as_copies: copies, repositories: table })
}

/// Each folder that a record names, with its repository, its tree, and its layer unless it is the host's.
fn folders(holdings: &[StoredNode]) -> BTreeMap<&Path, (&str, &str, Option<&Layer>)> {
    let mut folders = BTreeMap::<_, (&str, _, _)>::new();
    for holding in holdings {
        let owner = match &holding.groups[..] {
            [] => NONE,
            [group] => group,
            _ => SEVERAL,
        };
        for (name, tree) in &holding.trees {
            let layers = tree.content.layers().iter().map(|layer| (layer.dir.as_path(), Some(layer)));
            for (dir, layer) in layers.chain(if let Content::Host(dir) = &tree.content {
                Some((dir.as_path(), None))
            } else {
                None
            }) {
                folders.entry(dir).and_modify(|(known, ..)| share(known, owner)).or_insert((
                    owner,
                    name.as_str(),
                    layer,
                ));
            }
        }
    }
    folders
}

fn share<'a>(known: &mut &'a str, other: &'a str) {
    if *known != other {
        *known = SEVERAL;
    }
}

fn kind(tree: &str, layer: Option<&Layer>, path: &Path) -> &'static str {
    let within = |name: &str| path.iter().any(|part| part == name);
    match (tree, layer) {
        (_, None) => "interpreter",
        _ if within("__pycache__") => "bytecode",
        ("venv", _) => "packages",
        ("repo", _) if within(".git") => "git",
        ("repo", Some(layer)) if layer.beside.is_empty() => "checkout",
        _ => "built",
    }
}

impl<'a> Usage<'a> {
    fn add(&mut self, dir: &'a Path, owner: &'a str, tree: &str, layer: Option<&Layer>) -> Result<()> {
        let mut sizes = Vec::new();
        for (path, Entry { meta, .. }) in Entry::list_stored(dir)? {
            let (bytes, file) = (meta.blocks() * 512, self.files.entry((meta.dev(), meta.ino())));
            file.and_modify(|(known, ..)| share(known, owner)).or_insert((
                owner,
                kind(tree, layer, &path),
                bytes,
            ));
            sizes.push((path, bytes));
        }
        self.sizes.insert(dir, sizes);
        Ok(())
    }

    /// Interpreters are left out, since no method copies those for each row.
    fn size_of_copy(&self, content: &Content) -> u64 {
        let Content::Layers { layers, hidden } = content else { return 0 };
        let sizes = layers.iter().flat_map(|layer| &self.sizes[layer.dir.as_path()]);
        let view: HashMap<_, _> = sizes.map(|(path, bytes)| (path.as_os_str(), *bytes)).collect();
        let hidden: BTreeSet<_> = hidden.iter().map(|path| path.as_os_str()).collect();
        let is_shown = |path: &Path| {
            hidden.is_empty() || !path.ancestors().any(|above| hidden.contains(above.as_os_str()))
        };
        view.into_iter().filter(|(path, _)| is_shown(Path::new(path))).map(|(_, bytes)| bytes).sum()
    }
}

/// What vanishes meanwhile, or belongs to a running sandbox and cannot be read, is skipped.
fn visit(dir: &Path, see: &mut dyn FnMut(&std::fs::Metadata)) {
    for entry in std::fs::read_dir(dir).into_iter().flatten().flatten() {
        let Ok(meta) = entry.metadata() else { continue };
        see(&meta);
        if meta.is_dir() {
            visit(&entry.path(), see);
        }
    }
}

fn show(table: &BTreeMap<String, BTreeMap<&str, u64>>) {
    let width = table.keys().map(|name| name.len()).max().unwrap_or_default().max(10);
    print_line(format_args!(
        "{:width$}{}{:>12}",
        "repository",
        KINDS.map(|kind| format!("{kind:>12}")).concat(),
        "total"
    ));
    let line = |name: &str, bytes: [u64; KINDS.len()]| {
        let cells = bytes.into_iter().chain([bytes.iter().sum()]);
        let cells = cells.map(|bytes| {
            format!("{:>12}", if bytes == 0 { "-".into() } else { HumanBytes(bytes).to_string() })
        });
        print_line(format_args!("{name:width$}{}", cells.collect::<String>()));
    };
    let (others, named): (Vec<_>, Vec<_>) =
        table.iter().partition(|(name, _)| [SEVERAL, NONE].contains(&name.as_str()));
    for (name, kinds) in named.into_iter().chain(others.into_iter().rev()) {
        line(name, KINDS.map(|kind| kinds.get(kind).copied().unwrap_or_default()));
    }
    line("total", KINDS.map(|kind| table.values().filter_map(|kinds| kinds.get(kind)).sum()));
}
