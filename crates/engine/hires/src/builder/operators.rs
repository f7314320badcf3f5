//! The operators that SQL compiles to.

use fuselane_types::{DataType, Result, Value};

use super::broadcast::aligned;
use super::{Builder, Records, Term};
use crate::Delivery;
use crate::check::{broken, require};
use crate::window::{self, Call, Window};
use crate::*;

/// Up to this many possible keys, groups are an array unless they are told otherwise.
const DIRECT_GROUPS: u64 = 1 << 16;

/// What a join makes of a record's matches.
#[derive(Clone, Debug)]
pub enum Matches {
    Inner,
    /// With new names for the table's fields, or their own.
    Left {
        names: Option<Vec<String>>,
        single: bool,
    },
    Mark(String),
}

/// After an operator that gives any number of records for each.
fn expanded(mut records: Records) -> Records {
    records.levels.last_mut().into_iter().for_each(|level| level.chunked = true);
    Records { is_scalar: false, ..records }
}

impl Builder {
    pub fn integers(&mut self, name: &str, values: &[i128]) -> Result<Records> {
        let values: Vec<Value> = values.iter().copied().map(Value::Int).collect();
        let field = self.declare(name, ScalarType::of_values(ScalarType::int(0, 0).kind, &values));
        self.source(Op::Values { rows: values.len(), columns: vec![(field, values)] })
    }

    /// Fields like these, under new names or their own.
    fn renamed(
        &mut self,
        like: &[FieldId],
        names: Option<Vec<String>>,
        nullable: bool,
    ) -> Result<Vec<FieldId>> {
        let own = || like.iter().map(|field| self.plan.field_name(*field).to_owned()).collect();
        let names = names.unwrap_or_else(own);
        require(names.len() == like.len(), "there is a new name for each field")?;
        let declare = |(name, like): (&String, &FieldId)| {
            self.declare(name, self.plan.field_type(*like).or_null(nullable))
        };
        Ok(names.iter().zip(like).map(declare).collect())
    }

    /// New fields for those that a vector holds.
    fn like(&mut self, vector: &Records, names: Option<Vec<String>>) -> Result<Vec<FieldId>> {
        self.renamed(&self.plan.vector_type(vector.node).fields.clone(), names, false)
    }

    pub fn concat(&mut self, inputs: &[Records], names: Option<Vec<String>>) -> Result<Records> {
        let fields =
            self.like(inputs.first().ok_or_else(|| broken("concat has an input"))?, names)?;
        self.source(Op::Concat { inputs: inputs.iter().map(|input| input.node).collect(), fields })
    }

    pub fn round(&mut self, seed: &Records, names: Option<Vec<String>>) -> Result<Records> {
        let fields = self.like(seed, names)?;
        self.source(Op::Round { seed: seed.node, fields })
    }

    pub fn recurse(
        &mut self,
        round: &Records,
        step: &Records,
        names: Option<Vec<String>>,
        distinct: bool,
    ) -> Result<Records> {
        let fields = self.like(round, names)?;
        self.source(Op::Recurse { round: round.node, step: step.node, distinct, fields })
    }

    /// The records of a vector or a table, in morsels that no later operator can tell apart.
    pub fn morsels(&mut self, input: &Term) -> Result<Records> {
        let input = match input {
            Term::Table(records) => records.clone(),
            other => other.clone().into_records()?,
        };
        input.require_flat()?;
        Ok(Records { node: self.add(Op::SplitPar { input: input.node })?, ..input })
    }

    pub fn position(&mut self, input: &Records, name: &str) -> Result<Records> {
        let rows = self.plan.vector_type(input.node).max_rows;
        let field = self.declare(name, ScalarType::position(rows));
        self.apply(input, |input| Op::Position { input, field })
    }

    /// As `position`, for the rows of a stored table, which alone can be gathered from with it.
    pub fn row_number(&mut self, input: &Records, name: &str) -> Result<Records> {
        let table = match self.plan.vector_type(input.node).shape {
            Shape::Morsels { of: Some(vector), .. } => self.plan.stored_table(vector),
            _ => None,
        };
        let table = table.ok_or_else(|| broken("a row number needs the morsels of a scan"))?;
        let field = self.declare(name, ScalarType::row(table));
        self.apply(input, |input| Op::Position { input, field })
    }

    pub fn eval(&mut self, input: &Records, fields: Vec<(String, Expr)>) -> Result<Records> {
        let declare =
            |(name, expr): (String, Expr)| (self.declare(&name, expr.scalar_type()), expr);
        let fields = fields.into_iter().map(declare).collect();
        self.eval_declared(input, fields)
    }

    pub fn eval_declared(
        &mut self,
        input: &Records,
        fields: Vec<(FieldId, Expr)>,
    ) -> Result<Records> {
        self.apply(input, |input| Op::Eval { input, fields })
    }

    pub fn mask(&mut self, input: &Records, predicate: Expr) -> Result<Records> {
        let masked = self.apply(input, |input| Op::Mask { input, predicate })?;
        Ok(Records { is_scalar: false, ..masked })
    }

    pub fn collect(&mut self, input: &Records, fields: Vec<FieldId>) -> Result<Records> {
        let mut packed = self.apply(input, |input| Op::Collect { input, fields })?;
        packed.levels.last_mut().into_iter().for_each(|level| level.counted |= !input.is_scalar);
        Ok(packed)
    }

    pub fn refill(&mut self, input: &Records, strategy: Strategy) -> Result<Records> {
        self.apply(input, |input| Op::Refill { input, strategy })
    }

    pub fn repeat(&mut self, input: &Records, count: Expr, index: &str) -> Result<Records> {
        let most = count.scalar_type().range().map_or(1, |(_, max)| max.max(1));
        let index = self.declare(index, ScalarType::int(0, most - 1));
        self.apply(input, |input| Op::Repeat { input, count, index }).map(expanded)
    }

    pub fn hash_table(
        &mut self,
        input: &Records,
        mut keys: Vec<Expr>,
        fields: Vec<FieldId>,
        layout: TableLayout,
    ) -> Result<Term> {
        let (input, number) = self.with_sub_array(input)?;
        keys.extend((input.sub_arrays() > 1).then_some(number));
        self.apply(&input, |input| Op::HashTable(HashTable { input, keys, fields, layout }))
            .map(Term::Table)
    }

    pub fn hash_join(
        &mut self,
        input: &Records,
        table: &Term,
        mut keys: Vec<Expr>,
        condition: Expr,
        matches: Matches,
        refill: Strategy,
    ) -> Result<Records> {
        let table = match (table, &matches) {
            (Term::Table(table), _) => table,
            (Term::Records(array), Matches::Inner) => {
                return self.array_join(input, array, keys, condition).map(expanded);
            }
            _ => return Err(broken("only a table can be probed, or an array in an inner join")),
        };
        let mut input = input.clone();
        if table.sub_arrays() > 1 {
            let number;
            (input, number) = self.with_sub_array(&input)?;
            keys.push(aligned(&input.levels, &number, &table.levels)?);
        }
        let only_marks = matches!(matches, Matches::Mark(_));
        let kind = match matches {
            Matches::Inner => JoinKind::Inner,
            Matches::Left { names, single } => {
                let stored = self.plan.vector_type(table.node).fields.clone();
                JoinKind::Left { fields: self.renamed(&stored, names, true)?, single }
            }
            Matches::Mark(name) => JoinKind::Mark(self.declare(&name, ScalarType::BOOL)),
        };
        let table = table.node;
        let joined = self.apply(&input, |input| {
            Op::HashJoin(HashJoin { input, table, keys, condition, kind, refill })
        })?;
        Ok(if only_marks { joined } else { expanded(joined) })
    }

    /// Ends the pipeline in a vector.
    pub fn materialize(
        &mut self,
        input: &Records,
        fields: Vec<FieldId>,
        skip: usize,
        take: usize,
    ) -> Result<Records> {
        input.require_flat()?;
        self.apply(&input.merged(), |input| Op::Flatten { input, fields, skip, take })
    }

    pub fn reduce(
        &mut self,
        input: &Records,
        keys: Vec<(String, Expr)>,
        aggregates: Vec<(String, Aggregate)>,
        layout: Option<GroupLayout>,
    ) -> Result<Records> {
        if input.sub_arrays() > 1 {
            return self.reduce_each(input, keys, aggregates, layout);
        }
        let layout =
            layout.unwrap_or(match direct_domain(keys.iter().map(|k| k.1.scalar_type())) {
                Some(..=DIRECT_GROUPS) => GroupLayout::Direct,
                _ => GroupLayout::Hashed,
            });
        let (rows, has_keys) = (self.plan.vector_type(input.node).max_rows, !keys.is_empty());
        let key = |(name, key): (String, Expr)| (self.declare(&name, key.scalar_type()), key);
        let keys = keys.into_iter().map(key).collect();
        let aggregate = |(name, call): (String, Aggregate)| {
            (self.declare(&name, call.result_type(rows, has_keys)), call)
        };
        let aggregates = aggregates.into_iter().map(aggregate).collect();
        let reduced =
            self.apply(input, |input| Op::Reduce(Reduce { input, keys, aggregates, layout }))?;
        let levels = input.levels.iter().map(|level| level.pure()).collect();
        Ok(Records { levels, is_scalar: !has_keys, ..reduced })
    }

    pub fn sort(
        &mut self,
        input: &Records,
        keys: Vec<SortKey>,
        fields: Vec<FieldId>,
        limit: usize,
    ) -> Result<Records> {
        if input.sub_arrays() > 1 {
            require(limit == usize::MAX, "a sort of each sub-array keeps all of it")?;
            return self.sort_each(input, keys, fields);
        }
        let sorted = self.apply(input, |input| Op::Sort { input, keys, fields, limit })?;
        Ok(Records { is_scalar: input.is_scalar && limit > 0, ..sorted })
    }

    pub fn window(
        &mut self,
        input: &Records,
        partition: Vec<Expr>,
        order: Vec<SortKey>,
        fields: Vec<FieldId>,
        calls: Vec<(String, Call<Expr>)>,
    ) -> Result<Records> {
        input.require_flat()?;
        let rows = self.plan.vector_type(input.node).max_rows;
        let call = |(name, call): (String, Call<Expr>)| {
            (self.declare(&name, window::result_type(&call, rows)), call)
        };
        let calls = calls.into_iter().map(call).collect();
        self.apply(input, |input| Op::Window(Window { input, partition, order, fields, calls }))
    }

    /// A value that does not fit its SQL type is an error of the run.
    pub fn output(
        &mut self,
        input: &Records,
        columns: Vec<(String, DataType, Expr)>,
    ) -> Result<Term> {
        input.require_flat()?;
        require(!columns.is_empty(), "an output has a column")?;
        let columns =
            columns.into_iter().map(|(name, of, expr)| (name, of, expr.within(of))).collect();
        self.apply(input, |input| Op::Output { input, columns, delivery: Delivery::Plain })
            .map(|end| Term::Output(end.node))
    }
}
