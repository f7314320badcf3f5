//! Relations that pack columns into lists, structs and maps, move those, and take them apart again.

use super::Choose;
use super::queries::{Queries, Relation};
use super::tables::{Column, Kind};

impl Queries<'_> {
    /// Takes a few things from the lists and maps of a file.
    pub fn filed_lists(&mut self) -> Relation {
        let rows = self.tables.all[4].rows as f64;
        let all = [
            "len(words)",
            "len(pairs)",
            "pairs[1].p",
            "length(words[-1])",
            "CAST(list_contains(words, 'w0') AS INTEGER)",
            "CAST(list_contains(words, 'w1') AS INTEGER)",
            "named['w0']",
            "named['w2']",
            "CAST(map_contains(named, 'w1') AS INTEGER)",
            "cardinality(named)",
        ];
        let count =
            |name: &str| Column { name: name.into(), kind: Kind::Count, repeats: rows, domain: 1 };
        let columns = self.some_columns(&all.map(count), 3);
        let from = self.rng.pick(&["lists", "lists WHERE c < 1", "lists WHERE c = 3"]);
        if self.rng.bool() {
            return self.select(columns, from, rows);
        }
        let (lists, elements) = self.rng.pick(&[
            ("unnest(words) AS u(e)", ["c", "length(e)", "CAST(e < 'w1' AS INTEGER)"]),
            ("unnest(pairs) AS u(e)", ["e.p", "length(e.q)", "len(words)"]),
            ("unnest(pairs) WITH ORDINALITY AS u(e, i)", ["e.p", "length(words[i])", "i"]),
        ]);
        let columns = self.some_columns(&elements.map(count), 2);
        self.select(columns, &format!("(FROM {from}), {lists}"), 3.0 * rows)
    }

    pub fn nested(&mut self, input: &Relation) -> Relation {
        let [a, b] = [(); 2].map(|()| self.rng.pick(&input.columns));
        let other = self.column(input, a.kind).unwrap_or(a.clone());
        let [first, second] = [(); 2].map(|()| self.condition(input));
        let (x, y, z) = (&a.name, &b.name, &other.name);
        let list = format!(
            "CASE WHEN {first} THEN [{{p: {x}, q: {y}}}, NULL, {{p: {z}, q: NULL}}] \
             WHEN {second} THEN [{{p: {z}, q: {y}}}] WHEN {y} IS NOT NULL THEN [] END"
        );
        let packed = format!("(SELECT {list} AS l, {x} AS k FROM {})", input.sql);
        let moved = self.rng.pick(&[
            "#",
            "#",
            "(SELECT DISTINCT l, k FROM #)",
            "(SELECT max(l) AS l, k FROM # GROUP BY k)",
            "(SELECT l, min(k) AS k FROM # GROUP BY l)",
            "(FROM # ORDER BY l DESC NULLS LAST, k NULLS LAST LIMIT 70)",
            "(SELECT l, min(k) OVER (PARTITION BY l) AS k FROM #)",
            "(FROM # UNION ALL SELECT l[2:], k FROM #)",
            "(FROM # WHERE l IN (SELECT l[1:1] FROM #))",
        ]);
        let from = moved.replace('#', &packed);
        let column = |name: &str, like: &Column, kind| Column {
            name: name.into(),
            kind,
            repeats: 6.0 * input.rows,
            ..like.clone()
        };
        let (p, q) = (|name| column(name, &a, a.kind), |name| column(name, &b, b.kind));
        let count = |name| column(name, &a, Kind::Count);
        let (columns, from, growth) = match self.rng.u32(..5) {
            0 => (vec![p("e.p"), q("e.q"), p("k")], format!("{from}, unnest(l) AS u(e)"), 6.0),
            1 => (vec![p("e.p"), q("e.q")], format!("(SELECT unnest(l) AS e FROM {from})"), 6.0),
            2 => {
                let test = "EXISTS (FROM unnest(l) AS u(e) WHERE e.p >= k AND e.q IS NOT NULL)";
                let negation = self.rng.pick(&["", "NOT "]);
                (vec![p("k"), count("len(l)")], format!("{from} WHERE {negation}{test}"), 2.0)
            }
            _ => {
                let all = [
                    p("l[1].p"),
                    q("l[-1].q"),
                    count("len(l[2:])"),
                    count("len(list_filter(l, lambda e: e.p < k OR e.q IS NULL))"),
                    p("list_transform(l, lambda e, i: CASE WHEN i > 1 THEN e.p ELSE k END)[-1]"),
                    q("list_filter(l, lambda e: e.p = k)[1].q"),
                    p("(MAP {'a': l[3], 'b': l[1]})['b'].p"),
                ];
                (self.some_columns(&all, 4), from, 2.0)
            }
        };
        self.select(columns, &from, growth * input.rows)
    }
}
