//! The user's registries for npm, yarn, pnpm, cargo and go.
//!
//! A sandbox that downloads runs untrusted code. So it gets a login only for a registry that the user has chosen, and
//! never one for the public registry, with which it could publish packages.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prebake_api::{Result, Session};
use toml::Table;

use super::netrc::host_of;
use super::variables::Variables;

const PUBLIC_NPM_HOST: &str = "registry.npmjs.org";

/// The keys of `.npmrc` that are kept, besides those of scopes and logins.
const NPM_KEYS: [&str; 5] = ["registry", "proxy", "https-proxy", "noproxy", "strict-ssl"];

/// The tables of cargo's `config.toml` that say where crates come from.
const CARGO_TABLES: [&str; 4] = ["source", "registries", "http", "net"];

const CARGO_VARIABLE_STARTS: [&str; 3] = ["CARGO_REGISTRIES_", "CARGO_HTTP_", "CARGO_NET_"];

const GO_VARIABLES: [&str; 6] = ["GOPROXY", "GONOPROXY", "GOSUMDB", "GONOSUMDB", "GOPRIVATE", "GOINSECURE"];

/// The variables from which node and cargo take certificates. Neither reads `SSL_CERT_FILE`.
const CERTIFICATE_VARIABLES: [&str; 2] = ["NODE_EXTRA_CA_CERTS", "CARGO_HTTP_CAINFO"];

#[derive(Default)]
pub(super) struct OtherTools {
    /// The text of each file of settings, by the variable that gets the file's path.
    files: BTreeMap<&'static str, String>,
    /// The addresses in those files.
    pub urls: Vec<String>,
    pub tokens: Vec<String>,
}

impl OtherTools {
    /// Reads the user's files and variables, and adds the variables for a sandbox to `env`.
    pub fn read(user_env: &Variables, home: &Path, env: &mut Variables) -> Self {
        let mut tools = Self::default();
        tools.read_npm(user_env, home, env);
        tools.read_cargo(user_env, home, env);
        let go_file = user_env.get("GOENV").map_or_else(|| home.join(".config/go/env"), PathBuf::from);
        let go_settings = read_assignments(&go_file).into_iter().chain(user_env.clone());
        env.extend(go_settings.filter(|(name, _)| GO_VARIABLES.contains(&name.as_str())));
        if let Some(file) = env.get("SSL_CERT_FILE").cloned() {
            for name in CERTIFICATE_VARIABLES {
                env.entry(name.into()).or_insert_with(|| file.clone());
            }
        }
        tools
    }

    pub fn apply(&self, session: &mut Session) -> Result<()> {
        for (variable, text) in &self.files {
            let path = session.write_temp_file(variable, text)?;
            session.set_env_verbatim(variable, &path);
        }
        Ok(())
    }

    fn read_npm(&mut self, user_env: &Variables, home: &Path, env: &mut Variables) {
        let from_variables: Variables = user_env
            .iter()
            .filter_map(|(name, value)| {
                Some((name.to_lowercase().strip_prefix("npm_config_")?.replace('_', "-"), value.clone()))
            })
            .collect();
        let file = from_variables.get("userconfig").map_or_else(|| home.join(".npmrc"), PathBuf::from);
        let mut settings = read_assignments(&file);
        settings.extend(from_variables);
        for value in settings.values_mut() {
            // A token is often written as `${NPM_TOKEN}`.
            let variable = value.strip_prefix("${").and_then(|rest| rest.strip_suffix('}'));
            if let Some(text) = variable.and_then(|name| user_env.get(name)) {
                value.clone_from(text);
            }
        }
        if let Some(file) = settings.get("cafile") {
            env.insert("NODE_EXTRA_CA_CERTS".into(), file.clone());
        }
        if let Some(url) = settings.get("registry") {
            env.extend(
                ["YARN_NPM_REGISTRY_SERVER", "COREPACK_NPM_REGISTRY"].map(|name| (name.into(), url.clone())),
            );
        }

        let is_registry = |key: &str| key == "registry" || key.ends_with(":registry");
        let registries = settings.iter().filter(|(key, _)| is_registry(key));
        let own_hosts: Vec<_> =
            registries.filter_map(|(_, url)| host_of(url)).filter(|host| *host != PUBLIC_NPM_HOST).collect();
        let mut text = String::new();
        for (key, value) in &settings {
            // A login has a key such as `//npm.example.com/:_authToken`.
            let is_login = host_of(&format!("https:{key}")).is_some_and(|host| own_hosts.contains(&host));
            if is_login {
                self.tokens.extend(key.contains(":_").then(|| value.clone()));
            } else if is_registry(key) || NPM_KEYS.contains(&key.as_str()) {
                self.urls.push(value.clone());
            } else {
                continue;
            }
            text += &format!("{key}={value}\n");
        }
        if !text.is_empty() {
            self.files.insert("NPM_CONFIG_USERCONFIG", text);
        }
    }

    fn read_cargo(&mut self, user_env: &Variables, home: &Path, env: &mut Variables) {
        for (name, value) in user_env {
            if CARGO_VARIABLE_STARTS.iter().any(|start| name.starts_with(start)) {
                env.insert(name.clone(), value.clone());
                self.tokens.extend(name.ends_with("_TOKEN").then(|| value.clone()));
            }
        }
        let folder = user_env.get("CARGO_HOME").map_or_else(|| home.join(".cargo"), PathBuf::from);
        let text = std::fs::read_to_string(folder.join("config.toml")).unwrap_or_default();
        let mut settings: Table = text.parse().unwrap_or_default();
        settings.retain(|key, _| CARGO_TABLES.contains(&key));
        let sources = settings.values().filter_map(|tables| tables.as_table()).flat_map(Table::values);
        for source in sources {
            let text_of = |key| source.get(key)?.as_str().map(str::to_owned);
            self.urls.extend(["registry", "index"].into_iter().filter_map(text_of));
            self.tokens.extend(text_of("token"));
        }
        if !settings.is_empty() {
            self.files.insert("PREBAKE_CARGO_CONFIG", settings.to_string());
        }
    }
}

/// Reads a file with lines of `KEY=VALUE`. A file that cannot be read counts as empty.
fn read_assignments(file: &Path) -> Variables {
    let text = std::fs::read_to_string(file).unwrap_or_default();
    let lines = text.lines().filter(|line| !line.trim_start().starts_with(['#', ';']));
    let assignments = lines.filter_map(|line| line.split_once('='));
    assignments
        .map(|(key, value)| (key.trim().to_owned(), value.trim().trim_matches('"').to_owned()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_logins_of_the_users_own_registries_are_passed_on() {
        let home = tempfile::tempdir().unwrap();
        let npmrc = "registry=https://npm.test/\n//npm.test/:_authToken=${OWN}\nprefix=/x\n\
            //registry.npmjs.org/:_authToken=publishing\n//other.test/:_authToken=other\n";
        std::fs::write(home.path().join(".npmrc"), npmrc).unwrap();
        let cargo =
            "[registry]\ntoken = 'publishing'\n[source.mirror]\nregistry = 'sparse+https://crates.test/'\n";
        std::fs::write(home.path().join("config.toml"), cargo).unwrap();
        let user_env = [
            ("OWN", "own"),
            ("CARGO_HOME", home.path().to_str().unwrap()),
            ("CARGO_REGISTRY_TOKEN", "publishing"),
            ("GOPROXY", "https://go.test"),
        ];
        let user_env = user_env.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
        let mut env = Variables::new();
        let tools = OtherTools::read(&user_env, home.path(), &mut env);
        assert_eq!(
            tools.files["NPM_CONFIG_USERCONFIG"],
            "//npm.test/:_authToken=own\nregistry=https://npm.test/\n"
        );
        assert_eq!(tools.tokens, ["own"]);
        assert_eq!(tools.urls, ["https://npm.test/", "sparse+https://crates.test/"]);
        assert_eq!(env["GOPROXY"], "https://go.test");
        assert!(!format!("{:?} {env:?}", tools.files).contains("publishing"));
    }
}
