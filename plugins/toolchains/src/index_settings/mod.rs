//! The user's settings for package indexes, proxies and certificates, in the forms that package managers read in a sandbox.
//!
//! By default, a sandbox sees none of the user's files or environment variables. This module passes on what an install
//! needs, and lists the secrets among those settings, so that they stay out of logs and stored files.

mod netrc;
mod other_tools;
mod own_root;
mod uv_config;
mod variables;

use std::path::{Path, PathBuf};

use prebake_api::{Access, DownloadSettings, HostMount, Result, Session, Trees, root_tree};
use prebake_util::text;

use self::netrc::FilteredNetrc;
use self::other_tools::OtherTools;
use self::own_root::OwnRootSettings;
use self::uv_config::FilteredUvConfig;
use self::variables::{Variables, without_index_name};

/// The variables that name package indexes.
const INDEX_VARIABLES: [&str; 6] = [
    "PIP_INDEX_URL",
    "PIP_EXTRA_INDEX_URL",
    "PIP_FIND_LINKS",
    "UV_DEFAULT_INDEX",
    "UV_INDEX",
    "UV_FIND_LINKS",
];

/// The keys of `uv.toml` that name package indexes.
const UV_INDEX_KEYS: [&str; 4] = ["url", "index-url", "extra-index-url", "find-links"];

const PACKAGE_FILE_SUFFIXES: [&str; 5] = [".whl", ".tar.gz", ".tgz", ".tar.bz2", ".zip"];

/// A secret is masked in logs only if it is at least this long. Masking a shorter secret would garble the log, and the
/// text around each mask would give the secret away.
const MIN_MASKED_SECRET_BYTES: usize = 4;

/// Installed files are searched for a leaked password only if the password is at least this long. A shorter password
/// may be an ordinary word, which a package could contain by chance.
const MIN_SCANNED_PASSWORD_BYTES: usize = 16;

/// The user's settings that are passed to a sandbox which installs packages.
#[derive(Default)]
pub(crate) struct IndexSettings {
    env: Variables,
    uv_config: Option<FilteredUvConfig>,
    netrc: Option<FilteredNetrc>,
    own_root: Option<OwnRootSettings>,
    other_tools: OtherTools,
    /// The user's home folder and the files that may hold credentials. A folder that contains any of these paths is
    /// never shared with a sandbox.
    private_paths: Vec<PathBuf>,
    /// A message for each of the user's files that could not be parsed, and so is not used.
    pub file_problems: Vec<&'static str>,
}

/// Returns the user's settings for pip, uv, npm, yarn, pnpm, cargo and go.
pub fn download_settings(trees: &Trees) -> Box<dyn DownloadSettings> {
    let mut settings = IndexSettings::of_user();
    let home = std::env::home_dir().unwrap_or_default();
    settings.other_tools = OtherTools::read(&user_variables(), &home, &mut settings.env);
    Box::new(settings.for_trees(trees))
}

fn user_variables() -> Variables {
    let variables = std::env::vars_os();
    variables
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .collect()
}

impl IndexSettings {
    /// Reads the settings from this process's environment, and from the files in which pip and uv look for them.
    pub fn of_user() -> Self {
        let user_env = user_variables();
        let home = std::env::home_dir().unwrap_or_default();
        let config_dir = user_env.get("XDG_CONFIG_HOME").map_or_else(|| home.join(".config"), PathBuf::from);
        let pip_files = pip_config_files(&user_env, &home, &config_dir);
        let default_uv_files = [config_dir.join("uv/uv.toml"), "/etc/uv/uv.toml".into()];
        let uv_file = find_file(user_env.get("UV_CONFIG_FILE"), &default_uv_files);
        let netrc_file = find_file(user_env.get("NETRC"), &[home.join(".netrc")]);

        let mut settings = Self::default();
        let mut pip_configs = Vec::new();
        for text in pip_files.iter().filter_map(|file| std::fs::read_to_string(file).ok()) {
            pip_configs.extend(
                settings.ok_or_record_problem(
                    text::parse_ini(&text).map_err(|_| "your pip.conf is not valid INI"),
                ),
            );
        }
        settings.env = variables::for_sandbox(&pip_configs, &user_env);
        if let Some(text) = uv_file.as_ref().and_then(|file| std::fs::read_to_string(file).ok()) {
            settings.uv_config = settings.ok_or_record_problem(FilteredUvConfig::parse(&text));
        }
        if let Some(file) = &netrc_file {
            settings.netrc =
                settings.ok_or_record_problem(FilteredNetrc::for_urls(file, &settings.indexes()));
        }
        let logins = settings.index_logins(user_env);
        settings.env.extend(logins);
        let private_paths = pip_files.into_iter().chain(uv_file).chain(netrc_file).chain([home]);
        settings.private_paths = private_paths.filter_map(|path| path.canonicalize().ok()).collect();
        settings
    }

    /// Adapts the settings to a sandbox that mounts `trees`.
    pub fn for_trees(mut self, trees: &Trees) -> Self {
        if root_tree(trees).is_some() {
            self.own_root = Some(OwnRootSettings::take_from(&mut self.env));
        }
        self
    }

    /// Returns the value in `parsed`. If parsing failed, adds the error to [`Self::file_problems`] and returns `None`.
    fn ok_or_record_problem<T>(&mut self, parsed: Result<T, &'static str>) -> Option<T> {
        parsed.map_err(|problem| self.file_problems.push(problem)).ok()
    }

    /// Returns the user's `UV_INDEX_<NAME>_USERNAME` and `UV_INDEX_<NAME>_PASSWORD`, for each index that has a name.
    fn index_logins(&self, mut user_env: Variables) -> Variables {
        let values = ["UV_DEFAULT_INDEX", "UV_INDEX"].into_iter().filter_map(|name| self.env.get(name));
        let named_indexes =
            values.flat_map(|value| value.split(' ')).filter_map(|index| index.split_once('='));
        let mut logins = Variables::new();
        for name in named_indexes.map(|(name, _)| name).chain(self.uv_config_values(&["name"])) {
            let name = name.to_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            logins.extend(user_env.remove_entry(&format!("UV_INDEX_{name}_USERNAME")));
            logins.extend(user_env.remove_entry(&format!("UV_INDEX_{name}_PASSWORD")));
        }
        logins
    }

    /// Returns the values of these keys in the user's `uv.toml`.
    fn uv_config_values(&self, keys: &[&str]) -> Vec<&str> {
        self.uv_config.as_ref().map(|config| config.string_values_of(keys)).unwrap_or_default()
    }

    /// Returns the URLs and paths of the user's indexes.
    fn indexes(&self) -> Vec<&str> {
        let values = INDEX_VARIABLES.into_iter().filter_map(|name| self.env.get(name));
        let from_variables = values.flat_map(|value| value.split([' ', ','])).map(without_index_name);
        from_variables.chain(self.uv_config_values(&UV_INDEX_KEYS)).collect()
    }

    /// Returns the passwords in URLs, variables and `.netrc`. If a URL has only a user name, that name is a token, and
    /// counts as a password.
    fn passwords(&self) -> Vec<&str> {
        let logins = self.urls().into_iter().filter_map(|(_, after_scheme)| after_scheme.rsplit_once('@'));
        let in_urls = logins.filter_map(|(login, _)| login.trim_end_matches(':').rsplit(':').next());
        let in_variables =
            self.env.iter().filter(|(name, _)| name.ends_with("_PASSWORD")).map(|(_, value)| value);
        let in_netrc = self.netrc.iter().flat_map(|netrc| &netrc.passwords);
        let listed = in_variables.chain(in_netrc).chain(&self.other_tools.tokens);
        in_urls.chain(listed.map(String::as_str)).collect()
    }

    /// Returns each URL in the settings, split at its `://`.
    fn urls(&self) -> Vec<(&str, &str)> {
        let mut words: Vec<_> = self.env.values().flat_map(|value| value.split([' ', ','])).collect();
        words.extend(self.uv_config_values(&UV_INDEX_KEYS));
        words.extend(self.uv_config_values(&["http-proxy", "https-proxy"]));
        words.extend(self.other_tools.urls.iter().map(String::as_str));
        words.into_iter().filter_map(|word| without_index_name(word).split_once("://")).collect()
    }
}

impl DownloadSettings for IndexSettings {
    fn host_mounts(&self) -> Vec<HostMount> {
        let certificates = self.env.iter().filter(|(name, _)| is_certificate_variable(name));
        let mut paths = Vec::new();
        for location in self.indexes().into_iter().chain(certificates.map(|(_, value)| value.as_str())) {
            let path = Path::new(location.strip_prefix("file://").unwrap_or(location));
            if !path.is_absolute() {
                continue;
            }
            let Ok(real_path) = path.canonicalize() else { continue };
            if self.private_paths.iter().any(|private| private.starts_with(&real_path)) {
                // Mounting this path would expose the home folder or credentials, so only its packages are mounted.
                paths.extend(package_files_in(path));
            } else {
                paths.push(path.to_owned());
            }
        }
        paths.into_iter().map(|path| HostMount { path, access: Access::Read }).collect()
    }

    fn apply(&self, session: &mut Session) -> Result<()> {
        for (name, value) in &self.env {
            session.set_env_verbatim(name, value);
        }
        if let Some(own_root) = &self.own_root {
            own_root.apply(session)?;
        }
        self.other_tools.apply(session)?;
        if let Some(netrc) = &self.netrc {
            let path = session.write_temp_file("netrc", &netrc.text)?;
            session.set_env_verbatim("NETRC", &path);
        }
        // Both `UV_CONFIG_FILE` and `UV_NO_CONFIG` stop uv from reading settings in the project's checkout. Uv then
        // behaves like pip, which never reads settings from a checkout.
        match &self.uv_config {
            Some(config) => {
                let path = session.write_temp_file("uv.toml", config.table.to_string())?;
                session.set_env_verbatim("UV_CONFIG_FILE", &path);
            }
            None => session.set_env_verbatim("UV_NO_CONFIG", "1"),
        }
        Ok(())
    }

    fn secrets(&self) -> Vec<&str> {
        let mut secrets = Vec::new();
        for (scheme, after_scheme) in self.urls() {
            let host_and_path = after_scheme.rsplit('@').next().unwrap_or(after_scheme);
            secrets.push(host_and_path.trim_end_matches('/'));
            if scheme != "file" {
                secrets.extend(host_and_path.split('/').next());
            }
        }
        secrets.extend(self.passwords());
        secrets.retain(|secret| secret.len() >= MIN_MASKED_SECRET_BYTES);
        secrets
    }

    fn passwords_to_scan_for(&self) -> Vec<String> {
        let passwords = self.passwords().into_iter();
        passwords.filter(|password| password.len() >= MIN_SCANNED_PASSWORD_BYTES).map(str::to_owned).collect()
    }
}

fn is_certificate_variable(name: &str) -> bool {
    let name = name.to_uppercase();
    name.contains("CERT") || name.contains("_CA")
}

/// Returns the paths at which pip looks for its settings. A later file overrides an earlier one.
fn pip_config_files(user_env: &Variables, home: &Path, config_dir: &Path) -> Vec<PathBuf> {
    let mut files = vec!["/etc/xdg/pip/pip.conf".into(), "/etc/pip.conf".into()];
    files.extend([home.join(".pip/pip.conf"), config_dir.join("pip/pip.conf")]);
    match user_env.get("PIP_CONFIG_FILE") {
        Some(file) if file == "/dev/null" => files.clear(),
        file => files.extend(file.map(PathBuf::from)),
    }
    files
}

/// Returns the file that an environment variable names, if that file exists. If the variable is unset or empty, returns
/// the first existing file of `default_paths`.
fn find_file(variable_value: Option<&String>, default_paths: &[PathBuf]) -> Option<PathBuf> {
    match variable_value {
        Some(file) if !file.is_empty() => Some(PathBuf::from(file)).filter(|file| file.is_file()),
        _ => default_paths.iter().find(|file| file.is_file()).cloned(),
    }
}

/// Returns the wheels and source archives that lie directly in `folder`.
fn package_files_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    files.filter(|file| PACKAGE_FILE_SUFFIXES.iter().any(|suffix| file.to_string_lossy().ends_with(suffix)))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn an_index_that_is_set_for_uv_reaches_pip_and_is_secret() {
        let user_env = [("UV_INDEX_URL".into(), "inner=https://me:hunter2@a.test/t0ken/".into())].into();
        let settings =
            IndexSettings { env: variables::for_sandbox(&[], &user_env), ..IndexSettings::default() };
        assert_eq!(settings.env["PIP_INDEX_URL"], "https://me:hunter2@a.test/t0ken/");
        assert_eq!(BTreeSet::from_iter(settings.secrets()), ["a.test", "a.test/t0ken", "hunter2"].into());
    }
}
