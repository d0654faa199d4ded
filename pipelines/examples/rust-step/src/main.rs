//! All of prebake's commands, with one more kind of step. `pipeline.yaml` uses it.

use prebake::api::{Context, Description, Outputs, Result, Step};

struct ImportCheck;

/// Holds a row back unless a module can be imported.
#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The module's name.
    module: String,
}

impl Step for ImportCheck {
    type Params = Params;

    fn describe(&self) -> Description {
        Description { outputs: &["status", "cause"], sandboxed: true, ..Description::new("import-check", 1) }
    }

    fn run(&self, params: Params, context: &mut dyn Context) -> Result<Outputs> {
        let import = ["python", "-c", "import sys; __import__(sys.argv[1])", &params.module];
        let output = context.sandbox(false, &[])?.run(&import)?;
        if output.code == 0 {
            return Ok(Outputs::new());
        }
        Ok(Outputs::from_iter([
            ("status".into(), "no_import".into()),
            ("cause".into(), output.cause().into()),
        ]))
    }
}

fn main() -> std::process::ExitCode {
    let mut registry = prebake::registry();
    registry.add_step(ImportCheck);
    prebake::main(&registry)
}
