//! The extensions that promise a file which cannot be written.

use fuselane_types::{Error, Result};

use crate::format::extension;
use crate::options::Options;

const FOREIGN_FORMATS: &str = "accdb avro bson cbor db dbf ddb doc docx dta duckdb fgb gml gpkg \
    h5 hdf hdf5 htm html kml kmz lance mat md mdb msgpack nc npy npz numbers ods orc pdf pickle \
    pkl rda rdata rds sas7bdat sav shp sql sqlite sqlite3 toml vortex xls xlsb xlsm xml xpt \
    yaml yml";
const FOREIGN_COMPRESSIONS: &str = "7z br bz2 lz lz4 lzma lzo rar snappy sz tar tgz xz z zip";

/// Refuses a name that would get other content than it promises, unless an option overrules it.
pub fn check(path: &str, has_format: bool, options: &Options) -> Result<()> {
    let extension = extension(path);
    let is_among = |names: &str| names.split(' ').any(|name| name == extension);
    let has_compression = options.peek("compression").or(options.peek("codec")).is_some();
    let advice = if is_among(FOREIGN_COMPRESSIONS) && !(has_format && has_compression) {
        "compress with .gz or .zst"
    } else if is_among(FOREIGN_FORMATS) && !has_format {
        "use .csv, .parquet, .json, .arrow or .xlsx, or give the format option"
    } else {
        return Ok(());
    };
    Err(Error::unsupported(format!(
        "cannot write '{path}': .{extension} files cannot be written; {advice}"
    )))
}
