//! The checks of `prebake doctor`: which sandbox backends, resource limits and tools work on this machine.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use prebake_api::{FailureKind, Io, Limits, Registry, Result};
use prebake_core::{BackendChoice, Engine, Environment, Pipeline};
use prebake_util::{Network, SYSTEM_PATH, free_bytes, process};
use serde_json::{Value, json};

use super::shipped::embedded_pipeline_files;

/// The timeout of a script that tests a resource limit.
const LIMIT_TEST_TIMEOUT: Duration = Duration::from_secs(60);

// Each of these scripts tests one resource limit, by using a few times as much as the limit allows. A script that exits
// with 0 shows that the limit is not enforced.
const EXCEED_MEMORY: &str = "{ head -c 200000000 /dev/zero; sleep 2; } | tail -c 200000000 > /dev/null";
const EXCEED_PROCESSES: &str =
    "for _ in {1..100}; do sleep 2 & done 2> /dev/null; [ $(jobs -r | wc -l) -gt 60 ] && wait";
const EXCEED_DISK: &str = r#"head -c 20000000 /dev/zero > "${TMPDIR:-/tmp}/large""#;

/// The name of a check, with what it found. An error means that the check failed.
pub type Check = (String, Result<String>);

/// Runs all checks. The backend of `engine` is the one that the user asked about.
pub fn run_checks(engine: &Engine<'_>) -> Vec<Check> {
    let Engine { registry, store, host, .. } = *engine;
    let mut checks = Vec::new();
    for (name, dir) in [("store", store.path()), ("downloads", &host.downloads)] {
        checks.push((name.into(), Ok(format!("{} ({} GiB free)", dir.display(), free_bytes(dir) >> 30))));
    }
    checks.push(("default limits".into(), Ok(describe_limits(Limits::for_this_host(store.path())))));

    // The backend that the user asked about is always started. Another backend is started only if it needs no external
    // software, in which case `check_installed` returns `None`.
    let mut chosen_backend_works = false;
    for backend in &registry.backends {
        let name = backend.name();
        let finding = if name == engine.backend.name {
            let finding = test_backend(engine);
            chosen_backend_works = finding.is_ok();
            finding
        } else {
            let with_defaults = BackendChoice { name: name.into(), options: Default::default() };
            match backend.check_installed() {
                None => test_backend(&Engine { backend: &with_defaults, ..*engine }),
                Some(Ok(software)) => Ok(format!("not tried; found {software}")),
                Some(Err(failure)) => Ok(format!("not usable: {failure}")),
            }
        };
        checks.push((format!("backend {name}"), finding));
    }
    if chosen_backend_works {
        checks.push(("limit memory".into(), test_limit(engine, json!({"memory": "64M"}), EXCEED_MEMORY)));
        checks
            .push(("limit processes".into(), test_limit(engine, json!({"processes": 40}), EXCEED_PROCESSES)));
        checks.push(("limit disk".into(), test_limit(engine, json!({"disk": "4M"}), EXCEED_DISK)));
    }

    for (tool, finding) in registry.steps.iter().flat_map(|step| step.check_host_tools(host)) {
        checks.push((tool.into(), finding));
    }
    for (program, pipelines) in pipelines_by_required_program(registry) {
        let rows = format!("some rows of {}", pipelines.join(", "));
        let finding = match find_system_program(&program) {
            Some(path) => format!("{}, for {rows}", path.display()),
            None => format!("absent, so {rows} are unsupported"),
        };
        checks.push((program, Ok(finding)));
    }
    checks
}

/// Looks for a program where a sandbox would find it. The user's `PATH` does not apply in a sandbox.
pub fn find_system_program(name: &str) -> Option<PathBuf> {
    process::which_in(name, SYSTEM_PATH.as_ref())
}

fn describe_limits(Limits { memory, processes, disk }: Limits) -> String {
    let descriptions = [
        memory.map(|size| format!("{size} of memory")),
        processes.map(|count| format!("{count} processes")),
        disk.map(|size| format!("{size} of disk")),
    ];
    descriptions.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// Returns the programs that the built-in pipelines need on the host, each with the names of the pipelines that need
/// it.
fn pipelines_by_required_program(registry: &Registry) -> BTreeMap<String, Vec<String>> {
    let shipped = embedded_pipeline_files();
    let mut pipelines = BTreeMap::<_, Vec<_>>::new();
    for name in shipped.pipelines() {
        let Ok(pipeline) = Pipeline::load(name, &[], &Default::default(), &shipped, registry) else {
            continue;
        };
        for program in pipeline.host_programs() {
            pipelines.entry(program).or_default().push(name.to_owned());
        }
    }
    pipelines
}

/// Starts a sandbox on the engine's backend, and runs git in it.
fn test_backend(engine: &Engine<'_>) -> Result<String> {
    let mut session = engine.open(&Environment::default(), Network::Off)?;
    session.run(&["bash", "-c", "git --version"])?.require_success("git, in a sandbox,")?;
    match session.warnings() {
        [] => Ok("works".into()),
        warnings => Ok(format!("works, but {}", warnings.join("; "))),
    }
}

/// Starts a sandbox with `limits`, runs `script` in it to exceed them, and returns a message that says whether the
/// limits were enforced.
fn test_limit(engine: &Engine<'_>, limits: Value, script: &str) -> Result<String> {
    let mut backend = engine.backend.clone();
    backend.options.insert("limits".into(), limits);
    let mut session = Engine { backend: &backend, ..*engine }.open(&Environment::default(), Network::Off)?;
    // A session warns about each limit that its backend does not support. Build the warnings of a backend that supports
    // no limit, and see whether this session gave any of them.
    let unsupported_warnings =
        backend.common_options()?.limits.set_by_user().unenforced_warnings(&backend.name, &[]);
    let is_supported = !unsupported_warnings.iter().any(|warning| session.warnings().contains(warning));
    let is_enforced = is_supported
        && match session.run_attached(
            &["bash", "-c", script],
            Io::Capture(&mut |_| ()),
            Some(LIMIT_TEST_TIMEOUT),
        ) {
            Err(failure) if failure.kind == FailureKind::OverLimit => true,
            exit_code => exit_code? != 0,
        };
    Ok(format!("{} on {}", if is_enforced { "holds" } else { "does not hold" }, backend.name))
}
