//! The user as whom a sandbox's commands run.
//!
//! A user namespace that needs no privileges has only one user id and one group id. So a sandbox has one user, who owns
//! all of its files.

use std::path::Path;

use prebake_api::{Result, SandboxSpec, fail, root_tree};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The accounts of a sandbox that has no root file system of its own.
pub(crate) const DEFAULT_PASSWD: &str =
    "root:x:0:0:root:/root:/bin/bash\nnobody:x:65534:65534:nobody:/:/bin/false\n";
pub(crate) const DEFAULT_GROUPS: &str = "root:x:0:\nnogroup:x:65534:\n";

pub(crate) const ROOT_HOME: &str = "/root";

/// A user who has no account gets the first free id from this one on.
const FIRST_NEW_ID: u32 = 1000;

const MAX_NAME_BYTES: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct User {
    pub name: String,
    pub uid: u32,
    pub gid: u32,
    pub home: String,
}

impl Default for User {
    fn default() -> Self {
        Self { name: "root".into(), uid: 0, gid: 0, home: ROOT_HOME.into() }
    }
}

impl User {
    /// Returns the user that the option `user` names. A sandbox in which an environment is built always has root.
    pub fn for_sandbox(spec: &SandboxSpec<'_>) -> Result<Self> {
        match parse_option(spec.options.get("user"))? {
            Some(name) if !spec.is_for_building => {
                Ok(Self::find_or_create(&name, &read_accounts(spec, "etc/passwd", DEFAULT_PASSWD)?))
            }
            _ => Ok(Self::default()),
        }
    }

    /// Looks a name or a user id up in the text of `/etc/passwd`, and makes up an account if it is not there.
    fn find_or_create(name_or_id: &str, passwd: &str) -> Self {
        let accounts: Vec<_> = passwd.lines().filter_map(Self::parse).collect();
        let id = name_or_id.parse().ok();
        if let Some(user) = accounts.iter().find(|user| user.name == name_or_id || Some(user.uid) == id) {
            return user.clone();
        }
        let free_id = (FIRST_NEW_ID..).find(|id| accounts.iter().all(|user| user.uid != *id));
        let uid = id.or(free_id).unwrap_or(FIRST_NEW_ID);
        let name = if id.is_some() { format!("user{uid}") } else { name_or_id.to_owned() };
        Self { home: format!("/home/{name}"), name, uid, gid: uid }
    }

    /// Parses one line of `/etc/passwd`.
    fn parse(line: &str) -> Option<Self> {
        let [name, _, uid, gid, _, home, ..] = line.split(':').collect::<Vec<_>>()[..] else { return None };
        let home = if home.starts_with('/') { home } else { "/" };
        Some(Self { name: name.into(), uid: uid.parse().ok()?, gid: gid.parse().ok()?, home: home.into() })
    }

    pub fn is_root(&self) -> bool {
        self.uid == 0
    }

    /// Returns the text of `/etc/passwd` with a line for this user.
    pub fn added_to_passwd(&self, passwd: &str) -> String {
        let Self { name, uid, gid, home } = self;
        with_line_for_id(passwd, *uid, &format!("{name}:x:{uid}:{gid}:{name}:{home}:/bin/bash"))
    }

    /// Returns the text of `/etc/group` with a line for this user's group.
    pub fn added_to_groups(&self, groups: &str) -> String {
        with_line_for_id(groups, self.gid, &format!("{}:x:{}:", self.name, self.gid))
    }
}

/// Checks the option `user`, and returns it as text.
pub(crate) fn parse_option(value: Option<&Value>) -> Result<Option<String>> {
    let name = match value {
        None | Some(Value::Null) => return Ok(None),
        Some(Value::String(name)) => name.clone(),
        Some(other) => other.to_string(),
    };
    let is_name = name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    // The kernel reserves the highest id.
    if !is_name && !name.parse().is_ok_and(|id: u32| id < u32::MAX) {
        fail!("`environment.user` must be a user's name or number, and {name:?} is neither");
    }
    Ok(Some(name))
}

/// Reads `/etc/passwd` or `/etc/group` of the sandbox's root file system. Returns `default` if there is no such file.
pub(crate) fn read_accounts(spec: &SandboxSpec<'_>, path: &str, default: &str) -> Result<String> {
    let Some(root) = root_tree(spec.trees) else { return Ok(default.to_owned()) };
    let bytes = root.content.read_file(Path::new(path))?;
    Ok(bytes.map_or_else(|| default.to_owned(), |bytes| String::from_utf8_lossy(&bytes).into()))
}

/// Appends `line` to the text of an account file, unless a line has `id` as its third field already.
fn with_line_for_id(accounts: &str, id: u32, line: &str) -> String {
    let id = id.to_string();
    if accounts.lines().any(|line| line.split(':').nth(2) == Some(&id)) {
        return accounts.to_owned();
    }
    accounts.lines().chain([line]).flat_map(|line| [line, "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_user_is_found_by_name_or_id_and_otherwise_gets_a_free_id() {
        let passwd = "root:x:0:0::/root:/bin/sh\nbroken\nann:x:1000:50::/srv/ann:/bin/sh";
        let ann = User { name: "ann".into(), uid: 1000, gid: 50, home: "/srv/ann".into() };
        assert_eq!(User::find_or_create("ann", passwd), ann);
        assert_eq!(User::find_or_create("1000", passwd), ann);
        assert_eq!(ann.added_to_passwd(passwd), passwd);
        let added = User::find_or_create("agent", passwd).added_to_passwd(passwd);
        assert_eq!(added, format!("{passwd}\nagent:x:1001:1001:agent:/home/agent:/bin/bash\n"));
        assert_eq!(User::find_or_create("7", passwd).name, "user7");
    }

    #[test]
    fn the_option_cannot_add_lines_or_paths() {
        assert_eq!(parse_option(Some(&json!(1000))), Ok(Some("1000".into())));
        for value in
            [json!("a:0"), json!("a\nb"), json!(".."), json!(""), json!(-1), json!(u32::MAX), json!(["a"])]
        {
            assert!(parse_option(Some(&value)).is_err(), "{value}");
        }
    }
}
