//! Connections share their database's threads and memory. Nothing here is timed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;

use fuselane::arrow_array::{ArrayRef, Float64Array, RecordBatch};
use fuselane::{Connection, Database};

use crate::support::texts;

const LIMIT: &str = "40MB";

fn connect(database: &Database, limit: &str) -> Connection {
    let connection = database.connect();
    connection.set("memory_limit", limit).unwrap();
    connection
}

#[test]
fn eight_heavy_queries_take_turns_under_one_limit() {
    let sort = "SELECT hash(i) AS h, i, i + 1, i + 2 FROM range(300000) r(i) ORDER BY h";
    let database = Database::in_memory();
    let rows = || connect(&database, LIMIT).query(sort, &[]).unwrap().rows().count();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| assert_eq!(rows(), 300_000));
        }
    });
}

/// Loads 24 MB, and calls `when_held` before it ends.
fn load(connection: &Connection, when_held: impl Fn() + Send + Sync + 'static) {
    const PARTS: usize = 31;
    let values: ArrayRef = Arc::new(Float64Array::from(vec![0.5; 100_000]));
    let batch = RecordBatch::try_from_iter([("x", values)]).unwrap();
    let schema = batch.schema();
    let read_part = move |part| {
        if part + 1 == PARTS {
            when_held();
        }
        Ok(batch.clone())
    };
    connection.register("parts", &schema, PARTS, read_part).unwrap();
    let sql = "SET threads = 1; SET temp_directory = ''; CREATE TEMP TABLE loaded AS FROM parts";
    assert_eq!(connection.execute(sql, &[]).unwrap(), 3_100_000);
}

#[test]
fn a_load_waits_for_memory_and_a_small_query_does_not() {
    let folder = tempfile::tempdir().unwrap();
    let open = |limit| connect(&Database::open(folder.path().join("shared.db")).unwrap(), limit);
    let small = open(LIMIT);
    small.execute("CREATE TABLE t AS SELECT i, i * 2 AS x FROM range(1000) r(i)", &[]).unwrap();
    let (meeting, is_released) = (Arc::new(Barrier::new(2)), AtomicBool::new(false));
    thread::scope(|scope| {
        let holder = Arc::clone(&meeting);
        scope.spawn(|| load(&open(LIMIT), move || (0..2).for_each(|_| _ = holder.wait())));
        meeting.wait();
        scope.spawn(|| {
            load(&open(LIMIT), || {});
            assert!(is_released.load(Ordering::SeqCst), "both held their memory at once");
        });
        // Meanwhile the second load would have ended, had it not waited.
        (0..2).for_each(|_| load(&open("none"), || {}));
        let answer = texts(&small, "SELECT x FROM t WHERE i = 21");
        is_released.store(true, Ordering::SeqCst);
        meeting.wait();
        assert_eq!(answer, [["42"]]);
    });
}
