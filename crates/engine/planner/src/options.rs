//! What a caller tells the planner.

use fuselane_hires as hires;

use crate::transform;

/// Choices that are forced. `None` leaves one to the planner.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub refill: Option<hires::Strategy>,
    pub join_filter: Option<JoinFilter>,
    /// The real rows of pipelines that have run, by their last operators.
    pub observed: Vec<(hires::NodeId, f64)>,
    pub transformations: transform::Transformations,
    /// For a transformation that gives each thread its share beforehand.
    pub threads: u32,
    /// The machine whose costs decide.
    pub target: fuselane_predict::Target,
    /// The memory that a partitioning may take without being forced.
    pub spare_bytes: f64,
    /// Whether the rows go into a table, which takes batches in compact forms.
    pub is_for_table: bool,
    /// Whether to use every index that applies, or none.
    pub index_scan: Option<bool>,
    /// Whether to make the codes of sparse keys at once, or never to use them.
    pub key_codes: Option<bool>,
    /// How far outside a polygon a join may still match a point. At 0 it is exact.
    pub geo_precision_meters: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinFilter {
    None,
    Bloom,
    Cuckoo,
}
