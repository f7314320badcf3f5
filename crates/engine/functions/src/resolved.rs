//! An overload together with the types of one call.

use std::cell::RefCell;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use fuselane_types::column::{Column, Results, Values};
use fuselane_types::{
    Arena, DataType, InlineForm, Operand, Representation, Result, ScalarFunction, ScalarId,
};
use rustc_hash::{FxHashMap, FxHasher};

use crate::datums::bytes_of;
use crate::infinity::{times_among, with_finite_times};
use crate::kernel::Call;
use crate::overload::{Inline, Preparation, Prepared, Scalar, Site};
use crate::signature::Argument;
use crate::utf8::as_text;

/// About how much each thread keeps of what it has prepared.
const RECENT_BYTES: usize = 8 << 20;
/// What a preparation takes however short its text, and what a regular expression does.
const LEAST_BYTES: [usize; 2] = [1 << 10, 128 << 10];
/// About what a compiled pattern or format takes.
const PREPARED_BYTES_PER_BYTE: usize = 32;
/// A longer constant is prepared only when the query runs, under its memory limit.
const MAX_PLANNED_BYTES: usize = 64 << 10;

thread_local! {
    static RECENT: RefCell<Recent> = RefCell::default();
}

#[derive(Default)]
struct Recent {
    /// By the hash of the overload and the texts.
    ready: FxHashMap<u64, Ready>,
    bytes: usize,
}

/// A preparation's result, and the arguments that it holds for.
struct Ready {
    overload: &'static Scalar,
    texts: Vec<String>,
    prepared: Prepared,
}

impl Ready {
    fn new(overload: &'static Scalar, how: Preparation, texts: &[&str]) -> Result<Self> {
        let prepared = (how.prepare)(texts)?;
        Ok(Self { overload, texts: texts.iter().copied().map(str::to_owned).collect(), prepared })
    }

    fn holds_for<'t>(&self, texts: impl Iterator<Item = &'t [u8]>) -> bool {
        texts.eq(self.texts.iter().map(String::as_bytes))
    }
}

/// What the argument types leave open follows `__` in a name, as in `round__decimal_9_2`.
pub(crate) fn pinned_name(name: &str, result: DataType) -> String {
    // Labels and fields fit in no name, so HiRes writes such a result after the argument types.
    if result.is_enum() || result.is_nested() {
        return name.into();
    }
    let result = result.to_string().to_ascii_lowercase().replace(['(', ','], "_");
    format!("{name}__{}", result.trim_end_matches(')'))
}

pub(crate) struct ResolvedScalar {
    id: ScalarId,
    name: String,
    overload: &'static Scalar,
    types: Vec<DataType>,
    result: DataType,
    pub can_fail: bool,
    ready: Option<Ready>,
    /// The positions of the arguments whose infinities the kernel does not see.
    times: Vec<usize>,
}

impl ResolvedScalar {
    pub fn new(
        id: ScalarId,
        name: String,
        overload: &'static Scalar,
        arguments: &[Argument],
        result: DataType,
    ) -> Self {
        // A bad constant is left to fail on the first row, as a filter may exclude them all.
        let ready = overload.preparation.and_then(|how| {
            let given = how.positions.iter().filter_map(|at| arguments.get(*at));
            let texts = given
                .map(|argument| argument.text().filter(|text| text.len() <= MAX_PLANNED_BYTES));
            Ready::new(overload, how, &texts.collect::<Option<Vec<_>>>()?).ok()
        });
        let types: Vec<_> = arguments.iter().map(|argument| argument.data_type).collect();
        Self {
            times: times_among(overload.signature, &types, result),
            id,
            name,
            overload,
            types,
            result,
            can_fail: (overload.can_fail)(arguments)
                || overload.result_type.is_some_and(|usual| usual(arguments) != result)
                || overload.preparation.is_some() && ready.is_none(),
            ready: ready.filter(|_| overload.preparation.is_some_and(|how| !how.for_each_thread)),
        }
    }

    fn site<'s>(&'s self, operands: &'s [Operand]) -> Site<'s> {
        Site { types: &self.types, result: self.result, operands }
    }

    /// The quick kernel if it can have all rows, and the overload's own for those that are left.
    fn run<'a>(
        &self,
        call: &Call<'_, 'a>,
        rows: Range<usize>,
        results: &mut Results<'_, 'a>,
    ) -> Result<()> {
        let Scalar { kernel, quick, .. } = self.overload;
        let quick = quick.filter(|_| rows.len() == results.rows());
        if quick.and_then(|quick| quick(call, results)).is_none() {
            return kernel(call, rows, results);
        }
        let mut end = 0;
        while let Some(start) = memchr::memchr(1, bytemuck::cast_slice(&results.nulls[end..])) {
            let start = end + start;
            end = start + results.nulls[start..].iter().take_while(|left| **left).count();
            results.nulls[start..end].fill(false);
            kernel(call, start..end, results)?;
        }
        Ok(())
    }

    /// Neighbouring rows with the very same texts share one preparation.
    fn call_prepared<'a>(
        &self,
        how: Preparation,
        call: &Call<'_, 'a>,
        results: &mut Results<'_, 'a>,
    ) -> Result<()> {
        let columns = || how.positions.iter().filter_map(|at| call.arguments.get(*at));
        let texts = |row: usize| columns().map(move |column| bytes_of(column.get(row)));
        let is_constant = columns().all(|column| matches!(column.values, Values::Bytes([_])));
        let (mut first, rows) = (0, results.rows());
        while first < rows {
            let differs =
                |row: &usize| texts(*row).zip(texts(first)).any(|(a, b)| !std::ptr::eq(a, b));
            let end =
                if is_constant { rows } else { (first + 1..rows).find(differs).unwrap_or(rows) };
            let for_these_rows;
            let prepared = match &self.ready {
                Some(ready) if ready.holds_for(texts(first)) => &ready.prepared,
                _ => {
                    for_these_rows = self.prepare_now(how, texts(first), call.arena)?;
                    &for_these_rows
                }
            };
            self.run(&Call { prepared: Some(&**prepared), ..*call }, first..end, results)?;
            first = end;
        }
        Ok(())
    }

    fn prepare_now<'t>(
        &self,
        how: Preparation,
        texts: impl Iterator<Item = &'t [u8]> + Clone,
        arena: &Arena,
    ) -> Result<Prepared> {
        RECENT.with_borrow_mut(|recent| {
            let mut hasher = FxHasher::default();
            std::ptr::hash(self.overload, &mut hasher);
            texts.clone().for_each(|text| text.hash(&mut hasher));
            if let Some(ready) = recent.ready.get(&hasher.finish())
                && std::ptr::eq(ready.overload, self.overload)
                && ready.holds_for(texts.clone())
            {
                return Ok(ready.prepared.clone());
            }
            let length: usize = texts.clone().map(<[u8]>::len).sum();
            let bytes = length.saturating_mul(PREPARED_BYTES_PER_BYTE);
            arena.check_cancelled()?;
            arena.make_room(bytes)?;
            let ready = Ready::new(self.overload, how, &texts.map(as_text).collect::<Vec<_>>())?;
            let prepared = ready.prepared.clone();
            if recent.bytes > RECENT_BYTES {
                *recent = Recent::default();
            }
            recent.bytes += bytes + LEAST_BYTES[usize::from(how.for_each_thread)];
            recent.ready.insert(hasher.finish(), ready);
            Ok(prepared)
        })
    }
}

impl fmt::Debug for ResolvedScalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl ScalarFunction for ResolvedScalar {
    fn id(&self) -> ScalarId {
        self.id
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.result
    }

    fn is_strict(&self) -> bool {
        self.overload.strict
    }

    fn can_return_null(&self) -> bool {
        self.can_return_null_for(&[])
    }

    fn can_return_null_for(&self, operands: &[Operand]) -> bool {
        let may_be_infinite = |&at: &usize| {
            self.types[at].may_be_infinite(operands.get(at).and_then(|own| own.range))
        };
        self.overload.nullable
            || self.result.of_infinite(1).is_null() && self.times.iter().any(may_be_infinite)
    }

    fn can_fail(&self) -> bool {
        self.can_fail
    }

    fn is_volatile(&self) -> bool {
        self.overload.volatile
    }

    fn is_worth_remembering(&self) -> bool {
        let is_number = |of: &DataType| of.representation() != Representation::Bytes;
        let is_quick = self.overload.quick.is_some() && is_number(&self.result);
        !self.overload.volatile && !is_quick
    }

    fn range(&self, operands: &[Operand]) -> Option<(i128, i128)> {
        let ((low, high), (min, max)) =
            (self.result.int_range()?, (self.overload.range)(&self.site(operands))?);
        Some((min.clamp(low, high), max.clamp(low, high)))
    }

    fn inline_form(&self, operands: &[Operand]) -> Option<InlineForm> {
        match self.overload.inline {
            Inline::Always(form) => Some(form),
            Inline::When(rule) => rule(&self.site(operands)),
        }
    }

    fn time_step(&self, operands: &[Operand]) -> i64 {
        (self.overload.time_step)(&self.site(operands)).unwrap_or(1)
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        self.call_unchecked(arguments, results, arena)?;
        results.check_fit(self.result)
    }

    fn call_unchecked<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let (types, result) = (&self.types[..], self.result);
        with_finite_times(
            &self.times,
            (arguments, types),
            (results, result),
            arena,
            |arguments, results| {
                let call = Call { arguments, types, result, arena, prepared: None };
                match self.overload.preparation {
                    None => self.run(&call, 0..results.rows(), results),
                    Some(how) => self.call_prepared(how, &call, results),
                }
            },
        )
    }
}
