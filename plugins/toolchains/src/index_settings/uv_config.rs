//! A copy of the user's `uv.toml` with only the settings for package indexes. An install runs untrusted code, which
//! must not see other settings, such as those for publishing.

use toml::{Table, Value};

/// The keys of `uv.toml`, and of its `[pip]` table, that say where packages come from and how to reach that place.
const KEPT_KEYS: [&str; 13] = [
    "allow-insecure-host",
    "concurrent-downloads",
    "extra-index-url",
    "find-links",
    "http-proxy",
    "https-proxy",
    "index",
    "index-strategy",
    "index-url",
    "native-tls",
    "no-index",
    "no-proxy",
    "system-certs",
];

/// A `uv.toml` with only the [`KEPT_KEYS`].
pub(super) struct FilteredUvConfig {
    pub table: Table,
}

impl FilteredUvConfig {
    /// Parses the text of a `uv.toml`. The error leaves out the parser's message, which could quote a password.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let mut table: Table = text.parse().map_err(|_| "your uv.toml is not valid TOML")?;
        let pip_table = table.remove("pip");
        keep_index_settings(&mut table);
        if let Some(Value::Table(mut pip_table)) = pip_table {
            keep_index_settings(&mut pip_table);
            table.insert("pip".into(), pip_table.into());
        }
        Ok(Self { table })
    }

    /// Returns the string values of these keys, at any depth.
    pub fn string_values_of(&self, keys: &[&str]) -> Vec<&str> {
        let mut strings = Vec::new();
        let mut unvisited: Vec<_> = self.table.iter().collect();
        while let Some((key, value)) = unvisited.pop() {
            match value {
                Value::String(text) if keys.contains(&key.as_str()) => strings.push(text.as_str()),
                Value::Array(items) => unvisited.extend(items.iter().map(|item| (key, item))),
                Value::Table(table) => unvisited.extend(table),
                _ => {}
            }
        }
        strings
    }
}

/// Removes all but the [`KEPT_KEYS`] from `table`, and removes `publish-url` from each package index.
fn keep_index_settings(table: &mut Table) {
    table.retain(|key, _| KEPT_KEYS.contains(&key));
    let indexes = table.get_mut("index").and_then(Value::as_array_mut).into_iter().flatten();
    for index in indexes.filter_map(Value::as_table_mut) {
        index.remove("publish-url");
    }
}
