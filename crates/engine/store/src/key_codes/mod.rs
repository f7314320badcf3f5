//! Dense codes for sparse keys, which a column keeps in memory for as long as it is unchanged.
//!
//! The *domain* is a column whose distinct values are numbered from 0. Another column's codes are the
//! numbers of its values there, so joins and groups on them can address arrays.

mod numbering;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use fuselane_resources::{Share, lock};
use fuselane_types::{ColumnDefinition, Field, Result};

use crate::partition::{ColumnSlot, Partition};
use crate::{Column, StoredTable};

/// All codes together, with what making further ones takes, stay within the memory limit over this.
const LIMIT_PER_CODES: usize = 8;
/// A column has codes in at most so many domains besides itself.
const MOST_DOMAINS: usize = 4;

static HELD_BYTES: AtomicUsize = AtomicUsize::new(0);

pub struct KeyCodes {
    /// INTEGERs, which are NULL where the key is.
    pub codes: Arc<Column>,
    /// Otherwise the values that the domain lacks share a code, which none of the domain's has.
    pub is_total: bool,
    /// For a domain with repeats or NULLs: the codes in order, and the value of each.
    entries: Option<[Arc<Column>; 2]>,
}

impl KeyCodes {
    fn new(codes: Column, is_total: bool, entries: Option<[Column; 2]>) -> Self {
        let entries = entries.map(|columns| columns.map(Arc::new));
        let all = Self { codes: codes.into(), is_total, entries };
        HELD_BYTES.fetch_add(all.bytes(), Relaxed);
        all
    }

    fn bytes(&self) -> usize {
        self.entries.iter().flatten().chain([&self.codes]).map(|it| it.values.byte_size()).sum()
    }

    /// The table of a domain's codes and values, where these are its own codes.
    pub fn dictionary(&self, domain: &Arc<Column>, name: &str) -> StoredTable {
        let columns = self.entries.clone().unwrap_or_else(|| [self.codes.clone(), domain.clone()]);
        let field = |(name, column): (&str, &Arc<Column>)| Field {
            name: name.into(),
            data_type: column.data_type,
        };
        let fields = Vec::from_iter(["code", name].into_iter().zip(&columns).map(field));
        let rows = columns[0].row_count();
        StoredTable::from_columns(&format!("{name}#values"), &fields, rows, columns)
    }
}

impl Drop for KeyCodes {
    fn drop(&mut self) {
        HELD_BYTES.fetch_sub(self.bytes(), Relaxed);
    }
}

/// What a column knows of its domains. A changed column starts afresh.
#[derive(Default)]
pub(crate) struct Domains(Mutex<Vec<Domain>>);

impl Clone for Domains {
    fn clone(&self) -> Self {
        Self::default()
    }
}

struct Domain {
    column: Weak<Column>,
    /// The rows that queries have hashed for want of the codes.
    hashed_rows: f64,
    codes: Option<Arc<KeyCodes>>,
}

impl Column {
    fn in_domain<T>(&self, domain: &Arc<Self>, work: impl FnOnce(&mut Domain) -> T) -> T {
        let all = &mut *lock(&self.domains.0);
        all.retain(|known| known.column.strong_count() > 0);
        if let Some(known) = all.iter_mut().find(|it| it.column.as_ptr() == Arc::as_ptr(domain)) {
            return work(known);
        }
        // Its own codes stay, since those of other columns refer to them.
        let is_other = |known: &Domain| !std::ptr::eq(known.column.as_ptr(), self);
        if all.len() > MOST_DOMAINS
            && let Some(oldest) = all.iter().position(is_other)
        {
            all.remove(oldest);
        }
        work(all.push_mut(Domain { column: Arc::downgrade(domain), hashed_rows: 0.0, codes: None }))
    }

    /// Whether making its own codes has shown that no value comes twice.
    pub(crate) fn has_unique_codes(&self) -> bool {
        let is_own = |known: &&Domain| std::ptr::eq(known.column.as_ptr(), self);
        let all = lock(&self.domains.0);
        all.iter().filter(is_own).flat_map(|it| &it.codes).any(|it| it.codes.summary.unique)
    }

    /// Notes that a query would use its codes on so many rows. Gives those of earlier queries, unless
    /// the codes are there.
    pub fn want_codes(&self, domain: &Arc<Self>, rows: f64) -> Option<f64> {
        self.in_domain(domain, |known| {
            let all = known.hashed_rows + rows;
            known.codes.is_none().then(|| std::mem::replace(&mut known.hashed_rows, all))
        })
    }

    /// Makes them if need be. `None` if they would take too much memory.
    pub fn codes_in(self: &Arc<Self>, domain: &Arc<Self>) -> Result<Option<Arc<KeyCodes>>> {
        // Other queries go without meanwhile, and one that is cancelled is not followed by another try.
        let known = self.in_domain(domain, |known| {
            known.hashed_rows = 0.0;
            known.codes.clone()
        });
        if known.is_some() {
            return Ok(known);
        }
        let room = || {
            let most = Share::current().memory().limit() / LIMIT_PER_CODES;
            most.saturating_sub(HELD_BYTES.load(Relaxed))
        };
        let made = match Arc::ptr_eq(self, domain) {
            true => numbering::own_codes(self, room())?,
            false => match domain.codes_in(domain)? {
                Some(own) => numbering::codes_in(self, (domain, &own), room())?,
                None => None,
            },
        };
        let keep = |made: KeyCodes| {
            self.in_domain(domain, |known| known.codes.get_or_insert(made.into()).clone())
        };
        Ok(made.map(keep))
    }
}

impl StoredTable {
    /// The same rows and indexes, with further columns after the others. It must have one partition.
    pub fn with_columns(&self, more: &[(String, Arc<Column>)]) -> Result<Self> {
        let (mut definition, mut sole): (_, Partition) =
            (self.definition().clone(), self.sole()?.clone());
        for (name, column) in more {
            definition.columns.push(ColumnDefinition::new(name, column.data_type));
            sole.columns.push(ColumnSlot::Ready(column.clone()));
        }
        Ok(Self::assemble(definition.into(), vec![sole]))
    }
}
