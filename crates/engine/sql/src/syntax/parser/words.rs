//! Which words can be names, and where. Nearly all can, since people call columns `end` and `left`.

use super::{Holds, Kind, Parser};

/// Words that are never a column, a table or an alias, unless they are quoted or follow `AS`.
pub fn is_reserved(word: &str) -> bool {
    matches!(word, "SELECT" | "FROM" | "WHERE" | "GROUP" | "HAVING" | "ORDER" | "LIMIT" | "AS")
        || matches!(word, "UNION" | "INTERSECT" | "EXCEPT" | "DISTINCT" | "ON" | "IN")
        || matches!(word, "AND" | "OR" | "WHEN" | "THEN" | "ELSE")
}

/// Words that can be columns, but start a clause where an alias could stand.
fn starts_clause(word: &str) -> bool {
    matches!(word, "WINDOW" | "QUALIFY" | "OFFSET" | "FETCH" | "FOR" | "WITH" | "USING")
        || matches!(word, "RETURNING" | "INTO" | "END")
}

/// Words that go on with an expression, a sort key or a table.
fn follows_value(word: &str) -> bool {
    matches!(word, "IS" | "ISNULL" | "NOTNULL" | "NOT" | "BETWEEN" | "LIKE" | "ILIKE" | "COLLATE")
        || matches!(word, "ASC" | "DESC" | "NULLS" | "JOIN")
}

/// Whether a query in brackets is, with this token after it, still a query.
pub fn continues_query(token: &str) -> bool {
    matches!(token, ")" | "UNION" | "INTERSECT" | "EXCEPT" | "ORDER" | "LIMIT" | "OFFSET" | "FETCH")
}

impl Parser<'_> {
    /// Whether a query starts at this distance, with a word and not a bracket.
    pub(super) fn starts_query(&self, distance: usize) -> bool {
        let next = distance + 1;
        match self.ahead(distance) {
            "SELECT" | "FROM" => true,
            "VALUES" => matches!(self.ahead(next), "(" | "ROW"),
            "WITH" | "TABLE" => self.starts_value(next) && self.ahead(next) != "(",
            "PIVOT" | "UNPIVOT" | "PIVOT_WIDER" | "PIVOT_LONGER" => self.starts_value(next),
            "DESCRIBE" | "SHOW" | "SUMMARIZE" => {
                let is_call = self.ahead(next) == "("
                    && !matches!(self.ahead(next + 1), "SELECT" | "FROM" | "WITH");
                self.starts_value(next) && !is_call
                    || matches!(self.ahead(next), "SELECT" | "FROM" | "WITH")
            }
            _ => false,
        }
    }

    pub(super) fn sees_query(&self) -> bool {
        self.token(0).holds == Holds::Query || self.starts_query(0)
    }

    /// Whether the token at this distance starts a value, and could not go on with one. That tells
    /// a keyword before it from a column of the same name.
    pub(super) fn starts_value(&self, distance: usize) -> bool {
        let token = self.ahead(distance);
        match self.token(distance).kind {
            Kind::Word => !is_reserved(token) && !starts_clause(token) && !follows_value(token),
            Kind::QuotedName | Kind::String | Kind::Number | Kind::Parameter => true,
            Kind::Symbol | Kind::Semicolon | Kind::Unclosed => token == "(",
        }
    }

    /// Whether the comma that was just taken was the last of its list.
    pub(super) fn ends_list(&self) -> bool {
        match (self.kind(), self.peek()) {
            (Kind::Word, "WINDOW" | "QUALIFY" | "OFFSET" | "FETCH" | "RETURNING") => {
                // `offset x, …` is a column and its alias.
                let has_alias = matches!(self.ahead(2), "," | "FROM");
                self.starts_value(1) && !has_alias
            }
            (Kind::Word, word) => is_reserved(word),
            (_, token) => matches!(token, "" | ")" | "]" | "}"),
        }
    }

    /// Whether a column's alias comes next, without `AS`.
    pub(super) fn sees_bare_alias(&self) -> bool {
        match self.kind() {
            Kind::Word => !is_reserved(self.peek()) && !starts_clause(self.peek()),
            kind => kind == Kind::QuotedName,
        }
    }

    /// Whether a table's alias comes next, without `AS`.
    pub(super) fn sees_bare_table_alias(&self) -> bool {
        let goes_on = match self.peek() {
            "SET" | "PIVOT" | "UNPIVOT" | "TABLESAMPLE" | "LATERAL" | "MATCH_RECOGNIZE" => true,
            "SORT" | "CLUSTER" | "DISTRIBUTE" | "CONNECT" => self.ahead(1) == "BY",
            _ => self.sees_join(),
        };
        self.sees_bare_alias() && !goes_on
    }

    pub(super) fn sees_join(&self) -> bool {
        let is_join =
            |word| matches!(word, "JOIN" | "INNER" | "LEFT" | "RIGHT" | "FULL" | "SEMI" | "ANTI");
        match self.peek() {
            "CROSS" | "NATURAL" | "OUTER" | "ASOF" | "STRAIGHT_JOIN" => true,
            "POSITIONAL" | "GLOBAL" | "ARRAY" => is_join(self.ahead(1)),
            word => is_join(word),
        }
    }
}
