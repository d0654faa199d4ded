//! Where an image comes from: a registry, or a file or folder of this host.

mod archive;
mod known_digests;
mod local;
mod login;
mod registry;

use std::path::Path;

use oci_spec::distribution::Reference;
use prebake_api::{Context, Failure, FailureKind, Host, Result, fail};

use self::known_digests::KnownDigest;
use self::local::LocalImage;
use self::registry::Repository;
use crate::image::Image;

/// Apptainer and skopeo put this in front of a reference.
const REFERENCE_PREFIX: &str = "docker://";

/// A name with one of these endings is a file, even if the file is missing.
const FILE_ENDINGS: [&str; 7] = [".tar", ".tgz", ".gz", ".xz", ".zst", ".bz2", ".sif"];

pub(crate) enum Source {
    Registry(Reference),
    Local(LocalImage),
}

impl Source {
    /// Reads the name of an image. It is a path if an image is at that path, or if it cannot be anything else.
    pub fn parse(name: &str) -> Result<Self> {
        if let Some(local) = LocalImage::find(name)? {
            return Ok(Self::Local(local));
        }
        if name.starts_with(['/', '.', '~']) || FILE_ENDINGS.iter().any(|ending| name.ends_with(ending)) {
            if Path::new(name).is_dir() {
                fail!(
                    "the folder has no index.json, so it is not an OCI image: pack a plain folder with tar"
                );
            }
            fail!("there is no such file");
        }
        match name.strip_prefix(REFERENCE_PREFIX).unwrap_or(name).parse() {
            Ok(reference) => Ok(Self::Registry(reference)),
            Err(error) => fail!("it is neither a file nor a reference such as debian:12 ({error})"),
        }
    }

    /// Returns a name that [`Source::parse`] reads as the same image in any working directory.
    pub fn absolute_name(&self) -> String {
        match self {
            Self::Registry(reference) => format!("{REFERENCE_PREFIX}{reference}"),
            Self::Local(local) => local.name(),
        }
    }

    /// Returns a short name such as `debian:12`, if the image is named by a tag, whose digest can change. The name
    /// leaves out the registry, so it is the same for a mirror.
    pub fn short_tag(&self) -> Option<String> {
        let Self::Registry(reference) = self else { return None };
        let name = reference.repository().rsplit('/').next()?;
        if reference.digest().is_some() { None } else { Some(format!("{name}:{}", reference.tag()?)) }
    }

    /// Returns the digest that the image has now. Nothing is written.
    pub fn current_digest(&self, host: &Host) -> Result<String> {
        let pin_name = format!("image {}", self.absolute_name());
        match self {
            Self::Local(local) => host.pins.get_or_resolve(pin_name, || local.digest(host)),
            Self::Registry(reference) => match reference.digest() {
                Some(digest) => Ok(digest.to_owned()),
                None => host.pins.get_or_ask_server(pin_name, || resolve_tag(reference, host)),
            },
        }
    }

    /// Opens the image that has `digest`, and returns the result of `use_image`.
    pub fn with_image<T>(
        &self,
        digest: &str,
        context: &dyn Context,
        use_image: impl FnOnce(Image<'_>) -> Result<T>,
    ) -> Result<T> {
        let host = context.host();
        let reference = match self {
            Self::Local(local) => return local.with_image(digest, context, use_image),
            Self::Registry(_) if host.offline => fail!("it has not been pulled, and --offline forbids that"),
            Self::Registry(reference) => reference,
        };
        let repository = Repository::new(reference, &host.cancel).downloading_to(context.scratch_dir()?);
        let result = use_image(Image::read(&repository, &digest.parse()?)?)?;
        KnownDigest::of(&reference.whole(), host).save(digest);
        Ok(result)
    }
}

/// Asks the registry what a tag means. While the registry is out of reach, the answer is the digest of the last pull.
fn resolve_tag(reference: &Reference, host: &Host) -> Result<String> {
    let last_pulled = || KnownDigest::of(&reference.whole(), host).load();
    if host.offline {
        return last_pulled()
            .ok_or_else(|| Failure::new("it has not been pulled, and --offline forbids that"));
    }
    match Repository::new(reference, &host.cancel).resolve(reference.tag().unwrap_or("latest")) {
        Err(failure) if failure.kind == FailureKind::Transient => {
            let digest = last_pulled().ok_or_else(|| failure.clone())?;
            host.pins
                .warn(format!("using {digest}, the last known digest of {reference}: {}", failure.summary()));
            Ok(digest)
        }
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_a_reference_unless_it_looks_like_a_file() {
        let parsed = |name| Source::parse(name).map(|source| (source.absolute_name(), source.short_tag()));
        assert_eq!(
            parsed("debian"),
            Ok(("docker://docker.io/library/debian:latest".into(), Some("debian:latest".into())))
        );
        assert_eq!(
            parsed("docker://a.test:5/b/c:1"),
            Ok(("docker://a.test:5/b/c:1".into(), Some("c:1".into())))
        );
        assert_eq!(parsed(&format!("a.test/b:1@sha256:{}", "0".repeat(64))).unwrap().1, None);
        for (name, cause) in
            [("root.tar", "no such file"), ("/", "no index.json"), ("a b", "neither a file nor")]
        {
            assert!(Source::parse(name).is_err_and(|failure| failure.message.contains(cause)), "{name}");
        }
    }
}
