//! The columns and constraints of a table.

use fuselane_types::{Deferral, Generation, OnChange, Result};

use super::Parser;
use super::operator::Precedence;
use crate::syntax::place::Located;
use crate::syntax::tree::*;

/// What `LIKE` can copy.
const LIKENESSES: [&str; 9] = [
    "COMMENTS",
    "COMPRESSION",
    "CONSTRAINTS",
    "DEFAULTS",
    "GENERATED",
    "IDENTITY",
    "INDEXES",
    "STATISTICS",
    "STORAGE",
];

impl Parser<'_> {
    pub fn table_element(&mut self) -> Result<Vec<TableElement>> {
        if self.eat("LIKE") {
            return Ok(vec![self.likeness()?]);
        }
        let name = self.constraint_name()?;
        self.refuse(&["EXCLUDE USING"])?;
        match self.constraint(name.clone(), None)? {
            Some(constraint) => Ok(vec![constraint]),
            None if name.is_some() => self.expected("PRIMARY KEY, UNIQUE, CHECK or FOREIGN KEY"),
            None => self.column(),
        }
    }

    fn likeness(&mut self) -> Result<TableElement> {
        let (table, mut including) = (self.qualified_name()?, Vec::new());
        while let Some(includes) = self.choose(&[("INCLUDING", true), ("EXCLUDING", false)]) {
            let parts = match LIKENESSES.into_iter().find(|word| self.eat(word)) {
                Some(one) => vec![one],
                None => self.expect("ALL").map(|()| LIKENESSES.into())?,
            };
            including.retain(|part| !parts.contains(part));
            including.extend(parts.into_iter().filter(|_| includes));
        }
        Ok(TableElement::Like { table, including })
    }

    fn constraint_name(&mut self) -> Result<Option<Name>> {
        self.after("CONSTRAINT", Self::name)
    }

    fn constraint(
        &mut self,
        name: Option<Name>,
        column: Option<&Name>,
    ) -> Result<Option<TableElement>> {
        self.refuse(&["UNIQUE NULLS NOT DISTINCT"])?;
        let columns = |parser: &mut Self| match column {
            Some(column) => Ok(vec![column.clone()]),
            None => parser.bracketed_list(Self::index_column),
        };
        let primary = self.eat("PRIMARY KEY");
        let element = if primary || self.eat_any(&["UNIQUE NULLS DISTINCT", "UNIQUE"]) {
            let columns = columns(self)?;
            self.after("INCLUDE", |parser| parser.bracketed_list(Self::name))?;
            self.after("WITH", Self::storage_parameters)?;
            TableElement::Key { name, columns, primary }
        } else if self.eat("CHECK") {
            let condition = Box::new(self.bracketed(|parser| parser.written(Self::expression))?);
            self.eat("NO INHERIT");
            TableElement::Check { name, condition }
        } else if self.eat("FOREIGN KEY") || column.is_some() && self.sees("REFERENCES") {
            let columns = columns(self)?;
            TableElement::ForeignKey { name, key: self.references(columns)?.into() }
        } else {
            return Ok(None);
        };
        self.eat("NOT DEFERRABLE");
        self.eat("INITIALLY IMMEDIATE");
        // Plans rely on constraints, so the rows that are there are checked all the same.
        self.eat("NOT VALID");
        self.refuse(&["DEFERRABLE", "INITIALLY", "NOT ENFORCED"])?;
        Ok(Some(element))
    }

    fn references(&mut self, columns: Vec<Name>) -> Result<ForeignKeySyntax> {
        self.expect("REFERENCES")?;
        let (parent, parent_columns) = (self.qualified_name()?, self.optional_names()?);
        self.refuse(&["MATCH PARTIAL"])?;
        let matches_fully = !self.eat("MATCH SIMPLE") && self.eat("MATCH FULL");
        let mut actions = [OnChange::NoAction; 2];
        while let Some(event) = self.choose(&[("ON DELETE", 0), ("ON UPDATE", 1)]) {
            match self.choose(&OnChange::ALL.map(|action| (action.sql(), action))) {
                Some(action) => actions[event] = action,
                None => self.expected("CASCADE, RESTRICT, SET NULL, SET DEFAULT or NO ACTION")?,
            }
            self.refuse_as("(", "a list of columns to set")?;
        }
        let deferral = self.choose(&[
            ("DEFERRABLE INITIALLY DEFERRED", Deferral::Deferred),
            ("INITIALLY DEFERRED", Deferral::Deferred),
            ("DEFERRABLE", Deferral::Immediate),
        ]);
        Ok(ForeignKeySyntax {
            columns,
            parent,
            parent_columns,
            on_delete: actions[0],
            on_update: actions[1],
            matches_fully,
            deferral: deferral.unwrap_or(Deferral::NotDeferrable),
        })
    }

    fn column(&mut self) -> Result<Vec<TableElement>> {
        let name = self.name()?;
        self.column_named(name)
    }

    pub(super) fn column_named(&mut self, name: Name) -> Result<Vec<TableElement>> {
        let has_type = !self.sees("AS") && !self.sees("GENERATED ALWAYS AS (");
        let data_type = has_type.then(|| self.type_name()).transpose()?;
        let mut column =
            ColumnSyntax { name, data_type, collation: None, not_null: false, value: None };
        let mut elements = Vec::new();
        loop {
            let (name, place) = (self.constraint_name()?, self.here());
            self.refuse(&["AUTO_INCREMENT", "AUTOINCREMENT", "IDENTITY", "COMMENT"])?;
            if self.eat("NOT NULL") {
                column.not_null = true;
            } else if self.eat("COLLATE") {
                column.collation = Some(self.qualified_name()?);
            } else if let Some(value) = self.column_value()? {
                // In `DEFAULT 'a' COLLATE x` the collation is the column's.
                if let ColumnValue::Default(default) = &value
                    && let ExprKind::Collate(collated) = &default.tree.kind
                {
                    column.collation = Some(collated.1.clone());
                }
                if column.value.replace(value).is_some() {
                    return place.error("a column takes only one DEFAULT or GENERATED");
                }
            } else if let Some(constraint) = self.constraint(name, Some(&column.name))? {
                elements.push(constraint);
            } else if !self.eat("NULL") {
                elements.insert(0, TableElement::Column(Box::new(column)));
                return Ok(elements);
            }
        }
    }

    fn column_value(&mut self) -> Result<Option<ColumnValue>> {
        if self.eat("DEFAULT") {
            // It stops before `NOT NULL`.
            let default = self.written(|parser| parser.expression_above(Precedence::Is))?;
            return Ok(Some(ColumnValue::Default(default)));
        }
        if let Some((generation, options)) = self.identity()? {
            return Ok(Some(ColumnValue::Identity(generation, options)));
        }
        if !self.eat_any(&["GENERATED ALWAYS AS", "AS"]) {
            return Ok(None);
        }
        let value = self.bracketed(|parser| parser.written(Self::expression))?;
        self.eat_any(&["STORED", "VIRTUAL"]);
        Ok(Some(ColumnValue::Computed(value)))
    }

    pub(super) fn identity(&mut self) -> Result<Option<(Generation, Vec<SequenceOption>)>> {
        let Some(generation) = self.choose(&[
            ("GENERATED ALWAYS AS IDENTITY", Generation::IdentityAlways),
            ("GENERATED BY DEFAULT AS IDENTITY", Generation::Identity),
        ]) else {
            return Ok(None);
        };
        let options = self.sees("(").then(|| self.bracketed(Self::sequence_options)).transpose()?;
        Ok(Some((generation, options.unwrap_or_default())))
    }
}
