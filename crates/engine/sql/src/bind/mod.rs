//! Resolves names and types, and lowers SQL onto the operators of the plan.

mod aggregate;
mod arithmetic;
mod asof;
mod build;
mod calls;
mod catalog_functions;
mod collections;
mod columns;
mod compare;
mod constants;
mod cte;
mod data_type;
mod databases;
mod define;
mod expr;
mod from;
mod function;
mod group_by;
mod grouping;
mod growth;
mod join;
mod keyed;
mod lambda;
mod lists;
mod literal;
mod looking;
mod lookup;
mod macros;
mod names;
mod parameters;
mod pattern;
mod pivot;
mod postgres_catalog;
mod predicate;
mod query;
mod renumber;
mod sample;
mod scope;
mod select;
mod series;
mod session_values;
mod set_operation;
mod star;
mod statement;
mod structs;
mod typed;
mod unnest;
mod values;
mod widening;
mod window;
mod write;
mod zoned;

use fuselane_plan::{Column, ColumnId, Expr, Plan, Query};
use fuselane_types::{Allowance, DataType, Error, ObjectKind, Result, Value};
use rustc_hash::FxHashMap;

use crate::syntax::Tree;
use crate::{Address, Catalog, ParsedStatement, Settings, Statement};
use cte::Cte;
pub use databases::uses_of;
use growth::Growth;
use lookup::SearchPath;
pub use lookup::find_table;
use names::Frame;
use parameters::Inferred;
pub use parameters::{Description, Typing, describe, describe_as};
use typed::{Collation, Typed};
pub use widening::{convert_rows, holds};
pub use write::{broken_references, follow_reference};

/// Resolves names and types. The values of `parameters` become constants of the plan.
pub fn bind(
    statement: &ParsedStatement,
    catalog: &dyn Catalog,
    parameters: &[(Value, DataType)],
) -> Result<Statement> {
    let values = parameters.iter().map(|(value, own)| parameters::constant(value.clone(), *own));
    Binder::new(catalog).run(&statement.0, values.collect())
}

struct Binder<'a> {
    catalog: &'a dyn Catalog,
    settings: Settings,
    parameters: Vec<Typed>,
    /// The statement is only being described, and each parameter is a NULL.
    lacks_values: bool,
    parameter_uses: usize,
    next_id: u32,
    /// The queries around the place being bound, outermost first.
    frames: Vec<Frame>,
    ctes: Vec<Cte>,
    macros: macros::Expansions,
    /// A name that is no column is its own text, as in `query_table(sales)`.
    reads_words: bool,
    /// The parameters of the lambdas around the place being bound, outermost first.
    lambda_parameters: Vec<lambda::Parameter>,
    /// The expression being bound is inside `try`.
    is_attempted: bool,
    /// The views being expanded.
    views: Vec<Address>,
    path: SearchPath,
    /// That of the table whose defaults and checks are being bound.
    table_path: SearchPath,
    edits: define::Edits,
    /// The statement has said `TEMPORARY`.
    is_temporary: bool,
    /// Stored tables get their hidden column `rowid`.
    names_row_ids: bool,
    /// The integer digits seen in columns too wide to leave `avg` its fractional digits.
    magnitudes: FxHashMap<ColumnId, u8>,
    /// Whether an operand of the expression being bound is a rounded decimal.
    has_rounded: bool,
    /// Whether an operand of the expression being bound has a guessed type.
    has_guessed: bool,
    /// Whether an expression around the one being bound drops its last digits on purpose.
    is_rounded_later: bool,
    /// All of the catalog that has been named so far, also inside views.
    uses: Vec<(ObjectKind, Address)>,
    expression_depth: usize,
    query_depth: usize,
    domain_depth: usize,
    growth: Growth,
    allowance: Allowance,
}

/// A bound query: a plan, and the columns of it that have names.
struct Rows {
    plan: Plan,
    outputs: Vec<Output>,
}

#[derive(Clone)]
struct Output {
    name: String,
    column: Column,
    collation: Option<Collation>,
    /// Comes straight from a string literal, so a set operation may give it another type.
    untyped: bool,
    rounded: bool,
    guessed: bool,
    inferred: Inferred,
}

impl Output {
    fn new(name: impl Into<String>, column: Column) -> Self {
        let (untyped, rounded, guessed) = Default::default();
        Self {
            name: name.into(),
            column,
            collation: None,
            untyped,
            rounded,
            guessed,
            inferred: Inferred::default(),
        }
    }

    fn value(&self) -> Typed {
        let value = Typed::collated(Expr::column(self.column), self.collation.clone());
        Typed {
            rounded: self.rounded,
            guessed: self.guessed,
            inferred: self.inferred.clone(),
            ..value
        }
    }
}

fn columns_of(outputs: &[Output]) -> Vec<Column> {
    outputs.iter().map(|output| output.column).collect()
}

/// The form of a name under which it is looked up.
fn fold(name: &str) -> String {
    name.to_lowercase()
}

fn same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || !(a.is_ascii() && b.is_ascii()) && fold(a) == fold(b)
}

/// The error for a name that is none of `known`.
fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    Error::binding(match fuselane_functions::suggest(name, known) {
        Some(close) => format!("{what} \"{name}\" does not exist; did you mean \"{close}\"?"),
        None => format!("{what} \"{name}\" does not exist"),
    })
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl<'a> Binder<'a> {
    fn new(catalog: &'a dyn Catalog) -> Self {
        let path = SearchPath::of_session(catalog);
        Self {
            catalog,
            settings: catalog.settings(),
            parameters: Vec::new(),
            lacks_values: false,
            parameter_uses: 0,
            next_id: 0,
            frames: Vec::new(),
            ctes: Vec::new(),
            macros: macros::Expansions::default(),
            reads_words: false,
            lambda_parameters: Vec::new(),
            is_attempted: false,
            views: Vec::new(),
            magnitudes: FxHashMap::default(),
            has_rounded: false,
            has_guessed: false,
            is_rounded_later: false,
            uses: Vec::new(),
            table_path: path.clone(),
            path,
            edits: define::Edits::default(),
            is_temporary: false,
            names_row_ids: false,
            expression_depth: 0,
            query_depth: 0,
            domain_depth: 0,
            growth: Growth::default(),
            allowance: catalog.allowance(),
        }
    }

    fn run(mut self, tree: &Tree, parameters: Vec<Typed>) -> Result<Statement> {
        self.growth = Growth::new(tree.token_count);
        self.names_row_ids = tree.names_row_ids;
        self.allowance.record(tree.bytes);
        (self.set_parameters(tree, parameters))
            .and_then(|()| self.statement(&tree.command))
            .map_err(|error| error.at(tree.span))
    }

    fn new_id(&mut self) -> u32 {
        self.next_id += 1;
        self.next_id - 1
    }

    fn new_column(&mut self, data_type: DataType) -> Column {
        Column { id: ColumnId(self.new_id()), data_type }
    }

    fn new_columns_like(&mut self, columns: &[Column]) -> Vec<Column> {
        columns.iter().map(|column| self.new_column(column.data_type)).collect()
    }

    /// The same names, types and collations in new columns.
    fn new_outputs_like(&mut self, outputs: &[Output]) -> Vec<Output> {
        let renew = |output: &Output| {
            let column = self.new_column(output.column.data_type);
            if let Some(&digits) = self.magnitudes.get(&output.column.id) {
                self.magnitudes.insert(column.id, digits);
            }
            Output { column, ..output.clone() }
        };
        outputs.iter().map(renew).collect()
    }

    /// Gives `expr` a new column among `columns`, which are for a `Map` or for grouping keys.
    fn define(&mut self, columns: &mut Vec<(Column, Expr)>, expr: Expr) -> Column {
        let column = self.new_column(expr.data_type);
        columns.push((column, expr));
        column
    }

    fn finish(&mut self, Rows { mut plan, outputs }: Rows) -> Query {
        renumber::separate_copies(&mut plan, &mut self.next_id);
        let outputs = outputs.into_iter().map(|output| (output.name, output.column)).collect();
        Query { plan, outputs, next_id: self.next_id }
    }
}
