//! A report for the terminal.

use std::fmt::Write;

use super::{Pipeline, Report, tier_name};
use fuselane_types::units::{bytes, count, flow, percent, time};

pub fn render(report: &Report) -> String {
    let diagnosis = report.diagnosis().map(|text| text + "\n\n").unwrap_or_default();
    let mut text = format!("{diagnosis}{}\n", report.plan.trim_end());
    for (number, pipeline) in (1..).zip(&report.pipelines) {
        let _ = writeln!(text, "\npipeline {number}: {}", pipeline.predicted.description);
        figures(&mut text, report, pipeline);
        loops(&mut text, report, pipeline);
    }
    let _ = writeln!(text, "\nmachine: {}", report.machine_line());
    for note in &report.notes {
        let _ = writeln!(text, "note: {note}");
    }
    let (seconds, traffic) = (time(report.predicted_seconds), bytes(report.predicted_bytes));
    let _ = writeln!(text, "predicted {seconds} and {traffic} (modelled from the estimates)");
    if let Some(times) = &report.times {
        let [plan, compile, execute] =
            [times.plan, times.compile, times.execute].map(|span| time(span.as_secs_f64()));
        let opening = times.opening.iter().map(|(_, time)| time.as_secs_f64()).reduce(|a, b| a + b);
        let opening = opening
            .map(|seconds| format!(" ({} to open files)", time(seconds)))
            .unwrap_or_default();
        let _ = writeln!(text, "plan {plan}{opening}, compile {compile}, execute {execute}");
        let [work, alone] =
            [times.spreading.work, times.spreading.alone].map(|span| time(span.as_secs_f64()));
        let _ =
            writeln!(text, "the threads worked for {work}, of which {alone} was work for only one");
    }
    text + &report.verdict()
}

fn figures(text: &mut String, report: &Report, pipeline: &Pipeline) {
    let (predicted, modelled) = (&pipeline.predicted, pipeline.modelled());
    let rows_in = predicted.kernels.first().map_or(0.0, |kernel| kernel.rows_in);
    let mut rows = format!("{} estimated", flow(rows_in, predicted.rows_out));
    let mut times = format!("{} predicted", time(predicted.seconds));
    if predicted.first_run_seconds > predicted.seconds / 10.0 {
        times += &format!(" ({} to compile and get memory)", time(predicted.first_run_seconds));
    }
    if let Some(ran) = pipeline.ran() {
        rows += &format!(", {} real", flow(ran.rows_in as f64, ran.rows_out as f64));
        times += &format!(", {} measured", time(pipeline.seconds()));
    }
    let traffic = format!(
        "{} modelled, {} of the bandwidth bound, limited by {}",
        bytes(modelled.bytes),
        percent(report.pipeline_fraction(pipeline)),
        report.limit(pipeline)
    );
    let choices = predicted.choices.join("; ");
    let expected = (predicted.spilled_bytes > 0.0)
        .then(|| format!("{} predicted", bytes(predicted.spilled_bytes)));
    let written = pipeline.spilled().map(|size| format!("{size} to temporary files"));
    let spilled = expected.into_iter().chain(written).collect::<Vec<_>>().join(", ");
    let lines = [("rows", rows), ("time", times), ("bytes", traffic), ("spilled", spilled)];
    for (name, value) in lines.into_iter().chain([("choices", choices)]) {
        if !value.is_empty() {
            let _ = writeln!(text, "  {name:8} {value}");
        }
    }
    for filter in pipeline.filters() {
        let _ = writeln!(text, "  filter   {filter}");
    }
}

fn loops(text: &mut String, report: &Report, pipeline: &Pipeline) {
    let kernels = pipeline.predicted.kernels.iter().zip(&pipeline.modelled().kernels);
    for (index, (predicted, modelled)) in kernels.enumerate() {
        let (name, backend) = (format!("loop {}", index + 1), tier_name(modelled.tier));
        let lanes =
            if modelled.lanes > 1 { format!(" ×{}", modelled.lanes) } else { String::new() };
        let (rows, expected) = (flow(modelled.rows_in, modelled.rows_out), time(predicted.seconds));
        let _ = match pipeline.kernel_seconds(index) {
            Some(seconds) => writeln!(
                text,
                "  {name:8} {rows} rows in {} on {backend}{lanes} (predicted {expected})",
                time(seconds)
            ),
            None => writeln!(text, "  {name:8} {rows} rows in {expected} on {backend}{lanes}"),
        };
        for (node, _, rows) in &predicted.operators {
            let rows =
                if node.0 == pipeline.predicted.id { pipeline.predicted.rows_out } else { *rows };
            let _ =
                writeln!(text, "  {:>16}  {}", format!("~{}", count(rows)), report.operator(*node));
        }
    }
    if let Some(ran) = pipeline.ran() {
        let _ = writeln!(
            text,
            "  sink     {} while the loops ran, {} after them (predicted {})",
            time(ran.sink.as_secs_f64() / ran.threads as f64),
            time(ran.finish.as_secs_f64()),
            time(pipeline.predicted.finish_seconds)
        );
    }
}
