//! The Rust functions that generated code calls.

use std::any::Any;
use std::cmp::Ordering;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::Arc;

use fuselane_functions::substring;
use fuselane_lores::Type;
use fuselane_runtime::{LaneFunction, LaneWords, Scratch, Text, active_lanes, hash};
use fuselane_types::{
    Accumulator, AggregateFunction, Arena, DataType, Datum, Error, Result, ScalarFunction, Value,
};

use super::like::Like;
use crate::{Kind, ScalarType};

/// One lane of a call. It exists only while `LaneFunction::call` runs, whose caller promises that
/// the strings and addresses in it are live; the `unsafe` blocks here rely on that.
struct Lane<'a> {
    words: &'a mut [LaneWords],
    lane: usize,
    /// The word to read or write next.
    next: usize,
}

/// How a value is passed: one word or two, and a further one for NULL if it can be.
#[derive(Clone, Copy)]
pub struct Form(pub ScalarType);

impl Form {
    pub fn words(self) -> usize {
        1 + usize::from(self.0.register() == Type::I128) + usize::from(self.0.nullable)
    }
}

impl<'a> Lane<'a> {
    #[inline(always)]
    fn take(&mut self) -> u64 {
        self.next += 1;
        self.words[self.next - 1][self.lane]
    }

    #[inline(always)]
    fn give(&mut self, word: u64) {
        self.words[self.next][self.lane] = word;
        self.next += 1;
    }

    #[inline(always)]
    fn take_text(&mut self) -> &'a [u8] {
        // SAFETY: live, as said on the type.
        unsafe { Text(self.take()).bytes() }
    }

    fn take_wide(&mut self) -> i128 {
        i128::from(self.take()) | i128::from(self.take()) << 64
    }

    #[inline(always)]
    fn take_datum(&mut self, form: Form) -> Datum<'a> {
        if form.0.nullable && self.words[self.next + form.words() - 1][self.lane] != 0 {
            self.next += form.words();
            return Datum::Null;
        }
        let datum = match form.0.kind {
            Kind::Bool => Datum::Bool(self.take() != 0),
            Kind::Float => Datum::Float(f64::from_bits(self.take())),
            Kind::Text => Datum::Bytes(self.take_text()),
            Kind::Int { .. } if form.0.register() == Type::I128 => Datum::Int(self.take_wide()),
            Kind::Int { .. } => Datum::Int((self.take() as i64).into()),
        };
        self.next += usize::from(form.0.nullable);
        datum
    }

    /// Generated code trusts a result's type, so it is checked here.
    #[inline]
    fn give_datum(&mut self, datum: Datum, Form(of): Form, arena: &Arena) -> Result<()> {
        let bits: i128 = match (datum, of.kind) {
            (Datum::Null, _) if of.nullable => 0,
            (Datum::Bool(truth), Kind::Bool) => truth.into(),
            (Datum::Int(int), Kind::Int { min, max }) if (min..=max).contains(&int) => int,
            (Datum::Float(float), Kind::Float) => float.to_bits().into(),
            (Datum::Bytes(bytes), Kind::Text) => Text::new(bytes, arena).0.into(),
            _ => return Err(Error::internal(format!("a function gave {datum:?} for {of}"))),
        };
        self.give(bits as u64);
        if of.register() == Type::I128 {
            self.give((bits >> 64) as u64);
        }
        if of.nullable {
            self.give(datum.is_null().into());
        }
        Ok(())
    }
}

struct PerLane<F>(String, F);

impl<F: Fn(&mut Lane, &mut Scratch) -> Result<()> + Send + Sync> LaneFunction for PerLane<F> {
    fn name(&self) -> &str {
        &self.0
    }

    unsafe fn call(&self, words: &mut [LaneWords], mask: u32, scratch: &mut Scratch) -> Result<()> {
        active_lanes(mask).try_for_each(|lane| self.1(&mut Lane { words, lane, next: 0 }, scratch))
    }
}

fn per_lane(
    name: &str,
    body: impl Fn(&mut Lane, &mut Scratch) -> Result<()> + Send + Sync + 'static,
) -> Arc<dyn LaneFunction> {
    Arc::new(PerLane(name.into(), body))
}

/// A function that cannot fail, and gives one word.
fn simple(
    name: &str,
    body: impl Fn(&mut Lane, &Arena) -> u64 + Send + Sync + 'static,
) -> Arc<dyn LaneFunction> {
    per_lane(name, move |lane, scratch| {
        let word = body(lane, &scratch.arena);
        lane.give(word);
        Ok(())
    })
}

/// A string's word, and what must be kept for it to stay live.
pub fn constant_text(bytes: &Arc<[u8]>) -> (u64, Arc<dyn Any + Send + Sync>) {
    let arena = Arena::new();
    (Text::new(bytes, &arena).0, Arc::new((bytes.clone(), std::sync::Mutex::new(arena))))
}

/// From an address and a length that may be too long for a word.
pub fn text_of() -> Arc<dyn LaneFunction> {
    simple("text_of", |lane, arena| {
        // SAFETY: live, as said on `Lane`.
        let bytes = unsafe {
            std::slice::from_raw_parts(
                with_exposed_provenance(lane.take() as usize),
                lane.take() as usize,
            )
        };
        Text::new(bytes, arena).0
    })
}

pub fn compare_texts() -> Arc<dyn LaneFunction> {
    simple("compare_texts", |lane, _| lane.take_text().cmp(lane.take_text()) as i64 as u64)
}

pub fn hash_text() -> Arc<dyn LaneFunction> {
    simple("hash_text", |lane, _| hash::of_bytes(lane.take_text()))
}

/// The constants are sorted.
pub fn membership(form: Form, constants: Arc<[Value]>) -> Arc<dyn LaneFunction> {
    let short = |bytes: &[u8]| {
        bytes.iter().fold(bytes.len() as u64, |word, byte| word << 8 | u64::from(*byte))
    };
    let as_word = |value: &Value| {
        if let Value::Bytes(bytes) = value
            && bytes.len() < 8
        {
            Some(short(bytes))
        } else {
            None
        }
    };
    // A few short strings are compared as words, without a branch.
    if let Some(words) = constants
        .iter()
        .map(as_word)
        .collect::<Option<Vec<u64>>>()
        .filter(|words| words.len() <= 16)
    {
        return simple("in", move |lane, _| {
            let text = lane.take_text();
            let sought = if text.len() < 8 { short(text) } else { u64::MAX };
            words.iter().fold(0, |found, word| found | u64::from(*word == sought))
        });
    }
    simple("in", move |lane, _| {
        let sought = lane.take_datum(form);
        constants.binary_search_by(|constant| constant.as_datum().compare(sought)).is_ok().into()
    })
}

/// A SQL function. Constant arguments are not passed.
pub fn scalar(
    function: &Arc<dyn ScalarFunction>,
    arguments: Vec<(Form, Option<Value>)>,
    result: Form,
) -> Arc<dyn LaneFunction> {
    if let Some(special) = specialized(&**function, &arguments).filter(|_| result.words() == 1) {
        return special;
    }
    let (name, function) = (function.name(), function.clone());
    per_lane(name, move |lane, scratch| {
        let (mut few, mut many) = ([Datum::Null; 4], Vec::new());
        let datums = few.get_mut(..arguments.len()).unwrap_or_else(|| {
            many.resize(arguments.len(), Datum::Null);
            &mut many
        });
        for (datum, (form, constant)) in datums.iter_mut().zip(&arguments) {
            *datum = constant.as_ref().map_or_else(|| lane.take_datum(*form), Value::as_datum);
        }
        lane.give_datum(function.call(datums, &scratch.arena)?, result, &scratch.arena)
    })
}

/// The string functions that filters use most, without the cost of general arguments.
fn specialized(
    function: &dyn ScalarFunction,
    arguments: &[(Form, Option<Value>)],
) -> Option<Arc<dyn LaneFunction>> {
    if function.argument_types().first() != Some(&DataType::Text) {
        return None;
    }
    match (function.name(), arguments) {
        ("like", [(_, None), (_, Some(Value::Bytes(pattern)))]) if !pattern.contains(&b'\\') => {
            Some(Arc::new(Like::new(str::from_utf8(pattern).ok()?)?))
        }
        ("substring", [(_, None), (_, Some(Value::Int(start))), (_, Some(Value::Int(length)))]) => {
            let (start, length) = (i64::try_from(*start).ok()?, i64::try_from(*length).ok()?);
            Some(per_lane("substring", move |lane, scratch| {
                let part = substring(lane.take_text(), start, Some(length))?;
                lane.give(Text::new(part, &scratch.arena).0);
                Ok(())
            }))
        }
        _ => None,
    }
}

/// The total of a sum that was kept as the sums of its high and of its low 64 bits.
pub fn join_sum() -> Arc<dyn LaneFunction> {
    per_lane("join_sum", |lane, _| {
        let (high, low) = (lane.take_wide(), lane.take_wide());
        let high = high.checked_add(low >> 64).and_then(|high| i64::try_from(high).ok());
        let high = high.ok_or_else(|| Error::data("overflow: a sum has more than 38 digits"))?;
        lane.give(low as u64);
        lane.give(high as u64);
        Ok(())
    })
}

/// Makes the accumulator of a new group.
pub type Start = Arc<dyn Fn() -> Box<dyn Accumulator> + Send + Sync>;

pub fn start_of(function: &Arc<dyn AggregateFunction>) -> Start {
    let function = function.clone();
    Arc::new(move || function.start())
}

/// The two boxes around an accumulator, and its place in the list of them.
const ACCUMULATOR_OVERHEAD: usize = 64;

/// Takes the address of a group's state, then the arguments.
pub fn accumulate(start: Start, forms: Vec<Form>) -> Arc<dyn LaneFunction> {
    per_lane("accumulate", move |lane, scratch| {
        // SAFETY: live, as said on `Lane`, and a group belongs to one thread.
        let state = unsafe { &mut *with_exposed_provenance_mut::<u64>(lane.take() as usize) };
        if *state == 0 {
            let new = start();
            scratch.accumulated += ACCUMULATOR_OVERHEAD + size_of_val(&*new);
            scratch.accumulators.push(Box::new(new));
            *state = scratch
                .accumulators
                .last_mut()
                .map_or(0, |boxed| (&raw mut **boxed).expose_provenance() as u64);
        }
        // SAFETY: the state is the address of a box that the query keeps.
        let accumulator =
            unsafe { &mut *with_exposed_provenance_mut::<Box<dyn Accumulator>>(*state as usize) };
        let (before, after) = match forms[..] {
            [form] => accumulator.add_and_measure(&[lane.take_datum(form)])?,
            [first, second] => {
                accumulator.add_and_measure(&[lane.take_datum(first), lane.take_datum(second)])?
            }
            _ => accumulator.add_and_measure(
                &forms.iter().map(|form| lane.take_datum(*form)).collect::<Vec<_>>(),
            )?,
        };
        if before != after {
            // Merging the threads' states, or finishing one, copies what it holds.
            scratch.accumulated += 2 * after;
            scratch.accumulated -= 2 * before.min(scratch.accumulated / 2);
        }
        Ok(())
    })
}

/// Takes a group's state.
pub fn finish(start: Start, result: Form) -> Arc<dyn LaneFunction> {
    per_lane("finish", move |lane, scratch| {
        let state = with_exposed_provenance_mut::<Box<dyn Accumulator>>(lane.take() as usize);
        // SAFETY: as in `accumulate`; each group is in one morsel.
        let datum = match unsafe { state.as_mut() } {
            Some(accumulator) => accumulator.finish(&scratch.arena)?,
            None => start().finish(&scratch.arena)?,
        };
        lane.give_datum(datum, result, &scratch.arena)
    })
}

/// The least or greatest string.
pub fn extreme_text(better: Ordering) -> Start {
    Arc::new(move || Box::new(ExtremeText { better, best: None }))
}

struct ExtremeText {
    better: Ordering,
    best: Option<Vec<u8>>,
}

impl Accumulator for ExtremeText {
    fn heap_bytes(&self) -> usize {
        self.best.as_ref().map_or(0, Vec::len)
    }

    fn add(&mut self, arguments: &[Datum<'_>]) -> Result<()> {
        if let [Datum::Bytes(text)] = arguments
            && self.best.as_deref().is_none_or(|best| (*text).cmp(best) == self.better)
        {
            self.best = Some(text.to_vec());
        }
        Ok(())
    }

    fn merge(&mut self, later: &dyn Accumulator) -> Result<()> {
        let later =
            (later as &dyn Any).downcast_ref::<Self>().and_then(|later| later.best.as_deref());
        self.add(&[later.map_or(Datum::Null, Datum::Bytes)])
    }

    fn finish<'a>(&mut self, arena: &'a Arena) -> Result<Datum<'a>> {
        Ok(self
            .best
            .as_deref()
            .map_or(Datum::Null, |best| Datum::Bytes(arena.alloc_slice_copy(best))))
    }
}
