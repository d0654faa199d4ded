//! Small real images: some of this host's programs with their libraries, as a tar file, an OCI folder or a registry.

use std::path::PathBuf;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::server::{Request, response};
use super::{Site, quick};

const PROGRAMS: &str = "basename bash cat chmod chown cmp comm cp cut dirname env find git grep head id ln ls mkdir mktemp mv nproc rm sed sh \
    sha256sum sleep sort stat tar touch tr uname xargs";

pub const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";

/// The pipeline of [`quick`], on the image that the variable `rootfs` names.
pub const PIPELINE: &str = "extends: quick.yaml
vars: {rootfs: root.tar, lock: ''}
tables: {lock: {file: '${{ vars.lock }}'}}
steps:
  fetch-image: {with: {image: '${{ row.rootfs | default(vars.rootfs) }}'}}
  shell/deps: {needs: [fetch-image, fetch-repo]}
  pack: {if: false}
";

/// Has the folder `root`, the file `root.tar`, the pipeline `image.yaml` and these rows.
pub fn site_with(rows: &[Value]) -> Site {
    let site = quick::site_with(rows);
    site.write("image.yaml", PIPELINE);
    site.sh(&format!(
        "mkdir -p root/{{usr/bin,etc,run,var}}; mkdir -m 700 root/root; ln -s usr/bin root/bin; ln -s /run root/var/run
        for name in {PROGRAMS}; do cp -L $(PATH=/usr/bin:/bin type -P $name) root/usr/bin/$name; done
        ldd root/usr/bin/* | grep -o '/[^ ]* (0x' | cut -d ' ' -f 1 | sort -u | xargs cp -L --parents -t root
        printf 'root:x:0:0::/root:/bin/bash\\nann:x:1234:50::/srv/ann:/bin/bash\\n' > root/etc/passwd
        echo base > root/etc/release; tar -C root -cf root.tar ."
    ));
    site
}

pub fn digest_of(bytes: impl AsRef<[u8]>) -> String {
    format!("sha256:{}", hex::encode(Sha256::digest(bytes)))
}

/// Writes `NAME.tar` with what `script` creates in an empty folder.
pub fn write_layer(site: &Site, name: &str, script: &str) {
    site.sh(&format!("mkdir {name}; (cd {name}\n{script}\n); tar -C {name} -cf {name}.tar ."));
}

/// Adds an image of the layers `NAME.tar` to the OCI folder `oci`, and returns its digest. `config` has its `Env` and
/// `WorkingDir`. An earlier image with this tag loses the tag.
pub fn write_oci(site: &Site, tag: &str, layers: &[&str], config: Value) -> String {
    let add_blob = |media_type: &str, bytes: Vec<u8>| {
        let digest = digest_of(&bytes);
        site.write(&format!("oci/blobs/{}", digest.replace(':', "/")), &bytes);
        json!({"mediaType": media_type, "digest": digest, "size": bytes.len()})
    };
    let read = |name: String| std::fs::read(site.path(&name)).unwrap();
    let mut blobs = Vec::new();
    for name in layers {
        site.sh(&format!("gzip -1 --no-name < {name}.tar > {name}.tgz"));
        blobs.push(add_blob("application/vnd.oci.image.layer.v1.tar+gzip", read(format!("{name}.tgz"))));
    }
    let diff_ids: Vec<_> = layers.iter().map(|name| digest_of(read(format!("{name}.tar")))).collect();
    let architecture = if cfg!(target_arch = "aarch64") { "arm64" } else { "amd64" };
    let config = json!({"os": "linux", "architecture": architecture, "config": config, "rootfs": {"type": "layers", "diff_ids": diff_ids}});
    let config = add_blob("application/vnd.oci.image.config.v1+json", config.to_string().into());
    let manifest = json!({"schemaVersion": 2, "mediaType": MANIFEST_TYPE, "config": config, "layers": blobs});
    let mut manifest = add_blob(MANIFEST_TYPE, manifest.to_string().into());
    manifest["annotations"] = json!({"org.opencontainers.image.ref.name": tag});

    let mut manifests = tagged_manifests(&site.path("oci"));
    manifests.retain(|other| other["annotations"] != manifest["annotations"]);
    manifests.push(manifest.clone());
    site.write("oci/index.json", json!({"schemaVersion": 2, "manifests": manifests}).to_string());
    site.write("oci/oci-layout", r#"{"imageLayoutVersion": "1.0.0"}"#);
    manifest["digest"].as_str().unwrap().to_owned()
}

fn tagged_manifests(folder: &std::path::Path) -> Vec<Value> {
    let Ok(index) = std::fs::read(folder.join("index.json")) else { return Vec::new() };
    serde_json::from_slice::<Value>(&index).unwrap()["manifests"].as_array().unwrap().clone()
}

/// Answers a request as a registry does that has the images of an OCI folder in each repository. This mock is for faults
/// that a real registry cannot be made to show. `tests/full/rootfs.rs` uses a real one.
pub fn registry_answer(folder: &std::path::Path, request: &Request) -> Vec<u8> {
    let name = request.target.rsplit('/').next().unwrap();
    let is_tagged = |manifest: &Value| manifest["annotations"]["org.opencontainers.image.ref.name"] == name;
    let tagged = tagged_manifests(folder).into_iter().find(is_tagged);
    let digest = tagged.as_ref().map_or(name, |manifest| manifest["digest"].as_str().unwrap());
    match std::fs::read(PathBuf::from_iter([folder, "blobs".as_ref(), digest.replace(':', "/").as_ref()])) {
        Ok(_) if request.method == "HEAD" => {
            response(200, &[&format!("Docker-Content-Digest: {digest}")], "")
        }
        Ok(bytes) => response(200, &[], bytes),
        Err(_) if request.method == "HEAD" => response(404, &[], ""),
        Err(_) => response(404, &[], r#"{"errors": [{"message": "blob unknown"}]}"#),
    }
}
