//! Cuts text that is still arriving into statements and dot commands.

use crate::failure::{Failure, Outcome};

pub enum Item {
    Statement { sql: String, lines_before: usize },
    Command(String),
}

#[derive(Default)]
pub struct Script {
    text: String,
    /// Where the text that has not been handed out starts.
    start: usize,
    /// No `;` before here ends a statement, which spares a long statement a scan for each line.
    searched: usize,
    lines_before: usize,
    /// The first bytes of a character whose rest has not arrived.
    partial: Vec<u8>,
}

impl Script {
    pub fn push(&mut self, bytes: &[u8]) {
        self.text.drain(..self.start);
        self.searched = self.searched.saturating_sub(self.start);
        self.start = 0;
        self.partial.extend_from_slice(bytes);
        let valid = self.partial.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let at_start = self.text.is_empty() && self.lines_before == 0;
        self.text.push_str(if at_start { valid.trim_start_matches('\u{feff}') } else { valid });
        self.partial.drain(..valid.len());
    }

    /// The next complete item. Once the input has `ended`, the last one needs no terminator.
    pub fn next(&mut self, ended: bool) -> Outcome<Option<Item>> {
        let invalid =
            str::from_utf8(&self.partial).is_err_and(|e| ended || e.error_len().is_some());
        let item = self.next_item(ended && !invalid);
        if item.is_none() && invalid {
            let line = self.lines_before + self.text[self.start..].matches('\n').count() + 1;
            return Err(Failure::Error(format!("line {line} of the input is not valid UTF-8")));
        }
        Ok(item)
    }

    /// Whether a statement has begun and not ended.
    pub fn is_pending(&self) -> bool {
        !skip_comments(&self.text[self.start..]).is_empty()
    }

    fn next_item(&mut self, ended: bool) -> Option<Item> {
        let rest = &self.text[self.start..];
        let content = skip_comments(rest);
        let to_end = (ended && !content.is_empty()).then_some(rest.len());
        let lines_before = self.lines_before;
        if content.starts_with('.') {
            let skipped = rest.len() - content.len();
            let length = content.find('\n').map(|end| skipped + end + 1).or(to_end)?;
            return Some(Item::Command(self.take(length)[skipped..].trim().to_owned()));
        }
        let may_end = self.text[self.searched.max(self.start)..].contains(';');
        let Some(length) = may_end.then(|| fuselane::statement_end(rest)).flatten().or(to_end)
        else {
            self.searched = self.text.len();
            return None;
        };
        Some(Item::Statement { sql: self.take(length).to_owned(), lines_before })
    }

    fn take(&mut self, length: usize) -> &str {
        let taken = &self.text[self.start..][..length];
        self.start += length;
        self.lines_before += taken.matches('\n').count();
        taken
    }
}

fn skip_comments(text: &str) -> &str {
    let mut rest = text.trim_start();
    while let Some(comment) = rest.strip_prefix("--") {
        rest = comment.split_once('\n').map_or("", |(_, after)| after.trim_start());
    }
    rest
}
