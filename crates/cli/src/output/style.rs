//! How the user wants results to look.

use clap::{Args, ValueEnum};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Jsonl,
    Markdown,
    Line,
}

#[derive(Args)]
pub struct Style {
    /// How results are printed
    #[arg(long, default_value = "table")]
    pub format: Format,
    /// Leave out the column names
    #[arg(long)]
    pub(super) no_header: bool,
    /// What stands for NULL, except in JSON [default: nothing in CSV, otherwise NULL]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Option<String>,
    /// How many rows a table shows on a terminal, if not all.
    #[arg(skip = Some(40))]
    pub max_rows: Option<usize>,
}

impl Style {
    pub(super) fn null_text(&self) -> &str {
        self.null.as_deref().unwrap_or(if self.format == Format::Csv { "" } else { "NULL" })
    }
}
