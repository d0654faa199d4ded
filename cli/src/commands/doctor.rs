//! `prebake doctor`. Each backend is judged by really starting a sandbox in the store.

use prebake_api::{Registry, Result};
use prebake_core::{BackendChoice, Engine, Image};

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

    for (name, finding) in &findings {
        let (mark, text) =
            finding.as_ref().map_or_else(|failure| ("FAIL", &failure.message), |text| ("ok", text));
        say(format_args!("{mark:4} {name:15} {}", text.replace('\n', &format!("\n{:21}", ""))));
    }
    Ok(if findings.iter().all(|(_, finding)| finding.is_ok()) { 0 } else { NOT_ALL_PASSED })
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
