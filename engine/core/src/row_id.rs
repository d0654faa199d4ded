//! Checks the id of a dataset's row. The id becomes the name of the row's folder in the output folder, and also appears
//! in the names of the row's files.

use std::sync::LazyLock;

use regex::Regex;

/// Describes, for error messages, which ids [`is_valid`] accepts.
pub(crate) const VALID_ID_HELP: &str =
    "an id has 1 to 200 bytes, no `/` or control character, and no leading `.`";

/// Whether `id` is safe as a file name: it is not hidden, and it cannot point outside its folder.
pub(crate) fn is_valid(id: &str) -> bool {
    (1..=200).contains(&id.len())
        && !id.starts_with('.')
        && !id.contains(|c: char| c == '/' || c.is_control())
}

/// Whether `id` is the name of a file that a prebake command writes at the top of an output folder. The folder of a row
/// with that id would collide with the file.
pub(crate) fn is_reserved(id: &str) -> bool {
    static RESERVED_NAMES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(
            r"^((preds|summary)\.json|report\.html|(run_batch_exit_statuses|lock|overrides(-\d+)?)\.yaml)$",
        )
        .expect("a valid pattern")
    });
    RESERVED_NAMES.is_match(id)
}
