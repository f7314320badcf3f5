//! The dot commands.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;
use fuselane::Value;

use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::output::{Destination, Format};

/// Each command's name, arguments and purpose.
pub const COMMANDS: [(&str, &str, &str); 10] = [
    (".describe", "[NAME]", "show the columns of a table or view, or list them all"),
    (".help", "", "list these commands"),
    (".maxrows", "N|all", "show at most N rows of a table on a terminal"),
    (".mode", "FORMAT", "print results as table, line, csv, json, jsonl or markdown"),
    (".output", "[FILE]", "send results to FILE, or back to standard output"),
    (".quit", "", "leave"),
    (".read", "FILE", "run the statements in FILE"),
    (".schema", "[NAME]", "show the CREATE statement of one table or view, or of all"),
    (".tables", "", "list the tables and views"),
    (".timer", "on|off", "print each statement's time to standard error"),
];

/// What people who come from other shells type, and the command that it means.
pub const SYNONYMS: [(&str, &str); 9] = [
    ("help", ".help"),
    ("exit", ".quit"),
    ("quit", ".quit"),
    (r"\?", ".help"),
    (r"\d", ".describe"),
    (r"\d+", ".describe"),
    (r"\dt", ".tables"),
    (r"\i", ".read"),
    (r"\q", ".quit"),
];

/// Returns the script that the command asks to be run next, if any.
pub fn run<'a>(console: &mut Console, line: &'a str) -> Outcome<Option<&'a Path>> {
    let line = line.trim_end_matches(';');
    let (name, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let synonym = SYNONYMS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let name = synonym.map_or(name, |(_, command)| command);
    match (name, argument.trim().trim_matches(['\'', '"'])) {
        (".quit" | ".exit", "") => return Err(Failure::Stop),
        (".help", "") => {
            for (name, arguments, purpose) in COMMANDS {
                let others = SYNONYMS.iter().filter(|it| it.1 == name).map(|it| it.0);
                let others = others.collect::<Vec<_>>().join(" or ");
                let others = if others.is_empty() { others } else { format!(" (also {others})") };
                let usage = format!("{name} {arguments}");
                writeln!(console.destination, "{usage:17}{purpose}{others}")?;
            }
        }
        (".describe", name) if !name.is_empty() => {
            console.run_statement(&format!("DESCRIBE {}", argument.trim()), 0)?;
        }
        (".maxrows", "all" | "-1") => console.style.max_rows = None,
        (".maxrows", count) if let Ok(count @ 1..) = count.parse() => {
            console.style.max_rows = Some(count)
        }
        (".mode", format) if let Ok(format) = Format::from_str(format, true) => {
            console.style.format = format;
        }
        (".output", "") => console.destination = Destination::stdout(),
        (".output", path) => console.destination = Destination::file(Path::new(path))?,
        (".read", path) if !path.is_empty() => return Ok(Some(Path::new(path))),
        (".schema", name) => {
            if print_tables(console, "sql || ';'", name)? == 0 && !name.is_empty() {
                return Err(Failure::Error(format!("there is no table or view \"{name}\"")));
            }
        }
        (".tables" | ".describe", "") => drop(print_tables(console, "name", "")?),
        (".timer", state @ ("on" | "off")) => console.timer = state == "on",
        _ => {
            return Err(Failure::Error(match COMMANDS.iter().find(|command| command.0 == name) {
                Some((_, arguments, purpose)) => format!("usage: {name} {arguments}: {purpose}"),
                None => format!("there is no command {name}; .help lists them"),
            }));
        }
    }
    console.destination.flush()?;
    Ok(None)
}

/// Prints a line for the table called `name`, or for all if it is empty, and counts the lines.
fn print_tables(console: &mut Console, expression: &str, name: &str) -> Outcome<usize> {
    let sql = format!(
        "SELECT {expression} FROM (SELECT *, concat_ws('.', nullif(nullif(table_catalog, 'temp'), \
         current_database()), nullif(table_schema, 'main'), table_name) AS name FROM information_schema.tables) \
         WHERE $1 = '' OR lower($1) IN (lower(name), lower(table_name)) ORDER BY name"
    );
    let result = console.connection.query(&sql, &[Value::from(name)])?;
    result.rows().try_for_each(|row| writeln!(console.destination, "{}", row[0]))?;
    Ok(result.row_count())
}
