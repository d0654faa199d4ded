//! The user's `.netrc`.

use serde_json::json;

use super::index::Index;
use super::{row, site_with};
use crate::support::{Ran, assert_has};

const NETRC: &str = "machine mail.example.invalid login me password made-up-for-mail\n\
    machine 127.0.0.1 login me password made-up-for-the-index\n\
    default login me password made-up-for-all-else\n";

#[test]
fn a_script_gets_only_the_indexs_password_which_is_saved_nowhere() {
    let read = r#"{ cat "$NETRC"; cat ~/.netrc || true; } | tee /dev/stderr | tr a-z A-Z > seen"#;
    let site = site_with(&[
        row("reads", json!({"pip": ["inner==1.0"], "script": read})),
        row("fails", json!({"script": r#"cat "$NETRC"; false"#})),
        row("saves", json!({"script": r#"cp "$NETRC" copy"#})),
    ]);
    site.write("netrc", NETRC);
    let index = Index::start(&site, "Basic bWU6bWFkZS11cC1mb3ItdGhlLWluZGV4");
    index.module("inner", "1.0", 2020);
    let ran = Ran::of(index.command("run p.yaml").env("NETRC", site.path("netrc"))).exits(1);
    assert_eq!(site.statuses(), json!({"built": ["reads"], "setup_error": ["fails", "saves"]}));

    let seen = site.exec("reads", "xargs < seen").ok();
    assert_eq!(seen, "MACHINE 127.0.0.1 LOGIN ME PASSWORD MADE-UP-FOR-THE-INDEX");
    assert_has(&site.log("reads"), "password ****");
    assert_has(&ran.out, "wrote a package index's password to /testbed/copy");
    assert!(!format!("{}{}", ran.out, ran.err).contains("made-up-for"));
    assert_eq!(site.sh("grep -rl made-up-for store output || true"), "");
}
