//! Prefetches what a loop will gather from stored columns for the rows of a buffer, and the groups
//! that it will update in a large array.
//!
//! The loop itself has the misses of only a vector or two in flight. After a scan, the prefetches
//! start while that goes on, so that its wait for bandwidth and theirs for latency overlap.

use std::ops::Range;

use fuselane_lores::abi::Ahead;
use fuselane_lores::{Binary, Binding, Element, Op, Stage, Statement, Update, Value};
use fuselane_runtime::{Block, MAX_LANES};
use fuselane_simd::prefetch_at;
use rustc_hash::FxHashMap;

/// What lies within so many bytes stays in the cache anyway.
const CACHED_BYTES: usize = 1 << 20;
/// Reads that are on average closer than this make a stream.
const STREAM_BYTES: usize = 32;

/// A vector loop prefetches about so many lines ahead.
const LINES_AHEAD: usize = 64;

/// An array that a loop reads for most of its rows, at the index in a column of its input.
struct Gather {
    indexes: usize,
    /// The array's address. Each thread has its own array of groups, for which this is `None`.
    base: Option<u64>,
    /// The address of the element for an index of zero.
    start: usize,
    stride: usize,
}

pub struct Lookahead {
    gathers: Vec<Gather>,
    /// What a vector loop prefetches itself. It has room for all gathers, and never moves.
    list: Box<[Ahead]>,
}

impl Lookahead {
    pub fn new(stage: &Stage) -> Self {
        let (kernel, mut row, mut gathers) = (&stage.kernel, None, Vec::<Gather>::new());
        // Each is an input column plus a constant.
        let mut inputs = FxHashMap::<Value, (usize, i128)>::default();
        kernel.walk(&mut |statement, _| {
            let input = |of: Value| inputs.get(&of).copied();
            if let Statement::Update(Update { row, domain: Some(groups), .. }) = *statement
                && let (Some((indexes, 0)), stride) = (input(row.index), row.stride as usize)
                && groups as usize * stride > CACHED_BYTES
            {
                gathers.push(Gather { indexes, base: None, start: 0, stride });
            }
            let Statement::Let(value, op) = *statement else { return };
            match op {
                _ if stage.first_masked.is_some_and(|first| value >= first) => {}
                Op::Row => row = Some(value),
                Op::Binary(Binary::Add, a, b) => {
                    let sum = input(a).zip(kernel.constant(b));
                    inputs.extend(
                        sum.map(|((column, offset), more)| (value, (column, offset + more))),
                    );
                }
                Op::Load { element, address, .. } => {
                    match (&stage.bindings[address.base.0 as usize], input(address.index)) {
                        (Binding::Input(column), _)
                            if element == Element::I32 && Some(address.index) == row =>
                        {
                            inputs.insert(value, (*column, 0));
                        }
                        (Binding::Word(base, _), Some((indexes, offset))) => {
                            let stride = address.stride as usize;
                            let start = (*base as usize)
                                .wrapping_add((offset as usize).wrapping_mul(stride));
                            if !gathers
                                .iter()
                                .any(|known| (known.indexes, known.start) == (indexes, start))
                            {
                                gathers.push(Gather { indexes, base: Some(*base), start, stride });
                            }
                        }
                        _ => {}
                    }
                }
                _ => {}
            }
        });
        Self { list: vec![Ahead::default(); gathers.len() + 1].into(), gathers }
    }

    pub fn is_empty(&self) -> bool {
        self.gathers.is_empty()
    }

    pub fn list_address(&self) -> u64 {
        self.list.as_ptr().expose_provenance() as u64
    }

    /// For rows that `scan` has just found. What it reads itself is in the cache already.
    pub fn fetch_early(&self, buffer: &Block, rows: Range<usize>, scan: &Stage) {
        let is_scanned = |gather: &Gather| {
            scan.bindings
                .iter()
                .any(|own| matches!(own, Binding::Word(base, _) if Some(*base) == gather.base))
        };
        let stored = self.gathers.iter().filter(|gather| gather.base.is_some());
        for gather in stored.filter(|gather| !rows.is_empty() && !is_scanned(gather)) {
            let indexes = &buffer.column(gather.indexes)[rows.clone()];
            if gather.is_far(indexes) {
                gather.for_each(indexes, prefetch_at);
            }
        }
    }

    /// Just before the loop runs. A core drops the prefetches that find its queue full, so a loop
    /// that `keeps_pace` is left to make all but the first as it goes.
    pub fn fetch_now(
        &mut self,
        (buffer, groups): (&Block, u64),
        rows: Range<usize>,
        keeps_pace: bool,
    ) {
        for gather in self.gathers.iter_mut().filter(|gather| gather.base.is_none()) {
            gather.start = groups as usize;
        }
        let indexes = |gather: &Gather| &buffer.column(gather.indexes)[rows.clone()];
        let far = || self.gathers.iter().filter(|gather| gather.is_far(indexes(gather)));
        let (distance, mut count) = ((LINES_AHEAD / far().count().max(1)).max(MAX_LANES), 0);
        for gather in far() {
            let first = if keeps_pace { distance.min(rows.len()) } else { rows.len() };
            gather.for_each(&indexes(gather)[..first], prefetch_at);
            self.list[count] = Ahead {
                rows: distance as u64,
                indexes: buffer.address(gather.indexes),
                start: gather.start as u64,
                stride: gather.stride as u64,
            };
            count += usize::from(keeps_pace);
        }
        self.list[count] = Ahead::default();
    }
}

impl Gather {
    /// Whether neither the cache nor the hardware's prefetcher will see to these elements.
    fn is_far(&self, indexes: &[u32]) -> bool {
        let Some((first, last)) = indexes.first().zip(indexes.last()) else { return false };
        let samples =
            [first, &indexes[indexes.len() / 2], last].map(|index| *index as usize * self.stride);
        // An array whose sampled places are all near its start is most likely small.
        let is_small = samples.iter().all(|offset| *offset < CACHED_BYTES);
        let is_stream =
            samples.is_sorted() && samples[2] - samples[0] < indexes.len() * STREAM_BYTES;
        !is_small && !is_stream
    }

    #[inline(always)]
    fn for_each(&self, indexes: &[u32], visit: impl Fn(usize)) {
        for index in indexes {
            visit(self.start.wrapping_add(*index as usize * self.stride));
        }
    }
}
