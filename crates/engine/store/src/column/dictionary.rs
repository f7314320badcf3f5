//! The distinct strings that a column's codes number. Changes only ever add to them.

use std::sync::{Arc, Mutex, OnceLock};

use fuselane_resources::lock;
use fuselane_types::{Datum, Error, Result};

use crate::array::{Array, Form, Plain, Values, View, by_segments};
use crate::buffer::BufferMut;
use crate::file::Origin;
use crate::hash::{RowIndex, hash_datum};
use crate::strings::{StringArray, Strings};

pub(crate) struct Dictionary {
    /// At least one. Some may belong to no row any more.
    pub entries: Arc<Array>,
    /// By their bytes.
    pub sorted: bool,
    /// Where it was read from, if it is still to be verified.
    pub(super) origin: Option<Origin>,
    view: OnceLock<View>,
    /// Finds entries. The first change makes it, and later versions inherit it.
    index: OnceLock<Arc<Mutex<RowIndex>>>,
}

impl Dictionary {
    pub fn new(entries: Arc<Array>, sorted: bool) -> Self {
        Self { entries, sorted, origin: None, view: OnceLock::new(), index: OnceLock::new() }
    }

    /// The entries, once `strings` has read them.
    #[inline]
    pub fn known(&self) -> Option<Strings<'_>> {
        if let Values::Strings(strings) = self.view.get()?.values() { Some(strings) } else { None }
    }

    pub fn strings(&self) -> Result<Strings<'_>> {
        if self.view.get().is_none() {
            let view = View::new(&self.entries)?;
            by_segments(0..self.entries.rows, |rows| view.fetch(rows))?;
            if let (Some(origin), Values::Strings(strings)) = (&self.origin, view.values())
                && !strings.are_distinct(self.sorted)
            {
                return Err(origin.damaged("has a dictionary with repeats or out of order"));
            }
            self.view.get_or_init(|| view);
        }
        self.known().ok_or_else(|| Error::internal("a dictionary has no strings"))
    }

    fn index(&self, known: Strings<'_>) -> Arc<Mutex<RowIndex>> {
        let build = || {
            let mut index = RowIndex::with_capacity(known.len());
            for code in 0..known.len() {
                index.find_or_insert(hash_datum(Datum::Bytes(known.get(code))), code, |_| false);
            }
            Arc::new(Mutex::new(index))
        };
        let index = self.index.get_or_init(build);
        let is_cluttered = lock(index).is_cluttered(known.len());
        if is_cluttered { build() } else { Arc::clone(index) }
    }

    /// The code of each value, and a dictionary that has them all. A NULL gets the code before it.
    pub fn coding<'a>(
        self: &Arc<Self>,
        values: impl Iterator<Item = Datum<'a>>,
    ) -> Result<(Vec<u32>, Arc<Self>)> {
        let (known, mut added) = (self.strings()?, Vec::<&[u8]>::new());
        let shared = self.index(known);
        let (mut index, mut code) = (lock(&shared), 0);
        let mut codes = Vec::with_capacity(values.size_hint().0);
        for value in values {
            if let Datum::Bytes(string) = value {
                let next = known.len() + added.len();
                let is_equal = |code: usize| match code.checked_sub(known.len()) {
                    None => known.get(code) == string,
                    Some(code) => added.get(code) == Some(&string),
                };
                code =
                    index.find_or_insert(hash_datum(value), next, is_equal).unwrap_or_else(|| {
                        added.push(string);
                        next
                    });
            }
            codes.push(code as u32);
        }
        drop(index);
        if added.is_empty() {
            return Ok((codes, Arc::clone(self)));
        }
        let sorted = self.sorted && [known.get(known.len() - 1)].iter().chain(&added).is_sorted();
        let added = StringArray::new(&added, BufferMut::zeroed)?;
        let form = self.entries.form.widened(Form::strings(&added, true), 0);
        let entries = self.entries.appended(&Plain::Strings(added).into(), form)?;
        Ok((codes, Self { index: shared.into(), ..Self::new(entries.into(), sorted) }.into()))
    }

    pub(super) fn settled(&self, file: Option<&Origin>) -> Result<Option<Arc<Self>>> {
        let moved = |entries: Array| Self {
            index: self.index.clone(),
            ..Self::new(entries.into(), self.sorted)
        };
        Ok(self.entries.settled(file, true)?.map(|entries| moved(entries).into()))
    }
}
