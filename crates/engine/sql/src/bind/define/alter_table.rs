//! `ALTER TABLE`: the new definition, and the rows again where they change.

use fuselane_plan::{Expr, Plan};
use fuselane_types::{CatalogName, Error, Generation, ObjectKind, Result, TableDefinition};

use super::alter_object::rename_part;
use super::sequence::next_value_sql;
use super::table::new_constraint_name;
use crate::bind::scope::Scope;
use crate::bind::write::{assign, column_position};
use crate::bind::{Binder, Output, Rows, build, same_name, unknown};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{
    Alteration, Amendment, ColumnAlteration, FieldChange, Name, QualifiedName, TableElement,
};
use crate::syntax::{mentions, rename_column};
use crate::{Address, DatabaseId, Edit, Reference};

/// A table part of the way through its alterations.
struct Altered<'t> {
    address: Address,
    original: &'t TableDefinition,
    table: TableDefinition,
    plan: Option<Plan>,
    /// A value for each column, over the columns of `plan`.
    values: Vec<Expr>,
    old: Scope,
    rewrites: bool,
    changes_types: bool,
}

pub fn constraint_position(table: &TableDefinition, name: &Name) -> Result<usize> {
    let names = table.constraint_names();
    let missing =
        || name.blame(unknown("constraint", &name.value, names.iter().map(String::as_str)));
    names.iter().position(|known| same_name(known, &name.value)).ok_or_else(missing)
}

impl Binder<'_> {
    pub(super) fn alter_table(
        &mut self,
        name: &QualifiedName,
        if_exists: bool,
        actions: &[Alteration],
    ) -> Result<()> {
        // As in PostgreSQL, whose dumps and tools rely on it.
        if let [Alteration::Whole(action)] = actions {
            for kind in [ObjectKind::Table, ObjectKind::View, ObjectKind::Sequence] {
                match self.locate(&[kind], name) {
                    Ok(Some(_)) if kind == ObjectKind::Table => break,
                    Ok(Some(_)) => return self.alter_object(kind, name, if_exists, action),
                    _ => {}
                }
            }
        }
        if self.require(&[ObjectKind::Table], name, if_exists)?.is_none() {
            return Ok(());
        }
        let stored = self.stored_table(name)?;
        let (address, original) = (stored.address(), &*stored.definition);
        let Rows { plan, outputs } = self.scan(stored.rows.clone(), Some(original), None);
        let mut altered = Altered {
            values: outputs.iter().map(|output| Expr::column(output.column)).collect(),
            old: Scope::new(Some(&original.name.name), outputs),
            table: original.clone(),
            plan: Some(plan),
            rewrites: false,
            changes_types: false,
            address,
            original,
        };
        let mut unknown_schemas = self.path_to_keep(stored.database);
        unknown_schemas.retain(|schema| !original.search_path.contains(schema));
        altered.table.search_path.extend(unknown_schemas);
        self.enter_table(stored.database, &altered.table);
        actions.iter().try_for_each(|action| self.alter(&mut altered, action))?;

        let Altered { address, mut table, plan, values, rewrites, changes_types, .. } = altered;
        let (database, new_name) = (address.database, table.name.clone());
        self.move_table(&address, &mut table).at(name)?;
        let is_old = |name: &str| original.foreign_keys.iter().any(|key| key.name == name);
        let child = Address::new(database, &new_name);
        let own = table.foreign_keys.iter().filter(|key| changes_types || !is_old(&key.name));
        let mut unverified: Vec<_> =
            own.map(|key| Reference { child: child.clone(), key: key.clone() }).collect();
        for other in
            self.references_to(&address).iter().filter(|it| changes_types && !it.child.is(&address))
        {
            let Some(found) = self.catalog.table(&other.child) else { continue };
            let keys = &self.edits.table(database, &found.definition).foreign_keys;
            let key = keys.iter().find(|key| key.name == other.key.name).cloned();
            unverified.extend(key.map(|key| Reference { child: other.child.clone(), key }));
        }
        let plan = plan.ok_or_else(|| Error::internal("an altered table has lost its rows"))?;
        self.rewrite_table(database, original, table, plan, values, rewrites).at(name)?;
        unverified.into_iter().for_each(|it| self.edits.push(database, Edit::VerifyReference(it)));
        Ok(())
    }

    /// Gives a table a new definition, and `values` as its rows if it `rewrites` them.
    pub(super) fn rewrite_table(
        &mut self,
        database: DatabaseId,
        old: &TableDefinition,
        definition: TableDefinition,
        plan: Plan,
        values: Vec<Expr>,
        rewrites: bool,
    ) -> Result<()> {
        // This also finds the checks and defaults that no longer bind.
        self.enter_table(database, &definition);
        let mut rows = self.checked_rows(plan, values, &definition)?;
        definition.columns.iter().try_for_each(|column| self.default_value(column).map(drop))?;
        self.computed_order(&definition)?;
        let has_new_checks = definition.checks.iter().any(|check| !old.checks.contains(check));
        let rows = if rewrites {
            Some(self.finish(rows))
        } else {
            rows.outputs.truncate(1);
            let verify = has_new_checks.then(|| Edit::Verify(self.finish(rows)));
            verify.into_iter().for_each(|verify| self.edits.push(database, verify));
            None
        };
        // Edits of other things may have reached the table's columns, and `definition` has them too.
        let is_it =
            |edit: &Edit| matches!(edit, Edit::AlterTable { table, .. } if table.is(&old.name));
        self.edits.0.retain(|(own, edit)| *own != database || !is_it(edit));
        self.edits.push(database, Edit::AlterTable { table: old.name.clone(), definition, rows });
        Ok(())
    }

    /// Takes along to a table's new name the foreign keys that refer to it, and its sequences.
    fn move_table(&mut self, old: &Address, table: &mut TableDefinition) -> Result<()> {
        let (database, new) = (old.database, table.name.clone());
        if new == old.name {
            return Ok(());
        }
        self.follow_in_children(database, &old.name, table, |key| key.parent = new.clone());
        let owned = self.owned_sequences(old, None);
        owned.iter().for_each(|it| self.amend_owner(it, |owner| owner.table = new.name.clone()));
        if same_name(&new.schema, &old.name.schema) {
            return Ok(());
        }
        table.search_path.insert(0, crate::SchemaName::from(old.name.schema.as_str()).to_string());
        let moved = |name: &CatalogName| new.sibling(&name.name);
        let owned: Vec<_> = owned.into_iter().map(|it| (ObjectKind::Sequence, it)).collect();
        self.follow_in_tables(&owned, moved, |schema| schema.into())?;
        for (kind, sequence) in &owned {
            let target = Address::new(database, &moved(&sequence.name));
            if self.occupant(*kind, &target).is_some() {
                return Err(Error::binding(format!("sequence \"{}\" already exists", target.name)));
            }
            let owner = self
                .object_at(*kind, sequence)
                .and_then(|it| it.object.as_sequence()?.owner.clone());
            let is_owner =
                |name: &str| owner.as_ref().is_some_and(|it| same_name(&it.column, name));
            for column in
                table.columns.iter_mut().filter(|it| is_owner(&it.name) && it.default.is_some())
            {
                column.default = Some(next_value_sql(&target.name, &new.schema));
            }
            self.amend(*kind, sequence, |object| object.name = target.name);
        }
        Ok(())
    }

    fn alter(&mut self, altered: &mut Altered, action: &Alteration) -> Result<()> {
        let Altered { address, original, table, .. } = altered;
        let has_column = |name: &Name| column_position(table, name).is_ok();
        match action {
            Alteration::Whole(Amendment::Needless) => {}
            Alteration::Whole(action) => {
                table.name = self.new_name(ObjectKind::Table, address, action)?
            }
            Alteration::RenameColumn(name, new) => {
                if has_column(new) && !same_name(&name.value, &new.value) {
                    return new.error(format!("column \"{}\" already exists", new.value));
                }
                self.rename_column(address, table, name, &new.value)?;
            }
            Alteration::Add { elements, if_not_exists: true } if matches!(&elements[0], TableElement::Column(it) if has_column(&it.name)) =>
                {}
            Alteration::Add { elements, if_not_exists: _ } => self.add(altered, elements)?,
            Alteration::DropColumn { name, if_exists: true, .. } if !has_column(name) => {}
            Alteration::DropColumn { name, cascade, .. } => {
                self.drop_column(altered, name, *cascade).at(name)?
            }
            Alteration::DropConstraint { name, if_exists, cascade } => {
                let (keys, checks) = (table.keys.len(), table.checks.len());
                match constraint_position(table, name) {
                    Ok(at) if at < keys => _ = table.keys.remove(at),
                    Ok(at) if at < keys + checks => _ = table.checks.remove(at - keys),
                    Ok(at) => _ = table.foreign_keys.remove(at - keys - checks),
                    Err(_) if *if_exists => {}
                    Err(error) => return Err(error),
                }
                table.part_comments.retain(|(part, _)| !same_name(part, &name.value));
                self.release_keys(address.database, original, table, *cascade).at(name)?;
            }
            Alteration::RenameConstraint(name, new) => {
                let (at, keys) = (constraint_position(table, name)?, table.keys.len());
                new_constraint_name(table, Some(new))?;
                let own = match table.keys.get_mut(at) {
                    Some(key) => Some(&mut key.name),
                    None => table.checks.get_mut(at - keys).map(|check| &mut check.name),
                };
                own.into_iter().for_each(|own| *own = Some(name.value.clone()));
                rename_part(table, &name.value, &new.value);
            }
            Alteration::Field(path, change) => self.change_field(altered, path, change).at(path)?,
            Alteration::ValidateConstraint(name) => _ = constraint_position(table, name)?,
            Alteration::Column(name, action) => {
                self.alter_column(altered, name, action).at(name)?
            }
        }
        Ok(())
    }

    fn add(&mut self, altered: &mut Altered, elements: &[TableElement]) -> Result<()> {
        let Altered { address, table, plan, values, rewrites, .. } = altered;
        self.add_elements(address.database, table, elements)?;
        let first = values.len();
        for column in &table.columns[first..] {
            values.push(self.default_value(column)?);
            *rewrites = true;
        }
        if table.columns[first..].iter().any(|column| column.generation == Generation::Computed) {
            let mut computed = Vec::new();
            let mut row = self.as_columns(&mut computed, std::mem::take(values));
            self.compute_columns(table, &mut row, &mut computed, |at, _| at >= first)?;
            *values = row.into_iter().map(Expr::column).collect();
            *plan = plan.take().map(|plan| build::map(plan, computed));
        }
        Ok(())
    }

    fn change_field(
        &mut self,
        altered: &mut Altered,
        path: &QualifiedName,
        change: &FieldChange,
    ) -> Result<()> {
        let Altered { table, plan, values, .. } = altered;
        let (position, mut computed) = (column_position(table, &path.parts[0])?, Vec::new());
        let is_computed = table.columns[position].generation == Generation::Computed;
        if is_computed || !self.computed_from(table, position)?.is_empty() {
            return path.error("a generated column has or uses this field");
        }
        let old = Output::new("", self.define(&mut computed, values[position].clone()));
        if let Some(new) =
            self.alter_field(&mut table.columns[position], old, &path.parts[1..], change)?
        {
            (values[position], *plan) =
                (new.expr, plan.take().map(|plan| build::map(plan, computed)));
            (altered.rewrites, altered.changes_types) = (true, true);
        }
        Ok(())
    }

    fn alter_column(
        &mut self,
        altered: &mut Altered,
        name: &Name,
        action: &ColumnAlteration,
    ) -> Result<()> {
        use ColumnAlteration::*;
        let position = column_position(&altered.table, name)?;
        let Altered { address, table, values, old, .. } = altered;
        let refuse = |problem: &str| name.error(format!("column \"{}\" {problem}", name.value));
        let is_keyed = table.keys.iter().any(|key| key.primary && key.columns.contains(&position));
        let is_input =
            matches!(action, SetType { .. }) && !self.computed_from(table, position)?.is_empty();
        let (owned, column) =
            (self.owned_sequences(address, Some(&name.value)), &mut table.columns[position]);
        let generation = column.generation;
        match action {
            SetDefault(_) if generation != Generation::WhenOmitted => {
                return refuse("is generated");
            }
            SetDefault(default) => self.set_default(column, default.as_ref())?,
            SetNotNull(false) if is_keyed => return refuse("is in the primary key"),
            SetNotNull(false) if generation.is_identity() => {
                return refuse("is an identity column");
            }
            SetNotNull(not_null) => column.not_null = *not_null,
            SetType { .. } if is_input => return refuse("is used by a generated column"),
            SetType { using: Some(_), .. } if generation == Generation::Computed => {
                return refuse("is generated");
            }
            SetType { data_type, collation, using } => {
                let value = match using {
                    Some(using) => self.over_rows(old.clone(), "USING", |it| it.expr(using))?.0,
                    None => values[position].clone().into(),
                };
                match data_type {
                    Some(data_type) => self.set_type(column, data_type, collation.as_ref())?,
                    None => (column.data_type, column.widens) = (value.data_type(), false),
                }
                values[position] = assign(value, column)?;
                if let Some(data_type) = data_type.clone().filter(|_| generation.is_identity()) {
                    let option = [crate::syntax::tree::SequenceOption::Type(data_type)];
                    owned.iter().try_for_each(|it| self.alter_sequence(it, &option))?;
                }
                (altered.rewrites, altered.changes_types) = (true, true);
            }
            AddIdentity(..) if column.default.is_some() => return refuse("already has a default"),
            AddIdentity(generation, options) => {
                self.number_column(address.database, &address.name, column, *generation, options)?;
            }
            DropIdentity { if_exists: true } if !generation.is_identity() => {}
            SetIdentity(..) | DropIdentity { .. } if !generation.is_identity() => {
                return refuse("is not an identity column");
            }
            SetIdentity(new, options) => {
                column.generation = new.unwrap_or(generation);
                owned.iter().try_for_each(|it| self.alter_sequence(it, options))?;
            }
            DropExpression if generation != Generation::Computed => {
                return refuse("is not generated");
            }
            DropIdentity { .. } | DropExpression => {
                (column.default, column.generation) = (None, Generation::WhenOmitted);
                self.drop_sequences(address, owned, false)?;
            }
            Ignored => {}
        }
        Ok(())
    }

    /// Drops sequences that `table` no longer uses.
    fn drop_sequences(
        &mut self,
        table: &Address,
        owned: Vec<Address>,
        cascade: bool,
    ) -> Result<()> {
        let all: Vec<_> = owned.into_iter().map(|it| (ObjectKind::Sequence, it)).collect();
        let others = super::drop::Doomed::of(&[(ObjectKind::Table, table.clone())]);
        for (database, other) in self.tables_but(&others).iter().filter(|_| !all.is_empty()) {
            self.release_parts(*database, other, &super::drop::Doomed::of(&all), cascade)?;
        }
        all.into_iter()
            .for_each(|(kind, it)| self.edits.push(it.database, Edit::Drop(kind, it.name)));
        Ok(())
    }

    /// The generated columns that use the column at `position`.
    fn computed_from(&mut self, table: &TableDefinition, position: usize) -> Result<Vec<usize>> {
        let order = self.computed_order(table)?.into_iter();
        Ok(order.filter(|(_, inputs)| inputs.contains(&position)).map(|(at, _)| at).collect())
    }

    /// As in PostgreSQL, the table's keys, indexes and checks that use the column go with it.
    fn drop_column(&mut self, altered: &mut Altered, name: &Name, cascade: bool) -> Result<()> {
        let position = column_position(&altered.table, name)?;
        if let Some(&user) = self.computed_from(&altered.table, position)?.first() {
            let user = Name::new(&altered.table.columns[user].name, name.place);
            if !cascade {
                let (own, user) = (&name.value, &user.value);
                return name
                    .error(format!("generated column \"{user}\" uses \"{own}\"; use CASCADE"));
            }
            self.drop_column(altered, &user, cascade)?;
            return self.drop_column(altered, name, cascade);
        }
        let Altered { address, original, table, values, rewrites, .. } = altered;
        if table.columns.len() == 1 {
            return name.error("a table needs at least one column");
        }
        for index in (0..table.checks.len()).rev() {
            if self.inputs_of(table, &table.checks[index].sql)?.iter().any(|it| it.0 == position) {
                table.checks.remove(index);
            }
        }
        table.idle_indexes.retain(|(_, sql)| !mentions(sql, &name.value));
        table.remove_column(position);
        values.remove(position);
        *rewrites = true;
        self.release_keys(address.database, original, table, cascade)?;
        self.drop_sequences(address, self.owned_sequences(address, Some(&name.value)), cascade)
    }

    fn rename_column(
        &mut self,
        address: &Address,
        table: &mut TableDefinition,
        name: &Name,
        new: &str,
    ) -> Result<()> {
        let (position, old) = (column_position(table, name)?, table.clone());
        let is_computed =
            |it: &&mut fuselane_types::ColumnDefinition| it.generation == Generation::Computed;
        let computed =
            table.columns.iter_mut().filter(is_computed).filter_map(|it| it.default.as_mut());
        for sql in computed.chain(table.checks.iter_mut().map(|check| &mut check.sql)) {
            let mentions = self.inputs_of(&old, sql)?.into_iter();
            let places: Vec<_> = mentions.filter(|it| it.0 == position).map(|it| it.1).collect();
            *sql = rename_column(sql, &places, new);
        }
        table.idle_indexes.retain(|(_, sql)| !mentions(sql, &name.value));
        table.columns[position].name = new.into();
        self.follow_in_children(address.database, &address.name, table, |key| {
            let columns = key.parent_columns.iter_mut().filter(|it| same_name(it, &name.value));
            columns.for_each(|column| *column = new.into());
        });
        for sequence in self.owned_sequences(address, Some(&name.value)) {
            self.amend_owner(&sequence, |owner| owner.column = new.into());
        }
        Ok(())
    }
}
