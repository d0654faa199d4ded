//! The keys that each block of a pipeline file may have. The compiler checks files against these lists, and
//! the JSON Schemas for editors are generated from them.
//!
//! In the descriptions, a row is one task of the dataset, and a shipped file is one that is built into the binary.

use crate::yaml::Field;

const fn field(name: &'static str, schema: &'static str, description: &'static str) -> Field {
    Field { name, schema, description }
}

// The JSON Schemas of values that several keys share.
const TEXT: &str = r#"{"type": "string"}"#;
const TEXT_OR_LIST: &str = r#"{"type": ["array", "string"], "items": {"type": "string"}}"#;
const BOOLEAN: &str = r#"{"type": "boolean"}"#;
const MAP: &str = r#"{"type": "object"}"#;
const CONDITION: &str = r#"{"type": ["string", "boolean"]}"#;
const DURATION: &str = r#"{"type": ["string", "integer"]}"#;

// The keys that several blocks share.
const ENTRIES: Field = field(
    "entries",
    r##"{"type": "array", "items": {"$ref": "#/$defs/entry"}}"##,
    "Every entry that matches a row applies, from top to bottom.",
);
const SCHEMA: Field = field("schema", r#"{"const": 1}"#, "The version of the language.");
const DEFAULTS: Field = field("defaults", MAP, "The values that every row starts with.");

/// The top level of a pipeline file.
pub(super) const PIPELINE: &[Field] = &[
    SCHEMA,
    field("extends", TEXT, "A file or a shipped pipeline that this file is merged over."),
    field(
        "include",
        r##"{"type": ["array", "string"], "items": {"anyOf": [{"type": "string"}, {"$ref": "#/$defs/include"}]}}"##,
        "Files to merge over this one, each as a path or as `{file, if}`.",
    ),
    field("vars", MAP, "Variables and their defaults. A value from `--set` gets the type of the default."),
    field(
        "checks",
        r##"{"type": "array", "items": {"$ref": "#/$defs/check"}}"##,
        "Conditions on the variables.",
    ),
    field(
        "dataset",
        r##"{"$ref": "#/$defs/dataset"}"##,
        "Where the rows are, and how to read their columns.",
    ),
    field(
        "environment",
        MAP,
        "The backend that runs sandboxes, as `environment_class`, and that backend's options.",
    ),
    field(
        "tables",
        r##"{"type": "object", "additionalProperties": {"$ref": "#/$defs/table"}}"##,
        "Values that depend on a row's columns.",
    ),
    field(
        "overrides",
        r#"{"type": "object", "additionalProperties": {"type": ["object", "null"]}}"#,
        "A map from a row's id to changes for that row. Each entry may change columns (under `row`), a table's values, or step parameters (under `steps`).",
    ),
    field("let", MAP, "Named expressions."),
    field(
        "pools",
        r#"{"type": "object", "additionalProperties": {"type": ["integer", "null"], "minimum": 1}}"#,
        "How many steps of each pool may run at once.",
    ),
    field(
        "define",
        r##"{"type": "object", "additionalProperties": {"$ref": "#/$defs/definition"}}"##,
        "New kinds of step, made from others.",
    ),
    field(
        "provides",
        TEXT_OR_LIST,
        "The step that supplies a row's finished environment. The default is the step that runs the row's tests. The value may also be a list of steps. A row then uses the first step that is turned on for that row.",
    ),
    field(
        "steps",
        r##"{"$ref": "#/$defs/steps"}"##,
        "The steps of one row, each named `KIND` or `KIND/label`.",
    ),
];

/// An item of `include`, the list of files to merge over a pipeline's file.
pub(super) const INCLUDE: &[Field] = &[
    field("file", TEXT, "A file beside this one, or a shipped one."),
    field(
        "if",
        CONDITION,
        "A condition on the variables. The file is included only if the condition is true.",
    ),
];

/// A range of versions under the `match` of a table's entry.
pub(super) const RANGE: &[Field] = &[
    field("from", TEXT, "The first version that matches."),
    field("to", TEXT, "The last version that matches."),
];

/// An item of `checks`.
pub(super) const CHECK: &[Field] = &[
    field("that", CONDITION, "A condition on the variables."),
    field("else", TEXT, "The error message if the condition is false."),
];

/// The `dataset` block.
pub(super) const DATASET: &[Field] = &[
    field("source", TEXT, "A file, a folder, or `hf:OWNER/NAME@REVISION`."),
    field("split", TEXT, "The split to take, if there are several."),
    field("id", TEXT, "The column that holds a row's id."),
    field("group", TEXT, "The column by which reports group the rows."),
    field("rename", MAP, "A map from a column's name in the dataset to its name in the pipeline."),
    field("defaults", MAP, "Values for the columns that a row lacks."),
    field("reader", TEXT, "The name of a reader that knows this dataset, and adds columns to each row."),
    field("derive", MAP, "More columns, each an expression over `row` and `vars`. Tables can match them."),
    field(
        "columns",
        MAP,
        "Each column's type: `list`, `text` or `any`. In place of a type, you can list the texts that the column may hold. Use this for versions that the dataset stores as numbers: with [3.9, 3.10], the number 3.1 is read as the text `3.10`.",
    ),
    field("where", CONDITION, "A condition that selects the rows to take."),
];

/// One lookup table under `tables`, which gives values that depend on a row's columns.
pub(super) const TABLE: &[Field] = &[
    field(
        "file",
        TEXT,
        "A file of `defaults` and `entries`, which come before those given here. The path may be `${{ vars.NAME }}`.",
    ),
    field(
        "by",
        TEXT_OR_LIST,
        "Names of columns, such as [repo, version]. Each row must then match an entry whose `match` names every one of these columns.",
    ),
    field(
        "else",
        MAP,
        "Values for a row that matches no entry with conditions on all the `by` columns. Without `else`, such a row is an error.",
    ),
    DEFAULTS,
    ENTRIES,
];

/// The top level of the file that a table's `file` names.
pub(super) const TABLE_FILE: &[Field] = &[SCHEMA, DEFAULTS, ENTRIES];

/// An item of a table's `entries`.
pub(super) const ENTRY: &[Field] = &[
    field(
        "match",
        MAP,
        "A map from a column to a value, a list of values, or a range of versions as `{from, to}`.",
    ),
    field("set", MAP, "The values for a matching row. `key+` appends to a list."),
];

/// One step under `steps`.
pub(super) const STEP: &[Field] = &[
    field("with", MAP, "The step's parameters."),
    field("needs", TEXT_OR_LIST, "The steps whose files this step receives."),
    field(
        "insert_after",
        TEXT,
        "Puts this step between the named step and all steps that need the named step.",
    ),
    field(
        "if",
        CONDITION,
        "A condition. If it is false, the step is skipped and passes on the files that it received.",
    ),
    field("timeout", DURATION, "How long the step may run, in seconds or as text such as `30m`."),
    field(
        "cost",
        DURATION,
        "How long the step is expected to take. Used to split the rows into shards of similar duration.",
    ),
    field(
        "retry",
        r##"{"$ref": "#/$defs/retry"}"##,
        "How to retry after a temporary failure, such as a network error.",
    ),
    field("pool", TEXT, "One of `pools`, which limits how many steps run at once."),
    field("environment", MAP, "Another backend for this step, or changes to the pipeline's `environment`."),
    field(
        "always",
        BOOLEAN,
        "Whether the step runs last for each row, even after a failure. Such a step is never cached.",
    ),
    field(
        "keep",
        BOOLEAN,
        "Whether a custom step's changes to files are kept. By default they are kept if another step needs this one.",
    ),
    field(
        "share",
        BOOLEAN,
        "Whether a custom step takes the result of an earlier one that got equal parameters and equal files.",
    ),
    field(
        "defer",
        CONDITION,
        "A condition. If it is true, this step and the steps that build on it run each time a sandbox starts, instead of once.",
    ),
    field(
        "tell_apart_by",
        TEXT,
        "A column that is used in the path of this step's file, such as `image_name`. If two rows would write different files to one path, prebake fills in this column to give each its own path. The value is `env-` and a hash of the step's inputs. A row that already has a value keeps it.",
    ),
];

/// One entry under `define`, which adds a kind of step. It may have the keys of [`STEP`] too.
pub(super) const DEFINITION: &[Field] = &[
    field("uses", TEXT, "The kind of step that does the work."),
    field("about", TEXT, "A description of one line, for `prebake steps`."),
    field(
        "params",
        MAP,
        "The definition's parameters and their defaults, which expressions read as `params.NAME`. A null default makes a parameter required.",
    ),
];

/// A step's `retry`.
pub(super) const RETRY: &[Field] = &[
    field("attempts", r#"{"type": "integer", "minimum": 1}"#, "How many times the step is tried in all."),
    field("backoff", DURATION, "The wait before the second attempt. It doubles after each further attempt."),
];
