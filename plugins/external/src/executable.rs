//! The step `executable`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use prebake_api::{Context, Description, Explain, Host, Outputs, Result, Step, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::{ANSWER, check_tools, description, finish, run, start};

const PROTOCOL: u32 = 1;

#[derive(Default)]
pub(crate) struct Executable {
    /// Each program is read once for a plan.
    digests: Mutex<HashMap<PathBuf, Result<String>>>,
}

/// Runs a program that reads `{"protocol": 1, "input": {…}}` and prints its outputs as a JSON object.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// One file, relative to the pipeline, that can run in the sandbox. Its content is part of the key.
    #[schemars(extend("x-path" = true, "x-unkeyed" = true))]
    program: PathBuf,
    /// The content's SHA-256. Unless you give it, planning fills it in.
    sha256: Option<String>,
    /// What it gets as `input`.
    #[serde(default)]
    input: Map<String, Value>,
    /// Give it the host's network.
    #[serde(default)]
    network: bool,
    /// Programs that the host must have. `plan` reports those that are missing.
    #[serde(default)]
    #[schemars(extend("x-unkeyed" = true))]
    tools: Vec<String>,
    /// Variables of yours to pass in, such as a token. Their values are in no key or log.
    #[serde(default)]
    #[schemars(extend("x-script" = true))]
    pass_env: Vec<String>,
}

/// The program, and its digest.
fn read(path: &Path) -> Result<(Vec<u8>, String)> {
    let content = std::fs::read(path).explain(format_args!("cannot read {}", path.display()))?;
    let digest = hex::encode(Sha256::digest(&content));
    Ok((content, digest))
}

impl Params {
    fn expect(&mut self, digest: &str) -> Result<()> {
        match self.sha256.get_or_insert_with(|| digest.into()) {
            expected if expected == digest => Ok(()),
            expected => {
                fail!("{} has changed: its SHA-256 is {digest}, not {expected}", self.program.display())
            }
        }
    }
}

impl Step for Executable {
    type Params = Params;

    fn describe(&self) -> Description {
        description("executable")
    }

    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        let mut digests = self.digests.lock().unwrap_or_else(PoisonError::into_inner);
        let digest = digests
            .entry(params.program.clone())
            .or_insert_with(|| read(&params.program).map(|(_, digest)| digest))
            .clone()?;
        params.expect(&digest).and(check_tools(&params.tools, host))
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let (content, digest) = read(&params.program)?;
        params.expect(&digest)?;
        let name = params.program.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut session = start(params.network, &params.pass_env, context)?;
        let request = json!({"protocol": PROTOCOL, "input": params.input}).to_string();
        let arguments =
            [session.put("program", content)?, session.put("request.json", request)?, name.clone()];
        context.log().script(&name);
        let script = format!(
            r#"install -D "$1" "$TMPDIR/prebake-step/$3"; exec "$TMPDIR/prebake-step/$3" < "$2" > {ANSWER}"#
        );
        run(&mut session, &name, &script, &arguments)?;
        match finish(session, context)?.trim() {
            "" => Ok(Outputs::new()),
            answer => serde_json::from_str(answer)
                .explain(format_args!("{name} must print one JSON object, and all else to standard error")),
        }
    }
}
