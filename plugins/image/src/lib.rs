//! Root file systems: the step `fetch-image` stores an image as a tree, and [`write_image`] does the reverse.
//!
//! A tree is a named folder that steps pass on and sandboxes mount. An image comes from a registry or from a local file
//! (`source`), has a manifest that lists its layers (`image`), and is unpacked one layer at a time (`unpack`).

mod digest;
mod export;
mod fetch_image;
mod image;
mod source;
mod unpack;

use prebake_api::Registry;

pub use self::export::write_image;

/// The name of the tree that holds the root file system.
const ROOT_TREE: &str = "rootfs";

/// Adds this crate's step to `registry`.
pub fn register(registry: &mut Registry) {
    registry.add_step(fetch_image::FetchImage);
}
