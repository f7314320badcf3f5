//! Seeded scripts of tables, changes and queries, made of what the fast paths look for.
//!
//! The SQL also runs in DuckDB. No query fails, and no result depends on an unspecified order.

mod expressions;
mod nested;
mod queries;
mod tables;

use fastrand::Rng;

use self::queries::Queries;
use self::tables::Tables;

pub enum Step {
    /// Makes or changes tables.
    Change(String),
    /// Changes how Fuselane holds a table, and not its rows. `${TEMP}` stands for an empty folder.
    Arrange(String),
    Query(String),
}

/// The largest table has about `rows` rows.
pub fn script(seed: u64, rows: u64, queries: usize) -> Vec<Step> {
    let (mut rng, mut steps) = (Rng::with_seed(seed), Vec::new());
    let mut tables = Tables::new(rng.fork(), rows, &mut steps);
    let mut last: Option<String> = None;
    for _ in 0..queries {
        let is_changed = rng.u32(..12) == 0;
        if is_changed {
            steps.push(tables.change());
        }
        // A repeat finds its code compiled, for ranges that a change may have outdated.
        let repeats = rng.u32(..if is_changed { 2 } else { 25 }) == 0;
        let repeated = last.filter(|sql| repeats && !sql.contains("arg_m"));
        let sql = repeated.unwrap_or_else(|| Queries::new(rng.fork(), &tables).query());
        steps.push(Step::Query(sql.clone()));
        last = Some(sql);
    }
    steps
}

trait Choose {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T;
    fn percent(&mut self, chance: u32) -> bool;
}

impl Choose for Rng {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.usize(..choices.len())].clone()
    }

    fn percent(&mut self, chance: u32) -> bool {
        self.u32(..100) < chance
    }
}
