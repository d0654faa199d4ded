//! Writes a row's environment as an image that Docker, podman and Apptainer run.
//!
//! The file is an OCI archive that also has the `manifest.json` of `docker save`, which older releases of Docker need.
//! Each tree becomes one layer, so the images of rows with the same root file system or venv share those layers.

mod layers;

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};

use oci_spec::image::{
    ANNOTATION_REF_NAME, Arch, ConfigBuilder, Descriptor, Digest, ImageConfigurationBuilder,
    ImageIndexBuilder, ImageManifestBuilder, MediaType, Os, RootFsBuilder, SCHEMA_VERSION,
};
use prebake_api::{CancelToken, Result, SandboxDefaults, Trees};
use serde_json::json;
use tar::{EntryType, Header};

use self::layers::{START_SCRIPT_PATH, new_header};
use crate::digest::{self, Hashing};

const TAR_BLOCK_BYTES: u64 = 512;

/// The longest name that an image may have, less room for a registry's.
const MAX_NAME_BYTES: usize = 200;

/// Writes the image of `trees`, which must have a root file system, to the empty `file`. Returns the image's name, which
/// is made from `row_id`. The same trees always give the same bytes.
pub fn write_image(trees: &Trees, row_id: &str, file: &mut File, cancel: &CancelToken) -> Result<String> {
    let name = image_name(row_id);
    let mut archive = ArchiveWriter { file };
    archive.add_file("oci-layout", json!({"imageLayoutVersion": "1.0.0"}).to_string().as_bytes())?;
    // Apptainer cannot unpack a file unless the archive has its folder too.
    for folder in ["blobs/", "blobs/sha256/"] {
        archive.write_header(new_header(EntryType::Directory, 0o755), folder, 0)?;
    }
    let mut layer_blobs = Vec::new();
    for layer in layers::plan(trees)? {
        layer_blobs.push(archive.add_blob(MediaType::ImageLayer, |out| layer.write(out, cancel))?);
    }
    let config = configuration(trees, &layer_blobs)?;
    let config = archive.add_blob(MediaType::ImageConfig, |out| Ok(out.write_all(config.as_bytes())?))?;
    let path_of = |blob: &Descriptor| digest::blob_path(blob.digest().as_ref());
    let layer_paths: Vec<_> = layer_blobs.iter().map(path_of).collect();
    let for_docker = json!([{"Config": path_of(&config), "RepoTags": [name], "Layers": layer_paths}]);

    let manifest =
        ImageManifestBuilder::default().schema_version(SCHEMA_VERSION).media_type(MediaType::ImageManifest);
    let manifest = manifest.config(config).layers(layer_blobs).build()?;
    let mut manifest =
        archive.add_blob(MediaType::ImageManifest, |out| Ok(manifest.to_writer(&mut { out })?))?;
    manifest.set_annotations(Some([(ANNOTATION_REF_NAME.into(), name.clone())].into()));
    let index = ImageIndexBuilder::default().schema_version(SCHEMA_VERSION).media_type(MediaType::ImageIndex);
    archive.add_file("index.json", index.manifests([manifest]).build()?.to_string()?.as_bytes())?;
    archive.add_file("manifest.json", for_docker.to_string().as_bytes())?;
    // Two empty blocks end a tar file.
    archive.file.write_all(&[0; 2 * TAR_BLOCK_BYTES as usize])?;
    Ok(name)
}

/// Returns `prebake/ID:latest`. A name may only have small letters and digits, with separators between them.
fn image_name(row_id: &str) -> String {
    let lower_case = row_id.to_ascii_lowercase();
    let words: Vec<_> =
        lower_case.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name = if words.is_empty() { "row".into() } else { words.join("-") };
    format!("prebake/{}:latest", format!("{name:.MAX_NAME_BYTES$}").trim_end_matches('-'))
}

/// Returns the JSON that gives a container the variables, the working directory and the services of a sandbox.
fn configuration(trees: &Trees, layers: &[Descriptor]) -> Result<String> {
    let SandboxDefaults { mut env, cwd } = SandboxDefaults::of(trees);
    env.entry("TMPDIR".into()).or_insert("/tmp".into());
    let env: Vec<_> = env.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let mut settings = ConfigBuilder::default().env(env).working_dir(cwd).cmd(["bash".to_owned()]);
    if layers::start_script(trees).is_some() {
        settings = settings.entrypoint(["bash".to_owned(), START_SCRIPT_PATH.to_owned()]);
    }
    let digests: Vec<_> = layers.iter().map(|layer| layer.digest().to_string()).collect();
    let root = RootFsBuilder::default().typ("layers").diff_ids(digests).build()?;
    let config = ImageConfigurationBuilder::default().os(Os::Linux).architecture(Arch::default());
    Ok(config.config(settings.build()?).rootfs(root).build()?.to_string()?)
}

/// Writes the members of the outer tar file.
struct ArchiveWriter<'a> {
    file: &'a mut File,
}

impl ArchiveWriter<'_> {
    fn add_file(&mut self, path: &str, content: &[u8]) -> Result<()> {
        self.write_header(new_header(EntryType::Regular, 0o644), path, content.len() as u64)?;
        self.file.write_all(content)?;
        Ok(self.pad_to_block()?)
    }

    /// A blob's path is its digest. So its content is written first, and its header is then written in front of it.
    fn add_blob(
        &mut self,
        media_type: MediaType,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<Descriptor> {
        let start = self.file.seek(SeekFrom::Current(TAR_BLOCK_BYTES as i64))?;
        let mut content = Hashing::new(BufWriter::with_capacity(1 << 20, &mut *self.file));
        write(&mut content)?;
        content.flush()?;
        let digest = content.digest();
        let size = self.file.stream_position()? - start;
        self.file.seek(SeekFrom::Start(start - TAR_BLOCK_BYTES))?;
        self.write_header(new_header(EntryType::Regular, 0o644), &digest::blob_path(&digest), size)?;
        self.file.seek(SeekFrom::End(0))?;
        self.pad_to_block()?;
        Ok(Descriptor::new(media_type, size, digest.parse::<Digest>()?))
    }

    fn write_header(&mut self, mut header: Header, path: &str, size: u64) -> io::Result<()> {
        header.set_path(path)?;
        header.set_size(size);
        header.set_cksum();
        self.file.write_all(header.as_bytes())
    }

    fn pad_to_block(&mut self) -> io::Result<()> {
        let position = self.file.stream_position()?;
        self.file.write_all(&vec![0; (position.next_multiple_of(TAR_BLOCK_BYTES) - position) as usize])
    }
}

#[cfg(test)]
mod tests {
    use oci_spec::distribution::Reference;

    use super::*;

    #[test]
    fn any_id_gives_a_valid_name() {
        assert_eq!(image_name("Django__django-1.2"), "prebake/django-django-1-2:latest");
        for id in ["_", "é", "-a-", &"abc-".repeat(100)] {
            assert!(image_name(id).parse::<Reference>().is_ok(), "{id}");
        }
    }
}
