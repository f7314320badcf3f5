use std::sync::Arc;

use arrow_array::{ArrayRef, Decimal128Array, RecordBatch, StringArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use fuselane_resources::{Limits, Resources, TempFolder};
use fuselane_store::{ColumnData, TableBuilder};
use fuselane_types::{BatchSink, DataType, ErrorKind, Table, Value};

use crate::support::*;

#[test]
fn every_type_and_shape_reads_back() {
    for seed in 0..40 {
        let mut random = Random(seed);
        let mut lengths = || random.pick(&[0, 1, 2, 70, 300]);
        let (first, second) = (lengths(), lengths());
        let columns =
            TYPES.map(|t| (t, [random.values(t, first), random.values(t, second)].concat()));
        check(&build_in_batches("t", &columns, random.pick(&[1, 70, 1000])), &columns);
    }
}

#[test]
fn integers_get_the_narrowest_codes_and_base_zero_where_it_is_free() {
    let cases = [
        ((1, 255), (1, 0)),
        ((1, 256), (1, 1)),
        ((0, 256), (2, 0)),
        ((-1, 254), (1, -1)),
        ((8035, 10591), (2, 0)),
        ((0, 65536), (4, 0)),
        ((1 << 40, (1 << 40) + 70000), (4, 1 << 40)),
        ((-1, u32::MAX.into()), (8, 0)),
        ((0, 1 << 63), (16, 0)),
    ];
    for ((min, max), expected) in cases {
        let table = build_in_batches("t", &[(DataType::HugeInt, ints([max, min]).1)], 1);
        let column = table.column(0).unwrap();
        let ColumnData::Int { codes, base, min: low, max: high } = column.data() else { panic!() };
        assert_eq!(((codes.width(), base), (low, high)), (expected, (min, max)));
    }
}

#[test]
fn a_long_table_gets_encodings_and_proofs_that_suit_it() {
    const ROWS: i128 = 40_000;
    let mut random = Random(1);
    let mut mixed =
        texts((0..ROWS).map(|row| if row < 9000 { "same".into() } else { format!("{row}") }));
    mixed.1.iter_mut().step_by(7).for_each(|value| *value = Value::Null);
    let columns = [
        ints(5..ROWS + 5),
        ints((0..ROWS).map(|row| row * 7919 % ROWS)),
        ints((0..ROWS).map(|row| row / 4)),
        ints((0..ROWS).map(|_| random.below(20_000) as i128 * (1 << 40))),
        texts((0..ROWS).map(|row| format!("clerk number {:012}", row * 13 % 5000))),
        mixed,
    ];
    let table = build("t", &columns);
    check(&table, &columns);
    let proofs =
        |c| (is_sequence(&table, c), table.statistics(c).unique, table.statistics(c).sorted);
    assert_eq!(
        [0, 1, 2].map(proofs),
        [(true, true, true), (false, true, false), (false, false, true)]
    );
    let distinct = |column| table.statistics(column).distinct.unwrap();
    assert_eq!([0, 1, 2, 4].map(distinct), [40_000.0, 40_000.0, 10_000.0, 5000.0]);
    assert!((16_400.0..18_200.0).contains(&distinct(3)), "{}", distinct(3));
    assert!((25_200.0..27_900.0).contains(&distinct(5)), "{}", distinct(5));
    assert!(matches!(table.column(4).unwrap().data(), ColumnData::Dictionary { sorted: true, .. }));
    assert!(matches!(table.column(5).unwrap().data(), ColumnData::Strings(_)));
    for (id, quarter) in table.sample(0).unwrap().iter().zip(table.sample(2).unwrap()) {
        let Value::Int(id) = id else { panic!() };
        assert_eq!(*quarter, Value::Int((id - 5) / 4), "the columns' samples are of the same rows");
    }
}

#[test]
fn threads_push_side_by_side() {
    let columns = [ints(0..70_000), texts((0..70_000).map(|row| format!("{}", row % 300)))];
    let (builder, all) = (TableBuilder::new("t", &fields(&columns)), batch(&columns));
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let (builder, all) = (&builder, &all);
            scope.spawn(move || {
                for part in (thread..70).step_by(4) {
                    builder.push((0, part as u64), all.slice(part * 1000, 1000)).unwrap();
                }
            });
        }
    });
    check(&builder.finish(3).unwrap(), &columns);
}

#[test]
fn a_large_dictionary_is_sorted_whatever_its_strings_share() {
    let mut random = Random(2);
    let mut word = || {
        let start = random.pick(&["", "https://example.org/a/long/path/"]);
        let end: String = (0..random.below(13)).map(|_| random.pick(&['\0', 'z'])).collect();
        format!("{start}{end}")
    };
    let words: Vec<_> = (0..30_000).map(|_| word()).collect();
    let mut columns = [texts((0..140_000).map(|row| &words[row % words.len()]))];
    columns[0].1[77] = Value::Null;
    let table = build_in_batches("t", &columns, 300);
    assert!(matches!(table.column(0).unwrap().data(), ColumnData::Dictionary { sorted: true, .. }));
    check(&table, &columns);
}

fn push_one(column: &Model, array: ArrayRef) -> fuselane_types::Result<TableBuilder> {
    let builder = TableBuilder::new("t", &fields(std::slice::from_ref(column)));
    builder.push((0, 0), RecordBatch::try_from_iter([("c0", array)]).unwrap())?;
    Ok(builder)
}

#[test]
fn bytes_under_an_arrow_null_are_dropped() {
    let mut column = texts((0..40_000).map(|row| format!("{row:05}")));
    let bytes: String = (0..40_000).map(|row| format!("{row:05}")).collect();
    let valid = NullBuffer::from_iter((0..40_000).map(|row| row % 3 != 0));
    let array = StringArray::new(
        OffsetBuffer::from_lengths(std::iter::repeat_n(5, 40_000)),
        bytes.into_bytes().into(),
        Some(valid),
    );
    column.1.iter_mut().step_by(3).for_each(|value| *value = Value::Null);
    check(&push_one(&column, Arc::new(array)).unwrap().finish(1).unwrap(), &[column]);
}

#[test]
fn wrong_batches_are_refused() {
    let column = (DataType::Decimal { precision: 3, scale: 1 }, Vec::new());
    let decimals =
        |scale| Decimal128Array::from(vec![1000]).with_precision_and_scale(3, scale).unwrap();
    let message = |array: ArrayRef| push_one(&column, array).err().unwrap().to_string();
    assert_eq!(
        message(Arc::new(decimals(1))),
        "column \"c0\": a value is out of range for DECIMAL(3,1)"
    );
    assert!(message(Arc::new(decimals(2))).contains("cannot be stored as DECIMAL(3,1)"));

    let columns = [ints(0..5000)];
    let share =
        Resources::new().share(Limits { threads: 1, memory: Some(1000) }, Default::default());
    let builder = share.enter(|| TableBuilder::new("t", &fields(&columns)));
    assert_eq!(builder.push((0, 0), batch(&columns)).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn batches_that_wait_for_an_earlier_one_may_pass_the_memory_limit() {
    let (folder, columns) = (tempfile::tempdir().unwrap(), [ints((0..50_000).map(|it| it << 40))]);
    let share = Resources::new().share_with_disk(
        Limits { threads: 1, memory: Some(2 << 20) },
        Some(TempFolder { path: folder.path().into(), most_bytes: None }),
        Default::default(),
    );
    let (builder, all) =
        (share.enter(|| TableBuilder::new("t", &fields(&columns))), batch(&columns));
    (0..20).rev().for_each(|order| builder.push((order, 0), all.clone()).unwrap());
    check(&builder.finish(1).unwrap(), &[ints((0..1_000_000).map(|it| (it % 50_000) << 40))]);
}
