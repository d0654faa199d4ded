//! The backends that run the host's own programs. Each keeps one resident process per sandbox, which starts each
//! command and ends everything when its owner goes.

mod bubblewrap;
mod local;
mod namespaces;
mod native;
mod resident;
mod snapshot;

use prebake_api::{Helper, Registry};

/// `native` is added first, which makes it the default.
pub fn register(registry: &mut Registry) {
    registry.backends.push(Box::new(native::Native));
    registry.backends.push(Box::new(local::Local));
    registry.backends.push(Box::new(bubblewrap::Bubblewrap));
    registry.helpers.push(Helper { name: resident::HELPER, main: resident::main });
}
