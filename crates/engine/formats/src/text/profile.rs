//! Finds a column's type by elimination: every value strikes out the readings that it does not fit.

use std::net::Ipv4Addr;

use fuselane_types::text::{DateOrder, Plain, SpelledDate, iso_date, plain_number, recognise_time};
use fuselane_types::{ANY_NUMBER, DataType, Error, Result, byte_types, number_types};

use super::column::Reading;
use super::number::{self, Mark, Number};
use super::pattern::Pattern;
use super::room::{PLAIN_DIGITS, Room};
use super::shape::{Certainty, SAFE_DIGITS, Shape};

const BOOLEAN: u8 = 1;
const POINT: u8 = 1 << 1;
const COMMA: u8 = 1 << 2;
const DAY_FIRST: u8 = 1 << 3;
const MONTH_FIRST: u8 = 1 << 4;
const YEAR_FIRST: u8 = 1 << 5;
const TIME: u8 = 1 << 6;
/// One of the user's `strftime` patterns.
const PATTERN: u8 = 1 << 7;
const NUMBER: u8 = POINT | COMMA;
const DATE: u8 = DAY_FIRST | MONTH_FIRST | YEAR_FIRST;

const MARKS: [(Mark, u8); 2] = [(Mark::Point, POINT), (Mark::Comma, COMMA)];
const ORDERS: [(DateOrder, u8); 3] =
    [(DateOrder::Day, DAY_FIRST), (DateOrder::Month, MONTH_FIRST), (DateOrder::Year, YEAR_FIRST)];

/// What options and the format say of spellings.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub mark: Option<Mark>,
    pub order: Option<DateOrder>,
    pub patterns: Vec<Pattern>,
    /// A number is never a code, and dates without a pattern begin like `2024-01-31`.
    pub is_json: bool,
}

impl Hints {
    pub fn json() -> Self {
        Self { mark: Some(Mark::Point), is_json: true, ..Self::default() }
    }
}

/// How one file writes the values of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Pattern,
    Dates(DateOrder),
    Numbers(Mark),
    Booleans,
    Times,
    Text,
}

impl Spelling {
    pub fn reading(self, data_type: DataType, hints: &Hints) -> Reading {
        let mut reading = Reading { data_type, ..Reading::default() };
        match self {
            Self::Pattern => reading.patterns = hints.patterns.clone(),
            Self::Dates(order) => reading.order = order,
            Self::Numbers(mark) => reading.mark = mark,
            Self::Booleans | Self::Times | Self::Text => {}
        }
        reading
    }
}

/// Several readings fit every value, and differ on this one.
#[derive(Debug)]
pub enum Ambiguity {
    Mark(Vec<u8>),
    List(Vec<u8>),
    Order(Vec<u8>, Vec<DateOrder>),
}

/// How far a column's dates move from row to row, under one order.
#[derive(Clone, Copy, Debug, Default)]
struct Travel {
    ends: Option<(i32, i32)>,
    days: u64,
}

impl Travel {
    fn extend(&mut self, later: Self) {
        let Some(((first, last), (next, end))) = self.ends.zip(later.ends) else {
            return *self = if self.ends.is_some() { *self } else { later };
        };
        self.ends = Some((first, end));
        self.days += later.days + u64::from(last.abs_diff(next));
    }
}

/// The default fits no reading. [`Profile::open`] fits all.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    readings: u8,
    /// The type is given. A value that fits no reading then strikes out none: it is a bad value.
    declared: bool,
    has_values: bool,
    shapes: [Shape; 2],
    /// The most whole digits and decimals of the numbers that were too plain to need a shape.
    plain_digits: u32,
    plain_scale: u32,
    plain_beyond_double: bool,
    /// Each file's numbers have a type, but none keeps the digits of all.
    has_outgrown: bool,
    /// Some number does not look like `192.168.100.200`, which only its neighbours make an amount.
    unlike_addresses: bool,
    /// Whether false and true occur, and whether either is just a letter.
    truths: [bool; 2],
    has_letters: bool,
    has_time: bool,
    has_zoned: bool,
    has_unzoned: bool,
    /// Some date is written like `24-01-15`, where the year is as often first as last.
    has_dashes: bool,
    travels: [Travel; 3],
    /// Pairs of readings, each with a value on which they differ. `COMMA` alone differs from text.
    disputes: Vec<(u8, Vec<u8>)>,
}

impl Profile {
    fn of(readings: u8, declared: bool) -> Self {
        Self { readings, declared, ..Self::default() }
    }

    /// For a column whose type is to be found.
    pub fn open() -> Self {
        Self::of(u8::MAX, false)
    }

    /// For a column whose type is given, and whose spelling is to be found.
    pub fn declared(data_type: DataType) -> Self {
        match data_type {
            DataType::Date | DataType::Timestamp | DataType::TimestampTz => {
                Self::of(DATE | PATTERN, true)
            }
            number_types!() => Self::of(NUMBER, true),
            byte_types!()
            | DataType::Null
            | DataType::Boolean
            | DataType::Time
            | DataType::TimestampNs
            | DataType::Interval
            | DataType::Enum(_)
            | DataType::Uuid => Self::of(0, true),
        }
    }

    pub fn has_values(&self) -> bool {
        self.has_values
    }

    /// Whether further values can change nothing.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.readings == 0 && self.has_values
    }

    /// The plain numbers that would change nothing, if it is a column of numbers.
    #[inline(always)]
    pub fn room(&self) -> Option<Room> {
        let scale = if self.readings == POINT { self.plain_scale } else { 0 };
        let room = Room { whole_digits: self.plain_digits.min(SAFE_DIGITS), scale };
        (self.readings & !NUMBER == 0 && self.plain_digits > 0).then_some(room)
    }

    pub fn add_text(&mut self) {
        self.keep(0);
    }

    /// A value that is a date, a time or text, as a string in JSON is.
    #[inline(always)]
    pub fn add_string(&mut self, bytes: &[u8], hints: &Hints) {
        if !self.declared {
            self.readings &= DATE | TIME | PATTERN;
        }
        if bytes.is_empty() { self.add_text() } else { self.add(bytes, hints) }
    }

    #[inline]
    fn keep(&mut self, fitting: u8) {
        self.has_values = true;
        if !self.declared || self.readings & fitting != 0 {
            self.readings &= fitting;
        }
    }

    /// `bytes` is trimmed and not empty.
    #[inline]
    pub fn add(&mut self, bytes: &[u8], hints: &Hints) {
        if self.readings & !NUMBER == 0 {
            let is_fit = |it: &Plain| {
                !it.leading_zero
                    && (it.scale == 0 || self.readings == POINT || self.has_firm_commas())
            };
            let mark = if self.readings == COMMA { Mark::Comma } else { Mark::Point };
            let (mantissa, exponent) = number::split_exponent(bytes);
            if let Some(plain) = plain_number(mantissa, mark.byte()).filter(is_fit)
                && self.add_plain(plain, mantissa, exponent)
            {
                return;
            }
        } else if self.readings & !DATE == 0 {
            if iso_date(bytes).is_some() {
                (self.has_values, self.has_unzoned) = (true, true);
                return;
            }
            let fitting = self.add_date(bytes, hints);
            return self.keep(fitting);
        }
        self.add_any(bytes, hints);
    }

    /// Whether values such as `3,17` are past doubt decimals.
    #[inline]
    fn has_firm_commas(&self) -> bool {
        let is_firm = self.shapes[Mark::Comma as usize].unlike_lists() == Certainty::Firm;
        self.readings == COMMA && is_firm && self.disputes.iter().any(|(pair, _)| *pair == COMMA)
    }

    /// False if the number is long, or has a comma or an exponent, and is unlike those so far.
    #[inline(always)]
    fn add_plain(&mut self, plain: Plain, bytes: &[u8], exponent: Option<i32>) -> bool {
        let is_short = plain.whole_digits + plain.scale < PLAIN_DIGITS as u32
            && (plain.scale == 0 || self.readings == POINT);
        let Some(value) = plain.value.filter(|_| is_short && exponent.is_none()) else {
            let holds = |(shape, (_, mark)): (&Shape, (Mark, u8))| {
                self.readings & mark == 0 || shape.holds(plain, bytes, exponent)
            };
            return self.unlike_addresses && self.shapes.iter().zip(MARKS).all(holds);
        };
        self.has_values = true;
        self.plain_digits = self.plain_digits.max(plain.whole_digits);
        self.plain_scale = self.plain_scale.max(plain.scale);
        if plain.whole_digits > SAFE_DIGITS {
            self.plain_beyond_double |= value as f64 as i64 != value && plain.scale == 0;
        }
        true
    }

    #[inline(never)]
    fn add_any(&mut self, bytes: &[u8], hints: &Hints) {
        let mut fitting = 0;
        if self.readings & BOOLEAN != 0
            && let Some(truth) = boolean(bytes).or(boolean_letter(bytes))
        {
            self.truths[usize::from(truth)] = true;
            self.has_letters |= bytes.len() == 1;
            fitting |= BOOLEAN;
        }
        if self.readings & NUMBER != 0 {
            fitting |= self.add_number(bytes, hints);
        }
        if self.readings & DATE != 0 {
            fitting |= self.add_date(bytes, hints);
        }
        if self.readings & TIME != 0 && recognise_time(bytes).is_some() {
            fitting |= TIME;
        }
        if self.readings & PATTERN != 0
            && let Some(read) = hints.patterns.iter().find_map(|pattern| pattern.read(bytes))
        {
            self.note_clock(read.micros, read.offset_seconds);
            fitting |= PATTERN;
        }
        self.keep(fitting);
    }

    fn add_number(&mut self, bytes: &[u8], hints: &Hints) -> u8 {
        let (mut fitting, mut scales) = (0, [0; 2]);
        self.unlike_addresses = self.unlike_addresses
            || !str::from_utf8(bytes).is_ok_and(|text| text.parse::<Ipv4Addr>().is_ok());
        for (index, (mark, reading)) in MARKS.into_iter().enumerate() {
            if self.readings & reading == 0 || hints.mark.is_some_and(|only| only != mark) {
                continue;
            }
            let shape = &mut self.shapes[index];
            match Number::parse(bytes, mark) {
                Some(number)
                    if (self.declared || !number.lossy) && shape.add(&number, !hints.is_json) =>
                {
                    scales[index] = number.fraction.len();
                }
                None if number::is_special_float(bytes) => shape.add_special(),
                _ => continue,
            }
            fitting |= reading;
        }
        if fitting & COMMA != 0 && scales[0] != scales[1] {
            self.dispute(fitting, bytes);
        }
        fitting
    }

    fn add_date(&mut self, bytes: &[u8], hints: &Hints) -> u8 {
        if hints.is_json && bytes.get(..10).and_then(iso_date).is_none() {
            return 0;
        }
        let Some(spelled) = SpelledDate::recognise(bytes) else { return 0 };
        self.note_clock(spelled.micros, spelled.offset_seconds);
        let allowed = self.readings & hints.order.map_or(DATE, |only| ORDERS[only as usize].1);
        let Some(separator) = spelled.open_separator() else { return allowed };
        self.has_dashes |= separator == b'-';
        let (mut days, mut fitting) = ([None; 3], 0);
        for (day, (order, reading)) in days.iter_mut().zip(ORDERS) {
            if allowed & reading != 0 {
                *day = spelled.in_order(order).map(|read| read.days);
                fitting |= if day.is_some() { reading } else { 0 };
            }
        }
        if fitting.count_ones() > 1 {
            self.weigh_orders(days, separator, bytes);
        }
        fitting
    }

    /// Notes what may later decide between the orders under which a value gives these days.
    fn weigh_orders(&mut self, days: [Option<i32>; 3], separator: u8, bytes: &[u8]) {
        for (travel, day) in self.travels.iter_mut().zip(days) {
            travel.extend(Travel { ends: day.map(|day| (day, day)), days: 0 });
        }
        // Nobody writes the month first with points.
        for &(a, b) in &[(0, 1), (0, 2), (1, 2)][usize::from(separator == b'.')..] {
            if days[a].zip(days[b]).is_some_and(|(a, b)| a != b) {
                self.dispute(ORDERS[a].1 | ORDERS[b].1, bytes);
            }
        }
    }

    #[inline]
    fn note_clock(&mut self, micros: Option<i64>, offset: Option<i64>) {
        self.has_time |= micros.is_some();
        self.has_zoned |= offset.is_some();
        self.has_unzoned |= offset.is_none();
    }

    fn dispute(&mut self, pair: u8, bytes: &[u8]) {
        if self.disputes.iter().all(|(known, _)| *known != pair) {
            self.disputes.push((pair, bytes.to_vec()));
        }
    }

    /// Takes in later rows of the same file.
    pub fn merge(&mut self, other: &Self) {
        if other.has_values {
            self.keep(other.readings);
        }
        for (shape, other) in self.shapes.iter_mut().zip(&other.shapes) {
            shape.merge(other);
        }
        self.plain_digits = self.plain_digits.max(other.plain_digits);
        self.plain_scale = self.plain_scale.max(other.plain_scale);
        self.plain_beyond_double |= other.plain_beyond_double;
        self.has_outgrown |= other.has_outgrown;
        self.unlike_addresses |= other.unlike_addresses;
        self.truths = [0, 1].map(|truth| self.truths[truth] || other.truths[truth]);
        self.has_letters |= other.has_letters;
        self.has_dashes |= other.has_dashes;
        for (travel, later) in self.travels.iter_mut().zip(other.travels) {
            travel.extend(later);
        }
        self.has_time |= other.has_time;
        self.has_zoned |= other.has_zoned;
        self.has_unzoned |= other.has_unzoned;
        for (pair, bytes) in &other.disputes {
            self.dispute(*pair, bytes);
        }
    }

    /// Takes in the same column of another file.
    pub fn merge_file(&mut self, other: &Self) {
        let mixes_zones = |profile: &Self| profile.has_zoned && profile.has_unzoned;
        let is_numeric = |profile: &Self| profile.number_type(Mark::Point).is_numeric();
        let (was_mixed, was_numeric) = (mixes_zones(self), is_numeric(self));
        self.merge(other);
        self.readings &= if other.has_values { other.readings } else { u8::MAX };
        // A file without offsets is in UTC, as a TIMESTAMP is beside a TIMESTAMPTZ.
        self.has_unzoned &= !self.has_zoned || was_mixed || mixes_zones(other);
        self.has_outgrown |=
            was_numeric && is_numeric(other) && self.shape(Mark::Point).has_too_many_digits();
    }

    pub fn has_numbers(&self) -> bool {
        self.has_values && self.readings & NUMBER != 0
    }

    pub fn has_dates(&self) -> bool {
        self.has_values && self.readings & DATE != 0
    }

    pub fn fits_pattern(&self) -> bool {
        self.has_values && self.readings & PATTERN != 0
    }

    pub fn fits(&self, order: DateOrder) -> bool {
        self.readings & ORDERS[order as usize].1 != 0
    }

    /// The decimal mark, if this column's values prove it.
    pub fn proven_mark(&self) -> Option<Mark> {
        let (mark, _) = MARKS.into_iter().find(|(_, only)| self.readings & NUMBER == *only)?;
        self.number_type(mark).is_numeric().then_some(mark)
    }

    pub fn unlike_lists(&self) -> Certainty {
        if self.declared { Certainty::Firm } else { self.shape(Mark::Comma).unlike_lists() }
    }

    /// The doubt that numbers with decimal commas may be lists.
    pub fn as_lists(&self) -> Ambiguity {
        let example = self.disputes.iter().find(|(readings, _)| *readings == COMMA);
        Ambiguity::List(example.map(|(_, value)| value.clone()).unwrap_or_default())
    }

    fn number_type(&self, mark: Mark) -> DataType {
        let is_amount = self.plain_digits > 0 || self.unlike_addresses || self.declared;
        if is_amount { self.shape(mark).data_type() } else { DataType::Text }
    }

    fn shape(&self, mark: Mark) -> Shape {
        let mut shape = Shape::plain(self.plain_digits, self.plain_scale, self.plain_beyond_double);
        shape.merge(&self.shapes[mark as usize]);
        shape
    }

    /// The orders that fit every date, and that a writer is likely to have meant.
    ///
    /// With slashes or points, a short year is last by custom, though most such dates also fit the
    /// other way round. That way is heeded only where the dates then lie much closer together.
    fn likely_orders(&self) -> u8 {
        let fitting = self.readings & DATE;
        let [day, month, year] = self.travels;
        let others = [(day, DAY_FIRST), (month, MONTH_FIRST)].into_iter();
        let least = others.filter(|(_, reading)| fitting & reading != 0).map(|(t, _)| t.days).min();
        let is_closer = least.is_some_and(|least| year.days * 2 < least);
        if self.has_dashes || is_closer { fitting } else { fitting & !YEAR_FIRST }
    }

    /// The order of day, month and year, if no other fits this column's values.
    pub fn only_order(&self) -> Option<DateOrder> {
        self.proven_order().filter(|&order| self.readings & DATE == ORDERS[order as usize].1)
    }

    /// The order, if no other is likely.
    pub fn proven_order(&self) -> Option<DateOrder> {
        let likely = self.likely_orders();
        ORDERS.into_iter().find(|(_, only)| likely == *only).map(|(order, _)| order)
    }

    /// How the values are spelled. `mark` and `order` settle what they leave open.
    pub fn spelling(
        &self,
        mark: Option<Mark>,
        order: Option<DateOrder>,
    ) -> Result<Spelling, Ambiguity> {
        if !self.has_values {
            return Ok(Spelling::Text);
        }
        if self.readings & PATTERN != 0 {
            return Ok(Spelling::Pattern);
        }
        let dispute = |readings: u8| {
            let is_open = |pair: u8| pair != COMMA && readings & pair == pair;
            self.disputes.iter().find(|(pair, _)| is_open(*pair)).map(|(_, value)| value.clone())
        };
        if let Some(order) = order.filter(|&order| self.fits(order)) {
            return Ok(Spelling::Dates(order));
        }
        let likely = self.likely_orders();
        let mut orders = ORDERS.into_iter().filter(|(_, one)| likely & one != 0).map(|(o, _)| o);
        if let Some(value) = dispute(likely) {
            return Err(Ambiguity::Order(value, orders.collect()));
        }
        if let Some(order) = orders.next() {
            return Ok(Spelling::Dates(order));
        }
        let marks = MARKS.into_iter().filter(|(_, one)| self.readings & one != 0).map(|(m, _)| m);
        if let Some(mark) = marks.clone().find(|&fitting| Some(fitting) == mark) {
            return Ok(Spelling::Numbers(mark));
        }
        if let Some(value) = dispute(self.readings & NUMBER) {
            return Err(Ambiguity::Mark(value));
        }
        Ok(match { marks }.next() {
            Some(mark) => Spelling::Numbers(mark),
            None if self.readings & BOOLEAN != 0 => Spelling::Booleans,
            None if self.readings & TIME != 0 => Spelling::Times,
            None => Spelling::Text,
        })
    }

    /// The values under one spelling, in a form that merges with those under any other.
    pub fn narrowed(&self, spelling: Spelling) -> Self {
        let mut values = Self { disputes: Vec::new(), ..self.clone() };
        values.readings = match spelling {
            _ if !self.has_values => self.readings,
            Spelling::Pattern | Spelling::Dates(_) => DATE,
            Spelling::Numbers(mark) => {
                values.shapes = [self.shapes[mark as usize]; 2];
                NUMBER
            }
            Spelling::Booleans => BOOLEAN,
            Spelling::Times => TIME,
            Spelling::Text => 0,
        };
        values
    }

    /// The type of values that are [narrowed](Self::narrowed).
    pub fn data_type(&self, declared: Option<DataType>, column: &str) -> Result<DataType> {
        Ok(match (declared, self.readings) {
            (Some(ANY_NUMBER), _) => self.shape(Mark::Point).lossless_type(),
            (Some(declared), _) => declared,
            _ if !self.has_values => DataType::Text,
            (_, DATE) => match (self.has_zoned, self.has_unzoned) {
                (true, true) => DataType::Text,
                (true, false) => DataType::TimestampTz,
                _ if self.has_time => DataType::Timestamp,
                _ => DataType::Date,
            },
            (_, NUMBER) if self.has_outgrown => {
                return Err(Error::data(format!(
                    "column \"{column}\" has numbers in every file, but no type keeps the digits of \
                     all; the option types, or columns for JSON, can ask for DOUBLE or VARCHAR"
                )));
            }
            (_, NUMBER) => self.number_type(Mark::Point),
            // One letter alone may as well stand for a sex or a grade.
            (_, BOOLEAN) if !self.has_letters || self.truths == [true; 2] => DataType::Boolean,
            (_, TIME) => DataType::Time,
            _ => DataType::Text,
        })
    }
}

/// As PostgreSQL and R write them.
fn boolean_letter(bytes: &[u8]) -> Option<bool> {
    matches!(bytes, b"t" | b"T" | b"f" | b"F").then(|| bytes.eq_ignore_ascii_case(b"t"))
}

/// No branch depends on which of the two it is.
#[inline(always)]
pub fn boolean(bytes: &[u8]) -> Option<bool> {
    let [start, end] = [bytes.first_chunk()?, bytes.last_chunk()?]
        .map(|four: &[u8; 4]| four.map(|byte| byte | 0x20));
    let is_true = (bytes.len() == 4) & (start == *b"true");
    (is_true | (bytes.len() == 5) & (start == *b"fals") & (end == *b"alse")).then_some(is_true)
}
