//! Reads the two layouts in which tools save images: OCI's, as a folder or a tar file, and that of `docker save`.

use std::collections::{BTreeSet, HashMap};
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use oci_spec::image::{ANNOTATION_REF_NAME, Descriptor, Digest, ImageIndex};
use prebake_api::{Explain, Result, fail};
use prebake_util::files;
use serde::Deserialize;

use crate::digest;
use crate::image::{Blobs, Image, OpenLayer, for_this_platform, parse, read_document};

pub(super) const INDEX_FILE: &str = "index.json";
const DOCKER_INDEX_FILE: &str = "manifest.json";

/// Docker puts an image's whole name in this annotation, and only its tag in OCI's.
const FULL_NAME_ANNOTATION: &str = "io.containerd.image.name";

const MAX_MEMBERS: usize = 100_000;
const SHA256_HEX_DIGITS: usize = 64;

/// A folder or an uncompressed tar file that holds one image or more.
pub(super) struct ImageArchive {
    path: PathBuf,
    /// The members of a tar file by their relative paths. It is `None` for a folder.
    members: Option<HashMap<PathBuf, Member>>,
}

enum Member {
    File { offset: u64, length: u64 },
    Link(PathBuf),
}

/// One image of an archive.
pub(super) struct Listed {
    pub digest: String,
    names: Vec<String>,
    /// The image's files, if the archive has Docker's layout only. `digest` is then that of the configuration.
    docker_files: Option<DockerEntry>,
}

/// An item of Docker's `manifest.json`.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct DockerEntry {
    config: PathBuf,
    layers: Vec<PathBuf>,
    repo_tags: Option<Vec<String>>,
}

/// Returns whether `name` is one that the layouts have at their top.
pub(super) fn is_top_level_name(name: &str) -> bool {
    let is_named_by_digest = name.bytes().take_while(u8::is_ascii_hexdigit).count() == SHA256_HEX_DIGITS;
    is_named_by_digest
        || ["blobs", "oci-layout", "repositories", INDEX_FILE, DOCKER_INDEX_FILE].contains(&name)
}

impl ImageArchive {
    pub fn from_folder(path: &Path) -> Self {
        Self { path: path.to_owned(), members: None }
    }

    /// Notes where each member of the tar file is, without reading the members' content.
    pub fn from_tar(path: &Path) -> Result<Self> {
        let mut archive = tar::Archive::new(fs_err::File::open(path)?);
        let mut members = HashMap::new();
        for (index, member) in archive.entries_with_seek()?.enumerate() {
            let member = member?;
            if index == MAX_MEMBERS {
                fail!("it holds more than {MAX_MEMBERS} members");
            }
            let name = files::resolve_in_root(&member.path()?, |_| None)?;
            let content = match member.link_name()? {
                Some(target) if member.header().entry_type().is_hard_link() => {
                    Member::Link(Path::new("/").join(target))
                }
                Some(target) => Member::Link(target.into()),
                None => Member::File { offset: member.raw_file_position(), length: member.size() },
            };
            members.insert(name, content);
        }
        Ok(Self { path: path.to_owned(), members: Some(members) })
    }

    /// Returns the archive's only image, or the one that has the name `tag`.
    pub fn choose(&self, tag: Option<&str>) -> Result<Listed> {
        let images = self.list()?;
        let all_names: BTreeSet<_> = images.iter().flat_map(|image| image.names.clone()).collect();
        let all_names = Vec::from_iter(all_names).join(", ");
        let mut fitting = images
            .into_iter()
            .filter(|image| tag.is_none_or(|tag| image.names.iter().any(|name| name == tag)));
        let Some(first) = fitting.next() else {
            fail!("it has no image named {:?}, only: {all_names:.300}", tag.unwrap_or_default());
        };
        if fitting.any(|other| other.digest != first.digest) {
            fail!("it holds several images, so write PATH:NAME with one of: {all_names:.300}");
        }
        Ok(first)
    }

    pub fn read_image(&self, listed: Listed) -> Result<Image<'_>> {
        let Some(entry) = listed.docker_files else { return Image::read(self, &listed.digest.parse()?) };
        let layers = entry.layers.into_iter().map(|path| Box::new(move || self.open(&path)) as OpenLayer<'_>);
        Image::new(&read_document(self.open(&entry.config)?)?, layers.collect())
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let mut images = Vec::new();
        if self.members.as_ref().is_some_and(|members| !members.contains_key(Path::new(INDEX_FILE))) {
            let entries: Vec<DockerEntry> =
                parse(&read_document(self.open(DOCKER_INDEX_FILE.as_ref())?)?).explain(DOCKER_INDEX_FILE)?;
            for entry in entries {
                let digest = digest::of_bytes(read_document(self.open(&entry.config)?)?);
                let names = entry.repo_tags.clone().unwrap_or_default();
                images.push(Listed { digest, names, docker_files: Some(entry) });
            }
            return Ok(images);
        }
        let index: ImageIndex =
            parse(&read_document(self.open(INDEX_FILE.as_ref())?)?).explain(INDEX_FILE)?;
        for manifest in for_this_platform(index.manifests())? {
            let annotation = |key| manifest.annotations().as_ref()?.get(key).cloned();
            let names =
                [ANNOTATION_REF_NAME, FULL_NAME_ANNOTATION].into_iter().filter_map(annotation).collect();
            images.push(Listed { digest: manifest.digest().to_string(), names, docker_files: None });
        }
        Ok(images)
    }

    fn open(&self, name: &Path) -> Result<Box<dyn Read>> {
        let Some(members) = &self.members else {
            return Ok(Box::new(fs_err::File::open(self.path.join(name))?));
        };
        let read_link = |path: &Path| match members.get(path) {
            Some(Member::Link(target)) => Some(target.clone()),
            _ => None,
        };
        let Some(Member::File { offset, length }) = members.get(&files::resolve_in_root(name, read_link)?)
        else {
            fail!("it lacks {}, so it may have been cut short", name.display());
        };
        let mut file = fs_err::File::open(&self.path)?;
        file.seek(SeekFrom::Start(*offset))?;
        Ok(Box::new(file.take(*length)))
    }
}

impl Blobs for ImageArchive {
    fn read_manifest(&self, digest: &Digest) -> Result<Vec<u8>> {
        read_document(self.open(digest::blob_path(digest.as_ref()).as_ref())?)
    }

    fn open_blob(&self, descriptor: &Descriptor) -> Result<Box<dyn Read>> {
        self.open(digest::blob_path(descriptor.digest().as_ref()).as_ref())
    }
}
