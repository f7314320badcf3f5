//! Plans written in HiRes.

use crate::guard::guarded;
use crate::{BatchStream, Connection, QueryResult, Result};

/// What [`Connection::translate_hires`] makes of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HiresForm {
    /// Each label with its inferred type.
    Types,
    /// The plan in the operators that the engine runs, one a line.
    Hires,
    /// Its loops.
    Lores,
    /// The LLVM IR of its loops.
    Llvm,
    /// A C++ program with OpenMP that prints its result, and holds the columns that it reads.
    Cpp,
    /// The bytes and the time that the cost model predicts, as `EXPLAIN (COST)` shows them.
    Cost,
}

impl Connection {
    /// Runs a machine-level plan, such as `EXPLAIN (HIRES)` prints, and returns all its rows.
    ///
    /// The plan is checked against the database, so a wrong one gives an error.
    ///
    /// ```
    /// let plan = "values([n = [5, 40, 7]]) |> mask(n < 10) |> reduce([], [total = sum(n)]) |> output()";
    /// let result = fuselane::Database::in_memory().connect().query_hires(plan)?;
    /// assert_eq!(result.rows().next(), Some(vec![12.into()]));
    /// # Ok::<(), fuselane::Error>(())
    /// ```
    pub fn query_hires(&self, plan: &str) -> Result<QueryResult> {
        let outcome = self.with_session(|session, stop| session.start_hires(plan, stop))?;
        guarded(|| outcome.collect())
    }

    /// Starts a plan, and returns its rows as they are made.
    pub fn stream_hires(&self, plan: &str) -> Result<BatchStream> {
        self.with_session(|session, stop| BatchStream::new(session.start_hires(plan, stop)?))
    }

    /// Checks a plan, and gives it in another form without running it.
    pub fn translate_hires(&self, plan: &str, form: HiresForm) -> Result<String> {
        self.with_session(|session, stop| session.translate_hires(plan, form, stop))
    }
}
