//! An export in the hands of the `datasets` package, which SWE-MiniSandbox loads its rows with.

use crate::python_tools::python;
use crate::support::Site;

#[test]
fn load_dataset_reads_a_folder_with_one_exported_split() {
    let site = Site::new();
    site.prebake("run demo --set pack=false").ok();
    site.prebake("export --to passed/test.parquet").ok();
    let script = "
import datasets, json, sys
rows = json.load(open(sys.argv[1] + '/pipelines/demo/tasks.json'))
print(datasets.load_dataset('passed', split='test').to_list() == rows)
";
    assert_eq!(python(&site, script), "True");
}
