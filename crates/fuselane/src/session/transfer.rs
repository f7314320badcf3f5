//! `EXPORT DATABASE`, `IMPORT DATABASE` and `COPY FROM DATABASE`.
//!
//! Each is a script of ordinary statements. An export is laid out as DuckDB's: `schema.sql` makes what
//! is empty, and `load.sql` copies the rows in. Indexes and foreign keys come after the rows.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::Path;

use fuselane_formats::create_output;
use fuselane_resources::Share;
use fuselane_sql::{DatabaseId, NamedOption, Transfer, parse, uses_of};
use fuselane_store::Catalog;
use fuselane_types::{
    Definition, Error, ErrorKind, Generation, Object, ObjectKind, Result, TableDefinition,
    fold_name,
};

use super::Session;
use crate::catalog::option_text;
use crate::definitions::{Scribe, name_list, quoted_name, quoted_text};

const SCRIPTS: [&str; 2] = ["schema.sql", "load.sql"];
const LONGEST_STEM: usize = 60;
/// The options that only writing takes.
const WRITING_OPTIONS: [&str; 5] =
    ["compression", "codec", "compression_level", "row_group_size", "force_quote"];

/// The statements that make a database again, other than those that copy its rows.
#[derive(Default)]
struct Script {
    before: Vec<String>,
    /// Each table's name and its columns that hold data, in SQL, and a name for its file.
    tables: Vec<(String, String, String)>,
    after: Vec<String>,
}

fn unusable(verb: &str, path: &Path, error: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {verb} '{}': {error}", path.display()))
}

impl Script {
    /// `late` has the views and macros, each after those that it uses, with whether it is broken.
    fn of(stored: &Catalog, late: &[(&Object, bool)]) -> Self {
        let (mut script, scribe) = (Self::default(), Scribe { stored, names_main: true });
        let is_identity = |object: &Object| {
            let owner = object.as_sequence().and_then(|it| it.owner.as_ref());
            let table = owner.and_then(|it| stored.table(&object.name.sibling(&it.table)));
            let mut columns = table.iter().flat_map(|table| &table.definition().columns);
            columns.any(|it| {
                it.generation.is_identity()
                    && owner.is_some_and(|own| fold_name(&own.column) == fold_name(&it.name))
            })
        };
        let early = stored.objects().filter(|it| it.kind() < ObjectKind::Macro && !is_identity(it));
        let mut early: Vec<_> = early.collect();
        // A domain can use sequences, and the types that were made before it.
        early.sort_by_key(|it| {
            (it.kind() == ObjectKind::Type, it.kind(), stored.id_of(it.kind(), &it.name))
        });
        for object in early {
            script.before.push(scribe.object(object, false));
        }
        let (macros, others): (Vec<_>, Vec<_>) =
            late.iter().partition(|it| it.0.kind() == ObjectKind::Macro);
        for &(object, is_broken) in macros {
            script.add_in_path(&object.search_path, scribe.object(object, is_broken));
        }
        let mut stems = HashSet::new();
        for table in stored.tables().map(|table| table.definition()) {
            script.add_table(&scribe, table, &mut stems);
        }
        for &(object, is_broken) in others {
            script.add_in_path(&object.search_path, scribe.object(object, is_broken));
        }
        stored
            .objects()
            .for_each(|object| script.finish_object(&scribe, object, is_identity(object)));
        script
    }

    fn add_in_path(&mut self, search_path: &[String], sql: String) {
        match search_path.iter().all(|schema| schema == "main") {
            true => self.before.push(sql),
            false => {
                let path = format!("SET search_path = {}", search_path.join(", "));
                self.before.extend([path, sql, "RESET search_path".into()]);
            }
        }
    }

    fn comment(&mut self, subject: String, text: Option<&String>) {
        self.after
            .extend(text.map(|text| format!("COMMENT ON {subject} IS {}", quoted_text(text))));
    }

    fn add_table(&mut self, scribe: &Scribe, table: &TableDefinition, stems: &mut HashSet<String>) {
        let name = scribe.name(&table.name);
        let bare = TableDefinition { foreign_keys: Vec::new(), ..table.clone() };
        self.add_in_path(&table.search_path, scribe.table(&bare));
        let plain = |letter: char| {
            if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' }
        };
        let mut stem: String =
            table.name.to_string().chars().map(plain).take(LONGEST_STEM).collect();
        while !stems.insert(stem.clone()) {
            stem = format!("{stem}_{}", stems.len());
        }
        let held = table.columns.iter().filter(|column| column.generation != Generation::Computed);
        self.tables.push((name.clone(), name_list(held.map(|column| &column.name)), stem));
        self.after.extend(table.indexes.iter().map(|index| scribe.index(table, index, false)));
        let idle = table.idle_indexes.iter();
        self.after.extend(
            idle.map(|(index, sql)| format!("CREATE INDEX {} ON {name} {sql}", quoted_name(index))),
        );
        self.after.extend(
            table
                .foreign_keys
                .iter()
                .map(|key| format!("ALTER TABLE {name} ADD {}", scribe.foreign_key(table, key))),
        );
        self.comment(format!("TABLE {name}"), table.comment.as_ref());
        for column in &table.columns {
            self.comment(
                format!("COLUMN {name}.{}", quoted_name(&column.name)),
                column.comment.as_ref(),
            );
        }
        let constraints = table.constraint_names();
        for (part, text) in &table.part_comments {
            let subject = match constraints.iter().any(|own| fold_name(own) == fold_name(part)) {
                true => format!("CONSTRAINT {} ON {name}", quoted_name(part)),
                false => format!("INDEX {}", scribe.name(&table.name.sibling(part))),
            };
            self.comment(subject, Some(text));
        }
    }

    fn finish_object(&mut self, scribe: &Scribe, object: &Object, is_identity: bool) {
        let name = scribe.object_name(object);
        let kind = if object.kind() == ObjectKind::TableMacro {
            "macro table"
        } else {
            object.kind().word()
        };
        self.comment(format!("{} {name}", kind.to_uppercase()), object.comment.as_ref());
        match &object.definition {
            Definition::View(view) => {
                for (column, text) in &view.column_comments {
                    self.comment(format!("COLUMN {name}.{}", quoted_name(column)), Some(text));
                }
            }
            Definition::Sequence(sequence) => {
                let position = *sequence.position();
                self.after.push(format!(
                    "SELECT setval({}, {}, {})",
                    quoted_text(&name),
                    position.value,
                    position.is_used
                ));
                self.after.extend(sequence.owner.iter().filter(|_| !is_identity).map(|owner| {
                    let table = scribe.name(&object.name.sibling(&owner.table));
                    format!("ALTER SEQUENCE {name} OWNED BY {table}.{}", quoted_name(&owner.column))
                }));
            }
            _ => {}
        }
    }
}

/// The extension of the files, and the options for writing and for reading them.
fn copy_options(given: &[NamedOption]) -> Result<[String; 3]> {
    let mut options: Vec<_> =
        given.iter().map(|(name, value)| (name.as_str(), option_text(value))).collect();
    let value = |name| options.iter().find(|it| it.0 == name).map(|it| it.1.to_lowercase());
    let (format, compression) = (value("format").unwrap_or("csv".into()), value("compression"));
    let layout = ["partition_by", "per_thread_output", "file_size_bytes"]
        .into_iter()
        .find(|it| value(it).is_some());
    if let Some(option) = layout
        .or((!["csv", "parquet", "json", "arrow"].contains(&&*format)).then_some("this format"))
    {
        return Err(Error::unsupported(format!("EXPORT DATABASE with {option} is not supported")));
    }
    let usual = [("format", &*format), ("header", "true"), ("delimiter", ","), ("quote", "\"")];
    for (name, value) in usual.into_iter().take(if format == "csv" { usize::MAX } else { 1 }) {
        let is_it =
            |other: &str| other == name || name == "delimiter" && ["delim", "sep"].contains(&other);
        if !options.iter().any(|it| is_it(it.0)) {
            options.push((name, value.into()));
        }
    }
    let suffix = match compression.as_deref().filter(|_| format == "csv" || format == "json") {
        Some("gzip") => ".gz",
        Some("zstd") => ".zst",
        _ => "",
    };
    let list = |left_out: &[&str]| {
        let kept = options.iter().filter(|it| !left_out.contains(&it.0));
        kept.map(|(name, value)| format!("{} {}", name.to_uppercase(), quoted_text(value)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    Ok([format!("{format}{suffix}"), list(&[]), list(&WRITING_OPTIONS)])
}

impl Session {
    pub(super) fn transfer(&mut self, transfer: Transfer, share: &Share) -> Result<()> {
        let place =
            (self.settings.database.clone(), std::mem::take(&mut self.settings.search_path));
        // One transaction gives an export one snapshot, and lets an import fail without a trace.
        let outcome = self.atomically(|session| match transfer {
            Transfer::Export { database, folder, options } => {
                session.export(database, folder.as_ref(), &options, share)
            }
            Transfer::Import { folder } => session.import(folder, share),
            Transfer::Copy { from, to, with_rows } => {
                session.copy_database(from, to, with_rows, share)
            }
        });
        (self.settings.database, self.settings.search_path) = place;
        self.streams.folder = None;
        outcome
    }

    fn run_script(&mut self, sql: &str, share: &Share) -> Result<()> {
        for statement in parse(sql)? {
            self.start(&statement, &[], share.cancellation())?.collect()?;
        }
        Ok(())
    }

    /// The database's name in SQL, and its script.
    fn script_of(&mut self, database: DatabaseId, share: &Share) -> Result<(String, Script)> {
        let databases = self.stores.snapshots(&self.database)?;
        self.stores.hold(databases.clone());
        let catalog = self.catalog(databases, share);
        let stored = catalog.stored(database);
        let late = stored.objects().filter(|object| object.kind() >= ObjectKind::Macro);
        let mut late: Vec<_> =
            late.map(|object| (&**object, uses_of(&catalog, database, object))).collect();
        // Whatever uses a view uses all that it does, and so more.
        late.sort_by_key(|(object, uses)| {
            (
                object.as_view().map(|_| uses.unwrap_or(usize::MAX)),
                stored.id_of(object.kind(), &object.name),
            )
        });
        let late: Vec<_> =
            late.into_iter().map(|(object, uses)| (object, uses.is_none())).collect();
        Ok((quoted_name(&catalog.databases[database.0].name), Script::of(stored, &late)))
    }

    fn export(
        &mut self,
        database: DatabaseId,
        folder: &Path,
        options: &[NamedOption],
        share: &Share,
    ) -> Result<()> {
        let [extension, writing, reading] = copy_options(options)?;
        let text = folder.to_string_lossy();
        if text.contains("://") {
            return Err(Error::unsupported("EXPORT DATABASE to an object store is not supported"));
        }
        self.settings.access.check_plain(&text)?;
        let (database, script) = self.script_of(database, share)?;
        fs::create_dir_all(folder).map_err(|error| unusable("create", folder, error))?;
        let mut load = Vec::new();
        for (table, columns, stem) in &script.tables {
            let file = quoted_text(
                &Path::new(".").join(folder).join(format!("{stem}.{extension}")).to_string_lossy(),
            );
            let sql = format!("COPY {database}.{table} ({columns}) TO {file} ({writing})");
            self.run_script(&sql, share).map_err(unplaced)?;
            load.push(format!("COPY {table} ({columns}) FROM {file} ({reading})"));
        }
        load.extend(script.after);
        for (name, statements) in SCRIPTS.into_iter().zip([script.before, load]) {
            let (path, text) = (
                folder.join(name),
                statements.iter().map(|sql| format!("{sql};\n")).collect::<String>(),
            );
            self.settings.access.check_plain(&path.to_string_lossy())?;
            let written = create_output(&path).and_then(|mut file| {
                file.write_all(text.as_bytes()).and_then(|()| file.sync_all())
            });
            written.map_err(|error| unusable("write", &path, error))?;
        }
        Ok(())
    }

    fn import(&mut self, folder: String, share: &Share) -> Result<()> {
        if self.streams.folder.replace(folder.clone()).is_some() {
            return Err(Error::unsupported("an export that imports another is not supported"));
        }
        for path in SCRIPTS.map(|name| Path::new(&folder).join(name)) {
            self.settings.access.check_plain(&path.to_string_lossy())?;
            let sql = fs::read_to_string(&path).map_err(|error| unusable("read", &path, error))?;
            let in_script = |error: Error| {
                Error::new(error.kind(), format!("in '{}': {error}", path.display()))
            };
            self.run_script(&sql, share).map_err(in_script)?;
        }
        Ok(())
    }

    fn copy_database(
        &mut self,
        from: DatabaseId,
        to: String,
        with_rows: bool,
        share: &Share,
    ) -> Result<()> {
        let (from, Script { before, tables, after }) = self.script_of(from, share)?;
        let copies = tables.iter().filter(|_| with_rows).map(|(table, columns, _)| {
            let to = quoted_name(&to);
            format!("INSERT INTO {to}.{table} ({columns}) OVERRIDING SYSTEM VALUE SELECT {columns} FROM {from}.{table}")
        });
        let script: Vec<_> = before.into_iter().chain(copies).chain(after).collect();
        self.settings.database = Some(to);
        script.iter().try_for_each(|sql| self.run_script(sql, share)).map_err(unplaced)
    }
}

fn unplaced(error: Error) -> Error {
    Error::new(error.kind(), error.message())
}
