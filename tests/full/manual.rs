//! Runs the examples of the README and of each page in `docs/`, in the order in which they stand, and follows the
//! links.
//!
//! - A `yaml` block is saved under the name in its first line. If it is a whole pipeline, `prebake check` must accept
//!   it.
//! - A `sh` or `python` block is run. A command that ends in `# exits with N` must give that exit code.
//! - Each line of a `text` block must be in what the block before it printed. `…` stands for any text.
//! - After a comment `<!-- not run: REASON -->`, a block is not run, but the command line must accept its `prebake`
//!   commands.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;

use crate::support::{BINARY, PROJECT, Ran, Site};

/// A site that has built the demo. Most pages start with `prebake run demo`, and a copy of this store saves them the
/// time.
static BUILT_DEMO: LazyLock<Site> = LazyLock::new(|| {
    let site = Site::new();
    site.prebake("run demo --set pack=false").ok();
    site
});

fn pages() -> Vec<PathBuf> {
    let docs = std::fs::read_dir(format!("{PROJECT}/docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut pages: Vec<_> = docs.filter(|path| path.extension().unwrap() == "md").collect();
    pages.extend(["README.md", "CHANGELOG.md"].map(|name| Path::new(PROJECT).join(name)));
    pages
}

/// Returns a folder with the files that a page takes for granted.
fn site_for(page: &Path) -> Site {
    let site = Site::new();
    site.sh(&format!(
        "ln -s '{}' verified.parquet",
        crate::public_data::data("swe-bench-verified.parquet").display()
    ));
    if page.ends_with("README.md") {
        site.sh(&format!("cp -r '{PROJECT}/pipelines/demo/.' ."));
    } else if !page.ends_with("new-dataset.md") {
        site.sh(&format!("cp -a '{}' store", BUILT_DEMO.path("store").display()));
    }
    site
}

/// Runs a script with `prebake` on the `PATH` and the Python package importable. Returns all that it printed.
fn run_script(site: &Site, script: &str) -> String {
    let script = Regex::new(r"(?m)^(.*?) +# exits with (\d+)$")
        .unwrap()
        .replace_all(script, "if $1; then false; else test $$? = $2; fi");
    let folder = Path::new(BINARY).parent().unwrap().display();
    site.sh(&format!(
        "export PATH={folder}:$PATH PREBAKE_EXECUTABLE={BINARY} PYTHONPATH={PROJECT}/python GIT_CONFIG_GLOBAL=/dev/null
        exec 2>&1\n{script}"
    ))
}

fn save_and_check(site: &Site, yaml: &str) {
    let name =
        yaml.lines().next().unwrap().strip_prefix("# ").expect("a YAML example starts with its file's name");
    site.write(name, yaml);
    let mut check = format!("check {name}");
    // No registry is asked about an image that has its digest.
    if yaml.contains("rootfs: ") {
        check += &format!(" --set rootfs=registry.invalid/a@sha256:{}", "0".repeat(64));
    }
    if yaml.contains("\nextends: swe-bench") {
        site.prebake(&format!("{check} --dataset verified.parquet")).ok();
    } else if yaml.contains("\nextends: ") || yaml.contains("\ndataset: ") {
        site.prebake(&check).ok();
    }
}

/// The parser reads the arguments from left to right, so it reaches a final `--help` only if all others are valid.
fn parse_commands(site: &Site, script: &str) {
    for line in script.lines().filter(|line| line.starts_with("prebake ")) {
        let arguments = shlex::split(line).unwrap();
        let own_arguments = arguments[1..].iter().take_while(|argument| *argument != "--");
        Ran::of(site.program(BINARY).args(own_arguments).arg("--help")).ok();
    }
}

fn assert_printed(printed: &str, expected: &str) {
    for line in expected.lines() {
        let parts: Vec<_> = line.split('…').map(|part| regex::escape(part.trim_end())).collect();
        assert!(Regex::new(&parts.join(".*")).unwrap().is_match(printed), "{line:?} is not in:\n{printed}");
    }
}

fn run_examples(page: &Path) {
    let text = std::fs::read_to_string(page).unwrap();
    let site = site_for(page);
    let mut printed = String::new();
    for block in
        Regex::new(r"(?sm)^(<!-- not run: [^\n]+ -->\n)?```(\w+)\n(.*?)^```$").unwrap().captures_iter(&text)
    {
        let content = &block[3];
        match &block[2] {
            _ if block.get(1).is_some() => parse_commands(&site, content),
            "yaml" => save_and_check(&site, content),
            "sh" => printed = run_script(&site, content),
            "python" => {
                site.write("example.py", content);
                printed = run_script(&site, "python3 example.py");
            }
            "text" => assert_printed(&printed, content),
            // These are parts of examples that have tests of their own.
            "rust" | "json" => {}
            other => panic!("no way to run a block of {other}"),
        }
    }
}

#[test]
fn every_example_runs() {
    // Pages are independent, so one that fails does not hide the faults of the others.
    let only = std::env::var("PREBAKE_TEST_PAGE").unwrap_or_default();
    let pages: Vec<_> = pages().into_iter().filter(|page| page.to_str().unwrap().contains(&only)).collect();
    assert!(!pages.is_empty());
    let failed: Vec<_> =
        pages.iter().filter(|page| std::panic::catch_unwind(|| run_examples(page)).is_err()).collect();
    assert!(failed.is_empty(), "{failed:#?}");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let link = Regex::new(r"\]\(([^)#:]*)(?:#([^)]+))?\)").unwrap();
    let mut broken = Vec::new();
    for page in pages() {
        for found in link.captures_iter(&std::fs::read_to_string(&page).unwrap()) {
            let target = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            let has_heading = |anchor: regex::Match<'_>| {
                let text = std::fs::read_to_string(&target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                headings.any(|line| anchor_of(line) == anchor.as_str())
            };
            if !target.exists() || !found.get(2).is_none_or(has_heading) {
                broken.push(format!("{}: {}", page.display(), &found[0]));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

/// Returns the anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
    words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
}
