//! Types that have a name from `CREATE TYPE`.
//!
//! A column holds its type and not only the name, so it outlives `DROP TYPE`. Defaults and checks
//! are kept as text, and a table could take no rows without them, so they hold on to the names they use.

use fuselane_plan::{Comparison, Expr};
use fuselane_types::{DataType, Definition, Error, ObjectKind, Result, TableDefinition};

use crate::bind::data_type::{built_in_type, is_reserved};
use crate::bind::lookup::is_system_schema;
use crate::bind::typed::cast;
use crate::bind::{Binder, Rows, build};
use crate::syntax::parse_domain;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{
    Amendment, ColumnValue, Creation, Name, QualifiedName, TableElement, TypeName,
};
use crate::{Address, DatabaseId, Edit};

const MAX_DOMAIN_DEPTH: usize = 8;

fn name_of(syntax: &TypeName) -> QualifiedName {
    let own = Name::new(&syntax.spelling, syntax.place);
    QualifiedName { parts: syntax.qualifier.iter().cloned().chain([own]).collect() }
}

impl Binder<'_> {
    /// The text of the domain that a type's name means, if it means one.
    pub(super) fn domain_named(&mut self, syntax: &TypeName) -> Option<String> {
        let may_be = syntax.nested.is_none() && !is_reserved(&syntax.name);
        let found = may_be.then(|| self.find_object(ObjectKind::Type, &name_of(syntax)))??;
        if let Definition::Domain(sql) = &found.object.definition {
            Some(sql.clone())
        } else {
            None
        }
    }

    /// Adds a column with a domain's type, default and checks.
    pub(super) fn add_domain_column(
        &mut self,
        table: &mut TableDefinition,
        sql: &str,
        name: &str,
    ) -> Result<()> {
        let mut elements = parse_domain(sql, name, &self.allowance)?;
        for element in &mut elements {
            match element {
                TableElement::Check { name, .. } => *name = None,
                TableElement::Column(column)
                    if matches!(column.value, None | Some(ColumnValue::Default(_))) => {}
                _ => return Err(Error::binding("a domain takes only DEFAULT, NOT NULL and CHECK")),
            }
        }
        if self.domain_depth == MAX_DOMAIN_DEPTH {
            return Err(crate::limits::exceeded(
                "domains lie too deep inside each other",
                MAX_DOMAIN_DEPTH,
            ));
        }
        self.domain_depth += 1;
        let added =
            self.stored("a domain", |it| it.add_elements(DatabaseId::OWN, table, &elements));
        self.domain_depth -= 1;
        added
    }

    pub(in crate::bind) fn data_type(&mut self, syntax: &TypeName) -> Result<DataType> {
        if let Some(nested) = &syntax.nested {
            return self.nested_type(nested).at(syntax);
        }
        if is_reserved(&syntax.name) {
            return built_in_type(syntax);
        }
        let name = name_of(syntax);
        let found = self.find_object(ObjectKind::Type, &name);
        match found.as_ref().map(|found| &found.object.definition) {
            Some(_) if !syntax.arguments.is_empty() || syntax.name.contains(" WITH") => {
                syntax.refuse(format!("the type {syntax}"))
            }
            Some(Definition::Type(found)) => Ok(*found),
            Some(Definition::Domain(sql)) => {
                let mut table = TableDefinition::default();
                self.add_domain_column(&mut table, sql, "value")?;
                let is_constrained = table.columns[0].not_null || !table.checks.is_empty();
                syntax.refuse_if(
                    is_constrained,
                    "a domain with constraints, other than as a column's type,",
                )?;
                Ok(table.columns[0].data_type)
            }
            _ if syntax.qualifier.is_empty() => built_in_type(syntax),
            _ if is_system_schema(&syntax.qualifier[0].value) => built_in_type(syntax),
            _ => Err(self.missing(ObjectKind::Type, &name)),
        }
    }

    pub(in crate::bind) fn named_type_at(&self, address: &Address) -> Option<DataType> {
        match self.object_at(ObjectKind::Type, address)?.object.definition {
            Definition::Type(data_type) => Some(data_type),
            _ => None,
        }
    }

    pub(super) fn create_type(&mut self, address: Address, what: &Creation) -> Result<()> {
        if is_reserved(&address.name.name.to_uppercase()) {
            let message = format!("\"{}\" is the name of a built-in type", address.name.name);
            return Err(Error::binding(message));
        }
        let data_type = match what {
            Creation::Enum(labels) => DataType::enumeration(labels)?,
            Creation::Type(other) => self.data_type(other)?,
            Creation::Domain(sql) => {
                self.clear_away(ObjectKind::Type, &address)?;
                self.add_domain_column(&mut TableDefinition::default(), sql, "value")?;
                self.put(address, Definition::Domain(sql.clone()));
                return Ok(());
            }
            Creation::EnumOf(query) => {
                let rows = self.query(query)?;
                if rows.outputs.len() != 1 {
                    return query.error("a query of labels must have one column");
                }
                let labels = self.finish(rows);
                self.clear_away(ObjectKind::Type, &address)?;
                self.edits.push(address.database, Edit::CreateEnum { name: address.name, labels });
                return Ok(());
            }
            _ => return Err(Error::internal("this creates no type")),
        };
        self.clear_away(ObjectKind::Type, &address)?;
        self.put(address, Definition::Type(data_type));
        Ok(())
    }

    /// Adds or renames a label, also in the columns that were declared with the type.
    pub(super) fn alter_enum(&mut self, address: &Address, action: &Amendment) -> Result<()> {
        let name = &address.name;
        let Some(DataType::Enum(labels)) = self.named_type_at(address) else {
            return Err(Error::binding(format!("type \"{name}\" is not an ENUM")));
        };
        let mut labels: Vec<String> = labels.iter().map(str::to_owned).collect();
        let position = |label: &str| {
            let missing = || Error::binding(format!("type \"{name}\" has no label '{label}'"));
            labels.iter().position(|own| own == label).ok_or_else(missing)
        };
        let mut renamed = None;
        match action {
            Amendment::AddLabel { label, if_not_exists: true, .. } if labels.contains(label) => {
                return Ok(());
            }
            Amendment::AddLabel { label, beside, .. } => {
                let at = match beside {
                    Some((other, is_after)) => position(other)? + usize::from(*is_after),
                    None => labels.len(),
                };
                labels.insert(at, label.clone());
            }
            Amendment::RenameLabel(from, to) => {
                let at = position(from)?;
                (labels[at], renamed) = (to.clone(), Some((from, to)));
            }
            _ => return Err(Error::internal("this changes no label")),
        }
        let new = DataType::enumeration(&labels)?;
        self.amend(ObjectKind::Type, address, |object| object.definition = Definition::Type(new));
        for (table, positions) in self.columns_of_type(address) {
            let Rows { plan, outputs } = self.scan(table.rows, Some(&table.definition), None);
            let mut values: Vec<_> = outputs.iter().map(|it| Expr::column(it.column)).collect();
            let mut definition = (*table.definition).clone();
            for at in positions {
                let label = cast(values[at].clone(), DataType::Text)?;
                let branches = renamed.iter().map(|(from, to)| {
                    (
                        Expr::compare(Comparison::Equal, label.clone(), build::text(from)),
                        build::text(to),
                    )
                });
                values[at] = cast(build::case(branches.collect(), label.clone()), new)?;
                definition.columns[at].data_type = new;
            }
            self.rewrite_table(table.database, &table.definition, definition, plan, values, true)?;
        }
        Ok(())
    }

    /// The tables that have columns which were declared with a type, and still have it.
    pub(super) fn columns_of_type(
        &self,
        address: &Address,
    ) -> Vec<(crate::NamedTable, Vec<usize>)> {
        let old = self.catalog.object(ObjectKind::Type, address);
        let is_it = |column: &fuselane_types::ColumnDefinition| {
            column.type_name.as_ref().is_some_and(|name| name.is(&address.name))
                && matches!(old.as_ref().map(|it| &it.definition), Some(Definition::Type(own)) if *own == column.data_type)
        };
        let tables = self.catalog.tables(address.database).into_iter().filter_map(|table| {
            let positions: Vec<_> =
                (0..table.columns.len()).filter(|&at| is_it(&table.columns[at])).collect();
            let address = Address { database: address.database, name: table.name.clone() };
            self.catalog.table(&address).zip((!positions.is_empty()).then_some(positions))
        });
        tables.collect()
    }
}
