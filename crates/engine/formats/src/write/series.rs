//! The files of one partition, which take encoded jobs in their order.

use std::collections::BTreeMap;
use std::io;

use super::destination::Destination;
use super::encoder::{Encoded, Encoder, OpenFile};

pub struct Series {
    folder: String,
    /// Jobs that were finished before their turn.
    early: BTreeMap<u64, Encoded>,
    next_job: u64,
    /// The file under way, and the jobs that it has taken.
    open: Option<(OpenFile, usize)>,
    files: usize,
}

impl Series {
    pub fn new(folder: &str) -> Self {
        Self {
            folder: folder.to_owned(),
            early: BTreeMap::new(),
            next_job: 0,
            open: None,
            files: 0,
        }
    }

    fn new_file(&mut self, encoder: &Encoder, destination: &Destination) -> io::Result<OpenFile> {
        self.files += 1;
        encoder.open(destination.output(&self.folder, self.files - 1)?)
    }

    pub fn append(
        &mut self,
        job: u64,
        encoded: Encoded,
        encoder: &Encoder,
        destination: &Destination,
    ) -> io::Result<()> {
        self.early.insert(job, encoded);
        while let Some(encoded) = self.early.remove(&self.next_job) {
            let (mut file, jobs) = match self.open.take() {
                Some(open) => open,
                None => (self.new_file(encoder, destination)?, 0),
            };
            // After a failure the turn stays here, so that no later job is written.
            let bytes = file.append(encoded)?;
            if destination.is_full(bytes, jobs + 1) {
                file.close()?;
            } else {
                self.open = Some((file, jobs + 1));
            }
            self.next_job += 1;
        }
        Ok(())
    }

    pub fn close(&mut self, encoder: &Encoder, destination: &Destination) -> io::Result<()> {
        match self.open.take() {
            Some((file, _)) => file.close(),
            None if self.files == 0 => self.new_file(encoder, destination)?.close(),
            None => Ok(()),
        }
    }
}
