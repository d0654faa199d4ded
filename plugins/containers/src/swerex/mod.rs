//! The backends `swerex_docker` and `swerex_modal`. Both start SWE-ReX, an HTTP server that runs commands, inside the
//! sandbox's container, and talk to it with the same client.

mod client;
mod in_docker;
mod on_modal;

use prebake_api::{Defaults, Result};

pub(crate) use self::in_docker::SwerexDocker;
pub(crate) use self::on_modal::SwerexModal;

/// The environment variable in which `start_server.sh` expects the server's access token.
const TOKEN_VARIABLE: &str = "PREBAKE_TOKEN";

/// The default settings of both backends. A pipeline's `environment` block can override them.
const DEFAULTS: Defaults = Defaults { cwd: "/", interpreter: &["/bin/sh", "-c"], timeout_seconds: 30 };

/// Returns a script that installs SWE-ReX if the image lacks it, and fails if it cannot.
fn install_server_script() -> String {
    crate::script::without_comments(include_str!("install_server.sh"))
}

/// Returns a script that does the same, and then starts the server.
fn start_server_script() -> String {
    install_server_script() + &crate::script::without_comments(include_str!("start_server.sh"))
}

fn new_access_token() -> Result<String> {
    crate::random_hex(16)
}
