//! Repeats a request to the cloud service ConTree while the service is busy or cannot be reached.
//!
//! An account may run only a few instances at once, and gets "too many requests" for any more. So a request may have to
//! wait for as long as other sandboxes' commands run.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use prebake_api::{CancelToken, Failure, FailureKind, Result};
use prebake_util::http::Response;

const FIRST_WAIT: Duration = Duration::from_millis(200);

/// How many errors [`OnError::RetryBriefly`] bears.
const BRIEF_RETRIES: usize = 3;

/// When a request is sent again. A request that the service has turned away, with "too early" or "too many requests",
/// is always safe to repeat.
#[derive(Clone, Copy)]
pub(super) struct Retries {
    /// No attempt starts later than this after the first.
    pub limit: Duration,
    /// The wait between attempts doubles until it reaches this time. A random amount is added, so that sandboxes do not
    /// all ask at once.
    pub max_wait: Duration,
    pub on_error: OnError,
}

/// What to do after a server error or a failed connection.
#[derive(Clone, Copy)]
pub(super) enum OnError {
    Fail,
    RetryBriefly,
    RetryUntilLimit,
}

impl Retries {
    /// Calls `attempt` until its result is final or no time is left for another, and returns the last result.
    pub fn run(
        self,
        cancel: &CancelToken,
        mut attempt: impl FnMut() -> Result<Response>,
    ) -> Result<Response> {
        let deadline = cancel.with_timeout(self.limit);
        let backoff = ExponentialBuilder::new()
            .with_min_delay(FIRST_WAIT.min(self.max_wait))
            .with_max_delay(self.max_wait);
        let mut waits = backoff.with_jitter().without_max_times().build();
        let mut errors = 0;
        loop {
            let result = attempt();
            let should_retry = match &result {
                Ok(Response { status: 425 | 429, .. }) => true,
                // A timeout is that of a silent server, unless the caller's deadline has passed. In that case no time
                // is left below.
                Ok(Response { status: 500.., .. })
                | Err(Failure { kind: FailureKind::Transient | FailureKind::Timeout, .. }) => {
                    errors += 1;
                    self.on_error.bears(errors)
                }
                Ok(_) | Err(_) => false,
            };
            let requested_wait = result.as_ref().ok().and_then(Response::requested_wait);
            let wait = waits.next().unwrap_or(self.max_wait).max(requested_wait.unwrap_or_default());
            if !should_retry || deadline.time_left().is_some_and(|left| left <= wait) {
                return result;
            }
            cancel.sleep(wait)?;
        }
    }
}

impl OnError {
    fn bears(self, errors: usize) -> bool {
        match self {
            Self::Fail => false,
            Self::RetryBriefly => errors <= BRIEF_RETRIES,
            Self::RetryUntilLimit => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, BufRead, BufReader, Write};
    use std::net::TcpListener;

    use prebake_util::http::Request;

    use super::*;

    #[test]
    fn no_attempt_is_made_before_the_time_that_the_service_names() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for head in ["429 Busy\r\nRetry-After: 0", "429 Busy\r\nRetry-After: 7200", "200 OK"] {
                let (mut stream, _) = listener.accept().unwrap();
                let _end_of_headers =
                    BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
                write!(stream, "HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").unwrap();
            }
        });
        let retries =
            Retries { limit: Duration::from_hours(1), max_wait: Duration::ZERO, on_error: OnError::Fail };
        let cancel = CancelToken::default();
        let last =
            retries.run(&cancel, || Request::new("GET", &url).respond(&mut io::sink(), &cancel)).unwrap();
        // The second answer names a time after the limit, so it is final.
        assert_eq!(last.header("Retry-After"), Some("7200"));
    }
}
