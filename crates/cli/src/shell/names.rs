//! The names that fit at one place of an unfinished statement.

use std::path::Path;

use fuselane::{Connection, Value};

use super::editing::{KEYWORDS, first_token, is_keyword, is_word};

/// The words that a table follows.
const BEFORE_TABLE: [&str; 8] =
    ["DESCRIBE", "FROM", "INTO", "JOIN", "SUMMARIZE", "TABLE", "TRUNCATE", "UPDATE"];
/// The words that end a list of tables.
const AFTER_TABLES: [&str; 9] =
    ["GROUP", "HAVING", "LIMIT", "ORDER", "QUALIFY", "SELECT", "SET", "VALUES", "WHERE"];

const TABLES: &str = "SELECT table_name FROM information_schema.tables";
const COLUMNS: &str = "SELECT column_name FROM information_schema.columns";
const FUNCTIONS: &str = "SELECT routine_name || '(' FROM information_schema.routines";
const TABLES_OF_SCHEMA: &str =
    "SELECT table_name FROM information_schema.tables WHERE lower(table_schema) = lower($1)";

fn is_among(token: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(token))
}

fn is_name(token: &str) -> bool {
    token.starts_with('"') || token.starts_with(is_word) && !is_keyword(token)
}

fn unquoted(token: &str) -> &str {
    token.trim_matches(['"', '\''])
}

/// Without spaces and comments.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut all = Vec::new();
    while !text.is_empty() {
        let (token, rest) = text.split_at(first_token(text).0);
        all.extend((!token.trim().is_empty() && !token.starts_with("--")).then_some(token));
        text = rest;
    }
    all
}

/// Whether a table comes after these tokens.
fn precedes_table(tokens: &[&str]) -> bool {
    let Some((&last, earlier)) = tokens.split_last() else { return false };
    let mut depth = 0;
    let mut outside_brackets = earlier.iter().rev().filter(|&&token| {
        depth += i32::from(token == ")") - i32::from(token == "(");
        depth <= 0 && (token != "(" || depth < 0)
    });
    let starts_clause =
        |token: &&&str| is_among(token, &["FROM", "("]) || is_among(token, &AFTER_TABLES);
    is_among(last, &BEFORE_TABLE)
        || last == ","
            && outside_brackets.find(starts_clause).is_some_and(|it| is_among(it, &["FROM"]))
}

/// A table or a file that the statement reads.
struct Source<'a> {
    written: String,
    /// Its alias, or else its own name.
    name: &'a str,
}

fn sources<'a>(tokens: &[&'a str]) -> Vec<Source<'a>> {
    let source = |start: usize| {
        let token = |at: usize| tokens.get(at).copied().unwrap_or_default();
        let is_file = token(start).starts_with('\'') && Path::new(unquoted(token(start))).is_file();
        if !(is_file || is_name(token(start))) || !precedes_table(&tokens[..start]) {
            return None;
        }
        let mut last = start;
        while token(last + 1) == "." && is_name(token(last + 2)) {
            last += 2;
        }
        let alias = token(last + 1 + usize::from(is_among(token(last + 1), &["AS"])));
        let name = unquoted(if is_name(alias) { alias } else { token(last) });
        Some(Source { written: tokens[start..=last].concat(), name })
    };
    (0..tokens.len()).filter_map(source).collect()
}

/// What may come between `before` and `after`. Keywords are in capitals if `upper`.
pub fn candidates(connection: &Connection, before: &str, after: &str, upper: bool) -> Vec<String> {
    let names = |sql: &str, parameters: &[Value]| -> Vec<String> {
        let result = connection.query(sql, parameters).unwrap_or_default();
        result.rows().map(|row| row[0].to_string()).collect()
    };
    let columns = |source: &Source| names(&format!("DESCRIBE FROM {}", source.written), &[]);
    let (before, after) = (tokens(before), tokens(after));
    let before = before.rsplit(|&token| token == ";").next().unwrap_or_default();
    let after = after.split(|&token| token == ";").next().unwrap_or_default();
    // The word that is being typed names nothing yet.
    let statement = [before, &["?"], after].concat();
    let sources = sources(&statement);
    if let [.., qualifier, "."] = before {
        let qualifier = unquoted(qualifier);
        let source = sources.iter().find(|source| source.name.eq_ignore_ascii_case(qualifier));
        let found = source.map(columns).filter(|found| !found.is_empty());
        return found.unwrap_or_else(|| names(TABLES_OF_SCHEMA, &[qualifier.into()]));
    }
    let is_cte = |it: &&[&str]| is_name(it[0]) && is_among(it[1], &["AS"]) && it[2] == "(";
    let mut all: Vec<_> =
        statement.windows(3).filter(is_cte).map(|it| unquoted(it[0]).into()).collect();
    if precedes_table(before) {
        all.extend(names(TABLES, &[]));
        all.extend(names(&format!("{FUNCTIONS} WHERE routine_name LIKE 'read%'"), &[]));
        return all;
    }
    let own: Vec<_> = sources.iter().map(columns).collect();
    if own.is_empty() || own.iter().any(Vec::is_empty) {
        all.extend([TABLES, COLUMNS].iter().flat_map(|sql| names(sql, &[])));
    }
    all.extend(own.into_iter().flatten().chain(names(FUNCTIONS, &[])));
    all.extend(sources.iter().map(|it| it.name.to_owned()).filter(|it| it.chars().all(is_word)));
    all.extend(
        KEYWORDS.split(' ').map(|word| if upper { word.into() } else { word.to_lowercase() }),
    );
    all
}
