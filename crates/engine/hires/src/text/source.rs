//! Parses the operators that start from data.

use std::any::Any;
use std::sync::Arc;

use fuselane_functions::suggest;
use fuselane_store::{DELETED, Partition, StoredTable, Streamed};
use fuselane_types::{Error, FileArguments, Result, Table, Value};

use super::lexer::Token;
use super::{Parser, stem};
use crate::check::{broken, require};
use crate::{FieldId, Kind, Op, Records, ScalarType};

fn position(table: &dyn Table, column: &str) -> Result<usize> {
    let stored = (table as &dyn Any).downcast_ref::<StoredTable>();
    let marks = stored.and_then(|table| table.sole().ok()).and_then(Partition::deleted_column);
    if let Some(position) = marks.filter(|_| column == DELETED.0) {
        return Ok(position);
    }
    let names = || table.fields().iter().map(|field| field.name.as_str());
    let exact = names().position(|name| name == column);
    exact.or_else(|| names().position(|name| name.eq_ignore_ascii_case(column))).ok_or_else(|| {
        let hint = suggest(column, names()).map(|near| format!("; did you mean {near}?"));
        let (table, hint) = (table.name(), hint.unwrap_or_default());
        Error::binding(format!("table {table:?} has no column {column:?}{hint}"))
    })
}

/// A plan may name the pieces of structs as it does columns.
fn with_pieces(table: Arc<dyn Table>) -> Arc<dyn Table> {
    table.shredded().map_or(table, |shredded| shredded.table)
}

/// A written type is a claim that the rest of the plan may rest on, as folded comparisons do.
fn confirm(written: Option<ScalarType>, actual: ScalarType) -> Result<ScalarType> {
    match written.filter(|written| !written.admits(actual)) {
        None => Ok(actual),
        Some(_) => Err(broken(&format!("a written type holds the data, and this is {actual}"))),
    }
}

/// `name: type = "column"`, where only the name is needed.
struct Column<'a> {
    name: &'a str,
    written: Option<ScalarType>,
    column: String,
    span: fuselane_types::Span,
}

impl<'a> Parser<'a> {
    fn annotation(&mut self) -> Result<Option<ScalarType>> {
        self.at.eat(":").then(|| self.at.scalar_type()).transpose()
    }

    fn column(&mut self) -> Result<Column<'a>> {
        let (span, name, written) = (self.at.span(), self.at.name()?, self.annotation()?);
        let column = if self.at.eat("=") { self.at.string()? } else { stem(name).to_owned() };
        Ok(Column { name, written, column, span })
    }

    fn declare_columns(
        &mut self,
        table: &dyn Table,
        columns: Vec<Column>,
        type_of: impl Fn(usize, Option<ScalarType>) -> Result<ScalarType>,
    ) -> Result<Vec<(FieldId, usize)>> {
        let declare = |Column { name, written, column, span }| {
            let position = position(table, &column).map_err(|error| error.at(span))?;
            let of = type_of(position, written).map_err(|error| error.at(span))?;
            Ok((self.builder.declare(name, of), position))
        };
        columns.into_iter().map(declare).collect()
    }

    /// A plan that knows nothing of deleted rows gets a copy of the table without them.
    pub fn stored_table(&mut self) -> Result<StoredTable> {
        self.nested(|parser| {
            let name = parser.at.string()?;
            let missing = || Error::binding(format!("the database has no table {name:?}"));
            let table = with_pieces(parser.tables.table(&name)?.ok_or_else(missing)?);
            let stored = (&*table as &dyn Any).downcast_ref::<StoredTable>().cloned();
            let stored =
                stored.ok_or_else(|| broken("only a stored table is scanned; others are read"))?;
            let is_known =
                stored.is_dense() || (stored.sole().is_ok() && parser.at.mentions(DELETED.0));
            if is_known { Ok(stored) } else { stored.dense() }
        })
    }

    pub fn scan(&mut self) -> Result<Records> {
        let table = self.stored_table()?;
        self.at.expect(",")?;
        let columns = self.list(Self::column)?;
        let columns = self.declare_columns(&table, columns, |position, written| {
            confirm(written, ScalarType::of_stored(&table, position)?)
        })?;
        let is_listed = |marks| columns.iter().any(|(_, column)| *column == marks);
        require(
            table.sole()?.deleted_column().is_none_or(is_listed),
            "if one scan lists \"#deleted\", all of tables with deleted rows do",
        )?;
        self.builder.source(Op::Scan { table, columns })
    }

    pub fn dictionary(&mut self) -> Result<Records> {
        let table = self.stored_table()?;
        self.at.expect(",")?;
        let column = self.nested(|parser| position(&table, &parser.at.string()?))?;
        let (name, written) = match self.at.eat(",") {
            true => (self.at.name()?, self.annotation()?),
            false => ("text", None),
        };
        let of = confirm(written, ScalarType::new(Kind::Text, false))?;
        let field = self.builder.declare(name, of);
        self.builder.source(Op::Dictionary { table, column, field })
    }

    /// The types are checked as the rows arrive.
    pub fn read(&mut self) -> Result<Records> {
        let is_list = self.at.sees("[");
        let paths = match is_list {
            true => self.list(|parser| parser.at.string())?,
            false => vec![self.at.string()?],
        };
        self.at.expect(",")?;
        let (columns, mut options) = (self.list(Self::column)?, Vec::new());
        while self.at.sees(",") && matches!(self.at.peek_second(), Token::Name(_)) {
            self.at.skip(1);
            let name = self.at.word("an option")?.to_owned();
            self.at.expect("=")?;
            options.push((name, self.at.string()?));
        }
        require(!paths.is_empty(), "read has a path")?;
        let named = if is_list { None } else { self.tables.table(&paths[0])?.map(with_pieces) };
        let table: Arc<dyn Table> = match named.filter(|_| options.is_empty()) {
            Some(table) => match (&*table as &dyn Any).downcast_ref::<StoredTable>() {
                Some(stored) => Arc::new(Streamed::new(stored)),
                None => table,
            },
            None => with_pieces(self.tables.files(&FileArguments { paths, options })?),
        };
        require(table.as_batch_source().is_some(), "the table can be read")?;
        let columns = self.declare_columns(&*table, columns, |position, written| {
            let kind = Kind::of(table.fields()[position].data_type);
            Ok(written.unwrap_or(ScalarType::new(kind, true)))
        })?;
        self.builder.source(Op::Read { table, columns })
    }

    /// The number of records may be left out if there is a column.
    pub fn values(&mut self) -> Result<Records> {
        let rows = (!self.at.sees("[")).then(|| self.at.integer()).transpose()?;
        let has_columns = rows.is_none() || self.at.eat(",");
        let columns = if has_columns { self.list(Self::value_column)? } else { Vec::new() };
        let rows = rows.or(columns.first().map(|(_, values)| values.len())).unwrap_or(0);
        self.builder.source(Op::Values { rows, columns })
    }

    fn value_column(&mut self) -> Result<(FieldId, Vec<Value>)> {
        self.nested(|parser| {
            let (name, written) = (parser.at.name()?, parser.annotation()?);
            parser.at.expect("=")?;
            let values = parser.list(Self::constant)?;
            let first = values.iter().find(|value| !value.is_null());
            let kind = written.map_or(Kind::of_value(first.unwrap_or(&Value::Null)), |of| of.kind);
            let of = ScalarType::of_values(kind, &values);
            confirm(written.filter(|_| first.is_some()), of)?;
            Ok((parser.builder.declare(name, of), values))
        })
    }
}
