//! A client of the SWE-ReX server, and the two backends that start one.

mod in_docker;
mod on_modal;

use std::fs::File;
use std::io::{Cursor, Read, Write};
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use prebake_api::{CancelToken, Defaults, Explain, Failure, Output, Result, fail};
use prebake_util::http::Request;
use serde_json::{Value, json};

pub(crate) use self::in_docker::InDocker;
pub(crate) use self::on_modal::OnModal;
use crate::guest::{Client, HOME, Link};

const SERVER: &str = include_str!("server.sh");
const TOKEN: &str = "PREBAKE_TOKEN";
const DEFAULTS: Defaults = Defaults { cwd: "/", interpreter: &["/bin/sh", "-c"], timeout: 30 };

/// Input up to this size goes in the request itself.
const SMALL: usize = 60_000;
/// Of the reply, in one answer.
const PART: usize = 6 << 20;

/// Runs the script `$1`. If that takes long, this shell ends and the script goes on, since a request that stays silent
/// may be cut off on its way.
const BEGIN: &str = r#"rm -f code ended; mkfifo ended || exit
{ timeout 10 sh -c 'read -r _; exit 0' < ended || kill -9 $$; } > /dev/null 2>&1 &
sh -c '(cd /; exec sh -c "$1") < input > reply 2> errors 3>&-; echo $? > code; rm -f input' sh "$1" 3> ended > /dev/null 2>&1"#;
const AWAIT: &str = "n=0; until [ -s code ] || [ $((n += 1)) -gt 100 ]; do sleep 0.1; done";

struct Rex {
    url: String,
    token: String,
    /// The way into the server's container, if that is on an engine of ours.
    container: Option<Client>,
    /// What must last as long as the server. It is dropped after `container`.
    _owner: Box<dyn Send>,
    /// Where the guest has files from its start.
    has: Vec<String>,
}

fn new_token() -> Result<String> {
    Ok(format!("{:032x}", crate::random()?))
}

impl Rex {
    fn ask(&self, request: Request, cancel: &CancelToken) -> Result<Value> {
        let mut answer = Vec::new();
        match request
            .header("X-API-Key", &self.token)
            .send(&mut answer, cancel)
            .explain("the SWE-ReX server")?
        {
            (200, _) => serde_json::from_slice(&answer).explain("the SWE-ReX server's answer"),
            (status, text) => {
                let refusal: Value = serde_json::from_str(&text).unwrap_or_default();
                let cause = refusal["swerexception"]["message"].as_str().or(refusal["detail"].as_str());
                fail!("the SWE-ReX server answered {status}: {:.300}", cause.unwrap_or(&text))
            }
        }
    }

    /// `trouble` is asked about once a second whether waiting is in vain.
    fn wait_until_alive(&self, mut trouble: impl FnMut() -> Result<()>, cancel: &CancelToken) -> Result<()> {
        for round in 1.. {
            let probe = Request::new("GET", format!("{}/is_alive", self.url));
            let Err(failure) = self.ask(probe, &cancel.within(Duration::from_secs(10))) else { break };
            if round % 20 == 0 {
                trouble()?;
            }
            cancel
                .sleep(CancelToken::TICK)
                .explain(format_args!("waiting for the server ({})", failure.summary()))?;
        }
        Ok(())
    }

    /// The standard output of a script, which runs in a folder of the client's own.
    fn execute(&self, script: &str, arguments: &[&str], cancel: &CancelToken) -> Result<String> {
        let script = format!("mkdir -p {HOME}/rex && cd {HOME}/rex || exit\n{script}");
        let body = json!({"command": ([&["sh", "-c", &script, "sh"], arguments].concat()), "timeout": 120});
        let answer = self.ask(Request::new("POST", format!("{}/execute", self.url)).json(&body), cancel)?;
        let text = |name| answer[name].as_str().unwrap_or_default().to_owned();
        match answer["exit_code"].as_i64() {
            Some(0 | -9) => Ok(text("stdout")),
            code => Output { code: code.unwrap_or(-1) as i32, text: text("stderr") }
                .success("sh")
                .map(|output| output.text),
        }
    }

    fn upload(
        &self,
        content: impl Read + Send + 'static,
        length: u64,
        to: &str,
        cancel: &CancelToken,
    ) -> Result<()> {
        let boundary = new_token()?;
        let field = |name| format!("--{boundary}\r\nContent-Disposition: form-data; name={name}\r\n\r\n");
        let head = format!("{}{to}\r\n{}", field(r#""target_path""#), field(r#""file"; filename="file""#));
        let tail = format!("\r\n--{boundary}--\r\n");
        let length = length + (head.len() + tail.len()) as u64;
        let body = Cursor::new(head).chain(content).chain(Cursor::new(tail));
        let request = Request::new("POST", format!("{}/upload", self.url));
        self.ask(request.body(&format!("multipart/form-data; boundary={boundary}"), length, body), cancel)
            .map(drop)
    }
}

impl Link for Rex {
    fn call(&mut self, script: &str, input: &[u8], reply: &mut File, cancel: &CancelToken) -> Result<()> {
        // The server mangles bytes that are not UTF-8.
        let report = |from: usize| {
            format!("[ -s code ] || exit 0; cat code; tail -c +{} reply | head -c {PART} | base64", from + 1)
        };
        let mut answer = if input.len() <= SMALL {
            let begin = format!("printf %s \"$2\" | base64 -d > input || exit\n{BEGIN}\n{}", report(0));
            self.execute(&begin, &[script, &BASE64_STANDARD.encode(input)], cancel)?
        } else {
            self.upload(
                Cursor::new(input.to_vec()),
                input.len() as u64,
                &format!("{HOME}/rex/input"),
                cancel,
            )?;
            self.execute(&format!("{BEGIN}\n{}", report(0)), &[script], cancel)?
        };
        let mut received = 0;
        loop {
            if let Some((code, part)) = answer.split_once('\n') {
                if code != "0" {
                    let text = self.execute("tail -c 4000 errors", &[], cancel)?;
                    return Output { code: code.parse().unwrap_or(-1), text }.success("sh").map(drop);
                }
                let part = BASE64_STANDARD.decode(part.replace('\n', "")).map_err(Failure::from)?;
                reply.write_all(&part)?;
                received += part.len();
                if part.len() < PART {
                    return Ok(());
                }
            }
            answer = self.execute(&format!("{AWAIT}\n{}", report(received)), &[], cancel)?;
        }
    }

    fn end_processes(&mut self, cancel: &CancelToken) -> Result<bool> {
        let Some(container) = &mut self.container else { return Ok(false) };
        container.end_processes(cancel)?;
        self.wait_until_alive(|| Ok(()), cancel).map(|()| true)
    }

    fn send(&mut self, file: &Path, to: &str, cancel: &CancelToken) -> Result<()> {
        if self.has.iter().any(|path| path == to) {
            return Ok(());
        }
        let file = fs_err::File::open(file)?;
        let length = file.metadata()?.len();
        self.upload(file, length, to, cancel)
    }
}
