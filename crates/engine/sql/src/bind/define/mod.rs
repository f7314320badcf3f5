//! The statements that change the catalog.
//!
//! Each becomes a list of [`Edit`]s. All that it takes to keep definitions consistent happens here:
//! what a `DROP` takes with it, and which foreign keys and sequences follow a new name.

mod alter_object;
mod alter_table;
mod comment;
mod drop;
mod fields;
mod index;
mod sequence;
mod table;
mod types;

use std::sync::Arc;

use fuselane_types::{CatalogName, Definition, Object, ObjectKind, Result, TableDefinition};

pub use self::table::{definition_of, make_names_unique};
use super::Binder;
use super::lookup::{Relation, Schema, is_default_schema, is_system_schema};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Creation, Define, IfExists, Name, QualifiedName, Written};
use crate::{Address, DatabaseId, Edit, Statement};

/// The edits of the statement so far, which its later parts see.
#[derive(Default)]
pub struct Edits(Vec<(DatabaseId, Edit)>);

impl Edits {
    fn push(&mut self, database: DatabaseId, edit: Edit) {
        self.0.push((database, edit));
    }

    /// What the edits leave at an address, if they touch it.
    pub fn latest(&self, kind: ObjectKind, address: &Address) -> Option<Option<Arc<Object>>> {
        let is_it = |own, name: &CatalogName| own == kind && name.is(&address.name);
        let mut edits = self.0.iter().rev().filter(|edit| edit.0 == address.database);
        edits.find_map(|(_, edit)| match edit {
            Edit::Create(new) | Edit::Replace(_, new) if is_it(new.kind(), &new.name) => {
                Some(Some(new.clone().into()))
            }
            Edit::Replace(old, new) if is_it(new.kind(), old) => Some(None),
            Edit::Drop(own, name) if is_it(*own, name) => Some(None),
            _ => None,
        })
    }

    /// The definition that a table will have, to be changed further.
    fn table(&mut self, database: DatabaseId, old: &TableDefinition) -> &mut TableDefinition {
        let is_it = |(own, edit): &(_, Edit)| {
            *own == database
                && matches!(edit, Edit::AlterTable { table, .. } if table.is(&old.name))
        };
        let at = self.0.iter().position(is_it).unwrap_or_else(|| {
            let (table, definition) = (old.name.clone(), old.clone());
            self.push(database, Edit::AlterTable { table, definition, rows: None });
            self.0.len() - 1
        });
        match &mut self.0[at].1 {
            Edit::AlterTable { definition, .. } => definition,
            _ => unreachable!("the edit was chosen as one that alters a table"),
        }
    }
}

impl Binder<'_> {
    pub(super) fn definition(&mut self, syntax: &Define) -> Result<Statement> {
        match syntax {
            Define::Create { name, if_exists, what } => self.create(name, *if_exists, what),
            Define::CreateIndex(index) => self.create_index(index),
            Define::AlterTable { table, if_exists, actions } => {
                self.alter_table(table, *if_exists, actions)
            }
            Define::AlterObject { kind, name, if_exists, action } => {
                self.alter_object(*kind, name, *if_exists, action)
            }
            Define::Drop { kinds, names, if_exists, cascade } => {
                self.drop_named(kinds, names, *if_exists, *cascade)
            }
            Define::Truncate { tables, restarts, cascade } => {
                self.truncate(tables, *restarts, *cascade)
            }
            Define::Comment { subject, name, text } => self.comment(subject, name, text),
        }?;
        Ok(self.edits_made())
    }

    fn edits_made(&mut self) -> Statement {
        let Edits(edits) = std::mem::take(&mut self.edits);
        if edits.is_empty() { Statement::Nothing } else { Statement::Define(edits) }
    }

    fn create(&mut self, name: &QualifiedName, if_exists: IfExists, what: &Creation) -> Result<()> {
        let kind = match what {
            Creation::Schema => ObjectKind::Schema,
            Creation::Table(_) | Creation::TableAs { .. } => ObjectKind::Table,
            Creation::View { .. } => ObjectKind::View,
            Creation::Type(_) | Creation::Domain(_) | Creation::Enum(_) | Creation::EnumOf(_) => {
                ObjectKind::Type
            }
            Creation::Sequence(_) => ObjectKind::Sequence,
            Creation::Macro(forms) => match forms.tree[0].body {
                tree::MacroBody::Value(_) => ObjectKind::Macro,
                tree::MacroBody::Rows(_) => ObjectKind::TableMacro,
            },
        };
        let Some(address) = self.place_for(kind, name, if_exists)? else { return Ok(()) };
        let definition = match what {
            Creation::Table(elements) => return self.create_table(address, elements).at(name),
            Creation::TableAs { columns, query, with_data } => {
                return self.create_table_as(address, columns, query, *with_data).at(name);
            }
            Creation::Type(_) | Creation::Domain(_) | Creation::Enum(_) | Creation::EnumOf(_) => {
                return self.create_type(address, what).at(name);
            }
            Creation::Macro(Written { tree: forms, text }) => {
                let is_table = kind == ObjectKind::TableMacro;
                let definition = if is_table { Definition::TableMacro } else { Definition::Macro };
                self.put(address.clone(), definition(text.clone()));
                let found = self.object_at(kind, &address);
                return found.map_or(Ok(()), |found| self.check_macro(&found, name, forms));
            }
            Creation::Schema => {
                self.clear_away(kind, &address).at(name)?;
                Definition::Schema
            }
            Creation::View { columns, query, is_deferred } => {
                self.view_definition(&address, columns, query, *is_deferred).at(name)?
            }
            Creation::Sequence(options) => {
                Definition::Sequence(self.sequence(&address, None, options).at(name)?)
            }
        };
        self.put(address, definition);
        Ok(())
    }

    fn view_definition(
        &mut self,
        address: &Address,
        columns: &[Name],
        query: &Written<Box<tree::Query>>,
        is_deferred: bool,
    ) -> Result<Definition> {
        // What is stored as text cannot keep a parameter's value.
        self.parameters.clear();
        if !is_deferred {
            // A view that replaces another must not use it.
            self.views.push(address.clone());
            let stub = Object::new(address.name.clone(), Definition::Schema);
            let search_path = self.path_to_keep(address.database);
            let object = Object { search_path, ..stub }.into();
            let found = super::lookup::Found { database: address.database, object };
            self.in_scope_of(&found, |binder| binder.named_query(columns, &query.tree))?;
        }
        let names = columns.iter().map(|column| column.value.clone()).collect();
        Ok(Object::view(address.name.clone(), names, query.text.clone()).definition)
    }

    /// Where a new thing goes, unless it is there already and is to be kept.
    fn place_for(
        &mut self,
        kind: ObjectKind,
        name: &QualifiedName,
        if_exists: IfExists,
    ) -> Result<Option<Address>> {
        let address = match kind {
            ObjectKind::Schema => self.schema_address(name)?,
            _ => self.new_address(name)?,
        };
        let (own, is_schema) = (&address.name, kind == ObjectKind::Schema);
        let is_built_in =
            is_schema && (is_default_schema(&own.name) || is_system_schema(&own.name));
        match (self.occupant(kind, &address).or(is_built_in.then_some(kind)), if_exists) {
            (None, _) => Ok(Some(address)),
            (Some(_), IfExists::Keep) => Ok(None),
            (Some(other), IfExists::Replace) if other != kind => {
                name.error(format!("\"{own}\" is a {other}, not a {kind}"))
            }
            (Some(_), IfExists::Replace) if !is_built_in => Ok(Some(address)),
            (Some(other), _) => name.error(format!("{other} \"{own}\" already exists")),
        }
    }

    /// The kind of what has this name among the names of `kind`.
    fn occupant(&self, kind: ObjectKind, address: &Address) -> Option<ObjectKind> {
        match kind.namespace() {
            ObjectKind::Table => match self.relation_at(address)? {
                Relation::Table(table) => (!table.is_registered).then_some(ObjectKind::Table),
                Relation::View(_) => Some(ObjectKind::View),
            },
            ObjectKind::Index => self.table_of_index(address).map(|_| kind),
            _ => self.object_at(kind, address).map(|_| kind),
        }
    }

    fn new_address(&self, name: &QualifiedName) -> Result<Address> {
        let (own, qualifier) = (name.own(), &name.parts[..name.parts.len() - 1]);
        let schema = match qualifier {
            [] if self.is_temporary => Schema::main(DatabaseId::TEMPORARY),
            [] => {
                let (current, (_, asked)) =
                    (self.path.current_schema(), self.catalog.search_path());
                let is_named = |it: &&crate::SchemaName| it.schema != "$user";
                if let Some(first) = asked.iter().find(is_named)
                    && current.name == fuselane_types::DEFAULT_SCHEMA
                    && !asked.iter().any(|it| is_default_schema(&it.schema))
                {
                    return name.error(format!("schema {first} of the search path does not exist"));
                }
                current
            }
            [schema] if self.is_temporary && is_default_schema(&schema.value) => {
                Schema::main(DatabaseId::TEMPORARY)
            }
            _ => self.schema_named(qualifier).at(name)?,
        };
        if self.is_temporary && !schema.database.is_temporary() {
            return name.error("what is temporary can only be in the schema \"temp\"");
        }
        Ok(schema.address(&own.value))
    }

    /// The address of a schema's own object.
    fn schema_address(&self, name: &QualifiedName) -> Result<Address> {
        let database = match &name.parts[..] {
            [_] => self.path.database,
            [database, _] => self.database_named(database)?,
            _ => return name.error("a schema's name has at most two parts"),
        };
        name.refuse_if(database.is_temporary(), "a temporary schema")?;
        Ok(Address { database, name: CatalogName::of_schema(&name.own().value) })
    }

    /// Drops what `OR REPLACE` replaces, if there is anything.
    fn clear_away(&mut self, kind: ObjectKind, address: &Address) -> Result<()> {
        match self.occupant(kind, address) {
            Some(_) => self.drop_all(vec![(kind, address.clone())], false),
            None => Ok(()),
        }
    }

    /// Creates an object, or replaces one and keeps its id and its comment.
    fn put(&mut self, address: Address, definition: Definition) {
        let old = self.object_at(definition.kind(), &address);
        let (search_path, Address { database, name }) =
            (self.path_to_keep(address.database), address);
        let object = Object { search_path, ..Object::new(name.clone(), definition) };
        let edit = match old {
            Some(old) => {
                Edit::Replace(name, Object { comment: old.object.comment.clone(), ..object })
            }
            None => Edit::Create(object),
        };
        self.edits.push(database, edit);
    }

    /// `stem`, with a number after it if that is taken.
    fn free_name(&self, kind: ObjectKind, beside: &Address, stem: &str) -> Address {
        let mut address = beside.sibling(stem);
        for number in 1.. {
            if self.occupant(kind, &address).is_none() {
                break;
            }
            address = beside.sibling(&format!("{stem}{number}"));
        }
        address
    }

    /// The kind and the address of what `name` means, as the first of `kinds` that has it.
    fn locate(
        &mut self,
        kinds: &[ObjectKind],
        name: &QualifiedName,
    ) -> Result<Option<(ObjectKind, Address)>> {
        if kinds == [ObjectKind::Schema] {
            let (own, address) = (&name.own().value, self.schema_address(name)?);
            if is_default_schema(own) || is_system_schema(own) {
                return name.error(format!("schema \"{own}\" is built in, and must stay"));
            }
            let found = self.object_at(ObjectKind::Schema, &address);
            return Ok(found.map(|found| (ObjectKind::Schema, found.address())));
        }
        if kinds[0].namespace() == ObjectKind::Table {
            let (kind, address) = match self.find_relation(name) {
                None => return Ok(None),
                Some(Relation::Table(_)) => (ObjectKind::Table, self.stored_table(name)?.address()),
                Some(Relation::View(view)) => (ObjectKind::View, view.address()),
            };
            return match kinds.contains(&kind) {
                true => Ok(Some((kind, address))),
                false => name.own().error(format!("\"{name}\" is a {kind}, not a {}", kinds[0])),
            };
        }
        Ok(self.search(name, |address| {
            let kind = kinds.iter().find_map(|&kind| self.occupant(kind, address))?;
            Some((kind, self.object_at(kind, address).map_or(address.clone(), |it| it.address())))
        }))
    }

    /// As `locate`, and fails unless it finds something or is told `if_exists`.
    fn require(
        &mut self,
        kinds: &[ObjectKind],
        name: &QualifiedName,
        if_exists: bool,
    ) -> Result<Option<(ObjectKind, Address)>> {
        match self.locate(kinds, name)? {
            None if !if_exists && kinds == [ObjectKind::Schema] => {
                name.error(format!("schema \"{name}\" does not exist"))
            }
            None if !if_exists => Err(self.missing(kinds[0], name)),
            found => Ok(found),
        }
    }

    /// Replaces an object by a changed copy.
    fn amend(&mut self, kind: ObjectKind, address: &Address, change: impl FnOnce(&mut Object)) {
        if let Some(found) = self.object_at(kind, address) {
            let mut object = (*found.object).clone();
            change(&mut object);
            self.edits.push(address.database, Edit::Replace(address.name.clone(), object));
        }
    }
}
