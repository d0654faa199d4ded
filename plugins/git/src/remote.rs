//! Runs the git commands that talk to a server, and works out from git's output whether a retry could help.

use std::collections::BTreeSet;
use std::io::{Read, Seek};
use std::process::Stdio;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use prebake_api::{CancelToken, Failure, FailureKind, Result};
use prebake_util::retry::retrying;
use prebake_util::{process, redact_urls};

use crate::git::Git;

/// How often a server is asked for its refs before the lookup fails, and how long each attempt may take.
const LOOKUP_ATTEMPTS: usize = 4;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_LOOKUP_WAIT: Duration = Duration::from_secs(1);

/// The time limit for the single attempt that one of the [`FAILING_SERVERS`] gets.
const FAILING_SERVER_TIMEOUT: Duration = Duration::from_secs(10);

/// The servers whose latest lookup failed in all attempts. A dataset can name hundreds of repositories on one server,
/// and retrying each of them would hold up planning for many minutes.
static FAILING_SERVERS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// Why a command that talks to a server failed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    /// The server's name is unknown, or nothing answers at its address.
    NoConnection,
    /// The server is busy or out of order, or it dropped the connection.
    Outage,
    /// The repository lacks the ref or the commit, or does not serve it.
    NoSuchRef,
    /// The repository is missing, the login is refused, or a retry is useless for another reason.
    Permanent,
}

/// Texts in git's output, by the fault that they show. The first fault with a match wins, and the default is
/// [`Fault::Outage`]. HTTP statuses that ask for a retry come first, because git also prints the body of the response.
const FAULT_TEXTS: [(Fault, &[&str]); 4] = [
    (Fault::Outage, &["returned error: 408", "returned error: 429", "returned error: 5"]),
    (
        Fault::NoSuchRef,
        &["not our ref", "couldn't find remote ref", "unadvertised object", "Cannot obtain needed"],
    ),
    (
        Fault::Permanent,
        &[
            "returned error: 4",
            "not found",
            "does not appear to be",
            "is this a git repository",
            "not exported",
            "Authentication failed",
            "could not read Username",
            "could not read Password",
            "Permission denied",
            "Host key verification failed",
            "certificate problem",
            "verification failed",
        ],
    ),
    (
        Fault::NoConnection,
        &[
            "Could not resolve",
            "unable to look up",
            "Failed to connect",
            "unable to connect",
            "connect to host",
            "CONNECT tunnel failed",
        ],
    ),
];

impl Fault {
    fn in_output(output: &str) -> Self {
        let found = FAULT_TEXTS.iter().find(|(_, texts)| texts.iter().any(|text| output.contains(text)));
        found.map_or(Self::Outage, |(fault, _)| *fault)
    }
}

/// A failed command. The failure is transient if a retry could help.
pub(crate) struct RemoteError {
    pub fault: Fault,
    pub failure: Failure,
}

impl RemoteError {
    fn new(fault: Fault, failure: Failure) -> Self {
        let message = redact_urls(&failure.message);
        let failure = failure.with_message(message);
        match fault {
            Fault::NoConnection | Fault::Outage => Self { fault, failure: failure.transient() },
            Fault::NoSuchRef | Fault::Permanent => Self { fault, failure },
        }
    }
}

/// Runs git once with the user's credentials, and returns its standard output.
pub(crate) fn run(git: &Git, arguments: &[&str], cancel: &CancelToken) -> Result<String, RemoteError> {
    git.log.command(["git"].into_iter().chain(arguments.iter().copied()));
    let run_to_end = || -> Result<_> {
        let mut stdout = process::memory_file()?;
        let mut command = git.remote_command();
        command.args(arguments).stdin(Stdio::null()).stdout(stdout.try_clone()?);
        let output = process::run_to_end(&mut command, &git.log, cancel)?;
        let mut bytes = Vec::new();
        stdout.rewind()?;
        stdout.read_to_end(&mut bytes)?;
        Ok((output, bytes))
    };
    let (output, stdout) = run_to_end().map_err(|failure| RemoteError::new(Fault::Permanent, failure))?;
    let fault = Fault::in_output(&output.text);
    output.require_success("git").map_err(|failure| RemoteError::new(fault, failure))?;
    Ok(String::from_utf8_lossy(&stdout).into_owned())
}

/// Returns the output of `git ls-remote` for the refs that match `patterns`. A transient failure is retried.
pub(crate) fn list_refs(
    git: &Git,
    url: &str,
    patterns: &[&str],
    cancel: &CancelToken,
) -> Result<String, RemoteError> {
    let failing_servers = || FAILING_SERVERS.lock().unwrap_or_else(PoisonError::into_inner);
    let address = url.split_once("://").map_or(url, |(_, address)| address);
    let server = address.split_once('/').map_or(address, |(server, _)| server);
    let (attempts, timeout) = if failing_servers().contains(server) {
        (1, FAILING_SERVER_TIMEOUT)
    } else {
        (LOOKUP_ATTEMPTS, LOOKUP_TIMEOUT)
    };
    let arguments = [&["ls-remote", "--", url], patterns].concat();
    let mut fault = Fault::Permanent;
    let result = retrying(attempts, FIRST_LOOKUP_WAIT, cancel, || {
        run(git, &arguments, &cancel.with_timeout(timeout)).map_err(|error| {
            if error.failure.kind == FailureKind::Timeout && cancel.check().is_ok() {
                fault = Fault::NoConnection;
                return Failure::new(format!("the server gave no answer in {} s", timeout.as_secs()))
                    .transient();
            }
            fault = error.fault;
            error.failure
        })
    });
    if result.as_ref().is_err_and(|failure| failure.kind == FailureKind::Transient) {
        failing_servers().insert(server.to_owned());
    } else {
        failing_servers().remove(server);
    }
    result.map_err(|failure| RemoteError { fault, failure })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_of_a_response_counts_for_more_than_its_body() {
        let output = "remote: upstream not found\nfatal: unable to access 'URL': The requested URL returned error: 503";
        assert_eq!(Fault::in_output(output), Fault::Outage);
    }
}
