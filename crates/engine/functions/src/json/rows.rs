//! The functions that turn JSON into rows. Each gives a list here, which the binder unnests.

use std::fmt::Write;

use fuselane_types::json::{Kind, Token};
use fuselane_types::nested::{ListBuilder, append_struct};
use fuselane_types::{Arena, DataType, Datum, Error, Result};

use super::extract::{atom, json, keys, text, type_name};
use super::path::{Path, plain_json_path, write_key_step};
use super::shallow;
use crate::datums::require;
use crate::definition::{Definition, bound, scalar};
use crate::kernel::Call;
use crate::overload::{Preparation, partial, preparation, share};
use crate::utf8::as_text;

const PATH: Preparation = preparation(&[1], |texts| share(Path::new(texts[0])));

/// The type of the rows of `json_each` and `json_tree`.
const NODES: &str = r#"STRUCT("key" VARCHAR, "value" JSON, "type" VARCHAR, atom JSON, id UBIGINT, parent UBIGINT, fullkey VARCHAR, path VARCHAR)[]"#;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json_each", "A row for each member or item, with the columns `key`, `value`, `type`, `atom`, `id`, `parent`, `fullkey` and `path`.", (r#"max(key) FROM json_each('{"a": 1, "b": 2}')"#, "b"),
        &[partial!("json JSON, path VARCHAR? -> any", |c, json: &[u8], path: Option<&str>| nodes(c, json, path, false)).try_typed(|_| NODES.parse())]),
    scalar("json_tree", "Such a row for the value itself, and for each value within it.", (r#"max(fullkey) FROM json_tree('{"a": [7]}')"#, "$.a[0]"),
        &[partial!("json JSON, path VARCHAR? -> any", |c, json: &[u8], path: Option<&str>| nodes(c, json, path, true)).try_typed(|_| NODES.parse())]),
    scalar("jsonb_each", "A row for each member of an object, with the columns `key` and `value`.", (r#"value FROM jsonb_each('{"a": "x"}')"#, r#""x""#),
        &[partial!("JSON|VARCHAR -> any", |c, object: &[u8]| members(c, object, json)).try_typed(|_| r#"STRUCT("key" VARCHAR, "value" JSON)[]"#.parse())]),
    scalar("json_each_text jsonb_each_text", "The same, with the values as `->>` gives them.", (r#"value FROM json_each_text('{"a": "x"}')"#, "x"),
        &[partial!("JSON|VARCHAR -> any", |c, object: &[u8]| members(c, object, text)).try_typed(|_| r#"STRUCT("key" VARCHAR, "value" VARCHAR)[]"#.parse())]),
    scalar("json_array_elements jsonb_array_elements", "A row for each item of an array, with the column `value`.", (r#"value FROM json_array_elements('["x"]')"#, r#""x""#),
        &[partial!("JSON|VARCHAR -> JSON[]", |c, array: &[u8]| items(c.arena, array, json))]),
    scalar("json_array_elements_text jsonb_array_elements_text", "The same, with the values as `->>` gives them.", (r#"value FROM json_array_elements_text('["x"]')"#, "x"),
        &[partial!("JSON|VARCHAR -> VARCHAR[]", |c, array: &[u8]| items(c.arena, array, text))]),
    scalar("json_object_keys jsonb_object_keys", "A row for each key of an object.", (r#"json_object_keys('{"a": 1}')"#, "a"),
        &[partial!("JSON|VARCHAR -> VARCHAR[]", |c, object: &[u8]| keys(Some(of_kind(object, Kind::Object)?), c.arena))]),
    bound("read_json_objects read_json_objects_auto read_ndjson_objects", "Each record of some JSON files, as it is, in the column `json`.",
        ("count(*) FROM information_schema.routines WHERE routine_name = 'read_json_objects'", "1"), &["path VARCHAR, filename BOOLEAN?, ignore_errors BOOLEAN?, format VARCHAR? -> TABLE"])
        .expanding_to("(path, filename := false, ignore_errors := false, format := 'auto') AS TABLE FROM read_json(path, records = false, columns = {json: 'JSON'}, filename := filename, ignore_errors := ignore_errors, format := format)"),
    scalar("jsonb_path_query", "A row for each value that a path leads to.", ("jsonb_path_query('[[7]]', '$[*][0]')", "7"), &[
        partial!("json JSON, path VARCHAR -> JSON[]", |c, root: &[u8], path: &Path| list_of(c.arena, path.matches(Token::parse(root)?, c.arena)?, json)).prepared(PATH),
    ]),
];

type Make = for<'a> fn(Option<Token<'a>>, &'a Arena) -> Result<Datum<'a>>;

/// `null` counts as an empty value of any kind.
fn of_kind(json: &[u8], kind: Kind) -> Result<Token<'_>> {
    let json = Token::parse(json)?;
    let wanted =
        if kind == Kind::Array { "the JSON is not an array" } else { "the JSON is not an object" };
    require(json.kind == kind || json.kind == Kind::Null, wanted).map(|()| json)
}

fn list_of<'a>(
    arena: &'a Arena,
    all: impl IntoIterator<Item = Token<'a>>,
    make: Make,
) -> Result<&'a [u8]> {
    let mut list = ListBuilder::new(DataType::Text);
    for one in all {
        arena.make_room(list.size())?;
        list.push(make(Some(one), arena)?);
    }
    list.finish(arena)
}

fn items<'a>(arena: &'a Arena, array: &'a [u8], make: Make) -> Result<&'a [u8]> {
    list_of(arena, of_kind(array, Kind::Array)?.items(), make)
}

/// A list of structs that is being built.
struct Rows<'a> {
    list: ListBuilder,
    row_type: DataType,
    row: Vec<u8>,
    arena: &'a Arena,
}

impl<'a> Rows<'a> {
    fn new(call: &Call<'_, 'a>) -> Self {
        let row_type = call.result.element().unwrap_or(DataType::Null);
        Self { list: ListBuilder::new(row_type), row_type, row: Vec::new(), arena: call.arena }
    }

    fn push(&mut self, values: &[Datum<'_>]) -> Result<()> {
        let of =
            self.row_type.struct_type().ok_or_else(|| Error::internal("a row is no struct"))?;
        self.row.clear();
        append_struct(of, values.iter().copied(), &mut self.row)?;
        self.arena.make_room(self.list.size() + self.row.len())?;
        self.list.push(Datum::Bytes(&self.row));
        Ok(())
    }
}

fn members<'a>(call: &Call<'_, 'a>, object: &'a [u8], make: Make) -> Result<&'a [u8]> {
    let mut rows = Rows::new(call);
    for (key, value) in of_kind(object, Kind::Object)?.members() {
        rows.push(&[Datum::Bytes(&key.text()), make(Some(value), call.arena)?])?;
    }
    rows.list.finish(call.arena)
}

/// A walk that makes the rows of `json_each` or `json_tree`.
struct Walk<'a> {
    rows: Rows<'a>,
    root: &'a [u8],
    path: String,
    is_tree: bool,
}

impl<'a> Walk<'a> {
    /// A value's id is where it starts in the text.
    fn id(&self, value: Token<'_>) -> Datum<'static> {
        Datum::Int((value.raw.as_ptr().addr() - self.root.as_ptr().addr()) as i128)
    }

    /// `parent` comes with the length of its path.
    fn add(&mut self, key: Datum<'_>, value: Token<'a>, parent: (Datum<'_>, usize)) -> Result<()> {
        let (found, arena, path) = (Some(value), self.rows.arena, self.path.as_bytes());
        let [json, type_name, atom] = [json, type_name, atom].map(|make| make(found, arena));
        let [own_path, parent_path] = [path, &path[..parent.1]].map(Datum::Bytes);
        self.rows.push(&[
            key,
            json?,
            type_name?,
            atom?,
            self.id(value),
            parent.0,
            own_path,
            parent_path,
        ])?;
        if self.is_tree { self.add_children(value) } else { Ok(()) }
    }

    fn add_children(&mut self, value: Token<'a>) -> Result<()> {
        let parent = (if self.is_tree { self.id(value) } else { Datum::Null }, self.path.len());
        for (key, member) in value.members().map(|(key, member)| (key.text(), member)) {
            write_key_step(&mut self.path, as_text(&key));
            self.add(Datum::Bytes(&key), member, parent)?;
            self.path.truncate(parent.1);
        }
        for (index, item) in value.items().enumerate() {
            write!(self.path, "[{index}]").map_err(Error::internal)?;
            self.add(Datum::Bytes(itoa::Buffer::new().format(index).as_bytes()), item, parent)?;
            self.path.truncate(parent.1);
        }
        Ok(())
    }
}

fn nodes<'a>(
    call: &Call<'_, 'a>,
    root: &'a [u8],
    path: Option<&str>,
    is_tree: bool,
) -> Result<&'a [u8]> {
    let whole = Token::parse(root)?;
    let whole = if is_tree { shallow(whole.raw)? } else { whole };
    let mut walk = Walk { rows: Rows::new(call), root, path: "$".into(), is_tree };
    let mut start = Some(whole);
    if let Some(path) = path {
        start = Path::new(path)?.children()?.iter().try_fold(whole, |parent, step| step.of(parent));
        walk.path.extend(plain_json_path(&fuselane_types::Value::text(path)));
    }
    match start {
        Some(start) if start.is_nested() && !is_tree => walk.add_children(start)?,
        Some(start) => walk.add(Datum::Null, start, (Datum::Null, walk.path.len()))?,
        None => {}
    }
    walk.rows.list.finish(call.arena)
}
