//! Reads the user's AWS settings from the environment and from the profile in `~/.aws`, in the order that AWS's own
//! tools follow.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use prebake_api::{Explain, Result};
use prebake_util::text::parse_ini;

type Section = BTreeMap<String, String>;

/// The profile that `AWS_PROFILE` names, or else the default one. It is empty if the user has no such profile.
pub(super) struct Profile {
    pub name: String,
    values: Section,
    /// The endpoint for S3 in the `services` section that the profile names.
    s3_endpoint: Option<String>,
}

impl Profile {
    pub fn load() -> Result<Self> {
        let name = env_value(&["AWS_PROFILE", "AWS_DEFAULT_PROFILE"]).unwrap_or_else(|| "default".into());
        let mut config = read_sections("AWS_CONFIG_FILE", "config")?;
        let mut values = config.remove(&format!("profile {name}")).unwrap_or_default();
        if name == "default" {
            values.extend(config.remove("default").unwrap_or_default());
        }
        values.extend(
            read_sections("AWS_SHARED_CREDENTIALS_FILE", "credentials")?.remove(&name).unwrap_or_default(),
        );
        // The settings of one service are indented lines, which make up the value of the key `s3`.
        let s3_endpoint = values.get("services").and_then(|services| {
            let lines = config.get(&format!("services {services}"))?.get("s3")?.lines();
            let mut settings = lines.filter_map(|line| line.split_once('='));
            settings.find(|(key, _)| key.trim() == "endpoint_url").map(|(_, url)| url.trim().to_owned())
        });
        Ok(Self { name, values, s3_endpoint })
    }

    pub fn get(&self, key: &str) -> Option<String> {
        self.values.get(key).filter(|value| !value.is_empty()).cloned()
    }

    pub fn region(&self) -> Option<String> {
        env_value(&["AWS_REGION", "AWS_DEFAULT_REGION"]).or_else(|| self.get("region"))
    }

    /// Returns the URL of a service that takes the place of AWS's own S3.
    pub fn endpoint(&self) -> Option<String> {
        env_value(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])
            .or_else(|| self.s3_endpoint.clone())
            .or_else(|| self.get("endpoint_url"))
    }
}

/// Returns the value of the first of these environment variables that is set and not blank.
pub(super) fn env_value(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.trim().is_empty()))
}

/// Reads the file that `variable` names, or else `~/.aws/FILE_NAME`. A file that is missing has no sections.
fn read_sections(variable: &str, file_name: &str) -> Result<BTreeMap<String, Section>> {
    let mut path = PathBuf::from(env_value(&[variable]).unwrap_or_else(|| format!("~/.aws/{file_name}")));
    if let (Ok(relative), Some(home)) = (path.strip_prefix("~"), std::env::home_dir()) {
        path = home.join(relative);
    }
    match std::fs::read_to_string(&path) {
        // In a container, the home folder may belong to another user.
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::PermissionDenied | ErrorKind::NotADirectory
            ) =>
        {
            Ok(BTreeMap::new())
        }
        text => parse_ini(&text.explain(path.display())?).explain(path.display()),
    }
}
