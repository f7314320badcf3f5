//! The settings that PostgreSQL's dumps and clients make. Each takes the values that describe what
//! Fuselane does anyway, or any value if it concerns something that Fuselane does not have.

use fuselane_types::{Error, Result};

const OFF: &[&str] = &["off", "false"];
const ON: &[&str] = &["on", "true"];
const NEVER: &[&str] = &["0", "0ms", "0s"];
const ANY: &[&str] = &[];

/// Each name with its value at first, and the values that it takes.
const ALL: &[(&str, &str, &[&str])] = &[
    ("application_name", "", ANY),
    ("check_function_bodies", "on", ANY),
    ("client_encoding", "UTF8", &["utf8", "utf-8", "'utf-8'", "unicode", "sql_ascii"]),
    ("client_min_messages", "notice", ANY),
    ("datestyle", "ISO, MDY", &["iso", "iso, mdy", "iso, ymd", "iso, dmy"]),
    ("default_table_access_method", "heap", &["heap"]),
    ("default_tablespace", "", ANY),
    ("default_transaction_isolation", "serializable", &["serializable", "read committed"]),
    ("default_with_oids", "off", OFF),
    ("escape_string_warning", "on", ANY),
    ("extra_float_digits", "1", &["1", "2", "3"]),
    ("idle_in_transaction_session_timeout", "0", NEVER),
    ("integer_datetimes", "on", ON),
    ("intervalstyle", "postgres", &["postgres"]),
    ("is_superuser", "off", OFF),
    ("jit", "off", ANY),
    ("lock_timeout", "0", NEVER),
    ("max_identifier_length", "255", &["255"]),
    ("max_index_keys", "32", &["32"]),
    ("row_security", "on", ANY),
    ("server_encoding", "UTF8", &["utf8"]),
    ("server_version", "15.0", &["15.0"]),
    ("server_version_num", "150000", &["150000"]),
    ("session_authorization", "fuselane", &["fuselane"]),
    ("standard_conforming_strings", "on", ON),
    ("statement_timeout", "0", NEVER),
    ("synchronous_commit", "on", ANY),
    ("transaction_isolation", "serializable", &["serializable"]),
    ("transaction_timeout", "0", NEVER),
    ("xmloption", "content", ANY),
];

/// The values that a connection has given.
#[derive(Clone, Default)]
pub struct ClientSettings(Vec<(&'static str, String)>);

impl ClientSettings {
    pub fn get(&self, name: &str) -> Option<&str> {
        let given = self.0.iter().find(|own| own.0 == name).map(|own| own.1.as_str());
        given.or_else(|| ALL.iter().find(|own| own.0 == name).map(|own| own.1))
    }

    /// Gives `None` if there is no such setting.
    pub fn set(&mut self, name: &str, value: &str) -> Option<Result<()>> {
        let &(name, usual, allowed) = ALL.iter().find(|own| own.0 == name)?;
        let text = value.trim().to_lowercase();
        let is_reset = matches!(text.as_str(), "auto" | "default");
        if !is_reset && !allowed.is_empty() && !allowed.contains(&text.as_str()) {
            let message = format!("{name} = '{value}' is not supported; it is always '{usual}'");
            return Some(Err(Error::unsupported(message)));
        }
        self.0.retain(|own| own.0 != name);
        self.0.extend((!is_reset && allowed.is_empty()).then(|| (name, value.to_owned())));
        Some(Ok(()))
    }
}
