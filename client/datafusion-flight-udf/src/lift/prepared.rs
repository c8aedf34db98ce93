//! Keeps the optimizer away from a statement that is being prepared.
//!
//! PREPARE optimizes its plan, and EXECUTE does so again. The first time is too early: the
//! parameters are unknown, and a call on constants would be folded into today's version's answer.

use std::fmt;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};
use datafusion::optimizer::OptimizerConfig;

use super::node::{as_extension, from_extension};

/// Only PREPARE optimizes with neither a start time nor a registry.
pub(super) fn is_preparing(config: &dyn OptimizerConfig) -> bool {
    config.query_execution_start_time().is_none() && config.function_registry().is_none()
}

/// A plan in which no rule finds anything to do.
pub(super) fn hide(statement: LogicalPlan) -> LogicalPlan {
    as_extension(Unoptimized(statement))
}

/// The statement that [`hide`] was given, if it made `plan`.
pub(super) fn reveal(plan: &LogicalPlan) -> Option<LogicalPlan> {
    from_extension(plan).map(|Unoptimized(statement)| statement.clone())
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
struct Unoptimized(LogicalPlan);

impl UserDefinedLogicalNodeCore for Unoptimized {
    fn name(&self) -> &str {
        "Unoptimized"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        Ok(self.clone())
    }
}
