//! `prebake doctor`. A backend is judged by really starting a sandbox in the store, if it needs nothing from
//! outside or is the one that was asked about.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{FailureKind, Io, Limits, Registry, Result};
use prebake_core::{BackendChoice, Engine, Environment, Pipeline};
use prebake_util::{SYSTEM_PATH, free_bytes, process};
use serde_json::json;

use crate::args::{self, SandboxArgs};
use crate::{NOT_ALL_PASSED, Outcome, print_line, signals};

pub fn main(args: &SandboxArgs, registry: &Registry) -> Outcome {
    let (store, host) = (args.places.store(None)?, args::host(args.offline, signals::cancel()?)?);
    let (chosen, warnings) = BackendChoice::new(Default::default(), &args.backend.block()?, registry)?;
    super::warn(&warnings);
    let mut findings: Vec<(String, Result<String>)> = Vec::new();
    for (name, path) in [("store", store.path()), ("downloads", &host.downloads)] {
        findings.push((name.into(), Ok(format!("{} ({} GiB free)", path.display(), free_bytes(path) >> 30))));
    }
    findings.push(("default limits".into(), Ok(describe(Limits::for_this_host(store.path())))));
    let engine = Engine { registry, store: &store, backend: &chosen, host: &host };
    let mut works = false;
    for backend in &registry.backends {
        let (name, options) = (backend.name().to_owned(), Default::default());
        let finding = match backend.examine() {
            _ if name == chosen.name => try_backend(&engine).inspect(|_| works = true),
            None => try_backend(&Engine { backend: &BackendChoice { name, options }, ..engine }),
            Some(Ok(found)) => Ok(format!("not tried; found {found}")),
            Some(Err(failure)) => Ok(format!("not usable: {failure}")),
        };
        findings.push((format!("backend {}", backend.name()), finding));
    }
    if works {
        findings.extend(LIMITS.map(|limit| (format!("limit {}", limit.0), try_limit(&engine, limit))));
    }
    let tools = registry.steps.iter().flat_map(|step| step.host_tools(&host));
    findings.extend(tools.map(|(name, found)| (name.into(), found)));
    for (program, pipelines) in host_needs(registry) {
        let users = format!("some rows of {}", pipelines.join(", "));
        let found = host_program(&program).map_or_else(
            || format!("absent, so {users} are unsupported"),
            |path| format!("{}, for {users}", path.display()),
        );
        findings.push((program, Ok(found)));
    }

    for (name, finding) in &findings {
        let (mark, text) =
            finding.as_ref().map_or_else(|failure| ("FAIL", &failure.message), |text| ("ok", text));
        print_line(format_args!("{mark:4} {name:21} {}", text.replace('\n', &format!("\n{:27}", ""))));
    }
    Ok(if findings.iter().all(|(_, finding)| finding.is_ok()) { 0 } else { NOT_ALL_PASSED })
}

fn describe(Limits { memory, processes, disk }: Limits) -> String {
    let parts = [
        memory.map(|size| format!("{size} of memory")),
        processes.map(|count| format!("{count} processes")),
        disk.map(|size| format!("{size} of disk")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The programs that the shipped pipelines' specs declare, each with those pipelines.
fn host_needs(registry: &Registry) -> BTreeMap<String, Vec<String>> {
    let (shipped, mut needs) = (super::shipped(), BTreeMap::<_, Vec<_>>::new());
    for name in shipped.pipelines() {
        let pipeline = Pipeline::load(name, &[], &Default::default(), &shipped, registry);
        for program in pipeline.iter().flat_map(Pipeline::host_needs) {
            needs.entry(program).or_default().push(name.to_owned());
        }
    }
    needs
}

/// Where a sandbox finds it. The user's own `PATH` does not reach in there.
pub(super) fn host_program(name: &str) -> Option<PathBuf> {
    process::which_in(name, SYSTEM_PATH.as_ref())
}

fn try_backend(engine: &Engine<'_>) -> Result<String> {
    let mut session = engine.open(&Environment::default(), false)?;
    session.run(&["bash", "-c", "git --version"])?.success("git, in a sandbox,")?;
    Ok(if session.warnings().is_empty() {
        "works".into()
    } else {
        format!("works, but {}", session.warnings().join("; "))
    })
}

/// Each with a value, and a script that goes a few times over it and then ends well.
const LIMITS: [(&str, &str, &str); 3] = [
    ("memory", "\"64M\"", "{ head -c 200000000 /dev/zero; sleep 2; } | tail -c 200000000 > /dev/null"),
    (
        "processes",
        "40",
        "for _ in {1..100}; do sleep 2 & done 2> /dev/null; [ $(jobs -r | wc -l) -gt 60 ] && wait",
    ),
    ("disk", "\"4M\"", "head -c 20000000 /dev/zero > \"${TMPDIR:-/tmp}/large\""),
];

fn try_limit(engine: &Engine<'_>, (name, value, script): (&str, &str, &str)) -> Result<String> {
    let mut backend = engine.backend.clone();
    backend.options.insert("limits".into(), json!({name: serde_json::from_str::<serde_json::Value>(value)?}));
    let mut session = Engine { backend: &backend, ..*engine }.open(&Environment::default(), false)?;
    let time = Some(std::time::Duration::from_secs(60));
    let holds = !session.warnings().iter().any(|limit| limit.contains(&format!("cannot limit {name}")))
        && match session.attach(&["bash", "-c", script], Io::Capture(&mut |_| ()), time) {
            Err(failure) if failure.kind == FailureKind::OverLimit => true,
            code => code? != 0,
        };
    Ok(format!("{} on {}", if holds { "holds" } else { "does not hold" }, backend.name))
}
