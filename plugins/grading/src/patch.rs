//! The files that a unified diff touches.

/// One file of a diff. A side is absent where the file is created or deleted.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Touched {
    pub old: Option<String>,
    pub new: Option<String>,
}

impl Touched {
    pub fn paths(&self) -> impl Iterator<Item = &String> {
        self.old.iter().chain(self.new.iter().filter(|new| self.old.as_ref() != Some(new)))
    }
}

pub(crate) fn touched(diff: &str) -> Vec<Touched> {
    let mut files = Vec::<Touched>::new();
    // The old and new lines that are left of the hunk, and whether a git header is open.
    let (mut old_left, mut new_left, mut in_header) = (0usize, 0usize, false);
    for line in diff.lines() {
        if let Some(names) = line.strip_prefix("diff --git ") {
            // Where the two names differ, later lines give them.
            let name = names.get(..names.len() / 2).and_then(side);
            files.push(Touched { old: name.clone(), new: name });
            (old_left, new_left, in_header) = (0, 0, true);
        } else if let Some(ranges) = line.strip_prefix("@@ ") {
            let mut counts = ranges
                .split(' ')
                .map(|range| range.split_once(',').map_or(1, |(_, count)| count.parse().unwrap_or(0)));
            (old_left, new_left, in_header) = (counts.next().unwrap_or(0), counts.next().unwrap_or(0), false);
        } else if old_left + new_left > 0 {
            old_left = old_left.saturating_sub(usize::from(!line.starts_with(['+', '\\'])));
            new_left = new_left.saturating_sub(usize::from(!line.starts_with(['-', '\\'])));
        } else {
            if line.starts_with("--- ") && !std::mem::replace(&mut in_header, true) {
                files.push(Touched::default());
            }
            if let Some(file) = files.last_mut().filter(|_| in_header) {
                read_header(line, file);
            }
        }
    }
    files
}

fn read_header(line: &str, file: &mut Touched) {
    let after = |start| line.strip_prefix(start);
    if let Some(name) = after("--- ") {
        file.old = side(name);
    } else if let Some(name) = after("+++ ") {
        file.new = side(name);
    } else if let Some(name) = after("rename from ").or(after("copy from ")) {
        file.old = Some(unquote(name));
    } else if let Some(name) = after("rename to ").or(after("copy to ")) {
        file.new = Some(unquote(name));
    } else if line.starts_with("new file mode ") {
        file.old = None;
    } else if line.starts_with("deleted file mode ") {
        file.new = None;
    }
}

/// A name less its `a/` or `b/`, and any time after it.
fn side(name: &str) -> Option<String> {
    let name = unquote(name.split('\t').next()?);
    (name != "/dev/null").then(|| name.split_once('/').map_or(name.as_str(), |(_, path)| path).to_owned())
}

/// Git writes an unusual name as a C string.
fn unquote(name: &str) -> String {
    let Some(inner) = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return name.to_owned();
    };
    let (mut bytes, mut rest) = (Vec::new(), inner.bytes());
    while let Some(byte) = rest.next() {
        bytes.push(match (byte == b'\\').then(|| rest.next()).flatten() {
            None => byte,
            Some(first @ b'0'..=b'3') => {
                rest.by_ref().take(2).fold(first - b'0', |code, digit| (code << 3) | (digit & 7))
            }
            Some(letter) => {
                b"abtnvfr".iter().position(|known| *known == letter).map_or(letter, |at| 7 + at as u8)
            }
        });
    }
    String::from_utf8_lossy(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sides(diff: &str) -> Vec<String> {
        touched(diff)
            .into_iter()
            .map(|file| format!("{}>{}", file.old.unwrap_or_default(), file.new.unwrap_or_default()))
            .collect()
    }

    #[test]
    fn every_kind_of_header_is_read_and_hunks_are_not_mistaken_for_one() {
        let diff = "diff --git a/a b.py b/a b.py\n--- a/a b.py\t\n+++ b/a b.py\t\n@@ -1,2 +1,2 @@\n--- a/x\n+++ b/x\n same\n\
            diff --git a/empty b/empty\nnew file mode 100644\n\
            diff --git a/old b/longer/new\nrename from old\nrename to longer/new\n\
            diff --git \"a/\\303\\251\\t\\\"\" \"b/\\303\\251\\t\\\"\"\ndeleted file mode 100644\n";
        assert_eq!(sides(diff), ["a b.py>a b.py", ">empty", "old>longer/new", "é\t\">"]);
    }

    #[test]
    fn a_plain_diff_with_crlf_is_read() {
        let diff = "--- a/x\t2024-01-01\r\n+++ b/x\r\n@@ -1 +1 @@\r\n-a\r\n+b\r\n--- /dev/null\r\n+++ b/y\r\n@@ -0,0 +1 @@\r\n+c\r\n";
        assert_eq!(sides(diff), ["x>x", ">y"]);
    }
}
