//! Statements about whole databases, the search path and savepoints.

use fuselane_types::Result;

use super::{Kind, Parser};
use crate::syntax::place::Located;
use crate::syntax::tree::*;
use crate::{OptionValue, SchemaName, Statement};

/// Extensions of PostgreSQL that tables can do without. A function of theirs that Fuselane lacks is
/// still refused where it is used.
const NEEDLESS_EXTENSIONS: [&str; 7] = [
    "btree_gin",
    "btree_gist",
    "pg_stat_statements",
    "pg_trgm",
    "pgcrypto",
    "plpgsql",
    "uuid-ossp",
];

impl Parser<'_> {
    pub(super) fn database_statement(&mut self) -> Result<Option<Command>> {
        let folded = |parser: &mut Self| parser.name().map(|name| name.value.to_lowercase());
        let statement = if self.eat("ATTACH") {
            return self.attach_database().map(Some);
        } else if self.eat("USE") {
            return Ok(Some(Command::Use(self.qualified_name()?)));
        } else if self.eat_any(&["DETACH DATABASE", "DETACH"]) {
            Statement::Detach { if_exists: self.eat("IF EXISTS"), name: self.name()?.value }
        } else if self.eat("SAVEPOINT") {
            Statement::Savepoint(folded(self)?)
        } else if self.eat_any(&["RELEASE SAVEPOINT", "RELEASE"]) {
            Statement::Release(folded(self)?)
        } else if self.eat_any(&["ROLLBACK TO", "ROLLBACK WORK TO", "ROLLBACK TRANSACTION TO"]) {
            if !self.ahead(1).is_empty() {
                self.eat("SAVEPOINT");
            }
            Statement::RollbackTo(folded(self)?)
        } else if self.eat_any(&["SET SEARCH_PATH", "SET SESSION SEARCH_PATH", "SET SCHEMA"]) {
            self.set_search_path()?
        } else if self.eat_any(&["CREATE EXTENSION", "DROP EXTENSION", "COMMENT ON EXTENSION"]) {
            self.eat_any(&["IF NOT EXISTS", "IF EXISTS"]);
            let name = folded(self)?;
            self.last().refuse_if(
                !NEEDLESS_EXTENSIONS.contains(&&*name),
                &format!("the extension {name}"),
            )?;
            self.ignore_rest()
        } else if self.eat_any(&["GRANT", "REVOKE", "ALTER DEFAULT PRIVILEGES"]) {
            // There are no roles for them to concern: whoever opens a database owns all of it.
            self.ignore_rest()
        } else {
            return Ok(None);
        };
        Ok(Some(Command::Ready(statement)))
    }

    fn ignore_rest(&mut self) -> Statement {
        while !self.at_end() {
            self.advance();
        }
        Statement::Nothing
    }

    fn attach_database(&mut self) -> Result<Command> {
        let replace = self.eat("OR REPLACE");
        self.eat("DATABASE");
        let if_exists = self.if_exists(replace)?;
        let (path, name) = (self.expression()?.into(), self.after("AS", Self::name)?);
        let options = self.sees("(").then(|| self.bracketed_list(Self::attach_option));
        let read_only = options.transpose()?.unwrap_or_default().contains(&true);
        Ok(Command::Attach { path, name, read_only, if_exists })
    }

    /// Whether the option asks for reading only.
    fn attach_option(&mut self) -> Result<bool> {
        let Some(reads) = self.choose(&[("READ_ONLY", true), ("READ_WRITE", false)]) else {
            return self.refuse_word("ATTACH with the option", "READ_ONLY");
        };
        Ok(reads == self.choose(&[("TRUE", true), ("FALSE", false)]).unwrap_or(true))
    }

    fn set_search_path(&mut self) -> Result<Statement> {
        let name = "search_path".to_owned();
        self.eat_any(&["TO", "="]);
        if self.eat("DEFAULT") {
            return Ok(Statement::Reset { name: Some(name) });
        }
        // A string can hold a whole list, as in DuckDB.
        let entry = |parser: &mut Self| match parser.kind() {
            Kind::String if parser.peek() == "'$USER'" => parser.name().map(|_| "\"$user\"".into()),
            Kind::String => parser.name().map(|list| list.value),
            _ => parser.schema_name().map(|schema| schema.to_string()),
        };
        Ok(Statement::Set { name, value: OptionValue::Text(self.list(entry)?.join(", ")) })
    }

    pub fn schema_names(&mut self) -> Result<Vec<SchemaName>> {
        self.list(Self::schema_name)
    }

    fn schema_name(&mut self) -> Result<SchemaName> {
        let name = self.qualified_name()?;
        let database = match &name.parts[..] {
            [_] => None,
            [database, _] => Some(database.value.clone()),
            _ => return name.error("a schema's name has at most two parts"),
        };
        Ok(SchemaName { database, schema: name.own().value.clone() })
    }
}
