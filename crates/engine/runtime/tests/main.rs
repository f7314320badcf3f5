//! Sorting and grouping against simple oracles, at sizes that take their parallel paths.

use std::collections::BTreeMap;
use std::sync::Mutex;

use fuselane_resources::{Limits, Resources};
use fuselane_runtime::groups::{Combine, GroupLayout, HashedGroups, PartialGroups};
use fuselane_runtime::sort::{SortWord, TopK, sort};
use fuselane_runtime::*;
use fuselane_types::{Arena, Cancellation, Datum, ErrorKind};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PAIR: [Storage; 2] = [Storage::Bytes8; 2];

fn with_workers<T>(run: impl FnOnce(&Workers) -> T) -> T {
    let limits = Limits { threads: 3, memory: None };
    run(&Workers::new(&Resources::new().share(limits, Cancellation::default())))
}

fn block(layout: &[Storage], columns: &[&[u64]], workers: &Workers) -> Block {
    let mut block = Block::new(layout, columns[0].len(), &workers.memory, "a test").unwrap();
    block.resize(columns[0].len());
    columns
        .iter()
        .enumerate()
        .for_each(|(index, words)| block.column_mut(index).copy_from_slice(words));
    block
}

fn pairs(relation: &Relation) -> Vec<(u64, u64)> {
    let pair = |run: &Run, row| (run.block.column::<u64>(0)[row], run.block.column::<u64>(1)[row]);
    relation.runs.iter().flat_map(|run| run.rows.clone().map(move |row| pair(run, row))).collect()
}

fn keys(rows: u64, distinct: u64) -> Vec<u64> {
    (0..rows).map(|row| hash::mix(distinct, row) % distinct).collect()
}

/// Counts each key in morsels of 1,000 rows, doing the update that generated code would do.
fn count_groups(keys: &[u64], clustered: bool, workers: &Workers) -> Vec<(u64, u64)> {
    let layout = GroupLayout {
        keys: vec![Storage::Bytes8],
        states: vec![Combine::Add],
        ..Default::default()
    };
    let morsels: Vec<&[u64]> = keys.chunks(1000).collect();
    let work = |groups: &mut HashedGroups, task: usize| {
        let mut frame = block(&[Storage::Bytes8, Storage::Bytes4], &[morsels[task]], workers);
        groups.assign(&mut frame, (task as u64, 0))?;
        // SAFETY: `assign` gives numbers of rows in the table, and the layout has two words for each.
        unsafe {
            let table = std::ptr::with_exposed_provenance_mut::<u64>(groups.address() as usize);
            frame
                .column::<u32>(1)
                .iter()
                .for_each(|group| *table.add(*group as usize * 2 + 1) += 1);
        }
        groups.end_morsel((task as u64, 0)).map(|()| true)
    };
    let division = layout.division();
    let start = || HashedGroups::new((&layout, &division), clustered, workers);
    let parts =
        workers.share(3, morsels.len(), start, work, |groups| groups.finish(false)).unwrap();
    let merged = PartialGroups::merge(parts, (&layout, &division), workers).unwrap();
    let mut counts = pairs(&merged.resident(&PAIR, workers).unwrap());
    counts.sort_unstable();
    counts
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 10, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn sorting_is_stable_and_top_k_keeps_the_first(rows in 0..40_000u64, distinct in prop_oneof![1..4u64, 1..1_000_000u64], limit in 0..3000usize) {
        let (keys, positions) = (keys(rows, distinct), (0..rows).collect::<Vec<_>>());
        let mut expected: Vec<_> = keys.iter().copied().zip(0..).collect();
        expected.sort_unstable();
        with_workers(|workers| {
            let sorted = |rows, limit| pairs(&Relation::from_block(sort(rows, &PAIR, &[SortWord::Plain], limit, workers).unwrap()));
            assert_eq!(sorted(Relation::from_block(block(&PAIR, &[&keys, &positions], workers)), usize::MAX), expected);
            let mut best = TopK::new(&PAIR, &[SortWord::Plain], limit, 500, workers).unwrap();
            for (keys, positions) in keys.chunks(500).zip(positions.chunks(500)) {
                best.add(&block(&PAIR, &[keys, positions], workers)).unwrap();
            }
            assert_eq!(sorted(best.finish(), limit), expected[..limit.min(expected.len())]);
        });
    }

    #[test]
    fn groups_are_counted_once(rows in 0..150_000u64, distinct in prop_oneof![1..100u64, 20_000..60_000u64, Just(1 << 40)], clustered: bool) {
        let mut keys = keys(rows, distinct);
        if clustered {
            keys.sort_unstable();
        }
        let mut expected = BTreeMap::new();
        keys.iter().for_each(|key| *expected.entry(*key).or_insert(0) += 1);
        prop_assert!(with_workers(|workers| count_groups(&keys, clustered, workers)).into_iter().eq(expected));
    }
}

#[test]
fn groups_that_keep_coming_back_are_counted_once_in_a_larger_table() {
    let (distinct, times) = (300_000, 16);
    let keys: Vec<u64> = (0..distinct * times).map(|row| row / 2 * 7919 % distinct).collect();
    let counts = with_workers(|workers| count_groups(&keys, false, workers));
    assert!(counts.into_iter().eq((0..distinct).map(|key| (key, times))));
}

#[test]
fn strings_of_any_length_survive_their_word() {
    with_workers(|workers| {
        let (arena, mut heap) = (Arena::new(), TextHeap::new(&workers.memory));
        for length in [0, 1, Text::LONG - 1, Text::LONG, 3_000_000] {
            let bytes: Vec<u8> = (0..length).map(|index| index as u8).collect();
            for text in [Text::new(&bytes, &arena), heap.copy(&bytes).unwrap()] {
                // SAFETY: the bytes, the arena and the heap are alive.
                assert!(unsafe { text.bytes() } == bytes);
            }
        }
    });
}

/// A block that owns about a megabyte of strings.
fn strings(letter: u8, workers: &Workers) -> fuselane_types::Result<Block> {
    let mut block = Block::new(&[Storage::Text(Origin::Owned)], 1000, &workers.memory, "a test")?;
    block.resize(1000);
    (0..1000).try_for_each(|row| block.set(0, row, Datum::Bytes(&[letter; 1000])))?;
    Ok(block)
}

#[test]
fn strings_are_freed_with_the_last_block_that_points_at_them() {
    let limits = Limits { threads: 1, memory: Some(3 << 20) };
    let share = Resources::new().share(limits, Cancellation::default());
    let workers = &Workers::new(&share);
    let sorted = |letter| {
        let (rows, keys) = (strings(letter, workers)?, [SortWord::Text { descending: false }]);
        sort(Relation::from_block(rows), &[Storage::Text(Origin::Owned)], &keys, 1, workers)
    };
    let kept = sorted(b'k').unwrap();
    for letter in b'a'..=b'j' {
        assert_eq!(sorted(letter).unwrap().texts(0).get(0), [letter; 1000]);
    }
    assert_eq!(kept.texts(0).get(0), [b'k'; 1000]);
    let _also_kept = sorted(b'l').unwrap();
    assert_eq!(sorted(b'm').err().map(|error| error.kind()), Some(ErrorKind::Limit));
}

#[test]
#[should_panic = "is_text"]
fn numbers_are_never_read_as_strings() {
    with_workers(|workers| {
        let rows = Relation::from_block(block(&PAIR, &[&[u64::MAX; 2], &[1, 2]], workers));
        _ = sort(rows, &PAIR, &[SortWord::Text { descending: false }], usize::MAX, workers);
    });
}

#[test]
fn cancelling_stops_between_tasks() {
    with_workers(|workers| {
        let done = Mutex::new(0);
        let cancelled = workers.for_each(usize::MAX, 1000, |_| {
            workers.cancellation.cancel();
            *done.lock().unwrap() += 1;
            Ok(())
        });
        assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
        assert!(*done.lock().unwrap() <= 3);
    });
}
