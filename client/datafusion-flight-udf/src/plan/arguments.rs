//! Refuses a call whose arguments could not be passed unchanged.

use std::fmt::Display;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ReturnFieldArgs};

use crate::columns::{Passage, convert, passage};
use crate::definition::Definition;

/// The first check, made as soon as the call is typed.
pub(crate) fn check_fields(function: &Definition, call: &ReturnFieldArgs<'_>) -> Result<()> {
    let (declared, given) = (function.args.len(), call.arg_fields.len());
    if declared != given {
        let (name, plural) = (&function.sql_name, if declared == 1 { "" } else { "s" });
        return plan_err!(
            "{name} takes {declared} argument{plural}, but got {given}. It is declared as {function}"
        );
    }
    for (position, (field, declared)) in call.arg_fields.iter().zip(&function.args).enumerate() {
        let literal = call.scalar_arguments.get(position).copied().flatten();
        let (given, declared) = (field.data_type(), declared.data_type());
        match (passage(given, declared), literal) {
            (Passage::Always, _) => {}
            (Passage::IfItFits, None) if may_be_constant(field) => {}
            (Passage::IfItFits, Some(literal)) => {
                if convert(&literal.to_array()?, declared).is_err() {
                    return refuse(
                        function,
                        position,
                        &format!("a literal {given} that does not fit it exactly"),
                    );
                }
            }
            _ => return refuse(function, position, given),
        }
    }
    Ok(())
}

/// The second check, made once constants are folded: what still varies must pass by its type.
pub(crate) fn check_expressions(
    function: &Definition,
    args: &[Expr],
    context: &SimplifyContext,
) -> Result<()> {
    for (position, (arg, declared)) in args.iter().zip(&function.args).enumerate() {
        if (arg.any_column_refs() || arg.is_volatile())
            && let Ok(given) = context.get_data_type(arg)
            && passage(&given, declared.data_type()) != Passage::Always
        {
            return refuse(function, position, &given);
        }
    }
    Ok(())
}

/// Whether an argument such as `1 + 2` or `[1, 2]` may yet fold into a literal that fits.
///
/// DataFusion shows only the expression's name at this point, so this looks there for a column:
/// a word that is not a call, a keyword or quoted text. A wrong yes is caught by the second check.
fn may_be_constant(field: &Field) -> bool {
    const KEYWORDS: &str = "NULL None true false NaN inf CASE WHEN THEN ELSE END AND OR NOT";
    let mut unquoted = String::new();
    let mut rest = field.name().as_str();
    // Text is shown as `Utf8("text")`, with nothing escaped.
    while let Some((before, text)) = rest.split_once("(\"") {
        unquoted.extend([before, "()"]);
        rest = text.split_once("\")").map_or("", |(_, after)| after);
    }
    unquoted.push_str(rest);
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let has_column = unquoted.split_inclusive(|c| !is_word(c)).any(|piece| {
        let word = piece.trim_end_matches(|c| !is_word(c));
        word.starts_with(|c: char| !c.is_ascii_digit())
            && !piece.ends_with('(')
            && !KEYWORDS.split(' ').any(|keyword| keyword == word)
    });
    // A cast takes its operand's name. Whoever casts a number has chosen its type.
    let is_cast_number = field.data_type().is_numeric()
        && unquoted.matches('(').count() == 1
        && !unquoted.contains([' ', '$']);
    unquoted.contains('(') && !has_column && !is_cast_number
}

fn refuse(function: &Definition, position: usize, given: &dyn Display) -> Result<()> {
    let (name, argument) = (&function.sql_name, &function.args[position]);
    let cast = match sql_type(argument.data_type()) {
        Some(sql_type) => format!("CAST(... AS {sql_type})"),
        None => format!(
            "arrow_cast(..., '{}')",
            argument.data_type().to_string().replace('\'', "''")
        ),
    };
    plan_err!(
        "{name} takes {} as argument {}, but got {given}. It is declared as {function}. If converting is what you want, write {cast}",
        argument.data_type(),
        position + 1
    )
}

fn sql_type(data_type: &DataType) -> Option<String> {
    use DataType::*;
    let name = match data_type {
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INT",
        Int64 => "BIGINT",
        UInt8 => "TINYINT UNSIGNED",
        UInt16 => "SMALLINT UNSIGNED",
        UInt32 => "INT UNSIGNED",
        UInt64 => "BIGINT UNSIGNED",
        Float32 => "REAL",
        Float64 => "DOUBLE",
        Utf8 | LargeUtf8 | Utf8View => "VARCHAR",
        Binary | LargeBinary | BinaryView => "BYTEA",
        Date32 | Date64 => "DATE",
        Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP",
        Decimal128(precision, scale) if *scale >= 0 => {
            return Some(format!("DECIMAL({precision}, {scale})"));
        }
        List(item) | LargeList(item) => return Some(format!("{}[]", sql_type(item.data_type())?)),
        Dictionary(_, values) => return sql_type(values),
        _ => return None,
    };
    Some(name.to_owned())
}
