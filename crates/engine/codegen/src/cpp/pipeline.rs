//! A pipeline as a parallel loop over morsels, and what its sink does around that loop.

use fuselane_lores::{ArraySink, Binding, Object, Pipeline, Sink, Source, Stage};
use fuselane_runtime::array::{ArrayPart, Group};
use fuselane_runtime::groups::GroupLayout;
use fuselane_runtime::hash::TAG_SHIFTS;
use fuselane_runtime::join::{Layout, Part};
use fuselane_runtime::sort::SortWord;
use fuselane_types::Result;

use super::kernel::Body;
use super::{Record, Writer, list, literal, name, refused};

/// A sink's statements, in the order in which they run.
#[derive(Default)]
struct Ending {
    /// Declares what outlives the pipeline.
    object: String,
    before: String,
    thread_start: String,
    /// Takes the record `out`.
    take: String,
    thread_end: String,
    after: String,
}

impl Writer<'_> {
    pub(super) fn pipeline(&mut self, pipeline: &Pipeline) -> Result<()> {
        let (morsels, input, record) = self.morsels(pipeline)?;
        let last = pipeline.stages.last().map_or(&[][..], |stage| &stage.output);
        let ending = self.ending(&pipeline.sink, Record::of(last))?;
        let mut inputs = vec![input];
        inputs.extend(pipeline.stages.iter().map(|stage| Record::of(&stage.output)));
        let mut kernels = String::new();
        if let Some(call) = pipeline.stages.iter().find_map(|stage| stage.calls.first()) {
            return Err(refused(format!("the function {}", call.site.function.name())));
        }
        if pipeline.stages.iter().any(|stage| stage.unnest.is_some()) {
            return Err(refused("unnest"));
        }
        for (number, stage) in pipeline.stages.iter().enumerate().rev() {
            let next = match (&pipeline.sink, pipeline.stages.len() - number) {
                (_, 1) => ending.take.clone(),
                (Sink::HashedGroups { layout, .. }, 2) => format!(
                    "out[{}] = own.find(out), loop{}(0, out);",
                    2 * layout.keys.len(),
                    number + 1
                ),
                _ => format!("loop{}(0, out);", number + 1),
            };
            kernels += &self.kernel(number, stage, &inputs[number], &next, &pipeline.sink)?;
        }
        let parallel = pipeline.cut.is_none_or(|cut| cut.parallel);
        let Ending { object, before, thread_start, thread_end, after, .. } = ending;
        let text = format!(
            "    // {}
    {object}
    {{
        const Morsels morsels = {morsels};
        {before}
#pragma omp parallel if ({parallel} && morsels.size() > 1)
        {{
            {thread_start}
#pragma omp for schedule(dynamic)
            for (size_t morsel = 0; morsel < morsels.size(); morsel++) {{
{kernels}                for (auto [begin, end] : morsels[morsel])
                    for (u32 row = begin; row < end; row++) loop0(row, {record});
            }}
            {thread_end}
        }}
        {after}
    }}",
            literal(&pipeline.description)
        );
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        self.query.extend(lines.flat_map(|line| [line, "\n"]));
        Ok(())
    }

    /// The morsels, the layout of the source's records, and the record at `row`.
    fn morsels(&self, pipeline: &Pipeline) -> Result<(String, Record, String)> {
        let cut = pipeline.cut;
        let (ranges, bounds) = match &pipeline.source {
            Source::Rows(ranges) => (
                list(ranges.iter().map(|rows| list([rows.start, rows.end]))),
                list([0, cut.map_or(0, |cut| cut.rows)]),
            ),
            Source::Array(array) => {
                let bounds = format!("{}.bounds", name(*array));
                let all = format!("{{0, {bounds}.back()}}");
                (list([&all]), if cut.is_some_and(|cut| cut.each) { bounds } else { all })
            }
            Source::Relation(relation) | Source::Union { rows: relation, .. } => {
                let all = format!("{{0, u32({}.count)}}", name(*relation));
                let morsels = match cut {
                    Some(_) => format!("cut({all}, 1, {{{all}}})"),
                    None => format!("split({{{all}}})"),
                };
                let record = format!("{}[row]", name(*relation));
                return Ok((morsels, self.record_of(*relation)?, record));
            }
            Source::Batches { table, .. } => {
                return Err(refused(format!(
                    "reading {}, which is not a stored table",
                    table.name()
                )));
            }
        };
        let morsels = match cut {
            Some(cut) => format!("cut({bounds}, {}, {ranges})", cut.parts),
            None => format!("split({ranges})"),
        };
        Ok((morsels, Record::default(), "nullptr".into()))
    }

    /// Slots are read once for each morsel, so that the compiler keeps them in registers.
    fn kernel(
        &mut self,
        number: usize,
        stage: &Stage,
        input: &Record,
        next: &str,
        sink: &Sink,
    ) -> Result<String> {
        const INDENT: &str = "                ";
        let (mut text, mut slots) = (String::new(), Vec::new());
        for (slot, binding) in stage.bindings.iter().enumerate() {
            let value = match binding {
                Binding::Word(word, what) => self.data.word(*word, what)?,
                Binding::Table(table, part @ (Part::Words | Part::Shift | Part::Count)) => {
                    format!("{}.{}", name(*table), format!("{part:?}").to_lowercase())
                }
                Binding::Table(table, part) => {
                    format!(
                        "address({}.{}.data())",
                        name(*table),
                        format!("{part:?}").to_lowercase()
                    )
                }
                Binding::Array(array, part) => match (name(*array), part) {
                    (array, ArrayPart::Group(at)) => {
                        format!("address({array}.buffers[{at}].data())")
                    }
                    (array, ArrayPart::Bounds) => format!("address({array}.bounds.data())"),
                    (array, ArrayPart::Length) => format!("{array}.bounds.back()"),
                },
                Binding::Morsel => "morsel".into(),
                Binding::Test(test) => {
                    return Err(refused(format!("the function {}", test.name())));
                }
                // A hashed table moves as it grows.
                Binding::Groups if matches!(sink, Sink::HashedGroups { .. }) => {
                    slots.push("address(own.rows.words.data())".into());
                    continue;
                }
                Binding::Groups => "address(own.rows.words.data())".into(),
                // Among these is the switch of an approximate filter, which is so left out.
                _ => {
                    slots.push("0".into());
                    continue;
                }
            };
            text += &format!("{INDENT}const auto slot{number}_{slot} = {value};\n");
            slots.push(format!("slot{number}_{slot}"));
        }
        let kernel = &stage.kernel.with_prefilters_inlined();
        let body = Body { stage, kernel, slots, input, next, depth: 5, text: String::new() };
        Ok(format!(
            "{text}{INDENT}auto loop{number} = [&](u32 row, const u32* in) __attribute__((always_inline)) {{\n{}{INDENT}}};\n",
            body.write()?
        ))
    }

    fn ending(&mut self, sink: &Sink, record: Record) -> Result<Ending> {
        let words = record.words();
        let all = format!("concat(parts, {words})");
        let collecting = |object: String, after: String| Ending {
            object,
            before: format!("std::vector<Rows> parts(morsels.size(), Rows{{{words}}});"),
            take: "parts[morsel].push(out);".into(),
            after,
            ..Ending::default()
        };
        let making = |of: &str, output: Object, value: String| {
            collecting(format!("{of} {};", name(output)), format!("{} = {value};", name(output)))
        };
        Ok(match sink {
            Sink::Rows { output, skip, take } => {
                self.layouts.insert(*output, record);
                making("Rows", *output, format!("slice({all}, {skip}u, {take}u)"))
            }
            Sink::Onward { output } => {
                self.layouts.insert(*output, record);
                making("Rows", *output, all.to_string())
            }
            Sink::Sort { output, keys, limit } => {
                self.layouts.insert(*output, record);
                let keys = list(keys.iter().map(|key| match key {
                    SortWord::Plain => "Plain",
                    SortWord::Text { descending: false } => "Text",
                    SortWord::Text { descending: true } => "TextDescending",
                }));
                making("Rows", *output, format!("sorted({all}, {keys}, {limit}u)"))
            }
            Sink::Window { .. } => return Err(refused("window functions")),
            Sink::JoinTable { output, layout, rows } => {
                let mut ending = making("Table", *output, join_table(*layout, &all)?);
                if let Some(rows) = rows {
                    self.layouts.insert(*rows, record);
                    ending.object += &format!(" Rows {};", name(*rows));
                    ending.after += &format!(" {} = {all};", name(*rows));
                }
                ending
            }
            Sink::DirectGroups { output, layout, domain, keep_empty, .. } => {
                let result = format!("all.numbered({keep_empty})");
                self.grouping(*output, layout, Some(*domain), &result)?
            }
            Sink::HashedGroups { output, layout, .. } => {
                self.grouping(*output, layout, None, "std::move(all.rows)")?
            }
            Sink::Array(output, ArraySink::Compact { groups, sub_arrays, morsels_each }) => {
                let fields = buffer_words(groups, &record);
                let array = format!("compact(parts, {fields}, {sub_arrays}, {morsels_each})");
                making("Array", *output, array)
            }
            Sink::Array(output, ArraySink::Histogram { morsels, slots }) => Ending {
                object: format!(
                    "const size_t {0}_slots = {slots}; Words {0}({morsels} * {0}_slots);",
                    name(*output)
                ),
                take: format!("{0}[morsel * {0}_slots + out[0]]++;", name(*output)),
                ..Ending::default()
            },
            Sink::Array(output, ArraySink::Partition { groups, histogram, merged }) => {
                let (array, counts) = (name(*output), name(*histogram));
                let fields = buffer_words(groups, &record);
                Ending {
                    object: format!(
                        "Array {array} = partitions({counts}, {counts}_slots, {fields}, {merged});"
                    ),
                    take: format!("{array}.scatter(morsel * {counts}_slots + out[0], out);"),
                    ..Ending::default()
                }
            }
            Sink::Output { names, columns, .. } => {
                self.print(names, columns, &record)?;
                collecting(String::new(), format!("return {all};"))
            }
        })
    }

    /// Without a domain, the groups are hashed.
    fn grouping(
        &mut self,
        output: Object,
        layout: &GroupLayout,
        domain: Option<usize>,
        result: &str,
    ) -> Result<Ending> {
        if !layout.is_generated() {
            return Err(refused("aggregates other than count, sum, min and max of numbers"));
        }
        let keys = vec![2; layout.keys.len() + usize::from(domain.is_some())];
        let states = layout.states.iter().map(|state| 2 * state.words());
        self.layouts.insert(output, Record(keys.into_iter().chain(states).collect()));
        let identities = layout.states.iter().flat_map(|state| {
            (0..2 * state.words()).map(|word| (state.identity() >> (32 * word)) as u32)
        });
        let groups = format!(
            "(std::vector<Order>{}, std::vector<Combine>{}, Words{}, {});",
            list(layout.keys.iter().map(|key| if key.is_text() { "Text" } else { "Plain" })),
            list(layout.states.iter().map(|state| format!("{state:?}"))),
            list(std::iter::repeat_n(0, 2 * layout.keys.len()).chain(identities)),
            domain.unwrap_or(0)
        );
        Ok(Ending {
            object: format!("Rows {};", name(output)),
            before: format!("Groups all{groups}"),
            thread_start: format!("Groups own{groups}"),
            take: String::new(),
            thread_end: format!(
                "\n#pragma omp critical\n            all.merge(own, {});",
                domain.is_none()
            ),
            after: format!("{} = {result};", name(output)),
        })
    }
}

fn join_table(layout: Layout, rows: &str) -> Result<String> {
    Ok(match layout {
        Layout::Bitmap { bits } => format!("bitmap({rows}, {bits})"),
        Layout::Ranked { bits, unique } => format!("ranked({rows}, {bits}, {unique})"),
        Layout::Dense { bits, full } => format!("dense({rows}, {bits}, {full})"),
        Layout::Unchained => format!("unchained({rows}, {})", list(TAG_SHIFTS)),
        Layout::Chunked { chunk, bucket_bits } => {
            format!("chunked({rows}, {chunk}, {})", bucket_bits.unwrap_or(0))
        }
        Layout::Bloom { .. } | Layout::Cuckoo => "Table{Words(16)}".into(),
        Layout::Ordered(_) => return Err(refused("ordered tables")),
        Layout::Polygons(_) => return Err(refused("the polygon join")),
    })
}

/// For each buffer of an array, the words of a record that it holds.
fn buffer_words(groups: &[Group], record: &Record) -> String {
    let words = |field: &usize| record.offset(*field)..record.offset(field + 1);
    list(groups.iter().map(|group| format!("Words{}", list(group.iter().flat_map(words)))))
}
