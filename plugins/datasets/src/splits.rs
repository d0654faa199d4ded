//! Which of a folder's or a hub repository's files hold the rows of a split.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use prebake_api::{Result, Split, fail};
use regex::Regex;

/// Where there are several kinds, the first is taken and the others are copies or notes.
const KINDS: [&[&str]; 6] =
    [&["parquet"], &["arrow"], &["jsonl", "ndjson"], &["json"], &["csv", "tsv"], &["yaml", "yml"]];
const NOTES: [&str; 4] = ["state.json", "dataset_info.json", "dataset_infos.json", "dataset_dict.json"];
const USUAL: [&str; 5] = ["train", "test", "dev", "validation", "val"];

static SHARD: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^(.*)-(\d{5})-of-(\d{5})").expect("a valid pattern"));

/// `paths` are relative. The chosen ones come back in order.
pub(crate) fn choose(paths: &[String], split: Split<'_>) -> Result<Vec<String>> {
    let is_data = |path: &str| {
        !NOTES.contains(&name(path))
            && !name(path).starts_with("cache-")
            && !path.split('/').any(|part| part.starts_with('.'))
    };
    let of_kind = |endings: &[&str]| -> Vec<&String> {
        let ending =
            |path: &str| path.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default().to_lowercase();
        paths.iter().filter(|path| is_data(path) && endings.contains(&ending(path).as_str())).collect()
    };
    let Some(mut files) = KINDS.into_iter().map(of_kind).find(|files| !files.is_empty()) else {
        fail!("it holds no file that ends in .{}", KINDS.concat().join(", ."));
    };
    let splits: BTreeSet<_> = files.iter().filter_map(|path| split_of(path, paths)).collect();
    let listed = || splits.iter().copied().collect::<Vec<_>>().join(", ");
    match split.name {
        Some(name) if splits.contains(name) => files.retain(|path| split_of(path, paths) == Some(name)),
        Some(name) if split.required && !splits.is_empty() => {
            fail!("it has no split `{name}`, only: {}", listed())
        }
        _ if splits.len() > 1 => fail!("choose one of its splits with --split: {}", listed()),
        _ => {}
    }
    files.sort();
    check_shards(&files)?;
    Ok(files.into_iter().cloned().collect())
}

fn name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn split_of<'a>(path: &'a str, all: &[String]) -> Option<&'a str> {
    let sharded = SHARD.captures(name(path)).and_then(|shard| shard.get(1)).map(|prefix| prefix.as_str());
    let saved = || {
        path.split_once('/')
            .map(|(folder, _)| folder)
            .filter(|_| all.iter().any(|other| other == "dataset_dict.json"))
    };
    let usual = || path.split(['/', '.', '-', '_']).find(|word| USUAL.contains(word));
    sharded.filter(|prefix| *prefix != "data").or_else(saved).or_else(usual)
}

/// A download that was cut off would otherwise pass for a smaller dataset.
fn check_shards(files: &[&String]) -> Result<()> {
    for shard in files.iter().filter_map(|path| SHARD.captures(path)) {
        let present = files
            .iter()
            .filter(|other| {
                SHARD.captures(other).is_some_and(|other| other[1] == shard[1] && other[3] == shard[3])
            })
            .count();
        if shard[3].parse::<usize>().is_ok_and(|count| present < count) {
            fail!("it has only {present} of the shards {}-*-of-{}", &shard[1], &shard[3]);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(paths: &str, name: Option<&str>, required: bool) -> String {
        let paths: Vec<_> = paths.split(' ').map(str::to_owned).collect();
        choose(&paths, Split { name, required })
            .map_or_else(|failure| failure.message, |files| files.join(" "))
    }

    #[test]
    fn a_split_is_taken_by_name_or_because_it_is_the_only_one() {
        let hub = "README.md data/test-00001-of-00002.parquet data/lite-00000-of-00001.parquet data/test-00000-of-00002.parquet a.json";
        assert_eq!(
            chosen(hub, Some("test"), false),
            "data/test-00000-of-00002.parquet data/test-00001-of-00002.parquet"
        );
        assert_eq!(chosen(hub, None, false), "choose one of its splits with --split: lite, test");
        assert_eq!(chosen("train.jsonl.gz", Some("test"), false), "train.jsonl.gz");
        assert_eq!(chosen("train.jsonl.gz", Some("test"), true), "it has no split `test`, only: train");
        let saved = "dataset_dict.json a/state.json a/data-00000-of-00001.arrow a/cache-1f.arrow b/data-00000-of-00001.arrow";
        assert_eq!(chosen(saved, Some("a"), true), "a/data-00000-of-00001.arrow");
    }

    #[test]
    fn a_missing_shard_is_noticed() {
        assert_eq!(
            chosen("data-00001-of-00002.arrow", None, false),
            "it has only 1 of the shards data-*-of-00002"
        );
    }
}
