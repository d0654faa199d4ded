//! Merges one parsed YAML value into another. Pipeline files use this for `extends` and `include`, and to combine the
//! entries of a lookup table that match a dataset row.

use super::{Pair, YamlKind, YamlNode};
use crate::diagnostic::CheckResult;

/// A key that is written `key+` appends to the list under `key`. This enum says what happens if there is no such key
/// yet.
#[derive(Clone, Copy)]
enum UnmatchedAppend {
    /// `key+` becomes `key`, and so starts a new list.
    StartList,
    /// `key+` keeps its `+`, so that a later merge can append. This applies inside a pipeline's `overrides` block,
    /// which holds changes for single dataset rows. The list to append to is known only once the row has been read.
    KeepForLater,
}

/// Merges `changes` into `base`. Two maps are merged key by key. In `changes`, `key+` appends to the list under `key`,
/// a null value removes its key, and any other value replaces the value in `base`.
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
            // Later errors about this key should point at the file with the change, which is the one that the user
            // edits.
            pairs[index].key_span = change.key_span.clone();
            let unmatched = if name == "overrides" { UnmatchedAppend::KeepForLater } else { unmatched };
            merge_nodes(&mut pairs[index].value, &change.value, unmatched)?;
        }
    }
    Ok(())
}
