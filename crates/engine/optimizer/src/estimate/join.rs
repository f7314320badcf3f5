//! Estimates for joins.

use fuselane_plan::{Column, Expr, JoinKind};
use fuselane_tuning::sizes::CALENDAR_WIDTH;

use super::{ColumnEstimate, Estimator, MAX_ROWS};
use crate::exprs::{ColumnSet, ExprExt};

/// An anti join that seems to keep nothing would make everything above it look free.
const LEAST_UNMATCHED: f64 = 0.1;
/// Two counts of distinct values that are within this factor may really be equal.
const COUNTING_ERROR: f64 = 1.15;

/// For columns that are all equal, the number of values that each is taken to be spread over.
/// Two of them match in one pair of rows out of the greater number.
pub fn join_domains(columns: &[ColumnEstimate]) -> Vec<f64> {
    let Some(fewest) = columns.iter().min_by(|a, b| a.domain.total_cmp(&b.domain)) else {
        return Vec::new();
    };
    let width = |column: &ColumnEstimate| column.range.map(|(min, max)| max - min + 1.0);
    let domain = |column: &ColumnEstimate| match width(column).zip(width(fewest)) {
        // Without a count, assume a foreign key.
        _ if !column.counted => fewest.domain,
        // A calendar covers far more than the facts do, and queries ask for the part that has facts.
        Some((own, narrow)) if own > CALENDAR_WIDTH * narrow => {
            column.distinct.max(fewest.domain).max(column.domain * narrow / own)
        }
        _ => column.domain,
    };
    columns.iter().map(domain).collect()
}

/// Several equalities between two tables, which are seldom independent.
#[derive(Default)]
pub struct CompositeKey {
    /// For each equality, the domains of its two sides.
    domains: Vec<[f64; 2]>,
    table_rows: [f64; 2],
}

impl CompositeKey {
    pub fn add(&mut self, domains: [f64; 2], table_rows: [f64; 2]) {
        self.domains.push(domains);
        self.table_rows = [0, 1].map(|side| self.table_rows[side].max(table_rows[side]));
    }

    pub fn is_composite(&self) -> bool {
        self.domains.len() > 1
    }

    fn largest_domains(&self) -> impl Iterator<Item = f64> {
        self.domains.iter().map(|[a, b]| a.max(*b))
    }

    pub fn independent_combinations(&self) -> f64 {
        self.largest_domains().product::<f64>().min(MAX_ROWS)
    }

    /// The keys are taken to identify a row of the smaller table, unless the larger has values that
    /// the smaller lacks.
    pub fn combinations(&self) -> f64 {
        let larger = usize::from(self.table_rows[1] > self.table_rows[0]);
        let has_more = self
            .domains
            .iter()
            .any(|domains| domains[larger] > COUNTING_ERROR * domains[1 - larger]);
        let rows = self.table_rows[if has_more { larger } else { 1 - larger }];
        self.independent_combinations().min(rows).max(self.largest_domains().fold(1.0, f64::max))
    }
}

pub struct Matching {
    /// The share of all pairs that match.
    pub selectivity: f64,
    /// The share of left rows that have a match.
    pub matched: f64,
}

impl Matching {
    pub fn rows(&self, kind: JoinKind, left: f64, right: f64) -> f64 {
        let pairs = left * right * self.selectivity;
        let padded = pairs.max(left * self.matched) + left * (1.0 - self.matched);
        let rows = match kind {
            JoinKind::Inner => pairs,
            JoinKind::Left => padded,
            JoinKind::Full => padded + (right - pairs).max(0.0),
            JoinKind::Semi => left * self.matched,
            JoinKind::Anti => left * (1.0 - self.matched),
            JoinKind::Mark(_) | JoinKind::Single | JoinKind::Nearest => left,
        };
        rows.clamp(1.0, MAX_ROWS)
    }
}

impl Estimator {
    pub fn matching(
        &self,
        kind: JoinKind,
        conditions: &[Expr],
        right: &ColumnSet,
        right_rows: f64,
    ) -> Matching {
        let mut key = CompositeKey::default();
        let (mut right_keys, mut residual) = (1.0, 1.0);
        for condition in conditions {
            let mut ways =
                condition.as_equality().into_iter().flat_map(|equality| equality.both_ways());
            match ways.find(|(a, b)| {
                !a.uses(right) && !a.is_constant() && b.uses_only(right) && !b.is_constant()
            }) {
                Some((left, right)) => {
                    let sides = [self.value(left, MAX_ROWS), self.value(right, right_rows)];
                    let domains = join_domains(&sides);
                    key.add([domains[0], domains[1]], sides.map(|side| side.table_rows));
                    right_keys *= sides[1].distinct;
                }
                None => residual *= self.selectivity(condition),
            }
        }
        let domain = key.combinations();
        let right_keys = f64::min(right_keys, right_rows).clamp(1.0, domain);
        let passes = 1.0 - (1.0 - residual).powf(right_rows / right_keys);
        let most = if kind == JoinKind::Anti { 1.0 - LEAST_UNMATCHED } else { 1.0 };
        Matching {
            selectivity: residual / domain,
            matched: (right_keys / domain * passes).clamp(0.0, most),
        }
    }

    /// Notes that an outer join has padded this share of the rows of `columns`.
    pub fn pad(&mut self, columns: &[Column], share: f64) {
        for column in columns {
            if let Some(column) = self.columns.get_mut(&column.id) {
                column.nulls += (1.0 - column.nulls) * share;
                column.sample = None;
            }
        }
    }

    /// Notes that a join has left only the values that all of `columns` have.
    pub fn equate(&mut self, columns: &[Column]) {
        let estimates: Vec<_> = columns.iter().map(|column| self.column(column.id)).collect();
        let domains = join_domains(&estimates);
        let domain = domains.iter().copied().fold(MAX_ROWS, f64::min);
        let shares =
            estimates.iter().zip(&domains).map(|(column, own)| (column.distinct / own).min(1.0));
        let distinct = (domain * shares.product::<f64>()).max(1.0);
        for (column, estimate) in columns.iter().zip(estimates) {
            self.columns
                .insert(column.id, ColumnEstimate { domain, distinct, nulls: 0.0, ..estimate });
        }
    }
}
