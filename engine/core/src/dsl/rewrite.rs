//! Rewrites an expression so that its operators go through the filters of [`super::numbers`].
//!
//! minijinja has no hook for operators, so the expression is parsed and printed again.

use std::mem::discriminant;

use minijinja::machinery::ast::{BinOp, BinOpKind, CallArg, CompareOpKind, Expr, UnaryOpKind};
use minijinja::machinery::parse_expr;
use minijinja::value::{Value, ValueKind};

use super::numbers::{ADD, COMPARE, OPERAND};

pub(super) fn rewrite(source: &str) -> Result<String, minijinja::Error> {
    Ok(print(&parse_expr(source)?))
}

fn print(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Var(var) => var.id.to_owned(),
        Expr::Const(constant) => literal(&constant.value),
        Expr::Slice(slice) => {
            let bounds = [&slice.start, &slice.stop, &slice.step];
            let bounds: Vec<_> =
                bounds.iter().map(|bound| bound.as_ref().map(atom).unwrap_or_default()).collect();
            format!("{}[{}]", atom(&slice.expr), bounds.join(":"))
        }
        Expr::UnaryOp(unary) => match unary.op {
            UnaryOpKind::Not => format!("not {}", atom(&unary.expr)),
            UnaryOpKind::Neg => format!("-({}|{OPERAND})", piped(&unary.expr)),
        },
        Expr::BinOp(binary) => binary_operation(binary),
        Expr::Compare(chain) => {
            let links: Vec<_> = chain
                .ops
                .iter()
                .map(|link| format!("'{}', {}", comparison(&link.op), print(&link.expr)))
                .collect();
            format!("{}|{COMPARE}({})", piped(&chain.expr), links.join(", "))
        }
        Expr::IfExpr(choice) => {
            let otherwise = choice.false_expr.as_ref().map(|expr| format!(" else {}", print(expr)));
            format!(
                "{} if {}{}",
                atom(&choice.true_expr),
                atom(&choice.test_expr),
                otherwise.unwrap_or_default()
            )
        }
        Expr::Filter(filter) => {
            let mut subject = filter.expr.as_ref().map(piped).unwrap_or_default();
            if ["abs", "round"].contains(&filter.name) {
                subject = format!("{subject}|{OPERAND}");
            }
            format!("{subject}|{}({})", filter.name, arguments(&filter.args))
        }
        Expr::Test(test) => format!("{} is {}({})", piped(&test.expr), test.name, arguments(&test.args)),
        Expr::GetAttr(get) => format!("{}.{}", atom(&get.expr), get.name),
        Expr::GetItem(get) => format!("{}[{}]", atom(&get.expr), print(&get.subscript_expr)),
        Expr::Call(call) => format!("{}({})", atom(&call.expr), arguments(&call.args)),
        Expr::List(list) => format!("[{}]", items(&list.items)),
        Expr::Tuple(tuple) => format!("({})", items(&tuple.items)),
        Expr::Map(map) => {
            let pairs = map.keys.iter().zip(&map.values);
            let pairs: Vec<_> =
                pairs.map(|(key, value)| format!("{}: {}", atom(key), print(value))).collect();
            format!("{{ {} }}", pairs.join(", "))
        }
    }
}

fn binary_operation(binary: &BinOp<'_>) -> String {
    let BinOp { op, left, right } = binary;
    let compared = |operator| format!("{}|{COMPARE}('{operator}', {})", piped(left), print(right));
    let computed = |operator| format!("{}|{OPERAND} {operator} {}|{OPERAND}", piped(left), piped(right));
    let unchanged = |operator| {
        // A long chain of one operator stays flat, since the parser limits nesting.
        let is_chain = matches!(left, Expr::BinOp(inner) if discriminant(&inner.op) == discriminant(op));
        format!("{} {operator} {}", if is_chain { print(left) } else { atom(left) }, atom(right))
    };
    match op {
        BinOpKind::Eq => compared("=="),
        BinOpKind::Ne => compared("!="),
        BinOpKind::Lt => compared("<"),
        BinOpKind::Lte => compared("<="),
        BinOpKind::Gt => compared(">"),
        BinOpKind::Gte => compared(">="),
        BinOpKind::In => compared("in"),
        BinOpKind::Add => format!("{}|{ADD}({})", piped(left), print(right)),
        BinOpKind::Sub => computed("-"),
        BinOpKind::Mul => computed("*"),
        BinOpKind::Div => computed("/"),
        BinOpKind::FloorDiv => computed("//"),
        BinOpKind::Rem => computed("%"),
        BinOpKind::Pow => computed("**"),
        BinOpKind::ScAnd => unchanged("and"),
        BinOpKind::ScOr => unchanged("or"),
        BinOpKind::Concat => unchanged("~"),
    }
}

fn comparison(kind: &CompareOpKind) -> &'static str {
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

/// Prints an expression so that any operator can follow it.
fn atom(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Var(_) | Expr::GetAttr(_) | Expr::GetItem(_) | Expr::Call(_) | Expr::List(_) => print(expr),
        _ => format!("({})", print(expr)),
    }
}

/// Prints an expression so that a filter can follow it.
fn piped(expr: &Expr<'_>) -> String {
    match expr {
        Expr::Filter(_) => print(expr),
        Expr::BinOp(binary) if matches!(binary.op, BinOpKind::Add) => print(expr),
        _ => atom(expr),
    }
}

fn literal(value: &Value) -> String {
    match (value.as_str(), value.kind()) {
        // JSON's escapes are minijinja's too.
        (Some(text), _) => serde_json::Value::from(text).to_string(),
        (None, ValueKind::None) => "none".into(),
        (None, _) => value.to_string(),
    }
}

/// Each item ends in a comma, which a tuple of one needs.
fn items(items: &[Expr<'_>]) -> String {
    items.iter().map(|item| print(item) + ",").collect()
}

fn arguments(arguments: &[CallArg<'_>]) -> String {
    let printed = arguments.iter().map(|argument| match argument {
        CallArg::Pos(expr) => print(expr),
        CallArg::Kwarg(name, expr) => format!("{name}={}", print(expr)),
        CallArg::PosSplat(expr) => format!("*{}", atom(expr)),
        CallArg::KwargSplat(expr) => format!("**{}", atom(expr)),
    });
    printed.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::super::scope::JINJA;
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
