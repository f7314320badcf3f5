//! Makes the inputs of a union parts of the pipeline that reads it, so that their rows are not kept.

use fuselane_lores::{Object, Pipeline, Sink, Source, Step};
use fuselane_tuning::FastPath;
use rustc_hash::FxHashMap;

/// A union streams if it and each of its inputs are read once, and no plan fixes their morsels.
pub fn stream_unions(steps: Vec<Step>) -> Vec<Step> {
    if !steps.iter().any(|step| matches!(step, Step::Concat { .. })) {
        return steps;
    }
    let mut uses = FxHashMap::<Object, usize>::default();
    let (mut makers, mut readers) = (FxHashMap::default(), FxHashMap::default());
    for (at, step) in steps.iter().enumerate() {
        step.inputs().into_iter().for_each(|input| *uses.entry(input).or_default() += 1);
        let Step::Pipeline(pipeline) = step else { continue };
        if let (Sink::Rows { output, skip: 0, take: usize::MAX }, None) =
            (&pipeline.sink, pipeline.cut)
        {
            makers.insert(*output, at);
        }
        if let (Source::Relation(source), None) = (&pipeline.source, pipeline.cut) {
            readers.insert(*source, at);
        }
    }
    let mut steps: Vec<Option<Step>> = steps.into_iter().map(Some).collect();
    for at in 0..steps.len() {
        let Some(Step::Concat { inputs, output }) = &steps[at] else { continue };
        let only = |places: &FxHashMap<Object, usize>, object: &Object| {
            places.get(object).copied().filter(|_| uses.get(object) == Some(&1))
        };
        let places: Option<Vec<_>> =
            inputs.iter().map(|it| Some((only(&makers, it)?, *it))).collect();
        let (Some(places), Some(reader), rows) = (places, only(&readers, output), *output) else {
            continue;
        };
        if places.is_empty() || !FastPath::StreamedUnion.take() {
            continue;
        }
        steps[at] = None;
        let branch = |(place, output): (usize, Object)| match steps[place].take()? {
            Step::Pipeline(pipeline) => {
                Some(Pipeline { sink: Sink::Onward { output }, ..*pipeline })
            }
            _ => None,
        };
        let branches = places.into_iter().filter_map(branch).collect();
        if let Some(Step::Pipeline(reader)) = &mut steps[reader] {
            reader.source = Source::Union { branches, rows };
        }
    }
    steps.into_iter().flatten().collect()
}
