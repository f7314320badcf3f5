//! The type of each place in a file, and how to read it: from the shape of its values, or as declared.

use std::collections::HashSet;

use fuselane_types::{ANY_NUMBER, DataType, Error, Field, Result, fold_name};

use super::keys::Keys;
use super::shape::{Members, Rules, Shape};
use crate::table::{Places, distinct_names};
use crate::text::column::Reading;
use crate::text::profile::{Profile, Spelling};

/// The values at one place.
pub struct Node {
    pub data_type: DataType,
    pub form: Form,
}

pub enum Form {
    Scalar(Reading),
    Json,
    List(Box<Node>),
    Struct(Record),
    /// Its keys, and its values.
    Map(Box<[Node; 2]>),
}

/// The fields that the keys of an object fill.
pub struct Record {
    pub fields: Vec<Field>,
    pub nodes: Vec<Node>,
    pub keys: Keys,
    /// The field of each key that has one.
    pub key_fields: Vec<Option<usize>>,
    /// Declared fields take keys in any case.
    pub declared: Option<Places>,
}

fn scalar(
    profile: &Profile,
    declared: Option<DataType>,
    name: &str,
    rules: &Rules,
) -> Result<Reading> {
    let spelling = profile.spelling(rules.hints.mark, rules.hints.order).unwrap_or(Spelling::Text);
    Ok(spelling.reading(profile.narrowed(spelling).data_type(declared, name)?, &rules.hints))
}

impl Node {
    fn scalar(reading: Reading) -> Self {
        Self { data_type: reading.data_type, form: Form::Scalar(reading) }
    }

    fn spellings(&self) -> String {
        match &self.form {
            Form::Scalar(reading) => format!("{reading:?}"),
            Form::Json => String::new(),
            Form::List(items) => items.spellings(),
            Form::Struct(record) => record.spellings(),
            Form::Map(pair) => pair[1].spellings(),
        }
    }

    /// `name` is that of the column, for errors.
    pub fn found(shape: Shape, name: &str, rules: &Rules) -> Result<Self> {
        let (data_type, form) = match shape {
            Shape::Open => return Ok(Self::scalar(Reading::default())),
            Shape::Scalar(_, profile) | Shape::Declared(profile) => {
                return Ok(Self::scalar(scalar(&profile, None, name, rules)?));
            }
            Shape::Mixed => (DataType::Json, Form::Json),
            Shape::List(items) => {
                let items = Self::found(*items, name, rules)?;
                (DataType::list(items.data_type)?, Form::List(items.into()))
            }
            Shape::Object(members) if are_field_names(&members.keys) => {
                let record = Record::found(*members, rules)?;
                (DataType::structure(record.fields.clone())?, Form::Struct(record))
            }
            Shape::Object(members) => {
                let is_empty = members.shapes.is_empty();
                let values = if is_empty {
                    Shape::Mixed
                } else {
                    members.into_values(Profile::merge, rules)
                };
                return Self::found(Shape::Map(values.into()), name, rules);
            }
            Shape::Map(values) => {
                let pair =
                    [Self::declared(DataType::Text, rules), Self::found(*values, name, rules)?];
                (DataType::map(DataType::Text, pair[1].data_type)?, Form::Map(pair.into()))
            }
        };
        Ok(Self { data_type, form })
    }

    fn declared(data_type: DataType, rules: &Rules) -> Self {
        let inner = |part| Self::declared(part, rules);
        let form = if let Some((keys, values)) = data_type.map_types() {
            Form::Map([keys, values].map(inner).into())
        } else if let Some(element) = data_type.element() {
            Form::List(inner(element).into())
        } else if let Some(of) = data_type.struct_type() {
            let (mut keys, fields) = (Keys::default(), of.fields().to_vec());
            let key_fields =
                fields.iter().map(|field| Some(keys.add(field.name.as_bytes()))).collect();
            let (nodes, declared) = (of.types().map(inner).collect(), Some(Places::new(&fields)));
            Form::Struct(Record { fields, nodes, keys, key_fields, declared })
        } else if data_type == DataType::Json {
            Form::Json
        } else {
            let reading =
                Reading { data_type, patterns: rules.hints.patterns.clone(), ..Reading::default() };
            Form::Scalar(reading)
        };
        Self { data_type, form }
    }
}

/// A struct needs a field, and cannot tell apart names that differ only in their case.
fn are_field_names(keys: &Keys) -> bool {
    let mut seen = HashSet::new();
    let is_new =
        |name: &Vec<u8>| !name.is_empty() && seen.insert(fold_name(&String::from_utf8_lossy(name)));
    !keys.names.is_empty() && keys.names.iter().all(is_new)
}

fn names_of(keys: &Keys) -> Vec<String> {
    keys.names.iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect()
}

impl Record {
    pub fn field_of(&self, key: &[u8]) -> Option<usize> {
        match (self.keys.find(key), &self.declared) {
            (Some(key), _) => self.key_fields[key],
            (None, declared) => declared.as_ref()?.get(&String::from_utf8_lossy(key)),
        }
    }

    /// Which key fills which field, and how each value is read. Equal types leave that open.
    pub fn spellings(&self) -> String {
        let keys = self.declared.is_none().then_some(&self.keys.names);
        format!("{keys:?} {:?}", Vec::from_iter(self.nodes.iter().map(Node::spellings)))
    }

    pub fn found(Members { keys, shapes }: Members, rules: &Rules) -> Result<Self> {
        let names = distinct_names(names_of(&keys).into_iter());
        let nodes =
            shapes.into_iter().zip(&names).map(|(shape, name)| Node::found(shape, name, rules));
        let nodes = nodes.collect::<Result<Vec<_>>>()?;
        let fields = names
            .into_iter()
            .zip(&nodes)
            .map(|(name, node)| Field { name, data_type: node.data_type });
        let key_fields = (0..nodes.len()).map(Some).collect();
        Ok(Self { fields: fields.collect(), nodes, keys, key_fields, declared: None })
    }

    /// The columns that the user has named, for a file with these members.
    pub fn declared(
        Members { keys, shapes }: Members,
        fields: Vec<Field>,
        rules: &Rules,
        file: &str,
    ) -> Result<Self> {
        let (names, places) = (names_of(&keys), Places::new(&fields));
        let key_fields: Vec<_> = names.iter().map(|name| places.get(name)).collect();
        if !names.is_empty() && key_fields.iter().all(Option::is_none) {
            let keys = names[..names.len().min(20)].join(", ");
            return Err(Error::data(format!(
                "no key of '{file}' is a column's name: its keys are {keys}"
            )));
        }
        let mut first_shapes = vec![None; fields.len()];
        for (field, shape) in
            key_fields.iter().zip(shapes).filter_map(|(field, shape)| Some(((*field)?, shape)))
        {
            first_shapes[field].get_or_insert(shape);
        }
        let node = |(Field { name, data_type }, shape): (&Field, _)| match shape {
            Some(Shape::Declared(profile))
                if !data_type.is_nested() && *data_type != DataType::Json =>
            {
                Ok(Node::scalar(scalar(&profile, Some(*data_type), name, rules)?))
            }
            _ if *data_type == ANY_NUMBER => Ok(Node::declared(DataType::Text, rules)),
            _ => Ok(Node::declared(*data_type, rules)),
        };
        let nodes = fields.iter().zip(first_shapes).map(node).collect::<Result<Vec<_>>>()?;
        let fields = fields
            .into_iter()
            .zip(&nodes)
            .map(|(field, node)| Field { data_type: node.data_type, ..field });
        Ok(Self { fields: fields.collect(), nodes, keys, key_fields, declared: Some(places) })
    }
}
