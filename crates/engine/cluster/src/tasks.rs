//! What a worker is sent, what it does with that, and what it reports.
//!
//! A task's first input is its stage's *program*: the inputs' descriptions, the output and the plan.
//! The other inputs are pieces. Its first output is its report, and the others are pieces.

use std::any::Any;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow_buffer::Buffer;
use fuselane_formats::{Access, FilePortion, Recipe, Writer, Written};
use fuselane_plan::{ExprKind, Query};
use fuselane_resources::lock;
use fuselane_types::{Error, ErrorKind, Field, Result, Table};

use crate::Engine;
use crate::rows::{
    FilterSink, Known, MightJoin, Packed, Packer, Piece, Received, Scheme, Slice, Within,
    filter_for,
};
use crate::wire::{In, Out, damaged, record, variants};

/// Both ends must have the same, since plans and states have no format of their own.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Clone)]
pub enum Output {
    /// `keys` are positions among the plan's outputs. So many `samples` of them are reported.
    Rows { scheme: Scheme, keys: Vec<usize>, samples: usize },
    /// A Bloom filter with room for so many rows.
    Filter(u64),
    /// Files in a new folder inside this one.
    Files { folder: String, options: Vec<(String, String)> },
}

/// One of the tables of a plan.
pub enum Source {
    Files { recipe: Recipe, known: Vec<(usize, Known)> },
    Stage { name: String, fields: Vec<Field>, known: Vec<Known> },
}

/// One task's share of a [`Source`].
pub enum Feed {
    Files {
        portions: Vec<FilePortion>,
        within: Option<Within>,
        rows: f64,
    },
    /// Each with its position among the task's inputs.
    Pieces(Vec<(usize, Piece)>),
}

pub struct Task {
    /// For the connection that runs it.
    pub settings: Vec<(String, String)>,
    pub(crate) feeds: Vec<Feed>,
}

#[derive(Clone, Default)]
pub struct Report {
    pub error: Option<Error>,
    pub packed: Packed,
    pub written: Option<Written>,
    pub seconds: f64,
    /// The rows that Bloom filters have tested, and those that passed.
    pub filtered: (u64, u64),
}

record! {
    Task { settings, feeds }
    Report { error, packed, written, seconds, filtered }
    Written { folder, files, rows }
}

variants! {
    Output { Rows { scheme, keys, samples }, Filter(keys), Files { folder, options } }
    Source { Files { recipe, known }, Stage { name, fields, known } }
    Feed { Files { portions, within, rows }, Pieces(pieces) }
}

impl Output {
    pub fn pieces(&self) -> usize {
        match self {
            Self::Rows { scheme, .. } => scheme.buckets(),
            Self::Filter(_) => 1,
            Self::Files { .. } => 0,
        }
    }

    /// Runs a plan into this output.
    pub fn run(
        &self,
        query: Query,
        engine: &dyn Engine,
        access: &Access,
    ) -> Result<(Report, Vec<Buffer>)> {
        let (started, mut report) = (Instant::now(), Report::default());
        let types: Vec<_> = query.outputs.iter().map(|(_, column)| column.data_type).collect();
        let pieces = match self {
            Self::Rows { scheme, keys, samples } => {
                let (packer, pieces);
                packer = Packer::new(types, scheme, keys, *samples);
                engine.run(query, &packer)?;
                (report.packed, pieces) = packer.finish()?;
                pieces
            }
            Self::Filter(keys) => {
                let sink = FilterSink { filter: Mutex::new(filter_for(*keys)?), types };
                engine.run(query, &sink)?;
                let bits = lock(&sink.filter).to_bytes();
                report.packed.pieces.push(Piece { rows: 1, bytes: bits.len() as u64, stamp: 0 });
                vec![Buffer::from_vec(bits)]
            }
            Self::Files { folder, options } => {
                let names = query.outputs.iter().map(|(name, _)| name.clone());
                let fields = names.zip(types).map(|(name, data_type)| Field { name, data_type });
                let fields: Vec<_> = fields.collect();
                let write = |writer: &Writer| engine.run(query, writer);
                report.written =
                    Some(Writer::write_share(access, folder, options, &fields, write)?);
                Vec::new()
            }
        };
        Ok((Report { seconds: started.elapsed().as_secs_f64(), ..report }, pieces))
    }
}

impl Task {
    pub(crate) fn to_bytes(&self) -> Result<Buffer> {
        Ok([Out::of(&VERSION.to_owned())?, Out::of(self)?].concat().into())
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let from = &mut In::new(bytes);
        match from.take::<String>()? {
            version if version == VERSION => from.take(),
            version => Err(Error::new(
                ErrorKind::Io,
                format!(
                    "a worker has Fuselane {VERSION}, and the driver has {version}; \
                     install the same version on every node"
                ),
            )),
        }
    }

    /// The outputs of a task that has failed.
    pub fn failure(error: Error, outputs: usize) -> Vec<Buffer> {
        let report = Out::of(&Report { error: Some(error), ..Report::default() });
        let mut all = vec![Buffer::default(); outputs];
        all[0] = report.unwrap_or_default().into();
        all
    }

    /// Gives the report, and then the pieces.
    pub fn run(
        self,
        inputs: &[Buffer],
        engine: &dyn Engine,
        access: &Access,
    ) -> Result<Vec<Buffer>> {
        let from = &mut In::new(inputs.first().ok_or_else(damaged)?);
        let (sources, output): (Vec<(usize, Source)>, Output) = from.take()?;
        for ((number, source), feed) in sources.into_iter().zip(self.feeds) {
            from.tables.push((number, open(source, feed, inputs, access)?));
        }
        let query: Query = from.take()?;
        let tests = bloom_tests(&query);
        let (mut report, pieces) = output.run(query, engine, access)?;
        for test in tests.iter().filter_map(|it| it.downcast_ref::<MightJoin>()) {
            report.filtered.0 += test.tested.load(Relaxed);
            report.filtered.1 += test.passed.load(Relaxed);
        }
        Ok([Out::of(&report)?.into()].into_iter().chain(pieces).collect())
    }
}

fn open(source: Source, feed: Feed, inputs: &[Buffer], access: &Access) -> Result<Arc<dyn Table>> {
    match (source, feed) {
        (Source::Files { recipe, known }, Feed::Files { portions, within, rows }) => {
            let files = recipe.open(portions, access).map_err(|error| match error.kind() {
                ErrorKind::Io => {
                    let advice = "every node must see the same files at the same paths";
                    Error::new(ErrorKind::Io, format!("on a worker, {error}; {advice}"))
                }
                _ => error,
            })?;
            Ok(Arc::new(Slice { files, within, rows, known: known.into() }))
        }
        (Source::Stage { name, fields, known }, Feed::Pieces(pieces)) => {
            let bytes = pieces.iter().map(|(input, _)| inputs.get(*input).cloned());
            let bytes: Vec<_> = bytes.collect::<Option<_>>().ok_or_else(damaged)?;
            let pieces = pieces.into_iter().map(|(_, piece)| piece).collect();
            let fetch = Box::new(move |at: usize| Ok(bytes[at].clone()));
            Ok(Arc::new(Received::new(name, (fields, known), pieces, true, fetch)))
        }
        _ => Err(damaged()),
    }
}

/// The functions at the tops of the plan's expressions, where its Bloom filters are.
fn bloom_tests(query: &Query) -> Vec<Arc<dyn Any + Send + Sync>> {
    let expressions = query.plan.walk().into_iter().flat_map(|plan| plan.expressions());
    let function = |expr: &fuselane_plan::Expr| match &expr.kind {
        ExprKind::Call(function, _) => Some(function.clone() as _),
        _ => None,
    };
    expressions.filter_map(function).collect()
}
