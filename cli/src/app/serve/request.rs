//! Reads and parses the requests of `prebake serve`, each of which is one line of JSON. `docs/sandboxes.md` describes
//! their fields.
//!
//! A request may be huge, so no part of it is copied before its size has been checked.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufRead, Read};
use std::num::NonZeroU32;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use prebake_api::{Explain, Failure, Result, fail};
use prebake_core::BackendOptions;
use prebake_grading::PatchBytes;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::app::live::{ScriptOptions, Streams};

/// The limit for a whole request. It leaves room for a file of 256 MiB in base64.
const MAX_REQUEST_BYTES: usize = 344 << 20;

/// The limit for the field `patch`, measured in its JSON encoding. Grading has its own, smaller limit on patches. A
/// patch that exceeds only that smaller limit is accepted here, but gets a reward of 0.
const MAX_PATCH_BYTES: usize = 160 << 20;

/// The limit for the field `command`.
const MAX_COMMAND_BYTES: usize = 64 << 20;

/// The limit for every other field except `content` and `input`, which may fill the whole request.
const MAX_FIELD_BYTES: usize = 1 << 20;

/// What a request asks for. Variants with no fields are written with empty braces, because serde would accept unknown
/// fields in a unit variant.
#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Operation {
    Open(OpenRequest),
    Execute(ExecuteRequest),
    Read {
        path: String,
    },
    Write {
        path: String,
        /// The file's content in base64.
        content: String,
    },
    /// Returns the changes to the sandbox's checkout as a patch.
    Diff {},
    Grade(GradeRequest),
    /// Replaces the sandbox with a fresh one.
    Reset {},
    /// Saves the sandbox's files under a name, from which other sandboxes can be opened.
    Snapshot {
        snapshot: String,
    },
    Close {
        /// If true, the sandbox's unfinished requests are cancelled. If false, they finish before the sandbox closes.
        #[serde(default)]
        now: bool,
    },
    /// Deletes a snapshot.
    Forget {
        snapshot: String,
    },
    /// Lists the rows (tasks) of the output folder.
    Rows {},
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OpenRequest {
    /// The id of the row (task) to open.
    pub row: Option<String>,
    /// The name of a snapshot to open in place of a row.
    pub snapshot: Option<String>,
    /// Overrides for the options of the sandbox backend.
    pub environment: Option<BackendOptions>,
    pub network: Option<bool>,
    /// Whether to accept a row whose status is not `passed`.
    #[serde(default)]
    pub any_status: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ExecuteRequest {
    pub command: String,
    cwd: Option<String>,
    /// The timeout in seconds.
    timeout: Option<f64>,
    /// The command's standard input, in base64.
    input: Option<String>,
    env: Option<BTreeMap<String, String>>,
    #[serde(default)]
    separate_stderr: bool,
}

impl ExecuteRequest {
    pub fn options(&self) -> Result<ScriptOptions> {
        let timeout = self.timeout.map(Duration::try_from_secs_f64).transpose().explain("bad `timeout`")?;
        let input = self.input.as_ref().map(|input| BASE64_STANDARD.decode(input));
        Ok(ScriptOptions {
            cwd: self.cwd.clone().unwrap_or_default(),
            timeout: timeout.filter(|timeout| !timeout.is_zero()),
            env: self.env.clone().unwrap_or_default(),
            streams: Streams {
                input: input.transpose().explain("bad `input`")?,
                separate_stderr: self.separate_stderr,
            },
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GradeRequest {
    /// The id of the row (task) to grade against. The default is the row of the request's sandbox.
    pub row: Option<String>,
    /// The patch is parsed separately from the other fields, since it need not be UTF-8.
    #[serde(skip)]
    pub patch: Option<Vec<u8>>,
    /// Overrides for the options of the sandbox backend.
    pub environment: Option<BackendOptions>,
    /// Whether to accept a row whose status is not `passed`.
    #[serde(default)]
    pub any_status: bool,
    /// Whether patches that cheat are refused.
    pub strict: Option<bool>,
    /// How many times the tests are run.
    pub repeat: Option<NonZeroU32>,
}

impl Operation {
    /// Returns whether the request must name a sandbox.
    pub fn needs_sandbox(&self) -> bool {
        !matches!(self, Self::Forget { .. } | Self::Rows {} | Self::Grade(GradeRequest { row: Some(_), .. }))
    }
}

pub(super) struct Request {
    /// Any JSON value, which the answer repeats.
    pub id: Value,
    /// The name that the client chose for the sandbox.
    pub sandbox: Value,
    /// The parsed operation. If parsing failed, the error is sent to the client as the answer.
    pub operation: Result<Operation>,
}

/// The result of reading one line.
pub(super) enum Line {
    Request(Box<Request>),
    Blank,
    EndOfInput,
}

/// Reads one line. A line that is too long or does not fit in memory is skipped, and becomes a request with an error.
pub(super) fn read(input: &mut impl BufRead) -> io::Result<Line> {
    let mut line = Vec::new();
    while !line.ends_with(b"\n") {
        // The buffer is doubled by hand, because `read_until` would abort the process if an allocation failed.
        let chunk_bytes = line.len().max(4096).min(MAX_REQUEST_BYTES - line.len());
        let error = if chunk_bytes == 0 {
            Some(format!("bad request: it is over the limit of {} MiB", MAX_REQUEST_BYTES >> 20))
        } else if line.try_reserve_exact(chunk_bytes).is_err() {
            Some("prebake has too little memory left to read the request".into())
        } else {
            None
        };
        if let Some(message) = error {
            input.skip_until(b'\n')?;
            return Ok(Line::Request(Box::new(invalid_request(&line, Failure::new(message)))));
        }
        if input.take(chunk_bytes as u64).read_until(b'\n', &mut line)? == 0 {
            break;
        }
    }
    Ok(match line.trim_ascii() {
        _ if line.is_empty() => Line::EndOfInput,
        [] => Line::Blank,
        json => Line::Request(Box::new(parse_request(json))),
    })
}

fn invalid_request(line: &[u8], failure: Failure) -> Request {
    Request { id: leading_id(line).unwrap_or_default(), sandbox: Value::Null, operation: Err(failure) }
}

/// Returns the `id` of a request that cannot be parsed as a whole, provided that `id` is its first field.
fn leading_id(line: &[u8]) -> Option<Value> {
    let mut rest = line;
    for token in ["{", "\"id\"", ":"] {
        rest = rest.trim_ascii_start().strip_prefix(token.as_bytes())?;
    }
    Value::deserialize(&mut serde_json::Deserializer::from_slice(&rest[..rest.len().min(MAX_FIELD_BYTES)]))
        .ok()
}

fn parse_request(json: &[u8]) -> Request {
    let mut fields: HashMap<String, &RawValue> = match serde_json::from_slice(json).explain("bad request") {
        Ok(fields) => fields,
        Err(failure) => return invalid_request(json, failure),
    };
    let mut take_field = |name| fields.remove(name).and_then(|raw| parse_field(name, raw).ok());
    let id = take_field("id").unwrap_or_default();
    let sandbox = take_field("sandbox").unwrap_or_default();
    Request { id, sandbox, operation: parse_operation(fields).explain("bad request") }
}

fn parse_operation(mut fields: HashMap<String, &RawValue>) -> Result<Operation> {
    let raw_patch = fields.remove("patch");
    let mut values = Map::new();
    for (name, raw) in fields {
        let value = parse_field(&name, raw)?;
        values.insert(name, value);
    }
    let mut operation = serde_json::from_value(values.into())?;
    if let Some(raw_patch) = raw_patch {
        let Operation::Grade(request) = &mut operation else { fail!("unknown field `patch`") };
        check_size("patch", raw_patch)?;
        let patch: Option<PatchBytes> = serde_json::from_str(raw_patch.get()).explain("`patch`")?;
        request.patch = patch.map(|patch| patch.0);
    }
    Ok(operation)
}

fn parse_field(name: &str, raw: &RawValue) -> Result<Value> {
    check_size(name, raw)?;
    // The field's name comes from the client and may be huge, so messages show only its first 100 characters.
    serde_json::from_str(raw.get()).explain(format_args!("`{name:.100}`"))
}

/// Fails if the field `name` is over its size limit, or if too little memory is left to parse it.
fn check_size(name: &str, raw: &RawValue) -> Result<()> {
    let is_string = raw.get().starts_with('"');
    let limit = match name {
        "content" | "input" if is_string => MAX_REQUEST_BYTES,
        "patch" if is_string => MAX_PATCH_BYTES,
        "command" if is_string => MAX_COMMAND_BYTES,
        _ => MAX_FIELD_BYTES,
    };
    let size = raw.get().len();
    if size > limit {
        fail!("`{name:.100}` is over the limit of {} MiB", limit >> 20);
    }
    // A large field is copied a few times while it is parsed and used.
    if size > MAX_FIELD_BYTES && prebake_util::memory::allocatable() < 3 * size as u64 {
        fail!("prebake has too little memory left for a `{name:.100}` of {} MiB", size >> 20);
    }
    Ok(())
}
