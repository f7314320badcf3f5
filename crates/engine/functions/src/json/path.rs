//! Paths into JSON: `$.a[0]`, the JSON Pointer `/a/0`, or a bare key.

use std::fmt::Write;

use fuselane_types::json::{Kind, Token};
use fuselane_types::text::quoted;
use fuselane_types::{Arena, Error, Result, Value};

use super::{MAX_DEPTH, too_deep};

/// A position in an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    FromStart(usize),
    /// 1 is the last item, and 0 the place after it.
    FromEnd(usize),
}

impl Position {
    pub fn of(signed: i64) -> Self {
        let distance = signed.unsigned_abs() as usize;
        if signed < 0 { Self::FromEnd(distance) } else { Self::FromStart(distance) }
    }

    pub fn index(self, length: impl FnOnce() -> usize) -> Option<usize> {
        match self {
            Self::FromStart(index) => Some(index),
            Self::FromEnd(distance) => length().checked_sub(distance),
        }
    }
}

/// One step down: by its key in an object, or by its position in an array.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Child {
    pub key: Option<Box<[u8]>>,
    pub position: Option<Position>,
}

impl Child {
    pub fn keyed(key: &str) -> Self {
        Self { key: Some(key.as_bytes().into()), position: None }
    }

    /// A key, which is also a position if it is a number.
    pub fn open(text: &str) -> Self {
        Self { position: text.parse().ok().map(Position::of), ..Self::keyed(text) }
    }

    pub fn at(position: Position) -> Self {
        Self { key: None, position: Some(position) }
    }

    #[inline(always)]
    pub fn has_key(&self, text: &[u8]) -> bool {
        self.key.as_deref().is_some_and(|key| key.first() == text.first() && key == text)
    }

    /// Its place among the members or items of `parent`, if it could be there, and its value if it is.
    pub fn find<'a>(
        &self,
        parent: Kind,
        children: impl Iterator<Item = (Option<Token<'a>>, Token<'a>)> + Clone,
    ) -> Option<(usize, Option<Token<'a>>)> {
        if parent == Kind::Array {
            let index = self.position?.index(|| children.clone().count())?;
            return Some((index, { children }.nth(index).map(|(_, item)| item)));
        }
        (parent == Kind::Object && self.key.is_some()).then_some(())?;
        let (mut found, mut count) = (None, 0);
        for (key, value) in children {
            found = if key.is_some_and(|key| self.has_key(&key.text())) {
                Some((count, Some(value)))
            } else {
                found
            };
            count += 1;
        }
        found.or(Some((count, None)))
    }

    pub fn of<'a>(&self, parent: Token<'a>) -> Option<Token<'a>> {
        self.find(parent.kind, parent.children())?.1
    }
}

#[derive(Clone, Debug)]
enum Step {
    Child(Child),
    AllMembers,
    AllItems,
    AllChildren,
    /// The value itself, and all that lies within it.
    Descendants,
}

#[derive(Clone, Debug)]
pub(super) struct Path {
    steps: Vec<Step>,
    /// To PostgreSQL's operators, a text that starts with a slash is a key like any other.
    pub otherwise: Option<Child>,
}

impl Path {
    pub fn new(text: &str) -> Result<Self> {
        let steps = match text.as_bytes() {
            [] => Some(Vec::new()),
            [b'/', ..] => Some(text[1..].split('/').map(pointer_step).collect()),
            [b'$'] | [b'$', b'.' | b'[' | b']' | b'*', ..] => dollar_steps(&text[1..]),
            _ => Some(vec![Step::Child(Child::keyed(text))]),
        };
        let steps = steps.ok_or_else(|| {
            Error::data(format!("JSON path error: {} is not a path like $.a[0]", quoted(text)))
        })?;
        let otherwise = text.starts_with('/').then(|| Child::keyed(text));
        if steps.len() > MAX_DEPTH { Err(too_deep()) } else { Ok(Self { steps, otherwise }) }
    }

    /// The steps, unless the path has a wildcard.
    pub fn children(&self) -> Result<Vec<Child>> {
        let child =
            |step: &Step| if let Step::Child(own) = step { Some(own.clone()) } else { None };
        self.steps.iter().map(child).collect::<Option<_>>().ok_or_else(|| {
            Error::data(
                "a wildcard is not supported here: it needs a constant path that is only read",
            )
        })
    }

    /// Cuts the path before its first wildcard, and gives the rest if there is one.
    pub fn split_off_wildcard(&mut self) -> Option<Self> {
        let first = self.steps.iter().position(|step| !matches!(step, Step::Child(_)))?;
        Some(Self { steps: self.steps.split_off(first), otherwise: None })
    }

    pub fn has_wildcard(&self) -> bool {
        self.steps.iter().any(|step| !matches!(step, Step::Child(_)))
    }

    /// All that the path leads to, level by level.
    pub fn matches<'a>(&self, root: Token<'a>, arena: &Arena) -> Result<Vec<Token<'a>>> {
        let values = |parent: Token<'a>| parent.members().map(|(_, value)| value);
        let (mut found, mut root) = (Vec::new(), Some(root));
        for step in &self.steps {
            for parent in root.take().into_iter().chain(std::mem::take(&mut found)) {
                arena.check_cancelled()?;
                arena.make_room(size_of_val(&found[..]))?;
                match step {
                    Step::Child(child) => found.extend(child.of(parent)),
                    Step::AllMembers => found.extend(values(parent)),
                    Step::AllItems => found.extend(parent.items()),
                    Step::AllChildren => found.extend(values(parent).chain(parent.items())),
                    Step::Descendants => {
                        let mut next = found.len();
                        found.push(super::shallow(parent.raw)?);
                        while let Some(&inner) = found.get(next) {
                            found.extend(values(inner).chain(inner.items()));
                            next += 1;
                        }
                    }
                }
            }
        }
        found.extend(root);
        Ok(found)
    }
}

/// A part of a JSON Pointer (RFC 6901).
fn pointer_step(part: &str) -> Step {
    let is_index = part == "0" || part.starts_with(|first| matches!(first, '1'..='9'));
    let position = part.parse().ok().filter(|_| is_index).map(Position::FromStart);
    let position = position.or((part == "-").then_some(Position::FromEnd(0)));
    Step::Child(Child { position, ..Child::keyed(&part.replace("~1", "/").replace("~0", "~")) })
}

/// The key in the quotes at the start of a text, and what follows them.
fn quoted_key(text: &str) -> Option<(String, &str)> {
    let quote = text.chars().next().filter(|first| matches!(first, '"' | '\''))?;
    let (mut key, mut rest) = (String::new(), text[1..].chars());
    loop {
        match rest.next()? {
            '\\' if rest.as_str().starts_with([quote, '\\']) => key.extend(rest.next()),
            end if end == quote => return Some((key, rest.as_str())),
            other => key.push(other),
        }
    }
}

fn bracketed_step(inside: &str) -> Option<(Step, &str)> {
    if let Some((key, after)) = quoted_key(inside) {
        return Some((Step::Child(Child::open(&key)), after.strip_prefix(']')?));
    }
    let (index, after) = inside.split_once(']')?;
    let number = |digits: &str| digits.parse().ok().filter(|_| !digits.starts_with('+'));
    let position = match index.strip_prefix("#-").or(index.strip_prefix('-')) {
        _ if index == "*" => return Some((Step::AllItems, after)),
        _ if index == "#" => Position::FromEnd(0),
        _ if index == "last" => Position::FromEnd(1),
        Some(digits) if number(digits)? > 0 => Position::FromEnd(number(digits)?),
        digits => Position::FromStart(number(digits.unwrap_or(index))?),
    };
    Some((Step::Child(Child::at(position)), after))
}

fn dollar_steps(mut rest: &str) -> Option<Vec<Step>> {
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let step;
        (step, rest) = if let Some(inside) = rest.strip_prefix('[') {
            bracketed_step(inside)?
        } else if let Some(after) = rest.strip_prefix("..*").or(rest.strip_prefix(".**")) {
            steps.push(Step::Descendants);
            (Step::AllChildren, after)
        } else if let Some(after) = rest.strip_prefix("..") {
            (Step::Descendants, if after.starts_with('[') { after } else { &rest[1..] })
        } else if let Some(after) = rest.strip_prefix(".*") {
            (Step::AllMembers, after)
        } else if rest.starts_with(".\"") {
            quoted_key(&rest[1..]).map(|(key, after)| (Step::Child(Child::keyed(&key)), after))?
        } else {
            let bare = rest.strip_prefix('.')?;
            let (key, after) = bare.split_at(bare.find(['.', '[']).unwrap_or(bare.len()));
            (Step::Child(Child::keyed(Some(key).filter(|key| !key.is_empty())?)), after)
        };
        steps.push(step);
    }
    Some(steps)
}

fn in_quotes(key: &str) -> String {
    format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Appends the step to a member.
pub(super) fn write_key_step(path: &mut String, key: &str) {
    let is_bare = key.starts_with(|first: char| first.is_ascii_alphabetic())
        && key.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    path.push('.');
    path.push_str(&if is_bare { key.into() } else { in_quotes(key) });
}

/// Appends a step that is a key in an object, and a position in an array.
pub(super) fn write_open_step(path: &mut String, step: &str) {
    path.extend(["[", &in_quotes(step), "]"]);
}

/// Whether a path can lead to several values.
pub fn has_json_wildcard(path: &str) -> bool {
    Path::new(path).is_ok_and(|path| path.has_wildcard())
}

/// The steps after `$` for a constant path or position, if it leads to at most one value in one
/// way. Two such texts joined are one path after the other.
pub fn plain_json_path(path: &Value) -> Option<String> {
    let children = match path {
        Value::Int(position) => vec![Child::at(Position::of((*position).try_into().ok()?))],
        Value::Bytes(text) => {
            let path = Path::new(str::from_utf8(text).ok()?).ok()?;
            path.children().ok().filter(|_| path.otherwise.is_none())?
        }
        _ => return None,
    };
    let mut text = String::new();
    for Child { key, position } in children {
        match (key.as_deref().map(String::from_utf8_lossy), position) {
            (Some(key), Some(_)) => write_open_step(&mut text, &key),
            (Some(key), None) => write_key_step(&mut text, &key),
            (None, Some(Position::FromStart(index))) => write!(text, "[{index}]").ok()?,
            (None, Some(Position::FromEnd(distance @ 1..))) => {
                write!(text, "[-{distance}]").ok()?
            }
            (None, _) => text.push_str("[#]"),
        }
    }
    Some(text)
}
