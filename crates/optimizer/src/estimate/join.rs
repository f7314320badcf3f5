//! Estimates for joins.

use fuselane_plan::{Column, Expr, JoinKind};

use super::{ColumnEstimate, Estimator, MAX_ROWS};
use crate::exprs::{ColumnSet, ExprExt};

/// An anti join that seems to keep nothing would make everything above it look free.
const LEAST_UNMATCHED: f64 = 0.1;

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
        Some((own, narrow)) if own > 2.0 * narrow => column.distinct.max(fewest.domain),
        _ => column.domain,
    };
    columns.iter().map(domain).collect()
}

/// The combinations of several keys, each with its domain, between tables of these sizes. The keys
/// are taken to identify a row of the smaller table, not to be independent.
pub fn composite_domain(domains: &[f64], left_rows: f64, right_rows: f64) -> f64 {
    let largest = domains.iter().copied().fold(1.0, f64::max);
    domains.iter().product::<f64>().min(left_rows.min(right_rows)).max(largest)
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
            JoinKind::Mark(_) | JoinKind::Single => left,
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
        let (mut domains, mut tables) = (Vec::new(), [1.0f64; 2]);
        let (mut right_keys, mut residual) = (1.0, 1.0);
        for condition in conditions {
            let mut ways =
                condition.as_equality().into_iter().flat_map(|equality| equality.both_ways());
            match ways.find(|(a, b)| {
                !a.uses(right) && !a.is_constant() && b.uses_only(right) && !b.is_constant()
            }) {
                Some((left, right)) => {
                    let sides = [self.value(left, MAX_ROWS), self.value(right, right_rows)];
                    domains.push(join_domains(&sides).into_iter().fold(1.0, f64::max));
                    tables = [0, 1].map(|side| tables[side].max(sides[side].table_rows));
                    right_keys *= sides[1].distinct;
                }
                None => residual *= self.selectivity(condition),
            }
        }
        let domain = composite_domain(&domains, tables[0], tables[1]);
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
