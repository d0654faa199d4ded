//! The user's index, proxy and certificate settings, in the forms that pip and uv read in a sandbox.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

type Variables = BTreeMap<String, String>;

/// Pip's options that say where packages come from, each with uv's variable and its separator for lists.
const OPTIONS: [(&str, &str, &str); 10] = [
    ("PIP_INDEX_URL", "UV_DEFAULT_INDEX", " "),
    ("PIP_EXTRA_INDEX_URL", "UV_INDEX", " "),
    ("PIP_FIND_LINKS", "UV_FIND_LINKS", ","),
    ("PIP_TRUSTED_HOST", "UV_INSECURE_HOST", " "),
    ("PIP_CERT", "SSL_CERT_FILE", " "),
    ("PIP_CLIENT_CERT", "SSL_CLIENT_CERT", " "),
    ("PIP_PROXY", "ALL_PROXY", " "),
    ("PIP_TIMEOUT", "UV_HTTP_TIMEOUT", " "),
    ("PIP_RETRIES", "UV_HTTP_RETRIES", " "),
    ("PIP_NO_INDEX", "PREBAKE_NO_INDEX", " "),
];

/// Other names of those variables.
const ALIASES: [(&str, &str); 4] = [
    ("PIP_DEFAULT_TIMEOUT", "PIP_TIMEOUT"),
    ("UV_INDEX_URL", "UV_DEFAULT_INDEX"),
    ("UV_EXTRA_INDEX_URL", "UV_INDEX"),
    ("REQUESTS_CA_BUNDLE", "PIP_CERT"),
];

/// Passed on as they are, in either case, like those that start with `UV_INDEX_`.
const PASSED: [&str; 10] = [
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
    "SSL_CERT_DIR",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "NETRC",
    "UV_CONFIG_FILE",
    "UV_NATIVE_TLS",
];

#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub env: Variables,
}

impl Settings {
    pub fn of_user() -> Self {
        let own: Variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect();
        let home = std::env::home_dir().unwrap_or_default();
        let config = own.get("XDG_CONFIG_HOME").map_or_else(|| home.join(".config"), PathBuf::from);
        let mut pip_files = vec![
            "/etc/xdg/pip/pip.conf".into(),
            "/etc/pip.conf".into(),
            home.join(".pip/pip.conf"),
            config.join("pip/pip.conf"),
        ];
        match own.get("PIP_CONFIG_FILE") {
            Some(file) if file == "/dev/null" => pip_files.clear(),
            file => pip_files.extend(file.map(PathBuf::from)),
        }
        let texts: Vec<_> = pip_files.iter().filter_map(|file| std::fs::read_to_string(file).ok()).collect();
        let mut settings = Self::new(&texts, &own);
        let files = [
            ("NETRC", home.join(".netrc")),
            ("UV_CONFIG_FILE", config.join("uv/uv.toml")),
            ("UV_CONFIG_FILE", "/etc/uv/uv.toml".into()),
        ];
        for (name, file) in files.into_iter().filter(|(_, file)| file.is_file()) {
            settings.env.entry(name.into()).or_insert_with(|| file.to_string_lossy().into());
        }
        // A checkout's own settings for uv are ignored, as they are by pip.
        if !settings.env.contains_key("UV_CONFIG_FILE") {
            settings.env.insert("UV_NO_CONFIG".into(), "1".into());
        }
        settings
    }

    /// `pip_files` has the weakest first. What is set for one installer only is given to the other too.
    fn new(pip_files: &[String], own: &Variables) -> Self {
        let mut given = Variables::new();
        let sections = ["global", "install"]
            .into_iter()
            .flat_map(|section| pip_files.iter().map(move |text| pip_section(text, section)));
        for mut source in sections.chain([own.clone()]) {
            source.retain(|_, value| !value.trim().is_empty());
            for (alias, name) in ALIASES {
                if let Some(value) = source.get(alias).cloned() {
                    source.entry(name.into()).or_insert(value);
                }
            }
            given.extend(source);
        }
        let is_passed = |name: &str| {
            PASSED.contains(&name.to_uppercase().as_str())
                || (name.starts_with("UV_INDEX_") && name != "UV_INDEX_URL")
        };
        let mut env: Variables = given
            .iter()
            .filter(|(name, _)| is_passed(name))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        for (pip, uv, separator) in OPTIONS {
            let for_pip =
                given.get(pip).map(|value| value.split_whitespace().map(absolute).collect::<Vec<_>>());
            let for_uv = given.get(uv).map(|value| value.split(separator).map(absolute).collect::<Vec<_>>());
            // Pip skips a folder that is not there, and uv would stop.
            let usable = |words: &Vec<String>| {
                let words: Vec<_> = words
                    .iter()
                    .filter(|word| !word.starts_with('/') || Path::new(word).exists())
                    .cloned()
                    .collect();
                Some(words).filter(|words| !words.is_empty())
            };
            env.extend(
                for_uv
                    .as_ref()
                    .or(for_pip.as_ref())
                    .and_then(usable)
                    .map(|words| (uv.to_owned(), words.join(separator))),
            );
            let unnamed =
                for_uv.map(|words| words.iter().map(|word| without_index_name(word).to_owned()).collect());
            env.extend(
                for_pip
                    .or(unnamed.filter(|_| pip != "PIP_PROXY"))
                    .map(|words| (pip.to_owned(), words.join(" "))),
            );
        }
        if given.contains_key("PIP_EXTRA_INDEX_URL") {
            // That is how pip chooses among indexes.
            env.entry("UV_INDEX_STRATEGY".into()).or_insert("unsafe-best-match".into());
        }
        env.retain(|name, value| {
            name != "PREBAKE_NO_INDEX"
                || !["0", "false", "no", "off"].contains(&value.to_lowercase().as_str())
        });
        Self { env }
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.env.values().flat_map(|value| value.split([' ', ','])).map(without_index_name)
    }

    /// The host's files and folders that the settings name.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let words = self.words().chain(self.env.values().map(String::as_str));
        let paths = words.map(|word| Path::new(word.strip_prefix("file://").unwrap_or(word)));
        paths.filter(|path| path.is_absolute() && path.exists())
    }

    /// What no log may show: addresses, and the passwords in and beside them.
    pub fn secrets(&self) -> Vec<String> {
        let passwords = self.env.iter().filter(|(name, _)| name.ends_with("_PASSWORD"));
        let mut secrets: Vec<String> = passwords.map(|(_, value)| value.clone()).collect();
        for (scheme, rest) in self.words().filter_map(|word| word.split_once("://")) {
            let (credentials, address) = rest.rsplit_once('@').unwrap_or(("", rest));
            secrets.push(address.trim_end_matches('/').into());
            if scheme != "file" {
                secrets.extend(address.split('/').next().map(str::to_owned));
            }
            secrets.extend(credentials.rsplit(':').next().filter(|token| token.len() > 3).map(str::to_owned));
        }
        secrets
    }
}

/// Uv allows `name=URL`.
fn without_index_name(word: &str) -> &str {
    word.split_once('=').filter(|(name, _)| !name.contains(['/', ':'])).map_or(word, |(_, url)| url)
}

/// A sandbox has another working folder.
fn absolute(word: &str) -> String {
    let path = Some(word).filter(|word| word.contains(['/', '.']) && Path::new(word).exists());
    path.and_then(|path| std::path::absolute(path).ok())
        .map_or_else(|| word.to_owned(), |path| path.to_string_lossy().into())
}

/// One section of a `pip.conf`, under the names of the matching variables.
fn pip_section(text: &str, wanted: &str) -> Variables {
    let (mut values, mut section, mut name) = (Variables::new(), "", String::new());
    for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
        if let Some(header) = line.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            (section, name) = (header, String::new());
        } else if section != wanted {
        } else if let Some(value) = values.get_mut(&name).filter(|_| line.starts_with([' ', '\t'])) {
            *value += line;
        } else if let Some((key, value)) = line.split_once(['=', ':']) {
            name = format!("PIP_{}", key.trim().to_uppercase().replace('-', "_"));
            values.insert(name.clone(), value.trim().to_owned());
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(file: &str, own: &[(&str, &str)]) -> Settings {
        Settings::new(
            &[file.into()],
            &own.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect(),
        )
    }

    #[test]
    fn pips_file_reaches_uv_and_variables_outrank_it() {
        let file = "[global]\nindex-url = https://a.test/s\nextra-index-url =\n  https://b.test\n  https://c.test\ntimeout: 9\n[list]\nproxy = x";
        let Settings { env } = settings(
            file,
            &[("PIP_DEFAULT_TIMEOUT", "7"), ("PIP_USER", "1"), ("TOKEN", "t"), ("https_proxy", "p")],
        );
        let uv: Vec<_> = env
            .iter()
            .filter(|(name, _)| !name.starts_with("PIP_"))
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let expected = [
            "UV_DEFAULT_INDEX=https://a.test/s",
            "UV_HTTP_TIMEOUT=7",
            "UV_INDEX=https://b.test https://c.test",
            "UV_INDEX_STRATEGY=unsafe-best-match",
            "https_proxy=p",
        ];
        assert_eq!(uv, expected);
        assert!(!env.contains_key("PIP_USER"));
    }

    #[test]
    fn uvs_index_reaches_pip_and_is_secret() {
        let settings = settings("", &[("UV_INDEX_URL", "inner=https://me:hunter2@a.test/t0ken/")]);
        assert_eq!(settings.env["PIP_INDEX_URL"], "https://me:hunter2@a.test/t0ken/");
        assert_eq!(settings.secrets()[..3], ["a.test/t0ken", "a.test", "hunter2"]);
    }
}
