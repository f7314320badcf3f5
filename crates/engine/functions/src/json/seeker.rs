//! Finds the values at several paths in one pass, which also checks the whole text.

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
}

type Found<'f, 'a> = &'f mut [Option<Token<'a>>];

impl Seeker {
    pub fn new<'p>(paths: impl IntoIterator<Item = &'p Path>) -> Result<Self> {
        let mut seeker = Self { nodes: vec![Vec::new()], ends: Vec::new() };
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
        let checked = self.visit(0, Scanner::new(text), found).and_then(|mut scanner| {
            if is_unchecked { scanner.finish_strictly() } else { scanner.finish() }
        });
        checked.map_err(|malformed| malformed.in_text(text))?;
        Ok(take(&mut self.ends.iter().map(|&[end, otherwise]| found[end].or(found[otherwise]))))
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
