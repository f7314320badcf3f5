//! The HiRes plan under construction, and the operators from which all others are put together.

use fuselane_hires::{self as hires, ArrayOp, Expr, ExprKind, FieldId, NodeId, Op, Shape};
use fuselane_plan::{ColumnId, SharedId};
use fuselane_types::Result;
use rustc_hash::FxHashMap;

use crate::columns::Columns;
use crate::expressions::dictionaries::Dictionaries;
use crate::expressions::lookup::TableKey;
use crate::expressions::tables::Table;
use crate::joins::key_filters::{Applied, KeyFilter};
use crate::options::Options;
use crate::streams::Stream;
use crate::streams::bindings::{Bindings, core, with_core};
use crate::transform::Split;

pub struct Builder {
    pub plan: hires::Plan,
    pub options: Options,
    pub columns: Columns,
    pub dictionaries: Dictionaries,
    /// Expressions are translated more than once, and their tables are dear. Each says whether it ends
    /// with an entry for NULL.
    pub tables: FxHashMap<TableKey, Option<(Table, bool)>>,
    /// The recursions whose steps are being planned, the innermost last.
    pub rounds: Vec<SharedId>,
}

impl Builder {
    pub fn new(query: &fuselane_plan::Query, options: &Options) -> Self {
        Self {
            plan: hires::Plan::default(),
            options: options.clone(),
            columns: Columns::new(query),
            dictionaries: Dictionaries::default(),
            tables: FxHashMap::default(),
            rounds: Vec::new(),
        }
    }

    /// Starts a pipeline on a vector.
    pub fn split(&mut self, input: NodeId, columns: Bindings, rows: f64) -> Result<Stream> {
        let mut stream = Stream {
            node: self.plan.add(self.split_of(input))?,
            columns,
            scan: None,
            whole: false,
            rows,
            lanes: rows,
            joins: 0,
            loops: 1,
            applied: Vec::new(),
            within: Vec::new(),
            unique: Vec::new(),
            clustered: Vec::new(),
        };
        self.observe(input, &mut stream);
        Ok(stream)
    }

    pub fn mask(&mut self, stream: &mut Stream, predicate: Expr, selectivity: f64) -> Result<()> {
        if predicate != Expr::boolean(true) {
            stream.node = self.plan.add(Op::Mask { input: stream.node, predicate })?;
            stream.whole = false;
        }
        stream.rows *= selectivity.clamp(0.0, 1.0);
        self.plan.set_estimate(stream.node, stream.rows);
        Ok(())
    }

    /// Gives expressions new fields.
    pub fn eval(&mut self, stream: &mut Stream, fields: Vec<(FieldId, Expr)>) -> Result<()> {
        if !fields.is_empty() {
            stream.node = self.plan.add(Op::Eval { input: stream.node, fields })?;
        }
        Ok(())
    }

    pub fn eval_one(&mut self, stream: &mut Stream, name: &str, expr: Expr) -> Result<Expr> {
        let field = self.plan.declare(name, expr.scalar_type());
        self.eval(stream, vec![(field, expr)])?;
        Ok(self.plan.field(field))
    }

    /// Makes an expression fit to be a column, by evaluating what is under its gathers.
    pub fn bind(&mut self, stream: &mut Stream, name: &str, expr: Expr) -> Result<Expr> {
        let core = core(&expr).clone();
        if matches!(core.kind(), ExprKind::Field(_) | ExprKind::Constant(_)) {
            return Ok(expr);
        }
        let field = self.eval_one(stream, name, core)?;
        with_core(&self.plan, &expr, field)
    }

    /// Notes that `node` ends a pipeline with the stream's records, and corrects their number if it
    /// is known. The error passes up through later estimates as a key filter's selectivity does.
    ///
    /// A count is used only once its operator has been added, so when a running query is planned
    /// again, the plan up to there comes out as it did before, and what has run need not run again.
    pub fn observe(&mut self, node: NodeId, stream: &mut Stream) {
        if let Some((_, real)) = self.options.observed.iter().find(|(known, _)| *known == node) {
            let real = real.max(1.0);
            let filter =
                KeyFilter { set: usize::MAX - node.0 as usize, column: ColumnId(u32::MAX) };
            stream.applied.push(Applied { filter, selectivity: real / stream.rows.max(1.0) });
            (stream.rows, stream.lanes) = (real, real);
        }
        self.plan.set_estimate(node, stream.rows);
    }

    pub fn split_of(&self, input: NodeId) -> Op {
        let fixed =
            |parts, parallel| Op::Array(ArrayOp::Split { input, parts, each: false, parallel });
        match (self.options.transformations.split, self.plan.vector_type(input).shape) {
            (Some(Split::Static), Shape::Vector { indexed: true }) => {
                fixed(self.options.threads.max(1), true)
            }
            (Some(Split::Serial), Shape::Vector { .. }) => fixed(1, false),
            _ => Op::SplitPar { input },
        }
    }
}
