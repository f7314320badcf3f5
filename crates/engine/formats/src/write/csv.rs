//! Rows as CSV, or as PostgreSQL's text format.

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_buffer::NullBuffer;
use fuselane_simd::vectorized;
use fuselane_types::arrow::datum_at;
use fuselane_types::text::{write_exact, write_value};
use fuselane_types::{DataType, Datum, Error, Field, Representation, Result};

use crate::csv::options::{DELIMITER_NAMES, NULL_NAMES};
use crate::options::Options;

pub struct CsvEncoder {
    delimiter: u8,
    quote: u8,
    escape: u8,
    header: bool,
    null: String,
    force_quote: bool,
    /// Backslashes take the place of quotes.
    is_dump: bool,
}

/// The usual columns are read without a look at their type for each value.
enum Values<'a> {
    Short(&'a [i32]),
    Long(&'a [i64]),
    Wide(&'a [i128]),
    Floats(&'a [f64]),
    Texts(&'a StringArray),
    Other(&'a ArrayRef),
}

struct Column<'a> {
    values: Values<'a>,
    data_type: DataType,
    nulls: Option<NullBuffer>,
    /// No value has a byte that needs quotes.
    is_plain: bool,
}

impl CsvEncoder {
    /// `style` is the extension, or the name of the format.
    pub fn new(style: &str, is_dump: bool, options: &mut Options) -> Result<Self> {
        let mut character = |names: &'static [&'static str], default| {
            let given = options.character(names)?.unwrap_or(Some(default));
            given.ok_or_else(|| Error::binding(format!("the option {} cannot be empty", names[0])))
        };
        let usual = match style {
            "tsv" | "tab" | "text" => b'\t',
            "tbl" | "psv" => b'|',
            _ => b',',
        };
        let (delimiter, quote) = (character(DELIMITER_NAMES, usual)?, character(&["quote"], b'"')?);
        let escape = character(&["escape"], quote)?;
        let null = options.text(NULL_NAMES)?.unwrap_or(if is_dump { "\\N" } else { "" }.into());
        if delimiter == quote
            || null.bytes().any(|byte| [delimiter, quote, b'\n', b'\r'].contains(&byte))
        {
            return Err(Error::binding(
                "the delimiter, the quote and the text for NULL must differ",
            ));
        }
        let header = options.flag(&["header"])?.unwrap_or(!is_dump);
        let all = |text: &str| matches!(text, "*" | "true").then_some(true);
        let force_quote = options.parsed(&["force_quote"], "'*'", all)?.unwrap_or(false);
        Ok(Self { delimiter, quote, escape, header, null, force_quote, is_dump })
    }

    pub fn header(&self, fields: &[Field]) -> String {
        let mut out = String::new();
        for (index, field) in fields.iter().enumerate().filter(|_| self.header) {
            let start = out.len();
            out.push_str(&field.name);
            self.quote_from(&mut out, start, false);
            out.push(if index + 1 == fields.len() { '\n' } else { self.delimiter.into() });
        }
        out
    }

    fn column<'a>(&self, array: &'a ArrayRef, data_type: DataType) -> Column<'a> {
        let values = None
            .or(array.as_primitive_opt::<Int32Type>().map(|it| Values::Short(it.values())))
            .or(array.as_primitive_opt::<Date32Type>().map(|it| Values::Short(it.values())))
            .or(array.as_primitive_opt::<Int64Type>().map(|it| Values::Long(it.values())))
            .or(array.as_primitive_opt::<Decimal128Type>().map(|it| Values::Wide(it.values())))
            .or(array.as_primitive_opt::<Float64Type>().map(|it| Values::Floats(it.values())))
            .or(array.as_string_opt().map(Values::Texts))
            .unwrap_or(Values::Other(array));
        let is_plain = match values {
            Values::Texts(texts) => {
                let offsets = texts.value_offsets();
                let bytes =
                    &texts.value_data()[offsets[0] as usize..offsets[offsets.len() - 1] as usize];
                !vectorized(
                    #[inline(always)]
                    || self.has_special(bytes),
                )
            }
            Values::Other(_)
                if data_type.representation() == Representation::Bytes || data_type.is_enum() =>
            {
                false
            }
            _ => b",;|\t".contains(&self.delimiter) && self.quote == b'"',
        };
        Column {
            values,
            data_type,
            nulls: array.logical_nulls(),
            is_plain: is_plain && !self.force_quote,
        }
    }

    pub fn encode(&self, batches: &[RecordBatch], fields: &[Field]) -> String {
        let mut out = String::new();
        for batch in batches {
            let columns = batch.columns().iter().zip(fields);
            let columns: Vec<_> =
                columns.map(|(array, it)| self.column(array, it.data_type)).collect();
            out.reserve(batch.get_array_memory_size().min(1 << 24));
            for row in 0..batch.num_rows() {
                for column in &columns {
                    self.write_cell(&mut out, column, row);
                    out.push(char::from(self.delimiter & 0x7f));
                }
                out.pop();
                out.push('\n');
            }
        }
        out
    }

    #[inline(always)]
    fn write_cell(&self, out: &mut String, column: &Column<'_>, row: usize) {
        if column.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return out.push_str(&self.null);
        }
        let (start, data_type) = (out.len(), column.data_type);
        match column.values {
            Values::Short(values) => write_value(out, Datum::Int(values[row].into()), data_type),
            Values::Long(values) => write_exact(out, values[row].into(), 0),
            Values::Wide(values) => write_exact(out, values[row], data_type.scale().into()),
            Values::Floats(values) => write_value(out, Datum::Float(values[row]), data_type),
            Values::Texts(texts) => out.push_str(texts.value(row)),
            Values::Other(array) => write_value(out, datum_at(array, data_type, row), data_type),
        }
        if !column.is_plain || [0, self.null.len()].contains(&(out.len() - start)) {
            self.quote_from(out, start, self.force_quote);
        }
    }

    /// Readers that guess the delimiter are misled by the other usual ones too.
    #[inline(always)]
    fn has_special(&self, bytes: &[u8]) -> bool {
        let quote = if self.is_dump { b'\\' } else { self.quote };
        let special = [self.delimiter, quote, b'\n', b'\r', b'\t', b';', b'|'];
        let is_special = |byte: u8| special.iter().fold(false, |is, it| is | (byte == *it));
        bytes.iter().fold(false, |has, byte| has | is_special(*byte))
    }

    fn escape_from(&self, out: &mut String, start: usize) {
        for character in out.split_off(start).chars() {
            let letter =
                [('\n', 'n'), ('\r', 'r'), ('\t', 't')].into_iter().find(|it| it.0 == character);
            if letter.is_some() || character == '\\' || character == char::from(self.delimiter) {
                out.push('\\');
            }
            out.push(letter.map_or(character, |(_, letter)| letter));
        }
    }

    /// Quotes the value at the end of `out`, if a reader could take it for something else.
    fn quote_from(&self, out: &mut String, start: usize, always: bool) {
        let value = &out[start..];
        if !always && value != self.null && !value.is_empty() && !self.has_special(value.as_bytes())
        {
            return;
        }
        if self.is_dump {
            return self.escape_from(out, start);
        }
        if !value
            .bytes()
            .fold(false, |has, byte| has | (byte == self.quote) | (byte == self.escape))
        {
            out.insert(start, self.quote.into());
            return out.push(self.quote.into());
        }
        let value = out.split_off(start);
        out.push(self.quote.into());
        for character in value.chars() {
            if character == char::from(self.quote) || character == char::from(self.escape) {
                out.push(self.escape.into());
            }
            out.push(character);
        }
        out.push(self.quote.into());
    }
}
