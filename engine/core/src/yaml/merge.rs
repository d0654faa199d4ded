//! Merges one parsed YAML value into another. Pipeline files use this for `extends` and `include`, and to combine the
//! entries of a lookup table that match a dataset row.

use super::{Pair, YamlKind, YamlNode};
use crate::diagnostic::CheckResult;

/// A key that is written `key+` appends to the list under `key`. This enum says what happens if there is no such key
/// yet.
#[derive(Clone, Copy)]
enum AppendToMissingKey {
    /// `key+` becomes `key`, and so starts a new list.
    StartList,
    /// `key+` keeps its `+`, so that a later merge can append. This applies inside a pipeline's `overrides` block,
    /// which holds changes for single dataset rows. The list to append to is known only once the row has been read.
    KeepForLater,
}

/// Merges `changes` into `base`. Two maps are merged key by key. In `changes`, `key+` appends to the list under `key`,
/// a null value removes its key, and any other value replaces the value in `base`.
pub(crate) fn merge(base: &mut YamlNode, changes: &YamlNode) -> CheckResult<()> {
    merge_nodes(base, changes, AppendToMissingKey::StartList)
}

fn merge_nodes(base: &mut YamlNode, changes: &YamlNode, if_missing: AppendToMissingKey) -> CheckResult<()> {
    let (YamlKind::Map(pairs), YamlKind::Map(changed_pairs)) = (&mut base.kind, &changes.kind) else {
        *base = changes.clone();
        return Ok(());
    };
    for change in changed_pairs {
        let name = change.name();
        let Some(index) = pairs.iter().position(|pair| pair.key == name || pair.key == change.key) else {
            pairs.push(match if_missing {
                AppendToMissingKey::StartList => Pair { key: name.to_owned(), ..change.clone() },
                AppendToMissingKey::KeepForLater => change.clone(),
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
            // Later errors about this key should point at `changes`, because that is the file that the user edits.
            pairs[index].key_span = change.key_span.clone();
            let if_missing = if name == "overrides" { AppendToMissingKey::KeepForLater } else { if_missing };
            merge_nodes(&mut pairs[index].value, &change.value, if_missing)?;
        }
    }
    Ok(())
}
