//! Where ConTree is, and who calls it: from the configuration, the variables and `auth.ini`, as in its SDK.

use std::collections::HashMap;
use std::path::PathBuf;

use prebake_api::{Result, fail};
use serde::Deserialize;

use crate::variable;

const SERVICE: &str = "https://api.tokenfactory.nebius.com/sandboxes";

#[derive(Default, Deserialize)]
pub(super) struct Given {
    pub token: Option<String>,
    pub project_id: Option<String>,
    pub base_url: Option<String>,
}

pub(super) struct Auth {
    pub token: String,
    pub project: Option<String>,
    pub url: String,
}

impl Given {
    /// A value that names a variable stands for that variable's.
    pub fn resolve(&self) -> Result<Auth> {
        let profile = profile();
        let find = |given: &Option<String>, default: &str, key: &str| match given
            .as_deref()
            .filter(|given| *given != default)
        {
            Some(given) => variable(given).or(Some(given.into())),
            None => variable(default).or_else(|| profile.get(key).cloned()),
        };
        let (token, url) =
            (find(&self.token, "NEBIUS_API_KEY", "token"), find(&self.base_url, "CONTREE_BASE_URL", "url"));
        let Some(token) = token.or_else(|| variable("CONTREE_TOKEN")) else {
            fail!(
                "there is no token for ConTree\nSet NEBIUS_API_KEY and NEBIUS_PROJECT_ID, or `contree_config.auth.token`."
            )
        };
        let url = url.as_deref().unwrap_or(SERVICE).trim_end_matches('/').into();
        Ok(Auth { token, project: find(&self.project_id, "NEBIUS_PROJECT_ID", "project"), url })
    }
}

fn profile() -> HashMap<String, String> {
    let config = variable("XDG_CONFIG_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".config")));
    let folder = variable("CONTREE_HOME").map(PathBuf::from).or(config.map(|config| config.join("contree")));
    let text =
        folder.and_then(|folder| std::fs::read_to_string(folder.join("auth.ini")).ok()).unwrap_or_default();
    let mut values = section(&text, "DEFAULT");
    let name = variable("CONTREE_PROFILE").or(values.remove("profile")).unwrap_or("default".into());
    values.extend(section(&text, &format!("profile:{name}")));
    values
}

fn section(text: &str, name: &str) -> HashMap<String, String> {
    let lines = text.lines().map(str::trim).skip_while(|line| *line != format!("[{name}]")).skip(1);
    let pairs =
        lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once(['=', ':']));
    pairs.map(|(key, value)| (key.trim().to_lowercase(), value.trim().into())).collect()
}
