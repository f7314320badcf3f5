//! The engine's errors as the exceptions of PEP 249.

use fuselane::{Error, ErrorKind};
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(fuselane._errors, DataError);
import_exception!(fuselane._errors, IntegrityError);
import_exception!(fuselane._errors, InterfaceError);
import_exception!(fuselane._errors, InternalError);
import_exception!(fuselane._errors, NotSupportedError);
import_exception!(fuselane._errors, OperationalError);
import_exception!(fuselane._errors, ProgrammingError);

/// The message underlines the error's place in `sql`, if it has one.
pub fn exception(py: Python<'_>, error: &Error, sql: &str) -> PyErr {
    let message = error.render(sql);
    let exception = match error.kind() {
        ErrorKind::Syntax | ErrorKind::Binding => ProgrammingError::new_err(message),
        ErrorKind::Unsupported => NotSupportedError::new_err(message),
        ErrorKind::Data => DataError::new_err(message),
        ErrorKind::Constraint => IntegrityError::new_err(message),
        ErrorKind::Internal => InternalError::new_err(message),
        _ => OperationalError::new_err(message),
    };
    exception.value(py).setattr("position", error.position()).err().unwrap_or(exception)
}
