//! A report as one page, which has no script and loads nothing.

use std::fmt::Write;

use super::{Pipeline, Report, charts, tier_name};
use fuselane_types::units::{bytes, count, flow, percent, time};

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Fuselane query report</title>
"#;

/// Everything that comes from the query or the profile goes through this.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\'' => escaped += "&#39;",
            _ if character.is_control() && character != '\n' => {
                escaped.extend(character.escape_default())
            }
            _ => escaped.push(character),
        }
    }
    escaped
}

pub fn render(report: &Report) -> String {
    let mut page =
        format!("{HEAD}<style>\n{}</style>\n</head>\n<body>\n", include_str!("page.css"));
    let sentences = report.diagnosis().unwrap_or_default();
    for (position, line) in sentences.lines().chain([&*report.verdict()]).enumerate() {
        let tag = if position == 0 { "h1" } else { "p" };
        let _ = writeln!(page, "<{tag}>{}</{tag}>", escape(line));
    }
    let _ = writeln!(page, "<p class=\"faint\">{}</p>", escape(&report.machine_line()));
    for note in &report.notes {
        let _ = writeln!(page, "<p class=\"note\">{}</p>", escape(note));
    }
    let mut figures = Vec::new();
    if let Some(times) = &report.times {
        let spans =
            [("planning", times.plan), ("compiling", times.compile), ("executing", times.execute)];
        figures.extend(spans.map(|(name, span)| (name, span.as_secs_f64())));
    }
    figures.push(("predicted", report.predicted_seconds));
    figures.push(("bandwidth bound", report.bound_seconds(report.modelled_bytes())));
    page += "<dl>\n";
    for (name, seconds) in figures {
        let _ = writeln!(page, "<div><dt>{name}</dt><dd>{}</dd></div>", time(seconds));
    }
    let _ = writeln!(
        page,
        "</dl>\n<div class=\"charts\">\n<section><h2>Timeline</h2>\n{}</section>\n\
         <section><h2>Roofline</h2>\n{}</section>\n</div>",
        charts::timeline(report),
        charts::roofline(report)
    );
    summary(&mut page, report);
    let _ = writeln!(page, "<h2>Plan</h2>\n<pre>{}</pre>", escape(report.plan.trim_end()));
    for (number, pipeline) in (1..).zip(&report.pipelines) {
        loops(&mut page, report, number, pipeline);
    }
    page + "</body>\n</html>"
}

fn summary(page: &mut String, report: &Report) {
    *page += "<h2>Pipelines</h2>\n<div class=\"wide\"><table>\n<tr><th class=\"words\">pipeline</th>\
        <th>estimated rows out</th><th>real</th><th>predicted</th><th>measured</th>\
        <th>modelled bytes</th><th>of the bound</th><th class=\"words\">limited by</th>\
        <th class=\"words\">back end</th></tr>\n";
    for (number, pipeline) in (1..).zip(&report.pipelines) {
        let (predicted, ran) = (&pipeline.predicted, pipeline.ran());
        let cells = [
            count(predicted.rows_out),
            ran.map_or("–".into(), |ran| count(ran.rows_out as f64)),
            time(predicted.seconds),
            ran.map_or("–".into(), |_| time(pipeline.seconds())),
            bytes(pipeline.modelled().bytes),
            percent(report.pipeline_fraction(pipeline)),
        ];
        let _ = writeln!(
            page,
            "<tr><td class=\"words\"><a href=\"#p{number}\">{number}. {}</a></td><td>{}</td>\
             <td class=\"words\">{}</td><td class=\"words\">{}</td></tr>",
            escape(&predicted.description),
            cells.join("</td><td>"),
            escape(&report.limit(pipeline)),
            pipeline.backend()
        );
    }
    *page += "</table></div>\n";
}

fn loops(page: &mut String, report: &Report, number: usize, pipeline: &Pipeline) {
    let predicted = &pipeline.predicted;
    let _ = writeln!(
        page,
        "<h3 id=\"p{number}\">{number}. {}</h3>\n<p class=\"faint\">{}</p>\n<div class=\"wide\"><table>\n\
         <tr><th class=\"words\">loop</th><th>estimated rows</th><th>real</th><th>predicted</th>\
         <th>measured</th></tr>",
        escape(&predicted.description),
        escape(
            &predicted
                .choices
                .iter()
                .cloned()
                .chain(pipeline.filters())
                .collect::<Vec<_>>()
                .join("; ")
        )
    );
    for (index, (kernel, modelled)) in
        predicted.kernels.iter().zip(&pipeline.modelled().kernels).enumerate()
    {
        let operators: Vec<&str> =
            kernel.operators.iter().map(|(node, ..)| report.operator(*node)).collect();
        let measured = pipeline.kernel_seconds(index);
        let _ = writeln!(
            page,
            "<tr><td class=\"words loop\"><span class=\"faint\">{} ×{}</span><code>{}</code></td>\
             <td>{}</td><td>{}</td><td>{}</td><td>{}</td></tr>",
            tier_name(modelled.tier),
            modelled.lanes,
            if operators.is_empty() {
                "updates the groups".into()
            } else {
                escape(&operators.join("\n"))
            },
            flow(kernel.rows_in, kernel.rows_out),
            measured.map_or("–".into(), |_| flow(modelled.rows_in, modelled.rows_out)),
            time(kernel.seconds),
            measured.map_or("–".into(), time)
        );
    }
    *page += "</table></div>\n";
}
