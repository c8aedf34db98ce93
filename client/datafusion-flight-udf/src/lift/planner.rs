//! Lifts the calls out of each kind of plan node.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, ScalarValue};
use datafusion::logical_expr::expr::FieldMetadata;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Case, Distinct, Expr, LogicalPlan, Projection, SortExpr, Values, Window, WriteOp, lit,
};
use datafusion::optimizer::OptimizerConfig;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::expr::{Computed, Lifter, Reader, Step, StepKind, map_parts};
use super::find::{any_expr, any_part, has_calls, is_predicate_subquery, plan_has_calls};
use super::node::{CallNode, add_columns};
use super::subquery::call_outside_subqueries;
use super::support::not_null;
use super::written::mark_copies;

/// Lifts the calls of one query.
pub(super) struct Planner<'a> {
    pub config: &'a dyn OptimizerConfig,
    /// The query's own column names that look like ours.
    taken_names: HashSet<String>,
}

/// A plan that has no calls left to lift. It may have more columns than it had, which the node
/// above can read in place of calling again.
pub(super) struct Lifted {
    pub plan: LogicalPlan,
    pub computed: Computed,
}

impl From<LogicalPlan> for Lifted {
    fn from(plan: LogicalPlan) -> Self {
        let computed = Computed::default();
        Self { plan, computed }
    }
}

impl<'a> Planner<'a> {
    pub fn new(plan: &LogicalPlan, config: &'a dyn OptimizerConfig) -> Result<Self> {
        let mut taken_names = HashSet::new();
        plan.apply_with_subqueries(|node| {
            let names = node.schema().fields().iter().map(|field| field.name());
            taken_names.extend(names.filter(|name| name.starts_with("__")).cloned());
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(Self {
            config,
            taken_names,
        })
    }

    /// `plan` with its calls lifted, and with the same columns.
    pub fn lift(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let schema = Arc::clone(plan.schema());
        with_columns_of(&schema, self.lift_widening(plan)?.plan)
    }

    /// `plan` with its calls lifted, and perhaps with more columns.
    pub fn lift_widening(&self, plan: LogicalPlan) -> Result<Lifted> {
        self.lift_sorted(plan, &[])
    }

    /// `sort_keys` are those of the node above, if it is a sort.
    #[recursive::recursive]
    fn lift_sorted(&self, plan: LogicalPlan, sort_keys: &[SortExpr]) -> Result<Lifted> {
        if !plan_has_calls(&plan) {
            return Ok(plan.into());
        }
        let plan = self.separate_aggregates(call_outside_subqueries(plan)?, sort_keys)?;
        match mark_copies(plan)? {
            LogicalPlan::Filter(filter) => self.filter(filter),
            LogicalPlan::Join(join) => self.join(join),
            // Its filters are the table's to evaluate.
            node @ LogicalPlan::TableScan(_) => Ok(node.into()),
            LogicalPlan::Values(values) => self.lift_widening(project_calls(values)?),
            node @ LogicalPlan::Window(_) => {
                let Lifted { plan, computed } = self.unary(node)?;
                let plan = without_equal_windows(plan)?;
                Ok(Lifted { plan, computed })
            }
            node @ (LogicalPlan::Projection(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Distinct(Distinct::On(_))) => {
                let node = self.unary(node)?.plan;
                Ok(self.lift_subqueries(node)?.into())
            }
            // A table is handed the expressions of an UPDATE or DELETE, and never runs their plan.
            LogicalPlan::Dml(dml) if !matches!(dml.op, WriteOp::Insert(_) | WriteOp::Ctas) => {
                let in_place = |node| self.in_place(mark_copies(node)?).map(Transformed::yes);
                Ok(LogicalPlan::Dml(dml).transform_up(in_place)?.data.into())
            }
            node => {
                let node = map_inputs(node, |input| self.lift(input))?;
                Ok(self.in_place(node)?.recompute_schema()?.into())
            }
        }
    }

    /// A node whose expressions are evaluated on every row of its one input.
    fn unary(&self, node: LogicalPlan) -> Result<Lifted> {
        let sort_keys = match &node {
            LogicalPlan::Sort(sort) => &sort.expr[..],
            _ => &[],
        };
        let Lifted { plan, computed } = self.lift_sorted(node.inputs()[0].clone(), sort_keys)?;
        let mut lifter = Lifter::new(self, plan.schema(), computed);
        let node = map_keeping_names(node, |expr| lifter.column(expr))?;
        let Lifted { plan, computed } = self.add_steps(plan, lifter)?;
        let plan = map_inputs(node, |_| Ok(plan.clone()))?.recompute_schema()?;
        Ok(Lifted { plan, computed })
    }

    fn in_place(&self, node: LogicalPlan) -> Result<LogicalPlan> {
        if !any_expr(&node, has_calls) {
            return Ok(node);
        }
        let schema = Arc::new(merge_schema(&node.inputs()));
        let reader = match node {
            LogicalPlan::Filter(_) => Reader::Condition,
            _ => Reader::Value,
        };
        map_keeping_names(node, |expr| match has_calls(&expr) {
            true => Lifter::in_place(self, &schema, expr.unalias(), reader),
            false => Ok(expr),
        })
    }

    /// Adds the columns that `lifter` needs to its input: one node for each level of steps.
    pub fn add_steps(&self, mut plan: LogicalPlan, lifter: Lifter) -> Result<Lifted> {
        let (steps, computed) = lifter.finish();
        let mut levels = BTreeMap::<(usize, StepKind), Vec<Expr>>::new();
        for Step {
            field,
            expr,
            level,
            kind,
        } in steps
        {
            let column = expr.alias_with_metadata(field.name(), metadata_of(&field));
            levels.entry((level, kind)).or_default().push(column);
        }
        for ((_, kind), mut columns) in levels {
            if kind == StepKind::Call {
                plan = CallNode::plan(plan, columns)?;
                continue;
            }
            for column in &mut columns {
                if any_part(column, is_predicate_subquery) {
                    (plan, *column) = self.mark_joins(plan, std::mem::take(column))?;
                }
            }
            plan = self.lift_subqueries(LogicalPlan::Projection(add_columns(plan, columns)?))?;
        }
        Ok(Lifted { plan, computed })
    }

    /// A column name that the query does not have yet.
    pub fn new_name(&self, prefix: &str) -> String {
        loop {
            let name = self.config.alias_generator().next(prefix);
            if !self.taken_names.contains(&name) {
                return name;
            }
        }
    }

    pub fn simplify_context(&self, schema: &DFSchemaRef) -> SimplifyContext {
        SimplifyContext::builder()
            .with_schema(Arc::clone(schema))
            .with_config_options(self.config.options())
            .with_query_execution_start_time(self.config.query_execution_start_time())
            .build()
    }

    pub fn simplify(&self, expr: Expr, schema: &DFSchemaRef) -> Result<Expr> {
        ExprSimplifier::new(self.simplify_context(schema)).simplify(expr)
    }
}

/// Lifting can make two window functions equal, which DataFusion cannot plan in one node.
fn without_equal_windows(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Window(window) = plan else {
        return Ok(plan);
    };
    let (mut distinct, mut repeats) = (Vec::<Expr>::new(), Vec::new());
    for function in window.window_expr {
        let is_equal = |it: &&Expr| (*it).clone().unalias() == function.clone().unalias();
        match distinct.iter().find(is_equal) {
            Some(first) => {
                let first = Expr::from(Column::new_unqualified(first.qualified_name().1));
                repeats.push(first.alias(function.qualified_name().1));
            }
            None => distinct.push(function),
        }
    }
    let plan = LogicalPlan::Window(Window::try_new(distinct, window.input)?);
    match repeats.is_empty() {
        true => Ok(plan),
        false => add_columns(plan, repeats).map(LogicalPlan::Projection),
    }
}

/// DataFusion evaluates VALUES while it plans. So the cells with calls are left NULL, and a
/// projection fills them in, by the row's number.
fn project_calls(Values { schema, mut values }: Values) -> Result<LogicalPlan> {
    // A plan codec gives the columns of VALUES these names again.
    let number = Column::new_unqualified(format!("column{}", schema.fields().len() + 1));
    let mut branches = vec![Vec::new(); schema.fields().len()];
    for (row, cells) in (0u64..).zip(&mut values) {
        for (index, cell) in cells.iter_mut().enumerate().filter(|(_, it)| has_calls(it)) {
            let null = lit(ScalarValue::try_from(schema.field(index).data_type())?);
            let is_row = Expr::Column(number.clone()).eq(lit(row));
            branches[index].push((is_row.into(), std::mem::replace(cell, null).into()));
        }
        cells.push(lit(row));
    }
    let (mut columns, mut fields) = (Vec::new(), Vec::new());
    for ((table, field), branches) in schema.iter().zip(branches) {
        let mut column = Expr::Column(Column::from((table, field)));
        let nullable = field.is_nullable() || !branches.is_empty();
        if !branches.is_empty() {
            column = Expr::Case(Case::new(None, branches, Some(column.into())));
            if !field.is_nullable() {
                column = not_null(column);
            }
            column = column.alias_qualified_with_metadata(
                table.cloned(),
                field.name(),
                metadata_of(field),
            );
        }
        columns.push(column);
        fields.push((
            table.cloned(),
            Arc::new(field.as_ref().clone().with_nullable(nullable)),
        ));
    }
    let number = Arc::new(Field::new(number.name, DataType::UInt64, false));
    fields.push((None, number));
    let schema = Arc::new(DFSchema::new_with_metadata(
        fields,
        schema.metadata().clone(),
    )?);
    let values = Arc::new(LogicalPlan::Values(Values { schema, values }));
    Projection::try_new(columns, values).map(LogicalPlan::Projection)
}

pub(super) fn metadata_of(field: &Field) -> Option<FieldMetadata> {
    (!field.metadata().is_empty()).then(|| FieldMetadata::from(field))
}

/// `plan` with just the columns of `schema`, in their order.
pub(super) fn with_columns_of(schema: &DFSchema, plan: LogicalPlan) -> Result<LogicalPlan> {
    let columns = schema.columns();
    if plan.schema().columns() == columns {
        return Ok(plan);
    }
    let columns = columns.into_iter().map(Expr::Column).collect();
    Projection::try_new(columns, Arc::new(plan)).map(LogicalPlan::Projection)
}

/// The schema of `node` is left as it was.
pub(super) fn map_inputs(
    node: LogicalPlan,
    mut map: impl FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    Ok(node
        .map_children(|input| map(input).map(Transformed::yes))?
        .data)
}

/// Rewrites the expressions of `node`, and keeps the names of its columns.
pub(super) fn map_keeping_names(
    node: LogicalPlan,
    mut map: impl FnMut(Expr) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let names_columns = matches!(
        node,
        LogicalPlan::Projection(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Distinct(_)
    );
    let mut map_named = |expr: Expr| {
        let name = names_columns.then(|| NamePreserver::new_for_projection().save(&expr));
        let mapped = map(expr)?;
        Ok(match name {
            Some(name) => name.restore(mapped),
            None => mapped,
        })
    };
    let mapped = node.map_expressions(|expr| {
        Ok(Transformed::yes(match expr {
            Expr::GroupingSet(_) => map_parts(expr, &mut map_named)?,
            _ => map_named(expr)?,
        }))
    });
    Ok(mapped?.data)
}
