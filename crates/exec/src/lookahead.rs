//! Prefetches what a loop will gather for the few rows that a scan keeps.
//!
//! The scan is limited by bandwidth and the gathers by latency. Started while the scan goes on,
//! their waits overlap.

use std::ops::Range;

use fuselane_lores::{Binding, Element, Op, Stage, Statement, Value};
use fuselane_runtime::Block;
use fuselane_simd::prefetch_at;

/// With more of a scan's rows left, the hardware prefetches the gathers as streams.
const SPARSE_ONE_IN: usize = 16;

/// An array that a loop reads for each of its rows, at the index in a column of its input.
struct Gather {
    indexes: usize,
    start: usize,
    stride: usize,
}

pub struct Lookahead(Vec<Gather>);

impl Lookahead {
    pub fn new(stage: &Stage) -> Self {
        let kernel = &stage.kernel;
        let (mut row, mut gathers) = (None, Vec::new());
        let mut inputs = Vec::<(Value, usize)>::new();
        for statement in &kernel.body {
            match *statement {
                Statement::Let(value, Op::Row) => row = Some(value),
                Statement::Let(value, Op::Load { element, address, guard }) => {
                    let index = inputs.iter().find(|(input, _)| *input == address.index);
                    match (&stage.bindings[address.base.0 as usize], index) {
                        (Binding::Input(column), _)
                            if element == Element::I32 && Some(address.index) == row =>
                        {
                            inputs.push((value, *column));
                        }
                        (Binding::Word(base, _), Some((_, column)))
                            if kernel.constant(guard).is_some_and(|truth| truth != 0) =>
                        {
                            gathers.push(Gather {
                                indexes: *column,
                                start: *base as usize + address.offset as usize,
                                stride: address.stride as usize,
                            });
                        }
                        _ => {}
                    }
                }
                _ => {}
            }
        }
        Self(gathers)
    }

    /// `found` are the rows of `buffer` that came from `scanned` rows.
    pub fn fetch(&self, buffer: &Block, found: Range<usize>, scanned: usize) {
        if found.len() * SPARSE_ONE_IN > scanned {
            return;
        }
        for Gather { indexes, start, stride } in &self.0 {
            for index in &buffer.column::<u32>(*indexes)[found.clone()] {
                prefetch_at(start.wrapping_add(*index as usize * stride));
            }
        }
    }
}
