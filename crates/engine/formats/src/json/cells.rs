//! Gathers the values of a batch of records in one pass, and then makes a column of each place.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_buffer::NullBuffer;
use fuselane_types::arrow::packing::{pack_lists, pack_structs};
use fuselane_types::json::{Kind, Malformed, Scanner, Token};
use fuselane_types::nested::{List, check_keys};
use fuselane_types::{DataType, Error};

use super::schema::{Form, Node, Record};
use crate::text::column::{self, Reading};

/// Why a batch cannot be made.
pub enum Problem<'a> {
    Misfit(Token<'a>, DataType),
    Other(Error),
}

impl From<Error> for Problem<'_> {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// The values at one place, by row. Those past the end are NULL.
pub struct Cells<'n, 'a> {
    node: &'n Node,
    /// For a nested type, the first value of the wrong kind.
    tokens: Vec<Token<'a>>,
    /// Which rows of `parts` a list or a map has. A struct's are its own, and only say that it is there.
    ranges: Vec<Option<Range<usize>>>,
    /// A list's items, a map's keys and values, or a struct's fields, if they are wanted.
    parts: Vec<Option<Cells<'n, 'a>>>,
    next_part: usize,
}

#[inline(always)]
fn set<T: Clone>(rows: &mut Vec<T>, row: usize, value: T, null: T) {
    if rows.len() != row {
        rows.resize(row, null);
    }
    rows.push(value);
}

/// Reads the object that comes next into a row of the wanted fields.
#[inline(always)]
pub fn read_record<'a>(
    record: &Record,
    fields: &mut [Option<Cells<'_, 'a>>],
    row: usize,
    scanner: &mut Scanner<'a>,
) -> Result<(), Malformed> {
    let (mut has_more, mut likely) = (scanner.open_object()?, 0);
    while has_more {
        let field = match record.keys.read(scanner, likely)? {
            Ok(key) => {
                likely = key + 1;
                record.key_fields[key]
            }
            Err(key) => record.field_of(&key.text()),
        };
        match field.and_then(|field| fields[field].as_mut()) {
            Some(cells) => cells.read(row, scanner)?,
            None => _ = scanner.value()?,
        }
        has_more = scanner.next_member()?;
    }
    Ok(())
}

impl<'n, 'a> Cells<'n, 'a> {
    pub fn new(node: &'n Node) -> Self {
        let parts = match &node.form {
            Form::Scalar(..) | Form::Json => &[][..],
            Form::List(items) => std::slice::from_ref(&**items),
            Form::Map(pair) => &pair[..],
            Form::Struct(record) => &record.nodes,
        };
        let parts = parts.iter().map(|part| Some(Self::new(part))).collect();
        Self { node, tokens: Vec::new(), ranges: Vec::new(), parts, next_part: 0 }
    }

    /// Reads the value that comes next into the last row so far, or a later one.
    #[inline(always)]
    pub fn read(&mut self, row: usize, scanner: &mut Scanner<'a>) -> Result<(), Malformed> {
        match self.parts.is_empty() {
            true => set(&mut self.tokens, row, scanner.value()?, Token::NULL),
            false => *scanner = self.read_nested(row, *scanner)?,
        }
        Ok(())
    }

    /// As `read`, for a value that has been scanned.
    #[inline(always)]
    pub fn take(&mut self, row: usize, value: Token<'a>) -> Result<(), Malformed> {
        match self.parts.is_empty() {
            true => set(&mut self.tokens, row, value, Token::NULL),
            false => _ = self.read_nested(row, Scanner::new(value.raw))?,
        }
        Ok(())
    }

    /// Of a repeated key, only the last value counts.
    fn forget(&mut self, row: usize) {
        self.ranges.truncate(row);
        match self.node.form {
            Form::Scalar(..) | Form::Json => self.tokens.truncate(row),
            Form::Struct(_) => self.parts.iter_mut().flatten().for_each(|field| field.forget(row)),
            Form::List(_) | Form::Map(_) => {}
        }
    }

    fn read_nested(
        &mut self,
        row: usize,
        mut scanner: Scanner<'a>,
    ) -> Result<Scanner<'a>, Malformed> {
        if self.ranges.len() > row {
            self.forget(row);
        }
        let (first, start) = (self.next_part, scanner);
        match (&self.node.form, scanner.peek(), &mut self.parts[..]) {
            (Form::Struct(record), Some(b'{'), fields) => {
                read_record(record, fields, row, &mut scanner)?
            }
            (Form::List(_), Some(b'['), [Some(items)]) => {
                let mut has_more = scanner.open_array()?;
                while has_more {
                    items.read(self.next_part, &mut scanner)?;
                    (has_more, self.next_part) = (scanner.next_item()?, self.next_part + 1);
                }
                if matches!(self.node.data_type, DataType::Array(_, length) if self.next_part - first != length as usize)
                {
                    self.tokens.push({ start }.value()?);
                }
            }
            (Form::Map(_), Some(b'{'), [Some(keys), Some(values)]) => {
                let mut has_more = scanner.open_object()?;
                while has_more {
                    keys.tokens.push(scanner.key()?);
                    values.read(self.next_part, &mut scanner)?;
                    (has_more, self.next_part) = (scanner.next_member()?, self.next_part + 1);
                }
                if has_repeats(&keys.tokens[first..]) {
                    self.next_part = first + self.keep_last_entries(first, { start }.value()?)?;
                }
            }
            (Form::Struct(record), Some(b'['), fields) if record.fields[0].name.is_empty() => {
                let row_value = scanner.value()?;
                if row_value.items().count() != fields.len() {
                    self.tokens.push(row_value);
                }
                for (item, field) in row_value.items().zip(fields.iter_mut().flatten()) {
                    field.take(row, item)?;
                }
            }
            _ => {
                self.tokens.extend(Some(scanner.value()?).filter(|value| value.kind != Kind::Null));
                return Ok(scanner);
            }
        }
        set(&mut self.ranges, row, Some(first..self.next_part), None);
        Ok(scanner)
    }

    /// Reads a map again, without the earlier entries of a repeated key. Gives their number.
    #[cold]
    fn keep_last_entries(&mut self, first: usize, map: Token<'a>) -> Result<usize, Malformed> {
        let [Some(keys), Some(values)] = &mut self.parts[..] else { return Ok(0) };
        let mut last: std::collections::HashMap<_, _> =
            map.members().map(|(key, value)| (key.text(), value)).collect();
        let count = last.len();
        keys.forget(first);
        values.forget(first);
        for (key, _) in map.members() {
            if let Some(value) = last.remove(&key.text()) {
                values.take(keys.tokens.len(), value)?;
                keys.tokens.push(key);
            }
        }
        Ok(count)
    }

    pub fn finish(mut self, rows: usize) -> Result<ArrayRef, Problem<'a>> {
        let data_type = self.node.data_type;
        if let Form::Scalar(reading) = &self.node.form {
            return scalars(reading, self.tokens, rows, true);
        }
        if let Form::Json = self.node.form {
            return scalars(&Reading::default(), self.tokens, rows, false);
        }
        if let Some(&wrong) = self.tokens.first() {
            return Err(Problem::Misfit(wrong, data_type));
        }
        self.ranges.resize(rows, None);
        let part_rows = if data_type.struct_type().is_some() { rows } else { self.next_part };
        let parts = self.parts.into_iter().flatten().map(|part| part.finish(part_rows));
        let mut parts = parts.collect::<Result<Vec<_>, _>>()?;
        if let Some(of) = data_type.struct_type() {
            let valid = NullBuffer::from_iter(self.ranges.iter().map(Option::is_some));
            return Ok(pack_structs(&parts, of, rows, Some(&valid))?);
        }
        let element = data_type.element().unwrap_or(data_type);
        if let (Form::Map(_), Some(entry)) = (&self.node.form, element.struct_type()) {
            parts = vec![pack_structs(&parts, entry, part_rows, None)?];
        }
        let lists = pack_lists(&parts[0], element, self.ranges.into_iter())?;
        // Keys that differ as text may be one number, or none.
        if data_type.map_types().is_some_and(|(keys, _)| keys != DataType::Text) {
            let mut maps = arrow_array::cast::AsArray::as_binary::<i32>(&lists).iter().flatten();
            maps.try_for_each(|map| check_keys(List::new(map, element)))?;
        }
        Ok(lists)
    }
}

fn has_repeats(keys: &[Token<'_>]) -> bool {
    let mut texts: Vec<_> = keys.iter().map(|key| key.text()).collect();
    texts.sort_unstable();
    texts.windows(2).any(|pair| pair[0] == pair[1])
}

/// A column of JSON keeps the quotes of its strings.
fn scalars<'a>(
    reading: &Reading,
    mut tokens: Vec<Token<'a>>,
    rows: usize,
    is_unquoted: bool,
) -> Result<ArrayRef, Problem<'a>> {
    tokens.resize(rows, Token::NULL);
    // Few texts have to be rewritten, and the others are not worth a list.
    let is_rewritten =
        |token: &Token| matches!(token.kind, Kind::EscapedString | Kind::Array | Kind::Object);
    let mut rewritten = Vec::new();
    if tokens.iter().any(is_rewritten) {
        rewritten.extend(
            tokens.iter().map(|token| if is_unquoted { token.text() } else { token.compact() }),
        );
    }
    let texts = tokens.iter().enumerate().map(|(row, token)| {
        let quote = usize::from(is_unquoted && token.kind == Kind::String);
        let text = match rewritten.get(row) {
            Some(text) => &text[..],
            None => &token.raw[quote..token.raw.len() - quote],
        };
        (token.kind != Kind::Null).then_some(text)
    });
    let mut bad = Vec::new();
    let array = column::build(reading, texts, &mut bad)?;
    bad.first().map_or(Ok(array), |&row| Err(Problem::Misfit(tokens[row], reading.data_type)))
}
