//! A client for the pull requests of the OCI distribution API, which every container registry offers.

use std::cell::{Cell, RefCell};
use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use oci_spec::distribution::Reference;
use oci_spec::image::{Descriptor, Digest};
use prebake_api::{CancelToken, Explain, Failure, Result, fail};
use prebake_util::http::{self, DOWNLOAD_RETRIES, Request, Response};
use prebake_util::tar_members::LIMITS;
use serde_json::Value;

use super::login::Login;
use crate::digest;
use crate::image::{Blobs, MAX_DOCUMENT_BYTES};

const MANIFEST_TYPES: &str = "application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json, \
    application/vnd.docker.distribution.manifest.list.v2+json, application/vnd.docker.distribution.manifest.v2+json";

const BAD_REQUEST: u16 = 400;
const UNAUTHORIZED: u16 = 401;
const FORBIDDEN: u16 = 403;
const NOT_FOUND: u16 = 404;
const TOO_MANY_REQUESTS: u16 = 429;

/// One repository of a registry, such as `library/debian`.
pub(super) struct Repository<'a> {
    reference: &'a Reference,
    /// Only a registry on the loopback interface is asked without TLS.
    uses_tls: Cell<bool>,
    /// The header `Authorization`, once the registry has asked for one.
    authorization: RefCell<Option<String>>,
    download_folder: PathBuf,
    cancel: &'a CancelToken,
}

impl<'a> Repository<'a> {
    pub fn new(reference: &'a Reference, cancel: &'a CancelToken) -> Self {
        let uses_tls = !http::is_loopback(&format!("http://{}", reference.resolve_registry()));
        Self {
            reference,
            uses_tls: uses_tls.into(),
            authorization: None.into(),
            download_folder: PathBuf::new(),
            cancel,
        }
    }

    /// Sets the temporary folder in which layers are saved before they are unpacked.
    pub fn downloading_to(self, download_folder: PathBuf) -> Self {
        Self { download_folder, ..self }
    }

    /// Returns the digest that `tag` has now.
    pub fn resolve(&self, tag: &str) -> Result<String> {
        // Docker Hub does not count a HEAD request against its limit on pulls.
        let response = self.send("HEAD", &format!("manifests/{tag}"), &mut Cursor::new(Vec::new()), 0)?;
        match response.header("Docker-Content-Digest") {
            Some(digest) => Ok(digest.parse::<Digest>()?.to_string()),
            None => Ok(digest::of_bytes(self.get_manifest(tag)?)),
        }
    }

    fn get_manifest(&self, tag_or_digest: &str) -> Result<Vec<u8>> {
        let mut manifest = Cursor::new(Vec::new());
        self.send("GET", &format!("manifests/{tag_or_digest}"), &mut manifest, MAX_DOCUMENT_BYTES)?;
        Ok(manifest.into_inner())
    }

    /// Sends a request with retries, and logs in if the registry asks for that. `out` gets at most `max_bytes`.
    fn send(
        &self,
        method: &'static str,
        path: &str,
        out: &mut (impl Write + Seek),
        max_bytes: u64,
    ) -> Result<Response> {
        let registry = self.reference.resolve_registry();
        let mut send_once = || {
            out.seek(SeekFrom::Start(0))?;
            let scheme = if self.uses_tls.get() { "https" } else { "http" };
            let url = format!("{scheme}://{registry}/v2/{}/{path}", self.reference.repository());
            let mut out = LimitedWriter { inner: out, bytes_left: max_bytes };
            DOWNLOAD_RETRIES.send(&mut out, self.cancel, || {
                let request = Request::new(method, &url).header("Accept", MANIFEST_TYPES);
                Ok(match self.authorization.borrow().as_ref() {
                    Some(authorization) => request.header("Authorization", authorization),
                    None => request,
                })
            })
        };
        let mut response = send_once()?;
        // This is how a server that expects TLS answers a plain request.
        if response.status == BAD_REQUEST && !self.uses_tls.replace(true) {
            response = send_once()?;
        }
        // A token expires after some minutes, so any request may need a new one.
        if response.status == UNAUTHORIZED {
            let challenge = response.header("WWW-Authenticate").unwrap_or_default();
            let authorization =
                Login::for_registry(registry)?.answer(challenge, self.reference.repository(), self.cancel)?;
            self.authorization.replace(authorization);
            response = send_once()?;
        }
        http::check_status(&response).explain(explain_status(&response, registry))?;
        Ok(response)
    }
}

impl Blobs for Repository<'_> {
    fn read_manifest(&self, digest: &Digest) -> Result<Vec<u8>> {
        self.get_manifest(digest.as_ref())
    }

    /// Downloads the blob to a file with no name, and checks its digest before anything else reads it.
    fn open_blob(&self, descriptor: &Descriptor) -> Result<Box<dyn Read>> {
        if descriptor.size() > LIMITS.bytes {
            fail!("it is larger than {} GiB", LIMITS.bytes >> 30);
        }
        let expected = descriptor.digest().as_ref();
        let mut file = tempfile::tempfile_in(&self.download_folder)?;
        self.send("GET", &format!("blobs/{expected}"), &mut file, descriptor.size())?;
        file.rewind()?;
        let actual = digest::of_reader(&file, self.cancel)?;
        digest::check(&actual, expected).explain("the download is damaged").map_err(Failure::transient)?;
        file.rewind()?;
        Ok(Box::new(file))
    }
}

/// Says what an error status means for the user, with the registry's own message if it sent one.
fn explain_status(response: &Response, registry: &str) -> String {
    let meaning = match response.status {
        UNAUTHORIZED | FORBIDDEN => {
            format!("the image does not exist, or it needs `docker login {registry}`")
        }
        NOT_FOUND => "the registry does not have it".into(),
        TOO_MANY_REQUESTS => {
            format!("the registry limits pulls, and `docker login {registry}` may raise the limit")
        }
        _ => "the registry failed".into(),
    };
    let body: Value = serde_json::from_str(&response.error_text).unwrap_or_default();
    match body["errors"][0]["message"].as_str() {
        Some(message) => format!("{meaning} ({message:.300})"),
        None => meaning,
    }
}

struct LimitedWriter<'a, W> {
    inner: &'a mut W,
    bytes_left: u64,
}

impl<W: Write> Write for LimitedWriter<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes_left = self.bytes_left.checked_sub(bytes.len() as u64);
        self.bytes_left =
            bytes_left.ok_or_else(|| io::Error::other("the registry sent more bytes than expected"))?;
        self.inner.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
