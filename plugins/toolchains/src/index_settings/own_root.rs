//! The settings that a sandbox needs in addition if it has a root file system of its own.
//!
//! Such a sandbox lacks the host's certificates, which may include that of a proxy or a private index. They cannot be
//! mounted at their paths in `/etc`, because packages write there. So the sandbox gets temporary copies.

use std::path::{Path, PathBuf};

use prebake_api::{Result, Session};

use super::is_certificate_variable;
use super::variables::Variables;

/// The folders that belong to the root file system's own packages.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc", "/usr"];

/// These get the host's certificates, unless the user has set them.
const DEFAULT_CERTIFICATE_VARIABLES: [&str; 5] =
    ["SSL_CERT_FILE", "GIT_SSL_CAINFO", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS", "CARGO_HTTP_CAINFO"];

/// The files to copy, each with the name of the variable that gets the copy's path.
pub(super) struct OwnRootSettings(Vec<(String, PathBuf)>);

impl OwnRootSettings {
    /// Takes the variables that name certificates in the host's system folders out of `env`.
    pub fn take_from(env: &mut Variables) -> Self {
        if let Some(file) = openssl_probe::probe().cert_file {
            for name in DEFAULT_CERTIFICATE_VARIABLES {
                env.entry(name.into()).or_insert_with(|| file.to_string_lossy().into());
            }
        }
        let is_in_system_folder =
            |path: &str| SYSTEM_FOLDERS.iter().any(|folder| Path::new(path).starts_with(folder));
        let taken =
            env.extract_if(.., |name, path| is_certificate_variable(name) && is_in_system_folder(path));
        Self(
            taken
                .map(|(name, path)| (name, PathBuf::from(path)))
                .filter(|(_, path)| path.is_file())
                .collect(),
        )
    }

    /// Copies the certificates into the sandbox, and sets apt up to use them and to ask no questions.
    pub fn apply(&self, session: &mut Session) -> Result<()> {
        for (name, path) in &self.0 {
            let copy = session.write_temp_file(&format!("{name}.pem"), fs_err::read(path)?)?;
            session.set_env_verbatim(name, &copy);
        }
        // The store syncs what it keeps, so dpkg need not.
        let mut apt_settings =
            String::from("Acquire::Retries \"3\";\nDPkg::Options:: \"--force-unsafe-io\";\n");
        if let Some(file) = session.env("SSL_CERT_FILE") {
            apt_settings += &format!("Acquire::https::CaInfo \"{file}\";\n");
        }
        let path = session.write_temp_file("apt.conf", apt_settings)?;
        session.set_env_verbatim("APT_CONFIG", &path);
        session.set_env_verbatim("DEBIAN_FRONTEND", "noninteractive");
        Ok(())
    }
}
