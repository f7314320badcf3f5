//! Cuts text that is still arriving into statements and dot commands.

use encoding_rs::{Decoder, DecoderResult, UTF_8};

use crate::commands::SYNONYMS;
use crate::failure::{Failure, Outcome};

pub enum Item {
    Statement {
        sql: String,
        lines_before: usize,
    },
    /// A `COPY … FROM stdin`, with the rows that followed it, unless nothing did.
    Load {
        sql: String,
        lines_before: usize,
        rows: Option<Vec<u8>>,
    },
    Command(String),
}

/// A `COPY … FROM stdin` whose rows are still arriving.
struct Load {
    sql: String,
    lines_before: usize,
    /// What followed the statement in its line, which runs after it, once that line is whole.
    same_line: Option<String>,
    rows: Vec<u8>,
}

pub struct Script {
    text: String,
    /// Where the text that has not been handed out starts.
    start: usize,
    /// No `;` before here ends a statement, which spares a long statement a scan for each line.
    searched: usize,
    lines_before: usize,
    /// UTF-8, or what a byte-order mark names.
    decoder: Decoder,
    /// The bytes after the text could not be decoded.
    is_invalid: bool,
    load: Option<Load>,
}

impl Default for Script {
    fn default() -> Self {
        let (text, start, searched, lines_before, is_invalid, load) = Default::default();
        Self { text, start, searched, lines_before, decoder: UTF_8.new_decoder(), is_invalid, load }
    }
}

impl Script {
    /// Takes more input. No bytes mean that it has ended.
    pub fn push(&mut self, bytes: &[u8]) {
        self.text.drain(..self.start);
        self.searched = self.searched.saturating_sub(self.start);
        self.start = 0;
        let Self { decoder, text, .. } = self;
        text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
        let (result, _) =
            decoder.decode_to_string_without_replacement(bytes, text, bytes.is_empty());
        self.is_invalid |= result != DecoderResult::InputEmpty;
    }

    /// The next complete item. Once the input has `ended`, the last one needs no terminator.
    pub fn next(&mut self, ended: bool) -> Outcome<Option<Item>> {
        let ended = ended && !self.is_invalid;
        let mut item = if self.load.is_some() { None } else { self.next_item(ended) };
        if let Some(Item::Statement { sql, lines_before }) = item.take_if(
            |item| matches!(item, Item::Statement { sql, .. } if fuselane::reads_stdin(sql)),
        ) {
            self.load = Some(Load { sql, lines_before, same_line: None, rows: Vec::new() });
        }
        if let Some(load) = self.load.take() {
            item = self.next_rows(load, ended)?;
        }
        if item.is_none() && self.is_invalid {
            let line = self.lines_before + self.text[self.start..].matches('\n').count() + 1;
            let encoding = self.decoder.encoding().name();
            return Err(Failure::Error(format!(
                "line {line} of the input is not valid {encoding}; save it as UTF-8"
            )));
        }
        Ok(item)
    }

    /// Whether a statement has begun and not ended.
    pub fn is_pending(&self) -> bool {
        self.load.is_some() || !skip_comments(&self.text[self.start..]).is_empty()
    }

    /// Moves the lines that have arrived into `load`, and gives it when they end.
    fn next_rows(&mut self, mut load: Load, ended: bool) -> Outcome<Option<Item>> {
        let is_closed = loop {
            let rest = &self.text[self.start..];
            let last = (ended && !rest.is_empty()).then_some(rest.len());
            let Some(length) = rest.find('\n').map(|end| end + 1).or(last) else { break false };
            match self.take(length) {
                line if load.same_line.is_none() => load.same_line = Some(line.into()),
                line if fuselane::ends_copy_rows(line) => break true,
                line => load.rows.extend(line.as_bytes()),
            }
        };
        if !is_closed && !ended {
            self.load = Some(load);
            return Ok(None);
        }
        let Load { sql, lines_before, same_line, rows } = load;
        if !is_closed && !rows.trim_ascii().is_empty() {
            let line = lines_before + sql.matches('\n').count() + 1;
            return Err(Failure::Error(format!(
                "the rows of the COPY in line {line} have no line \\. to end them, so none was loaded"
            )));
        }
        if let Some(more) = same_line.filter(|line| !skip_comments(line).is_empty()) {
            self.lines_before -= more.matches('\n').count();
            self.text.insert_str(self.start, &more);
        }
        self.searched = 0;
        Ok(Some(Item::Load { sql, lines_before, rows: is_closed.then_some(rows) }))
    }

    fn next_item(&mut self, ended: bool) -> Option<Item> {
        let rest = &self.text[self.start..];
        let content = skip_comments(rest);
        let to_end = (ended && !content.is_empty()).then_some(rest.len());
        let lines_before = self.lines_before;
        if is_command(content) {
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

pub fn skip_comments(text: &str) -> &str {
    let mut rest = text.trim_start();
    while let Some(comment) = rest.strip_prefix("--") {
        rest = comment.split_once('\n').map_or("", |(_, after)| after.trim_start());
    }
    rest
}

/// A dot command, one of psql's that `commands` knows, or a word that lost people type.
fn is_command(text: &str) -> bool {
    let word = text.split(|c: char| c.is_whitespace() || c == ';').next().unwrap_or_default();
    text.starts_with('.') || SYNONYMS.iter().any(|(known, _)| known.eq_ignore_ascii_case(word))
}
