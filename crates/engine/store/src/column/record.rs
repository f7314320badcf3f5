//! What a table's record says of a column.

use std::sync::Arc;

use fuselane_types::{DataType, Representation, Result, Value};

use super::view::Claims;
use super::{Column, Dictionary};
use crate::array::{Array, Form};
use crate::codes::Width;
use crate::file::{Decoder, Encoder, Origin, Pending, Saved};
use crate::statistics::Summary;

impl Summary {
    fn encode(&self, out: &mut Encoder) {
        let Summary { null_count, distinct, unique, sorted, ref extremes } = *self;
        out.count(null_count);
        out.count(distinct);
        [unique, sorted, extremes.is_some()].into_iter().for_each(|flag| out.flag(flag));
        for value in extremes.iter().flat_map(|(min, max)| [min, max]) {
            match value {
                Value::Null => {}
                Value::Bool(value) => out.flag(*value),
                Value::Int(value) => out.integer(*value),
                Value::Float(value) => out.bytes.extend(value.to_le_bytes()),
                Value::Bytes(value) => out.blob(value),
            }
        }
    }

    pub fn decode(input: &mut Decoder<'_>, data_type: DataType, rows: usize) -> Result<Self> {
        let (null_count, distinct) = (input.count()?, input.count()?);
        let (unique, sorted, has_extremes) = (input.flag()?, input.flag()?, input.flag()?);
        input.require(null_count <= rows && distinct <= rows, "counts beyond a table's rows")?;
        input.require(null_count == 0 || !sorted, "statistics that contradict each other")?;
        let mut extreme = || decode_value(input, data_type);
        let extremes = if has_extremes { Some((extreme()?, extreme()?)) } else { None };
        Ok(Self { null_count, distinct, unique, sorted, extremes })
    }
}

fn decode_value(input: &mut Decoder<'_>, data_type: DataType) -> Result<Value> {
    Ok(match data_type.representation() {
        Representation::Bool => Value::Bool(input.flag()?),
        Representation::Int => {
            let value = input.integer()?;
            let fits = data_type.int_range().is_some_and(|(min, max)| (min..=max).contains(&value));
            input.require(fits, "a value outside its type")?;
            Value::Int(value)
        }
        Representation::Float => Value::Float(f64::from_le_bytes(input.array()?)),
        Representation::Bytes if data_type.is_text() => Value::text(&input.text()?),
        Representation::Bytes => Value::Bytes(input.blob()?.into()),
    })
}

impl Column {
    /// Records a column that has been settled in the file.
    pub(crate) fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        self.summary.encode(out);
        out.flag(self.dictionary.is_some());
        if let Some(dictionary) = &self.dictionary {
            out.flag(dictionary.sorted);
            dictionary.entries.save(out, pending)?;
        }
        self.arrays().try_for_each(|array| array.save(out, pending))?;
        if self.keeps_sample() { self.saved_sample()?.save(out, pending) } else { Ok(()) }
    }

    pub(crate) fn open_record(
        input: &mut Decoder<'_>,
        origin: &Origin,
        data_type: DataType,
        rows: usize,
    ) -> Result<Self> {
        let summary = Summary::decode(input, data_type, rows)?;
        let (least, greatest) = data_type.int_range().unwrap_or((0, 1));
        let mut widest = match data_type.representation() {
            Representation::Bool | Representation::Int => Form::ints(least, greatest),
            Representation::Float => Form::Floats,
            Representation::Bytes => {
                Form::Strings { max_length: 0, is_text: data_type.is_text(), is_ascii: false }
            }
        };
        let mut dictionary = None;
        if input.flag()? {
            let (sorted, entries) = (input.flag()?, Array::open(input, origin, widest)?);
            input.require(
                widest.frame().is_none() && entries.rows > 0 && !entries.is_worn(),
                "a broken dictionary",
            )?;
            widest = Form::ints(0, entries.rows as i128 - 1);
            let mut own = Dictionary::new(entries.into(), sorted);
            own.origin = Some(origin.clone());
            dictionary = Some(Arc::new(own));
        }
        let mut array = |widest: Form, widths: &[Width]| {
            let array = Array::open(input, origin, widest)?;
            let is_plain =
                |frame: crate::codes::Frame| frame.base == 0 && widths.contains(&frame.width);
            let fits = widths.is_empty() || array.form.frame().is_some_and(is_plain);
            input
                .require(array.rows == rows && fits, "an array of a wrong size")
                .map(|()| Arc::new(array))
        };
        let codes: &[_] =
            if dictionary.is_some() { &[Width::U8, Width::U16, Width::U32] } else { &[] };
        let values = array(widest, codes)?;
        let nulls =
            (summary.null_count > 0).then(|| array(Form::ints(0, 1), &[Width::U8])).transpose()?;
        let claims = Claims::of(&summary, origin);
        let column =
            Self { nulls, dictionary, summary, claims, ..Self::of_array(data_type, values) };
        if column.keeps_sample() {
            let sample = Saved::open(input, origin)?;
            column.sample.get_or_init(|| sample.into());
        }
        Ok(column)
    }
}
