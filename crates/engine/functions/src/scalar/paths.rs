//! The parts of a file's path.

use fuselane_types::text::quoted;
use fuselane_types::{Error, Result};

use crate::definition::{Definition, scalar};
use crate::kernel::{Dynamic, Rest};
use crate::overload::{partial, total};

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "parse_filename",
        "The last part of a path. The separator is `both_slash` unless it is given as `forward_slash`, `backslash` or `system`.",
        ("parse_filename('data/2024/sales.csv', true)", "sales"),
        &[
            partial!(
                "path VARCHAR, separator VARCHAR? -> VARCHAR",
                |_, path: &str, separator: Option<&str>| { file_name(path, false, separator) }
            ),
            partial!(
                "path VARCHAR, trim_extension BOOLEAN, separator VARCHAR? -> VARCHAR",
                |_, path: &str, trims: Dynamic, separator: Option<&str>| {
                    file_name(
                        path,
                        matches!(trims.value, fuselane_types::Datum::Bool(true)),
                        separator,
                    )
                }
            ),
        ],
    ),
    scalar(
        "parse_dirpath",
        "A path without its last part.",
        ("parse_dirpath('data/2024/sales.csv')", "data/2024"),
        &[partial!(
            "path VARCHAR, separator VARCHAR? -> VARCHAR",
            |_, path: &str, separator: Option<&str>| {
                // The root keeps its slash.
                &path[..path
                    .rfind(separators(separator)?)
                    .map_or(0, |at| at.max(usize::from(path.len() == 1)))]
            }
        )],
    ),
    scalar(
        "parse_dirname",
        "The first folder of a path.",
        ("parse_dirname('data/2024/sales.csv')", "data"),
        &[partial!(
            "path VARCHAR, separator VARCHAR? -> VARCHAR",
            |_, path: &str, separator: Option<&str>| {
                &path[..path.find(separators(separator)?).map_or(0, |at| at.max(1))]
            }
        )],
    ),
    scalar(
        "path_join",
        "The parts with one slash between each two.",
        ("path_join('s3://bucket/', '2024', 'sales.csv')", "s3://bucket/2024/sales.csv"),
        &[total!("VARCHAR... -> VARCHAR", |_, parts: Rest| {
            parts.strings().filter(|part| !part.is_empty()).fold(Vec::new(), |mut path, part| {
                let (has_slash, brings_slash) = (path.ends_with(b"/"), part.starts_with(b"/"));
                path.extend((!path.is_empty() && !has_slash && !brings_slash).then_some(b'/'));
                path.extend(&part[usize::from(has_slash && brings_slash)..]);
                path
            })
        })],
    ),
];

pub(crate) fn separators(name: Option<&str>) -> Result<&'static [char]> {
    match name.unwrap_or("both_slash") {
        "both_slash" => Ok(&['/', '\\']),
        "forward_slash" | "system" => Ok(&['/']),
        "backslash" => Ok(&['\\']),
        other => Err(Error::data(format!(
            "unknown separator {}: expected both_slash, forward_slash, backslash or system",
            quoted(other)
        ))),
    }
}

fn file_name<'a>(path: &'a str, trims_extension: bool, separator: Option<&str>) -> Result<&'a str> {
    let name = path.rsplit(separators(separator)?).next().unwrap_or_default();
    Ok(name.rsplit_once('.').filter(|_| trims_extension).map_or(name, |(stem, _)| stem))
}
