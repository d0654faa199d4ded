//! Our files in the hands of the Python libraries that users read them with.

use std::path::Path;

use crate::support::{PROJECT, Ran, Site};

pub fn python(site: &Site, script: &str) -> String {
    let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join("python-tools");
    let install = "[ -e \"$0/done\" ] || { python3 -m venv \"$0\" && \"$0/bin/pip\" install -q datasets jsonschema pyyaml && touch \"$0/done\"; }";
    Ran::of(site.program("flock").arg(venv.with_extension("lock")).args(["sh", "-c", install]).arg(&venv))
        .ok();
    let mut command = site.program("unshare");
    command
        .arg("-Urn")
        .arg(venv.join("bin/python"))
        .env("HF_HOME", site.path("hf"))
        .env("HF_HUB_OFFLINE", "1");
    Ran::of(command.args(["-c", script, PROJECT])).ok()
}

#[test]
fn datasets_loads_each_export_and_we_read_what_it_saves() {
    let site = Site::new();
    site.prebake("run demo").ok();
    for to in ["out.jsonl", "out.json", "out.parquet", "out"] {
        site.prebake(&format!("export --to {to}")).ok();
    }
    let script = "
import datasets, json, sys
rows = json.load(open(sys.argv[1] + '/pipelines/demo/tasks.json'))
loaded = [datasets.load_dataset(kind, data_files=file, split='train') for kind, file in [('json', 'out.jsonl'), ('json', 'out.json'), ('parquet', 'out.parquet')]]
print([one.to_list() == rows for one in loaded + [datasets.load_from_disk('out')]])
datasets.DatasetDict(test=loaded[0], train=loaded[0].select([0])).save_to_disk('saved', num_shards={'test': 2, 'train': 1})
loaded[0].to_csv('saved.csv')
loaded[0].to_pandas().to_parquet('frame.parquet')
";
    assert_eq!(python(&site, script), "[True, True, True, True]");
    for dataset in ["saved --split test", "saved/test", "saved.csv", "frame.parquet"] {
        assert!(
            site.prebake(&format!("run demo --dataset {dataset}"))
                .exits(0)
                .err
                .contains("3 rows: 0 steps to run"),
            "{dataset}"
        );
    }
}

#[test]
fn the_schemas_accept_our_pipelines_and_refuse_mistakes() {
    let script = "
import glob, json, jsonschema, os, sys, yaml
os.chdir(sys.argv[1])
yaml.SafeLoader.add_constructor('!folder', lambda loader, node: {})
yaml.SafeLoader.add_constructor('!file', lambda loader, node: '')
pipeline, table = [jsonschema.Draft202012Validator(json.load(open(f'schemas/{name}.schema.json'))) for name in ('pipeline', 'table')]
files = glob.glob('pipelines/*.yaml') + glob.glob('pipelines/examples/*.yaml') + ['tests/seeds/pipeline.yaml']
for file in files:
    pipeline.validate(yaml.safe_load(open(file)))
for file in glob.glob('pipelines/specs/*.yaml') + ['pipelines/locks/swe-bench.yaml']:
    table.validate(yaml.safe_load(open(file)))
wrong = ['step: {}', 'steps: {evaluate/x: {with: {comand: x}}}', 'steps: {evaluate: {with: {select: all}}}', 'steps: {mine: {need: x}}']
print(len(files) > 5, [pipeline.is_valid(yaml.safe_load(text)) for text in wrong])
";
    assert_eq!(python(&Site::new(), script), "True [False, False, False, False]");
}
