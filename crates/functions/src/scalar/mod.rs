//! Scalar functions, by subject, and the object that calls one.

use std::cell::RefCell;
use std::fmt;

use fuselane_types::{Arena, DataType, Datum, Error, Result, ScalarFunction};

use crate::Argument;
use crate::arithmetic::overflow;
use crate::call::{Call, bytes_of};
use crate::definition::{Preparation, Prepared, Scalar};

pub(crate) mod bits;
pub(crate) mod date_math;
pub(crate) mod date_part;
pub(crate) mod encoding;
pub(crate) mod formatting;
pub(crate) mod general;
pub(crate) mod geometry;
pub(crate) mod json;
pub(crate) mod math;
pub(crate) mod operator;
pub(crate) mod pattern;
pub(crate) mod rounding;
pub(crate) mod similarity;
pub(crate) mod text;

/// A preparation's result, and the arguments that it holds for.
struct Ready {
    overload: &'static Scalar,
    texts: Vec<(usize, String)>,
    prepared: Prepared,
}

impl Ready {
    fn new(
        overload: &'static Scalar,
        how: Preparation,
        texts: Vec<(usize, String)>,
    ) -> Result<Self> {
        let prepared = (how.prepare)(&texts.iter().map(|(_, text)| &**text).collect::<Vec<_>>())?;
        Ok(Self { overload, texts, prepared })
    }

    fn holds_for(&self, arguments: &[Datum<'_>]) -> bool {
        self.texts.iter().all(|(at, text)| bytes_of(arguments[*at]) == text.as_bytes())
    }
}

/// How many preparations for arguments that vary by row each thread keeps.
const RECENT_LIMIT: usize = 32;

thread_local! {
    /// Each with the number of arguments of its call.
    static RECENT: RefCell<Vec<(usize, Ready)>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct ResolvedScalar {
    name: String,
    overload: &'static Scalar,
    types: Vec<DataType>,
    result: DataType,
    result_range: (i128, i128),
    can_fail: bool,
    ready: Option<Ready>,
}

impl ResolvedScalar {
    pub fn new(
        name: String,
        overload: &'static Scalar,
        arguments: &[Argument],
        result: DataType,
    ) -> Self {
        // A bad constant is left to fail on the first row, as a filter may exclude them all.
        let ready = overload.preparation.and_then(|how| {
            let given = how.positions.iter().filter(|at| **at < arguments.len());
            let texts = given.map(|at| Some((*at, arguments[*at].text()?.to_owned())));
            Ready::new(overload, how, texts.collect::<Option<_>>()?).ok()
        });
        Self {
            name,
            overload,
            types: arguments.iter().map(|argument| argument.data_type).collect(),
            result,
            result_range: result.int_range().unwrap_or((0, -1)),
            can_fail: (overload.can_fail)(arguments)
                || overload.result_type.is_some_and(|usual| usual(arguments) != result)
                || overload.preparation.is_some() && ready.is_none(),
            ready,
        }
    }

    fn prepare_now(&self, how: Preparation, arguments: &[Datum<'_>]) -> Result<Prepared> {
        RECENT.with_borrow_mut(|recent| {
            let found = recent.iter().find(|(count, ready)| {
                std::ptr::eq(ready.overload, self.overload)
                    && *count == arguments.len()
                    && ready.holds_for(arguments)
            });
            if let Some((_, ready)) = found {
                return Ok(ready.prepared.clone());
            }
            let given = how.positions.iter().filter(|at| **at < arguments.len());
            let texts =
                given.map(|at| (*at, String::from_utf8_lossy(bytes_of(arguments[*at])).into()));
            let ready = Ready::new(self.overload, how, texts.collect())?;
            let prepared = ready.prepared.clone();
            recent.truncate(RECENT_LIMIT - 1);
            recent.insert(0, (arguments.len(), ready));
            Ok(prepared)
        })
    }
}

impl fmt::Debug for ResolvedScalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl ScalarFunction for ResolvedScalar {
    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.result
    }

    fn is_strict(&self) -> bool {
        self.overload.strict
    }

    fn can_return_null(&self) -> bool {
        self.overload.nullable
    }

    fn can_fail(&self) -> bool {
        self.can_fail
    }

    fn is_volatile(&self) -> bool {
        self.overload.volatile
    }

    fn call<'a>(&self, arguments: &[Datum<'a>], arena: &'a Arena) -> Result<Datum<'a>> {
        if arguments.len() != self.types.len() {
            return Err(Error::internal(format_args!(
                "{} has the wrong number of arguments",
                self.name
            )));
        }
        let for_this_row;
        let prepared = match (&self.ready, self.overload.preparation) {
            (_, None) => None,
            (Some(ready), _) if ready.holds_for(arguments) => Some(&*ready.prepared),
            (_, Some(how)) => {
                for_this_row = self.prepare_now(how, arguments)?;
                Some(&*for_this_row)
            }
        };
        let call = Call { arguments, types: &self.types, result: self.result, arena, prepared };
        match (self.overload.kernel)(&call)? {
            Datum::Int(value) if value < self.result_range.0 || value > self.result_range.1 => {
                Err(overflow(self.result))
            }
            // Copying the whole value would have to wait for the narrow stores that made it.
            Datum::Int(value) => Ok(Datum::Int(value)),
            Datum::Null => Ok(Datum::Null),
            Datum::Bool(value) => Ok(Datum::Bool(value)),
            Datum::Float(value) => Ok(Datum::Float(value)),
            Datum::Bytes(value) => Ok(Datum::Bytes(value)),
        }
    }
}
