//! Laying one tree over another, for `extends` and for table entries.

use super::{Kind, Node, Pair};
use crate::diagnostic::{Checked, Diagnostic};

/// Maps merge, anything else replaces, `key+` appends to a list, and null removes a key.
pub(crate) fn merge(base: &mut Node, over: &Node) -> Checked<()> {
    lay(base, over, false)
}

/// Within `overrides`, a `key+` with nothing to append to yet stays `pending`: its list comes with the row.
fn lay(base: &mut Node, over: &Node, pending: bool) -> Checked<()> {
    let (Kind::Map(pairs), Kind::Map(changes)) = (&mut base.kind, &over.kind) else {
        *base = over.clone();
        return Ok(());
    };
    for change in changes {
        let name = change.key.strip_suffix('+').unwrap_or(&change.key);
        let appends = name != change.key;
        match pairs.iter().position(|pair| pair.key == name || pair.key == change.key) {
            None if pending => pairs.push(change.clone()),
            None => pairs.push(Pair { key: name.to_owned(), ..change.clone() }),
            Some(at) if appends => match &mut pairs[at].value.kind {
                Kind::List(items) => items.extend_from_slice(change.value.items()?),
                _ => return Err(Diagnostic::at(&change.key_span, format!("`{name}` is not a list"))),
            },
            Some(at) if change.value.is_null() => drop(pairs.remove(at)),
            Some(at) => {
                // Messages should point at the file that the user is editing.
                pairs[at].key_span = change.key_span.clone();
                lay(&mut pairs[at].value, &change.value, pending || name == "overrides")?;
            }
        }
    }
    Ok(())
}
