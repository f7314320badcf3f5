//! What the operators of a loop read: columns, tables and strings, in order or at random.

use std::sync::Arc;

use fuselane_costmodel::Operation::{Mispredict, Scalar};
use fuselane_costmodel::Pattern;
use fuselane_hires::{
    Arithmetic, Expr, ExprKind, FieldId, GroupLayout, JoinKind, Kind, NodeId, Op, Plan, Reduction,
};
use fuselane_store::{Shape as Stored, StoredTable};
use fuselane_types::{InlineForm, Result, Table as _, TextForm};
use rustc_hash::FxHashMap;

use crate::instructions::InnerLoop;
use crate::patterns::{Array, share, work};
use crate::tables::Table;

/// The operations of a call into Rust for each row, and for each of its arguments.
const CALL: (f64, f64) = (30.0, 20.0);
/// The length of a string that is not in a stored column.
const UNKNOWN_TEXT_BYTES: f64 = 16.0;

/// What is known of where a value points.
#[derive(Clone, Copy, Default)]
pub struct Locality {
    /// From each record to the next. For a string, it is its address that ascends.
    pub ascending: bool,
    /// The stored strings that it is one of.
    text: Option<Array>,
}

#[derive(Clone, Copy)]
struct Column {
    values: Array,
    nulls: Option<Array>,
    text: Option<Array>,
    sorted: bool,
}

pub struct Accesses<'a> {
    plan: &'a Plan,
    /// By the address of the stored column, and whether it is the dictionary.
    stored: FxHashMap<(usize, bool), Column>,
    columns: FxHashMap<FieldId, Column>,
    pub tables: FxHashMap<NodeId, Table>,
    fields: FxHashMap<FieldId, Locality>,
    /// The source's columns that the first loop has yet to read, and its rows.
    unread: FxHashMap<FieldId, Column>,
    scanned: f64,
    /// A loop computes equal expressions once.
    seen: FxHashMap<Expr, Locality>,
    pattern: Pattern,
    loops: Vec<InnerLoop>,
}

impl<'a> Accesses<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (stored, columns, tables, fields, unread, seen, pattern, loops) = Default::default();
        Self { plan, stored, columns, tables, fields, unread, scanned: 0.0, seen, pattern, loops }
    }

    fn add(&mut self, part: impl Into<Pattern>) {
        self.pattern = std::mem::take(&mut self.pattern).and(part);
    }

    /// Starts a pipeline that reads so many records of a vector.
    pub fn open(&mut self, vector: NodeId, rows: f64) -> Result<()> {
        self.scanned = rows;
        for field in &self.plan.vector_type(vector).fields {
            if let Some(column) = self.column(vector, *field)? {
                let ascending = column.sorted || column.text.is_some();
                self.fields.insert(*field, Locality { ascending, text: column.text });
                self.unread.insert(*field, column);
            }
        }
        Ok(())
    }

    /// The accesses and inner loops of the operators since the last call.
    pub fn end_loop(&mut self) -> (Pattern, Vec<InnerLoop>) {
        self.unread.clear();
        self.seen.clear();
        (std::mem::take(&mut self.pattern), std::mem::take(&mut self.loops))
    }

    fn column(&mut self, vector: NodeId, field: FieldId) -> Result<Option<Column>> {
        if let Some(column) = self.columns.get(&field) {
            return Ok(Some(*column));
        }
        let column = match self.plan.op(vector) {
            Op::Scan { table, columns } => match columns.iter().find(|(own, _)| *own == field) {
                Some((_, index)) => self.stored(table, *index, false)?,
                None => return Ok(None),
            },
            Op::Dictionary { table, column, .. } => self.stored(table, *column, true)?,
            Op::Values { rows, .. } => {
                let of = self.plan.field_type(field);
                let width = match (of.kind, of.span()) {
                    (Kind::Bool, _) | (_, Some(..=0x100)) => 1.0,
                    _ => f64::from(of.register().bits() / 8),
                };
                let values = Array::new(*rows as f64, width);
                Column { values, nulls: None, text: None, sorted: false }
            }
            _ => return Ok(None),
        };
        self.columns.insert(field, column);
        Ok(Some(column))
    }

    fn stored(&mut self, table: &StoredTable, index: usize, dictionary: bool) -> Result<Column> {
        let stored = table.sole()?.column(index)?;
        let describe = || {
            let rows = stored.row_count() as f64;
            let plain = |width: usize| (Array::new(rows, width as f64), None);
            let strings = |count: f64, bytes: usize| {
                (Array::new(count, 4.0), Some(Array::new(count, bytes as f64 / count.max(1.0))))
            };
            let (values, text) = match stored.shape() {
                Stored::Dictionary { entries, bytes, .. } if dictionary => {
                    strings(entries as f64, bytes)
                }
                Stored::Int { width, .. } | Stored::Dictionary { width, .. } => plain(width),
                Stored::Float => plain(8),
                Stored::Strings { bytes } => strings(rows, bytes),
            };
            let nulls = (stored.may_be_null() && !dictionary).then(|| Array::new(rows, 1.0));
            Column { values, nulls, text, sorted: table.statistics(index).sorted }
        };
        Ok(*self.stored.entry((Arc::as_ptr(stored).addr(), dictionary)).or_insert_with(describe))
    }

    fn field(&mut self, field: FieldId) -> Locality {
        if let Some(Column { values, nulls, .. }) = self.unread.remove(&field) {
            for array in [Some(values), nulls].into_iter().flatten() {
                self.add(array.scan_some(self.scanned));
            }
        }
        self.fields.get(&field).copied().unwrap_or_default()
    }

    /// Evaluates an expression for so many records.
    pub fn expr(&mut self, expr: &Expr, rows: f64) -> Result<Locality> {
        if let Some(known) = self.seen.get(expr) {
            return Ok(*known);
        }
        let operands = expr.operands();
        let localities =
            operands.iter().map(|operand| self.expr(operand, rows)).collect::<Result<Vec<_>>>()?;
        let ascending = localities.iter().all(|operand| operand.ascending);
        let has_text = operands.iter().any(|operand| operand.scalar_type().kind == Kind::Text);
        let mut result = Locality::default();
        match expr.kind() {
            ExprKind::Field(field) => return Ok(self.field(*field)),
            ExprKind::Arithmetic(Arithmetic::Remainder, ..) => {}
            ExprKind::Constant(_)
            | ExprKind::Arithmetic(..)
            | ExprKind::Fit(..)
            | ExprKind::Convert(_) => result.ascending = ascending,
            ExprKind::Gather { vector, field, .. } => {
                if let Some(Column { values, nulls, text, sorted }) =
                    self.column(*vector, *field)?
                {
                    for array in [Some(values), nulls].into_iter().flatten() {
                        self.add(array.fetch(rows, ascending));
                    }
                    result = Locality { ascending: ascending && (sorted || text.is_some()), text };
                }
            }
            ExprKind::Contains { table, .. } => {
                if let Some(table) = self.tables.get(table) {
                    self.add(table.test(rows, ascending));
                }
                self.read_texts(&operands, rows)?;
            }
            // Vectors search a scanned column, and few of its rows meet the pattern itself.
            ExprKind::Call(..)
                if matches!(
                    expr.inline_form(),
                    Some(InlineForm::Text(TextForm::Like { .. } | TextForm::Search { .. }))
                ) && operands[0].as_field().is_some() =>
            {
                let Locality { ascending, text } = self.expr(operands[0], rows)?;
                let length = text.map_or(UNKNOWN_TEXT_BYTES, |text| text.width);
                self.add(work(rows, &[(Scalar, 8.0 + length / 4.0), (Mispredict, 0.1)]));
                text.inspect(|text| self.add(text.fetch(rows, ascending)));
            }
            ExprKind::Call(..) => self.call(&operands, rows)?,
            ExprKind::Compare(..) | ExprKind::In(..) if has_text => {
                self.read_texts(&operands, rows)?
            }
            _ => {}
        }
        self.seen.insert(expr.clone(), result);
        Ok(result)
    }

    fn call(&mut self, arguments: &[&Expr], rows: f64) -> Result<()> {
        self.add(work(rows, &[(Scalar, CALL.0 + CALL.1 * arguments.len() as f64)]));
        self.read_texts(arguments, rows)
    }

    /// Goes through the bytes of those values that are strings, in a loop of varying length.
    fn read_texts(&mut self, values: &[&Expr], rows: f64) -> Result<()> {
        for value in values {
            if value.scalar_type().kind == Kind::Text && value.as_constant().is_none() {
                let Locality { ascending, text } = self.expr(value, rows)?;
                let length = text.map_or(UNKNOWN_TEXT_BYTES, |text| text.width);
                self.add(work(rows, &[(Scalar, CALL.0 + length / 2.0), (Mispredict, 0.5)]));
                text.inspect(|text| self.add(text.fetch(rows, ascending)));
            }
        }
        Ok(())
    }

    /// Returns whether they ascend.
    pub fn keys(&mut self, keys: &[&Expr], rows: f64) -> Result<bool> {
        let mut ascending = true;
        for key in keys {
            ascending &= self.expr(key, rows)?.ascending;
        }
        Ok(ascending)
    }

    fn scatter(&mut self, fields: &[FieldId]) {
        fields.iter().for_each(|field| self.fields.entry(*field).or_default().ascending = false);
    }

    pub fn operator(&mut self, node: NodeId, rows: f64, rows_out: f64) -> Result<()> {
        let (op, vector_type) = (self.plan.op(node), self.plan.vector_type(node));
        match op {
            Op::Position { field, .. } => {
                self.fields.insert(*field, Locality { ascending: true, text: None });
            }
            Op::Eval { fields, .. } => {
                for (field, expr) in fields {
                    let value = self.expr(expr, rows)?;
                    self.fields.insert(*field, value);
                }
            }
            Op::HashJoin(join) => {
                let keys: Vec<&Expr> = join.keys.iter().collect();
                let ascending = self.keys(&keys, rows)?;
                self.read_texts(&keys, rows)?;
                let Some(table) = self.tables.get(&join.table).copied() else { return Ok(()) };
                let per_key =
                    (table.rows / if keys.is_empty() { 1.0 } else { table.keys }).max(1.0);
                let (hits, rounds) = match join.kind {
                    JoinKind::Inner if rows_out < rows * per_key => (rows_out / per_key, per_key),
                    JoinKind::Mark(_) => (rows, 1.0),
                    _ => (rows, (rows_out / rows.max(1.0)).max(1.0)),
                };
                self.add(table.probe(rows, hits, ascending));
                if !(table.layout.is_direct() && table.layout.is_unique()) {
                    self.loops.push(InnerLoop { entering: share(hits, rows), rounds });
                }
                if !(ascending && table.layout.is_direct()) {
                    self.scatter(&self.plan.vector_type(join.table).fields);
                }
                self.expr(&join.condition, hits * rounds)?;
            }
            Op::Reduce(reduce) => {
                let keys: Vec<&Expr> = reduce.keys.iter().map(|(_, key)| key).collect();
                self.read_texts(&keys, rows)?;
                for (field, key) in &reduce.keys {
                    let value = self.expr(key, rows)?;
                    let ascending = match reduce.layout {
                        GroupLayout::Direct => keys.len() == 1,
                        layout => layout == GroupLayout::Clustered && value.ascending,
                    };
                    self.fields.insert(*field, Locality { ascending, ..value });
                }
                for (_, aggregate) in &reduce.aggregates {
                    let arguments: Vec<&Expr> = aggregate.arguments.iter().collect();
                    match aggregate.function {
                        Reduction::General(_) => self.call(&arguments, rows)?,
                        Reduction::Min | Reduction::Max => self.read_texts(&arguments, rows)?,
                        _ => {}
                    }
                }
                self.keys(&op.expressions(), rows)?;
            }
            Op::Repeat { count, .. } => {
                self.expr(count, rows)?;
                self.loops.push(InnerLoop { entering: 1.0, rounds: rows_out / rows.max(1.0) });
            }
            Op::SplitPar { .. } | Op::Refill { .. } => {}
            Op::Mask { predicate, .. } => _ = self.expr(predicate, rows)?,
            // The operators that write their fields.
            _ => {
                self.keys(&op.expressions(), rows)?;
                self.read_texts(&op.expressions(), rows)?;
                vector_type.fields.iter().for_each(|field| _ = self.field(*field));
                if matches!(op, Op::Sort { .. } | Op::Window(_)) {
                    self.scatter(&vector_type.fields);
                }
            }
        }
        Ok(())
    }
}
