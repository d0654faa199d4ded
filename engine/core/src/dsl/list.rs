//! A list that was written out as text: by a JSON writer, or as data frames print one, with single quotes.

use serde_json::Value;

pub(super) fn parse(text: &str) -> Result<Vec<Value>, String> {
    match text.trim() {
        "" => Ok(Vec::new()),
        text => serde_json::from_str(text).or_else(|error| printed(text).ok_or_else(|| error.to_string())),
    }
}

/// Arrays are printed with no commas.
fn printed(text: &str) -> Option<Vec<Value>> {
    let (mut items, mut rest) = (Vec::new(), text.strip_prefix('[')?.strip_suffix(']')?.chars());
    while let Some(quote) = rest.find(|c| !c.is_whitespace() && *c != ',') {
        let mut item = ['\'', '"'].contains(&quote).then(String::new)?;
        loop {
            item.push(match rest.next()? {
                end if end == quote => break,
                '\\' => escaped(&mut rest)?,
                plain => plain,
            });
        }
        items.push(item.into());
    }
    Some(items)
}

fn escaped(rest: &mut std::str::Chars<'_>) -> Option<char> {
    let digits = match rest.next()? {
        'n' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        same @ ('\\' | '\'' | '"') => return Some(same),
        'x' => 2,
        'u' => 4,
        'U' => 8,
        _ => return None,
    };
    char::from_u32(u32::from_str_radix(&rest.take(digits).collect::<String>(), 16).ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn printed_lists_are_read_unless_they_were_cut_short() {
        assert_eq!(parse(r#"['a b', "it's" 'c\\d\x07\'']"#).unwrap(), ["a b", "it's", "c\\d\x07'"]);
        assert!(parse("['a' ... 'z']").is_err() && parse("['a]").is_err() && parse("a").is_err());
    }
}
