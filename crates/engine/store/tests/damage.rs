//! A damaged file gives its true contents or an error, and nothing else.

use std::path::Path;

use fuselane_store::Database;
use fuselane_types::{DataType, ErrorKind, Result};

use crate::file::{create, long_rows, new_path};
use crate::support::*;

fn read_file(path: &Path) -> Result<Vec<Model>> {
    read(
        Database::open_read_only(path)?
            .snapshot()
            .table(&"t".into())
            .expect("the table has vanished"),
    )
}

/// Gives how many of the mutations were noticed.
fn mutate(path: &Path, rounds: u64) -> u64 {
    let (original, expected) = (std::fs::read(path).unwrap(), read_file(path).unwrap());
    // Most of a small file is padding, where damage proves nothing.
    let places: Vec<usize> = (0..original.len()).filter(|&place| original[place] != 0).collect();
    let mut noticed = 0;
    for seed in 0..rounds {
        let mut random = Random(seed);
        let mut bytes = original.clone();
        let header_byte = random.pick(&[0, 4096]) + random.below(44);
        let place = if random.below(8) == 0 { header_byte } else { random.pick(&places) };
        let end = bytes.len().min(place + random.pick(&[2, 16, 512, 4096]));
        match random.below(5) {
            0 => bytes[place] ^= 1 << random.below(8),
            1 => bytes[place..end].fill(0),
            2 => bytes[place..end].fill_with(|| random.next() as u8),
            3 => bytes.copy_within(place..end, random.below(original.len() - (end - place))),
            _ => bytes.truncate(place.max(1)),
        }
        std::fs::write(path, &bytes).unwrap();
        match read_file(path) {
            Ok(found) => assert!(found == expected, "seed {seed} changed the contents silently"),
            Err(error) => {
                assert!(matches!(error.kind(), ErrorKind::Io | ErrorKind::Unsupported), "{error}");
                assert!(error.message().contains("test.db"), "{error}");
                noticed += 1;
            }
        }
    }
    noticed
}

#[test]
fn mutations_of_a_file_with_a_history() {
    let (_directory, path) = new_path();
    let mut random = Random(5);
    let types = [DataType::Integer, DataType::Text, DataType::Double, DataType::Uuid];
    create(&path, &types.map(|t| (t, random.values(t, 600))));
    let database = Database::open(&path).unwrap();
    for rows in [100, 1, 2] {
        commit(&database, |c| append(c, "t", &types.map(|t| (t, random.values(t, rows))))).unwrap();
    }
    let table =
        database.snapshot().table(&"t".into()).unwrap().delete(&[3, 640], &options()).unwrap();
    let new = build("new", &types.map(|t| (t, random.values(t, 3))));
    let table = table.update(&[5, 9, 700], &[0, 1, 2, 3], &new, &options()).unwrap();
    commit(&database, |catalog| catalog.replace_table(&"t".into(), table)).unwrap();
    drop(database);
    assert!(mutate(&path, 1500) > 500);
}

#[test]
fn mutations_of_packed_and_compressed_columns() {
    let (_directory, path) = new_path();
    create(&path, &long_rows(0..34_000));
    assert!(mutate(&path, 30) > 15);
}

#[test]
fn mutations_of_a_mapped_column() {
    let (_directory, path) = new_path();
    create(&path, &[ints((0..263_000).map(|id| id * id % 251))]);
    assert!(mutate(&path, 12) > 6);
}

#[test]
fn damage_to_either_header_loses_no_commit() {
    let (_directory, path) = new_path();
    create(&path, &[ints([0])]);
    for (id, header) in [(1, 0), (2, 4096), (3, 0)] {
        commit(&Database::open(&path).unwrap(), |c| append(c, "t", &[ints([id])])).unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[header..header + 44].fill(0);
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(read_file(&path).unwrap(), [ints(0..=id)]);
    }
}
