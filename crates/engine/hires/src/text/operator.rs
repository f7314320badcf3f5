//! Parses operators. One table names them all.

use fuselane_functions::suggest;
use fuselane_types::{DataType, Error, Result};

use super::lexer::Token;
use super::{Parser, stem};
use crate::{
    Aggregate, Builder, Expr, FieldId, GroupLayout, KeyBound, Matches, Records, Strategy,
    TableLayout, Term,
};

/// What an operator starts with, and what parses the rest of its arguments.
#[derive(Clone, Copy)]
enum Syntax {
    Source(fn(&mut Parser) -> Result<Records>),
    /// Records, whose fields are then in scope. Arguments may follow, each with its comma.
    Records(fn(&mut Parser, &Records) -> Result<Records>),
    Any(fn(&mut Parser, Term) -> Result<Term>),
}

type Reducer = fn(
    &mut Builder,
    &Records,
    Vec<(String, Expr)>,
    Vec<(String, Aggregate)>,
    Option<GroupLayout>,
) -> Result<Records>;

const OPERATORS: &[(&str, Syntax)] = &[
    ("scan", Syntax::Source(|p| p.scan())),
    ("dictionary", Syntax::Source(|p| p.dictionary())),
    ("read", Syntax::Source(|p| p.read())),
    ("lookup", Syntax::Source(|p| p.lookup())),
    ("values", Syntax::Source(|p| p.values())),
    ("concat", Syntax::Source(|p| p.concat())),
    ("round", Syntax::Records(|p, seed| p.round(seed))),
    ("recurse", Syntax::Records(|p, round| p.recurse(round))),
    ("split_par", Syntax::Any(|p, input| p.split(input, true))),
    ("split_seq", Syntax::Any(|p, input| p.split(input, false))),
    ("position", Syntax::Records(|p, input| p.position(input))),
    ("eval", Syntax::Records(|p, input| p.eval(input))),
    ("mask", Syntax::Records(|p, input| p.mask(input))),
    ("collect", Syntax::Records(|p, input| p.collect(input))),
    ("refill", Syntax::Records(|p, input| p.refill(input))),
    ("repeat", Syntax::Records(|p, input| p.repeat(input))),
    ("hash_join", Syntax::Records(|p, input| p.hash_join(input))),
    ("flatten", Syntax::Records(|p, input| p.flatten(input))),
    ("hash_table", Syntax::Any(|p, input| p.hash_table(input))),
    ("reduce", Syntax::Records(|p, input| p.reduction(input, Builder::reduce))),
    ("sort", Syntax::Records(|p, input| p.sort(input))),
    ("window", Syntax::Records(|p, input| p.comma()?.window(input))),
    ("output", Syntax::Any(|p, input| p.output(input))),
    ("insertion_sort", Syntax::Records(|p, input| p.sort(input))),
    ("nested_reduce", Syntax::Records(|p, input| p.reduction(input, Builder::nested_reduce))),
    ("gather", Syntax::Records(|p, input| p.gather_all(input))),
    ("zip", Syntax::Records(|p, first| p.zip(first, false))),
    ("project", Syntax::Records(|p, first| p.zip(first, true))),
    ("shell", Syntax::Records(|p, input| p.builder.shell(input))),
    ("compact", Syntax::Records(|p, input| p.compact(input))),
    ("bounds", Syntax::Records(|p, array| p.bounds(array))),
    ("block", Syntax::Records(|p, input| p.builder.block(input))),
    ("cat", Syntax::Any(|p, first| p.cat(first))),
    ("uncat", Syntax::Any(|p, tuple| p.uncat(tuple))),
    ("histogram", Syntax::Any(|p, input| p.histogram(input))),
    ("offsets", Syntax::Any(|p, input| p.offsets(input))),
    ("partition", Syntax::Any(|p, input| p.partition(input))),
    ("last_array", Syntax::Any(|p, input| p.last_array(input))),
    ("restore_histogram", Syntax::Records(|p, records| p.restore_histogram(records))),
    ("filter", Syntax::Records(|p, input| p.filter(input))),
    ("hash_partition", Syntax::Records(|p, input| p.hash_partition(input))),
    ("equi_join", Syntax::Records(|p, probe| p.equi_join(probe))),
    ("aggregate", Syntax::Records(|p, input| p.reduction(input, Builder::aggregate))),
    ("rename", Syntax::Records(|p, input| p.rename(input))),
];

impl Parser<'_> {
    /// `piped` stands for the first argument.
    pub fn operator(&mut self, piped: Option<Term>) -> Result<Term> {
        let name = self.at.word("an operator")?;
        let Some((_, syntax)) = OPERATORS.iter().find(|(known, _)| *known == name) else {
            let near = suggest(name, OPERATORS.iter().map(|(known, _)| *known));
            let hint = near.map(|near| format!("; did you mean {near}?")).unwrap_or_default();
            return Err(Error::binding(format!("unknown operator \"{name}\"{hint}")));
        };
        self.at.expect("(")?;
        let term = match (*syntax, piped) {
            (Syntax::Source(parse), None) => parse(self)?.into(),
            (Syntax::Source(_), Some(_)) => {
                return Err(Error::binding(format!("nothing can be piped into {name}")));
            }
            (Syntax::Records(parse), piped) => {
                let input = self.first_argument(piped)?.into_records()?;
                parse(self, &input)?.into()
            }
            (Syntax::Any(parse), piped) => {
                let input = self.first_argument(piped)?;
                parse(self, input)?
            }
        };
        self.at.eat(",");
        self.at.expect(")").map(|()| term)
    }

    fn first_argument(&mut self, piped: Option<Term>) -> Result<Term> {
        let input = match piped {
            Some(input) => {
                self.at.imply_comma();
                input
            }
            None => self.term()?,
        };
        self.scope = input.fields().to_vec();
        Ok(input)
    }

    pub fn comma(&mut self) -> Result<&mut Self> {
        self.at.expect(",").map(|()| self)
    }

    /// A further argument in brackets, if there is one.
    pub fn optional_list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Option<Vec<T>>> {
        let is_there = self.at.sees(",") && self.at.sees_second("[");
        is_there.then(|| self.comma()?.list(item)).transpose()
    }

    /// The fields to keep: all, unless some are named.
    pub fn kept(&mut self) -> Result<Vec<FieldId>> {
        Ok(self.optional_list(Self::field)?.unwrap_or_else(|| self.scope.clone()))
    }

    fn new_names(&mut self) -> Result<Option<Vec<String>>> {
        self.optional_list(|parser| parser.at.name().map(str::to_owned))
    }

    fn concat(&mut self) -> Result<Records> {
        let (inputs, names) = (self.list(Self::records)?, self.new_names()?);
        self.builder.concat(&inputs, names)
    }

    fn round(&mut self, seed: &Records) -> Result<Records> {
        let names = self.new_names()?;
        self.builder.round(seed, names)
    }

    fn recurse(&mut self, round: &Records) -> Result<Records> {
        let (step, names) = (self.comma()?.records()?, self.new_names()?);
        self.builder.recurse(round, &step, names, self.at.flag("distinct"))
    }

    /// Each definition can use those before it.
    fn eval(&mut self, input: &Records) -> Result<Records> {
        let fields = self.comma()?.list(|parser| {
            let (name, expr) = parser.definition()?;
            let field = parser.builder.declare(&name, expr.scalar_type());
            parser.scope.push(field);
            Ok((field, expr))
        })?;
        self.builder.eval_declared(input, fields)
    }

    fn mask(&mut self, input: &Records) -> Result<Records> {
        let predicate = self.comma()?.expr()?;
        self.builder.mask(input, predicate)
    }

    fn collect(&mut self, input: &Records) -> Result<Records> {
        let fields = self.kept()?;
        self.builder.collect(input, fields)
    }

    fn refill(&mut self, input: &Records) -> Result<Records> {
        let strategy =
            self.comma()?.at.choice(&Strategy::ALL.map(|known| (known.name(), known)))?;
        self.builder.refill(input, strategy)
    }

    fn repeat(&mut self, input: &Records) -> Result<Records> {
        let (count, index) = (self.comma()?.expr()?, self.comma()?.at.name()?);
        self.builder.repeat(input, count, index)
    }

    fn hash_join(&mut self, input: &Records) -> Result<Records> {
        let (table, keys) = (self.comma()?.term()?, self.comma()?.exprs()?);
        self.scope.extend(table.fields());
        let condition = self.condition()?;
        let matches = if self.at.flag("mark") {
            Matches::Mark(self.at.name()?.into())
        } else if self.at.flag("left") {
            Matches::Left { names: self.names_here()?, single: false }
        } else if self.at.flag("single") {
            Matches::Left { names: self.names_here()?, single: true }
        } else {
            self.at.flag("inner");
            Matches::Inner
        };
        let refill = Strategy::ALL.into_iter().find(|strategy| self.at.flag(strategy.name()));
        let refill = refill.unwrap_or(Strategy::Divergent);
        self.builder.hash_join(input, &table, keys, condition, matches, refill)
    }

    fn names_here(&mut self) -> Result<Option<Vec<String>>> {
        let names = |parser: &mut Self| parser.list(|parser| parser.at.name().map(str::to_owned));
        self.at.sees("[").then(|| names(self)).transpose()
    }

    /// Removes an array, or else stores the records. With further arguments it does both.
    fn flatten(&mut self, input: &Records) -> Result<Records> {
        let flat = if input.is_nested() { self.builder.flatten(input)? } else { input.clone() };
        if input.is_nested() && self.at.sees(")") {
            return Ok(flat);
        }
        let (fields, skip, take) = (self.kept()?, self.at.option("skip")?, self.at.option("take")?);
        self.builder.materialize(&flat, fields, skip.unwrap_or(0), take.unwrap_or(usize::MAX))
    }

    fn hash_table(&mut self, input: Term) -> Result<Term> {
        let (keys, fields) = (self.comma()?.exprs()?, self.kept()?);
        let layout = self.table_layout()?;
        self.builder.hash_table(&input.into_records()?, keys, fields, layout)
    }

    pub fn table_layout(&mut self) -> Result<TableLayout> {
        if self.at.flag("polygons") {
            let usage = || {
                Error::binding(
                    "polygons take options such as \"exact, buffered\" or \"15 m, partial\"",
                )
            };
            return crate::PolygonOptions::parse(&self.at.string()?)
                .map(TableLayout::Polygons)
                .ok_or_else(usage);
        }
        if self.at.flag("ordered") {
            self.at.expect("(")?;
            let first = self.at.choice(&KeyBound::ALL)?;
            let second = self.at.eat(",").then(|| self.at.choice(&KeyBound::ALL)).transpose()?;
            self.at.expect(")")?;
            return Ok(TableLayout::Ordered { first, second, nearest: self.at.eat("nearest") });
        }
        let mut layout = TableLayout::Unchained { unique: false };
        if self.at.sees(",") && !self.at.sees_second(")") {
            layout = self.comma()?.at.choice(&[
                ("bitmap", TableLayout::Bitmap),
                ("bloom", TableLayout::Bloom { k: 4, bits_per_key: 16 }),
                ("cuckoo", TableLayout::Cuckoo),
                ("dense", TableLayout::Dense { full: false }),
                ("ranked", TableLayout::Ranked { unique: false }),
                ("unchained", layout),
                ("chunked", TableLayout::Chunked { unique: false, slots: 3, buckets: None }),
            ])?;
        }
        if let TableLayout::Bloom { k, bits_per_key } = &mut layout
            && self.at.eat("(")
        {
            (*k, *bits_per_key) = (self.at.integer()?, self.comma()?.at.integer()?);
            self.at.expect(")")?;
        }
        if let TableLayout::Dense { full } = &mut layout {
            *full = self.at.eat("full");
        }
        if let TableLayout::Chunked { unique, slots, buckets } = &mut layout {
            *unique = self.at.eat("unique");
            (*slots, *buckets) =
                (self.at.option("slots")?.unwrap_or(*slots), self.at.option("buckets")?);
        }
        if let TableLayout::Ranked { unique } | TableLayout::Unchained { unique } = &mut layout {
            *unique = self.at.eat("unique");
        }
        Ok(layout)
    }

    fn reduction(&mut self, input: &Records, reduce: Reducer) -> Result<Records> {
        let keys = self.comma()?.list(Self::definition)?;
        let aggregates = self.comma()?.list(Self::aggregate)?;
        let layouts = [
            ("direct", GroupLayout::Direct),
            ("hashed", GroupLayout::Hashed),
            ("clustered", GroupLayout::Clustered),
        ];
        let layout = layouts.into_iter().find(|(word, _)| self.at.flag(word));
        reduce(&mut self.builder, input, keys, aggregates, layout.map(|(_, layout)| layout))
    }

    fn sort(&mut self, input: &Records) -> Result<Records> {
        let (keys, fields) = (self.comma()?.list(Self::sort_key)?, self.kept()?);
        self.builder.sort(input, keys, fields, self.at.option("take")?.unwrap_or(usize::MAX))
    }

    fn output(&mut self, input: Term) -> Result<Term> {
        let (input, columns) = (input.into_records()?, self.optional_list(Self::output_column)?);
        // Only a table takes other than plain batches, and the rows of a written plan go to its caller.
        _ = self.at.flag("as_read") || self.at.flag("coded");
        let plan = self.builder.plan();
        let whole = |field: &FieldId| {
            let name = stem(plan.field_name(*field)).to_owned();
            (name, plan.field_type(*field).sql_type(), plan.field(*field))
        };
        let columns = columns.unwrap_or_else(|| input.fields().iter().map(whole).collect());
        self.builder.output(&input, columns)
    }

    /// `"name": TYPE = expression`. A bare name stands for its field.
    fn output_column(&mut self) -> Result<(String, DataType, Expr)> {
        let (span, is_quoted) = (self.at.span(), matches!(self.at.peek(), Token::Bytes(_)));
        let name = if is_quoted { self.at.string()? } else { self.at.name()?.to_owned() };
        let data_type = self.at.eat(":").then(|| self.at.sql_type()).transpose()?;
        let expr = match self.at.eat("=") {
            true => self.expr()?,
            false => {
                let field =
                    self.builder.find(&self.scope, &name).map_err(|error| error.at(span))?;
                self.builder.plan().field(field)
            }
        };
        let name = if is_quoted { name } else { stem(&name).to_owned() };
        Ok((name, data_type.unwrap_or(expr.scalar_type().sql_type()), expr))
    }
}
