//! The backend `contree`. Each call runs in a new machine and leaves a new image, so only files last.

mod auth;
mod service;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{Backend, CancelToken, Defaults, Explain, Output, Result, Sandbox, SandboxSpec, fail};
use prebake_util::options::{self, Seconds, Unused};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use self::auth::Given;
use self::service::Service;
use crate::guest::{Cargo, HOME, Link, Reach, Script, Started};

/// Input and replies up to this size go with the operation. Larger ones are files.
const SMALL: usize = 1 << 20;

/// The registry of a name that has none.
const REGISTRY: &str = "docker.io";

pub(crate) struct Contree;

#[derive(Deserialize)]
struct Options {
    #[serde(default)]
    contree_config: Config,
    image: String,
    image_tag: Option<String>,
    cwd_auto_create: Option<bool>,
    import_username: Option<String>,
    import_password: Option<String>,
    #[serde(flatten)]
    unused: Unused,
}

#[derive(Default, Deserialize)]
struct Config {
    auth: Option<Given>,
    /// Without `auth`, its keys may stand here.
    #[serde(flatten)]
    flat: Given,
    operation_timeout: Option<Seconds>,
    operation_import_timeout: Option<Seconds>,
    operation_run_timeout: Option<Seconds>,
    operation_poll_secs_min: Option<Seconds>,
    operation_poll_secs_max: Option<Seconds>,
    #[serde(flatten)]
    unused: Unused,
}

struct Chain {
    service: Service,
    /// The latest.
    image: String,
    /// What each run is given.
    order: Value,
    /// For the next run.
    files: Map<String, Value>,
    /// How long a run may wait in the queue.
    patience: Duration,
    scratch: PathBuf,
}

impl Backend for Contree {
    fn name(&self) -> &'static str {
        "contree"
    }

    fn check_options(&self, options: &Map<String, Value>) -> Result<Vec<String>> {
        let Options { unused, contree_config: config, .. } = options::read(options)?;
        let Given { token, project_id, base_url } = &config.flat;
        if config.auth.is_some() && [token, project_id, base_url].iter().any(|value| value.is_some()) {
            fail!("`environment.contree_config`: `token`, `project_id` and `base_url` belong in its `auth`");
        }
        Ok(unused
            .keys()
            .cloned()
            .chain(config.unused.keys().map(|key| format!("contree_config.{key}")))
            .collect())
    }

    fn defaults(&self) -> Defaults {
        Defaults { timeout: 100, ..Defaults::default() }
    }

    fn examine(&self) -> Option<Result<String>> {
        Some(Given::default().resolve().map(|_| "a token".into()))
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(&self, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let options: Options = options::read(spec.options)?;
        let config = &options.contree_config;
        let time = |own: Option<Seconds>| own.or(config.operation_timeout).unwrap_or(Seconds::of(1000)).0;
        let pauses = (
            config
                .operation_poll_secs_min
                .map_or(Duration::from_millis(100), |pause| pause.0.max(Duration::from_millis(5))),
            config.operation_poll_secs_max.unwrap_or(Seconds::of(10)).0,
        );
        let service = Service { auth: config.auth.as_ref().unwrap_or(&config.flat).resolve()?, pauses };
        let image = options.find_or_import(&service, time(config.operation_import_timeout), spec.cancel);
        let order = json!({"shell": true, "cwd": "/", "truncate_output_at": 2 * SMALL, "networking": {"enabled": spec.network}});

        let link = Box::new(Chain {
            image: image.explain(format_args!("cannot get {}", prebake_util::redact_urls(&options.image)))?,
            service,
            order,
            files: Map::new(),
            patience: time(config.operation_run_timeout),
            scratch: spec.scratch.into(),
        });
        let started = Started {
            backend: self.name(),
            link,
            limits: spec.limits.unheld(self.name(), &[]),
            has_own_network: false,
            reaches_network: spec.network,
        };
        let plain = spec.plain.map(|cwd| if options.cwd_auto_create == Some(false) { "/" } else { cwd });
        started.furnish(Cargo::of(spec, Reach::Far)?, &SandboxSpec { plain, ..*spec })
    }
}

impl Options {
    fn find_or_import(&self, service: &Service, within: Duration, cancel: &CancelToken) -> Result<String> {
        let is_uuid = self.image.len() == 36 && self.image.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
        if is_uuid {
            let Some(uuid) = service.find(&format!("inspect/{}/", self.image), cancel)? else {
                fail!("there is no such image")
            };
            return Ok(uuid);
        }
        let (url, tag) = reference(&self.image);
        let tag = self.image_tag.clone().unwrap_or(tag);
        let escaped: String = tag.bytes().map(|byte| format!("%{byte:02X}")).collect();
        if let Some(uuid) = service.find(&format!("inspect/?tag={escaped}"), cancel)? {
            return Ok(uuid);
        }
        let mut order = json!({"registry": {"url": url}, "tag": tag, "timeout": within.as_secs()});
        if let (Some(username), Some(password)) = (&self.import_username, &self.import_password) {
            order["registry"]["credentials"] = json!({"username": username, "password": password});
        }
        new_image(&service.operation("images/import", &order, &cancel.within(within))?)
    }
}

/// An image's address, and its usual tag.
fn reference(image: &str) -> (String, String) {
    let name = image.strip_prefix("docker://").unwrap_or(image);
    match name.split_once('/').filter(|(host, _)| host.contains('.')) {
        Some((host, _)) if host != REGISTRY => (format!("docker://{name}"), name.into()),
        hosted => {
            let path = hosted.map_or(name, |(_, path)| path);
            let library = if path.contains('/') { "" } else { "library/" };
            (format!("docker://{REGISTRY}/{library}{path}"), path.trim_start_matches("library/").into())
        }
    }
}

fn new_image(record: &Value) -> Result<String> {
    match record["result"]["image"].as_str().or(record["result_image_uuid"].as_str()) {
        Some(image) => Ok(image.into()),
        None => fail!("ConTree's operation left no image"),
    }
}

fn stream(record: &Value) -> Result<Vec<u8>> {
    let value = record["value"].as_str().unwrap_or_default();
    Ok(if record["encoding"] == "base64" { BASE64_STANDARD.decode(value)? } else { value.into() })
}

impl Link for Chain {
    fn call(&mut self, script: &str, input: &[u8], reply: &mut File, cancel: &CancelToken) -> Result<()> {
        let (mut order, mut command) =
            (self.order.clone(), Script(format!("mkdir -p {HOME} && sh -c").into()));
        command.words([script]);
        if input.len() <= SMALL {
            order["stdin"] = json!({"value": BASE64_STANDARD.encode(input), "encoding": "base64"});
        } else {
            let file = self.scratch.join("input");
            fs_err::write(&file, input)?;
            self.send(&file, &format!("{HOME}/input"), cancel)?;
            command.code(format!(" < {HOME}/input"));
        }
        // The first letter says where the reply is.
        command.code(format!(
            " > {HOME}/reply || exit; cd {HOME}; rm -f input
            if [ $(wc -c < reply) -gt {SMALL} ]; then printf F; else printf S; cat reply; rm reply; fi"
        ));
        // A command keeps to its own deadline. This one holds if that fails, and nobody is left to cancel it.
        order["timeout"] = cancel.left().unwrap_or(self.patience).as_secs().clamp(1, 86_400).into();
        order["command"] = String::from_utf8_lossy(&command.0).into();
        order["image"] = self.image.as_str().into();
        order["files"] = std::mem::take(&mut self.files).into();

        let record = self.service.operation("instances", &order, cancel)?;
        let result = &record["metadata"]["result"];
        if result["state"]["timed_out"] == true {
            fail!("ConTree ended the run after {} s", order["timeout"]);
        }
        let text = String::from_utf8_lossy(&stream(&result["stderr"])?).into();
        Output { code: result["state"]["exit_code"].as_i64().unwrap_or(-1) as i32, text }.success("sh")?;
        self.image = new_image(&record)?;
        match stream(&result["stdout"])?.split_first() {
            Some((b'S', rest)) if result["stdout"]["truncated"] != true => Ok(reply.write_all(rest)?),
            Some((b'F', _)) => self.service.download(&self.image, &format!("{HOME}/reply"), reply, cancel),
            _ => fail!("ConTree lost the output"),
        }
    }

    fn send(&mut self, file: &Path, to: &str, cancel: &CancelToken) -> Result<()> {
        let uuid = self.service.file(file, cancel)?;
        self.files.insert(to.into(), json!({"uuid": uuid, "mode": "0600", "uid": 0, "gid": 0}));
        Ok(())
    }

    fn grace(&self) -> Duration {
        self.patience
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_leaves_out_what_is_usual() {
        for (image, path, tag) in [
            ("python:3.11", format!("{REGISTRY}/library/python:3.11"), "python:3.11"),
            (&format!("docker://{REGISTRY}/me/app"), format!("{REGISTRY}/me/app"), "me/app"),
            ("images.test/app:1", "images.test/app:1".into(), "images.test/app:1"),
        ] {
            assert_eq!(reference(image), (format!("docker://{path}"), tag.into()));
        }
    }
}
