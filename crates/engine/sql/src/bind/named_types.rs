//! Types that have a name from `CREATE TYPE`.
//!
//! A column holds its type and not the name, so it outlives `DROP TYPE`. Defaults and checks are
//! kept as text, and a table could take no rows without them, so they hold on to the names they use.

use fuselane_types::{CatalogName, DataType, Error, Result};

use super::data_type::{built_in_type, is_reserved};
use super::names::relation_name;
use super::{Binder, Rows, build};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{EnumLabels, QualifiedName, TypeName};
use crate::{IfExists, Relation, Statement, TypeSource};

impl Binder<'_> {
    pub(super) fn data_type(&mut self, syntax: &TypeName) -> Result<DataType> {
        if let Some(nested) = &syntax.nested {
            return self.nested_type(nested).at(syntax);
        }
        if is_reserved(&syntax.name) {
            return built_in_type(syntax);
        }
        let name = CatalogName::from(syntax.spelling.as_str());
        match self.catalog.named_type(&name) {
            Some(_) if !syntax.arguments.is_empty() || syntax.name.contains(" WITH") => {
                syntax.refuse(format!("the type {syntax}"))
            }
            Some(found) => {
                self.types_used.push(name);
                Ok(found)
            }
            None => built_in_type(syntax),
        }
    }

    pub(super) fn create_type(
        &mut self,
        syntax: &QualifiedName,
        labels: &EnumLabels,
        if_exists: IfExists,
    ) -> Result<Statement> {
        let name = relation_name(syntax)?;
        if is_reserved(&name.name.to_uppercase()) {
            return syntax.error(format!("\"{name}\" is the name of a built-in type"));
        }
        let source = match labels {
            EnumLabels::Listed(labels) => {
                TypeSource::Given(DataType::enumeration(labels).at(syntax)?)
            }
            EnumLabels::Query(query) => {
                let rows = self.query(query)?;
                if rows.outputs.len() != 1 {
                    return query.error("a query of labels must have one column");
                }
                TypeSource::Labels(self.finish(rows))
            }
        };
        if if_exists == IfExists::Replace {
            self.require_unused_by_tables(std::slice::from_ref(&name))?;
        }
        Ok(Statement::CreateType { name, source, if_exists })
    }

    pub(super) fn require_unused_by_tables(&mut self, types: &[CatalogName]) -> Result<()> {
        for table in self.catalog.relation_names() {
            if let Some(Relation::Table { definition, .. }) = self.catalog.relation(&table)? {
                self.forget_uses()?;
                let one_row = Rows { plan: build::one_row(), outputs: Vec::new() };
                // Only the names that it meets matter.
                let _ = self.rows_to_store(one_row, &[], &definition);
                let is_used = |name: &&CatalogName| self.types_used.iter().any(|it| it.is(name));
                if let Some(name) = types.iter().find(is_used) {
                    return Err(Error::binding(format!(
                        "type \"{name}\" is used by a default or a check of table \"{table}\""
                    )));
                }
            }
        }
        Ok(())
    }
}
