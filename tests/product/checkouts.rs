//! `fetch-repo`, and what a checkout holds.

use serde_json::json;

use crate::support::repo::{BUGGY, FIX, PYPROJECT, Repo};
use crate::support::{Ran, Site, assert_has, server};

const FETCH_ONLY: &str = "vars: {repo_root: null, history: false}\ndataset: {id: instance_id}\nsteps:\n  fetch-repo:\n    \
    retry: {backoff: 10ms}\n    with: {repo: '${{ row.repo }}', root: '${{ vars.repo_root }}', \
    commit: '${{ row.base_commit }}', history: '${{ vars.history }}'}\n";

fn fetching_site() -> Site {
    let site = Site::new();
    site.write("fetch.yaml", FETCH_ONLY);
    site
}

#[test]
fn no_later_commit_and_no_remote_is_kept_and_the_source_is_not_written_to() {
    let site = fetching_site();
    let repo = Repo::calc(&site);
    repo.sh("git tag -am old v0.9");
    repo.commit(&[("README", "text")]);
    repo.sh("git tag v1.0");
    site.write_rows(&[repo.row("row", json!({}))]);
    let later = repo.commit(&[("src/calc/__init__.py", "the answer")]);
    repo.sh("git tag -am new v1.1; git branch topic; git gc -q");
    let picture = || site.sh("find repos -printf '%p %s %T@\n' | sort");
    let before = picture();

    for (history, past) in [(false, "1\nv1.0"), (true, "2\nv0.9\nv1.0")] {
        site.run_rows("fetch.yaml", &format!("--set history={history}")).ok();
        assert_eq!(
            site.exec(
                "row",
                "git fsck --strict; git remote; git status --short; git rev-list --all --count; git tag"
            )
            .ok(),
            past
        );
        let objects = site.exec("row", "git cat-file --batch-all-objects --batch").ok();
        assert!(
            objects.contains("return a - b") && !objects.contains("the answer") && !objects.contains(&later)
        );
    }
    assert_eq!(picture(), before);
}

#[test]
fn a_large_tree_is_exact_though_it_is_stored_as_a_difference() {
    let site = fetching_site();
    let repo = Repo::new(&site, "test/large");
    let commit =
        |date: &str| format!("git add -A; GIT_COMMITTER_DATE={date}T00:00:00Z git commit -qm {date}");
    repo.sh(&format!("mkdir -p many gone/deep was-folder; for n in {{1..900}}; do echo $n > many/$n; done; touch gone/deep/a was-folder/a was-file; {}", commit("2020-01-01")));
    let changes = "rm -r gone was-*; touch was-folder; mkdir was-file; touch 'was-file/é \"'; echo 7 > many/1; chmod +x many/2; ln -s many/3 link";
    repo.sh(&format!("{changes}; {}", commit("2021-01-01")));
    let (first, picture) = (
        repo.row("first", json!({})),
        "find . -name .git -prune -o -type f -printf '%p %s %M\n' -o -printf '%p %l\n' | cut -d- -f1,2 | LC_ALL=C sort; cat many/1",
    );
    let expected = repo.sh(picture);
    repo.sh(&format!("echo more >> many/4; {}", commit("2021-01-02")));
    site.write_rows(&[first, repo.row("second", json!({}))]);
    site.run_rows("fetch.yaml", "").ok();

    assert_eq!(site.exec("first", picture).ok(), expected);
    // `diff-files` goes by the index alone, so it would list each file whose size or time is not as recorded.
    assert_eq!(
        site.exec("first", "git diff-files --name-only; git status --short; git fsck --no-dangling").ok(),
        ""
    );
    assert_eq!(site.sh("find store/v1/layers -path '*/many/500' | wc -l"), "1");
}

#[test]
fn submodules_come_from_the_same_root() {
    let site = fetching_site();
    let helper = Repo::new(&site, "other/helper");
    let pinned = helper.commit(&[("help.txt", "pinned")]);
    helper.commit(&[("help.txt", "later")]);
    let repo = Repo::calc(&site);
    repo.commit(&[(
        ".gitmodules",
        "[submodule \"h\"]\npath = vendor/h\nurl = https://github.com/other/helper.git\n",
    )]);
    repo.sh(&format!("git update-index --add --cacheinfo 160000,{pinned},vendor/h; git commit -qm link"));
    site.write_rows(&[repo.row("row", json!({}))]);
    site.run_rows("fetch.yaml", "").ok();
    assert_eq!(
        site.exec("row", "git status --short; cat vendor/h/help.txt; git submodule status | cut -c-41").ok(),
        format!("pinned {pinned}")
    );
}

#[test]
fn a_url_is_mirrored_once_with_retries_and_its_password_is_kept_nowhere() {
    let site = fetching_site();
    let repo = Repo::calc(&site);
    let first = repo.row("first", json!({}));
    repo.commit(&[("README", "text")]);
    site.write_rows(&[first, repo.row("second", json!({}))]);
    site.sh("git clone -q --bare repos/test/calc web/test/calc; git -C web/test/calc update-server-info");
    let root = format!("http://me:hunter2@{}", server::serve(site.path("web"), 1));
    let run = |options: &str| {
        let mut command =
            site.command(&format!("run fetch.yaml --dataset rows.jsonl --set repo_root={root} {options}"));
        Ran::of(command.env("PREBAKE_DOWNLOADS", site.path("downloads")).env("no_proxy", "127.0.0.1"))
    };
    assert_has(&run("--offline").exits(1).out, "--offline forbids a download");
    assert_has(&run("").exits(0).err, "trying again");
    assert_eq!(
        site.sh("ls -d downloads/git/*/ | wc -l; grep -rl hunter2 downloads store output || true"),
        "1"
    );

    site.sh("rm -r web store");
    run("--offline").ok();
    assert_eq!(site.exec("second", "cat README").ok(), "text");
}

#[test]
fn a_branch_is_pinned_while_planning() {
    let site = fetching_site();
    let repo = Repo::calc(&site);
    site.write_rows(&[repo.row("row", json!({"base_commit": "main"}))]);
    site.run_rows("fetch.yaml", "").ok();
    let to_run = || site.steps_to_run("fetch.yaml --dataset rows.jsonl --set repo_root=repos");
    assert!(to_run().is_empty());
    repo.commit(&[]);
    assert_eq!(to_run(), ["fetch-repo"]);
}

#[test]
fn the_project_gets_its_version_and_set_up_leaves_no_diff() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let from_git = PYPROJECT
        .replace("['setuptools']", "['setuptools', 'setuptools-scm']")
        .replace("version = '1.0'", "dynamic = ['version']");
    repo.commit(&[("pyproject.toml", &format!("{from_git}[tool.setuptools_scm]\n")), ("setting", "old")]);
    repo.sh("git tag v2.3");
    let commit = repo.commit(&[]);
    let install = "printf new > setting; touch 'made [1].txt'; pip install -e .";
    site.write_rows(&[repo.row("row", json!({"install": install}))]);
    site.run_rows("custom", "").ok();

    let version =
        site.exec("row", "python -c 'from importlib.metadata import version; print(version(\"calc\"))'").ok();
    assert_eq!(version, format!("2.4.dev1+g{}", &commit[..9]));
    assert_eq!(
        site.exec("row", "git add -A; git diff HEAD; git show HEAD:setting; ls made*").ok(),
        "newmade [1].txt"
    );
    assert_eq!(site.exec("row", "cat src/calc/__init__.py").ok(), BUGGY.trim_end());
}

/// Stands in for Slurm's commands. It runs the parts in turn, and moves the branch before each.
const SLURM: &str = r#"#!/bin/bash
[[ $0 == */sbatch ]] || exit 0
for part in 1 2; do
    git -C repos/test/calc -c user.name=test -c user.email=test@example.invalid commit -qm moved --allow-empty
    sh "${@: -1}" $part
done
echo 1
"#;

#[test]
fn all_parts_of_a_cluster_run_see_a_branch_at_one_commit() {
    let site = Site::new();
    let commit = Repo::calc(&site).sh("git rev-parse HEAD");
    let steps = "fetch-repo: {with: {repo: test/calc, root: repos, commit: main}}, \
        shell: {needs: fetch-repo, keep: true, with: {run: 'true', args: ['${{ row.id }}']}}";
    site.write("p.yaml", format!("dataset: {{source: rows.jsonl, id: id}}\nsteps: {{{steps}}}"));
    site.write_rows(&[json!({"id": "a"}), json!({"id": "b"})]);
    site.write("bin/sbatch", SLURM);
    site.sh("chmod +x bin/sbatch; for name in sinfo squeue scancel; do ln bin/sbatch bin/$name; done");
    let path = format!("{}:{}", site.path("bin").display(), std::env::var("PATH").unwrap());
    Ran::of(site.command("run p.yaml --executor slurm --parts 2").env("PATH", path)).ok();
    for id in ["a", "b"] {
        assert_eq!(site.exec(id, "git rev-parse HEAD").ok(), commit);
    }
}

#[test]
fn a_path_that_cannot_be_hidden_fails_its_row() {
    let site = crate::support::quick::site();
    site.write(
        "p.yaml",
        "extends: quick.yaml\nsteps: {fresh-commit: {insert_after: shell/own, with: {hide: [/testbed/own]}}}",
    );
    assert_has(&site.prebake("run p.yaml --filter a-1").exits(1).out, "cannot hide \"/testbed/own\"");
}

#[test]
fn a_patch_applies_though_the_lines_around_it_differ_but_not_if_its_own_do() {
    let site = fetching_site();
    site.write("p.yaml", "extends: fetch.yaml\nsteps: {fetch-repo: {with: {patch: '${{ row.patch }}'}}}");
    let repo = Repo::calc(&site);
    site.write_rows(&[
        repo.row("near", json!({"patch": FIX.replace("def add", "def plus")})),
        repo.row("wrong", json!({"patch": FIX.replace("a - b", "a * b")})),
    ]);
    assert_has(&site.run_rows("p.yaml", "").exits(1).out, "the patch does not apply");
    assert_eq!(
        site.exec("near", "cat src/calc/__init__.py").ok(),
        BUGGY.replace("a - b", "a + b").trim_end()
    );
    assert_has(&site.exec("wrong", "true").err, "has no environment");
}

#[test]
fn a_clone_may_lack_a_file_that_only_an_older_commit_has() {
    let site = fetching_site();
    let repo = Repo::new(&site, "test/large");
    let commit =
        |date: &str| format!("git add -A; GIT_COMMITTER_DATE={date}T00:00:00Z git commit -qm {date}");
    repo.sh("mkdir many; for n in {1..900}; do echo $n > many/$n; done; echo old > gone");
    repo.sh(&commit("2020-01-01"));
    let blob = repo.sh("git rev-parse HEAD:gone");
    repo.sh(&format!("rm gone; {}; rm .git/objects/{}/{}", commit("2021-01-01"), &blob[..2], &blob[2..]));
    site.write_rows(&[repo.row("row", json!({}))]);
    site.run_rows("fetch.yaml", "").ok();
    assert_eq!(site.exec("row", "ls many | wc -l").ok().trim(), "900");
}
