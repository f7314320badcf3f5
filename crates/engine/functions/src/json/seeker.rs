//! Finds the values at several paths in one pass. Text is checked whole on the way, while a JSON
//! value is only skimmed.

use fuselane_simd::JsonParts;
use fuselane_types::Result;
use fuselane_types::json::{Kind, Malformed, Scanner, Token};

use super::path::{Child, Path};

/// With so few nodes, what they find fits on the stack.
const FEW_NODES: usize = 8;

/// The paths as a tree, whose root is node 0.
pub(super) struct Seeker {
    /// For each node, the steps from it and the nodes that they lead to.
    nodes: Vec<Vec<(Child, usize)>>,
    /// For each path, its node, and the one to take where that finds nothing.
    ends: Vec<[usize; 2]>,
    /// Such a key could be mistaken for several pieces of the text.
    has_quoted_key: bool,
}

type Found<'f, 'a> = &'f mut [Option<Token<'a>>];

impl Seeker {
    pub fn new<'p>(paths: impl IntoIterator<Item = &'p Path>) -> Result<Self> {
        let mut seeker = Self { nodes: vec![Vec::new()], ends: Vec::new(), has_quoted_key: false };
        for path in paths {
            let end = path.children()?.into_iter().fold(0, |node, child| seeker.step(node, child));
            let otherwise = path.otherwise.clone().map_or(end, |child| seeker.step(0, child));
            seeker.ends.push([end, otherwise]);
        }
        Ok(seeker)
    }

    fn step(&mut self, from: usize, child: Child) -> usize {
        if let Some((_, known)) = self.nodes[from].iter().find(|(known, _)| *known == child) {
            return *known;
        }
        let node = self.nodes.len();
        self.has_quoted_key |= child.key.as_ref().is_some_and(|key| key.contains(&b'"'));
        self.nodes.push(Vec::new());
        self.nodes[from].push((child, node));
        node
    }

    /// Gives `take` what each path leads to. A text that `is_unchecked` is held to the standard.
    #[inline]
    pub fn find<'a, T>(
        &self,
        (text, is_unchecked): (&'a [u8], bool),
        take: impl FnOnce(&mut dyn ExactSizeIterator<Item = Option<Token<'a>>>) -> T,
    ) -> Result<T> {
        let (mut few, mut many) = ([None; FEW_NODES], Vec::new());
        let found = few.get_mut(..self.nodes.len()).unwrap_or_else(|| {
            many.resize(self.nodes.len(), None);
            &mut many
        });
        if is_unchecked || self.has_quoted_key || self.skim(0, text, found).is_none() {
            let checked = self.visit(0, Scanner::new(text), found).and_then(|mut scanner| {
                if is_unchecked { scanner.finish_strictly() } else { scanner.finish() }
            });
            checked.map_err(|malformed| malformed.in_text(text))?;
        }
        Ok(take(&mut self.ends.iter().map(|&[end, otherwise]| found[end].or(found[otherwise]))))
    }

    /// Takes a text as the value of `node`, and checks only the scalars that paths end at.
    fn skim<'a>(&self, node: usize, text: &'a [u8], found: Found<'_, 'a>) -> Option<()> {
        let (steps, text) = (&self.nodes[node][..], text.trim_ascii());
        if found[node].is_some() {
            self.forget(node, found);
        }
        let is_end = steps.is_empty() || self.ends.as_flattened().contains(&node);
        found[node] = Some(if is_end { Token::of_checked(text).ok()? } else { Token::NULL });
        match text {
            _ if steps.is_empty() => {}
            [b'{', ..] => {
                let mut members = JsonParts::new(text);
                while let Some(member) = members.next() {
                    for (child, inner) in steps {
                        if let Some(value) = value_of(member, child, members.may_have_escapes()) {
                            self.skim(*inner, value, found)?;
                        }
                    }
                }
            }
            [b'[', rest @ ..] if !rest.trim_ascii_start().starts_with(b"]") => {
                for (child, inner) in steps {
                    let index =
                        child.position.and_then(|at| at.index(|| JsonParts::new(text).count()));
                    if let Some(item) = index.and_then(|index| JsonParts::new(text).nth(index)) {
                        self.skim(*inner, item, found)?;
                    }
                }
            }
            _ => {}
        }
        Some(())
    }

    /// Reads the value that comes next as that of `node`.
    fn visit<'a>(
        &self,
        node: usize,
        mut scanner: Scanner<'a>,
        found: Found<'_, 'a>,
    ) -> Result<Scanner<'a>, Malformed> {
        let (steps, first) = (&self.nodes[node][..], scanner.peek());
        let start = scanner.position;
        if found[node].is_some() {
            self.forget(node, found);
        }
        let kind = match first {
            Some(b'{') if !steps.is_empty() => {
                let mut has_more = scanner.open_object()?;
                while has_more {
                    let key = scanner.key()?.text();
                    self.descend(steps, |child| child.has_key(&key), &mut scanner, found)?;
                    has_more = scanner.next_member()?;
                }
                Kind::Object
            }
            Some(b'[') if !steps.is_empty() => {
                let (whole, length) = (scanner, std::cell::OnceCell::new());
                let count = || { whole }.value().map_or(0, |array| array.items().count());
                let (mut has_more, mut index) = (scanner.open_array()?, 0);
                while has_more {
                    let index_of =
                        |child: &Child| child.position?.index(|| *length.get_or_init(count));
                    self.descend(
                        steps,
                        |child| index_of(child) == Some(index),
                        &mut scanner,
                        found,
                    )?;
                    (has_more, index) = (scanner.next_item()?, index + 1);
                }
                Kind::Array
            }
            _ => scanner.value()?.kind,
        };
        found[node] = Some(Token { kind, raw: &scanner.input[start..scanner.position] });
        Ok(scanner)
    }

    /// Reads the value that comes next, for every step that leads to it.
    #[inline(always)]
    fn descend<'a>(
        &self,
        steps: &[(Child, usize)],
        leads_here: impl Fn(&Child) -> bool,
        scanner: &mut Scanner<'a>,
        found: Found<'_, 'a>,
    ) -> Result<(), Malformed> {
        let start = scanner.position;
        for (_, node) in steps.iter().filter(|(child, _)| leads_here(child)) {
            scanner.position = start;
            *scanner = self.visit(*node, *scanner, found)?;
        }
        if scanner.position == start {
            scanner.value()?;
        }
        Ok(())
    }

    /// Of a repeated key, only the last value counts.
    #[cold]
    fn forget(&self, node: usize, found: Found<'_, '_>) {
        found[node] = None;
        self.nodes[node].iter().for_each(|(_, inner)| self.forget(*inner, found));
    }
}

/// What follows the colon, if a member has the child's key.
#[inline(always)]
fn value_of<'a>(member: &'a [u8], child: &Child, may_have_escapes: bool) -> Option<&'a [u8]> {
    if may_have_escapes {
        return value_after_escaped_key(member, child);
    }
    let key = child.key.as_deref()?;
    let member = if member.first()? == &b'"' { member } else { member.trim_ascii_start() };
    let (own, rest) = member.get(1..)?.split_at_checked(key.len())?;
    let rest = rest.strip_prefix(b"\"").filter(|_| child.has_key(own))?;
    rest.trim_ascii_start().strip_prefix(b":")
}

#[inline(never)]
fn value_after_escaped_key<'a>(member: &'a [u8], child: &Child) -> Option<&'a [u8]> {
    let mut scanner = Scanner::new(member);
    child.has_key(&scanner.key().ok()?.text()).then(|| &member[scanner.position..])
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    const KEYS: [&str; 6] = ["a", "b", "", "0", r"\u0061", r#"a\":"#];
    const ATOMS: [&str; 6] = ["1", "null", "-2.5e3", r#""a""#, r#""}],[{""#, r#""\\""#];
    const PATHS: [&str; 9] =
        ["$", "a", "/", "/0", "/a/0", "$.a.b", "$[-1]", "$[1].a", "$.b[0][-2]"];

    fn document(rng: &mut Rng, depth: u8) -> String {
        let (space, count) = (rng.choice(["", "", " ", "\n\t"]).unwrap(), rng.usize(..5));
        let kind = if depth == 0 { 0 } else { rng.u8(..4) };
        let parts = (0..count).filter(|_| kind > 0).map(|_| match kind {
            1 => document(rng, depth - 1),
            _ => {
                let key = rng.choice(KEYS).unwrap();
                format!("{space}\"{key}\"{space}:{}", document(rng, depth - 1))
            }
        });
        let parts = Vec::from_iter(parts).join(",");
        match kind {
            0 => format!("{space}{}{space}", rng.choice(ATOMS).unwrap()),
            1 => format!("{space}[{parts}{space}]"),
            _ => format!("{{{parts}{space}}}{space}"),
        }
    }

    #[test]
    fn skimming_finds_what_checking_finds() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..5000 {
            let paths = [(); 2].map(|()| Path::new(rng.choice(PATHS).unwrap()).unwrap());
            let (seeker, text) = (Seeker::new(&paths).unwrap(), document(&mut rng, 3));
            let find = |text: &[u8], is_unchecked| {
                seeker.find((text, is_unchecked), |found| {
                    Vec::from_iter(found.map(|own| own.map(|own| (own.kind, own.raw.to_vec()))))
                })
            };
            let checked = find(text.as_bytes(), true).unwrap();
            assert_eq!(find(text.as_bytes(), false), Ok(checked), "{paths:?} in {text}");
            // A damaged value gives anything but a panic.
            drop(find(&text.as_bytes()[..rng.usize(..text.len())], false));
        }
    }
}
