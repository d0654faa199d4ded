//! Estimates when the environment of a SWE-rebench row was built, so that no later release of a package is installed.

use std::time::{Duration, SystemTime};

use serde_json::Value;

/// The year and month at whose start each version of the dataset was complete.
const FIRST_VERSION_BUILT: (u32, u32) = (2025, 5);
const SECOND_VERSION_BUILT: (u32, u32) = (2026, 3);

/// Rows that are added later are built within this many months of their pull request.
const MONTHS_UNTIL_BUILT: u32 = 3;

/// A number of milliseconds since 1970 that lies past the year 9999.
const TOO_MANY_MILLISECONDS: u64 = 253_402_300_800_000;

/// Returns the cut-off date for a row with this value in the column `created_at`. It is `None` if that value is no date.
pub(super) fn for_row(created_at: &Value, is_second_version: bool) -> Option<String> {
    let text = created_at.as_str().map_or_else(|| created_at.to_string(), str::to_owned);
    // V2 gives the time as milliseconds since 1970.
    let date = match text.parse() {
        Ok(milliseconds @ ..TOO_MANY_MILLISECONDS) => {
            humantime::format_rfc3339(SystemTime::UNIX_EPOCH + Duration::from_millis(milliseconds))
                .to_string()
        }
        _ => text,
    };
    let mut numbers = date.split('-').map(|number| number.parse::<u16>().ok().map(u32::from));
    let months = numbers.next()?? * 12 + numbers.next()??.checked_sub(1)? + MONTHS_UNTIL_BUILT;
    let dataset_built = if is_second_version { SECOND_VERSION_BUILT } else { FIRST_VERSION_BUILT };
    let (year, month) = dataset_built.max((months / 12, months % 12 + 1));
    Some(format!("{year}-{month:02}-01"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_date_is_that_of_the_dataset_unless_the_row_is_later() {
        assert_eq!(for_row(&json!("2022-08-03 22:05:00"), false).unwrap(), "2025-05-01");
        assert_eq!(for_row(&json!("2025-10-31T10:00:00Z"), false).unwrap(), "2026-01-01");
        assert_eq!(for_row(&json!(1_609_298_073_000_u64), true).unwrap(), "2026-03-01");
        assert_eq!(for_row(&json!("1769904000000"), true).unwrap(), "2026-05-01");
        for value in [json!(null), json!("soon"), json!(u64::MAX), json!("2025-0")] {
            assert_eq!(for_row(&value, false), None);
        }
    }
}
