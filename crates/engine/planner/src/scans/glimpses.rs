//! Finds the lists and maps of which a query takes only a glimpse, so that a reader can skip the rest.
//!
//! # Rules
//! - If every use of a list is its length, its elements are not needed.
//! - If every use of a list or a map looks for a constant, only the elements or keys that equal one are.

use fuselane_functions::value_test;
use fuselane_plan::{Column, ColumnId, Comparison, Expr, ExprKind, Query};
use fuselane_tuning::FastPath;
use fuselane_types::{DataType, Glimpse, ScalarId};
use rustc_hash::{FxHashMap, FxHashSet};

/// With more, testing each element costs as much as keeping it.
const MOST_SOUGHT: usize = 16;

enum Use<'a> {
    Length,
    Search(&'a Expr),
    Whole,
}

/// The uses of each column that has elements.
#[derive(Default)]
pub struct Uses<'a>(FxHashMap<ColumnId, Vec<Use<'a>>>);

impl<'a> Uses<'a> {
    pub fn new(query: &'a Query) -> Self {
        let mut uses = Self::default();
        query.plan.walk().into_iter().for_each(|plan| uses.note(plan.expressions()));
        query.columns_passed_on().iter().for_each(|id| _ = uses.0.remove(id));
        uses
    }

    fn note(&mut self, mut pending: Vec<&'a Expr>) {
        while let Some(expr) = pending.pop() {
            let (used, how) = match &expr.kind {
                ExprKind::Call(function, operands) => match (function.id(), &operands[..]) {
                    (ScalarId::ListLength, [list]) => (list, Use::Length),
                    (
                        ScalarId::ListContains | ScalarId::MapValue | ScalarId::MapContains,
                        [all, sought],
                    ) if sought.as_literal().is_some() => (all, Use::Search(sought)),
                    _ => (expr, Use::Whole),
                },
                _ => (expr, Use::Whole),
            };
            match used.as_column() {
                Some(_) if used.data_type.element().is_none() => {}
                Some(id) => self.0.entry(id).or_default().push(how),
                None => expr.for_each_operand(|operand| pending.push(operand)),
            }
        }
    }

    pub fn glimpse(&self, column: Column) -> Option<Glimpse> {
        let uses = self.0.get(&column.id)?;
        if column.data_type.is_list() && uses.iter().all(|it| matches!(it, Use::Length)) {
            return FastPath::GlimpsedList.take().then_some(Glimpse::Length);
        }
        let key = column.data_type.map_types().map(|(key, _)| key);
        let element = Column { data_type: key.or(column.data_type.element())?, ..column };
        let constant = |used: &Use<'a>| match used {
            Use::Search(sought) if sought.data_type == element.data_type => Some(*sought),
            _ => None,
        };
        let sought: FxHashSet<_> = uses.iter().map(constant).collect::<Option<_>>()?;
        let equal = |it: &Expr| Expr::compare(Comparison::Equal, Expr::column(element), it.clone());
        let any = (sought.len() <= MOST_SOUGHT).then(|| sought.into_iter().map(equal).collect())?;
        let (_, test) = value_test(&Expr::new(ExprKind::Or(any), DataType::Boolean))?;
        FastPath::GlimpsedList.take().then_some(Glimpse::Passing(test))
    }
}
