//! Statements, other than those that define tables or change their rows.

use std::sync::Arc;

use fuselane_types::Result;

use super::{Kind, Parser};
use crate::syntax::inline_rows::{Following, rows_after};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::*;
use crate::syntax::{ParsedStatement, Tree};
use crate::{ExplainFormat, ExplainOptions, ExplainStage, Statement};

const OTHER_STATEMENTS: &[&str] = &["DECLARE", "DO", "LOCK", "REPLACE"];

impl Parser<'_> {
    pub fn statement(&mut self) -> Result<Tree> {
        let place = self.here();
        if !self.eat("PREPARE") {
            let command = self.command()?;
            return Ok(self.tree(command, place, Vec::new()));
        }
        let name = self.lower_name()?;
        let types = if self.sees("(") { self.bracketed_list(Self::type_name)? } else { Vec::new() };
        self.expect("AS")?;
        self.refuse(&["EXECUTE"])?;
        let command = self.command()?;
        let statement = ParsedStatement(Arc::new(self.tree(command, place, types)));
        let command = Command::Ready(Statement::Prepare { name, statement });
        let mut tree = self.tree(command, place, Vec::new());
        (tree.parameter_count, tree.parameter_names) = (0, Vec::new());
        Ok(tree)
    }

    fn tree(&self, command: Command, place: Place, parameter_types: Vec<TypeName>) -> Tree {
        let parameters = self.parameter_counts().into_iter().sum::<usize>();
        let words = || {
            self.tokens.iter().map(|token| &self.capitals[token.start as usize..token.end as usize])
        };
        Tree {
            name: crate::syntax::verb::name_of(words()),
            names_strict_isolation: matches!(command, Command::Ready(Statement::Begin { .. }))
                && words().any(|word| matches!(word, "REPEATABLE" | "SERIALIZABLE")),
            command,
            span: place.0,
            parameter_count: parameters.max(parameter_types.len()),
            parameter_types,
            parameter_names: self.parameter_names.clone(),
            names_row_ids: self.tokens.iter().any(|token| {
                self.capitals[token.start as usize..token.end as usize].trim_matches('"') == "ROWID"
            }),
            token_count: self.tokens.len(),
            bytes: self.bytes,
            height: self.height,
        }
    }

    fn command(&mut self) -> Result<Command> {
        if self.eat("SHOW TRANSACTION ISOLATION LEVEL") {
            return Ok(Command::Ready(Statement::Show {
                name: Some("transaction_isolation".into()),
            }));
        }
        let with = self.with()?;
        if self.sees_change() {
            return Ok(Command::Change(with, self.change()?.into()));
        }
        if with.is_none()
            && let Some(command) = self.database_statement()?
        {
            return Ok(command);
        }
        if with.is_none()
            && let Some(command) = self.looking_command()?
        {
            return Ok(command);
        }
        let is_query =
            matches!(self.peek(), "(" | "VALUES" | "TABLE" | "PIVOT" | "UNPIVOT" | "SUMMARIZE");
        if with.is_some() || is_query || self.sees_query() {
            return Ok(Command::Query(self.query_after(with)?.into()));
        }
        self.refuse(OTHER_STATEMENTS)?;
        if self.eat("EXPLAIN") {
            let options = self.explain_options()?;
            self.refuse(&["EXPLAIN"])?;
            Ok(Command::Explain(options, Box::new(self.command()?)))
        } else if self.eat("CREATE") {
            self.create()
        } else if self.eat("ALTER") {
            self.alter()
        } else if self.eat("DROP") {
            self.drop_objects().map(Command::from)
        } else if self.eat("COMMENT ON") {
            self.comment().map(Command::from)
        } else if self.eat_any(&["TRUNCATE TABLE", "TRUNCATE"]) {
            self.truncate().map(Command::from)
        } else if self.eat("VACUUM INTO") {
            Ok(Command::BackUp(self.literal()?.into()))
        } else if self.sees("VACUUM") || self.sees("ANALYZE") {
            let compacts = self.eat_any(&["VACUUM FULL", "VACUUM"]);
            self.eat("ANALYZE");
            let tables = if self.at_end() { Vec::new() } else { self.list(Self::qualified_name)? };
            Ok(Command::Maintain { tables, compacts })
        } else if self.eat("COPY") {
            self.copy()
        } else if self.eat("EXPORT DATABASE") {
            let database = (self.ahead(1) == "TO").then(|| self.name()).transpose()?;
            self.eat("TO");
            Ok(Command::Export(database, self.copy_file("")?))
        } else if self.eat("IMPORT DATABASE") {
            Ok(Command::Import(self.literal()?.into()))
        } else if self.eat("SET") {
            self.set()
        } else if self.eat("EXECUTE") {
            let name = self.lower_name()?;
            let mut call = Call::plain(Name::new(&name, self.last()).into(), Vec::new());
            if self.sees("(") {
                call = self.call_arguments(call.name, &[":=", "=>"])?;
            }
            Ok(Command::Execute { name, arguments: call.arguments, named: call.named })
        } else {
            self.session_statement().map(Command::Ready)
        }
    }

    pub(super) fn session_statement(&mut self) -> Result<Statement> {
        Ok(if self.eat("SHOW") {
            Statement::Show { name: self.name_or_all()? }
        } else if self.eat_any(&["RESET SESSION", "RESET"]) {
            Statement::Reset { name: self.name_or_all()? }
        } else if self.eat_any(&["DEALLOCATE PREPARE", "DEALLOCATE"]) {
            Statement::Deallocate { name: self.name_or_all()? }
        } else if self.eat_any(&["BEGIN", "START TRANSACTION"]) {
            self.transaction_options()?;
            Statement::Begin { read_only: self.transaction_modes()? }
        } else if self.eat_any(&["COMMIT", "END"]) {
            self.transaction_options()?;
            Statement::Commit
        } else if self.eat_any(&["ROLLBACK", "ABORT"]) {
            self.transaction_options()?;
            Statement::Rollback
        } else if self.eat_any(&["CHECKPOINT", "FORCE CHECKPOINT"]) {
            Statement::Checkpoint
        } else {
            return self.expected("a statement, such as SELECT");
        })
    }

    fn transaction_options(&mut self) -> Result<()> {
        self.eat_any(&["TRANSACTION", "WORK"]);
        self.refuse(&["AND CHAIN"])
    }

    /// Whether they ask for reading only. Every transaction is serializable, which meets any level.
    fn transaction_modes(&mut self) -> Result<bool> {
        const LEVELS: [&str; 4] =
            ["SERIALIZABLE", "REPEATABLE READ", "READ COMMITTED", "READ UNCOMMITTED"];
        let mut read_only = false;
        while !self.at_end() {
            if let Some(reads) = self.choose(&[("READ ONLY", true), ("READ WRITE", false)]) {
                read_only = reads;
            } else if !(self.eat("ISOLATION LEVEL") && self.eat_any(&LEVELS)
                || self.eat_any(&["DEFERRABLE", "NOT DEFERRABLE", ","]))
            {
                return self.expected("READ ONLY, READ WRITE or ISOLATION LEVEL");
            }
        }
        Ok(read_only)
    }

    pub(super) fn lower_name(&mut self) -> Result<String> {
        Ok(self.name()?.value.to_lowercase())
    }

    fn name_or_all(&mut self) -> Result<Option<String>> {
        if self.eat("ALL") { Ok(None) } else { self.setting_name().map(Some) }
    }

    fn setting_name(&mut self) -> Result<String> {
        if self.eat("TIME ZONE") { Ok("timezone".into()) } else { self.lower_name() }
    }

    fn set(&mut self) -> Result<Command> {
        self.refuse(&["LOCAL", "GLOBAL", "TRANSACTION"])?;
        self.eat("SESSION");
        let name = self.setting_name()?;
        if !(self.eat("TO") || self.eat("=") || name == "timezone") {
            return self.expected("= or TO");
        }
        if self.eat("DEFAULT") {
            return Ok(Command::Ready(Statement::Reset { name: Some(name) }));
        }
        Ok(Command::Set { name, value: Box::new(self.option_value()?) })
    }

    /// An expression, or any word at all as text.
    pub(super) fn option_value(&mut self) -> Result<Expr> {
        let is_alone = matches!(self.ahead(1), "" | "," | ")");
        match (self.kind(), self.peek()) {
            (_, "TRUE" | "FALSE" | "NULL") => self.expression(),
            (Kind::Word, _) | (_, "*") if is_alone => {
                let word = Literal::String(self.advance().into());
                Ok(Expr { kind: ExprKind::Literal(word), place: self.last() })
            }
            _ => self.expression(),
        }
    }

    fn explain_options(&mut self) -> Result<ExplainOptions> {
        let mut options = ExplainOptions::default();
        if !self.sees("(") || self.sees_query() {
            options.analyze = self.eat_any(&["ANALYZE", "ANALYSE"]);
            self.refuse(&["VERBOSE"])?;
            return Ok(options);
        }
        self.bracketed_list(|parser| parser.explain_option(&mut options))?;
        Ok(options)
    }

    fn explain_option(&mut self, options: &mut ExplainOptions) -> Result<()> {
        use ExplainStage::*;
        const STAGES: [(&str, ExplainStage); 8] = [
            ("PLAN", Plan),
            ("BOUND", Bound),
            ("HIRES", HiRes),
            ("LORES", LoRes),
            ("LLVM", Llvm),
            ("ASSEMBLY", Assembly),
            ("CPP", Cpp),
            ("COST", Cost),
        ];
        let span = self.here();
        if self.eat_any(&["ANALYZE", "ANALYSE"]) {
            options.analyze = self.eat_any(&["TRUE", "ON"]) || !self.eat_any(&["FALSE", "OFF"]);
        } else if self.eat("FORMAT") {
            use ExplainFormat::*;
            let formats = [("TEXT", Text), ("JSON", Json), ("HTML", Html)];
            match formats.into_iter().find(|(word, _)| self.eat(word)) {
                Some((_, format)) => options.format = format,
                None => return self.refuse_word("EXPLAIN in FORMAT", "TEXT, JSON or HTML"),
            }
        } else if let Some(&(_, stage)) = STAGES.iter().find(|(word, _)| self.eat(word)) {
            if options.stage != Plan {
                return span.error("EXPLAIN shows one stage at a time");
            }
            options.stage = stage;
        } else {
            return self.refuse_word("the EXPLAIN option", "an option");
        }
        Ok(())
    }

    pub(super) fn row_source(&mut self) -> Result<RowSource> {
        Ok(match self.sees_query() {
            true => RowSource::Query(self.query()?.into()),
            false => RowSource::Table(self.table()?.into()),
        })
    }

    fn copy(&mut self) -> Result<Command> {
        if let Some(from) = self.after("FROM DATABASE", Self::name)? {
            self.expect("TO")?;
            return Ok(Command::CopyDatabase {
                from,
                to: self.name()?,
                with_rows: !self.eat("( SCHEMA )"),
            });
        }
        if self.sees("(") {
            let rows = RowSource::Query(self.bracketed(Self::query)?.into());
            self.expect("TO")?;
            return Ok(Command::CopyTo {
                rows,
                columns: Vec::new(),
                file: self.copy_file("STDOUT")?,
            });
        }
        let table = self.qualified_name()?;
        let columns = self.optional_names()?;
        if self.eat("FROM") {
            return Ok(Command::CopyFrom { table, columns, file: self.copy_file("STDIN")? });
        }
        if !self.eat("TO") {
            return self.expected("FROM or TO");
        }
        let place = Place(table.span());
        let rows = RowSource::Table(Table::new(TableKind::Named(table), place).into());
        Ok(Command::CopyTo { rows, columns, file: self.copy_file("STDOUT")? })
    }

    /// `stream` is the word that can stand in place of a file's name.
    fn copy_file(&mut self, stream: &str) -> Result<Box<CopyFile>> {
        let path = match self.kind() {
            Kind::Word if self.eat(stream) => None,
            Kind::Word if ["STDIN", "STDOUT", "PROGRAM"].contains(&self.peek()) => {
                return self.refuse_word("COPY with", "a file name");
            }
            Kind::QuotedName => Some(self.name().map(text)?),
            _ => Some(self.literal()?),
        };
        let enabled = |place| Expr { kind: ExprKind::Literal(Literal::Boolean(true)), place };
        let mut options = Vec::new();
        self.eat("WITH");
        if self.sees("(") {
            let option = |parser: &mut Self| {
                let name = parser.lower_name()?;
                parser.eat("=");
                let bare = parser.sees(",") || parser.sees(")");
                Ok((name, if bare { enabled(parser.last()) } else { parser.option_value()? }))
            };
            options = self.bracketed_list(option)?;
        }
        // PostgreSQL's older form: CSV HEADER DELIMITER AS ';'.
        while !self.at_end() {
            self.refuse(&["WHERE", "BINARY", "FORCE"])?;
            let name = self.name()?;
            self.eat("AS");
            options.push(match name.value.to_lowercase().as_str() {
                "csv" => ("format".to_owned(), text(name)),
                "header" => ("header".to_owned(), enabled(name.place)),
                other => (other.to_owned(), self.literal()?),
            });
        }
        let rows = if path.is_none() && stream == "STDIN" { self.inline_rows()? } else { None };
        Ok(Box::new(CopyFile { path, rows, options }))
    }

    /// Takes the rows that follow the statement out of the text.
    fn inline_rows(&mut self) -> Result<Option<Arc<[u8]>>> {
        let end = (self.token(0).start as usize + 1).min(self.text.len());
        match rows_after(self.text, end) {
            Following::Nothing => Ok(None),
            Following::Unclosed => {
                self.here().error("the rows of this COPY have no line \\. to end them")
            }
            Following::Rows(rows, next) => {
                self.spend(rows.len())?;
                self.lexer.skip_to(next);
                Ok(Some(self.text.as_bytes()[rows].into()))
            }
        }
    }
}

fn text(name: Name) -> Expr {
    Expr { kind: ExprKind::Literal(Literal::String(name.value.into())), place: name.place }
}
