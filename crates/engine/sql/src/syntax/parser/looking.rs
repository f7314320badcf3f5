//! The statements for looking around, and DuckDB's `PRAGMA`, `CALL`, `LOAD` and variables.

use std::sync::Arc;

use fuselane_types::Result;

use super::query::everything;
use super::{Holds, Kind, Parser};
use crate::Statement;
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

/// The DuckDB extensions whose work is built in, so that there is nothing to load.
const BUILT_IN_EXTENSIONS: &[&str] =
    &["json", "parquet", "icu", "httpfs", "aws", "azure", "excel", "spatial", "arrow", "nanoarrow"];

impl Parser<'_> {
    pub(super) fn looking_command(&mut self) -> Result<Option<Command>> {
        let place = self.here();
        Ok(Some(if matches!(self.peek(), "DESCRIBE" | "DESC" | "SHOW") {
            self.listing()?
        } else if self.eat("SET VARIABLE") {
            let name = self.lower_name()?;
            if !self.eat_any(&["=", "TO"]) {
                return self.expected("= or TO");
            }
            Command::SetVariable { name, value: self.expression()?.into() }
        } else if self.eat("RESET VARIABLE") {
            let value = Expr { kind: ExprKind::Literal(Literal::Null), place }.into();
            Command::SetVariable { name: self.lower_name()?, value }
        } else if self.eat("CALL") {
            let name = self.qualified_name()?;
            rows_of(self.call_arguments(name, &[":=", "=>", "="])?, place)
        } else if self.eat("PRAGMA") {
            self.pragma()?
        } else if self.eat_any(&["INSTALL", "FORCE INSTALL", "LOAD"]) {
            let name = self.lower_name()?;
            let is_built_in = BUILT_IN_EXTENSIONS.contains(&name.as_str());
            self.last().refuse_if(!is_built_in, &format!("the extension {name}"))?;
            Command::Ready(Statement::Nothing)
        } else {
            return Ok(None);
        }))
    }

    /// `DESCRIBE` or `SHOW`.
    fn listing(&mut self) -> Result<Command> {
        let shows_query =
            self.peek() == "SHOW" && (self.starts_query(1) || self.token(1).holds == Holds::Query);
        if self.eat_any(&["DESCRIBE TABLE", "DESCRIBE", "DESC", "SHOW COLUMNS FROM"])
            || shows_query && self.eat("SHOW")
        {
            return match self.peek() {
                "" | ")" => Ok(Command::ShowTables(None)),
                _ => self.row_source().map(Command::Describe),
            };
        }
        let lists = [
            ("SHOW DATABASES", "pragma_show_databases"),
            ("SHOW SCHEMAS", "pragma_show_schemas"),
            ("SHOW ALL TABLES", "pragma_show_tables_expanded"),
        ];
        if let Some(function) = self.choose(&lists) {
            let call = Call::plain(Name::new(function, self.last()).into(), Vec::new());
            return Ok(rows_of(call, self.last()));
        }
        if self.eat("SHOW TABLES") {
            return self.after("FROM", Self::qualified_name).map(Command::ShowTables);
        }
        let is_name = matches!(self.ahead(2), "" | ")" | ".")
            && !matches!(self.ahead(1), "ALL" | "TABLES" | "DATABASES" | "SCHEMAS");
        if is_name && self.eat("SHOW") {
            return self.qualified_name().map(Command::Show);
        }
        self.session_statement().map(Command::Ready)
    }

    /// `DESCRIBE`, `SHOW` or `SUMMARIZE`, as a table.
    pub(super) fn looking_table(&mut self) -> Result<Table> {
        let place = self.here();
        let kind = self.nested(|parser| {
            if !parser.eat_any(&["SUMMARIZE TABLE", "SUMMARIZE"]) {
                return Ok(TableKind::Listing(Listing(Arc::new(parser.listing()?))));
            }
            Ok(TableKind::Summary(match parser.row_source()? {
                RowSource::Table(table) => table,
                RowSource::Query(query) => Table::new(TableKind::Query(query), place).into(),
            }))
        })?;
        Ok(Table::new(kind, place))
    }

    /// `PRAGMA name = value` is `SET`, and the others read the table function `pragma_name`.
    fn pragma(&mut self) -> Result<Command> {
        let (place, name) = (self.here(), self.lower_name()?);
        if self.eat("=") {
            return Ok(Command::Set { name, value: self.option_value()?.into() });
        }
        if name == "show_tables" {
            return Ok(Command::ShowTables(None));
        }
        if let Some((switch @ ("enable" | "disable"), setting)) = name.split_once('_') {
            let name =
                if setting == "optimizer" { setting.into() } else { format!("enable_{setting}") };
            let value = ExprKind::Literal(Literal::Boolean(switch == "enable"));
            return Ok(Command::Set { name, value: Expr { kind: value, place }.into() });
        }
        let function = Name::new(format!("pragma_{name}"), place).into();
        let call = match self.kind() {
            Kind::Semicolon => Call::plain(function, Vec::new()),
            _ => self.call_arguments(function, &[])?,
        };
        Ok(rows_of(call, place))
    }
}

fn rows_of(call: Call, place: Place) -> Command {
    let table =
        Table::new(TableKind::Function { call: call.into(), with_ordinality: false }, place);
    let select = everything(vec![Joined { first: table, joins: Vec::new() }], place);
    Command::Query(Query::from(QueryBody::Select(select.into())).into())
}
