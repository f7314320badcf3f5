//! Lengths and substrings of a stored column whose characters are single bytes. They read no text.

use fuselane_lores::{Binary, Compare, Type, Value};
use fuselane_runtime::Text;
use fuselane_tuning::FastPath;
use fuselane_types::{Result, TextForm};

use crate::lower::scans::columns::Encoding;
use crate::lower::stage::{Loop, Scalar};
use crate::{Expr, ExprKind, ScalarType};

impl Loop<'_, '_> {
    /// `None` for any other function or text.
    pub fn on_ascii(
        &mut self,
        form: TextForm,
        text: &Expr,
        of: ScalarType,
        guard: Value,
    ) -> Result<Option<Scalar>> {
        let window = match form {
            TextForm::CharCount => None,
            TextForm::Substring { start: start @ 1.., length: length @ 0.. } => {
                Some((start - 1, length))
            }
            _ => return Ok(None),
        };
        if !self.is_short_ascii(text)? || !FastPath::AsciiColumn.take() {
            return Ok(None);
        }
        let text = self.expr(text, guard)?;
        let length =
            self.b.with_constant(Binary::ShiftRight, text.value, Text::LENGTH_SHIFT.into());
        let Some((skip, take)) = window else {
            return Ok(Some(Scalar {
                value: self.b.resize(length, of.register()),
                text: None,
                ..text
            }));
        };
        let skipped = self.at_most(length, skip);
        let rest = self.b.subtract(length, skipped);
        let taken = self.at_most(rest, take);
        let address = self.b.with_constant(Binary::And, text.value, (1 << Text::LENGTH_SHIFT) - 1);
        let address = self.b.add(address, skipped);
        let high = self.b.with_constant(Binary::ShiftLeft, taken, Text::LENGTH_SHIFT.into());
        Ok(Some(Scalar { value: self.b.or(address, high), ..text }))
    }

    fn at_most(&mut self, count: Value, most: i64) -> Value {
        let most = self.b.constant(most.into(), Type::I64);
        let is_less = self.b.compare(Compare::Less, count, most);
        self.b.select(is_less, count, most)
    }

    fn is_short_ascii(&mut self, text: &Expr) -> Result<bool> {
        let place = match text.kind() {
            ExprKind::Gather { vector, field, .. } => Some((*vector, *field)),
            _ => self.scanned.zip(text.as_field()),
        };
        let Some((vector, field)) = place else { return Ok(false) };
        if !self.lowering.stored_column(vector, field)?.is_some_and(|it| it.is_plain_ascii()) {
            return Ok(false);
        }
        let encoding = self.lowering.array(vector, field)?.encoding;
        Ok(matches!(encoding, Encoding::Strings { long: false, .. }))
    }
}
