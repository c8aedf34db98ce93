//! The plan node that holds lifted calls while the optimizer runs.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchemaRef, Result, internal_datafusion_err};
use datafusion::logical_expr::{
    EmptyRelation, Expr, Extension, LogicalPlan, Projection, UserDefinedLogicalNodeCore, Window,
    expr_vec_fmt,
};
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::propagate_empty_relation::PropagateEmptyRelation;
use datafusion::optimizer::{Optimizer, OptimizerConfig};

use super::find::any_node;

/// How the name of a call's column begins.
pub(super) const CALL: &str = "__call";
/// How the name begins of a local value that decides which rows reach a call.
pub(super) const GUARD: &str = "__guard";

/// Adds a column to its input for each call. It is a projection that the optimizer does not know
/// for one, and that shows only the columns and subqueries that the calls read.
///
/// It also holds the windows that number a join's rows for its calls, because the optimizer would
/// let no filter past those.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(super) struct CallNode(LogicalPlan);

impl CallNode {
    /// Each of `added` is a call whose alias begins with [`CALL`], or each is a window function whose
    /// alias begins with [`GUARD`].
    pub fn plan(input: LogicalPlan, added: Vec<Expr>) -> Result<LogicalPlan> {
        Self::try_new(input, added).map(as_extension)
    }

    fn try_new(input: LogicalPlan, added: Vec<Expr>) -> Result<Self> {
        Ok(Self(match added.iter().all(|it| is_named(it, CALL)) {
            true => LogicalPlan::Projection(add_columns(input, added)?),
            false => LogicalPlan::Window(Window::try_new(added, Arc::new(input))?),
        }))
    }

    fn input_width(&self) -> usize {
        self.0.inputs()[0].schema().fields().len()
    }

    fn calls(&self) -> &[Expr] {
        match &self.0 {
            LogicalPlan::Projection(projection) => &projection.expr[self.input_width()..],
            LogicalPlan::Window(window) => &window.window_expr,
            _ => &[],
        }
    }
}

fn is_named(expr: &Expr, prefix: &str) -> bool {
    matches!(expr, Expr::Alias(alias) if alias.name.starts_with(prefix))
}

/// A projection of all the columns of `input`, and then `added`.
pub(super) fn add_columns(input: LogicalPlan, added: Vec<Expr>) -> Result<Projection> {
    let kept = input.schema().columns().into_iter().map(Expr::Column);
    Projection::try_new(kept.chain(added).collect(), Arc::new(input))
}

pub(super) fn as_extension(node: impl UserDefinedLogicalNodeCore) -> LogicalPlan {
    let node = Arc::new(node);
    LogicalPlan::Extension(Extension { node })
}

pub(super) fn from_extension<T: 'static>(plan: &LogicalPlan) -> Option<&T> {
    match plan {
        LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
        _ => None,
    }
}

fn is_operand(expr: &Expr) -> bool {
    matches!(expr, Expr::Column(_) | Expr::ScalarSubquery(_))
}

impl UserDefinedLogicalNodeCore for CallNode {
    fn name(&self) -> &str {
        "RemoteCalls"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.0.inputs()
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        let mut operands = Vec::new();
        for call in self.calls() {
            // Neither this closure nor the walk can fail.
            _ = call.apply(|part| {
                operands.extend(is_operand(part).then(|| part.clone()));
                Ok(TreeNodeRecursion::Continue)
            });
        }
        operands
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        let missing = || internal_datafusion_err!("RemoteCalls lost an operand or its input");
        let mut operands = exprs.into_iter();
        let mut replace = |part: Expr| match is_operand(&part) {
            true => (operands.next().map(|it| Transformed::yes(it.unalias()))).ok_or_else(missing),
            false => Ok(Transformed::no(part)),
        };
        let calls = self.calls().iter().cloned();
        let calls = calls.map(|call| Ok(call.transform_up(&mut replace)?.data));
        let calls = calls.collect::<Result<_>>()?;
        Self::try_new(inputs.into_iter().next().ok_or_else(missing)?, calls)
    }

    /// A filter on the input's own columns goes below the calls and spares some, unless one is
    /// volatile. A filter on a guard stays, or DataFusion would take the guard's CASE apart.
    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        let is_volatile = self.calls().iter().any(Expr::is_volatile);
        let names = self.schema().fields().iter().map(|field| field.name());
        let held = names.enumerate().filter(|(index, name)| {
            is_volatile || *index >= self.input_width() || name.starts_with(GUARD)
        });
        held.map(|(_, name)| name.clone()).collect()
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let columns = output_columns.iter().copied();
        Some(vec![
            columns.filter(|&it| it < self.input_width()).collect(),
        ])
    }

    fn supports_limit_pushdown(&self) -> bool {
        matches!(self.0, LogicalPlan::Projection(_))
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.name(), expr_vec_fmt!(self.calls()))
    }
}

/// Undoes [`lower`].
pub(super) fn raise(plan: LogicalPlan) -> Result<LogicalPlan> {
    let raised = plan.transform_up_with_subqueries(|node| {
        let is_ours = match &node {
            LogicalPlan::Projection(projection) => is_lowered(projection),
            LogicalPlan::Window(window) => window.window_expr.iter().all(|it| is_named(it, GUARD)),
            _ => false,
        };
        Ok(match is_ours {
            true => Transformed::yes(as_extension(CallNode(node))),
            false => Transformed::no(node),
        })
    });
    Ok(raised?.data)
}

fn is_lowered(projection: &Projection) -> bool {
    let columns = projection.input.schema().columns();
    let Some((kept, added @ [_, ..])) = projection.expr.split_at_checked(columns.len()) else {
        return false;
    };
    std::iter::zip(kept, &columns).all(|(expr, column)| expr.try_as_col() == Some(column))
        && added.iter().all(|it| is_named(it, CALL))
}

/// Drops the calls that have no reader or no rows, and puts in each node's place what it holds.
pub(super) fn lower(
    mut plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if !any_node(&plan, |node| from_extension::<CallNode>(node).is_some()) {
        return Ok(Transformed::no(plan));
    }
    loop {
        let pruned = drop_needless_calls(plan)?;
        plan = pruned.data;
        if !pruned.transformed {
            break;
        }
        // Other calls may now be unread, or have no rows.
        let rules = Optimizer::with_rules(vec![
            Arc::new(PropagateEmptyRelation::new()),
            Arc::new(OptimizeProjections::new()),
        ]);
        plan = rules.optimize(plan, config, |_, _| {})?;
    }
    plan.transform_up_with_subqueries(|node| {
        Ok(match from_extension(&node) {
            Some(CallNode(it)) => Transformed::yes(it.clone()),
            None => Transformed::no(node),
        })
    })
}

fn has_no_rows(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::EmptyRelation(it) if !it.produce_one_row)
}

/// An unread call stays if it is volatile, for it may be there for its effect.
fn drop_needless_calls(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut read = HashSet::new();
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            read.extend(expr.column_refs().into_iter().map(|it| it.name.clone()));
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    let is_needed = |call: &&Expr| call.is_volatile() || read.contains(&call.qualified_name().1);
    let mut dropped = false;
    plan.transform_up_with_subqueries(|node| match from_extension::<CallNode>(&node) {
        Some(calls) if has_no_rows(calls.0.inputs()[0]) => {
            dropped = true;
            let (produce_one_row, schema) = (false, Arc::clone(node.schema()));
            Ok(Transformed::yes(LogicalPlan::EmptyRelation(
                EmptyRelation {
                    produce_one_row,
                    schema,
                },
            )))
        }
        Some(calls) if !calls.calls().iter().all(|call| is_needed(&call)) => {
            dropped = true;
            let input = calls.0.inputs()[0].clone();
            let needed: Vec<_> = calls.calls().iter().filter(is_needed).cloned().collect();
            Ok(Transformed::yes(match needed.is_empty() {
                true => input,
                false => CallNode::plan(input, needed)?,
            }))
        }
        _ if dropped => node.recompute_schema().map(Transformed::yes),
        _ => Ok(Transformed::no(node)),
    })
}
