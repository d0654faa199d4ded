//! Readers for the rows (tasks) of public datasets. Each reader knows one dataset's conventions. It adds the columns
//! that prebake's pipeline for that dataset needs.

mod swe_bench_multilingual;
mod swe_rebench;
mod swe_smith;

pub use self::swe_bench_multilingual::SweBenchMultilingual;
pub use self::swe_rebench::SweRebench;
pub use self::swe_smith::SweSmith;
