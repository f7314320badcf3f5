//! Choosing how to bind each statement, and the small statements.

use fuselane_types::{
    ANY_NUMBER, CatalogName, DataType, Error, Field, Result, TableDefinition, Value,
};

use super::define::definition_of;
use super::lookup::Relation;
use super::typed::require_constant;
use super::{Binder, Rows, fold};
use crate::syntax::place::{At, Located, Place};
use crate::syntax::tree::{
    self, Command, CopyFile, ExprKind, Name, QualifiedName, Quotes, RowSource, TableKind,
};
use crate::{NamedOption, NamedTable, OptionValue, Statement, Transfer};

impl Binder<'_> {
    pub(super) fn statement(&mut self, command: &Command) -> Result<Statement> {
        Ok(match command {
            Command::Ready(statement) => statement.clone(),
            Command::Query(query) => {
                let rows = self.query(query)?;
                Statement::Query(self.finish(rows))
            }
            Command::Explain(options, command) => Statement::Explain {
                options: *options,
                statement: Box::new(self.statement(command)?),
            },
            Command::Change(with, change) => {
                Statement::Write(self.change(with.as_ref(), change)?.into())
            }
            Command::Temporary(create) => {
                self.is_temporary = true;
                self.statement(create)?
            }
            Command::Define(definition) => self.definition(definition)?,
            Command::Use(name) => self.use_schema(name)?,
            Command::ShowTables(schema) => self.show_tables(schema.as_ref())?,
            Command::Export(database, file) => {
                let named = database.as_ref().map(|name| self.database_named(name)).transpose()?;
                let (database, (folder, options)) =
                    (named.unwrap_or(self.path.database), self.copy_file(file)?);
                Statement::Transfer(Transfer::Export {
                    database,
                    folder: folder.unwrap_or_default(),
                    options,
                })
            }
            Command::Import(folder) => {
                Statement::Transfer(Transfer::Import { folder: self.path_in(folder)? })
            }
            Command::CopyDatabase { from, to, with_rows } => {
                let (from, target) = (self.database_named(from)?, self.database_named(to)?);
                to.refuse_if(from == target || target.is_temporary(), "a copy into this database")?;
                Statement::Transfer(Transfer::Copy {
                    from,
                    to: self.catalog.database_names()[target.0].into(),
                    with_rows: *with_rows,
                })
            }
            Command::Attach { path, name, read_only, if_exists } => {
                let path = self.path_in(path)?;
                let name = name.as_ref().map(|name| name.value.clone());
                Statement::Attach { path, name, read_only: *read_only, if_exists: *if_exists }
            }
            Command::BackUp(path) => match self.option_value(path)? {
                OptionValue::Text(path) => Statement::BackUp(path),
                _ => return path.error("VACUUM INTO needs a file name in single quotes"),
            },
            Command::Maintain { tables, compacts } => {
                let address = |name| self.stored_table(name).map(|table| table.address());
                let tables = tables.iter().map(address).collect::<Result<_>>()?;
                // Every commit brings the statistics up to date.
                if *compacts { Statement::Vacuum(tables) } else { Statement::Nothing }
            }
            Command::CopyFrom { table, columns, file } => self.copy_from(table, columns, file)?,
            Command::CopyTo { rows, columns, file } => {
                let Rows { plan, outputs } = self.row_source(rows)?;
                let table = self.table_of_source(rows).map(|table| table.definition);
                let table =
                    table.unwrap_or_else(|| definition_of(CatalogName::default(), &outputs).into());
                let positions = Self::copied_positions(&table, columns)?;
                let outputs =
                    positions.into_iter().map(|position| outputs[position].clone()).collect();
                let (path, options) = self.copy_file(file)?;
                Statement::CopyTo { rows: self.finish(Rows { plan, outputs }), path, options }
            }
            Command::Describe(source) => Statement::Describe(self.describe(source)?),
            Command::Set { name, value } => {
                Statement::Set { name: name.clone(), value: self.option_value(value)? }
            }
            Command::Show(name) => self.show(name)?,
            Command::SetVariable { name, value } => self.set_variable(name, value)?,
            Command::Execute { name, arguments, named } => {
                if let (Some(first), false) = (arguments.first(), named.is_empty()) {
                    return first.error("EXECUTE cannot mix arguments with and without names");
                }
                let values = arguments.iter().chain(named.iter().map(|(_, value)| value));
                let parameters = values.map(|value| self.constant(value, "an argument of EXECUTE"));
                Statement::Execute {
                    name: name.clone(),
                    parameters: parameters.collect::<Result<_>>()?,
                    names: named.iter().map(|(name, _)| name.value.clone()).collect(),
                }
            }
        })
    }

    fn row_source(&mut self, source: &RowSource) -> Result<Rows> {
        match source {
            RowSource::Query(query) => self.query(query),
            RowSource::Table(table) => {
                let (plan, scope) = self.table(table)?;
                Ok(Rows { plan, outputs: scope.outputs() })
            }
        }
    }

    fn describe(&mut self, source: &RowSource) -> Result<TableDefinition> {
        let rows = self.row_source(source)?;
        Ok(match self.table_of_source(source) {
            Some(table) => (*table.definition).clone(),
            None => definition_of(CatalogName::default(), &rows.outputs),
        })
    }

    /// The table that `source` is the plain name of.
    fn table_of_source(&mut self, source: &RowSource) -> Option<NamedTable> {
        let RowSource::Table(table) = source else { return None };
        match (&table.kind, &table.alias) {
            (TableKind::Named(name), None) if name.own().quotes != Quotes::Single => {
                if let Relation::Table(table) = self.find_relation(name)? {
                    Some(table)
                } else {
                    None
                }
            }
            _ => None,
        }
    }

    fn copy_from(
        &mut self,
        name: &QualifiedName,
        columns: &[Name],
        file: &CopyFile,
    ) -> Result<Statement> {
        let stored = self.stored_table(name)?;
        let table = &*stored.definition;
        let positions = Self::copied_positions(table, columns)?;
        let all_fields = table.fields();
        let field = |&position: &usize| match table.columns[position].widens {
            true => Field { data_type: ANY_NUMBER, ..all_fields[position].clone() },
            false => all_fields[position].clone(),
        };
        let fields: Vec<_> = positions.iter().map(field).collect();
        let (path, mut options) = self.copy_file(file)?;
        // A column list says where the file's columns go, whatever the file calls them.
        if (!columns.is_empty() || path.is_none())
            && options.iter().all(|option| option.0 != "by_position")
        {
            options.push(("by_position".into(), OptionValue::Boolean(true)));
        }
        let place = file.path.as_ref().map_or(Place(name.span()), |path| path.place);
        let source = match path {
            Some(path) => self.catalog.copy_source(&path, &options, &fields),
            None => self.catalog.copy_input(file.rows.clone(), &options, &fields),
        };
        let rows = self.scan(source.at(&place)?, None, None);
        Ok(Statement::Write(self.load(&stored, rows, &positions).at(&place)?.into()))
    }

    fn path_in(&mut self, syntax: &tree::Expr) -> Result<String> {
        match self.option_value(syntax)? {
            OptionValue::Text(path) => Ok(path),
            _ => syntax.error("a file name in single quotes is needed here"),
        }
    }

    /// A stream has PostgreSQL's defaults, and nothing about it is guessed.
    fn copy_file(&mut self, file: &CopyFile) -> Result<(Option<String>, Vec<NamedOption>)> {
        let path = file.path.as_ref().map(|path| self.path_in(path)).transpose()?;
        let mut options =
            self.options(file.options.iter().map(|(name, value)| (name.as_str(), value)))?;
        let defaults: &[_] = match options.iter().find(|option| option.0 == "format") {
            _ if path.is_some() => &[],
            None => &[("format", "text")],
            Some((_, OptionValue::Text(format))) if fold(format) == "csv" => {
                &[("header", "false"), ("delimiter", ",")]
            }
            Some(_) => &[],
        };
        for &(name, value) in defaults {
            let is_it = |other: &str| {
                other == name || name == "delimiter" && matches!(other, "delim" | "sep")
            };
            if !options.iter().any(|option| is_it(&option.0)) {
                options.push((name.into(), OptionValue::Text(value.into())));
            }
        }
        Ok((path, options))
    }

    fn constant(&mut self, syntax: &tree::Expr, context: &str) -> Result<(Value, DataType)> {
        let expr = self.standalone(syntax, context)?.expr;
        Ok((require_constant(&expr, context).at(syntax)?, expr.data_type))
    }

    pub(super) fn options<'s>(
        &mut self,
        syntax: impl Iterator<Item = (&'s str, &'s tree::Expr)>,
    ) -> Result<Vec<NamedOption>> {
        let mut options: Vec<NamedOption> = Vec::new();
        for (name, value) in syntax {
            let name = fold(name);
            if options.iter().any(|known| known.0 == name) {
                return Err(value.blame(Error::binding(format!("option {name} is given twice"))));
            }
            options.push((name, self.option_value(value)?));
        }
        Ok(options)
    }

    pub(super) fn option_value(&mut self, syntax: &tree::Expr) -> Result<OptionValue> {
        let uses = self.parameter_uses;
        let value = match &syntax.kind {
            _ if let Some(argument) =
                syntax.as_name().and_then(|name| self.macro_argument(name)) =>
            {
                self.at_macro_call(|binder| binder.option_value(&argument))?
            }
            _ if let Some(word) = syntax.as_name() => OptionValue::Text(word.value.clone()),
            ExprKind::Row(items) | ExprKind::List(items) => OptionValue::List(
                items.iter().map(|item| self.option_value(item)).collect::<Result<_>>()?,
            ),
            ExprKind::Struct(fields) => {
                let field =
                    |(key, value): &(Name, _)| Ok((key.value.clone(), self.option_value(value)?));
                OptionValue::Struct(fields.iter().map(field).collect::<Result<_>>()?)
            }
            _ => {
                let (value, own) = self.constant(syntax, "an option")?;
                super::constants::as_option(value.as_datum(), own)
            }
        };
        self.require_values(uses, "a file or an option").at(syntax).map(|()| value)
    }
}
