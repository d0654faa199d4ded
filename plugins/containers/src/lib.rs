//! The sandbox backends that run commands inside a container image: `docker`, `singularity`, `swerex_docker`,
//! `swerex_modal` and `contree`.
//!
//! The container or virtual machine that runs the image is called the "guest". A backend only has to start its guest,
//! and to supply a [`transport::Transport`] that runs a shell script there. The module `guest` uses that transport to
//! implement the rest of a sandbox.

mod cleanup_command;
mod contree;
mod docker;
mod find_python;
mod guest;
mod overlay_folders;
mod script;
mod singularity;
mod swerex;
mod transport;

use std::io::Read;

use prebake_api::{Registry, Result};
use sha2::{Digest, Sha256};

pub use self::find_python::find_python_with;

/// The folder in a guest that holds prebake's own files.
const STATE_DIR: &str = "/var/tmp/.prebake";

pub fn register(registry: &mut Registry) {
    registry.backends.push(Box::new(docker::Docker));
    registry.backends.push(Box::new(singularity::Singularity));
    registry.backends.push(Box::new(swerex::SwerexDocker));
    registry.backends.push(Box::new(swerex::SwerexModal));
    registry.backends.push(Box::new(contree::Contree));
}

/// Returns `byte_count` unpredictable bytes, as hex digits.
fn random_hex(byte_count: usize) -> Result<String> {
    let mut bytes = vec![0; byte_count];
    getrandom::fill(&mut bytes)?;
    Ok(hex::encode(bytes))
}

fn unique_container_name() -> Result<String> {
    Ok(format!("prebake-{}", random_hex(6)?))
}

fn sha256_hex(mut content: impl Read) -> Result<String> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 64 << 10];
    loop {
        match content.read(&mut buffer)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            count => hasher.update(&buffer[..count]),
        }
    }
}

/// Returns the value of an environment variable. An empty value counts as unset.
fn env_var(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
