//! SQL types, values and errors, and the interfaces through which the other crates meet.
//!
//! Internal to Fuselane: nothing here is a stable interface.

pub mod aggregate;
pub mod arrow;
pub mod calendar;
pub mod column;
pub mod decimal;
pub mod json;
pub mod nested;
pub mod order;
pub mod postgres;
pub mod process;
pub mod stack;
pub mod text;
pub mod units;

mod allowance;
mod arena;
mod cancel;
mod data_type;
mod definition;
mod digits;
mod error;
mod function;
mod infinity;
mod inline_form;
mod interned;
mod interval;
mod keys;
mod labels;
mod progress;
mod reading;
mod table;
mod value;
pub mod zone;

pub use allowance::Allowance;
pub use arena::Arena;
pub use cancel::Cancellation;
pub use data_type::{DataType, MAX_DECIMAL_PRECISION, Representation, fits, overflow};
pub use definition::*;
pub use digits::{ANY_NUMBER, Digits};
pub use error::{Error, ErrorKind, Result, Span};
pub use function::{AggregateFunction, AggregateId, Operand, ScalarFunction, ScalarId};
pub use inline_form::{
    InlineForm, InstructionForm, IntervalPart, ListForm, NumberForm, Rounding, TextForm, TimeForm,
};
pub use interned::Interned;
pub use interval::Interval;
pub use keys::KeySet;
pub use labels::Labels;
pub use progress::Progress;
pub use reading::{ColumnTest, Decoding, Firsts, Forms, Glimpse, ReadHints, RowFilter, ValueTest};
pub use table::{
    BatchOrder, BatchReader, BatchSink, BatchSource, ColumnBound, ColumnStatistics, Declared,
    Field, FileArguments, MAX_COLUMNS, Shredded, Summary, Table,
};
pub use value::{Datum, Value};
