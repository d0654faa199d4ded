//! ConTree's REST API.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, Result, fail};
use prebake_util::http::Request;
use serde_json::{Value, json};

use super::auth::Auth;

/// For an answer that says "not now", and for a read that met a dropped connection.
const ATTEMPTS: u32 = 8;

pub(super) struct Service {
    pub auth: Auth,
    /// The shortest and the longest pause between two polls.
    pub pauses: (Duration, Duration),
}

impl Service {
    /// Returns false for a 404.
    fn ask(
        &self,
        method: &'static str,
        path: &str,
        body: &dyn Fn(Request) -> Result<Request>,
        out: &mut Vec<u8>,
        cancel: &CancelToken,
    ) -> Result<bool> {
        let mut attempt = 0;
        loop {
            out.clear();
            let sent = body(self.request(method, path))?.send(out, cancel);
            attempt += 1;
            match sent {
                Ok((..400, _)) => return Ok(true),
                Ok((404, _)) if method == "GET" => return Ok(false),
                // Another fault may have come after the work had begun, so only a read is repeated then.
                Ok((429, _)) if attempt < ATTEMPTS => {}
                Ok((500.., _)) | Err(_) if method == "GET" && attempt < ATTEMPTS / 2 => {}
                Ok((status, text)) => return Err(self.refusal(status, &text)),
                Err(failure) => return Err(failure).explain("cannot reach ConTree"),
            }
            cancel.sleep(Duration::from_millis(100 << attempt))?;
        }
    }

    fn request(&self, method: &'static str, path: &str) -> Request {
        let request = Request::new(method, format!("{}/v1/{path}", self.auth.url));
        let request = request.header("Authorization", format!("Bearer {}", self.auth.token));
        self.auth.project.iter().fold(request, |request, project| request.header("Project", project))
    }

    fn refusal(&self, status: u16, text: &str) -> Failure {
        let answer: Value = serde_json::from_str(text).unwrap_or_default();
        let cause = answer["error"].as_str().unwrap_or(text).replace(&self.auth.token, prebake_util::MASK);
        Failure::new(format!("ConTree answered {status}: {cause:.300}"))
    }

    fn json(
        &self,
        method: &'static str,
        path: &str,
        body: &dyn Fn(Request) -> Result<Request>,
        cancel: &CancelToken,
    ) -> Result<Option<Value>> {
        let mut answer = Vec::new();
        let found = self.ask(method, path, body, &mut answer, cancel)?;
        found.then(|| serde_json::from_slice(&answer).explain("ConTree's answer")).transpose()
    }

    /// The `uuid` of what is at `path`, if anything is.
    pub fn find(&self, path: &str, cancel: &CancelToken) -> Result<Option<String>> {
        self.json("GET", path, &Ok, cancel)?.as_ref().map(uuid).transpose()
    }

    /// Uploads it, unless the service has it already.
    pub fn file(&self, path: &Path, cancel: &CancelToken) -> Result<String> {
        if let Some(uuid) =
            self.find(&format!("files/{}", crate::sha256(fs_err::File::open(path)?)?), cancel)?
        {
            return Ok(uuid);
        }
        let body = |request: Request| {
            Ok(request.body(
                "application/octet-stream",
                fs_err::metadata(path)?.len(),
                fs_err::File::open(path)?,
            ))
        };
        uuid(&self.json("POST", "files", &body, cancel)?.unwrap_or_default())
    }

    pub fn download(&self, image: &str, path: &str, to: &mut dyn Write, cancel: &CancelToken) -> Result<()> {
        match self.request("GET", &format!("inspect/{image}/download?path={path}")).send(to, cancel)? {
            (..400, _) => Ok(()),
            (status, text) => Err(self.refusal(status, &text)),
        }
    }

    /// Starts an operation, and returns its record once it has succeeded. One that is given up is cancelled.
    pub fn operation(&self, path: &str, order: &Value, cancel: &CancelToken) -> Result<Value> {
        cancel.check()?;
        // Not interrupted, since an operation whose id is lost cannot be cancelled.
        let firm = || CancelToken::default().within(Duration::from_secs(120));
        let started = self.json("POST", path, &|request| Ok(request.json(order)), &firm())?;
        let path = format!("operations/{}", uuid(&started.unwrap_or_default())?);
        let delete = |_: &Failure| _ = self.ask("DELETE", &path, &Ok, &mut Vec::new(), &firm());
        let record = self.poll(&path, cancel).inspect_err(delete)?;
        if record["status"] != "SUCCESS" {
            let cause = record["error"].as_str().or(record["status"].as_str()).unwrap_or_default();
            fail!("ConTree's operation did not succeed: {cause}");
        }
        Ok(record)
    }

    fn poll(&self, path: &str, cancel: &CancelToken) -> Result<Value> {
        let (mut waited, mut unknown) = (Duration::ZERO, 0);
        loop {
            let record = self.json("GET", path, &Ok, cancel)?.unwrap_or(json!({}));
            match record["status"].as_str() {
                Some("SUCCESS" | "FAILED" | "CANCELLED") => return Ok(record),
                None if unknown == 10 => fail!("ConTree does not know its own operation"),
                None => unknown += 1,
                Some(_) => {}
            }
            let pause = (waited / 4).min(self.pauses.1).max(self.pauses.0);
            cancel.sleep(pause)?;
            waited += pause;
        }
    }
}

fn uuid(record: &Value) -> Result<String> {
    record["uuid"].as_str().map(Into::into).ok_or_else(|| Failure::new("ConTree's answer has no `uuid`"))
}
