//! Finds the address of the cloud service ConTree, and the credentials for it.
//!
//! As in ConTree's own SDK, a value comes from the configuration, else from an environment variable, else from the file
//! `auth.ini`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{Result, fail};
use serde::Deserialize;

use crate::env_var;

const DEFAULT_URL: &str = "https://api.tokenfactory.nebius.com/sandboxes";

const NO_TOKEN_HELP: &str = "Set NEBIUS_API_KEY and NEBIUS_PROJECT_ID, or `contree_config.auth.token`.";

/// The settings under `contree_config.auth`. Each is either the value itself, or the name of an environment variable
/// that holds the value.
#[derive(Default, Deserialize, PartialEq)]
pub(super) struct AuthOptions {
    token: Option<String>,
    project_id: Option<String>,
    base_url: Option<String>,
}

pub(super) struct Credentials {
    pub token: String,
    pub project_id: Option<String>,
    /// The service's address, with no slash at its end.
    pub base_url: String,
}

impl AuthOptions {
    /// Fills in each value that is not configured. Fails if there is no token anywhere.
    pub fn resolve(&self) -> Result<Credentials> {
        let profile = parse_profile(&read_auth_file().unwrap_or_default(), env_var("CONTREE_PROFILE"));
        let look_up = |configured: &Option<String>, default_variable: &str, ini_key: &str| match configured {
            Some(value) if value != default_variable => Some(env_var(value).unwrap_or_else(|| value.clone())),
            _ => env_var(default_variable).or_else(|| profile.get(ini_key).cloned()),
        };
        let token = look_up(&self.token, "NEBIUS_API_KEY", "token").or_else(|| env_var("CONTREE_TOKEN"));
        let Some(token) = token else { fail!("there is no token for ConTree\n{NO_TOKEN_HELP}") };
        let project_id = look_up(&self.project_id, "NEBIUS_PROJECT_ID", "project");
        let base_url = look_up(&self.base_url, "CONTREE_BASE_URL", "url").unwrap_or(DEFAULT_URL.into());
        Ok(Credentials { token, project_id, base_url: base_url.trim_end_matches('/').into() })
    }
}

fn read_auth_file() -> Option<String> {
    let folder = match (env_var("CONTREE_HOME"), env_var("XDG_CONFIG_HOME")) {
        (Some(contree_home), _) => PathBuf::from(contree_home),
        (None, Some(config_home)) => PathBuf::from(config_home).join("contree"),
        (None, None) => std::env::home_dir()?.join(".config/contree"),
    };
    std::fs::read_to_string(folder.join("auth.ini")).ok()
}

/// Returns the values of one profile in `auth.ini`. The section `DEFAULT` supplies the values that the profile lacks.
/// If `profile_name` is `None`, the key `profile` in `DEFAULT` says which profile to read. A file that cannot be parsed
/// counts as empty, since the values may be set elsewhere.
fn parse_profile(ini_text: &str, profile_name: Option<String>) -> BTreeMap<String, String> {
    let mut sections = prebake_util::text::parse_ini(ini_text).unwrap_or_default();
    let mut values = sections.remove("DEFAULT").unwrap_or_default();
    let name = profile_name.or(values.remove("profile")).unwrap_or("default".into());
    values.extend(sections.remove(&format!("profile:{name}")).unwrap_or_default());
    values
}

#[cfg(test)]
mod tests {
    use super::parse_profile;

    #[test]
    fn a_profile_overrides_the_default_section() {
        let text = "[DEFAULT]\nprofile = work\nurl = https://a.test\ntoken = shared\n\n\
            [profile:work]\nToken: w#1\n\n[profile:home]\ntoken = h\n";
        let work = parse_profile(text, None);
        assert_eq!(work["token"], "w#1");
        assert_eq!(work["url"], "https://a.test");
        assert_eq!(parse_profile(text, Some("home".into()))["token"], "h");
    }
}
