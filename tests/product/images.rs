//! Images in local files: their formats, their layers, what they share in the store, and `export --image`.

use serde_json::json;

use crate::support::quick::row;
use crate::support::{Site, assert_has, image};

/// Gives each row `a-N` the image `images[N]`.
fn write_rows(site: &Site, images: &[&str]) {
    let rows =
        images.iter().enumerate().map(|(index, name)| row(&format!("a-{index}"), json!({"rootfs": name})));
    site.write_rows(&Vec::from_iter(rows));
}

#[test]
fn each_format_gives_the_same_root() {
    let site = image::site_with(&[]);
    let digest = image::write_oci(&site, "1", &["root"], json!({}));
    let manifest = site.json(&format!("oci/blobs/{}", digest.replace(':', "/")));
    let config = manifest["config"]["digest"].as_str().unwrap().replace("sha256:", "");
    let docker_index =
        json!([{"Config": format!("{config}.json"), "RepoTags": ["a:1"], "Layers": ["1/layer.tar"]}]);
    site.write("saved/manifest.json", docker_index.to_string());
    site.sh(&format!(
        "xz -0 -k root.tar; cp root.tgz 'no ending'; tar -C oci -cf oci.tar .; gzip -1 -k oci.tar
        cp oci/blobs/sha256/{config} saved/{config}.json; cp root.tar saved; mkdir saved/1; ln -s ../root.tar saved/1/layer.tar
        tar -C saved -cf saved.tar manifest.json {config}.json 1 root.tar"
    ));
    let images =
        ["root.tar", "root.tar.xz", "no ending", "oci", "oci:1", "oci.tar", "oci.tar.gz", "saved.tar:a:1"];
    write_rows(&site, &images);
    assert_eq!(site.prebake("run image.yaml").ok(), "8 rows: 8 passed");
    assert_eq!(site.sh("ls -i store/v1/layers/*/files/usr/bin/git | grep -c ."), "1");

    // The digest is in the cache key, and the path is not.
    site.sh("mv root.tar moved.tar; echo 2 > root/etc/release; tar -C root -cf root.tar .");
    write_rows(&site, &["moved.tar"]);
    assert_eq!(site.steps_to_run("image.yaml"), [""; 0]);
    write_rows(&site, &["root.tar"]);
    site.prebake("run image.yaml").ok();
    assert_eq!(site.exec("a-0", "cat /etc/release").ok(), "2");
    assert_eq!(site.sh("stat -c %i store/v1/layers/*/files/usr/bin/git | uniq -c | awk '{print $1}'"), "2");
}

#[test]
fn whiteouts_and_links_apply_however_many_layers_there_are() {
    let site = image::site_with(&[]);
    image::write_layer(&site, "added", "mkdir -p a/b c d; touch a/b/1 a/2 c/3 d/4 e; echo text > f; ln f g");
    image::write_layer(
        &site,
        "changed",
        "mkdir a c e; touch a/.wh.b c/.wh..wh..opq c/5 .wh.f e/6; ln -s /c d",
    );
    // This layer does not list `d`, which is a link by now.
    site.sh("mkdir -p through/d; touch through/d/7; tar -C through -cf through.tar d/7");
    let fillers: Vec<_> = (0..20).map(|index| format!("filler{index}")).collect();
    for name in &fillers {
        image::write_layer(&site, name, &format!("touch {name}"));
    }
    let mut layers = vec!["root", "added", "changed", "through"];
    image::write_oci(&site, "few", &layers, json!({}));
    layers.extend(fillers.iter().map(String::as_str));
    image::write_oci(&site, "many", &layers, json!({}));
    write_rows(&site, &["oci:few", "oci:many"]);
    site.prebake("run image.yaml").ok();
    let script = "cd /; find [a-g] | sort | tr '\\n' ' '; cat g; stat -c %a /root; grep -m 1 -o 'lowerdir=[^,]*' /proc/mounts";
    let layer_counts = ["a-0", "a-1"].map(|id| {
        let out = site.exec(id, script).ok();
        assert_has(&out, "a a/2 c c/5 c/7 d e e/6 g text\n700\n");
        out.matches(':').count()
    });
    assert!(layer_counts[1] < layer_counts[0], "{layer_counts:?}");
    site.prebake("cache gc").ok();
    site.prebake("cache verify").ok();
}

#[test]
fn a_bad_image_fails_only_its_row_and_names_the_cause() {
    let site = image::site_with(&[]);
    image::write_layer(&site, "empty", "touch file");
    image::write_layer(&site, "forged", "echo 1 > file");
    image::write_oci(&site, "good", &["root"], json!({}));
    image::write_oci(&site, "forged", &["root", "forged"], json!({}));
    let forged_blob = image::digest_of(std::fs::read(site.path("forged.tgz")).unwrap()).replace(':', "/");
    site.sh(&format!(
        "gzip < empty.tar > oci/blobs/{forged_blob}; head -c 100000 root.tgz > cut.tgz; echo text > text.tar; : > nothing.tar
        tar -cf escapes.tar -P --transform 's|^|../|' text.tar"
    ));
    let other_platform = json!({"mediaType": image::MANIFEST_TYPE, "digest": image::digest_of(""), "size": 0, "platform": {"os": "linux", "architecture": "s390x"}});
    site.write("other/index.json", json!({"schemaVersion": 2, "manifests": [other_platform]}).to_string());
    let cases = [
        ("missing.tar", "the image missing.tar: there is no such file"),
        ("./root", "the folder has no index.json"),
        ("Not a name", "neither a file nor a reference"),
        ("text.tar", "it is not a tar file"),
        ("nothing.tar", "it is empty"),
        ("cut.tgz", "cut.tgz: layer 1: the member"),
        ("escapes.tar", "it leads out of the archive"),
        ("empty.tar", "it has no bash"),
        ("oci", "it holds several images, so write PATH:NAME with one of: forged, good"),
        ("oci:god", "it has no image named"),
        ("oci:forged", "layer 2: its digest is sha256:"),
        ("other", "it is for linux/s390x"),
    ];
    write_rows(&site, &[cases.map(|(name, _)| name).as_slice(), &["oci:good"]].concat());
    let ran = site.prebake("run image.yaml").exits(1);
    assert_eq!(site.statuses()["passed"], json!([format!("a-{}", cases.len())]));
    assert_eq!(site.statuses()["unsupported"], json!(["a-11", "a-7"]));
    for (index, (_, cause)) in cases.iter().enumerate() {
        assert_has(&site.log(&format!("a-{index}")), cause);
    }
    assert!(!ran.err.contains("panicked"), "{}", ran.err);
    assert_has(&site.prebake("triage").out, "image not fetched");
    site.prebake("cache verify").ok();
}

#[test]
fn an_exported_image_is_reproducible_and_has_only_what_a_sandbox_sees() {
    let install = "rm /etc/release; echo 1 > /etc/added";
    let site = image::site_with(&[row("a-1", json!({"install": install}))]);
    site.prebake("run image.yaml").ok();
    assert_eq!(
        site.prebake("export --image a-1 --to a.tar").ok(),
        "wrote the image prebake/a-1:latest to a.tar"
    );
    site.prebake("export --image a-1 --to b.tar").ok();
    site.prebake("export --image a-1 --to b.tar").ok();
    let names = site.sh(
        "cmp a.tar b.tar; mkdir a; tar -C a -xf a.tar; for blob in a/blobs/*/*; do tar -tf $blob || :; done",
    );
    assert!(names.contains("etc/added\n") && !names.contains("etc/release"), "{names}");

    site.write("bare.yaml", "schema: 1\ndataset: {source: rows.jsonl, id: instance_id}\nsteps: {fetch-image: {with: {image: a.tar}}}");
    site.prebake("run bare.yaml --output-dir again").ok();
    assert_has(
        &site.prebake("exec a-1 --output-dir again -- sh test.sh").ok(),
        "sum failed\nzero passed\nwhole passed",
    );

    assert_has(&site.prebake("export --image a-1 --to root.tar").err, "exists, and prebake did not write it");
    assert_has(&site.prebake("export --image a-1 --to a.sif").err, "must end in .tar");
    site.write_rows(&[row("a-1", json!({}))]);
    site.prebake("run quick.yaml").ok();
    assert_has(&site.prebake("export --image a-1 --to c.tar").err, "run it again with --set rootfs=IMAGE");
}
