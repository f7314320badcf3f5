//! Kills a writing process again and again. The test binary itself is the writer.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use fuselane_store::{Catalog, Database, StoredTable};
use fuselane_types::Result;

use crate::file::new_path;
use crate::support::*;

const WRITER_PATH: &str = "FUSELANE_TEST_WRITER_PATH";
const TEST_NAME: &str = "kill::acknowledged_commits_survive_200_kills";

fn log_rows(commits: std::ops::RangeInclusive<i128>) -> [Model; 2] {
    [ints(commits.clone()), texts(commits.map(|number| format!("commit number {number}")))]
}

/// A table that each commit writes anew, into space that an earlier one freed.
fn latest_rows(number: i128) -> [Model; 1] {
    [ints((0..100 + number % 7 * 200).map(|row| row * number))]
}

const QUEUE_ROWS: i128 = 100;

/// A table that each commit deletes from, updates and appends to, so that it is folded and compacted.
fn queue_rows(number: i128) -> [Model; 1] {
    let middle = |id| id >= QUEUE_ROWS / 2 && id < number + QUEUE_ROWS / 2;
    [ints((number..number + QUEUE_ROWS).map(|id| if middle(id) { -id } else { id }))]
}

fn advanced(queue: &StoredTable, number: i128) -> Result<StoredTable> {
    let (ids, middle) = (ids_at(queue, &[0, QUEUE_ROWS as usize / 2]), number - 1 + QUEUE_ROWS / 2);
    let queue = queue.update(&ids[1..], &[0], &build("new", &[ints([-middle])]), &options())?;
    queue
        .delete(&ids[..1], &options())?
        .append(&build("new", &[ints([number - 1 + QUEUE_ROWS])]), &options())
}

fn commit_count(catalog: &Catalog) -> i128 {
    catalog.table(&"log".into()).unwrap().row_count() as i128 - 1
}

fn write_for_ever(path: &str) -> Result<()> {
    let database = Database::open(path)?;
    loop {
        let number = commit_count(&database.snapshot()) + 1;
        commit(&database, |catalog| {
            append(catalog, "log", &log_rows(number..=number))?;
            catalog.replace_table(
                &"queue".into(),
                advanced(catalog.table(&"queue".into()).unwrap(), number)?,
            )?;
            catalog.replace_table(&"latest".into(), build("latest", &latest_rows(number)))
        })?;
        if number % 5 == 0 {
            database.begin(Duration::ZERO)?.vacuum(&["queue".into()])?;
        }
        // This fails, and so ends the writer, if the test has gone.
        println!("acknowledged {number}");
    }
}

#[test]
fn acknowledged_commits_survive_200_kills() {
    if let Ok(path) = std::env::var(WRITER_PATH) {
        return write_for_ever(&path).unwrap();
    }
    let (_directory, path) = new_path();
    let start = |catalog: &mut Catalog| {
        catalog.create_table(build("log", &log_rows(0..=0)))?;
        catalog.create_table(build("queue", &queue_rows(0)))?;
        catalog.create_table(build("latest", &latest_rows(0)))
    };
    commit(&Database::open(&path).unwrap(), start).unwrap();
    let mut random = Random(9);
    for round in 0..200 {
        let mut writer = Command::new(std::env::current_exe().unwrap())
            .args([TEST_NAME, "--exact", "--nocapture"])
            .env(WRITER_PATH, &path)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(writer.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut numbers = lines.filter_map(|line| line.split_once("acknowledged ")?.1.parse().ok());
        let first: Option<i128> = numbers.next();
        let rival = (round == 0).then(|| Database::open(&path).err());
        std::thread::sleep(Duration::from_micros(random.below(5000) as u64));
        writer.kill().unwrap();
        writer.wait().unwrap();
        let acknowledged = numbers.last().or(first).expect("the writer committed nothing");
        assert!(rival.is_none_or(|error| error.unwrap().message().contains("another process")));

        let catalog = Database::open_read_only(&path).unwrap().snapshot();
        let count = commit_count(&catalog);
        // The kill can come between a commit and its acknowledgement.
        assert!(count == acknowledged || count == acknowledged + 1, "{count} {acknowledged}");
        assert_eq!(read(catalog.table(&"log".into()).unwrap()).unwrap(), log_rows(0..=count));
        assert_eq!(read(catalog.table(&"latest".into()).unwrap()).unwrap(), latest_rows(count));
        assert_eq!(read(catalog.table(&"queue".into()).unwrap()).unwrap(), queue_rows(count));
    }
}
