//! Parquet lists whose pages end anywhere, also in the middle of a row, as older writers have them.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;

use crate::common::*;

const SCHEMA: &str =
    "message m { optional group a (LIST) { repeated group list { optional int32 element; } } }";

/// Each entry is a repetition and a definition level. Its value, if it has one, is its position.
fn file(entries: &[(u8, u8)], page_entries: usize, rows: u64) -> Vec<u8> {
    let mut chunk = TrackedWrite::new(Vec::new());
    for page in Vec::from_iter(entries.iter().zip(0i32..)).chunks(page_entries) {
        let length = (2 * page.len() as u32).to_le_bytes();
        let mut bytes = length.to_vec();
        bytes.extend(page.iter().flat_map(|(levels, _)| [2, levels.0]).chain(length));
        bytes.extend(page.iter().flat_map(|(levels, _)| [2, levels.1]));
        bytes.extend(page.iter().filter(|it| it.0.1 == 3).flat_map(|it| it.1.to_le_bytes()));
        let size = bytes.len();
        let page = Page::DataPage {
            buf: bytes.into(),
            num_values: page.len() as u32,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        SerializedPageWriter::new(&mut chunk).write_page(CompressedPage::new(page, size)).unwrap();
    }
    framed(SCHEMA, chunk, entries.len(), rows)
}

fn framed(schema: &str, chunk: TrackedWrite<Vec<u8>>, entries: usize, rows: u64) -> Vec<u8> {
    let chunk = Bytes::from(chunk.into_inner().unwrap());
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let metadata = ColumnChunkMetaData::builder(writer.schema_descr().column(0))
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
        .set_num_values(entries as i64)
        .set_total_compressed_size(chunk.len() as i64)
        .set_total_uncompressed_size(chunk.len() as i64)
        .set_data_page_offset(0);
    let column = ColumnCloseResult {
        bytes_written: chunk.len() as u64,
        rows_written: rows,
        metadata: metadata.build().unwrap(),
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    let mut group = writer.next_row_group().unwrap();
    group.append_column(&chunk, column).unwrap();
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn a_list_may_go_on_in_the_next_pages() {
    let entries = [(0, 3), (1, 2), (1, 3), (1, 3), (1, 3), (0, 0), (0, 1), (0, 2), (0, 3), (1, 3)];
    for page_entries in 1..=entries.len() {
        assert_eq!(
            read("a.parquet", file(&entries, page_entries, 5), &[]),
            "a INTEGER[]: [0, NULL, 2, 3, 4]; ∅; []; [NULL]; [8, 9]",
            "{page_entries}"
        );
    }
}

#[test]
fn levels_that_do_not_fit_the_rows_are_refused() {
    assert_error(read("a.parquet", file(&[(1, 3), (0, 3)], 2, 1), &[]), &["middle of a list"]);
    assert_error(read("a.parquet", file(&[(0, 3), (1, 3)], 1, 2), &[]), &["fewer rows"]);
}

#[test]
fn a_page_may_leave_empty_lists_out_of_its_nulls() {
    let schema = SCHEMA.replace("int32 element", "fixed_len_byte_array(2) element");
    let with_values = |values: &[u8]| {
        let bytes = [&[6, 0, 2, 3, 2, 1, 2, 3], values].concat();
        let page = Page::DataPageV2 {
            buf: bytes.clone().into(),
            num_values: 3,
            encoding: Encoding::PLAIN,
            num_nulls: 0,
            num_rows: 3,
            def_levels_byte_len: 6,
            rep_levels_byte_len: 2,
            is_compressed: false,
            statistics: None,
        };
        let (mut chunk, page) =
            (TrackedWrite::new(Vec::new()), CompressedPage::new(page, bytes.len()));
        SerializedPageWriter::new(&mut chunk).write_page(page).unwrap();
        read("a.parquet", framed(&schema, chunk, 3, 3), &[])
    };
    assert_eq!(with_values(b"abcd"), "a BLOB[]: [ab]; []; [cd]");
    assert_error(with_values(b"ab"), &["damaged"]);
}
