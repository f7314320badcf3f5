//! What follows `USING SAMPLE` and `TABLESAMPLE`.

use fuselane_types::Result;

use super::operator::Precedence;
use super::{Kind, Parser};
use crate::syntax::place::Located;
use crate::syntax::tree::*;

/// Each method, and whether it decides on each row by chance.
const METHODS: [(&str, bool); 3] = [("BERNOULLI", true), ("SYSTEM", true), ("RESERVOIR", false)];

impl Parser<'_> {
    /// `method (size)` or `size [(method [, seed])]`, and then perhaps `REPEATABLE (seed)`.
    pub(super) fn sample(&mut self) -> Result<Sample> {
        let (mut by_chance, mut seed) = (self.choose(&METHODS), None);
        if by_chance.is_none() && self.kind() == Kind::Word {
            return self.refuse_word("the sampling method", "a size");
        }
        let (size, is_percent) =
            if self.sees("(") { self.bracketed(Self::sample_size) } else { self.sample_size() }?;
        if by_chance.is_none() && self.eat("(") {
            by_chance = self.choose(&METHODS);
            if by_chance.is_none() {
                return self.expected("BERNOULLI, SYSTEM or RESERVOIR");
            }
            seed = self.after(",", Self::expression)?;
            self.expect(")")?;
        }
        seed = self.after("REPEATABLE", |parser| parser.bracketed(Self::expression))?.or(seed);
        let unit = match (by_chance, is_percent) {
            (Some(true), Some(false)) => {
                return size.error("a sample of so many rows needs the method RESERVOIR");
            }
            (Some(true), _) | (None, Some(true)) => SampleUnit::Chance,
            (Some(false), Some(true)) => SampleUnit::Percent,
            (Some(false) | None, _) => SampleUnit::Rows,
        };
        Ok(Sample { size, unit, seed })
    }

    /// The number, and if a unit follows it, whether that is percent.
    fn sample_size(&mut self) -> Result<(Expr, Option<bool>)> {
        let size = self.expression_above(Precedence::Product)?;
        Ok((size, self.choose(&[("%", true), ("PERCENT", true), ("ROWS", false), ("ROW", false)])))
    }
}
