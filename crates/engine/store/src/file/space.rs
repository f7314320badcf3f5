//! Which parts of the file are in use.

use std::collections::BTreeMap;

/// Extents never share a page, so that a torn write cannot reach committed bytes.
pub(super) const PAGE: u64 = 4096;
/// The two pages before this hold the header.
pub(super) const DATA_START: u64 = 2 * PAGE;
/// An extent of this size is worth mapping, and is then aligned for the largest common page size.
pub(super) const LEAST_MAPPED: u64 = 1 << 18;
pub(super) const MAPPED_ALIGNMENT: u64 = 1 << 16;

struct Used {
    end: u64,
    holders: usize,
}

pub(super) struct Space {
    used: BTreeMap<u64, Used>,
    /// Where each gap starts and ends. The last has no end.
    gaps: BTreeMap<u64, u64>,
    used_bytes: u64,
}

impl Default for Space {
    fn default() -> Self {
        Self { used: BTreeMap::new(), gaps: [(DATA_START, u64::MAX)].into(), used_bytes: 0 }
    }
}

impl Space {
    /// The first place that has room, which keeps the end of the file free.
    pub fn first_fit(&self, length: u64, is_mapped: bool) -> u64 {
        let alignment = if is_mapped && length >= LEAST_MAPPED { MAPPED_ALIGNMENT } else { PAGE };
        let mut places =
            self.gaps.iter().map(|(start, end)| (start.next_multiple_of(alignment), *end));
        places.find(|(start, end)| start + length <= *end).map_or(self.end(), |(start, _)| start)
    }

    pub fn allocate(&mut self, length: u64, is_mapped: bool) -> u64 {
        let start = self.first_fit(length, is_mapped);
        assert!(self.claim(start, length), "a gap is free");
        start
    }

    /// Takes a given place, which must be free or be exactly a place that is taken already.
    pub fn claim(&mut self, offset: u64, length: u64) -> bool {
        let end = offset + length.next_multiple_of(PAGE);
        if let Some(used) = self.used.get_mut(&offset).filter(|used| used.end == end) {
            used.holders += 1;
            return true;
        }
        let gap = self.gaps.range(..=offset).next_back().filter(|(_, last)| end <= **last);
        let Some((&first, &last)) = gap else { return false };
        self.gaps.remove(&first);
        self.gaps
            .extend([(first, offset), (end, last)].into_iter().filter(|(start, end)| start < end));
        self.used.insert(offset, Used { end, holders: 1 });
        self.used_bytes += end - offset;
        true
    }

    pub fn release(&mut self, offset: u64) {
        let Some(used) = self.used.get_mut(&offset) else { return };
        used.holders -= 1;
        if let Used { end, holders: 0 } = *used {
            self.used.remove(&offset);
            self.used_bytes -= end - offset;
            let before = self.gaps.range(..offset).next_back().filter(|(_, last)| **last == offset);
            let (first, last) =
                (before.map_or(offset, |(first, _)| *first), self.gaps.remove(&end));
            self.gaps.insert(first, last.unwrap_or(end));
        }
    }

    pub fn end(&self) -> u64 {
        self.used.last_key_value().map_or(DATA_START, |(_, used)| used.end)
    }

    /// Where the end would be if there were no gaps.
    pub fn packed_end(&self) -> u64 {
        DATA_START + self.used_bytes
    }
}
