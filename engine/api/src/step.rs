//! Steps: the units of work that a pipeline names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::{
    CancelToken, Changes, Content, Facts, Failure, Log, Pins, Repair, Result, RowReport, RowResult, Session,
    Share, StoredFile, Trees,
};

/// Four have a meaning of their own: `status` and `cause` set the row's, the map `fields` adds to its result,
/// and `lock` is the text that, as the parameter `lock`, makes the step give the same again.
pub type Outputs = Map<String, Value>;

/// The outputs of a step that cannot tell them before it runs.
pub const ANY_OUTPUT: &[&str] = &["*"];

/// A step sees its parameters and the trees that it needs, never the row: any other input would bypass
/// its key.
///
/// A parameter's schema may carry these marks, as in `#[schemars(extend("x-script" = true))]`:
///
/// - `x-script`: shell text, which may come from a row only through the filter `trusted`;
/// - `x-names`: a map whose values may come from a row, but not its keys;
/// - `x-path`: a program on the host, relative to the pipeline's file;
/// - `x-export`: a file that the step writes outside the store, and that no other node may claim;
/// - `x-host`: a list of the host's programs that the step needs, which a plan reports;
/// - `x-unkeyed`: it has no bearing on the result, so it stays out of the key.
pub trait Step: Send + Sync {
    type Params: DeserializeOwned + Serialize + JsonSchema;

    fn describe(&self) -> Description;

    /// Runs while planning, and writes nothing: resolves names that can move. A failure here is the
    /// node's, and stops only its rows.
    fn pin(&self, _params: &mut Self::Params, _host: &Host) -> Result<()> {
        Ok(())
    }

    fn run(&self, params: Self::Params, context: &mut dyn Context) -> Result<Outputs>;

    /// Writes files that cover all rows. It is called now and then during a run, and at the end.
    fn summarize(&self, _output_dir: &Path, _rows: &[RowResult]) -> Result<()> {
        Ok(())
    }

    /// The names of the files that the step writes in the folder of the row `id`. With no `id`, the names of those
    /// that [`Step::summarize`] writes.
    fn output_files(&self, _id: Option<&str>) -> Vec<String> {
        Vec::new()
    }

    /// Whether this kind of step wrote the existing `file`, which is its `x-export` or one of its
    /// [`Step::output_files`]. If it did not, a run that would replace the file is refused before any work.
    fn recognizes_file(&self, _file: &Path) -> bool {
        true
    }

    /// Tells `triage` what this step knows about its row. `outputs` is `None` if the step has no result.
    fn facts(&self, _params: &Self::Params, _outputs: Option<&Outputs>) -> Facts {
        Facts::default()
    }

    /// Returns the changes to this step's parameters that carry out its part of `repair`, in the form of a row's
    /// `overrides`. `is_first` is true for the row's first step of this kind, so that a package is added only once.
    fn apply_repair(&self, _repair: &Repair, _is_first: bool) -> Map<String, Value> {
        Map::new()
    }

    /// Returns the heading under which `cache du` counts a file, if the file is of a tree that this step makes.
    fn file_category(&self, _file: &StoredFile<'_>) -> Option<&'static str> {
        None
    }

    /// The host's tools that it uses, each with what was found or what is wrong.
    fn examine(&self, _host: &Host) -> Vec<(&'static str, Result<String>)> {
        Vec::new()
    }
}

#[derive(Clone, Debug)]
pub struct Description {
    pub name: &'static str,
    /// Part of the key: raise it when the same parameters give another result.
    pub version: u32,
    pub outputs: &'static [&'static str],
    pub builds: Builds,
    /// It runs commands in a sandbox, so its result depends on the backend.
    pub sandboxed: bool,
    /// It reads [`Context::row`], so it must run with `always: true`.
    pub per_row: bool,
    /// It tests the environment that it receives. That environment is then the row's, and opens on its backend.
    pub validates: bool,
    /// It decides whether the row is built at all. If it needs no other step, every other step waits for it.
    pub gates_row: bool,
    pub timeout: Duration,
    pub retry: Retry,
}

/// Whether a step adds trees or changes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builds {
    Never,
    /// Its changes are kept if another step needs it, or the pipeline says `keep: true`.
    IfNeeded,
    Always,
}

impl Description {
    pub fn new(name: &'static str, version: u32) -> Self {
        Self {
            name,
            version,
            outputs: &[],
            builds: Builds::Never,
            sandboxed: false,
            per_row: false,
            validates: false,
            gates_row: false,
            timeout: Duration::from_secs(3600),
            retry: Retry { attempts: 1, backoff: Duration::from_secs(2) },
        }
    }
}

/// For transient failures. The wait doubles after each attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Retry {
    pub attempts: u32,
    pub backoff: Duration,
}

impl Retry {
    pub const FOR_DOWNLOADS: Self = Self { attempts: 3, backoff: Duration::from_secs(2) };
}

/// Facts about this run that are no part of any key.
#[derive(Clone, Debug)]
pub struct Host {
    /// For caches and tools that outlive a store.
    pub downloads: PathBuf,
    /// Nothing may be downloaded.
    pub offline: bool,
    /// While pinning: the step's sandboxes have the programs of an image, and not the host's.
    pub in_image: bool,
    /// Where [`Step::pin`] keeps what it has resolved.
    pub pins: Pins,
    pub cancel: CancelToken,
}

/// What the engine offers a running step.
pub trait Context {
    /// Its watch holds the step's deadline.
    fn host(&self) -> &Host;

    fn log(&self) -> &Log;

    fn cancel(&self) -> &CancelToken {
        &self.host().cancel
    }

    /// How many cores the step may keep busy now. It grows as other steps end.
    fn cores(&self) -> usize;

    /// The trees that the step received. As they stand when it returns, they are handed on.
    fn trees(&self) -> &Trees;

    fn trees_mut(&mut self) -> &mut Trees;

    /// A new empty folder that is removed after the step.
    fn scratch(&self) -> Result<PathBuf>;

    /// Starts a fresh sandbox over the trees.
    fn sandbox(&self, network: bool, shares: &[Share]) -> Result<Session>;

    /// Ends a sandbox and stores its changes in the trees, if this step builds.
    fn keep(&mut self, session: Session) -> Result<()>;

    /// Stores changes made in a [`Context::scratch`] folder, as a layer over `base`.
    fn store(&self, tree: &str, base: &Content, changes: Changes) -> Result<Content>;

    /// Content that several nodes build on. `build` runs once for each `name` in a store.
    fn shared(&self, name: &str, build: &mut dyn FnMut() -> Result<Content>) -> Result<Content>;

    /// Keeps an output that is too large for [`Outputs`]. If it is text, the run's secrets in it are masked.
    fn attach(&self, name: &str, content: &[u8]) -> Result<()>;

    /// Puts placeholders for the run's secrets in `value`. A step calls it for what it attaches in a binary form.
    fn masked(&self, value: Value) -> Value;

    /// The row and how its other steps ended. Only a step with `always: true` has one.
    fn row(&self) -> Option<&RowReport<'_>>;
}

/// A [`Step`] with its parameter type erased.
pub trait AnyStep: Send + Sync {
    fn description(&self) -> Description;
    /// The JSON Schema of the parameters.
    fn schema(&self) -> Value;
    /// Checks and pins parameters, and fills in defaults.
    fn prepare(&self, params: Map<String, Value>, host: &Host) -> Result<Prepared, BadParam>;
    fn execute(&self, params: Map<String, Value>, context: &mut dyn Context) -> Result<Outputs>;
    fn write_summary(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()>;
    fn output_file_names(&self, id: Option<&str>) -> Vec<String>;
    fn is_own_file(&self, file: &Path) -> bool;
    fn host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)>;
    /// Calls [`Step::facts`].
    fn row_facts(&self, params: Map<String, Value>, outputs: Option<&Outputs>) -> Facts;
    /// Calls [`Step::apply_repair`].
    fn repair_overrides(&self, repair: &Repair, is_first: bool) -> Map<String, Value>;
    /// Calls [`Step::file_category`].
    fn category_of(&self, file: &StoredFile<'_>) -> Option<&'static str>;
}

pub struct Prepared {
    pub params: Map<String, Value>,
    pub pinned: Result<()>,
}

pub struct BadParam {
    /// Such as `files[2]`.
    pub path: String,
    pub problem: String,
}

fn parse<P: DeserializeOwned>(params: Map<String, Value>) -> Result<P, BadParam> {
    serde_path_to_error::deserialize(Value::Object(params))
        .map_err(|error| BadParam { path: error.path().to_string(), problem: error.inner().to_string() })
}

impl<S: Step> AnyStep for S {
    fn description(&self) -> Description {
        self.describe()
    }

    fn schema(&self) -> Value {
        let settings =
            schemars::generate::SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
        settings.into_generator().into_root_schema_for::<S::Params>().to_value()
    }

    fn prepare(&self, params: Map<String, Value>, host: &Host) -> Result<Prepared, BadParam> {
        let mut params = parse(params)?;
        let pinned = self.pin(&mut params, host);
        let Ok(Value::Object(mut params)) = serde_json::to_value(params) else {
            return Err(BadParam { path: String::new(), problem: "the parameters are not a map".into() });
        };
        params.retain(|_, value| !value.is_null());
        Ok(Prepared { params, pinned })
    }

    fn execute(&self, params: Map<String, Value>, context: &mut dyn Context) -> Result<Outputs> {
        let params = parse(params).map_err(|bad| Failure::new(format!("`{}`: {}", bad.path, bad.problem)))?;
        self.run(params, context)
    }

    fn write_summary(&self, output_dir: &Path, rows: &[RowResult]) -> Result<()> {
        self.summarize(output_dir, rows)
    }

    fn output_file_names(&self, id: Option<&str>) -> Vec<String> {
        self.output_files(id)
    }

    fn is_own_file(&self, file: &Path) -> bool {
        self.recognizes_file(file)
    }

    fn host_tools(&self, host: &Host) -> Vec<(&'static str, Result<String>)> {
        self.examine(host)
    }

    fn row_facts(&self, params: Map<String, Value>, outputs: Option<&Outputs>) -> Facts {
        parse(params).map(|params| self.facts(&params, outputs)).unwrap_or_default()
    }

    fn repair_overrides(&self, repair: &Repair, is_first: bool) -> Map<String, Value> {
        self.apply_repair(repair, is_first)
    }

    fn category_of(&self, file: &StoredFile<'_>) -> Option<&'static str> {
        self.file_category(file)
    }
}
