//! Changes to an object as a whole, and what has to follow a new name.

use fuselane_types::{CatalogName, Error, ForeignKey, ObjectKind, Result, TableDefinition};

use super::drop::{Doomed, Part};
use super::index::index_names;
use super::sequence::next_value_sql;
use crate::bind::lookup::{is_default_schema, is_system_schema};
use crate::bind::{Binder, fold, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{Amendment, Name, QualifiedName, Quotes};
use crate::{Address, DatabaseId, Edit, SchemaName};

impl Binder<'_> {
    pub(super) fn alter_object(
        &mut self,
        kind: ObjectKind,
        name: &QualifiedName,
        if_exists: bool,
        action: &Amendment,
    ) -> Result<()> {
        let is_main = kind == ObjectKind::Schema && is_default_schema(&name.own().value);
        if is_main && matches!(action, Amendment::Needless) {
            return Ok(());
        }
        let Some((kind, address)) = self.require(&[kind], name, if_exists)? else { return Ok(()) };
        match action {
            Amendment::Needless => Ok(()),
            Amendment::Sequence(options) => self.alter_sequence(&address, options),
            Amendment::AddLabel { .. } | Amendment::RenameLabel(..) => {
                self.alter_enum(&address, action)
            }
            Amendment::Rename(_) | Amendment::SetSchema(_) => {
                let new = self.new_name(kind, &address, action)?;
                self.rename(kind, &address, new)
            }
        }
        .at(name)
    }

    /// The name that `action` gives, which is free.
    pub(super) fn new_name(
        &self,
        kind: ObjectKind,
        old: &Address,
        action: &Amendment,
    ) -> Result<CatalogName> {
        let (new, place) = match action {
            Amendment::Rename(name) => (old.sibling(&name.value), name),
            Amendment::SetSchema(schema) => {
                let has_schema = !matches!(kind, ObjectKind::Schema | ObjectKind::Index);
                schema.refuse_if(!has_schema, &format!("SET SCHEMA of a {kind}"))?;
                let value = self.catalog.database_names()[old.database.0].to_owned();
                let database = Name { value, quotes: Quotes::Double, place: schema.place };
                (self.schema_named(&[database, schema.clone()])?.address(&old.name.name), schema)
            }
            _ => return Ok(old.name.clone()),
        };
        let own = &new.name.name;
        let is_built_in =
            kind == ObjectKind::Schema && (is_default_schema(own) || is_system_schema(own));
        match self.occupant(kind, &new).or(is_built_in.then_some(kind)).filter(|_| !new.is(old)) {
            Some(other) => place.error(format!("{other} \"{}\" already exists", new.name)),
            None => Ok(new.name),
        }
    }

    fn rename(&mut self, kind: ObjectKind, old: &Address, new: CatalogName) -> Result<()> {
        let database = old.database;
        match kind {
            ObjectKind::Index => {
                let Some(table) = self.table_of_index(old) else { return Ok(()) };
                rename_part(self.edits.table(database, &table), &old.name.name, &new.name);
            }
            ObjectKind::Schema => self.rename_schema(old, &new.name)?,
            _ => {
                let owner =
                    self.object_at(kind, old).and_then(|it| it.object.as_sequence()?.owner.clone());
                if owner.is_some() && !same_name(&old.name.schema, &new.schema) {
                    return Err(Error::binding(
                        "a sequence stays in the schema of the table that owns it",
                    ));
                }
                self.follow_in_tables(
                    &[(kind, old.clone())],
                    |_| new.clone(),
                    |schema| schema.into(),
                )?;
            }
        }
        self.amend(kind, old, |object| object.name = new);
        Ok(())
    }

    fn rename_schema(&mut self, old: &Address, new: &str) -> Result<()> {
        let (database, contents) = (old.database, self.contents_of(old));
        let schema_of =
            |schema: &str| if same_name(schema, &old.name.name) { new } else { schema }.to_owned();
        let moved = |name: &CatalogName| CatalogName {
            schema: schema_of(&name.schema),
            name: name.name.clone(),
        };
        self.follow_in_tables(&contents, moved, schema_of)?;
        let [from, to] = [&old.name.name, new].map(|schema| SchemaName::from(schema).to_string());
        let follow = |path: &mut Vec<String>| {
            path.iter_mut()
                .filter(|entry| same_name(entry, &from))
                .for_each(|entry| entry.clone_from(&to));
        };
        for table in self.catalog.tables(database) {
            let table = self.edits.table(database, &table);
            table.name = moved(&table.name);
            table.foreign_keys.iter_mut().for_each(|key| key.parent = moved(&key.parent));
            follow(&mut table.search_path);
        }
        for object in
            self.catalog.objects(database).iter().filter(|it| it.kind() != ObjectKind::Schema)
        {
            let mut new = (**object).clone();
            new.name = moved(&object.name);
            follow(&mut new.search_path);
            self.edits.push(database, Edit::Replace(object.name.clone(), new));
        }
        Ok(())
    }

    /// Makes columns follow types and sequences to their new names. `schema_of` gives the schema that
    /// a table will be in. Other SQL that has an old name in it cannot follow, and is an error.
    pub(super) fn follow_in_tables(
        &mut self,
        renamed: &[(ObjectKind, Address)],
        new_name: impl Fn(&CatalogName) -> CatalogName,
        schema_of: impl Fn(&str) -> String,
    ) -> Result<()> {
        for (_, address) in renamed.iter().filter(|it| it.0 == ObjectKind::Type) {
            for (table, positions) in self.columns_of_type(address) {
                let table = self.edits.table(table.database, &table.definition);
                positions
                    .iter()
                    .for_each(|&at| table.columns[at].type_name = Some(new_name(&address.name)));
            }
        }
        let doomed = Doomed::of(renamed);
        for (database, table) in self.tables_but(&Doomed::of(&[])) {
            for (part, (kind, used)) in self.parts_that_use(database, &table, &doomed)? {
                let draws = |at: usize| {
                    let sql = fold(table.columns[at].default.as_deref().unwrap_or_default());
                    sql.starts_with("nextval(") && sql.find(')') == Some(sql.len() - 1)
                };
                match part {
                    Part::Default(at) if draws(at) && database == used.database => {
                        let sql =
                            next_value_sql(&new_name(&used.name), &schema_of(&table.name.schema));
                        self.edits.table(database, &table).columns[at].default = Some(sql);
                    }
                    _ => {
                        return Err(Error::binding(format!(
                            "{kind} \"{}\" is used by a default or a check of table \"{}\"",
                            used.name, table.name
                        )));
                    }
                }
            }
        }
        Ok(())
    }

    /// Changes every foreign key that refers to `old`. Those of the table itself are in `new`.
    pub(super) fn follow_in_children(
        &mut self,
        database: DatabaseId,
        old: &CatalogName,
        new: &mut TableDefinition,
        change: impl Fn(&mut ForeignKey),
    ) {
        let follow = |table: &mut TableDefinition| {
            table.foreign_keys.iter_mut().filter(|key| key.parent.is(old)).for_each(&change);
        };
        follow(new);
        for child in self.catalog.tables(database).iter().filter(|child| !child.name.is(old)) {
            if child.foreign_keys.iter().any(|key| key.parent.is(old)) {
                follow(self.edits.table(database, child));
            }
        }
    }
}

/// Renames the index or constraint that has this name of its own.
pub fn rename_part(table: &mut TableDefinition, old: &str, new: &str) {
    let rename = |name: &mut String| {
        if same_name(name, old) {
            *name = new.into();
        }
    };
    index_names(table).for_each(rename);
    table.checks.iter_mut().filter_map(|check| check.name.as_mut()).for_each(rename);
    table.foreign_keys.iter_mut().for_each(|key| rename(&mut key.name));
    table.part_comments.iter_mut().for_each(|(name, _)| rename(name));
}
