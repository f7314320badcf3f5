//! `COMMENT ON`.

use fuselane_types::{CatalogName, DataType, Definition, ObjectKind, Result, Value};

use super::alter_table::constraint_position;
use super::table::{definition_of, qualifier_of};
use crate::bind::lookup::{Relation, is_default_schema};
use crate::bind::typed::require_constant;
use crate::bind::write::column_position;
use crate::bind::{Binder, same_name};
use crate::syntax::place::At;
use crate::syntax::tree::{self, QualifiedName, Subject};

fn set_comment(comments: &mut Vec<(String, String)>, name: &str, text: Option<String>) {
    comments.retain(|(other, _)| !same_name(other, name));
    comments.extend(text.map(|text| (name.to_owned(), text)));
}

impl Binder<'_> {
    pub(super) fn comment(
        &mut self,
        subject: &Subject,
        name: &QualifiedName,
        text: &tree::Expr,
    ) -> Result<()> {
        let value =
            self.standalone(text, "a comment")?.expect(DataType::Text, "a comment").at(text)?;
        let text = match require_constant(&value, "a comment").at(text)? {
            Value::Bytes(bytes) if !bytes.is_empty() => {
                Some(String::from_utf8_lossy(&bytes).into())
            }
            _ => None,
        };
        match subject {
            Subject::Column => return self.comment_on_column(name, text),
            Subject::Constraint(constraint) => {
                let table = self.stored_table(name)?;
                constraint_position(&table.definition, constraint)?;
                let table = self.edits.table(table.database, &table.definition);
                set_comment(&mut table.part_comments, &constraint.value, text);
            }
            Subject::Object([ObjectKind::Schema]) if is_default_schema(&name.own().value) => {
                let main = self.schema_address(name)?.sibling(fuselane_types::DEFAULT_SCHEMA);
                self.put(main.clone(), Definition::Schema);
                self.amend(ObjectKind::Schema, &main, |object| object.comment = text);
            }
            Subject::Object(kinds) => match self.require(kinds, name, false)? {
                Some((ObjectKind::Table, _)) => {
                    let table = self.stored_table(name)?;
                    self.edits.table(table.database, &table.definition).comment = text;
                }
                Some((ObjectKind::Index, index))
                    if let Some(table) = self.table_of_index(&index) =>
                {
                    let table = self.edits.table(index.database, &table);
                    set_comment(&mut table.part_comments, &index.name.name, text);
                }
                Some((kind, address)) => self.amend(kind, &address, |object| object.comment = text),
                None => {}
            },
        }
        Ok(())
    }

    fn comment_on_column(&mut self, name: &QualifiedName, text: Option<String>) -> Result<()> {
        let Some(Relation::View(view)) = self.find_relation(&qualifier_of(name)?) else {
            let (table, position) = self.table_column(name)?;
            self.edits.table(table.database, &table.definition).columns[position].comment = text;
            return Ok(());
        };
        let columns = definition_of(CatalogName::default(), &self.view(&view)?.outputs);
        let column = &columns.columns[column_position(&columns, name.own())?].name;
        self.amend(ObjectKind::View, &view.address(), |object| {
            if let Definition::View(view) = &mut object.definition {
                set_comment(&mut view.column_comments, column, text);
            }
        });
        Ok(())
    }
}
