//! The backends that run an image's programs. Each gives a [`guest::Link`], which runs a script in there, and
//! `guest` builds all that a sandbox does on that.

mod contree;
mod docker;
mod guest;
mod janitor;
mod rex;
mod sdk;
mod singularity;

use std::io::Read;

use prebake_api::{Registry, Result};

pub use self::sdk::python_with;

pub fn register(registry: &mut Registry) {
    registry.backends.push(Box::new(docker::Docker));
    registry.backends.push(Box::new(singularity::Singularity));
    registry.backends.push(Box::new(rex::InDocker));
    registry.backends.push(Box::new(rex::OnModal));
    registry.backends.push(Box::new(contree::Contree));
}

fn random() -> Result<u128> {
    let mut bytes = [0; 16];
    fs_err::File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(u128::from_ne_bytes(bytes))
}

/// For a container or an instance.
fn unique_name() -> Result<String> {
    Ok(format!("prebake-{:012x}", random()? >> 80))
}

fn sha256(mut content: impl Read) -> Result<String> {
    use sha2::Digest;
    let (mut hash, mut buffer) = (sha2::Sha256::new(), vec![0; 1 << 16]);
    while let count @ 1.. = content.read(&mut buffer)? {
        hash.update(&buffer[..count]);
    }
    Ok(hex::encode(hash.finalize()))
}

/// The variable's value, unless it is empty.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
