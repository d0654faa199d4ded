//! Reads the requests of `serve`. No request, however large, is copied before its size has been checked.

use std::collections::HashMap;
use std::io::{self, BufRead, Read};
use std::num::NonZeroU32;

use prebake_api::{Explain, Failure, Result, fail};
use prebake_core::BackendOptions;
use prebake_grading::PatchText;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// This leaves room for a file of 256 MiB in base64.
const MAX_REQUEST: usize = 344 << 20;

/// The limit for `patch` as it is written in JSON. The patch itself has a lower one, past which it earns 0.
const MAX_PATCH: usize = 160 << 20;

/// The limit for `command`.
const MAX_COMMAND: usize = 64 << 20;

/// The limit for every other field.
const MAX_FIELD: usize = 1 << 20;

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Op {
    Open {
        row: Option<String>,
        snapshot: Option<String>,
        environment: Option<BackendOptions>,
        network: Option<bool>,
        #[serde(default)]
        any_status: bool,
    },
    Execute {
        command: String,
        cwd: Option<String>,
        timeout: Option<f64>,
    },
    Read {
        path: String,
    },
    Write {
        path: String,
        content: String,
    },
    Diff {},
    Grade(GradeRequest),
    Reset {},
    Snapshot {
        snapshot: String,
    },
    Close {
        #[serde(default)]
        now: bool,
    },
    Forget {
        snapshot: String,
    },
    Rows {},
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GradeRequest {
    pub row: Option<String>,
    /// This is read apart from the other fields, since it need not be UTF-8.
    #[serde(skip)]
    pub patch: Option<Vec<u8>>,
    pub environment: Option<BackendOptions>,
    #[serde(default)]
    pub any_status: bool,
    pub strict: Option<bool>,
    pub repeat: Option<NonZeroU32>,
}

impl Op {
    pub fn needs_sandbox(&self) -> bool {
        !matches!(self, Self::Forget { .. } | Self::Rows {} | Self::Grade(GradeRequest { row: Some(_), .. }))
    }
}

pub(super) struct Request {
    pub id: Value,
    pub sandbox: Value,
    pub op: Result<Op>,
}

pub(super) enum Line {
    Request(Box<Request>),
    Blank,
    End,
}

pub(super) fn read(input: &mut impl BufRead) -> io::Result<Line> {
    let mut line = Vec::new();
    loop {
        let room = line.len().max(4096).min(MAX_REQUEST - line.len());
        let refusal = if room == 0 {
            format!("bad request: it is over the limit of {} MiB", MAX_REQUEST >> 20)
        } else if line.try_reserve_exact(room).is_err() {
            "prebake has too little memory left to read the request".into()
        } else if input.take(room as u64).read_until(b'\n', &mut line)? > 0 && !line.ends_with(b"\n") {
            continue;
        } else {
            break;
        };
        input.skip_until(b'\n')?;
        return Ok(Line::Request(Box::new(refused(&line, Failure::new(refusal)))));
    }
    Ok(match line.trim_ascii() {
        _ if line.is_empty() => Line::End,
        [] => Line::Blank,
        json => Line::Request(Box::new(parse(json))),
    })
}

/// The answer to a request that cannot be parsed keeps its `id` if that is the first field.
fn refused(start: &[u8], failure: Failure) -> Request {
    let id = || {
        let rest = start.trim_ascii_start().strip_prefix(b"{")?.trim_ascii_start().strip_prefix(b"\"id\"")?;
        let rest = rest.trim_ascii_start().strip_prefix(b":")?;
        Value::deserialize(&mut serde_json::Deserializer::from_slice(&rest[..rest.len().min(MAX_FIELD)])).ok()
    };
    Request { id: id().unwrap_or_default(), sandbox: Value::Null, op: Err(failure) }
}

fn parse(json: &[u8]) -> Request {
    let mut fields: HashMap<String, &RawValue> = match serde_json::from_slice(json).explain("bad request") {
        Ok(fields) => fields,
        Err(failure) => return refused(json, failure),
    };
    let [id, sandbox] = ["id", "sandbox"]
        .map(|name| fields.remove(name).and_then(|raw| value(name, raw).ok()).unwrap_or_default());
    Request { id, sandbox, op: op(fields).explain("bad request") }
}

fn op(mut fields: HashMap<String, &RawValue>) -> Result<Op> {
    let patch = fields.remove("patch");
    let values = fields.into_iter().map(|(name, raw)| value(&name, raw).map(|value| (name, value)));
    let mut op = serde_json::from_value(values.collect::<Result<Map<_, _>>>()?.into())?;
    match (&mut op, patch) {
        (Op::Grade(request), Some(raw)) => {
            check_size("patch", raw)?;
            let text: Option<PatchText> = serde_json::from_str(raw.get()).explain("`patch`")?;
            request.patch = text.map(|text| text.0);
        }
        (_, Some(_)) => fail!("unknown field `patch`"),
        (_, None) => {}
    }
    Ok(op)
}

fn value(name: &str, raw: &RawValue) -> Result<Value> {
    check_size(name, raw)?;
    serde_json::from_str(raw.get()).explain(format_args!("`{name:.100}`"))
}

fn check_size(name: &str, raw: &RawValue) -> Result<()> {
    let limit = match name {
        _ if !raw.get().starts_with('"') => MAX_FIELD,
        "content" => MAX_REQUEST,
        "patch" => MAX_PATCH,
        "command" => MAX_COMMAND,
        _ => MAX_FIELD,
    };
    let size = raw.get().len();
    if size > limit {
        fail!("`{name:.100}` is over the limit of {} MiB", limit >> 20);
    }
    // A large field is copied a few times while it is parsed and used.
    if size > MAX_FIELD && prebake_util::memory::allocatable() < 3 * size as u64 {
        fail!("prebake has too little memory left for a `{name:.100}` of {} MiB", size >> 20);
    }
    Ok(())
}
