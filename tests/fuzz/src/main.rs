#![no_main]

#[path = "../../support/readers.rs"]
mod readers;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = (readers::as_pipeline(bytes), readers::as_dataset(bytes));
});
