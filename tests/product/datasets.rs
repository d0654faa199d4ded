//! Datasets as people have them, and `export`.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has, server};

const COMMIT: &str = "1111111111111111111111111111111111111111";

fn rows() -> Vec<Value> {
    let row = |id: &str, version: &str| {
        json!({
            "instance_id": id, "repo": "o/n", "version": version, "python_version": "3.10", "base_commit": COMMIT,
            "patch": "two\nlines, \"é\"\n", "FAIL_TO_PASS": ["t.py::a[x y]", "it's"], "PASS_TO_PASS": [],
        })
    };
    vec![row("a", "1.10"), row("b", "2.0")]
}

fn lines(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

fn plan(site: &Site, dataset: &str) -> String {
    site.prebake(&format!("plan custom --format json --dataset {dataset}")).ok()
}

/// Writes `rows` with the library behind `export`.
pub fn convert(site: &Site, rows: &[Value], to: &str) {
    let mut export = prebake_datasets::Export::new(&site.path(to)).unwrap();
    for row in rows {
        export.add(&prebake_api::Row::new(row.as_object().unwrap().clone(), String::new())).unwrap();
    }
    export.finish(&|_| true).unwrap();
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_form_gives_the_plan_of_a_clean_file() {
    let site = Site::new();
    let rows = rows();
    site.write_rows(&rows);
    let (clean, text) = (plan(&site, "rows.jsonl"), lines(&rows));

    let mut untidy = rows.clone();
    for row in &mut untidy {
        (row["FAIL_TO_PASS"], row["PASS_TO_PASS"]) = (row["FAIL_TO_PASS"].to_string().into(), "".into());
        (row["test_patch"], row["image_name"], row["python_version"]) = (Value::Null, "".into(), 3.1.into());
    }
    let cells =
        format!("o/n,3.10,{COMMIT},\"two\nlines, \"\"é\"\"\n\",\"['t.py::a[x y]', \"\"it's\"\"]\",[],");
    let csv = format!(
        "instance_id,version,repo,python_version,base_commit,patch,FAIL_TO_PASS,PASS_TO_PASS,test_patch\na,1.10,{cells}\nb,2.0,{cells}\n"
    );
    let (header, body) = csv.split_once('\n').unwrap();
    let padded_cells =
        format!("o/n, 3.10, {COMMIT}, \"two\nlines, \"\"é\"\"\n\", \"['t.py::a[x y]', \"\"it's\"\"]\", [], ");
    let padded = format!("{}\na, 1.10, {padded_cells}\nb, 2.0, {padded_cells}\n", header.replace(',', ", "));
    let from_python = r#"{"test_patch": NaN, "score": -Infinity, "problem_statement": "cut \ud83d", "#;
    convert(&site, &untidy, "rows.parquet");
    let parquet = std::fs::read(site.path("rows.parquet")).unwrap();
    let files: [(&str, Vec<u8>); 19] = [
        ("array", format!("{:#}", json!(rows)).into()),
        ("one-line array", json!(rows).to_string().into()),
        ("mark, CRLF, blank lines", format!("\u{feff}\r\n{}", text.replace('\n', "\r\n\r\n")).into()),
        (
            "numbers",
            text.replace("\"1.10\"", "1.10").replace("\"2.0\"", "2.0").replace("\"3.10\"", "3.10").into(),
        ),
        ("lists in strings, nulls", lines(&untidy).into()),
        ("UTF-16", format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("gzip", gzip(text.as_bytes())),
        (
            "YAML",
            format!("# tasks\n{}", serde_yaml::to_string(&rows).unwrap().replace("'1.10'", "1.10")).into(),
        ),
        ("CSV", csv.clone().into()),
        ("CSV from Windows", format!("\u{feff}{}", csv.replace('\n', "\r\n")).into()),
        ("CSV from an old Mac", csv.replace('\n', "\r").into()),
        ("CSV with a title", format!("Our tasks\n,,\n{csv}").into()),
        ("CSV with a title that looks like YAML", format!("Exported: June, by me\n{csv}").into()),
        ("CSV in upper case", format!("{}\n{body}", header.to_uppercase()).into()),
        ("CSV with words", format!("{}\n{body}", header.to_lowercase().replace('_', " ")).into()),
        ("CSV with spaces", padded.into()),
        ("JSON from Python", text.replace('{', from_python).into()),
        ("Parquet", parquet.clone()),
        ("Parquet in gzip", gzip(&parquet)),
    ];
    for (form, content) in files {
        site.write("wrong.txt", content);
        assert_eq!(plan(&site, "wrong.txt"), clean, "{form}");
    }

    convert(&site, &untidy, "saved");
    convert(&site, &rows[..1], "hub/data/test-00000-of-00002.parquet");
    convert(&site, &rows[1..], "hub/data/test-00001-of-00002.parquet");
    for folder in ["saved", "hub", "hub/data"] {
        assert_eq!(plan(&site, folder), clean, "{folder}");
    }
    convert(&site, &rows[..1], "hub/data/dev-00000-of-00001.parquet");
    assert_has(&site.prebake("plan custom --dataset hub").exits(2).err, "--split: dev, test");
    assert_eq!(plan(&site, "hub --split test"), clean);
}

#[test]
fn a_float_is_spelt_as_the_table_has_it_or_is_warned_of() {
    let (site, mut rows) = (Site::new(), rows());
    rows.truncate(1);
    (rows[0]["repo"], rows[0]["test_patch"], rows[0]["version"]) =
        ("pylint-dev/pylint".into(), "".into(), "2.10".into());
    let planned = |rows: &[Value], pipeline: &str| {
        convert(&site, rows, "rows.parquet");
        site.prebake(&format!("plan {pipeline} --dataset rows.parquet --format json")).exits(0)
    };
    let clean = planned(&rows, "swe-bench").out;
    rows[0]["version"] = 2.1.into();
    assert_eq!(planned(&rows, "swe-bench").out, clean);
    assert_has(
        &planned(&rows, "custom").err,
        "row `a` (rows.parquet, row 1): column `version` holds the float 2.1",
    );
}

/// The server stands in for the hub. Its two routes are those of the hub's documentation.
#[test]
fn a_hub_dataset_is_pinned_cached_and_fetched_with_the_token() {
    let site = Site::new();
    let rows = rows();
    site.write_rows(&rows);
    let publish = |sha: &str, rows: &[Value]| {
        convert(&site, rows, &format!("web/datasets/o/n/resolve/{sha}/data/train-00000-of-00001.parquet"));
        let answer = json!({"sha": sha, "siblings": [{"rfilename": "README.md"}, {"rfilename": "data/train-00000-of-00001.parquet"}]});
        ["main", sha].iter().for_each(|name| {
            site.write(&format!("web/api/datasets/o/n/revision/{name}"), answer.to_string())
        });
    };
    let endpoint = format!("http://{}", server::serve_private(site.path("web"), "Bearer hunter2"));
    let plan = |token: &str, options: &str| {
        let mut command = site.command(&format!("plan custom {options}"));
        command.env("HF_ENDPOINT", &endpoint).env("HF_TOKEN", token).env("no_proxy", "127.0.0.1");
        Ran::of(command.env("PREBAKE_DOWNLOADS", site.path("downloads")))
    };
    publish(COMMIT, &rows);
    assert_has(
        &plan("wrong", "--dataset hf:o/n").exits(2).err,
        "401; check the name and the revision, and set HF_TOKEN",
    );
    assert_eq!(plan("hunter2", "--dataset o/n --format json").ok(), self::plan(&site, "rows.jsonl"));

    publish(&"2".repeat(40), &rows[..1]);
    assert_has(&plan("", "--dataset hf:o/n --offline").ok(), &format!("from hf:o/n@{COMMIT}"));
    assert_has(&plan("hunter2", "--dataset hf:o/n").ok(), "1 row of");
    site.sh("rm -r web");
    assert_has(&plan("wrong", &format!("--dataset hf:o/n@{COMMIT}")).ok(), "2 rows of");
    assert_eq!(site.sh("grep -rl hunter2 downloads || true"), "");
}

#[test]
fn export_has_the_passed_rows_with_all_columns_and_what_the_run_gave_them() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let extra = json!({"meta": {"score": 0.5, "tags": ["x"]}, "nothing": null});
    let mut rows =
        [repo.row("z", extra.clone()), repo.row("broken", json!({"patch": ""})), repo.row("a", extra)];
    site.write_rows(&rows);
    site.write("p.yaml", "extends: custom\noverrides: {a: {row: {pip_packages+: six}}}\n");
    site.run_rows("p.yaml", "").exits(1);
    rows[2]["pip_packages"] = json!(["pytest==8.3.3", "six"]);
    for row in &mut rows {
        let id = row["instance_id"].as_str().unwrap();
        row["image_name"] = site.yaml(&format!("output/{id}/{id}.config.yaml"))["image_name"].take();
    }

    assert_eq!(site.prebake("export --to out.jsonl").ok(), "wrote 2 rows to out.jsonl");
    assert_eq!(site.read("out.jsonl"), lines(&[rows[0].clone(), rows[2].clone()]));
    for to in ["out.parquet", "out.json", "out.arrow", "out.jsonl.gz", "out"] {
        site.prebake(&format!("export --to {to}")).ok();
        site.prebake(&format!("export --dataset {to} --to back.jsonl")).ok();
        assert_eq!(site.read("back.jsonl"), site.read("out.jsonl"), "{to}");
    }
    // The exported rows lead to the same environments and archives, with no override.
    assert!(site.steps_to_run("custom --dataset out --set repo_root=repos").is_empty());
    assert_has(&site.prebake("export --to repos").exits(2).err, "holds other files");
    site.write_rows(&rows[..2]);
    assert_has(&site.prebake("export --to out.jsonl").exits(2).err, "the row `a` is not in");
}

#[test]
fn a_number_is_compared_as_a_number_however_it_is_spelled() {
    let site = Site::new();
    let json =
        ["0.5", "1e-05", "0.050", "2E3"].map(|rate| format!("{{\"id\": \"r{rate}\", \"rate\": {rate}}}\n"));
    site.write("rows.jsonl", json.concat());
    site.write("rows.yaml", json.map(|row| format!("- {}", row.replace('"', ""))).concat());
    site.write("rows.csv", "id,rate\nr0.5,0.5\nr1e-05,1e-05\nr0.050,0.050\nr2E3,2E3\n");
    let pipeline = |condition: &str| {
        let steps = "steps: {shell: {needs: [], with: {run: 'true'}}}";
        site.write(
            "p.yaml",
            format!("schema: 1\nvars: {{least: 0.1}}\n{steps}\ndataset:\n  id: id\n  where: {condition}"),
        );
    };
    for (condition, rows) in [
        ("row.rate > 0.1", "2 rows of"),
        ("row.rate * 2 < vars.least", "1 row of"),
        ("row.rate in [0.05, 0.00001, 2000]", "3 rows of"),
        ("row.rate is number and row.rate | round(1) == 0", "1 row of"),
    ] {
        pipeline(condition);
        for file in ["rows.jsonl", "rows.yaml", "rows.csv"] {
            assert_has(&site.prebake(&format!("plan p.yaml --dataset {file}")).ok(), rows);
        }
    }

    pipeline("row.rate > 0.1");
    site.write("rows.csv", "id,rate\na,0.5\nb,n/a\n");
    let said = site.prebake("plan p.yaml --dataset rows.csv").exits(2).err;
    assert_has(&said, "\"n/a\" is not a number");
    assert_has(&said, "rows.csv, line 3");

    pipeline("row.version == '1.10'");
    site.write("rows.yaml", "- {id: a, version: 1.1}\n- {id: b, version: 1.10}\n");
    assert_has(&site.prebake("plan p.yaml --dataset rows.yaml").ok(), "1 row of");
}

/// It has a pipeline in which every row is `built` at once.
fn site_that_only_builds() -> Site {
    let site = Site::new();
    site.write(
        "p.yaml",
        "schema: 1\ndataset: {source: rows.jsonl, id: id, columns: {version: text}}\n\
         steps: {fetch-repo: {with: {files: {a: b}}}}\n",
    );
    site
}

#[test]
fn a_number_is_exported_as_a_number_and_a_version_as_text() {
    let site = site_that_only_builds();
    site.write(
        "rows.jsonl",
        r#"{"id": "a", "rate": 1e-05, "meta": {"score": 0.50}, "version": 1.10}
           {"id": "b", "rate": 0.5, "meta": {"score": 2}, "version": "2.0b1"}"#,
    );
    site.prebake("run p.yaml").ok();
    site.prebake("export --status built --to out.jsonl").ok();
    assert_has(&site.read("out.jsonl"), r#"{"id":"a","meta":{"score":0.50},"rate":1e-05,"version":"1.10"}"#);
    site.prebake("export --status built --to out.parquet").ok();
    site.prebake("export --status built --dataset out.parquet --to back.json").ok();
    assert_eq!(
        site.json("back.json"),
        json!([
            {"id": "a", "rate": 0.00001, "meta": {"score": 0.5}, "version": "1.10"},
            {"id": "b", "rate": 0.5, "meta": {"score": 2.0}, "version": "2.0b1"},
        ])
    );
}

#[test]
fn a_row_that_was_edited_after_its_run_is_not_exported_until_it_is_run_again() {
    let site = site_that_only_builds();
    site.write_rows(&[json!({"id": "a", "patch": "right"}), json!({"id": "b", "patch": "right"})]);
    site.prebake("run p.yaml").ok();
    site.write_rows(&[json!({"id": "a", "patch": "right"}), json!({"id": "b", "patch": "wrong"})]);
    let export = "export --status built --to out.jsonl";
    assert_has(&site.prebake(export).exits(2).err, "rows.jsonl, line 2: the row `b` has been edited");
    assert!(!site.path("out.jsonl").exists());
    site.prebake("run p.yaml").ok();
    assert_eq!(site.prebake(export).ok(), "wrote 2 rows to out.jsonl");
}

#[test]
fn an_export_has_the_format_that_its_ending_names() {
    let site = site_that_only_builds();
    site.write_rows(&[json!({"id": "a", "patch": " x,\ty\n", "tests": ["t"]}), json!({"id": "b", "n": 1})]);
    site.prebake("run p.yaml").ok();
    let export = |to: &str| site.prebake(&format!("export --status built --to {to}"));
    let tsv = "id\tn\tpatch\ttests\na\t\t\" x,\ty\n\"\t\"[\"\"t\"\"]\"\nb\t1\t\t\n";
    export("x.tsv").ok();
    assert_eq!(site.read("x.tsv"), tsv);
    export("X.CSV.gz").ok();
    assert_eq!(site.sh("zcat X.CSV.gz | head -1"), "id,n,patch,tests");
    for to in ["x.xlsx", "x.yaml", "x.parquet.gz", "x.gz", "x.jsonl.zst"] {
        assert_has(&export(to).exits(2).err, &format!("cannot export to {to}: the name must end in"));
        assert!(!site.path(to).exists());
    }
    for to in ["tasks-1.0", "tasks.new/", "tasks.new"] {
        export(to).ok();
        assert!(site.path(to).join("state.json").is_file(), "{to}");
    }
}

#[test]
fn what_python_wrote_is_exported_unchanged_and_never_reaches_a_step_changed() {
    let site = site_that_only_builds();
    let row = r#"{"id":"a","meta":{"best": Infinity},"note":"th\udce9 \ud83d","rate":NaN}"#;
    site.write("rows.jsonl", row);
    site.prebake("run p.yaml").ok();
    assert_eq!(site.prebake("export --status built --to out.jsonl").exits(0).err, "");
    assert_eq!(site.read("out.jsonl").trim(), row);
    let warnings = site.prebake("export --status built --to out.parquet").exits(0).err;
    assert_has(&warnings, "the column `note` has values that only .jsonl and .json keep");

    site.write("reads.yaml", "extends: p.yaml\nsteps: {fetch-repo: {with: {files: {a: '${{ row.note }}'}}}}");
    assert_has(&site.prebake("plan reads.yaml").exits(2).err, "column `note` holds a lone surrogate");
}

#[test]
fn the_exact_name_of_a_column_wins_and_an_export_keeps_the_names_of_the_file() {
    let site = site_that_only_builds();
    site.write("rows.csv", "Tasks\nID,NAME,name,SIZE\na,upper,lower,1\nb,x,y,2\n");
    site.write(
        "q.yaml",
        "extends: p.yaml\noverrides: {a: {row: {size: big}}}\n\
         dataset:\n  source: rows.csv\n  where: row.NAME ~ row.name ~ row.size == 'upperlowerbig'\n",
    );
    site.prebake("run q.yaml").ok();
    site.prebake("export --status built --to out.csv").ok();
    assert_eq!(site.read("out.csv"), "ID,NAME,SIZE,name\na,upper,big,lower\n");
}

#[test]
fn the_configs_of_a_folder_are_not_merged() {
    let site = Site::new();
    let rows = rows();
    convert(&site, &rows, "hub/data/test-00000-of-00001.parquet");
    convert(&site, &rows[..1], "hub/extra/test-00000-of-00001.parquet");
    site.write(
        "hub/README.md",
        "---\nconfigs:\n- {config_name: default, data_files: [{split: test, path: data/test-*}]}\n\
         - {config_name: extra, data_files: [{split: test, path: extra/test-*}]}\n---\n",
    );
    assert_has(&site.prebake("plan custom --dataset hub").ok(), "2 rows of");
    assert_has(&site.prebake("plan custom --dataset hub --split extra/test").ok(), "1 row of");
}
