//! A client of the REST API of ConTree, a cloud service that runs commands in virtual machines.
//!
//! Slow work, such as running a command or importing an image, is an "operation". One request starts it, and further
//! requests poll it until it ends.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, Problem, Result, fail};
use prebake_util::http::{Request, Response};
use serde_json::Value;

use super::auth::Credentials;
use super::retries::{OnError, Retries};

/// How long the service may take to answer a request that starts an operation.
const START_TIMEOUT: Duration = Duration::from_mins(2);

/// How long cancelling an operation may delay the caller.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(30);

/// How many polls may get "not found" for a new operation before the operation counts as lost.
const MAX_POLLS_NOT_FOUND: u32 = 10;

pub(super) struct Api {
    pub credentials: Credentials,
    pub min_poll_interval: Duration,
    pub max_poll_interval: Duration,
    /// How long to wait for a busy service, in a request that is not part of an operation.
    pub busy_timeout: Duration,
}

impl Api {
    /// Looks up an image or a file by its URL path, such as `files/HASH`. Returns its UUID, or `None` if not found.
    pub fn find_uuid(&self, path: &str, cancel: &CancelToken) -> Result<Option<String>> {
        let retries = self.retries(self.busy_timeout, OnError::RetryBriefly);
        self.get(path, retries, cancel)?.as_ref().map(uuid_of).transpose()
    }

    /// Uploads a file, unless the service already has one with the same hash. Returns the file's UUID.
    pub fn upload(&self, path: &Path, cancel: &CancelToken) -> Result<String> {
        let hash = crate::sha256_hex(fs_err::File::open(path)?)?;
        if let Some(uuid) = self.find_uuid(&format!("files/{hash}"), cancel)? {
            return Ok(uuid);
        }
        // The service keeps a file by its hash, so a second upload does no harm.
        let retries = self.retries(self.busy_timeout, OnError::RetryBriefly);
        let answer = self.send(retries, cancel, |answer| {
            let file = fs_err::File::open(path)?;
            let length = file.metadata()?.len();
            self.request("POST", "files")
                .body("application/octet-stream", length, file)
                .respond(answer, cancel)
        });
        uuid_of(&answer?)
    }

    /// Appends the file at `path` to `output`. `image` is the UUID of the image that holds the file.
    pub fn download(&self, image: &str, path: &str, output: &mut File, cancel: &CancelToken) -> Result<()> {
        let start = output.stream_position()?;
        let retries = self.retries(self.busy_timeout, OnError::RetryBriefly);
        let response = retries.run(cancel, || {
            // An earlier attempt may have written a part of the file.
            output.set_len(start)?;
            output.seek(SeekFrom::Start(start))?;
            self.request("GET", &format!("inspect/{image}/download?path={path}")).respond(output, cancel)
        });
        self.require_success(response)
    }

    /// Starts an operation, and returns its final state once it has succeeded. If the wait fails or is interrupted, the
    /// operation is cancelled. A service that is busy, as when the account's quota of instances is in use, is waited
    /// for up to `busy_timeout`.
    pub fn run_operation(
        &self,
        path: &str,
        body: &Value,
        busy_timeout: Duration,
        cancel: &CancelToken,
    ) -> Result<Value> {
        cancel.check()?;
        // The service may have begun the work before it failed, so the POST is not repeated after an error.
        let retries = self.retries(busy_timeout, OnError::Fail);
        // Two requests ignore `cancel`, so that no operation is left running: the POST, whose response has the id that
        // is needed to cancel the operation, and the DELETE that cancels it.
        let started = self.send(retries, cancel, |answer| {
            self.request("POST", path)
                .json(body)
                .respond(answer, &CancelToken::default().with_timeout(START_TIMEOUT))
        });
        let operation_path = format!("operations/{}", uuid_of(&started?)?);
        let operation = self.poll_until_ended(&operation_path, busy_timeout, cancel).inspect_err(|_| {
            let deadline = CancelToken::default().with_timeout(CANCEL_TIMEOUT);
            let retries = self.retries(CANCEL_TIMEOUT, OnError::RetryBriefly);
            let _ = retries.run(&deadline, || {
                self.request("DELETE", &operation_path).respond(&mut io::sink(), &deadline)
            });
        })?;
        if operation["status"] != "SUCCESS" {
            let reason = operation["error"].as_str().or(operation["status"].as_str()).unwrap_or_default();
            fail!("ConTree's operation did not succeed: {reason}");
        }
        Ok(operation)
    }

    fn poll_until_ended(
        &self,
        operation_path: &str,
        busy_timeout: Duration,
        cancel: &CancelToken,
    ) -> Result<Value> {
        // The operation goes on while the service cannot be reached, so an outage need not end it.
        let retries = self.retries(busy_timeout, OnError::RetryUntilLimit);
        let mut waited = Duration::ZERO;
        let mut polls_not_found = 0;
        loop {
            let operation = self.get(operation_path, retries, cancel)?.unwrap_or_default();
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

    /// Returns how to repeat a request. The wait for a busy service grows as far as that between two polls.
    fn retries(&self, limit: Duration, on_error: OnError) -> Retries {
        Retries { limit, max_wait: self.max_poll_interval.max(self.min_poll_interval), on_error }
    }

    /// Returns the JSON at `path`, or `None` if there is nothing.
    fn get(&self, path: &str, retries: Retries, cancel: &CancelToken) -> Result<Option<Value>> {
        match self.send(retries, cancel, |answer| self.request("GET", path).respond(answer, cancel)) {
            Err(failure) if failure.problem == Some(Problem::HttpStatus(404)) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Calls `attempt` with retries, and returns the JSON of the response. `attempt` sends a request, and writes the
    /// response's body to its argument.
    fn send(
        &self,
        retries: Retries,
        cancel: &CancelToken,
        mut attempt: impl FnMut(&mut Vec<u8>) -> Result<Response>,
    ) -> Result<Value> {
        let mut body = Vec::new();
        self.require_success(retries.run(cancel, || {
            body.clear();
            attempt(&mut body)
        }))?;
        serde_json::from_slice(&body).explain("ConTree's answer")
    }

    fn require_success(&self, response: Result<Response>) -> Result<()> {
        match response.explain("cannot reach ConTree")? {
            response if response.is_success() => Ok(()),
            response => Err(self.http_failure(response.status, &response.error_text)),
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
            .with_problem(Problem::HttpStatus(status))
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
