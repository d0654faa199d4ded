//! Comparisons and arithmetic for pipeline expressions, in which text that spells a number counts as that
//! number.
//!
//! Numbers often reach an expression as text. Every CSV cell is text. prebake also keeps YAML floats as text. A JSON
//! float stays text if parsing would change its spelling, as from `1.10` to `1.1`. minijinja's own operators order all
//! text after all numbers, so `"0.01" > 0.1` would be true. To avoid that, [`super::rewrite`] replaces the operators
//! with calls to the filters in this file.

use std::cmp::Ordering;
use std::sync::LazyLock;

use minijinja::value::{Rest, Value, ValueKind};
use minijinja::{Environment, Error, ErrorKind, Expression, State};

/// The filter that replaces comparisons: `a | _compare('<', b, '<=', c)` stands for `a < b <= c`.
pub(super) const COMPARE_FILTER: &str = "_compare";
/// The filter that replaces `+`: `a | _add(b)` stands for `a + b`.
pub(super) const ADD_FILTER: &str = "_add";
/// The filter that converts text to the number that it spells. It is applied to the operands of every arithmetic
/// operator except `+`, and to the input of the filters `abs` and `round`.
pub(super) const TO_NUMBER_FILTER: &str = "_operand";

/// Adds the filters above, and replaces the built-in filters and tests that compare values.
pub(super) fn register(environment: &mut Environment<'static>) {
    environment.add_filter(COMPARE_FILTER, compare_chain);
    environment.add_filter(ADD_FILTER, add);
    environment.add_filter(TO_NUMBER_FILTER, to_number);
    environment.add_filter("min", |items: Vec<Value>| min_or_max(items, Ordering::Less));
    environment.add_filter("max", |items: Vec<Value>| min_or_max(items, Ordering::Greater));
    environment.add_test("number", |value: &Value| as_number(value).is_some());
    let operators_and_aliases: [(&str, &[&str]); 7] = [
        ("==", &["eq", "equalto"]),
        ("!=", &["ne"]),
        ("<", &["lt", "lessthan"]),
        ("<=", &["le"]),
        (">", &["gt", "greaterthan"]),
        (">=", &["ge"]),
        ("in", &[]),
    ];
    for (operator, aliases) in operators_and_aliases {
        for name in aliases.iter().copied().chain([operator]) {
            environment.add_test(name, move |state: &State, left: &Value, right: &Value| {
                compare(state, left, operator, right)
            });
        }
    }
}

/// Converts text that spells a number to that number, and leaves any other value as it is.
fn to_number(value: Value) -> Result<Value, Error> {
    require_defined(&value)?;
    Ok(as_number(&value).unwrap_or(value))
}

fn require_defined(value: &Value) -> Result<(), Error> {
    if value.is_undefined() { Err(ErrorKind::UndefinedError.into()) } else { Ok(()) }
}

fn is_number(value: &Value) -> bool {
    value.kind() == ValueKind::Number
}

/// Returns the number that `value` is, or that its text spells.
fn as_number(value: &Value) -> Option<Value> {
    if is_number(value) {
        return Some(value.clone());
    }
    let text = value.as_str()?.trim();
    match text.parse::<i64>() {
        Ok(integer) => Some(integer.into()),
        Err(_) => text.parse::<f64>().ok().filter(|float| float.is_finite()).map(Value::from),
    }
}

/// Evaluates a chain such as `a < b <= c`. `rest` alternates between operators and operands: `'<', b, '<=', c`.
fn compare_chain(state: &State, first: Value, rest: Rest<Value>) -> Result<bool, Error> {
    let mut left = &first;
    for [operator, right] in rest.as_chunks().0 {
        if !compare(state, left, operator.as_str().unwrap_or_default(), right)? {
            return Ok(false);
        }
        left = right;
    }
    Ok(true)
}

fn compare(state: &State, left: &Value, operator: &str, right: &Value) -> Result<bool, Error> {
    require_defined(left)?;
    require_defined(right)?;
    Ok(match operator {
        "==" => equals(left, right),
        "!=" => !equals(left, right),
        "in" => contains(state, right, left)?,
        "not in" => !contains(state, right, left)?,
        "<" => order(left, right)?.is_lt(),
        "<=" => order(left, right)?.is_le(),
        ">" => order(left, right)?.is_gt(),
        _ => order(left, right)?.is_ge(),
    })
}

/// Implements `==`. Text equals the number or the boolean that it spells. Two texts are equal only if they are
/// identical, because `1.10` and `1.1` may be different versions.
fn equals(left: &Value, right: &Value) -> bool {
    for (text, other) in [(left, right), (right, left)] {
        let Some(spelling) = text.as_str() else { continue };
        match other.kind() {
            ValueKind::Number => return as_number(text).as_ref() == Some(other),
            ValueKind::Bool => return spelling.trim().to_lowercase().parse() == Ok(other.is_true()),
            _ => {}
        }
    }
    left == right
}

fn contains(state: &State, container: &Value, item: &Value) -> Result<bool, Error> {
    match container.kind() {
        ValueKind::Seq | ValueKind::Iterable => Ok(container.try_iter()?.any(|other| equals(item, &other))),
        ValueKind::String | ValueKind::Map => minijinja::tests::is_in(state, item, container),
        kind => Err(Error::new(ErrorKind::InvalidOperation, format!("`in` cannot search a {kind}"))),
    }
}

/// Compares as numbers if both values are or spell numbers. It is an error to compare a number with a non-numeric
/// value, as in `1 < 'n/a'`.
fn order(left: &Value, right: &Value) -> Result<Ordering, Error> {
    match (as_number(left), as_number(right)) {
        (Some(left), Some(right)) => Ok(left.cmp(&right)),
        _ if is_number(left) || is_number(right) => {
            let (number, other) = if is_number(left) { (left, right) } else { (right, left) };
            let other = format!("{:.80}", other.to_string());
            let problem = format!("{other:?} is not a number, so it cannot be compared with {number}");
            Err(Error::new(ErrorKind::InvalidOperation, problem))
        }
        _ => Ok(left.cmp(right)),
    }
}

/// Returns the smallest item for [`Ordering::Less`], and the largest for [`Ordering::Greater`].
fn min_or_max(items: Vec<Value>, wanted: Ordering) -> Result<Value, Error> {
    let mut best = Value::UNDEFINED;
    for item in items {
        if best.is_undefined() || order(&item, &best)? == wanted {
            best = item;
        }
    }
    Ok(best)
}

/// Adds numbers, and joins texts and lists. Text counts as a number if the other operand is a number, or if both texts
/// spell floats. If both texts spell numbers and either is an integer, that is an error: `"3" + "4"` could mean 7 or
/// `"34"`.
fn add(left: Value, right: Value) -> Result<Value, Error> {
    // minijinja does not export its `+`, so it is reached through an expression.
    static PLAIN_JINJA: LazyLock<Environment<'static>> = LazyLock::new(Environment::empty);
    static PLUS: LazyLock<Expression<'static, 'static>> =
        LazyLock::new(|| PLAIN_JINJA.compile_expression("left + right").expect("a valid expression"));
    require_defined(&left)?;
    require_defined(&right)?;
    // Text is parsed with JSON's grammar for numbers, which unlike Rust's rejects `3.`. That matters for
    // `major + '.' + minor`: the partial result `3.` must stay text, so that `minor` is appended to it.
    let as_json_number = |value: &Value| value.as_str()?.parse::<serde_json::Number>().ok();
    let add_as_numbers = match (as_json_number(&left), as_json_number(&right)) {
        (Some(left), Some(right)) if left.is_f64() && right.is_f64() => true,
        (Some(_), Some(_)) => {
            let problem =
                format!("{left} and {right} are text: write `| float` to add them, or `~` to join them");
            return Err(Error::new(ErrorKind::InvalidOperation, problem));
        }
        _ => is_number(&left) || is_number(&right),
    };
    let (left, right) = match (as_number(&left), as_number(&right)) {
        (Some(left), Some(right)) if add_as_numbers => (left, right),
        _ => (left, right),
    };
    PLUS.eval(Value::from_pairs([("left", left), ("right", right)]))
}

#[cfg(test)]
mod tests {
    use super::super::jinja::JINJA;
    use super::super::rewrite::rewrite;
    use super::*;

    fn eval(source: &str) -> Result<Value, Error> {
        JINJA.compile_expression_owned(rewrite(source)?)?.eval(())
    }

    #[test]
    fn text_that_spells_a_number_is_compared_as_one() {
        for source in [
            "'0.01' < 0.1",
            "'1e-05' < '0.1'",
            "'9' < '10' <= 10",
            "'0.50' == 0.5 and 1 != 'one' and '1.10' != '1.1'",
            "'2' in [1, 2] and 3 not in ['1', '2']",
            "'5' * 2 == 10 and '5' + 1 == 6 and -'5' < 0",
            "'7' is lt(10) and ['9', '11'] | select('>', 10) | list == ['11']",
            "'1e-05' + '0.50' > 0.5 and '3' + '.' + '10' == '3.10'",
            "'-0.50' | abs == 0.5 and '1e-05' | round(2) == 0 and ['1e-05', 0.1] | max == 0.1",
            "'1e-05' is number and '' is not number and missing is not number",
            "'True' == true and '2023-01-31' < '2023-02'",
        ] {
            assert_eq!(eval(source).unwrap(), Value::from(true), "{source}");
        }
    }

    #[test]
    fn ambiguous_or_undefined_operands_are_errors() {
        for source in ["'' > 0.1", "1 < 'n/a'", "'3' + '4' > 5", "missing == 1", "missing + 1"] {
            assert!(eval(source).is_err(), "{source}");
        }
    }
}
