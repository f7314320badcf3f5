//! The nested types, and their limits.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use super::{Packing, piece_count};
use crate::interned::Interner;
use crate::{DataType, Error, ErrorKind, Field, Result, fold_name, nested_types};

/// Lists, structs and maps inside one another.
pub const MAX_DEPTH: usize = 100;
pub const MAX_ARRAY_LENGTH: u32 = 100_000;
/// The fields of a type, at all depths. Types share their parts, so a short query can spell a huge one.
const MAX_FIELDS: usize = 250_000;
/// About what a field takes besides its name.
const BYTES_PER_FIELD: usize = 128;

static ELEMENTS: Interner<DataType> = Interner::new();
static STRUCTS: Interner<StructType> = Interner::new();

/// Where a field lies in a struct's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub packing: Packing,
    pub at: usize,
    /// The slot of the last field before it that has an end, which is where its own bytes start.
    pub previous_end: Option<usize>,
}

#[derive(PartialEq)]
pub struct StructType {
    fields: Vec<Field>,
    slots: Vec<Slot>,
    by_name: HashMap<String, usize>,
    /// The bytes of the NULL bits and the slots.
    fixed_bytes: usize,
    depth: usize,
    all_fields: usize,
    pieces: usize,
    is_equal_by_bytes: bool,
}

pub fn too_deep() -> Error {
    let message =
        format!("lists, structs and maps are nested too deeply: the limit is {MAX_DEPTH}");
    Error::new(ErrorKind::Limit, message)
}

impl StructType {
    fn new(fields: Vec<Field>) -> Result<Self> {
        let types = || fields.iter().map(|field| field.data_type);
        let depth = 1 + types().map(DataType::depth).max().unwrap_or(0);
        let all_fields = types().map(|own| 1 + own.all_fields()).sum();
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        if all_fields > MAX_FIELDS {
            let message = format!("a struct has too many fields: the limit is {MAX_FIELDS}");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut by_name = HashMap::new();
        if fields.iter().any(|field| !field.name.is_empty()) {
            for (position, Field { name, .. }) in fields.iter().enumerate() {
                if by_name.insert(fold_name(name), position).is_some() {
                    return Err(Error::binding(format!(
                        "a struct has two fields named \"{name}\""
                    )));
                }
            }
        }
        let (mut slots, mut at, mut previous_end) = (Vec::new(), fields.len().div_ceil(8), None);
        for packing in types().map(Packing::of) {
            slots.push(Slot { packing, at, previous_end });
            previous_end = (packing == Packing::Bytes).then_some(at).or(previous_end);
            at += packing.width();
        }
        let pieces = 1 + types().map(piece_count).sum::<usize>();
        let is_equal_by_bytes = types().all(DataType::is_equal_by_bytes);
        let fixed_bytes = at;
        Ok(Self {
            fields,
            slots,
            by_name,
            fixed_bytes,
            depth,
            all_fields,
            pieces,
            is_equal_by_bytes,
        })
    }

    #[inline]
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub fn types(&self) -> impl ExactSizeIterator<Item = DataType> + Clone + '_ {
        self.fields.iter().map(|field| field.data_type)
    }

    /// The field with this name, in any case.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).or_else(|| self.by_name.get(&fold_name(name))).copied()
    }

    /// Whether it is the type of a row such as `(1, 'a')`, whose fields have only positions.
    pub fn is_unnamed(&self) -> bool {
        self.by_name.is_empty() && !self.fields.is_empty()
    }

    /// The name of a field where one is needed, as in Arrow.
    pub fn name_of(&self, position: usize) -> String {
        match self.is_unnamed() {
            true => format!("element{}", position + 1),
            false => self.fields[position].name.clone(),
        }
    }

    #[inline]
    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Where the bytes of the fields that have ends start.
    #[inline]
    pub fn fixed_bytes(&self) -> usize {
        self.fixed_bytes
    }

    pub(super) fn piece_count(&self) -> usize {
        self.pieces
    }
}

impl Hash for StructType {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fields.hash(state);
    }
}

impl std::fmt::Debug for StructType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self.fields.iter().map(|it| (&it.name, it.data_type))).finish()
    }
}

fn interned_element(element: DataType) -> Result<crate::Interned<DataType>> {
    if element.depth() >= MAX_DEPTH { Err(too_deep()) } else { ELEMENTS.intern(element, 0) }
}

impl DataType {
    pub fn list(element: Self) -> Result<Self> {
        interned_element(element).map(Self::List)
    }

    pub fn array(element: Self, length: u32) -> Result<Self> {
        if !(1..=MAX_ARRAY_LENGTH).contains(&length) {
            let message = format!("an array's length must be from 1 to {MAX_ARRAY_LENGTH}");
            return Err(Error::binding(message));
        }
        Ok(Self::Array(interned_element(element)?, length))
    }

    /// The names must differ, unless all are empty.
    pub fn structure(fields: Vec<Field>) -> Result<Self> {
        let bytes = fields.iter().map(|field| BYTES_PER_FIELD + 2 * field.name.len()).sum();
        STRUCTS.intern(StructType::new(fields)?, bytes).map(Self::Struct)
    }

    /// The struct without names that has fields of these types.
    pub fn row(types: impl IntoIterator<Item = Self>) -> Result<Self> {
        let field = |data_type| Field { name: String::new(), data_type };
        Self::structure(types.into_iter().map(field).collect())
    }

    pub fn map(key: Self, value: Self) -> Result<Self> {
        let field = |(name, data_type): (&str, _)| Field { name: name.into(), data_type };
        let entry = Self::structure([("key", key), ("value", value)].map(field).into())?;
        interned_element(entry).map(Self::Map)
    }

    #[inline]
    pub fn is_nested(self) -> bool {
        matches!(self, nested_types!())
    }

    /// A list or an array.
    pub fn is_list(self) -> bool {
        matches!(self, Self::List(_) | Self::Array(..))
    }

    /// The type of the elements of a list or an array, or of the entries of a map.
    #[inline]
    pub fn element(self) -> Option<Self> {
        let (Self::List(element) | Self::Array(element, _) | Self::Map(element)) = self else {
            return None;
        };
        Some(*element)
    }

    #[inline]
    pub fn struct_type(self) -> Option<&'static StructType> {
        if let Self::Struct(of) = self { Some(of.get()) } else { None }
    }

    /// The types of a map's keys and values.
    pub fn map_types(self) -> Option<(Self, Self)> {
        let Self::Map(entry) = self else { return None };
        let [key, value] = entry.struct_type()?.fields() else { return None };
        Some((key.data_type, value.data_type))
    }

    /// Whether this type, or any type inside it, passes a test.
    pub fn has_part(self, test: &impl Fn(Self) -> bool) -> bool {
        test(self)
            || self.element().is_some_and(|element| element.has_part(test))
            || self.struct_type().is_some_and(|of| of.types().any(|own| own.has_part(test)))
    }

    /// The same nesting, with other types in the place of those that are not nested.
    pub fn with_leaves(self, replace: &impl Fn(Self) -> Self) -> Result<Self> {
        if let Some(of) = self.struct_type() {
            let field = |Field { name, data_type }: &Field| {
                Ok(Field { name: name.clone(), data_type: data_type.with_leaves(replace)? })
            };
            return Self::structure(of.fields().iter().map(field).collect::<Result<_>>()?);
        }
        let Some(element) = self.element() else { return Ok(replace(self)) };
        let element = interned_element(element.with_leaves(replace)?)?;
        Ok(match self {
            Self::Array(_, length) => Self::Array(element, length),
            _ if self.is_list() => Self::List(element),
            _ => Self::Map(element),
        })
    }

    /// Whether values that are equal in SQL are packed alike. The two zeros of a float are not.
    pub fn is_equal_by_bytes(self) -> bool {
        match (self.struct_type(), self.element()) {
            (Some(of), _) => of.is_equal_by_bytes,
            (_, Some(element)) => element.is_equal_by_bytes(),
            _ => !self.is_float() && self != Self::Interval,
        }
    }

    /// How many lists, structs and maps lie inside one another.
    pub fn depth(self) -> usize {
        match self.struct_type() {
            Some(of) => of.depth,
            None => self.element().map_or(0, |element| 1 + element.depth()),
        }
    }

    fn all_fields(self) -> usize {
        match self.struct_type() {
            Some(of) => of.all_fields,
            None => self.element().map_or(0, Self::all_fields),
        }
    }
}
