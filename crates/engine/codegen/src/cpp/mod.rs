//! A whole program as one C++ file with OpenMP, which holds the columns that it reads.
//!
//! Each pipeline is a parallel loop over morsels. Each of its kernels is a function of one row,
//! which calls the next where it would emit to a buffer.

mod data;
mod kernel;
mod pipeline;

use fuselane_lores::{Object, Pipeline, Program, Sink, Source, Step, ValueColumns};
use fuselane_runtime::Storage;
use fuselane_types::{DataType, Error, Representation, Result};
use rustc_hash::FxHashMap;

use self::data::Data;

const HEADING: &str = "\
// A Fuselane plan. It prints its result as CSV, and given a count, times that many more runs:
//     g++ -std=c++17 -O3 -march=native -fopenmp plan.cpp -o plan && ./plan 5
// Support code comes first, then the query, and last the columns that it reads.

";

/// Fails with the name of anything that needs the engine's runtime.
pub fn source(program: &Program) -> Result<String> {
    let mut writer = Writer {
        data: Data::new(program),
        layouts: FxHashMap::default(),
        query: String::new(),
        printing: String::new(),
    };
    for step in &program.steps {
        match step {
            Step::Pipeline(pipeline) => writer.with_branches(pipeline)?,
            Step::Concat { inputs, output } => writer.concat(inputs, *output)?,
            Step::Recursion(_) => return Err(refused("recursion")),
            Step::Load { .. } => return Err(refused("files")),
        }
    }
    let Writer { data, query, printing, .. } = writer;
    let mut text = format!(
        "{HEADING}{}\n// ---- The query.\n\n{}\nstatic Rows query() {{\n{query}}}\n\n\
         int main(int count, char** arguments) {{\n    \
         Rows result = timed(query, count, arguments);\n{printing}}}\n\n",
        include_str!("runtime.hpp"),
        data.declarations()
    );
    data.define(&mut text)?;
    Ok(text)
}

struct Writer<'a> {
    data: Data<'a>,
    layouts: FxHashMap<Object, Record>,
    query: String,
    printing: String,
}

impl Writer<'_> {
    fn record_of(&self, relation: Object) -> Result<Record> {
        let record = self.layouts.get(&relation).cloned();
        record.ok_or_else(|| Error::internal(format!("{relation} was not made")))
    }

    /// The inputs of a union are kept here, and not streamed.
    fn with_branches(&mut self, pipeline: &Pipeline) -> Result<()> {
        if let Source::Union { branches, rows } = &pipeline.source {
            branches.iter().try_for_each(|branch| self.with_branches(branch))?;
            let output = |branch: &Pipeline| match branch.sink {
                Sink::Onward { output } => Some(output),
                _ => None,
            };
            self.concat(&branches.iter().filter_map(output).collect::<Vec<_>>(), *rows)?;
        }
        self.pipeline(pipeline)
    }

    fn concat(&mut self, inputs: &[Object], output: Object) -> Result<()> {
        let record =
            inputs.first().map_or(Ok(Record::default()), |first| self.record_of(*first))?;
        let inputs = list(inputs.iter().map(|input| name(*input)));
        self.query +=
            &format!("    Rows {} = concat({inputs}, {});\n", name(output), record.words());
        self.layouts.insert(output, record);
        Ok(())
    }

    fn print(&mut self, names: &[String], columns: &[ValueColumns], record: &Record) -> Result<()> {
        let header = list(
            names.iter().map(|name| format!("show_text({{{}, {}}})", literal(name), name.len())),
        );
        let fields = columns.iter().map(|column| show(column, record));
        self.printing = format!(
            "    print({header});\n    for (size_t row = 0; row < result.count; row++) {{\n        \
             const u32* in = result[row];\n        print({});\n    }}\n",
            list(fields.collect::<Result<Vec<_>>>()?)
        );
        Ok(())
    }
}

fn show(column: &ValueColumns, record: &Record) -> Result<String> {
    let read = |of: &str| format!("get<{of}>(in + {})", record.offset(column.values));
    let int = read(&format!("i{}", 32 * record.0[column.values]));
    let value = match (column.data_type, column.data_type.representation()) {
        (_, Representation::Bool) => format!("({int} ? \"true\" : \"false\")"),
        (DataType::Real, _) => format!("show_float(float({}))", read("double")),
        (DataType::Double, _) => format!("show_float({})", read("double")),
        (DataType::Text, _) => format!("show_text(text({}))", read("u64")),
        (DataType::Date, _) => format!("show_date({int})"),
        (DataType::Decimal { scale, .. }, _) => format!("show_exact({int}, {scale})"),
        (other, _) if other.is_integer() => format!("show_exact({int}, 0)"),
        (other, _) => return Err(refused(format!("a result of type {other}"))),
    };
    Ok(match column.nulls {
        Some(nulls) => format!("in[{}] ? std::string() : {value}", record.offset(nulls)),
        None => value,
    })
}

/// The words in each field of a record.
#[derive(Clone, Default)]
struct Record(Vec<usize>);

impl Record {
    fn of(columns: &[Storage]) -> Self {
        Self(columns.iter().map(|storage| storage.width() / 4).collect())
    }

    fn offset(&self, field: usize) -> usize {
        self.0[..field].iter().sum()
    }

    fn words(&self) -> usize {
        self.0.iter().sum()
    }
}

fn name(object: Object) -> String {
    format!("object{}", object.0)
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    format!("{{{}}}", items.join(", "))
}

/// A string literal, which is safe in a comment too.
fn literal(text: &str) -> String {
    let escaped = text.bytes().map(|byte| match byte {
        b' '..=b'~' if !b"\"\\?".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

fn refused(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("C++ output does not cover {what}"))
}
