//! A join through a polygon tree.

use std::sync::Arc;

use fuselane_hires::{HashTable, Op, PolygonOptions, TableLayout};
use fuselane_plan::{Expr, ExprKind, Join, JoinKey};
use fuselane_types::column::{Column, Results};
use fuselane_types::{Arena, DataType, Error, Result, ScalarFunction, ScalarId, Value};

use crate::Planner;
use crate::expressions::translate_all;
use crate::joins::Condition;
use crate::joins::build::{Access, Built, carry_payload};
use crate::joins::key_filters::KeyFilter;
use crate::joins::probe::probe_with;
use crate::streams::Stream;

/// Stands for `st_contains` as the first condition of a join that has been chosen to use a tree.
/// Its arguments are the polygon, the point and the tree's options.
#[derive(Debug)]
struct PolygonTree;

impl ScalarFunction for PolygonTree {
    fn id(&self) -> ScalarId {
        ScalarId::PolygonTree
    }

    fn name(&self) -> &str {
        "polygon_tree"
    }

    fn argument_types(&self) -> &[DataType] {
        &[DataType::Geometry, DataType::Geometry, DataType::Text]
    }

    fn return_type(&self) -> DataType {
        DataType::Boolean
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn can_return_null(&self) -> bool {
        false
    }

    fn can_fail(&self) -> bool {
        false
    }

    fn is_volatile(&self) -> bool {
        false
    }

    fn call_columns(&self, _: &[Column], _: &mut Results, _: &Arena) -> Result<()> {
        Err(Error::internal("a polygon tree is only probed by a join"))
    }
}

pub fn in_tree(polygon: &Expr, point: &Expr, options: PolygonOptions) -> Expr {
    let options = Expr::literal(Value::text(&options.to_string()), DataType::Text);
    let arguments = vec![polygon.clone(), point.clone(), options];
    Expr::new(ExprKind::Call(Arc::new(PolygonTree), arguments), DataType::Boolean)
}

fn as_in_tree(condition: &Expr) -> Option<(&Expr, &Expr, PolygonOptions)> {
    let ExprKind::Call(function, arguments) = &condition.kind else { return None };
    let ([polygon, point, options], true) =
        (&arguments[..], function.id() == ScalarId::PolygonTree)
    else {
        return None;
    };
    let Value::Bytes(options) = options.as_literal()? else { return None };
    Some((polygon, point, PolygonOptions::parse(str::from_utf8(options).ok()?)?))
}

/// Plans the join if it was chosen to use a tree.
pub fn polygon_join(
    planner: &mut Planner,
    join: &Join,
    rows: f64,
    filters: &[KeyFilter],
) -> Result<Option<Stream>> {
    let Some((polygon, point, options)) = join.conditions.first().and_then(as_in_tree) else {
        return Ok(None);
    };
    // A point that is made of coordinates is never encoded.
    let probed = match &point.kind {
        ExprKind::Call(function, coordinates) if function.id() == ScalarId::Point => coordinates,
        _ => std::slice::from_ref(point),
    };
    let key =
        |left: &Expr| JoinKey { left: left.clone(), right: polygon.clone(), nulls_match: false };
    let (keys, rest) = (probed.iter().map(key).collect(), join.conditions[1..].to_vec());
    let condition = Condition { kind: join.kind, keys, rest, bounds: Vec::new() };

    let mut stream = planner.stream(&join.right, &[])?;
    let mut keys = translate_all(&mut planner.builder, &mut stream, &[polygon])?;
    let fields = carry_payload(&mut planner.builder, &mut stream, &mut keys, &condition)?;
    let layout = TableLayout::Polygons(options);
    let table = planner.builder.plan.add(Op::HashTable(HashTable {
        input: stream.node,
        keys,
        fields,
        layout,
    }))?;
    stream.unique.clear();
    let access = Access::Table(table);
    let built =
        Built { condition, access, stream, unique: false, filters: Vec::new(), sizes: None };
    let points = planner.stream(&join.left, filters)?;
    probe_with(&mut planner.builder, points, built, rows).map(Some)
}
