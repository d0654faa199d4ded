//! Merges one YAML tree over another. Pipelines use this for `extends`, for `include` and for a table's
//! entries.

use super::{Pair, YamlKind, YamlNode};
use crate::diagnostic::CheckResult;

/// What happens to a `key+` when the base has no `key` to append to.
#[derive(Clone, Copy)]
enum UnmatchedAppend {
    /// `key+` becomes `key`, and so starts a new list.
    StartList,
    /// `key+` keeps its `+`. This applies below `overrides`, where the list to append to comes with the
    /// dataset's row.
    KeepForLater,
}

/// Merges `changes` into `base`. Maps merge, `key+` appends to a list, null removes a key, and any other value
/// replaces the old one.
pub(crate) fn merge(base: &mut YamlNode, changes: &YamlNode) -> CheckResult<()> {
    merge_nodes(base, changes, UnmatchedAppend::StartList)
}

fn merge_nodes(base: &mut YamlNode, changes: &YamlNode, unmatched: UnmatchedAppend) -> CheckResult<()> {
    let (YamlKind::Map(pairs), YamlKind::Map(changed_pairs)) = (&mut base.kind, &changes.kind) else {
        *base = changes.clone();
        return Ok(());
    };
    for change in changed_pairs {
        let name = change.name();
        let Some(index) = pairs.iter().position(|pair| pair.key == name || pair.key == change.key) else {
            pairs.push(match unmatched {
                UnmatchedAppend::StartList => Pair { key: name.to_owned(), ..change.clone() },
                UnmatchedAppend::KeepForLater => change.clone(),
            });
            continue;
        };
        if change.appends() {
            let YamlKind::List(items) = &mut pairs[index].value.kind else {
                return Err(change.key_error(format!("`{name}` is not a list")));
            };
            items.extend_from_slice(change.value.items()?);
        } else if change.value.is_null() {
            pairs.remove(index);
        } else {
            // Messages should point at the file that the user is editing.
            pairs[index].key_span = change.key_span.clone();
            let unmatched = if name == "overrides" { UnmatchedAppend::KeepForLater } else { unmatched };
            merge_nodes(&mut pairs[index].value, &change.value, unmatched)?;
        }
    }
    Ok(())
}
