//! [`AnyStep`], the form in which the engine holds steps whose parameters have different types.
//!
//! A row is one task of a dataset. A pipeline runs its steps for each row.

use std::path::Path;

use schemars::generate::SchemaSettings;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{Context, Description, Step};
use crate::{Failure, Host, Outputs, Repair, Result, RowFacts, RowResult, StoredFile};

/// A [`Step`] that takes its parameters as JSON. Every `Step` implements this trait, so a plugin never has to.
pub trait AnyStep: Send + Sync {
    /// Calls [`Step::describe`].
    fn describe(&self) -> Description;
    /// Returns the JSON Schema of the parameters.
    fn schema(&self) -> Value;
    /// Checks the parameters, fills in their defaults, and calls [`Step::pin`], which replaces names whose meaning can
    /// change, such as a git branch, with fixed values.
    fn prepare(&self, params: Map<String, Value>, host: &Host) -> Result<Prepared, BadParam>;
    /// Calls [`Step::run`].
    fn run(&self, params: Map<String, Value>, context: &mut dyn Context) -> Result<Outputs>;
    /// Calls [`Step::summarize`].
    fn summarize(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()>;
    /// Calls [`Step::output_files`].
    fn output_files(&self, row_id: Option<&str>) -> Vec<String>;
    /// Calls [`Step::recognizes_file`], which returns whether this kind of step wrote `file`.
    fn recognizes_file(&self, file: &Path) -> bool;
    /// Calls [`Step::check_host_tools`].
    fn check_host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)>;
    /// Calls [`Step::facts`]. The facts are what the step knows about its row, such as the Python version. They are
    /// empty if the parameters are not valid.
    fn facts(&self, params: Map<String, Value>, outputs: Option<&Outputs>) -> RowFacts;
    /// Calls [`Step::repair_overrides`], which turns a suggested repair into changes to the step's parameters.
    /// `is_first` is true if the row has no earlier step of the same kind.
    fn repair_overrides(
        &self,
        params: Map<String, Value>,
        repair: &Repair,
        is_first: bool,
    ) -> Map<String, Value>;
    /// Calls [`Step::file_category`].
    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str>;
}

/// Parameters that [`AnyStep::prepare`] found valid.
pub struct Prepared {
    /// The parameters as [`Step::pin`] left them. Defaults are filled in, and null values are removed.
    pub params: Map<String, Value>,
    /// Whether [`Step::pin`] succeeded.
    pub pinned: Result<()>,
}

/// A parameter that does not fit the step's parameter type.
pub struct BadParam {
    /// Where the wrong value is, such as `files[2]`.
    pub path: String,
    /// What is wrong with the value.
    pub problem: String,
}

fn parse_params<P: DeserializeOwned>(params: Map<String, Value>) -> Result<P, BadParam> {
    serde_path_to_error::deserialize(Value::Object(params))
        .map_err(|error| BadParam { path: error.path().to_string(), problem: error.inner().to_string() })
}

impl<S: Step> AnyStep for S {
    fn describe(&self) -> Description {
        Step::describe(self)
    }

    fn schema(&self) -> Value {
        let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
        settings.into_generator().into_root_schema_for::<S::Params>().to_value()
    }

    fn prepare(&self, params: Map<String, Value>, host: &Host) -> Result<Prepared, BadParam> {
        let mut params = parse_params(params)?;
        let pinned = self.pin(&mut params, host);
        let Ok(Value::Object(mut params)) = serde_json::to_value(params) else {
            return Err(BadParam { path: String::new(), problem: "the parameters are not a map".into() });
        };
        params.retain(|_, value| !value.is_null());
        Ok(Prepared { params, pinned })
    }

    fn run(&self, params: Map<String, Value>, context: &mut dyn Context) -> Result<Outputs> {
        let to_failure = |BadParam { path, problem }| Failure::new(format!("`{path}`: {problem}"));
        Step::run(self, parse_params(params).map_err(to_failure)?, context)
    }

    fn summarize(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()> {
        Step::summarize(self, output_dir, rows)
    }

    fn output_files(&self, row_id: Option<&str>) -> Vec<String> {
        Step::output_files(self, row_id)
    }

    fn recognizes_file(&self, file: &Path) -> bool {
        Step::recognizes_file(self, file)
    }

    fn check_host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        Step::check_host_tools(self, host)
    }

    fn facts(&self, params: Map<String, Value>, outputs: Option<&Outputs>) -> RowFacts {
        parse_params(params).map(|params| Step::facts(self, &params, outputs)).unwrap_or_default()
    }

    fn repair_overrides(
        &self,
        params: Map<String, Value>,
        repair: &Repair,
        is_first: bool,
    ) -> Map<String, Value> {
        parse_params(params)
            .map(|params| Step::repair_overrides(self, &params, repair, is_first))
            .unwrap_or_default()
    }

    fn file_category(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        Step::file_category(self, file)
    }
}
