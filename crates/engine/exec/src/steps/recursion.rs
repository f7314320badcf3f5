//! Runs the rounds of a recursive query.

use fuselane_lores::{Object, Recursion, Step};
use fuselane_runtime::Rounds;
use fuselane_types::{Error, ErrorKind, Result};

use crate::objects::Objects;
use crate::profile::Profile;
use crate::query::Query;

/// An endless recursion of few rows would take hours to reach the memory limit.
const MAX_ROUNDS: usize = 20_000_000;

pub fn run(
    query: &Query,
    recursion: &Recursion,
    run_step: fn(&Query, &Step, &mut Objects, &mut Profile) -> Result<()>,
    objects: &mut Objects,
    profile: &mut Profile,
) -> Result<()> {
    let Recursion { columns, distinct, seed, round, next, body, reader, output } = recursion;
    let (workers, temporaries) = (query.workers, recursion.temporaries());
    let clear = |objects: &mut Objects| {
        for object in &temporaries {
            objects.remove(object);
        }
    };
    let mut all = Rounds::new(columns, *distinct, workers)?;
    let mut read = match reader {
        Some(reader) => Some((reader, Rounds::new(&reader.columns, false, workers)?)),
        None => None,
    };
    let add = |rounds: &mut Rounds, objects: &mut Objects, object: Object, ends_round: bool| {
        let rows = objects.relation(object)?.clone();
        if ends_round {
            clear(objects);
        }
        let start = rounds.row_count();
        rows.visit(workers, |part| rounds.add(part)).map(|()| start..rounds.row_count())
    };

    let mut new = add(&mut all, objects, *seed, false)?;
    let (mut total, mut rounds) = (Profile::default(), 0);
    let mut current = Profile::default();
    while !new.is_empty() {
        rounds += 1;
        if rounds > MAX_ROUNDS {
            let message =
                format!("a recursive query took more than {MAX_ROUNDS} rounds, and may be endless");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        objects.relations.insert(*round, all.relation(new).into());
        if let Some((reader, rows)) = &mut read {
            run_step(query, &reader.step, objects, &mut current)?;
            if add(rows, objects, *output, false)?.end >= reader.skip.saturating_add(reader.take) {
                break;
            }
        }
        for step in body {
            run_step(query, step, objects, &mut current)?;
            objects.make_overflow_whole(workers)?;
        }
        new = add(&mut all, objects, *next, true)?;
        absorb(&mut total, &mut current);
    }
    clear(objects);
    absorb(&mut total, &mut current);
    profile.compile += total.compile;
    profile.pipelines.append(&mut total.pipelines);

    let result = match &read {
        Some((reader, rows)) => rows.relation(0..rows.row_count()).slice(reader.skip, reader.take),
        None => all.relation(0..all.row_count()),
    };
    objects.relations.insert(*output, result.into());
    Ok(())
}

/// Moves a round's figures into those of all rounds, which list each pipeline once.
fn absorb(total: &mut Profile, round: &mut Profile) {
    total.compile += std::mem::take(&mut round.compile);
    for pipeline in round.pipelines.drain(..) {
        match total.pipelines.iter_mut().find(|known| known.id == pipeline.id) {
            Some(known) => known.add(&pipeline),
            None => total.pipelines.push(pipeline),
        }
    }
}
