//! The text of plans and expressions, as `EXPLAIN` shows it.

use std::collections::HashMap;
use std::fmt;

use fuselane_types::{DataType, Value};

use crate::*;

/// Deeper operators stop moving right, so that the text of a huge join stays linear in its size.
const MAX_INDENT: usize = 64;
const MAX_LISTED_VALUES: usize = 10;

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Printer::default().expr(self))
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printer::for_plan(self).tree(f, self, 0)
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printer = Printer::for_plan(&self.plan);
        let outputs = list(&self.outputs, |(name, column)| match printer.column(column.id) {
            source if source == *name => source,
            source => format!("{name} = {source}"),
        });
        writeln!(f, "Output {outputs}")?;
        printer.tree(f, &self.plan, 1)
    }
}

/// One operator of a plan's text.
pub struct Line<'p> {
    pub plan: &'p Plan,
    pub depth: usize,
    pub text: String,
}

impl Query {
    /// The operators of an optimized plan, in the order in which they print.
    pub fn lines(&self) -> Vec<Line<'_>> {
        let (printer, mut lines) = (Printer::for_plan(&self.plan), Vec::new());
        let mut pending = vec![(&self.plan, 0)];
        while let Some((plan, depth)) = pending.pop() {
            let text = printer.operator(&plan.operator).trim_end().into();
            lines.push(Line { plan, depth: depth.min(MAX_INDENT), text });
            pending.extend(plan.inputs().into_iter().rev().map(|input| (input, depth + 1)));
        }
        lines
    }
}

fn estimate(rows: f64) -> String {
    if rows < 1e15 {
        format!("estimated rows: {rows:.0}")
    } else {
        format!("estimated rows: {rows:.1e}")
    }
}

fn list<T>(items: impl IntoIterator<Item = T>, text: impl FnMut(T) -> String) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(", ")
}

fn subqueries(plan: &Plan) -> Vec<&Subquery> {
    let mut found = Vec::new();
    let mut pending = plan.expressions();
    while let Some(expr) = pending.pop() {
        if let ExprKind::Subquery(subquery) = &expr.kind {
            found.push(&**subquery);
            if let SubqueryKind::Any(condition) = &subquery.kind {
                pending.push(condition);
            }
        }
        pending.extend(expr.operands());
    }
    found.reverse();
    found
}

fn literal(value: &Value, data_type: DataType) -> String {
    if value.is_null() {
        return "NULL".into();
    }
    let mut text = String::new();
    fuselane_types::text::write_value(&mut text, value.as_datum(), data_type);
    match data_type {
        _ if data_type.is_text() || data_type.is_enum() => {
            format!("'{}'", text.replace('\'', "''"))
        }
        _ if data_type.is_numeric() || data_type == DataType::Boolean => text,
        _ => format!("{data_type} '{text}'"),
    }
}

/// A table's column shows as its name, with its id only where the name is not enough.
#[derive(Default)]
struct Printer {
    names: HashMap<ColumnId, String>,
}

impl Printer {
    fn for_plan(plan: &Plan) -> Self {
        let mut holders: HashMap<&str, Vec<ColumnId>> = HashMap::new();
        let mut pending = vec![plan];
        while let Some(plan) = pending.pop() {
            if let Operator::Scan { table, columns, .. } = &*plan.operator {
                for (position, column) in columns {
                    holders.entry(&table.fields()[*position].name).or_default().push(column.id);
                }
            }
            pending.extend(plan.inputs());
            pending.extend(subqueries(plan).into_iter().map(|subquery| &subquery.plan));
        }
        let mut names = HashMap::new();
        for (name, ids) in holders {
            for id in &ids {
                let suffix = if ids.len() > 1 { format!("#{}", id.0) } else { String::new() };
                names.insert(*id, format!("{name}{suffix}"));
            }
        }
        Self { names }
    }

    fn tree(&self, f: &mut fmt::Formatter<'_>, plan: &Plan, depth: usize) -> fmt::Result {
        let mut pending = vec![(plan, depth)];
        while let Some((plan, depth)) = pending.pop() {
            let indent = "  ".repeat(depth.min(MAX_INDENT));
            let line = self.operator(&plan.operator);
            writeln!(f, "{indent}{}  [{}]", line.trim_end(), estimate(plan.rows))?;
            for subquery in subqueries(plan) {
                writeln!(f, "{indent}  Subquery ${}", subquery.id)?;
                self.tree(f, &subquery.plan, depth + 2)?;
            }
            pending.extend(plan.inputs().into_iter().rev().map(|input| (input, depth + 1)));
        }
        Ok(())
    }

    fn operator(&self, operator: &Operator) -> String {
        let ids = |ids: &[ColumnId]| list(ids, |id| self.column(*id));
        let names = |columns: &[Column]| list(columns, |column| self.column(column.id));
        match operator {
            Operator::Scan { table, columns, row_id } => {
                let note = table.reading_note(&Vec::from_iter(columns.iter().map(|pair| pair.0)));
                let columns = columns.iter().map(|pair| self.column(pair.1.id));
                let row_id = row_id.map(|column| self.definition(column, "row id".into()));
                let using = table.indexes_used().map(|indexes| format!(" USING {indexes}"));
                let using = using.or(note.map(|note| format!(", {note}")));
                let columns = list(columns.chain(row_id), |text| text);
                format!("Scan {} ({columns}){}", table.name(), using.unwrap_or_default())
            }
            Operator::Values { columns, rows } => match rows.as_slice() {
                [] => format!("Empty ({})", names(columns)),
                [row] if !row.is_empty() => {
                    let entries = list(columns.iter().zip(row), |(column, value)| {
                        self.definition(*column, literal(value, column.data_type))
                    });
                    format!("Values ({entries})")
                }
                _ => format!("Values ({})", names(columns)),
            },
            Operator::Filter { conditions, .. } => {
                format!("Filter {}", self.joined(conditions, " AND "))
            }
            Operator::Map { columns, .. } => format!("Map {}", self.definitions(columns)),
            Operator::Repeat { count, index, .. } => {
                format!("Repeat {} times as {}", self.operand(count), self.column(index.id))
            }
            Operator::Join(join) => self.join(join),
            Operator::Aggregate { keys, aggregates, .. } => {
                let calls = list(aggregates, |(column, call)| {
                    self.definition(*column, self.aggregate(call))
                });
                match (keys.is_empty(), calls.is_empty()) {
                    (true, _) => format!("Aggregate {calls}"),
                    (false, true) => format!("Aggregate BY {}", self.definitions(keys)),
                    (false, false) => format!("Aggregate {calls} BY {}", self.definitions(keys)),
                }
            }
            Operator::Window(window) => self.window(window),
            Operator::Sort { keys, .. } => format!("Sort {}", self.sort_keys(keys)),
            Operator::Limit { limit, offset, .. } => {
                let limit = limit.map_or("ALL".into(), |limit| limit.to_string());
                let offset = if *offset > 0 { format!(" OFFSET {offset}") } else { String::new() };
                format!("Limit {limit}{offset}")
            }
            Operator::UnionAll { inputs, columns } => {
                let sources = list(inputs, |input| format!("({})", ids(&input.1)));
                format!("UnionAll ({}) FROM {sources}", names(columns))
            }
            Operator::With { id, .. } => format!("With @{}", id.0),
            Operator::SharedScan { id, columns } => {
                let columns = list(columns, |(source, column)| {
                    self.definition(*column, self.column(*source))
                });
                format!("SharedScan @{} ({columns})", id.0)
            }
            Operator::Recursive { id, seed, step, columns, distinct } => format!(
                "Recursive @{} {}({}) FROM ({}), ({})",
                id.0,
                if *distinct { "DISTINCT " } else { "" },
                names(columns),
                ids(&seed.1),
                ids(&step.1)
            ),
        }
    }

    fn join(&self, join: &Join) -> String {
        let mut text = match join.kind {
            JoinKind::Mark(mark) => format!("Mark join {}", self.column(mark.id)),
            kind => format!("{kind:?} join"),
        };
        if !join.keys.is_empty() {
            text += " ON ";
            text += &list(&join.keys, |key| {
                let sign = if key.nulls_match { "IS NOT DISTINCT FROM" } else { "=" };
                format!("{} {sign} {}", self.operand(&key.left), self.operand(&key.right))
            });
        }
        if !join.conditions.is_empty() {
            text += &format!(" WHERE {}", self.joined(&join.conditions, " AND "));
        }
        if !join.bounds.is_empty() {
            text += " SEARCHING ";
            text += &list(&join.bounds, |bound| self.operand(&bound.right));
        }
        text
    }

    fn window(&self, window: &Window) -> String {
        let calls =
            list(&window.calls, |(column, call)| self.definition(*column, self.window_call(call)));
        let mut text = format!("Window {calls}");
        if !window.partition.is_empty() {
            text += &format!(" PARTITION BY {}", self.exprs(&window.partition));
        }
        if !window.order.is_empty() {
            text += &format!(" ORDER BY {}", self.sort_keys(&window.order));
        }
        text
    }

    fn window_call(&self, call: &WindowCall) -> String {
        use WindowFunction::*;
        let framed = match &call.function {
            RowNumber => return "row_number()".into(),
            Rank => return "rank()".into(),
            DenseRank => return "dense_rank()".into(),
            PercentRank => return "percent_rank()".into(),
            CumeDist => return "cume_dist()".into(),
            Ntile(count) => return format!("ntile({})", self.expr(count)),
            Lag { value, offset, default } => {
                format!("lag({})", self.exprs([value, offset, default]))
            }
            Lead { value, offset, default } => {
                format!("lead({})", self.exprs([value, offset, default]))
            }
            FirstValue(value) => format!("first_value({})", self.expr(value)),
            LastValue(value) => format!("last_value({})", self.expr(value)),
            NthValue { value, position } => format!("nth_value({})", self.exprs([value, position])),
            Aggregate(aggregate) => self.aggregate(aggregate),
        };
        let bound = |bound: &FrameBound| match bound {
            FrameBound::Unbounded => "UNBOUNDED".into(),
            FrameBound::Preceding(expr) => format!("{} PRECEDING", self.operand(expr)),
            FrameBound::CurrentRow => "CURRENT ROW".into(),
            FrameBound::Following(expr) => format!("{} FOLLOWING", self.operand(expr)),
        };
        let Frame { unit, start, end, exclusion } = &call.frame;
        let nulls = if call.ignore_nulls { " IGNORE NULLS" } else { "" };
        let unit = format!("{unit:?}").to_uppercase();
        let exclusion = match exclusion {
            FrameExclusion::NoOthers => "",
            FrameExclusion::CurrentRow => " EXCLUDE CURRENT ROW",
            FrameExclusion::Group => " EXCLUDE GROUP",
            FrameExclusion::Ties => " EXCLUDE TIES",
        };
        format!("{framed}{nulls} {unit} {} TO {}{exclusion}", bound(start), bound(end))
    }

    fn aggregate(&self, call: &Aggregate) -> String {
        let name = match &call.kind {
            AggregateKind::CountRows | AggregateKind::Count => "count",
            AggregateKind::Sum => "sum",
            AggregateKind::Min => "min",
            AggregateKind::Max => "max",
            AggregateKind::Any => "any",
            AggregateKind::General(function) => function.name(),
        };
        let distinct = if call.distinct { "DISTINCT " } else { "" };
        let arguments =
            if call.arguments.is_empty() { "*".into() } else { self.exprs(&call.arguments) };
        let filter = call.filter.as_ref().map(|filter| format!(" FILTER ({})", self.expr(filter)));
        format!("{name}({distinct}{arguments}){}", filter.unwrap_or_default())
    }

    fn sort_keys(&self, keys: &[SortKey]) -> String {
        list(keys, |key| {
            let order = match (key.descending, key.nulls_first) {
                (false, false) => "",
                (false, true) => " NULLS FIRST",
                (true, false) => " DESC NULLS LAST",
                (true, true) => " DESC",
            };
            format!("{}{order}", self.expr(&key.expr))
        })
    }

    fn column(&self, id: ColumnId) -> String {
        self.names.get(&id).cloned().unwrap_or_else(|| format!("#{}", id.0))
    }

    fn definition(&self, column: Column, value: String) -> String {
        format!("{} = {value}", self.column(column.id))
    }

    fn definitions(&self, columns: &[(Column, Expr)]) -> String {
        list(columns, |(column, expr)| self.definition(*column, self.expr(expr)))
    }

    fn exprs<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> String {
        list(exprs, |expr| self.expr(expr))
    }

    fn joined(&self, operands: &[Expr], separator: &str) -> String {
        let text = |operand: &Expr| match operand.kind {
            ExprKind::And(_) | ExprKind::Or(_) if operands.len() > 1 => self.operand(operand),
            _ => self.expr(operand),
        };
        operands.iter().map(text).collect::<Vec<_>>().join(separator)
    }

    fn operand(&self, expr: &Expr) -> String {
        use ExprKind::*;
        match expr.kind {
            Column(_) | Literal(_) | Case(..) | Coalesce(_) | Cast(_) | Call(..) => self.expr(expr),
            _ => format!("({})", self.expr(expr)),
        }
    }

    fn expr(&self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Column(id) => self.column(*id),
            ExprKind::Literal(value) => literal(value, expr.data_type),
            ExprKind::Arithmetic(operation, left, right) => {
                let sign = match operation {
                    Arithmetic::Add => "+",
                    Arithmetic::Subtract => "-",
                    Arithmetic::Multiply => "*",
                    Arithmetic::Divide => "/",
                    Arithmetic::Remainder => "%",
                };
                format!("{} {sign} {}", self.operand(left), self.operand(right))
            }
            ExprKind::Compare(comparison, left, right) => {
                let sign = match comparison {
                    Comparison::Equal => "=",
                    Comparison::NotEqual => "<>",
                    Comparison::Less => "<",
                    Comparison::LessOrEqual => "<=",
                    Comparison::Greater => ">",
                    Comparison::GreaterOrEqual => ">=",
                    Comparison::Distinct => "IS DISTINCT FROM",
                    Comparison::NotDistinct => "IS NOT DISTINCT FROM",
                };
                format!("{} {sign} {}", self.operand(left), self.operand(right))
            }
            ExprKind::And(operands) => self.joined(operands, " AND "),
            ExprKind::Or(operands) => self.joined(operands, " OR "),
            ExprKind::Not(operand) => match &operand.kind {
                ExprKind::IsNull(tested) => format!("{} IS NOT NULL", self.operand(tested)),
                _ => format!("NOT {}", self.operand(operand)),
            },
            ExprKind::IsNull(operand) => format!("{} IS NULL", self.operand(operand)),
            ExprKind::Case(branches, otherwise) => {
                let branches = branches.iter().map(|(condition, result)| {
                    format!("WHEN {} THEN {} ", self.expr(condition), self.expr(result))
                });
                format!("CASE {}ELSE {} END", branches.collect::<String>(), self.expr(otherwise))
            }
            ExprKind::Coalesce(operands) => format!("coalesce({})", self.exprs(operands)),
            ExprKind::InList(operand, values) => {
                let listed = values.iter().take(MAX_LISTED_VALUES);
                let mut text = list(listed, |value| literal(value, operand.data_type));
                if values.len() > MAX_LISTED_VALUES {
                    text += &format!(" and {} more", values.len() - MAX_LISTED_VALUES);
                }
                format!("{} IN ({text})", self.operand(operand))
            }
            ExprKind::Cast(operand) => {
                format!("CAST({} AS {})", self.expr(operand), expr.data_type)
            }
            ExprKind::Call(function, arguments) => {
                format!("{}({})", function.name(), self.exprs(arguments))
            }
            ExprKind::Subquery(subquery) => match &subquery.kind {
                SubqueryKind::Scalar(column) => {
                    format!("{} OF ${}", self.column(column.id), subquery.id)
                }
                SubqueryKind::Exists => format!("EXISTS ${}", subquery.id),
                SubqueryKind::Any(condition) => {
                    format!("ANY ${} WHERE {}", subquery.id, self.expr(condition))
                }
            },
        }
    }
}
