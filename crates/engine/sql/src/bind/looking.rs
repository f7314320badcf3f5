//! Looking around: `SUMMARIZE`, `DESCRIBE` and `SHOW` as tables, and tables that text names.

use fuselane_functions::{Form, form_of};
use fuselane_plan::{Expr, Operator};
use fuselane_types::{DataType, Error, Result};

use super::constants::{as_option, as_texts};
use super::grouping::Groups;
use super::names::Frame;
use super::scope::Scope;
use super::typed::require_constant;
use super::{Binder, Output, Rows, build, fold};
use crate::syntax::place::{At, Located, Place};
use crate::syntax::tree::{self, Command, ExprKind, Name, QualifiedName, RowSource, TableKind};
use crate::syntax::{parse_expression, parse_query};
use crate::{OptionValue, Statement};

#[derive(Clone, Copy)]
enum Suits {
    Any,
    Numbers,
    NumbersAndTimes,
}

/// The columns of a summary after the name and the type, as expressions of the column `x`.
const FIGURES: [(&str, &str, Suits); 10] = [
    ("min", "min(x)::VARCHAR", Suits::Any),
    ("max", "max(x)::VARCHAR", Suits::Any),
    ("approx_unique", "approx_count_distinct(x)", Suits::Any),
    ("avg", "avg(x)::VARCHAR", Suits::NumbersAndTimes),
    ("std", "stddev_samp(x)::VARCHAR", Suits::Numbers),
    ("q25", "approx_quantile(x, 0.25)::VARCHAR", Suits::NumbersAndTimes),
    ("q50", "approx_quantile(x, 0.5)::VARCHAR", Suits::NumbersAndTimes),
    ("q75", "approx_quantile(x, 0.75)::VARCHAR", Suits::NumbersAndTimes),
    ("count", "count(*)", Suits::Any),
    (
        "null_percentage",
        "(100.0 * (count(*) - count(x)) / nullif(count(*), 0))::DECIMAL(9, 2)",
        Suits::Any,
    ),
];

impl Suits {
    fn holds_for(self, own: DataType) -> bool {
        let is_time = matches!(own, DataType::Date | DataType::Timestamp | DataType::TimestampTz);
        match self {
            Self::Any => true,
            Self::Numbers => own.is_numeric(),
            Self::NumbersAndTimes => own.is_numeric() || is_time,
        }
    }
}

/// A name as text gives it, as in `query_table('raw."Daily sales"')`.
fn name_in_text(text: &str, place: Place, binder: &Binder) -> QualifiedName {
    let parts = match parse_expression(text, &binder.allowance).map(|parsed| parsed.kind) {
        Ok(ExprKind::Column(name)) => {
            name.parts.into_iter().map(|part| Name { place, ..part }).collect()
        }
        _ => vec![Name::new(text, place)],
    };
    QualifiedName { parts }
}

impl Binder<'_> {
    /// One pass computes every figure, and its one row is then repeated for each column.
    pub(super) fn summarize(&mut self, table: &tree::Table) -> Result<Rows> {
        let (plan, scope) = self.table(table)?;
        let columns = scope.outputs();
        let texts = |text: fn(&Output) -> String| {
            columns.iter().map(|own| build::text(&text(own))).collect()
        };
        let mut figures: Vec<(&str, Vec<Expr>)> = vec![
            ("column_name", texts(|own| own.name.clone())),
            ("column_type", texts(|own| own.column.data_type.to_string())),
        ];
        let macros = std::mem::take(&mut self.macros);
        let bound = self.within(Frame::default(), |binder| {
            for (name, sql, suits) in FIGURES {
                let syntax = parse_expression(sql, &binder.allowance)?;
                let figure = |column: &Output| {
                    if !suits.holds_for(column.column.data_type) {
                        return Ok(build::null(DataType::Text));
                    }
                    binder.frame().scope =
                        Scope::new(None, vec![Output { name: "x".into(), ..column.clone() }]);
                    let unplaced = |error: Error| Error::new(error.kind(), error.message());
                    Ok(binder.expr(&syntax).map_err(unplaced)?.expr)
                };
                figures.push((name, columns.iter().map(figure).collect::<Result<_>>()?));
            }
            Ok(())
        });
        self.macros = macros;
        let input = self.group(plan, Groups::plain(Vec::new()), &mut bound?.1)?.plan;
        let (count, index) =
            (build::bigint(columns.len() as i64), self.new_column(DataType::BigInt));
        let (mut computed, mut outputs) = (Vec::new(), Vec::new());
        for (name, values) in figures {
            let otherwise = build::null(values[0].data_type);
            let branches = values
                .into_iter()
                .enumerate()
                .map(|(at, value)| (build::is_among(index, &[at]), value));
            outputs.push(Output::new(
                name,
                self.define(&mut computed, build::case(branches.collect(), otherwise)),
            ));
        }
        Ok(Rows {
            plan: build::map(Operator::Repeat { input, count, index }.into(), computed),
            outputs,
        })
    }

    pub(super) fn listing(&mut self, command: &Command) -> Result<Rows> {
        if let Command::Query(query) = command {
            return self.query(query);
        }
        let statement = self.statement(command)?;
        Ok(self.scan(self.catalog.listing(&statement)?, None, None))
    }

    /// `SHOW name` of a setting, or else of a table.
    pub(super) fn show(&mut self, name: &QualifiedName) -> Result<Statement> {
        let setting = fold(&name.to_string());
        let Err(no_setting) = self.catalog.setting(&setting) else {
            return Ok(Statement::Show { name: Some(setting) });
        };
        let table = tree::Table::new(TableKind::Named(name.clone()), Place(name.span()));
        let described = self.statement(&Command::Describe(RowSource::Table(table.into())));
        described.map_err(|error| if name.as_plain().is_some() { no_setting } else { error })
    }

    /// The rows of `query(text)` or `query_table(names)`, if the call is of one.
    pub(super) fn query_function(&mut self, call: &tree::Call) -> Result<Option<Rows>> {
        let (name, place) = (fold(&call.name.own().value), call.name.own().place);
        let rows = match (form_of(&name), &call.arguments[..]) {
            (Some(Form::QueryText), [text]) => {
                let OptionValue::Text(text) = self.words_now(text)? else {
                    return text.error("query takes the text of one query");
                };
                let unplaced = |error: Error| Error::new(error.kind(), error.message());
                let query = parse_query(&text, &self.allowance).map_err(unplaced)?;
                self.count_relation().and_then(|()| self.query(&query)).map_err(unplaced)?
            }
            (Some(Form::QueryTable), [tables, by_name @ ..]) if by_name.len() < 2 => {
                let by_name = by_name.first().map(|flag| self.words_now(flag)).transpose()?;
                let mut inputs: Vec<Rows> = Vec::new();
                for text in self.texts_now(tables)? {
                    let named =
                        tree::Table::new(TableKind::Named(name_in_text(&text, place, self)), place);
                    let (plan, scope) = self.count_relation().and_then(|()| self.table(&named))?;
                    let mut rows = Rows { plan, outputs: scope.outputs() };
                    if by_name == Some(OptionValue::Boolean(true)) && !inputs.is_empty() {
                        let (earlier, left) = (self.union(inputs, false)?, rows);
                        let (earlier, later) = self.align_by_name(earlier, left)?;
                        (inputs, rows) = (vec![earlier], later);
                    }
                    inputs.first().map_or(Ok(()), |first| {
                        super::set_operation::check_width(first, &rows, "UNION")
                    })?;
                    inputs.push(rows);
                }
                if inputs.is_empty() {
                    return tables.error("query_table needs at least one table");
                }
                self.union(inputs, false)?
            }
            (Some(Form::QueryText), _) => {
                return call.name.error("query takes the text of one query");
            }
            (Some(Form::QueryTable), _) => {
                return call
                    .name
                    .error("query_table takes a name or a list of names, and then by_name");
            }
            _ => return Ok(None),
        };
        Ok(Some(rows))
    }

    fn texts_now(&mut self, syntax: &tree::Expr) -> Result<Vec<String>> {
        match self.words_now(syntax)? {
            OptionValue::Text(text) => Ok(vec![text]),
            other => as_texts(other)
                .map_or_else(|| syntax.error("this must be a name, or a list of names"), Ok),
        }
    }

    /// A constant in which a name that is no column stands for itself.
    fn words_now(&mut self, syntax: &tree::Expr) -> Result<OptionValue> {
        let (uses, before) = (self.parameter_uses, std::mem::replace(&mut self.reads_words, true));
        let value = self.standalone(syntax, "the name of a table");
        self.reads_words = before;
        self.require_values(uses, "a table")?;
        let expr = value?.expr;
        Ok(as_option(
            require_constant(&expr, "this argument").at(syntax)?.as_datum(),
            expr.data_type,
        ))
    }
}
