//! Prints a plan, one operator a line, so that parsing gives it back.

use std::fmt::{self, Display, Formatter};

use fuselane_types::{AggregateFunction, DataType, ScalarFunction, ScalarId, Table, Value};
use rustc_hash::FxHashMap;

use super::expression::BUILT_IN;
use super::{KEYWORDS, stem};
use crate::*;

impl Display for NodeId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "%{}", self.0)
    }
}

impl Display for TableLayout {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bitmap => "bitmap",
            Self::Bloom { k, bits_per_key } => return write!(f, "bloom({k}, {bits_per_key})"),
            Self::Dense { full } => return f.write_str(if *full { "dense full" } else { "dense" }),
            Self::Cuckoo => "cuckoo",
            Self::Polygons(options) => return write!(f, "polygons \"{options}\""),
            Self::Ordered { first, second, nearest } => {
                let bounds = list([first].into_iter().chain(second), |bound| bound.sign().into());
                return write!(f, "ordered({bounds}){}", if *nearest { " nearest" } else { "" });
            }
            Self::Ranked { .. } => "ranked",
            Self::Unchained { .. } => "unchained",
            Self::Chunked { unique, slots, buckets } => {
                let unique = if *unique { " unique" } else { "" };
                let buckets = buckets.map(|count| format!(", buckets {count}")).unwrap_or_default();
                return write!(f, "chunked{unique}, slots {slots}{buckets}");
            }
        })?;
        f.write_str(if self.is_unique() { " unique" } else { "" })
    }
}

pub(super) fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

pub(super) fn constant(value: &Value) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Bool(truth) => truth.to_string(),
        Value::Int(int) => int.to_string(),
        Value::Float(float) if float.is_nan() => "nan".into(),
        Value::Float(float) => format!("{float:?}"),
        Value::Bytes(bytes) => str::from_utf8(bytes)
            .map_or_else(|_| format!("b\"{}\"", bytes.escape_ascii()), |text| format!("{text:?}")),
    }
}

/// An ENUM's labels are in double quotes, like every string of this language. So is a nested type.
fn type_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Enum(labels) => format!("ENUM({})", list(labels.iter(), |it| format!("{it:?}"))),
        nested if nested.is_nested() => format!("{:?}", nested.to_string()),
        other => other.to_string(),
    }
}

/// A SQL function's name, with its types unless the arguments and the name imply them.
fn function_name(name: &str, types: &[DataType], arguments: &[Expr], is_taken: bool) -> String {
    let implied = arguments.iter().map(|argument| argument.scalar_type().sql_type());
    match !is_taken && implied.eq(types.iter().copied()) {
        true => name.to_owned(),
        false => format!("{name}[{}]", list(types, type_name)),
    }
}

fn names_its_result(function: &dyn ScalarFunction) -> bool {
    match function.id() {
        ScalarId::Wide(_) | ScalarId::PackStruct | ScalarId::Field | ScalarId::Assemble => true,
        ScalarId::ConstantTable { .. } => true,
        ScalarId::Cast | ScalarId::TryCast => {
            function.return_type().is_enum() || function.return_type().is_nested()
        }
        _ => false,
    }
}

pub(crate) fn aggregate_name(function: &dyn AggregateFunction, arguments: &[Expr]) -> String {
    let name = function.name();
    let is_taken = Reduction::OWN.iter().any(|own| own.name() == name)
        || window::OWN_FUNCTIONS.iter().any(|own| own.name() == name);
    function_name(name, function.argument_types(), arguments, is_taken)
}

struct Printer<'a> {
    plan: &'a Plan,
    names: FxHashMap<FieldId, String>,
    uses: FxHashMap<String, usize>,
}

impl Printer<'_> {
    /// A field's name as an identifier, numbered if another field has it too.
    fn field(&mut self, field: &FieldId) -> String {
        let name = || {
            let plain = |character: char| if character.is_alphanumeric() { character } else { '_' };
            let name: String = stem(self.plan.field_name(*field))
                .trim_start_matches('#')
                .chars()
                .map(plain)
                .collect();
            let is_free = name.starts_with(char::is_alphabetic) && !KEYWORDS.contains(&&*name);
            let name = if is_free { name } else { format!("f_{name}") };
            let uses = self.uses.entry(name.clone()).or_default();
            *uses += 1;
            if *uses == 1 { name } else { format!("{name}.{uses}") }
        };
        self.names.entry(*field).or_insert_with(name).clone()
    }

    fn fields(&mut self, fields: &[FieldId]) -> String {
        format!("[{}]", list(fields, |field| self.field(field)))
    }

    fn typed(&mut self, field: &FieldId) -> String {
        format!("{}: {}", self.field(field), self.plan.field_type(*field))
    }

    fn columns(&mut self, table: &dyn Table, columns: &[(FieldId, usize)]) -> String {
        list(columns, |(field, column)| {
            match table.fields().get(*column).map_or(fuselane_store::DELETED.0, |own| &own.name) {
                name if name == stem(&self.field(field)) => self.typed(field),
                name => format!("{} = {name:?}", self.typed(field)),
            }
        })
    }

    fn exprs(&mut self, exprs: &[Expr]) -> String {
        list(exprs, |expr| self.expr(expr))
    }

    fn infix(&mut self, symbol: &str, operands: Vec<&Expr>) -> String {
        let operand = |operand: &Expr| match operand.kind() {
            ExprKind::Arithmetic(..)
            | ExprKind::Compare(..)
            | ExprKind::And(_)
            | ExprKind::Or(_) => format!("({})", self.expr(operand)),
            _ => self.expr(operand),
        };
        operands.into_iter().map(operand).collect::<Vec<_>>().join(&format!(" {symbol} "))
    }

    fn expr(&mut self, expr: &Expr) -> String {
        let name = match expr.kind() {
            ExprKind::Constant(Value::Null) if expr.scalar_type().range().is_none() => {
                return format!("null({})", ScalarType { nullable: false, ..expr.scalar_type() });
            }
            ExprKind::Field(field) => return self.field(field),
            ExprKind::Constant(value) => return constant(value),
            ExprKind::Arithmetic(op, ..) => {
                return self.infix(["+", "-", "*", "/", "%"][*op as usize], expr.operands());
            }
            ExprKind::Compare(op, ..) => {
                return self.infix(["==", "<", "<=", "==="][*op as usize], expr.operands());
            }
            ExprKind::And(_) => return self.infix("and", expr.operands()),
            ExprKind::Or(_) => return self.infix("or", expr.operands()),
            ExprKind::In(operand, values) => {
                return format!("in({}, [{}])", self.expr(operand), list(values.iter(), constant));
            }
            ExprKind::Fit(operand, data_type) => {
                return format!("fit({}, {})", self.expr(operand), type_name(data_type));
            }
            ExprKind::Convert(operand) => {
                return format!("convert({}, {})", self.expr(operand), expr.scalar_type());
            }
            ExprKind::Gather { vector, field, index } => {
                return format!("{vector}.{}[{}]", self.field(field), self.expr(index));
            }
            ExprKind::Contains { table, keys } => {
                return format!("contains({table}, [{}])", self.exprs(keys));
            }
            ExprKind::Hash(bits, keys) => return format!("hash({bits}, [{}])", self.exprs(keys)),
            ExprKind::Not(_) => "not",
            ExprKind::IsNull(_) => "is_null",
            ExprKind::Case(..) => "case",
            ExprKind::Coalesce(_) => "coalesce",
            ExprKind::Call(function, _) if names_its_result(&**function) => {
                let types = list(function.argument_types(), type_name);
                &format!("{}[{types} -> {}]", function.name(), type_name(&function.return_type()))
            }
            ExprKind::Call(function, arguments) => {
                let is_taken = BUILT_IN.contains(&function.name());
                &function_name(function.name(), function.argument_types(), arguments, is_taken)
            }
        };
        format!("{name}({})", list(expr.operands(), |operand| self.expr(operand)))
    }

    fn definitions(&mut self, fields: &[(FieldId, Expr)]) -> String {
        list(fields, |(field, expr)| format!("{} = {}", self.field(field), self.expr(expr)))
    }

    fn aggregate(&mut self, field: &FieldId, aggregate: &Aggregate) -> String {
        let name = match &aggregate.function {
            Reduction::General(function) => aggregate_name(&**function, &aggregate.arguments),
            own => own.name().to_owned(),
        };
        format!(
            "{} = {name}({}){}",
            self.field(field),
            self.exprs(&aggregate.arguments),
            self.condition(&aggregate.filter)
        )
    }

    fn sort_keys(&mut self, keys: &[SortKey]) -> String {
        list(keys, |key| {
            let nulls = if key.expr.nullable() && key.nulls_first { " nulls first" } else { "" };
            format!("{}{}{nulls}", self.expr(&key.expr), if key.descending { " desc" } else { "" })
        })
    }

    fn condition(&mut self, condition: &Expr) -> String {
        if *condition == Expr::boolean(true) {
            String::new()
        } else {
            format!(" if {}", self.expr(condition))
        }
    }

    fn groups(&mut self, groups: &Groups) -> String {
        list(groups, |group| match &group[..] {
            [only] => self.field(only),
            all => format!("({})", list(all, |field| self.field(field))),
        })
    }

    fn array_op(&mut self, op: &ArrayOp) -> String {
        match op {
            ArrayOp::Split { input, parts, each, parallel } => {
                let (order, each) =
                    (if *parallel { "par" } else { "seq" }, if *each { ", each" } else { "" });
                format!("split_{order}({input}, morsels {parts}{each})")
            }
            ArrayOp::Locate { input, field, place } => {
                let place = if *place == Place::Morsel { "morsel" } else { "masked" };
                format!("position({input}, {}, {place})", self.field(field))
            }
            ArrayOp::Compact { input, groups, parts } => {
                let parts = if *parts == 1 { String::new() } else { format!(", parts {parts}") };
                format!("compact({input}, [{}]{parts})", self.groups(groups))
            }
            ArrayOp::Bounds { array, field } => format!("bounds({array}, {})", self.field(field)),
            ArrayOp::Histogram { input, key, slots } => {
                format!("histogram({input}, {}, {slots})", self.expr(key))
            }
            ArrayOp::Offsets { histogram, merged } => {
                format!("offsets({histogram}, merged {merged})")
            }
            ArrayOp::Partition { input, key, groups, offsets } => {
                format!(
                    "partition({input}, {}, [{}], {offsets}) |> uncat(0)",
                    self.expr(key),
                    self.groups(groups)
                )
            }
        }
    }

    fn op(&mut self, op: &Op) -> String {
        let bound = |word: &str, count: usize, default: usize| {
            if count == default { String::new() } else { format!(", {word} {count}") }
        };
        match op {
            Op::Scan { table, columns } => {
                format!("scan({:?}, [{}])", table.definition().name, self.columns(table, columns))
            }
            Op::Read { table, columns } => {
                if let (Some(found), [(field, _)]) =
                    ((&**table as &dyn std::any::Any).downcast_ref(), &columns[..])
                {
                    return super::search::lookup_text(found, &self.field(field));
                }
                let columns = self.columns(&**table, columns);
                let Some(files) = table.file_arguments() else {
                    return format!("read({:?}, [{columns}])", table.name());
                };
                let options =
                    files.options.iter().map(|(name, text)| format!(", {name} = {text:?}"));
                format!("read({:?}, [{columns}]{})", files.paths, options.collect::<String>())
            }
            Op::Dictionary { table, column, field } => {
                format!(
                    "dictionary({:?}, {:?}, {})",
                    table.definition().name,
                    table.fields()[*column].name,
                    self.typed(field)
                )
            }
            Op::Values { rows, columns } => {
                let columns = list(columns, |(field, values)| {
                    format!("{} = [{}]", self.typed(field), list(values, constant))
                });
                format!("values({rows}, [{columns}])")
            }
            Op::Concat { inputs, fields } => {
                format!("concat([{}], {})", list(inputs, NodeId::to_string), self.fields(fields))
            }
            Op::Round { seed, fields } => format!("round({seed}, {})", self.fields(fields)),
            Op::Recurse { round, step, distinct, fields } => {
                let distinct = if *distinct { ", distinct" } else { "" };
                format!("recurse({round}, {step}, {}{distinct})", self.fields(fields))
            }
            Op::Window(window::Window { input, partition, order, fields, calls }) => {
                let (partition, order) = (self.exprs(partition), self.sort_keys(order));
                let fields = self.fields(fields);
                let calls = list(calls, |(field, call)| {
                    format!(
                        "{} = {}",
                        self.field(field),
                        window::call_text(call, |expr| self.expr(expr))
                    )
                });
                format!("window({input}, [{partition}], [{order}], {fields}, [{calls}])")
            }
            Op::Array(op) => self.array_op(op),
            Op::SplitPar { input } => format!("split_par({input})"),
            Op::Position { input, field } => {
                let kind =
                    if self.plan.field_type(*field).row_of.is_some() { ", of_table" } else { "" };
                format!("position({input}, {}{kind})", self.field(field))
            }
            Op::Eval { input, fields } => format!("eval({input}, [{}])", self.definitions(fields)),
            Op::Mask { input, predicate } => format!("mask({input}, {})", self.expr(predicate)),
            Op::Collect { input, fields } => format!("collect({input}, {})", self.fields(fields)),
            Op::Refill { input, strategy } => format!("refill({input}, {strategy})"),
            Op::Repeat { input, count, index } => {
                format!("repeat({input}, {}, {})", self.expr(count), self.field(index))
            }
            Op::HashJoin(HashJoin { input, table, keys, condition, kind, refill }) => {
                let refill = if *refill == Strategy::Divergent {
                    String::new()
                } else {
                    format!(", {refill}")
                };
                let kind = match kind {
                    JoinKind::Inner => "inner".into(),
                    JoinKind::Left { fields, single } => format!(
                        "{} {}",
                        if *single { "single" } else { "left" },
                        self.fields(fields)
                    ),
                    JoinKind::Mark(mark) => format!("mark {}", self.field(mark)),
                };
                format!(
                    "hash_join({input}, {table}, [{}]{}, {kind}{refill})",
                    self.exprs(keys),
                    self.condition(condition)
                )
            }
            Op::Flatten { input, fields, skip, take } => {
                format!(
                    "flatten({input}, {}{}{})",
                    self.fields(fields),
                    bound("skip", *skip, 0),
                    bound("take", *take, usize::MAX)
                )
            }
            Op::HashTable(HashTable { input, keys, fields, layout }) => {
                format!(
                    "hash_table({input}, [{}], {}, {layout})",
                    self.exprs(keys),
                    self.fields(fields)
                )
            }
            Op::Reduce(Reduce { input, keys, aggregates, layout }) => {
                let keys = self.definitions(keys);
                let aggregates =
                    list(aggregates, |(field, aggregate)| self.aggregate(field, aggregate));
                format!(
                    "reduce({input}, [{keys}], [{aggregates}], {})",
                    format!("{layout:?}").to_lowercase()
                )
            }
            Op::Sort { input, keys, fields, limit } => {
                let keys = self.sort_keys(keys);
                format!(
                    "sort({input}, [{keys}], {}{})",
                    self.fields(fields),
                    bound("take", *limit, usize::MAX)
                )
            }
            Op::Output { input, columns, delivery } => {
                let columns = list(columns, |(name, data_type, expr)| {
                    format!("{name:?}: {} = {}", type_name(data_type), self.expr(expr))
                });
                let delivery = match delivery {
                    Delivery::Plain => "",
                    Delivery::Coded => ", coded",
                    Delivery::AsRead => ", as_read",
                };
                format!("output({input}, [{columns}]{delivery})")
            }
        }
    }
}

impl Display for Plan {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut printer =
            Printer { plan: self, names: FxHashMap::default(), uses: FxHashMap::default() };
        for ((index, node), reachable) in self.nodes().iter().enumerate().zip(self.reachable()) {
            if reachable {
                writeln!(f, "%{index} = {}", printer.op(&node.op))?;
            }
        }
        Ok(())
    }
}
