//! The backend `contree`, for the cloud service ConTree. Each command runs there in a new virtual machine, so a
//! sandbox's files last between commands but its background processes do not.

mod api;
mod auth;
mod retries;
mod transport;

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use prebake_api::{Backend, CancelToken, Defaults, Explain, Failure, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Seconds, UnknownKeys};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use self::api::{Api, result_image};
use self::auth::AuthOptions;
use self::transport::ContreeTransport;
use crate::guest::{Guest, GuestFiles, Location, Network};

/// The registry of an image whose name has no host.
const DEFAULT_REGISTRY: &str = "docker.io";

pub(crate) struct Contree;

/// This backend's keys in a pipeline's `environment` block. They have the same names as in mini-swe-agent.
#[derive(Deserialize)]
struct Options {
    #[serde(default)]
    contree_config: ClientOptions,
    image: String,
    image_tag: Option<String>,
    cwd_auto_create: Option<bool>,
    import_username: Option<String>,
    import_password: Option<String>,
    #[serde(flatten)]
    unused: UnknownKeys,
}

/// The options that ConTree's own SDK takes, under the same names.
#[derive(Default, Deserialize)]
struct ClientOptions {
    auth: Option<AuthOptions>,
    /// `token`, `project_id` and `base_url`, if they are written directly in `contree_config` and not inside `auth`.
    #[serde(flatten)]
    flat_auth: AuthOptions,
    operation_timeout: Option<Seconds>,
    operation_import_timeout: Option<Seconds>,
    operation_run_timeout: Option<Seconds>,
    operation_poll_secs_min: Option<Seconds>,
    operation_poll_secs_max: Option<Seconds>,
    #[serde(flatten)]
    unused: UnknownKeys,
}

impl Backend for Contree {
    fn name(&self) -> &'static str {
        "contree"
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["image", "image_tag", "contree_config", "cwd_auto_create", "import_username", "import_password"]
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        let Options { unused, contree_config: config, .. } = options::read(options)?;
        if config.auth.is_some() && config.flat_auth != AuthOptions::default() {
            fail!("`environment.contree_config`: `token`, `project_id` and `base_url` belong in its `auth`");
        }
        let nested_keys = config.unused.keys().map(|key| format!("contree_config.{key}"));
        Ok(unused.keys().cloned().chain(nested_keys).collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { timeout_seconds: 100, ..Defaults::default() }
    }

    fn check_installed(&self) -> Option<Result<String>> {
        Some(AuthOptions::default().resolve().map(|_| "a token".into()))
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let config = &options.contree_config;
        let min_poll_interval =
            config.operation_poll_secs_min.map_or(Duration::from_millis(100), |time| time.0);
        let default_timeout = config.operation_timeout.unwrap_or(Seconds::of(1000));
        let api = Api {
            credentials: config.auth.as_ref().unwrap_or(&config.flat_auth).resolve()?,
            min_poll_interval: min_poll_interval.max(Duration::from_millis(5)),
            max_poll_interval: config.operation_poll_secs_max.unwrap_or(Seconds::of(10)).0,
            busy_timeout: default_timeout.0,
        };
        let import_timeout = config.operation_import_timeout.unwrap_or(default_timeout).0;
        let image = options.find_or_import_image(&api, import_timeout, spec.cancel);
        let transport = Box::new(ContreeTransport {
            current_image: image
                .explain(format_args!("cannot get {}", prebake_util::redact_urls(&options.image)))?,
            api,
            allows_network: spec.allows_network,
            pending_files: Map::new(),
            queue_timeout: config.operation_run_timeout.unwrap_or(default_timeout).0,
            scratch: spec.scratch.into(),
        });
        let warnings = spec.limits.unenforced_warnings(self.name(), &[]);
        let network = if spec.allows_network { Network::Reachable } else { Network::Blocked };
        // A sandbox can be started from the image alone, without a dataset row (a task). `cwd_without_row` is the
        // working directory of such a sandbox. `upload_and_prepare` creates that folder, which `cwd_auto_create: false`
        // forbids, so in that case `/` is passed instead.
        let cwd_without_row =
            spec.cwd_without_row.map(|cwd| if options.cwd_auto_create == Some(false) { "/" } else { cwd });
        // The guest is the virtual machine in which the sandbox's commands run.
        let guest = Guest { backend: self.name(), transport, warnings, network };
        guest.upload_and_prepare(
            GuestFiles::plan(spec, Location::Remote)?,
            &SandboxSpec { cwd_without_row, ..*spec },
        )
    }
}

impl Options {
    /// Returns ConTree's UUID for the configured image. An image that ConTree lacks is imported from its registry.
    fn find_or_import_image(
        &self,
        api: &Api,
        import_timeout: Duration,
        cancel: &CancelToken,
    ) -> Result<String> {
        let is_uuid = self.image.len() == 36 && self.image.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
        if is_uuid {
            let found = api.find_uuid(&format!("inspect/{}/", self.image), cancel)?;
            return found.ok_or_else(|| Failure::new("there is no such image"));
        }
        let (url, default_tag) = url_and_tag(&self.image);
        let tag = self.image_tag.as_ref().unwrap_or(&default_tag);
        let search_path = format!("inspect/?tag={}", utf8_percent_encode(tag, NON_ALPHANUMERIC));
        if let Some(uuid) = api.find_uuid(&search_path, cancel)? {
            return Ok(uuid);
        }
        let mut request = json!({"registry": {"url": url}, "tag": tag, "timeout": import_timeout.as_secs()});
        if let (Some(username), Some(password)) = (&self.import_username, &self.import_password) {
            request["registry"]["credentials"] = json!({"username": username, "password": password});
        }
        let deadline = cancel.with_timeout(import_timeout);
        result_image(&api.run_operation("images/import", &request, import_timeout, &deadline)?)
    }
}

/// Returns an image's full `docker://` URL, and the tag under which ConTree keeps the image. The tag is the image's
/// short name, without `docker.io/` and `library/`.
fn url_and_tag(image: &str) -> (String, String) {
    let name = image.strip_prefix("docker://").unwrap_or(image);
    let path = match name.split_once('/') {
        Some((DEFAULT_REGISTRY, path)) => path,
        Some((host, _)) if host.contains(['.', ':']) => return (format!("docker://{name}"), name.into()),
        _ => name,
    };
    let namespace = if path.contains('/') { "" } else { "library/" };
    (format!("docker://{DEFAULT_REGISTRY}/{namespace}{path}"), path.trim_start_matches("library/").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_leaves_out_the_default_registry_and_namespace() {
        for (image, full_name, tag) in [
            ("python:3.11", format!("{DEFAULT_REGISTRY}/library/python:3.11"), "python:3.11"),
            (&format!("docker://{DEFAULT_REGISTRY}/me/app"), format!("{DEFAULT_REGISTRY}/me/app"), "me/app"),
            ("images.test/app:1", "images.test/app:1".into(), "images.test/app:1"),
            ("images:5000/app", "images:5000/app".into(), "images:5000/app"),
        ] {
            assert_eq!(url_and_tag(image), (format!("docker://{full_name}"), tag.into()));
        }
    }
}
