//! From a file's bytes to UTF-8.
//!
//! A byte-order mark names the encoding, or else the option does, or else it is UTF-8. Nothing is
//! guessed, because nearly any bytes are valid in the wrong code page.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use fuselane_types::{Error, Result};

use crate::Context;
use crate::options::Options;
use crate::source::{Source, SourceReader};

const BLOCK_BYTES: usize = 1 << 20;

pub fn from_options(options: &mut Options) -> Result<Option<&'static Encoding>> {
    let expected = "the name of an encoding, such as 'utf-8', 'windows-1252' or 'shift_jis'";
    options.parsed(&["encoding"], expected, |name| {
        let label = match name.to_ascii_lowercase().as_str() {
            "latin-1" | "win1252" => "latin1",
            "utf16" => "utf-16",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            _ => name,
        };
        Encoding::for_label_no_replacement(label.as_bytes())
    })
}

/// The text, and the offset past its byte-order mark. Text that claims to be UTF-8 is not copied,
/// so whoever reads it must check it.
pub fn decoded(
    source: &Source,
    named: Option<&'static Encoding>,
    context: &Context<'_>,
) -> Result<(Source, u64)> {
    let head = source.read_up_to(0, 512)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(Error::unsupported(format!("'{}' is UTF-32: save it as UTF-8", source.name())));
    }
    if let Some(kind) = binary_kind(&head) {
        return Err(Error::data(format!("'{}' is not a text file: it is {kind}", source.name())));
    }
    let known = Encoding::for_bom(&head).or(named.map(|encoding| (encoding, 0)));
    // Zero bytes are valid UTF-8, but no text begins with them.
    let mut first_line = head.trim_ascii_start().iter().take_while(|&&byte| byte != b'\n');
    if known.is_none() && first_line.any(|&byte| byte == 0) {
        return Err(Error::data(format!(
            "'{}', line 1: the text has zero bytes, as UTF-16 has and UTF-8 has not; \
             name its encoding, as in encoding = 'utf-16le'",
            source.name()
        )));
    }
    match known.unwrap_or((UTF_8, 0)) {
        (encoding, mark) if encoding == UTF_8 => Ok((source.clone(), mark as u64)),
        (encoding, mark) => Ok((transcoded(source, mark as u64, encoding, context)?, 0)),
    }
}

/// The error for a byte that is not valid in `encoding`, and follows `offset` bytes of UTF-8.
pub fn invalid(source: &Source, offset: u64, encoding: &'static Encoding) -> Error {
    let name = encoding.name();
    source.error_at(
        offset,
        format!(
            "the text is not valid {name}; if the file has another encoding, name it, \
             as in encoding = 'windows-1252'"
        ),
    )
}

fn binary_kind(head: &[u8]) -> Option<&'static str> {
    let kinds: [(&[u8], _); 8] = [
        (b"PAR1\x15", "a Parquet file"),
        (b"ARROW1\0", "an Arrow file"),
        (b"PK\x03\x04", "a zip archive or an Excel workbook"),
        (b"\xd0\xcf\x11\xe0", "an old Excel workbook"),
        (b"\xfd7zXZ\0", "compressed with xz, and only gzip and zstd are read"),
        (b"BZh91AY", "compressed with bzip2, and only gzip and zstd are read"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"%PDF-", "a PDF document"),
    ];
    kinds.into_iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, kind)| kind)
}

fn transcoded(
    source: &Source,
    start: u64,
    encoding: &'static Encoding,
    context: &Context<'_>,
) -> Result<Source> {
    let input = BufReader::with_capacity(BLOCK_BYTES, source.reader(start));
    let decoder = encoding.new_decoder_without_bom_handling();
    let mut reader = Transcoder { input, decoder, has_ended: false, is_malformed: false };
    let buffered = BufReader::with_capacity(BLOCK_BYTES, &mut reader);
    let text = source.derived(buffered, context)?;
    if reader.is_malformed { Err(invalid(&text, text.len(), encoding)) } else { Ok(text) }
}

/// Ends at the first invalid byte. Needs room for a whole character in each read.
struct Transcoder {
    input: BufReader<SourceReader>,
    decoder: Decoder,
    has_ended: bool,
    is_malformed: bool,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let input = self.input.fill_buf()?;
            let is_last = input.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, out, is_last);
            self.input.consume(read);
            self.is_malformed = matches!(result, DecoderResult::Malformed(..));
            self.has_ended = self.is_malformed || (is_last && result == DecoderResult::InputEmpty);
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
