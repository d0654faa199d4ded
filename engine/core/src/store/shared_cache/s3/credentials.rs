//! Finds the credentials that sign requests to S3, and renews them before they expire.
//!
//! Keys come from the environment, or from the profile and its `credential_process`. All other kinds are left to the
//! AWS CLI: single sign-on, assumed roles, and the role of an instance or a container. So prebake itself never contacts
//! a metadata service.

use std::process::Command;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use prebake_api::{CancelToken, Explain, Failure, Log, Result, fail};
use prebake_util::process;
use rusty_s3::Credentials;
use serde::Deserialize;

use super::profile::{Profile, env_value};

/// Credentials are renewed this long before they expire, or after half of their life if that is later.
const RENEWAL_MARGIN: Duration = Duration::from_mins(5);

const PROGRAM_TIME_LIMIT: Duration = Duration::from_mins(2);

/// The AWS CLI prefers these keys of a profile to the profile's own access key.
const ROLE_KEYS: [&str; 4] = ["role_arn", "web_identity_token_file", "sso_session", "sso_start_url"];

const HOW_TO_GIVE_CREDENTIALS: &str = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in a profile. \
    Single sign-on and roles, such as an instance's or a container's, need version 2 of the AWS CLI on the PATH. \
    For a server that takes unsigned requests, set AWS_NO_SIGN_REQUEST=true.";

/// Credentials, and the moment from which they must be renewed.
struct Found {
    credentials: Credentials,
    renew_at: Option<SystemTime>,
}

/// What a `credential_process` prints.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct ProcessOutput {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    expiration: Option<String>,
}

/// Returns the credentials to sign a request with, or `None` if the user has asked for unsigned requests.
pub(super) fn current(profile: &Profile, cancel: &CancelToken) -> Result<Option<Credentials>> {
    // A command may open the shared cache many times, and finding credentials may take a second.
    static LAST_FOUND: Mutex<Option<Found>> = Mutex::new(None);
    let is_true = |value: String| ["1", "true", "yes"].contains(&value.to_lowercase().as_str());
    if env_value(&["AWS_NO_SIGN_REQUEST"]).is_some_and(is_true) {
        return Ok(None);
    }
    let mut last_found = LAST_FOUND.lock();
    let is_fresh = |found: &Found| found.renew_at.is_none_or(|moment| SystemTime::now() < moment);
    if !last_found.as_ref().is_some_and(is_fresh) {
        *last_found = Some(find(profile, cancel)?);
    }
    Ok(last_found.as_ref().map(|found| found.credentials.clone()))
}

fn find(profile: &Profile, cancel: &CancelToken) -> Result<Found> {
    if let Some(credentials) = Credentials::from_env() {
        return Ok(Found { credentials, renew_at: None });
    }
    if env_value(&["AWS_ACCESS_KEY_ID"]).is_some() {
        fail!("AWS_ACCESS_KEY_ID is set, and AWS_SECRET_ACCESS_KEY is not");
    }
    let has_role = ROLE_KEYS.iter().any(|key| profile.get(key).is_some())
        || env_value(&["AWS_WEB_IDENTITY_TOKEN_FILE"]).is_some();
    if !has_role {
        if let (Some(key), Some(secret)) =
            (profile.get("aws_access_key_id"), profile.get("aws_secret_access_key"))
        {
            let credentials = new_credentials(key, secret, profile.get("aws_session_token"));
            return Ok(Found { credentials, renew_at: None });
        }
        if let Some(command_line) = profile.get("credential_process") {
            return run_program(&command_line, cancel).explain(format_args!(
                "the credential_process of the AWS profile `{}` failed",
                profile.name
            ));
        }
    }
    let missing = format!("found no credentials for the AWS profile `{}`", profile.name);
    if process::which("aws").is_none() {
        fail!("{missing}\n{HOW_TO_GIVE_CREDENTIALS}");
    }
    run_program("aws configure export-credentials --format process", cancel).map_err(|failure| {
        let message = format!("{missing}: {}\n{HOW_TO_GIVE_CREDENTIALS}", failure.summary());
        failure.with_message(message)
    })
}

/// Runs a program that prints credentials in the format of `credential_process`.
fn run_program(command_line: &str, cancel: &CancelToken) -> Result<Found> {
    let words = shlex::split(command_line).unwrap_or_default();
    let Some((program, arguments)) = words.split_first() else { fail!("a quote is never closed") };
    let deadline = cancel.with_timeout(PROGRAM_TIME_LIMIT);
    let output = process::run(Command::new(program).args(arguments), b"", &Log::default(), &deadline)?;
    // The parser's own message is left out, because it may quote a secret.
    let output: ProcessOutput = serde_json::from_slice(&output).map_err(|_| {
        Failure::new(format!("{program} printed no JSON with AccessKeyId and SecretAccessKey"))
    })?;
    let expiry =
        output.expiration.map(|text| text.parse::<jiff::Timestamp>()).transpose().explain("Expiration")?;
    let renew_at = expiry.map(|expiry| {
        let expiry = SystemTime::UNIX_EPOCH + Duration::from_secs(expiry.as_second().try_into().unwrap_or(0));
        let time_left = expiry.duration_since(SystemTime::now()).unwrap_or_default();
        expiry - RENEWAL_MARGIN.min(time_left / 2)
    });
    let credentials = new_credentials(output.access_key_id, output.secret_access_key, output.session_token);
    Ok(Found { credentials, renew_at })
}

fn new_credentials(key: String, secret: String, token: Option<String>) -> Credentials {
    match token.filter(|token| !token.is_empty()) {
        Some(token) => Credentials::new_with_token(key, secret, token),
        None => Credentials::new(key, secret),
    }
}
