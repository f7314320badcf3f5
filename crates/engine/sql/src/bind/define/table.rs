//! The definitions of new tables, and of what `ALTER TABLE` adds.

use fuselane_plan::{Expr, ExprKind};
use fuselane_types::{
    CatalogName, CheckDefinition, ColumnDefinition, DataType, Error, ForeignKey, Generation,
    KeyDefinition, ObjectKind, Result, TableDefinition,
};
use rustc_hash::FxHashSet;

use super::sequence::serial_type;
use crate::bind::data_type::{collation_name, is_bare_numeric};
use crate::bind::from::rename;
use crate::bind::typed::Origin;
use crate::bind::write::{assign, column_position, column_positions, references_match};
use crate::bind::{Binder, Output, Rows, build, counted, fold, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{
    self, ColumnSyntax, ColumnValue, ForeignKeySyntax, Name, QualifiedName, TableElement, TypeName,
    Written,
};
use crate::{Address, DatabaseId, Edit};

/// Later columns of one name become `name_1`, `name_2` and so on.
pub fn make_names_unique(outputs: &mut [Output]) {
    let mut taken: FxHashSet<_> = outputs.iter().map(|output| fold(&output.name)).collect();
    let mut repeats = rustc_hash::FxHashMap::<String, usize>::default();
    for output in outputs {
        let count = repeats.entry(fold(&output.name)).or_default();
        if *count == 0 {
            *count = 1;
            continue;
        }
        output.name = loop {
            let candidate = format!("{}_{count}", output.name);
            *count += 1;
            if taken.insert(fold(&candidate)) {
                break candidate;
            }
        };
    }
}

/// The table that could hold these outputs.
pub fn definition_of(name: CatalogName, outputs: &[Output]) -> TableDefinition {
    TableDefinition {
        name,
        columns: outputs.iter().map(column_for).collect(),
        ..Default::default()
    }
}

fn column_for(output: &Output) -> ColumnDefinition {
    let collation = output.collation.as_ref().filter(|it| it.origin != Origin::Conflict);
    ColumnDefinition {
        collation: collation.map(|collation| collation.name.to_string()),
        widens: output.guessed && output.column.data_type.is_numeric(),
        ..ColumnDefinition::new(&output.name, output.column.data_type)
    }
}

fn has_constraint(table: &TableDefinition, name: &str) -> bool {
    table.constraint_names().iter().any(|known| same_name(known, name))
}

pub fn new_constraint_name(table: &TableDefinition, name: Option<&Name>) -> Result<Option<String>> {
    match name {
        Some(name) if has_constraint(table, &name.value) => {
            name.error(format!("constraint \"{}\" already exists", name.value))
        }
        _ => Ok(name.map(|name| name.value.clone())),
    }
}

fn refuse_subquery(expr: &Expr, syntax: &tree::Expr, context: &str) -> Result<()> {
    let mut found = false;
    expr.visit(&mut |part| found |= matches!(part.kind, ExprKind::Subquery(_)));
    if found { syntax.error(format!("{context} cannot have a subquery")) } else { Ok(()) }
}

/// Whether a key has just these columns, in any order.
pub fn has_key_on(table: &TableDefinition, names: &[String]) -> bool {
    let is_named = |&at: &usize| names.iter().any(|name| same_name(name, &table.columns[at].name));
    table
        .keys
        .iter()
        .any(|key| key.columns.len() == names.len() && key.columns.iter().all(is_named))
}

impl Binder<'_> {
    pub(super) fn create_table(
        &mut self,
        address: Address,
        elements: &[TableElement],
    ) -> Result<()> {
        self.clear_away(ObjectKind::Table, &address)?;
        let Address { database, name } = address;
        let search_path = self.path_to_keep(database);
        let mut definition = TableDefinition { name, search_path, ..TableDefinition::default() };
        self.enter_table(database, &definition);
        self.add_elements(database, &mut definition, elements)?;
        if definition.columns.iter().all(|column| column.generation == Generation::Computed) {
            return Err(Error::binding("a table needs at least one column that is not generated"));
        }
        self.edits.push(database, Edit::CreateTable { definition, rows: None });
        Ok(())
    }

    pub(super) fn named_query(&mut self, columns: &[Name], query: &tree::Query) -> Result<Rows> {
        let mut rows = self.query(query)?;
        rename(&mut rows.outputs, columns.iter().map(|column| column.value.as_str()))?;
        make_names_unique(&mut rows.outputs);
        Ok(rows)
    }

    pub(super) fn create_table_as(
        &mut self,
        address: Address,
        columns: &[Name],
        query: &tree::Query,
        with_data: bool,
    ) -> Result<()> {
        let Rows { plan, mut outputs } = self.named_query(columns, query)?;
        let mut nulls = Vec::new();
        for output in outputs.iter_mut().filter(|output| output.column.data_type == DataType::Null)
        {
            output.column = self.define(&mut nulls, build::null(DataType::Text));
        }
        let definition = definition_of(address.name.clone(), &outputs);
        let rows = with_data.then(|| self.finish(Rows { plan: build::map(plan, nulls), outputs }));
        self.clear_away(ObjectKind::Table, &address)?;
        self.edits.push(address.database, Edit::CreateTable { definition, rows });
        Ok(())
    }

    pub(super) fn add_elements(
        &mut self,
        database: DatabaseId,
        table: &mut TableDefinition,
        elements: &[TableElement],
    ) -> Result<()> {
        // What is stored as text cannot keep a parameter's value.
        self.parameters.clear();
        let mut names: FxHashSet<_> = table.columns.iter().map(|own| fold(&own.name)).collect();
        let mut computed = Vec::new();
        for element in elements {
            let first = table.columns.len();
            let place = match element {
                TableElement::Column(column) => {
                    self.add_column(database, table, column)?;
                    if let Some(ColumnValue::Computed(value)) = &column.value {
                        computed.push((first, &value.tree, column.data_type.is_some()));
                    }
                    &column.name
                }
                TableElement::Like { table: model, including } => {
                    self.copy_definition(database, table, model, including)?;
                    model.own()
                }
                _ => continue,
            };
            self.check_width(table.columns.len()).at(place)?;
            if let Some(own) =
                table.columns[first..].iter().find(|it| !names.insert(fold(&it.name)))
            {
                return place.error(format!("column \"{}\" already exists", own.name));
            }
        }
        self.settle_computed(table, computed)?;
        for element in elements {
            self.add_constraint(table, element)?;
        }
        // A foreign key can refer to a key of its own table that is written after it.
        for element in elements {
            if let TableElement::ForeignKey { name, key } = element {
                let key = self.foreign_key(database, table, name.as_ref(), key)?;
                table.foreign_keys.push(key);
            }
        }
        Ok(())
    }

    fn add_constraint(
        &mut self,
        table: &mut TableDefinition,
        element: &TableElement,
    ) -> Result<()> {
        match element {
            TableElement::Check { name, condition: check } => {
                let (name, row) =
                    (new_constraint_name(table, name.as_ref())?, self.sample_row(table));
                let holds = self.in_table(|binder| binder.check(&check.tree, table, row))?;
                refuse_subquery(&holds, &check.tree, "CHECK")?;
                table.checks.push(CheckDefinition { name, sql: check.text.clone() });
            }
            TableElement::Key { name, columns: names, primary } => {
                let name = new_constraint_name(table, name.as_ref())?;
                if *primary && table.keys.iter().any(|key| key.primary) {
                    return names[0].error("a table can have only one primary key");
                }
                let columns = column_positions(table, names)?;
                columns.iter().for_each(|&position| table.columns[position].not_null |= primary);
                table.keys.push(KeyDefinition { name, columns, primary: *primary });
            }
            _ => {}
        }
        Ok(())
    }

    fn foreign_key(
        &mut self,
        database: DatabaseId,
        table: &TableDefinition,
        name: Option<&Name>,
        syntax: &ForeignKeySyntax,
    ) -> Result<ForeignKey> {
        let (own, place) = (Address { database, name: table.name.clone() }, &syntax.parent);
        let is_own = |address: &Address| match address.is(&own) {
            true => Some(true),
            false => self.relation_at(address).map(|_| false),
        };
        let is_own = self
            .search(place, is_own)
            .unwrap_or(place.as_plain().is_some_and(|it| same_name(&it.value, &own.name.name)));
        let other = (!is_own).then(|| self.stored_table(place)).transpose()?;
        if other.as_ref().is_some_and(|other| other.database != database) {
            return place.error("a foreign key cannot refer to a table of another database");
        }
        let parent = other.as_ref().map_or(table, |other| &other.definition);
        let referred = match (&syntax.parent_columns[..], parent.keys.iter().find(|it| it.primary))
        {
            ([], Some(key)) => key.columns.clone(),
            ([], None) => return place.error(format!("table \"{place}\" has no primary key")),
            (names, _) => column_positions(parent, names)?,
        };
        let parent_columns: Vec<_> =
            referred.iter().map(|&at| parent.columns[at].name.clone()).collect();
        let columns = column_positions(table, &syntax.columns)?;
        if columns.len() != referred.len() {
            let (own, other) =
                (counted(columns.len(), "column"), counted(referred.len(), "column"));
            return place.error(format!("a foreign key of {own} cannot refer to {other}"));
        }
        if !has_key_on(parent, &parent_columns) {
            let names = parent_columns.join(", ");
            return place
                .error(format!("table \"{place}\" has no PRIMARY KEY or UNIQUE on ({names})"));
        }
        let (child_row, parent_row) = (self.sample_row(table), self.sample_row(parent));
        let values = |row: &[Output], at: &[usize]| at.iter().map(|&at| row[at].value()).collect();
        references_match(values(&child_row, &columns), values(&parent_row, &referred)).at(place)?;
        let stem = table.name_for(&columns, "fkey");
        let mut names = (0..).map(|n| if n == 0 { stem.clone() } else { format!("{stem}{n}") });
        let name = new_constraint_name(table, name)?
            .or_else(|| names.find(|name| !has_constraint(table, name)));
        let &ForeignKeySyntax { on_delete, on_update, matches_fully, deferral, .. } = syntax;
        Ok(ForeignKey {
            name: name.unwrap_or_default(),
            columns,
            parent: parent.name.clone(),
            parent_columns,
            on_delete,
            on_update,
            matches_fully,
            deferral,
        })
    }

    /// `LIKE`.
    fn copy_definition(
        &mut self,
        database: DatabaseId,
        table: &mut TableDefinition,
        name: &QualifiedName,
        including: &[&str],
    ) -> Result<()> {
        let model = match self.find_relation(name) {
            Some(crate::bind::lookup::Relation::Table(model)) => (*model.definition).clone(),
            Some(crate::bind::lookup::Relation::View(view)) => {
                definition_of(CatalogName::default(), &self.view(&view)?.outputs)
            }
            None => return Err(self.missing(ObjectKind::Table, name)),
        };
        let (has, first) = (|part| including.contains(&part), table.columns.len());
        table.search_path.push(crate::SchemaName::from(model.name.schema.as_str()).to_string());
        for mut column in model.columns {
            let generation = column.generation;
            let is_computed = generation == Generation::Computed;
            if generation.is_identity() || !has(if is_computed { "GENERATED" } else { "DEFAULTS" })
            {
                (column.default, column.generation) = (None, Generation::WhenOmitted);
            }
            if generation.is_identity() && has("IDENTITY") {
                self.number_column(database, &table.name, &mut column, generation, &[])?;
            }
            column.comment.take_if(|_| !has("COMMENTS"));
            table.columns.push(column);
        }
        table.checks.extend(model.checks.into_iter().filter(|_| has("CONSTRAINTS")));
        let shifted = |columns: Vec<usize>| columns.into_iter().map(|at| at + first).collect();
        for key in model.keys.into_iter().filter(|_| has("INDEXES")) {
            table.keys.push(KeyDefinition { name: None, columns: shifted(key.columns), ..key });
        }
        for mut index in model.indexes.into_iter().filter(|_| has("INDEXES")) {
            index.columns = shifted(index.columns);
            index.name = self.index_name(database, table, &index.columns);
            table.indexes.push(index);
        }
        table.validate()
    }

    /// Gives a column a type and a collation.
    pub(super) fn set_type(
        &mut self,
        column: &mut ColumnDefinition,
        syntax: &TypeName,
        collation: Option<&QualifiedName>,
    ) -> Result<()> {
        let uses = self.uses.len();
        column.data_type = self.data_type(syntax)?;
        column.widens = is_bare_numeric(syntax);
        let named = self.uses.get(uses).map(|(_, address)| address);
        let is_it = |it: &&Address| self.named_type_at(it) == Some(column.data_type);
        column.type_name = named.filter(is_it).map(|address| address.name.clone());
        let is_text = column.data_type == DataType::Text;
        column.length = syntax.arguments.first().filter(|_| is_text).and_then(|n| n.parse().ok());
        if let Some(collation) = collation.filter(|_| !is_text) {
            let own = column.data_type;
            return collation.error(format!("a column of type {own} cannot have a collation"));
        }
        column.collation = collation.map(collation_name).transpose()?;
        Ok(())
    }

    fn add_column(
        &mut self,
        database: DatabaseId,
        table: &mut TableDefinition,
        syntax: &ColumnSyntax,
    ) -> Result<()> {
        let ColumnSyntax { name, data_type, collation, not_null, value } = syntax;
        let mut column = ColumnDefinition::new(&name.value, DataType::Null);
        column.not_null = *not_null;
        match data_type.as_ref().map(|own| (own, serial_type(&own.name))) {
            Some((_, Some(_))) if value.is_some() => {
                return name.error("a serial column cannot have a DEFAULT, or be GENERATED");
            }
            Some((_, Some(integer))) => {
                column.data_type = integer;
                self.number_column(
                    database,
                    &table.name,
                    &mut column,
                    Generation::WhenOmitted,
                    &[],
                )?;
            }
            Some((own, None)) if let Some(sql) = self.domain_named(own) => {
                self.add_domain_column(table, &sql, &name.value).at(name)?;
                column = table.columns.pop().unwrap_or(column);
                column.not_null |= *not_null;
                column.collation =
                    collation.as_ref().map(collation_name).transpose()?.or(column.collation);
            }
            Some((own, None)) => self.set_type(&mut column, own, collation.as_ref()).at(name)?,
            None => {}
        }
        match value {
            Some(ColumnValue::Default(default)) => self.set_default(&mut column, Some(default))?,
            Some(ColumnValue::Computed(value)) => {
                (column.default, column.generation) =
                    (Some(value.text.clone()), Generation::Computed);
            }
            Some(ColumnValue::Identity(generation, options)) => {
                self.number_column(database, &table.name, &mut column, *generation, options)
                    .at(name)?;
            }
            None => {}
        }
        table.columns.push(column);
        Ok(())
    }

    pub(super) fn set_default(
        &mut self,
        column: &mut ColumnDefinition,
        default: Option<&Written<tree::Expr>>,
    ) -> Result<()> {
        self.parameters.clear();
        if let Some(Written { tree, .. }) = default {
            let value = self.in_table(|binder| binder.standalone(tree, "DEFAULT"))?;
            refuse_subquery(&assign(value, column).at(tree)?, tree, "DEFAULT")?;
        }
        column.default = default.map(|default| default.text.clone());
        Ok(())
    }

    /// Checks new generated columns, and gives a type to those that have none. Each is listed with
    /// its position, its expression and whether it has a type, and is settled after those it uses.
    fn settle_computed(
        &mut self,
        table: &mut TableDefinition,
        mut pending: Vec<(usize, &tree::Expr, bool)>,
    ) -> Result<()> {
        while let Some(&(first, syntax, _)) = pending.first() {
            let (mut waiting, mut failure) = (Vec::new(), None);
            for (done, &(position, syntax, has_type)) in pending.iter().enumerate() {
                let row = self.sample_row(table);
                let bind =
                    |binder: &mut Self| binder.in_table(|it| it.over_table(table, &row, syntax));
                let (value, inputs) = match bind(self) {
                    Ok(bound) => bound,
                    Err(error) => {
                        failure.get_or_insert(error);
                        waiting.push(pending[done]);
                        continue;
                    }
                };
                let mut unsettled = waiting.iter().chain(&pending[done..]);
                if unsettled.any(|other| inputs.iter().any(|input| input.0 == other.0)) {
                    waiting.push(pending[done]);
                    continue;
                }
                refuse_subquery(&value.expr, syntax, "a generated column")?;
                if fuselane_functions::is_volatile(&value.expr) || self.reads_clock(bind)? {
                    return syntax.error("a generated column must depend on its row alone");
                }
                let column = &mut table.columns[position];
                if has_type {
                    assign(value, column).at(syntax)?;
                } else {
                    let own = Some(value.data_type()).filter(|&own| own != DataType::Null);
                    column.data_type = own.unwrap_or(DataType::Text);
                    column.widens = value.guessed && column.data_type.is_numeric();
                    column.collation = value.collation.map(|collation| collation.name.to_string());
                }
            }
            if waiting.len() == pending.len() {
                let cycle =
                    format!("generated column \"{}\" depends on itself", table.columns[first].name);
                return Err(failure.unwrap_or(syntax.blame(Error::binding(cycle))));
            }
            pending = waiting;
        }
        Ok(())
    }

    /// Whether an expression binds differently a year later.
    fn reads_clock<T>(
        &mut self,
        bind: impl Fn(&mut Self) -> Result<(crate::bind::typed::Typed, T)>,
    ) -> Result<bool> {
        const YEAR_AND_MORE: i64 = 400 * 86_400_000_000 + 3_661_000_001;
        let first_id = self.next_id;
        let now = bind(self)?.0.expr;
        (self.next_id, self.settings.now) = (first_id, self.settings.now + YEAR_AND_MORE);
        let later = bind(self);
        self.settings.now -= YEAR_AND_MORE;
        Ok(later?.0.expr != now)
    }

    /// The table and the position of the column that `table.column` names.
    pub(super) fn table_column(
        &mut self,
        name: &QualifiedName,
    ) -> Result<(crate::NamedTable, usize)> {
        let table = self.stored_table(&qualifier_of(name)?)?;
        column_position(&table.definition, name.own()).map(|position| (table, position))
    }
}

/// The `table` of `table.column`.
pub fn qualifier_of(name: &QualifiedName) -> Result<QualifiedName> {
    match &name.parts[..] {
        [table @ .., _] if !table.is_empty() => Ok(QualifiedName { parts: table.to_vec() }),
        _ => name.error("this column needs the name of its table before it"),
    }
}
