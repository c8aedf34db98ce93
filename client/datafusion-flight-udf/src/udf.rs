use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature,
};

use crate::call::Function;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::plan::{arguments, describe};
use crate::sync::lock;

/// One version of a server's function, as DataFusion calls it.
#[derive(Clone)]
pub struct RemoteUdf {
    pub(crate) function: Arc<Function>,
    /// `None` for a decoded function, which keeps its version.
    pub(crate) origin: Option<Origin>,
    signature: Signature,
    documentation: Arc<Documentation>,
    failed_constants: Option<Arc<Mutex<FailedConstants>>>,
}

/// The catalog that made a function, and its generation at the time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin {
    pub catalog: u64,
    pub generation: u64,
}

/// The optimizer evaluates a call on constants again in every pass for as long as it fails. A
/// query remembers those failures, so that a time-out is paid once and a throw is not repeated.
type FailedConstants = Vec<(Vec<ScalarValue>, Error)>;

impl RemoteUdf {
    /// The remote function behind `udf`, if it is one.
    pub fn of(udf: &ScalarUDF) -> Option<&Self> {
        udf.inner().downcast_ref()
    }

    /// The content hash of the function's bundle. A plain server has no versions.
    pub fn version(&self) -> Option<&str> {
        self.definition().version.as_deref()
    }

    /// The declared arguments.
    pub fn arg_fields(&self) -> &[FieldRef] {
        &self.definition().args
    }

    /// The declared result.
    pub fn result_field(&self) -> &FieldRef {
        &self.definition().result
    }

    /// The name, version, signature and volatility, for [`decode`](crate::RemoteFunctions::decode)
    /// in another process. The bytes hold no address and no token.
    pub fn encode(&self) -> Vec<u8> {
        self.definition().encode()
    }

    pub(crate) fn new(function: Function, origin: Option<Origin>) -> Self {
        Self {
            signature: describe::signature(&function.definition),
            documentation: Arc::new(describe::documentation(&function.definition)),
            function: Arc::new(function),
            origin,
            failed_constants: None,
        }
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.function.definition
    }

    pub(crate) fn for_one_query(&self) -> Self {
        let mut udf = self.clone();
        udf.failed_constants = Some(Arc::default());
        udf
    }

    fn identity(&self) -> impl Eq + Hash {
        (self.definition(), Arc::as_ptr(&self.function.backend))
    }
}

impl ScalarUDFImpl for RemoteUdf {
    fn name(&self) -> &str {
        &self.definition().sql_name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// DataFusion's casts can change values, so arguments are converted when they are sent.
    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        Ok(given.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.definition().planned_result.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        arguments::check_fields(self.definition(), &args)?;
        let result = self.definition().planned_result.as_ref();
        Ok(Arc::new(result.clone().with_name(self.name())))
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        // The analyzer checks each call as it is written. This is for a function that was registered
        // by hand, in a session without that rule.
        if self.failed_constants.is_none() && self.origin.is_some() {
            arguments::check_call(self.definition(), &args, context.schema())?;
        }
        Ok(ExprSimplifyResult::Original(args))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let constant = |arg: &ColumnarValue| match arg {
            ColumnarValue::Scalar(value) => Some(value.clone()),
            ColumnarValue::Array(_) => None,
        };
        let memory = self
            .failed_constants
            .as_ref()
            .filter(|_| !self.definition().is_volatile() && args.number_rows > 0);
        let Some((memory, constants)) = memory.and_then(|m| {
            Some((
                m,
                args.args.iter().map(constant).collect::<Option<Vec<_>>>()?,
            ))
        }) else {
            return Ok(self.function.call(&args)?);
        };
        if let Some((_, error)) = lock(memory).iter().find(|(failed, _)| *failed == constants) {
            return Err(error.clone().into());
        }
        Ok(self.function.call(&args).inspect_err(|error| {
            if error.kind() != ErrorKind::Cancelled {
                lock(memory).push((constants, error.clone()));
            }
        })?)
    }

    /// The default has the type Null. Comparing that fails, and DataFusion then refuses the plan of
    /// `PARTITION BY f(x) > 0`.
    fn evaluate_bounds(&self, _: &[&Interval]) -> Result<Interval> {
        Interval::make_unbounded(self.definition().planned_result.data_type())
            .or_else(|_| Interval::make_unbounded(&DataType::Null))
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}

impl PartialEq for RemoteUdf {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for RemoteUdf {}

impl Hash for RemoteUdf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for RemoteUdf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteUdf")
            .field("name", &self.name())
            .field("version", &self.version())
            .finish()
    }
}
