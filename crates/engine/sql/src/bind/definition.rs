//! The definitions of new tables and views.

use fuselane_plan::{Expr, ExprKind};
use fuselane_types::{
    CatalogName, CheckDefinition, ColumnDefinition, DataType, KeyDefinition, Object, Result,
    TableDefinition,
};
use rustc_hash::FxHashSet;

use super::change::{assign, column_positions, table_outputs};
use super::data_type::{collation_name, is_bare_numeric};
use super::from::rename;
use super::names::relation_name;
use super::typed::Origin;
use super::{Binder, Output, Rows, build, fold, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{
    self, ColumnSyntax, Name, QualifiedName, TableElement, TypeName, Written,
};
use crate::{IfExists, Statement};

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
    let column = |output: &Output| {
        let collation =
            output.collation.as_ref().filter(|collation| collation.origin != Origin::Conflict);
        let collation = collation.map(|collation| collation.name.to_string());
        ColumnDefinition {
            collation,
            widens: output.guessed && output.column.data_type.is_numeric(),
            ..ColumnDefinition::new(&output.name, output.column.data_type)
        }
    };
    TableDefinition {
        name,
        columns: outputs.iter().map(column).collect(),
        ..TableDefinition::default()
    }
}

fn new_constraint_name(table: &TableDefinition, name: &Option<Name>) -> Result<Option<String>> {
    let Some(name) = name else { return Ok(None) };
    if table.constraint_names().iter().any(|known| same_name(known, &name.value)) {
        return name.error(format!("constraint \"{}\" already exists", name.value));
    }
    Ok(Some(name.value.clone()))
}

fn refuse_subquery(expr: &Expr, syntax: &tree::Expr, context: &str) -> Result<()> {
    let mut found = false;
    expr.visit(&mut |part| found |= matches!(part.kind, ExprKind::Subquery(_)));
    if found { syntax.error(format!("{context} cannot have a subquery")) } else { Ok(()) }
}

impl Binder<'_> {
    /// The type and collation of a column.
    pub(super) fn column_type(
        &mut self,
        name: &Name,
        syntax: &TypeName,
        collation: Option<&QualifiedName>,
    ) -> Result<(DataType, Option<String>)> {
        match (self.data_type(syntax).at(name)?, collation) {
            (own, Some(collation)) if own != DataType::Text => {
                collation.error(format!("a column of type {own} cannot have a collation"))
            }
            (own, _) => Ok((own, collation.map(collation_name).transpose()?)),
        }
    }

    pub(super) fn create_table(
        &mut self,
        name: &QualifiedName,
        elements: &[TableElement],
        if_exists: IfExists,
    ) -> Result<Statement> {
        let mut definition =
            TableDefinition { name: relation_name(name)?, ..TableDefinition::default() };
        self.add_elements(&mut definition, elements)?;
        if definition.columns.is_empty() {
            return name.error("a table needs at least one column");
        }
        Ok(Statement::CreateTable { definition, rows: None, if_exists })
    }

    pub(super) fn add_elements(
        &mut self,
        table: &mut TableDefinition,
        elements: &[TableElement],
    ) -> Result<()> {
        // What is stored as text cannot keep a parameter's value.
        self.parameters.clear();
        let mut names: FxHashSet<_> = table.columns.iter().map(|own| fold(&own.name)).collect();
        for element in elements {
            if let TableElement::Column(column) = element {
                if !names.insert(fold(&column.name.value)) {
                    let name = &column.name;
                    return name.error(format!("column \"{}\" already exists", name.value));
                }
                self.add_column(table, column)?;
            }
        }
        for element in elements {
            match element {
                TableElement::Column(_) => {}
                TableElement::Check { name, condition: check } => {
                    let name = new_constraint_name(table, name)?;
                    let row = self.sample_row(table);
                    refuse_subquery(&self.check(&check.tree, table, row)?, &check.tree, "CHECK")?;
                    table.checks.push(CheckDefinition { name, sql: check.text.clone() });
                }
                TableElement::Key { name, columns: names, primary } => {
                    let name = new_constraint_name(table, name)?;
                    if *primary && table.keys.iter().any(|key| key.primary) {
                        return names[0].error("a table can have only one primary key");
                    }
                    let columns = column_positions(table, names)?;
                    columns
                        .iter()
                        .for_each(|&position| table.columns[position].not_null |= primary);
                    table.keys.push(KeyDefinition { name, columns, primary: *primary });
                }
            }
        }
        Ok(())
    }

    /// Columns to bind a check against, where no plan is wanted.
    pub(super) fn sample_row(&mut self, table: &TableDefinition) -> Vec<Output> {
        let columns: Vec<_> =
            table.columns.iter().map(|column| self.new_column(column.data_type)).collect();
        table_outputs(table, &columns)
    }

    fn add_column(&mut self, table: &mut TableDefinition, syntax: &ColumnSyntax) -> Result<()> {
        let ColumnSyntax { name, data_type, collation, not_null, default } = syntax;
        self.check_width(table.columns.len() + 1).at(name)?;
        let widens = is_bare_numeric(data_type);
        let (data_type, collation) = self.column_type(name, data_type, collation.as_ref())?;
        let mut column = ColumnDefinition {
            collation,
            widens,
            not_null: *not_null,
            ..ColumnDefinition::new(&name.value, data_type)
        };
        self.set_default(&mut column, default.as_ref())?;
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
            refuse_subquery(
                &assign(self.standalone(tree, "DEFAULT")?, column).at(tree)?,
                tree,
                "DEFAULT",
            )?;
        }
        column.default = default.map(|default| default.text.clone());
        Ok(())
    }

    fn named_query(
        &mut self,
        name: &QualifiedName,
        columns: &[Name],
        query: &tree::Query,
    ) -> Result<Rows> {
        let mut rows = self.query(query)?;
        rename(&mut rows.outputs, columns.iter().map(|column| column.value.as_str())).at(name)?;
        make_names_unique(&mut rows.outputs);
        Ok(rows)
    }

    pub(super) fn create_table_as(
        &mut self,
        name: &QualifiedName,
        columns: &[Name],
        query: &tree::Query,
        with_data: bool,
        if_exists: IfExists,
    ) -> Result<Statement> {
        let own = relation_name(name)?;
        let Rows { plan, mut outputs } = self.named_query(name, columns, query)?;
        let mut nulls = Vec::new();
        for output in outputs.iter_mut().filter(|output| output.column.data_type == DataType::Null)
        {
            output.column = self.define(&mut nulls, build::null(DataType::Text));
        }
        let definition = definition_of(own, &outputs);
        let rows = with_data.then(|| self.finish(Rows { plan: build::map(plan, nulls), outputs }));
        Ok(Statement::CreateTable { definition, rows, if_exists })
    }

    pub(super) fn create_view(
        &mut self,
        name: &QualifiedName,
        columns: &[Name],
        query: &Written<Box<tree::Query>>,
        if_exists: IfExists,
    ) -> Result<Statement> {
        let own = relation_name(name)?;
        self.parameters.clear();
        // A view that replaces another must not use it.
        self.views.extend((if_exists == IfExists::Replace).then(|| own.clone()));
        self.named_query(name, columns, &query.tree)?;
        let column_names = columns.iter().map(|column| column.value.clone()).collect();
        let definition = Object::view(own, column_names, query.text.clone());
        Ok(Statement::CreateView { definition, if_exists })
    }
}
