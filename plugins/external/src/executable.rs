//! The step `executable`, which copies the user's program into a sandbox and exchanges JSON with it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use prebake_api::{Context, Description, Explain, Host, Outputs, ReadDownloadSettingsFn, Result, Step, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::additions::Additions;
use crate::user_code::{self, CommonParams, OUTPUTS_FILE, UserSandbox};

const PROTOCOL_VERSION: u32 = 1;

/// Installs the file `$1` as an executable named `$3`, and runs it with the file `$2` as its standard input.
const LAUNCH_SCRIPT: &str =
    r#"install -D "$1" "$TMPDIR/prebake-step/$3"; exec "$TMPDIR/prebake-step/$3" < "$2""#;

/// The step `executable`.
pub(crate) struct Executable {
    download_settings: ReadDownloadSettingsFn,
    /// The SHA-256 of each program, so that planning reads a program once and not once for each row.
    digests: Mutex<HashMap<PathBuf, Result<String>>>,
}

impl Executable {
    pub fn new(download_settings: ReadDownloadSettingsFn) -> Self {
        Self { download_settings, digests: Mutex::default() }
    }
}

/// Runs a program that reads `{"protocol": 1, "input": {…}}` and prints its outputs as a JSON object.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The program's path, relative to the pipeline. It must be a single file that can run in the sandbox. Its content
    /// is part of the cache key.
    #[schemars(extend("x-path" = true, "x-unkeyed" = true))]
    program: PathBuf,
    /// The SHA-256 that the program must have. If you leave it out, planning fills it in.
    sha256: Option<String>,
    /// The values that the program gets as `input`.
    #[serde(default)]
    input: Map<String, Value>,
    #[serde(flatten)]
    common: CommonParams,
    #[serde(flatten)]
    additions: Additions,
}

impl Params {
    /// Fails if `sha256` differs from `digest`. If `sha256` is absent, it is set to `digest`.
    fn check_or_set_sha256(&mut self, digest: &str) -> Result<()> {
        let expected = self.sha256.get_or_insert_with(|| digest.into());
        if expected != digest {
            fail!("{} has changed: its SHA-256 is {digest}, not {expected}", self.program.display());
        }
        Ok(())
    }
}

/// Returns the program's content, and the SHA-256 of that content.
fn read_program(path: &Path) -> Result<(Vec<u8>, String)> {
    let content = std::fs::read(path).explain(format_args!("cannot read {}", path.display()))?;
    let digest = hex::encode(Sha256::digest(&content));
    Ok((content, digest))
}

impl Step for Executable {
    type Params = Params;

    fn describe(&self) -> Description {
        user_code::description("executable")
    }

    /// Runs during planning. Records the program's SHA-256 in `params`, so that the cache key depends on the program's
    /// content, and checks that the host has the `tools`.
    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        let mut digests = self.digests.lock();
        let read_digest = || read_program(&params.program).map(|(_, digest)| digest);
        let digest = digests.entry(params.program.clone()).or_insert_with(read_digest).clone()?;
        params.check_or_set_sha256(&digest)?;
        params.additions.check()?;
        params.common.check(host)
    }

    fn run(&self, mut params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let (content, digest) = read_program(&params.program)?;
        params.check_or_set_sha256(&digest)?;
        let name = params.program.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut sandbox =
            UserSandbox::start(&params.common, &params.additions, self.download_settings, context)?;
        let request = json!({"protocol": PROTOCOL_VERSION, "input": params.input}).to_string();
        let arguments = [
            sandbox.session.write_temp_file("program", content)?,
            sandbox.session.write_temp_file("request.json", request)?,
            name.clone(),
        ];
        // Logs the program's name as if it had been typed at a shell prompt.
        context.log().script(&name);
        sandbox.run(&name, &format!("{LAUNCH_SCRIPT} > {OUTPUTS_FILE}"), &arguments)?;
        match sandbox.finish(context)?.trim() {
            "" => Ok(Outputs::new()),
            printed => serde_json::from_str(printed)
                .explain(format_args!("{name} must print one JSON object, and all else to standard error")),
        }
    }
}
