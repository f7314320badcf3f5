//! The syntax of expressions.

use std::fmt;
use std::sync::Arc;

use fuselane_plan::{Arithmetic, Comparison, FrameExclusion, FrameUnit};

use super::{Name, QualifiedName, Query};
use crate::syntax::place::Place;

#[derive(Clone, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    pub place: Place,
}

#[derive(Clone, PartialEq)]
pub enum ExprKind {
    Column(QualifiedName),
    Literal(Literal),
    /// Counted from zero.
    Parameter(usize),
    Star(Box<Star>),
    /// `COLUMNS(…)`, of a star, a list of names or a pattern.
    Columns(Arc<Expr>),
    /// `*COLUMNS(…)` or `UNPACK(…)`, which stands for several arguments.
    Unpacked(Box<Expr>),
    /// `#n`, the column of `FROM` at that position.
    Positional(u64),
    /// `(a, b)` or `ROW(a, b)`.
    Row(Vec<Expr>),
    List(Vec<Expr>),
    Struct(Vec<(Name, Expr)>),
    /// `value[key]`, and `value.name` with the name as a string.
    Subscript(Box<[Expr; 2]>),
    /// `list[first:last:step]`.
    Slice(Box<(Expr, [Option<Expr>; 3])>),
    /// `lambda x, i: body`, or `(x, i) -> body`.
    Lambda(Box<Lambda>),
    /// `ARRAY(query)`.
    ListQuery(Box<Query>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    /// `NOT IN`, `NOT LIKE` and their kin are a `Not` around the plain form.
    Unary(UnaryOperator, Box<Expr>),
    Binary(BinaryOperator, Box<[Expr; 2]>),
    Is(Box<Expr>, Test),
    /// The value and the two ends.
    Between {
        operands: Box<[Expr; 3]>,
        symmetric: bool,
    },
    /// The text, the pattern and any escape character.
    Match(PatternKind, Vec<Expr>),
    Quantified(Box<Quantified>),
    Exists(Box<Query>),
    Subquery(Box<Query>),
    Case(Box<Case>),
    /// Also `x::type` and `type 'text'`.
    Cast(Box<Cast>),
    Collate(Box<(Expr, QualifiedName)>),
    Interval(Box<Interval>),
    /// Also the functions with a syntax of their own, such as `EXTRACT` and `AT TIME ZONE`.
    Call(Box<Call>),
}

impl Expr {
    /// The name that this is, if it is one without a qualifier.
    pub fn as_name(&self) -> Option<&Name> {
        match &self.kind {
            ExprKind::Column(name) => name.as_plain(),
            _ => None,
        }
    }

    /// The fields of a row value.
    pub fn as_row(&self) -> Option<&[Expr]> {
        match &self.kind {
            ExprKind::Row(fields) => Some(fields),
            _ => None,
        }
    }

    /// The fields of a row value, or else this alone.
    pub fn fields(&self) -> &[Expr] {
        self.as_row().unwrap_or(std::slice::from_ref(self))
    }
}

#[derive(Clone, PartialEq)]
pub enum Literal {
    Null,
    Boolean(bool),
    /// A number of plain digits that fits, which most are.
    Integer(i64),
    /// Any other number, as written.
    Number(Box<str>),
    String(Box<str>),
    Blob(Box<[u8]>),
}

#[derive(Clone, PartialEq)]
pub struct Lambda {
    pub parameters: Vec<Name>,
    pub body: Expr,
}

/// `*` or `table.*`, and its options.
#[derive(Clone, PartialEq)]
pub struct Star {
    pub table: Option<QualifiedName>,
    pub exclude: Vec<QualifiedName>,
    pub replace: Vec<(Expr, Name)>,
    /// Old and new names.
    pub rename: Vec<(QualifiedName, Name)>,
    /// `LIKE pattern` and its kin, which names must match, or with the flag must not.
    pub pattern: Option<(PatternKind, bool, Expr)>,
    pub place: Place,
}

impl Star {
    pub fn plain(place: Place) -> Self {
        let (exclude, replace, rename) = Default::default();
        Self { table: None, exclude, replace, rename, pattern: None, place }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UnaryOperator {
    Not,
    Plus,
    Minus,
    BitNot,
    Factorial,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BinaryOperator {
    Arithmetic(Arithmetic),
    Compare(Comparison),
    Match {
        kind: PatternKind,
        negated: bool,
    },
    Overlaps,
    WholeQuotient,
    Power,
    Concat,
    StartsWith,
    /// `@>`, `<@` and `&&`.
    Contains,
    ContainedIn,
    Intersects,
    /// `<->`.
    Distance,
    /// `<=>`: the cosine distance of lists, and otherwise `IS NOT DISTINCT FROM`.
    Alike,
    JsonValue,
    JsonText,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PatternKind {
    Like,
    LikeIgnoringCase,
    SimilarTo,
    Glob,
    Regex,
    RegexIgnoringCase,
}

/// What follows `IS`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Test {
    Null,
    /// Not the negation of `Null`, since a row can be neither.
    NotNull,
    /// `TRUE`, `FALSE` or `UNKNOWN`.
    Truth(Option<bool>),
    Normalized,
}

/// `value operator ANY (…)` or `ALL (…)`. `IN` is `= ANY`.
#[derive(Clone, PartialEq)]
pub struct Quantified {
    pub value: Expr,
    pub operator: BinaryOperator,
    pub all: bool,
    /// A subquery, a list, or the text of a list.
    pub candidates: Expr,
}

#[derive(Clone, PartialEq)]
pub struct Case {
    pub operand: Option<Expr>,
    /// What follows each `WHEN` and its `THEN`.
    pub branches: Vec<(Expr, Expr)>,
    pub otherwise: Option<Expr>,
}

#[derive(Clone, PartialEq)]
pub struct Cast {
    pub value: Expr,
    pub target: TypeName,
    /// `TRY_CAST`.
    pub or_null: bool,
}

#[derive(Clone, PartialEq)]
pub struct TypeName {
    /// In capitals, with one space between words.
    pub name: String,
    /// What stands in brackets, in capitals.
    pub arguments: Vec<String>,
    /// The first word as it was written, which may be a name from `CREATE TYPE`.
    pub spelling: String,
    /// The database and schema before such a name.
    pub qualifier: Vec<Name>,
    /// Those of `ENUM (…)`.
    pub labels: Option<Vec<String>>,
    pub nested: Option<Box<NestedType>>,
    pub place: Place,
}

#[derive(Clone, PartialEq)]
pub enum NestedType {
    /// The type of the innermost elements, and what stands in each pair of square brackets.
    List(TypeName, Vec<Option<u32>>),
    /// All fields have names, or none has.
    Struct(Vec<(String, TypeName)>),
    Map([TypeName; 2]),
}

impl fmt::Display for TypeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.arguments.is_empty() {
            true => f.write_str(&self.name),
            false => write!(f, "{}({})", self.name, self.arguments.join(",")),
        }
    }
}

/// `INTERVAL value [unit [TO last_unit]]`, with the units in capitals.
#[derive(Clone, PartialEq)]
pub struct Interval {
    pub value: Expr,
    pub unit: Option<String>,
    pub last_unit: Option<String>,
}

#[derive(Clone, PartialEq)]
pub struct Call {
    pub name: QualifiedName,
    pub arguments: Vec<Expr>,
    /// `name := value` and `name => value`.
    pub named: Vec<(Name, Expr)>,
    pub distinct: bool,
    pub order: Vec<SortKey>,
    pub within_group: Vec<SortKey>,
    pub filter: Option<Box<Expr>>,
    pub ignore_nulls: bool,
    pub over: Option<Box<Window>>,
}

impl Call {
    pub fn plain(name: QualifiedName, arguments: Vec<Expr>) -> Self {
        Self {
            name,
            arguments,
            named: Vec::new(),
            distinct: false,
            order: Vec::new(),
            within_group: Vec::new(),
            filter: None,
            ignore_nulls: false,
            over: None,
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct SortKey {
    pub value: Expr,
    pub direction: Direction,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Direction {
    pub descending: bool,
    pub nulls_first: Option<bool>,
}

/// Its parts are shared with the windows that build on it.
#[derive(Clone, Default, PartialEq)]
pub struct Window {
    pub base: Option<Name>,
    pub partition: Arc<[Expr]>,
    pub order: Arc<[SortKey]>,
    pub frame: Option<Arc<Frame>>,
}

#[derive(Clone, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclusion: FrameExclusion,
}

/// Without a distance, the bound is `UNBOUNDED`.
#[derive(Clone, PartialEq)]
pub enum FrameBound {
    Preceding(Option<Expr>),
    CurrentRow,
    Following(Option<Expr>),
}
