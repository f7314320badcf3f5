//! Clique formation, the type checker, and the printed IRs.

mod cliques;
mod passes;

use fuselane_hires::fusion::fuse;
use fuselane_hires::*;
use fuselane_types::{DataType, Value};

fn numbers(plan: &mut Plan, name: &str, values: &[i128]) -> (NodeId, FieldId) {
    let values: Vec<Value> = values.iter().copied().map(Value::Int).collect();
    let field = plan.declare(name, ScalarType::of_values(ScalarType::int(0, 0).kind, &values));
    let input =
        plan.add(Op::Values { rows: values.len(), columns: vec![(field, values)] }).unwrap();
    (plan.add(Op::SplitPar { input }).unwrap(), field)
}

/// Sums the squares of the small numbers that have a partner.
fn join_and_sum() -> Plan {
    let mut plan = Plan::default();
    let (input, partner) = numbers(&mut plan, "partner", &[10, 30, 70]);
    let layout = TableLayout::Ranked { unique: true };
    let table = plan
        .add(Op::HashTable(HashTable {
            input,
            keys: vec![plan.field(partner)],
            fields: vec![partner],
            layout,
        }))
        .unwrap();
    let (input, number) = numbers(&mut plan, "number", &[10, 20, 30, 90]);
    let predicate = Expr::compare(Comparison::Less, plan.field(number), Expr::int(50));
    let input = plan.add(Op::Mask { input, predicate }).unwrap();
    let input = plan.add(Op::Collect { input, fields: vec![number] }).unwrap();
    let join = HashJoin {
        refill: fuselane_hires::Strategy::Divergent,
        input,
        table,
        keys: vec![plan.field(number)],
        condition: Expr::boolean(true),
        kind: JoinKind::Inner,
    };
    let input = plan.add(Op::HashJoin(join)).unwrap();
    let square =
        Expr::arithmetic(Arithmetic::Multiply, plan.field(number), plan.field(partner)).unwrap();
    let sum = Aggregate {
        function: Reduction::Sum,
        arguments: vec![square],
        filter: Expr::boolean(true),
    };
    let total = plan.declare("total", sum.result_type(4, false));
    let reduce = Reduce {
        input,
        keys: Vec::new(),
        aggregates: vec![(total, sum)],
        layout: GroupLayout::Direct,
    };
    let input = plan.add(Op::Reduce(reduce)).unwrap();
    let input = plan.add(Op::SplitPar { input }).unwrap();
    plan.add(Op::Output {
        delivery: fuselane_hires::Delivery::Plain,
        input,
        columns: vec![("total".into(), DataType::BigInt, plan.field(total))],
    })
    .unwrap();
    plan
}

#[test]
fn a_plan_fuses_and_prints() {
    let plan = join_and_sum();
    let loops: Vec<usize> = fuse(&plan).iter().map(Vec::len).collect();
    assert_eq!(loops, [1, 2, 1]);
    insta::assert_snapshot!("hires", plan);
    insta::assert_snapshot!("lores", lower(&plan).unwrap());
}

#[test]
fn ranges_remove_the_checks_that_cannot_fail() {
    let mut plan = Plan::default();
    let (_, small) = numbers(&mut plan, "small", &[-1000, 1000]);
    let square =
        Expr::arithmetic(Arithmetic::Multiply, plan.field(small), plan.field(small)).unwrap();
    assert_eq!(square.scalar_type(), ScalarType::int(-1_000_000, 1_000_000));
    assert!(!square.clone().fit(DataType::Integer).can_fail());
    assert!(square.fit(DataType::SmallInt).can_fail());
}

#[test]
fn the_checker_names_the_broken_rule() {
    let mut plan = Plan::default();
    let (first, own) = numbers(&mut plan, "own", &[0, 1 << 40]);
    let (_, foreign) = numbers(&mut plan, "foreign", &[1]);
    let collected = plan.add(Op::Collect { input: first, fields: vec![own] }).unwrap();
    let direct = HashTable {
        input: first,
        keys: vec![plan.field(own)],
        fields: Vec::new(),
        layout: TableLayout::Bitmap,
    };
    let cases = [
        (Op::Mask { input: first, predicate: plan.field(own) }, "a condition is a boolean"),
        (Op::Collect { input: first, fields: vec![foreign] }, "a kept field is in the input"),
        (Op::Position { input: collected, field: foreign }, "records that have not moved"),
        (Op::SplitPar { input: first }, "cannot be split again"),
        (Op::HashTable(direct), "one integer key of a small range"),
    ];
    for (op, rule) in cases {
        let error = plan.add(op).unwrap_err().to_string();
        assert!(error.contains(rule), "{error}");
    }
    assert!(verify(&plan).unwrap_err().to_string().contains("ends with its output"));
}
