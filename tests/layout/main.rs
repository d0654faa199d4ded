//! The rules of `docs/architecture.md` on what may import and name what. These tests read the source, and build none
//! of it.

mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use petgraph::algo::tarjan_scc;
use petgraph::graph::DiGraph;
use regex::Regex;

use self::source::Crate;

fn project() -> PathBuf {
    let folder = std::env::var("CARGO_MANIFEST_DIR").unwrap();
    Path::new(&folder).join("../..").canonicalize().unwrap()
}

/// The folders of the crates in `parent`, such as `plugins/git`.
fn crates_in(parent: &str) -> Vec<String> {
    let entries = std::fs::read_dir(project().join(parent)).unwrap();
    entries.map(|entry| format!("{parent}/{}", entry.unwrap().file_name().display())).collect()
}

fn all_crates() -> Vec<String> {
    [crates_in("engine"), crates_in("plugins"), vec!["cli".into()]].concat()
}

fn read(folder: &str) -> Crate {
    let source = Crate::read(&project().join(folder).join("src"));
    assert!(source.modules.len() > 1, "{folder} has no source");
    source
}

/// Returns each match of `pattern` in the code below `folder`, with its file. Comments do not count.
fn matches_in_code(krate: &str, folder: &str, pattern: &str) -> Vec<String> {
    let pattern = Regex::new(pattern).unwrap();
    let mut found = Vec::new();
    for module in
        read(krate).modules.values().filter(|module| module.file.starts_with(project().join(folder)))
    {
        let code: Vec<_> = module.text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        for text in pattern.find_iter(&code.join("\n")) {
            found.push(format!("{}: {}", module.file.display(), text.as_str()));
        }
    }
    found
}

/// The kinds of step that a plugin offers.
fn step_kinds(plugin: &str) -> BTreeSet<String> {
    let declaration = Regex::new(r#"(?i)description(?:::new)?\("([a-z-]+)""#).unwrap();
    let source = read(plugin);
    let declarations = source.modules.values().flat_map(|module| declaration.captures_iter(&module.text));
    declarations.map(|declaration| declaration[1].to_owned()).collect()
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn the_engine_and_the_plugins_depend_only_on_util_and_api() {
    for folder in [crates_in("engine"), crates_in("plugins")].concat() {
        let manifest = std::fs::read_to_string(project().join(&folder).join("Cargo.toml")).unwrap();
        let manifest: toml::Table = manifest.parse().unwrap();
        let allowed: &[&str] = match folder.as_str() {
            "engine/util" => &[],
            "engine/api" => &["prebake-util"],
            _ => &["prebake-util", "prebake-api"],
        };
        for name in manifest["dependencies"].as_table().unwrap().keys() {
            assert!(!name.starts_with("prebake") || allowed.contains(&name.as_str()), "{folder} uses {name}");
        }
    }
}

/// The files and folders in one folder may not import each other in a circle. A folder's own `mod.rs` or `lib.rs` may
/// both use its children and hold what they share.
#[test]
fn no_imports_form_a_circle() {
    let mut circles = Vec::new();
    for folder in all_crates() {
        let mut graph = DiGraph::<String, ()>::new();
        let mut nodes = BTreeMap::new();
        for (from, to) in read(&folder).imports() {
            let shared = from.iter().zip(&to).take_while(|(from, to)| from == to).count();
            if shared < from.len() && shared < to.len() {
                let [from, to] = [from, to].map(|path| {
                    let name = path[..=shared].join("::");
                    *nodes.entry(name.clone()).or_insert_with(|| graph.add_node(name))
                });
                graph.update_edge(from, to, ());
            }
        }
        for circle in tarjan_scc(&graph).into_iter().filter(|circle| circle.len() > 1) {
            let edges = graph.raw_edges().iter();
            let edges =
                edges.filter(|edge| circle.contains(&edge.source()) && circle.contains(&edge.target()));
            let edges: Vec<_> =
                edges.map(|edge| format!("{} -> {}", graph[edge.source()], graph[edge.target()])).collect();
            circles.push(format!("{folder}: {}", edges.join(", ")));
        }
    }
    assert_none(&circles);
}

#[test]
fn no_layer_imports_a_layer_above_it() {
    let forbidden: [(&str, &str, &[&str]); 4] = [
        ("engine/core", "store", &["dsl", "plan", "run"]),
        ("engine/core", "dsl", &["plan", "run"]),
        ("engine/core", "plan", &["run"]),
        ("cli", "app", &["args", "commands"]),
    ];
    let mut faults = Vec::new();
    for (krate, layer, above) in forbidden {
        let is_in = |path: &[String], name: &str| path.first().is_some_and(|first| first == name);
        let imports: Vec<_> =
            read(krate).imports().into_iter().filter(|(from, _)| is_in(from, layer)).collect();
        assert!(!imports.is_empty(), "{krate} has no folder {layer}");
        for (from, to) in imports.iter().filter(|(_, to)| above.iter().any(|name| is_in(to, name))) {
            faults.push(format!("{krate}: {} imports {}", from.join("::"), to.join("::")));
        }
    }
    faults.dedup();
    assert_none(&faults);
}

#[test]
fn the_application_prints_nothing() {
    assert_none(&matches_in_code("cli", "cli/src/app", r"\be?print(ln!|!|_line)|\bio::std(out|err)\(\)"));
}

/// A comment may give an example from Python or git, but the engine's code may not depend on one.
#[test]
fn the_engine_knows_no_language_and_no_dataset() {
    let words = r"(?i)python|pytest|conda\b|venv|\bpip\b|\buv\b|\bgit\b|swe.?(bench|smith)|testbed|instance_id|_to_pass|\bpatch|\.py\b";
    for folder in crates_in("engine") {
        assert_none(&matches_in_code(&folder, &folder, words));
    }
}

#[test]
fn only_its_own_plugin_names_a_kind_of_step() {
    let mut faults = Vec::new();
    let mut count = 0;
    for plugin in crates_in("plugins") {
        for kind in step_kinds(&plugin) {
            count += 1;
            for folder in all_crates().iter().filter(|folder| **folder != plugin) {
                faults.extend(matches_in_code(folder, folder, &format!(r#""{kind}(/[\w-]*)?""#)));
            }
        }
    }
    // The shipped pipelines have a variable with the name of the step `pack`, and `grade` and `triage` turn it off.
    faults.retain(|fault| !fault.ends_with(r#"app/pipeline.rs: "pack""#));
    // Three backends have an option with the name of the step `executable`, which says which program to start.
    let backends = ["bubblewrap.rs", "docker/mod.rs", "singularity.rs"];
    faults.retain(|fault| !backends.iter().any(|file| fault.ends_with(&format!(r#"{file}: "executable""#))));
    assert!(count >= 12, "only {count} kinds of step were found");
    faults.extend(matches_in_code("cli", "cli", r#""venv"|\.git\b"#));
    assert_none(&faults);
}

#[test]
fn no_code_reads_a_failures_message() {
    let reading = r"(\bmessage|\.summary\(\)|\bcause)\s*\.(contains|starts_with|ends_with|strip_prefix|strip_suffix|split_once)\(";
    let faults: Vec<_> =
        all_crates().iter().flat_map(|folder| matches_in_code(folder, folder, reading)).collect();
    assert_none(&faults);
}
