//! S3 storage for the cache that several machines share. Any service with S3's API works. Credentials come only from
//! the usual `AWS_*` environment variables.

use std::fs::File;
use std::io::{self, Seek};
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, Result};
use prebake_util::http::Request;
use prebake_util::retry::retrying;
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};

use super::{IfExists, ObjectStorage};

const SIGNED_URL_LIFETIME: Duration = Duration::from_secs(6 * 3600);
const MAX_ATTEMPTS: usize = 5;
const FIRST_RETRY_WAIT: Duration = Duration::from_millis(200);

const NOT_FOUND: u16 = 404;
const PRECONDITION_FAILED: u16 = 412;

pub(super) struct S3Storage {
    bucket: Bucket,
    /// The start of every object's key. It is empty, or ends with a slash.
    prefix: String,
    /// Without credentials, requests are not signed.
    credentials: Option<Credentials>,
}

impl S3Storage {
    /// Configures access to `location`, which is `BUCKET` or `BUCKET/PREFIX`. No request is sent yet.
    pub fn new(location: &str) -> Result<Self> {
        let (name, prefix) = location.split_once('/').unwrap_or((location, ""));
        let region = first_env_value(["AWS_REGION", "AWS_DEFAULT_REGION"]).unwrap_or("us-east-1".into());
        let (endpoint, style) = match first_env_value(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]) {
            Some(url) => (format!("{}/", url.trim_end_matches('/')), UrlStyle::Path),
            // A bucket name with a dot goes in the URL's path. In the host name, it would not match the TLS
            // certificate.
            None if name.contains('.') => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::Path),
            None => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::VirtualHost),
        };
        let bucket =
            Bucket::new(endpoint.parse().explain("AWS_ENDPOINT_URL")?, style, name.to_owned(), region)
                .explain(format_args!("cannot use the bucket {name:?}"))?;
        let prefix =
            prefix.split('/').filter(|part| !part.is_empty()).map(|part| format!("{part}/")).collect();
        Ok(Self { bucket, prefix, credentials: Credentials::from_env() })
    }

    fn object_key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl ObjectStorage for S3Storage {
    fn exists(&self, name: &str, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let url = self.bucket.head_object(self.credentials.as_ref(), &key).sign(SIGNED_URL_LIFETIME);
        send_with_retries(NOT_FOUND, cancel, || {
            Request::new("HEAD", url.as_str()).send(&mut io::sink(), cancel)
        })
    }

    fn get(&self, name: &str, target: &mut File, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let url = self.bucket.get_object(self.credentials.as_ref(), &key).sign(SIGNED_URL_LIFETIME);
        send_with_retries(NOT_FOUND, cancel, || {
            // An earlier attempt may have written a part of the object.
            target.set_len(0)?;
            target.rewind()?;
            Request::new("GET", url.as_str()).send(target, cancel)
        })
    }

    fn put(&self, name: &str, mut content: &File, if_exists: IfExists, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let mut action = self.bucket.put_object(self.credentials.as_ref(), &key);
        if if_exists == IfExists::Keep {
            // The header must be both signed here and sent below.
            action.headers_mut().insert("if-none-match", "*");
        }
        let url = action.sign(SIGNED_URL_LIFETIME);
        send_with_retries(PRECONDITION_FAILED, cancel, || {
            content.rewind()?;
            let mut request = Request::new("PUT", url.as_str());
            if if_exists == IfExists::Keep {
                request = request.header("If-None-Match", "*");
            }
            let length = content.metadata()?.len();
            request.body("application/zstd", length, content.try_clone()?).send(&mut io::sink(), cancel)
        })
    }

    fn remove(&self, name: &str, cancel: &CancelToken) -> Result<()> {
        let key = self.object_key(name);
        let url = self.bucket.delete_object(self.credentials.as_ref(), &key).sign(SIGNED_URL_LIFETIME);
        let send = || Request::new("DELETE", url.as_str()).send(&mut io::sink(), cancel);
        send_with_retries(NOT_FOUND, cancel, send).map(drop)
    }
}

/// Returns the value of the first of these environment variables that is set and not empty.
fn first_env_value(names: [&str; 2]) -> Option<String> {
    names.into_iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Calls `send`, and retries transient failures. `send` returns the HTTP status, and the body if the status is an
/// error. Returns `true` for success, and `false` for `expected_error_status`. A missing bucket is always a failure.
fn send_with_retries(
    expected_error_status: u16,
    cancel: &CancelToken,
    mut send: impl FnMut() -> Result<(u16, String)>,
) -> Result<bool> {
    retrying(MAX_ATTEMPTS, FIRST_RETRY_WAIT, cancel, || match send()? {
        (..300, _) => Ok(true),
        (status, body) if status == expected_error_status && !body.contains("NoSuchBucket") => Ok(false),
        (status, body) => Err(failure_from_response(status, &body)),
    })
}

/// Converts an error response to a failure, whose message quotes the `Code` and `Message` elements of the XML body.
fn failure_from_response(status: u16, body: &str) -> Failure {
    let element_text = |name| body.split_once(&format!("<{name}>"))?.1.split('<').next();
    let details =
        ["Code", "Message"].into_iter().filter_map(element_text).map(|text| format!(": {text:.200}"));
    let failure = Failure::new(format!("S3 answered {status}{}", details.collect::<String>()));
    // 409 means a conflict with a concurrent upload, and 429 means too many requests.
    if matches!(status, 409 | 429 | 500..) { failure.transient() } else { failure }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs [`send_with_retries`] on these responses, and asserts that it asked for all of them.
    fn replay(responses: &[(u16, &str)]) -> Result<bool> {
        let mut responses = responses.iter().map(|&(status, body)| (status, body.to_owned()));
        let result = send_with_retries(NOT_FOUND, &CancelToken::default(), || Ok(responses.next().unwrap()));
        assert_eq!(responses.next(), None);
        result
    }

    #[test]
    fn only_transient_errors_are_retried() {
        assert_eq!(replay(&[(503, ""), (200, "")]), Ok(true));
        assert_eq!(replay(&[(404, "<Code>NoSuchKey</Code>")]), Ok(false));
        let failure = replay(&[(404, "<Code>NoSuchBucket</Code>")]).unwrap_err();
        assert_eq!(failure.message, "S3 answered 404: NoSuchBucket");
    }
}
