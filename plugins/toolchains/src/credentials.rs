//! The parts of the user's `.netrc` and `uv.toml` that an install may read: those about package indexes.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;

use toml::{Table, Value};

/// The keys of `uv.toml`, and of its `[pip]` table, that say where packages come from and how to get there.
const UV_KEYS: [&str; 13] = [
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

/// A `uv.toml` with only the keys in [`UV_KEYS`].
#[derive(Debug, Default)]
pub(crate) struct UvConfig(Table);

impl UvConfig {
    /// The error leaves out the parser's message, which would quote the file.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let mut table: Table = text.parse().map_err(|_| "your uv.toml is not valid TOML")?;
        let pip = table.remove("pip");
        keep_index_keys(&mut table);
        if let Some(Value::Table(mut pip)) = pip {
            keep_index_keys(&mut pip);
            table.insert("pip".into(), pip.into());
        }
        Ok(Self(table))
    }

    pub fn text(&self) -> String {
        self.0.to_string()
    }

    /// Returns the strings that these keys have, at any depth.
    pub fn strings(&self, keys: &[&str]) -> Vec<&str> {
        let mut found = Vec::new();
        let mut left: Vec<_> = self.0.iter().collect();
        while let Some((key, value)) = left.pop() {
            match value {
                Value::String(text) if keys.contains(&key.as_str()) => found.push(text.as_str()),
                Value::Array(items) => left.extend(items.iter().map(|item| (key, item))),
                Value::Table(table) => left.extend(table),
                _ => {}
            }
        }
        found
    }
}

fn keep_index_keys(table: &mut Table) {
    table.retain(|key, _| UV_KEYS.contains(&key));
    let indexes = table.get_mut("index").and_then(Value::as_array_mut).into_iter().flatten();
    for index in indexes.filter_map(Value::as_table_mut) {
        index.remove("publish-url");
    }
}

/// A `.netrc` with only the entries of some hosts.
#[derive(Debug, Default)]
pub(crate) struct Netrc {
    pub text: String,
    /// Each as it is sent, and as `text` spells it.
    pub passwords: Vec<String>,
}

impl Netrc {
    /// Keeps the entries for the hosts of `urls`. A `default` entry is given to those of them that have none.
    pub fn for_urls(file: &Path, urls: &[&str]) -> Result<Self, &'static str> {
        let all = netrc::Netrc::from_file(file).map_err(|_| "your .netrc cannot be read")?;
        let mut kept = Self::default();
        for host in urls.iter().filter_map(|url| host_of(url)).collect::<BTreeSet<_>>() {
            let own = all.hosts.iter().find(|(name, _)| name.eq_ignore_ascii_case(host));
            let Some(entry) = own.map(|(_, entry)| entry).or(all.hosts.get("default")) else { continue };
            let _ = writeln!(kept.text, "machine {host}");
            for (key, value) in [("login", &entry.login), ("password", &entry.password)] {
                if !value.is_empty() {
                    let _ = writeln!(kept.text, "  {key} {}", quoted(value));
                }
            }
            kept.passwords.extend([entry.password.clone(), quoted(&entry.password)]);
        }
        Ok(kept)
    }
}

fn host_of(url: &str) -> Option<&str> {
    let authority = url.split_once("://")?.1.split(['/', '?', '#']).next()?;
    let address = authority.rsplit('@').next()?;
    let host = match address.strip_prefix('[') {
        Some(rest) => rest.split(']').next(),
        None => address.split(':').next(),
    };
    host.filter(|host| !host.is_empty())
}

/// Old Pythons take quotes in a `.netrc` literally, so they are added only where they are needed.
fn quoted(word: &str) -> String {
    if word.contains(|c: char| c.is_whitespace() || c == '"' || c == '\\') {
        format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        word.to_owned()
    }
}
