//! Works out from a Python project's own files how to install it and run its tests, for `prebake mine`.
//!
//! Each module in `files` reads one kind of file into [`Declarations`]. The other modules each choose one part of the
//! recipe from those. No code of the project is run.

mod commands;
mod declarations;
mod files;
mod packages;
mod project_files;
mod python_version;

use jiff::civil::{Date, date};

use self::declarations::Declarations;
pub use self::project_files::ProjectFiles;

/// An older commit gets this cut-off date. Earlier releases of pytest lack options that the test command has.
const EARLIEST_CUTOFF: Date = date(2017, 6, 1);

/// The values of a row's columns for the pipeline `custom`.
pub struct Recipe {
    pub python_version: String,
    pub pip_packages: Vec<String>,
    pub install: String,
    pub test_cmd: String,
    pub cutoff: Date,
}

impl Recipe {
    /// SWE-bench's name for the parser of what `test_cmd` prints.
    pub const LOG_PARSER: &str = "parse_log_pytest";

    /// Returns the recipe for the project as it was on `date`. A file that cannot be read is passed over, and is then
    /// in [`ProjectFiles::into_problems`].
    pub fn guess(project: &ProjectFiles<'_>, date: Date) -> Self {
        let cutoff = date.max(EARLIEST_CUTOFF);
        let declared: Declarations = files::read_all(project);
        let mut pip_packages = packages::choose(&declared, project);
        let test_command = commands::test_command(&declared, &pip_packages, project);
        packages::add_missing(&mut pip_packages, &test_command.packages);
        Self {
            python_version: format!("3.{}", python_version::choose_minor(&declared, cutoff)),
            pip_packages,
            install: commands::install_command(&declared).into(),
            test_cmd: test_command.script,
            cutoff,
        }
    }
}

#[cfg(test)]
mod tests;
