//! A string in one machine word, so that it fits a vector lane.

use fuselane_types::Arena;

/// An address in the low 48 bits and a length in the high 16. A longer string has the length
/// [`Text::LONG`], and its address is that of two words: the real address and length.
#[derive(Clone, Copy, Debug)]
pub struct Text(pub u64);

impl Text {
    pub const LENGTH_SHIFT: u32 = 48;
    pub const LONG: usize = 0xFFFF;

    #[inline]
    pub fn new(bytes: &[u8], arena: &Arena) -> Self {
        if bytes.len() < Self::LONG {
            return Self::pack(bytes.as_ptr(), bytes.len());
        }
        let header = arena.alloc([bytes.as_ptr().expose_provenance(), bytes.len()]);
        Self::pack(header.as_ptr().cast(), Self::LONG)
    }

    #[inline]
    pub(crate) fn pack(address: *const u8, length: usize) -> Self {
        Self(address.expose_provenance() as u64 | (length as u64) << Self::LENGTH_SHIFT)
    }

    #[inline]
    pub fn address(self) -> usize {
        (self.0 & ((1 << Self::LENGTH_SHIFT) - 1)) as usize
    }

    /// Asks for its bytes, or for some of them if they are many.
    #[inline(always)]
    pub fn prefetch(self) {
        let last = self.short_length().min(128).saturating_sub(1);
        [0, last / 2, last]
            .into_iter()
            .for_each(|at| fuselane_simd::prefetch_at(self.address() + at));
    }

    /// The length, or [`Self::LONG`].
    #[inline]
    pub fn short_length(self) -> usize {
        (self.0 >> Self::LENGTH_SHIFT) as usize
    }

    /// # Safety
    /// The word must be zero, which is the empty string, or made from bytes that outlive `'a`.
    #[inline]
    pub unsafe fn bytes<'a>(self) -> &'a [u8] {
        let (mut address, mut length) = (self.address(), self.short_length());
        if length == 0 {
            return &[];
        }
        // SAFETY: the caller promises that the header, if any, and the bytes are alive.
        unsafe {
            if length == Self::LONG {
                [address, length] =
                    std::ptr::with_exposed_provenance::<[usize; 2]>(address).read_unaligned();
            }
            std::slice::from_raw_parts(std::ptr::with_exposed_provenance(address), length)
        }
    }
}
