//! The values of a few rows, the same for every column, from which the optimizer estimates.
//!
//! The rows are cut into stretches whose length is a power of two, and each gives one row. Of two
//! stretches that become one, one keeps its row, so a growing column needs to read only new rows.

use std::sync::{Arc, OnceLock};

use fuselane_tuning::sizes::SEGMENT_ROWS;
use fuselane_types::{DataType, Datum, Representation, Result, Value};

use super::{Column, StoredColumn};
use crate::file::{Decoder, Encoder, Record, Saved};
use crate::hash::mix;

const MOST_ROWS: usize = 1448;
/// A longer text is cut, and any other longer value is left out.
const LONGEST_VALUE: usize = 1024;

pub(crate) struct Sample {
    values: Vec<Value>,
    /// Whether the values suit their column.
    is_sound: OnceLock<bool>,
}

impl Sample {
    fn of(values: impl Iterator<Item = Result<Value>>) -> Result<Arc<Saved<Self>>> {
        Ok(Saved::new(Self { values: values.collect::<Result<_>>()?, is_sound: true.into() })
            .into())
    }
}

/// The stretches of so many rows have two to this power.
fn level(rows: usize) -> u32 {
    rows.div_ceil(MOST_ROWS).next_power_of_two().ilog2()
}

/// The sampled rows among `rows`, from the stretch with `first` on.
fn picks(first: usize, rows: usize) -> impl Iterator<Item = usize> {
    let level = level(rows);
    let half = |stretch: usize, level: u32| {
        2 * stretch + (mix(level.into(), stretch as u128) & 1) as usize
    };
    let pick = move |stretch| (0..level).rev().fold(stretch, half);
    (first >> level..rows.div_ceil(1 << level)).map(pick).filter(move |row| *row < rows)
}

fn value_of(column: &StoredColumn, row: usize) -> Result<Value> {
    Ok(match column.get(row)? {
        Datum::Bytes(long) if long.len() > LONGEST_VALUE => match column.data_type() {
            DataType::Text => {
                Value::text(long[..LONGEST_VALUE].utf8_chunks().next().map_or("", |c| c.valid()))
            }
            _ => Value::Null,
        },
        value => value.to_value(),
    })
}

impl Column {
    /// A shorter column is read whole as quickly as a stored sample, and marks of deleted rows have no statistics.
    pub(crate) fn keeps_sample(&self) -> bool {
        self.row_count() > SEGMENT_ROWS.get() / 2
            && self.summary.distinct + self.summary.null_count > 0
    }

    pub(super) fn saved_sample(&self) -> Result<&Arc<Saved<Sample>>> {
        if self.sample.get().is_none() {
            let column = self.open()?;
            let values = picks(0, self.row_count()).map(|row| value_of(&column, row));
            let sample = Sample::of(values)?;
            self.sample.get_or_init(|| sample);
        }
        Ok(self.sample.wait())
    }

    pub(crate) fn sample(&self) -> Result<&[Value]> {
        let saved = self.saved_sample()?;
        let Sample { values, is_sound } = saved.get()?;
        let fits = |value: &Value| match (value, self.data_type.representation()) {
            (Value::Int(int), Representation::Int) => {
                self.data_type.int_range().is_some_and(|(min, max)| (min..=max).contains(int))
            }
            (Value::Bytes(bytes), Representation::Bytes) => {
                !self.data_type.is_text() || std::str::from_utf8(bytes).is_ok()
            }
            (Value::Bool(_), Representation::Bool) | (Value::Float(_), Representation::Float) => {
                true
            }
            (value, _) => value.is_null(),
        };
        let (rows, level) = (self.row_count(), level(self.row_count()));
        let count = || (rows >> level) + picks(rows, rows).count();
        let is_sound = is_sound.get_or_init(|| values.len() == count() && values.iter().all(fits));
        saved.require(*is_sound).map(|()| &values[..])
    }

    /// The sample of this column followed by `more`, if it is worth keeping up.
    pub(crate) fn sample_with(&self, more: &StoredColumn) -> Result<Option<Arc<Saved<Sample>>>> {
        let (old, rows) = (self.row_count(), self.row_count() + more.row_count());
        let Some(saved) = self.sample.get().filter(|_| self.keeps_sample()) else {
            return Ok(None);
        };
        if level(old) == level(rows) && picks(old, rows).all(|row| row < old) {
            return Ok(Some(Arc::clone(saved)));
        }
        let mut known = picks(0, old).zip(self.sample()?);
        let value = |row: usize| match row.checked_sub(old) {
            Some(row) => value_of(more, row),
            None => Ok(known
                .find(|(own, _)| *own == row)
                .map_or(Value::Null, |(_, value)| value.clone())),
        };
        Sample::of(picks(0, rows).map(value)).map(Some)
    }
}

impl Record for Sample {
    fn encode(&self, out: &mut Encoder) {
        out.list(&self.values, |out, value| match value {
            Value::Null => out.byte(0),
            Value::Bool(truth) => out.byte(1 + u8::from(*truth)),
            Value::Int(int) => {
                out.byte(3);
                out.integer(*int);
            }
            Value::Float(float) => {
                out.byte(4);
                out.bytes.extend(float.to_le_bytes());
            }
            Value::Bytes(bytes) => {
                out.byte(5);
                out.blob(bytes);
            }
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let value = |input: &mut Decoder<'_>| match input.byte()? {
            0 => Ok(Value::Null),
            tag @ (1 | 2) => Ok(Value::Bool(tag == 2)),
            3 => input.integer().map(Value::Int),
            4 => Ok(Value::Float(f64::from_le_bytes(input.array()?))),
            5 => Ok(Value::Bytes(input.blob()?.into())),
            _ => Err(input.malformed("an unknown kind of value")),
        };
        Ok(Self { values: input.list(value)?, is_sound: OnceLock::new() })
    }
}
