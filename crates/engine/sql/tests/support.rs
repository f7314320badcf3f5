//! A catalog of empty tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use fuselane_sql::*;
use fuselane_types::{
    CatalogName, ColumnStatistics, DataType, Error, Field, Object, ObjectKind, Result, Table,
    TableDefinition, Value,
};

use crate::verify::verify;

#[derive(Debug)]
struct EmptyTable(String, Vec<Field>);

impl Table for EmptyTable {
    fn name(&self) -> &str {
        &self.0
    }

    fn fields(&self) -> &[Field] {
        &self.1
    }

    fn estimated_rows(&self) -> f64 {
        0.0
    }

    fn statistics(&self, _column: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }
}

#[derive(Default)]
pub struct Schema {
    tables: BTreeMap<CatalogName, Arc<TableDefinition>>,
    objects: BTreeMap<(ObjectKind, CatalogName), Arc<Object>>,
}

impl Catalog for Schema {
    fn table(&self, &Address { database, ref name }: &Address) -> Option<NamedTable> {
        let definition =
            self.tables.get(&name.folded()).filter(|_| !database.is_temporary())?.clone();
        let rows = Arc::new(EmptyTable(definition.name.to_string(), definition.fields()));
        Some(NamedTable { database, definition, rows, is_registered: false })
    }

    fn tables(&self, database: DatabaseId) -> Vec<Arc<TableDefinition>> {
        self.tables.values().filter(|_| !database.is_temporary()).cloned().collect()
    }

    fn object(&self, kind: ObjectKind, address: &Address) -> Option<Arc<Object>> {
        let object = self.objects.get(&(kind, address.name.folded()));
        object.filter(|_| !address.database.is_temporary()).cloned()
    }

    fn objects(&self, database: DatabaseId) -> Vec<Arc<Object>> {
        self.objects.values().filter(|_| !database.is_temporary()).cloned().collect()
    }

    fn system_table(&self, _name: &str) -> Result<Option<Arc<dyn Table>>> {
        Ok(None)
    }

    fn file(&self, path: &str) -> Result<Arc<dyn Table>> {
        if path.contains("missing") {
            return Err(Error::binding(format!("there is no file {path}")));
        }
        let line = Field { name: "line".into(), data_type: DataType::Text };
        Ok(Arc::new(EmptyTable(path.into(), vec![line])))
    }

    fn table_function(
        &self,
        name: &str,
        arguments: &[OptionValue],
        options: &[NamedOption],
    ) -> Result<Option<Arc<dyn Table>>> {
        (name == "read_csv").then(|| self.file(&format!("{arguments:?} {options:?}"))).transpose()
    }

    fn copy_source(
        &self,
        path: &str,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Arc<dyn Table>> {
        Ok(Arc::new(EmptyTable(format!("{path} {options:?}"), fields.to_vec())))
    }

    fn settings(&self) -> Settings {
        Settings::default()
    }
}

impl Schema {
    pub fn shop() -> Self {
        let mut schema = Self::default();
        let tables = "
            CREATE TABLE shop (sid INTEGER PRIMARY KEY, town VARCHAR COLLATE NOCASE, goal INTEGER);
            CREATE TABLE sale (id BIGINT NOT NULL, sid INTEGER, qty INTEGER DEFAULT 1 CHECK (qty > 0),
                               price DECIMAL(9,2), day DATE);
            CREATE TABLE flags (a BOOLEAN, b BOOLEAN, c BOOLEAN);
            CREATE VIEW big (n) AS SELECT id FROM sale WHERE qty > 10";
        schema.run(tables).unwrap();
        schema
    }

    pub fn run(&mut self, sql: &str) -> Result<Statement> {
        self.run_with(sql, &[])
    }

    /// Binds and verifies each statement, keeps what it defines, and gives the last.
    pub fn run_with(&mut self, sql: &str, parameters: &[(Value, DataType)]) -> Result<Statement> {
        let mut last = Statement::Nothing;
        for parsed in parse(sql)? {
            last = bind(&parsed, self, parameters)?;
            if let Some(query) = last.query() {
                verify(query, sql);
            }
            let Statement::Define(edits) = &last else { continue };
            for (_, edit) in edits.clone() {
                match edit {
                    Edit::CreateTable { definition, .. } | Edit::AlterTable { definition, .. } => {
                        self.tables.insert(definition.name.folded(), definition.into());
                    }
                    Edit::Create(object) | Edit::Replace(_, object) => {
                        self.objects.insert((object.kind(), object.name.folded()), object.into());
                    }
                    _ => {}
                }
            }
        }
        Ok(last)
    }
}

pub fn on_promised_stack(work: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap().join().unwrap();
}
