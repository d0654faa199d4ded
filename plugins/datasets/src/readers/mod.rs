//! Row readers. Each knows the conventions of one public dataset, and adds to each row the columns that prebake's
//! pipeline for that dataset needs.

mod swe_rebench;
mod swe_smith;

pub use self::swe_rebench::SweRebench;
pub use self::swe_smith::SweSmith;
