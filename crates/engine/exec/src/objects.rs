//! The relations, tables and arrays that one step leaves for later ones.

use fuselane_lores::{Object, Pipeline};
use fuselane_runtime::join::{DividedTable, JoinTable};
use fuselane_runtime::spill::Rows;
use fuselane_runtime::{Heaps, Origin, Storage, Workers};
use fuselane_types::{Error, Result};
use rustc_hash::FxHashMap;

use crate::arrays::Arrays;

#[derive(Default)]
pub struct Objects {
    pub relations: FxHashMap<Object, Rows>,
    pub tables: FxHashMap<Object, JoinTable>,
    /// What the last step built a table from, should a new plan want a filter of it.
    pub table_input: Option<Rows>,
    /// A table that the last step found too large to build.
    pub overflow: Option<(Object, DividedTable)>,
    /// Those that are probed through exchanges. `tables` has their keys.
    divided: FxHashMap<Object, DividedTable>,
    /// The pipelines that have made spilled groups, whose number only their readers find.
    pub uncounted: FxHashMap<Object, u32>,
    pub arrays: Arrays,
}

impl Objects {
    pub fn remove(&mut self, object: &Object) {
        self.relations.remove(object);
        self.tables.remove(object);
        self.divided.remove(object);
        self.arrays.remove(object);
    }

    /// What keeps the strings that a pipeline reads alive, if it passes any on without a copy.
    pub fn heaps_for(&self, pipeline: &Pipeline) -> Heaps {
        let stages = pipeline.branches().into_iter().chain([pipeline]).flat_map(|it| &it.stages);
        let mut columns = stages.flat_map(|stage| &stage.output);
        if !columns.any(|storage| *storage == Storage::Text(Origin::Shared)) {
            return Heaps::default();
        }
        Heaps::bundle(pipeline.inputs().into_iter().filter_map(|input| {
            let of_table = || self.tables.get(&input).map(|table| table.heaps().clone());
            let of_array = || self.arrays.get(input).ok().map(|array| array.heaps().clone());
            self.relations.get(&input).map(Rows::heaps).or_else(of_table).or_else(of_array)
        }))
    }

    pub fn relation(&self, object: Object) -> Result<&Rows> {
        self.relations
            .get(&object)
            .ok_or_else(|| Error::internal(format!("{object} is no relation")))
    }

    pub fn with(relations: FxHashMap<Object, Rows>, tables: FxHashMap<Object, JoinTable>) -> Self {
        Self { relations, tables, ..Self::default() }
    }

    pub fn make_overflow_whole(&mut self, workers: &Workers) -> Result<()> {
        if let Some((object, table)) = self.overflow.take() {
            self.tables.insert(object, table.whole(workers)?);
        }
        Ok(())
    }

    pub fn keep_overflow_divided(&mut self, workers: &Workers) -> Result<()> {
        if let Some((object, table)) = self.overflow.take() {
            self.tables.insert(object, table.keys(workers)?);
            self.divided.insert(object, table);
        }
        Ok(())
    }

    pub fn divided(&self, object: Object) -> Result<&DividedTable> {
        self.divided.get(&object).ok_or_else(|| Error::internal(format!("{object} is not divided")))
    }

    pub fn table(&self, object: Object) -> Result<&JoinTable> {
        self.tables.get(&object).ok_or_else(|| Error::internal(format!("{object} is no table")))
    }
}
