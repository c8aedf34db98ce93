//! Splits an expression into steps, each of which adds a column, and a local rest that reads them.
//!
//! `CASE WHEN x <> 0 THEN f(x) ELSE 0 END` becomes:
//!
//! ```text
//! __guard_1 = CASE WHEN x <> 0 THEN 1 ELSE 0 END
//! __call_2  = CASE WHEN __guard_1 = 1 THEN f(x) END
//! rest      = CASE WHEN __guard_1 = 1 THEN __call_2 ELSE 0 END
//! ```

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::expr::HigherOrderFunction;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, ExprSchemable, lit, when};

use super::find::{has_calls, has_subquery_calls, is_call};
use super::guards::Guard;
use super::node::{CALL, GUARD};
use super::planner::Planner;
use super::support::{let_in, let_variable, not_null, only};
use super::workarounds;
use super::written::{is_copy, with_distinct_calls};

/// The expressions that have a column already, and the rows for which it holds their value.
#[derive(Debug, Default)]
pub(super) struct Computed(HashMap<Expr, Vec<(Guard, Expr)>>);

impl Computed {
    fn get(&self, expr: &Expr, guard: &Guard) -> Option<&Expr> {
        let mut parts = self.0.get(expr)?.iter();
        let (_, value) = parts.find(|(computed, _)| guard.is_within(computed))?;
        Some(value)
    }

    fn insert(&mut self, expr: Expr, guard: &Guard, value: &Expr) {
        let parts = self.0.entry(expr).or_default();
        parts.push((guard.clone(), value.clone()));
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum StepKind {
    Local,
    Call,
}

/// One added column.
pub(super) struct Step {
    pub field: FieldRef,
    pub expr: Expr,
    /// It reads only steps of lower levels. The steps of one level are all of one kind.
    pub level: usize,
    pub kind: StepKind,
}

/// Whether the reader of a value tells false from NULL. WHERE and WHEN do not.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reader {
    Value,
    Condition,
}

/// Lifts the calls out of expressions that read one input.
pub(super) struct Lifter<'a> {
    pub planner: &'a Planner<'a>,
    /// The input's columns, and then the steps'.
    pub schema: DFSchemaRef,
    steps: Vec<Step>,
    computed: Computed,
}

impl<'a> Lifter<'a> {
    pub fn new(planner: &'a Planner<'a>, input: &DFSchemaRef, computed: Computed) -> Self {
        Self {
            planner,
            schema: Arc::clone(input),
            steps: Vec::new(),
            computed,
        }
    }

    pub fn finish(self) -> (Vec<Step>, Computed) {
        (self.steps, self.computed)
    }

    /// What stands for an output column's `expr`, with the same type and nullability.
    pub fn column(&mut self, expr: Expr) -> Result<Expr> {
        if !has_calls(&expr) {
            return Ok(expr);
        }
        if let Expr::Alias(_) = expr {
            return map_parts(expr, |part| self.column(part));
        }
        let was_nullable = with_distinct_calls(expr.clone())?.nullable(&self.schema)?;
        let is_scalar = !matches!(expr, Expr::AggregateFunction(_) | Expr::WindowFunction(_));
        let rest = self.value(expr, &Guard::default())?;
        // DataFusion plans `IS TRUE` as NOT NULL and runs it as nullable, so a boolean says it again.
        let lost_proof = is_scalar
            && !was_nullable
            && (rest.nullable(&self.schema)? || rest.get_type(&self.schema)? == DataType::Boolean);
        Ok(if lost_proof { not_null(rest) } else { rest })
    }

    /// What stands for `expr` in a WHERE.
    pub fn condition(&mut self, expr: Expr) -> Result<Expr> {
        self.lift(expr, &Guard::default(), Reader::Condition)
    }

    /// What stands for `expr` on the rows of `guard`. No other row reaches its calls.
    pub fn value(&mut self, expr: Expr, guard: &Guard) -> Result<Expr> {
        self.lift(expr, guard, Reader::Value)
    }

    /// A column for the local `expr`, so that it is evaluated once, and only on the rows of `guard`.
    pub fn pin(&mut self, expr: Expr, guard: &Guard) -> Result<Expr> {
        let expr = expr.unalias();
        if matches!(expr, Expr::Column(_) | Expr::Literal(..)) {
            return Ok(expr);
        }
        if let Some(column) = self.computed.get(&expr, guard) {
            return Ok(column.clone());
        }
        // DataFusion plans `IS TRUE` as NOT NULL and runs it as nullable, and an aggregate checks that.
        let is_proven =
            expr.get_type(&self.schema)? == DataType::Boolean && !expr.nullable(&self.schema)?;
        let value = if is_proven {
            not_null(expr.clone())
        } else {
            expr.clone()
        };
        let column = self.add_step(StepKind::Local, value, guard)?;
        if !expr.is_volatile() {
            self.computed.insert(expr, guard, &column);
        }
        Ok(column)
    }

    /// [`Self::value`] or [`Self::condition`], as `reader` needs.
    #[recursive::recursive]
    pub fn lift(&mut self, expr: Expr, guard: &Guard, reader: Reader) -> Result<Expr> {
        if !has_calls(&expr) {
            return Ok(expr);
        }
        match expr {
            _ if is_copy(&expr) => self.copy(expr, guard),
            _ if is_call(&expr) => self.call(expr, guard),
            Expr::Case(case) => self.case(case, guard, reader),
            Expr::BinaryExpr(BinaryExpr { op, .. }) if op.is_logic_operator() => {
                self.and_or(split_binary_owned(expr, op), op, guard, reader)
            }
            Expr::ScalarFunction(call) if call.func.short_circuits() => self.lazy(call, guard),
            Expr::HigherOrderFunction(call) => self.higher_order(call, guard),
            Expr::AggregateFunction(mut call) => {
                let params = &mut call.params;
                let guard = self.filter_clause(&mut params.filter, guard)?;
                let order = params.order_by.iter_mut().map(|key| &mut key.expr);
                self.each(params.args.iter_mut().chain(order), &guard)?;
                Ok(Expr::AggregateFunction(call))
            }
            Expr::WindowFunction(mut call) => {
                let params = &mut call.params;
                let order = params.order_by.iter_mut().map(|key| &mut key.expr);
                self.each(params.partition_by.iter_mut().chain(order), guard)?;
                let guard = self.filter_clause(&mut params.filter, guard)?;
                self.each(&mut params.args, &guard)?;
                Ok(Expr::WindowFunction(call))
            }
            Expr::InSubquery(mut within) => {
                // For NOT IN, DataFusion asks whether the operand's columns can be NULL, not the operand.
                let operand = self.value(*within.expr, guard)?;
                within.expr = Box::new(self.pin(operand, guard)?);
                Ok(Expr::InSubquery(within))
            }
            _ => map_parts(expr, |part| self.value(part, guard)),
        }
    }

    /// [`Self::value`] for each of `exprs`.
    pub fn each<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e mut Expr>,
        guard: &Guard,
    ) -> Result<()> {
        for expr in exprs {
            *expr = self.value(std::mem::take(expr), guard)?;
        }
        Ok(())
    }

    /// Whether `expr` has a call that has no column yet, and so needs its guard worked out.
    pub fn needs_call(&self, expr: &Expr, guard: &Guard) -> bool {
        !matches!(self.reuse(expr.clone(), guard), Ok(rest) if !has_calls(&rest))
    }

    /// `expr`, reading the columns that its calls have already.
    pub fn reuse(&self, expr: Expr, guard: &Guard) -> Result<Expr> {
        let reused = expr.transform_down(|part| {
            let is_lifted = is_copy(&part) || is_call(&part);
            Ok(
                match is_lifted.then(|| self.computed.get(&part, guard)).flatten() {
                    Some(value) => Transformed::new(value.clone(), true, TreeNodeRecursion::Jump),
                    // The copies of an expression must stay equal.
                    None if is_lifted => Transformed::new(part, false, TreeNodeRecursion::Jump),
                    None => Transformed::no(part),
                },
            )
        });
        Ok(reused?.data)
    }

    /// One of the copies of a written expression, which is evaluated once for them all.
    fn copy(&mut self, copy: Expr, guard: &Guard) -> Result<Expr> {
        if let Some(value) = self.computed.get(&copy, guard) {
            return Ok(value.clone());
        }
        let Expr::ScalarFunction(mark) = &copy else {
            return Ok(copy);
        };
        // Another copy may have run on some of these rows.
        let earlier = self.computed.0.get(&copy).and_then(|it| it.last()).cloned();
        let rest = match &earlier {
            Some((done, _)) => guard.and(done.condition().is_not_true()),
            None => guard.clone(),
        };
        let value = self.value(only(&mark.args)?.clone(), &rest)?;
        let mut value = self.pin(value, &rest)?;
        let mut covered = guard.clone();
        if let Some((done, column)) = earlier {
            value = when(done.condition(), column).otherwise(value)?;
            self.computed.insert(copy.clone(), guard, &value);
            covered = done.or(guard);
        }
        self.computed.insert(copy, &covered, &value);
        Ok(value)
    }

    fn call(&mut self, call: Expr, guard: &Guard) -> Result<Expr> {
        if let Expr::ScalarSubquery(mut scalar) = call {
            let plan = Arc::unwrap_or_clone(scalar.subquery);
            scalar.subquery = Arc::new(self.planner.lift(plan)?);
            // DataFusion runs each copy of a subquery, and copies nothing out of a call's column.
            let everywhere = Guard::default();
            let value =
                self.add_step(StepKind::Local, Expr::ScalarSubquery(scalar), &everywhere)?;
            return self.add_step(StepKind::Call, value, &everywhere);
        }
        if let Some(value) = self.computed.get(&call, guard) {
            return Ok(value.clone());
        }
        let local = map_parts(call.clone(), |argument| self.value(argument, guard))?;
        let value = self.add_call(local, guard)?;
        if !call.is_volatile() && !has_subquery_calls(&call) {
            self.computed.insert(call, guard, &value);
        }
        Ok(value)
    }

    /// The optimizer will not see `call`, so it is simplified here, and DataFusion is left the
    /// subqueries that it must turn into joins.
    pub fn add_call(&mut self, call: Expr, guard: &Guard) -> Result<Expr> {
        let planner = self.planner;
        let call = call.transform_down(|part| match planner.becomes_join(&part) {
            true => self.pin(part, guard).map(Transformed::yes),
            false => Ok(Transformed::no(part)),
        })?;
        let call = workarounds::in_expr(call.data.unalias_nested().data, &self.schema)?;
        let simplify = |part: Expr| planner.simplify(part, &self.schema);
        // Arguments that only now turn out constant must not make the call run while planning.
        let call = match is_call(&call) {
            true => map_parts(call, simplify)?,
            false => simplify(call)?,
        };
        match call {
            value @ Expr::Literal(..) => Ok(value),
            // Were it NOT NULL, DataFusion would answer `WHERE f(x) IS NULL` without running it.
            call if call.is_volatile()
                && guard.is_everywhere()
                && !call.nullable(&self.schema)? =>
            {
                self.add_step(StepKind::Call, call, &guard.and(lit(true)))
            }
            call => self.add_step(StepKind::Call, call, guard),
        }
    }

    fn add_step(&mut self, kind: StepKind, mut expr: Expr, guard: &Guard) -> Result<Expr> {
        let name = self.planner.new_name(match kind {
            StepKind::Local => GUARD,
            StepKind::Call => CALL,
        });
        let mut field = expr
            .to_field(&self.schema)?
            .1
            .as_ref()
            .clone()
            .with_name(&name);
        if !guard.is_everywhere() {
            field.set_nullable(true);
            let condition = Box::new(guard.condition());
            // DataFusion makes ANDs and ORs of a boolean `CASE WHEN`, which evaluate every row.
            expr = Expr::Case(match field.data_type() {
                DataType::Boolean => {
                    Case::new(Some(condition), vec![(lit(true).into(), expr.into())], None)
                }
                _ => Case::new(None, vec![(condition, expr.into())], None),
            });
        }
        let added = DFSchema::from_unqualified_fields(vec![field].into(), HashMap::new())?;
        self.schema = Arc::new(self.schema.join(&added)?);

        let read = expr.column_refs();
        let is_read = |step: &&Step| read.contains(&Column::new_unqualified(step.field.name()));
        let above = self.steps.iter().filter(is_read).map(|step| step.level + 1);
        let lowest = above.max().unwrap_or(0);
        // Local steps and calls take turns.
        let level = match kind {
            StepKind::Local => lowest.next_multiple_of(2),
            StepKind::Call => lowest | 1,
        };
        let field = Arc::clone(added.field(0));
        self.steps.push(Step {
            field,
            expr,
            level,
            kind,
        });
        Ok(Expr::Column(Column::new_unqualified(name)))
    }

    /// A lambda's body runs on items, not rows, so a function with calls there is lifted whole.
    fn higher_order(&mut self, mut call: HigherOrderFunction, guard: &Guard) -> Result<Expr> {
        let mut is_remote = false;
        for argument in &mut call.args {
            *argument = match std::mem::take(argument) {
                Expr::Lambda(mut lambda) if has_calls(&lambda.body) => {
                    is_remote = true;
                    *lambda.body =
                        Self::in_place(self.planner, &self.schema, *lambda.body, Reader::Value)?;
                    Expr::Lambda(lambda)
                }
                other => self.value(other, guard)?,
            };
        }
        let call = Expr::HigherOrderFunction(call);
        if is_remote {
            self.add_call(call, guard)
        } else {
            Ok(call)
        }
    }

    /// For a place where no column can be added: `expr`, with its steps as nested `let`s.
    pub fn in_place(
        planner: &'a Planner<'a>,
        input: &DFSchemaRef,
        expr: Expr,
        reader: Reader,
    ) -> Result<Expr> {
        let mut lifter = Self::new(planner, input, Computed::default());
        let rest = match reader {
            Reader::Value => lifter.column(expr)?,
            Reader::Condition => lifter.condition(expr)?,
        };
        lifter.into_lets(rest)
    }

    fn into_lets(self, rest: Expr) -> Result<Expr> {
        let with_variables = |expr: Expr| {
            let replaced = expr.transform_up(|part| {
                let name = part
                    .try_as_col()
                    .filter(|it| it.relation.is_none())
                    .map(Column::name);
                let step = self
                    .steps
                    .iter()
                    .find(|it| Some(it.field.name().as_str()) == name);
                Ok(step.map_or(Transformed::no(part), |it| {
                    Transformed::yes(let_variable(&it.field))
                }))
            });
            replaced.map(|it| it.data)
        };
        let was_nullable = rest.nullable(&self.schema)?;
        let mut body = with_variables(rest)?;
        if !was_nullable {
            body = not_null(body);
        }
        for step in self.steps.iter().rev() {
            body = let_in(
                step.field.name().clone(),
                with_variables(step.expr.clone())?,
                body,
            );
        }
        Ok(body)
    }
}

pub(super) fn map_parts(expr: Expr, mut map: impl FnMut(Expr) -> Result<Expr>) -> Result<Expr> {
    let mapped = expr.map_children(|part| map(part).map(Transformed::yes));
    Ok(mapped?.data)
}
