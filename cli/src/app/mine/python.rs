//! Gives the rows of a Python project their recipes.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::civil::Date;
use prebake_api::{Host, Result};
use prebake_git::History;
use prebake_toolchains::{ProjectFiles, Recipe};
use serde_json::{Value, json};

use super::Candidate;

/// Returns the columns of each candidate's recipe. Adds each file that could not be read to `unreadable_files`.
pub(super) fn recipes(
    history: &History,
    candidates: &[Candidate],
    unreadable_files: &mut BTreeMap<String, String>,
    host: &Host,
) -> Result<Vec<Value>> {
    let reader = RecipeReader { history, contents: RefCell::default() };
    let mut recipes = Vec::new();
    for Candidate { id, change, date, .. } in candidates {
        // The recipe is that of the commit with the fix, since the fix or its tests may need a new package.
        let (recipe, problems) = reader.read(&change.commit, *date)?;
        for problem in problems {
            unreadable_files.entry(problem).or_insert_with(|| id.clone());
        }
        recipes.push(recipe);
        host.cancel.check()?;
    }
    let columns = recipes.iter().zip(shared_cutoffs(&recipes)).map(|(recipe, pip_cutoff)| {
        json!({
            // The archives of rows with one version are in one folder.
            "version": pip_cutoff.to_string(),
            "python_version": recipe.python_version,
            "conda_packages": [],
            "pip_packages": recipe.pip_packages,
            "pip_cutoff": pip_cutoff.to_string(),
            "install": recipe.install,
            "cutoff": recipe.cutoff.to_string(),
            "test_cmd": recipe.test_cmd,
            "log_parser": Recipe::LOG_PARSER,
        })
    });
    Ok(columns.collect())
}

struct RecipeReader<'a> {
    history: &'a History,
    /// The files that have been read, by their ids. Neighbouring commits have mostly the same ones.
    contents: RefCell<HashMap<String, Vec<u8>>>,
}

impl RecipeReader<'_> {
    /// Returns the recipe of a commit, and one line for each file that could not be read.
    fn read(&self, commit: &str, date: Date) -> Result<(Recipe, BTreeSet<String>)> {
        let ids_by_path = self.history.files(commit)?;
        let read = |path: &str| {
            let id = &ids_by_path[path];
            let mut contents = self.contents.borrow_mut();
            if !contents.contains_key(id) {
                contents.insert(id.clone(), self.history.read_file(id)?);
            }
            Ok(contents[id].clone())
        };
        let project = ProjectFiles::new(ids_by_path.keys().map(String::as_str), &read);
        let recipe = Recipe::guess(&project, date);
        Ok((recipe, project.into_problems()))
    }
}

/// Returns each recipe's cut-off date for its packages. Recipes of the same half of a year, with the same Python and
/// the same packages, get the earliest of their dates. So they share one install, and none gets a package from after
/// its own commit.
fn shared_cutoffs(recipes: &[Recipe]) -> Vec<Date> {
    let group_of = |Recipe { python_version, pip_packages, cutoff, .. }: &Recipe| {
        (python_version.clone(), pip_packages.clone(), cutoff.year(), cutoff.month() > 6)
    };
    let mut earliest = HashMap::new();
    for recipe in recipes {
        let date = earliest.entry(group_of(recipe)).or_insert(recipe.cutoff);
        *date = recipe.cutoff.min(*date);
    }
    recipes.iter().map(|recipe| earliest[&group_of(recipe)]).collect()
}
