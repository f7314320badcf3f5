//! Counts a file's columns before the library builds the metadata of them all.

use fuselane_types::Result;

use crate::source::Source;
use crate::table::check_width;

/// Refuses a schema with too many fields, nested ones included. A footer that starts in an unusual
/// way is left to the library. Gives the footer's size.
pub fn check(source: &Source) -> Result<usize> {
    let end = source.len().saturating_sub(8);
    let Some(&len) = source.read_up_to(end, 4)?.first_chunk() else { return Ok(0) };
    let start = end.saturating_sub(u32::from_le_bytes(len).into());
    let size = (end - start) as usize;
    source.expect(Some(start..end));
    // In Thrift's compact form: the version as one byte, then a long list of structs and its length.
    let [0x15, _, 0x19, 0xfc, length @ ..] = &source.read_up_to(start, 9)?[..] else {
        return Ok(size);
    };
    let last = length.iter().position(|byte| byte & 0x80 == 0).unwrap_or_default();
    let groups = length.iter().take(last + 1).rev();
    let nodes = groups.fold(0, |nodes: usize, byte| (nodes << 7) | usize::from(byte & 0x7f));
    // The first node is the root.
    check_width(source.name(), nodes.saturating_sub(1)).map(|()| size)
}
