//! Records whose checksums hide their damage.

use std::sync::Arc;

use fuselane_types::{DataType, Datum, Table, Value};

use super::table_of;
use crate::change::Settling;
use crate::file::{DatabaseFile, Decoder, Encoder, Pending, open_table, save_table};
use crate::{ChangeOptions, ColumnData, StoredColumn, StoredTable};

/// Asserts what generated code and the optimizer rely on.
fn assert_sound(table: &StoredTable, index: usize, column: &StoredColumn) {
    let (rows, described) = (0..column.row_count(), table.partitions()[0].column(index).unwrap());
    match column.data() {
        ColumnData::Int { codes, base, min, max } => {
            assert!(rows.clone().all(|row| (min..=max).contains(&(base + codes.get(row)))));
            let counts_up = || rows.clone().all(|row| base + codes.get(row) - row as i128 == min);
            assert!(!described.is_sequence() || counts_up());
        }
        ColumnData::Dictionary { codes, entries, .. } => {
            assert!(rows.clone().all(|row| (codes.get(row) as usize) < entries.len()));
        }
        _ => {}
    }
    let values: Vec<_> = rows.map(|row| column.datum(row)).collect();
    for value in values.iter().filter(|_| column.data_type() == DataType::Text) {
        assert!(!matches!(value, Datum::Bytes(bytes) if std::str::from_utf8(bytes).is_err()));
    }
    let statistics = table.statistics(index);
    assert!(!statistics.never_null || values.iter().all(|value| !value.is_null()));
    assert!(
        !statistics.sorted || values.is_sorted_by(|a, b| !b.is_null() && a.compare(*b).is_le())
    );
    let repeats =
        |row: usize| values[..row].iter().any(|v| !v.is_null() && v.compare(values[row]).is_eq());
    assert!(!statistics.unique || !(0..values.len()).any(repeats));
}

#[test]
fn a_record_with_a_good_checksum_is_still_not_trusted() {
    use DataType::*;
    let types = [Integer, BigInt, Real, Text, Text];
    let row = |n: i128| {
        let kind = [Value::text("é"), Value::Null, Value::text("b")][n as usize % 3].clone();
        let float = if n == 3 { Value::Null } else { Value::Float(n as f64 % 4.0) };
        vec![
            Value::Int(1000 + n),
            Value::Int((n % 5) << 40),
            float,
            kind,
            Value::text(&format!("é{}", n % 100)),
        ]
    };
    let (table, options) =
        (table_of("t", &types, &(0..33).map(row).collect::<Vec<_>>()), ChangeOptions::default());
    let new = table_of(
        "new",
        &types[1..],
        &[vec![Value::Int(7), Value::Null, Value::text("a"), Value::text("ü")]],
    );
    let table =
        table.update(&[8], &[1, 2, 3, 4], &new, &options).unwrap().delete(&[2], &options).unwrap();
    let path = tempfile::NamedTempFile::new().unwrap();
    let file = Arc::new(DatabaseFile::open(path.path(), true).unwrap());
    // Arrays this short lie in the record itself.
    let (table, mut out) =
        (table.settled(Some(&file), Settling::Commit).unwrap().unwrap(), Encoder::default());
    save_table(&table, &mut out, &mut Pending::new(&file, None)).unwrap();
    assert!(out.extents.is_empty());
    let mut refusals = std::collections::BTreeSet::new();
    for (place, flip) in (0..out.bytes.len()).flat_map(|p| [1, 2, 0x80, 0xff].map(|f| (p, f))) {
        let mut bytes = out.bytes.clone();
        bytes[place] ^= flip;
        let Ok(table) = open_table(&mut Decoder::new(&bytes, &file, 0)) else { continue };
        for index in 0..table.fields().len() {
            let column = table.partitions()[0].column(index).unwrap();
            match column.block_bounds().and_then(|_| column.read()) {
                Ok(column) => assert_sound(&table, index, &column),
                Err(error) => drop(refusals.insert(error.message().to_owned())),
            }
        }
    }
    let flaws = [
        "code out of range",
        "outside its bounds",
        "too long",
        "statistics",
        "dictionary",
        "checksum",
        "malformed",
        "not match",
    ];
    for flaw in flaws {
        assert!(refusals.iter().any(|message| message.contains(flaw)), "{flaw}");
    }
}
