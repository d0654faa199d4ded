//! Chooses a dataset's files by the `configs` at the top of its `README.md`, as Hugging Face's `datasets` library does.
//! A config is one of several sets of rows in one repository, and has splits of its own. A user chooses a config by
//! writing the split as `CONFIG/SPLIT`.

use std::collections::BTreeMap;

use globset::GlobBuilder;
use prebake_api::{Explain, Result, Split, fail};
use serde::Deserialize;
use serde_yaml::Value;

use crate::splits;

/// The file whose YAML front matter describes a dataset. Hugging Face calls it the dataset card.
pub(crate) const README: &str = "README.md";

/// The split of a config that lists files and names no split.
const DEFAULT_SPLIT: &str = "train";

/// The part of a dataset card that says where the rows are.
#[derive(Default, Deserialize)]
pub(crate) struct Card {
    configs: Option<Vec<Config>>,
}

#[derive(Deserialize)]
struct Config {
    /// Any scalar, since a name such as `2024` is a number in YAML.
    #[serde(rename = "config_name")]
    name: Value,
    #[serde(default, rename = "default")]
    is_default: bool,
    /// The folder to which `data_files` is relative.
    data_dir: Option<String>,
    data_files: Option<DataFiles>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "`data_files` must be a pattern, or a list of patterns or of maps with `split` and `path`"
)]
enum DataFiles {
    Unnamed(Patterns),
    BySplit(Vec<SplitFiles>),
}

#[derive(Deserialize)]
struct SplitFiles {
    split: Value,
    path: Patterns,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Patterns {
    One(String),
    Several(Vec<String>),
}

impl Card {
    /// Reads the front matter of a `README.md`. A text that has no `configs` there gives an empty card.
    pub fn from_readme(readme: &[u8]) -> Result<Self> {
        let readme = String::from_utf8_lossy(readme);
        let mut lines = readme.trim_start_matches('\u{feff}').trim_start().lines().map(str::trim_end);
        let has_front_matter = lines.next() == Some("---");
        let front_matter: Vec<_> = lines.take_while(|line| *line != "---").collect();
        if !has_front_matter || !front_matter.iter().any(|line| line.starts_with("configs:")) {
            return Ok(Self::default());
        }
        // The first line break stands for the opening `---`, so that an error has the file's line number.
        serde_yaml::from_str(&format!("\n{}", front_matter.join("\n"))).explain(README)
    }

    /// Returns those of the relative `paths` that hold the rows of `split`. A config or a split that has no file among
    /// `paths` is ignored, because a local folder may hold only a part of a repository.
    pub fn choose_files(&self, paths: &[String], split: Split<'_>) -> Result<Vec<String>> {
        let mut configs = Vec::new();
        for config in self.configs.iter().flatten() {
            let files = config.files_by_split(paths).explain(README)?;
            if !files.is_empty() {
                configs.push(ConfigFiles {
                    name: scalar_text(&config.name),
                    is_default: config.is_default,
                    files,
                });
            }
        }
        if configs.is_empty() {
            return splits::choose_files(paths, split);
        }
        let (config, split) = choose_config(&configs, split)?;
        let chosen_split = splits::choose_split(&config.files.keys().map(String::as_str).collect(), split)?;
        let Some(files) = chosen_split.and_then(|name| config.files.get(name)) else {
            fail!("its config `{}` has no split", config.name);
        };
        splits::data_files_among(files)
    }
}

/// A config with the files that the dataset has for it.
struct ConfigFiles {
    name: String,
    is_default: bool,
    /// The paths by split.
    files: BTreeMap<String, Vec<String>>,
}

/// Returns the config that `split` names, or else the default one, and the split to take from that config.
fn choose_config<'a, 's>(
    configs: &'a [ConfigFiles],
    split: Split<'s>,
) -> Result<(&'a ConfigFiles, Split<'s>)> {
    let by_name = |name: &str| configs.iter().find(|config| config.name == name);
    let choices = || {
        let names = configs
            .iter()
            .flat_map(|config| config.files.keys().map(|split| format!("{}/{split}", config.name)));
        names.collect::<Vec<_>>().join(", ")
    };
    if let Some((config_name, split_name)) = split.name.and_then(|name| name.rsplit_once('/')) {
        let Some(config) = by_name(config_name) else {
            fail!("it has no config `{config_name}`, only: {}", choices())
        };
        return Ok((config, Split { name: Some(split_name), required: true }));
    }
    let defaults: Vec<_> = configs
        .iter()
        .filter(|config| configs.len() == 1 || config.is_default || config.name == "default")
        .collect();
    let [config] = defaults[..] else { fail!("choose one of its configs with --split: {}", choices()) };
    if let Some(name) = split.name
        && split.required
        && configs.len() > 1
        && !config.files.contains_key(name)
    {
        fail!("its default config has no split `{name}`; choose one with --split: {}", choices());
    }
    Ok((config, split))
}

impl Config {
    /// Returns the paths of each split that has any.
    fn files_by_split(&self, paths: &[String]) -> Result<BTreeMap<String, Vec<String>>> {
        let folder = self.data_dir.as_deref().unwrap_or_default();
        let mut files = match &self.data_files {
            Some(DataFiles::Unnamed(patterns)) => {
                BTreeMap::from([(DEFAULT_SPLIT.to_owned(), patterns.select(folder, paths)?)])
            }
            Some(DataFiles::BySplit(splits)) => {
                let select =
                    |files: &SplitFiles| Ok((scalar_text(&files.split), files.path.select(folder, paths)?));
                splits.iter().map(select).collect::<Result<_>>()?
            }
            None => splits::group_by_split(&Patterns::One("**".into()).select(folder, paths)?, DEFAULT_SPLIT),
        };
        files.retain(|_, paths| !paths.is_empty());
        Ok(files)
    }
}

impl Patterns {
    /// Returns the paths that match, in the order of the patterns. The patterns are relative to `folder`.
    fn select(&self, folder: &str, paths: &[String]) -> Result<Vec<String>> {
        let patterns = match self {
            Self::One(pattern) => std::slice::from_ref(pattern),
            Self::Several(patterns) => patterns,
        };
        let mut selected = Vec::new();
        for pattern in patterns {
            let parts = folder.split('/').chain(pattern.split('/')).filter(|part| !["", "."].contains(part));
            let pattern = parts.collect::<Vec<_>>().join("/");
            let glob = GlobBuilder::new(&pattern).literal_separator(true).build()?.compile_matcher();
            let mut matches: Vec<_> = paths
                .iter()
                .filter(|path| glob.is_match(path) && !selected.contains(*path))
                .cloned()
                .collect();
            matches.sort();
            selected.extend(matches);
        }
        Ok(selected)
    }
}

fn scalar_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => serde_yaml::to_string(other).unwrap_or_default().trim().to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATHS: &str = "README.md data/test-00000-of-00001.parquet data/dev-00000-of-00001.parquet
        extra/test-00000-of-00001.parquet extra/old/test.parquet more/a.jsonl more/b.jsonl more/c.zst";

    /// Returns the chosen files, separated by spaces, or the failure's message.
    fn choose(configs: &str, split: Option<&str>) -> String {
        let paths: Vec<_> = PATHS.split_whitespace().map(str::to_owned).collect();
        let readme = format!("---\r\nlicense: mit\r\nconfigs: [{configs}]\r\n---\r\n# Tasks: [");
        let split = Split { name: split, required: true };
        let files = Card::from_readme(readme.as_bytes()).and_then(|card| card.choose_files(&paths, split));
        files.map_or_else(|failure| failure.message, |files| files.join(" "))
    }

    #[test]
    fn the_default_config_is_read_unless_the_split_names_another() {
        let configs = "{config_name: extra, data_files: [{split: test, path: extra/*}]},
            {config_name: default, data_files: [{split: test, path: data/test-*}, {split: dev, path: [./data/dev-*]}]}";
        assert_eq!(choose(configs, Some("test")), "data/test-00000-of-00001.parquet");
        assert_eq!(choose(configs, Some("extra/test")), "extra/test-00000-of-00001.parquet");
        assert_eq!(choose(configs, None), "choose one of its splits with --split: dev, test");
        assert_eq!(choose(configs, Some("extra/dev")), "it has no split `dev`, only: test");
        assert_eq!(
            choose(configs, Some("x/dev")),
            "it has no config `x`, only: extra/test, default/dev, default/test"
        );
    }

    #[test]
    fn every_form_of_a_config_is_read() {
        let configs = "{config_name: 2024, data_dir: data/},
            {config_name: b, data_dir: more, data_files: [b.*, '*.jsonl']}";
        assert_eq!(
            choose(configs, None),
            "choose one of its configs with --split: 2024/dev, 2024/test, b/train"
        );
        assert_eq!(choose(configs, Some("2024/dev")), "data/dev-00000-of-00001.parquet");
        assert_eq!(choose(&configs.replace("b,", "b, default: true,"), None), "more/b.jsonl more/a.jsonl");
        assert!(
            choose("{config_name: a, data_files: '**/*.zst'}", None)
                .starts_with("it holds no file that ends in")
        );
        assert!(choose("{config_name: a, data_files: 5}", None).contains("`data_files` must be a pattern"));
    }
}
