//! What a step of the user's own adds to a row's environment.

use serde_json::json;

use crate::support::{Site, assert_has, quick};

/// Returns a site with two rows, and with the pipeline `own.yaml`, in which this step comes before `shell/deps`.
fn site_with_step(step: &str) -> Site {
    let last = if step.contains("shell/edit") { "shell/edit" } else { "shell/extra" };
    let site = quick::site_with(&[quick::row("a", json!({})), quick::row("b", json!({}))]);
    site.write(
        "own.yaml",
        format!("extends: quick.yaml\nsteps:\n  shell/extra:\n    needs: []\n{step}\n  shell/deps: {{needs: [fetch-repo, {last}]}}"),
    );
    site
}

#[test]
fn a_step_adds_a_folder_a_program_a_variable_and_a_service() {
    let site = site_with_step(
        r#"
    with:
      trees: {tool: {at: /opt/tool, bin: bin, env: {GREETING: hello}}}
      run: |
        mkdir /opt/tool/bin /opt/unnamed
        printf '#!/bin/sh\necho $GREETING\n' > /opt/tool/bin/greet; chmod +x /opt/tool/bin/greet
        echo kept > /opt/unnamed/file
        mkdir ~/.tool; echo settings > ~/.tool/file
        echo lost > /opt/loose
      service: echo started > /tmp/service
"#,
    );
    for backend in ["native", "bubblewrap"] {
        let ran = site
            .prebake(&format!("run own.yaml --environment-class {backend} --rebuild shell/extra"))
            .exits(0);
        assert_has(&ran.err, "a step wrote /opt/loose, which later steps do not get");
        let seen = site.exec("a", "greet; cat /opt/unnamed/file ~/.tool/file /tmp/service").ok();
        assert_eq!(seen, "hello\nkept\nsettings\nstarted", "{backend}");
    }
}

#[test]
fn a_cache_outlives_a_step_and_no_later_sandbox_has_it() {
    let site = site_with_step(
        r#"
    with:
      caches: [own]
      trees: {seen: {at: /opt/seen}}
      run: echo run >> "$PREBAKE_CACHE_OWN/runs"; cp "$PREBAKE_CACHE_OWN/runs" /opt/seen; echo "$PREBAKE_CACHE_OWN" > /opt/seen/path
"#,
    );
    for options in ["", "--rebuild shell/extra"] {
        let mut run = site.command(&format!("run own.yaml --dataset rows.jsonl {options}"));
        assert!(run.env("PREBAKE_DOWNLOADS", site.path("downloads")).output().unwrap().status.success());
    }
    assert_eq!(site.exec("a", "test ! -e $(cat /opt/seen/path); cat /opt/seen/runs").ok(), "run\nrun");
}

#[test]
fn a_source_that_a_later_step_edits_is_newer_than_the_build() {
    let site = site_with_step(
        r#"
    with:
      trees: {project: {at: /opt/project}}
      run: cd /opt/project; printf 'all:a.out b.out\n%%.out:%%.in\n\tcp $< $@\n' > Makefile; touch a.in b.in; make
  shell/edit:
    needs: shell/extra
    with: {run: echo new > /opt/project/a.in}
"#,
    );
    site.prebake("run own.yaml").ok();
    assert_eq!(site.exec("a", "cd /opt/project; make").ok(), "cp a.in a.out");
}

#[test]
fn a_folder_that_cannot_be_a_tree_is_refused() {
    for (at, message) in [("/usr/local", "cannot be in /usr"), ("opt", "must be an absolute path")] {
        let site = site_with_step(&format!("    with: {{run: 'true', trees: {{tool: {{at: {at}}}}}}}"));
        assert_has(&site.prebake("run own.yaml").exits(1).out, message);
    }
}
