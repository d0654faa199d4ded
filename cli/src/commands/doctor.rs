//! `prebake doctor`: shows which sandbox backends, resource limits and tools work on this machine.

use prebake_core::{BackendChoice, Engine};

use super::CommandResult;
use crate::app::App;
use crate::app::doctor::run_checks;
use crate::app::host::new_host;
use crate::args::SandboxArgs;
use crate::console::print_line;
use crate::{exit_code, signals};

pub fn main(args: SandboxArgs, app: App<'_>) -> CommandResult {
    let store = args.locations.store(None)?;
    let host = new_host(args.offline, signals::cancel_token()?)?;
    let (backend, warnings) =
        BackendChoice::new(Default::default(), &args.backend.to_options()?, app.registry)?;
    app.reporter.warn_all(&warnings);
    let checks =
        run_checks(&Engine { registry: app.registry, store: &store, backend: &backend, host: &host });
    for (name, finding) in &checks {
        let (status, text) = match finding {
            Ok(text) => ("ok", text),
            Err(failure) => ("FAIL", &failure.message),
        };
        // If the text has several lines, the later lines are indented to start below the first.
        let text = text.replace('\n', &format!("\n{:4} {:21} ", "", ""));
        print_line(format_args!("{status:4} {name:21} {text}"));
    }
    Ok(if checks.iter().all(|(_, finding)| finding.is_ok()) {
        exit_code::SUCCESS
    } else {
        exit_code::FAILURE
    })
}
