//! Chooses the format of an export by the ending of its name.

use std::path::Path;

use prebake_api::{Result, fail};

/// The form in which an export is written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Text {
        format: TextFormat,
        is_gzip: bool,
    },
    Parquet,
    Arrow,
    /// A folder like the one that the `datasets` library's `save_to_disk` writes.
    Folder,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TextFormat {
    JsonLines,
    JsonArray,
    Csv { delimiter: u8 },
}

impl Format {
    /// Returns the format that `destination` names. A name with no ending, or with a final slash, names a folder.
    pub fn of(destination: &Path) -> Result<Self> {
        if destination.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Ok(Self::Folder);
        }
        let name = destination.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_gzip = Path::new(&name).extension().is_some_and(|ending| ending == "gz");
        let ending = Path::new(name.strip_suffix(".gz").unwrap_or(&name)).extension().unwrap_or_default();
        let text = |format| Self::Text { format, is_gzip };
        Ok(match &*ending.to_string_lossy() {
            "jsonl" | "ndjson" => text(TextFormat::JsonLines),
            "json" => text(TextFormat::JsonArray),
            "csv" => text(TextFormat::Csv { delimiter: b',' }),
            "tsv" => text(TextFormat::Csv { delimiter: b'\t' }),
            "parquet" if !is_gzip => Self::Parquet,
            "arrow" if !is_gzip => Self::Arrow,
            ending if destination.is_dir() || !(is_gzip || is_file_ending(ending)) => Self::Folder,
            _ => fail!(
                "cannot export to {}: the name must end in .parquet or .arrow; in .jsonl, .json, .csv or .tsv, with or \
                 without .gz; or in `/` for a folder",
                destination.display()
            ),
        })
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::Text { format: TextFormat::JsonLines | TextFormat::JsonArray, .. })
    }
}

/// Returns whether the text after a name's last dot could name a file format. In `tasks-1.0`, it could not.
fn is_file_ending(ending: &str) -> bool {
    ending.chars().all(char::is_alphanumeric) && ending.chars().any(char::is_alphabetic)
}
