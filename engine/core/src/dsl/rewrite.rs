//! Rewrites a minijinja expression so that its operators go through the filters of [`super::numbers`]. For example,
//! `a < b` becomes `a|_compare('<', b)`. Those filters treat text such as `"3"` as a number.
//!
//! minijinja has no hook for operators, so the expression is parsed and printed again.

use std::mem::discriminant;

use minijinja::machinery::ast::{BinOp, BinOpKind, CallArg, CompareOpKind, Expr, UnaryOpKind};
use minijinja::machinery::parse_expr;
use minijinja::value::{Value, ValueKind};

use super::numbers::{ADD_FILTER, COMPARE_FILTER, TO_NUMBER_FILTER};

pub(super) fn rewrite(source: &str) -> Result<String, minijinja::Error> {
    Ok(print(&parse_expr(source)?))
}

/// Prints a syntax tree as source text, with filters in place of its operators.
fn print(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Var(var) => var.id.to_owned(),
        Expr::Const(constant) => print_literal(&constant.value),
        Expr::Slice(slice) => {
            let bounds = [&slice.start, &slice.stop, &slice.step];
            let bounds: Vec<_> =
                bounds.iter().map(|bound| bound.as_ref().map(print_operand).unwrap_or_default()).collect();
            format!("{}[{}]", print_operand(&slice.expr), bounds.join(":"))
        }
        Expr::UnaryOp(unary) => match unary.op {
            UnaryOpKind::Not => format!("not {}", print_operand(&unary.expr)),
            UnaryOpKind::Neg => format!("-({}|{TO_NUMBER_FILTER})", print_filter_input(&unary.expr)),
        },
        Expr::BinOp(binary) => print_binary(binary),
        Expr::Compare(chain) => {
            let comparisons: Vec<_> = chain
                .ops
                .iter()
                .map(|next| format!("'{}', {}", comparison_symbol(&next.op), print(&next.expr)))
                .collect();
            format!("{}|{COMPARE_FILTER}({})", print_filter_input(&chain.expr), comparisons.join(", "))
        }
        Expr::IfExpr(conditional) => {
            let otherwise = conditional.false_expr.as_ref().map(|expr| format!(" else {}", print(expr)));
            format!(
                "{} if {}{}",
                print_operand(&conditional.true_expr),
                print_operand(&conditional.test_expr),
                otherwise.unwrap_or_default()
            )
        }
        Expr::Filter(filter) => {
            let mut input = filter.expr.as_ref().map(print_filter_input).unwrap_or_default();
            if ["abs", "round"].contains(&filter.name) {
                input = format!("{input}|{TO_NUMBER_FILTER}");
            }
            format!("{input}|{}({})", filter.name, print_arguments(&filter.args))
        }
        Expr::Test(test) => {
            format!("{} is {}({})", print_filter_input(&test.expr), test.name, print_arguments(&test.args))
        }
        Expr::GetAttr(get) => format!("{}.{}", print_operand(&get.expr), get.name),
        Expr::GetItem(get) => format!("{}[{}]", print_operand(&get.expr), print(&get.subscript_expr)),
        Expr::Call(call) => format!("{}({})", print_operand(&call.expr), print_arguments(&call.args)),
        Expr::List(list) => format!("[{}]", print_items(&list.items)),
        Expr::Tuple(tuple) => format!("({})", print_items(&tuple.items)),
        Expr::Map(map) => {
            let pairs = map.keys.iter().zip(&map.values);
            let pairs: Vec<_> =
                pairs.map(|(key, value)| format!("{}: {}", print_operand(key), print(value))).collect();
            format!("{{ {} }}", pairs.join(", "))
        }
    }
}

fn print_binary(BinOp { op, left, right }: &BinOp<'_>) -> String {
    let print_comparison =
        |operator| format!("{}|{COMPARE_FILTER}('{operator}', {})", print_filter_input(left), print(right));
    let print_arithmetic = |operator| {
        format!(
            "{}|{TO_NUMBER_FILTER} {operator} {}|{TO_NUMBER_FILTER}",
            print_filter_input(left),
            print_filter_input(right)
        )
    };
    let print_unchanged = |operator| {
        // A chain such as `a or b or c` is printed without inner parentheses, because minijinja's parser limits the
        // depth of nesting.
        let is_chain = matches!(left, Expr::BinOp(inner) if discriminant(&inner.op) == discriminant(op));
        let left = if is_chain { print(left) } else { print_operand(left) };
        format!("{left} {operator} {}", print_operand(right))
    };
    match op {
        BinOpKind::Eq => print_comparison("=="),
        BinOpKind::Ne => print_comparison("!="),
        BinOpKind::Lt => print_comparison("<"),
        BinOpKind::Lte => print_comparison("<="),
        BinOpKind::Gt => print_comparison(">"),
        BinOpKind::Gte => print_comparison(">="),
        BinOpKind::In => print_comparison("in"),
        BinOpKind::Add => format!("{}|{ADD_FILTER}({})", print_filter_input(left), print(right)),
        BinOpKind::Sub => print_arithmetic("-"),
        BinOpKind::Mul => print_arithmetic("*"),
        BinOpKind::Div => print_arithmetic("/"),
        BinOpKind::FloorDiv => print_arithmetic("//"),
        BinOpKind::Rem => print_arithmetic("%"),
        BinOpKind::Pow => print_arithmetic("**"),
        BinOpKind::ScAnd => print_unchanged("and"),
        BinOpKind::ScOr => print_unchanged("or"),
        BinOpKind::Concat => print_unchanged("~"),
    }
}

fn comparison_symbol(kind: &CompareOpKind) -> &'static str {
    match kind {
        CompareOpKind::Eq => "==",
        CompareOpKind::Ne => "!=",
        CompareOpKind::Lt => "<",
        CompareOpKind::Lte => "<=",
        CompareOpKind::Gt => ">",
        CompareOpKind::Gte => ">=",
        CompareOpKind::In => "in",
        CompareOpKind::NotIn => "not in",
    }
}

/// Prints an expression as the operand of an operator. It is put in parentheses unless it binds tighter than any
/// operator.
fn print_operand(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Var(_) | Expr::GetAttr(_) | Expr::GetItem(_) | Expr::Call(_) | Expr::List(_) => print(expr),
        _ => format!("({})", print(expr)),
    }
}

/// Prints an expression so that `|filter` can follow it. An expression that is itself a filter call needs no
/// parentheses. Nor does a sum, because a sum is printed as a filter call.
fn print_filter_input(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Filter(_) => print(expr),
        Expr::BinOp(binary) if matches!(binary.op, BinOpKind::Add) => print(expr),
        _ => print_operand(expr),
    }
}

fn print_literal(value: &Value) -> String {
    match (value.as_str(), value.kind()) {
        // minijinja understands the escapes of a JSON string.
        (Some(text), _) => serde_json::Value::from(text).to_string(),
        (None, ValueKind::None) => "none".into(),
        (None, _) => value.to_string(),
    }
}

/// Prints the items of a list or tuple. Each item ends in a comma, because a tuple with one item needs that comma.
fn print_items(items: &[Expr<'_>]) -> String {
    items.iter().map(|item| print(item) + ",").collect()
}

fn print_arguments(arguments: &[CallArg<'_>]) -> String {
    let printed = arguments.iter().map(|argument| match argument {
        CallArg::Pos(expr) => print(expr),
        CallArg::Kwarg(name, expr) => format!("{name}={}", print(expr)),
        CallArg::PosSplat(expr) => format!("*{}", print_operand(expr)),
        CallArg::KwargSplat(expr) => format!("**{}", print_operand(expr)),
    });
    printed.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::super::jinja::JINJA;
    use super::*;

    #[test]
    fn an_expression_that_mixes_no_text_with_numbers_keeps_its_value() {
        for source in [
            "1 + 2 * 3 - 4 // 3 % 2 ** 2 - -1",
            "(1 - 2) - (3 - 4) / 2.0 + 1e-7 + 1e300",
            r#"'a\n"é\\' ~ 1 ~ none ~ ('b' ~ true) + 'c'"#,
            "'abcdef'[1:][:-1][::2] | upper | replace('B', 'x')",
            "{'a': {'b': [1, (2,), (3, 4), ()]}}.a['b']",
            "1 if not 2 < 1 < 3 else 2 if false else 3",
            "(1 if true else 2) if false or (true and false) else [[1] + [2], 'a' in 'cat', 'k' not in {'k': 1}]",
            "[missing is not defined, missing | default('x', true), 4 is divisibleby 2, dict(a=1), range(3) | list]",
        ] {
            let value = |source: String| JINJA.compile_expression_owned(source).unwrap().eval(()).unwrap();
            assert_eq!(value(rewrite(source).unwrap()), value(source.into()), "{source}");
        }
    }
}
