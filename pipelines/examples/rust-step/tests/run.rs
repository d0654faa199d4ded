use std::process::Command;

#[test]
fn the_step_is_listed_run_and_cached_like_the_shipped_ones() {
    let (site, pipeline) =
        (tempfile::tempdir().unwrap(), concat!(env!("CARGO_MANIFEST_DIR"), "/pipeline.yaml"));
    let run = |arguments: &[&str]| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_example-step"));
        command
            .env("PREBAKE_STORE", "store")
            .env("PREBAKE_DOWNLOADS", concat!(env!("CARGO_TARGET_TMPDIR"), "/downloads"));
        let output = command.args(arguments).current_dir(&site).output().unwrap();
        String::from_utf8([output.stderr, output.stdout].concat()).unwrap()
    };
    for (arguments, expected) in [
        (&["steps"][..], "import-check: Holds a row back"),
        (&["run", pipeline], "3 rows: 3 passed"),
        (&["plan", pipeline], "Nothing is out of date"),
        (&["run", pipeline, "--set", "module=absent"], "no_import demo__stockroom-1: ModuleNotFoundError"),
    ] {
        let output = run(arguments);
        assert!(output.contains(expected), "{output}");
    }
}
