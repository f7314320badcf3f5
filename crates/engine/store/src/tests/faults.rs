//! Failed and torn writes, and loss of power.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fuselane_types::{DataType, ErrorKind, KeyDefinition, Result, Table, Value};

use super::{Row, commit, rows_of, table_in, table_of, with_little_memory};
use crate::file::{DatabaseFile, Device};
use crate::hash::mix;
use crate::{Catalog, ChangeOptions, Database, Overflow, StoredTable};

const TYPES: [DataType; 2] = [DataType::BigInt, DataType::Text];

fn numbered(ids: std::ops::Range<i128>) -> Vec<Row> {
    ids.map(|id| vec![Value::Int(id * id), Value::text(&format!("row {id}"))]).collect()
}

type Contents = Vec<(String, Vec<Row>)>;

fn contents(catalog: &Catalog) -> Contents {
    catalog.tables().map(|table| (table.name().to_owned(), rows_of(table).unwrap())).collect()
}

const STATEMENTS: usize = 12;
const VACUUM: usize = 9;

/// Every kind of write: a load that overflows, merges of segments, marks, layers, folds, a
/// compaction, an index and a drop. Later commits reuse freed space.
fn apply(statement: usize, catalog: &mut Catalog, overflow: Option<Overflow>) -> Result<()> {
    let (options, first) = (ChangeOptions::default(), statement as i128 * 1000);
    let new =
        |name, count| table_in(overflow.clone(), name, &TYPES, &numbered(first..first + count));
    let Some(a) = catalog.table(&"a".into()).cloned() else {
        return catalog.create_table(new("a", 420)?);
    };
    let ids = |count: usize| a.row_ids().map(|ids| ids[3..3 + count].to_vec());
    let changed: StoredTable = match statement {
        2 => {
            let key = KeyDefinition { name: Some("key".into()), columns: vec![0], primary: false };
            a.with_definition(
                fuselane_types::TableDefinition { keys: vec![key], ..a.definition().clone() },
                &options,
            )?
        }
        3 => a.delete(&ids(2)?, &options)?,
        4 => a.update(&ids(1)?, &[0, 1], &new("new", 1)?, &options)?,
        5 => a.update(&ids(30)?, &[0, 1], &new("new", 30)?, &options)?,
        7 => a.delete(&ids(150)?, &options)?,
        8 => return catalog.create_table(new("b", 100)?),
        VACUUM => return Ok(()),
        10 => return catalog.drop_table(&"a".into()),
        _ => a.append(&new("new", [1, 100][statement % 2])?, &options)?,
    };
    catalog.replace_table(&"a".into(), changed)
}

fn run(statement: usize, database: &Database) -> Result<()> {
    with_little_memory(|| match statement {
        VACUUM => database.begin(Duration::ZERO)?.vacuum(&["a".into()]),
        _ => commit(database, |catalog| apply(statement, catalog, database.overflow())),
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// One step does nothing.
    Refused,
    /// One write gets half way, or one sync takes effect but reports an error.
    Torn,
    /// As `Torn`, and every later step is refused.
    Dead,
}

#[derive(Default)]
struct DiskState {
    steps: usize,
    fault: Option<(usize, Fault)>,
    /// What would survive a loss of power for certain.
    durable: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
    /// What the disk might hold if power had been lost, since this was last emptied.
    wrecks: Vec<Vec<u8>>,
}

fn put(image: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    image.resize(image.len().max(offset + bytes.len()), 0);
    image[offset..offset + bytes.len()].copy_from_slice(bytes);
}

impl DiskState {
    /// The durable bytes, with each unsynced write lost, torn or whole.
    fn wreck(&self, seed: u64) -> Vec<u8> {
        let mut image = self.durable.clone();
        for (index, (offset, bytes)) in self.unsynced.iter().enumerate() {
            let kept =
                bytes.len() * (mix(seed, (self.steps * 64 + index) as u128) % 3) as usize / 2;
            if kept > 0 {
                put(&mut image, *offset, &bytes[..kept]);
            }
        }
        image
    }

    fn next_fault(&mut self) -> Option<Fault> {
        self.steps += 1;
        match self.fault? {
            (step, fault) if step + 1 == self.steps => Some(fault),
            (step, Fault::Dead) if step < self.steps => Some(Fault::Refused),
            _ => None,
        }
    }
}

#[derive(Default)]
struct FaultyDisk(Mutex<DiskState>);

fn outcome(fault: Option<Fault>) -> io::Result<()> {
    fault.map_or(Ok(()), |_| Err(io::Error::from_raw_os_error(libc::ENOSPC)))
}

impl Device for FaultyDisk {
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut state = self.0.lock().unwrap();
        let fault = state.next_fault();
        if fault != Some(Fault::Refused) {
            let bytes = if fault.is_some() { &bytes[..bytes.len() / 2] } else { bytes };
            file.write_all_at(bytes, offset)?;
            state.unsynced.push((offset as usize, bytes.to_vec()));
        }
        if state.fault.is_none() {
            let wrecks = [0, 1, 2, 3].map(|seed| state.wreck(seed));
            state.wrecks.extend(wrecks);
        }
        outcome(fault)
    }

    fn sync(&self, _: &File) -> io::Result<()> {
        let mut state = self.0.lock().unwrap();
        let fault = state.next_fault();
        // As on Linux, writes that a sync failed to deliver are not tried again.
        for (offset, bytes) in std::mem::take(&mut state.unsynced) {
            if fault != Some(Fault::Refused) {
                put(&mut state.durable, offset, &bytes);
            }
        }
        outcome(fault)
    }

    fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
        let mut state = self.0.lock().unwrap();
        state.durable.truncate(length as usize);
        state.unsynced.retain(|(offset, _)| (*offset as u64) < length);
        file.set_len(length)
    }
}

fn open_on(disk: &Arc<FaultyDisk>, path: &Path) -> Result<Database> {
    fuselane_tuning::sizes::scale_down();
    let mut file = DatabaseFile::open(path, true)?;
    file.device = Arc::clone(disk) as _;
    Database::attach(file)
}

fn contents_of_file(path: &Path) -> Contents {
    contents(&Database::open_read_only(path).unwrap().snapshot())
}

fn contents_of_image(image: &[u8]) -> Contents {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().write_all_at(image, 0).unwrap();
    contents_of_file(file.path())
}

/// Runs every statement on a disk with one fault. Gives the number of steps that the disk took.
fn run_with_fault(fault: (usize, Fault)) -> usize {
    let file = tempfile::NamedTempFile::new().unwrap();
    let disk =
        Arc::new(FaultyDisk(Mutex::new(DiskState { fault: Some(fault), ..DiskState::default() })));
    let mut acknowledged = Catalog::default();
    let mut in_doubt = None;
    if let Ok(database) = open_on(&disk, file.path()) {
        let mut model = Catalog::default();
        for statement in 0..STATEMENTS {
            apply(statement, &mut model, None).unwrap();
            match run(statement, &database) {
                Ok(()) => acknowledged = model.clone(),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Io);
                    assert!(error.message().contains(file.path().to_str().unwrap()), "{error}");
                    let attempt = std::mem::replace(&mut model, acknowledged.clone());
                    if error.message().contains("to see whether") {
                        assert_eq!(fault.1, Fault::Dead, "one fault must leave no doubt");
                        in_doubt = Some(contents(&attempt));
                    }
                }
            }
        }
        assert_eq!(contents(&database.snapshot()), contents(&acknowledged), "{fault:?}");
    }
    let state = disk.0.lock().unwrap();
    for found in [contents_of_file(file.path()), contents_of_image(&state.wreck(0))] {
        assert!(found == contents(&acknowledged) || Some(found) == in_doubt, "{fault:?}");
    }
    state.steps
}

#[test]
fn a_fault_at_any_write_or_sync_leaves_just_the_acknowledged_commits() {
    let steps = run_with_fault((usize::MAX - 1, Fault::Refused));
    assert!(steps > 6 * STATEMENTS);
    for step in 0..steps {
        run_with_fault((step, [Fault::Refused, Fault::Torn, Fault::Dead][step % 3]));
        run_with_fault((step, [Fault::Torn, Fault::Dead, Fault::Refused][step % 3]));
    }
}

#[test]
fn losing_power_at_any_write_leaves_the_last_commit_or_the_next() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let disk = Arc::<FaultyDisk>::default();
    let database = open_on(&disk, file.path()).unwrap();
    // The first header is one write within one sector, to a file with nothing to lose.
    disk.0.lock().unwrap().wrecks.clear();
    for statement in 0..STATEMENTS {
        let before = contents(&database.snapshot());
        run(statement, &database).unwrap();
        let after = contents(&database.snapshot());
        let mut state = disk.0.lock().unwrap();
        for wreck in std::mem::take(&mut state.wrecks) {
            assert!([&before, &after].contains(&&contents_of_image(&wreck)), "{statement}");
        }
        assert_eq!(contents_of_image(&state.durable), after, "{statement}");
    }
}

#[test]
fn a_file_of_format_1_stays_whole_whatever_stops_its_migration() {
    let old = include_bytes!("../../tests/fixtures/version-1.db");
    // The rows at both ends and in the middle are read from every column.
    let probed = |image: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().write_all_at(image, 0).unwrap();
        let catalog = Database::open_read_only(file.path()).unwrap().snapshot();
        let probe = |table: &StoredTable| {
            let (last, columns) =
                (table.row_count() as u64 - 1, Vec::from_iter(0..table.fields().len()));
            (
                table.definition().clone(),
                rows_of(&table.take(&[0, last / 2, last], &columns).unwrap()).unwrap(),
            )
        };
        catalog.tables().filter(|table| table.name() != "new").map(probe).collect::<Vec<_>>()
    };
    let new = table_of("new", &TYPES, &numbered(0..3));
    let expected = probed(old);
    let migrate = |fault| {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().write_all_at(old, 0).unwrap();
        let state = DiskState { fault: Some(fault), durable: old.to_vec(), ..DiskState::default() };
        let disk = Arc::new(FaultyDisk(Mutex::new(state)));
        let database = open_on(&disk, file.path()).unwrap();
        let is_committed = commit(&database, |catalog| catalog.create_table(new.clone())).is_ok();
        let committed_at = disk.0.lock().unwrap().steps;
        let _ = database.begin(Duration::ZERO).unwrap().vacuum(&[]);
        let state = disk.0.lock().unwrap();
        for image in [std::fs::read(file.path()).unwrap(), state.wreck(0)] {
            assert!(probed(&image) == expected, "{fault:?}");
        }
        (is_committed, committed_at, state.steps)
    };
    let (true, committed_at, steps) = migrate((usize::MAX - 1, Fault::Refused)) else {
        panic!("no migration")
    };
    // The syncs and the headers are the first and the last steps of a commit.
    let sampled = [1, committed_at / 2, committed_at.midpoint(steps), steps - 3];
    for step in sampled.into_iter().chain(committed_at - 4..committed_at) {
        migrate((step, [Fault::Torn, Fault::Dead][step % 2]));
    }
}

/// Counts syncs, each of which takes a while.
#[derive(Default)]
struct SlowDisk(std::sync::atomic::AtomicUsize);

impl Device for SlowDisk {
    fn sync(&self, _: &File) -> io::Result<()> {
        self.0.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        std::thread::sleep(Duration::from_millis(40));
        Ok(())
    }
}

#[test]
fn concurrent_writers_share_their_syncs() {
    let (table, path) = (table_of("a", &TYPES, &[]), tempfile::NamedTempFile::new().unwrap());
    let (disk, mut file) =
        (Arc::<SlowDisk>::default(), DatabaseFile::open(path.path(), true).unwrap());
    file.device = Arc::clone(&disk) as _;
    let database = Database::attach(file).unwrap();
    commit(&database, |catalog| catalog.create_table(table)).unwrap();
    let write = |id: i128| {
        let rows = numbered(id..id + 1);
        let append = |catalog: &mut Catalog| {
            let longer = catalog
                .table(&"a".into())
                .unwrap()
                .append(&table_of("new", &TYPES, &rows), &ChangeOptions::default());
            catalog.replace_table(&"a".into(), longer?)
        };
        commit(&database, append).unwrap();
        assert!(
            contents(&database.snapshot())[0].1.contains(&rows[0]),
            "a commit is visible once it returns"
        );
    };
    std::thread::scope(|scope| (0..32).for_each(|id| drop(scope.spawn(move || write(id)))));
    drop(database);
    assert_eq!(contents_of_file(path.path())[0].1.len(), 32);
    assert!(
        disk.0.load(std::sync::atomic::Ordering::Relaxed) < 2 * 32,
        "each commit has two of its own"
    );
}
