//! Row readers. Each knows the conventions of one public dataset, and adds the columns that its pipeline needs.

mod swe_rebench;
mod swe_smith;

pub use self::swe_rebench::SweRebench;
pub use self::swe_smith::SweSmith;
