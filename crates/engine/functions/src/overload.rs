//! One signature of a scalar function, with its kernel and all that planning may know of it.

use std::any::Any;
use std::sync::Arc;

use fuselane_types::{DataType, InlineForm, Operand, Result, Value};

use crate::kernel::Kernel;
use crate::lanes::Quick;
use crate::signature::Argument;

pub(crate) type Prepared = Arc<dyn Any + Send + Sync>;

/// Work that depends only on some text arguments, such as compiling a pattern.
#[derive(Clone, Copy)]
pub(crate) struct Preparation {
    /// Positions past the last argument are left out.
    pub positions: &'static [usize],
    pub prepare: fn(&[&str]) -> Result<Prepared>,
    /// Whether what it makes is slower when threads share it.
    pub for_each_thread: bool,
}

pub(crate) const fn preparation(
    positions: &'static [usize],
    prepare: fn(&[&str]) -> Result<Prepared>,
) -> Preparation {
    Preparation { positions, prepare, for_each_thread: false }
}

pub(crate) fn share<T: Any + Send + Sync>(prepared: Result<T>) -> Result<Prepared> {
    Ok(Arc::new(prepared?))
}

/// A call in a plan, as the rules of an overload see it.
pub(crate) struct Site<'s> {
    pub types: &'s [DataType],
    pub result: DataType,
    pub operands: &'s [Operand<'s>],
}

impl Site<'_> {
    pub fn constant(&self, position: usize) -> Option<&Value> {
        self.operands.get(position)?.constant
    }

    pub fn text(&self, position: usize) -> Option<&str> {
        let Value::Bytes(bytes) = self.constant(position)? else { return None };
        str::from_utf8(bytes).ok()
    }

    pub fn int(&self, position: usize) -> Option<i128> {
        if let Value::Int(int) = self.constant(position)? { Some(*int) } else { None }
    }

    /// Inclusive bounds of an operand that is held as an integer.
    pub fn range(&self, position: usize) -> Option<(i128, i128)> {
        let (low, high) = self.types.get(position)?.int_range()?;
        let (min, max) = self.operands.get(position)?.range.unwrap_or((low, high));
        Some((min.clamp(low, high), max.clamp(low, high)))
    }

    pub fn is_timestamp(&self, position: usize) -> bool {
        matches!(self.types[position], DataType::Timestamp | DataType::TimestampTz)
    }
}

type Rule<T> = fn(&Site) -> Option<T>;
pub(crate) type NestedRule<T> = fn(&[T]) -> Result<DataType>;

#[derive(Clone, Copy)]
pub(crate) enum Inline {
    Always(InlineForm),
    When(Rule<InlineForm>),
}

/// An integer result is checked against its type's range.
#[derive(Clone, Copy)]
pub(crate) struct Scalar {
    pub signature: &'static str,
    pub kernel: Kernel,
    pub quick: Option<Quick>,
    /// Whether the kernel can fail, beyond making a string that is too long.
    pub can_fail: fn(&[Argument]) -> bool,
    pub result_type: Option<fn(&[Argument]) -> DataType>,
    pub nested_result: Option<NestedRule<Argument>>,
    pub preparation: Option<Preparation>,
    pub range: Rule<(i128, i128)>,
    pub inline: Inline,
    pub time_step: Rule<i64>,
    pub strict: bool,
    pub nullable: bool,
    pub volatile: bool,
}

/// An overload that has a result for all arguments. See `kernel` for the closure.
macro_rules! total {
    ($signature:expr, $($closure:tt)+) => {
        $crate::overload::Scalar::new($signature, $crate::kernel::kernel!($($closure)+))
    };
}

/// An overload for which some arguments are an error.
macro_rules! partial {
    ($($overload:tt)+) => {
        $crate::overload::total!($($overload)+).failing_if(|_| true)
    };
}
pub(crate) use {partial, total};

impl Scalar {
    pub const fn new(signature: &'static str, kernel: Kernel) -> Self {
        Self {
            signature,
            kernel,
            quick: None,
            can_fail: |_| false,
            result_type: None,
            nested_result: None,
            preparation: None,
            range: |_| None,
            inline: Inline::When(|_| None),
            time_step: |_| None,
            strict: true,
            nullable: false,
            volatile: false,
        }
    }

    /// Vector code for the usual arguments: see `lanes`.
    pub const fn quick(self, quick: Quick) -> Self {
        Self { quick: Some(quick), ..self }
    }

    pub const fn failing_if(self, can_fail: fn(&[Argument]) -> bool) -> Self {
        Self { can_fail, ..self }
    }

    /// The result's type depends on the arguments, and perhaps on their constants.
    pub const fn typed(self, result_type: fn(&[Argument]) -> DataType) -> Self {
        Self { result_type: Some(result_type), ..self }
    }

    /// As `typed`, where the result is made of the arguments' types, or there may be none.
    pub const fn try_typed(self, rule: NestedRule<Argument>) -> Self {
        Self { nested_result: Some(rule), ..self }
    }

    pub const fn prepared(self, preparation: Preparation) -> Self {
        Self { preparation: Some(preparation), ..self }
    }

    /// Proved bounds of the result, which choose registers and let groups be an array.
    pub const fn ranged(self, range: Rule<(i128, i128)>) -> Self {
        Self { range, ..self }
    }

    pub const fn inline(self, form: InlineForm) -> Self {
        Self { inline: Inline::Always(form), ..self }
    }

    pub const fn inline_if(self, rule: Rule<InlineForm>) -> Self {
        Self { inline: Inline::When(rule), ..self }
    }

    /// The result sees a timestamp only in steps of so many microseconds, so a table can hold it.
    pub const fn stepped(self, time_step: Rule<i64>) -> Self {
        Self { time_step, ..self }
    }

    pub const fn taking_nulls(self) -> Self {
        Self { strict: false, ..self }
    }

    pub const fn nullable(self) -> Self {
        Self { nullable: true, ..self }
    }

    pub const fn volatile(self) -> Self {
        Self { volatile: true, ..self }
    }
}
