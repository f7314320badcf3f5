//! The keys of the objects at one place in a file.

use std::collections::HashMap;

use fuselane_types::json::{Malformed, Scanner, Token, write_string};

/// Numbers keys in the order in which they are first seen.
#[derive(Clone, Default)]
pub struct Keys {
    pub names: Vec<Vec<u8>>,
    /// Each key as nearly every writer spells it, with its quotes and its colon.
    spellings: Vec<Spelling>,
    places: HashMap<Vec<u8>, usize>,
}

#[derive(Clone)]
struct Spelling {
    text: Vec<u8>,
    /// Its first bytes, and a mask of those that it has.
    head: u128,
    mask: u128,
}

const HEAD: usize = size_of::<u128>();

impl Keys {
    pub fn find(&self, name: &[u8]) -> Option<usize> {
        self.places.get(name).copied()
    }

    pub fn add(&mut self, name: &[u8]) -> usize {
        let (mut text, mut head) = (Vec::new(), [0; HEAD]);
        write_string(&mut text, name);
        text.push(b':');
        let length = text.len().min(HEAD);
        head[..length].copy_from_slice(&text[..length]);
        let (head, mask) = (u128::from_le_bytes(head), u128::MAX >> (8 * (HEAD - length)));
        self.spellings.push(Spelling { text, head, mask });
        self.places.insert(name.to_vec(), self.names.len());
        self.names.push(name.to_vec());
        self.names.len() - 1
    }

    /// Reads a key, and gives its number or else the key itself. Objects mostly repeat their order,
    /// so those from `likely` on are tried first, without scanning the key.
    #[inline(always)]
    pub fn read<'a>(
        &self,
        scanner: &mut Scanner<'a>,
        likely: usize,
    ) -> Result<Result<usize, Token<'a>>, Malformed> {
        scanner.peek();
        let rest = &scanner.input[scanner.position..];
        if let Some(head) = rest.first_chunk().map(|head| u128::from_le_bytes(*head)) {
            let near = self.spellings.get(likely..).unwrap_or_default().iter().take(8);
            for (key, Spelling { text, head: own, mask }) in (likely..).zip(near) {
                if head & mask == *own && (text.len() <= HEAD || rest.starts_with(text)) {
                    scanner.position += text.len();
                    return Ok(Ok(key));
                }
            }
        }
        let key = scanner.key()?;
        Ok(self.find(&key.text()).ok_or(key))
    }
}
