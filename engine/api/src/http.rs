//! Downloads, with the host's certificates and proxies.

use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::Duration;

use ureq::config::RedirectAuthHeaders;
use ureq::tls::{RootCerts, TlsConfig};

use crate::{Explain, Failure, Result, Watch, fail, redact_urls};

const SILENCE: Duration = Duration::from_secs(120);

/// Writes what is at `url` to `out`. A bearer `token` goes to that host only, whatever it redirects to.
/// The request has a thread of its own, since a silent server must not hold up Ctrl-C.
pub fn get(url: &str, token: Option<&str>, out: &mut dyn Write, watch: &Watch) -> Result<()> {
    let (sender, chunks) = mpsc::sync_channel(4);
    let (address, token) = (url.to_owned(), token.map(str::to_owned));
    std::thread::Builder::new()
        .spawn(move || request(&address, token, &sender).map_err(|error| drop(sender.send(Err(error)))))?;
    let mut receive = || -> Result<()> {
        let mut patience = watch.within(SILENCE);
        loop {
            watch.check()?;
            match chunks.recv_timeout(Watch::TICK) {
                Ok(Ok(chunk)) if chunk.is_empty() => return Ok(()),
                Ok(Ok(chunk)) => {
                    out.write_all(&chunk)?;
                    patience = watch.within(SILENCE);
                }
                Ok(Err(error @ ureq::Error::StatusCode(400..429))) => return Err(error.into()),
                Ok(Err(error)) => return Err(Failure::from(error).transient()),
                Err(RecvTimeoutError::Timeout) => patience.check()?,
                Err(RecvTimeoutError::Disconnected) => fail!("the request broke off"),
            }
        }
    };
    receive().explain(format_args!("cannot download {}", redact_urls(url)))
}

/// An empty chunk is the last.
fn request(
    url: &str,
    token: Option<String>,
    chunks: &SyncSender<Result<Vec<u8>, ureq::Error>>,
) -> Result<(), ureq::Error> {
    #[allow(deprecated, reason = "the provider that replaces it needs a long C build")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(crypto);
    let config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .redirect_auth_headers(RedirectAuthHeaders::SameHost);
    let mut request = config.build().new_agent().get(url);
    if let Some(token) = token {
        request = request.header("Authorization", format!("Bearer {token}"));
    }
    let mut body = request.call()?.into_body().into_reader();
    loop {
        let mut chunk = vec![0; 64 << 10];
        let count = body.read(&mut chunk)?;
        chunk.truncate(count);
        if chunks.send(Ok(chunk)).is_err() || count == 0 {
            return Ok(());
        }
    }
}
