//! The user's index, proxy and certificate settings, in the forms that pip and uv read in a sandbox.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Access, Result, Session, Share};

use crate::credentials::{Netrc, UvConfig};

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

/// Passed on as they are, in either case.
const PASSED: [&str; 9] = [
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
    "SSL_CERT_DIR",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "UV_INDEX_STRATEGY",
    "UV_NATIVE_TLS",
];

/// The variables and the keys of `uv.toml` that name package indexes.
const INDEX_VARIABLES: [&str; 6] = [
    "PIP_INDEX_URL",
    "PIP_EXTRA_INDEX_URL",
    "PIP_FIND_LINKS",
    "UV_DEFAULT_INDEX",
    "UV_INDEX",
    "UV_FIND_LINKS",
];
const INDEX_KEYS: [&str; 4] = ["url", "index-url", "extra-index-url", "find-links"];

const PACKAGE_ENDINGS: [&str; 5] = [".whl", ".tar.gz", ".tgz", ".tar.bz2", ".zip"];

/// Masking a shorter password would garble the log, and show by its context what it is.
const SHORTEST_SECRET: usize = 4;

/// A shorter password may be an ordinary word, which packages hold by chance.
const SHORTEST_UNIQUE_PASSWORD: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Settings {
    env: Variables,
    uv_config: Option<UvConfig>,
    netrc: Option<Netrc>,
    /// The user's home folder and the files that hold credentials. No share may contain one.
    private: Vec<PathBuf>,
    /// What is wrong with the user's files.
    pub problems: Vec<&'static str>,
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
        let first_file = |variable: &str, usual: &[PathBuf]| match own.get(variable) {
            Some(file) if !file.is_empty() => Some(PathBuf::from(file)).filter(|file| file.is_file()),
            _ => usual.iter().find(|file| file.is_file()).cloned(),
        };
        let uv_file = first_file("UV_CONFIG_FILE", &[config.join("uv/uv.toml"), "/etc/uv/uv.toml".into()]);
        let netrc_file = first_file("NETRC", &[home.join(".netrc")]);
        if let Some(text) = uv_file.as_ref().and_then(|file| std::fs::read_to_string(file).ok()) {
            match UvConfig::parse(&text) {
                Ok(config) => settings.uv_config = Some(config),
                Err(problem) => settings.problems.push(problem),
            }
        }
        if let Some(file) = &netrc_file {
            match Netrc::for_urls(file, &settings.indexes()) {
                Ok(netrc) => settings.netrc = Some(netrc),
                Err(problem) => settings.problems.push(problem),
            }
        }
        settings.add_index_logins(&own);
        let private = pip_files.into_iter().chain(uv_file).chain(netrc_file).chain([home]);
        settings.private = private.filter_map(|path| path.canonicalize().ok()).collect();
        settings
    }

    /// Passes on `UV_INDEX_NAME_USERNAME` and `UV_INDEX_NAME_PASSWORD`, for the names that the user's indexes have.
    fn add_index_logins(&mut self, own: &Variables) {
        let words = ["UV_DEFAULT_INDEX", "UV_INDEX"].into_iter().filter_map(|name| self.env.get(name));
        let mut names: Vec<_> = words
            .flat_map(|value| value.split(' '))
            .filter_map(|word| Some(word.split_once('=')?.0))
            .collect();
        names.extend(self.uv_config.iter().flat_map(|config| config.strings(&["name"])));
        let mut logins = Variables::new();
        for name in names {
            let name = name.to_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            for variable in [format!("UV_INDEX_{name}_USERNAME"), format!("UV_INDEX_{name}_PASSWORD")] {
                if let Some(value) = own.get(&variable) {
                    logins.insert(variable, value.clone());
                }
            }
        }
        self.env.extend(logins);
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
        let mut env: Variables = given
            .iter()
            .filter(|(name, _)| PASSED.contains(&name.to_uppercase().as_str()))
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
        Self { env, ..Self::default() }
    }

    /// The addresses and paths of the user's indexes.
    fn indexes(&self) -> Vec<&str> {
        let values = INDEX_VARIABLES.into_iter().filter_map(|name| self.env.get(name));
        let mut indexes: Vec<_> =
            values.flat_map(|value| value.split([' ', ','])).map(without_index_name).collect();
        indexes.extend(self.uv_config.iter().flat_map(|config| config.strings(&INDEX_KEYS)));
        indexes
    }

    /// The host's files and folders that the settings name: local indexes and certificates.
    pub fn shares(&self) -> Vec<Share> {
        let is_certificate = |name: &str| name.contains("CERT") || name.contains("_CA");
        let certificates = self.env.iter().filter(|(name, _)| is_certificate(&name.to_uppercase()));
        let mut paths = Vec::new();
        for word in self.indexes().into_iter().chain(certificates.map(|(_, value)| value.as_str())) {
            let path = Path::new(word.strip_prefix("file://").unwrap_or(word));
            let Ok(real) = path.canonicalize() else { continue };
            if !path.is_absolute() {
                continue;
            }
            if self.private.iter().any(|private| private.starts_with(&real)) {
                // Wheels that lie in the home folder must not bring the rest of it along.
                let files = std::fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
                paths.extend(files.filter(|file| {
                    PACKAGE_ENDINGS.iter().any(|ending| file.to_string_lossy().ends_with(ending))
                }));
            } else {
                paths.push(path.to_owned());
            }
        }
        paths.into_iter().map(|path| Share { path, access: Access::Read }).collect()
    }

    /// Sets the variables in a sandbox, and gives it its own `.netrc` and `uv.toml`.
    pub fn apply(&self, session: &mut Session) -> Result<()> {
        for (name, value) in &self.env {
            session.set_text(name, value);
        }
        if let Some(netrc) = &self.netrc {
            let path = session.put("netrc", &netrc.text)?;
            session.set_text("NETRC", &path);
        }
        // Either way a checkout's own settings for uv are ignored, as they are by pip.
        match &self.uv_config {
            Some(config) => {
                let path = session.put("uv.toml", config.text())?;
                session.set_text("UV_CONFIG_FILE", &path);
            }
            None => session.set_text("UV_NO_CONFIG", "1"),
        }
        Ok(())
    }

    /// What no log may show: addresses, and the passwords in and beside them.
    pub fn secrets(&self) -> Vec<String> {
        let mut secrets = Vec::new();
        for (scheme, rest) in self.urls() {
            let address = rest.rsplit('@').next().unwrap_or(rest);
            secrets.push(address.trim_end_matches('/'));
            if scheme != "file" {
                secrets.extend(address.split('/').next());
            }
        }
        secrets.extend(self.passwords());
        secrets.into_iter().filter(|secret| secret.len() >= SHORTEST_SECRET).map(str::to_owned).collect()
    }

    /// The passwords that a file can hold only if it was written from the settings.
    pub fn long_passwords(&self) -> Vec<String> {
        let passwords = self.passwords().into_iter();
        passwords.filter(|password| password.len() >= SHORTEST_UNIQUE_PASSWORD).map(str::to_owned).collect()
    }

    /// A URL with only a user name has a token there.
    fn passwords(&self) -> Vec<&str> {
        let logins = self.urls().into_iter().filter_map(|(_, rest)| Some(rest.rsplit_once('@')?.0));
        let mut passwords: Vec<_> =
            logins.filter_map(|login| login.trim_end_matches(':').rsplit(':').next()).collect();
        let variables = self.env.iter().filter(|(name, _)| name.ends_with("_PASSWORD"));
        passwords.extend(variables.map(|(_, password)| password.as_str()));
        passwords.extend(self.netrc.iter().flat_map(|netrc| &netrc.passwords).map(String::as_str));
        passwords
    }

    /// Each URL in the settings, as its scheme and the rest.
    fn urls(&self) -> Vec<(&str, &str)> {
        let mut words: Vec<_> = self.env.values().flat_map(|value| value.split([' ', ','])).collect();
        if let Some(config) = &self.uv_config {
            words.extend(config.strings(&INDEX_KEYS));
            words.extend(config.strings(&["http-proxy", "https-proxy"]));
        }
        words.into_iter().filter_map(|word| without_index_name(word).split_once("://")).collect()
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
    use std::collections::BTreeSet;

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
        let Settings { env, .. } = settings(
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
        let secrets = BTreeSet::from_iter(settings.secrets());
        assert_eq!(Vec::from_iter(secrets), ["a.test", "a.test/t0ken", "hunter2"]);
    }
}
