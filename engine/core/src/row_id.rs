//! What a row's id may be. An id names a folder in the output folder, and the files in that folder.

use std::sync::LazyLock;

use regex::Regex;

pub(crate) const RULE: &str = "an id has 1 to 200 bytes, no `/` or control character, and no leading `.`";

/// Whether `id` names one visible entry of a folder, and so cannot lead anywhere else.
pub(crate) fn is_plain(id: &str) -> bool {
    (1..=200).contains(&id.len())
        && !id.starts_with('.')
        && !id.contains(|c: char| c == '/' || c.is_control())
}

/// Whether some command writes a file of this name at the top of an output folder.
pub(crate) fn is_reserved(id: &str) -> bool {
    static NAMES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(
            r"^((preds|summary)\.json|report\.html|(run_batch_exit_statuses|lock|overrides(-\d+)?)\.yaml)$",
        )
        .expect("a valid pattern")
    });
    NAMES.is_match(id)
}
