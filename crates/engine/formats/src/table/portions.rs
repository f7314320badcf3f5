//! Opens some parts of a table of files in another process, so that they give the same rows there.
//!
//! That process opens only the files that it needs. Text files settle their types and spellings
//! together, so if one then reads differently, it opens them all.

use std::any::Any;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use fuselane_types::{BatchSource, Error, ErrorKind, Field, Result, Table};

use super::looks::Looks;
use super::{FileTable, Member, Origin};
use crate::{Access, Files, as_text_options, remote};

/// The columns that come from paths are sent as their values.
const PATH_OPTIONS: [&str; 2] = ["hive_partitioning", "filename"];

pub struct Recipe {
    pub name: String,
    pub fields: Vec<Field>,
    pub options: Vec<(String, String)>,
    pub locations: Vec<String>,
    /// Statistics have proved false.
    pub is_distrusted: bool,
}

pub struct FilePortion {
    /// Among the recipe's locations.
    pub file: usize,
    /// A hash of its version, and of how it is read.
    pub fingerprint: u64,
    pub origins: Vec<Origin>,
    pub parts: Vec<usize>,
}

fn files(table: &dyn Table) -> Result<&FileTable> {
    let files = (table as &dyn Any).downcast_ref::<FileTable>();
    // These names mean another file in each process.
    let is_own =
        |it: &Member| ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|own| it.path.starts_with(own));
    let is_shared = |it: &&FileTable| {
        it.versions.is_some() && it.codes.is_empty() && !it.members.iter().any(is_own)
    };
    files.filter(is_shared).ok_or_else(|| Error::internal("only this process can read the table"))
}

/// About how many rows each part has.
pub fn rows_of_parts(table: &dyn Table) -> Vec<f64> {
    let Ok(FileTable { parts, members, .. }) = files(table) else { return Vec::new() };
    let rows = |scan: &dyn super::Scan| scan.rows() as f64 / scan.part_count() as f64;
    parts.iter().map(|(member, _)| rows(&*members[*member].scan)).collect()
}

/// Whether the column has one value in each file, which the file's path gives.
pub fn is_from_path(table: &dyn Table, column: usize) -> bool {
    let is_constant = |member: &Member| matches!(member.origins[column], Origin::Constant(_));
    files(table).is_ok_and(|table| table.members.iter().all(is_constant))
}

/// The files that these parts are in.
pub fn portions(table: &dyn Table, parts: &[usize]) -> Result<Vec<FilePortion>> {
    let table = files(table)?;
    let portion = |parts: &[usize]| {
        let file = table.parts[parts[0]].0;
        let (fingerprint, origins) = (table.fingerprint(file), table.members[file].origins.clone());
        FilePortion {
            file,
            fingerprint,
            origins,
            parts: parts.iter().map(|it| table.parts[*it].1).collect(),
        }
    };
    Ok(parts.chunk_by(|a, b| table.parts[*a].0 == table.parts[*b].0).map(portion).collect())
}

impl FileTable {
    fn fingerprint(&self, file: usize) -> u64 {
        let (scan, mut hasher) = (&self.members[file].scan, DefaultHasher::new());
        let version = self.versions.as_ref().map(|versions| versions[file]);
        (version, scan.rows(), scan.part_count(), scan.reading()).hash(&mut hasher);
        // A compound type's own hash is of its address.
        scan.fields().iter().for_each(|it| (&it.name, it.data_type.to_string()).hash(&mut hasher));
        hasher.finish()
    }
}

impl Recipe {
    pub fn exists_for(table: &dyn Table) -> bool {
        files(table).is_ok()
    }

    pub fn of(table: &dyn Table) -> Result<Self> {
        let table = files(table)?;
        let location = |Member { path, .. }: &Member| match remote::is_url(path) {
            true => Ok(path.clone()),
            false => crate::paths::absolute(path.as_ref()),
        };
        let mut options = table.arguments.options.clone();
        options.retain(|(name, _)| !PATH_OPTIONS.contains(&&name[..]));
        options.push((PATH_OPTIONS[0].into(), "false".into()));
        Ok(Self {
            name: table.name.clone(),
            fields: table.fields.clone(),
            options,
            locations: table.members.iter().map(location).collect::<Result<_>>()?,
            is_distrusted: table.is_columnar() && table.stated_rows().is_none(),
        })
    }

    /// A table that has only these parts.
    pub fn open(self, portions: Vec<FilePortion>, access: &Access) -> Result<Arc<dyn Table>> {
        let (files, options) = (Files::new(access), as_text_options(&self.options));
        let open = |wanted: &[usize], place: &dyn Fn(usize) -> usize| {
            let names: Vec<_> = wanted.iter().map(|file| self.locations[*file].clone()).collect();
            let table = files.open_named(&names, &options)?;
            let member = |(at, portion): (usize, &FilePortion)| {
                let Member { path, scan, .. } = &table.members[place(at)];
                if table.fingerprint(place(at)) != portion.fingerprint {
                    let why = "it has changed, or is another file than the driver's";
                    return Err(Error::new(ErrorKind::Io, format!("cannot read '{path}': {why}")));
                }
                Ok(Member {
                    path: path.clone(),
                    scan: scan.clone(),
                    origins: portion.origins.clone(),
                })
            };
            portions.iter().enumerate().map(member).collect::<Result<Arc<[_]>>>()
        };
        let (own, all) =
            (Vec::from_iter(portions.iter().map(|it| it.file)), 0..self.locations.len());
        let members = match own[..] {
            [] => Arc::default(),
            _ => open(&own, &|at| at).or_else(|_| open(&Vec::from_iter(all), &|at| own[at]))?,
        };
        let parts = portions
            .iter()
            .enumerate()
            .flat_map(|(at, it)| it.parts.iter().map(move |part| (at, *part)));
        let table = FileTable {
            arguments: Default::default(),
            copied_bytes: 0,
            versions: None,
            name: self.name,
            looks: Looks::new(self.fields.len()).into(),
            fields: self.fields,
            members,
            parts: parts.collect(),
            codes: Default::default(),
            shredded: None.into(),
        };
        if self.is_distrusted {
            table.distrust_statistics();
        }
        Ok(Arc::new(table))
    }
}
