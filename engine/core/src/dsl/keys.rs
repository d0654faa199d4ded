//! The keys of the language. The readers and the JSON Schemas both go by these lists.

use crate::yaml::Field;

const TEXT: &str = r#"{"type": "string"}"#;
const TEXTS: &str = r#"{"type": ["array", "string"], "items": {"type": "string"}}"#;
const FLAG: &str = r#"{"type": "boolean"}"#;
const MAP: &str = r#"{"type": "object"}"#;
const CONDITION: &str = r#"{"type": ["string", "boolean"]}"#;
const DURATION: &str = r#"{"type": ["string", "integer"]}"#;
const ENTRIES: Field = (
    "entries",
    r##"{"type": "array", "items": {"$ref": "#/$defs/entry"}}"##,
    "Every entry that matches a row applies, from top to bottom.",
);
const SCHEMA: Field = ("schema", r#"{"const": 1}"#, "The version of the language.");
const DEFAULTS: Field = ("defaults", MAP, "The values that every row starts with.");

pub(super) const PIPELINE: &[Field] = &[
    SCHEMA,
    ("extends", TEXT, "A file or a shipped pipeline to lay this one over."),
    (
        "include",
        r##"{"type": ["array", "string"], "items": {"anyOf": [{"type": "string"}, {"$ref": "#/$defs/include"}]}}"##,
        "Files to merge over this one, each as a path or as `{file, if}`.",
    ),
    ("vars", MAP, "Variables and their defaults. `--set` keeps the default's type."),
    ("checks", r##"{"type": "array", "items": {"$ref": "#/$defs/check"}}"##, "Conditions on the variables."),
    ("dataset", r##"{"$ref": "#/$defs/dataset"}"##, "Where the rows are, and how to read their columns."),
    ("environment", MAP, "`environment_class`, and that backend's options."),
    (
        "tables",
        r##"{"type": "object", "additionalProperties": {"$ref": "#/$defs/table"}}"##,
        "Values that depend on a row's columns.",
    ),
    (
        "overrides",
        r#"{"type": "object", "additionalProperties": {"type": ["object", "null"]}}"#,
        "By id: changes to `row`, to the row's values in any table, and to the parameters of `steps`.",
    ),
    ("let", MAP, "Named expressions."),
    (
        "pools",
        r#"{"type": "object", "additionalProperties": {"type": ["integer", "null"], "minimum": 1}}"#,
        "How many steps of each pool may run at once.",
    ),
    (
        "define",
        r##"{"type": "object", "additionalProperties": {"$ref": "#/$defs/definition"}}"##,
        "New kinds of step, made from others.",
    ),
    (
        "provides",
        TEXTS,
        "The step whose environment a row opens. The default is the one that tests it. Of several, the first that is turned on counts.",
    ),
    ("steps", r##"{"$ref": "#/$defs/steps"}"##, "The steps of one row, each named `KIND` or `KIND/label`."),
];

pub(super) const INCLUDE: &[Field] = &[
    ("file", TEXT, "A file beside this one, or a shipped one."),
    ("if", CONDITION, "A condition on the variables. The file is included only if it holds."),
];

pub(super) const RANGE: &[Field] =
    &[("from", TEXT, "The first version that matches."), ("to", TEXT, "The last version that matches.")];

pub(super) const CHECK: &[Field] =
    &[("that", CONDITION, "What must hold."), ("else", TEXT, "What to say if it does not.")];

pub(super) const DATASET: &[Field] = &[
    ("source", TEXT, "A file, a folder, or `hf:OWNER/NAME@REVISION`."),
    ("split", TEXT, "The split to take, if there are several."),
    ("id", TEXT, "The column that names a row."),
    ("group", TEXT, "The column by which reports sum rows up."),
    ("rename", MAP, "From the dataset's names for columns to the pipeline's."),
    ("defaults", MAP, "Values for the columns that a row lacks."),
    ("reader", TEXT, "The name of a reader that knows this dataset, and adds columns to each row."),
    ("derive", MAP, "More columns, each an expression over `row` and `vars`. Tables can match them."),
    ("columns", MAP, "Types: `list`, `text`, `any`, or the spellings that a number may stand for."),
    ("where", CONDITION, "The rows to take."),
];

pub(super) const TABLE: &[Field] = &[
    (
        "file",
        TEXT,
        "A file of `defaults` and `entries`, which come before those given here. It may be `${{ vars.NAME }}`.",
    ),
    ("by", TEXTS, "A row needs an entry that names all of these columns."),
    ("else", MAP, "Values for a row that has no such entry, which is otherwise a mistake."),
    DEFAULTS,
    ENTRIES,
];

pub(super) const TABLE_FILE: &[Field] = &[SCHEMA, DEFAULTS, ENTRIES];

pub(super) const ENTRY: &[Field] = &[
    ("match", MAP, "From columns to a value, a list of values, or a range of versions as `{from, to}`."),
    ("set", MAP, "The values. `key+` appends to a list."),
];

pub(super) const STEP: &[Field] = &[
    ("with", MAP, "Its parameters."),
    ("needs", TEXTS, "The steps whose trees it receives."),
    ("insert_after", TEXT, "It needs this step, and all that needed that step need it instead."),
    ("if", CONDITION, "A step that is turned off hands on what it received."),
    ("timeout", DURATION, "Seconds, or such as `30m`."),
    ("cost", DURATION, "How long it is expected to take. Shards are balanced by this."),
    ("retry", r##"{"$ref": "#/$defs/retry"}"##, "For faults that may pass, such as the network's."),
    ("pool", TEXT, "One of `pools`."),
    ("environment", MAP, "Another backend for this step, or changes to the options of the pipeline's."),
    ("always", FLAG, "Run last for each row, whatever failed, and never from the cache."),
    (
        "keep",
        FLAG,
        "Whether a custom step's changes to the trees are kept. The default: if another step needs it.",
    ),
    ("defer", CONDITION, "Run it, and all that builds on it, whenever a sandbox starts."),
    ("tell_apart_by", TEXT, "The column that rows are given when their exports would collide."),
];

/// A definition takes the keys of a step too.
pub(super) const DEFINITION: &[Field] = &[
    ("uses", TEXT, "The kind of step that does the work."),
    ("about", TEXT, "One line, for `prebake steps`."),
    (
        "params",
        MAP,
        "Its own parameters and their defaults, which `with` reads as `params.NAME`. Null: required.",
    ),
];

pub(super) const RETRY: &[Field] = &[
    ("attempts", r#"{"type": "integer", "minimum": 1}"#, "How many in all."),
    ("backoff", DURATION, "The first wait, which doubles each time."),
];
