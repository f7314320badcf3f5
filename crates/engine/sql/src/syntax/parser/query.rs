//! Queries and their clauses.

use fuselane_types::Result;

use super::{Holds, Kind, Parser};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;

impl Parser<'_> {
    pub fn query(&mut self) -> Result<Query> {
        self.node(|parser| {
            let with = parser.with()?;
            parser.query_after(with)
        })
    }

    pub(super) fn with(&mut self) -> Result<Option<With>> {
        self.after("WITH", |parser| {
            let recursive = parser.ahead(1) != "AS" && parser.eat("RECURSIVE");
            Ok(With { recursive, tables: parser.list(Self::common_table)? })
        })
    }

    fn common_table(&mut self) -> Result<(Alias, Query)> {
        let alias = self.alias()?;
        let keys = self.after("USING KEY", |parser| parser.bracketed_list(Self::labelled))?;
        self.expect("AS")?;
        // These change no result, and the optimizer decides by cost.
        self.eat_any(&["MATERIALIZED", "NOT MATERIALIZED"]);
        let before = self.recurring_tables;
        let mut query = self.bracketed(Self::query)?;
        let reads_state = self.recurring_tables > before;
        if keys.is_some() || reads_state {
            let keyed = Keyed { keys: keys.unwrap_or_default(), reads_state, query };
            query = QueryBody::Keyed(keyed.into()).into();
        }
        self.refuse(&["SEARCH", "CYCLE"])?;
        Ok((alias, query))
    }

    pub(super) fn query_after(&mut self, with: Option<With>) -> Result<Query> {
        let body = self.chain(&[SetOperator::Union, SetOperator::Except], |parser| {
            parser.chain(&[SetOperator::Intersect], Self::simple_query)
        })?;
        let order = self.after("ORDER BY", |parser| match parser.eat("ALL") {
            true => parser.direction().map(OrderBy::All),
            false => parser.list(Self::sort_key).map(OrderBy::Keys),
        })?;
        let slice = self.slice()?;
        if slice.with_ties && order.is_none() {
            return body.error("WITH TIES needs an ORDER BY");
        }
        if self.peek() == "FOR" {
            return self.here().refuse(format!("FOR {}", self.ahead(1)));
        }
        self.grow()?;
        let slice = (slice != Slice::default()).then(|| slice.into());
        Ok(Query { with, body, order, slice })
    }

    /// Operands with any of `operators` between them.
    fn chain(
        &mut self,
        operators: &[SetOperator],
        operand: impl Fn(&mut Self) -> Result<QueryBody>,
    ) -> Result<QueryBody> {
        let first = operand(self)?;
        let mut rest = Vec::new();
        while let Some(&operator) = operators.iter().find(|operator| self.eat(operator.keyword())) {
            let all = !self.eat("DISTINCT") && self.eat("ALL");
            let by_name = self.eat("BY NAME");
            self.last()
                .refuse_if(by_name && operator != SetOperator::Union, "BY NAME outside UNION")?;
            rest.push(SetOperation { operator, all, by_name, right: operand(self)? });
        }
        Ok(if rest.is_empty() { first } else { QueryBody::Chain(first.into(), rest) })
    }

    fn simple_query(&mut self) -> Result<QueryBody> {
        let place = self.here();
        let table = match self.peek() {
            "SELECT" | "FROM" => return Ok(QueryBody::Select(self.select()?.into())),
            "(" => return Ok(QueryBody::Bracketed(self.bracketed(Self::query)?.into())),
            "VALUES" | "VALUE" => {
                let values = self.values()?;
                self.eat(",");
                return Ok(values);
            }
            "PIVOT" | "PIVOT_WIDER" => self.short_pivot()?,
            "UNPIVOT" | "PIVOT_LONGER" => self.short_unpivot()?,
            "TABLE" => {
                self.advance();
                self.named_table()?
            }
            "INSERT" | "UPDATE" | "DELETE" | "MERGE" => {
                return place.refuse("INSERT, UPDATE, DELETE or MERGE inside a query");
            }
            "DESCRIBE" | "SHOW" | "SUMMARIZE" => self.looking_table()?,
            _ => return self.expected("a query, such as SELECT"),
        };
        let from = vec![Joined { first: table, joins: Vec::new() }];
        Ok(QueryBody::Select(everything(from, place).into()))
    }

    pub(super) fn values(&mut self) -> Result<QueryBody> {
        self.advance();
        let mut rows: Vec<Row> = Vec::new();
        loop {
            self.eat("ROW");
            let place = self.here();
            // Most rows are as long as the first.
            let mut values = Vec::with_capacity(rows.first().map_or(0, |row| row.values.len()));
            self.enclosed_list(["(", ")"], |parser| parser.expression().map(|it| values.push(it)))?;
            rows.push(Row { values: values.into(), place });
            // In `FROM VALUES (1), t` the comma is not this list's.
            let has_row = matches!(self.ahead(1), "(" | "ROW");
            if !(self.peek() == "," && has_row && self.eat(",")) {
                return Ok(QueryBody::Values(rows));
            }
        }
    }

    /// `FROM` may come first, and `SELECT *` is then optional.
    fn select(&mut self) -> Result<Select> {
        self.spend(size_of::<Select>())?;
        let place = self.here();
        let from = |parser: &mut Self| parser.after("FROM", |parser| parser.list(Self::joined));
        let early = from(self)?;
        let mut select = match self.eat("SELECT") {
            true => self.select_list(place)?,
            false => everything(Vec::new(), place),
        };
        self.refuse_as("INTO", "SELECT INTO (use CREATE TABLE … AS)")?;
        select.from =
            early.map_or_else(|| from(self), |tables| Ok(Some(tables)))?.unwrap_or_default();
        select.sample = self.after("USING SAMPLE", Self::sample)?.map(Box::new);
        select.condition = self.after("WHERE", Self::expression)?.map(Box::new);
        select.group_by = self.after("GROUP BY", Self::group_by)?.map(Box::new);
        select.having = self.after("HAVING", Self::expression)?.map(Box::new);
        select.windows = self.named_windows()?;
        select.qualify = self.after("QUALIFY", Self::expression)?.map(Box::new);
        if select.windows.is_empty() {
            select.windows = self.named_windows()?;
        }
        if select.sample.is_none() {
            select.sample = self.after("USING SAMPLE", Self::sample)?.map(Box::new);
        }
        if self.kind() == Kind::Word {
            self.refuse(&["LATERAL VIEW", "CONNECT BY", "CLUSTER BY", "DISTRIBUTE BY", "SORT BY"])?;
        }
        Ok(select)
    }

    pub(super) fn select_list(&mut self, place: Place) -> Result<Select> {
        let (mut distinct, mut distinct_on) = (false, Vec::new());
        if self.eat("DISTINCT ON") {
            distinct_on = self.bracketed_list(Self::expression)?;
        } else {
            distinct = !self.eat("ALL") && self.eat("DISTINCT");
        }
        if self.peek() == "TOP" && (self.token(1).kind == Kind::Number || self.ahead(1) == "(") {
            return self.here().refuse("TOP (use LIMIT)");
        }
        let items = self.list(|parser| match parser.prefix_alias()? {
            Some(alias) => {
                Ok(Labelled { value: parser.expression()?, label: Label::Alias(alias.value) })
            }
            None => parser.labelled(),
        })?;
        Ok(Select { distinct, distinct_on, ..selecting(items, place) })
    }

    /// The `name:` that can stand before a value or a table.
    pub(super) fn prefix_alias(&mut self) -> Result<Option<Name>> {
        let alias = (self.ahead(1) == ":" && self.sees_name()).then(|| self.name()).transpose()?;
        Ok(alias.filter(|_| self.eat(":")))
    }

    fn named_windows(&mut self) -> Result<Vec<(Name, Window)>> {
        let definition = |parser: &mut Self| {
            let name = parser.name()?;
            parser.expect("AS")?;
            Ok((name, parser.window()?))
        };
        Ok(self.after("WINDOW", |parser| parser.list(definition))?.unwrap_or_default())
    }

    fn group_by(&mut self) -> Result<GroupBy> {
        self.refuse_as("DISTINCT", "GROUP BY DISTINCT")?;
        let elements =
            (!self.eat_any(&["ALL", "*"])).then(|| self.list(Self::grouping)).transpose()?;
        let modifier =
            self.choose(&[("WITH ROLLUP", Subtotals::Rollup), ("WITH CUBE", Subtotals::Cube)]);
        self.refuse(&["WITH TOTALS"])?;
        Ok(GroupBy { elements, modifier })
    }

    fn grouping(&mut self) -> Result<Grouping> {
        if self.eat("GROUPING SETS") {
            let set = |parser: &mut Self| match parser.peek() {
                "(" if parser.token(0).holds != Holds::Query => {
                    parser.enclosed_list(["(", ")"], Self::grouping)
                }
                _ => Ok(vec![parser.grouping()?]),
            };
            return self.node(|parser| {
                let sets = parser.bracketed_list(set)?;
                parser.grow().map(|()| Grouping::Sets(sets))
            });
        }
        let subtotals = match (self.peek(), self.ahead(1)) {
            ("ROLLUP", "(") => Subtotals::Rollup,
            ("CUBE", "(") => Subtotals::Cube,
            _ => return self.grouping_keys().map(Grouping::Keys),
        };
        self.advance();
        Ok(Grouping::Subtotals(subtotals, self.bracketed_list(Self::grouping_keys)?))
    }

    fn grouping_keys(&mut self) -> Result<Expr> {
        let start = self.start;
        match self.eat("( )") {
            true => Ok(Expr { kind: ExprKind::Row(Vec::new()), place: self.since(start) }),
            false => self.expression(),
        }
    }

    /// `LIMIT`, `OFFSET` and `FETCH`, in any order.
    fn slice(&mut self) -> Result<Slice> {
        let (mut slice, mut has_limit) = (Slice::default(), false);
        loop {
            match self.peek() {
                "OFFSET" if slice.offset.is_none() => {
                    self.advance();
                    slice.offset = Some(self.expression()?);
                    self.eat_any(&["ROWS", "ROW"]);
                }
                "LIMIT" | "FETCH" if has_limit => {
                    return self.here().error("a query can have only one LIMIT or FETCH");
                }
                "LIMIT" | "FETCH" => {
                    has_limit = true;
                    if self.eat("LIMIT") {
                        self.limit(&mut slice)
                    } else {
                        self.fetch(&mut slice)
                    }?;
                }
                _ => return Ok(slice),
            }
        }
    }

    fn limit(&mut self, slice: &mut Slice) -> Result<()> {
        slice.limit = (!self.eat("ALL")).then(|| self.expression()).transpose()?;
        slice.is_percent = self.eat_any(&["%", "PERCENT"]);
        if slice.offset.is_none() && self.eat(",") {
            slice.offset = slice.limit.replace(self.expression()?);
        }
        self.refuse_as("BY", "LIMIT BY")
    }

    fn fetch(&mut self, slice: &mut Slice) -> Result<()> {
        self.advance();
        self.eat_any(&["FIRST", "NEXT"]);
        slice.limit = Some(match self.peek() {
            "ROW" | "ROWS" => {
                Expr { kind: ExprKind::Literal(Literal::Integer(1)), place: self.here() }
            }
            _ => self.expression()?,
        });
        self.refuse_as("PERCENT", "FETCH with PERCENT")?;
        self.eat_any(&["ROWS", "ROW"]);
        slice.with_ties = !self.eat("ONLY") && self.eat("WITH TIES");
        Ok(())
    }
}

fn selecting(items: Vec<Labelled>, place: Place) -> Select {
    Select {
        distinct: false,
        distinct_on: Vec::new(),
        items,
        from: Vec::new(),
        sample: None,
        condition: None,
        group_by: None,
        having: None,
        windows: Vec::new(),
        qualify: None,
        place,
    }
}

/// `SELECT * FROM …`.
pub(super) fn everything(from: Vec<Joined>, place: Place) -> Select {
    let value = Expr { kind: ExprKind::Star(Star::plain(place).into()), place };
    Select { from, ..selecting(vec![Labelled { value, label: Label::Text("*".into()) }], place) }
}
