//! Merges the pieces of a text: into a sorted dictionary where values repeat, and else into plain strings.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use fuselane_resources::touched;
use fuselane_simd::prefetch;
use fuselane_types::Result;

use super::Encoding;
use super::column::{Merging, Piece, total_rows, with_places};
use super::dictionary::{self, Entries, Interner};
use super::text::{TextPiece, is_null};
use crate::codes::{CodeArray, Integer, Width, shift_into, translate, with_codes, with_width};
use crate::hash::{Sketch, StringKey};
use crate::parallel::{self, checkpoint};
use crate::strings::{STRINGS_AHEAD, StringArray, Strings, offset_width, write_strings};

const ROWS_PER_ENTRY: usize = 4;
/// A thread that is through with other columns can join in only between two shares. So a long column
/// has one for so many strings, up to a number.
const SHARE_STRINGS: usize = 1 << 20;
const MOST_SPARE_SHARES: usize = 8;
/// For a string that no row has.
const NO_HASH: u32 = 0;

/// The strings of a plain piece, or a dictionary for all the pieces that share it.
struct Source<'a> {
    strings: Strings<'a>,
    /// Not zero for each string that no row has.
    unused: Option<Cow<'a, [u8]>>,
    is_dictionary: bool,
}

impl<'a> Source<'a> {
    fn of(pieces: &[&'a Piece<TextPiece>]) -> Self {
        let (first, strings) = (pieces[0], pieces[0].values.texts.strings());
        if first.values.codes().is_none() {
            return Self { strings, unused: first.nulls().map(Cow::from), is_dictionary: false };
        }
        let mut unused = vec![1u8; strings.len()];
        for (nulls, codes) in pieces.iter().filter_map(|it| Some((it.nulls(), it.values.codes()?)))
        {
            // A short dictionary is usually all in use long before its last piece.
            if unused.len() > codes.len() || unused.contains(&1) {
                with_codes!(codes, |codes| for (row, code) in codes.iter().enumerate() {
                    unused[code.widen() as usize] &= u8::from(is_null(nulls, row));
                });
            }
        }
        Self { strings, unused: Some(unused.into()), is_dictionary: true }
    }

    fn hashes(&self) -> impl Iterator<Item = Option<u64>> {
        let (strings, unused) = (self.strings, self.unused.as_deref());
        let hash = move |at| StringKey::new(strings.bytes, strings.span(at)).hash();
        (0..strings.len()).map(move |at| (!is_null(unused, at)).then(|| hash(at)))
    }
}

/// Also gives each piece's place among them.
fn sources(pieces: &[Piece<TextPiece>], threads: usize) -> Result<(Vec<Source<'_>>, Vec<usize>)> {
    let (mut groups, mut known) = (Vec::<Vec<_>>::new(), HashMap::new());
    let place = |piece: &'_ Piece<TextPiece>| {
        let count = known.len();
        *known.entry(Arc::as_ptr(&piece.values.texts)).or_insert(count)
    };
    let places = Vec::from_iter(pieces.iter().map(place));
    groups.resize(known.len(), Vec::new());
    pieces.iter().zip(&places).for_each(|(piece, place)| groups[*place].push(piece));
    Ok((parallel::try_map(threads, groups, |group| Ok(Source::of(&group)))?, places))
}

/// `sketch` has the strings of the plain pieces, and is None for a small table. Also gives its estimate
/// of all distinct strings.
pub(super) fn merge(
    pieces: Vec<Piece<TextPiece>>,
    sketch: Option<Sketch>,
    how: Merging,
) -> Result<(Encoding, Option<usize>)> {
    let rows = total_rows(&pieces);
    let how = Merging { threads: parallel::threads_for(rows, how.threads), ..how };
    let (sources, places) = sources(&pieces, how.threads)?;
    let distinct =
        sketch.map(|sketch| count_distinct(sketch, &sources, how.threads)).transpose()?;
    if distinct.is_some_and(|distinct| distinct * ROWS_PER_ENTRY > rows) {
        drop(sources);
        return Ok((merge_into_strings(pieces, how)?, distinct));
    }
    let (entries, tables) = number(&sources, distinct.unwrap_or(0), how)?;
    drop(sources);
    let width = Width::for_entries(entries.view().len());
    let mut codes = (how.zeroed)(rows * width.bytes())?;
    with_width!(width, |Code| {
        let tasks = with_places(pieces, codes.values_mut::<Code>()).into_iter().zip(places);
        parallel::for_runs(how.threads, tasks.collect(), |((piece, place), source)| {
            match piece.values.codes() {
                None => shift_into(&tables[source], 0, touched(place)),
                Some(own) => translate(own, &tables[source], touched(place)),
            }
        })?;
    });
    let codes = CodeArray { width, buffer: codes.freeze() };
    Ok((Encoding::Dictionary { codes, entries, sorted: true }, distinct))
}

fn count_distinct(mut plain: Sketch, sources: &[Source], threads: usize) -> Result<usize> {
    let sketch = |sources: &[Source]| {
        let (mut own, dictionaries) =
            (Sketch::default(), sources.iter().filter(|it| it.is_dictionary));
        dictionaries.flat_map(Source::hashes).flatten().for_each(|hash| own.add(hash));
        Ok(own)
    };
    let parts = sources.chunks(sources.len().div_ceil(threads).max(1));
    parallel::try_map(threads, parts, sketch)?.iter().for_each(|own| plain.merge(own));
    Ok(plain.estimate())
}

/// The string of each row of a piece that has codes.
fn decoded(piece: &Piece<TextPiece>) -> Option<impl Iterator<Item = &[u8]>> {
    let (codes, strings, nulls) =
        (piece.values.codes()?, piece.values.texts.strings(), piece.nulls());
    Some((0..piece.rows).map(move |row| match is_null(nulls, row) {
        true => &[][..],
        false => strings.get(codes.get(row) as usize),
    }))
}

fn merge_into_strings(
    pieces: Vec<Piece<TextPiece>>,
    Merging { threads, zeroed }: Merging,
) -> Result<Encoding> {
    let lengths = parallel::try_map(threads, &pieces, |piece| {
        let plain = piece.values.texts.strings().bytes.len();
        Ok(decoded(piece).map_or(plain, |strings| strings.map(<[u8]>::len).sum()))
    })?;
    let starts = lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)));
    let max_length =
        pieces.iter().map(|it| it.values.texts.strings().max_length).max().unwrap_or(0);
    let total = lengths.iter().sum();
    let width = offset_width(total);
    let mut offsets = zeroed((total_rows(&pieces) + 1) * width.bytes())?;
    let mut bytes = zeroed(total)?;
    let byte_places = parallel::split(bytes.values_mut(), lengths.iter().copied());
    with_width!(width, |Offset| {
        let places = with_places(pieces, &mut offsets.values_mut::<Offset>()[1..]);
        let tasks = places.into_iter().zip(byte_places).zip(starts).collect();
        parallel::for_runs(threads, tasks, |(((piece, ends), bytes), start)| {
            let (texts, ends, bytes) = (&piece.values.texts, touched(ends), touched(bytes));
            if let Some(strings) = decoded(&piece) {
                return write_strings(strings, start, ends, bytes);
            }
            bytes.copy_from_slice(texts.strings().bytes);
            shift_into(texts.ends(), start as i128, ends);
        })?;
    });
    let offsets = CodeArray { width, buffer: offsets.freeze() };
    Ok(Encoding::Strings(StringArray { offsets, bytes: bytes.freeze(), max_length }))
}

/// Each task takes the strings whose hashes lie in one of `shares` equal ranges.
#[inline]
fn share_of(hash: u32, shares: usize) -> usize {
    ((u64::from(hash) * shares as u64) >> 32) as usize
}

/// A share's distinct strings, and for each source the ids of its strings in this share.
fn intern_share(
    sources: &[Source],
    hashes: &[Vec<u32>],
    is_mine: impl Fn(u32) -> bool,
    expected: usize,
) -> Result<(Entries, Vec<Vec<u32>>)> {
    let mut interner = Interner::with_capacity(expected);
    let (mut mine, mut keys) = (Vec::new(), Vec::new());
    let mut ids = Vec::new();
    for (Source { strings, .. }, hashes) in sources.iter().zip(hashes) {
        checkpoint()?;
        // Whose string is next cannot be predicted, so this selects without a branch.
        mine.resize(hashes.len(), 0);
        let mut count = 0;
        for (index, &hash) in hashes.iter().enumerate() {
            mine[count] = index;
            count += usize::from(is_mine(hash) & (hash != NO_HASH));
        }
        let key = |at: usize| {
            let later = strings.span(mine[(at + STRINGS_AHEAD).min(count - 1)]);
            [later.start, later.end].into_iter().for_each(|at| prefetch(strings.bytes, at));
            (StringKey::new(strings.bytes, strings.span(mine[at])), hashes[mine[at]])
        };
        keys.clear();
        keys.extend((0..count).map(key));
        ids.push(interner.intern_all(&keys));
    }
    Ok((interner.entries, ids))
}

/// The sorted distinct strings, and for each source the code of each of its own.
fn number(
    sources: &[Source],
    distinct: usize,
    Merging { threads, zeroed }: Merging,
) -> Result<(StringArray, Vec<Vec<u32>>)> {
    let strings = sources.iter().map(|source| source.strings.len()).sum();
    let threads = parallel::threads_for(strings, threads);
    let shares = (strings / SHARE_STRINGS).min(MOST_SPARE_SHARES).max(threads);
    let short = |hash: Option<u64>| hash.map_or(NO_HASH, |hash| (hash as u32).max(1));
    let mut hashes =
        parallel::try_map(threads, sources, |it| Ok(Vec::from_iter(it.hashes().map(short))))?;
    let expected = (distinct + distinct / 16) / shares;
    let interned = parallel::try_map(threads, 0..shares, |share| {
        intern_share(sources, &hashes, |hash| share_of(hash, shares) == share, expected)
    })?;
    let (copies, ids): (Vec<_>, Vec<_>) = interned.into_iter().unzip();
    let first_ids =
        copies.iter().scan(0, |end, own| Some(std::mem::replace(end, *end + own.len() as u32)));
    let share_ids: Vec<_> = first_ids.zip(ids).collect();
    let all = dictionary::sort(&copies, threads)?;
    let mut code_of_id = vec![0u32; all.len()];
    all.iter().zip(0..).for_each(|(entry, code)| code_of_id[entry.id as usize] = code);
    let mut distinct: Vec<_> = all.into_iter().map(|entry| entry.bytes).collect();
    if distinct.is_empty() {
        distinct.push(&[]);
    }
    checkpoint()?;
    let entries = StringArray::new(&distinct, zeroed)?;
    parallel::try_map(threads, hashes.iter_mut().enumerate(), |(source, own)| {
        let mut taken = vec![0; shares];
        for hash in own.iter_mut().filter(|hash| **hash != NO_HASH) {
            let share = share_of(*hash, shares);
            let (first_id, ids) = &share_ids[share];
            *hash = code_of_id[(first_id + ids[source][taken[share]]) as usize];
            taken[share] += 1;
        }
        Ok(())
    })?;
    Ok((entries, hashes))
}
