//! Downloads over HTTP, with the host's certificates and proxies.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use prebake_api::{Explain, Failure, Result, Watch, fail, redact_urls};
use sha2::{Digest, Sha256};
use ureq::tls::{RootCerts, TlsConfig};

const LIMIT: u64 = 256 << 20;

/// The file at `url`, if it has the checksum that is published beside it as `.sha256`.
pub(crate) fn verified(url: &str, watch: &Watch) -> Result<Vec<u8>> {
    let published = get(format!("{url}.sha256"), watch)?;
    let published =
        String::from_utf8_lossy(&published).split_whitespace().next().unwrap_or_default().to_lowercase();
    let content = get(url.to_owned(), watch)?;
    let actual: String = Sha256::digest(&content).iter().map(|byte| format!("{byte:02x}")).collect();
    if actual != published {
        fail!("{} has the checksum {actual}, but {published:.64} is published for it", redact_urls(url));
    }
    Ok(content)
}

/// The request has a thread of its own, since a silent server must not hold up Ctrl-C.
fn get(url: String, watch: &Watch) -> Result<Vec<u8>> {
    let doing = format!("cannot download {}", redact_urls(&url));
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || sender.send(request(&url)))?;
    loop {
        match receiver.recv_timeout(Watch::TICK) {
            Ok(Ok(content)) => return Ok(content),
            Ok(Err(error @ ureq::Error::StatusCode(400..429))) => return Err(error).explain(doing),
            Ok(Err(error)) => return Err(Failure::from(error).transient()).explain(doing),
            Err(RecvTimeoutError::Timeout) => watch.check()?,
            Err(error) => return Err(error).explain(doing),
        }
    }
}

fn request(url: &str) -> Result<Vec<u8>, ureq::Error> {
    #[allow(deprecated, reason = "what we download is public, so it needs no post-quantum key exchange")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(crypto);
    let config =
        ureq::Agent::config_builder().tls_config(tls.build()).timeout_global(Some(Duration::from_secs(600)));
    config.build().new_agent().get(url).call()?.body_mut().with_config().limit(LIMIT).read_to_vec()
}
