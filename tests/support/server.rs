//! A web server on the loopback address, for the files of one folder.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;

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
