//! The ways on which rows reach a sink.
//!
//! A plain pipeline has one *route*: its morsels, and its stages. The reader of a union has a route
//! for each branch, which leads through the branch's stages and then its own. An exchange ends the
//! routes so far, and starts one whose morsels are the tasks of its join.

use std::ops::Range;
use std::sync::Arc;

use fuselane_lores::{ColumnKeys, Object, Pipeline, Stage};
use fuselane_runtime::join::JoinTask;
use fuselane_runtime::{Origin, Storage};
use fuselane_types::{KeySet, Result, RowFilter};

use crate::backends::cache::Compiled;
use crate::objects::Objects;
use crate::query::Query;
use crate::scans::firsts::Contest;
use crate::scans::morsels::{Morsel, morsels};
use crate::scans::readers::{key_sets, row_filter};

/// Some stages of one pipeline.
#[derive(Clone)]
pub struct Leg<'a> {
    pub pipeline: &'a Pipeline,
    pub stages: Range<usize>,
    pub compiled: Arc<[Arc<Compiled>]>,
}

#[derive(Default)]
pub struct Route<'a> {
    pub morsels: Vec<Morsel<'a>>,
    /// How many the morsels are worth.
    pub threads: usize,
    pub legs: Vec<Leg<'a>>,
    /// What a file's reader is told.
    pub filter: RowFilter<'static>,
    pub key_sets: Vec<(ColumnKeys, KeySet<'a>)>,
    pub contest: Option<Contest<'a>>,
    /// The rows of blocks that each join's keys have ruled out.
    skipped: Vec<(Object, u64)>,
}

impl<'a> Leg<'a> {
    pub fn new(query: &Query, pipeline: &'a Pipeline, stages: Range<usize>) -> Self {
        let compile = |stage| query.cache.get(stage, query.level);
        let compiled = pipeline.stages[stages.clone()].iter().map(compile).collect();
        Self { pipeline, stages, compiled }
    }

    pub fn stages(&self) -> &'a [Stage] {
        &self.pipeline.stages[self.stages.clone()]
    }

    /// The columns that it passes on.
    pub fn output(&self) -> &'a [Storage] {
        self.stages().last().map_or(&[], |stage| &stage.output)
    }
}

impl<'a> Route<'a> {
    /// From a source that is no union.
    pub fn from_source(
        query: &Query,
        pipeline: &'a Pipeline,
        objects: &'a Objects,
    ) -> Result<Self> {
        let mut skipped = Vec::new();
        let (mut morsels, threads) = morsels(query, pipeline, objects, &mut skipped)?;
        let (filter, key_sets) =
            (row_filter(query, pipeline, &mut morsels)?, key_sets(pipeline, objects)?);
        let contest = pipeline.block_firsts.as_ref().map(Contest::new);
        Ok(Self { morsels, threads, legs: Vec::new(), filter, key_sets, contest, skipped })
    }

    pub fn from_join(query: &Query, tasks: Vec<JoinTask>) -> Self {
        let morsels = tasks.into_iter().map(|task| Morsel::Join(task.into())).collect();
        Self { morsels, threads: query.workers.count_for(usize::MAX), ..Self::default() }
    }

    /// Whether strings die early that later stages were lowered to share.
    pub fn has_brief_strings(&self) -> bool {
        let is_brief = |leg: &Leg| leg.output().contains(&Storage::Text(Origin::Transient));
        self.morsels.iter().any(Morsel::is_loaded) || self.legs.iter().rev().skip(1).any(is_brief)
    }

    /// The rows that each join's keys have removed before any kernel saw them.
    pub fn removed_early(self) -> impl Iterator<Item = (Object, u64)> {
        let in_reader =
            self.key_sets.into_iter().map(|(it, set)| (it.table, set.removed.into_inner()));
        self.skipped.into_iter().chain(in_reader)
    }
}
