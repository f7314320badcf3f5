//! Values side by side in memory, without NULLs: what arrays are made from and read into.

use std::ops::Range;

use fuselane_types::Result;

use crate::buffer::BufferMut;
use crate::codes::{CodeArray, Codes, Frame, Integer, Width, shift_into, with_codes, with_width};
use crate::strings::{StringArray, Strings, offset_width};

/// What holds of all values of an array.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Form {
    Ints {
        frame: Frame,
        min: i128,
        max: i128,
    },
    /// Their bits are treated as codes.
    Floats,
    Strings {
        max_length: usize,
        is_text: bool,
        is_ascii: bool,
    },
}

impl Form {
    pub fn strings(strings: &StringArray, is_text: bool) -> Self {
        let is_ascii = is_text && strings.bytes.bytes().is_ascii();
        Self::Strings { max_length: strings.max_length, is_text, is_ascii }
    }

    pub fn ints(min: i128, max: i128) -> Self {
        Self::Ints { frame: Frame::tight(min, max), min, max }
    }

    /// None for strings.
    pub fn frame(self) -> Option<Frame> {
        match self {
            Self::Ints { frame, .. } => Some(frame),
            Self::Floats => Some(Frame { width: Width::I64, base: 0 }),
            Self::Strings { .. } => None,
        }
    }

    /// Whether blocks have bounds.
    pub fn is_bounded(self) -> bool {
        matches!(self, Self::Ints { frame, .. } if frame.width != Width::I128)
    }

    /// The form of these values and others. No base lies below `floor`.
    pub fn widened(self, other: Self, floor: i128) -> Self {
        match (self, other) {
            (Self::Ints { frame, min, max }, Self::Ints { min: low, max: high, .. }) => {
                let (min, max) = (min.min(low), max.max(high));
                let frame = match Frame::tight(min, max) {
                    _ if frame.holds(min, max) => frame,
                    tight if tight.base == 0 => tight,
                    _ => Frame::roomy(min, max, floor),
                };
                Self::Ints { frame, min, max }
            }
            (
                Self::Strings { max_length, is_text, is_ascii },
                Self::Strings { max_length: more, is_ascii: stays, .. },
            ) => Self::Strings {
                max_length: max_length.max(more),
                is_text,
                is_ascii: is_ascii && stays,
            },
            _ => self,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    /// Each value is its code plus the base.
    Codes(Codes<'a>, i128),
    Strings(Strings<'a>),
}

impl<'a> Values<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Codes(codes, _) => codes.len(),
            Self::Strings(strings) => strings.len(),
        }
    }

    pub fn slice(self, rows: Range<usize>) -> Self {
        match self {
            Self::Codes(codes, base) => Self::Codes(codes.slice(rows), base),
            Self::Strings(strings) => Self::Strings(strings.slice(rows)),
        }
    }

    /// The bytes of strings that lie one after the other. Codes have none.
    pub fn text(self) -> &'a [u8] {
        let Self::Strings(strings) = self else { return &[] };
        let [start, end] = [0, strings.len()].map(|at| strings.offsets.get(at) as usize);
        &strings.bytes[start..end]
    }

    /// Writes codes in a frame that holds them.
    pub fn write_codes(self, frame: Frame, out: &mut [u8]) {
        let Self::Codes(codes, base) = self else { return };
        if (codes.width(), base) == (frame.width.bytes(), frame.base) {
            return out.copy_from_slice(codes.bytes());
        }
        with_width!(frame.width, |Code| with_codes!(codes, |codes| {
            shift_into(
                codes,
                base.wrapping_sub(frame.base),
                bytemuck::cast_slice_mut::<_, Code>(out),
            );
        }));
    }
}

/// Values that own their memory.
pub(crate) enum Plain {
    Codes { codes: CodeArray, base: i128 },
    Strings(StringArray),
}

impl Plain {
    pub fn of_ints(frame: Frame, values: impl ExactSizeIterator<Item = i128>) -> Result<Self> {
        let Frame { width, base } = frame;
        let mut codes = BufferMut::zeroed(values.len() * width.bytes())?;
        with_width!(width, |Code| {
            for (code, value) in codes.values_mut::<Code>().iter_mut().zip(values) {
                *code = Code::truncate(value - base);
            }
        });
        Ok(Self::Codes { codes: CodeArray { width, buffer: codes.freeze() }, base })
    }

    /// Ones, or zeros, as in an array of flags.
    pub fn of_flags(flag: bool, rows: usize) -> Result<Self> {
        Self::of_ints(Frame::tight(0, 1), std::iter::repeat_n(flag.into(), rows))
    }

    #[inline]
    pub fn values(&self) -> Values<'_> {
        match self {
            Self::Codes { codes, base } => Values::Codes(codes.view(), *base),
            Self::Strings(strings) => Values::Strings(strings.view()),
        }
    }

    pub fn len(&self) -> usize {
        self.values().len()
    }

    pub fn frame(&self) -> Option<Frame> {
        let Self::Codes { codes, base } = self else { return None };
        Some(Frame { width: codes.width, base: *base })
    }

    /// These values and `more`, in `frame`. It shares the memory where it can.
    pub fn extended(&self, more: Values<'_>, frame: Option<Frame>) -> Result<Self> {
        match (self, more) {
            (Self::Codes { codes, base }, _) if self.frame() == frame => {
                let width = codes.width;
                let mut added = BufferMut::zeroed(more.len() * width.bytes())?;
                more.write_codes(Frame { width, base: *base }, added.values_mut());
                let buffer = codes.buffer.extended(added.values_mut::<u8>())?;
                return Ok(Self::Codes { codes: CodeArray { width, buffer }, base: *base });
            }
            (Self::Strings(own), Values::Strings(added)) => {
                if let Some(both) = own.extended(added, more.text())? {
                    return Ok(Self::Strings(both));
                }
            }
            _ => {}
        }
        let mut both = Writer::new(frame, self.len() + more.len())?;
        both.push(self.values());
        both.push(more);
        both.finish()
    }
}

/// Joins values.
pub(crate) enum Writer {
    Codes { frame: Frame, codes: BufferMut, used: usize },
    Strings { offsets: Vec<u64>, bytes: Vec<u8> },
}

impl Writer {
    /// For codes in a frame, or else for strings.
    pub fn new(frame: Option<Frame>, rows: usize) -> Result<Self> {
        let Some(frame) = frame else {
            return Ok(Self::Strings { offsets: vec![0], bytes: Vec::new() });
        };
        Ok(Self::Codes { frame, codes: BufferMut::zeroed(rows * frame.width.bytes())?, used: 0 })
    }

    pub fn push(&mut self, values: Values<'_>) {
        match (self, values) {
            (Self::Codes { frame, codes, used }, _) => {
                let end = *used + values.len() * frame.width.bytes();
                values.write_codes(*frame, &mut codes.values_mut()[*used..end]);
                *used = end;
            }
            (Self::Strings { offsets, bytes }, Values::Strings(strings)) => {
                let shift = bytes.len() as i128 - strings.offsets.get(0);
                with_codes!(strings.offsets, |own| {
                    offsets.extend(own[1..].iter().map(|end| (end.widen() + shift) as u64));
                });
                bytes.extend_from_slice(values.text());
            }
            (Self::Strings { .. }, Values::Codes(..)) => {}
        }
    }

    pub fn finish(self) -> Result<Plain> {
        match self {
            Self::Codes { frame: Frame { width, base }, codes, .. } => {
                Ok(Plain::Codes { codes: CodeArray { width, buffer: codes.freeze() }, base })
            }
            Self::Strings { offsets, bytes } => {
                let width = offset_width(bytes.len());
                let mut narrow = BufferMut::zeroed(offsets.len() * width.bytes())?;
                with_width!(width, |Offset| shift_into(&offsets, 0, narrow.values_mut::<Offset>()));
                let longest = offsets.iter().zip(&offsets[1..]).map(|(a, b)| b - a).max();
                let mut text = BufferMut::zeroed(bytes.len())?;
                text.values_mut().copy_from_slice(&bytes);
                Ok(Plain::Strings(StringArray {
                    offsets: CodeArray { width, buffer: narrow.freeze() },
                    bytes: text.freeze(),
                    max_length: longest.unwrap_or(0) as usize,
                }))
            }
        }
    }
}
