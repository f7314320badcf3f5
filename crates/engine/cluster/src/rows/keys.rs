//! What a row's keys decide: its bucket, and whether it passes a join's filter.

use std::cmp::Ordering;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow_array::RecordBatch;
use fuselane_filters::{BloomFilter, BloomShape};
use fuselane_resources::lock;
use fuselane_types::arrow::column_of;
use fuselane_types::column::{Column, Results, Values, ValuesMut, of_row};
use fuselane_types::{
    Arena, BatchOrder, BatchSink, DataType, Datum, Error, Result, ScalarFunction, ScalarId, Value,
};

use super::chunk::Source;
use crate::wire::{record, variants};

const NULL_WORD: u64 = 0x5bd1_e995_7f4a_7c15;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Order {
    pub descending: bool,
    pub nulls_first: bool,
}

/// How keys are divided among buckets.
#[derive(Clone, Debug, PartialEq)]
pub enum Scheme {
    Hash(usize),
    /// Each bucket but the first starts at one of the bounds.
    Range {
        orders: Vec<Order>,
        bounds: Vec<Vec<Value>>,
    },
    /// Adjacent rows stay together, and there are no keys.
    Stretches(usize),
}

record! { Order { descending, nulls_first } }
variants! { Scheme { Hash(buckets), Range { orders, bounds }, Stretches(buckets) } }

impl Order {
    /// Of two rows of keys.
    pub fn compare<'a>(
        orders: &[Self],
        left: impl Fn(usize) -> Datum<'a>,
        right: &[Value],
    ) -> Ordering {
        let by_key = orders.iter().zip(right).enumerate().map(|(key, (order, right))| {
            let (left, right) = (left(key), right.as_datum());
            let is_reversed = if left.is_null() || right.is_null() {
                order.nulls_first
            } else {
                order.descending
            };
            if is_reversed { right.compare(left) } else { left.compare(right) }
        });
        by_key.into_iter().find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    }
}

impl Scheme {
    pub const WHOLE: Self = Self::Stretches(1);

    pub fn buckets(&self) -> usize {
        match self {
            Self::Hash(buckets) | Self::Stretches(buckets) => *buckets,
            Self::Range { bounds, .. } => bounds.len() + 1,
        }
    }

    pub fn bucket_of_each(&self, keys: &[Column], rows: usize) -> Vec<u32> {
        match self {
            Self::Hash(buckets) => {
                let bucket = |hash: u64| (((hash >> 32) * *buckets as u64) >> 32) as u32;
                hashes(keys, rows).into_iter().map(bucket).collect()
            }
            Self::Range { orders, bounds } => Vec::from_iter((0..rows).map(|row| {
                let is_past =
                    |bound: &Vec<_>| Order::compare(orders, |key| keys[key].get(row), bound);
                bounds.partition_point(|bound| is_past(bound).is_ge()) as u32
            })),
            Self::Stretches(buckets) => {
                (0..rows).map(|row| (row * buckets / rows) as u32).collect()
            }
        }
    }
}

impl Source<'_> {
    pub fn column<'a>(&'a self, data_type: DataType, scratch: &'a Arena) -> Column<'a, 'a> {
        let Some((values, _)) = &self.longs else {
            return column_of(self.array, data_type, scratch);
        };
        let nulls = self.array.nulls().filter(|nulls| nulls.null_count() > 0);
        let nulls = nulls.map(|nulls| &*scratch.alloc_slice_fill_iter(nulls.iter().map(|it| !it)));
        Column { values: Values::Int(values), nulls }
    }
}

/// Keys that SQL calls equal have one hash, whatever their widths, on every machine.
pub fn hashes(keys: &[Column], rows: usize) -> Vec<u64> {
    fn mix_in<T: Copy>(all: &mut [u64], values: &[T], key: &Column, word: impl Fn(T) -> u64) {
        for (row, hash) in all.iter_mut().enumerate() {
            let word = if key.is_null(row) { NULL_WORD } else { word(of_row(values, row)) };
            let product = u128::from(*hash ^ word) * 0xd6e8_feb8_6659_fd93;
            *hash = ((product >> 64) as u64 ^ product as u64).wrapping_mul(0xa076_1d64_78bd_642f);
        }
    }
    let mut all = vec![0x2d35_8dcc_aa6c_78a5; rows];
    for key in keys {
        match key.values {
            Values::Bool(values) => mix_in(&mut all, values, key, u64::from),
            Values::Int(values) => mix_in(&mut all, values, key, |int| int as u64),
            Values::Wide(values) => mix_in(&mut all, values, key, |int| {
                let excess = (int.wrapping_sub((int as i64).into()) >> 64) as u64;
                int as u64 ^ excess.wrapping_mul(NULL_WORD)
            }),
            Values::Float(values) => mix_in(&mut all, values, key, |float| {
                if float.is_nan() { u64::MAX } else { (float + 0.0).to_bits() }
            }),
            Values::Bytes(values) => mix_in(&mut all, values, key, xxhash_rust::xxh3::xxh3_64),
        }
    }
    all
}

/// An empty filter that lets through about one stranger in a hundred.
pub fn filter_for(keys: u64) -> Result<BloomFilter> {
    let shape = BloomShape::register_blocked(64, 5).map_err(Error::internal)?;
    BloomFilter::new(shape, keys.max(64) * 12).map_err(Error::internal)
}

/// Whether a row's keys may be among those of a join's other side.
#[derive(Debug)]
pub struct MightJoin {
    pub filter: BloomFilter,
    pub tested: AtomicU64,
    pub passed: AtomicU64,
    id: ScalarId,
    types: Vec<DataType>,
}

impl MightJoin {
    pub fn new(filter: BloomFilter, types: Vec<DataType>) -> Self {
        Self { filter, tested: 0.into(), passed: 0.into(), id: ScalarId::fresh(), types }
    }
}

impl ScalarFunction for MightJoin {
    fn id(&self) -> ScalarId {
        self.id
    }

    fn name(&self) -> &str {
        "in_bloom_filter"
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        DataType::Boolean
    }

    fn is_strict(&self) -> bool {
        false
    }

    fn can_return_null(&self) -> bool {
        false
    }

    fn can_fail(&self) -> bool {
        false
    }

    fn is_volatile(&self) -> bool {
        false
    }

    fn is_worth_remembering(&self) -> bool {
        false
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        _: &'a Arena,
    ) -> Result<()> {
        let (keys, mut room) = (hashes(arguments, results.rows()), vec![0; results.rows()]);
        let passed = self.filter.select(&keys, &mut room).map_err(Error::internal)?;
        if let ValuesMut::Bool(truths) = &mut results.values {
            passed.iter().for_each(|row| truths[*row as usize] = true);
        }
        self.tested.fetch_add(keys.len() as u64, Relaxed);
        self.passed.fetch_add(passed.len() as u64, Relaxed);
        Ok(())
    }
}

/// Puts each row, which is nothing but keys, into a filter.
pub struct FilterSink {
    pub filter: Mutex<BloomFilter>,
    pub types: Vec<DataType>,
}

impl BatchSink for FilterSink {
    fn push(&self, _: BatchOrder, batch: RecordBatch) -> Result<()> {
        let sources: Vec<_> = batch.columns().iter().map(|array| Source::new(array)).collect();
        let scratch = Arena::new();
        let keys = sources.iter().zip(&self.types).map(|(key, of)| key.column(*of, &scratch));
        let keys = hashes(&Vec::from_iter(keys), batch.num_rows());
        lock(&self.filter).insert_all(&keys);
        Ok(())
    }
}
