//! Constants that a statement needs while it is bound, such as options and lists of names.

use fuselane_types::nested::{List, Struct};
use fuselane_types::text::value_to_string;
use fuselane_types::{DataType, Datum};

use crate::OptionValue;

pub fn as_option(value: Datum<'_>, own: DataType) -> OptionValue {
    match (value, own.element(), own.struct_type()) {
        (Datum::Null, ..) => OptionValue::Null,
        (Datum::Bool(value), ..) => OptionValue::Boolean(value),
        (Datum::Bytes(bytes), Some(element), _) => {
            let list = List::new(bytes, element);
            match own.map_types() {
                Some((key_type, value_type)) => {
                    let entry = |(key, value)| {
                        (value_to_string(key, key_type), as_option(value, value_type))
                    };
                    OptionValue::Struct(list.entries().map(entry).collect())
                }
                None => {
                    OptionValue::List(list.iter().map(|item| as_option(item, element)).collect())
                }
            }
        }
        (Datum::Bytes(bytes), _, Some(of)) => {
            let fields = of.fields().iter().zip(Struct::new(bytes, of).iter());
            OptionValue::Struct(
                fields
                    .map(|(field, value)| (field.name.clone(), as_option(value, field.data_type)))
                    .collect(),
            )
        }
        _ if own.is_numeric() => OptionValue::Number(value_to_string(value, own)),
        _ => OptionValue::Text(value_to_string(value, own)),
    }
}

/// The texts of a list, if it has nothing else.
pub fn as_texts(value: OptionValue) -> Option<Vec<String>> {
    let OptionValue::List(items) = value else { return None };
    items
        .into_iter()
        .map(|item| if let OptionValue::Text(text) = item { Some(text) } else { None })
        .collect()
}
