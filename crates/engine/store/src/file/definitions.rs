//! The bytes of what the catalog defines.
//!
//! An object is the word for its kind and a list of named texts, so a new kind or property needs no
//! new format.

use std::str::FromStr;
use std::sync::Arc;

use fuselane_types::{
    CatalogName, CheckDefinition, ColumnDefinition, DataType, Deferral, Definition, Error,
    ErrorKind, ForeignKey, Generation, IndexDefinition, IndexMethod, KeyDefinition, Object,
    OnChange, Position, Result, SequenceDefinition, SequenceOwner, TableDefinition, ViewDefinition,
};

use super::codec::{Decoder, Encoder};
use crate::Catalog;

pub(super) fn encode_definition(table: &TableDefinition, out: &mut Encoder) {
    let columns = |out: &mut Encoder, all: &[usize]| out.list(all, |out, &at| out.count(at));
    encode_name(&table.name, out);
    out.optional_text(&table.comment);
    out.list(&table.columns, |out, column| encode_column(column, out));
    out.list(&table.keys, |out, key| {
        out.optional_text(&key.name);
        columns(out, &key.columns);
        out.flag(key.primary);
    });
    out.list(&table.checks, |out, check| {
        out.optional_text(&check.name);
        out.text(&check.sql);
    });
    out.list(&table.indexes, |out, index| {
        out.text(&index.name);
        columns(out, &index.columns);
        out.byte(index.method.number());
        if let IndexMethod::Bitmap { bins, .. } = index.method {
            out.count(bins);
        }
    });
    out.list(&table.foreign_keys, |out, key| {
        out.text(&key.name);
        columns(out, &key.columns);
        encode_name(&key.parent, out);
        out.list(&key.parent_columns, |out, name| out.text(name));
        out.byte(key.on_delete as u8);
        out.byte(key.on_update as u8);
        out.flag(key.matches_fully);
        out.byte(key.deferral as u8);
    });
    encode_pairs(&table.idle_indexes, out);
    encode_pairs(&table.part_comments, out);
    out.list(&table.search_path, |out, schema| out.text(schema));
}

pub(super) fn decode_definition(input: &mut Decoder<'_>) -> Result<TableDefinition> {
    let definition = TableDefinition {
        name: decode_name(input)?,
        comment: input.optional_text()?,
        columns: input.list(decode_column)?,
        keys: input.list(decode_key)?,
        checks: input.list(decode_check)?,
        indexes: input.list(decode_index)?,
        foreign_keys: input.list(|input| {
            Ok(ForeignKey {
                name: input.text()?,
                columns: input.list(Decoder::count)?,
                parent: decode_name(input)?,
                parent_columns: input.list(Decoder::text)?,
                on_delete: decode_choice(input, &OnChange::ALL)?,
                on_update: decode_choice(input, &OnChange::ALL)?,
                matches_fully: input.flag()?,
                deferral: decode_choice(input, &Deferral::ALL)?,
            })
        })?,
        idle_indexes: decode_pairs(input)?,
        part_comments: decode_pairs(input)?,
        search_path: input.list(Decoder::text)?,
    };
    definition.validate().map_err(|error| input.file.damaged(error))?;
    Ok(definition)
}

fn encode_column(column: &ColumnDefinition, out: &mut Encoder) {
    out.text(&column.name);
    out.text(&column.data_type.to_string());
    out.flag(column.widens);
    out.optional_text(&column.collation);
    out.flag(column.not_null);
    out.optional_text(&column.default);
    out.byte(column.generation as u8);
    out.count(column.length.map_or(0, |length| length as usize));
    out.flag(column.type_name.is_some());
    column.type_name.iter().for_each(|name| encode_name(name, out));
    out.optional_text(&column.comment);
}

fn decode_column(input: &mut Decoder<'_>) -> Result<ColumnDefinition> {
    Ok(ColumnDefinition {
        name: input.text()?,
        data_type: decode_data_type(input)?,
        widens: input.flag()?,
        collation: input.optional_text()?,
        not_null: input.flag()?,
        default: input.optional_text()?,
        generation: decode_choice(input, &Generation::ALL)?,
        length: u32::try_from(input.count()?).ok().filter(|&length| length > 0),
        type_name: input.flag()?.then(|| decode_name(input)).transpose()?,
        comment: input.optional_text()?,
    })
}

pub(super) fn decode_key(input: &mut Decoder<'_>) -> Result<KeyDefinition> {
    let (name, columns) = (input.optional_text()?, input.list(Decoder::count)?);
    Ok(KeyDefinition { name, columns, primary: input.flag()? })
}

pub(super) fn decode_check(input: &mut Decoder<'_>) -> Result<CheckDefinition> {
    Ok(CheckDefinition { name: input.optional_text()?, sql: input.text()? })
}

pub(super) fn decode_index(input: &mut Decoder<'_>) -> Result<IndexDefinition> {
    let (name, columns) = (input.text()?, input.list(Decoder::count)?);
    let method = match input.byte()? {
        0 => Some(IndexMethod::BTree),
        number => IndexMethod::bitmap(number, input.count()?),
    };
    let method = method.ok_or_else(|| input.malformed("an unknown kind of index"))?;
    Ok(IndexDefinition { name, columns, method })
}

pub(super) fn decode_data_type(input: &mut Decoder<'_>) -> Result<DataType> {
    let text = input.text()?;
    parse_data_type(&text, input)
}

fn parse_data_type(text: &str, input: &Decoder<'_>) -> Result<DataType> {
    text.parse::<DataType>().map_err(|error| match error.kind() {
        // This process has no room for the type, which is no fault of the file.
        ErrorKind::Limit => error,
        _ => input.malformed("an unknown type"),
    })
}

fn decode_choice<T: Copy>(input: &mut Decoder<'_>, all: &[T]) -> Result<T> {
    let chosen = all.get(usize::from(input.byte()?));
    chosen.copied().ok_or_else(|| input.malformed("an unknown option of a table"))
}

fn encode_name(name: &CatalogName, out: &mut Encoder) {
    out.text(&name.schema);
    out.text(&name.name);
}

fn decode_name(input: &mut Decoder<'_>) -> Result<CatalogName> {
    Ok(CatalogName { schema: input.text()?, name: input.text()? })
}

fn encode_pairs(pairs: &[(impl AsRef<str>, String)], out: &mut Encoder) {
    out.list(pairs, |out, (name, value)| {
        out.text(name.as_ref());
        out.text(value);
    });
}

fn decode_pairs(input: &mut Decoder<'_>) -> Result<Vec<(String, String)>> {
    input.list(|input| Ok((input.text()?, input.text()?)))
}

/// Writes all that the catalog holds besides its tables.
pub(super) fn encode_objects(catalog: &Catalog, out: &mut Encoder) {
    out.list(&catalog.objects().collect::<Vec<_>>(), |out, object| {
        out.text(object.kind().word());
        encode_name(&object.name, out);
        out.optional_text(&object.comment);
        encode_pairs(&properties_of(object), out);
    });
    let (given, ids) = catalog.ids();
    out.count(given);
    out.list(&ids, |out, &id| out.count(id));
}

/// `catalog` has its tables already.
pub(super) fn decode_objects(input: &mut Decoder<'_>, catalog: &mut Catalog) -> Result<()> {
    for object in input.list(decode_object)? {
        catalog.create_object(object).map_err(|error| input.file.damaged(error))?;
    }
    let (given, ids) = (input.count()?, input.list(Decoder::count)?);
    input.require(catalog.set_ids(given, &ids), "ids that do not fit its objects")
}

fn properties_of(object: &Object) -> Vec<(&'static str, String)> {
    let mut all: Vec<_> = object.search_path.iter().map(|one| ("search", one.clone())).collect();
    match &object.definition {
        Definition::Schema => {}
        Definition::Type(data_type) => all.push(("type", data_type.to_string())),
        Definition::Macro(sql) | Definition::TableMacro(sql) | Definition::Domain(sql) => {
            all.push(("sql", sql.clone()))
        }
        Definition::View(view) => {
            all.push(("sql", view.sql.clone()));
            all.extend(view.column_names.iter().map(|name| ("column", name.clone())));
            for (column, comment) in &view.column_comments {
                all.extend([("commented", column.clone()), ("comment", comment.clone())]);
            }
        }
        Definition::Sequence(sequence) => {
            let position = *sequence.position();
            all.extend([
                ("type", sequence.data_type.to_string()),
                ("start", sequence.start.to_string()),
                ("increment", sequence.increment.to_string()),
                ("least", sequence.least.to_string()),
                ("greatest", sequence.greatest.to_string()),
                ("cycles", sequence.cycles.to_string()),
                ("value", position.value.to_string()),
                ("used", position.is_used.to_string()),
            ]);
            if let Some(SequenceOwner { table, column }) = sequence.owner.clone() {
                all.extend([("table", table), ("column", column)]);
            }
        }
    }
    all
}

struct Properties<'a, 'b> {
    pairs: Vec<(String, String)>,
    input: &'a Decoder<'b>,
}

impl Properties<'_, '_> {
    fn all(&self, name: &str) -> impl Iterator<Item = String> {
        self.pairs.iter().filter(move |pair| pair.0 == name).map(|pair| pair.1.clone())
    }

    fn one<T: FromStr>(&self, name: &str) -> Result<T> {
        let value = self.all(name).next().and_then(|text| text.parse().ok());
        value.ok_or_else(|| self.input.malformed(&format!("an object without a valid {name}")))
    }

    fn data_type(&self) -> Result<DataType> {
        parse_data_type(&self.one::<String>("type")?, self.input)
    }

    fn sequence(&self) -> Result<SequenceDefinition> {
        let position = Position { value: self.one("value")?, is_used: self.one("used")? };
        let owner = self.all("table").zip(self.all("column")).next();
        let sequence = SequenceDefinition {
            data_type: self.data_type()?,
            start: self.one("start")?,
            increment: self.one("increment")?,
            least: self.one("least")?,
            greatest: self.one("greatest")?,
            cycles: self.one("cycles")?,
            owner: owner.map(|(table, column)| SequenceOwner { table, column }),
            counter: Arc::new(position.into()),
        };
        sequence.validate().map_err(|error| self.input.file.damaged(error))?;
        Ok(sequence)
    }
}

fn decode_object(input: &mut Decoder<'_>) -> Result<Object> {
    let (kind, name, comment) = (input.text()?, decode_name(input)?, input.optional_text()?);
    let properties = Properties { pairs: decode_pairs(input)?, input };
    let definition = match kind.as_str() {
        "schema" => Definition::Schema,
        "type" if let Ok(sql) = properties.one("sql") => Definition::Domain(sql),
        "type" => Definition::Type(properties.data_type()?),
        "sequence" => Definition::Sequence(properties.sequence()?),
        "macro" => Definition::Macro(properties.one("sql")?),
        "table macro" => Definition::TableMacro(properties.one("sql")?),
        "view" => Definition::View(ViewDefinition {
            column_names: properties.all("column").collect(),
            sql: properties.one("sql")?,
            column_comments: properties.all("commented").zip(properties.all("comment")).collect(),
        }),
        _ => {
            let reason = format!("this Fuselane does not know the {kind} \"{name}\"; upgrade it");
            return Err(Error::unsupported(input.file.error("open", reason).message()));
        }
    };
    Ok(Object { name, comment, search_path: properties.all("search").collect(), definition })
}
