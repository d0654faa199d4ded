//! Finds a conda program on the host, or downloads micromamba if there is none.

use std::env::consts::ARCH;
use std::path::PathBuf;
use std::process::Command;

use prebake_api::{CancelToken, Context, Failure, Host, Result, fail};
use prebake_util::{http, process, redact_urls};
use sha2::{Digest, Sha256};

/// The programs to look for on the `PATH`, in order of preference.
const PROGRAMS: [&str; 3] = ["micromamba", "mamba", "conda"];

const MICROMAMBA_VERSION: &str = "2.3.3-0";

/// Where micromamba is downloaded from, unless the user names a mirror in `PREBAKE_MICROMAMBA_URL`.
const MICROMAMBA_RELEASES_URL: &str = "https://github.com/mamba-org/micromamba-releases/releases/download";

/// Returns a conda program that is on the `PATH`, or that an earlier run downloaded.
pub(crate) fn find(host: &Host) -> Option<PathBuf> {
    let on_path = PROGRAMS.into_iter().find_map(process::which);
    on_path.or_else(|| Some(download_path(host)).filter(|path| path.is_file()))
}

fn download_path(host: &Host) -> PathBuf {
    host.downloads.join(format!("tools/micromamba-{MICROMAMBA_VERSION}/micromamba"))
}

pub(super) fn find_or_download(context: &dyn Context) -> Result<PathBuf> {
    if let Some(program) = find(context.host()) {
        return Ok(program);
    }
    if context.host().offline {
        fail!("none of {} is on the PATH, and --offline forbids a download", PROGRAMS.join(", "));
    }
    let platform = match ARCH {
        "x86_64" => "linux-64",
        "aarch64" => "linux-aarch64",
        _ => return Err(Failure::unsupported(format!("no micromamba for {ARCH}: put one on the PATH"))),
    };
    let releases = std::env::var("PREBAKE_MICROMAMBA_URL").unwrap_or_else(|_| MICROMAMBA_RELEASES_URL.into());
    let url = format!("{}/{MICROMAMBA_VERSION}/micromamba-{platform}", releases.trim_end_matches('/'));
    context.log().note(format_args!("downloading {url}"));
    let content = download_verified(&url, context.cancel())?;

    // A child process writes the file. Linux refuses to execute a file that is open for writing ("Text file busy").
    // If this process opened the file, another thread could fork meanwhile, and the fork would keep the file open.
    let path = download_path(context.host());
    fs_err::create_dir_all(path.parent().unwrap_or(&path))?;
    let script = r#"cat > "$0.part" && chmod 755 "$0.part" && mv "$0.part" "$0""#;
    let mut writer = Command::new("/bin/sh");
    writer.env("PATH", "/usr/bin:/bin").args(["-c", script]).arg(&path);
    process::run(&mut writer, &content, context.log(), context.cancel())?;
    Ok(path)
}

/// Downloads `url`, and checks the content against the checksum that is published at `url.sha256`.
fn download_verified(url: &str, cancel: &CancelToken) -> Result<Vec<u8>> {
    let mut checksum_file = Vec::new();
    http::get(&format!("{url}.sha256"), None, &mut checksum_file, cancel)?;
    let mut content = Vec::new();
    http::get(url, None, &mut content, cancel)?;
    let checksum_file = String::from_utf8_lossy(&checksum_file);
    let published = checksum_file.split_whitespace().next().unwrap_or_default().to_lowercase();
    let actual = hex::encode(Sha256::digest(&content));
    if actual != published {
        fail!("{} has the checksum {actual}, but {published:.64} is published for it", redact_urls(url));
    }
    Ok(content)
}
