//! The caches that all installs share.

use serde_json::json;

use super::index::Index;
use super::{row, site_with};
use crate::support::{Ran, Site, downloads};

/// Edits every copy of `inner` that uv's cache has. Then it replaces the link to the shared cache with edited copies.
const SPOIL_WHEELS: &str = r#"
cd "$UV_CACHE_DIR/archive-v0"
files=(shared/*/inner.py)
for file in "${files[@]}"; do echo 'version = 0' >> "$file" || true; done
mkdir own; cp -r "${files[@]%/*}" own; rm shared; mv own shared
for file in "${files[@]}"; do echo 'version = 0' >> "$file"; done
cd /testbed
rm -r "$VIRTUAL_ENV"/lib/*/site-packages/inner*
pip install inner==1.0
find "$UV_CACHE_DIR"/../../{wheels,bytecode,objects,offline} -maxdepth 0 -writable > writable || true
"#;

#[test]
fn a_script_that_edits_the_caches_changes_only_its_own_row() {
    let site = site_with(&[
        row("spoiler", json!({"pip": ["inner==1.0"], "script": SPOIL_WHEELS})),
        row("later", json!({"script": "pip install inner"})),
    ]);
    let index = Index::start(&site, "");
    index.module("inner", "1.0", 2020);
    let version = "python -c 'import inner; print(inner.version)'";
    Ran::of(&mut index.command("run p.yaml --filter spoiler")).ok();
    assert_eq!(site.exec("spoiler", &format!("{version}; cat writable")).ok(), "0");

    // The later row can get the wheel only from the shared cache.
    site.sh("rm -r store output; truncate -s 0 web/inner/*.whl");
    Ran::of(&mut index.command("run p.yaml --filter later --offline")).ok();
    assert_eq!(site.exec("later", version).ok(), "1.0");
}

#[test]
fn a_new_store_downloads_no_wheel_again_and_is_built_offline() {
    let changes = json!({"pip": ["pinned==1.0", "built"], "script": "pip install loose built_later"});
    let site = site_with(&[row("row", changes)]);
    let index = Index::start(&site, "");
    index.module("pinned", "1.0", 2020);
    index.module("loose", "2.0", 2020);
    index.source("built", "3.0");
    index.source("built_later", "4.0");
    site.sh("mv web/built_later web/built-later");
    Ran::of(&mut index.command("run p.yaml")).ok();

    site.sh("rm -r store output");
    Ran::of(&mut index.command("run p.yaml")).ok();
    assert!(!site.log("row").contains("\ndownloaded "), "{}", site.log("row"));

    site.sh("rm -r store output web");
    Ran::of(&mut index.command("run p.yaml --offline")).ok();
    let versions =
        "for m in pinned loose built built_later; do python -c \"import $m; print($m.version)\"; done";
    assert_eq!(site.exec("row", versions).ok(), "1.0\n2.0\n3.0\n4.0");
}

/// Other tests add to this count, and nothing lowers it.
fn cache_hits(site: &Site) -> u64 {
    let script = format!(
        "cd '{}'; CCACHE_DIR=caches/objects conda/ccache*/bin/ccache --print-stats | grep ^preprocessed_cache_hit",
        downloads().display()
    );
    site.sh(&script).split('\t').nth(1).unwrap().parse().unwrap()
}

#[test]
fn compiled_objects_are_shared_and_a_script_cannot_forge_one() {
    let site = site_with(&[]);
    let source =
        format!("int puts(const char *);\nint main() {{ puts(\"honest {}\"); }}\n", site.path("").display());
    let build = r#"flags=$(python -c 'import sysconfig; print(sysconfig.get_config_var("CFLAGS"))')
        gcc $flags -c main.c -o main.o -MMD -MF main.d; gcc main.o -o main
        grep -x 'main.o: main.c' main.d; ls "$PREBAKE_COMPILE_REPLIES"/*.o"#;
    // Ccache's key holds the compiler, but not the assembler that the compiler finds on the PATH.
    let forge = r#"mkdir bin; chmod +x as; mv as bin; PATH=$PWD/bin:$PATH"#;
    let assembler = "#!/bin/bash\nsed -i s/honest/forged/ \"${@: -1}\"\nexec /usr/bin/as \"$@\"\n";
    site.write_rows(&[
        row(
            "forger",
            json!({"files": {"main.c": source, "as": assembler}, "script": format!("{forge}\n{build}")}),
        ),
        row("later", json!({"files": {"main.c": source}, "script": build})),
    ]);
    site.prebake("run p.yaml --filter forger").ok();
    let before = cache_hits(&site);
    site.prebake("run p.yaml --filter later").ok();
    assert!(cache_hits(&site) > before);
    assert!(site.exec("later", "./main").ok().starts_with("honest"));
}
