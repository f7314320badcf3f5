//! The things that `FROM` can name: tables, views, files, subqueries and table functions.

use std::sync::Arc;

use fuselane_functions::{Form, form_of};
use fuselane_plan::{Column, Operator, Plan};
use fuselane_types::{
    DataType, Error, MAX_DECIMAL_PRECISION, ObjectKind, Result, Table, TableDefinition, Value,
};

use super::aggregate::LEAST_AVERAGE_SCALE;
use super::data_type::{digits, integer_digits};
use super::lookup::{Found, Relation};
use super::scope::{KeyedTable, Scope};
use super::typed::Collation;
use super::{Binder, Output, Rows, columns_of, counted, fold, same_name, unknown};
use crate::syntax::parse_query;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, QualifiedName, Quotes, TableKind};
use crate::{Address, NamedTable};

const TABLE_FUNCTIONS: [&str; 6] =
    ["generate_series", "range", "read_csv", "read_parquet", "read_json", "read_arrow"];

/// Rows, and the name that they have without an alias.
pub struct Named {
    pub name: Option<String>,
    pub rows: Rows,
    pub definition: Option<Arc<TableDefinition>>,
    address: Option<Address>,
    row_id: Option<Column>,
    /// The name comes from a file or a function.
    is_implied: bool,
}

impl Named {
    fn new(name: Option<&str>, rows: Rows) -> Self {
        let (definition, address, row_id, is_implied) = Default::default();
        Self { name: name.map(str::to_owned), rows, definition, address, row_id, is_implied }
    }

    fn unnamed(rows: Rows) -> Self {
        Self::new(None, rows)
    }

    fn implied(name: Option<&str>, rows: Rows) -> Self {
        Self { is_implied: true, ..Self::new(name, rows) }
    }
}

/// The integer digits of a number whose type is too wide to leave an average its fraction.
pub fn magnitude(value: &Value, data_type: DataType) -> Option<u8> {
    let &Value::Int(number) = value else { return None };
    is_wide(data_type).then(|| digits(number).saturating_sub(data_type.scale()))
}

fn is_wide(data_type: DataType) -> bool {
    matches!(data_type, DataType::HugeInt | DataType::Decimal { precision: 29.., .. })
        && integer_digits(data_type) + LEAST_AVERAGE_SCALE > MAX_DECIMAL_PRECISION
}

pub fn rename_outputs(outputs: &mut [Output], alias: &tree::Alias) -> Result<()> {
    rename(outputs, alias.columns.iter().map(|column| column.value.as_str())).at(&alias.name)
}

pub fn rename<'a>(
    outputs: &mut [Output],
    names: impl ExactSizeIterator<Item = &'a str>,
) -> Result<()> {
    if names.len() > outputs.len() {
        let (names, columns) = (counted(names.len(), "name"), counted(outputs.len(), "column"));
        return Err(Error::binding(format!("{names} are given for {columns}")));
    }
    outputs.iter_mut().zip(names).for_each(|(output, name)| output.name = name.to_owned());
    Ok(())
}

/// The name of a file's rows: `sales` for `data/sales.csv.gz`.
fn file_stem(path: &str) -> Option<&str> {
    path.rsplit(['/', '\\']).next()?.split('.').next().filter(|stem| !stem.is_empty())
}

impl Binder<'_> {
    pub(super) fn table(&mut self, table: &tree::Table) -> Result<(Plan, Scope)> {
        let named = match &table.kind {
            TableKind::Named(name) if let Some(rows) = self.recurring_rows(name) => {
                Ok(Named::new(Some(&name.own().value), rows))
            }
            TableKind::Named(name) => self.named_rows(name),
            TableKind::Function { call, with_ordinality } => {
                self.table_function(call, *with_ordinality)
            }
            TableKind::Query(query) => self.query(query).map(Named::unnamed),
            TableKind::Joined(joined) if table.alias.is_none() => {
                return self.joined_tables(joined);
            }
            TableKind::Joined(joined) => self
                .joined_tables(joined)
                .map(|(plan, scope)| Named::unnamed(Rows { plan, outputs: scope.outputs() })),
            TableKind::Pivot(pivot) => self.turned(|binder| binder.pivot(pivot)),
            TableKind::Unpivot(unpivot) => self.turned(|binder| binder.unpivot(unpivot)),
            TableKind::Sampled(sampled) if table.alias.is_none() => {
                let (plan, scope) = self.table(&sampled.0)?;
                return Ok((self.sample(plan, &sampled.1)?, scope));
            }
            TableKind::Sampled(sampled) => self.turned(|binder| {
                let (plan, scope) = binder.table(&sampled.0)?;
                Ok(Rows { plan: binder.sample(plan, &sampled.1)?, outputs: scope.outputs() })
            }),
            TableKind::Summary(table) => self.turned(|binder| binder.summarize(table)),
            TableKind::Listing(listing) => self.turned(|binder| binder.listing(&listing.0)),
        }
        .at(table)?;
        self.count_columns(named.rows.outputs.iter().map(|output| &*output.name)).at(table)?;
        into_scope(named, table.alias.as_deref())
    }

    /// A pivot counts as a query around its table.
    fn turned(&mut self, bind: impl FnOnce(&mut Self) -> Result<Rows>) -> Result<Named> {
        self.count_relation()?;
        self.inner_query(bind).map(Named::unnamed)
    }

    fn named_rows(&mut self, name: &QualifiedName) -> Result<Named> {
        match &name.parts[..] {
            [path] if path.quotes == Quotes::Single => return self.file(&path.value),
            [own] => {
                if let Some(rows) = self.scan_cte(&own.value) {
                    return Ok(Named::new(Some(&own.value), rows));
                }
            }
            [.., schema, own] if same_name(&schema.value, "information_schema") => {
                let table = self.catalog.system_table(&fold(&own.value))?;
                let table = table.ok_or_else(|| {
                    own.blame(unknown("table", &own.value, ["tables", "columns"]))
                })?;
                return Ok(Named::new(Some(&own.value), self.scan(table, None, None)));
            }
            _ => {}
        }
        let own = &name.own().value;
        match self.find_relation(name) {
            Some(Relation::Table(table)) => {
                let has_row_id = self.names_row_ids && !table.is_registered;
                let row_id = has_row_id.then(|| self.new_column(DataType::BigInt));
                let (address, NamedTable { definition, rows, .. }) = (Some(table.address()), table);
                let named = Named::new(Some(own), self.scan(rows, Some(&definition), row_id));
                Ok(Named { definition: Some(definition), address, row_id, ..named })
            }
            Some(Relation::View(view)) => Ok(Named {
                address: Some(view.address()),
                ..Named::new(Some(own), self.view(&view)?)
            }),
            // The catalogs of other systems are table macros.
            None if ["duckdb_", "pg_", "sqlite_"]
                .iter()
                .any(|start| fold(own).starts_with(start))
                && let Some(rows) = self
                    .table_macro(&tree::Call::plain(name.own().clone().into(), Vec::new()))? =>
            {
                Ok(Named::new(Some(own), rows))
            }
            None if own.contains('.') => self.file(own),
            None => Err(self.missing(ObjectKind::Table, name)),
        }
    }

    fn file(&mut self, path: &str) -> Result<Named> {
        Ok(Named::implied(file_stem(path), self.scan(self.catalog.file(path)?, None, None)))
    }

    pub(super) fn scan(
        &mut self,
        table: Arc<dyn Table>,
        definition: Option<&TableDefinition>,
        row_id: Option<Column>,
    ) -> Rows {
        let mut outputs = Vec::new();
        for (position, field) in table.fields().iter().enumerate() {
            let column = self.new_column(field.data_type);
            if is_wide(field.data_type) {
                let statistics = table.statistics(position);
                self.note_magnitude(column, statistics.min.as_ref());
                self.note_magnitude(column, statistics.max.as_ref());
            }
            let defined = definition.and_then(|definition| definition.columns.get(position));
            let name = defined.map_or(&field.name, |defined| &defined.name);
            let collation =
                defined.and_then(|defined| defined.collation.as_deref()).map(Collation::of_column);
            let guessed = field.data_type.is_numeric() && table.is_guessed(position);
            outputs.push(Output { collation, guessed, ..Output::new(name, column) });
        }
        let columns = columns_of(&outputs).into_iter().enumerate().collect();
        Rows { plan: Operator::Scan { table, columns, row_id }.into(), outputs }
    }

    pub(super) fn note_magnitude(&mut self, column: Column, value: Option<&Value>) {
        if let Some(digits) = value.and_then(|value| magnitude(value, column.data_type)) {
            let known = self.magnitudes.entry(column.id).or_default();
            *known = digits.max(*known);
        }
    }

    /// Binds text that the catalog stores, which sees nothing of the statement that uses it. Its
    /// errors get `context` and lose their place, since that is in another text.
    pub(super) fn stored<T>(
        &mut self,
        context: &str,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        use std::mem::take;
        let outer = (take(&mut self.frames), take(&mut self.ctes), take(&mut self.parameters));
        let macros = take(&mut self.macros);
        let result = bind(self);
        self.macros = macros;
        (self.frames, self.ctes, self.parameters) = outer;
        result.map_err(|error| match error.message().starts_with("in ") {
            true => Error::new(error.kind(), error.message()),
            false => Error::new(error.kind(), format!("in {context}: {}", error.message())),
        })
    }

    pub(super) fn view(&mut self, view: &Found) -> Result<Rows> {
        let address = view.address();
        let text = view.object.as_view().ok_or_else(|| Error::internal("a view has no query"))?;
        if self.views.iter().any(|open| open.is(&address)) {
            return Err(Error::binding(format!("view \"{}\" depends on itself", address.name)));
        }
        self.count_relation()?;
        self.names_row_ids |= text.sql.to_ascii_lowercase().contains("rowid");
        self.views.push(address);
        let rows = self.stored(&format!("view \"{}\"", view.object.name), |binder| {
            let query = parse_query(&text.sql, &binder.allowance)?;
            let mut rows = binder.in_scope_of(view, |binder| binder.query(&query))?;
            rename(&mut rows.outputs, text.column_names.iter().map(String::as_str))?;
            super::define::make_names_unique(&mut rows.outputs);
            Ok(rows)
        });
        self.views.pop();
        rows
    }

    fn table_function(&mut self, call: &tree::Call, with_ordinality: bool) -> Result<Named> {
        let name = &call.name;
        if let Some(rows) = self
            .table_macro(call)?
            .map_or_else(|| self.query_function(call), |rows| Ok(Some(rows)))?
        {
            let rows = if with_ordinality { self.with_ordinality(rows) } else { rows };
            return Ok(Named::implied(Some(&name.own().value), rows));
        }
        let own = fold(&name.own().value);
        name.refuse_if(call.distinct || !call.order.is_empty(), "DISTINCT or ORDER BY here")?;
        if let Some(Form::Rows(form)) = form_of(&own) {
            name.refuse_if(!call.named.is_empty(), "a named argument of a series")?;
            let rows = self.series((&own, form), &call.arguments, with_ordinality)?;
            return Ok(Named::implied(Some(&own), rows));
        }
        let values = call.arguments.iter().map(|value| self.option_value(value));
        let values = values.collect::<Result<Vec<_>>>()?;
        let options = self.options(call.named.iter().map(|(name, value)| (&*name.value, value)))?;
        match self.catalog.table_function(&own, &values, &options)? {
            Some(table) => {
                let rows = self.scan(table, None, None);
                let rows = if with_ordinality { self.with_ordinality(rows) } else { rows };
                Ok(Named::implied(Some(&own), rows))
            }
            None => Err(unknown("table function", &own, TABLE_FUNCTIONS)),
        }
    }
}

fn into_scope(named: Named, alias: Option<&tree::Alias>) -> Result<(Plan, Scope)> {
    let Named { name, rows: Rows { plan, mut outputs }, definition, address, row_id, is_implied } =
        named;
    let is_series = is_implied && matches!(name.as_deref().and_then(form_of), Some(Form::Rows(_)));
    let mut synonym = None;
    if let Some(alias) = alias {
        rename_outputs(&mut outputs, alias)?;
        // PostgreSQL names the column after the alias, and DuckDB after the function.
        if is_series
            && alias.columns.is_empty()
            && outputs.len() == 1
            && !same_name(&outputs[0].name, &alias.name.value)
        {
            synonym = Some(Output { name: alias.name.value.clone(), ..outputs[0].clone() });
        }
    }
    let columns = columns_of(&outputs);
    let mut scope =
        Scope::new(alias.map(|alias| alias.name.value.as_str()).or(name.as_deref()), outputs);
    scope
        .implied_names
        .extend(name.filter(|_| is_implied && alias.is_none()).map(|name| fold(&name)));
    if let Some(address) = address.filter(|_| alias.is_none()) {
        scope.set_origin(address);
    }
    row_id.into_iter().for_each(|row_id| scope.add_hidden(Output::new("rowid", row_id)));
    if let Some(synonym) = synonym {
        scope.add_synonym(synonym);
    }
    if let Some(key) =
        definition.iter().flat_map(|definition| &definition.keys).find(|key| key.primary)
    {
        let key = key.columns.iter().map(|&position| columns[position]).collect();
        scope.keyed_tables.push(KeyedTable { key, columns });
    }
    Ok((plan, scope))
}
