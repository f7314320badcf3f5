//! Decides how a loop is widened from one row to a vector of rows. Guards become lane masks, and a
//! `While` runs until no lane is left, so the rest of the widening is mechanical.
//!
//! # Rules
//! - There are 16 lanes with AVX-512 and 8 with AVX2. A kernel with a 128-bit value has one,
//!   so it is halved first if it can be.
//! - A load is contiguous if its index is the row and its stride is its element's size. Any other
//!   load is a gather.
//! - The states of very few groups stay in registers, as a vector of partial states for each. A
//!   partial sum is narrower than its state only if the rows of one call cannot overflow it.
//! - Other states are updated in memory, one lane after another, since two lanes may share a group.
//!
//! # Example
//! ```text
//! x = a[row]            one load for all lanes
//! y = table[x] if ok    a gather, under the mask ok
//! update sum += y       an addition to a vector of partial sums, which are added up on return
//! ```

use fuselane_simd::Level;

use crate::abi::MAX_CALL_ROWS;
use crate::{
    Address, Binary, Combine, Element, Kernel, Op, RefillPoint, StateUpdate, Statement, Strategy,
    Type, Update, Value,
};

/// Beyond this many vectors of partial states, updating memory row by row is faster.
const MAX_ACCUMULATOR_VECTORS: u32 = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UpdateForm {
    /// Each row of the table has a vector of partial states of these types, updated under a mask
    /// and combined into memory when the kernel returns.
    Registers(Vec<Type>),
    /// Lanes update memory one after the other, since two may have the same row.
    Memory,
}

#[derive(Clone, Debug)]
pub struct Widening {
    pub lanes: u32,
    pub update: UpdateForm,
    pub refills: Vec<RefillPoint>,
    row: Option<Value>,
    /// The values that are a bit's number divided by 32.
    word_numbers: Vec<Value>,
}

impl Widening {
    pub fn new(kernel: &Kernel, level: Level) -> Self {
        Self::of(kernel, level, false)
    }

    /// For a model of the loop, as it will run once it is halved where it can be.
    pub fn expected(kernel: &Kernel, level: Level) -> Self {
        Self::of(kernel, level, kernel.can_be_halved())
    }

    fn of(kernel: &Kernel, level: Level, will_be_halved: bool) -> Self {
        let (mut row, mut update, mut has_wide_values) = (None, None, false);
        let mut word_numbers = Vec::new();
        kernel.walk(&mut |statement, nested| {
            statement.for_each_operand(|operand| {
                has_wide_values |= !will_be_halved && kernel.type_of(operand) == Type::I128
            });
            match statement {
                Statement::Let(value, Op::Row) if !nested => row = Some(*value),
                Statement::Let(value, Op::Binary(Binary::ShiftRight, _, by))
                    if kernel.constant(*by) == Some(5) =>
                {
                    word_numbers.push(*value)
                }
                Statement::Update(found) if !nested => update = Some(found),
                _ => {}
            }
        });
        // No instruction set has lanes of 128 bits.
        let lanes = match level {
            _ if kernel.is_scalar => 1,
            Level::Avx512 if !has_wide_values => 16,
            // NEON takes two registers at a time, and so shares the tables of AVX2.
            Level::Avx2 | Level::Neon if !has_wide_values => 8,
            _ => 1,
        };
        let refills = if lanes > 1 { kernel.refill_points() } else { Vec::new() };
        let in_place = refills.iter().all(|point| point.refill.strategy == Strategy::Divergent);
        let lane_rows = MAX_CALL_ROWS / if in_place { lanes as usize } else { 1 };
        let registers = update.and_then(|update| accumulators(kernel, update, lanes, lane_rows));
        let update = registers.map_or(UpdateForm::Memory, UpdateForm::Registers);
        Self { lanes, update, refills, row, word_numbers }
    }

    /// Whether a load reads the word of a bitmap that holds some bit, or that word's rank.
    pub fn is_bitmap_word(&self, element: Element, address: &Address) -> bool {
        (element, address.stride) == (Element::I32, 4) && self.word_numbers.contains(&address.index)
    }

    /// Whether a load reads one word of each of its rows' values of 128 bits.
    pub fn is_half_of_contiguous(&self, element: Element, address: &Address) -> bool {
        element == Element::I64
            && matches!(address.offset, 0 | 8)
            && self.is_contiguous(Element::I128, address)
    }

    /// Whether the lanes of a load are neighbours in memory; otherwise it is a gather.
    pub fn is_contiguous(&self, element: Element, address: &Address) -> bool {
        Some(address.index) == self.row && address.stride == element.bytes()
    }
}

/// One lane sees at most `lane_rows` rows in a call.
fn accumulators(
    kernel: &Kernel,
    update: &Update,
    lanes: u32,
    lane_rows: usize,
) -> Option<Vec<Type>> {
    let domain = update.domain.filter(|domain| *domain == 1 || lanes > 1)?;
    let partial = |state: &StateUpdate| {
        let of = kernel.type_of(state.value);
        let fits = |rows: usize, bits: u32| state.magnitude_bits + rows.ilog2() < bits;
        match state.combine {
            Combine::Add | Combine::AddWide if of == Type::I32 && fits(lane_rows, 32) => {
                Some(Type::I32)
            }
            Combine::AddWide if of != Type::I128 && fits(MAX_CALL_ROWS, 64) => Some(Type::I64),
            Combine::AddWide | Combine::MinWide | Combine::MaxWide => {
                (lanes == 1).then_some(Type::I128)
            }
            Combine::Add | Combine::Min | Combine::Max => Some(Type::I64),
            Combine::AddFloat => Some(Type::F64),
            Combine::MinText | Combine::MaxText | Combine::AnyText => None,
        }
    };
    let types: Vec<Type> = update.states.iter().map(partial).collect::<Option<_>>()?;
    let vectors = types.iter().map(|of| of.bits() / 32).sum::<u32>().saturating_mul(domain);
    (domain == 1 || vectors <= MAX_ACCUMULATOR_VECTORS * lanes / 16).then_some(types)
}
