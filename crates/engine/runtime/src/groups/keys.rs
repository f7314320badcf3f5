//! Hashing and comparing the key words of a group's row.

use fuselane_simd::same_bytes;

use super::GroupLayout;
use crate::{Storage, Text, hash};

pub(super) trait Keys {
    /// Whether hashing reads strings, so that a hash is worth keeping.
    const HAS_TEXT: bool;

    fn count(&self) -> usize;
    fn hash(&self, key: &[u64]) -> u64;
    fn equal(&self, a: &[u64], b: &[u64]) -> bool;

    /// Asks for what `equal` reads beyond the words.
    fn prefetch(&self, _key: &[u64]) {}
}

/// So many plain words.
pub(super) struct Words<const COUNT: usize>;

impl<const COUNT: usize> Keys for Words<COUNT> {
    const HAS_TEXT: bool = false;

    #[inline(always)]
    fn count(&self) -> usize {
        COUNT
    }

    #[inline(always)]
    fn hash(&self, key: &[u64]) -> u64 {
        key[..COUNT].iter().fold(0, |seed, word| hash::mix(seed, *word))
    }

    #[inline(always)]
    fn equal(&self, a: &[u64], b: &[u64]) -> bool {
        a[..COUNT].iter().zip(&b[..COUNT]).fold(0, |any, (a, b)| any | (a ^ b)) == 0
    }
}

/// So many words, of which only the last is a string: the usual text key, with or without a NULL flag.
pub(super) struct LastText<const COUNT: usize>(());

impl<const COUNT: usize> LastText<COUNT> {
    /// # Safety
    /// The strings in every key that the result is given must be live.
    pub unsafe fn new() -> Self {
        Self(())
    }

    #[inline(always)]
    fn text<'k>(&self, key: &'k [u64]) -> &'k [u8] {
        // SAFETY: the caller of `new` has promised that it is live.
        unsafe { Text(key[COUNT - 1]).bytes() }
    }
}

impl<const COUNT: usize> Keys for LastText<COUNT> {
    const HAS_TEXT: bool = true;

    #[inline(always)]
    fn count(&self) -> usize {
        COUNT
    }

    #[inline(always)]
    fn hash(&self, key: &[u64]) -> u64 {
        key[..COUNT - 1]
            .iter()
            .fold(hash::of_bytes(self.text(key)), |seed, word| hash::mix(seed, *word))
    }

    #[inline(always)]
    fn equal(&self, a: &[u64], b: &[u64]) -> bool {
        a[..COUNT - 1] == b[..COUNT - 1]
            && (a[COUNT - 1] == b[COUNT - 1] || same_bytes(self.text(a), self.text(b)))
    }

    #[inline(always)]
    fn prefetch(&self, key: &[u64]) {
        Text(key[COUNT - 1]).prefetch();
    }
}

pub(super) struct AnyWords<'a, const HAS_TEXT: bool>(&'a [Storage]);

impl<'a, const HAS_TEXT: bool> AnyWords<'a, HAS_TEXT> {
    /// # Safety
    /// The strings in every key that the result is given must be live.
    pub unsafe fn new(layout: &'a GroupLayout) -> Self {
        Self(&layout.keys)
    }

    #[inline(always)]
    fn bytes(&self, kind: Storage, word: u64) -> Option<&[u8]> {
        // SAFETY: the layout calls the word a string, so the caller of `new` has promised that it is live.
        (HAS_TEXT && kind.is_text()).then(|| unsafe { Text(word).bytes() })
    }
}

impl<const HAS_TEXT: bool> Keys for AnyWords<'_, HAS_TEXT> {
    const HAS_TEXT: bool = HAS_TEXT;

    #[inline(always)]
    fn count(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn hash(&self, key: &[u64]) -> u64 {
        let mut seed = 0;
        for (kind, word) in self.0.iter().zip(key) {
            seed = hash::mix(seed, self.bytes(*kind, *word).map_or(*word, hash::of_bytes));
        }
        seed
    }

    #[inline(always)]
    fn equal(&self, a: &[u64], b: &[u64]) -> bool {
        for (kind, (a, b)) in self.0.iter().zip(a.iter().zip(b)) {
            match self.bytes(*kind, *a).zip(self.bytes(*kind, *b)) {
                _ if a == b => {}
                Some((a, b)) if same_bytes(a, b) => {}
                _ => return false,
            }
        }
        true
    }

    #[inline(always)]
    fn prefetch(&self, key: &[u64]) {
        let texts = self.0.iter().zip(key).filter(|(kind, _)| kind.is_text());
        texts.for_each(|(_, word)| Text(*word).prefetch());
    }
}

/// Runs `$body` with the fastest `Keys` for a layout. It is unsafe as `AnyWords::new` is.
macro_rules! with_keys {
    ($layout:expr, $keys:ident => $body:expr) => {
        match ($layout.has_text(), $layout.keys.len()) {
            (false, 1) => {
                let $keys = &$crate::groups::keys::Words::<1>;
                $body
            }
            (false, 2) => {
                let $keys = &$crate::groups::keys::Words::<2>;
                $body
            }
            (false, _) => {
                let $keys = &$crate::groups::keys::AnyWords::<false>::new($layout);
                $body
            }
            (true, 1) => {
                let $keys = &$crate::groups::keys::LastText::<1>::new();
                $body
            }
            (true, 2) if !$layout.keys[0].is_text() => {
                let $keys = &$crate::groups::keys::LastText::<2>::new();
                $body
            }
            (true, _) => {
                let $keys = &$crate::groups::keys::AnyWords::<true>::new($layout);
                $body
            }
        }
    };
}
pub(super) use with_keys;
