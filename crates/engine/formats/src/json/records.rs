//! The records of a JSON file, and the pass that finds their shape.

use std::sync::Arc;

use fuselane_types::MAX_COLUMNS;
use fuselane_types::json::{Malformed, Scanner, Token};

use super::shape::{Members, Rules, Shape};
use crate::text::chunks::{Fault, Records, Surveyed};
use crate::text::profile::Profile;

/// The one column of a file whose records are not objects.
pub const VALUE_COLUMN: &[u8] = b"json";

/// A word or an escape that is cut off is no longer than this.
const LONGEST_WORD: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// The records are the items of one array. Otherwise they just follow each other.
    pub in_array: bool,
    /// Each record is an object whose keys are columns.
    pub keyed: bool,
    /// Lines that are not records are left out. Only for records that are not in an array.
    pub ignore_errors: bool,
}

impl Layout {
    /// Has `read` take the next record that starts before `limit`, and moves to the start of the one
    /// after. It is not asked for `null`. `is_last` tells whether the data ends where the input does.
    #[inline(always)]
    pub fn next<'a>(
        self,
        scanner: &mut Scanner<'a>,
        (limit, is_last): (usize, bool),
        read: impl FnOnce(&mut Scanner<'a>) -> Result<(), Malformed>,
    ) -> Result<bool, Fault> {
        let input = scanner.input;
        let fault = |malformed: Malformed, start| match input.len() - malformed.at {
            ..LONGEST_WORD if !is_last => Fault::Incomplete(start),
            _ => Fault::Malformed(malformed.at, malformed.message(input, "the end of the file")),
        };
        while let Some(first) = scanner.peek().filter(|_| scanner.position < limit) {
            let start = scanner.position;
            if self.ignore_errors
                && let Err(malformed) = self.skip(&mut { *scanner })
            {
                if let incomplete @ Fault::Incomplete(_) = fault(malformed, start) {
                    return Err(incomplete);
                }
                scanner.position +=
                    memchr::memchr(b'\n', &input[start..]).unwrap_or(input.len() - start);
                continue;
            }
            let outcome = if first == b'n' { self.skip(scanner) } else { read(scanner) };
            outcome.map_err(|malformed| fault(malformed, start))?;
            if self.in_array && !scanner.take(b',') && scanner.peek().is_some() {
                return Err(fault(scanner.malformed("',' or ']'"), start));
            }
            scanner.peek();
            return Ok(true);
        }
        Ok(false)
    }

    /// Only checks a record.
    pub fn skip(self, scanner: &mut Scanner<'_>) -> Result<(), Malformed> {
        match scanner.peek() {
            Some(b'{' | b'n') => {}
            _ if self.keyed => return Err(scanner.malformed("an object")),
            _ => {}
        }
        scanner.value().map(drop)
    }
}

pub struct Surveyor {
    pub layout: Layout,
    pub rules: Arc<Rules>,
}

impl Surveyor {
    fn fresh(&self, name: &[u8]) -> Shape {
        let Rules { declared, places, .. } = &*self.rules;
        match places.get(&String::from_utf8_lossy(name)) {
            Some(column) => Shape::declared(declared[column].data_type),
            None if declared.is_empty() => Shape::Open,
            None => Shape::Mixed,
        }
    }

    /// As `survey`, and gives `keep` each row's values, with the numbers of their keys.
    #[inline(always)]
    pub fn survey_with<'a>(
        &self,
        bytes: &'a [u8],
        (limit, is_last): (usize, bool),
        mut keep: impl FnMut(usize, (usize, &Members), Token<'a>) -> Result<(), Malformed>,
    ) -> Result<Surveyed<Members>, Fault> {
        let (mut scanner, mut members, mut rows) = (Scanner::new(bytes), Members::default(), 0);
        let (rules, mut is_narrow) = (&*self.rules, true);
        while self.layout.next(&mut scanner, (limit, is_last), |scanner| {
            if self.layout.keyed {
                let (start, fresh) = (*scanner, |name: &[u8]| self.fresh(name));
                // A copy of its own stays in registers.
                let mut own = start;
                is_narrow = members.add(
                    &mut own,
                    (0, MAX_COLUMNS),
                    rules,
                    fresh,
                    #[inline(always)]
                    |key, members: &Members, value| keep(rows, (key, members), value),
                )?;
                *scanner = own;
                if !is_narrow {
                    *scanner = start;
                    scanner.value()?;
                }
                return Ok(());
            }
            if members.shapes.is_empty() {
                members.keys.add(VALUE_COLUMN);
                members.shapes.push(self.fresh(VALUE_COLUMN));
            }
            let value = members.shapes[0].add(scanner, 0, rules)?;
            keep(rows, (0, &members), value)
        })? {
            rows += 1;
            if !is_narrow {
                return Err(Fault::TooWide);
            }
        }
        // What follows the last record decides where it ends.
        if scanner.position == bytes.len() && !is_last {
            return Err(Fault::Incomplete(0));
        }
        Ok(Surveyed { end: scanner.position, rows: rows as u64, summary: members })
    }
}

impl Records for Surveyor {
    type Summary = Members;

    fn blank(&self) -> Members {
        Members::default()
    }

    fn merge(&self, all: &mut Members, later: Members) {
        all.merge(later, Profile::merge, &self.rules);
    }

    fn column_count(summary: &Members) -> usize {
        summary.width()
    }

    fn guess_start(&self, bytes: &[u8]) -> Option<usize> {
        if !self.layout.in_array {
            // Within a record that spans lines, lines are indented.
            let starts = memchr::memchr_iter(b'\n', bytes).map(|end| end + 1);
            return { starts }
                .find(|&start| bytes.get(start).is_some_and(|b| !b" \t\r\n}]".contains(b)));
        }
        // The objects of an inner array soon come to that array's end.
        let window = &bytes[..bytes.len().min(32 << 10)];
        let starts = memchr::memchr_iter(b'{', window)
            .filter(|&start| bytes[..start].trim_ascii_end().ends_with(b","));
        starts.take(64).find(|&start| {
            let mut scanner = Scanner::new(&window[start..]);
            loop {
                match self
                    .layout
                    .next(&mut scanner, (usize::MAX, false), |scanner| self.layout.skip(scanner))
                {
                    Ok(true) => {}
                    other => return !matches!(other, Err(Fault::Malformed(..))),
                }
            }
        })
    }

    fn survey(
        &self,
        bytes: &[u8],
        limit: usize,
        is_last: bool,
    ) -> Result<Surveyed<Members>, Fault> {
        self.survey_with(bytes, (limit, is_last), |_, _, _| Ok(()))
    }
}
