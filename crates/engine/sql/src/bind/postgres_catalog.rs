//! PostgreSQL's `pg_catalog`, whose tables and functions are macros over `information_schema`.

use std::sync::LazyLock;

use fuselane_plan::Expr;
use fuselane_types::{DataType, Result, Value};
use rustc_hash::FxHashMap;

use super::typed::Typed;
use super::{Binder, fold};
use crate::syntax::tree::{Call, Cast, Name};

/// Each macro's text by its name and by whether it gives a table.
static MACROS: LazyLock<FxHashMap<(&str, bool), &str>> = LazyLock::new(|| {
    let source = include_str!("postgres_catalog.sql");
    let entry = |text: &'static str| {
        let (names, text) = text.split_at(text.find('(').unwrap_or(0));
        let text = text.split(";\n").next().unwrap_or(text);
        names.split(", ").map(move |name| ((name, text.contains(") AS TABLE")), text))
    };
    source.split("\nCREATE MACRO ").skip(1).flat_map(entry).collect()
});

/// The text of a built-in macro, whether it is in the function table or here.
pub fn built_in_text(name: &str, is_table: bool) -> Option<&'static str> {
    fuselane_functions::expansion_of(name, is_table)
        .or_else(|| MACROS.get(&(name, is_table)).copied())
}

/// A `regproc` is an ENUM here. Its label `-` stands for no function, which is also written 0.
pub fn beside_procedure(value: Typed, other: DataType) -> Typed {
    let is_procedure = matches!(other, DataType::Enum(own) if own.label(0) == "-");
    match is_procedure
        && value.data_type().is_integer()
        && value.expr.as_literal() == Some(&Value::Int(0))
    {
        true => Expr::literal(Value::Int(0), other).into(),
        false => value,
    }
}

impl Binder<'_> {
    /// A cast to a type such as `regclass` turns a name into its id, and an id into its name.
    pub(super) fn catalog_cast(&mut self, cast: &Cast) -> Result<Option<Typed>> {
        if !matches!(&cast.target.name[..], "REGCLASS" | "REGNAMESPACE" | "REGPROC" | "REGTYPE") {
            return Ok(None);
        }
        let name = Name::new(fold(&cast.target.name), cast.target.place);
        self.built_in_macro(&Call::plain(name.into(), vec![cast.value.clone()]))
    }
}
