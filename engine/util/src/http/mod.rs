//! HTTP requests that can be cancelled. They use the host's certificates and proxy settings.

mod retries;

use std::io::{Read, Write};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ureq::config::RedirectAuthHeaders;
use ureq::http::HeaderMap;
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Proxy, SendBody};

pub use self::retries::Retries;
use crate::{CancelToken, Explain, Failure, Problem, Result, fail, redact_urls};

/// A request fails when the server sends nothing for this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

/// The body of an error response is kept in memory, so reading it stops past this size.
const MAX_ERROR_BODY_BYTES: usize = 64 << 10;

const CHUNK_BYTES: usize = 64 << 10;

/// With five retries, a download gives up after about 15 seconds of waiting.
pub const DOWNLOAD_RETRIES: Retries = Retries { first_wait: Duration::from_millis(500), other_statuses: &[] };

/// Downloads `url` to `out`, with [`Retries`]. The bearer `token` is sent only to the URL's host, and not to another
/// host that a redirect leads to.
///
/// An error status is a failure with [`Problem::HttpStatus`]. The failure is marked as transient if a later try may
/// help.
pub fn get(url: &str, token: Option<&str>, out: &mut dyn Write, cancel: &CancelToken) -> Result<()> {
    let result = DOWNLOAD_RETRIES.send(out, cancel, || {
        let request = Request::new("GET", url);
        Ok(match token {
            Some(token) => request.header("Authorization", format!("Bearer {token}")),
            None => request,
        })
    });
    result
        .and_then(|response| check_status(&response))
        .explain(format_args!("cannot download {}", redact_urls(url)))
}

/// Turns an error status into a failure with [`Problem::HttpStatus`].
pub fn check_status(response: &Response) -> Result<()> {
    if response.is_success() {
        return Ok(());
    }
    let status = response.status;
    // The Hugging Face hub gives the reason for an error in this header.
    let message = match response.header("X-Error-Message") {
        Some(reason) => format!("http status: {status} ({reason:.300})"),
        None => format!("http status: {status}"),
    };
    let failure = Failure::new(message).with_problem(Problem::HttpStatus(status));
    Err(if is_transient_status(status) { failure.transient() } else { failure })
}

/// Returns whether `url` names a server on this machine's loopback interface.
pub fn is_loopback(url: &str) -> bool {
    let Ok(uri) = url.parse::<ureq::http::Uri>() else { return false };
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback())
}

/// Returns whether the status means a timeout, too many requests, or a fault of the server.
fn is_transient_status(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..)
}

/// An HTTP request that has not been sent yet.
pub struct Request {
    method: &'static str,
    url: String,
    headers: Vec<(&'static str, String)>,
    body: Option<Box<dyn Read + Send>>,
    follows_redirects: bool,
}

/// A server's answer. The body of a successful answer is streamed, and so is not kept here.
#[derive(Default)]
pub struct Response {
    pub status: u16,
    headers: HeaderMap,
    /// The start of the body, if the answer is not a success.
    pub error_text: String,
}

impl Response {
    pub fn is_success(&self) -> bool {
        self.status < 300
    }

    /// Returns the value of a header. The case of `name` does not matter.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Returns how long the server tells the client to wait before it asks again.
    pub fn requested_wait(&self) -> Option<Duration> {
        retries::requested_wait(self, std::time::SystemTime::now())
    }
}

/// Receives a piece of a response's body.
type OnChunk<'a> = &'a mut dyn FnMut(&Response, &[u8]) -> Result<()>;

/// What the thread that performs a request reports to the thread that waits for the response.
enum Event {
    Head(u16, HeaderMap),
    /// A piece of the response's body. An empty piece marks the end.
    Chunk(Vec<u8>),
    Error(ureq::Error),
}

impl Request {
    pub fn new(method: &'static str, url: impl Into<String>) -> Self {
        Self { method, url: url.into(), headers: Vec::new(), body: None, follows_redirects: true }
    }

    /// Makes a redirect the final response.
    pub fn without_redirects(self) -> Self {
        Self { follows_redirects: false, ..self }
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    /// Sets a body of `length` bytes, which is streamed from `content`.
    pub fn body(self, content_type: &str, length: u64, content: impl Read + Send + 'static) -> Self {
        let request = self.header("Content-Type", content_type).header("Content-Length", length.to_string());
        Self { body: Some(Box::new(content)), ..request }
    }

    /// Sets a JSON body.
    pub fn json(self, value: &serde_json::Value) -> Self {
        let text = value.to_string();
        self.body("application/json", text.len() as u64, std::io::Cursor::new(text))
    }

    /// Sends the request, and returns the response's status and error text. If the status is below 300, the response's
    /// body is streamed to `out`, and the error text is empty. Otherwise the body is returned as the error text, and
    /// `out` gets nothing. A network error is a transient failure.
    pub fn send(self, out: &mut dyn Write, cancel: &CancelToken) -> Result<(u16, String)> {
        let response = self.respond(out, cancel)?;
        Ok((response.status, response.error_text))
    }

    /// Does the same as [`Request::send`], but returns the response with its headers.
    pub fn respond(self, out: &mut dyn Write, cancel: &CancelToken) -> Result<Response> {
        self.exchange(cancel, &mut |_, chunk| Ok(out.write_all(chunk)?))
    }

    /// Sends the request, and passes each piece of a successful response's body to `on_chunk`.
    fn exchange(self, cancel: &CancelToken, on_chunk: OnChunk<'_>) -> Result<Response> {
        // The server sends nothing during an upload, however long that takes. So for a request with a body, the idle
        // timeout starts only with the response.
        let mut idle_deadline =
            cancel.with_timeout(if self.body.is_some() { Duration::MAX } else { IDLE_TIMEOUT });
        // The request blocks a thread of its own, so that a silent server cannot delay Ctrl-C.
        let (sender, events) = mpsc::sync_channel(4);
        std::thread::Builder::new().spawn(move || {
            if let Err(error) = self.perform(&sender) {
                let _ = sender.send(Event::Error(error));
            }
        })?;
        let mut response = Response::default();
        let mut error_body = Vec::new();
        loop {
            cancel.check()?;
            match events.recv_timeout(CancelToken::POLL_INTERVAL) {
                Ok(Event::Head(status, headers)) => response = Response { status, headers, ..response },
                Ok(Event::Chunk(chunk)) if chunk.is_empty() || error_body.len() > MAX_ERROR_BODY_BYTES => {
                    return Ok(Response {
                        error_text: String::from_utf8_lossy(&error_body).into(),
                        ..response
                    });
                }
                Ok(Event::Chunk(chunk)) if response.is_success() => on_chunk(&response, &chunk)?,
                Ok(Event::Chunk(chunk)) => error_body.extend(chunk),
                Ok(Event::Error(error @ (ureq::Error::BadUri(_) | ureq::Error::Http(_)))) => {
                    return Err(error.into());
                }
                Ok(Event::Error(error)) => return Err(Failure::from(error).transient()),
                Err(RecvTimeoutError::Timeout) => {
                    idle_deadline.check()?;
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => fail!("the request broke off"),
            }
            idle_deadline = cancel.with_timeout(IDLE_TIMEOUT);
        }
    }

    /// Performs the request, and sends the response to `events`. Stops early if the channel's receiver is dropped.
    fn perform(self, events: &SyncSender<Event>) -> Result<(), ureq::Error> {
        static DIRECT: LazyLock<Agent> = LazyLock::new(|| new_agent(None));
        static PROXIED: LazyLock<Agent> = LazyLock::new(|| new_agent(Proxy::try_from_env()));
        // A proxy cannot reach a server on this machine's loopback address.
        let agent = if is_loopback(&self.url) { &DIRECT } else { &PROXIED };
        let mut request = ureq::http::Request::builder().method(self.method).uri(self.url);
        for (name, value) in self.headers {
            request = request.header(name, value);
        }
        let response = match self.body {
            Some(body) => {
                run(agent, request.body(SendBody::from_owned_reader(body))?, self.follows_redirects)?
            }
            None => run(agent, request.body(())?, self.follows_redirects)?,
        };
        let _ = events.send(Event::Head(response.status().as_u16(), response.headers().clone()));
        let mut body = response.into_body().into_reader();
        loop {
            let mut chunk = vec![0; CHUNK_BYTES];
            let length = body.read(&mut chunk)?;
            chunk.truncate(length);
            if events.send(Event::Chunk(chunk)).is_err() || length == 0 {
                return Ok(());
            }
        }
    }
}

fn run(
    agent: &Agent,
    request: ureq::http::Request<impl AsSendBody>,
    follows_redirects: bool,
) -> Result<ureq::http::Response<ureq::Body>, ureq::Error> {
    if follows_redirects {
        return agent.run(request);
    }
    agent.run(agent.configure_request(request).max_redirects(0).build())
}

fn new_agent(proxy: Option<Proxy>) -> Agent {
    #[allow(deprecated, reason = "the provider that replaces it needs a long C build")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(crypto);
    let config = Agent::config_builder()
        .proxy(proxy)
        .tls_config(tls.build())
        .http_status_as_error(false)
        .timeout_connect(Some(IDLE_TIMEOUT))
        // Servers close an idle connection after a few seconds, and a request that is sent just then is lost.
        .max_idle_age(Duration::from_secs(2))
        .redirect_auth_headers(RedirectAuthHeaders::SameHost);
    config.build().new_agent()
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::net::TcpListener;

    use super::*;
    use crate::FailureKind;

    /// Starts a local server that answers one request with `status`, and returns its URL.
    fn serve_once(status: &'static str) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let _end_of_headers =
                BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").unwrap();
        });
        url
    }

    #[test]
    fn a_failed_download_carries_its_status_and_reason() {
        let url = serve_once("404 X\r\nX-Error-Message: Invalid rev id: mian");
        let failure = get(&url, None, &mut Vec::new(), &CancelToken::default()).unwrap_err();
        assert_eq!(
            failure.message,
            format!("cannot download {url}: http status: 404 (Invalid rev id: mian)")
        );
        assert_eq!((failure.problem, failure.kind), (Some(Problem::HttpStatus(404)), FailureKind::Error));
        let busy = check_status(&Response { status: 503, ..Response::default() }).unwrap_err();
        assert_eq!(busy.kind, FailureKind::Transient);
    }
}
