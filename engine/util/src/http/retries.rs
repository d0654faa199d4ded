//! Repeats a request after a network error or a busy server's answer. The wait is as long as the server asks, and a
//! download that broke off continues where it stopped.

use std::io::Write;
use std::time::{Duration, SystemTime};

use super::{Request, Response, is_transient_status};
use crate::{CancelToken, Explain, Failure, FailureKind, Problem, Result};

/// The most retries in a row. An attempt that receives new bytes starts the count again.
const MAX_RETRIES: u32 = 5;

/// A request fails at once if the server asks for a longer wait than this. The Hugging Face hub counts requests in
/// windows of five minutes.
const MAX_REQUESTED_WAIT: Duration = Duration::from_mins(10);

const PARTIAL_CONTENT: u16 = 206;
const TOO_MANY_REQUESTS: u16 = 429;

/// When a request is sent again.
#[derive(Clone, Copy)]
pub struct Retries {
    /// The wait before the first retry, unless the server asks for more. It doubles with each retry.
    pub first_wait: Duration,
    /// The statuses that this server gives for a passing fault, besides 408, 429 and 5xx.
    pub other_statuses: &'static [u16],
}

impl Retries {
    /// Returns whether a response with this status is a reason to try again.
    pub fn applies_to(self, status: u16) -> bool {
        is_transient_status(status) || self.other_statuses.contains(&status)
    }

    /// Sends the request that `new_request` returns, until the answer is final or the retries are used up. The request
    /// must be safe to repeat. `out` gets each byte of a successful response's body once. A response with an error
    /// status is returned, and is not a failure.
    pub fn send(
        self,
        out: &mut dyn Write,
        cancel: &CancelToken,
        mut new_request: impl FnMut() -> Result<Request>,
    ) -> Result<Response> {
        let mut download = Download { out, written: 0, etag: None };
        let mut retries = 0;
        loop {
            let written_before = download.written;
            let result = download.attempt(new_request()?, cancel);
            let requested_wait = match &result {
                Ok(response) if !self.applies_to(response.status) => return result,
                Ok(response) => requested_wait(response, SystemTime::now()).unwrap_or_default(),
                Err(failure) if failure.kind == FailureKind::Transient => Duration::ZERO,
                Err(_) => return result,
            };
            if let Ok(Response { status, .. }) = result
                && requested_wait > MAX_REQUESTED_WAIT
            {
                let wait = humantime::format_duration(Duration::from_secs(requested_wait.as_secs()));
                let failure =
                    Failure::new(format!("http status: {status}: the server says to wait for {wait}"));
                return Err(failure.with_problem(Problem::HttpStatus(status)));
            }
            if download.written > written_before {
                retries = 0;
            }
            if retries == MAX_RETRIES {
                return result;
            }
            cancel.sleep(requested_wait.max(self.first_wait * 2_u32.pow(retries)))?;
            retries += 1;
        }
    }
}

/// A response's body, which may arrive over several attempts.
struct Download<'a> {
    out: &'a mut dyn Write,
    /// How many bytes `out` has received.
    written: u64,
    /// The server's name for the version of the file that those bytes are from.
    etag: Option<String>,
}

impl Download<'_> {
    /// Sends `request` once, and asks only for the bytes that are still missing.
    fn attempt(&mut self, mut request: Request, cancel: &CancelToken) -> Result<Response> {
        if self.written > 0 {
            request = request.header("Range", format!("bytes={}-", self.written));
        }
        let mut position = None;
        let result = request.exchange(cancel, &mut |response, chunk| {
            let start = match position {
                Some(start) => start,
                None => self.start_of_body(response)?,
            };
            position = Some(start + chunk.len() as u64);
            // A server may ignore `Range` and send the whole file again.
            let repeated = usize::try_from(self.written - start).unwrap_or(usize::MAX);
            let new_bytes = chunk.get(repeated..).unwrap_or_default();
            self.out.write_all(new_bytes).explain("cannot save it")?;
            self.written += new_bytes.len() as u64;
            Ok(())
        });
        match result {
            // The caller's deadline has not passed, so the timeout is that of a silent server.
            Err(failure) if failure.kind == FailureKind::Timeout => {
                cancel.check()?;
                Err(Failure::new(format!("the server sent nothing: {failure}")).transient())
            }
            Ok(response) if response.is_success() && position.unwrap_or(0) < self.written => {
                Err(changed_file())
            }
            result => result,
        }
    }

    /// Returns the position in the file at which the body of `response` starts. Fails if that body does not continue
    /// the bytes that are written already.
    fn start_of_body(&mut self, response: &Response) -> Result<u64> {
        let etag = response.header("ETag").map(str::to_owned);
        if self.written == 0 {
            self.etag = etag;
        } else if self.etag.is_some() && etag.is_some() && self.etag != etag {
            return Err(changed_file());
        }
        if response.status != PARTIAL_CONTENT {
            return Ok(0);
        }
        let range = response.header("Content-Range").and_then(|range| range.strip_prefix("bytes "));
        let start = range.and_then(|range| range.split_once('-')?.0.parse().ok());
        start
            .filter(|start| *start <= self.written)
            .ok_or_else(|| Failure::new("the server sent another part of the file than was asked for"))
    }
}

fn changed_file() -> Failure {
    Failure::new("the file changed on the server during the download")
}

/// Returns how long `response` tells the client to wait. The header `RateLimit` describes the quota, as in
/// `"api";r=0;t=55`: `r` requests remain for the next `t` seconds. `Retry-After` holds seconds or a date.
pub(super) fn requested_wait(response: &Response, now: SystemTime) -> Option<Duration> {
    let seconds = |text: &str| text.trim().parse().ok().map(Duration::from_secs);
    let quotas = if response.status == TOO_MANY_REQUESTS { response.header("RateLimit") } else { None };
    let until_reset = quotas.unwrap_or_default().split(',').filter_map(|quota| {
        let parameter = |name| quota.split(';').find_map(|part| part.trim().strip_prefix(name));
        if parameter("r=")? != "0" {
            return None;
        }
        // The server rounds the time to whole seconds, so the quota may be reset up to a second later.
        Some(seconds(parameter("t=")?)?.saturating_add(Duration::from_secs(1)))
    });
    let retry_after = response.header("Retry-After").and_then(|value| {
        seconds(value).or_else(|| httpdate::parse_http_date(value).ok()?.duration_since(now).ok())
    });
    until_reset.chain(retry_after).max()
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::net::TcpListener;
    use std::sync::mpsc;

    use super::*;

    const FIRST_HALF: &str = "200 OK\r\nETag: one\r\nContent-Length: 6\r\n\r\nabc";
    const BUSY: &str = "503 Busy\r\nContent-Length: 4\r\n\r\nbusy";

    /// Downloads from a loopback server that gives these answers in turn. Returns the status and the body, and the
    /// `Range` of each request.
    fn download(answers: &[&'static str]) -> (Result<(u16, String)>, Vec<String>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let (sender, ranges) = mpsc::channel();
        let answers = answers.to_vec();
        std::thread::spawn(move || {
            for answer in answers {
                let (mut stream, _) = listener.accept().unwrap();
                let head = BufReader::new(&stream).lines().map(Result::unwrap);
                let head = head.take_while(|line| !line.is_empty());
                let range = head.filter_map(|line| Some(line.strip_prefix("range: ")?.to_owned()));
                sender.send(range.collect::<String>()).unwrap();
                if let Some((status, rest)) = answer.split_once("\r\n") {
                    write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\n{rest}").unwrap();
                }
            }
        });
        let mut body = Vec::new();
        let retries = Retries { first_wait: Duration::ZERO, other_statuses: &[] };
        let result = retries.send(&mut body, &CancelToken::default(), || Ok(Request::new("GET", &url)));
        let result = result.map(|response| (response.status, String::from_utf8(body).unwrap()));
        (result, ranges.try_iter().collect())
    }

    #[test]
    fn a_download_continues_after_errors_and_redirects() {
        let redirect = "302 Found\r\nLocation: /cdn\r\nContent-Length: 0\r\n\r\n";
        let rest = "206 Part\r\nETag: one\r\nContent-Range: bytes 3-5/6\r\nContent-Length: 3\r\n\r\ndef";
        let no_answer = "";
        let (result, ranges) = download(&[no_answer, FIRST_HALF, BUSY, redirect, rest]);
        assert_eq!(result, Ok((PARTIAL_CONTENT, "abcdef".into())));
        assert_eq!(ranges, ["", "", "bytes=3-", "bytes=3-", "bytes=3-"]);
    }

    #[test]
    fn a_server_that_ignores_the_range_causes_no_repeated_bytes() {
        let (result, _) = download(&[FIRST_HALF, "200 OK\r\nContent-Length: 6\r\n\r\nabcdef"]);
        assert_eq!(result, Ok((200, "abcdef".into())));
    }

    #[test]
    fn parts_of_different_files_are_never_joined() {
        for other in [
            "206 Part\r\nETag: two\r\nContent-Range: bytes 3-5/6\r\nContent-Length: 3\r\n\r\nxyz",
            "200 OK\r\nContent-Length: 2\r\n\r\nxy",
        ] {
            assert_eq!(download(&[FIRST_HALF, other]).0, Err(changed_file()));
        }
    }

    #[test]
    fn retries_end_and_progress_renews_them() {
        let (result, ranges) = download(&[BUSY; 7]);
        assert_eq!((result, ranges.len()), (Ok((503, String::new())), 6));
        let whole = "200 OK\r\nContent-Length: 6\r\n\r\nabcdef";
        let answers = [&[BUSY; 5][..], &[FIRST_HALF], &[BUSY; 4], &[whole]].concat();
        assert_eq!(download(&answers).0, Ok((200, "abcdef".into())));
        assert_eq!(download(&["404 No\r\nContent-Length: 0\r\n\r\n", BUSY]).1.len(), 1);
    }

    #[test]
    fn a_very_long_wait_is_reported() {
        let (result, _) = download(&["429 Slow\r\nRetry-After: 7200\r\nContent-Length: 0\r\n\r\n"]);
        assert_eq!(result.unwrap_err().message, "http status: 429: the server says to wait for 2h");
    }

    #[test]
    fn the_wait_comes_from_either_header() {
        for (status, name, value, seconds) in [
            (503, "retry-after", "7", Some(7)),
            (429, "retry-after", "Thu, 01 Jan 1970 00:01:00 GMT", Some(60)),
            (429, "retry-after", "soon", None),
            (429, "ratelimit", r#""pages";r=9;t=200, "api";r=0;t=55"#, Some(56)),
            (429, "ratelimit", r#""api";r=3;t=55"#, None),
            (503, "ratelimit", r#""api";r=0;t=55"#, None),
        ] {
            let mut response = Response { status, ..Response::default() };
            response.headers.insert(name, value.parse().unwrap());
            let wait = requested_wait(&response, SystemTime::UNIX_EPOCH);
            assert_eq!(wait, seconds.map(Duration::from_secs), "{value}");
        }
    }
}
