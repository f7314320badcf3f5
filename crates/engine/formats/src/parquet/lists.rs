//! The lists of the rows that are wanted, as places among a leaf's elements.

use std::ops::Range;

use fuselane_simd::Ranks;

use super::flat::Rows;
use super::outline::Outline;

/// Some rows of a list's leaf.
#[derive(PartialEq)]
pub struct Lists {
    /// Where each starts among the elements, and then the end.
    pub starts: Vec<u32>,
    pub is_null: Vec<bool>,
    pub elements: Elements,
}

#[derive(PartialEq)]
pub enum Elements {
    All(Range<u32>),
    Picked(Vec<u32>),
}

impl Elements {
    /// `None` if there are none.
    pub fn rows(&self) -> Option<Rows<'_>> {
        let rows = match self {
            Self::All(all) => Rows::All(all.clone()),
            Self::Picked(picked) => Rows::Picked(picked),
        };
        (rows.len() > 0).then_some(rows)
    }
}

impl Lists {
    pub fn of(outline: &Outline, rows: &Rows<'_>) -> Self {
        let (starts, is_null) = outline.rows(rows.extent());
        let Rows::Picked(picked) = rows else {
            let elements = Elements::All(starts[0]..starts[rows.len()]);
            let starts = starts.iter().map(|start| start - starts[0]).collect();
            return Self { starts, is_null: is_null.to_vec(), elements };
        };
        let (places, mut elements) = (picked.iter().map(|row| (row - picked[0]) as usize), vec![]);
        let ends = places.clone().map(|place| {
            elements.extend(starts[place]..starts[place + 1]);
            elements.len() as u32
        });
        Self {
            starts: [0].into_iter().chain(ends).collect(),
            is_null: places.map(|place| is_null[place]).collect(),
            elements: Elements::Picked(elements),
        }
    }

    /// Leaves only some of its elements, which ascend.
    pub fn keep(&mut self, kept: Vec<u32>) {
        let mut bits = vec![0u64; self.starts[self.starts.len() - 1] as usize / 64 + 1];
        let mut place = 0;
        for element in &kept {
            place = match &self.elements {
                Elements::All(all) => (element - all.start) as usize,
                Elements::Picked(all) => place + all[place..].partition_point(|it| it < element),
            };
            bits[place / 64] |= 1 << (place % 64);
        }
        let ranks = Ranks::new(bits);
        fuselane_simd::vectorized(
            #[inline(always)]
            || self.starts.iter_mut().for_each(|start| *start = ranks.before(*start)),
        );
        self.elements = Elements::Picked(kept);
    }
}
