//! Says in plain words which step took the time, why, and what would help.

use fuselane_types::units::{bytes, count, percent, time};

use super::operators::{Kind, Step};
use super::{Report, Times};

/// An estimate is wrong if the rows are so many times as many, and not few.
const WRONG_BY: f64 = 20.0;
const FEW_ROWS: f64 = 50_000.0;
/// A join multiplies its rows if it gives so many times its larger input.
const MULTIPLYING: f64 = 4.0;
/// At this share of the bandwidth bound, faster code would gain little.
const NEAR_BOUND: f64 = 0.5;
const MAX_QUOTED_CHARACTERS: usize = 80;

/// What was done, and what the user can do.
type Finding = (String, String);

fn quoted(step: &Step) -> String {
    match step.text.char_indices().nth(MAX_QUOTED_CHARACTERS) {
        Some((end, _)) => format!("`{} …`", &step.text[..end]),
        None => format!("`{}`", step.text),
    }
}

/// A function as the user wrote it.
fn plain_name(function: &str) -> &str {
    function.split("__").next().unwrap_or(function)
}

fn rows(rows: Option<f64>) -> String {
    rows.map_or("its rows".into(), |rows| format!("{} rows", count(rows)))
}

pub fn diagnose(report: &Report, times: &Times) -> String {
    let seconds = |time: std::time::Duration| time.as_secs_f64();
    let whole = seconds(times.plan + times.stages + times.execute).max(1e-9);
    let opening: f64 = times.opening.iter().map(|(_, time)| seconds(*time)).sum();
    let ran = report.pipelines.iter().filter_map(|pipeline| pipeline.ran());
    let compiling: f64 = ran.map(|ran| seconds(ran.compile) / ran.threads.max(1) as f64).sum();
    let said = |what: &str, advice: &str| (what.to_owned(), advice.to_owned());
    let mut findings = vec![
        (
            seconds(times.plan) - opening,
            said(
                "planning",
                "Only a long statement, or the first look at a file's values, makes that slow.",
            ),
        ),
        (compiling, said("compiling", "The code is kept, so the next run is spared that.")),
        (
            seconds(times.stages),
            said("the stages on the cluster", "Each is listed below with its time."),
        ),
    ];
    findings.extend(
        times
            .opening
            .iter()
            .max_by_key(|(_, time)| *time)
            .map(|(table, _)| (opening, of_opening(&**table))),
    );
    findings.extend(
        report
            .steps
            .iter()
            .max_by(|a, b| a.seconds.total_cmp(&b.seconds))
            .map(|it| (it.seconds, of_step(report, it))),
    );
    let (most, (what, advice)) =
        findings.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    let share = percent((most / whole).min(1.0));
    let found =
        format!("The statement took {}, and {share} of that went into {what}.", time(whole));
    [found, advice].into_iter().chain(wrong_estimate(&report.steps)).collect::<Vec<_>>().join("\n")
}

fn of_opening(table: &dyn fuselane_types::Table) -> Finding {
    let (name, remembered) = (table.name(), "That is remembered while the files are unchanged.");
    match table.as_batch_source().is_some_and(|it| it.is_columnar()) {
        true => (
            format!("opening '{name}' and reading its metadata"),
            format!("{remembered} Fewer, larger files open sooner."),
        ),
        false => (
            format!("reading '{name}' to find the types of its columns"),
            format!(
                "{remembered} To be spared it in each new process, copy the data to Parquet or into a table."
            ),
        ),
    }
}

fn of_step(report: &Report, step: &Step) -> Finding {
    let mut own = step.pipelines.clone();
    own.dedup();
    let pipelines = || own.iter().map(|position| &report.pipelines[*position]);
    let (ran, name) = (pipelines().filter_map(|pipeline| pipeline.ran()), quoted(step));
    let in_loops = step.seconds - step.reading_seconds - step.keeping_seconds;
    let calls = ran.clone().flat_map(|ran| {
        ran.functions
            .0
            .iter()
            .map(|(name, time)| (time.as_secs_f64() / ran.threads.max(1) as f64, name))
    });
    let call = calls.max_by(|a, b| a.0.total_cmp(&b.0));
    if let Some((seconds, function)) = call.filter(|it| it.0.min(in_loops) > step.seconds / 2.0) {
        let function = plain_name(function);
        return (
            format!("{name}, where calls of the function {function} took {}", time(seconds)),
            format!(
                "Call {function} on fewer rows, by filtering or grouping first, or store its result in a column."
            ),
        );
    }
    let spilled: u64 = ran.map(|ran| ran.spilled_bytes).sum();
    if spilled > 0 && !matches!(step.kind, Kind::Scan { .. }) && in_loops < step.seconds / 2.0 {
        return (
            format!("{name}, which did not fit in memory, so that {} were spilled to the disk", bytes(spilled as f64)),
            "Raise memory_limit, select fewer or narrower columns, or put temp_directory on a faster disk.".into(),
        );
    }
    let is_at_bound = pipelines().any(|pipeline| report.pipeline_fraction(pipeline) >= NEAR_BOUND);
    let (did, advice) = cause(&report.steps, step, is_at_bound);
    (format!("{name}, which {did}"), advice)
}

/// The rows that reach a step, through those that were not counted apart.
fn entering(steps: &[Step], step: &Step, input: usize) -> Option<f64> {
    let below = &steps[*step.inputs.get(input)?];
    below.rows.or_else(|| {
        matches!(below.kind, Kind::Filter | Kind::Sort).then(|| entering(steps, below, 0))?
    })
}

/// What lies under a stack of filters.
fn filtered<'s>(steps: &'s [Step], mut step: &'s Step) -> &'s Step {
    while let (Kind::Filter, [input]) = (&step.kind, &step.inputs[..]) {
        step = &steps[*input];
    }
    step
}

fn cause(steps: &[Step], step: &Step, is_at_bound: bool) -> Finding {
    let (input, output) = (entering(steps, step, 0), step.rows);
    let said = |did: String, advice: &str| (did, advice.to_owned());
    match &step.kind {
        Kind::Scan { is_text: Some(true), .. } => said(
            format!("spent it on parsing text, for {}", rows(output)),
            "Copy the data to Parquet or into a table once, and query that.",
        ),
        Kind::Scan { is_text: Some(false), .. } => said(
            format!("spent it on fetching and decoding the file, for {}", rows(output)),
            "Select fewer columns, sort the file by the column that you filter on, or load it into a table.",
        ),
        Kind::Join { is_loop } => of_join(steps, step, *is_loop),
        Kind::Groups { called: Some(function) } if step.keeping_seconds > step.seconds / 2.0 => {
            said(
                format!(
                    "kept the states of {} for {} in {} groups",
                    plain_name(function),
                    rows(input),
                    count(output.unwrap_or(1.0))
                ),
                "Filter first. If the aggregate keeps its values, an approximate one such as approx_quantile is cheaper.",
            )
        }
        Kind::Groups { .. } if output.is_some_and(|groups| groups > FEW_ROWS) => said(
            format!(
                "put {} into {} groups, too many for the caches",
                rows(input),
                count(output.unwrap_or_default())
            ),
            "Group by fewer or shorter keys, or filter first. For count(DISTINCT …), approx_count_distinct is cheaper.",
        ),
        Kind::Sort => said(
            format!("sorted {}", rows(input)),
            "Sort fewer or narrower rows, or keep only the first few with LIMIT.",
        ),
        Kind::Window { is_partitioned } => said(
            format!("sorted {} and computed their frames", rows(input)),
            match is_partitioned {
                true => {
                    "Filter or group first. Calls with the same PARTITION BY and ORDER BY share one sort."
                }
                false => {
                    "It has no PARTITION BY, so all rows are one partition. Add one, or filter or group first."
                }
            },
        ),
        Kind::Recursion => said(
            format!("made {} over all its rounds", rows(output)),
            "Stop the recursion sooner, or use UNION so that a row is followed only once.",
        ),
        Kind::Output => said(
            format!("computed and delivered {}", rows(output)),
            "Ask for fewer rows or columns.",
        ),
        Kind::Filter if let Kind::Join { is_loop } = filtered(steps, step).kind => {
            let (did, advice) = of_join(steps, filtered(steps, step), is_loop);
            (format!("tested the result of a join that {did}"), advice)
        }
        Kind::Filter
            if matches!(filtered(steps, step).kind, Kind::Scan { .. })
                && input.zip(output).is_some_and(|(all, kept)| kept * WRONG_BY < all) =>
        {
            said(
                format!("tested {} to keep {}", rows(input), count(output.unwrap_or_default())),
                "Sort the table by that column, so that blocks can be skipped, or create an index.",
            )
        }
        _ if is_at_bound => said(
            format!("went through {} about as fast as memory allows", rows(input.or(output))),
            "Only reading fewer rows or columns can make it faster.",
        ),
        _ => said(
            format!("computed its expressions for {}", rows(input.or(output))),
            "Filter first, or compute less for each row.",
        ),
    }
}

fn of_join(steps: &[Step], step: &Step, is_loop: bool) -> Finding {
    let [left, right] = [0, 1].map(|side| entering(steps, step, side));
    let larger = left.into_iter().chain(right).fold(1.0, f64::max);
    let (did, advice) = match step.pairs.or(step.rows) {
        _ if is_loop => {
            // Any other kind stops at a row's first match, and tests its condition as it goes.
            let all = left.zip(right).map(|(left, right)| left * right);
            let pairs = match (step.pairs, all) {
                (Some(pairs), all) if all.is_none_or(|all| pairs >= all) => count(pairs),
                (_, all) => all.map_or("all".into(), |all| format!("up to {}", count(all))),
            };
            (
                format!("compared {pairs} pairs of rows in a nested loop"),
                "It has no equality between its two sides. Add one, or a range such as BETWEEN, and check that no join condition is missing.",
            )
        }
        Some(pairs) if pairs > MULTIPLYING * larger => (
            format!("made {} pairs from {} and {}", count(pairs), rows(left), rows(right)),
            "Its keys repeat on both sides. Join on more columns, or group one side first.",
        ),
        _ if step.keeping_seconds > step.seconds / 2.0 => (
            format!("built a table of {}", rows(right)),
            "Filter that side, or select fewer of its columns.",
        ),
        _ => (
            format!("looked up {} among {}", rows(left), rows(right)),
            "Filter either side. A join is fastest on dense whole numbers, by which both tables are sorted.",
        ),
    };
    (did, advice.into())
}

/// The lowest step that gave a join far more rows than it was planned for. Fewer prove nothing, since
/// a join's keys filter its inputs.
fn wrong_estimate(steps: &[Step]) -> Option<String> {
    let is_wrong = |step: &Step| {
        step.rows.is_some_and(|rows| rows > FEW_ROWS && rows > WRONG_BY * step.estimate)
    };
    let joined = steps
        .iter()
        .filter(|step| matches!(step.kind, Kind::Join { .. }))
        .flat_map(|join| &join.inputs);
    let mut step = joined.map(|input| &steps[*input]).rfind(|input| is_wrong(input))?;
    while let Some(below) =
        step.inputs.iter().map(|input| &steps[*input]).find(|input| is_wrong(input))
    {
        step = below;
    }
    Some(format!(
        "An estimate was wrong: {} gave {} where {} were expected, so the joins may be in a poor order. \
         A temporary table of those rows would let the optimizer count them.",
        quoted(step),
        rows(step.rows),
        count(step.estimate)
    ))
}
