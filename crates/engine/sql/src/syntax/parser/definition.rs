//! `CREATE`, `DROP`, `TRUNCATE` and `COMMENT`.

use fuselane_types::{ObjectKind, Result};

use super::{Kind, Parser};
use crate::syntax::place::Located;
use crate::syntax::tree::*;

const MACROS: &[ObjectKind] = &[ObjectKind::Macro, ObjectKind::TableMacro];

impl Parser<'_> {
    pub(super) fn create(&mut self) -> Result<Command> {
        let replace = self.eat("OR REPLACE");
        if !self.eat_any(&["TEMP", "TEMPORARY", "LOCAL TEMP", "LOCAL TEMPORARY"]) {
            self.eat("UNLOGGED");
            return self.create_object(replace);
        }
        self.refuse_as("SCHEMA", "a temporary schema")?;
        Ok(Command::Temporary(self.create_object(replace)?.into()))
    }

    fn create_object(&mut self, replace: bool) -> Result<Command> {
        if self.sees("INDEX") || self.sees("UNIQUE INDEX") || self.sees("BITMAP INDEX") {
            return Ok(Define::CreateIndex(self.index(replace)?).into());
        }
        self.refuse_as("MATERIALIZED VIEW", "CREATE MATERIALIZED VIEW")?;
        type Rule<'t> = fn(&mut Parser<'t>) -> Result<Creation>;
        let rules: [(&str, Rule); 8] = [
            ("TABLE", Self::table_contents),
            ("VIEW", Self::view),
            ("SCHEMA", |parser| {
                parser.after("AUTHORIZATION", Self::name).map(|_| Creation::Schema)
            }),
            ("SEQUENCE", |parser| parser.sequence_options().map(Creation::Sequence)),
            ("TYPE", Self::named_type),
            ("DOMAIN", Self::domain),
            ("MACRO", |parser| parser.written(Self::macro_forms).map(Creation::Macro)),
            ("FUNCTION", |parser| parser.written(Self::macro_forms).map(Creation::Macro)),
        ];
        let Some(rule) = self.choose(&rules) else {
            return self
                .refuse_word("CREATE", "TABLE, VIEW, INDEX, SCHEMA, SEQUENCE, TYPE or MACRO");
        };
        let (if_exists, name) = (self.if_exists(replace)?, self.qualified_name()?);
        Ok(Define::Create { name, if_exists, what: rule(self)? }.into())
    }

    pub(super) fn if_exists(&mut self, replace: bool) -> Result<IfExists> {
        let span = self.here();
        match (replace, self.eat("IF NOT EXISTS")) {
            (true, true) => span.error("OR REPLACE and IF NOT EXISTS contradict each other"),
            (true, false) => Ok(IfExists::Replace),
            (false, true) => Ok(IfExists::Keep),
            (false, false) => Ok(IfExists::Fail),
        }
    }

    fn table_contents(&mut self) -> Result<Creation> {
        let lists_names = matches!(self.ahead(2), "," | ")");
        if !self.sees("(") || lists_names {
            self.refuse(&["LIKE", "PARTITION OF"])?;
            let columns = self.optional_names()?;
            if !self.eat("AS") {
                return self.expected("columns with their types, or AS and a query");
            }
            let query = self.query()?.into();
            let with_data = self.eat("WITH DATA") || !self.eat("WITH NO DATA");
            return Ok(Creation::TableAs { columns, query, with_data });
        }
        let elements = self.bracketed_list(Self::table_element)?;
        self.after("WITH", Self::storage_parameters)?;
        self.eat("ON COMMIT PRESERVE ROWS");
        if !self.at_end() {
            return self.refuse_word("after a table's columns,", "the end of the statement");
        }
        Ok(Creation::Table(elements.into_iter().flatten().collect()))
    }

    /// Those of PostgreSQL's that only tune its pages and its vacuum.
    pub(super) fn storage_parameters(&mut self) -> Result<()> {
        let parameter = |parser: &mut Self| {
            let word = parser.peek();
            if !word.starts_with("AUTOVACUUM_") && !matches!(word, "FILLFACTOR" | "TOAST") {
                return parser.refuse_word("the storage parameter", "a storage parameter");
            }
            parser.qualified_name()?;
            parser.after("=", Self::option_value)
        };
        self.bracketed_list(parameter).map(drop)
    }

    fn view(&mut self) -> Result<Creation> {
        let columns = self.optional_names()?;
        let is_deferred = self.eat("WITH ( DEFER_BINDING )");
        self.expect("AS")?;
        let query = self.written(|parser| parser.query().map(Box::new))?;
        self.refuse(&["WITH CHECK OPTION", "WITH CASCADED CHECK", "WITH LOCAL CHECK"])?;
        Ok(Creation::View { columns, query, is_deferred })
    }

    fn named_type(&mut self) -> Result<Creation> {
        self.expect("AS")?;
        self.refuse_as("RANGE", "a range type")?;
        if self.sees("(") {
            let (place, fields) = (self.here(), self.type_parts("STRUCT")?);
            return Ok(Creation::Type(super::nested::nested_name("STRUCT", fields, place)));
        }
        Ok(match self.eat("ENUM") {
            false => Creation::Type(self.type_name()?),
            true if self.sees("(") && self.starts_query(1) => {
                Creation::EnumOf(self.bracketed(Self::query)?.into())
            }
            true => Creation::Enum(self.labels()?),
        })
    }

    fn domain(&mut self) -> Result<Creation> {
        self.eat("AS");
        let value = Name::new("value", self.here());
        Ok(Creation::Domain(self.written(|parser| parser.column_named(value))?.text))
    }

    fn index(&mut self, replace: bool) -> Result<IndexSyntax> {
        let unique = self.eat("UNIQUE");
        let mut method = self.sees("BITMAP").then(|| self.name()).transpose()?;
        self.expect("INDEX")?;
        self.eat("CONCURRENTLY");
        let if_exists = self.if_exists(replace)?;
        let name = (!self.sees("ON")).then(|| self.name()).transpose()?;
        self.expect("ON")?;
        let table = self.table_without_heirs()?;
        let Written { tree, text } = self.written(|parser| {
            parser.index_method(&mut method)?;
            let keys = parser.bracketed_list(Self::index_key)?;
            parser.index_method(&mut method)?;
            // Any column can be fetched by its row's number.
            parser.after("INCLUDE", |parser| parser.bracketed_list(Self::name))?;
            parser.refuse(&["NULLS NOT DISTINCT"])?;
            let options =
                parser.after("WITH", |parser| parser.bracketed_list(Self::index_option))?;
            parser.here().refuse_if(unique && parser.sees("WHERE"), "a UNIQUE index with WHERE")?;
            Ok((keys, options.unwrap_or_default(), parser.after("WHERE", Self::expression)?))
        })?;
        let (keys, options, condition) = tree;
        Ok(IndexSyntax { name, table, keys, unique, method, options, condition, text, if_exists })
    }

    /// `USING` may stand before or after the columns.
    fn index_method(&mut self, method: &mut Option<Name>) -> Result<()> {
        if method.is_none() && self.eat("USING") {
            *method = Some(self.name()?);
        }
        Ok(())
    }

    fn index_option(&mut self) -> Result<(String, Expr)> {
        let name = self.name()?.value;
        self.eat("=");
        Ok((name, self.option_value()?))
    }

    /// The order and the operator class of a key change no result.
    fn index_key(&mut self) -> Result<Expr> {
        let key = self.expression()?;
        if self.peek().ends_with("_OPS") || self.ahead(1) == "." {
            self.qualified_name()?;
        }
        self.eat_any(&["ASC", "DESC"]);
        self.eat_any(&["NULLS FIRST", "NULLS LAST"]);
        Ok(key)
    }

    pub(super) fn index_column(&mut self) -> Result<Name> {
        let key = self.index_key()?;
        key.as_name().cloned().map_or_else(|| key.refuse("a key on an expression"), Ok)
    }

    pub(super) fn sequence_options(&mut self) -> Result<Vec<SequenceOption>> {
        let mut options: Vec<SequenceOption> = Vec::new();
        loop {
            let place = self.here();
            let Some(option) = self.sequence_option()? else { return Ok(options) };
            let kind = std::mem::discriminant(&option);
            if options.iter().any(|earlier| std::mem::discriminant(earlier) == kind) {
                return place.error("this option of the sequence is given twice");
            }
            options.push(option);
        }
    }

    pub(super) fn sequence_option(&mut self) -> Result<Option<SequenceOption>> {
        use SequenceOption::*;
        Ok(Some(if self.eat("AS") {
            Type(self.type_name()?)
        } else if self.eat_any(&["INCREMENT BY", "INCREMENT"]) {
            Increment(self.whole_number()?)
        } else if self.eat("MINVALUE") {
            Least(Some(self.whole_number()?))
        } else if self.eat("MAXVALUE") {
            Greatest(Some(self.whole_number()?))
        } else if self.eat("NO MINVALUE") {
            Least(None)
        } else if self.eat("NO MAXVALUE") {
            Greatest(None)
        } else if self.eat_any(&["START WITH", "START"]) {
            Start(self.whole_number()?)
        } else if self.eat("RESTART") {
            let has_number = self.eat("WITH") || self.kind() == Kind::Number || self.sees("-");
            Restart(has_number.then(|| self.whole_number()).transpose()?)
        } else if let Some(cycles) = self.choose(&[("CYCLE", true), ("NO CYCLE", false)]) {
            Cycles(cycles)
        } else if self.eat("OWNED BY") {
            OwnedBy((!self.eat("NONE")).then(|| self.qualified_name()).transpose()?)
        } else if self.eat("SEQUENCE NAME") {
            Name(self.qualified_name()?)
        } else if self.eat("CACHE") {
            self.whole_number().map(|_| Ignored)?
        } else {
            return Ok(None);
        }))
    }

    pub(super) fn whole_number(&mut self) -> Result<i64> {
        let sign = self.choose(&[("-", "-"), ("+", "")]).unwrap_or_default();
        match format!("{sign}{}", self.peek().replace('_', "")).parse() {
            Ok(number) => {
                self.advance();
                Ok(number)
            }
            Err(_) => self.expected("a whole number that fits a BIGINT"),
        }
    }

    /// The kinds of object that the next words can mean.
    pub(super) fn object_kinds(&mut self) -> Option<&'static [ObjectKind]> {
        use ObjectKind::*;
        self.choose::<&[_]>(&[
            ("TABLE", &[Table]),
            ("VIEW", &[View]),
            ("INDEX", &[Index]),
            ("TYPE", &[Type]),
            ("DOMAIN", &[Type]),
            ("SCHEMA", &[Schema]),
            ("SEQUENCE", &[Sequence]),
            ("MACRO TABLE", &[TableMacro]),
            ("FUNCTION TABLE", &[TableMacro]),
            ("MACRO", MACROS),
            ("FUNCTION", MACROS),
        ])
    }

    pub(super) fn drop_objects(&mut self) -> Result<Define> {
        let Some(kinds) = self.object_kinds() else {
            return self.refuse_word("DROP", "TABLE, VIEW or another kind of object");
        };
        self.eat("CONCURRENTLY");
        let (if_exists, names) = (self.eat("IF EXISTS"), self.list(Self::qualified_name)?);
        Ok(Define::Drop { kinds, names, if_exists, cascade: self.cascades() })
    }

    pub(super) fn cascades(&mut self) -> bool {
        !self.eat("RESTRICT") && self.eat("CASCADE")
    }

    pub(super) fn truncate(&mut self) -> Result<Define> {
        let tables = self.list(Self::table_without_heirs)?;
        let restarts = !self.eat("CONTINUE IDENTITY") && self.eat("RESTART IDENTITY");
        Ok(Define::Truncate { tables, restarts, cascade: self.cascades() })
    }

    pub(super) fn comment(&mut self) -> Result<Define> {
        let subject = if self.eat("COLUMN") {
            Subject::Column
        } else if let Some(name) = self.after("CONSTRAINT", Self::name)? {
            self.expect("ON")?;
            Subject::Constraint(name)
        } else if let Some(kinds) = self.object_kinds() {
            Subject::Object(kinds)
        } else {
            return self.refuse_word("COMMENT ON", "TABLE, COLUMN or another kind of object");
        };
        let name = self.qualified_name()?;
        self.expect("IS")?;
        Ok(Define::Comment { subject, name, text: self.expression()? })
    }
}
