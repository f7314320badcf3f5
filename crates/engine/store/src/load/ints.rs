//! Frame-of-reference codes for everything that is held as an integer.

use fuselane_resources::touched;
use fuselane_types::{DataType, Error, Result};

use super::Encoding;
use super::column::{Fit, Merging, Piece, total_rows, with_places};
use crate::codes::{CodeArray, Frame, Integer, bounds, shift_into, union, with_codes, with_width};
use crate::memory::{Allotment, Arena};
use crate::parallel;

pub(super) struct IntPiece {
    /// None if every row is NULL.
    range: Option<(i128, i128)>,
    frame: Frame,
    /// Those under a NULL mean nothing.
    codes: Allotment,
}

impl IntPiece {
    pub fn new<T: Integer>(
        data_type: DataType,
        values: &[T],
        nulls: Option<&[u8]>,
        arena: &Arena,
    ) -> Result<Self> {
        let range = bounds(values, nulls);
        let (min, max) = range.unwrap_or_default();
        let (least, greatest) = data_type.int_range().unwrap_or((0, 1));
        if min < least || max > greatest {
            return Err(Error::data(format!("a value is out of range for {data_type}")));
        }
        let frame = Frame::tight(min, max);
        let mut codes = arena.allot(values.len() * frame.width.bytes())?;
        with_width!(frame.width, |Code| {
            shift_into(values, frame.base.wrapping_neg(), codes.values_mut::<Code>());
        });
        Ok(Self { range, frame, codes })
    }
}

pub(super) fn merge(
    data_type: DataType,
    pieces: Vec<Piece<IntPiece>>,
    fit: Fit,
    Merging { threads, zeroed }: Merging,
) -> Result<Encoding> {
    let (min, max) =
        union(pieces.iter().filter_map(|piece| piece.values.range)).unwrap_or_default();
    let Frame { width, base } = match fit {
        Fit::Tight => Frame::tight(min, max),
        Fit::Roomy => Frame::roomy(min, max, data_type.int_range().map_or(0, |range| range.0)),
    };
    let mut all = zeroed(total_rows(&pieces) * width.bytes())?;
    with_width!(width, |Code| {
        parallel::for_runs(threads, with_places(pieces, all.values_mut()), |(piece, place)| {
            let IntPiece { frame, codes, .. } = &piece.values;
            with_codes!(frame.width.view(codes.values()), |codes| {
                shift_into(codes, frame.base.wrapping_sub(base), touched(place));
            });
            // A NULL repeats the code before it, which keeps bounds tight and runs long.
            if let Some(nulls) = piece.nulls() {
                let first = nulls.iter().position(|null| *null == 0);
                let mut last = first.map_or(Code::truncate(min - base), |row| place[row]);
                for (code, null) in place.iter_mut().zip(nulls) {
                    last = if *null == 0 { *code } else { last };
                    *code = last;
                }
            }
        })?;
    });
    Ok(Encoding::Int { codes: CodeArray { width, buffer: all.freeze() }, base, min, max })
}
