//! Separates the aggregates that DataFusion's SQL planner has merged.
//!
//! It makes one aggregate of `sum(f(x))` and another `sum(f(x))`, and reads its column twice. Where
//! `f` is volatile they are two calls, so each reading in the SELECT list gets an aggregate of its
//! own. HAVING and QUALIFY may name a SELECT item, and so share the first. Windows are treated alike.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};

use super::find::{any_part, is_volatile_call};
use super::planner::{Planner, map_inputs, map_keeping_names};
use super::written::operands_of_any_or_all;

/// The columns of aggregates with volatile calls, and how the nodes met so far read them.
#[derive(Default)]
struct Readings {
    volatile: HashSet<String>,
    /// For each column that is read, the names of the further columns that it needs.
    further: HashMap<String, Vec<String>>,
    /// The columns that a clause may mean by a SELECT item's name, once a clause has been met.
    named: HashSet<String>,
    /// The columns that ORDER BY reads, which the planner adds to the SELECT list for it.
    sorted: HashSet<Column>,
}

impl Planner<'_> {
    /// `select`, with an aggregate for each one that is written in it and in its clauses.
    pub fn separate_aggregates(
        &self,
        select: LogicalPlan,
        sort_keys: &[SortExpr],
    ) -> Result<LogicalPlan> {
        let LogicalPlan::Projection(projection) = &select else {
            return Ok(select);
        };
        let sorted = sort_keys.iter().flat_map(|key| key.expr.column_refs());
        let mut readings = Readings {
            sorted: sorted.cloned().collect(),
            ..Readings::default()
        };
        let mut below = Some(&projection.input);
        while let Some(node) = below {
            let (functions, input) = match node.as_ref() {
                LogicalPlan::Filter(filter) => (&[][..], Some(&filter.input)),
                LogicalPlan::Window(window) => (&window.window_expr[..], Some(&window.input)),
                LogicalPlan::Aggregate(aggregate) => (&aggregate.aggr_expr[..], None),
                _ => break,
            };
            let volatile = functions.iter().filter(|it| any_part(it, is_volatile_call));
            // A program that has named an aggregate reads the one value, however often.
            let unnamed = volatile.map(name_of).filter(|name| name.contains('('));
            readings.volatile.extend(unnamed);
            below = input;
        }
        match readings.volatile.is_empty() {
            true => Ok(select),
            false => self.separate(select, &mut readings),
        }
    }

    fn separate(&self, mut node: LogicalPlan, readings: &mut Readings) -> Result<LogicalPlan> {
        if matches!(node, LogicalPlan::Filter(_)) {
            readings.named = readings.further.keys().cloned().collect();
        }
        let functions = match &mut node {
            LogicalPlan::Window(window) => Some(&mut window.window_expr),
            LogicalPlan::Aggregate(aggregate) => Some(&mut aggregate.aggr_expr),
            _ => None,
        };
        if let Some(functions) = functions {
            for function in functions.clone() {
                let names = readings
                    .further
                    .get(&name_of(&function))
                    .into_iter()
                    .flatten();
                functions.extend(names.map(|name| function.clone().unalias().alias(name)));
            }
        }
        if matches!(node, LogicalPlan::Aggregate(_)) {
            return node.recompute_schema();
        }
        // The functions of one window must keep equal keys.
        let mut keys: HashMap<Expr, Expr> = HashMap::new();
        let node = map_keeping_names(node, |expr| {
            if let Some(column) = expr.try_as_col().filter(|it| readings.sorted.contains(it)) {
                readings.further.entry(column.name.clone()).or_default();
                return Ok(expr);
            }
            let Expr::WindowFunction(mut window) = expr.clone().unalias() else {
                return self.read(expr, readings);
            };
            let params = &mut window.params;
            for operand in params.args.iter_mut().chain(params.filter.as_deref_mut()) {
                *operand = self.read(std::mem::take(operand), readings)?;
            }
            let order = params.order_by.iter_mut().map(|key| &mut key.expr);
            for key in order.chain(&mut params.partition_by) {
                *key = match keys.entry(key.clone()) {
                    Entry::Occupied(read) => read.get().clone(),
                    Entry::Vacant(new) => new.insert(self.read(key.clone(), readings)?).clone(),
                };
            }
            Ok(Expr::WindowFunction(window))
        })?;
        let node = map_inputs(node, |input| match input {
            LogicalPlan::Filter(_) | LogicalPlan::Window(_) | LogicalPlan::Aggregate(_) => {
                self.separate(input, readings)
            }
            _ => Ok(input),
        })?;
        node.recompute_schema()
    }

    /// `expr`, with a further column for each reading of a volatile aggregate but the first.
    fn read(&self, expr: Expr, readings: &mut Readings) -> Result<Expr> {
        let separated = expr.transform_down(|part| {
            Ok(match &part {
                // These repeat an operand that was written once.
                Expr::Case(case) if !operands_of_any_or_all(case).is_empty() => {
                    Transformed::new(part, false, TreeNodeRecursion::Jump)
                }
                Expr::Column(Column { name, .. })
                    if readings.volatile.contains(name) && !readings.named.contains(name) =>
                {
                    let Some(further) = readings.further.get_mut(name) else {
                        readings.further.insert(name.clone(), Vec::new());
                        return Ok(Transformed::no(part));
                    };
                    let name = self.new_name("__again");
                    further.push(name.clone());
                    Transformed::yes(Column::new_unqualified(name).into())
                }
                _ => Transformed::no(part),
            })
        });
        Ok(separated?.data)
    }
}

fn name_of(function: &Expr) -> String {
    function.qualified_name().1
}
