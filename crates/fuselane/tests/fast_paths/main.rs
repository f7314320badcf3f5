//! With every threshold scaled down, small random tables take each fast path, and every query gives
//! the rows of the plain plan, which takes none.
//!
//! The thresholds hold for the whole process, so this is a binary of its own, whose tests take turns.

mod generator;
mod partitions;

use std::sync::{Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use fuselane::{Connection, Database, Llvm};
use fuselane_tuning::{FastPath, sizes, spilling};

use self::generator::{Step, script};

const ROWS: std::ops::Range<u64> = 200..500;
const QUERIES_PER_SEED: usize = 25;
const SPARE_SEEDS: u64 = 60;
const PLAIN: &str = "SET optimizer = 'off'; SET backend = 'interpreter'; SET threads = 1";
/// One of these is set for some of the queries.
const FORCED: [&str; 10] = [
    "partitioning = 'single'",
    "preallocation = 'dynamic'",
    "replan = 'always'",
    "join_filter = 'bloom'",
    "refill = 'partial'",
    "materialization = 'late'",
    "cracking = 'mask'",
    "fusion_cut = 'recompute'",
    "join_order = 'quickpick'",
    "simd = 'avx2'",
];
/// Caches to match the tables, so that the cost model chooses as it does for large ones.
const TINY_MACHINE: &str = "fuselane machine profile 1
    cores = 4
    [cache L2]
    size = 1 KiB
    shared by = 1
    sequential read = 80 GB/s, 320 GB/s
    random read = 50 GB/s, 200 GB/s
    [cache L3]
    size = 5 KiB
    sequential read = 40 GB/s, 160 GB/s
    random read = 20 GB/s, 80 GB/s
    [memory]
    sequential read = 15 GB/s, 60 GB/s
    random read = 50 MB/s, 200 MB/s
    random write = 15 GB/s, 60 GB/s
    end";

/// A path must not be switched while another test's query runs, which may be lowered a second time.
fn scaled_down_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    sizes::scale_down();
    FastPath::allow_all_but(&[]);
    turn
}

fn sorted_rows(
    connection: &Connection,
    sql: &str,
    off: &[FastPath],
) -> Result<Vec<String>, String> {
    FastPath::allow_all_but(off);
    let result = connection.query(sql, &[]).map_err(|error| error.to_string())?;
    let line = |row: Vec<fuselane::Value>| row.iter().map(|value| format!("{value}|")).collect();
    let mut rows: Vec<String> = result.rows().map(line).collect();
    rows.sort();
    Ok(rows)
}

fn random_settings(rng: &mut Rng, folder: &str) -> String {
    let compiled = if rng.bool() && Llvm::find().is_ok() { "llvm" } else { "cranelift" };
    let backend = if rng.u32(..8) == 0 { compiled } else { "interpreter" };
    let forced = FORCED.get(rng.usize(..3 * FORCED.len()));
    format!(
        "RESET ALL; SET machine_profile = '{folder}/machine'; SET backend = '{backend}'; SET index_scan = '{}'; SET key_codes = '{}'; SET threads = {}{}",
        ["auto", "on"][rng.usize(..2)],
        ["auto", "on", "off"][rng.usize(..3)],
        rng.u32(1..5),
        forced.map_or(String::new(), |forced| format!("; SET {forced}"))
    )
}

/// Returns how many queries gave rows.
fn run_seed(seed: u64, failures: &mut Vec<String>) -> usize {
    let (mut rng, scratch, mut with_rows) =
        (Rng::with_seed(!seed), tempfile::tempdir().unwrap(), 0);
    let in_file = || Database::open(scratch.path().join("tables.db")).unwrap();
    let database = if seed % 4 == 1 { in_file() } else { Database::in_memory() };
    let folder = scratch.path().to_str().unwrap();
    std::fs::write(scratch.path().join("machine"), TINY_MACHINE).unwrap();
    let (plain, fast) = (database.connect(), database.connect());
    plain.execute(PLAIN, &[]).unwrap();
    for step in script(seed, rng.u64(ROWS), QUERIES_PER_SEED) {
        let sql = match step {
            Step::Query(sql) => sql,
            Step::Change(sql) | Step::Arrange(sql) => {
                FastPath::allow_all_but(&[]);
                let done = fast.execute(&sql.replace("${TEMP}", folder), &[]);
                done.unwrap_or_else(|error| panic!("seed {seed}: {sql}\n{error}"));
                continue;
            }
        };
        let settings = random_settings(&mut rng, folder);
        fast.execute(&settings, &[]).unwrap();
        let spills = (rng.u32(..4) == 0).then(|| rng.u64(..));
        spilling::force(spills);
        // It comes first, so that it is the one to fetch the pages.
        let found = sorted_rows(&fast, &sql, &[]);
        spilling::force(None);
        let expected = sorted_rows(&plain, &sql, FastPath::ALL);
        spilling::force(spills);
        with_rows += usize::from(expected.as_ref().is_ok_and(|rows| !rows.is_empty()));
        if expected.is_err() || found != expected {
            let cures = |path: &&FastPath| sorted_rows(&fast, &sql, &[**path]) == expected;
            let causes: Vec<_> =
                FastPath::ALL.iter().filter(|_| expected.is_ok()).filter(cures).collect();
            let [found, expected] =
                [found, expected].map(|rows| rows.map(|rows| (rows.len(), rows)));
            failures.push(format!(
                "seed {seed}, spilling {spills:?}, right without any of {causes:?}:\n{settings}; {sql}\ngives {:.300}\nand not {:.300}",
                format!("{found:?}"),
                format!("{expected:?}")
            ));
        }
        spilling::force(None);
    }
    with_rows
}

/// `FUSELANE_SEEDS=start..end` runs other seeds.
#[test]
fn every_fast_path_is_taken_and_gives_the_plain_answer() {
    let _turn = scaled_down_turn();
    let chosen = std::env::var("FUSELANE_SEEDS").unwrap_or("0..60".into());
    let (start, end) = chosen.split_once("..").expect("FUSELANE_SEEDS is start..end");
    let (seeds, mut failures) = (start.parse().unwrap()..end.parse().unwrap(), Vec::new());
    let with_rows: usize = seeds.clone().map(|seed| run_seed(seed, &mut failures)).sum();
    // A rare path gets a second chance, so that a change of plans does not fail the test by luck.
    let is_missed = || FastPath::ALL.iter().any(|path| path.times_taken() == 0);
    for seed in (seeds.end..seeds.end + SPARE_SEEDS).take_while(|_| is_missed()) {
        run_seed(seed, &mut failures);
    }

    failures.sort_by_key(String::len);
    let first = failures[..failures.len().min(8)].join("\n\n");
    assert!(failures.is_empty(), "{first}\n\n{} failures", failures.len());
    let counts: Vec<_> = FastPath::ALL.iter().map(|path| (path, path.times_taken())).collect();
    assert!(!is_missed(), "a path was never taken: {counts:?}");
    assert!(
        2 * with_rows >= seeds.count() * QUERIES_PER_SEED,
        "only {with_rows} queries gave rows"
    );
    println!("{counts:?}");
}
