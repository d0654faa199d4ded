//! Seeded property tests of the pipeline and dataset readers.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::support::readers::{as_dataset, as_pipeline};

const PIPELINES: [&[u8]; 3] = [
    include_bytes!("../seeds/pipeline.yaml"),
    include_bytes!("../../pipelines/custom.yaml"),
    include_bytes!("../../pipelines/examples/shell-step.yaml"),
];
const DATASETS: [&[u8]; 5] = [
    include_bytes!("../seeds/rows.csv"),
    include_bytes!("../seeds/rows.yaml"),
    include_bytes!("../seeds/rows.parquet"),
    include_bytes!("../seeds/rows.arrow"),
    include_bytes!("../seeds/rows.jsonl"),
];
const PIECES: [&str; 20] = [
    "",
    "${{",
    "}}",
    ": ",
    "\n",
    "- ",
    "[",
    "{",
    "\"",
    "'",
    "&a ",
    "*a",
    "+",
    "null",
    "é",
    "\r",
    "\t",
    "|",
    "\0",
    "99999999999",
];

fn damaged(seeds: &'static [&'static [u8]]) -> impl Strategy<Value = Vec<u8>> {
    (
        select(seeds),
        prop::collection::vec((any::<Index>(), 0usize..8, select(&PIECES[..]), any::<u8>()), 1..4),
    )
        .prop_map(|(seed, edits)| {
            let mut bytes = seed.to_vec();
            for (at, length, piece, byte) in edits {
                let at = at.index(bytes.len());
                match length {
                    0..3 => bytes[at] = byte,
                    _ => drop(bytes.splice(at..bytes.len().min(at + length - 3), piece.bytes())),
                }
            }
            bytes
        })
}

#[test]
fn the_seeds_themselves_are_sound() {
    assert_eq!(as_pipeline(PIPELINES[0]), Ok(2));
    assert_eq!([0, 1, 4].map(|at| as_dataset(DATASETS[at])), [Ok(1), Ok(2), Ok(2)]);
    for columnar in &DATASETS[2..4] {
        assert!(as_dataset(columnar).unwrap_err().contains("no value in column `patch`"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_pipeline_is_planned_or_refused_with_a_place(bytes in damaged(&PIPELINES)) {
        let message = as_pipeline(&bytes).err();
        prop_assert!(message.as_ref().is_none_or(|message| message.contains("<shipped>/")), "{message:?}");
    }

    #[test]
    fn a_damaged_dataset_is_planned_or_refused_by_name(bytes in damaged(&DATASETS)) {
        let message = as_dataset(&bytes).err();
        prop_assert!(message.as_ref().is_none_or(|message| message.contains("<shipped>/rows")), "{message:?}");
    }

    #[test]
    fn any_text_is_read_back_from_json_and_csv(cells in prop::collection::vec("[a-c,;\"'\n\t #é$\\{\\}\\\\-]{0,12}", 1..5)) {
        let rows: Vec<Value> = cells.iter().map(|cell| json!({"id": "x", "cell": cell})).collect();
        let csv: String = cells.iter().map(|cell| format!("x,\"{}\"\n", cell.replace('"', "\"\""))).collect();
        for text in [rows.iter().map(|row| format!("{row}\n")).collect(), format!("{:#}", json!(rows)), format!("id,cell\n{csv}")] {
            let (registry, mut read) = (prebake::registry(), Vec::new());
            let source = registry.sources.iter().find(|source| source.recognizes(text.as_bytes())).unwrap();
            source.read(&prebake::api::DataFile::Memory(text.as_bytes().into()), &mut |row| {
                read.push(Value::from(row.columns));
                Ok(())
            }).unwrap();
            prop_assert_eq!(&read, &rows);
        }
    }
}
