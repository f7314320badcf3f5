//! A report for programs. What needs a run is left out of a report of costs alone.

use std::time::Duration;

use serde_json::{Value, json};

use super::operators::Step;
use super::{Pipeline, Report, tier_name};

fn milliseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

fn whole(number: f64) -> u64 {
    number.round() as u64
}

fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}

pub fn render(report: &Report) -> String {
    let pipelines = report.pipelines.iter().map(|each| pipeline(report, each));
    let mut top = json!({
        "plan": report.plan,
        "machine": {
            "name": report.machine.name(),
            "origin": report.origin(),
            "threads": report.threads,
            "bytes_per_second": report.bandwidth(),
        },
        "notes": report.notes,
        "predicted_ms": report.predicted_seconds * 1e3,
        "predicted_bytes": whole(report.predicted_bytes),
        "modelled_bytes": whole(report.modelled_bytes()),
        "bound_ms": report.bound_seconds(report.modelled_bytes()) * 1e3,
        "roofline_fraction": report.roofline_fraction(),
        "pipelines": pipelines.collect::<Value>(),
    });
    if let Some(times) = &report.times {
        let times = json!({
            "plan_ms": milliseconds(times.plan),
            "machine_plan_ms": milliseconds(times.machine_plan),
            "compile_ms": milliseconds(times.compile),
            "execute_ms": milliseconds(times.execute),
            "open_files_ms": times.opening.iter().map(|(_, time)| milliseconds(*time)).sum::<f64>(),
            "work_ms": milliseconds(times.spreading.work),
            "alone_ms": milliseconds(times.spreading.alone),
            "with_cores_ms": milliseconds(times.spreading.with_cores),
            "diagnosis": report.diagnosis(),
            "operators": report.steps.iter().map(operator).collect::<Value>(),
        });
        extend(&mut top, times);
    }
    top.to_string()
}

fn operator(step: &Step) -> Value {
    json!({
        "text": step.text,
        "inputs": step.inputs,
        "estimated_rows": whole(step.estimate),
        "rows": step.rows.map(whole),
        "execute_ms": step.seconds * 1e3,
    })
}

fn pipeline(report: &Report, pipeline: &Pipeline) -> Value {
    let (predicted, modelled) = (&pipeline.predicted, pipeline.modelled());
    let kernels = (0..predicted.kernels.len()).map(|index| kernel(report, pipeline, index));
    let mut object = json!({
        "description": predicted.description,
        "choices": predicted.choices,
        "backend": pipeline.backend(),
        "threads": pipeline.ran().map_or(predicted.threads, |ran| ran.threads),
        "estimated_rows_in": predicted.kernels.first().map_or(0, |kernel| whole(kernel.rows_in)),
        "estimated_rows_out": whole(predicted.rows_out),
        "predicted_ms": predicted.seconds * 1e3,
        "predicted_finish_ms": predicted.finish_seconds * 1e3,
        "predicted_first_run_ms": predicted.first_run_seconds * 1e3,
        "predicted_bytes": whole(predicted.bytes),
        "modelled_bytes": whole(modelled.bytes),
        "predicted_spilled_bytes": whole(predicted.spilled_bytes),
        "modelled_operations": whole(modelled.operations),
        "roofline_fraction": report.pipeline_fraction(pipeline),
        "limit": report.limit(pipeline),
        "kernels": kernels.collect::<Value>(),
    });
    if let Some(ran) = pipeline.ran() {
        let filters = ran.filters.iter().map(|filter| {
            json!({
                "kind": filter.kind,
                "tested": filter.tested,
                "removed": filter.removed,
                "switched_off": filter.switched_off,
            })
        });
        let measured = json!({
            "rows_in": ran.rows_in,
            "rows_out": ran.rows_out,
            "spilled_bytes": ran.spilled_bytes,
            "modelled_ms": (modelled.seconds - modelled.first_run_seconds + predicted.first_run_seconds) * 1e3,
            "filters": filters.collect::<Value>(),
            "start_ms": milliseconds(ran.start),
            "execute_ms": milliseconds(ran.time),
            "compile_ms": milliseconds(ran.compile),
            "sink_ms": milliseconds(ran.sink) / ran.threads as f64,
            "finish_ms": milliseconds(ran.finish),
        });
        extend(&mut object, measured);
    }
    object
}

fn kernel(report: &Report, pipeline: &Pipeline, index: usize) -> Value {
    let (predicted, modelled) =
        (&pipeline.predicted.kernels[index], &pipeline.modelled().kernels[index]);
    let operators = predicted.operators.iter().map(|(node, _, rows)| {
        json!({ "hires": report.operator(*node), "estimated_rows": whole(*rows) })
    });
    let mut object = json!({
        "operators": operators.collect::<Value>(),
        "backend": tier_name(modelled.tier),
        "lanes": modelled.lanes,
        "estimated_rows_in": whole(predicted.rows_in),
        "estimated_rows_out": whole(predicted.rows_out),
        "predicted_ms": predicted.seconds * 1e3,
    });
    if let Some(seconds) = pipeline.kernel_seconds(index) {
        let measured = json!({
            "rows_in": whole(modelled.rows_in),
            "rows_out": whole(modelled.rows_out),
            "modelled_ms": modelled.seconds * 1e3,
            "execute_ms": seconds * 1e3,
        });
        extend(&mut object, measured);
    }
    object
}
