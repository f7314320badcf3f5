//! What the planner learns of a table of files.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use fuselane_types::nested::piece_count;
use fuselane_types::{
    BatchSource, ColumnStatistics, DataType, Decoding, Field, FileArguments, Result, Shredded,
    Table, Value,
};

use super::{CODES_OPTION, FileTable, MAX_ENTRIES, Member, Origin, Scan};
use crate::estimate;
use crate::remembered::Remembered;

/// A look at one column's values can cost as much as reading whole rows. Without a bound on their
/// number, planning a query of all columns would take time in the square of the table's width.
const MAX_LOOKS: usize = 128;
const BYTES_PER_LOOK: usize = 16 << 10;
/// A plan's text says nothing of less work than this.
const NOTED_BYTES: u64 = 1_000_000;

/// For each column, what has been found of it.
pub struct Looks {
    statistics: Vec<OnceLock<ColumnStatistics>>,
    samples: Vec<OnceLock<Option<Vec<Value>>>>,
    entries: Vec<OnceLock<Option<Arc<[Value]>>>>,
    estimates_made: AtomicUsize,
    samples_taken: AtomicUsize,
    /// Those of the same table with its pieces.
    pub(super) with_pieces: OnceLock<Arc<Looks>>,
    /// Those of the same table with the elements of some lists.
    pub(super) with_elements: Mutex<HashMap<Vec<usize>, Arc<Looks>>>,
}

impl Looks {
    pub fn new(columns: usize) -> Self {
        let (estimates_made, samples_taken, with_pieces, with_elements) = Default::default();
        let (statistics, samples, entries) =
            (0..columns).map(|_| (OnceLock::new(), OnceLock::new(), OnceLock::new())).collect();
        Self {
            statistics,
            samples,
            entries,
            estimates_made,
            samples_taken,
            with_pieces,
            with_elements,
        }
    }
}

impl FileTable {
    pub fn scans(&self) -> impl Iterator<Item = (&str, &dyn Scan)> {
        self.members.iter().map(|member| (&member.path[..], &*member.scan))
    }

    pub fn rests_on_sample(&self) -> bool {
        self.members.iter().any(|member| member.scan.rests_on_sample())
    }

    /// Whether what has been read from this table is what `found`, of the same files, would give.
    pub fn is_borne_out_by(&self, found: &Self) -> bool {
        let agree = |(Member { scan: own, .. }, Member { scan: other, .. }): (&Member, &Member)| {
            own.fields() == other.fields()
                && own.reading().is_some_and(|it| Some(it) == other.reading())
        };
        self.fields == found.fields && self.members.iter().zip(found.members.iter()).all(agree)
    }

    /// Takes over the looks of earlier statements at the same files.
    pub fn remember_looks(&mut self, remembered: &Remembered, key: &str) -> Result<()> {
        let (columns, size) = (self.fields.len(), size_of::<ColumnStatistics>() * 2);
        let pieces: usize = self.fields.iter().map(|field| piece_count(field.data_type)).sum();
        let bytes = pieces * size + pieces.min(MAX_LOOKS) * BYTES_PER_LOOK;
        remembered.fact(key, || Ok((Looks::new(columns), bytes))).map(|looks| self.looks = looks)
    }

    /// In an object store, each look would wait for a request, and fetch whole column chunks.
    fn may_look(&self, taken: &AtomicUsize) -> bool {
        !self.members.iter().any(|it| it.scan.remote().is_some())
            && taken.fetch_add(1, Relaxed) < MAX_LOOKS
    }

    /// The texts of a column in order, if all files know theirs.
    pub(super) fn all_texts(&self, column: usize) -> Option<Arc<[Value]>> {
        let gather = || {
            let mut all = BTreeSet::new();
            for Member { scan, origins, .. } in &*self.members {
                match &origins[column] {
                    Origin::Column(own) => all.extend(scan.texts(*own)?.iter().cloned()),
                    Origin::Constant(Value::Bytes(text)) => drop(all.insert(text.to_vec())),
                    Origin::Constant(_) => {}
                }
                (all.len() <= MAX_ENTRIES).then_some(())?;
            }
            (!all.is_empty())
                .then(|| all.into_iter().map(|text| Value::Bytes(text.into())).collect())
        };
        let is_believed = self.fields[column].data_type == DataType::Text
            && self.scans().all(|it| it.1.is_believed());
        is_believed.then(|| self.looks.entries[column].get_or_init(gather).clone())?
    }

    pub fn coded(&self, columns: &[usize]) -> Option<Self> {
        let mut coded = self.clone();
        for &column in columns {
            coded.codes.insert(column, self.all_texts(column)?);
            coded.fields[column].data_type = DataType::Integer;
        }
        coded.looks = Looks::new(self.fields.len()).into();
        coded.naming(CODES_OPTION, columns)
    }

    /// With an option by which a plan's text opens it again.
    pub(super) fn naming(mut self, option: &str, columns: &[usize]) -> Option<Self> {
        let names = BTreeSet::from_iter(columns.iter().map(|column| &self.fields[*column].name));
        let names = serde_json::to_string(&names).ok()?;
        self.arguments.options.retain(|(name, _)| name != option);
        self.arguments.options.push((option.into(), names));
        Some(self)
    }

    fn estimate(&self, column: usize) -> &ColumnStatistics {
        self.looks.statistics[column].get_or_init(|| {
            let data_type = self.fields[column].data_type;
            let files = self.members.iter().map(|member| {
                let statistics = match &member.origins[column] {
                    Origin::Column(own) if member.scan.columns()[*own].data_type == data_type => {
                        member.scan.statistics(*own)
                    }
                    Origin::Column(_) => ColumnStatistics::default(),
                    Origin::Constant(value) => estimate::of_constant(value),
                };
                (member.scan.rows(), statistics)
            });
            let source = self.may_look(&self.looks.estimates_made).then_some(self as _);
            estimate::estimate(source, column, data_type, &files.collect::<Vec<_>>())
        })
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FileTable").field(&self.name).finish()
    }
}

impl Table for FileTable {
    fn file_arguments(&self) -> Option<&FileArguments> {
        Some(&self.arguments)
    }

    fn is_guessed(&self, column: usize) -> bool {
        self.members.iter().any(|Member { scan, origins, .. }| match &origins[column] {
            Origin::Column(own) => scan.is_guessed(*own),
            Origin::Constant(value) => !value.is_null(),
        })
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.members.iter().map(|member| member.scan.rows() as f64).sum()
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.estimate(column).clone()
    }

    fn sample(&self, column: usize) -> Option<&[Value]> {
        let (data_type, rows) = (self.fields[column].data_type, self.estimated_rows() as u64);
        let sample = || {
            (!self.rests_on_sample() && self.may_look(&self.looks.samples_taken)).then_some(())?;
            estimate::sample(self, column, data_type, rows)
        };
        self.looks.samples[column].get_or_init(sample).as_deref()
    }

    fn reading_note(&self, columns: &[usize]) -> Option<String> {
        let megabytes = |bytes: u64| format!("{:.1} MB", bytes as f64 / 1e6);
        if self.copied_bytes >= NOTED_BYTES {
            let copied = megabytes(self.copied_bytes);
            return Some(format!(
                "after copying all {copied}, since a pipe or a compressed file cannot be read in parts"
            ));
        }
        let all: Vec<Decoding> =
            columns.iter().filter_map(|column| self.decoding(*column)).collect();
        let (stored, inflated) = all
            .iter()
            .fold((0, 0), |sums, it| (sums.0 + it.stored_bytes, sums.1 + it.inflated_bytes));
        (stored >= NOTED_BYTES).then(|| {
            format!("reads up to {} and inflates {}", megabytes(stored), megabytes(inflated))
        })
    }

    fn shredded(&self) -> Option<Shredded> {
        let shred = || {
            let (table, columns) = self.with_pieces()?;
            Some(Shredded { table: Arc::new(table), columns })
        };
        self.shredded.get_or_init(shred).clone()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}
