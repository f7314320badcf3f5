//! The tables and other objects of a database at one moment.

use std::collections::BTreeMap;
use std::sync::Arc;

use fuselane_types::{CatalogName, Error, Object, ObjectKind, Result};

use crate::StoredTable;

/// Ids start above those that PostgreSQL's clients take for built-in objects.
const FIRST_ID: usize = 16_384;

#[derive(Clone, Debug)]
enum Content {
    Table(StoredTable),
    Object(Arc<Object>),
}

#[derive(Clone, Debug)]
struct Entry {
    id: usize,
    content: Content,
}

impl Content {
    fn kind(&self) -> ObjectKind {
        match self {
            Self::Table(_) => ObjectKind::Table,
            Self::Object(object) => object.kind(),
        }
    }

    fn name(&self) -> &CatalogName {
        match self {
            Self::Table(table) => &table.definition().name,
            Self::Object(object) => &object.name,
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Table(own), Self::Table(other)) => own.is_same(other),
            (Self::Object(own), Self::Object(other)) => Arc::ptr_eq(own, other),
            _ => false,
        }
    }
}

type Key = (ObjectKind, CatalogName);

fn key(kind: ObjectKind, name: &CatalogName) -> Key {
    (kind.namespace(), name.folded())
}

/// A value that is cheap to clone, and whose clones never see its changes. Names ignore case, and
/// tables and views share theirs. A change that fails leaves it as it was.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    entries: Arc<BTreeMap<Key, Entry>>,
    ids_given: usize,
}

impl Catalog {
    fn entry(&self, kind: ObjectKind, name: &CatalogName) -> Option<&Entry> {
        self.entries.get(&key(kind, name)).filter(|entry| entry.content.kind() == kind)
    }

    pub fn table(&self, name: &CatalogName) -> Option<&StoredTable> {
        match &self.entry(ObjectKind::Table, name)?.content {
            Content::Table(table) => Some(table),
            Content::Object(_) => None,
        }
    }

    pub fn object(&self, kind: ObjectKind, name: &CatalogName) -> Option<&Arc<Object>> {
        match &self.entry(kind, name)?.content {
            Content::Object(object) => Some(object),
            Content::Table(_) => None,
        }
    }

    /// A number that stays with a table or an object for its life, and is never used again.
    pub fn id_of(&self, kind: ObjectKind, name: &CatalogName) -> Option<usize> {
        self.entry(kind, name).map(|entry| FIRST_ID + entry.id)
    }

    /// In the order of their names.
    pub fn tables(&self) -> impl Iterator<Item = &StoredTable> {
        let contents = self.entries.values().map(|entry| &entry.content);
        contents.filter_map(|own| if let Content::Table(table) = own { Some(table) } else { None })
    }

    /// In the order of their kinds, and then of their names.
    pub fn objects(&self) -> impl Iterator<Item = &Arc<Object>> {
        let contents = self.entries.values().map(|entry| &entry.content);
        contents.filter_map(|own| if let Content::Object(it) = own { Some(it) } else { None })
    }

    /// Whether one is an unchanged clone of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.entries, &other.entries)
    }

    /// Whether they hold the same snapshots of the same tables and objects.
    pub fn has_same_contents(&self, other: &Self) -> bool {
        let mut pairs = self.entries.values().zip(other.entries.values());
        self.entries.len() == other.entries.len()
            && pairs.all(|(own, other)| own.content.is_same(&other.content))
    }

    pub fn create_table(&mut self, table: StoredTable) -> Result<()> {
        table.definition().validate()?;
        self.create(Content::Table(table))
    }

    pub fn create_object(&mut self, object: Object) -> Result<()> {
        self.create(Content::Object(object.into()))
    }

    /// Puts `table` in the place of the table called `name`. If its own name differs, that
    /// renames it.
    pub fn replace_table(&mut self, name: &CatalogName, table: StoredTable) -> Result<()> {
        if self.table(name).is_some_and(|old| old.is_same(&table)) {
            return Ok(());
        }
        table.definition().validate()?;
        self.replace(name, Content::Table(table))
    }

    /// As `replace_table`.
    pub fn replace_object(&mut self, name: &CatalogName, object: Object) -> Result<()> {
        self.replace(name, Content::Object(object.into()))
    }

    pub fn drop_table(&mut self, name: &CatalogName) -> Result<()> {
        self.drop_object(ObjectKind::Table, name)
    }

    pub fn drop_object(&mut self, kind: ObjectKind, name: &CatalogName) -> Result<()> {
        self.existing(kind, name)?;
        Arc::make_mut(&mut self.entries).remove(&key(kind, name));
        Ok(())
    }

    /// How many ids have been given, and that of each entry in order.
    pub(crate) fn ids(&self) -> (usize, Vec<usize>) {
        (self.ids_given, self.entries.values().map(|entry| entry.id).collect())
    }

    /// Takes back what `ids` gave, and says whether it fits.
    pub(crate) fn set_ids(&mut self, given: usize, ids: &[usize]) -> bool {
        let entries = Arc::make_mut(&mut self.entries);
        entries.values_mut().zip(ids).for_each(|(entry, &id)| entry.id = id);
        self.ids_given = given;
        ids.len() == entries.len() && given < usize::MAX / 2 && ids.iter().all(|&id| id < given)
    }

    fn existing(&self, kind: ObjectKind, name: &CatalogName) -> Result<&Entry> {
        match self.entries.get(&key(kind, name)).map(|entry| (entry, entry.content.kind())) {
            None => Err(Error::binding(format!("{kind} \"{name}\" does not exist"))),
            Some((_, other)) if other != kind => {
                Err(Error::binding(format!("\"{name}\" is a {other}, not a {kind}")))
            }
            Some((entry, _)) => Ok(entry),
        }
    }

    fn require_free(&self, key: &Key) -> Result<()> {
        let Some(Entry { content: old, .. }) = self.entries.get(key) else { return Ok(()) };
        Err(Error::binding(format!("{} \"{}\" already exists", old.kind(), old.name())))
    }

    fn create(&mut self, content: Content) -> Result<()> {
        let key = key(content.kind(), content.name());
        self.require_free(&key)?;
        Arc::make_mut(&mut self.entries).insert(key, Entry { id: self.ids_given, content });
        self.ids_given += 1;
        Ok(())
    }

    fn replace(&mut self, name: &CatalogName, content: Content) -> Result<()> {
        let id = self.existing(content.kind(), name)?.id;
        let (old, new) = (key(content.kind(), name), key(content.kind(), content.name()));
        if old != new {
            self.require_free(&new)?;
        }
        let entries = Arc::make_mut(&mut self.entries);
        entries.remove(&old);
        entries.insert(new, Entry { id, content });
        Ok(())
    }
}
