//! What is known to be wrong in the statistics of some writers, which a file names in `created_by`.

use parquet::basic::{ConvertedType, Encoding, SortOrder, Type as Physical};
use parquet::file::metadata::ColumnChunkMetaData;

/// A program that writes Parquet. One that gives no version is taken to be its oldest.
pub struct Writer {
    name: String,
    version: [u32; 2],
}

/// The first Polars that is known to count NULLs and to compare decimals rightly.
const SOUND_POLARS: [u32; 2] = [2, 2];

/// Many writers have compared the bytes of decimals without their sign, so those are believed only
/// from these versions on.
const SOUND_BYTE_DECIMALS: [(&str, [u32; 2]); 6] = [
    ("duckdb", [0, 0]),
    ("impala", [0, 0]),
    ("parquet-cpp-arrow", [4, 0]),
    ("parquet-mr", [1, 10]),
    ("parquet-rs", [50, 0]),
    ("polars", SOUND_POLARS),
];

impl Writer {
    /// `created_by` is like `parquet-mr version 1.8.2 (build c65227)`.
    pub fn new(created_by: Option<&str>) -> Self {
        let text = created_by.unwrap_or_default().to_ascii_lowercase();
        let version = text.split_once(" version ").map_or("", |(_, rest)| rest);
        let mut numbers = version.trim_start_matches('v').split(['.', '-', ' ']);
        Self {
            name: text.split(' ').next().unwrap_or_default().to_owned(),
            version: [(); 2].map(|()| numbers.next().and_then(|n| n.parse().ok()).unwrap_or(0)),
        }
    }

    /// Arrow2 is the library from which Polars's writer came.
    fn is_early_polars(&self) -> bool {
        self.name == "arrow2" || self.name == "polars" && self.version < SOUND_POLARS
    }

    /// Whether its statistics are known to be exact, so that they can stand for the rows.
    pub fn is_exact(&self) -> bool {
        SOUND_BYTE_DECIMALS.iter().any(|(name, since)| self.name == *name && self.version >= *since)
    }

    pub fn may_overcount_nulls(&self) -> bool {
        self.is_early_polars()
    }

    /// Whether the chunk's minimum and maximum were found in the order of its type.
    pub fn orders_rightly(&self, chunk: &ColumnChunkMetaData) -> bool {
        let column = chunk.column_descr();
        let is_decimal = column.converted_type() == ConvertedType::DECIMAL;
        let is_unsigned = column.sort_order() == SortOrder::UNSIGNED;
        let is_since = |(name, since): &(&str, _)| self.name == *name && self.version >= *since;
        match (column.physical_type(), self.name.as_str()) {
            // Decimals of different lengths have been compared wrongly by nearly every writer.
            (Physical::BYTE_ARRAY, _) if is_decimal => false,
            (Physical::FIXED_LEN_BYTE_ARRAY, _) if is_decimal => {
                SOUND_BYTE_DECIMALS.iter().any(is_since)
            }
            // Its maximum of plain integers can be too low.
            (_, "arrow2") => false,
            // A categorical column gets its first and its last category.
            (_, "fastparquet-python") => !chunk
                .encodings()
                .any(|it| matches!(it, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY)),
            // It has left out the scale.
            (_, "hyparquet") => !is_decimal,
            // These compared everything as signed.
            (_, "parquet-mr") if self.version < [1, 10] => !is_unsigned,
            (_, "parquet-cpp") if self.version < [1, 3] => !is_unsigned,
            (Physical::INT32 | Physical::INT64, _) if self.is_early_polars() => !is_unsigned,
            _ => true,
        }
    }
}
