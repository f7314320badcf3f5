//! Mends the footers of old writers, whose files other readers take.

use fuselane_types::Result;
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, ParquetMetaData};

use crate::source::Source;

/// The Thrift types of the compact protocol.
const LIST: u8 = 9;
const STRUCT: u8 = 12;
const MAX_DEPTH: usize = 16;
/// The fields that lead to a column's metadata, and the last of those that every reader needs.
const PATH_TO_COLUMN: [u64; 3] = [4, 1, 3];
const LAST_NEEDED_FIELD: u64 = 13;

/// The footer without the later fields of each column's metadata, with its end marker. Dremio has
/// used their numbers for fields of its own.
pub fn without_foreign_fields(source: &Source, size: usize) -> Result<Option<bytes::Bytes>> {
    let bytes = source.read_up_to(source.len().saturating_sub(size as u64 + 8), size)?;
    let mut copy = Copy { rest: &bytes, out: Vec::new() };
    Ok(copy.value(STRUCT, Some(&PATH_TO_COLUMN), 0).map(|()| {
        let len = copy.out.len() as u32;
        [&copy.out[..], &len.to_le_bytes(), b"PAR1"].concat().into()
    }))
}

struct Copy<'a> {
    rest: &'a [u8],
    out: Vec<u8>,
}

impl Copy<'_> {
    fn bytes(&mut self, len: usize) -> Option<&[u8]> {
        self.rest.split_off(..len).inspect(|bytes| self.out.extend_from_slice(bytes))
    }

    fn varint(&mut self) -> Option<u64> {
        let len = self.rest.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
        Some(
            self.bytes(len)?
                .iter()
                .rev()
                .fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)),
        )
    }

    /// `path` is what is left of the way to a column's metadata, if the value lies on it.
    fn value(&mut self, kind: u8, path: Option<&[u64]>, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH => None,
            1..=3 => self.bytes(1).map(drop),
            4..=6 => self.varint().map(drop),
            7 => self.bytes(8).map(drop),
            8 => self.varint().and_then(|len| self.bytes(len as usize).map(drop)),
            LIST => {
                let head = self.bytes(1)?[0];
                let len = if head >> 4 == 15 { self.varint()? } else { (head >> 4).into() };
                (0..len).try_for_each(|_| self.value(head & 15, path, depth + 1))
            }
            STRUCT => self.fields(path, depth),
            _ => None,
        }
    }

    fn fields(&mut self, path: Option<&[u64]>, depth: usize) -> Option<()> {
        let mut field = 0;
        loop {
            let (start, head) = (self.out.len(), self.bytes(1)?[0]);
            field = match head >> 4 {
                _ if head == 0 => return Some(()),
                0 => self.varint()? / 2,
                step => field + u64::from(step),
            };
            // A boolean field's value is in its head.
            if head & 15 > 2 {
                self.value(
                    head & 15,
                    path.and_then(|path| path.strip_prefix(&[field])),
                    depth + 1,
                )?;
            }
            if path.is_some_and(<[_]>::is_empty) && field > LAST_NEEDED_FIELD {
                self.out.truncate(start);
            }
        }
    }
}

/// The metadata with its counts mended, or `None` if they need nothing. `data_end` is where the footer
/// starts.
pub fn counts(
    metadata: &ParquetMetaData,
    rows: i64,
    data_end: u64,
) -> Result<Option<ParquetMetaData>, ParquetError> {
    let (file, mut groups) = (metadata.file_metadata(), metadata.row_groups().to_vec());
    // Before it gave its version, parquet-mr left a dictionary's header out of its chunk's size.
    let is_short = file.created_by() == Some("parquet-mr");
    let mut is_sound = !is_short && file.num_rows() == rows;
    // Some writers say with an offset of 0 that there is no dictionary.
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
            is_sound = false;
        }
    }
    if is_sound {
        return Ok(None);
    }
    let chunks = groups.iter().flat_map(|group| group.columns());
    let mut starts: Vec<u64> = chunks.map(|chunk| chunk.byte_range().0).chain([data_end]).collect();
    starts.sort_unstable();
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()).filter(|_| is_short) {
        let (start, len) = chunk.byte_range();
        let next = starts
            .get(starts.partition_point(|other| *other <= start))
            .map_or(len, |next| next - start);
        *chunk =
            chunk.clone().into_builder().set_total_compressed_size(next.max(len) as i64).build()?;
    }
    let (writer, pairs) = (file.created_by().map(String::from), file.key_value_metadata().cloned());
    let file = FileMetaData::new(
        file.version(),
        rows,
        writer,
        pairs,
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(Some(ParquetMetaData::new(file, groups)))
}
