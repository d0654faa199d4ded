//! Reads each kind of file in which a project declares its Python versions, its dependencies and its tests.

mod ci;
mod ini;
mod poetry;
mod pyproject;
mod setup_py;

use super::declarations::Declarations;
use super::project_files::ProjectFiles;

pub(super) fn read_all(project: &ProjectFiles<'_>) -> Declarations {
    let mut declared = Declarations::default();
    // Pytest takes its settings from the first of these files that has any.
    ini::read_pytest_ini(project, &mut declared);
    pyproject::read(project, &mut declared);
    ini::read_tox_ini(project, &mut declared);
    ini::read_setup_cfg(project, &mut declared);
    setup_py::read(project, &mut declared);
    ci::read(project, &mut declared);
    for text in ["pyproject.toml", "setup.cfg", "setup.py"].iter().filter_map(|path| project.text(path)) {
        for classifier in text.split("Programming Language :: Python :: ").skip(1) {
            declared.add_pythons(classifier.split(['"', '\'', '\n']).next().unwrap_or_default());
        }
    }
    declared
}
