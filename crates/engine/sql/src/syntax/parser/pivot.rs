//! `PIVOT` and `UNPIVOT`: the standard's clauses after a table, and DuckDB's queries that start with
//! those words.

use fuselane_types::Result;

use super::{Holds, Parser};
use crate::syntax::tree::*;

impl Parser<'_> {
    /// `PIVOT (aggregates FOR columns IN (values))`.
    pub(super) fn pivot(&mut self, table: Table) -> Result<Pivot> {
        self.advance();
        self.bracketed(|parser| {
            let aggregates = parser.list(Self::labelled)?;
            parser.expect("FOR")?;
            let mut on = Vec::new();
            while on.is_empty() || !matches!(parser.peek(), ")" | "GROUP" | "DEFAULT") {
                let columns = parser.list(Self::pivot_columns)?.concat();
                parser.expect("IN")?;
                on.push((columns, parser.pivot_values()?));
            }
            let default =
                parser.after("DEFAULT ON NULL", |parser| parser.bracketed(Self::expression))?;
            let groups = parser.after("GROUP BY", |parser| parser.list(Self::spelt))?;
            Ok(Pivot { table, aggregates, on, groups, default })
        })
    }

    /// `PIVOT table [ON column [IN (values)], …] [USING aggregates] [GROUP BY groups]`.
    pub(super) fn short_pivot(&mut self) -> Result<Table> {
        let place = self.here();
        self.advance();
        let table = self.table_to_turn()?;
        let column = |parser: &mut Self| {
            let columns = parser.pivot_columns()?;
            Ok((columns, parser.after("IN", Self::pivot_values)?.unwrap_or(PivotValues::Any)))
        };
        let on = self.after("ON", |parser| parser.list(column))?.unwrap_or_default();
        let aggregates = self.after("USING", |parser| parser.list(Self::labelled))?;
        let aggregates = aggregates.unwrap_or_else(|| {
            let count = Call::plain(Name::new("count", place).into(), Vec::new());
            let value = Expr { kind: ExprKind::Call(count.into()), place };
            vec![Labelled { value, label: Label::Text("count(*)".into()) }]
        });
        let groups = self.after("GROUP BY", |parser| parser.list(Self::spelt))?;
        let place = table.place;
        let pivot = Pivot { table, aggregates, on, groups, default: None };
        Ok(Table::new(TableKind::Pivot(pivot.into()), place))
    }

    /// The table of a short form, which may be several that are joined.
    fn table_to_turn(&mut self) -> Result<Table> {
        let joined = self.joined()?;
        let place = joined.first.place;
        Ok(if joined.joins.is_empty() {
            joined.first
        } else {
            Table::new(TableKind::Joined(joined.into()), place)
        })
    }

    fn pivot_columns(&mut self) -> Result<Vec<Expr>> {
        match self.token(0).holds {
            Holds::List => self.bracketed_list(Self::expression),
            _ => Ok(vec![self.expression_before_in()?]),
        }
    }

    fn pivot_values(&mut self) -> Result<PivotValues> {
        if self.sees_query() {
            return self.bracketed(Self::query).map(PivotValues::Query);
        }
        if self.sees_name() {
            return self.type_name().map(PivotValues::Labels);
        }
        self.bracketed(|parser| {
            if !parser.eat("ANY") {
                return parser.list(Self::labelled).map(PivotValues::Listed);
            }
            parser.refuse_as("ORDER BY", "ANY with ORDER BY (list the values with a subquery)")?;
            Ok(PivotValues::Any)
        })
    }

    /// `UNPIVOT [INCLUDE NULLS] (values FOR name IN (columns))`.
    pub(super) fn unpivot(&mut self, table: Table) -> Result<Unpivot> {
        self.advance();
        let keeps_nulls = !self.eat("EXCLUDE NULLS") && self.eat("INCLUDE NULLS");
        self.bracketed(|parser| {
            let values = parser.one_or_bracketed(Self::name)?;
            parser.expect("FOR")?;
            let name = parser.name()?;
            parser.expect("IN")?;
            let columns = parser.bracketed_list(Self::unpivot_columns)?;
            Ok(Unpivot { table, name, values, columns, keeps_nulls })
        })
    }

    /// `UNPIVOT table ON columns [INTO NAME name VALUE values]`.
    pub(super) fn short_unpivot(&mut self) -> Result<Table> {
        let place = self.here();
        self.advance();
        let table = self.table_to_turn()?;
        self.expect("ON")?;
        let columns = self.list(Self::unpivot_columns)?;
        let (mut name, mut values) = (Name::new("name", place), vec![Name::new("value", place)]);
        if self.eat("INTO") {
            self.expect("NAME")?;
            name = self.name()?;
            if !self.eat_any(&["VALUE", "VALUES"]) {
                return self.expected("VALUE");
            }
            values = match self.peek() {
                "(" => self.bracketed_list(Self::name)?,
                _ => self.list(Self::name)?,
            };
        }
        let place = table.place;
        let unpivot = Unpivot { table, name, values, columns, keeps_nulls: false };
        Ok(Table::new(TableKind::Unpivot(unpivot.into()), place))
    }

    fn unpivot_columns(&mut self) -> Result<(Vec<Labelled>, Option<String>)> {
        let columns = match self.token(0).holds {
            Holds::List => self.bracketed_list(Self::spelt)?,
            _ => vec![self.spelt()?],
        };
        Ok((columns, self.column_alias()?))
    }
}
