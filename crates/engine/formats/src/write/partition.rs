//! `PARTITION_BY`: the Hive folder of each row.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use fuselane_types::arrow::datum_at;
use fuselane_types::text::value_to_string;
use fuselane_types::{Datum, Error, Field, Result};
use rustc_hash::FxHashMap;

use crate::hive::NULL_FOLDERS;
use crate::options::Options;
use crate::table::Places;

pub struct Partitioning {
    fields: Vec<Field>,
    keys: Vec<usize>,
    written: Vec<usize>,
}

/// A batch's rows by their folders.
pub struct Split {
    /// Each with its places in `order`, or with its rows if there is none.
    pub folders: Vec<(String, Range<usize>)>,
    pub order: Option<Arc<[u32]>>,
}

impl Partitioning {
    pub fn new(fields: Vec<Field>, options: &mut Options) -> Result<Self> {
        let (places, mut keys) = (Places::new(&fields), Vec::new());
        for name in options.list(&["partition_by"])?.unwrap_or_default() {
            let key = places.get(&name).filter(|key| !keys.contains(key));
            keys.push(key.ok_or_else(|| {
                Error::binding(format!(
                    "partition_by names \"{name}\", which is no further column of the rows"
                ))
            })?);
        }
        let keeps_keys = options.flag(&["write_partition_columns"])?.unwrap_or(false);
        let written: Vec<_> =
            (0..fields.len()).filter(|it| keeps_keys || !keys.contains(it)).collect();
        if written.is_empty() && !keys.is_empty() {
            return Err(Error::binding(
                "partition_by leaves no column for the files; write_partition_columns keeps its own there",
            ));
        }
        Ok(Self { fields, keys, written })
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn written_fields(&self) -> Vec<Field> {
        self.written.iter().map(|&column| self.fields[column].clone()).collect()
    }

    /// The columns that are written, and where each row goes.
    pub fn split(&self, batch: &RecordBatch) -> Result<(RecordBatch, Split)> {
        if !self.has_keys() {
            let folders = vec![(String::new(), 0..batch.num_rows())];
            return Ok((batch.clone(), Split { folders, order: None }));
        }
        let value = |key: usize, row| datum_at(batch.column(key), self.fields[key].data_type, row);
        // Each key refines the groups of those before it.
        let (mut groups, mut firsts) = (vec![0u32; batch.num_rows()], vec![0]);
        for &key in &self.keys {
            let mut known = FxHashMap::default();
            firsts.clear();
            for (row, group) in groups.iter_mut().enumerate() {
                let identity = match value(key, row) {
                    Datum::Null => (None, None),
                    Datum::Bool(truth) => (Some(i128::from(truth)), None),
                    Datum::Int(int) => (Some(int), None),
                    Datum::Float(float) => (Some(float.to_bits().into()), None),
                    Datum::Bytes(bytes) => (None, Some(bytes)),
                };
                *group = *known.entry((*group, identity)).or_insert_with(|| {
                    firsts.push(row);
                    firsts.len() as u32 - 1
                });
            }
        }
        let mut members = vec![Vec::new(); firsts.len()];
        (0..).zip(groups).for_each(|(row, group)| members[group as usize].push(row));
        let mut end = 0;
        let folders = firsts.iter().zip(&members).map(|(&row, members)| {
            let folder = self.keys.iter().map(|&key| folder(&self.fields[key], value(key, row)));
            end += members.len();
            (folder.collect(), end - members.len()..end)
        });
        let split = Split {
            folders: folders.collect(),
            order: (members.len() > 1).then(|| members.concat().into()),
        };
        Ok((batch.project(&self.written).map_err(Error::internal)?, split))
    }
}

/// `key=value/`, in which no character of either has a meaning for a path.
fn folder(key: &Field, value: Datum<'_>) -> String {
    let text = match value {
        Datum::Null => NULL_FOLDERS[0].into(),
        value => {
            let text = value_to_string(value, key.data_type);
            encoded(&text, NULL_FOLDERS.iter().any(|null| null.eq_ignore_ascii_case(&text)))
        }
    };
    // Readers skip a folder that starts with one of these.
    format!("{}={text}/", encoded(&key.name, key.name.starts_with(['_', '.'])))
}

fn encoded(text: &str, hides_first: bool) -> String {
    let mut out = String::new();
    for (at, byte) in text.bytes().enumerate() {
        if (byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte)) && !(hides_first && at == 0) {
            out.push(byte.into());
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
    out
}
