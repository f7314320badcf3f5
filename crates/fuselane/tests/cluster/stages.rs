//! Each way in which stages move rows, and what happens when a piece is lost.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fuselane::cluster::Shape;
use fuselane::{Connection, Database};
use tempfile::TempDir;

use super::pretended::Pretended;
use crate::support::{plan, texts};

const SHAPE: Shape = Shape {
    nodes: 4,
    slots: 4,
    threads: 1,
    bytes_per_second: 1e5,
    task_bytes: 1e6,
    least_task_bytes: 2e3,
    scatters: false,
};

/// `sales` and `items` are sorted by `id`. Half of all `hot` are zero.
const FILES: &str = "
    COPY (SELECT i // 2 AS id, (hash(i) % 5000)::INT AS item, (i % 2 * (hash(i) % 5000))::INT AS hot, i % 7 AS day,
                 (i % 1000 / 8.0)::DECIMAL(9, 3) AS price FROM range(20000) r(i)) TO '$/sales.parquet' (ROW_GROUP_SIZE 1000);
    COPY (SELECT i AS id, 'item ' || i AS name, (hash(i) % 100)::INT AS kind FROM range(10000) r(i))
        TO '$/items.parquet' (ROW_GROUP_SIZE 700);
    COPY (FROM '$/items.parquet' ORDER BY hash(id)) TO '$/mixed.parquet' (ROW_GROUP_SIZE 700);
    CREATE VIEW sales AS FROM '$/sales.parquet';
    CREATE VIEW items AS FROM '$/items.parquet';
    CREATE VIEW mixed AS FROM '$/mixed.parquet'";

struct Setting {
    folder: TempDir,
    alone: Connection,
    divided: Connection,
    cluster: Arc<Pretended>,
}

impl Setting {
    fn new() -> Self {
        let (folder, database) = (tempfile::tempdir().unwrap(), Database::in_memory());
        let (alone, divided) = (database.connect(), database.connect());
        let setting = Self { cluster: Pretended::serve(&divided, SHAPE), folder, alone, divided };
        setting.alone.execute(&setting.placed(FILES), &[]).unwrap();
        setting
    }

    fn placed(&self, sql: &str) -> String {
        sql.replace('$', self.folder.path().to_str().unwrap())
    }

    /// Checks the rows, and that the stages have one text and lack another.
    fn check(&self, sql: &str, has: &str, lacks: &str) {
        let sql = &self.placed(sql);
        assert!(texts(&self.divided, sql) == texts(&self.alone, sql), "{sql}");
        let report = plan(&self.divided, "ANALYZE", sql);
        let stages = report.split("\npipeline 1").next().unwrap();
        assert!(stages.contains(has) && !stages.contains(lacks), "{sql}\n{stages}");
        assert!(plan(&self.divided, "FORMAT text", sql).contains("(a prediction)"));
    }
}

#[test]
fn joins_move_as_little_as_they_can() {
    let it = Setting::new();
    let sum = "SELECT count(*), sum(price), max(name) FROM";
    it.check(&format!("{sum} sales JOIN items USING (id)"), "in ranges of id", "stage 3");
    it.check(
        &format!("{sum} sales s JOIN mixed m ON m.id = item AND kind = 3 AND name < 'item 12'"),
        "a broadcast of",
        "hash",
    );
    it.check(
        &format!("{sum} sales s FULL JOIN mixed m ON m.id = item"),
        "by a hash of item",
        "broadcast",
    );
    it.check(&format!("{sum} sales s FULL JOIN items m ON m.id = item"), "ranges of item", "hash");
    Pretended::serve(&it.divided, Shape { bytes_per_second: 1e7, ..SHAPE });
    it.check(
        &format!("{sum} mixed m LEFT JOIN sales s ON m.id = item WHERE kind = 3"),
        "Semi join",
        "bloom",
    );
    it.divided.set("join_filter", "bloom").unwrap();
    it.check(
        &format!("{sum} mixed m LEFT JOIN sales s ON m.id = item WHERE kind = 3"),
        "Bloom filters removed",
        "Semi",
    );
}

#[test]
fn a_heavy_key_is_split() {
    let it = Setting::new();
    it.divided.set("join_filter", "none").unwrap();
    let join = "FROM sales s LEFT JOIN mixed m ON m.id = hot";
    let sums = "sum(price * kind), max(name), sum(day * s.id * kind)";
    it.check(&format!("SELECT {sums} {join}"), "heavy keys were split", "broadcast");
    it.check(
        &format!("SELECT hot, {sums} {join} GROUP BY hot ORDER BY hot"),
        "heavy keys were split",
        "broadcast",
    );
}

#[test]
fn groups_and_windows_reuse_what_is_together() {
    let it = Setting::new();
    it.check(
        "SELECT id, sum(price) FROM sales GROUP BY id ORDER BY 2, 1 LIMIT 3",
        "in ranges of id",
        "hash",
    );
    it.check(
        "SELECT day, median(price), stddev(id)::REAL FROM sales GROUP BY day ORDER BY day",
        "median__state",
        "ranges",
    );
    let ranked = "SELECT item, rank() OVER (PARTITION BY item ORDER BY id) AS r FROM sales";
    it.check(
        &format!("SELECT max(n) FROM (SELECT sum(r) AS n FROM ({ranked}) GROUP BY item)"),
        "hash of item",
        "stage 4",
    );
    it.check(
        "SELECT max(r) FROM (SELECT rank() OVER (ORDER BY item) AS r FROM sales)",
        "one worker, since a window has no",
        "hash",
    );
    it.alone
        .execute(
            &it.placed("COPY (FROM sales) TO '$/days' (FORMAT parquet, PARTITION_BY (day))"),
            &[],
        )
        .unwrap();
    it.check(
        "SELECT max(r) FROM (SELECT rank() OVER (PARTITION BY day ORDER BY id) AS r FROM '$/days')",
        "in ranges of day",
        "hash",
    );
}

#[test]
fn order_is_kept() {
    let it = Setting::new();
    it.check(
        "SELECT name, kind FROM mixed ORDER BY kind DESC, name",
        "4 ranges of kind, name",
        "one worker",
    );
    it.check("SELECT name FROM mixed WHERE kind > 4", "4 tasks", "stage 2");
    it.check(
        "SELECT id FROM mixed UNION ALL SELECT 5 UNION ALL SELECT item FROM sales",
        "4 tasks",
        "hash",
    );
    it.check("SELECT name FROM mixed LIMIT 5 OFFSET 2", "1 task", "stage 2");
}

#[test]
fn text_files_are_read_with_the_types_of_them_all() {
    let it = Setting::new();
    let rows = |text: &str| format!("a,b\n{}", format!("{text}\n").repeat(500));
    for (name, row) in
        [("1.csv", "007,1/2/2020"), ("2.csv", "+8,25/2/2020"), ("3.csv", "x,3/4/2020")]
    {
        std::fs::write(it.folder.path().join(name), rows(row)).unwrap();
    }
    it.check("SELECT a, b, filename, count(*) FROM read_csv('$/*.csv', filename = true) GROUP BY ALL ORDER BY ALL", "3 tasks", "one worker");
}

#[test]
fn lost_pieces_never_double_or_lose_random_rows() {
    let it = Setting::new();
    let sql = "SELECT count(*), count(DISTINCT (id, day)) FROM (SELECT id, day, rank() OVER (PARTITION BY r ORDER BY id) AS n
               FROM (SELECT *, (random() * 50)::INT AS r FROM sales)) WHERE n > 0";
    for _ in 0..4 {
        it.cluster.losses.store(2, Relaxed);
        assert_eq!(texts(&it.divided, sql), [["20000", "20000"]]);
        assert_eq!(it.cluster.losses.load(Relaxed), 0);
    }
}

#[test]
fn workers_write_a_folder_and_leave_nothing_else() {
    let it = Setting::new();
    for (options, copies) in [("", 1), (", APPEND", 2), (", OVERWRITE", 1)] {
        let copy = it.placed(&format!(
            "COPY sales TO '$/out' (FORMAT parquet, PARTITION_BY (day){options})"
        ));
        assert_eq!(it.divided.execute(&copy, &[]).unwrap(), 20000);
        let sql = it.placed(
            "SELECT count(*), count(DISTINCT filename) FROM read_parquet('$/out', filename = true)",
        );
        assert_eq!(
            texts(&it.alone, &sql),
            [[20000 * copies, 28 * copies].map(|it| it.to_string())]
        );
    }
    let failing = it.placed(
        "COPY (SELECT 1 // (id - 9000), day FROM sales) TO '$/out' (PARTITION_BY (day), OVERWRITE)",
    );
    assert!(
        it.divided.execute(&failing, &[]).unwrap_err().to_string().contains("division by zero")
    );
    let count = |path: &std::path::Path| std::fs::read_dir(path).unwrap().count();
    assert_eq!((count(it.folder.path()), count(&it.folder.path().join("out"))), (4, 7));
}

#[test]
fn workers_read_the_fields_of_structs() {
    let it = Setting::new();
    let copy = "COPY (SELECT {id: id, days: [{n: day}, NULL]} AS s FROM sales) TO '$/s.parquet' (ROW_GROUP_SIZE 900)";
    it.alone.execute(&it.placed(copy), &[]).unwrap();
    it.check(
        "SELECT s.days[1].n, sum(s.id) FROM '$/s.parquet' GROUP BY 1 ORDER BY 1",
        "s.days.n",
        "stage 4",
    );
}
