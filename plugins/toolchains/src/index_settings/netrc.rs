//! A copy of the user's `.netrc` with only the logins for package indexes. An install runs untrusted code, which must
//! not see the user's other passwords.

use std::collections::BTreeSet;
use std::path::Path;

/// A `.netrc` with only the entries for the hosts of the package indexes.
pub(super) struct FilteredNetrc {
    pub text: String,
    /// The passwords in `text`. Each is listed twice: as its plain value, and with any quoting that it has in `text`.
    pub passwords: Vec<String>,
}

impl FilteredNetrc {
    /// Reads `file`, and keeps the entries for the hosts of `urls`. A host with no entry gets the `default` entry.
    pub fn for_urls(file: &Path, urls: &[&str]) -> Result<Self, &'static str> {
        let entries = netrc::Netrc::from_file(file).map_err(|_| "your .netrc cannot be read")?.hosts;
        let mut filtered = Self { text: String::new(), passwords: Vec::new() };
        for host in urls.iter().filter_map(|url| host_of(url)).collect::<BTreeSet<_>>() {
            let matching = entries.iter().find(|(name, _)| name.eq_ignore_ascii_case(host));
            let Some(entry) = matching.map(|(_, entry)| entry).or(entries.get("default")) else { continue };
            filtered.text += &format!("machine {host}\n");
            for (key, value) in [("login", &entry.login), ("password", &entry.password)] {
                if !value.is_empty() {
                    filtered.text += &format!("  {key} {}\n", quote_if_needed(value));
                }
            }
            filtered.passwords.extend([entry.password.clone(), quote_if_needed(&entry.password)]);
        }
        Ok(filtered)
    }
}

/// Returns the host name or IP address in `url`, without the login and the port.
pub(super) fn host_of(url: &str) -> Option<&str> {
    let authority = url.split_once("://")?.1.split(['/', '?', '#']).next()?;
    let host_and_port = authority.rsplit('@').next()?;
    let host = match host_and_port.strip_prefix('[') {
        Some(ipv6) => ipv6.split(']').next(),
        None => host_and_port.split(':').next(),
    };
    host.filter(|host| !host.is_empty())
}

/// Quotes `word` for a `.netrc`, but only if it contains whitespace, a quote or a backslash. Other words stay unquoted,
/// because old versions of Python treat the quotes as part of the value.
fn quote_if_needed(word: &str) -> String {
    if word.contains(|c: char| c.is_whitespace() || c == '"' || c == '\\') {
        format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        word.to_owned()
    }
}
