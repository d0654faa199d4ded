//! What a build made from the healthy code, before `fresh-commit` added the bug.

use serde_json::json;

use crate::support::Site;

const PIPELINE: &str = r#"
dataset: {source: rows.jsonl, id: id}
steps:
  fetch-repo: {with: {files: "${{ row.files }}"}}
  shell/build:
    needs: fetch-repo
    with:
      run: make; mkdir -p node_modules/x; cp program app.js node_modules/x
  fresh-commit: {needs: shell/build, with: {patch: "${{ row.patch }}"}}
"#;

const MAKEFILE: &str = "all: program joined other app.js\n\
    program: main.c\n\tgcc main.c -o program\n\
    joined: part.txt\n\tcat part.txt > joined\n\
    other: other.txt\n\tcat other.txt > other\n\
    app.js:\n\tcp app.ts app.js\n";

#[test]
fn build_outputs_of_the_healthy_code_are_removed_and_built_again() {
    let main = "int puts(const char *); int main() { puts(\"healthy\"); }\n";
    let sources = [("main.c", main), ("part.txt", "healthy\n"), ("app.ts", "healthy\n")];
    let mut files = json!({"Makefile": MAKEFILE, "other.txt": "other\n"});
    let mut patch = String::new();
    for (path, text) in sources {
        files[path] = text.into();
        patch +=
            &format!("--- a/{path}\n+++ b/{path}\n@@ -1 +1 @@\n-{text}+{}", text.replace("healthy", "buggy"));
    }
    let site = Site::new();
    site.write("p.yaml", PIPELINE);
    site.write_rows(&[json!({"id": "row", "files": files, "patch": patch})]);
    site.prebake("run p.yaml").ok();

    // Downloaded packages and the outputs of unchanged sources stay.
    let left = site.exec("row", "grep -rl healthy . | sort; cat other").ok();
    assert_eq!(left, "./node_modules/x/app.js\n./node_modules/x/program\nother");
    assert_eq!(site.exec("row", "make -s; ./program; cat joined app.js").ok(), "buggy\nbuggy\nbuggy");
}
