//! A table of constants that stands for a long `CASE`, or for a long list of rows after `IN`.
//!
//! The first argument is a constant list of rows, each with its keys and then its result. The others
//! are the keys to look for.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use fuselane_plan::{Expr, ExprKind};
use fuselane_types::column::{Column, Results};
use fuselane_types::nested::{List, ListBuilder, Struct, StructType, append_struct};
use fuselane_types::{Arena, DataType, Datum, Result, ScalarFunction, ScalarId, Value};
use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::Argument;
use crate::datums::bytes_of;

const NAMES: [&str; 2] = ["look_up_constants", "is_among_constants"];

/// One constant for each key, none of them NULL or a float, and what they give.
pub type ConstantRow = (Vec<Value>, Value);

#[derive(Debug)]
struct ConstantTable {
    arguments: Vec<DataType>,
    row_type: DataType,
    fields: &'static StructType,
    result: DataType,
    /// The position of the first row with each key.
    positions: HashTable<u32>,
    /// Whether a miss gives false or NULL as `IN` does. Otherwise it gives NULL.
    is_membership: bool,
}

fn hash<'a>(key: impl Iterator<Item = Datum<'a>>) -> u64 {
    let mut hasher = FxBuildHasher.build_hasher();
    key.for_each(|part| match part {
        Datum::Int(int) => int.hash(&mut hasher),
        Datum::Bytes(bytes) => hasher.write(bytes),
        Datum::Bool(truth) => truth.hash(&mut hasher),
        Datum::Null | Datum::Float(_) => {}
    });
    hasher.finish()
}

/// Whether a row's keys are these, apart from those that are NULL.
#[inline]
fn may_equal<'a>(row: Struct<'_>, key: impl Iterator<Item = Datum<'a>>) -> bool {
    key.enumerate().all(|(at, own)| own.is_null() || own.compare(row.get(at)).is_eq())
}

/// One of the two functions, by its name, its arguments and its result.
pub fn resolve_constant_table(
    name: &str,
    arguments: &[Argument],
    result: DataType,
) -> Option<Arc<dyn ScalarFunction>> {
    let is_membership = NAMES.iter().position(|own| *own == name)? == 1;
    let (table, keys) = arguments.split_first()?;
    let row_type = table.data_type.element()?;
    let fields = row_type.struct_type()?;
    let fits = fields.types().eq(keys.iter().map(|key| key.data_type).chain([result]));
    (fits && (!is_membership || result == DataType::Boolean)).then_some(())?;
    let rows = List::new(bytes_of(table.constant.as_ref()?.as_datum()), row_type);
    let row = |position: &u32| Struct::new(rows.bytes_at(*position as usize), fields);
    let key = |position: &u32| row(position).iter().take(keys.len());
    let mut positions = HashTable::with_capacity(rows.len());
    for own in 0..rows.len() as u32 {
        let entry = positions.entry(
            hash(key(&own)),
            |known| may_equal(row(known), key(&own)),
            |known| hash(key(known)),
        );
        entry.or_insert(own);
    }
    let arguments = arguments.iter().map(|argument| argument.data_type).collect();
    Some(Arc::new(ConstantTable { arguments, row_type, fields, result, positions, is_membership }))
}

fn call(name: &str, keys: Vec<Expr>, rows: &[ConstantRow], result: DataType) -> Option<Expr> {
    let row_type = DataType::row(keys.iter().map(|key| key.data_type).chain([result])).ok()?;
    let (mut list, mut bytes) = (ListBuilder::new(row_type), Vec::new());
    for (key, result) in rows {
        append_struct(
            row_type.struct_type()?,
            key.iter().chain([result]).map(Value::as_datum),
            &mut bytes,
        )
        .ok()?;
        list.push(Datum::Bytes(&bytes));
        bytes.clear();
    }
    list.finish_into(&mut bytes).ok()?;
    let table = Expr::literal(Value::Bytes(bytes.into()), DataType::list(row_type).ok()?);
    let operands: Vec<_> = [table].into_iter().chain(keys).collect();
    let argument =
        |own: &Expr| Argument { data_type: own.data_type, constant: own.as_literal().cloned() };
    let function =
        resolve_constant_table(name, &operands.iter().map(argument).collect::<Vec<_>>(), result)?;
    Some(Expr::new(ExprKind::Call(function, operands), result))
}

/// The result of the first row that equals the keys, and NULL if there is none. Gives `None` if the
/// rows are beyond the limits of a list.
pub fn look_up(keys: Vec<Expr>, rows: &[ConstantRow], result: DataType) -> Option<Expr> {
    call(NAMES[0], keys, rows, result)
}

/// `keys IN rows`, whose results must be true.
pub fn is_among(keys: Vec<Expr>, rows: &[ConstantRow]) -> Option<Expr> {
    call(NAMES[1], keys, rows, DataType::Boolean)
}

impl ScalarFunction for ConstantTable {
    fn id(&self) -> ScalarId {
        ScalarId::ConstantTable { is_membership: self.is_membership }
    }

    fn name(&self) -> &str {
        NAMES[usize::from(self.is_membership)]
    }

    fn argument_types(&self) -> &[DataType] {
        &self.arguments
    }

    fn return_type(&self) -> DataType {
        self.result
    }

    fn is_strict(&self) -> bool {
        !self.is_membership
    }

    fn can_return_null(&self) -> bool {
        true
    }

    fn can_fail(&self) -> bool {
        false
    }

    fn is_volatile(&self) -> bool {
        false
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        _: &'a Arena,
    ) -> Result<()> {
        let (rows, keys) =
            (List::new(bytes_of(arguments[0].get(0)), self.row_type), &arguments[1..]);
        let constants = |position: usize| Struct::new(rows.bytes_at(position), self.fields);
        for row in 0..results.rows() {
            let key = || keys.iter().map(|column| column.get(row));
            let result = if keys.iter().any(|column| column.is_null(row)) {
                let is_false = self.is_membership
                    && !(0..rows.len()).any(|at| may_equal(constants(at), key()));
                if is_false { Datum::Bool(false) } else { Datum::Null }
            } else {
                match self
                    .positions
                    .find(hash(key()), |at| may_equal(constants(*at as usize), key()))
                {
                    Some(at) => constants(*at as usize).get(keys.len()),
                    None if self.is_membership => Datum::Bool(false),
                    None => Datum::Null,
                }
            };
            results.set(row, result);
        }
        Ok(())
    }
}
