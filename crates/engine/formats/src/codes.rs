//! A text column as positions in one sorted list of all its texts, so that compiled code works on
//! integers, as it does for a stored table.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{UInt8Type, UInt32Type};
use arrow_array::{Array, ArrayRef, Int32Array};
use fuselane_types::{ColumnBound, Error, Result, Value};

const UNKNOWN: i32 = -1;

/// Turns the arrays of one part into codes.
pub struct Coder {
    entries: Arc<[Value]>,
    /// The part's own dictionary, and the code of each of its entries that has been looked up.
    known: Option<(ArrayRef, Vec<i32>)>,
}

impl Coder {
    pub fn new(entries: Arc<[Value]>) -> Self {
        Self { entries, known: None }
    }

    pub fn code(&self, text: &[u8]) -> Result<i32> {
        let found = self.entries.binary_search_by(|entry| match entry {
            Value::Bytes(entry) => entry[..].cmp(text),
            _ => std::cmp::Ordering::Less,
        });
        found
            .map(|code| code as i32)
            .map_err(|_| Error::refutation("a text is missing from its file's dictionaries"))
    }

    /// `texts` may be in any of a reader's forms.
    pub fn codes(&mut self, texts: &ArrayRef) -> Result<ArrayRef> {
        let code =
            |own: &Self, row: usize, text| if texts.is_null(row) { Ok(0) } else { own.code(text) };
        let codes: Vec<i32> = if let Some(coded) = texts.as_dictionary_opt::<UInt32Type>() {
            let known = self.known.take().filter(|(known, _)| Arc::ptr_eq(known, coded.values()));
            let (own, mut table) = known
                .unwrap_or_else(|| (coded.values().clone(), vec![UNKNOWN; coded.values().len()]));
            let keys = &coded.keys().values()[..];
            let mut codes: Vec<i32> =
                keys.iter().map(|key| table.get(*key as usize).copied().unwrap_or(0)).collect();
            if codes.iter().fold(0, |signs, code| signs | code) < 0 {
                for (code, key) in codes.iter_mut().zip(keys).filter(|(code, _)| **code == UNKNOWN)
                {
                    let entry = &mut table[*key as usize];
                    if *entry == UNKNOWN {
                        *entry =
                            self.code(own.as_string::<i32>().value(*key as usize).as_bytes())?;
                    }
                    *code = *entry;
                }
            }
            self.known = Some((own, table));
            codes
        } else if let Some(spans) = texts.as_list_view_opt::<i32>() {
            let bytes = spans.values().as_primitive::<UInt8Type>().values();
            let text =
                |row: usize| &bytes[spans.offsets()[row] as usize..][..spans.sizes()[row] as usize];
            (0..texts.len()).map(|row| code(self, row, text(row))).collect::<Result<_>>()?
        } else {
            let plain = texts.as_string::<i32>();
            (0..texts.len())
                .map(|row| code(self, row, plain.value(row).as_bytes()))
                .collect::<Result<_>>()?
        };
        Ok(Arc::new(Int32Array::new(codes.into(), texts.nulls().cloned())))
    }
}

/// A bound on codes, as one on their texts.
pub fn text_bound(bound: &ColumnBound, entries: &[Value]) -> ColumnBound {
    let end = |end: &Option<Value>| match end {
        Some(Value::Int(code)) => entries.get(usize::try_from(*code).ok()?).cloned(),
        text => text.clone(),
    };
    ColumnBound { column: bound.column, min: end(&bound.min), max: end(&bound.max) }
}
