//! The options of readers and writers. Whoever knows an option takes it; what is left is unknown.

use fuselane_types::json::{Kind, Token};
use fuselane_types::text::value_to_string;
use fuselane_types::{DataType, Error, Field, Result};

use crate::NamedOption;

#[derive(Clone)]
pub struct Options {
    given: Vec<(String, String)>,
    known: Vec<&'static str>,
}

type Names = &'static [&'static str];

fn owned(token: Token<'_>) -> String {
    String::from_utf8_lossy(&token.text()).into_owned()
}

/// The items of `text`, if it is a JSON array.
pub fn string_list(text: &str) -> Option<Vec<String>> {
    let array = Token::parse(text.as_bytes()).ok().filter(|json| json.kind == Kind::Array)?;
    Some(array.items().map(owned).collect())
}

/// The members of `text`, if it is a JSON object.
fn string_map(text: &str) -> Option<Vec<(String, String)>> {
    let object = Token::parse(text.as_bytes()).ok().filter(|json| json.kind == Kind::Object)?;
    Some(object.members().map(|(key, value)| (owned(key), owned(value))).collect())
}

/// `GB` counts in thousands, and `GiB` in 1024s.
pub fn parse_size(text: &str) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number: f64 = text[..text.len() - unit.len()].parse().ok()?;
    let multiplier = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" | "bytes" => 1.0,
        unit => {
            let (prefix, rest) = unit.split_at_checked(1)?;
            let base: f64 = match rest {
                "" | "b" => 1000.0,
                "i" | "ib" => 1024.0,
                _ => return None,
            };
            base.powi("kmgt".find(prefix)? as i32 + 1)
        }
    };
    Some((number * multiplier).round() as u64).filter(|bytes| *bytes > 0)
}

pub fn flag(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "on" | "1" => Some(true),
        "false" | "off" | "0" => Some(false),
        _ => None,
    }
}

impl Options {
    pub fn new(options: &[NamedOption]) -> Result<Self> {
        let given = options.iter().map(|(name, value, data_type)| {
            if value.is_null() {
                return Err(Error::binding(format!("the option {name} cannot be NULL")));
            }
            Ok((name.to_ascii_lowercase(), value_to_string(value.as_datum(), *data_type)))
        });
        Ok(Self { given: given.collect::<Result<_>>()?, known: Vec::new() })
    }

    /// The options as text, which say the format too if one was chosen.
    pub fn listed(&self, format: Option<crate::Format>) -> Vec<(String, String)> {
        let format = format.filter(|_| self.peek("format").is_none());
        let format = format.map(|format| ("format".into(), format.name().into()));
        self.given.iter().cloned().chain(format).collect()
    }

    /// Looks at an option and leaves it.
    pub fn peek(&self, name: &str) -> Option<&str> {
        self.given.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// Gives an option the one value that it can have for `subject`.
    pub fn fix(&mut self, name: &str, value: &str, subject: &str) -> Result<()> {
        if self.peek(name).is_some() {
            return Err(Error::binding(format!("the option {name} does not apply to {subject}")));
        }
        self.given.push((name.into(), value.into()));
        Ok(())
    }

    /// Takes the option that has one of `names`.
    pub fn text(&mut self, names: Names) -> Result<Option<String>> {
        self.known.extend(names);
        let mut found = self.given.extract_if(.., |(name, _)| names.contains(&name.as_str()));
        match (found.next(), found.next()) {
            (_, Some((name, _))) => {
                Err(Error::binding(format!("the option {name} is given twice")))
            }
            (first, None) => Ok(first.map(|(_, value)| value)),
        }
    }

    /// Takes an option through `parse`, which accepts what `expected` describes.
    pub fn parsed<T>(
        &mut self,
        names: Names,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(text) = self.text(names)? else { return Ok(None) };
        parse(&text).map(Some).ok_or_else(|| {
            Error::binding(format!("the option {} must be {expected}, not '{text}'", names[0]))
        })
    }

    pub fn flag(&mut self, names: Names) -> Result<Option<bool>> {
        self.parsed(names, "true or false", flag)
    }

    pub fn count(&mut self, names: Names) -> Result<Option<usize>> {
        self.parsed(names, "a whole number from 0 up", |text| text.parse().ok())
    }

    /// Bytes, such as `1000000`, `'10MB'` or `'1 GiB'`.
    pub fn size(&mut self, names: Names) -> Result<Option<u64>> {
        self.parsed(names, "a size such as '100MB'", parse_size)
    }

    /// One character, or none for the empty text.
    pub fn character(&mut self, names: Names) -> Result<Option<Option<u8>>> {
        self.parsed(names, "one ASCII character", |text| match text.as_bytes() {
            b"" => Some(None),
            b"\\t" => Some(Some(b'\t')),
            &[byte] if !matches!(byte, b'\n' | b'\r') => Some(Some(byte)),
            _ => None,
        })
    }

    /// A list, or a single text as a list of one.
    pub fn list(&mut self, names: Names) -> Result<Option<Vec<String>>> {
        Ok(self.text(names)?.map(|text| string_list(&text).unwrap_or_else(|| vec![text])))
    }

    /// Types by column name, or by position, where the names are empty.
    pub fn fields(&mut self, names: Names) -> Result<Option<Vec<Field>>> {
        let expected = "a map from columns to types, such as {'id': 'INTEGER'}";
        let pairs = self.parsed(names, expected, |text| {
            let unnamed = |types: Vec<String>| types.into_iter().map(|t| (String::new(), t));
            let pairs = string_map(text).or_else(|| Some(unnamed(string_list(text)?).collect()));
            pairs.filter(|pairs| !pairs.is_empty())
        })?;
        let field = |(name, data_type): (String, String)| {
            Ok(Field { name, data_type: data_type.parse::<DataType>()? })
        };
        pairs.map(|pairs| pairs.into_iter().map(field).collect()).transpose()
    }

    /// Fails if an option is left. `purpose` completes "unknown option for …".
    pub fn finish(mut self, purpose: &str) -> Result<()> {
        let Some((name, _)) = self.given.first() else { return Ok(()) };
        self.known.sort_unstable();
        let likeness = |known: &&str| (strsim::jaro_winkler(name, known) * 1000.0) as u32;
        let hint = match self.known.iter().copied().max_by_key(likeness) {
            Some(known) if likeness(&known) >= 820 => format!("did you mean {known}?"),
            _ => format!("the options are {}", self.known.join(", ")),
        };
        Err(Error::binding(format!("unknown option {name} for {purpose}; {hint}")))
    }
}
