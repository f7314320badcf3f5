//! The bytes of one page of values, and the checks that make them fit for generated code.

use super::pack::{pack, pack_floats, unpack_floats, unpack_into};
use super::symbols::{Speller, Symbols};
use super::values::{Form, Values};
use crate::codes::{Codes, Frame, Width, bounds, with_codes};
use crate::strings::Strings;

const AS_IT_IS: u8 = 0;
const FSST: u8 = 1;
const ZSTD: u8 = 2;
const ZSTD_LEVEL: i32 = 1;

/// What is wrong with a page.
pub(crate) type Verdict<T = ()> = Result<T, &'static str>;

pub(super) const MALFORMED: &str = "a malformed page";
const BAD_OFFSETS: &str = "string offsets that are out of order or out of range";

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// How the bytes of strings are made smaller.
pub(super) enum Squeeze {
    None,
    Symbols(Box<Speller>),
    Zstd,
}

impl Squeeze {
    /// FSST decodes several times as fast as Zstandard, which must therefore save far more.
    pub fn for_samples(samples: &Vec<&[u8]>) -> Self {
        let speller = Speller::new(Symbols::trained(samples));
        let total = |size: &dyn Fn(&[u8]) -> usize| samples.iter().map(|s| size(s)).sum::<usize>();
        let (plain, by_symbols) = (total(&<[u8]>::len), total(&|s| speller.spell(s).len()));
        let by_zstd = total(&|s| zstd::bulk::compress(s, ZSTD_LEVEL).map_or(s.len(), |z| z.len()));
        if by_zstd * 5 < by_symbols.min(plain) * 3 {
            Self::Zstd
        } else if by_symbols * 8 < plain * 7 {
            Self::Symbols(speller.into())
        } else {
            Self::None
        }
    }

    pub fn symbols(&self) -> Option<Box<Symbols>> {
        if let Self::Symbols(speller) = self { Some(speller.symbols.clone()) } else { None }
    }
}

/// Writes values, which are not 16 bytes wide, in their packed form. Codes keep their base.
pub(super) fn encode(values: Values<'_>, are_floats: bool, squeeze: &Squeeze, out: &mut Vec<u8>) {
    let widened = |codes: Codes<'_>| {
        let mut wide = vec![0i64; codes.len()];
        let frame = Frame { width: Width::I64, base: 0 };
        Values::Codes(codes, 0).write_codes(frame, bytemuck::cast_slice_mut(&mut wide));
        wide
    };
    match values {
        Values::Codes(codes, _) if are_floats => pack_floats(&widened(codes), out),
        Values::Codes(codes, _) => pack(&widened(codes), out),
        Values::Strings(strings) => {
            let (offsets, text) = (widened(strings.offsets), values.text());
            pack(&offsets[1..].iter().zip(&offsets).map(|(b, a)| b - a).collect::<Vec<_>>(), out);
            let squeezed = match squeeze {
                Squeeze::None => None,
                Squeeze::Symbols(speller) => Some((FSST, speller.spell(text))),
                Squeeze::Zstd => zstd::bulk::compress(text, ZSTD_LEVEL).ok().map(|z| (ZSTD, z)),
            };
            let squeezed = squeezed.filter(|(_, bytes)| bytes.len() < text.len());
            out.push(squeezed.as_ref().map_or(AS_IT_IS, |(method, _)| *method));
            out.extend_from_slice(squeezed.as_ref().map_or(text, |(_, bytes)| bytes));
        }
    }
}

/// Room for one page's values, which is used again for the next page.
#[derive(Default)]
pub(super) struct Unpacked {
    numbers: Vec<i64>,
    text: Vec<u8>,
}

impl Unpacked {
    pub fn codes(&mut self, mut page: &[u8], rows: usize, are_floats: bool) -> Verdict<Codes<'_>> {
        self.numbers.resize(rows, 0);
        let unpack = if are_floats { unpack_floats } else { unpack_into };
        unpack(&mut page, &mut self.numbers).filter(|()| page.is_empty()).ok_or(MALFORMED)?;
        Ok(Codes::I64(&self.numbers))
    }

    /// So many strings with so many bytes. Their offsets are still to be checked.
    pub fn strings<'a>(
        &'a mut self,
        mut page: &'a [u8],
        (rows, bytes): (usize, usize),
        symbols: Option<&Symbols>,
    ) -> Verdict<Strings<'a>> {
        self.numbers.resize(rows + 1, 0);
        unpack_into(&mut page, &mut self.numbers[1..]).ok_or(MALFORMED)?;
        let mut end = 0i64;
        for length in &mut self.numbers[1..] {
            end = end.wrapping_add(*length);
            *length = end;
        }
        self.text.clear();
        let text = match (page.split_first(), symbols) {
            (Some((&AS_IT_IS, text)), _) => text,
            (Some((&FSST, codes)), Some(symbols)) => {
                symbols.expand(codes, &mut self.text)?;
                &self.text
            }
            (Some((&ZSTD, frame)), _) => {
                self.text.try_reserve(bytes).map_err(|_| MALFORMED)?;
                let mut zstd = zstd::bulk::Decompressor::new().map_err(|_| MALFORMED)?;
                zstd.decompress_to_buffer(frame, &mut self.text).map_err(|_| MALFORMED)?;
                &self.text
            }
            _ => return Err(MALFORMED),
        };
        require(text.len() == bytes, MALFORMED)?;
        Ok(Strings { offsets: Codes::I64(&self.numbers), ends: None, bytes: text, max_length: 0 })
    }
}

/// Proves that values, which lie one after the other, have a form. Gives the range of their codes.
pub(super) fn check(values: Values<'_>, form: Form) -> Verdict<Option<(i128, i128)>> {
    match (values, form) {
        (Values::Codes(codes, base), Form::Ints { min, max, .. }) => {
            let range = with_codes!(codes, |codes| bounds(codes, None));
            let is_inside =
                |code: i128| code.checked_add(base).is_some_and(|v| min <= v && v <= max);
            let are_inside = range.is_none_or(|(low, high)| is_inside(low) && is_inside(high));
            require(are_inside, "a code out of range").map(|()| range)
        }
        (Values::Codes(Codes::I64(_), 0), Form::Floats) => Ok(None),
        (Values::Strings(strings), Form::Strings { max_length, is_text, is_ascii }) => {
            require(!is_ascii || strings.bytes.is_ascii(), "text that is not ASCII")?;
            let longest = check_strings(strings.offsets, strings.bytes, is_text && !is_ascii)?;
            require(longest <= max_length, "a string that is too long").map(|()| None)
        }
        _ => Err(MALFORMED),
    }
}

/// Checks at least one offset, which together cover `bytes`, and gives the greatest length.
pub(crate) fn check_strings(offsets: Codes<'_>, bytes: &[u8], is_text: bool) -> Verdict<usize> {
    use crate::codes::Integer;
    let ends = (offsets.get(0), offsets.get(offsets.len() - 1));
    require(ends == (0, bytes.len() as i128), BAD_OFFSETS)?;
    with_codes!(offsets, |offsets| {
        require(offsets.is_sorted(), BAD_OFFSETS)?;
        if is_text && !bytes.is_ascii() {
            let is_cut_well = |text: &str| offsets.iter().all(|o| text.is_char_boundary(o.index()));
            require(simdutf8::basic::from_utf8(bytes).is_ok_and(is_cut_well), "invalid UTF-8")?;
        }
        Ok(offsets.iter().zip(&offsets[1..]).map(|(a, b)| b.index() - a.index()).max().unwrap_or(0))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_are_checked_at_every_offset() {
        let check =
            |offsets: &[i64], text| check_strings(Codes::I64(offsets), "aéb".as_bytes(), text);
        assert_eq!(check(&[0, 1, 1, 4], true), Ok(3));
        assert_eq!(check(&[0, 2, 4], false), Ok(2));
        for offsets in [&[0, 2, 4][..], &[0, 3, 1, 4], &[0, 9, 4], &[0, -1, 4], &[1, 4], &[0, 3]] {
            assert!(check(offsets, true).is_err(), "{offsets:?}");
        }
    }

    #[test]
    fn compressed_text_comes_back_and_no_damage_to_it_panics() {
        let text: String = (0..60).map(|n| format!("final {} deposits ÿ", n * n)).collect();
        let offsets = [0, 6, text.len() as u32];
        let strings = Strings {
            offsets: Codes::U32(&offsets),
            ends: None,
            bytes: text.as_bytes(),
            max_length: 0,
        };
        let trained = Speller::new(Symbols::trained(&vec![text.as_bytes()]));
        for squeeze in [Squeeze::Symbols(trained.into()), Squeeze::Zstd] {
            let (mut page, symbols, mut room) =
                (Vec::new(), squeeze.symbols(), Unpacked::default());
            encode(Values::Strings(strings), false, &squeeze, &mut page);
            assert!(page.len() < text.len() / 2);
            let mut read = |page: &[u8]| {
                room.strings(page, (2, text.len()), symbols.as_deref()).map(|s| s.bytes.to_vec())
            };
            assert_eq!(read(&page).as_deref(), Ok(text.as_bytes()));
            for place in 0..page.len() {
                assert!(read(&page[..place]).is_err());
                let mut damaged = page.clone();
                damaged[place] = fsst::ESCAPE_CODE;
                assert!(read(&damaged).is_err() || read(&damaged).unwrap().len() == text.len());
            }
        }
    }
}
