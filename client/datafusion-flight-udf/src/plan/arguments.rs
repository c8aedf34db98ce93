//! Refuses a call whose arguments could not be passed unchanged.
//!
//! A constant may pass where a column of its type may not: `41` is a BIGINT, yet fits an INT. While
//! it types a call, DataFusion shows bare literals and no other expression. So [`check_fields`]
//! lets through whatever might fit, and [`check_call`] decides on the expressions.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, ReturnFieldArgs, TryCast};

use super::advice::advise;
use crate::columns::{Coercion, coercion, convert};
use crate::definition::Definition;

/// Refuses what the types and the literals alone rule out. DataFusion types a call again once its
/// constants are folded, so their values are checked here too.
pub(crate) fn check_fields(function: &Definition, call: &ReturnFieldArgs<'_>) -> Result<()> {
    check_count(function, call.arg_fields.len())?;
    for (position, field) in call.arg_fields.iter().enumerate() {
        let literal = call.scalar_arguments.get(position).copied().flatten();
        check_argument(function, position, field.data_type(), literal, true)?;
    }
    Ok(())
}

/// Refuses an argument that is no constant, unless it passes by its type.
pub(crate) fn check_call(function: &Definition, args: &[Expr], schema: &DFSchema) -> Result<()> {
    check_count(function, args.len())?;
    for (position, arg) in args.iter().enumerate() {
        // An argument without a type has a fault of its own, which is reported where it arises.
        if let Ok(given) = arg.get_type(schema) {
            let is_constant = !reads_rows(arg)? && !arg.is_volatile() && !is_cast_number(arg);
            check_argument(function, position, &given, arg.as_literal(), is_constant)?;
        }
    }
    Ok(())
}

fn reads_rows(arg: &Expr) -> Result<bool> {
    arg.exists(|part| {
        Ok(matches!(
            part,
            Expr::Column(_)
                | Expr::OuterReferenceColumn(..)
                | Expr::LambdaVariable(_)
                | Expr::AggregateFunction(_)
                | Expr::WindowFunction(_)
                | Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::SetComparison(_)
                | Expr::Exists(_)
        ))
    })
}

/// Whoever casts a number has chosen its type, so it counts as a column of that type.
fn is_cast_number(arg: &Expr) -> bool {
    let (Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })) = arg else {
        return false;
    };
    let is_number = |value: &ScalarValue| value.is_null() || value.data_type().is_numeric();
    field.data_type().is_numeric() && expr.as_literal().is_some_and(is_number)
}

fn check_count(function: &Definition, given: usize) -> Result<()> {
    let (name, declared) = (&function.sql_name, function.args.len());
    if declared == given {
        return Ok(());
    }
    let plural = if declared == 1 { "" } else { "s" };
    plan_err!(
        "{name} takes {declared} argument{plural}, but got {given}. It is declared as {function}"
    )
}

fn check_argument(
    function: &Definition,
    position: usize,
    given: &DataType,
    literal: Option<&ScalarValue>,
    may_be_constant: bool,
) -> Result<()> {
    let declared = function.args[position].data_type();
    let got = match (coercion(given, declared), literal) {
        (Coercion::Always, _) => return Ok(()),
        (Coercion::IfItFits, None) if may_be_constant => return Ok(()),
        (Coercion::IfItFits, Some(value)) => match convert(&value.to_array()?, declared) {
            Ok(_) => return Ok(()),
            Err(_) => format!("a literal {given} that does not fit it exactly"),
        },
        _ => given.to_string(),
    };
    let advice = advise(given, literal, declared).map_or(String::new(), |it| format!(". {it}"));
    plan_err!(
        "{} takes {declared} as argument {}, but got {got}. It is declared as {function}{advice}",
        function.sql_name,
        position + 1
    )
}
