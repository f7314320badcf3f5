//! The public face of a session.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use fuselane_formats::{memory_table, normalise_batch, sql_fields};
use fuselane_resources::lock;
use fuselane_sql::{ParsedStatement, parse_within};
use fuselane_types::{Allowance, Cancellation, CatalogName, Error};

use crate::guard::guarded;
use crate::rows::BatchTable;
use crate::session::{Outcome, Parameter, Session};
use crate::{Appender, BatchStream, Database, Description, QueryResult, Result, Value};

/// Runs statements, one at a time. Clones share the settings and the transaction.
///
/// Each method that takes SQL takes any number of statements, runs them in turn up to the first
/// error, and gives the result of the last. Parameters, written `?`, `$1` or `$name`, are values and never
/// SQL text; with parameters there can be only one statement.
#[derive(Clone)]
pub struct Connection {
    session: Arc<Mutex<Session>>,
    canceller: Canceller,
}

impl Connection {
    pub(crate) fn new(database: Database) -> Self {
        let canceller = Canceller(Arc::default());
        Self { session: Arc::new(Mutex::new(Session::new(database))), canceller }
    }

    /// Runs SQL, and returns how many rows it inserted, updated, deleted or copied.
    pub fn execute(&self, sql: &str, parameters: &[Value]) -> Result<u64> {
        Ok(self.query(sql, parameters)?.rows_changed())
    }

    /// Runs SQL, and returns all its rows.
    pub fn query(&self, sql: &str, parameters: &[Value]) -> Result<QueryResult> {
        guarded(|| self.start_text(sql, parameters)?.collect())
    }

    /// Starts SQL, and returns its rows as they are made. The connection is free at once.
    pub fn stream(&self, sql: &str, parameters: &[Value]) -> Result<BatchStream> {
        guarded(|| BatchStream::new(self.start_text(sql, parameters)?))
    }

    /// Parses one statement, to be run many times. Its names are resolved at each run.
    pub fn prepare(&self, sql: &str) -> Result<PreparedStatement> {
        let allowance =
            Allowance::new(lock(&self.session).settings.memory_limit, Cancellation::default());
        guarded(|| match parse_within(sql, &allowance)? {
            one if one.len() == 1 => Ok(PreparedStatement { connection: self.clone(), one }),
            many => Err(Error::binding(format!("prepare takes one statement, not {}", many.len()))),
        })
    }

    /// Starts adding rows to a table, whose name can have its schema before it.
    pub fn appender(&self, table: &str) -> Result<Appender> {
        let (name, definition) =
            self.with_session(|session, stop| session.table_to_fill(table, stop))?;
        Ok(Appender::new(self.clone(), name, &definition))
    }

    /// Lets this connection query Arrow data as the table `name`, which hides any other.
    ///
    /// Each scan calls `read_part` with the numbers below `parts`, from many threads at once, and
    /// it must give the same batch of `schema` each time. So the data may be made on demand.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// use fuselane::arrow_array::{ArrayRef, Int64Array, RecordBatch};
    ///
    /// let numbers: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]));
    /// let batch = RecordBatch::try_from_iter([("n", numbers)])?;
    /// let connection = fuselane::Database::in_memory().connect();
    /// connection.register("numbers", &batch.schema(), 1, move |_| Ok(batch.clone()))?;
    /// let result = connection.query("SELECT max(n) FROM numbers", &[])?;
    /// assert_eq!(result.rows().next(), Some(vec![3.into()]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn register(
        &self,
        name: &str,
        schema: &Schema,
        parts: usize,
        read_part: impl Fn(usize) -> Result<RecordBatch> + Send + Sync + 'static,
    ) -> Result<()> {
        check_has_columns(name, schema)?;
        let fields = sql_fields(schema);
        let (expected, label) = (fields.clone(), name.to_owned());
        let read_part = move |part| {
            let batch = guarded(|| read_part(part).map_err(|error| error.0)).map_err(|e| e.0)?;
            let given = sql_fields(batch.schema_ref());
            if !given.iter().map(|f| f.data_type).eq(expected.iter().map(|f| f.data_type)) {
                return Err(Error::data(format!("part {part} of \"{label}\" has another schema")));
            }
            normalise_batch(&batch)
        };
        self.register_table(Arc::new(BatchTable::new(name, fields, parts, Box::new(read_part))));
        Ok(())
    }

    /// As [`register`](Self::register), for batches that are in memory. The optimizer then knows
    /// their size and samples their values, and a scan converts only the columns that it reads.
    pub fn register_batches(
        &self,
        name: &str,
        schema: SchemaRef,
        batches: Vec<RecordBatch>,
    ) -> Result<()> {
        check_has_columns(name, &schema)?;
        self.register_table(guarded(|| memory_table(name, schema, batches))?);
        Ok(())
    }

    pub(crate) fn register_table(&self, table: Arc<dyn fuselane_types::Table>) {
        lock(&self.session).registered.insert(CatalogName::from(table.name()).folded(), table);
    }

    /// Forgets a registered table, and says whether there was one.
    pub fn unregister(&self, name: &str) -> bool {
        lock(&self.session).registered.remove(&CatalogName::from(name).folded()).is_some()
    }

    /// Does what `SET name = 'value'` does.
    pub fn set(&self, name: &str, value: &str) -> Result<()> {
        lock(&self.session).settings.set(&name.to_lowercase(), value).map_err(crate::Error)
    }

    /// What `SHOW name` gives.
    pub fn setting(&self, name: &str) -> Result<String> {
        lock(&self.session).settings.get(&name.to_lowercase()).map_err(crate::Error)
    }

    /// A handle with which another thread stops this connection's statements.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// Whether `BEGIN` has started a transaction that has not ended.
    pub fn in_transaction(&self) -> bool {
        lock(&self.session).in_transaction()
    }

    /// A rough share, from 0 to 1, of the work that the last statement has done. There is none
    /// while it is planned. Any thread may ask, without waiting for the statement.
    pub fn progress(&self) -> Option<f64> {
        lock(&self.canceller.0).progress().fraction()
    }

    /// The bytes that the last statement has written to temporary files so far, because they did
    /// not fit its memory limit. Any thread may ask, without waiting for the statement.
    pub fn spilled_bytes(&self) -> u64 {
        lock(&self.canceller.0).progress().spilled_bytes()
    }

    pub(crate) fn session(&self) -> MutexGuard<'_, Session> {
        lock(&self.session)
    }

    pub(crate) fn with_session<T>(
        &self,
        work: impl FnOnce(&mut Session, &Cancellation) -> fuselane_types::Result<T>,
    ) -> Result<T> {
        guarded(|| work(&mut lock(&self.session), &self.canceller.renew()))
    }

    fn start_text(&self, sql: &str, parameters: &[Value]) -> fuselane_types::Result<Outcome> {
        self.start(|allowance| parse_within(sql, allowance), parameters)
    }

    /// Parsing is the first part of a statement, and is cancelled with it.
    fn start(
        &self,
        parse: impl FnOnce(&Allowance) -> fuselane_types::Result<Vec<ParsedStatement>>,
        parameters: &[Value],
    ) -> fuselane_types::Result<Outcome> {
        let mut session = lock(&self.session);
        let cancellation = self.canceller.renew();
        let statements =
            parse(&Allowance::new(session.settings.memory_limit, cancellation.clone()))?;
        if statements.len() != 1 && !parameters.is_empty() {
            return Err(Error::binding("parameters need exactly one statement"));
        }
        let parameters = typed(parameters)?;
        let mut outcome = Outcome::Done(QueryResult::default());
        for statement in &statements {
            outcome.collect()?;
            outcome = session.start(statement, &parameters, &cancellation)?;
        }
        Ok(outcome)
    }
}

fn typed(parameters: &[Value]) -> fuselane_types::Result<Vec<Parameter>> {
    let arena = fuselane_types::Arena::new();
    let typed =
        |value: &Value| value.to_datum(&arena).map(|(datum, of_type)| (datum.to_value(), of_type));
    parameters.iter().map(typed).collect()
}

pub(crate) fn check_has_columns(name: &str, schema: &Schema) -> Result<()> {
    match schema.fields().is_empty() {
        true => Err(crate::Error(Error::binding(format!("\"{name}\" needs a column")))),
        false => Ok(()),
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").finish_non_exhaustive()
    }
}

/// Stops a connection's statement from any thread.
#[derive(Clone, Debug)]
pub struct Canceller(Arc<Mutex<Cancellation>>);

impl Canceller {
    /// Makes the statement that started last fail with [`ErrorKind::Cancelled`], if it is still
    /// running. Later statements are not affected.
    ///
    /// [`ErrorKind::Cancelled`]: crate::ErrorKind::Cancelled
    pub fn cancel(&self) {
        lock(&self.0).cancel();
    }

    pub(crate) fn of(statement: Cancellation) -> Self {
        Self(Arc::new(Mutex::new(statement)))
    }

    fn renew(&self) -> Cancellation {
        let fresh = Cancellation::default();
        *lock(&self.0) = fresh.clone();
        fresh
    }
}

/// A parsed statement of a [`Connection`].
pub struct PreparedStatement {
    pub(crate) connection: Connection,
    pub(crate) one: Vec<ParsedStatement>,
}

impl PreparedStatement {
    /// How many values each run needs.
    pub fn parameter_count(&self) -> usize {
        self.one[0].parameter_count()
    }

    /// The names of parameters that are written `$name`, in lower case and in the order of their values.
    pub fn parameter_names(&self) -> &[String] {
        self.one[0].parameter_names()
    }

    /// The types of the parameters and of the result, inferred without values. The statement does
    /// not run, and later runs may still pass values of any type that fits.
    pub fn describe(&self) -> Result<Description> {
        self.connection.with_session(|session, cancellation| {
            session.describe(&self.one[0], (&|_| None, |own| own), cancellation)
        })
    }

    /// As [`Connection::execute`].
    pub fn execute(&self, parameters: &[Value]) -> Result<u64> {
        Ok(self.query(parameters)?.rows_changed())
    }

    /// Runs the statement with each row of parameters, and returns how many rows it changed in all.
    /// If one run fails, none has changed anything.
    pub fn execute_many(&self, rows: &[Vec<Value>]) -> Result<u64> {
        self.connection.with_session(|session, cancellation| {
            session.atomically(|session| {
                rows.iter().try_fold(0, |changed, row| {
                    let outcome = session.start(&self.one[0], &typed(row)?, cancellation)?;
                    Ok(changed + outcome.collect()?.rows_changed())
                })
            })
        })
    }

    /// As [`Connection::query`].
    pub fn query(&self, parameters: &[Value]) -> Result<QueryResult> {
        guarded(|| self.connection.start(|_| Ok(self.one.clone()), parameters)?.collect())
    }

    /// As [`Connection::stream`].
    pub fn stream(&self, parameters: &[Value]) -> Result<BatchStream> {
        guarded(|| BatchStream::new(self.connection.start(|_| Ok(self.one.clone()), parameters)?))
    }
}

impl fmt::Debug for PreparedStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PreparedStatement").finish_non_exhaustive()
    }
}
