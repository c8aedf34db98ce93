//! Reads names and calls in a syntax tree as DataFusion's planner does.

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName,
};

/// Lower case, unless it is quoted.
fn normalize(name: &Ident) -> String {
    match name.quote_style {
        Some(_) => name.value.clone(),
        None => name.value.to_ascii_lowercase(),
    }
}

/// `None` for a name of several parts.
pub fn simple_name(name: &ObjectName) -> Option<String> {
    match &name.0[..] {
        [part] => part.as_ident().map(normalize),
        _ => None,
    }
}

/// A call's arguments in the order written, each with its name if it has one.
pub fn arguments(call: &mut Function) -> impl Iterator<Item = (Option<&Ident>, &mut Expr)> {
    let list = match &mut call.args {
        FunctionArguments::List(list) => &mut list.args[..],
        _ => &mut [],
    };
    list.iter_mut().filter_map(|arg| {
        let (name, arg) = match arg {
            FunctionArg::Unnamed(arg) => (None, arg),
            FunctionArg::Named { name, arg, .. }
            | FunctionArg::ExprNamed {
                name: Expr::Identifier(name),
                arg,
                ..
            } => (Some(&*name), arg),
            FunctionArg::ExprNamed { .. } => return None,
        };
        match arg {
            FunctionArgExpr::Expr(expr) => Some((name, expr)),
            _ => None,
        }
    })
}
