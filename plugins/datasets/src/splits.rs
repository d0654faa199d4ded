//! Chooses the files that hold one split of a dataset, such as `train` or `test`. The choice goes by the files' paths,
//! following the conventions of Hugging Face's `datasets` library.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use prebake_api::{Result, Split, fail};
use regex::Regex;

/// The file extensions of each format, best format first. Only the first format that the dataset has is read. Files in
/// other formats are assumed to hold the same rows, or no rows at all.
const FORMATS: [&[&str]; 6] =
    [&["parquet"], &["arrow"], &["jsonl", "ndjson"], &["json"], &["csv", "tsv"], &["yaml", "yml"]];

/// The files in which the `datasets` library describes a dataset. They hold no rows.
const METADATA_FILES: [&str; 4] =
    ["state.json", "dataset_info.json", "dataset_infos.json", "dataset_dict.json"];

const COMMON_SPLITS: [&str; 5] = ["train", "test", "dev", "validation", "val"];

/// Matches a shard, which is one of the numbered files into which a split is divided, such as
/// `test-00000-of-00002.parquet`.
static SHARD: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^(?<prefix>.*)-\d{5}-of-(?<total>\d{5})").expect("a valid pattern"));

/// Returns, in sorted order, those of the relative `paths` that hold the rows of `split`.
pub(crate) fn choose_files(paths: &[String], split: Split<'_>) -> Result<Vec<String>> {
    let mut files = files_in_best_format(paths);
    let splits: BTreeSet<_> = files.iter().filter_map(|path| split_of(path, paths)).collect();
    if let Some(name) = choose_split(&splits, split)?.filter(|name| split.name == Some(name)) {
        files.retain(|path| split_of(path, paths) == Some(name));
    }
    files.sort();
    check_files(files)
}

/// Returns the one of `splits` that `split` asks for, or else the only one. Returns `None` if there are no splits.
pub(crate) fn choose_split<'a>(splits: &BTreeSet<&'a str>, split: Split<'_>) -> Result<Option<&'a str>> {
    let split_names = Vec::from_iter(splits.iter().copied()).join(", ");
    match split.name {
        Some(name) if splits.contains(name) => Ok(splits.get(name).copied()),
        Some(name) if split.required && !splits.is_empty() => {
            fail!("it has no split `{name}`, only: {split_names}")
        }
        _ if splits.len() > 1 => fail!("choose one of its splits with --split: {split_names}"),
        _ => Ok(splits.first().copied()),
    }
}

/// Returns the data files among `paths` by split. A file whose path shows no split belongs to `default_split`.
pub(crate) fn group_by_split(paths: &[String], default_split: &str) -> BTreeMap<String, Vec<String>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for path in files_in_best_format(paths) {
        groups
            .entry(split_of(path, paths).unwrap_or(default_split).to_owned())
            .or_default()
            .push(path.clone());
    }
    groups
}

/// Returns the data files among `paths`, which all belong to one split.
pub(crate) fn data_files_among(paths: &[String]) -> Result<Vec<String>> {
    check_files(files_with_extension(paths, &FORMATS.concat()))
}

fn files_in_best_format(paths: &[String]) -> Vec<&String> {
    let mut by_format = FORMATS.into_iter().map(|extensions| files_with_extension(paths, extensions));
    by_format.find(|files| !files.is_empty()).unwrap_or_default()
}

fn files_with_extension<'a>(paths: &'a [String], extensions: &[&str]) -> Vec<&'a String> {
    paths
        .iter()
        .filter(|path| may_hold_rows(path) && extensions.contains(&extension(path).as_str()))
        .collect()
}

/// Returns `files`, or fails if there are none or a shard is missing.
fn check_files(files: Vec<&String>) -> Result<Vec<String>> {
    if files.is_empty() {
        fail!("it holds no file that ends in .{}", FORMATS.concat().join(", ."));
    }
    check_no_shard_is_missing(&files)?;
    Ok(files.into_iter().cloned().collect())
}

/// Returns false for hidden files, and for the metadata and cache files of the `datasets` library.
fn may_hold_rows(path: &str) -> bool {
    let is_hidden = path.split('/').any(|part| part.starts_with('.'));
    !is_hidden && !METADATA_FILES.contains(&file_name(path)) && !file_name(path).starts_with("cache-")
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Returns the file's extension in lower case, ignoring a final `.gz`.
fn extension(path: &str) -> String {
    path.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default().to_lowercase()
}

/// Returns the split that the file at `path` belongs to, if its path shows one.
fn split_of<'a>(path: &'a str, all_paths: &[String]) -> Option<&'a str> {
    // The Hugging Face hub names a shard after its split, but the library's `save_to_disk` names every shard `data`.
    let shard_prefix = SHARD.captures(file_name(path)).and_then(|shard| shard.name("prefix"));
    if let Some(prefix) = shard_prefix.filter(|prefix| prefix.as_str() != "data") {
        return Some(prefix.as_str());
    }
    // For a dataset of several splits, `save_to_disk` writes `dataset_dict.json` and a folder for each split.
    if let Some((folder, _)) = path.split_once('/')
        && all_paths.iter().any(|other| other == "dataset_dict.json")
    {
        return Some(folder);
    }
    path.split(['/', '.', '-', '_']).find(|word| COMMON_SPLITS.contains(word))
}

/// Fails if a shard is missing. Otherwise an incomplete download would look like a smaller dataset.
fn check_no_shard_is_missing(files: &[&String]) -> Result<()> {
    let shards = files.iter().filter_map(|path| SHARD.captures(path));
    let shards: Vec<[&str; 2]> = shards.map(|shard| shard.extract().1).collect();
    for shard in &shards {
        let [prefix, total] = shard;
        let present = shards.iter().filter(|other| *other == shard).count();
        if total.parse::<usize>().is_ok_and(|total| present < total) {
            fail!("it has only {present} of the shards {prefix}-*-of-{total}");
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANY_SPLIT: Split<'_> = Split { name: None, required: false };
    const PREFER_TEST: Split<'_> = Split { name: Some("test"), required: false };
    const REQUIRE_TEST: Split<'_> = Split { name: Some("test"), required: true };

    /// Returns the chosen files or the failure's message. In both `paths` and the result, spaces separate the paths.
    fn choose(paths: &str, split: Split<'_>) -> String {
        let paths: Vec<_> = paths.split_whitespace().map(str::to_owned).collect();
        choose_files(&paths, split).map_or_else(|failure| failure.message, |files| files.join(" "))
    }

    #[test]
    fn a_split_is_taken_by_name_or_because_it_is_the_only_one() {
        let from_hub = "README.md data/test-00001-of-00002.parquet data/lite-00000-of-00001.parquet
            data/test-00000-of-00002.parquet a.json";
        assert_eq!(
            choose(from_hub, PREFER_TEST),
            "data/test-00000-of-00002.parquet data/test-00001-of-00002.parquet"
        );
        assert_eq!(choose(from_hub, ANY_SPLIT), "choose one of its splits with --split: lite, test");
        assert_eq!(choose("train.jsonl.gz", PREFER_TEST), "train.jsonl.gz");
        assert_eq!(choose("train.jsonl.gz", REQUIRE_TEST), "it has no split `test`, only: train");
        let saved_to_disk = "dataset_dict.json a/state.json a/data-00000-of-00001.arrow a/cache-1f.arrow
            b/data-00000-of-00001.arrow";
        assert_eq!(
            choose(saved_to_disk, Split { name: Some("a"), required: true }),
            "a/data-00000-of-00001.arrow"
        );
    }

    #[test]
    fn a_missing_shard_is_noticed() {
        let message = choose("data-00001-of-00002.arrow", ANY_SPLIT);
        assert_eq!(message, "it has only 1 of the shards data-*-of-00002");
    }
}
