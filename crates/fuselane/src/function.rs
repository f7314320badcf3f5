//! Functions that the program gives a connection.

use std::fmt;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use fuselane_formats::{normalise_batch, sql_fields};
use fuselane_functions::{cast, cast_function};
use fuselane_sql::ProgramFunction;
use fuselane_types::arrow::nested::{export_array, export_schema};
use fuselane_types::arrow::{build_array, datum_at};
use fuselane_types::column::{Column, Results};
use fuselane_types::{Arena, DataType, Datum, Error, Field, Result, ScalarFunction, ScalarId};

use crate::{Connection, QueryResult, Value};

/// What a function of [`Connection::create_function`] takes and gives.
#[derive(Clone, Debug)]
pub struct Signature {
    parameters: Vec<String>,
    result: String,
    takes_nulls: bool,
    is_volatile: bool,
}

impl Signature {
    /// Types are written as in SQL. A parameter of type `ANY` takes a value of any type as it is.
    pub fn new(parameters: &[&str], result: &str) -> Self {
        let parameters = parameters.iter().map(|&name| name.to_owned()).collect();
        Self { parameters, result: result.to_owned(), takes_nulls: false, is_volatile: false }
    }

    /// Whether the function sees NULL arguments. Otherwise they give NULL without a call.
    pub fn taking_nulls(self, takes_nulls: bool) -> Self {
        Self { takes_nulls, ..self }
    }

    /// Whether each row needs its own call. Otherwise equal arguments may share one.
    pub fn volatile(self, is_volatile: bool) -> Self {
        Self { is_volatile, ..self }
    }
}

/// A function's result for each row of its arguments. They are cast to the signature's type.
#[derive(Clone, Debug)]
pub enum Computed {
    /// A value for each row.
    Values(Vec<Value>),
    /// An element for each row.
    Array(ArrayRef),
}

type Compute = dyn Fn(QueryResult) -> crate::Result<Computed> + Send + Sync;

struct Function {
    id: ScalarId,
    name: String,
    parameters: Vec<Option<DataType>>,
    result: DataType,
    signature: Signature,
    compute: Box<Compute>,
}

impl Connection {
    /// Lets this connection's SQL call `compute` as the function `name`, which hides any other.
    ///
    /// It gets the arguments of many rows at a time, as a result with one batch, and is called from
    /// many threads at once. It must not use this connection.
    ///
    /// ```
    /// use fuselane::{Computed, Signature};
    ///
    /// let connection = fuselane::Database::in_memory().connect();
    /// connection.create_function("shout", Signature::new(&["VARCHAR"], "VARCHAR"), |arguments| {
    ///     Ok(Computed::Values(arguments.rows().map(|row| format!("{}!", row[0]).into()).collect()))
    /// })?;
    /// let result = connection.query("SELECT shout('ho')", &[])?;
    /// assert_eq!(result.rows().next(), Some(vec!["ho!".into()]));
    /// # Ok::<(), fuselane::Error>(())
    /// ```
    pub fn create_function(
        &self,
        name: &str,
        signature: Signature,
        compute: impl Fn(QueryResult) -> crate::Result<Computed> + Send + Sync + 'static,
    ) -> crate::Result<()> {
        let parameter = |name: &String| {
            (!name.eq_ignore_ascii_case("any")).then(|| self.type_named(name)).transpose()
        };
        let function = Function {
            id: ScalarId::fresh(),
            name: name.to_lowercase(),
            parameters: signature.parameters.iter().map(parameter).collect::<crate::Result<_>>()?,
            result: self.type_named(&signature.result)?,
            signature,
            compute: Box::new(compute),
        };
        let (name, function) = (function.name.clone(), Arc::new(function));
        self.with_session(|session, _| Ok(session.settings.functions.insert(name, function)))
            .map(drop)
    }

    /// Forgets a function of [`create_function`](Self::create_function), and says whether there was one.
    pub fn remove_function(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        let removed = self.with_session(|session, _| Ok(session.settings.functions.remove(&name)));
        matches!(removed, Ok(Some(_)))
    }

    fn type_named(&self, name: &str) -> crate::Result<DataType> {
        let described =
            self.prepare(&format!("SELECT CAST(NULL AS {name})")).and_then(|it| it.describe());
        let wrong = |error: crate::Error| {
            crate::Error::new(error.kind(), format!("in the type {name}: {}", error.message()))
        };
        Ok(described.map_err(wrong)?.columns[0].0.data_type)
    }
}

impl ProgramFunction for Function {
    fn parameters(&self) -> &[Option<DataType>] {
        &self.parameters
    }

    fn resolve(self: Arc<Self>, arguments: Vec<DataType>) -> Arc<dyn ScalarFunction> {
        Arc::new(Call { function: self, arguments })
    }
}

struct Call {
    function: Arc<Function>,
    arguments: Vec<DataType>,
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Call {
    fn as_rows(&self, arguments: &[Column<'_, '_>], rows: usize) -> Result<QueryResult> {
        let field = |(number, &data_type)| Field { name: format!("${number}"), data_type };
        let fields: Vec<_> = (1..).zip(&self.arguments).map(field).collect();
        let array = |(column, &data_type): (&Column<'_, '_>, _)| {
            export_array(&build_array(data_type, (0..rows).map(|row| column.get(row)))?, data_type)
        };
        let arrays = arguments.iter().zip(&self.arguments).map(array).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(export_schema(&fields), arrays, &options);
        Ok(QueryResult::new(fields, vec![batch.map_err(Error::internal)?]))
    }

    fn store<'a>(
        &self,
        computed: Computed,
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let given = match &computed {
            Computed::Values(values) => values.len(),
            Computed::Array(array) => array.len(),
        };
        if given != results.rows() {
            return Err(Error::data(format!("it gave {given} values for {} rows", results.rows())));
        }
        let (wanted, scratch) = (self.return_type(), Arena::new());
        let mut castable = wanted;
        let mut set = |row, value: Datum<'_>, own: DataType| {
            if own != castable && own != wanted {
                cast_function(own, wanted, false).map_err(|error| Error::data(error.message()))?;
                castable = own;
            }
            results.set(row, arena.keep(cast(value, own, wanted, &scratch)?)?);
            Ok(())
        };
        match computed {
            Computed::Values(values) => values.iter().enumerate().try_for_each(|(row, value)| {
                let (value, own) = value.to_datum(&scratch)?;
                set(row, value, own)
            }),
            Computed::Array(array) => {
                let batch =
                    RecordBatch::try_from_iter([("result", array)]).map_err(Error::internal)?;
                let (own, batch) =
                    (sql_fields(batch.schema_ref())[0].data_type, normalise_batch(&batch)?);
                (0..given).try_for_each(|row| set(row, datum_at(batch.column(0), own, row), own))
            }
        }
    }
}

impl ScalarFunction for Call {
    fn id(&self) -> ScalarId {
        self.function.id
    }

    fn name(&self) -> &str {
        &self.function.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.arguments
    }

    fn return_type(&self) -> DataType {
        self.function.result
    }

    fn is_strict(&self) -> bool {
        !self.function.signature.takes_nulls
    }

    fn can_return_null(&self) -> bool {
        true
    }

    fn can_fail(&self) -> bool {
        true
    }

    fn is_volatile(&self) -> bool {
        self.function.signature.is_volatile
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        if results.rows() == 0 {
            return Ok(());
        }
        let computed = (self.function.compute)(self.as_rows(arguments, results.rows())?);
        let stored =
            computed.map_err(|error| error.0).and_then(|it| self.store(it, results, arena));
        stored.map_err(|error| {
            Error::new(error.kind(), format!("function {}: {}", self.name(), error.message()))
        })
    }
}
