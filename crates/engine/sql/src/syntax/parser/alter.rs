//! `ALTER`.

use fuselane_types::{Generation, ObjectKind, Result};

use super::Parser;
use crate::Statement;
use crate::syntax::place::Located;
use crate::syntax::tree::*;

impl Parser<'_> {
    pub(super) fn alter(&mut self) -> Result<Command> {
        if self.eat("DATABASE") {
            return self.alter_database();
        }
        let Some(&[kind, ..]) = self.object_kinds() else {
            return self.refuse_word("ALTER", "TABLE, VIEW or another kind of object");
        };
        let if_exists = self.eat("IF EXISTS");
        if kind == ObjectKind::Table {
            let (table, actions) = (self.table_without_heirs()?, self.list(Self::alteration)?);
            return Ok(Define::AlterTable { table, if_exists, actions }.into());
        }
        let name = self.qualified_name()?;
        let action = match (self.amendment()?, kind) {
            (Some(action), _) => action,
            (None, ObjectKind::Sequence) if !self.at_end() => {
                Amendment::Sequence(self.sequence_options()?)
            }
            (None, ObjectKind::Type) if self.eat("ADD VALUE") => {
                let (if_not_exists, label) = (self.eat("IF NOT EXISTS"), self.label()?);
                let is_after = self.choose(&[("BEFORE", false), ("AFTER", true)]);
                let beside = is_after.map(|is_after| self.label().map(|other| (other, is_after)));
                Amendment::AddLabel { label, if_not_exists, beside: beside.transpose()? }
            }
            (None, ObjectKind::Type) if self.eat("RENAME VALUE") => {
                let old = self.label()?;
                self.expect("TO")?;
                Amendment::RenameLabel(old, self.label()?)
            }
            _ => {
                let context = format!("ALTER {} …", kind.word().to_uppercase());
                return self.refuse_word(&context, "RENAME TO");
            }
        };
        Ok(Define::AlterObject { kind, name, if_exists, action }.into())
    }

    fn alter_database(&mut self) -> Result<Command> {
        let (if_exists, name) = (self.eat("IF EXISTS"), self.name()?.value);
        if self.after("OWNER TO", Self::name)?.is_some() {
            return Ok(Command::Ready(Statement::Nothing));
        }
        if !self.eat("SET ALIAS TO") {
            return self.refuse_word("ALTER DATABASE …", "SET ALIAS TO");
        }
        let alias = self.name()?.value;
        Ok(Command::Ready(Statement::RenameDatabase { name, alias, if_exists }))
    }

    fn label(&mut self) -> Result<String> {
        match self.name()? {
            name if name.quotes == Quotes::Single => Ok(name.value),
            name => name.error("a label needs single quotes"),
        }
    }

    fn amendment(&mut self) -> Result<Option<Amendment>> {
        Ok(if let Some(name) = self.after("RENAME TO", Self::name)? {
            Some(Amendment::Rename(name))
        } else if let Some(schema) = self.after("SET SCHEMA", Self::name)? {
            Some(Amendment::SetSchema(schema))
        } else {
            self.after("OWNER TO", Self::name)?.map(|_| Amendment::Needless)
        })
    }

    fn alteration(&mut self) -> Result<Alteration> {
        self.refuse(&["DROP PRIMARY KEY"])?;
        let pair = |parser: &mut Self| {
            let old = parser.name()?;
            parser.expect("TO")?;
            parser.name().map(|new| (old, new))
        };
        Ok(if let Some(amendment) = self.amendment()? {
            Alteration::Whole(amendment)
        } else if self.eat_any(&["CLUSTER ON", "REPLICA IDENTITY USING INDEX", "REPLICA IDENTITY"])
        {
            self.name().map(|_| Alteration::Whole(Amendment::Needless))?
        } else if self.eat("DROP CONSTRAINT") {
            let (if_exists, name) = (self.eat("IF EXISTS"), self.name()?);
            Alteration::DropConstraint { name, if_exists, cascade: self.cascades() }
        } else if let Some((old, new)) = self.after("RENAME CONSTRAINT", pair)? {
            Alteration::RenameConstraint(old, new)
        } else if let Some(name) = self.after("VALIDATE CONSTRAINT", Self::name)? {
            Alteration::ValidateConstraint(name)
        } else if self.eat_any(&["RENAME COLUMN", "RENAME"]) {
            if let Some(field) = self.field_path()? {
                self.expect("TO")?;
                return Ok(Alteration::Field(field, FieldChange::Rename(self.name()?).into()));
            }
            pair(self).map(|(old, new)| Alteration::RenameColumn(old, new))?
        } else if self.eat_any(&["ADD COLUMN", "ADD"]) {
            let if_not_exists = self.eat("IF NOT EXISTS");
            if let Some(field) = self.field_path()? {
                let data_type = self.type_name()?;
                let default = self.after("DEFAULT", |parser| parser.written(Self::expression))?;
                let change = FieldChange::Add { data_type, default, if_not_exists };
                return Ok(Alteration::Field(field, change.into()));
            }
            Alteration::Add { elements: self.table_element()?, if_not_exists }
        } else if self.eat_any(&["DROP COLUMN", "DROP"]) {
            let if_exists = self.eat("IF EXISTS");
            if let Some(field) = self.field_path()? {
                return Ok(Alteration::Field(field, FieldChange::Drop { if_exists }.into()));
            }
            Alteration::DropColumn { name: self.name()?, if_exists, cascade: self.cascades() }
        } else if self.eat_any(&["ALTER COLUMN", "ALTER"]) {
            Alteration::Column(self.name()?, self.alter_column()?.into())
        } else {
            return self.refuse_word("ALTER TABLE …", "ADD, DROP, ALTER or RENAME");
        })
    }

    fn field_path(&mut self) -> Result<Option<QualifiedName>> {
        (self.ahead(1) == ".").then(|| self.qualified_name()).transpose()
    }

    fn alter_column(&mut self) -> Result<ColumnAlteration> {
        use ColumnAlteration::*;
        let nullities = [("SET NOT NULL", true), ("DROP NOT NULL", false)];
        Ok(if self.eat("SET DEFAULT") {
            SetDefault(Some(self.written(Self::expression)?))
        } else if self.eat("DROP DEFAULT") {
            SetDefault(None)
        } else if let Some(not_null) = self.choose(&nullities) {
            SetNotNull(not_null)
        } else if self.eat_any(&["SET DATA TYPE", "SET TYPE", "TYPE"]) {
            let data_type = (!self.sees("USING")).then(|| self.type_name()).transpose()?;
            let collation = self.after("COLLATE", Self::qualified_name)?;
            SetType { data_type, collation, using: self.after("USING", Self::expression)? }
        } else if let Some(Some((generation, options))) = self.after("ADD", Self::identity)? {
            AddIdentity(generation, options)
        } else if self.eat("DROP IDENTITY") {
            DropIdentity { if_exists: self.eat("IF EXISTS") }
        } else if self.eat("DROP EXPRESSION") {
            DropExpression
        } else if self.eat("SET STATISTICS") {
            self.whole_number().map(|_| Ignored)?
        } else if self.eat_any(&["SET STORAGE", "SET COMPRESSION"]) {
            self.name().map(|_| Ignored)?
        } else if self.sees("SET") || self.sees("RESTART") {
            self.set_identity()?
        } else {
            return self.expected("TYPE, or SET or DROP and then DEFAULT or NOT NULL");
        })
    }

    fn set_identity(&mut self) -> Result<ColumnAlteration> {
        let (mut generation, mut options) = (None, Vec::new());
        while self.sees("RESTART") || self.eat("SET") {
            if self.eat("GENERATED ALWAYS") {
                generation = Some(Generation::IdentityAlways);
            } else if self.eat("GENERATED BY DEFAULT") {
                generation = Some(Generation::Identity);
            } else if let Some(option) = self.sequence_option()? {
                options.push(option);
            } else {
                return self.expected("DEFAULT, NOT NULL, GENERATED or an option of a sequence");
            }
        }
        Ok(ColumnAlteration::SetIdentity(generation, options))
    }
}
