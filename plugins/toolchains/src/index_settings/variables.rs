//! Turns the user's `pip.conf` files and environment variables into the variables that pip and uv get in a sandbox.
//!
//! A setting that the user made for only one of the two installers (pip or uv) is given to both.

use std::collections::BTreeMap;
use std::path::Path;

/// Environment variables, by name.
pub(super) type Variables = BTreeMap<String, String>;

/// A parsed `pip.conf`: its values by section, and then by key.
pub(super) type PipConfig = BTreeMap<String, BTreeMap<String, String>>;

/// Pip's variables that say where packages come from, each with its equivalent for uv. Uv has no variable for
/// `--no-index`, so prebake's scripts pass that flag if `PREBAKE_NO_INDEX` is set.
const PIP_AND_UV_NAMES: [(&str, &str); 10] = [
    ("PIP_INDEX_URL", "UV_DEFAULT_INDEX"),
    ("PIP_EXTRA_INDEX_URL", "UV_INDEX"),
    ("PIP_FIND_LINKS", "UV_FIND_LINKS"),
    ("PIP_TRUSTED_HOST", "UV_INSECURE_HOST"),
    ("PIP_CERT", "SSL_CERT_FILE"),
    ("PIP_CLIENT_CERT", "SSL_CLIENT_CERT"),
    ("PIP_PROXY", "ALL_PROXY"),
    ("PIP_TIMEOUT", "UV_HTTP_TIMEOUT"),
    ("PIP_RETRIES", "UV_HTTP_RETRIES"),
    ("PIP_NO_INDEX", "PREBAKE_NO_INDEX"),
];

/// Other names for some variables in [`PIP_AND_UV_NAMES`], as pairs of the alias and the main name.
const ALIASES: [(&str, &str); 4] = [
    ("PIP_DEFAULT_TIMEOUT", "PIP_TIMEOUT"),
    ("UV_INDEX_URL", "UV_DEFAULT_INDEX"),
    ("UV_EXTRA_INDEX_URL", "UV_INDEX"),
    ("REQUESTS_CA_BUNDLE", "PIP_CERT"),
];

/// These variables are passed on unchanged, whether their names are in upper or lower case.
const PASSED_THROUGH: [&str; 10] = [
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "NO_PROXY",
    "SSL_CERT_DIR",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "NODE_EXTRA_CA_CERTS",
    "UV_INDEX_STRATEGY",
    "UV_NATIVE_TLS",
];

/// Returns the variables for a sandbox. A later item of `pip_configs` overrides an earlier one, and `user_env`
/// overrides them all.
pub(super) fn for_sandbox(pip_configs: &[PipConfig], user_env: &Variables) -> Variables {
    let mut settings = Variables::new();
    for section in ["global", "install"] {
        for options in pip_configs.iter().filter_map(|config| config.get(section)) {
            let variable_name = |key: &str| format!("PIP_{}", key.to_uppercase().replace('-', "_"));
            apply_overrides(
                &mut settings,
                options.iter().map(|(key, value)| (variable_name(key), value.clone())).collect(),
            );
        }
    }
    apply_overrides(&mut settings, user_env.clone());

    let mut env = settings.clone();
    env.retain(|name, _| PASSED_THROUGH.contains(&name.to_uppercase().as_str()));
    for (pip_name, uv_name) in PIP_AND_UV_NAMES {
        set_for_pip_and_uv(&mut env, &settings, pip_name, uv_name);
    }
    if settings.contains_key("PIP_EXTRA_INDEX_URL") {
        // This strategy makes uv choose among several indexes as pip does.
        env.entry("UV_INDEX_STRATEGY".into()).or_insert("unsafe-best-match".into());
    }
    // Prebake's shell scripts treat any value of `PREBAKE_NO_INDEX` as true, so a false value must be removed.
    let is_false = |value: &str| ["0", "false", "no", "off"].contains(&value.to_lowercase().as_str());
    env.retain(|name, value| !(name == "PREBAKE_NO_INDEX" && is_false(value)));
    env
}

/// Copies the values of `overrides` that are not blank into `settings`. A value under one of the [`ALIASES`] is also
/// copied to the main name, unless `overrides` sets that name too.
fn apply_overrides(settings: &mut Variables, mut overrides: Variables) {
    overrides.retain(|_, value| !value.trim().is_empty());
    for (alias, main_name) in ALIASES {
        if let Some(value) = overrides.get(alias).cloned() {
            overrides.entry(main_name.into()).or_insert(value);
        }
    }
    settings.extend(overrides);
}

/// Sets one option in `env` for both pip and uv. If `settings` has a value for only one of the two, both get that
/// value.
fn set_for_pip_and_uv(env: &mut Variables, settings: &Variables, pip_name: &str, uv_name: &str) {
    let uv_separator = if uv_name == "UV_FIND_LINKS" { "," } else { " " };
    let pip_items = settings.get(pip_name).map(|value| absolute_paths(value.split_whitespace()));
    let uv_items = settings.get(uv_name).map(|value| absolute_paths(value.split(uv_separator)));

    let mut for_uv = uv_items.as_ref().or(pip_items.as_ref()).cloned().unwrap_or_default();
    // Pip skips a folder that does not exist, but uv would stop with an error.
    for_uv.retain(|item| !item.starts_with('/') || Path::new(item).exists());
    if !for_uv.is_empty() {
        env.insert(uv_name.into(), for_uv.join(uv_separator));
    }
    if let Some(items) = pip_items {
        env.insert(pip_name.into(), items.join(" "));
    } else if let Some(items) = uv_items
        // Pip reads `ALL_PROXY` by itself, so that value is not copied to `PIP_PROXY`.
        && pip_name != "PIP_PROXY"
    {
        let urls: Vec<_> = items.iter().map(|item| without_index_name(item)).collect();
        env.insert(pip_name.into(), urls.join(" "));
    }
}

/// Makes each item that names an existing file or folder absolute, because a sandbox has a different working directory
/// from this process.
fn absolute_paths<'a>(items: impl Iterator<Item = &'a str>) -> Vec<String> {
    let absolute = |item: &str| match std::path::absolute(item) {
        Ok(path) if item.contains(['/', '.']) && path.exists() => path.to_string_lossy().into(),
        _ => item.to_owned(),
    };
    items.map(absolute).collect()
}

/// Returns the URL of an index that is written as `name=URL`, which uv allows. Any other text is returned whole.
pub(super) fn without_index_name(index: &str) -> &str {
    index.split_once('=').filter(|(name, _)| !name.contains(['/', ':'])).map_or(index, |(_, url)| url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pip_conf_reaches_uv_and_variables_override_it() {
        let pip_conf = "[global]\nindex-url = https://a.test/s\nextra-index-url =\n  https://b.test\n  https://c.test\ntimeout: 9\n[list]\nproxy = x";
        let user_env =
            [("PIP_DEFAULT_TIMEOUT", "7"), ("PIP_USER", "1"), ("TOKEN", "t"), ("https_proxy", "p")];
        let user_env = user_env.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
        let env = for_sandbox(&[prebake_util::text::parse_ini(pip_conf).unwrap()], &user_env);
        let not_for_pip = env.iter().filter(|(name, _)| !name.starts_with("PIP_"));
        let assignments: Vec<_> = not_for_pip.map(|(name, value)| format!("{name}={value}")).collect();
        let expected = [
            "UV_DEFAULT_INDEX=https://a.test/s",
            "UV_HTTP_TIMEOUT=7",
            "UV_INDEX=https://b.test https://c.test",
            "UV_INDEX_STRATEGY=unsafe-best-match",
            "https_proxy=p",
        ];
        assert_eq!(assignments, expected);
        assert!(!env.contains_key("PIP_USER"));
    }
}
