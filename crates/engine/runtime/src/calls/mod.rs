//! Calls of SQL functions from generated code.
//!
//! Generated code holds every value in one or two words, and a function takes typed columns. A
//! [`CallSite`] turns the one into the other for the rows that a call applies to: mostly those of a
//! whole buffer between two loops, and otherwise the lanes of a vector inside one.

mod memo;
mod selection;

use std::sync::Arc;

use fuselane_simd::{prefetch_at, vectorized};
use fuselane_types::column::{Column, Results, Values, ValuesMut, is_wide};
use fuselane_types::{Arena, DataType, Error, Representation, Result, ScalarFunction, Value};

pub use self::memo::Memo;
use self::selection::{Selection, list_rows};
use crate::{Block, LaneWords, Storage, Text};

/// The words of a value: one, or two if it has 128 bits, and a further one if it can be NULL.
#[derive(Clone, Copy, Debug)]
pub struct Passing {
    pub is_wide: bool,
    pub nullable: bool,
}

impl Passing {
    pub fn words(self) -> usize {
        self.value_words() + usize::from(self.nullable)
    }

    fn value_words(self) -> usize {
        1 + usize::from(self.is_wide)
    }
}

pub enum Argument {
    Constant(Value),
    Passed(Passing),
}

pub struct CallSite {
    pub function: Arc<dyn ScalarFunction>,
    pub arguments: Vec<Argument>,
    pub result: Passing,
    /// What generated code believes of an integer result, and so what is checked here.
    pub range: Option<(i128, i128)>,
}

/// A call on all rows of a buffer, whose columns are words.
pub struct BufferCall {
    pub site: CallSite,
    pub arguments: Vec<usize>,
    /// The call applies only to the rows in which this column is not zero.
    pub guard: Option<usize>,
    /// The results' columns start here, after all those that the call reads.
    pub first_result: usize,
}

/// What a thread's calls reuse.
#[derive(Default)]
pub struct Workspace {
    /// The rows that a call applies to, ascending.
    pub rows: Vec<u32>,
    /// For each row of a buffer, zero if the call applies to it.
    skipped: Vec<u64>,
    /// For the typed columns.
    columns: Arena,
}

/// What one thread keeps for one site, and where its strings go. See [`Memo::recall`] for the epoch.
pub struct Caller<'a> {
    pub memo: &'a mut Memo,
    pub epoch: u64,
    pub strings: &'a Arena,
}

impl BufferCall {
    /// # Safety
    /// The strings in the arguments' columns must be live where the guard holds and they are not NULL.
    pub unsafe fn run(
        &self,
        buffer: &mut Block,
        workspace: &mut Workspace,
        caller: Caller,
    ) -> Result<()> {
        assert!(
            !buffer
                .layout()
                .skip(self.first_result)
                .take(self.site.result.words())
                .any(Storage::is_text)
        );
        // SAFETY: only the results' columns are written, and by the assertion those are plain words.
        let (count, mut columns) = (buffer.len(), unsafe { buffer.split_columns(buffer.len()) });
        let (read, written) = columns.split_at_mut(self.first_result);
        let words = |column: &usize| bytemuck::cast_slice::<u8, u64>(read[*column]);
        let arguments: Vec<&[u64]> = self.arguments.iter().map(words).collect();
        let written = written.iter_mut().take(self.site.result.words());
        let mut results: Vec<&mut [u64]> =
            written.map(|bytes| bytemuck::cast_slice_mut(bytes)).collect();
        let (site, Workspace { rows, skipped, columns }) = (&self.site, workspace);
        let guard = self.guard.as_ref().map(words);
        let left_out = site.mark_skipped(&arguments, guard, count, skipped);
        let remembers = site.function.is_worth_remembering() && caller.memo.wants(count - left_out);
        let selection = if left_out == 0 && !remembers {
            Selection::All(count)
        } else if let Some(stand_in) = skipped.iter().position(|skips| *skips == 0)
            && 2 * left_out <= count
            && !remembers
            && site.may_repeat_rows()
        {
            Selection::Repeating { skipped, stand_in }
        } else {
            list_rows(skipped, rows);
            if guard.is_some() {
                // The next loop may look at the other rows' results too, so they are valid values.
                let filler = site.range.map_or(0, |(min, max)| 0.clamp(min, max));
                let words = [filler as u64, (filler >> 64) as u64];
                results.iter_mut().zip(words).for_each(|(words, word)| words.fill(word));
            }
            Selection::Listed(rows)
        };
        let (values, nulls) = results.split_at_mut(site.result.value_words());
        if let [nulls] = nulls {
            nulls.copy_from_slice(skipped);
        }
        let words = if site.gives_nulls() { &mut results[..] } else { values };
        columns.reset();
        // SAFETY: the rows are those where the guard holds, which the caller's promise covers.
        unsafe {
            match remembers {
                true => site.recall_or_compute(&arguments, words, rows, columns, caller),
                false => site.compute(&arguments, words, selection, columns, caller.strings),
            }
        }
    }
}

impl CallSite {
    /// Fills in the results of `workspace.rows`, which are lanes of a vector.
    ///
    /// # Safety
    /// In those rows, each argument that is a string and not NULL must be live.
    pub unsafe fn call(
        &self,
        arguments: &[LaneWords],
        results: &mut [LaneWords],
        Workspace { rows, columns, .. }: &mut Workspace,
        caller: Caller,
    ) -> Result<()> {
        if let Some(nulls) = results.get_mut(self.result.value_words()) {
            nulls.fill(self.has_null_constant().into());
            for flags in self.excluding_flags(arguments) {
                nulls.iter_mut().zip(flags).for_each(|(null, flag)| *null |= u64::from(*flag != 0));
            }
            rows.retain(|row| nulls[*row as usize] == 0);
        }
        columns.reset();
        let arguments = columns.alloc_slice_fill_iter(arguments.iter().map(|words| &words[..]));
        let written = if self.gives_nulls() { results.len() } else { self.result.value_words() };
        let results = results[..written].iter_mut().map(|words| &mut words[..]);
        let results = columns.alloc_slice_fill_iter(results);
        // SAFETY: the rows are among those of the caller's promise.
        unsafe {
            match !self.function.is_volatile() && caller.memo.wants(rows.len()) {
                true => self.recall_or_compute(arguments, results, rows, columns, caller),
                false => self.compute(
                    arguments,
                    results,
                    Selection::Listed(rows),
                    columns,
                    caller.strings,
                ),
            }
        }
    }

    /// Whether the function itself can make a result NULL.
    fn gives_nulls(&self) -> bool {
        self.result.nullable && (self.function.can_return_null() || !self.function.is_strict())
    }

    fn has_null_constant(&self) -> bool {
        let is_null = |argument| matches!(argument, &Argument::Constant(Value::Null));
        self.function.is_strict() && self.arguments.iter().any(is_null)
    }

    /// Whether a further row costs about as little as any other, and changes nothing.
    fn may_repeat_rows(&self) -> bool {
        let types = self.function.argument_types().iter().copied();
        let passed = self
            .arguments
            .iter()
            .zip(types)
            .filter_map(|(argument, of)| matches!(argument, Argument::Passed(_)).then_some(of));
        let mut all = passed.chain([self.function.return_type()]);
        all.all(|of| of.representation() != Representation::Bytes)
            && !self.function.is_volatile()
            && !self.gives_nulls()
    }

    /// For each argument that is passed: the words of its value, and its NULL flags.
    fn passed<'w, W>(&self, mut words: &'w [W]) -> impl Iterator<Item = (&'w [W], Option<&'w W>)> {
        self.arguments.iter().filter_map(move |argument| {
            let Argument::Passed(passing) = argument else { return None };
            let own;
            (own, words) = words.split_at(passing.words());
            Some((&own[..passing.value_words()], own.get(passing.value_words())))
        })
    }

    /// The NULL flags that keep a row from the function.
    fn excluding_flags<'w, W>(&self, words: &'w [W]) -> impl Iterator<Item = &'w W> {
        self.passed(words).filter_map(|(_, flags)| flags.filter(|_| self.function.is_strict()))
    }

    /// Gives each row a 1 if the function must not see it and else a 0, and counts the former.
    fn mark_skipped(
        &self,
        arguments: &[&[u64]],
        guard: Option<&[u64]>,
        rows: usize,
        skipped: &mut Vec<u64>,
    ) -> usize {
        skipped.clear();
        skipped.resize(rows, self.has_null_constant().into());
        vectorized(
            #[inline(always)]
            || {
                for (skips, holds) in skipped.iter_mut().zip(guard.unwrap_or_default()) {
                    *skips |= u64::from(*holds == 0);
                }
                for flags in self.excluding_flags(arguments) {
                    for (skips, flag) in skipped.iter_mut().zip(*flags) {
                        *skips |= u64::from(*flag != 0);
                    }
                }
                skipped.iter().sum::<u64>() as usize
            },
        )
    }

    /// # Safety
    /// As for `compute`.
    unsafe fn recall_or_compute(
        &self,
        arguments: &[&[u64]],
        results: &mut [&mut [u64]],
        rows: &mut Vec<u32>,
        scratch: &Arena,
        Caller { memo, epoch, strings }: Caller,
    ) -> Result<()> {
        // No row that reaches a strict function has a flag, so those need not be compared.
        let (keys, mut count) = (scratch.alloc_slice_copy(arguments), 0);
        for (value, flags) in self.passed(arguments) {
            for words in value.iter().chain(flags.filter(|_| !self.function.is_strict())) {
                keys[count] = words;
                count += 1;
            }
        }
        memo.recall(&keys[..count], results, rows, epoch);
        // SAFETY: the memo has only taken rows away.
        unsafe { self.compute(arguments, results, Selection::Listed(rows), scratch, strings)? };
        memo.remember(results);
        Ok(())
    }

    /// `results` ends with the NULL flags only if the function `gives_nulls`.
    ///
    /// # Safety
    /// In the selected rows, each argument that is a string and not NULL must be live.
    unsafe fn compute(
        &self,
        arguments: &[&[u64]],
        results: &mut [&mut [u64]],
        selection: Selection,
        scratch: &Arena,
        strings: &Arena,
    ) -> Result<()> {
        if selection.len() == 0 {
            return Ok(());
        }
        let (function, mut passed) = (&*self.function, self.passed(arguments));
        let given = self.arguments.iter().zip(function.argument_types());
        let typed = scratch.alloc_slice_fill_iter(given.map(|(argument, of)| {
            if let Argument::Constant(value) = argument {
                return Column::constant(value.as_datum(), *of, scratch);
            }
            let (value, flags) = passed.next().unwrap_or_default();
            let flags = flags.copied().filter(|_| !function.is_strict());
            // SAFETY: the rows are those of the caller's promise.
            unsafe { read(value, flags, *of, selection, scratch) }
        }));
        let mut computed = Results::new(function.return_type(), selection.len(), scratch);
        function.call_unchecked(typed, &mut computed, strings)?;
        let has_nulls = || computed.nulls.iter().fold(false, |any, null| any | null);
        let is_valid = vectorized(
            #[inline(always)]
            || {
                self.range.is_none_or(|range| computed.lie_within(range))
                    && (self.gives_nulls() || !has_nulls())
            },
        );
        if !is_valid {
            computed.check_fit(function.return_type())?;
            let name = function.name();
            return Err(Error::internal(format_args!("{name} gave a value outside its type")));
        }
        let (values, nulls) = results.split_at_mut(self.result.value_words());
        write(&computed.values, values, selection, strings);
        if let [nulls] = nulls {
            selection.write(computed.nulls, nulls, u64::from);
        }
        Ok(())
    }
}

fn write(values: &ValuesMut, words: &mut [&mut [u64]], selection: Selection, strings: &Arena) {
    match values {
        ValuesMut::Bool(values) => selection.write(values, words[0], u64::from),
        ValuesMut::Int(values) => selection.write(values, words[0], |int| int as u64),
        ValuesMut::Float(values) => selection.write(values, words[0], f64::to_bits),
        ValuesMut::Bytes(values) => {
            selection.write(values, words[0], |bytes| Text::new(bytes, strings).0)
        }
        ValuesMut::Wide(values) => {
            selection.write(values, words[0], |int| int as u64);
            if let Some(high) = words.get_mut(1) {
                selection.write(values, high, |int| (int >> 64) as u64);
            }
        }
    }
}

/// # Safety
/// If the type is one of strings, those of the selected rows that are not NULL must live for `'a`.
unsafe fn read<'c, 'a>(
    value: &[&'c [u64]],
    flags: Option<&'c [u64]>,
    data_type: DataType,
    selection: Selection,
    scratch: &'c Arena,
) -> Column<'c, 'a> {
    let truths =
        |words: &[u64]| &*scratch.alloc_slice_fill_iter(words.iter().map(|word| *word != 0));
    let low = selection.read(value[0], scratch);
    let nulls = flags.map(|flags| truths(selection.read(flags, scratch)));
    let values = match (data_type.representation(), value.get(1)) {
        (Representation::Bool, _) => Values::Bool(truths(low)),
        (Representation::Int, Some(high)) if is_wide(data_type) => {
            let halves = low.iter().zip(selection.read(high, scratch));
            Values::Wide(scratch.alloc_slice_fill_iter(
                halves.map(|(low, high)| i128::from(*low) | i128::from(*high) << 64),
            ))
        }
        (Representation::Int, _) => Values::Int(bytemuck::cast_slice(low)),
        (Representation::Float, _) => Values::Float(bytemuck::cast_slice(low)),
        (Representation::Bytes, _) => {
            let texts = low.iter().enumerate().map(|(row, word)| {
                // A stored column's bytes have not been read yet.
                prefetch_at(Text(*word).address());
                let is_null = nulls.is_some_and(|nulls| nulls[row]);
                // SAFETY: zero is the empty string, and any other word is live by the caller's promise.
                unsafe { Text(if is_null { 0 } else { *word }).bytes() }
            });
            Values::Bytes(scratch.alloc_slice_fill_iter(texts))
        }
    };
    Column { values, nulls }
}
