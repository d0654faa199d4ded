//! S3 storage for the cache that several machines share. Any service with S3's API works.

mod credentials;
mod profile;

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::RwLock;
use prebake_api::{CancelToken, Explain, Failure, Result, fail};
use prebake_util::http::{Request, Response, Retries};
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};

use self::profile::Profile;
use super::{IfExists, ObjectStorage};

const SIGNED_URL_LIFETIME: Duration = Duration::from_hours(6);

const FORBIDDEN: u16 = 403;
const NOT_FOUND: u16 = 404;
/// S3 gives this status to an upload that conflicts with a concurrent one.
const CONFLICT: u16 = 409;
const PRECONDITION_FAILED: u16 = 412;

const RETRIES: Retries = Retries { first_wait: Duration::from_millis(200), other_statuses: &[CONFLICT] };

/// Builds a request to a bucket, and signs it if there are credentials.
type NewRequest<'a> = &'a mut dyn FnMut(&Bucket, Option<&Credentials>) -> Result<Request>;

pub(super) struct S3Storage {
    /// It is replaced when S3 answers that the bucket is in another region.
    bucket: RwLock<Bucket>,
    /// The start of every object's key. It is empty, or ends with a slash.
    prefix: String,
    profile: Profile,
    /// Whether an object has been read, which proves that the credentials may read objects.
    has_read: AtomicBool,
}

impl S3Storage {
    /// Configures access to `location`, which is `BUCKET` or `BUCKET/PREFIX`. No request is sent yet.
    pub fn new(location: &str) -> Result<Self> {
        let (name, prefix) = location.split_once('/').unwrap_or((location, ""));
        let profile = Profile::load()?;
        let bucket =
            new_bucket(name, profile.region().as_deref().unwrap_or("us-east-1"), profile.endpoint())?;
        let prefix = prefix.split('/').filter(|part| !part.is_empty()).flat_map(|part| [part, "/"]).collect();
        Ok(Self { bucket: RwLock::new(bucket), prefix, profile, has_read: AtomicBool::new(false) })
    }

    fn object_key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Sends a request, with retries. If the bucket turns out to be in another region, the request is sent there.
    fn send(
        &self,
        out: &mut dyn Write,
        cancel: &CancelToken,
        new_request: NewRequest<'_>,
    ) -> Result<Response> {
        let mut send_to = |bucket: &Bucket, follows_redirects: bool| {
            RETRIES.send(out, cancel, || {
                let request = new_request(bucket, credentials::current(&self.profile, cancel)?.as_ref())?;
                Ok(if follows_redirects { request } else { request.without_redirects() })
            })
        };
        let bucket = self.bucket.read().clone();
        // A redirect to another region cannot be followed, since the signature holds the region.
        let response = send_to(&bucket, false)?;
        if let Some(region) = region_named_by(&response).filter(|region| *region != bucket.region()) {
            let moved = new_bucket(bucket.name(), region, self.profile.endpoint())?;
            self.bucket.write().clone_from(&moved);
            return send_to(&moved, false);
        }
        if !response.is_success() && response.header("Location").is_some() {
            return send_to(&bucket, true);
        }
        Ok(response)
    }

    /// Returns whether the answer to a GET or a HEAD found the object.
    fn was_found(&self, response: &Response) -> Result<bool> {
        // S3 hides a missing object behind 403 from those who lack the permission `s3:ListBucket`. The answer to a HEAD
        // has no body, and so no code.
        let may_be_missing = response.status == FORBIDDEN
            && element_text(&response.error_text, "Code").is_none_or(|code| code == "AccessDenied");
        if may_be_missing && self.has_read.load(Ordering::Relaxed) {
            return Ok(false);
        }
        if may_be_missing {
            fail!(
                "{}\nEither the credentials lack s3:GetObject, or the object is missing and they lack s3:ListBucket.",
                failure_from(response)
            );
        }
        let found = is_success(response, NOT_FOUND)?;
        self.has_read.fetch_or(found, Ordering::Relaxed);
        Ok(found)
    }
}

impl ObjectStorage for S3Storage {
    fn exists(&self, name: &str, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let response = self.send(&mut io::sink(), cancel, &mut |bucket, credentials| {
            Ok(Request::new("HEAD", bucket.head_object(credentials, &key).sign(SIGNED_URL_LIFETIME)))
        })?;
        self.was_found(&response)
    }

    fn get(&self, name: &str, target: &mut File, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let response = self.send(target, cancel, &mut |bucket, credentials| {
            Ok(Request::new("GET", bucket.get_object(credentials, &key).sign(SIGNED_URL_LIFETIME)))
        })?;
        self.was_found(&response)
    }

    fn put(&self, name: &str, mut content: &File, if_exists: IfExists, cancel: &CancelToken) -> Result<bool> {
        let key = self.object_key(name);
        let response = self.send(&mut io::sink(), cancel, &mut |bucket, credentials| {
            let mut action = bucket.put_object(credentials, &key);
            if if_exists == IfExists::Keep {
                // The header must be both signed here and sent below.
                action.headers_mut().insert("if-none-match", "*");
            }
            let mut request = Request::new("PUT", action.sign(SIGNED_URL_LIFETIME));
            if if_exists == IfExists::Keep {
                request = request.header("If-None-Match", "*");
            }
            content.rewind()?;
            Ok(request.body("application/zstd", content.metadata()?.len(), content.try_clone()?))
        })?;
        is_success(&response, PRECONDITION_FAILED)
    }

    fn remove(&self, name: &str, cancel: &CancelToken) -> Result<()> {
        let key = self.object_key(name);
        let response = self.send(&mut io::sink(), cancel, &mut |bucket, credentials| {
            Ok(Request::new("DELETE", bucket.delete_object(credentials, &key).sign(SIGNED_URL_LIFETIME)))
        })?;
        is_success(&response, NOT_FOUND).map(drop)
    }
}

/// `endpoint` is the URL of the service, if that is not AWS.
fn new_bucket(name: &str, region: &str, endpoint: Option<String>) -> Result<Bucket> {
    let (endpoint, style) = match endpoint {
        Some(url) => (format!("{}/", url.trim_end_matches('/')), UrlStyle::Path),
        // A bucket name with a dot goes in the URL's path. In the host name, it would not match the TLS certificate.
        None if name.contains('.') => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::Path),
        None => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::VirtualHost),
    };
    Bucket::new(endpoint.parse().explain("AWS_ENDPOINT_URL")?, style, name.to_owned(), region.to_owned())
        .explain(format_args!("cannot use the bucket {name:?}"))
}

/// Returns the bucket's region, if an error response names it. The name becomes part of a host name, so it may hold
/// only letters, digits and hyphens.
fn region_named_by(response: &Response) -> Option<&str> {
    if response.is_success() {
        return None;
    }
    let region =
        response.header("x-amz-bucket-region").or_else(|| element_text(&response.error_text, "Region"));
    region
        .filter(|region| !region.is_empty() && region.chars().all(|c| c.is_ascii_alphanumeric() || c == '-'))
}

/// Returns `true` for success, and `false` for `expected_error_status`. A missing bucket is always a failure.
fn is_success(response: &Response, expected_error_status: u16) -> Result<bool> {
    let is_expected =
        response.status == expected_error_status && !response.error_text.contains("NoSuchBucket");
    if response.is_success() || is_expected { Ok(response.is_success()) } else { Err(failure_from(response)) }
}

/// Converts an error response to a failure, whose message quotes the `Code` and `Message` elements of the XML body.
fn failure_from(response: &Response) -> Failure {
    let details = ["Code", "Message"].into_iter().filter_map(|name| element_text(&response.error_text, name));
    let parts = [format!("S3 answered {}", response.status)].into_iter();
    let failure =
        Failure::new(parts.chain(details.map(|text| format!("{text:.300}"))).collect::<Vec<_>>().join(": "));
    if RETRIES.applies_to(response.status) { failure.transient() } else { failure }
}

fn element_text<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    xml.split_once(&format!("<{name}>"))?.1.split('<').next()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn response(status: u16, body: &str) -> Response {
        let mut response = Response::default();
        response.status = status;
        response.error_text = body.into();
        response
    }

    #[test]
    fn a_missing_key_is_expected_and_a_missing_bucket_is_not() {
        assert_eq!(is_success(&response(404, "<Code>NoSuchKey</Code>"), NOT_FOUND), Ok(false));
        let failure = is_success(&response(404, "<Code>NoSuchBucket</Code>"), NOT_FOUND).unwrap_err();
        assert_eq!(failure.message, "S3 answered 404: NoSuchBucket");
    }

    #[test]
    fn the_region_of_an_answer_leads_to_a_host_of_aws() {
        let answer = response(400, "<Region>eu-west-1</Region>");
        let bucket = new_bucket("tasks", region_named_by(&answer).unwrap(), None).unwrap();
        assert_eq!(bucket.base_url().as_str(), "https://tasks.s3.eu-west-1.amazonaws.com/");
        assert_eq!(region_named_by(&response(400, "<Region>a.test/</Region>")), None);
    }
}
