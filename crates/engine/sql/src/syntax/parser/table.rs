//! What `FROM` takes: tables and their joins.

use fuselane_plan::JoinKind;
use fuselane_types::Result;

use super::{Holds, Kind, Parser, words};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

impl Parser<'_> {
    pub(super) fn joined(&mut self) -> Result<Joined> {
        let first = self.table()?;
        self.joins(first)
    }

    fn joins(&mut self, first: Table) -> Result<Joined> {
        let mut joins = Vec::new();
        while self.sees_join() {
            joins.push(self.join()?);
        }
        Ok(Joined { first, joins })
    }

    fn join(&mut self) -> Result<Join> {
        if let word @ ("GLOBAL" | "ARRAY") = self.peek() {
            return self.here().refuse(format!("{word} JOIN"));
        }
        self.refuse(&["STRAIGHT_JOIN"])?;
        if self.eat("POSITIONAL JOIN") {
            let (table, constraint) = (self.table()?, JoinConstraint::Positional);
            return Ok(Join {
                kind: JoinKind::Full,
                swapped: false,
                asof: false,
                table,
                constraint,
            });
        }
        let unconditional = self.choose(&[
            ("CROSS JOIN", (JoinKind::Inner, false)),
            ("CROSS APPLY", (JoinKind::Inner, true)),
            ("OUTER APPLY", (JoinKind::Left, true)),
        ]);
        if let Some((kind, applies)) = unconditional {
            let mut table = self.table()?;
            table.lateral |= applies;
            let constraint = JoinConstraint::Cross;
            return Ok(Join { kind, swapped: false, asof: false, table, constraint });
        }
        let (natural, asof) = (self.eat("NATURAL"), self.eat("ASOF"));
        let (kind, swapped) = self.join_kind()?;
        let mut table = self.table()?;
        if !natural && self.sees_join() {
            // In `a JOIN b JOIN c ON … ON …` the inner join is the outer one's table.
            let place = table.place;
            let inner = self.node(|parser| {
                let inner = parser.nested(|parser| parser.joins(table))?;
                parser.grow().map(|()| inner)
            })?;
            table = Table::new(TableKind::Joined(inner.into()), place);
        }
        let constraint = if natural {
            JoinConstraint::Natural
        } else if self.eat("ON") {
            JoinConstraint::On(self.expression()?)
        } else if self.eat("USING") {
            let names = self.bracketed_list(Self::name)?;
            self.refuse_as("AS", "an alias after USING")?;
            JoinConstraint::Using(names)
        } else {
            self.refuse(&["MATCH_CONDITION"])?;
            return table
                .error("this join needs ON or USING; for every pair of rows, write CROSS JOIN");
        };
        Ok(Join { kind, swapped, asof, table, constraint })
    }

    /// The words up to `JOIN`, as a kind and whether its sides change places.
    fn join_kind(&mut self) -> Result<(JoinKind, bool)> {
        use JoinKind::{Anti, Full, Inner, Left, Semi};
        let swapped = self.peek() == "RIGHT";
        let kind = match self.choose(&[("INNER", Inner), ("FULL OUTER", Full), ("FULL", Full)]) {
            Some(kind) => kind,
            None if self.eat_any(&["LEFT", "RIGHT"]) => {
                self.choose(&[("OUTER", Left), ("SEMI", Semi), ("ANTI", Anti)]).unwrap_or(Left)
            }
            None => self.choose(&[("SEMI", Semi), ("ANTI", Anti)]).unwrap_or(Inner),
        };
        self.expect("JOIN")?;
        Ok((kind, swapped))
    }

    /// A table with its alias, and any pivots after it.
    pub(super) fn table(&mut self) -> Result<Table> {
        self.node(|parser| {
            let alias = parser.prefix_alias()?;
            let mut table = parser.plain_table()?;
            table.alias = alias.map(|name| Alias { name, columns: Vec::new() }.into());
            loop {
                parser.grow()?;
                parser.spend(size_of::<Join>())?;
                if parser.eat("AS") || parser.sees_bare_table_alias() {
                    table.alias = Some(parser.alias()?.into());
                }
                let place = table.place;
                let kind = match parser.peek() {
                    "PIVOT" => TableKind::Pivot(parser.pivot(table)?.into()),
                    "UNPIVOT" => TableKind::Unpivot(parser.unpivot(table)?.into()),
                    "TABLESAMPLE" => {
                        parser.advance();
                        TableKind::Sampled((table, parser.sample()?).into())
                    }
                    "MATCH_RECOGNIZE" => return parser.here().refuse(parser.peek()),
                    "WITH" => return parser.refuse_as("WITH (", "a table hint").map(|()| table),
                    _ => return Ok(table),
                };
                table = Table::new(kind, place);
            }
        })
    }

    fn plain_table(&mut self) -> Result<Table> {
        let lateral = self.starts_value(1) && self.eat("LATERAL");
        let from_query = |query: Query| {
            let place = Place(query.span());
            Table { lateral, ..Table::new(TableKind::Query(query.into()), place) }
        };
        match self.peek() {
            "(" if self.token(0).holds == Holds::Query => {
                return self.bracketed(Self::query).map(from_query);
            }
            "(" => {
                let inner = self.bracketed(Self::joined)?;
                let place = inner.first.place;
                return Ok(Table::new(TableKind::Joined(inner.into()), place));
            }
            "VALUES" if self.ahead(1) == "(" => return Ok(from_query(self.values()?.into())),
            word @ ("TABLE" | "JSON_TABLE" | "XMLTABLE" | "OPENJSON") if self.ahead(1) == "(" => {
                return self.here().refuse(format!("{word}(…)"));
            }
            "ONLY" if self.token(1).kind == Kind::Word && self.starts_value(1) => {
                // No table inherits from another.
                self.advance();
            }
            _ => {}
        }
        let mut table = self.named_table()?;
        if self.peek() == "("
            && let TableKind::Named(name) = table.kind
        {
            let call = self.call_arguments(name, &[":=", "=>", "="])?.into();
            table.kind = TableKind::Function { call, with_ordinality: self.eat("WITH ORDINALITY") };
            table.lateral = true;
        }
        self.refuse_as("WITH ORDINALITY", "WITH ORDINALITY on a table")?;
        Ok(table)
    }

    pub(super) fn named_table(&mut self) -> Result<Table> {
        if !self.sees_name() || words::is_reserved(self.peek()) {
            return self.expected("a table");
        }
        self.recurring_tables += usize::from(self.sees("RECURRING ."));
        let name = self.qualified_name()?;
        let place = Place(name.span());
        Ok(Table::new(TableKind::Named(name), place))
    }

    pub(super) fn alias(&mut self) -> Result<Alias> {
        let name = self.name()?;
        let column = |parser: &mut Self| {
            let name = parser.name()?;
            parser.here().refuse_if(parser.kind() == Kind::Word, "a type in an alias")?;
            Ok(name)
        };
        let has_columns = self.peek() == "(" && !self.sees_query();
        let columns = if has_columns { self.bracketed_list(column)? } else { Vec::new() };
        Ok(Alias { name, columns })
    }
}
