//! Reads an image's documents, wherever the image comes from.
//!
//! An *index* lists manifests, usually one for each processor. A *manifest* lists the layers and the *configuration*,
//! which holds the image's variables and the digest of each layer's uncompressed content. Each document names the next
//! by its digest, so the first digest fixes every byte of the image.

use std::io::Read;

use oci_spec::image::{Arch, Descriptor, Digest, ImageConfiguration, ImageIndex, ImageManifest, Os};
use prebake_api::{Explain, Failure, Result, fail};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::digest;

/// The size limit of an index, a manifest or a configuration.
pub(crate) const MAX_DOCUMENT_BYTES: u64 = 8 << 20;

const MAX_LAYERS: usize = 500;
const MAX_NESTED_INDEXES: usize = 4;

/// Opens the tar archive of one layer, which may be compressed.
pub(crate) type OpenLayer<'a> = Box<dyn Fn() -> Result<Box<dyn Read>> + 'a>;

/// A place that holds the parts of images by their digests.
pub(crate) trait Blobs {
    /// Returns an index or a manifest.
    fn read_manifest(&self, digest: &Digest) -> Result<Vec<u8>>;

    /// Opens a configuration or a layer.
    fn open_blob(&self, descriptor: &Descriptor) -> Result<Box<dyn Read>>;
}

/// An image whose layers have not been read yet.
pub(crate) struct Image<'a> {
    /// The layers, with the lowest first.
    pub layers: Vec<ImageLayer<'a>>,
    /// The variables, each as `NAME=VALUE`.
    pub env: Vec<String>,
    pub working_dir: Option<String>,
}

pub(crate) struct ImageLayer<'a> {
    /// The digest that the layer must have.
    pub digest: LayerDigest,
    pub open: OpenLayer<'a>,
}

pub(crate) enum LayerDigest {
    /// The digest of the tar archive after it has been decompressed. OCI calls this the "diff id".
    OfContent(String),
    /// The digest of the bytes as they are stored.
    OfFile(String),
}

impl LayerDigest {
    pub fn text(&self) -> &str {
        let (Self::OfContent(digest) | Self::OfFile(digest)) = self;
        digest
    }
}

impl<'a> Image<'a> {
    /// Reads the image for this processor, from the index or the manifest that has this digest.
    pub fn read(blobs: &'a dyn Blobs, digest: &Digest) -> Result<Self> {
        let manifest = find_manifest(blobs, digest.clone())?;
        let config = read_document(blobs.open_blob(manifest.config())?)?;
        digest::check(&digest::of_bytes(&config), manifest.config().digest().as_ref())
            .explain("its configuration")?;
        let layers = manifest.layers().iter().cloned();
        Self::new(
            &config,
            layers.map(|layer| Box::new(move || blobs.open_blob(&layer)) as OpenLayer<'a>).collect(),
        )
    }

    /// Combines the text of a configuration with the layers that it describes.
    pub fn new(config: &[u8], layers: Vec<OpenLayer<'a>>) -> Result<Self> {
        let config: ImageConfiguration = parse(config).explain("its configuration")?;
        if !runs_here(config.os(), config.architecture()) {
            return Err(unsupported_platform(&format!("{}/{}", config.os(), config.architecture())));
        }
        let digests = config.rootfs().diff_ids();
        if layers.len() > MAX_LAYERS {
            fail!("it has more than {MAX_LAYERS} layers");
        } else if digests.len() != layers.len() {
            fail!("its manifest lists {} layers, and its configuration {}", layers.len(), digests.len());
        }
        let digests = digests.iter().cloned().map(LayerDigest::OfContent);
        let settings = config.config().clone().unwrap_or_default();
        Ok(Self {
            layers: digests.zip(layers).map(|(digest, open)| ImageLayer { digest, open }).collect(),
            env: settings.env().clone().unwrap_or_default(),
            working_dir: settings.working_dir().clone(),
        })
    }
}

fn find_manifest(blobs: &dyn Blobs, mut digest: Digest) -> Result<ImageManifest> {
    for _ in 0..=MAX_NESTED_INDEXES {
        let bytes = blobs.read_manifest(&digest)?;
        let document: Value = parse(&bytes).explain("its manifest")?;
        if document["schemaVersion"] == 1 {
            fail!("its manifest has Docker's old schema 1: push the image again with a current tool");
        }
        digest::check(&digest::of_bytes(&bytes), digest.as_ref()).explain("its manifest")?;
        if document.get("manifests").is_none() {
            return parse(&bytes).explain("its manifest");
        }
        let index: ImageIndex = parse(&bytes).explain("its index")?;
        digest = for_this_platform(index.manifests())?[0].digest().clone();
    }
    fail!("its indexes are nested more than {MAX_NESTED_INDEXES} deep")
}

/// Returns those of an index's `manifests` that this host can run. Fails if there are none.
pub(crate) fn for_this_platform(manifests: &[Descriptor]) -> Result<Vec<&Descriptor>> {
    let fits = |manifest: &&Descriptor| {
        manifest.platform().as_ref().is_none_or(|platform| runs_here(platform.os(), platform.architecture()))
    };
    let fitting: Vec<_> = manifests.iter().filter(fits).collect();
    if manifests.is_empty() {
        fail!("its index lists no image");
    } else if fitting.is_empty() {
        let platforms = manifests.iter().filter_map(|manifest| manifest.platform().as_ref());
        let names: Vec<_> =
            platforms.map(|platform| format!("{}/{}", platform.os(), platform.architecture())).collect();
        return Err(unsupported_platform(&names.join(", ")));
    }
    Ok(fitting)
}

fn runs_here(os: &Os, architecture: &Arch) -> bool {
    *os == Os::Linux && *architecture == Arch::default()
}

fn unsupported_platform(platforms: &str) -> Failure {
    Failure::unsupported(format!("it is for {platforms:.200}, and this host is linux/{}", Arch::default()))
}

pub(crate) fn read_document(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_DOCUMENT_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_DOCUMENT_BYTES {
        fail!("a manifest or configuration is larger than {} MiB", MAX_DOCUMENT_BYTES >> 20);
    }
    Ok(bytes)
}

pub(crate) fn parse<T: DeserializeOwned>(document: &[u8]) -> Result<T> {
    Ok(serde_json::from_slice(document)?)
}
