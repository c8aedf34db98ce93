//! Brings a literal to a decimal argument with all its digits.
//!
//! DataFusion reads `3.000000000000000001` as the DOUBLE 3. Its setting `parse_float_as_decimal`
//! would change the type of every literal in a query. This rewrites only those that a function
//! takes as decimals, as `CAST('3.000000000000000001' AS DECIMAL(19, 18))`. The library then
//! decides whether they fit.

use std::collections::{BTreeMap, HashMap};
use std::ptr;

use bigdecimal::BigDecimal;
use datafusion::arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, ExactNumberInfo, Expr, Function, UnaryOperator, Value,
};

use crate::syntax::{arguments, simple_name};

/// The placeholders that reach a function's arguments, by index from 0, with the type wanted there.
pub type Parameters = BTreeMap<usize, DataType>;

/// The values that meet in one part of an argument, such as the items of a list or the results of
/// a CASE.
#[derive(Default)]
struct Group {
    literals: Vec<Literal>,
    /// Whether a column or another expression is among them.
    has_others: bool,
}

struct Literal {
    text: String,
    value: BigDecimal,
}

/// Rewrites the literals in `argument`, and adds its placeholders to `parameters`.
pub fn keep_digits(
    argument: &mut Expr,
    declared: &DataType,
    parameters: &mut Parameters,
) -> Result<()> {
    // Left alone, it keeps its spelling in the result's column name.
    if is_short_literal(argument) {
        return Ok(());
    }
    let mut groups = HashMap::<*const DataType, (&DataType, Group)>::new();
    for_each_value(argument, declared, &mut |value, part| {
        let (_, group) = groups
            .entry(ptr::from_ref(part))
            .or_insert((part, Group::default()));
        if let Some(literal) = Literal::of(value) {
            group.literals.push(literal);
        } else if let Some(index) = placeholder_index(value) {
            if holds_exact_numbers(part) {
                parameters.insert(index, part.clone());
            }
        } else {
            group.has_others |= !matches!(value, Expr::Value(_));
        }
    });
    let mut types = HashMap::new();
    for (key, (part, group)) in groups {
        if group.needs_decimals(part) {
            types.insert(key, decimal_type(&group.literals)?);
        }
    }
    for_each_value(argument, declared, &mut |value, part| {
        if let Some((common, literal)) = types.get(&ptr::from_ref(part)).zip(Literal::of(value)) {
            let text = Value::SingleQuotedString(literal.value.to_plain_string());
            // EXECUTE folds a list without coercing its items, so they need one type. Otherwise the
            // literal's own is better: a product has the decimal places of both its factors.
            let own = decimal_type(&[literal])
                .ok()
                .filter(|_| !declared.is_nested());
            *value = Expr::Cast {
                kind: CastKind::Cast,
                expr: Box::new(Expr::value(text)),
                data_type: own.unwrap_or_else(|| common.clone()),
                array: false,
                format: None,
            };
        }
    });
    Ok(())
}

/// Whether `argument` is a number with so few digits that a DOUBLE keeps them all.
fn is_short_literal(argument: &Expr) -> bool {
    match argument {
        Expr::UnaryOp { expr, .. } => is_short_literal(expr),
        _ => Literal::of(argument).is_some_and(|Literal { text, .. }| {
            text.len() <= f64::DIGITS as usize && !text.contains(['e', 'E'])
        }),
    }
}

fn holds_exact_numbers(declared: &DataType) -> bool {
    declared.is_decimal() || declared.is_integer() || declared.is_nested()
}

fn placeholder_index(value: &Expr) -> Option<usize> {
    match value {
        Expr::Value(value) => match &value.value {
            Value::Placeholder(id) => id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1),
            _ => None,
        },
        _ => None,
    }
}

impl Group {
    fn needs_decimals(&self, declared: &DataType) -> bool {
        let mut floats = self
            .literals
            .iter()
            .filter(|literal| literal.text.parse::<u64>().is_err());
        if declared.is_integer() {
            // So that 3.000000000000000001 is refused, and not taken for 3.
            floats.any(|literal| !literal.survives(&DataType::Utf8))
        } else if !declared.is_decimal() {
            false
        } else if self.has_others {
            // A decimal literal would make DataFusion round a DOUBLE column beside it, which must
            // be refused. Beside a decimal column, it gives a DOUBLE literal this type.
            floats.any(|literal| !literal.survives(&DataType::Decimal128(30, 15)))
        } else {
            floats.next().is_some()
        }
    }
}

/// The narrowest decimal that holds all the literals.
fn decimal_type(literals: &[Literal]) -> Result<ast::DataType> {
    let (mut whole, mut scale) = (0_i64, 0_i64);
    for Literal { text, value } in literals {
        let fraction = value.fractional_digit_count();
        whole = whole.max((value.digits() as i64).saturating_sub(fraction));
        scale = scale.max(fraction);
        if whole.saturating_add(scale) > i64::from(DECIMAL256_MAX_PRECISION) {
            return plan_err!(
                "{text} does not fit a decimal, which has at most {DECIMAL256_MAX_PRECISION} digits"
            );
        }
    }
    let precision = (whole + scale).max(1).unsigned_abs();
    Ok(ast::DataType::Decimal(ExactNumberInfo::PrecisionAndScale(
        precision, scale,
    )))
}

impl Literal {
    fn of(value: &Expr) -> Option<Self> {
        let Expr::Value(ast::ValueWithSpan {
            value: Value::Number(text, _),
            ..
        }) = value
        else {
            return None;
        };
        let text = text.replace('_', "");
        let value = text.parse::<BigDecimal>().ok()?.normalized();
        Some(Self { text, value })
    }

    /// Whether it keeps its value when it is read as a DOUBLE and then cast to `to`.
    fn survives(&self, to: &DataType) -> bool {
        let cast = ScalarValue::Float64(self.text.parse().ok()).cast_to(to);
        let text = cast.and_then(|cast| cast.cast_to(&DataType::Utf8));
        let value = text
            .ok()
            .and_then(|text| text.to_string().parse::<BigDecimal>().ok());
        value.is_some_and(|value| {
            value.normalized().into_bigint_and_exponent() == self.value.as_bigint_and_exponent()
        })
    }
}

/// Calls `visit` with each expression whose value becomes a part of the argument, and with that
/// part's declared type. Conditions and the arguments of other functions are not among them.
fn for_each_value<'a>(
    expr: &mut Expr,
    declared: &'a DataType,
    visit: &mut dyn FnMut(&mut Expr, &'a DataType),
) {
    if let DataType::Dictionary(_, values) = declared {
        return for_each_value(expr, values, visit);
    }
    match parts_of(expr, declared) {
        Some(parts) => {
            for (part, declared) in parts {
                for_each_value(part, declared, visit);
            }
        }
        None => visit(expr, declared),
    }
}

type Parts<'e, 'd> = Vec<(&'e mut Expr, &'d DataType)>;

/// `None` for an expression that is not made of parts, or not as the declared type is.
fn parts_of<'e, 'd>(expr: &'e mut Expr, declared: &'d DataType) -> Option<Parts<'e, 'd>> {
    match expr {
        // Anything else under a cast is computed as it would be outside a call.
        Expr::Cast {
            expr: inner,
            data_type,
            ..
        } if declared.is_nested() || (is_decimal(data_type) && is_signed_literal(inner)) => {
            Some(vec![(inner, declared)])
        }
        Expr::Nested(inner)
        | Expr::UnaryOp {
            op: UnaryOperator::Minus | UnaryOperator::Plus,
            expr: inner,
        } => Some(vec![(inner, declared)]),
        Expr::BinaryOp {
            left,
            op: BinaryOperator::Plus | BinaryOperator::Minus | BinaryOperator::Multiply,
            right,
        } => Some(vec![(left, declared), (right, declared)]),
        Expr::Case {
            conditions,
            else_result,
            ..
        } => {
            let results = conditions.iter_mut().map(|when| &mut when.result);
            Some(all_of(results.chain(else_result.as_deref_mut()), declared))
        }
        Expr::Array(array) => Some(all_of(&mut array.elem, item_type(declared)?)),
        Expr::Dictionary(members) => (members.iter_mut())
            .map(|it| Some((&mut *it.value, member_type(declared, &it.key.value)?)))
            .collect(),
        Expr::Struct { values, .. } | Expr::Tuple(values) => (values.iter_mut().enumerate())
            .map(|(position, value)| match value {
                Expr::Named { expr, name } => {
                    Some((&mut **expr, member_type(declared, &name.value)?))
                }
                _ => Some((value, member_type(declared, &format!("c{position}"))?)),
            })
            .collect(),
        Expr::Map(map) => {
            let [key, value] = entry_types(declared)?;
            let entries = map.entries.iter_mut();
            Some(
                entries
                    .flat_map(|it| [(&mut *it.key, key), (&mut *it.value, value)])
                    .collect(),
            )
        }
        Expr::Function(call) => parts_of_call(call, declared),
        _ => None,
    }
}

fn is_signed_literal(expr: &Expr) -> bool {
    match expr {
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => is_signed_literal(inner),
        _ => matches!(expr, Expr::Value(_)),
    }
}

fn is_decimal(data_type: &ast::DataType) -> bool {
    matches!(
        data_type,
        ast::DataType::Decimal(_) | ast::DataType::Numeric(_)
    )
}

fn parts_of_call<'e, 'd>(call: &'e mut Function, declared: &'d DataType) -> Option<Parts<'e, 'd>> {
    let name = simple_name(&call.name)?;
    let mut args = arguments(call).map(|(_, arg)| arg);
    match name.as_str() {
        "coalesce" | "nvl" | "ifnull" | "nullif" | "greatest" | "least" | "abs" => {
            Some(all_of(args, declared))
        }
        "arrow_cast" if !declared.is_integer() => Some(all_of(args.next(), declared)),
        "make_array" | "make_list" => Some(all_of(args, item_type(declared)?)),
        "map" | "make_map" => {
            let (args, types): (Vec<_>, _) = (args.collect(), entry_types(declared)?);
            let is_two_lists =
                name == "map" && matches!(args[..], [Expr::Array(_), Expr::Array(_)]);
            let parts = args.into_iter().zip(types.into_iter().cycle());
            Some(
                parts
                    .flat_map(|(arg, part)| match (arg, is_two_lists) {
                        (Expr::Array(list), true) => all_of(&mut list.elem, part),
                        (arg, _) => vec![(arg, part)],
                    })
                    .collect(),
            )
        }
        "named_struct" => {
            let mut members = Vec::new();
            while let (Some(Expr::Value(name)), Some(value)) = (args.next(), args.next()) {
                members.push((value, member_type(declared, &name.clone().into_string()?)?));
            }
            Some(members)
        }
        _ => None,
    }
}

fn all_of<'e, 'd>(
    exprs: impl IntoIterator<Item = &'e mut Expr>,
    declared: &'d DataType,
) -> Parts<'e, 'd> {
    exprs.into_iter().map(|expr| (expr, declared)).collect()
}

fn item_type(list: &DataType) -> Option<&DataType> {
    match list {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

fn member_type<'d>(parent: &'d DataType, name: &str) -> Option<&'d DataType> {
    match parent {
        DataType::Struct(members) => Some(members.find(name)?.1.data_type()),
        _ => None,
    }
}

fn entry_types(map: &DataType) -> Option<[&DataType; 2]> {
    if let DataType::Map(entries, _) = map
        && let DataType::Struct(members) = entries.data_type()
        && let [key, value] = &members[..]
    {
        return Some([key.data_type(), value.data_type()]);
    }
    None
}
