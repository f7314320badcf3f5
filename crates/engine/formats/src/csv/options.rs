//! The options of the CSV reader.

use encoding_rs::Encoding;
use fuselane_types::{Error, Field, Result};

use super::tokenizer::Tail;
use crate::options::Options;
use crate::text::encoding;
use crate::text::number::Mark;
use crate::text::pattern::Pattern;
use crate::text::profile::Hints;

pub struct CsvOptions {
    pub delimiter: Option<Option<u8>>,
    pub delimiter_tail: Tail,
    /// The file is a database's dump, with backslashes in place of quotes.
    pub is_dump: bool,
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub comment: Option<u8>,
    pub header: Option<bool>,
    pub skip: Option<usize>,
    pub skip_footer: Option<usize>,
    pub skip_units: Option<bool>,
    pub skip_empty_rows: Option<bool>,
    pub nulls: Vec<String>,
    pub trim: bool,
    pub null_padding: bool,
    pub ignore_errors: bool,
    pub encoding: Option<&'static Encoding>,
    pub hints: Hints,
    pub all_varchar: bool,
    /// Every column's name and type: the `columns` option, or the table that is loaded.
    pub columns: Option<Vec<Field>>,
    /// Some columns' types.
    pub types: Vec<Field>,
    pub names: Vec<String>,
}

pub const DELIMITER_NAMES: &[&str] = &["delim", "delimiter", "sep", "separator"];
pub const NULL_NAMES: &[&str] = &["nullstr", "null"];

impl CsvOptions {
    pub fn new(mut options: Options, target: Option<&[Field]>, is_dump: bool) -> Result<Self> {
        let mut hints = Hints::default();
        take_date_patterns(&mut options, &mut hints)?;
        let mark = |text: &str| match text {
            "." => Some(Mark::Point),
            "," => Some(Mark::Comma),
            _ => None,
        };
        let beside_thousands =
            options.parsed(&["thousands"], "',', '.', ' ' or ''''", |text| match text {
                "." => Some(Some(Mark::Comma)),
                "," => Some(Some(Mark::Point)),
                _ => matches!(text, " " | "'").then_some(None),
            })?;
        hints.mark = options
            .parsed(&["decimal_separator"], "'.' or ','", mark)?
            .or(beside_thousands.flatten());
        // Other engines need these to look further. Here the types fit every row anyway.
        options.text(&["sample_size"])?;
        options.flag(&["auto_detect"])?;
        let expected = "at most 16 bytes without a line end";
        let delimiter = options.parsed(DELIMITER_NAMES, expected, |text| {
            let text = text.replace("\\t", "\t");
            let tail = Tail::new(text.as_bytes().get(1..).unwrap_or_default())?;
            (!text.contains(['\n', '\r'])).then_some((text.bytes().next(), tail))
        })?;
        let mut read = Self {
            delimiter: delimiter.map(|(first, _)| first),
            delimiter_tail: delimiter.map(|(_, tail)| tail).unwrap_or_default(),
            is_dump,
            quote: options.character(&["quote"])?,
            escape: options.character(&["escape"])?,
            comment: options.character(&["comment"])?.flatten(),
            header: options.flag(&["header"])?,
            skip: options.count(&["skip"])?,
            skip_footer: options.count(&["skip_footer"])?,
            skip_units: options.flag(&["skip_units"])?,
            skip_empty_rows: options.flag(&["skip_empty_rows"])?.or(target.map(|_| false)),
            nulls: options.list(NULL_NAMES)?.unwrap_or_default(),
            trim: options.flag(&["trim"])?.unwrap_or(false),
            null_padding: options.flag(&["null_padding"])?.unwrap_or(false),
            ignore_errors: options.flag(&["ignore_errors"])?.unwrap_or(false),
            encoding: encoding::from_options(&mut options)?,
            hints,
            all_varchar: options.flag(&["all_varchar"])?.unwrap_or(false),
            columns: options.fields(&["columns"])?.or(target.map(<[Field]>::to_vec)),
            types: options.fields(&["types", "dtypes", "column_types"])?.unwrap_or_default(),
            names: options.list(&["names", "column_names"])?.unwrap_or_default(),
        };
        options.finish("reading CSV")?;
        if is_dump {
            read.take_dump_defaults();
        }
        if read
            .delimiter
            .flatten()
            .is_some_and(|delimiter| Some(delimiter) == read.quote.unwrap_or(Some(b'"')))
        {
            return Err(Error::binding("the delimiter and the quote must differ"));
        }
        Ok(read)
    }

    /// A dump has one dialect, and every line of it is a row.
    fn take_dump_defaults(&mut self) {
        self.delimiter.get_or_insert(Some(b'\t'));
        self.quote.get_or_insert(None);
        self.header.get_or_insert(false);
        self.skip.get_or_insert(0);
        self.skip_footer.get_or_insert(0);
        self.skip_units.get_or_insert(false);
        self.skip_empty_rows.get_or_insert(false);
        if self.nulls.is_empty() {
            self.nulls.push("\\N".into());
        }
    }
}

pub fn take_date_patterns(options: &mut Options, hints: &mut Hints) -> Result<()> {
    for names in [&["dateformat", "date_format"], &["timestampformat", "timestamp_format"]] {
        let pattern = options.parsed(names, "a pattern such as '%d/%m/%Y'", Pattern::new)?;
        hints.order = hints.order.or(pattern.as_ref().and_then(Pattern::order));
        hints.patterns.extend(pattern);
    }
    Ok(())
}
