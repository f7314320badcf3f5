//! The name of a column without an alias: its expression, with keywords in capitals and even spaces.

use fuselane_types::Result;

use super::{Holds, Kind, Parser, Token};
use crate::syntax::tree::{Expr, ExprKind, Label, Labelled};

/// Nobody refers to a column by a longer text, and each subquery around it would repeat it.
const MOST_BYTES: u32 = 20_000;

impl Parser<'_> {
    /// An expression, and its alias or else its text.
    pub(super) fn labelled(&mut self) -> Result<Labelled> {
        let first = self.next;
        let value = self.expression()?;
        let label = match self.column_alias()? {
            Some(alias) => Label::Alias(alias),
            None => self.spelling(first, &value)?,
        };
        Ok(Labelled { value, label })
    }

    /// An expression that cannot have an alias.
    pub(super) fn spelt(&mut self) -> Result<Labelled> {
        let first = self.next;
        let value = self.expression()?;
        Ok(Labelled { label: self.spelling(first, &value)?, value })
    }

    pub(super) fn column_alias(&mut self) -> Result<Option<String>> {
        let has_alias = self.eat("AS") || self.sees_bare_alias();
        has_alias.then(|| Ok(self.name()?.value)).transpose()
    }

    /// Spells the next token without a space before it.
    pub(super) fn attach(&mut self) {
        self.tokens[self.next].is_attached = true;
    }

    /// Spells the tokens from `first` to here.
    fn spelling(&mut self, first: usize, value: &Expr) -> Result<Label> {
        match &value.kind {
            ExprKind::Column(name) => return Ok(Label::Text(name.own().value.clone())),
            _ if self.tokens[self.next - 1].end - self.tokens[first].start > MOST_BYTES => {
                return Ok(Label::Text("?column?".into()));
            }
            _ => {}
        }
        let spare = self.spare_brackets(&self.tokens[first..self.next]);
        let (mut text, mut previous) = (String::new(), "(");
        for index in first + spare..self.next - spare {
            let token = self.tokens[index];
            let word = match (token.kind, self.capitals_of(token)) {
                _ if token.is_name => self.text_of(token),
                (_, "TRUE" | "FALSE") if previous == "IS" || text.ends_with(" IS NOT") => {
                    self.capitals_of(token)
                }
                (_, "TRUE") => "true",
                (_, "FALSE") => "false",
                (_, "ISNULL") => "IS NULL",
                (_, "NOTNULL") => "IS NOT NULL",
                (_, "!=") => "<>",
                (_, "==") => "=",
                (_, "**") => "^",
                (Kind::Word, keyword) => keyword,
                _ => self.text_of(token),
            };
            let is_tight = token.is_attached
                || matches!(word, "," | ")" | "]" | "}" | "." | ":" | "::")
                || matches!(previous, "(" | "[" | "{" | "." | "::");
            if text.ends_with(" FILTER (") && word != "WHERE" {
                text += "WHERE ";
            }
            text += if is_tight { "" } else { " " };
            match self.anonymous_parameters.binary_search(&index) {
                Ok(position) => text += &format!("${}", position + 1),
                Err(_) => text += word,
            }
            previous = word;
        }
        self.spend(text.len())?;
        Ok(Label::Text(text))
    }

    /// How many pairs of brackets around all of `tokens` only group them.
    fn spare_brackets(&self, tokens: &[Token]) -> usize {
        let opens = |token: &&Token| self.text_of(**token) == "(";
        let closes = |token: &&Token| self.text_of(**token) == ")";
        let leading = tokens.iter().take_while(opens).count();
        let trailing = tokens.iter().rev().take_while(closes).count();
        let (mut depth, mut outer) = (leading, leading);
        for token in tokens.get(leading..tokens.len() - trailing).unwrap_or_default() {
            depth = depth + usize::from(opens(&token)) - usize::from(closes(&token));
            outer = outer.min(depth);
        }
        // The innermost pair may belong to a subquery or a row.
        outer - usize::from(outer > 0 && tokens[outer - 1].holds != Holds::Other)
    }

    fn text_of(&self, token: Token) -> &str {
        &self.text[token.start as usize..token.end as usize]
    }

    fn capitals_of(&self, token: Token) -> &str {
        &self.capitals[token.start as usize..token.end as usize]
    }
}
