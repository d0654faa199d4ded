//! A client of the REST API of ConTree, a cloud service that runs commands in virtual machines.
//!
//! Slow work, such as running a command or importing an image, is an "operation". One request starts it, and further
//! requests poll it until it ends.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, Result, fail};
use prebake_util::http::Request;
use prebake_util::retry::retrying;
use serde_json::Value;

use super::auth::Credentials;

/// How many times a request is sent while the service answers 429, "too many requests".
const MAX_ATTEMPTS_ON_429: usize = 8;

/// The most times that a GET is sent if it keeps failing with a server error or a dropped connection.
const MAX_GET_ATTEMPTS_ON_ERROR: usize = 4;

const FIRST_RETRY_WAIT: Duration = Duration::from_millis(200);

/// How many polls may get "not found" for a new operation before the operation counts as lost.
const MAX_POLLS_NOT_FOUND: u32 = 10;

/// Adds the body to a request. It is called again for each attempt, since sending uses the body up.
type AddBody<'a> = &'a dyn Fn(Request) -> Result<Request>;
const NO_BODY: AddBody<'static> = &Ok;

pub(super) struct Api {
    pub credentials: Credentials,
    pub min_poll_interval: Duration,
    pub max_poll_interval: Duration,
}

impl Api {
    /// Looks up an image or a file by its URL path, such as `files/HASH`. Returns its UUID, or `None` if not found.
    pub fn find_uuid(&self, path: &str, cancel: &CancelToken) -> Result<Option<String>> {
        self.send("GET", path, NO_BODY, cancel)?.as_ref().map(uuid_of).transpose()
    }

    /// Uploads a file, unless the service already has one with the same hash. Returns the file's UUID.
    pub fn upload(&self, path: &Path, cancel: &CancelToken) -> Result<String> {
        let hash = crate::sha256_hex(fs_err::File::open(path)?)?;
        if let Some(uuid) = self.find_uuid(&format!("files/{hash}"), cancel)? {
            return Ok(uuid);
        }
        let add_body = |request: Request| {
            let file = fs_err::File::open(path)?;
            Ok(request.body("application/octet-stream", file.metadata()?.len(), file))
        };
        uuid_of(&self.send("POST", "files", &add_body, cancel)?.unwrap_or_default())
    }

    /// Writes the file at `path` to `output`. `image` is the UUID of the image that holds the file.
    pub fn download(&self, image: &str, path: &str, output: &mut File, cancel: &CancelToken) -> Result<()> {
        let request = self.request("GET", &format!("inspect/{image}/download?path={path}"));
        match request.send(output, cancel)? {
            (..400, _) => Ok(()),
            (status, error_body) => Err(self.http_failure(status, &error_body)),
        }
    }

    /// Starts an operation, and returns its final state once it has succeeded. If the wait fails or is interrupted, the
    /// operation is cancelled.
    pub fn run_operation(&self, path: &str, body: &Value, cancel: &CancelToken) -> Result<Value> {
        cancel.check()?;
        // Two requests ignore `cancel`, so that no operation is left running: the POST, whose response has the id that
        // is needed to cancel the operation, and the DELETE that cancels it.
        let uninterruptible = || CancelToken::default().with_timeout(Duration::from_secs(120));
        let started = self.send("POST", path, &|request| Ok(request.json(body)), &uninterruptible())?;
        let operation_path = format!("operations/{}", uuid_of(&started.unwrap_or_default())?);
        let operation = self.poll_until_ended(&operation_path, cancel).inspect_err(|_| {
            let _ = self.send("DELETE", &operation_path, NO_BODY, &uninterruptible());
        })?;
        if operation["status"] != "SUCCESS" {
            let reason = operation["error"].as_str().or(operation["status"].as_str()).unwrap_or_default();
            fail!("ConTree's operation did not succeed: {reason}");
        }
        Ok(operation)
    }

    fn poll_until_ended(&self, operation_path: &str, cancel: &CancelToken) -> Result<Value> {
        let mut waited = Duration::ZERO;
        let mut polls_not_found = 0;
        loop {
            let operation = self.send("GET", operation_path, NO_BODY, cancel)?.unwrap_or_default();
            match operation["status"].as_str() {
                Some("SUCCESS" | "FAILED" | "CANCELLED") => return Ok(operation),
                Some(_) => {}
                None if polls_not_found < MAX_POLLS_NOT_FOUND => polls_not_found += 1,
                None => fail!("ConTree does not know its own operation"),
            }
            // The interval grows with the wait, so that polling adds at most about a quarter to an operation's time.
            let interval = (waited / 4).min(self.max_poll_interval).max(self.min_poll_interval);
            cancel.sleep(interval)?;
            waited += interval;
        }
    }

    /// Sends a request, with retries, and returns the JSON of the response. Returns `None` if a GET finds nothing.
    fn send(
        &self,
        method: &'static str,
        path: &str,
        add_body: AddBody<'_>,
        cancel: &CancelToken,
    ) -> Result<Option<Value>> {
        let mut body = Vec::new();
        let mut last_response = Err(Failure::new("no request was sent"));
        let mut attempts = 0;
        retrying(MAX_ATTEMPTS_ON_429, FIRST_RETRY_WAIT, cancel, || {
            body.clear();
            last_response = add_body(self.request(method, path))?.send(&mut body, cancel);
            attempts += 1;
            let should_retry = match last_response {
                Ok((429, _)) => attempts < MAX_ATTEMPTS_ON_429,
                // The service may have begun the work before it failed, so only a GET is safe to repeat.
                Ok((500.., _)) | Err(_) => method == "GET" && attempts < MAX_GET_ATTEMPTS_ON_ERROR,
                Ok(_) => false,
            };
            if should_retry { Err(Failure::new("ConTree is unavailable").transient()) } else { Ok(()) }
        })?;
        match last_response.explain("cannot reach ConTree")? {
            (..400, _) => serde_json::from_slice(&body).map(Some).explain("ConTree's answer"),
            (404, _) if method == "GET" => Ok(None),
            (status, error_body) => Err(self.http_failure(status, &error_body)),
        }
    }

    fn request(&self, method: &'static str, path: &str) -> Request {
        let Credentials { token, project_id, base_url } = &self.credentials;
        let request = Request::new(method, format!("{base_url}/v1/{path}"));
        let request = request.header("Authorization", format!("Bearer {token}"));
        if let Some(project_id) = project_id { request.header("Project", project_id) } else { request }
    }

    /// Describes an error response. The token is masked, in case the service quotes it.
    fn http_failure(&self, status: u16, error_body: &str) -> Failure {
        let error: Value = serde_json::from_str(error_body).unwrap_or_default();
        let reason = error["error"].as_str().unwrap_or(error_body);
        let reason = reason.replace(&self.credentials.token, prebake_util::MASK);
        Failure::new(format!("ConTree answered {status}: {reason:.300}"))
    }
}

fn uuid_of(response: &Value) -> Result<String> {
    response["uuid"].as_str().map(String::from).ok_or_else(|| Failure::new("ConTree's answer has no `uuid`"))
}

/// Returns the UUID of the image that a finished operation has produced.
pub(super) fn result_image(operation: &Value) -> Result<String> {
    let uuid = operation["result"]["image"].as_str().or(operation["result_image_uuid"].as_str());
    uuid.map(String::from).ok_or_else(|| Failure::new("ConTree's operation left no image"))
}
