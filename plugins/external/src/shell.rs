//! The step `shell`.

use std::collections::BTreeMap;

use prebake_api::{Context, Description, Host, Outputs, Result, Step, fail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{ANSWER, check_tools, description, finish, run, start};

/// Linux refuses a longer argument or variable.
const MAX_WORD: usize = 128 << 10;

pub(crate) struct Shell;

/// Runs a bash script. Lines of `NAME=VALUE` that it appends to `$PREBAKE_OUTPUT` are its outputs.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    /// The script, which stops at its first error.
    #[schemars(extend("x-script" = true))]
    run: String,
    /// Variables for it.
    #[serde(default)]
    #[schemars(extend("x-names" = true))]
    env: BTreeMap<String, String>,
    /// Its `"$@"`.
    #[serde(default)]
    args: Vec<String>,
    /// Variables that each name a file with this content: text as it is, and anything else as JSON.
    #[serde(default)]
    #[schemars(extend("x-names" = true))]
    files: BTreeMap<String, Value>,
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

impl Step for Shell {
    type Params = Params;

    fn describe(&self) -> Description {
        description("shell")
    }

    fn pin(&self, params: &mut Params, host: &Host) -> Result<()> {
        let is_name = |name: &str| {
            name.starts_with(|c: char| !c.is_ascii_digit())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        if let Some(name) = params.env.keys().chain(params.files.keys()).find(|name| !is_name(name)) {
            fail!("{name:?} cannot name a variable");
        } else if params
            .env
            .values()
            .chain(&params.args)
            .any(|word| word.len() >= MAX_WORD || word.contains('\0'))
        {
            fail!("a value in `env` or `args` is over 128 KiB or holds a NUL: pass it in `files`");
        }
        check_tools(&params.tools, host)
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let mut session = start(params.network, &params.pass_env, context)?;
        params.env.iter().for_each(|(name, value)| session.set_text(name, value));
        for (name, content) in &params.files {
            let path = session.put(
                &format!("file-{name}"),
                content.as_str().map_or_else(|| content.to_string(), str::to_owned),
            )?;
            session.set_text(name, &path);
        }
        context.log().script(&params.run);
        let script = format!("set -o pipefail; export PREBAKE_OUTPUT={ANSWER}; {}", params.run);
        run(&mut session, "the script", &script, &params.args)?;
        outputs(&finish(session, context)?)
    }
}

fn outputs(answer: &str) -> Result<Outputs> {
    let (mut outputs, mut fields) = (Outputs::new(), Outputs::new());
    for (line, number) in answer.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty()) {
        let Some((name, text)) = line.split_once('=') else {
            fail!("line {number} of $PREBAKE_OUTPUT is not NAME=VALUE: {line:.80}")
        };
        // A number that would lose a digit stays text.
        let typed =
            || text.parse::<Value>().ok().filter(|value| !value.is_string() && format!("{value}") == text);
        match name.strip_prefix("fields.") {
            Some(field) => fields.insert(field.into(), typed().unwrap_or_else(|| text.into())),
            None => outputs.insert(name.into(), text.into()),
        };
    }
    outputs.extend((!fields.is_empty()).then(|| ("fields".into(), fields.into())));
    Ok(outputs)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn fields_get_a_type_only_where_nothing_is_lost() {
        let read = outputs("n=1\n\nfields.n=1\nfields.v=3.10\nfields.ok=true\nfields.t=a=b").unwrap();
        assert_eq!(
            Value::from(read),
            json!({"n": "1", "fields": {"n": 1, "v": "3.10", "ok": true, "t": "a=b"}})
        );
        assert_eq!(outputs("a=1\nb").unwrap_err().message, "line 2 of $PREBAKE_OUTPUT is not NAME=VALUE: b");
    }
}
