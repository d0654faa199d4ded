//! HTTP requests, with the host's certificates and proxies.

use std::io::{Read, Write};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ureq::config::RedirectAuthHeaders;
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, SendBody};

use crate::{CancelToken, Explain, Failure, Result, fail, redact_urls};

const SILENCE: Duration = Duration::from_secs(120);

pub struct Request {
    method: &'static str,
    url: String,
    headers: Vec<(&'static str, String)>,
    body: Option<Box<dyn Read + Send>>,
}

enum Part {
    Status(u16),
    /// An empty one is the last.
    Chunk(Vec<u8>),
}

/// Writes what is at `url` to `out`. A bearer `token` goes to that host only, whatever it redirects to.
pub fn get(url: &str, token: Option<&str>, out: &mut dyn Write, cancel: &CancelToken) -> Result<()> {
    let mut request = Request::new("GET", url);
    request.headers.extend(token.map(|token| ("Authorization", format!("Bearer {token}"))));
    let answer = request.send(out, cancel).and_then(|(status, _)| {
        let failure = Failure::new(format!("http status: {status}"));
        match status {
            ..400 => Ok(()),
            400..429 => Err(failure),
            _ => Err(failure.transient()),
        }
    });
    answer.explain(format_args!("cannot download {}", redact_urls(url)))
}

impl Request {
    pub fn new(method: &'static str, url: impl Into<String>) -> Self {
        Self { method, url: url.into(), headers: Vec::new(), body: None }
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn body(self, kind: &str, length: u64, content: impl Read + Send + 'static) -> Self {
        let request = self.header("Content-Type", kind).header("Content-Length", length.to_string());
        Self { body: Some(Box::new(content)), ..request }
    }

    pub fn json(self, value: &serde_json::Value) -> Self {
        let text = value.to_string();
        self.body("application/json", text.len() as u64, std::io::Cursor::new(text))
    }

    /// Returns the status. The answer goes to `out`, but that to a status from 400 is returned instead. The
    /// request has a thread of its own, since a silent server must not hold up Ctrl-C.
    pub fn send(self, out: &mut dyn Write, cancel: &CancelToken) -> Result<(u16, String)> {
        let (sender, parts) = mpsc::sync_channel(4);
        // An upload takes as long as it takes.
        let first_wait = if self.body.is_some() { Duration::MAX } else { SILENCE };
        std::thread::Builder::new()
            .spawn(move || self.exchange(&sender).map_err(|error| drop(sender.send(Err(error)))))?;
        let (mut patience, mut status, mut refusal) = (cancel.within(first_wait), 0, Vec::new());
        loop {
            cancel.check()?;
            match parts.recv_timeout(CancelToken::TICK) {
                Ok(Ok(Part::Status(code))) => status = code,
                Ok(Ok(Part::Chunk(chunk))) if chunk.is_empty() || refusal.len() > 1 << 16 => {
                    return Ok((status, String::from_utf8_lossy(&refusal).into()));
                }
                Ok(Ok(Part::Chunk(chunk))) if status >= 400 => refusal.extend(chunk),
                Ok(Ok(Part::Chunk(chunk))) => out.write_all(&chunk)?,
                Ok(Err(error)) => return Err(Failure::from(error).transient()),
                Err(RecvTimeoutError::Timeout) => {
                    patience.check()?;
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => fail!("the request broke off"),
            }
            patience = cancel.within(SILENCE);
        }
    }

    fn exchange(self, parts: &SyncSender<Result<Part, ureq::Error>>) -> Result<(), ureq::Error> {
        static AGENTS: LazyLock<[Agent; 2]> = LazyLock::new(|| [false, true].map(agent));
        let agent = &AGENTS[usize::from(self.url.starts_with("http://127.0.0.1:"))];
        let start = ureq::http::Request::builder().method(self.method).uri(self.url);
        let request =
            self.headers.into_iter().fold(start, |request, (name, value)| request.header(name, value));
        let answer = match self.body {
            Some(body) => agent.run(request.body(SendBody::from_owned_reader(body))?)?,
            None => agent.run(request.body(())?)?,
        };
        let _ = parts.send(Ok(Part::Status(answer.status().as_u16())));
        let mut body = answer.into_body().into_reader();
        loop {
            let mut chunk = vec![0; 64 << 10];
            let count = body.read(&mut chunk)?;
            chunk.truncate(count);
            if parts.send(Ok(Part::Chunk(chunk))).is_err() || count == 0 {
                return Ok(());
            }
        }
    }
}

fn agent(is_direct: bool) -> Agent {
    #[allow(deprecated, reason = "the provider that replaces it needs a long C build")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(crypto);
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .timeout_connect(Some(SILENCE))
        // Servers close an idle connection after a few seconds, and a request that meets that is lost.
        .max_idle_age(Duration::from_secs(2))
        .redirect_auth_headers(RedirectAuthHeaders::SameHost);
    if is_direct { config.proxy(None) } else { config }.build().new_agent()
}
