//! Each kind of mistake, with a snapshot of its message. Nothing is run.

use serde_json::json;

use crate::support::Site;

const ROW: &str =
    r#""repo": "o/n", "base_commit": "1111111", "patch": "", "FAIL_TO_PASS": [], "PASS_TO_PASS": []"#;

#[track_caller]
fn refusal(site: &Site, arguments: &str) -> String {
    let message = site.prebake(arguments).exits(2).err;
    assert!(!site.path("store").exists() && !site.path("output").exists());
    // Line numbers in shipped files change with every edit of them.
    let shipped = regex::Regex::new(r"(?s)(<shipped>/[\w/.-]+yaml):\d+:\d+\n.*?\^\n").unwrap();
    let message = shipped.replace_all(&message, "$1\n").replace(site.path("").to_str().unwrap(), "");
    format!("$ prebake {arguments}\n{message}\n")
}

fn pipelines(cases: &[&str]) -> String {
    let site = Site::new();
    let message = |text: &&str| {
        site.write("p.yaml", format!("extends: demo\n{text}\n"));
        refusal(&site, "run p.yaml")
    };
    cases.iter().map(message).collect()
}

#[test]
fn yaml() {
    insta::assert_snapshot!(pipelines(&[
        "steps: {evaluate: [}",
        "steps: {evaluate: {with: {patch: ${{ row.patch }}}}}",
        "vars: {a: 1, a: 2}",
        "vars: {a: !fil x}",
        "vars: {a: !file absent}",
        "vars: {pack+: [1]}",
        "---\nvars: {}",
    ]));
}

#[test]
fn what_would_be_ignored_in_silence() {
    insta::assert_snapshot!(pipelines(&[
        "steps: {shell/lint: {with: {run: flake8}}}",
        "overrides: {demo__stockroom-1: {row: {pip_pakages+: [six]}}}",
        "tables: {mine: {defaults: {limit: 5, limt: 6}}}\nsteps: {evaluate: {with: {limit: '${{ mine.limit }}'}}}",
        "tables: {mine: {defaults: {limit: 5}}}\nlet: {a: '${{ mine.limit }}'}\noverrides: {demo__stockroom-1: {mine: {limits: 6}}}",
        "environment: {limit: {memory: 1G}}",
        "steps: {evaluate: {environment: {colour: red}}}",
    ]));
}

#[test]
fn includes_readers_and_ranges() {
    insta::assert_snapshot!(pipelines(&[
        "include: absent.yaml",
        "include: custom",
        "include: [{file: parts/adopt.yaml, if: vars.adpt}]",
        "include: [{fil: parts/adopt.yaml}]",
        "dataset: {reader: swe-smit}",
        "tables: {mine: {entries: [{match: {version: {from: 2.0, to: 1.10}}}]}}",
        "tables: {mine: {entries: [{match: {version: {from: '>=2', upto: 3}}}]}}",
    ]));
}

#[test]
fn keys_and_names() {
    insta::assert_snapshot!(pipelines(&[
        "step: {}",
        "schema: 2",
        "steps: {instal-deps: {}}",
        "steps: {evaluate: {need: fetch-repo}}",
        "steps: {evaluate: {needs: fetch-rep}}",
        "steps: {shell: {insert_after: instal-deps, with: {run: x}}}",
        "steps: {evaluate: {with: {comand: x}}}",
        "steps: {shell: {needs: []}}",
        "steps: {evaluate: {pool: nett}}\npools: {net: 1}",
        "environment: {environment_class: nativ}",
        "dataset: {columns: {a: lists}}",
        "overrides: {demo__stockroom-1: {rows: {a: b}}}",
        "overrides: {demo_stockroom-1: {row: {a: b}}}",
        "define: {mine: {uses: shel}}",
        "define: {pack: {uses: shell}}",
        "define: {mine: {uses: shell, params: {what: null}, with: {run: x}}}\nsteps: {mine: {needs: [], with: {wat: 1}}}",
        "tables: {row: {}}",
    ]));
}

#[test]
fn values_and_edges() {
    insta::assert_snapshot!(pipelines(&[
        "steps: {evaluate: {with: {select: patch-file}}}",
        "steps: {evaluate: {with: {reverse: perhaps}}}",
        "steps: {install-deps: {with: {pip: six}}}",
        "steps: {evaluate: {with: {limit: '${{ row.repo }}'}}}",
        "steps: {evaluate: {timeout: soon}}",
        "steps: {evaluate: {retry: {attempts: 0}}}",
        "steps: {evaluate: {keep: true}}",
        "steps: {mark-status: {always: false}}",
        "steps: {evaluate: {needs: mark-status}}",
        "steps: {create-venv: {needs: evaluate}}",
        "steps: {pack/repo: {with: {to: same.tar.gz, tree: '${{ row.instance_id }}'}}}",
        "checks: [{that: not vars.pack, else: this dataset is too large to pack}]",
    ]));
}

#[test]
fn unclear_environments() {
    let site = Site::new();
    let building = "schema: 1
dataset: {id: id}
steps:
  mark-status: {}
  fetch-repo: {with: {files: {a: b}}}
  shell/one: {needs: fetch-repo, keep: true, with: {run: x}}
  shell/two: {needs: fetch-repo, keep: true, with: {run: x}}
";
    let tests = "with: {patch: '', fail_to_pass: [a], pass_to_pass: [], command: x}";
    let testing = |name: &str| format!("  evaluate/{name}:\n    needs: shell/{name}\n    {tests}\n");
    let endings = [
        String::new(),
        testing("one") + &testing("two"),
        testing("one") + "provides: shell/two",
        "provides: shell/on".into(),
        "provides: mark-status".into(),
    ];
    let messages = endings.map(|ending| {
        site.write("p.yaml", format!("{building}{ending}"));
        refusal(&site, "check p.yaml")
    });
    insta::assert_snapshot!(messages.concat());
}

#[test]
fn expressions() {
    insta::assert_snapshot!(pipelines(&[
        "let: {a: '${{ row.x'}",
        "let: {a: '${{ 1 + }}'}",
        "let: {a: '${{ rows.x }}'}",
        "let: {a: '${{ let.b }}', b: 1}",
        "let: {a: '${{ row.pach }}'}",
        "let: {a: '${{ row.repo | uper }}'}",
        "let: {a: 'x${{ row.pip_packages }}'}",
        "steps: {evaluate: {if: vars.evaluat}}",
        "steps: {evaluate: {if: row.repo}}",
        "steps: {evaluate: {with: {patch: '${{ steps.fetch_repo.comit }}'}}}",
        "steps: {evaluate: {with: {patch: 'x ${{ steps.fetch_repo.commit }}'}}}",
    ]));
}

#[test]
fn dataset_text_where_it_would_run() {
    insta::assert_snapshot!(pipelines(&[
        "steps: {shell: {needs: [], with: {run: 'echo ${{ row.patch }}'}}}",
        "steps: {shell: {needs: [], with: {run: 'echo ${{ let.version }}'}}}",
        "steps: {shell: {needs: [], with: {run: '${{ steps.fetch_repo.describe }}'}}}",
        "steps: {shell: {needs: [], with: {run: x, env: '${{ row.env }}'}}}",
        "steps: {executable: {needs: [], with: {program: '${{ row.repo }}'}}}",
        "define: {mine: {uses: shell, params: {a: null}, with: {run: 'x ${{ params.a }}'}}}\nsteps: {mine: {needs: [], with: {a: '${{ row.repo }}'}}}",
    ]));
}

#[test]
fn limits() {
    let site = Site::new();
    let aliases: String = (1..12)
        .map(|n| format!("  a{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 8].join(", ")))
        .collect();
    let doubling: String =
        (1..40).map(|n| format!("  a{n}: ${{{{ let.a{0} ~ let.a{0} }}}}\n", n - 1)).collect();
    let cases = [
        format!("# {}", "x".repeat(17 << 20)),
        format!("vars: {{a: {}", "[".repeat(100)),
        format!("vars:\n  a0: &a0 x\n{aliases}"),
        format!("let:\n  a0: x\n{doubling}"),
        format!("let: {{a: '${{{{ {}1 }}}}'}}", "-".repeat(200)),
        format!("let: {{a: '${{{{ {} }}}}'}}", "x".repeat(2000)),
        "let: {a: '${{ [1] * 99999999 | list }}'}".into(),
        "vars: {l: [1]}\nlet: {a: '${{ vars.l * 99999999 }}'}".into(),
    ];
    let first_lines = cases.map(|text| {
        site.write("p.yaml", format!("extends: demo\n{text}\n"));
        refusal(&site, "run p.yaml").lines().nth(1).unwrap().to_owned()
    });
    insta::assert_snapshot!(first_lines.join("\n"));
}

#[test]
fn check_reports_all_at_once() {
    let site = Site::new();
    let text = "extends: custom\nvar: {}\nlet:\n  a: ${{ vars.pak }} ${{ rw.x }}\nsteps:\n  evaluat: {}\n  shell:\n    needs: fetch\n    timeout: 1 fortnight\n    with: {runn: x, network: 1}\n";
    site.write("p.yaml", text);
    site.write("q.yaml", "extends: demo\nsteps:\n  shell: {needs: [], with: {run: x, tools: [no-such-tool]}}\n  evaluate: {with: {pattern: (}}\n");
    insta::assert_snapshot!(refusal(&site, "check p.yaml") + &refusal(&site, "check q.yaml"));
    assert_eq!(site.prebake("check demo").ok(), "<shipped>/demo.yaml is sound: 23 steps, 3 rows.");
}

#[test]
fn command_lines() {
    let site = Site::new();
    site.write("circle.yaml", "extends: circle.yaml");
    let lines = [
        "run swebench",
        "run circle.yaml",
        "run demo --set pak=false --set pack=perhaps --set pack",
        "run demo --filter nothing",
        "run demo --rebuild evaluat",
        "run swe-bench --set cache_git=false",
        "run custom",
        "run custom --dataset absent.json",
        "run custom --dataset .",
        "run custom --dataset hf:nameless",
        "run custom --dataset hf:o/n --offline",
        "explain demo --row demo__stockroom",
        "export --to x.jsonl",
        "init circle.yaml",
    ];
    insta::assert_snapshot!(lines.map(|line| refusal(&site, line)).concat());
}

#[test]
fn datasets() {
    let site = Site::new();
    let row = |more: &str| format!("{{{ROW}, {more}}}\n").into_bytes();
    let cases: [Vec<u8>; 15] = [
        b"".into(),
        b"just words\n".into(),
        b"PAR1 and no more".into(),
        b"\x1f\x8b\x08 cut".into(),
        b"{\"instance_id\": \"a\"}\n{\"instance_id\"}".into(),
        b"{\"instance_id\": \"\xff\"}".into(),
        b"instance_id,repo\na,b,c\n".into(),
        b"- instance_id: !file /etc/passwd\n".into(),
        b"{\"task\": \"a\"}".into(),
        b"{\"instance_id\": \"../x\"}".into(),
        b"{\"instance_id\": \"a\", \"repo\": \"o/n\", \"base_commit\": \"1111111\"}".into(),
        [row(r#""instance_id": "a""#), row(r#""instance_id": "a""#)].concat(),
        row(r#""instance_id": "a", "pip_packages": "six pytest""#),
        row(r#""instance_id": "a", "version": "../../x""#),
        row(r#""instance_id": "a", "test_patch": 1.5"#),
    ];
    let mut messages = cases
        .map(|content| {
            site.write("data", content);
            refusal(&site, "run custom --dataset data")
        })
        .concat();
    site.write("strict.yaml", "extends: swe-bench\ntables: {spec: {else: null}}");
    for version in [json!("0.1"), json!(4.1)] {
        let columns = ROW.replace("o/n", "sphinx-doc/sphinx");
        site.write("data", format!(r#"{{{columns}, "instance_id": "a", "version": {version}}}"#));
        messages += &refusal(&site, "run strict.yaml --dataset data");
    }
    insta::assert_snapshot!(messages);
}
