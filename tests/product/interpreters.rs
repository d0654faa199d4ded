//! `select-conda`.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::repo::{BUGGY, Repo};
use crate::support::{Ran, Site, assert_has, downloads, server};

const SELECT_ONLY: &str = "vars: {conda_env: null}\ndataset: {source: rows.jsonl, id: id}\n\
    steps: {select-conda: {with: {python: '3.11', conda_env: '${{ vars.conda_env }}'}}}\n";

fn selecting_site() -> Site {
    let site = Site::new();
    site.write("select.yaml", SELECT_ONLY);
    site.write_rows(&[json!({"id": "row"})]);
    site
}

#[test]
fn the_oldest_and_the_newest_python_work() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.sh("git rm -q pyproject.toml");
    repo.commit(&[
        (
            "setup.py",
            "import setuptools\nsetuptools.setup(name='calc', packages=['calc'], package_dir={'': 'src'})",
        ),
        ("src/calc/__init__.py", BUGGY),
    ]);
    let versions = ["3.5", "3.6", "3.14"];
    site.write_rows(
        &versions
            .map(|version| repo.row(version, json!({"python_version": version, "pip_packages": ["pytest"]}))),
    );
    site.run_rows("custom", "").ok();
    for version in versions {
        // An import that has to compile would write a file.
        let script = "touch /tmp/before; python -c 'import calc, pytest, sys; print(\"%d.%d\" % sys.version_info[:2])'; find . $VIRTUAL_ENV -type f -newer /tmp/before";
        assert_eq!(site.exec(version, script).ok(), version);
    }
}

#[test]
fn a_prefix_in_conda_env_comes_first_and_must_be_what_it_says() {
    let site = selecting_site();
    site.prebake("run select.yaml").ok();
    let made = downloads().join("conda/python-3.11");
    site.sh(&format!("mkdir -p own/3.11 wrong/3.11/bin; ln -s {} own/3.11/miniconda3", made.display()));
    let run = |folder: &str| {
        let mut command = site.command(&format!("run select.yaml --offline --set conda_env={folder}"));
        Ran::of(command.env("PREBAKE_DOWNLOADS", site.path("downloads")))
    };
    run("own").ok();
    assert!(!site.path("downloads/conda").exists());

    site.sh("printf '#!/bin/sh\nprintf 3.9.1' > wrong/3.11/bin/python; chmod +x wrong/3.11/bin/python");
    assert_has(&run("wrong").exits(1).out, "holds Python 3.9.1, not 3.11");
}

/// The server stands in for the makers' release page. What it serves is a real micromamba.
#[test]
fn with_no_conda_on_the_path_micromamba_is_downloaded_and_checked() {
    let site = selecting_site();
    site.write(
        "tool.yaml",
        SELECT_ONLY.replace("conda_env: '${{ vars.conda_env }}'", "packages: [micromamba]"),
    );
    site.prebake("run tool.yaml").ok();
    let program = site.sh(r#"ls "$PREBAKE_DOWNLOADS"/conda/python-3.11-*/bin/micromamba"#);
    let release = format!("#!/bin/sh\nexec {program} \"$@\"\n");
    let file = format!(
        "web/2.3.3-0/micromamba-linux-{}",
        if cfg!(target_arch = "x86_64") { "64" } else { "aarch64" }
    );
    site.write(&file, &release);
    site.sh("mkdir bin; ln -s /bin/sh bin");

    let url = format!("http://{}", server::serve(site.path("web"), 0));
    let run = || {
        let mut command = site.command("run select.yaml");
        command
            .env("PATH", site.path("bin"))
            .env("PREBAKE_MICROMAMBA_URL", &url)
            .env("no_proxy", "127.0.0.1");
        Ran::of(command.env("PREBAKE_DOWNLOADS", site.path("downloads")))
    };
    assert_has(&run().exits(1).out, "404");
    site.write(&format!("{file}.sha256"), "0".repeat(64));
    assert_has(&run().exits(1).out, "but 0000");
    assert!(!site.path("downloads/tools").exists());

    let checksum = hex::encode(Sha256::digest(&release));
    site.write(&format!("{file}.sha256"), checksum + "\n");
    run().ok();
    assert_has(&site.exec("row", "python -V").ok(), "Python 3.11.");
}
