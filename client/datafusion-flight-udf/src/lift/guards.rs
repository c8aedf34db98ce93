//! Works out which rows reach a call inside CASE, AND, OR, COALESCE or an aggregate with a FILTER.

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::simplify::ExprSimplifyResult;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, Operator, binary_expr, lit};

use super::expr::{Lifter, Reader};
use super::find::{any_part, has_calls, has_subquery, is_predicate_subquery};
use super::written::is_copy;

/// A call that waits for another's result costs two plan nodes. A CASE, AND or OR with a longer
/// chain of such calls than this is evaluated by one node, or planning would take very long.
pub(super) const LONGEST_CHAIN: usize = 4;

/// The rows on which an expression is evaluated: those for which all these conditions are true.
/// They read only columns, so they are cheap and cannot fail.
#[derive(Debug, Clone, Default)]
pub(super) struct Guard(Vec<Expr>);

impl Guard {
    pub fn and(&self, condition: Expr) -> Self {
        Self([&self.0[..], &[condition]].concat())
    }

    pub fn is_within(&self, other: &Self) -> bool {
        other.0.iter().all(|condition| self.0.contains(condition))
    }

    pub fn is_everywhere(&self) -> bool {
        self.0.is_empty()
    }

    pub fn or(&self, other: &Self) -> Self {
        Self(vec![self.condition().or(other.condition())])
    }

    pub fn condition(&self) -> Expr {
        conjunction(self.0.clone()).unwrap_or(lit(true))
    }
}

/// Whether `expr` decides, row by row, which of its parts are evaluated. AND and OR promise nothing.
pub(super) fn is_guarding(expr: &Expr) -> bool {
    match expr {
        Expr::Case(_) | Expr::HigherOrderFunction(_) => true,
        Expr::ScalarFunction(call) => call.func.short_circuits(),
        _ => is_predicate_subquery(expr),
    }
}

/// Whether `expr` can be evaluated inside another step, where it has no columns of its own.
pub(super) fn needs_no_columns(expr: &Expr) -> bool {
    !any_part(expr, is_copy) && !has_subquery(expr)
}

impl Lifter<'_> {
    /// A step says which branch each row takes. A WHEN that needs a call of its own begins another
    /// step, for the rows that no earlier WHEN took.
    pub fn case(&mut self, case: Case, guard: &Guard, reader: Reader) -> Result<Expr> {
        let is_boolean = Expr::Case(case.clone()).get_type(&self.schema)? == DataType::Boolean;
        let mut operand = (case.expr.map(|it| self.value(*it, guard))).transpose()?;
        let when_reader = match operand {
            Some(_) => Reader::Value,
            None => Reader::Condition,
        };
        let branches = case.when_then_expr.into_iter();
        let (mut whens, mut thens): (Vec<_>, Vec<_>) = branches.map(|(a, b)| (*a, *b)).unzip();
        let mut otherwise = case.else_expr.map(|it| *it);
        if let Some(first) = whens.first_mut() {
            *first = self.lift(std::mem::take(first), guard, when_reader)?;
        }
        let whens_now = whens.into_iter().map(|it| self.reuse(it, guard));
        let mut whens = whens_now.collect::<Result<Vec<_>>>()?;

        let is_one_step = is_long_chain(&whens);
        if is_one_step {
            for when in whens.iter_mut().filter(|it| has_calls(it)) {
                let calls = std::mem::take(when);
                *when = Self::in_place(self.planner, &self.schema, calls, when_reader)?;
            }
        } else if let Some(next) = whens.iter().position(has_calls) {
            operand = operand.map(|it| self.pin(it, guard)).transpose()?;
            let later = (whens.split_off(next), thens.split_off(next));
            otherwise = Some(case_of(operand.clone(), later.0, later.1, otherwise));
        }

        let count = thens.len();
        let mut results: Vec<_> = thens.into_iter().chain(otherwise).collect();
        let mut guards = vec![guard.clone(); count + 1];
        if is_one_step || is_boolean || results.iter().any(|it| self.needs_call(it, guard)) {
            let numbers: Vec<_> = (1..=count as u32).map(lit).collect();
            let choice = case_of(operand, whens, numbers.clone(), Some(lit(0u32)));
            let taken = match is_one_step {
                true => self.add_call(choice, guard)?,
                false => self.pin(choice, guard)?,
            };
            let is_taken = |number: Expr| taken.clone().eq(number);
            let all = numbers.iter().cloned().chain([lit(0u32)]);
            guards = all.map(|number| guard.and(is_taken(number))).collect();
            // A boolean CASE gets an operand, or DataFusion would unguard its local branches too.
            (operand, whens) = match is_boolean {
                true => (Some(taken.clone()), numbers),
                false => (None, numbers.into_iter().map(is_taken).collect()),
            };
        }
        for (result, guard) in results.iter_mut().zip(&guards) {
            *result = self.lift(std::mem::take(result), guard, reader)?;
        }
        let otherwise = results.split_off(count).pop();
        Ok(case_of(operand, whens, results, otherwise))
    }

    /// The operands that need no call go first, and a call is skipped where those before it decide.
    pub fn and_or(
        &mut self,
        operands: Vec<Expr>,
        op: Operator,
        guard: &Guard,
        reader: Reader,
    ) -> Result<Expr> {
        let operands = operands.into_iter().map(|it| self.reuse(it, guard));
        let mut operands = operands.collect::<Result<Vec<_>>>()?;
        operands.sort_by_cached_key(has_calls);
        let is_long = is_long_chain(&operands);
        if is_long && reader == Reader::Condition {
            let (is_or, count) = (op == Operator::Or, operands.len());
            let decides = |it: Expr| if is_or { it } else { it.is_not_true() };
            let whens = operands.into_iter().map(decides).map(Box::new);
            let branches = whens.zip(vec![Box::new(lit(is_or)); count]).collect();
            return self.case(
                Case::new(None, branches, Some(lit(!is_or).into())),
                guard,
                reader,
            );
        }

        let mut operands = operands.into_iter();
        let first = operands.next().unwrap_or_else(|| lit(op == Operator::And));
        let mut so_far = self.lift(first, guard, reader)?;
        let mut undecided = guard.clone();
        // One step cannot tell NULL from false, so the calls of a long chain share their guard.
        let mut guards_left = if is_long { 1 } else { usize::MAX };
        for operand in operands {
            if guards_left > 0 && self.needs_call(&operand, &undecided) {
                guards_left -= 1;
                so_far = self.pin(so_far, guard)?;
                undecided = undecided.and(match (op, reader) {
                    (Operator::And, Reader::Condition) => so_far.clone(),
                    (Operator::And, Reader::Value) => so_far.clone().is_not_false(),
                    _ => so_far.clone().is_not_true(),
                });
            }
            so_far = binary_expr(so_far, op, self.lift(operand, &undecided, reader)?);
        }
        Ok(so_far)
    }

    /// COALESCE and its kin, which evaluate an argument only where it is needed.
    pub fn lazy(&mut self, mut call: ScalarFunction, guard: &Guard) -> Result<Expr> {
        if !matches!(call.name(), "coalesce" | "nvl") {
            let context = self.planner.simplify_context(&self.schema);
            return match call.func.simplify(call.args, &context)? {
                ExprSimplifyResult::Simplified(case) => self.value(case, guard),
                ExprSimplifyResult::Original(mut args) => {
                    self.each(&mut args, guard)?;
                    Ok(call.func.call(args))
                }
            };
        }
        // DataFusion would make ANDs and ORs of a boolean one, and unguard its local arguments.
        let is_boolean =
            Expr::ScalarFunction(call.clone()).get_type(&self.schema)? == DataType::Boolean;
        let mut missing = guard.clone();
        for index in 0..call.args.len() {
            let mut value = self.value(std::mem::take(&mut call.args[index]), &missing)?;
            let later = &call.args[index + 1..];
            if is_boolean || later.iter().any(|it| self.needs_call(it, &missing)) {
                value = self.pin(value, &missing)?;
                missing = missing.and(value.clone().is_null());
            }
            call.args[index] = value;
        }
        Ok(Expr::ScalarFunction(call))
    }

    /// Lifts an aggregate's FILTER, and returns the guard of its arguments.
    pub fn filter_clause(
        &mut self,
        filter: &mut Option<Box<Expr>>,
        guard: &Guard,
    ) -> Result<Guard> {
        let Some(filter) = filter.as_deref_mut() else {
            return Ok(guard.clone());
        };
        let condition = self.lift(std::mem::take(filter), guard, Reader::Condition)?;
        *filter = self.pin(condition, guard)?;
        Ok(guard.and(filter.clone()))
    }
}

fn is_long_chain(parts: &[Expr]) -> bool {
    let calls = Vec::from_iter(parts.iter().filter(|it| has_calls(it)));
    calls.len() > LONGEST_CHAIN && calls.into_iter().all(needs_no_columns)
}

fn case_of(
    operand: Option<Expr>,
    whens: Vec<Expr>,
    thens: Vec<Expr>,
    otherwise: Option<Expr>,
) -> Expr {
    let branches = whens.into_iter().zip(thens);
    let branches = branches.map(|(when, then)| (when.into(), then.into()));
    Expr::Case(Case::new(
        operand.map(Box::new),
        branches.collect(),
        otherwise.map(Box::new),
    ))
}
