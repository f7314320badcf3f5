//! Tables in memory, with true statistics, and a catalog of them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use fuselane_plan::Query;
use fuselane_sql::*;
use fuselane_types::{
    ColumnStatistics, DataType, Error, Field, Result, Table, TableDefinition, Value,
};

const SAMPLE_ROWS: usize = 1024;

#[derive(Debug)]
pub struct MemoryTable {
    name: String,
    fields: Vec<Field>,
    pub columns: Vec<Vec<Value>>,
    statistics: Vec<ColumnStatistics>,
    samples: Vec<Vec<Value>>,
}

fn statistics(values: &[Value]) -> ColumnStatistics {
    let present: Vec<&Value> = values.iter().filter(|value| !value.is_null()).collect();
    let distinct = present.iter().collect::<HashSet<_>>().len();
    let order = |a: &&Value, b: &&Value| a.as_datum().compare(b.as_datum());
    let never_null = present.len() == values.len();
    ColumnStatistics {
        never_null,
        unique: distinct == present.len(),
        sorted: never_null && present.is_sorted_by(|a, b| order(a, b).is_le()),
        null_fraction: 1.0 - present.len() as f64 / values.len().max(1) as f64,
        distinct: Some(distinct as f64),
        min: present.iter().copied().min_by(order).cloned(),
        max: present.iter().copied().max_by(order).cloned(),
    }
}

impl Table for MemoryTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.columns[0].len() as f64
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.statistics[column].clone()
    }

    fn sample(&self, column: usize) -> Option<&[Value]> {
        Some(&self.samples[column])
    }
}

#[derive(Default)]
pub struct Database(HashMap<String, Arc<MemoryTable>>);

pub fn integers(values: impl IntoIterator<Item = impl Into<Option<i128>>>) -> Vec<Value> {
    values.into_iter().map(|value| value.into().map_or(Value::Null, Value::Int)).collect()
}

impl Database {
    pub fn add(&mut self, name: &str, columns: Vec<(&str, DataType, Vec<Value>)>) {
        let field = |(name, data_type, _): &(&str, DataType, _)| Field {
            name: name.to_string(),
            data_type: *data_type,
        };
        let fields = columns.iter().map(field).collect();
        let columns: Vec<Vec<Value>> = columns.into_iter().map(|column| column.2).collect();
        let mut sampled: Vec<usize> = (0..columns[0].len()).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut sampled);
        sampled.truncate(SAMPLE_ROWS);
        let sample = |values: &Vec<Value>| sampled.iter().map(|row| values[*row].clone()).collect();
        let table = MemoryTable {
            name: name.into(),
            fields,
            statistics: columns.iter().map(|values| statistics(values)).collect(),
            samples: columns.iter().map(sample).collect(),
            columns,
        };
        self.0.insert(name.into(), Arc::new(table));
    }

    pub fn bind(&self, sql: &str) -> Query {
        match parse(sql).and_then(|statements| bind(&statements[0], self, &[])) {
            Ok(Statement::Query(query)) => query,
            other => panic!("{sql}\nis not a query: {other:?}"),
        }
    }
}

impl Catalog for Database {
    fn table(&self, address: &Address) -> Option<NamedTable> {
        let (database, name) = (address.database, &address.name.name);
        let rows = self.0.get(name).filter(|_| database == DatabaseId::OWN)?.clone();
        let definition = TableDefinition::from_fields(name, &rows.fields).into();
        Some(NamedTable { database, definition, rows, is_registered: false })
    }

    fn tables(&self, _: DatabaseId) -> Vec<Arc<TableDefinition>> {
        Vec::new()
    }

    fn system_table(&self, _: &str) -> Result<Option<Arc<dyn Table>>> {
        Ok(None)
    }

    fn file(&self, path: &str) -> Result<Arc<dyn Table>> {
        Err(Error::binding(format!("there is no file {path}")))
    }

    fn table_function(
        &self,
        _: &str,
        _: &[OptionValue],
        _: &[NamedOption],
    ) -> Result<Option<Arc<dyn Table>>> {
        Ok(None)
    }

    fn copy_source(&self, path: &str, _: &[NamedOption], _: &[Field]) -> Result<Arc<dyn Table>> {
        self.file(path)
    }

    fn settings(&self) -> Settings {
        Settings::default()
    }
}
