//! `INSERT`, `UPDATE`, `DELETE` and `MERGE`.

use fuselane_types::Result;

use super::Parser;
use crate::syntax::place::Located;
use crate::syntax::tree::*;

impl Parser<'_> {
    pub(super) fn sees_change(&self) -> bool {
        matches!(self.peek(), "INSERT" | "UPDATE" | "DELETE" | "MERGE")
    }

    pub(super) fn change(&mut self) -> Result<Change> {
        self.refuse(&["INSERT IGNORE", "INSERT OVERWRITE"])?;
        let verb = self.peek();
        self.advance();
        let mut resolution = None;
        if verb == "INSERT" && self.eat("OR REPLACE") {
            resolution = Some(Resolution::Replace);
        } else if verb == "INSERT" && self.eat("OR IGNORE") {
            resolution = Some(Resolution::Nothing);
        }
        match verb {
            "DELETE" => self.expect("FROM")?,
            "INSERT" | "MERGE" => self.expect("INTO")?,
            _ => {}
        }
        let table = self.table_without_heirs()?;
        let takes_bare_alias = verb != "INSERT" && self.sees_bare_alias() && !self.sees("SET");
        let alias = (self.eat("AS") || takes_bare_alias).then(|| self.name()).transpose()?;
        let kind = match verb {
            "INSERT" => ChangeKind::Insert(self.insert(resolution)?),
            "UPDATE" => ChangeKind::Update(self.assignments()?, self.choice("FROM")?),
            "DELETE" => ChangeKind::Delete(self.choice("USING")?),
            _ => ChangeKind::Merge(self.merge()?),
        };
        self.refuse(&["ON DUPLICATE KEY", "ORDER BY", "LIMIT"])?;
        let returning = self.after("RETURNING", |parser| {
            parser.refuse_as("DISTINCT", "RETURNING DISTINCT")?;
            parser.select_list(parser.last())
        })?;
        Ok(Change { table, alias, kind, returning })
    }

    /// No table inherits from another, so `ONLY` changes nothing.
    pub(super) fn table_without_heirs(&mut self) -> Result<QualifiedName> {
        const FOLLOWERS: [&str; 8] =
            ["SET", "VALUES", "DEFAULT", "(", "RENAME", "ADD", "DROP", "ALTER"];
        if self.sees("ONLY") && self.starts_value(1) && !FOLLOWERS.contains(&self.ahead(1)) {
            self.advance();
        }
        self.qualified_name()
    }

    fn insert(&mut self, resolution: Option<Resolution>) -> Result<Insert> {
        let destination = self.destination()?;
        self.refuse(&["PARTITION"])?;
        let source = if self.eat("DEFAULT VALUES") { None } else { Some(self.query()?.into()) };
        let on_conflict = match (resolution, self.after("ON CONFLICT", Self::on_conflict)?) {
            (Some(_), Some(_)) => {
                return self.last().error("OR REPLACE and OR IGNORE cannot go with ON CONFLICT");
            }
            (resolution, clause) => clause.or(resolution.map(|it| (ConflictTarget::AnyKey, it))),
        };
        Ok(Insert { destination, source, on_conflict })
    }

    fn destination(&mut self) -> Result<Destination> {
        let by_name = !self.eat("BY POSITION") && self.eat("BY NAME");
        let columns = if by_name { Vec::new() } else { self.optional_names()? };
        let overriding = self.choose(&[
            ("OVERRIDING SYSTEM VALUE", Overriding::System),
            ("OVERRIDING USER VALUE", Overriding::User),
        ]);
        Ok(Destination { columns, by_name, overriding })
    }

    fn on_conflict(&mut self) -> Result<(ConflictTarget, Resolution)> {
        let target = if self.eat("ON CONSTRAINT") {
            ConflictTarget::Constraint(self.name()?)
        } else if self.sees("(") {
            let columns = self.bracketed_list(Self::index_column)?;
            // It picks among partial keys, and a whole key serves for any condition.
            self.after("WHERE", Self::expression)?;
            ConflictTarget::Columns(columns)
        } else {
            ConflictTarget::AnyKey
        };
        if self.eat("DO NOTHING") {
            return Ok((target, Resolution::Nothing));
        }
        if !self.eat("DO UPDATE") {
            return self.expected("DO NOTHING or DO UPDATE");
        }
        let (assignments, condition) =
            (self.assignments()?, self.after("WHERE", Self::expression)?);
        Ok((target, Resolution::Update(assignments, condition.map(Box::new))))
    }

    fn assignments(&mut self) -> Result<Vec<Assignment>> {
        self.expect("SET")?;
        self.list_until(|parser| parser.ends_list() && parser.ahead(1) != "=", Self::assignment)
    }

    fn assignment(&mut self) -> Result<Assignment> {
        let is_row = self.sees("(");
        let columns = self.one_or_bracketed(|parser| {
            let name = parser.qualified_name()?;
            name.as_plain().cloned().map_or_else(|| name.error("SET takes plain column names"), Ok)
        })?;
        self.expect("=")?;
        Ok(Assignment { columns, is_row, value: self.expression()? })
    }

    fn choice(&mut self, from: &str) -> Result<Choice> {
        let from = self.after(from, |parser| parser.list(Self::joined))?.unwrap_or_default();
        Ok(Choice { from, condition: self.after("WHERE", Self::expression)? })
    }

    fn merge(&mut self) -> Result<Merge> {
        self.expect("USING")?;
        let source = self.joined()?;
        let constraint = if self.eat("USING") {
            JoinConstraint::Using(self.bracketed_list(Self::name)?)
        } else {
            self.expect("ON")?;
            JoinConstraint::On(self.expression()?)
        };
        let mut clauses: Vec<MergeClause> = Vec::new();
        while clauses.is_empty() || self.sees("WHEN") {
            let place = self.here();
            self.expect("WHEN")?;
            let clause = self.merge_clause()?;
            if clauses.iter().any(|other| other.case == clause.case && other.condition.is_none()) {
                return place.error("no row reaches this clause: an earlier one has no condition");
            }
            clauses.push(clause);
        }
        Ok(Merge { source, constraint, clauses })
    }

    fn merge_clause(&mut self) -> Result<MergeClause> {
        let Some(case) = self.choose(&[
            ("MATCHED", MergeCase::Matched),
            ("NOT MATCHED BY SOURCE", MergeCase::OnlyInTarget),
            ("NOT MATCHED BY TARGET", MergeCase::OnlyInSource),
            ("NOT MATCHED", MergeCase::OnlyInSource),
        ]) else {
            return self.expected("MATCHED or NOT MATCHED");
        };
        let condition = self.after("AND", Self::expression)?;
        self.expect("THEN")?;
        let is_bare = |parser: &Self| matches!(parser.peek(), "" | ")" | "WHEN" | "RETURNING");
        let has_row = case != MergeCase::OnlyInSource;
        let action = if self.eat("DO NOTHING") {
            MergeAction::Nothing
        } else if self.eat("ERROR") {
            MergeAction::Error((!is_bare(self)).then(|| self.expression()).transpose()?)
        } else if has_row && self.eat("DELETE") {
            MergeAction::Delete
        } else if has_row && self.eat("UPDATE") {
            let by_name = self.eat("BY NAME");
            match by_name || self.eat_any(&["BY POSITION", "SET *"]) || is_bare(self) {
                true => MergeAction::UpdateFromSource { by_name },
                false => MergeAction::Update(self.assignments()?),
            }
        } else if !has_row && self.eat("INSERT") {
            let destination = self.destination()?;
            if self.eat("DEFAULT VALUES") {
                MergeAction::InsertDefaults
            } else if self.eat("*") || is_bare(self) {
                MergeAction::InsertSource(destination)
            } else {
                self.expect("VALUES")?;
                let start = self.start;
                let values = self.bracketed_list(Self::expression)?.into();
                MergeAction::Insert(destination, Row { values, place: self.since(start) })
            }
        } else {
            let verbs = if has_row { "UPDATE, DELETE" } else { "INSERT" };
            return self.expected(&format!("{verbs} or DO NOTHING"));
        };
        Ok(MergeClause { case, condition, action })
    }
}
