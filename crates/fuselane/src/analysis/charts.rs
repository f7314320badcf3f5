//! The timeline and the roofline plot, as SVG.

use std::fmt::Write;

use fuselane_costmodel::Operation;

use super::Report;
use super::html::escape;
use fuselane_types::units::{bytes, percent, time};

const WIDTH: f64 = 560.0;
const ROW: f64 = 26.0;
const LABEL_CHARACTERS: usize = 27;

fn open(height: f64, label: &str) -> String {
    format!("<svg viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{label}\">\n")
}

fn line(svg: &mut String, class: &str, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
    let _ = writeln!(
        svg,
        r#"<line class="{class}" x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}"/>"#
    );
}

fn label(svg: &mut String, class: &str, (x, y): (f64, f64), text: &str) {
    let _ = writeln!(svg, r#"<text class="{class}" x="{x:.1}" y="{y:.1}">{}</text>"#, escape(text));
}

fn bar(
    svg: &mut String,
    class: &str,
    (x, y): (f64, f64),
    (width, height): (f64, f64),
    title: &str,
) {
    let _ = writeln!(
        svg,
        r#"<rect class="{class}" x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height}"><title>{}</title></rect>"#,
        escape(title)
    );
}

fn shorten(text: String) -> String {
    match text.char_indices().nth(LABEL_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// Each pipeline from its start, with its predicted time under it.
pub fn timeline(report: &Report) -> String {
    let (left, right, bottom) = (190.0, WIDTH - 24.0, ROW * report.pipelines.len() as f64 + 26.0);
    let (mut starts, mut now, mut end) = (Vec::new(), 0.0, 1e-6f64);
    for pipeline in &report.pipelines {
        let start = pipeline.ran().map_or(now, |ran| ran.start.as_secs_f64());
        starts.push(start);
        now = start + pipeline.seconds();
        end = end.max(now).max(start + pipeline.predicted.seconds);
    }
    let length = |seconds: f64| seconds / end * (right - left);
    let mut svg = open(bottom + 36.0, "when each pipeline ran");
    let decade = 10f64.powf((end / 5.0).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|step| end / step <= 6.0);
    let step = step.unwrap_or(end);
    for tick in (0..=6).map(|index| f64::from(index) * step).take_while(|tick| *tick <= end) {
        let x = left + length(tick);
        line(&mut svg, "grid", (x, 22.0), (x, bottom));
        label(&mut svg, "middle", (x, bottom + 14.0), &((tick * 1e7).round() / 1e4).to_string());
    }
    label(&mut svg, "middle", ((left + right) / 2.0, bottom + 30.0), "milliseconds");
    let kinds =
        [("predicted", "predicted"), ("loops", "loops"), ("finish", "build, merge or sort")];
    for (index, (class, name)) in
        kinds.into_iter().enumerate().take(if report.times.is_some() { 3 } else { 1 })
    {
        let x = left + 90.0 * index as f64;
        bar(&mut svg, class, (x, 3.0), (10.0, 10.0), name);
        label(&mut svg, "start", (x + 14.0, 12.0), name);
    }
    for (index, (pipeline, start)) in report.pipelines.iter().zip(starts).enumerate() {
        let (x, y, predicted) =
            (left + length(start), 26.0 + ROW * index as f64, &pipeline.predicted);
        label(
            &mut svg,
            "start",
            (0.0, y + 13.0),
            &shorten(format!("{}. {}", index + 1, predicted.description)),
        );
        let mut under = (y, 18.0);
        if let Some(ran) = pipeline.ran() {
            let (all, finish) = (ran.time.as_secs_f64(), ran.finish.as_secs_f64());
            bar(
                &mut svg,
                "loops",
                (x, y),
                (length(all).max(1.0), 13.0),
                &format!("measured {}", time(all)),
            );
            let title = format!("{} after the loops", time(finish));
            bar(&mut svg, "finish", (x + length(all - finish), y), (length(finish), 13.0), &title);
            under = (y + 14.0, 5.0);
        }
        let title = format!("predicted {}", time(predicted.seconds));
        bar(
            &mut svg,
            "predicted",
            (x, under.0),
            (length(predicted.seconds).max(1.0), under.1),
            &title,
        );
    }
    svg + "</svg>\n"
}

/// An axis of whole decades.
struct Axis {
    decades: (i32, i32),
    pixels: (f64, f64),
}

impl Axis {
    fn covering(values: impl Iterator<Item = f64> + Clone, pixels: (f64, f64)) -> Self {
        let logs = values.map(|value| value.log10().clamp(-6.0, 8.0));
        let (least, most) = (logs.clone().fold(8.0, f64::min), logs.fold(-6.0, f64::max));
        Self { decades: ((least - 0.1).floor() as i32, (most + 0.1).ceil() as i32), pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let (low, high) = (f64::from(self.decades.0), f64::from(self.decades.1));
        let along = ((value.log10() - low) / (high - low)).clamp(0.0, 1.0);
        self.pixels.0 + along * (self.pixels.1 - self.pixels.0)
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (self.decades.0..=self.decades.1).map(|decade| format!("1e{decade}").parse().unwrap_or(1.0))
    }
}

/// Each pipeline's operations a second against its operations a byte. A dot's area is its time.
pub fn roofline(report: &Report) -> String {
    let (bandwidth, peak) =
        (report.bandwidth() / 1e9, report.machine.rate(Operation::Lane).with(report.threads) / 1e9);
    let (ridge, total) = (peak / bandwidth, report.seconds().max(1e-9));
    let shown = (1..).zip(&report.pipelines).filter(|(_, pipeline)| {
        pipeline.modelled().bytes >= 1.0 && pipeline.seconds() > total / 200.0
    });
    let points: Vec<_> = shown
        .map(|(number, pipeline)| {
            let cost = pipeline.modelled();
            (
                number,
                pipeline,
                cost.operations / cost.bytes,
                cost.operations / pipeline.seconds() / 1e9,
            )
        })
        .collect();
    let (left, right, top, bottom) = (56.0, WIDTH - 20.0, 12.0, 290.0);
    let x = Axis::covering(
        points.iter().map(|point| point.2).chain([ridge / 5.0, ridge * 2.0]),
        (left, right),
    );
    let least = x.ticks().next().unwrap_or(1.0);
    let y = Axis::covering(
        points.iter().map(|point| point.3).chain([least * bandwidth, peak * 1.3]),
        (bottom, top),
    );
    let mut svg = open(bottom + 40.0, "each pipeline under the machine's limits");
    for tick in x.ticks() {
        line(&mut svg, "grid", (x.at(tick), top), (x.at(tick), bottom));
        label(&mut svg, "middle", (x.at(tick), bottom + 15.0), &tick.to_string());
    }
    for tick in y.ticks() {
        line(&mut svg, "grid", (left, y.at(tick)), (right, y.at(tick)));
        label(&mut svg, "end", (left - 6.0, y.at(tick) + 4.0), &tick.to_string());
    }
    label(
        &mut svg,
        "middle",
        ((left + right) / 2.0, bottom + 34.0),
        "operations a byte (modelled)",
    );
    svg += "<g transform=\"rotate(-90)\">";
    label(&mut svg, "middle", (-(top + bottom) / 2.0, 12.0), "billion operations a second");
    svg += "</g>\n";
    let (foot, corner) = ((left, y.at(least * bandwidth)), (x.at(ridge), y.at(peak)));
    line(&mut svg, "roof", foot, corner);
    line(&mut svg, "roof", corner, (right, corner.1));
    label(&mut svg, "end", (right - 4.0, corner.1 - 7.0), "vector units");
    let slope = (corner.1 - foot.1).atan2(corner.0 - foot.0).to_degrees();
    let _ =
        write!(svg, "<g transform=\"translate({:.1} {:.1}) rotate({slope:.1})\">", foot.0, foot.1);
    label(&mut svg, "start", (14.0, -7.0), &format!("memory, {}/s", bytes(report.bandwidth())));
    svg += "</g>\n";
    for (number, pipeline, intensity, rate) in points {
        let (cx, cy, radius) = (
            x.at(intensity),
            y.at(rate),
            3.0 + 13.0 * (pipeline.seconds() / total).min(1.0).sqrt(),
        );
        let title = format!(
            "{}: {}, {} of the bandwidth bound",
            pipeline.predicted.description,
            time(pipeline.seconds()),
            percent(report.pipeline_fraction(pipeline))
        );
        let _ = writeln!(
            svg,
            r#"<circle cx="{cx:.1}" cy="{cy:.1}" r="{radius:.1}"><title>{}</title></circle>"#,
            escape(&title)
        );
        label(&mut svg, "start strong", (cx + radius + 3.0, cy + 4.0), &number.to_string());
    }
    svg + "</svg>\n"
}
