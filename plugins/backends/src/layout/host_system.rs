//! The parts of the host's operating system that a sandbox sees: programs, libraries and a little of `/etc`.

use std::path::Path;

use prebake_api::SandboxSpec;

use super::{Layout, LayoutEntry};
use crate::user::{DEFAULT_GROUPS, DEFAULT_PASSWD, User};

/// The host's programs and libraries.
const SYSTEM_FOLDERS: &[&str] = &["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"];

/// The paths below `/etc` that a sandbox sees. The others may hold keys, password hashes and credentials for package
/// indexes.
const VISIBLE_ETC_PATHS: &str = "alternatives ca-certificates crypto-policies fonts \
    ld.so.cache ld.so.conf ld.so.conf.d locale.alias mime.types os-release \
    pki/ca-trust pki/tls/cert.pem pki/tls/certs protocols services \
    ssl/cert.pem ssl/certs ssl/openssl.cnf terminfo texmf";

impl Layout {
    /// Adds the host's programs and libraries, and `/etc`.
    pub(super) fn add_host_system(&mut self, spec: &SandboxSpec<'_>, user: &User) {
        for path in SYSTEM_FOLDERS.iter().map(Path::new) {
            if let Ok(target) = std::fs::read_link(path) {
                self.add(path, LayoutEntry::Symlink(target));
            } else if path.exists() {
                self.add(path, LayoutEntry::ReadOnlyBind(path.into()));
            }
        }
        self.add_etc(spec, user);
        self.hide_secret_folders(spec);
    }

    /// Adds the parts of `/etc` that programs need, for commands that run as `user`.
    pub fn add_etc(&mut self, spec: &SandboxSpec<'_>, user: &User) {
        let resolver_files: &[&str] = if spec.allows_network { &["resolv.conf", "gai.conf"] } else { &[] };
        for name in VISIBLE_ETC_PATHS.split_whitespace().chain(resolver_files.iter().copied()) {
            let path = Path::new("/etc").join(name);
            if path.exists() {
                self.add(path.clone(), LayoutEntry::ReadOnlyBind(path));
            }
        }
        self.add("/etc/passwd", LayoutEntry::File(user.added_to_passwd(DEFAULT_PASSWD)));
        self.add("/etc/group", LayoutEntry::File(user.added_to_groups(DEFAULT_GROUPS)));
        self.add(
            "/etc/nsswitch.conf",
            LayoutEntry::File("passwd: files\ngroup: files\nhosts: files dns\n".into()),
        );
        self.add("/etc/localtime", LayoutEntry::Symlink("/usr/share/zoneinfo/Etc/UTC".into()));
    }

    /// Hides `spec.hidden_folders`, such as the user's home, by mounting empty folders over them. This is needed only
    /// for a folder inside one of the [`SYSTEM_FOLDERS`], which the sandbox sees.
    pub(super) fn hide_secret_folders(&mut self, spec: &SandboxSpec<'_>) {
        for secret in spec.hidden_folders.iter().filter_map(|path| path.canonicalize().ok()) {
            let is_visible = SYSTEM_FOLDERS.iter().any(|folder| secret.starts_with(folder));
            if is_visible && !is_system_folder(&secret) {
                self.add(secret, LayoutEntry::EmptyFolder);
            }
        }
    }
}

/// Returns whether `real_path` is itself one of the [`SYSTEM_FOLDERS`]. Some service accounts have such a folder as
/// their home, and it must stay visible.
fn is_system_folder(real_path: &Path) -> bool {
    SYSTEM_FOLDERS.iter().any(|folder| std::fs::canonicalize(folder).is_ok_and(|path| path == real_path))
}
