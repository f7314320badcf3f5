//! `fuselane._native`: what the Python package cannot do in Python. It reaches the engine through
//! the public API alone. `_native.pyi` lists what it offers.
#![cfg(feature = "module")]

mod arrow;
mod callbacks;
mod cluster;
mod connection;
mod errors;
mod interrupt;
mod parameters;
mod rows;
mod stream;
mod values;

use std::ffi::OsString;
use std::io::Write;

use fuselane::Spillable;
use mimalloc::MiMalloc;
use pyo3::prelude::*;

/// The system's allocator gives large buffers back at once, and touching new ones is slow.
#[global_allocator]
static ALLOCATOR: Spillable<MiMalloc> = Spillable(MiMalloc);

/// Runs the `fuselane` command.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    let status = py.detach(|| fuselane_cli::main(words));
    // Rust's runtime does not end this process, so nothing else would.
    let _ = std::io::stdout().flush();
    status
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<connection::Database>()?;
    module.add_class::<connection::Connection>()?;
    module.add_class::<rows::Rows>()?;
    module.add_class::<stream::Stream>()?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
