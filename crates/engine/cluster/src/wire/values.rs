//! Types, values, errors and the descriptions of files.

use std::sync::Arc;

use fuselane_formats::{FilePortion, Origin, Recipe};
use fuselane_types::{
    ColumnStatistics, DataType, Declared, Error, ErrorKind, Field, Result, Value,
};

use super::{In, Out, Wire, damaged, put_all, record, variants};

record! {
    Field { name, data_type }
    Declared { range, never_null }
    ColumnStatistics { never_null, unique, sorted, null_fraction, distinct, min, max }
    Recipe { name, fields, options, locations, is_distrusted }
    FilePortion { file, fingerprint, origins, parts }
}

variants! {
    Value { Null, Bool(truth), Int(int), Float(float), Bytes(bytes) }
    Origin { Column(own), Constant(value) }
    ErrorKind {
        Syntax, Binding, Unsupported, Data, Constraint, Transaction, Io, Limit, Cancelled, Internal;
        never _
    }
    Parts {
        Named(name), Enum(labels), List(element), Array(element, length), Struct(fields),
        Map(key, value)
    }
}

/// A type, taken apart.
enum Parts {
    Named(String),
    Enum(Vec<String>),
    List(DataType),
    Array(DataType, u32),
    Struct(Vec<Field>),
    Map(DataType, DataType),
}

impl Wire for DataType {
    fn put(&self, out: &mut Out) {
        let parts = if let Some((key, value)) = self.map_types() {
            Parts::Map(key, value)
        } else if let Self::Array(element, length) = *self {
            Parts::Array(*element, length)
        } else if let Some(element) = self.element() {
            Parts::List(element)
        } else if let Some(of) = self.struct_type() {
            Parts::Struct(of.fields().to_vec())
        } else if let Self::Enum(labels) = self {
            Parts::Enum(labels.iter().map(String::from).collect())
        } else {
            Parts::Named(self.to_string())
        };
        parts.put(out);
    }

    fn take(from: &mut In) -> Result<Self> {
        match from.take()? {
            Parts::Named(name) => name.parse().map_err(|_| damaged()),
            Parts::Enum(labels) => Self::enumeration(&labels),
            Parts::List(element) => Self::list(element),
            Parts::Array(element, length) => Self::array(element, length),
            Parts::Struct(fields) => Self::structure(fields),
            Parts::Map(key, value) => Self::map(key, value),
        }
    }
}

impl Wire for Arc<[Value]> {
    fn put(&self, out: &mut Out) {
        put_all(self, out);
    }

    fn take(from: &mut In) -> Result<Self> {
        from.take::<Vec<Value>>().map(Into::into)
    }
}

impl Wire for Error {
    fn put(&self, out: &mut Out) {
        ((self.kind(), self.is_refutation()), self.message().to_owned()).put(out);
    }

    fn take(from: &mut In) -> Result<Self> {
        let ((kind, is_refutation), message): (_, String) = from.take()?;
        Ok(if is_refutation { Self::refutation(message) } else { Self::new(kind, message) })
    }
}
