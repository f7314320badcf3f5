//! One row of a table: its columns by name, and its defaults, generated columns and checks.

use fuselane_plan::{Column, Expr, Plan};
use fuselane_types::{
    CheckDefinition, ColumnDefinition, DataType, Error, Generation, Result, Span, TableDefinition,
};

use crate::bind::names::Frame;
use crate::bind::scope::Scope;
use crate::bind::typed::{Collation, Typed, call};
use crate::bind::widening::{cast_unless_wider, lossless_cast, numeric_type};
use crate::bind::{Binder, Output, Rows, build, same_name, unknown};
use crate::syntax::parse_expression;
use crate::syntax::place::Located;
use crate::syntax::tree::{self, Name, Quotes};

/// The columns of a `Map`.
pub type Computed = Vec<(Column, Expr)>;

/// The position of a column that an expression names, and where it does.
pub type Mention = (usize, Span);

pub fn is_default(syntax: &tree::Expr) -> bool {
    syntax
        .as_name()
        .is_some_and(|word| word.quotes == Quotes::None && same_name(&word.value, "default"))
}

/// Converts a value to be stored in `column`.
pub fn assign(value: Typed, column: &ColumnDefinition) -> Result<Expr> {
    let in_column = |error: Error| {
        Error::new(error.kind(), format!("column \"{}\": {}", column.name, error.message()))
    };
    cast_unless_wider(value, column).map_err(in_column)
}

pub fn column_position(table: &TableDefinition, name: &Name) -> Result<usize> {
    let names = table.columns.iter().map(|column| column.name.as_str());
    (names.clone().position(|known| same_name(known, &name.value)))
        .ok_or_else(|| name.blame(unknown("column", &name.value, names)))
}

/// The positions of distinct columns, or of all if none is named.
pub fn column_positions(table: &TableDefinition, names: &[Name]) -> Result<Vec<usize>> {
    let (mut positions, mut is_named) = (Vec::new(), vec![false; table.columns.len()]);
    for name in names {
        // Long lists are nearly always in the table's order.
        let next = positions.last().map_or(0, |last| last + 1);
        let is_next = table.columns.get(next).is_some_and(|own| same_name(&own.name, &name.value));
        let position = if is_next { next } else { column_position(table, name)? };
        if std::mem::replace(&mut is_named[position], true) {
            return name.error(format!("column \"{}\" is named twice", name.value));
        }
        positions.push(position);
    }
    Ok(if names.is_empty() { (0..table.columns.len()).collect() } else { positions })
}

/// `columns` under the names and collations that the table gives them.
pub fn table_outputs(table: &TableDefinition, columns: &[Column]) -> Vec<Output> {
    let output = |(defined, &column): (&ColumnDefinition, _)| Output {
        collation: defined.collation.as_deref().map(Collation::of_column),
        guessed: defined.widens,
        ..Output::new(&defined.name, column)
    };
    table.columns.iter().zip(columns).map(output).collect()
}

/// Whether a column may have to widen for `row`, so that the checks have to wait.
pub fn may_widen(table: &TableDefinition, row: &[Column]) -> bool {
    row.iter().zip(&table.columns).any(|(given, own)| given.data_type != own.data_type)
}

impl Binder<'_> {
    /// Binds a default, a generated column or a check of the table.
    fn table_sql<T>(
        &mut self,
        context: &str,
        sql: &str,
        bind: impl FnOnce(&mut Self, &tree::Expr) -> Result<T>,
    ) -> Result<T> {
        self.stored(context, |binder| {
            let syntax = parse_expression(sql, &binder.allowance)?;
            binder.in_table(|binder| bind(binder, &syntax))
        })
    }

    /// A generated column gets a placeholder.
    pub(in crate::bind) fn default_value(&mut self, column: &ColumnDefinition) -> Result<Expr> {
        match &column.default {
            Some(sql) if column.generation != Generation::Computed => self.table_sql(
                &format!("the default of \"{}\"", column.name),
                sql,
                |binder, syntax| cast_unless_wider(binder.standalone(syntax, "DEFAULT")?, column),
            ),
            _ => Ok(build::null(column.data_type)),
        }
    }

    /// Columns to bind a table's SQL against, where no plan is wanted.
    pub(in crate::bind) fn sample_row(&mut self, table: &TableDefinition) -> Vec<Output> {
        let columns: Vec<_> =
            table.columns.iter().map(|it| self.new_column(it.data_type)).collect();
        table_outputs(table, &columns)
    }

    /// An expression over one row of the table, and the columns that it names.
    pub(in crate::bind) fn over_table(
        &mut self,
        table: &TableDefinition,
        row: &[Output],
        syntax: &tree::Expr,
    ) -> Result<(Typed, Vec<Mention>)> {
        let scope = Scope::new(Some(&table.name.name), row.to_vec());
        let frame = Frame { every_mention: Some(Vec::new()), ..Frame::new(scope) };
        let (value, frame) = self.within(frame, |binder| binder.expr(syntax))?;
        frame.check_nothing_computed("a generated column")?;
        let mention = |(id, span)| Some((row.iter().position(|it| it.column.id == id)?, span));
        Ok((value, frame.every_mention.into_iter().flatten().filter_map(mention).collect()))
    }

    /// The columns that a check, a default or a generated column names.
    pub(in crate::bind) fn inputs_of(
        &mut self,
        table: &TableDefinition,
        sql: &str,
    ) -> Result<Vec<Mention>> {
        let row = self.sample_row(table);
        Ok(self.table_sql(sql, sql, |binder, syntax| binder.over_table(table, &row, syntax))?.1)
    }

    /// Each generated column with those that it uses, and after them.
    pub(in crate::bind) fn computed_order(
        &mut self,
        table: &TableDefinition,
    ) -> Result<Vec<(usize, Vec<usize>)>> {
        let (mut pending, mut order) = (Vec::new(), Vec::new());
        let mut is_pending = vec![false; table.columns.len()];
        for (at, column) in table.columns.iter().enumerate() {
            if let (Generation::Computed, Some(sql)) = (column.generation, &column.default) {
                let inputs: Vec<_> =
                    self.inputs_of(table, sql)?.into_iter().map(|it| it.0).collect();
                pending.push((at, inputs));
                is_pending[at] = true;
            }
        }
        while !pending.is_empty() {
            let before = order.len();
            order.extend(pending.extract_if(.., |(at, inputs)| {
                is_pending[*at] = inputs.iter().any(|&input| is_pending[input]);
                !is_pending[*at]
            }));
            if order.len() == before {
                return Err(Error::binding("a generated column depends on itself"));
            }
        }
        Ok(order)
    }

    /// Computes the generated columns of `row` that `is_due` picks by their position and inputs.
    pub(in crate::bind) fn compute_columns(
        &mut self,
        table: &TableDefinition,
        row: &mut [Column],
        computed: &mut Computed,
        mut is_due: impl FnMut(usize, &[usize]) -> bool,
    ) -> Result<()> {
        for (at, _) in self.computed_order(table)?.into_iter().filter(|it| is_due(it.0, &it.1)) {
            let (column, inputs) = (&table.columns[at], self.usable_row(table, row, computed));
            let context = format!("the generated column \"{}\"", column.name);
            let sql = column.default.as_deref().unwrap_or_default();
            let value = self.table_sql(&context, sql, |binder, syntax| {
                cast_unless_wider(binder.over_table(table, &inputs, syntax)?.0, column)
            })?;
            row[at] = self.define(computed, value);
        }
        Ok(())
    }

    /// A new row as expressions see it. A number that waits as text for its column to widen is a number.
    pub(super) fn usable_row(
        &mut self,
        table: &TableDefinition,
        row: &[Column],
        computed: &mut Computed,
    ) -> Vec<Output> {
        let mut row = row.to_vec();
        for (value, column) in row.iter_mut().zip(&table.columns) {
            if column.widens && value.data_type == DataType::Text {
                let text = Expr::column(*value);
                let target = numeric_type(&text);
                *value = self.define(computed, lossless_cast(text, target, false));
            }
        }
        table_outputs(table, &row)
    }

    pub(in crate::bind) fn as_columns(
        &mut self,
        computed: &mut Computed,
        values: Vec<Expr>,
    ) -> Vec<Column> {
        values.into_iter().map(|value| self.as_column(computed, value)).collect()
    }

    pub(super) fn as_column(&mut self, computed: &mut Computed, value: Expr) -> Column {
        match value.as_column() {
            Some(id) => Column { id, data_type: value.data_type },
            None => self.define(computed, value),
        }
    }

    /// Computes a value for each of the table's columns, and enforces CHECK once all have its types.
    pub(in crate::bind) fn checked_rows(
        &mut self,
        plan: Plan,
        values: Vec<Expr>,
        table: &TableDefinition,
    ) -> Result<Rows> {
        let mut computed = Vec::new();
        let row = self.as_columns(&mut computed, values);
        let guards = self.guards(table, &row, None)?;
        let plan = build::filter(build::map(plan, computed), guards);
        Ok(Rows { plan, outputs: table_outputs(table, &row) })
    }

    /// Conditions that fail the statement where `row` breaks a CHECK, and `when` holds.
    pub(super) fn guards(
        &mut self,
        table: &TableDefinition,
        row: &[Column],
        when: Option<Expr>,
    ) -> Result<Vec<Expr>> {
        let mut guards = Vec::new();
        for CheckDefinition { name, sql } in table.checks.iter().filter(|_| !may_widen(table, row))
        {
            let holds = self.table_sql(&format!("CHECK ({sql})"), sql, |binder, syntax| {
                binder.check(syntax, table, table_outputs(table, row))
            })?;
            let name: String = name.iter().map(|name| format!("\"{name}\", ")).collect();
            let message = format!(
                "a row of table \"{}\" violates its constraint {name}CHECK ({sql})",
                table.name
            );
            let failure = call("constraint_violation", vec![build::text(&message).into()])?;
            let violated = build::and(when.iter().cloned().chain([build::not(holds)]).collect());
            guards.push(build::case(vec![(violated, failure.expr)], Expr::boolean(true)));
        }
        Ok(guards)
    }

    pub(in crate::bind) fn check(
        &mut self,
        syntax: &tree::Expr,
        table: &TableDefinition,
        row: Vec<Output>,
    ) -> Result<Expr> {
        let scope = Scope::new(Some(&table.name.name), row);
        Ok(self.over_rows(scope, "CHECK", |binder| binder.condition(syntax, "CHECK"))?.0)
    }
}
