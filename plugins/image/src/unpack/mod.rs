//! Stores an image's layers as a tree. Each layer is stored once for all images that begin with the same layers.

mod bytecode;
mod compression;
mod layer;

use std::io::Read;

use prebake_api::{Changes, Content, Context, Explain, Result};
use prebake_util::files;

pub(crate) use self::compression::{Compression, decompress};
use crate::ROOT_TREE;
use crate::digest::{self, Hashing};
use crate::image::{ImageLayer, LayerDigest};

/// Each layer and each deleted path slows the start of a sandbox a little. An image with more is merged into one layer.
const MAX_MOUNTED_LAYERS: usize = 16;
const MAX_HIDDEN_PATHS: usize = 200;

/// Returns the tree that `layers` make up. Only the layers that the store lacks are opened.
pub(crate) fn store_layers(layers: &[ImageLayer<'_>], context: &dyn Context) -> Result<Content> {
    let mut content = Content::default();
    // This name stands for a layer together with all the layers below it.
    let mut chain = String::new();
    for (number, layer) in (1..).zip(layers) {
        chain = digest::of_bytes(format!("{chain} {}", layer.digest.text()));
        let below = content;
        content = context.base_tree(&format!("image layer {chain}"), &mut || {
            context.log().note(format_args!("unpacking layer {number} of {}", layers.len()));
            store_layer(layer, &below, context).explain(format_args!("layer {number}"))
        })?;
    }
    if content.layers().len() <= MAX_MOUNTED_LAYERS && content.hidden().len() <= MAX_HIDDEN_PATHS {
        return Ok(content);
    }
    context.base_tree(&format!("merged image {chain}"), &mut || merge_layers(&content, context))
}

/// Unpacks a layer over `below`. Nothing reaches the store unless the layer has the right digest.
fn store_layer(layer: &ImageLayer<'_>, below: &Content, context: &dyn Context) -> Result<Content> {
    let folder = context.scratch_dir()?;
    let unpack = |tar: &mut dyn Read| layer::unpack(tar, below, &folder, context.cancel());
    let (changes, actual_digest) = match layer.digest {
        LayerDigest::OfContent(_) => {
            let mut tar = Hashing::new(decompress((layer.open)()?)?.1);
            (unpack(&mut tar)?, tar.digest())
        }
        LayerDigest::OfFile(_) => {
            let mut file = Hashing::new((layer.open)()?);
            let changes = unpack(&mut decompress(&mut file)?.1)?;
            (changes, file.digest())
        }
    };
    digest::check(&actual_digest, layer.digest.text())?;
    let content = context.store_layer(ROOT_TREE, below, changes)?;
    // The files that the store had already are still in the folder.
    files::remove_all(&folder)?;
    Ok(content)
}

/// Stores the merged view of `content` as one layer. Its files are hard links to the stored ones, and take no space.
fn merge_layers(content: &Content, context: &dyn Context) -> Result<Content> {
    let folder = context.scratch_dir()?;
    for (path, entry) in content.entries()? {
        context.cancel().check()?;
        let path = folder.join(path);
        if entry.meta.is_dir() {
            fs_err::create_dir(&path)?;
            fs_err::set_permissions(&path, entry.meta.permissions())?;
        } else {
            fs_err::hard_link(&entry.source, &path)?;
        }
    }
    context.store_layer(ROOT_TREE, &Content::default(), Changes::replace_all(folder))
}
