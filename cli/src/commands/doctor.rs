//! `prebake doctor`. Each backend is judged by really starting a sandbox in the store.

use std::collections::BTreeMap;
use std::path::PathBuf;

use prebake_api::{Registry, Result, SYSTEM_PATH, process};
use prebake_core::{BackendChoice, Engine, Image, Pipeline};

use crate::args::{self, Places};
use crate::{NOT_ALL_PASSED, Outcome, say, signals};

pub fn main(places: &Places, registry: &Registry) -> Outcome {
    let (store, host) = (places.store(None)?, args::host(false, signals::watch()?)?);
    let mut findings: Vec<(String, Result<String>)> = Vec::new();
    for (name, path) in [("store", store.path()), ("downloads", &host.downloads)] {
        findings.push((name.into(), Ok(format!("{} ({} GiB free)", path.display(), free_bytes(path) >> 30))));
    }
    for name in registry.backends.iter().map(|backend| backend.name()) {
        let backend = BackendChoice { name: name.into(), options: Default::default() };
        let engine = Engine { registry, store: &store, backend: &backend, host: &host };
        findings.push((format!("backend {name}"), try_backend(&engine)));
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
        say(format_args!("{mark:4} {name:15} {}", text.replace('\n', &format!("\n{:21}", ""))));
    }
    Ok(if findings.iter().all(|(_, finding)| finding.is_ok()) { 0 } else { NOT_ALL_PASSED })
}

/// The programs that the shipped pipelines' specs declare, each with those pipelines.
fn host_needs(registry: &Registry) -> BTreeMap<String, Vec<String>> {
    let (shipped, mut needs) = (super::shipped(), BTreeMap::<_, Vec<_>>::new());
    for name in shipped.pipelines() {
        let pipeline = Pipeline::load(name, &[], None, &shipped, registry);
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
    let mut session = engine.open(&Image::default(), false)?;
    session.run(&["bash", "-c", "git --version"])?.success("git, in a sandbox,")?;
    Ok(if session.limits().is_empty() {
        "works".into()
    } else {
        format!("works, but {}", session.limits().join("; "))
    })
}

/// On the file system that holds `path`, or will.
pub(super) fn free_bytes(path: &std::path::Path) -> u64 {
    path.ancestors()
        .find_map(|dir| rustix::fs::statvfs(dir).ok())
        .map_or(0, |stat| stat.f_bavail * stat.f_frsize)
}
