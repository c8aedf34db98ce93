//! Two local functions that lifted plans use.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::expr::{HigherOrderFunction, Lambda, LambdaVariable};
use datafusion::logical_expr::{
    ColumnarValue, Expr, HigherOrderFunctionArgs, HigherOrderReturnFieldArgs, HigherOrderSignature,
    HigherOrderUDF, HigherOrderUDFImpl, LambdaParametersProgress, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, ValueOrLambda, Volatility,
};

/// `flight_udf_not_null(x)` is `x`, declared NOT NULL. The column of a guarded call is NULL where
/// the call is skipped, which hides from DataFusion that the expression around it never is.
static NOT_NULL: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
    let signature = Signature::any(1, Volatility::Immutable);
    Arc::new(ScalarUDF::new_from_impl(NotNull(signature)))
});

/// `flight_udf_let(value, name -> body)` evaluates `value` once, for all its uses in `body`. It
/// stands in for a column where none can be added.
static LET: LazyLock<Arc<HigherOrderUDF>> = LazyLock::new(|| {
    let signature = HigherOrderSignature::any(2, Volatility::Immutable);
    Arc::new(HigherOrderUDF::new_from_impl(Let(signature)))
});

/// The local function of that name that an optimized plan may call, for a plan codec to decode.
pub fn support_function(name: &str) -> Option<Arc<ScalarUDF>> {
    (name == NOT_NULL.name()).then(|| NOT_NULL.clone())
}

/// [`support_function`] for the functions that take a lambda.
pub fn support_higher_order_function(name: &str) -> Option<Arc<HigherOrderUDF>> {
    (name == LET.name()).then(|| LET.clone())
}

pub(super) fn not_null(expr: Expr) -> Expr {
    NOT_NULL.call(vec![expr])
}

pub(super) fn is_let(expr: &Expr) -> bool {
    matches!(expr, Expr::HigherOrderFunction(call) if call.func == *LET)
}

/// `body` reads `value` as the [`let_variable`] of that name.
pub(super) fn let_in(name: String, value: Expr, body: Expr) -> Expr {
    let body = Expr::Lambda(Lambda::new(vec![name], body));
    Expr::HigherOrderFunction(HigherOrderFunction::new(LET.clone(), vec![value, body]))
}

pub(super) fn let_variable(field: &FieldRef) -> Expr {
    let variable = LambdaVariable::new(field.name().clone(), Some(with_nullable(field, true)));
    Expr::LambdaVariable(variable)
}

fn with_nullable(field: &FieldRef, nullable: bool) -> FieldRef {
    Arc::new(field.as_ref().clone().with_nullable(nullable))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct NotNull(Signature);

impl ScalarUDFImpl for NotNull {
    fn name(&self) -> &str {
        "flight_udf_not_null"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        only(types).cloned()
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(with_nullable(only(args.arg_fields)?, false))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        only(&args.args).cloned()
    }
}

/// The argument of a function that takes one.
pub(super) fn only<T>(args: &[T]) -> Result<&T> {
    match args {
        [arg] => Ok(arg),
        _ => internal_err!("expected one argument, not {}", args.len()),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Let(HigherOrderSignature);

impl HigherOrderUDFImpl for Let {
    fn name(&self) -> &str {
        "flight_udf_let"
    }

    fn signature(&self) -> &HigherOrderSignature {
        &self.0
    }

    /// Always nullable, because the variable must keep its field when its value is simplified.
    fn lambda_parameters(
        &self,
        _step: usize,
        fields: &[ValueOrLambda<FieldRef, Option<FieldRef>>],
    ) -> Result<LambdaParametersProgress> {
        let (value, _) = value_and_body(fields)?;
        let parameters = vec![vec![with_nullable(value, true)]];
        Ok(LambdaParametersProgress::Complete(parameters))
    }

    fn return_field_from_args(&self, args: HigherOrderReturnFieldArgs) -> Result<FieldRef> {
        Ok(value_and_body(args.arg_fields)?.1.clone())
    }

    fn clear_null_values(&self) -> bool {
        false
    }

    fn invoke_with_args(&self, args: HigherOrderFunctionArgs) -> Result<ColumnarValue> {
        let (value, body) = value_and_body(&args.args)?;
        body.evaluate(&[&|| value.to_array(args.number_rows)], |captured| {
            Ok(captured.to_vec())
        })
    }
}

fn value_and_body<V, L>(args: &[ValueOrLambda<V, L>]) -> Result<(&V, &L)> {
    match args {
        [ValueOrLambda::Value(value), ValueOrLambda::Lambda(body)] => Ok((value, body)),
        _ => internal_err!("flight_udf_let takes a value and a lambda"),
    }
}
