//! The step `shell`, which runs the user's bash script in a sandbox.

use std::collections::BTreeMap;

use prebake_api::{Context, Description, Host, Outputs, ReadDownloadSettingsFn, Result, Step, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::additions::Additions;
use crate::is_variable_name;
use crate::user_code::{self, CommonParams, OUTPUTS_FILE, UserSandbox};

/// Linux refuses an argument or an environment variable of this length or more.
const MAX_ARGUMENT_BYTES: usize = 128 << 10;

/// The step `shell`.
pub(crate) struct Shell {
    pub download_settings: ReadDownloadSettingsFn,
}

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
    #[serde(flatten)]
    common: CommonParams,
    #[serde(flatten)]
    additions: Additions,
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
        params.additions.check()?;
        params.common.check(host)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mut sandbox =
            UserSandbox::start(&params.common, &params.additions, self.download_settings, context)?;
        let session = &mut sandbox.session;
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
        sandbox.run("the script", &script, &params.args)?;
        parse_outputs(&sandbox.finish(context)?)
    }
}

/// Parses lines of `NAME=VALUE` into the step's outputs, whose values are text. A line of `fields.NAME=VALUE` goes into
/// the map `fields` instead. prebake adds that map's entries to the task's result file. A value of several
/// lines stands between the line `NAME<<END` and the line `END`, as in a here-document.
fn parse_outputs(text: &str) -> Result<Outputs> {
    let mut outputs = Outputs::new();
    let mut fields = Outputs::new();
    let mut lines = text.lines().zip(1..);
    while let Some((line, line_number)) = lines.next() {
        let (name, value) = match (line.split_once('='), line.split_once("<<")) {
            _ if line.trim().is_empty() => continue,
            (Some((name, value)), _) if !name.contains("<<") => (name, value.to_owned()),
            (_, Some((name, end))) => {
                let Some(length) = lines.clone().position(|(line, _)| line == end) else {
                    fail!(
                        "line {line_number} of $PREBAKE_OUTPUT starts a value that no line `{end:.80}` ends"
                    )
                };
                let value = lines.by_ref().take(length).flat_map(|(line, _)| [line, "\n"]).collect();
                lines.next();
                (name, value)
            }
            _ => fail!("line {line_number} of $PREBAKE_OUTPUT is not NAME=VALUE: {line:.80}"),
        };
        match name.strip_prefix("fields.") {
            Some(field) => fields.insert(field.into(), parse_field(&value)),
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
    fn a_value_can_have_several_lines() {
        let outputs = parse_outputs("a=1<<2\nlock<<END\nx=1\n\ny\nEND\nb=3").unwrap();
        assert_eq!(Value::from(outputs), json!({"a": "1<<2", "lock": "x=1\n\ny\n", "b": "3"}));
        assert!(parse_outputs("lock<<END\nx").is_err());
    }

    #[test]
    fn a_line_without_an_equals_sign_is_refused() {
        let failure = parse_outputs("a=1\nb").unwrap_err();
        assert_eq!(failure.message, "line 2 of $PREBAKE_OUTPUT is not NAME=VALUE: b");
    }
}
