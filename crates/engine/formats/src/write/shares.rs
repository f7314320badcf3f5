//! A folder of files that other processes write, each a share of the rows.
//!
//! Every attempt at a share has a hidden folder of its own. Only the files of the attempts that are
//! reported join the result, so an attempt that is cut short or repeated leaves no trace.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use fuselane_resources::Share;
use fuselane_types::{Cancellation, Field, Result};

use super::destination::Destination;
use super::{Writer, unwritable};
use crate::{Access, as_text_options};

/// They are for the whole, or are given anew.
const OWN_OPTIONS: [&str; 6] = [
    "overwrite",
    "overwrite_or_ignore",
    "append",
    "filename_pattern",
    "per_thread_output",
    "file_extension",
];

/// What one attempt has written.
#[derive(Clone)]
pub struct Written {
    /// The name of its folder, and the paths inside that in their order.
    pub folder: String,
    pub files: Vec<String>,
    pub rows: u64,
}

/// The folder for the attempts, and their options.
type SharedOut = (String, Vec<(String, String)>);

impl Writer {
    /// What [`write_share`](Self::write_share) needs, if the result is a folder.
    pub fn share_out(&self) -> Result<Option<SharedOut>> {
        let Destination::Folder(folder) = &self.destination else { return Ok(None) };
        let mut options = self.options.clone();
        options.retain(|(name, _)| !OWN_OPTIONS.contains(&&name[..]));
        options.push(("per_thread_output".into(), "true".into()));
        let attempts = folder.attempts().map_err(|error| unwritable(&self.name, error))?;
        // The target's name may give the format, so each attempt's folder ends in it.
        let target = self.name.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        Ok(Some((format!("{attempts}/{target}"), options)))
    }

    pub fn write_share(
        access: &Access,
        place: &str,
        options: &[(String, String)],
        fields: &[Field],
        write: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Written> {
        let (attempts, target) = place.rsplit_once('/').unwrap_or_default();
        let folder = format!("{:016x}-{target}", RandomState::new().hash_one(std::process::id()));
        let writer = Self::create(
            access,
            &format!("{attempts}/{folder}"),
            &as_text_options(options),
            fields,
        )?;
        write(&writer)?;
        let rows = writer.close(Share::current().cancellation())?;
        let mut files = Vec::new();
        if let (Destination::Folder(own), 1..) = (writer.destination, rows) {
            files = own.files();
            own.commit().map_err(|error| unwritable(&writer.name, error))?;
        }
        Ok(Written { folder, files, rows })
    }

    /// As [`finish`](Self::finish), after other processes have written these shares.
    pub fn finish_shares(self, shares: &[Written], cancellation: &Cancellation) -> Result<u64> {
        let (rows, mut counts) = (shares.iter().map(|share| share.rows).sum(), HashMap::new());
        let (Destination::Folder(folder), 1..) = (&self.destination, rows) else {
            return self.finish(cancellation);
        };
        for Written { folder: attempt, files, .. } in shares {
            for file in files {
                let partition = &file[..file.rfind('/').map_or(0, |at| at + 1)];
                let count = counts.entry(partition).or_insert(0);
                let adopted = folder.adopt(&format!("{attempt}/{file}"), partition, *count);
                adopted.map_err(|error| unwritable(&self.name, error))?;
                *count += 1;
            }
        }
        cancellation.check()?;
        self.destination.commit().map_err(|error| unwritable(&self.name, error)).map(|()| rows)
    }
}
