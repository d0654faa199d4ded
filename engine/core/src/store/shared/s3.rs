//! Objects in S3, or in storage that speaks like it. Keys come from the usual variables, and from nowhere else.

use std::fs::File;
use std::io::{self, Seek};
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, FailureKind, Result};
use prebake_util::http::Request;
use rusty_s3::{Credentials, S3Action, UrlStyle};

use super::Objects;

const VALID_FOR: Duration = Duration::from_secs(6 * 3600);
const ATTEMPTS: u32 = 5;

pub(super) struct Bucket {
    bucket: rusty_s3::Bucket,
    /// Empty, or with a slash at its end.
    prefix: String,
    /// Without them, requests are not signed.
    keys: Option<Credentials>,
}

fn variable(names: [&str; 2]) -> Option<String> {
    names.into_iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

impl Bucket {
    /// `place` is `BUCKET/PREFIX`.
    pub fn new(place: &str) -> Result<Self> {
        let (name, prefix) = place.split_once('/').unwrap_or((place, ""));
        let region = variable(["AWS_REGION", "AWS_DEFAULT_REGION"]).unwrap_or("us-east-1".into());
        let (endpoint, style) = match variable(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]) {
            Some(url) => (format!("{}/", url.trim_end_matches('/')), UrlStyle::Path),
            None if name.contains('.') => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::Path),
            None => (format!("https://s3.{region}.amazonaws.com"), UrlStyle::VirtualHost),
        };
        let bucket = rusty_s3::Bucket::new(
            endpoint.parse().explain("AWS_ENDPOINT_URL")?,
            style,
            name.to_owned(),
            region,
        );
        Ok(Self {
            bucket: bucket.explain(format_args!("cannot use the bucket {name:?}"))?,
            prefix: prefix
                .split('/')
                .filter(|part| !part.is_empty())
                .map(|part| format!("{part}/"))
                .collect(),
            keys: Credentials::from_env(),
        })
    }

    /// Tells whether it was done: `false` for the status `refusal`.
    fn ask(
        &self,
        refusal: u16,
        cancel: &CancelToken,
        mut send: impl FnMut() -> Result<(u16, String)>,
    ) -> Result<bool> {
        let mut attempt = 0;
        loop {
            attempt += 1;
            let failure = match send() {
                Ok((..300, _)) => return Ok(true),
                Ok((status, answer)) if status == refusal && !answer.contains("NoSuchBucket") => {
                    return Ok(false);
                }
                Ok((status, answer)) => {
                    let field = |name| answer.split_once(&format!("<{name}>"))?.1.split('<').next();
                    let words = ["Code", "Message"]
                        .into_iter()
                        .filter_map(field)
                        .map(|text| format!(": {text:.200}"));
                    let failure = Failure::new(format!("S3 answered {status}{}", words.collect::<String>()));
                    if matches!(status, 409 | 429 | 500..) { failure.transient() } else { failure }
                }
                Err(failure) => failure,
            };
            if failure.kind != FailureKind::Transient || attempt == ATTEMPTS {
                return Err(failure);
            }
            cancel.sleep(Duration::from_millis(100 << attempt))?;
        }
    }
}

impl Objects for Bucket {
    fn has(&self, name: &str, cancel: &CancelToken) -> Result<bool> {
        let url =
            self.bucket.head_object(self.keys.as_ref(), &format!("{}{name}", self.prefix)).sign(VALID_FOR);
        self.ask(404, cancel, || Request::new("HEAD", url.as_str()).send(&mut io::sink(), cancel))
    }

    fn get(&self, name: &str, to: &mut File, cancel: &CancelToken) -> Result<bool> {
        let url =
            self.bucket.get_object(self.keys.as_ref(), &format!("{}{name}", self.prefix)).sign(VALID_FOR);
        self.ask(404, cancel, || {
            to.set_len(0).and_then(|()| to.rewind())?;
            Request::new("GET", url.as_str()).send(to, cancel)
        })
    }

    fn put(&self, name: &str, mut content: &File, replace: bool, cancel: &CancelToken) -> Result<bool> {
        let name = format!("{}{name}", self.prefix);
        let mut action = self.bucket.put_object(self.keys.as_ref(), &name);
        if !replace {
            action.headers_mut().insert("if-none-match", "*");
        }
        let url = action.sign(VALID_FOR);
        self.ask(412, cancel, || {
            content.rewind()?;
            let request = Request::new("PUT", url.as_str());
            let request = if replace { request } else { request.header("If-None-Match", "*") };
            request
                .body("application/zstd", content.metadata()?.len(), content.try_clone()?)
                .send(&mut io::sink(), cancel)
        })
    }

    fn remove(&self, name: &str, cancel: &CancelToken) -> Result<()> {
        let url =
            self.bucket.delete_object(self.keys.as_ref(), &format!("{}{name}", self.prefix)).sign(VALID_FOR);
        self.ask(404, cancel, || Request::new("DELETE", url.as_str()).send(&mut io::sink(), cancel)).map(drop)
    }
}
