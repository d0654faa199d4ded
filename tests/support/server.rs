//! Web servers on the loopback address: one for the files of a folder, and one whose answers a test writes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Returns its `host:port`. It answers the first `outage` requests with an error.
pub fn serve(folder: PathBuf, outage: usize) -> String {
    start(folder, outage, "")
}

/// It refuses requests that lack this `Authorization`.
pub fn serve_private(folder: PathBuf, authorization: &'static str) -> String {
    start(folder, 0, authorization)
}

fn start(folder: PathBuf, outage: usize, authorization: &'static str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for (count, mut stream) in listener.incoming().flatten().enumerate() {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let Some((method, rest)) = head.first().and_then(|line| line.split_once(" /")) else { continue };
            let path = folder.join(rest.split([' ', '?']).next().unwrap());
            let (kind, file) =
                if path.is_dir() { ("text/html", path.join("index.html")) } else { ("text/plain", path) };
            let (status, body) = match std::fs::read(file) {
                _ if count < outage => ("503 Service Unavailable", Vec::new()),
                _ if !head.iter().any(|line| line.ends_with(authorization)) => {
                    ("401 Unauthorized", Vec::new())
                }
                Ok(body) => ("200 OK", body),
                Err(_) => ("404 Not Found", Vec::new()),
            };
            let head = format!(
                "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                body.len()
            );
            let _ = stream.write_all(&[head.as_bytes(), if method == "HEAD" { &[] } else { &body }].concat());
        }
    });
    address
}

/// What a client sent to [`serve_with`].
pub struct Request {
    pub method: String,
    /// The path, with its query.
    pub target: String,
    headers: Vec<String>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter().filter_map(|line| line.split_once(": "));
        headers.find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

/// Returns the bytes of a response. Each of `headers` is a whole line, such as `Retry-After: 1`.
pub fn response(status: u16, headers: &[&str], body: impl AsRef<[u8]>) -> Vec<u8> {
    let headers: String = headers.iter().flat_map(|header| [*header, "\r\n"]).collect();
    let length = body.as_ref().len();
    let head =
        format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {length}\r\nConnection: close\r\n\r\n");
    [head.as_bytes(), body.as_ref()].concat()
}

/// Starts a server that answers one request at a time with the bytes from `answer`, and returns its URL.
pub fn serve_with(mut answer: impl FnMut(&Request) -> Vec<u8> + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut input = BufReader::new(&stream);
            let mut head = input.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let first_line = head.next().unwrap_or_default();
            let [method, target, _] = first_line.split(' ').collect::<Vec<_>>()[..] else { continue };
            let mut request = Request {
                method: method.into(),
                target: target.into(),
                headers: head.collect(),
                body: Vec::new(),
            };
            let length = request.header("Content-Length").map_or(0, |length| length.parse().unwrap());
            if input.take(length).read_to_end(&mut request.body).is_ok() {
                let _ = stream.write_all(&answer(&request));
            }
        }
    });
    url
}

/// Keeps `command` from the AWS settings of whoever runs the tests, and from every host but `endpoint`. In particular,
/// an AWS CLI that the command starts asks no metadata service.
pub fn confine_aws<'a>(command: &'a mut Command, endpoint: &str, home: &Path) -> &'a mut Command {
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("AWS_")) {
        command.env_remove(name);
    }
    command.env("HOME", home).env("AWS_ENDPOINT_URL", endpoint).env("AWS_EC2_METADATA_DISABLED", "true")
}
