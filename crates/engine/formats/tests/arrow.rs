use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder};
use arrow_array::types::*;
use arrow_array::*;
use arrow_buffer::i256;
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use fuselane_formats::memory_table;

use crate::common::*;

fn one_column(array: impl Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("a", Arc::new(array) as ArrayRef)]).unwrap()
}

fn registered(array: impl Array + 'static) -> String {
    let batch = one_column(array);
    show(memory_table("t", batch.schema(), vec![batch]))
}

#[test]
fn any_arrow_type_becomes_an_sql_type() {
    assert_eq!(registered(LargeStringArray::from(vec![Some("x"), None])), "a VARCHAR: x; ∅");
    assert_eq!(registered(StringViewArray::from(vec!["x"])), "a VARCHAR: x");
    assert_eq!(registered(NullArray::new(1)), "a NULL: ∅");
    let dictionary = DictionaryArray::<Int8Type>::from_iter([Some("x"), None, Some("y")]);
    assert_eq!(registered(dictionary.slice(1, 2)), "a VARCHAR: ∅; y");
    assert_eq!(
        registered(RunArray::<Int16Type>::from_iter(["x", "x", "y"]).slice(1, 2)),
        "a VARCHAR: x; y"
    );
    assert_eq!(
        registered(FixedSizeBinaryArray::try_from_iter([b"0123456789abcdef"].iter()).unwrap()),
        "a BLOB: 0123456789abcdef"
    );
    assert_eq!(registered(Date64Array::from(vec![-86_400_000])), "a DATE: 1969-12-31");
    assert_eq!(registered(Time32SecondArray::from(vec![61])), "a TIME: 00:01:01");
    assert_eq!(
        registered(TimestampNanosecondArray::from(vec![-1])),
        "a TIMESTAMP_NS: 1969-12-31 23:59:59.999999999"
    );
    let zoned = TimestampSecondArray::from(vec![60]).with_timezone("Asia/Tokyo");
    assert_eq!(registered(zoned), "a TIMESTAMPTZ: 1970-01-01 00:01:00+00");
    assert_eq!(registered(DurationSecondArray::from(vec![86_401])), "a INTERVAL: 1 day 00:00:01");
    let hundreds = Decimal64Array::from(vec![12]).with_precision_and_scale(3, -2).unwrap();
    assert_eq!(registered(hundreds), "a DECIMAL(5,0): 1200");
    let wide = Decimal256Array::from(vec![i256::from_string(&"9".repeat(50)).unwrap()]);
    let expected = format!("a VARCHAR: {}.99", "9".repeat(48));
    assert_eq!(registered(wide.with_precision_and_scale(50, 2).unwrap()), expected);
}

#[test]
fn values_beyond_their_type_are_errors() {
    let decimal = Decimal128Array::from(vec![1000]).with_precision_and_scale(3, 0).unwrap();
    assert_error(registered(decimal), &["\"a\"", "DECIMAL(3,0)"]);
    assert_error(registered(TimestampSecondArray::from(vec![i64::MAX])), &["TIMESTAMP"]);
    assert_error(registered(Time32SecondArray::from(vec![-1])), &["TIME"]);
}

#[test]
fn nested_values_keep_their_nesting() {
    let lists = [Some(vec![Some(0)]), Some(vec![Some(1), None]), None, Some(vec![])];
    let list = ListArray::from_iter_primitive::<Int32Type, _, _>(lists).slice(1, 3);
    assert_eq!(registered(list.clone()), "a INTEGER[]: [1, NULL]; ∅; []");
    assert_eq!(
        registered(StructArray::from(one_column(list))),
        "a STRUCT(a INTEGER[]): {'a': [1, NULL]}; {'a': NULL}; {'a': []}"
    );
    let mut map = MapBuilder::new(None, Int32Builder::new(), Int32Builder::new());
    map.keys().append_slice(&[1, 2]);
    map.values().append_slice(&[3, 4]);
    map.append(true).unwrap();
    assert_eq!(registered(map.finish()), "a MAP(INTEGER, INTEGER): {1=3, 2=4}");
}

pub fn ipc_bytes(batches: &[RecordBatch], stream: bool, codec: Option<CompressionType>) -> Vec<u8> {
    let (schema, options) =
        (batches[0].schema(), IpcWriteOptions::default().try_with_compression(codec).unwrap());
    if stream {
        let mut writer = StreamWriter::try_new_with_options(Vec::new(), &schema, options).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        return writer.into_inner().unwrap();
    }
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &schema, options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap()
}

#[test]
fn ipc_files_and_streams_with_dictionaries() {
    let words =
        |words: &[&str]| one_column(DictionaryArray::<Int8Type>::from_iter(words.iter().copied()));
    let replaced = ipc_bytes(&[words(&["x", "y"]), words(&["z"])], true, None);
    assert_eq!(read("t", replaced, &[]), "a VARCHAR: x; y; z");

    let (folder, long) = (Folder::new(), words(&["x", "y"].repeat(33_000)));
    for (stream, codec) in [(true, CompressionType::ZSTD), (false, CompressionType::LZ4_FRAME)] {
        let bytes = ipc_bytes(&[long.clone(), long.slice(1, 2)], stream, Some(codec));
        let table = open(&folder.file("t", bytes), &[]).unwrap();
        assert_eq!(table.as_batch_source().unwrap().part_count(), 2);
        assert_eq!(rows(&*table).unwrap()[65_999..], [["y"], ["y"], ["x"]]);
        assert_eq!(scan(&*table, &[], &[]).unwrap().len(), 66_002);
    }
}

#[test]
fn estimates_are_near_the_truth_and_prove_nothing() {
    let mut random = Random(5);
    let rows = 400_000;
    let columns: [(Vec<usize>, usize); 4] = [
        ((0..rows).collect(), rows),
        ((0..rows).map(|row| row / 4 * 32).collect(), rows / 4),
        ((0..rows).map(|_| random.below(20_000) * 977).collect(), 20_000),
        ((0..rows).map(|_| random.below(7)).collect(), 7),
    ];
    for (values, distinct) in columns {
        let batch =
            one_column(Int64Array::from_iter_values(values.into_iter().map(|value| value as i64)));
        let statistics = memory_table("t", batch.schema(), vec![batch]).unwrap().statistics(0);
        let ratio = statistics.distinct.unwrap() / distinct as f64;
        assert!((0.8..1.25).contains(&ratio), "{distinct}: {ratio}");
        assert!(!statistics.unique && !statistics.sorted && !statistics.never_null);
    }
    let batch = one_column(Int64Array::from_iter_values(0..100_000));
    let table = memory_table("t", batch.schema(), vec![batch]).unwrap();
    let low =
        |value: &&fuselane_types::Value| matches!(value, fuselane_types::Value::Int(..25_000));
    let sample = table.sample(0).unwrap();
    assert_eq!(sample.iter().filter(low).count() * 4, sample.len());
}

#[test]
fn big_endian_files_are_refused() {
    // A stream's first message: a schema with no fields, whose endianness is 1.
    let message: [u16; 28] = [
        16, 0, 10, 12, 6, 5, 8, 0, 12, 0, 0x100, 4, 12, 0, 8, 12, 4, 8, 8, 0, 1, 0, 4, 0, 0, 0, 0,
        0,
    ];
    let bytes =
        [&[0xff; 4][..], &56u32.to_le_bytes(), message.map(u16::to_le_bytes).as_flattened()]
            .concat();
    assert_error(read("t.arrow", bytes, &[]), &["t.arrow", "big-endian"]);
}
