//! Prefixes from conda-forge, each made once in the downloads folder.

use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{Explain, Failure, Host, Log, Result, fail};
use prebake_util::{files, http, process, redact_urls};
use sha2::{Digest, Sha256};

const PROGRAMS: [&str; 3] = ["micromamba", "mamba", "conda"];
const RELEASE: &str = "2.3.3-0";
const RELEASES: &str = "https://github.com/mamba-org/micromamba-releases/releases/download";
/// Names a mirror of [`RELEASES`].
const RELEASES_VARIABLE: &str = "PREBAKE_MICROMAMBA_URL";

/// A prefix has its own path built in, so it is made in place, and this file is written last.
const COMPLETE: &str = ".prebake-complete";

/// What the solvers say when trying again is of no use.
const UNSOLVABLE: [&str; 4] = ["Could not solve", "nothing provides", "PackagesNotFound", "Unsatisfiable"];

/// The prefix `name`, if it has been made.
pub(crate) fn complete(name: &str, host: &Host) -> Option<PathBuf> {
    Some(host.downloads.join("conda").join(name)).filter(|prefix| prefix.join(COMPLETE).exists())
}

/// The prefix `name`, with `packages`. If it has to be made, `finish` is called on it.
pub(crate) fn prefix(
    name: &str,
    packages: &[String],
    host: &Host,
    log: &Log,
    finish: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let home = host.downloads.join("conda");
    let prefix = home.join(name);
    let is_complete = || complete(name, host).is_some();
    if is_complete() {
        return Ok(prefix);
    }
    // One at a time, since they share a package cache.
    let _lock = files::lock(&home.join("lock"), &host.cancel)?;
    if is_complete() {
        return Ok(prefix);
    } else if let Some(option) = packages.iter().find(|package| package.starts_with('-')) {
        fail!("{option:?} is not a conda package");
    }
    files::remove_all(&prefix)?;
    let mut command = Command::new(program(host, log)?);
    command
        .args(["create", "--yes", "--override-channels", "--channel", "conda-forge", "--prefix"])
        .arg(&prefix);
    command.args(host.offline.then_some("--offline")).args(packages);
    command.env("MAMBA_ROOT_PREFIX", home.join("root")).env("CONDA_PKGS_DIRS", home.join("packages"));
    command.env("CONDA_REGISTER_ENVS", "false").env("MAMBA_REGISTER_ENVS", "false");
    // Micromamba reads none of the usual variables for certificates.
    if let Some(file) = ["CONDA_SSL_VERIFY", "MAMBA_SSL_VERIFY", "REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"]
        .into_iter()
        .find_map(std::env::var_os)
    {
        command.env("CONDA_SSL_VERIFY", &file).env("MAMBA_SSL_VERIFY", &file);
    }
    let created = process::run(&mut command, b"", log, &host.cancel).map_err(|failure| {
        let hopeless = host.offline || UNSOLVABLE.iter().any(|sign| failure.message.contains(sign));
        if hopeless { failure } else { failure.transient() }
    });
    created.explain(format_args!("cannot get {} from conda-forge", packages.join(" ")))?;
    finish(&prefix)?;
    files::sync_all_in(&prefix)?;
    files::write(&prefix.join(COMPLETE), packages.join("\n"))?;
    Ok(prefix)
}

/// A conda program that is on the `PATH`, or was downloaded before.
pub(crate) fn found(host: &Host) -> Option<PathBuf> {
    PROGRAMS
        .into_iter()
        .find_map(process::which)
        .or_else(|| Some(downloaded(host)).filter(|path| path.is_file()))
}

fn downloaded(host: &Host) -> PathBuf {
    host.downloads.join("tools").join(format!("micromamba-{RELEASE}")).join("micromamba")
}

fn program(host: &Host, log: &Log) -> Result<PathBuf> {
    if let Some(program) = found(host) {
        return Ok(program);
    } else if host.offline {
        fail!("none of {} is on the PATH, and --offline forbids a download", PROGRAMS.join(", "));
    }
    let platform = match std::env::consts::ARCH {
        "x86_64" => "64",
        "aarch64" => "aarch64",
        other => {
            return Err(Failure::unsupported(format!(
                "no micromamba is known for {other}: put one on the PATH"
            )));
        }
    };
    let releases = std::env::var(RELEASES_VARIABLE).unwrap_or_else(|_| RELEASES.into());
    let url = format!("{}/{RELEASE}/micromamba-linux-{platform}", releases.trim_end_matches('/'));
    log.note(format_args!("downloading {url}"));
    let content = verified(&url, host)?;
    // Another program writes it. If we did, a child that another thread forked meanwhile would hold the
    // file open, and it could not be run.
    let (path, script) = (downloaded(host), r#"cat > "$0.part" && chmod 755 "$0.part" && mv "$0.part" "$0""#);
    fs_err::create_dir_all(path.parent().unwrap_or(&path))?;
    let mut write = Command::new("/bin/sh");
    process::run(
        write.env("PATH", "/usr/bin:/bin").args(["-c", script]).arg(&path),
        &content,
        log,
        &host.cancel,
    )?;
    Ok(path)
}

/// The file at `url`, if it has the checksum that is published beside it.
fn verified(url: &str, host: &Host) -> Result<Vec<u8>> {
    let (mut published, mut content) = (Vec::new(), Vec::new());
    http::get(&format!("{url}.sha256"), None, &mut published, &host.cancel)?;
    http::get(url, None, &mut content, &host.cancel)?;
    let published =
        String::from_utf8_lossy(&published).split_whitespace().next().unwrap_or_default().to_lowercase();
    let actual = hex::encode(Sha256::digest(&content));
    if actual != published {
        fail!("{} has the checksum {actual}, but {published:.64} is published for it", redact_urls(url));
    }
    Ok(content)
}
