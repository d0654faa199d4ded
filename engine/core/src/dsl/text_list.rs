//! Parses a list that a dataset holds as text. The text is JSON, or Python's `repr` of a list of strings, as
//! in `['a', 'b']`.

use serde_json::Value;

/// Parses `text` as a JSON array, or else as Python's `repr` of a list. Empty text is an empty list. If the text is in
/// neither form, the error is the JSON parser's message.
pub(super) fn parse(text: &str) -> Result<Vec<Value>, String> {
    match text.trim() {
        "" => Ok(Vec::new()),
        text => serde_json::from_str(text).or_else(|error| parse_repr(text).ok_or_else(|| error.to_string())),
    }
}

/// Parses Python's `repr` of a list of strings. The commas are optional, since NumPy prints an array without
/// them.
fn parse_repr(text: &str) -> Option<Vec<Value>> {
    let mut items = Vec::new();
    let mut chars = text.strip_prefix('[')?.strip_suffix(']')?.chars();
    while let Some(quote) = chars.find(|c| !c.is_whitespace() && *c != ',') {
        if quote != '\'' && quote != '"' {
            return None;
        }
        let mut item = String::new();
        loop {
            match chars.next()? {
                character if character == quote => break,
                '\\' => item.push(parse_escape(&mut chars)?),
                character => item.push(character),
            }
        }
        items.push(item.into());
    }
    Some(items)
}

/// Reads the rest of an escape sequence whose backslash has been consumed.
fn parse_escape(chars: &mut std::str::Chars<'_>) -> Option<char> {
    let hex_digit_count = match chars.next()? {
        'n' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        literal @ ('\\' | '\'' | '"') => return Some(literal),
        'x' => 2,
        'u' => 4,
        'U' => 8,
        _ => return None,
    };
    let hex_digits: String = chars.take(hex_digit_count).collect();
    char::from_u32(u32::from_str_radix(&hex_digits, 16).ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_repr_of_a_list_is_read_unless_it_was_truncated() {
        assert_eq!(parse(r#"['a b', "it's" 'c\\d\x07\'']"#).unwrap(), ["a b", "it's", "c\\d\x07'"]);
        assert!(parse("['a' ... 'z']").is_err() && parse("['a]").is_err() && parse("a").is_err());
    }
}
