//! Works out a project's version from the output of `git describe`.
//!
//! Many projects ask git for their version when they are built. A checkout with no history cannot answer, so the
//! version is handed to the build in environment variables.

use std::collections::BTreeMap;

/// Pairs of a keyword and an environment variable. If a project's build files contain the keyword, the project probably
/// uses a build tool that reads the project's version from that variable.
const VARIABLES_BY_KEYWORD: [(&str, &str); 4] = [
    ("scm", "SETUPTOOLS_SCM_PRETEND_VERSION"),
    ("hatch-vcs", "SETUPTOOLS_SCM_PRETEND_VERSION"),
    ("pdm", "PDM_BUILD_SCM_VERSION"),
    ("pbr", "PBR_VERSION"),
];

/// Returns the variables that give `version` to the project's build tools, which are guessed from the text of the
/// project's build files.
pub(super) fn variables(build_files: &str, version: &str) -> BTreeMap<&'static str, String> {
    let mut variables = BTreeMap::new();
    for (keyword, variable) in VARIABLES_BY_KEYWORD {
        if build_files.contains(keyword) {
            // Pbr cannot read the part of a version after `+`, and writes none itself.
            let end = if keyword == "pbr" { version.find('+') } else { None };
            variables.insert(variable, version[..end.unwrap_or(version.len())].to_owned());
        }
    }
    variables
}

/// Returns the version that setuptools-scm would give a commit. `describe` is the output of `git describe --long`,
/// which is `TAG-DISTANCE-gHASH`.
pub(super) fn from_describe(describe: &str) -> Option<String> {
    let (tag_and_distance, hash) = describe.rsplit_once('-')?;
    let (tag, distance) = tag_and_distance.rsplit_once('-')?;
    let distance: u32 = distance.parse().ok()?;
    let first_digit = tag.find(|c: char| c.is_ascii_digit())?;
    let tagged_version = tag[first_digit..].split('+').next()?;
    // The version goes into a shell script, and a tag's name is untrusted text from the repository.
    if !tagged_version.chars().chain(hash.chars()).all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c)) {
        return None;
    }
    if distance == 0 {
        return Some(tagged_version.to_owned());
    }
    Some(format!("{}.dev{distance}+{hash}", next_release(tagged_version)))
}

/// Returns the release that follows `version`: `1.3` for `1.2`, and also for `1.3.dev0`.
fn next_release(version: &str) -> String {
    if let Some((release, _)) = version.split_once(".dev") {
        return release.to_owned();
    }
    let stem = version.trim_end_matches(|c: char| c.is_ascii_digit());
    let last_number: u64 = version[stem.len()..].parse().unwrap_or_default();
    format!("{stem}{}", last_number.saturating_add(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_those_of_setuptools_scm() {
        let cases = [
            ("v1.2.0-0-gabc", Some("1.2.0")),
            ("5.4.1-171-gabc", Some("5.4.2.dev171+gabc")),
            ("release-2.0rc9-3-gabc", Some("2.0rc10.dev3+gabc")),
            ("v5.1.dev-623-gabc", Some("5.1.dev623+gabc")),
            ("7.2.0.dev0-4-gabc", Some("7.2.0.dev4+gabc")),
            ("1';id;'-0-gabc", None),
        ];
        for (describe, expected) in cases {
            assert_eq!(from_describe(describe).as_deref(), expected, "{describe}");
        }
    }
}
