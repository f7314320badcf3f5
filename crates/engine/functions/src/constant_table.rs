//! A table of constants that stands for a long `CASE`, or for a long list of rows after `IN`.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use fuselane_plan::{Expr, ExprKind};
use fuselane_types::column::{Column, Results};
use fuselane_types::{Arena, DataType, Datum, Result, ScalarFunction, ScalarId, Value};
use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

/// One constant for each key, none of them NULL or a float, and what they give.
pub type ConstantRow = (Vec<Value>, Value);

#[derive(Debug)]
struct ConstantTable {
    id: ScalarId,
    arguments: Vec<DataType>,
    result: DataType,
    rows: Vec<ConstantRow>,
    numbers: HashTable<u32>,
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

fn call(keys: Vec<Expr>, rows: Vec<ConstantRow>, result: DataType, is_membership: bool) -> Expr {
    let mut numbers = HashTable::with_capacity(rows.len());
    let key = |number: &u32| &rows[*number as usize].0;
    let hash_of = |number: &u32| hash(key(number).iter().map(Value::as_datum));
    for number in 0..rows.len() as u32 {
        numbers
            .entry(hash_of(&number), |known| key(known) == key(&number), hash_of)
            .or_insert(number);
    }
    let (id, arguments) = (ScalarId::fresh(), keys.iter().map(|key| key.data_type).collect());
    let table = ConstantTable { id, arguments, result, rows, numbers, is_membership };
    Expr::new(ExprKind::Call(Arc::new(table), keys), result)
}

/// The result of the first row that equals the keys, and NULL if there is none.
pub fn look_up(keys: Vec<Expr>, rows: Vec<ConstantRow>, result: DataType) -> Expr {
    call(keys, rows, result, false)
}

/// `keys IN rows`, whose results must be true.
pub fn is_among(keys: Vec<Expr>, rows: Vec<ConstantRow>) -> Expr {
    call(keys, rows, DataType::Boolean, true)
}

impl ScalarFunction for ConstantTable {
    fn id(&self) -> ScalarId {
        self.id
    }

    fn name(&self) -> &str {
        if self.is_membership { "is_among_constants" } else { "look_up_constants" }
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
        !self.is_membership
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
        arena: &'a Arena,
    ) -> Result<()> {
        for row in 0..results.rows() {
            let key = || arguments.iter().map(|column| column.get(row));
            let may_equal = |(constants, _): &ConstantRow| {
                let mut pairs = key().zip(constants);
                pairs.all(|(own, constant)| {
                    own.is_null() || own.compare(constant.as_datum()).is_eq()
                })
            };
            let result = if arguments.iter().any(|column| column.is_null(row)) {
                let is_false = self.is_membership && !self.rows.iter().any(may_equal);
                if is_false { Datum::Bool(false) } else { Datum::Null }
            } else {
                match self.numbers.find(hash(key()), |at| may_equal(&self.rows[*at as usize])) {
                    Some(at) => arena.keep(self.rows[*at as usize].1.as_datum())?,
                    None if self.is_membership => Datum::Bool(false),
                    None => Datum::Null,
                }
            };
            results.set(row, result);
        }
        Ok(())
    }
}
