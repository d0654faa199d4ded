//! Reads the paths of the changed files from the headers of a diff, as `git apply` reads them.

use super::parse::parse;

/// The path of one file before and after a diff.
#[derive(Clone, Default)]
pub(crate) struct FilePaths {
    /// `None` if the diff creates the file.
    pub old: Option<String>,
    /// `None` if the diff deletes the file.
    pub new: Option<String>,
}

impl FilePaths {
    pub(super) fn from_header<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        let mut paths = Self::default();
        for line in header {
            let line = line.strip_suffix('\r').unwrap_or(line);
            if let Some(names) = line.strip_prefix("diff --git ") {
                // The line has the old name and the new name, and both may hold spaces, so it is cut in the middle.
                // That is right if the two paths are equal. If they differ, later header lines set both paths again.
                paths.old = names.get(..names.len() / 2).and_then(parse_name);
                paths.new = paths.old.clone();
            } else if let Some(name) = line.strip_prefix("--- ") {
                paths.old = parse_name(name);
            } else if let Some(name) = line.strip_prefix("+++ ") {
                paths.new = parse_name(name);
            } else if let Some(name) = line.strip_prefix("rename from ").or(line.strip_prefix("copy from ")) {
                paths.old = Some(unquote(name));
            } else if let Some(name) = line.strip_prefix("rename to ").or(line.strip_prefix("copy to ")) {
                paths.new = Some(unquote(name));
            } else if line.starts_with("new file mode ") {
                paths.old = None;
            } else if line.starts_with("deleted file mode ") {
                paths.new = None;
            }
        }
        paths
    }

    /// Returns the old path, and the new path if it differs.
    pub fn iter(&self) -> impl Iterator<Item = &String> {
        self.old.iter().chain(self.new.iter().filter(|new| self.old.as_ref() != Some(new)))
    }
}

/// Returns the files that `diff` changes. A malformed header is read as it is, with no attempt to repair it.
pub(crate) fn changed_files(diff: &str) -> Vec<FilePaths> {
    parse(diff).files.into_iter().map(|file| FilePaths::from_header(file.header)).collect()
}

/// Returns the old and new paths of all [`changed_files`].
pub(crate) fn changed_paths(diff: &str) -> Vec<String> {
    changed_files(diff).iter().flat_map(FilePaths::iter).cloned().collect()
}

/// Turns a name such as `a/src/x.py<TAB>2024-01-01` into `src/x.py`. Returns `None` for `/dev/null`.
fn parse_name(name: &str) -> Option<String> {
    let name = unquote(name.split('\t').next()?);
    if name == "/dev/null" {
        return None;
    }
    Some(name.split_once('/').map_or(name.as_str(), |(_prefix, path)| path).to_owned())
}

/// Decodes a name that git wrote as a C string, which it does if the name has unusual characters.
fn unquote(name: &str) -> String {
    let Some(quoted) = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return name.to_owned();
    };
    let mut decoded = Vec::new();
    let mut bytes = quoted.bytes();
    while let Some(byte) = bytes.next() {
        let escaped = if byte == b'\\' { bytes.next() } else { None };
        decoded.push(match escaped {
            None => byte,
            // Three octal digits give one byte.
            Some(first @ b'0'..=b'3') => {
                bytes.by_ref().take(2).fold(first - b'0', |code, digit| (code << 3) | (digit & 7))
            }
            Some(b'a') => b'\x07',
            Some(b'b') => b'\x08',
            Some(b't') => b'\t',
            Some(b'n') => b'\n',
            Some(b'v') => b'\x0b',
            Some(b'f') => b'\x0c',
            Some(b'r') => b'\r',
            Some(other) => other,
        });
    }
    String::from_utf8_lossy(&decoded).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns `OLD>NEW` for each file of the diff.
    fn old_and_new_paths(diff: &str) -> Vec<String> {
        let show =
            |file: FilePaths| format!("{}>{}", file.old.unwrap_or_default(), file.new.unwrap_or_default());
        changed_files(diff).into_iter().map(show).collect()
    }

    #[test]
    fn every_kind_of_header_is_read_and_hunks_are_not_mistaken_for_one() {
        let diff = "diff --git a/a b.py b/a b.py\n--- a/a b.py\t\n+++ b/a b.py\t\n@@ -1,2 +1,2 @@\n--- a/x\n+++ b/x\n same\n\
            diff --git a/empty b/empty\nnew file mode 100644\n\
            diff --git a/old b/longer/new\nrename from old\nrename to longer/new\n\
            diff --git \"a/\\303\\251\\t\\\"\" \"b/\\303\\251\\t\\\"\"\ndeleted file mode 100644\n";
        assert_eq!(old_and_new_paths(diff), ["a b.py>a b.py", ">empty", "old>longer/new", "é\t\">"]);
    }

    #[test]
    fn a_plain_diff_with_crlf_is_read() {
        let diff = "--- a/x\t2024-01-01\r\n+++ b/x\r\n@@ -1 +1 @@\r\n-a\r\n+b\r\n--- /dev/null\r\n+++ b/y\r\n@@ -0,0 +1 @@\r\n+c\r\n";
        assert_eq!(old_and_new_paths(diff), ["x>x", ">y"]);
    }

    #[test]
    fn paths_are_read_without_repairing_the_diff() {
        let diff = "diff --git a/x.npy b/x.npy\nBinary files a/x.npy and b/x.npy differ\n\
            --- project/y.py\n+++ project/y.py\n@@ -1 +1 @@\n-a\n+b\n";
        assert_eq!(changed_paths(diff), ["x.npy", "y.py"]);
    }
}
