//! Moves expressions out of an operator, into columns that a [`PipelineExec`] adds to its input.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::LambdaExpr;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_plan::ExecutionPlan;

use super::PipelineExec;
use super::exec::added_column;
use crate::RemoteUdf;

fn any_part(expr: &PhysicalExprRef, test: fn(&PhysicalExprRef) -> bool) -> bool {
    let mut parts = vec![expr];
    while let Some(part) = parts.pop() {
        if test(part) {
            return true;
        }
        parts.extend(part.children());
    }
    false
}

pub(super) fn calls_remote(expr: &PhysicalExprRef) -> bool {
    any_part(expr, |part| {
        part.downcast_ref::<ScalarFunctionExpr>()
            .is_some_and(|call| RemoteUdf::of(call.fun()).is_some())
    })
}

/// A lambda numbers its variables after the input's columns, so it is wrong on a wider input.
pub(super) fn has_lambda(expr: &PhysicalExprRef) -> bool {
    any_part(expr, |part| part.downcast_ref::<LambdaExpr>().is_some())
}

pub(super) struct Lifter {
    input: Arc<dyn ExecutionPlan>,
    lifted: Vec<PhysicalExprRef>,
    under_limit: bool,
}

impl Lifter {
    pub fn new(input: Arc<dyn ExecutionPlan>, under_limit: bool) -> Self {
        Self {
            input,
            lifted: Vec::new(),
            under_limit,
        }
    }

    /// The column that stands for `expr` from now on.
    pub fn lift(&mut self, expr: PhysicalExprRef) -> PhysicalExprRef {
        let column = added_column(self.input.schema().fields().len() + self.lifted.len());
        self.lifted.push(expr);
        Arc::new(column)
    }

    /// The input, with a column added for each expression lifted.
    pub fn finish(self) -> Result<Arc<dyn ExecutionPlan>> {
        if self.lifted.is_empty() {
            return Ok(self.input);
        }
        let exec = PipelineExec::try_new(self.input, self.lifted, self.under_limit)?;
        Ok(Arc::new(exec))
    }
}
