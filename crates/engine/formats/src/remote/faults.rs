//! Says why a request failed, without a word that could hold a credential. The library's messages
//! have whole URLs in them, and a server's reply can repeat the key and the token.

use fuselane_types::{Error, ErrorKind};
use object_store::Error as Fault;

use super::shown;

pub fn fault(why: impl Into<String>) -> Error {
    Error::new(ErrorKind::Io, why)
}

pub fn changed() -> Error {
    fault("it changed while it was being read")
}

/// `action` is a verb such as "read".
pub fn of_action(action: &str, name: &str, error: Error) -> Error {
    match error.kind() {
        ErrorKind::Cancelled => error,
        kind => Error::new(kind, format!("cannot {action} '{name}': {error}")),
    }
}

pub fn without_secrets<'a>(text: &str, secrets: impl Iterator<Item = &'a str>) -> String {
    let word = |word: &str| {
        let (before, url) = word.split_at(word.find("http").unwrap_or(0));
        format!("{before}{}", shown(url))
    };
    let text = text.split_whitespace().map(word).collect::<Vec<_>>().join(" ");
    // Hiding every `a` would only garble the text.
    secrets.filter(|secret| secret.len() > 3).fold(text, |text, secret| text.replace(secret, "…"))
}

fn causes(error: &Fault) -> Vec<String> {
    let first: &dyn std::error::Error = error;
    std::iter::successors(Some(first), |it| it.source()).map(ToString::to_string).collect()
}

/// Whether the server answered a request for a range with other bytes.
pub fn is_wrong_range(error: &Fault) -> bool {
    let signs = ["Requested ", "Content-Range", "CONTENT_RANGE", "non-partial"];
    causes(error).last().is_some_and(|cause| signs.iter().any(|sign| cause.contains(sign)))
}

/// Whether the server has no such range, as an empty object has none, or knows no ranges at all.
pub fn lacks_range(error: &Fault) -> bool {
    let signs = ["status code: 416", "non-partial", "Range started at"];
    matches!(error, Fault::NotSupported { .. })
        || causes(error).iter().any(|cause| signs.iter().any(|sign| cause.contains(sign)))
}

pub fn described<'a>(
    error: &Fault,
    is_signed: bool,
    secrets: impl Iterator<Item = &'a str>,
) -> Error {
    let causes = causes(error);
    let mentions = |words: &str| causes.iter().any(|cause| cause.contains(words));
    let root = causes.last().map_or("", String::as_str);
    let code = root.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    let code =
        code.map(|(code, _)| code).filter(|it| it.bytes().all(|it| it.is_ascii_alphabetic()));
    let status = root.split_once("status code: ").and_then(|(_, rest)| rest.split(':').next());
    let why = match error {
        Fault::Precondition { .. } => return changed(),
        _ if code == Some("NoSuchBucket") => "there is no such bucket".into(),
        Fault::NotFound { .. } => "there is no such object".into(),
        _ if status.is_some_and(|it| it.starts_with("401") || it.starts_with("403")) => {
            match is_signed {
                true => "access was refused".into(),
                false => {
                    "access was refused, and no credentials were found to sign the request".into()
                }
            }
        }
        _ if mentions("redirect without LOCATION") => {
            "the bucket lies in another region; set s3_region".into()
        }
        _ if let Some(status) = status => format!("the server answered {status}"),
        _ if mentions("timed out") => {
            "the request timed out; http_timeout sets how long to wait".into()
        }
        _ if is_wrong_range(error) => format!("the server sent a wrong range ({root})"),
        _ => format!("the request failed: {}", root.split('<').next().unwrap_or_default()),
    };
    let code = code.map(|code| format!(" ({code})")).unwrap_or_default();
    fault(without_secrets(&(why + &code), secrets))
}
