//! The step `shell`, which runs the user's bash script in a sandbox.

use std::collections::BTreeMap;

use prebake_api::{Context, Description, Host, Outputs, Result, Step, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::user_code::{self, OUTPUTS_FILE};

/// Linux refuses an argument or an environment variable of this length or more.
const MAX_ARGUMENT_BYTES: usize = 128 << 10;

/// The step `shell`.
pub(crate) struct Shell;

/// Runs a bash script. To set an output of the step, the script appends a `NAME=VALUE` line to `$PREBAKE_OUTPUT`.
// The docs of the trait `Step` explain the schema marks `x-script`, `x-names` and `x-unkeyed`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The script, which stops at its first error.
    #[schemars(extend("x-script" = true))]
    run: String,
    /// Environment variables for the script.
    #[serde(default)]
    #[schemars(extend("x-names" = true))]
    env: BTreeMap<String, String>,
    /// The script's arguments, which it reads as `"$@"`.
    #[serde(default)]
    args: Vec<String>,
    /// Files for the script. Each value is written to a file, and the variable named by its key holds that file's path.
    /// Text is written as it is, and any other value as JSON.
    #[serde(default)]
    #[schemars(extend("x-names" = true))]
    files: BTreeMap<String, Value>,
    /// Whether the script may use the host's network.
    #[serde(default)]
    network: bool,
    /// Programs that the host must have. `prebake plan` reports those that are missing.
    #[serde(default)]
    #[schemars(extend("x-unkeyed" = true))]
    tools: Vec<String>,
    /// The names of host environment variables to pass to the script, such as one that holds a token. Their values are
    /// kept out of cache keys and logs.
    #[serde(default)]
    #[schemars(extend("x-script" = true))]
    pass_env: Vec<String>,
}

impl Step for Shell {
    type Params = Params;

    fn describe(&self) -> Description {
        user_code::description("shell")
    }

    /// Runs during planning. Checks the parameters, and that the host has the `tools`.
    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        if let Some(name) = params.env.keys().chain(params.files.keys()).find(|name| !is_variable_name(name))
        {
            fail!("{name:?} cannot name a variable");
        }
        let mut values = params.env.values().chain(&params.args);
        if values.any(|value| value.len() >= MAX_ARGUMENT_BYTES || value.contains('\0')) {
            fail!("a value in `env` or `args` is over 128 KiB or holds a NUL: pass it in `files`");
        }
        user_code::check_tools(&params.tools, host)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mut session = user_code::start_sandbox(params.network, &params.pass_env, context)?;
        for (name, value) in &params.env {
            session.set_env_verbatim(name, value);
        }
        for (name, value) in params.files {
            let content = if let Value::String(text) = value { text } else { value.to_string() };
            let path = session.write_temp_file(&format!("file-{name}"), content)?;
            session.set_env_verbatim(&name, &path);
        }
        context.log().script(&params.run);
        // These settings go on the same line as the start of the user's script, so that the line numbers in bash's
        // messages match that script.
        let script = format!("set -o pipefail; export PREBAKE_OUTPUT={OUTPUTS_FILE}; {}", params.run);
        user_code::run(&mut session, "the script", &script, &params.args)?;
        parse_outputs(&user_code::finish(session, context)?)
    }
}

fn is_variable_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Parses lines of `NAME=VALUE` into the step's outputs, whose values are text. A line of `fields.NAME=VALUE` goes into
/// the map `fields` instead. prebake adds that map's entries to the task's result file.
fn parse_outputs(text: &str) -> Result<Outputs> {
    let mut outputs = Outputs::new();
    let mut fields = Outputs::new();
    for (line, line_number) in text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty()) {
        let Some((name, value)) = line.split_once('=') else {
            fail!("line {line_number} of $PREBAKE_OUTPUT is not NAME=VALUE: {line:.80}")
        };
        match name.strip_prefix("fields.") {
            Some(field) => fields.insert(field.into(), parse_field(value)),
            None => outputs.insert(name.into(), value.into()),
        };
    }
    if !fields.is_empty() {
        outputs.insert("fields".into(), fields.into());
    }
    Ok(outputs)
}

/// Parses `text` as JSON. Keeps the text instead if it is not JSON, is a JSON string, or would print differently.
/// For example, `1` becomes a number, but `3.10` stays text because it would print as `3.1`.
fn parse_field(text: &str) -> Value {
    match text.parse::<Value>() {
        Ok(value) if !value.is_string() && format!("{value}") == text => value,
        _ => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn fields_get_a_type_only_where_nothing_is_lost() {
        let outputs =
            parse_outputs("n=1\n\nfields.n=1\nfields.v=3.10\nfields.ok=true\nfields.t=a=b").unwrap();
        assert_eq!(
            Value::from(outputs),
            json!({"n": "1", "fields": {"n": 1, "v": "3.10", "ok": true, "t": "a=b"}})
        );
    }

    #[test]
    fn a_line_without_an_equals_sign_is_refused() {
        let failure = parse_outputs("a=1\nb").unwrap_err();
        assert_eq!(failure.message, "line 2 of $PREBAKE_OUTPUT is not NAME=VALUE: b");
    }
}
