//! Plans a statement, after the changes to its syntax that its remote calls need.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::{Mutex, MutexGuard, PoisonError};

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{self, DdlStatement, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, Function, Ident, Query, SetExpr, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion_flight_udf::RemoteUdf;

use crate::decimals::{Parameters, keep_digits};
use crate::files::Files;
use crate::syntax::{arguments, simple_name};

#[derive(Default)]
pub struct Planner {
    /// By the name of the prepared statement, for the literals of its EXECUTE.
    prepared: Mutex<HashMap<String, Parameters>>,
}

impl Planner {
    /// As [`SessionContext::sql`], it also carries out a statement such as CREATE or PREPARE.
    pub async fn sql(
        &self,
        context: &SessionContext,
        files: &Files,
        sql: &str,
    ) -> Result<DataFrame> {
        let state = context.state();
        let mut statement =
            state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
        let mut parameters = self.rewrite(&mut statement, &state)?;
        let mut plan = state.statement_to_plan(statement).await?;
        files.adapt(&mut plan)?;
        let mut prepared_name = None;
        match &plan {
            // The analyzer refuses a call's wrong arguments, and DataFusion runs it only on queries.
            LogicalPlan::Ddl(DdlStatement::CreateView(view)) => {
                let query = view.input.as_ref().clone();
                state
                    .analyzer()
                    .execute_and_check(query, state.config_options(), |_, _| {})?;
            }
            LogicalPlan::Statement(logical_expr::Statement::Prepare(prepare)) => {
                // EXECUTE casts its values to the types that PREPARE has, if it has any.
                for (index, wanted) in &mut parameters {
                    if let Some(field) = prepare.fields.get(*index) {
                        *wanted = field.data_type().clone();
                    }
                }
                prepared_name = Some(prepare.name.clone());
            }
            _ => {}
        }
        let frame = context.execute_logical_plan(plan).await?;
        self.prepared()
            .extend(prepared_name.map(|name| (name, parameters)));
        Ok(frame)
    }

    fn rewrite(&self, statement: &mut Statement, state: &SessionState) -> Result<Parameters> {
        let mut rewriter = Rewriter {
            state,
            prepared: &self.prepared(),
            parameters: Parameters::new(),
        };
        let outcome = rewriter.rewrite(statement);
        outcome.break_value().map_or(Ok(rewriter.parameters), Err)
    }

    fn prepared(&self) -> MutexGuard<'_, HashMap<String, Parameters>> {
        self.prepared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Rewriter<'a> {
    state: &'a SessionState,
    prepared: &'a HashMap<String, Parameters>,
    parameters: Parameters,
}

type Flow = ControlFlow<DataFusionError>;

fn break_on_error(result: Result<()>) -> Flow {
    result.map_or_else(Flow::Break, Flow::Continue)
}

impl<'a> Rewriter<'a> {
    fn rewrite(&mut self, statement: &mut Statement) -> Flow {
        match statement {
            Statement::Statement(statement) => statement.visit(self),
            Statement::Explain(explain) => self.rewrite(&mut explain.statement),
            Statement::CopyTo(copy) => match &mut copy.source {
                CopyToSource::Query(query) => query.visit(self),
                CopyToSource::Relation(_) => Flow::Continue(()),
            },
            _ => Flow::Continue(()),
        }
    }

    fn remote(&self, call: &Function) -> Option<&'a RemoteUdf> {
        RemoteUdf::of(
            self.state
                .scalar_functions()
                .get(&simple_name(&call.name)?)?,
        )
    }

    fn has_metadata(&self, cell: &Expr) -> bool {
        matches!(cell, Expr::Function(call)
            if self.remote(call).is_some_and(|remote| !remote.result_field().metadata().is_empty()))
    }
}

impl VisitorMut for Rewriter<'_> {
    type Break = DataFusionError;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr
            && let Some(remote) = self.remote(call)
        {
            for (position, (name, argument)) in arguments(call).enumerate() {
                let declared = match name {
                    Some(name) => remote
                        .arg_fields()
                        .iter()
                        .find(|field| is_named(field, name)),
                    None => remote.arg_fields().get(position),
                };
                if let Some(field) = declared {
                    break_on_error(keep_digits(
                        argument,
                        field.data_type(),
                        &mut self.parameters,
                    ))?;
                }
            }
        }
        Flow::Continue(())
    }

    fn post_visit_statement(&mut self, statement: &mut ast::Statement) -> Flow {
        if let ast::Statement::Execute {
            name: Some(name),
            parameters: values,
            ..
        } = statement
            && let Some(parameters) = simple_name(name).and_then(|name| self.prepared.get(&name))
        {
            for (index, wanted) in parameters {
                if let Some(value) = values.get_mut(*index) {
                    break_on_error(keep_digits(value, wanted, &mut self.parameters))?;
                }
            }
        }
        Flow::Continue(())
    }

    /// The library lets a result with metadata share a column of VALUES with other values, but
    /// DataFusion shows it only the VALUES of a FROM clause.
    fn post_visit_query(&mut self, query: &mut Query) -> Flow {
        if let SetExpr::Values(values) = &*query.body
            && (values.rows.iter().flat_map(|row| &row.content)).any(|cell| self.has_metadata(cell))
        {
            break_on_error(move_into_from(&mut query.body))?;
        }
        Flow::Continue(())
    }
}

fn is_named(field: &FieldRef, name: &Ident) -> bool {
    match name.quote_style {
        Some(_) => *field.name() == name.value,
        None => field.name().eq_ignore_ascii_case(&name.value),
    }
}

/// Turns `body` into `SELECT * FROM (body)`.
fn move_into_from(body: &mut SetExpr) -> Result<()> {
    let parser = Parser::new(&GenericDialect).try_with_sql("SELECT * FROM (VALUES (0))");
    let mut select = parser.and_then(|mut parser| parser.parse_select())?;
    for table in &mut select.from {
        if let TableFactor::Derived { subquery, .. } = &mut table.relation {
            std::mem::swap(&mut *subquery.body, body);
        }
    }
    *body = SetExpr::Select(Box::new(select));
    Ok(())
}
