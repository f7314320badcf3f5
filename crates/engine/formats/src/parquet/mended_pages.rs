//! The pages of a row group for the library, with one fault of their headers mended.
//!
//! PyArrow 25 leaves some NULL and empty lists out of the NULLs that a page of the
//! second kind counts. The library refuses that where values have a fixed length.

use std::sync::Arc;

use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;

pub struct MendedGroup<'a, R> {
    pub source: Arc<R>,
    pub metadata: &'a ParquetMetaData,
    pub group: usize,
}

impl<R: ChunkReader + 'static> RowGroups for MendedGroup<'_, R> {
    fn num_rows(&self) -> usize {
        self.metadata.row_group(self.group).num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>> {
        let chunk = self.metadata.row_group(self.group).column(leaf);
        let index = self.metadata.page_index();
        let places = index.and_then(|index| index.page_locations(self.group, leaf).cloned());
        let pages = SerializedPageReader::new(self.source.clone(), chunk, self.num_rows(), places)?;
        let length = usize::try_from(chunk.column_descr().type_length()).unwrap_or(0);
        Ok(Box::new(OneChunk(Some(match chunk.column_type() {
            Physical::FIXED_LEN_BYTE_ARRAY
                if length > 0 && chunk.column_descr().max_def_level() > 1 =>
            {
                Box::new(Recounted { pages, length })
            }
            _ => Box::new(pages),
        }))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.metadata.row_group(self.group)))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}

/// Takes the number of values from their bytes. The library still checks it against the levels.
struct Recounted<R: ChunkReader> {
    pages: SerializedPageReader<R>,
    length: usize,
}

impl<R: ChunkReader> PageReader for Recounted<R> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.pages.get_next_page()?;
        if let Some(Page::DataPageV2 {
            buf,
            num_values,
            num_nulls,
            encoding: Encoding::PLAIN | Encoding::BYTE_STREAM_SPLIT,
            def_levels_byte_len: definitions,
            rep_levels_byte_len: repetitions,
            ..
        }) = &mut page
        {
            let bytes = buf.len().saturating_sub(*definitions as usize + *repetitions as usize);
            *num_nulls = (*num_nulls).max(num_values.saturating_sub((bytes / self.length) as u32));
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.pages.at_record_boundary()
    }
}

impl<R: ChunkReader> Iterator for Recounted<R> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
