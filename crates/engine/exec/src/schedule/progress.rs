//! A guess at each step's share of a query's time, for progress bars.

use std::ops::Range;

use fuselane_lores::Step;

/// A scan weighs its rows. What any other step reads is not known yet, and is usually much less.
const SHARE_OF_LARGEST_SCAN: f64 = 0.2;

pub fn shares(steps: &[Step]) -> Vec<Range<f64>> {
    let mut largest = 1.0f64;
    let weigh = |step: &Step| {
        let scanned =
            if let Step::Pipeline(pipeline) = step { pipeline.scanned_rows() } else { None };
        let Some(scanned) = scanned else { return largest * SHARE_OF_LARGEST_SCAN };
        largest = largest.max(scanned);
        scanned
    };
    let weights: Vec<f64> = steps.iter().map(weigh).collect();
    let (total, mut end) = (weights.iter().sum::<f64>().max(1.0), 0.0);
    let share = |weight: &f64| {
        let start = end;
        end += weight / total;
        start..end
    };
    weights.iter().map(share).collect()
}
