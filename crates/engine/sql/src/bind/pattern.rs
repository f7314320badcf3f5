//! `LIKE` and its kin, on one pattern or on several.

use fuselane_plan::{Expr, SubqueryKind};
use fuselane_types::{DataType, Result};

use super::expr::apply_operator;
use super::predicate::Candidates;
use super::typed::{Origin, Typed, call, merge_collations};
use super::{Binder, Rows, build};
use crate::syntax::place::Located;
use crate::syntax::tree::{self, BinaryOperator, PatternKind};

/// Whether the arguments' collation ignores case, and whether it ignores accents.
fn foldings(arguments: &[Typed]) -> Result<(bool, bool)> {
    let collation = merge_collations(arguments.iter().map(|argument| &argument.collation))?;
    let name =
        collation.filter(|own| own.origin != Origin::Conflict).map(|own| own.name.to_lowercase());
    let has = |words: [&str; 2]| {
        name.iter().flat_map(|name| name.split(['_', '.'])).any(|part| words.contains(&part))
    };
    Ok((has(["nocase", "ci"]), has(["noaccent", "ai"])))
}

/// The arguments of a search for one text in another, without what their collation ignores.
pub fn folded_texts(mut arguments: Vec<Typed>) -> Result<Vec<Typed>> {
    let (ignores_case, ignores_accents) = foldings(&arguments)?;
    for (applies, name) in [(ignores_accents, "strip_accents"), (ignores_case, "lower")] {
        if applies && arguments.iter().all(|own| own.data_type() == DataType::Text) {
            arguments =
                arguments.into_iter().map(|text| call(name, vec![text])).collect::<Result<_>>()?;
        }
    }
    Ok(arguments)
}

/// Whether a text matches a pattern. `LIKE` ignores case and accents under a collation that does.
pub fn matches_pattern(kind: PatternKind, mut arguments: Vec<Typed>) -> Result<Expr> {
    let (ignores_case, ignores_accents) = foldings(&arguments)?;
    if ignores_accents && matches!(kind, PatternKind::Like | PatternKind::LikeIgnoringCase) {
        arguments = arguments
            .into_iter()
            .map(|text| call("strip_accents", vec![text]))
            .collect::<Result<_>>()?;
    }
    arguments.extend((kind == PatternKind::RegexIgnoringCase).then(|| build::text("i").into()));
    let name = match kind {
        PatternKind::Like if !ignores_case => "like",
        PatternKind::Like | PatternKind::LikeIgnoringCase => "ilike",
        PatternKind::SimilarTo => "similar_to",
        PatternKind::Glob => "glob",
        PatternKind::Regex | PatternKind::RegexIgnoringCase => "regexp_matches",
    };
    Ok(call(name, arguments)?.expr)
}

impl Binder<'_> {
    /// Whether `operator` gives, for some pattern, true or with `negated` false.
    pub(super) fn any_pattern(
        &mut self,
        text: &tree::Expr,
        operator: BinaryOperator,
        patterns: Candidates,
        negated: bool,
    ) -> Result<Expr> {
        let value = self.expr(text)?;
        let test = |value, pattern| {
            apply_operator(operator, value, pattern).map(|it| build::negated_if(negated, it.expr))
        };
        match patterns {
            Candidates::List(items) => {
                let each = items.iter().map(|item| test(self.copy(&value)?, self.expr(item)?));
                Ok(build::or(each.collect::<Result<_>>()?))
            }
            Candidates::Query(query) => {
                let Rows { plan, outputs } = self.query(query)?;
                let [pattern] = &outputs[..] else {
                    return query.error("a subquery of patterns must have one column");
                };
                Ok(self.subquery(plan, SubqueryKind::Any(test(value, pattern.value())?)))
            }
        }
    }
}
