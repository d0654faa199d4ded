//! Logs in to a registry with what `docker login` or `podman login` has saved, or anonymously.

use std::io::Cursor;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use docker_credential::{CredentialRetrievalError, DockerCredential};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use prebake_api::{CancelToken, Explain, Result, fail};
use prebake_util::http::{self, DOWNLOAD_RETRIES, Request};
use serde_json::Value;

const DOCKER_HUB: &str = "index.docker.io";

/// The name under which Docker's credential helpers save the login for Docker Hub.
const DOCKER_HUB_LOGIN_NAME: &str = "https://index.docker.io/v1/";

/// Helpers print this if they have no login for a registry. It is part of their protocol.
const HELPER_HAS_NO_LOGIN: &str = "credentials not found";

pub(super) struct Login(Option<DockerCredential>);

impl Login {
    pub fn for_registry(registry: &str) -> Result<Self> {
        let docker_name = if registry == DOCKER_HUB { DOCKER_HUB_LOGIN_NAME } else { registry };
        let from_docker = found(docker_credential::get_credential(docker_name))?;
        Ok(Self(match from_docker {
            Some(credential) => Some(credential),
            None => found(docker_credential::get_podman_credential(registry))?,
        }))
    }

    /// Returns the header `Authorization` that answers a registry's header `WWW-Authenticate`, if there is one.
    pub fn answer(&self, challenge: &str, repository: &str, cancel: &CancelToken) -> Result<Option<String>> {
        let challenges = http_auth::parse_challenges(challenge).unwrap_or_default();
        let Some(bearer) =
            challenges.iter().find(|challenge| challenge.scheme.eq_ignore_ascii_case("bearer"))
        else {
            return Ok(self.basic_authorization());
        };
        let parameter = |name: &str| {
            let found = bearer.params.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
            found.map(|(_, value)| value.to_unescaped()).unwrap_or_default()
        };
        let scope = format!("repository:{repository}:pull");
        let token = self.fetch_token(&parameter("realm"), &parameter("service"), &scope, cancel);
        Ok(Some(format!("Bearer {}", token.explain("the registry refused the login")?)))
    }

    fn fetch_token(&self, url: &str, service: &str, scope: &str, cancel: &CancelToken) -> Result<String> {
        if !url.starts_with("https://") && !http::is_loopback(url) {
            fail!("its login server {url:.200} has no TLS");
        }
        let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        let query = format!("service={}&scope={}", encode(service), encode(scope));
        let mut body = Vec::new();
        let response = DOWNLOAD_RETRIES.send(&mut body, cancel, || {
            if let Some(DockerCredential::IdentityToken(token)) = &self.0 {
                let form = format!(
                    "{query}&client_id=prebake&grant_type=refresh_token&refresh_token={}",
                    encode(token)
                );
                let content_type = "application/x-www-form-urlencoded";
                return Ok(Request::new("POST", url).body(
                    content_type,
                    form.len() as u64,
                    Cursor::new(form),
                ));
            }
            let separator = if url.contains('?') { '&' } else { '?' };
            let request = Request::new("GET", format!("{url}{separator}{query}"));
            Ok(match self.basic_authorization() {
                Some(authorization) => request.header("Authorization", authorization),
                None => request,
            })
        })?;
        http::check_status(&response)?;
        let answer: Value = serde_json::from_slice(&body)?;
        match answer["token"].as_str().or(answer["access_token"].as_str()) {
            Some(token) => Ok(token.to_owned()),
            None => fail!("its answer has no token"),
        }
    }

    fn basic_authorization(&self) -> Option<String> {
        let Some(DockerCredential::UsernamePassword(user, password)) = &self.0 else { return None };
        Some(format!("Basic {}", STANDARD.encode(format!("{user}:{password}"))))
    }
}

/// Returns the saved login, or `None` if the user has none. A login that cannot be read is an error.
fn found(result: Result<DockerCredential, CredentialRetrievalError>) -> Result<Option<DockerCredential>> {
    use CredentialRetrievalError::*;
    match result {
        Ok(credential) => Ok(Some(credential)),
        // A helper that is not installed gives the last of these. Public images must still work then.
        Err(NoCredentialConfigured | ConfigNotFound | ConfigReadError | HelperCommunicationError) => Ok(None),
        Err(HelperFailure { stdout, .. }) if stdout.contains(HELPER_HAS_NO_LOGIN) => Ok(None),
        Err(HelperFailure { helper, stderr, .. }) => {
            fail!("the credential helper {helper} failed: {:.300}", stderr.trim())
        }
        Err(error) => fail!("the saved login cannot be read: {error}"),
    }
}
