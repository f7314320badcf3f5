//! The values of the settings that force a transformation of the machine-level plan.

use fuselane_planner::transform::*;

type Choices<T> = &'static [(&'static str, Option<T>)];

macro_rules! choices {
    ($name:ident: $of:ident { $($text:literal => $value:ident),* }) => {
        pub const $name: Choices<$of> = &[("auto", None), $(($text, Some($of::$value))),*];
    };
}

choices!(SPLITS: Split { "morsels" => Morsels, "static" => Static, "serial" => Serial });
choices!(PARTITIONINGS: Partitioning { "none" => None, "single" => Single, "all" => All });
choices!(PARTITION_MODES: PartitionMode { "serial" => Serial, "parallel" => Parallel, "local" => Local });
choices!(MATERIALIZATIONS: Materialization { "early" => Early, "late" => Late });
choices!(RECORD_LAYOUTS: RecordLayout { "flat" => Flat, "split" => Split });
choices!(CRACKINGS: Cracking { "none" => None, "mask" => Mask, "collect" => Collect });
choices!(PREALLOCATIONS: Preallocation { "counted" => Counted, "dynamic" => Dynamic });
choices!(FUSION_CUTS: FusionCut { "recompute" => Recompute, "materialize" => Materialize });
