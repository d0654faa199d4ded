//! An image on this host: a tar file of a root file system, or an OCI folder, or an archive that holds images.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use prebake_api::{CancelToken, Context, Explain, Host, Result, fail};
use prebake_util::tar_members::LIMITS;

use super::archive::{self, ImageArchive};
use super::known_digests::KnownDigest;
use crate::digest::{self, Hashing};
use crate::image::{Image, ImageLayer, LayerDigest};
use crate::unpack::{Compression, decompress};

pub(crate) struct LocalImage {
    path: PathBuf,
    /// The name of one of several images at `path`.
    tag: Option<String>,
}

impl LocalImage {
    /// Returns the image at `PATH` or `PATH:TAG`, if there is a file or an OCI folder at that path.
    pub fn find(name: &str) -> Result<Option<Self>> {
        let with_tags = name.match_indices(':').map(|(index, _)| (&name[..index], Some(&name[index + 1..])));
        for (path, tag) in [(name, None)].into_iter().chain(with_tags) {
            let path = Path::new(path);
            if path.is_file() || path.join(archive::INDEX_FILE).is_file() {
                return Ok(Some(Self { path: std::path::absolute(path)?, tag: tag.map(str::to_owned) }));
            }
        }
        Ok(None)
    }

    pub fn name(&self) -> String {
        let tag = self.tag.as_ref().map(|tag| format!(":{tag}")).unwrap_or_default();
        format!("{}{tag}", self.path.display())
    }

    /// Returns the digest that the folder or archive gives its image. A file whose index cannot be read directly is
    /// hashed whole.
    pub fn digest(&self, host: &Host) -> Result<String> {
        if let Some(archive) = self.open_in_place()? {
            return Ok(archive.choose(self.tag.as_deref())?.digest);
        } else if self.tag.is_some() {
            fail!("only an OCI folder or an uncompressed archive of images can be followed by a tag");
        }
        match self.known_digest(host)?.load() {
            Some(digest) => Ok(digest),
            None => digest::of_reader(fs_err::File::open(&self.path)?, &host.cancel),
        }
    }

    /// Opens the image, checks that it has `digest`, and returns the result of `use_image`.
    pub fn with_image<T>(
        &self,
        digest: &str,
        context: &dyn Context,
        use_image: impl FnOnce(Image<'_>) -> Result<T>,
    ) -> Result<T> {
        if let Some(archive) = self.open_in_place()? {
            let chosen = archive.choose(self.tag.as_deref())?;
            digest::check(&chosen.digest, digest)?;
            return use_image(archive.read_image(chosen)?);
        }
        let known_digest = self.known_digest(context.host())?;
        if self.digest(context.host())? != digest {
            fail!("it has changed since the run was planned");
        }
        known_digest.save(digest);
        if self.holds_images()? {
            let plain_tar = context.scratch_dir()?.join("images.tar");
            self.decompress_to(&plain_tar, digest, context.cancel())?;
            let archive = ImageArchive::from_tar(&plain_tar)?;
            return use_image(archive.read_image(archive.choose(None)?)?);
        }
        let open = Box::new(|| Ok(Box::new(fs_err::File::open(&self.path)?) as Box<dyn Read>));
        let layer = ImageLayer { digest: LayerDigest::OfFile(digest.to_owned()), open };
        use_image(Image { layers: vec![layer], env: Vec::new(), working_dir: None })
    }

    /// Opens an OCI folder or an uncompressed archive of images. Returns `None` for any other file.
    fn open_in_place(&self) -> Result<Option<ImageArchive>> {
        if self.path.is_dir() {
            return Ok(Some(ImageArchive::from_folder(&self.path)));
        }
        let is_compressed = decompress(fs_err::File::open(&self.path)?)?.0 != Compression::None;
        if is_compressed || !self.holds_images()? {
            Ok(None)
        } else {
            ImageArchive::from_tar(&self.path).map(Some)
        }
    }

    /// Returns whether the file is an archive of images, as opposed to a root file system. Its first name tells.
    fn holds_images(&self) -> Result<bool> {
        let (_, content) = decompress(fs_err::File::open(&self.path)?)?;
        let mut start = tar::Archive::new(content.take(1 << 20));
        for member in start.entries()? {
            let Ok(member) = member else {
                fail!("it is not a tar file, plain or compressed with gzip, zstd or xz")
            };
            if let Some(name) = member.path()?.iter().find(|name| *name != "." && *name != "/") {
                return Ok(archive::is_top_level_name(&name.to_string_lossy()));
            }
        }
        fail!("it is empty")
    }

    fn decompress_to(&self, destination: &Path, digest: &str, cancel: &CancelToken) -> Result<()> {
        const CHUNK_BYTES: u64 = 16 << 20;
        let mut file = Hashing::new(fs_err::File::open(&self.path)?);
        let (_, mut content) = decompress(&mut file)?;
        let mut output = fs_err::File::create(destination)?;
        for _ in 0..=LIMITS.bytes / CHUNK_BYTES {
            cancel.check()?;
            if std::io::copy(&mut content.by_ref().take(CHUNK_BYTES), &mut output)
                .explain("decompressing it")?
                == 0
            {
                drop(content);
                return digest::check(&file.digest(), digest);
            }
        }
        fail!("it holds more than {} GiB", LIMITS.bytes >> 30)
    }

    /// The digest is remembered under the file's inode and times, which any change to the file alters.
    fn known_digest(&self, host: &Host) -> Result<KnownDigest> {
        let meta = fs_err::metadata(&self.path)?;
        let version = (meta.ino(), meta.len(), meta.mtime(), meta.ctime(), meta.ctime_nsec());
        Ok(KnownDigest::of(&format!("{} {version:?}", self.path.display()), host))
    }
}
