//! Lowers aggregation: keys to packed words, aggregates to states, and both back again.

use std::sync::Arc;

use fuselane_functions::extreme_string;
use fuselane_lores::{
    Address, Binding, Combine, Compare, Element, Object, Sink, StateUpdate, Statement, Type,
    Update, Value,
};
use fuselane_routines::words as routines;
use fuselane_runtime::groups::{self, Addend, Called, DirectGroups};
use fuselane_runtime::{Operand, Origin, Storage};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::BYTE_COUNTS_KEYS;
use fuselane_types::{AggregateFunction, Result};

use crate::lower::Material;
use crate::lower::aggregation::packing::{BitField, Word, key_bits};
use crate::lower::stage::{Columns, Frame, Loop, Scalar, storage};
use crate::{
    Aggregate, Expr, FieldId, GroupLayout, Kind, NodeId, Reduce, Reduction, ScalarType, SortKey,
    direct_domain,
};

/// How to read fields from the relation of merged groups.
#[derive(Clone)]
pub struct Decoding {
    key_words: usize,
    /// Each with where its bytes were, if it is a string.
    keys: Vec<(FieldId, Vec<BitField>, Option<Origin>)>,
    states: Vec<Combine>,
    /// With the state that counts the values, where an aggregate can have none.
    aggregates: Vec<(FieldId, Outcome, Option<usize>)>,
}

/// The states that an aggregate's result comes from.
#[derive(Clone)]
enum Outcome {
    Plain(usize),
    /// The ordered bits of a float.
    Ordered(usize),
    SplitSum {
        high: usize,
        low: usize,
    },
    Text(usize),
    /// The runtime has finished it. This is its number among such.
    Called(usize),
}

/// What each record adds to one state.
enum Contribution {
    Value {
        combine: Combine,
        value: Value,
        magnitude_bits: u32,
    },
    /// The runtime takes it in.
    Text(Combine, Expr, Scalar),
}

/// An aggregate that the runtime calls. It skips the rows that are `dropped`.
struct Call {
    function: Arc<dyn AggregateFunction>,
    arguments: Vec<(Expr, Scalar)>,
    dropped: Value,
    result: ScalarType,
}

#[derive(Default)]
struct States {
    in_row: Vec<Contribution>,
    calls: Vec<Call>,
}

impl States {
    /// Aggregates that need the same state share it.
    fn add(&mut self, combine: Combine, value: Value, magnitude_bits: u32) -> usize {
        let same = |known: &Contribution| matches!(*known, Contribution::Value { combine: c, value: v, .. } if (c, v) == (combine, value));
        self.in_row.iter().position(same).unwrap_or_else(|| {
            self.in_row.push(Contribution::Value { combine, value, magnitude_bits });
            self.in_row.len() - 1
        })
    }

    fn combines(&self) -> Vec<Combine> {
        let combine = |state: &Contribution| match state {
            Contribution::Value { combine, .. } | Contribution::Text(combine, ..) => *combine,
        };
        self.in_row.iter().map(combine).collect()
    }

    fn values(&mut self) -> impl Iterator<Item = &mut Value> {
        self.in_row.iter_mut().filter_map(|state| match state {
            Contribution::Value { value, .. } => Some(value),
            Contribution::Text(..) => None,
        })
    }

    fn is_generated(&self) -> bool {
        self.calls.is_empty() && !self.combines().iter().any(|combine| combine.is_text())
    }
}

impl Loop<'_, '_> {
    pub fn reduce(&mut self, node: NodeId, reduce: &Reduce) -> Result<Sink> {
        let keys: Vec<SortKey> = reduce
            .keys
            .iter()
            .map(|(_, key)| SortKey { expr: key.clone(), descending: false, nulls_first: false })
            .collect();
        let scalars =
            keys.iter().map(|key| self.expr(&key.expr, self.mask)).collect::<Result<Vec<_>>>()?;
        let packed = self.pack(&keys, &scalars);
        let mut states = States::default();
        if reduce.layout == GroupLayout::Direct {
            let always = self.b.boolean(true);
            self.count(&mut states, always);
        }
        let mut aggregates = Vec::new();
        for (field, aggregate) in &reduce.aggregates {
            let (outcome, seen) =
                self.aggregate(aggregate, self.plan().field_type(*field), &mut states)?;
            aggregates.push((*field, outcome, seen));
        }
        let output = self.lowering.object();
        let decoding = Decoding {
            key_words: packed.words.len().max(1),
            keys: (reduce.keys.iter().zip(packed.places).zip(&scalars))
                .map(|(((field, _), places), key)| (*field, places, key.text))
                .collect(),
            states: states.combines(),
            aggregates,
        };
        self.lowering.materials.insert(node, Material::Groups(output, decoding));
        if reduce.layout != GroupLayout::Direct {
            let plan = self.plan();
            let clustered = reduce.layout == GroupLayout::Clustered
                && !self.lowering.is_reordered(reduce.input)
                && (plan.is_trusted()
                    || keys.iter().all(|key| plan.is_clustered(reduce.input, &key.expr)));
            return Ok(self.hashed(&packed.words, states, output, clustered));
        }
        let domain =
            direct_domain(keys.iter().map(|key| key.expr.scalar_type())).unwrap_or(1) as u32;
        let mut index =
            packed.words.first().map_or_else(|| self.b.constant(0, Type::I32), |word| word.value);
        let mut layout = groups::GroupLayout { states: states.combines(), ..Default::default() };
        let only_counts = layout.states.len() == 1
            && states.is_generated()
            && domain as usize >= BYTE_COUNTS_KEYS.get()
            && FastPath::ByteCounts.take();
        if only_counts || !states.is_generated() {
            let mut frame = Frame::default();
            let column = frame.push(Some(index), Storage::Bytes4);
            if only_counts {
                self.emit(frame);
                states = States::default();
                self.count(&mut states, self.mask);
            } else {
                (layout, _) = self.hand_over(frame, Vec::new(), &mut states);
            }
            index = self.input(column, Element::I32);
        }
        self.update(index, Some(domain), &layout, states);
        Ok(Sink::DirectGroups {
            output,
            layout,
            domain: domain as usize,
            keep_empty: keys.is_empty(),
            only_counts,
        })
    }

    /// Emits keys and values, so that the runtime finds a whole buffer's groups before the update.
    fn hashed(
        &mut self,
        key_words: &[Word],
        mut states: States,
        output: Object,
        clustered: bool,
    ) -> Sink {
        let mut frame = Frame::default();
        key_words.iter().for_each(|word| _ = self.write_key_word(&mut frame, word));
        let numbers = frame.push(None, Storage::Bytes4);
        let keys = key_words.iter().map(Word::storage).collect();
        let (layout, addends) = self.hand_over(frame, keys, &mut states);
        let has_runs = clustered && layout.keys == [Storage::Bytes8] && layout.is_generated();
        let index = self.input(numbers, Element::I32);
        self.update(index, None, &layout, states);
        Sink::HashedGroups { output, layout, clustered, addends: addends.filter(|_| has_runs) }
    }

    /// Ends the loop with all that the states take in, so that the runtime sees a whole buffer of it.
    /// The next loop reads what generated code keeps itself. Also says what that is, if it can.
    fn hand_over(
        &mut self,
        mut frame: Frame,
        keys: Vec<Storage>,
        states: &mut States,
    ) -> (groups::GroupLayout, Option<Vec<Addend>>) {
        let mut layout =
            groups::GroupLayout { keys, states: states.combines(), ..Default::default() };
        for state in &states.in_row {
            if let Contribution::Text(_, expr, text) = state {
                layout.texts.push(self.write_operand(&mut frame, expr, *text));
            }
        }
        for Call { function, arguments, dropped, result } in &states.calls {
            let write =
                |(expr, scalar): &(Expr, Scalar)| self.write_operand(&mut frame, expr, *scalar);
            let arguments: Vec<Operand> = arguments.iter().map(write).collect();
            layout.calls.push(Called {
                function: function.clone(),
                arguments,
                filter: self.write_flag(&mut frame, *dropped),
                storage: match result.kind {
                    Kind::Text => Storage::Text(Origin::Owned),
                    _ => storage(result.register()),
                },
            });
        }
        let save = |value: &mut Value| match self.b.as_constant(*value) {
            Some(constant) => Err((constant, self.b.type_of(*value))),
            None => {
                let scalar = self.never_null(*value);
                Ok(self.write(&mut frame, scalar, true))
            }
        };
        let saved: Vec<std::result::Result<Columns, (i128, Type)>> =
            states.values().map(save).collect();
        let addend = |(saved, combine): (&std::result::Result<Columns, _>, Combine)| match saved {
            Ok(columns) => Some(Addend::Column(columns.values)),
            Err((constant, _)) => {
                ((*constant, combine) == (1, Combine::Add)).then_some(Addend::One)
            }
        };
        let addends = saved.iter().zip(states.combines()).map(addend).collect();
        self.emit(frame);
        for (value, saved) in states.values().zip(saved) {
            *value = match saved {
                Ok(columns) => self.read(columns, Self::input).value,
                Err((constant, of)) => self.b.constant(constant, of),
            };
        }
        (layout, addends)
    }

    fn update(
        &mut self,
        index: Value,
        domain: Option<u32>,
        layout: &groups::GroupLayout,
        states: States,
    ) {
        let row = Address {
            base: self.bind(Binding::Groups),
            index,
            stride: layout.row_words() as u32 * 8,
            offset: 0,
        };
        let (mut updates, mut offset) = (Vec::new(), layout.keys.len() as u32 * 8);
        for (state, combine) in states.in_row.into_iter().zip(&layout.states) {
            if let Contribution::Value { combine, value, magnitude_bits } = state {
                updates.push(StateUpdate { offset, combine, value, magnitude_bits });
            }
            offset += combine.words() as u32 * 8;
        }
        if !updates.is_empty() {
            self.b.push(Statement::Update(Update {
                row,
                domain,
                copies: domain.map_or(1, |rows| DirectGroups::copies(layout, rows as usize) as u32),
                states: updates,
                guard: self.mask,
            }));
        }
        self.end(Vec::new());
    }

    fn count(&mut self, states: &mut States, counts: Value) -> usize {
        states.add(Combine::Add, self.b.zero_extend(counts, Type::I32), 1)
    }

    fn aggregate(
        &mut self,
        aggregate: &Aggregate,
        result: ScalarType,
        states: &mut States,
    ) -> Result<(Outcome, Option<usize>)> {
        let filter = self.expr(&aggregate.filter, self.mask)?;
        let passes = self.present(filter, filter.value);
        let guard = self.b.and(self.mask, passes);
        let arguments = aggregate
            .arguments
            .iter()
            .map(|argument| self.expr(argument, guard))
            .collect::<Result<Vec<_>>>()?;
        let counts =
            arguments.iter().fold(passes, |counts, argument| self.present(*argument, counts));
        let function = match (&aggregate.function, result.kind) {
            (Reduction::Count, _) => return Ok((Outcome::Plain(self.count(states, counts)), None)),
            (Reduction::General(function), _) => function.clone(),
            (Reduction::Max, Kind::Text) if arguments[0].is_transient() => extreme_string(true),
            (_, Kind::Text) if arguments[0].is_transient() => extreme_string(false),
            (function, Kind::Text) => {
                let combine = match function {
                    Reduction::Min => Combine::MinText,
                    Reduction::Max => Combine::MaxText,
                    _ => Combine::AnyText,
                };
                let text = Scalar { null: self.b.not(counts), ..arguments[0] };
                states.in_row.push(Contribution::Text(
                    combine,
                    aggregate.arguments[0].clone(),
                    text,
                ));
                return Ok((Outcome::Text(states.in_row.len() - 1), None));
            }
            (function, _) => {
                let (value, of) = (arguments[0].value, aggregate.arguments[0].scalar_type());
                let outcome = match function {
                    Reduction::Sum => self.sum(value, of, result, counts, states),
                    // Any value will do, and the greatest bits are one of them.
                    _ => self.extreme(value, *function == Reduction::Min, counts, states),
                };
                return Ok((outcome, result.nullable.then(|| self.count(states, counts))));
            }
        };
        let dropped = self.b.not(passes);
        // What a dropped row has for a string must not be read.
        let guarded = |scalar: Scalar| match scalar.text {
            Some(_) => Scalar { null: self.b.or(scalar.null, dropped), ..scalar },
            None => scalar,
        };
        let arguments =
            aggregate.arguments.iter().cloned().zip(arguments.into_iter().map(guarded)).collect();
        states.calls.push(Call { function, arguments, dropped, result });
        Ok((Outcome::Called(states.calls.len() - 1), None))
    }

    fn sum(
        &mut self,
        value: Value,
        of: ScalarType,
        result: ScalarType,
        counts: Value,
        states: &mut States,
    ) -> Outcome {
        let value = self.b.select_or(counts, value, 0);
        let (Some((min, max)), Some((least, greatest))) = (of.range(), result.range()) else {
            return Outcome::Plain(states.add(Combine::AddFloat, value, 0));
        };
        let magnitude_bits = key_bits(min.unsigned_abs().max(max.unsigned_abs()) + 1);
        if least > i128::MIN && greatest < i128::MAX {
            let combine =
                if result.register() == Type::I128 { Combine::AddWide } else { Combine::Add };
            return Outcome::Plain(states.add(combine, value, magnitude_bits));
        }
        // Neither half's sum can overflow, so the result does not depend on the order of the rows.
        let words = self.words(value);
        let low = self.b.zero_extend(words[0], Type::I128);
        Outcome::SplitSum {
            high: states.add(Combine::AddWide, words[1], 64),
            low: states.add(Combine::AddWide, low, 64),
        }
    }

    fn extreme(
        &mut self,
        value: Value,
        least: bool,
        counts: Value,
        states: &mut States,
    ) -> Outcome {
        let is_float = self.b.type_of(value) == Type::F64;
        let value = if is_float {
            self.ordered_bits(value)
        } else {
            self.convert(value, self.b.type_of(value).max(Type::I64))
        };
        let combine = match (least, self.b.type_of(value)) {
            (true, Type::I128) => Combine::MinWide,
            (false, Type::I128) => Combine::MaxWide,
            (true, _) => Combine::Min,
            (false, _) => Combine::Max,
        };
        let state = states.add(combine, self.b.select_or(counts, value, combine.identity()), 128);
        if is_float { Outcome::Ordered(state) } else { Outcome::Plain(state) }
    }

    pub fn read_groups(&mut self, decoding: &Decoding) {
        let words: Vec<Value> =
            (0..decoding.key_words).map(|column| self.input(column, Element::I64)).collect();
        for (field, places, text) in &decoding.keys {
            let key = self.unpack(places, self.plan().field_type(*field), &words);
            let text = text.map(|origin| origin.min(Origin::Shared));
            self.fields.insert(*field, Scalar { text, ..key });
        }
        let read = |(state, combine): (usize, &Combine)| {
            let element = match combine {
                Combine::AddFloat => Element::F64,
                _ if combine.words() == 2 => Element::I128,
                _ => Element::I64,
            };
            self.input(decoding.key_words + state, element)
        };
        let states: Vec<Value> = decoding.states.iter().enumerate().map(read).collect();
        for (field, outcome, seen) in &decoding.aggregates {
            let mut result = self.outcome(
                outcome,
                (&states, decoding.key_words),
                self.plan().field_type(*field),
            );
            if let Some(seen) = seen {
                result.null = self.b.compare_constant(Compare::Equal, states[*seen], 0);
            }
            self.fields.insert(*field, result);
        }
    }

    /// The states are the columns after `key_words`, and the called aggregates' results follow.
    fn outcome(
        &mut self,
        outcome: &Outcome,
        (states, key_words): (&[Value], usize),
        of: ScalarType,
    ) -> Scalar {
        let value = match outcome {
            Outcome::Plain(state) if of.kind == Kind::Bool => {
                self.b.compare_constant(Compare::NotEqual, states[*state], 0)
            }
            Outcome::Plain(state) => self.convert(states[*state], of.register()),
            Outcome::Ordered(state) => self.float_of_ordered_bits(states[*state]),
            Outcome::SplitSum { high, low } => {
                let halves = [self.words(states[*high]), self.words(states[*low])].concat();
                let total = self.call(routines::join_sum(), halves, 2, self.mask);
                self.join_words(total[0], total[1])
            }
            Outcome::Text(state) => {
                let [null, is_empty] = [0, 1]
                    .map(|word| self.b.compare_constant(Compare::Equal, states[*state], word));
                let zero = self.b.constant(0, Type::I64);
                return Scalar {
                    value: self.b.select(is_empty, zero, states[*state]),
                    null,
                    text: Some(Origin::Shared),
                };
            }
            Outcome::Called(call) => {
                let values = key_words + states.len() + 2 * call;
                let columns = Columns {
                    values,
                    nulls: of.nullable.then_some(values + 1),
                    register: of.register(),
                    text: None,
                };
                return self.read(columns, Self::input).of_kind(of.kind);
            }
        };
        self.never_null(value)
    }
}
