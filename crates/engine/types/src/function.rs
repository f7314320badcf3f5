//! Functions written in Rust, which constant folding and generated code both call.

use std::any::Any;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::aggregate::States;
use crate::column::{Column, Results};
use crate::{Arena, DataType, Datum, InlineForm, Result, Value};

/// Which scalar function a call means. Rewrites compare these, and never names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ScalarId {
    Like,
    LikeIgnoringCase,
    Lower,
    SquareRoot,
    Error,
    ConstraintViolation,
    CollationKey,
    Point,
    Contains,
    Within,
    /// The planner's mark on a containment that a join looks up in a tree.
    PolygonTree,
    Cast,
    TryCast,
    /// A cast that fails where it would drop digits.
    LosslessCast,
    TryLosslessCast,
    ConstantTable {
        is_membership: bool,
    },
    ListElement,
    ListSlice,
    ListLength,
    ListContains,
    MapValue,
    MapContains,
    PackList,
    PackStruct,
    /// A struct's field, by its position from zero.
    Field,
    /// A value from its [pieces](crate::nested::piece_types).
    Assemble,
    /// One that applies an expression to the elements of lists, by a hash of what it does.
    Lambda(u64),
    JsonExtract,
    JsonText,
    IntervalKey,
    /// An aggregate over the elements of a list.
    OverList(AggregateId),
    /// An arithmetic operator, by its number, where no instruction does it.
    Wide(u8),
    /// A call with a state, such as `nextval`, by a number that is unique in its statement.
    Effect(u32),
    /// One that no rewrite knows, by its position in the function table.
    Entry(u16),
    /// One that was made from parts of a query, and equals only itself.
    Made(u64),
}

impl ScalarId {
    pub fn fresh() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self::Made(MADE.fetch_add(1, Ordering::Relaxed))
    }
}

/// What a plan knows of one argument of a call.
#[derive(Clone, Copy, Debug, Default)]
pub struct Operand<'v> {
    pub constant: Option<&'v Value>,
    pub range: Option<(i128, i128)>,
}

/// A scalar function, resolved for exact argument types.
///
/// Its identity and its types say which it is. It may have prepared itself for constant arguments,
/// such as a pattern, but it is still passed every argument.
pub trait ScalarFunction: Any + Debug + Send + Sync {
    fn id(&self) -> ScalarId;
    /// For printing. With the argument types, it resolves to this function again.
    fn name(&self) -> &str;
    fn argument_types(&self) -> &[DataType];
    fn return_type(&self) -> DataType;

    /// Whether any NULL argument makes the result NULL. Callers then never pass a NULL.
    fn is_strict(&self) -> bool;
    /// Whether the result can be NULL although no argument is.
    fn can_return_null(&self) -> bool;
    /// The same, for arguments of which so much is known.
    fn can_return_null_for(&self, _operands: &[Operand]) -> bool {
        self.can_return_null()
    }
    /// Whether some arguments give an error, so that the call must not move ahead of a filter.
    fn can_fail(&self) -> bool;
    /// Whether equal arguments can give different results.
    fn is_volatile(&self) -> bool;

    /// Whether equal arguments give equal results, and a row takes longer than looking one up.
    fn is_worth_remembering(&self) -> bool {
        !self.is_volatile()
    }

    /// Inclusive bounds of an integer result, where they are tighter than those of its type.
    fn range(&self, _operands: &[Operand]) -> Option<(i128, i128)> {
        None
    }

    fn inline_form(&self, _operands: &[Operand]) -> Option<InlineForm> {
        None
    }

    /// The microseconds of the steps from 1970 on, within which a timestamp gives one result.
    fn time_step(&self, _operands: &[Operand]) -> i64 {
        1
    }

    /// The column kernel: fills in the result of every row. New strings go in `arena`.
    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()>;

    /// As `call_columns`, for a caller that itself checks the range of integer results.
    fn call_unchecked<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        self.call_columns(arguments, results, arena)
    }

    /// The result for one row.
    fn call<'a>(&self, arguments: &[Datum<'a>], arena: &'a Arena) -> Result<Datum<'a>> {
        let column = |(value, of): (&Datum<'a>, &DataType)| Column::constant(*value, *of, arena);
        let columns =
            arena.alloc_slice_fill_iter(arguments.iter().zip(self.argument_types()).map(column));
        let mut results = Results::new(self.return_type(), 1, arena);
        self.call_columns(columns, &mut results, arena)?;
        Ok(results.as_column().get(0))
    }
}

/// Which aggregate a function is. Rewrites compare these, and never names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AggregateId {
    First,
    Last,
    ArgMin,
    ArgMax,
    BoolAnd,
    BoolOr,
    Mode,
    SampleVariance,
    PopulationVariance,
    SampleDeviation,
    PopulationDeviation,
    /// `first` or `last` in the order of one key, which is its second argument.
    EndBy {
        last: bool,
        descending: bool,
    },
    /// Any other aggregate under ORDER BY or DISTINCT.
    Wrapped,
    /// One that no rewrite knows, by its position in the function table.
    Entry(u16),
}

/// An aggregate that generated code does not compute itself, resolved for exact argument types.
pub trait AggregateFunction: Any + Debug + Send + Sync {
    fn id(&self) -> AggregateId;
    fn name(&self) -> &str;
    fn argument_types(&self) -> &[DataType];
    fn return_type(&self) -> DataType;
    /// The states of no group.
    fn start(&self) -> Box<dyn States>;
}

macro_rules! identified_by_signature {
    ($function:ident, $identity:ident) => {
        impl PartialEq for dyn $function {
            fn eq(&self, other: &Self) -> bool {
                self.$identity() == other.$identity()
                    && self.argument_types() == other.argument_types()
                    && self.return_type() == other.return_type()
            }
        }

        impl Eq for dyn $function {}

        impl Hash for dyn $function {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.$identity().hash(state);
            }
        }
    };
}

identified_by_signature!(ScalarFunction, id);
// The name of an aggregate also says what order it has.
identified_by_signature!(AggregateFunction, name);
