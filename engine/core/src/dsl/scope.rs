//! What expressions can see, and the minijinja that evaluates them.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock};

use minijinja::value::{Enumerator, Object, Serde, Value as Jinja, ValueKind};
use minijinja::{Environment, Error, ErrorKind, UndefinedBehavior};
use regex::Regex;
use serde_json::{Map, Value};

/// For the value of one expression. Each item of a list or map counts for 16 bytes besides its text.
pub(super) const MAX_BYTES: usize = 64 << 20;
const MAX_DEPTH: usize = 128;

pub(super) static JINJA: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.add_filter("trusted", |value: Jinja| value);
    // With these, a short expression could take any amount of memory.
    for filter in
        ["batch", "slice", "indent", "format", "center", "zip", "chain", "pprint", "map", "wordwrap"]
    {
        environment.remove_filter(filter);
    }
    environment.add_filter("join", |items: Vec<Jinja>, between: Option<&str>| {
        let (items, between): (Vec<_>, _) =
            (items.iter().map(Jinja::to_string).collect(), between.unwrap_or_default());
        bounded(items.len(), between.len()).map(|()| items.join(between))
    });
    environment.add_filter("replace", |text: &str, old: &str, new: &str| {
        bounded(text.matches(old).count(), new.len()).map(|()| text.replace(old, new))
    });
    environment.add_filter("extract", extract);
    super::numbers::register(&mut environment);
    environment
});

/// For each item that `pattern` matches, `template` with `$1` and so on filled in: sorted, and each once.
fn extract(items: Vec<String>, pattern: &str, template: &str) -> Result<Vec<String>, Error> {
    thread_local! {
        static LAST: RefCell<Option<Regex>> = const { RefCell::new(None) };
    }
    let regex = match LAST.take().filter(|last| last.as_str() == pattern) {
        Some(last) => last,
        None => {
            Regex::new(pattern).map_err(|error| Error::new(ErrorKind::InvalidOperation, error.to_string()))?
        }
    };
    bounded(items.iter().map(|item| item.len() + 1).sum(), template.matches('$').count())?;
    bounded(items.len(), template.len())?;
    let filled = items.iter().filter_map(|item| {
        let mut text = String::new();
        regex.captures(item)?.expand(template, &mut text);
        Some(text)
    });
    let filled: BTreeSet<_> = filled.collect();
    LAST.set(Some(regex));
    Ok(filled.into_iter().collect())
}

fn bounded(count: usize, bytes: usize) -> Result<(), Error> {
    if count.saturating_mul(bytes) > MAX_BYTES / 4 {
        Err(Error::new(ErrorKind::InvalidOperation, "the result would be too large"))
    } else {
        Ok(())
    }
}

#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub row: Arc<Map<String, Value>>,
    names: BTreeMap<String, Jinja>,
    pub jinja: Jinja,
}

/// A column is converted only when it is read, since some are large.
#[derive(Debug)]
struct Columns(Arc<Map<String, Value>>);

impl Object for Columns {
    fn get_value(self: &Arc<Self>, name: &Jinja) -> Option<Jinja> {
        self.0.get(name.as_str()?).map(|value| Jinja::from(Serde(value)))
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.0.keys().map(|name| Jinja::from(name.as_str())).collect())
    }
}

impl Scope {
    pub fn new(row: Arc<Map<String, Value>>, vars: &Jinja) -> Self {
        Self { row: row.clone(), ..Self::default() }
            .with("row", Jinja::from_object(Columns(row)))
            .with("vars", vars.clone())
    }

    pub fn with(mut self, name: &str, value: Jinja) -> Self {
        self.names.insert(name.to_owned(), value);
        self.jinja = Jinja::from_pairs(self.names.clone());
        self
    }
}

pub(super) enum Unfit {
    /// Even strict minijinja lets such a value through, inside a list or alone.
    Undefined,
    TooLarge,
}

/// `room` is how many bytes it may still take.
pub(super) fn to_json(value: &Jinja, room: &mut usize, depth: usize) -> Result<Value, Unfit> {
    *room = room
        .checked_sub(16 + value.as_str().map_or(0, str::len))
        .filter(|_| depth < MAX_DEPTH)
        .ok_or(Unfit::TooLarge)?;
    let items = || value.try_iter().map_err(|_| Unfit::Undefined);
    match value.kind() {
        ValueKind::Undefined | ValueKind::Invalid => Err(Unfit::Undefined),
        ValueKind::Seq | ValueKind::Iterable => {
            items()?.map(|item| to_json(&item, room, depth + 1)).collect()
        }
        ValueKind::Map => items()?
            .map(|key| {
                Ok((key.to_string(), to_json(&value.get_item(&key).unwrap_or_default(), room, depth + 1)?))
            })
            .collect(),
        _ => serde_json::to_value(value).map_err(|_| Unfit::Undefined),
    }
}
