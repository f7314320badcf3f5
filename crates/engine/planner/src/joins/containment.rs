//! Finds the joins on `st_contains` and `st_within`, and brings them into the one form that runs
//! through a polygon tree: the polygons on the right, and the containment as the first condition.

use fuselane_functions::{can_fail, is_volatile};
use fuselane_hires::{PolygonOptions, PolygonRefill, Strategy};
use fuselane_plan::{
    Column, ColumnId, Comparison, Expr, ExprKind, Frame, FrameBound, FrameExclusion, FrameUnit,
    Join, JoinKey, JoinKind, Operator, Plan, SharedId, Window, WindowCall, WindowFunction,
};
use fuselane_types::{DataType, ScalarId};

use super::polygons::in_tree;
use crate::Options;

/// From so many rows, a tree pays even for a single polygon.
const LEAST_POINTS: f64 = 4096.0;
/// Beside equal keys, a tree pays if there are so many points for each polygon.
const POINTS_PER_POLYGON: f64 = 8.0;

/// The polygon and the point.
fn operands(condition: &Expr) -> Option<[&Expr; 2]> {
    let ExprKind::Call(function, arguments) = &condition.kind else { return None };
    match (function.id(), &arguments[..]) {
        _ if is_volatile(condition) => None,
        (ScalarId::Contains, [polygon, point]) | (ScalarId::Within, [point, polygon]) => {
            Some([polygon, point])
        }
        _ => None,
    }
}

/// Whether the expression reads columns, and only those of the plan.
fn reads(expr: &Expr, plan: &Plan) -> bool {
    let (columns, mut any, mut all) = (plan.columns(), false, true);
    expr.visit_columns(&mut |used| {
        (any, all) = (true, all && columns.iter().any(|column| column.id == used.id));
    });
    any && all
}

/// Whether the polygon is on the right, if the condition has an operand on each side.
fn orientation(condition: &Expr, join: &Join) -> Option<bool> {
    let [polygon, point] = operands(condition)?;
    let is_split = |polygons, points| reads(polygon, polygons) && reads(point, points);
    [(true, &join.right, &join.left), (false, &join.left, &join.right)]
        .into_iter()
        .find_map(|(answer, polygons, points)| is_split(polygons, points).then_some(answer))
}

fn one_row() -> Plan {
    Operator::Values { columns: Vec::new(), rows: vec![Vec::new()] }.into()
}

fn take(plan: &mut Plan) -> Plan {
    std::mem::replace(plan, one_row())
}

fn sized(operator: Operator, rows: f64) -> Plan {
    Plan { rows, ..operator.into() }
}

pub fn rewrite(plan: &mut Plan, options: &Options, next_id: &mut u32) {
    let refill = match options.refill {
        Some(Strategy::Divergent) => PolygonRefill::Divergent,
        Some(Strategy::Buffered) => PolygonRefill::Buffered,
        Some(Strategy::Partial) => PolygonRefill::Partial,
        Some(Strategy::Materialized) | None => PolygonRefill::Materialized,
    };
    let tree = PolygonOptions::new(options.geo_precision_meters, refill);
    filter_into_join(plan, PolygonOptions::new(0.0, refill));
    let Operator::Join(join) = &mut *plan.operator else { return };
    // An operand that can fail must not see the rows that another condition would drop first.
    let found = join.conditions.iter().enumerate().find_map(|(at, condition)| {
        let is_on_right = orientation(condition, join)?;
        (!can_fail(condition) || (at == 0 && join.keys.is_empty())).then_some((at, is_on_right))
    });
    let Some((at, is_on_right)) = found else { return };
    let [polygons, points] =
        [is_on_right, !is_on_right].map(|r| if r { join.right.rows } else { join.left.rows });
    let has_more = join.conditions.len() + join.keys.len() > 1;
    if (!join.keys.is_empty() && points < polygons * POINTS_PER_POLYGON)
        || (join.kind == JoinKind::Full && has_more)
        || join.kind == JoinKind::Nearest
    {
        return;
    }
    join.bounds.clear();
    let condition = join.conditions.remove(at);
    let Some([polygon, point]) = operands(&condition) else { return };
    let needs_flip = match join.kind {
        JoinKind::Inner => !is_on_right,
        JoinKind::Full => is_on_right,
        _ => false,
    };
    if needs_flip {
        std::mem::swap(&mut join.left, &mut join.right);
    }
    if is_on_right != needs_flip {
        let compare = |JoinKey { left, right, nulls_match }| {
            let equal = if nulls_match { Comparison::NotDistinct } else { Comparison::Equal };
            Expr::compare(equal, left, right)
        };
        join.conditions.splice(..0, join.keys.drain(..).map(compare));
        join.conditions.insert(0, in_tree(polygon, point, tree));
    } else {
        let (id, definition) = keep_polygons(join, polygon, point, tree, next_id);
        let body = take(plan);
        let rows = body.rows;
        *plan = sized(Operator::With { id, definition, body }, rows);
    }
}

/// Makes a filter on containment the condition of a join: of the one below it, or of a new one
/// with a constant polygon, which stays `exact`.
fn filter_into_join(plan: &mut Plan, exact: PolygonOptions) {
    let rows = plan.rows;
    let Operator::Filter { input, conditions } = &mut *plan.operator else { return };
    let [condition] = &conditions[..] else { return };
    let Some([polygon, point]) = operands(condition) else { return };
    if polygon.as_literal().is_some() && input.rows >= LEAST_POINTS {
        let conditions = vec![in_tree(polygon, point, exact)];
        *plan = sized(
            Operator::Join(Join::new(JoinKind::Semi, take(input), one_row(), conditions)),
            rows,
        );
        return;
    }
    let Operator::Join(join) = &mut *input.operator else { return };
    if orientation(condition, join).is_none() {
        return;
    }
    match join.kind {
        JoinKind::Inner => {}
        // A scalar subquery, which must still give no more than one row.
        JoinKind::Single if join.keys.is_empty() && join.conditions.is_empty() => {
            let single = Join::new(JoinKind::Single, one_row(), take(&mut join.right), Vec::new());
            (join.kind, join.right) = (JoinKind::Inner, Operator::Join(single).into());
        }
        _ => return,
    }
    join.conditions.append(conditions);
    *plan = Plan { rows, ..take(input) };
}

/// For a join that keeps the polygons on its left. They are numbered and shared, the tree gives
/// each point its polygons' numbers, and `join` becomes one on those. Returns what is shared.
fn keep_polygons(
    join: &mut Join,
    polygon: &Expr,
    point: &Expr,
    tree: PolygonOptions,
    next_id: &mut u32,
) -> (SharedId, Plan) {
    let mut fresh = || std::mem::replace(next_id, *next_id + 1);
    let id = SharedId(fresh());
    let [number, own_number, found_number, shape, found_shape] = [0, 0, 0, 1, 1].map(|kind| {
        Column { id: ColumnId(fresh()), data_type: [DataType::BigInt, DataType::Geometry][kind] }
    });
    let (rows, points) = (join.left.rows, join.right.rows);
    let mut columns: Vec<_> = join.left.columns().into_iter().map(|own| (own.id, own)).collect();
    columns.push((number.id, own_number));
    let shapes =
        Operator::Map { input: take(&mut join.left), columns: vec![(shape, polygon.clone())] };
    let frame = Frame {
        unit: FrameUnit::Rows,
        start: FrameBound::Unbounded,
        end: FrameBound::CurrentRow,
        exclusion: FrameExclusion::NoOthers,
    };
    let call = WindowCall { function: WindowFunction::RowNumber, frame, ignore_nulls: false };
    let (input, calls) = (sized(shapes, rows), vec![(number, call)]);
    let numbered = Window { input, partition: Vec::new(), order: Vec::new(), calls };

    let shared = |columns| sized(Operator::SharedScan { id, columns }, rows);
    let kind = if join.kind == JoinKind::Full { JoinKind::Left } else { JoinKind::Inner };
    let polygons = shared(vec![(number.id, found_number), (shape.id, found_shape)]);
    let conditions = vec![in_tree(&Expr::column(found_shape), point, tree)];
    let pairs = Join::new(kind, take(&mut join.right), polygons, conditions);
    (join.left, join.right) = (shared(columns), sized(Operator::Join(pairs), points));
    let [left, right] = [own_number, found_number].map(Expr::column);
    join.keys.push(JoinKey { left, right, nulls_match: false });
    (id, sized(Operator::Window(numbered), rows))
}
