"""The checker accepts every right answer and no wrong one. SQLite gives the references."""

import sqlite3
import unittest

from fuselane_bench.answers import Answer, Reference, difference, make_reference
from fuselane_bench.sql import ending


def names_ordered(tail):
    database = sqlite3.connect(":memory:")
    database.execute("CREATE TABLE t (name, rank)")
    database.executemany(
        "INSERT INTO t VALUES (?, ?)", zip("abcdef", [1, 2, 2, 3, 3, 4], strict=True)
    )

    def run(sql):
        return Answer(["text"], [list(row) for row in database.execute(sql)])

    reference = make_reference(f"SELECT name FROM t {tail}", run)
    return lambda names: difference(reference, Answer(["text"], [[n] for n in names])) is None


def accepts(expected, expected_kind, value, kind):
    reference = Reference("", [expected_kind], 1, [[[expected]]])
    return difference(reference, Answer([kind], [[value]])) is None


class Checker(unittest.TestCase):
    def test_tied_rows_may_swap_and_others_may_not(self):
        right = names_ordered("ORDER BY rank")
        self.assertTrue(right("abcdef") and right("acbedf"))
        self.assertFalse(right("bacdef") or right("abdcef") or right("abbdef") or right("abcde"))

    def test_a_limit_may_keep_any_of_the_tied_rows(self):
        right = names_ordered("ORDER BY rank LIMIT 4")
        self.assertTrue(right("abcd") and right("acbe"))
        self.assertFalse(right("abcf") or right("abde"))

    def test_without_an_order_only_the_rows_count(self):
        self.assertTrue(names_ordered("")("fedcba") and names_ordered("LIMIT 2")("fc"))
        self.assertFalse(names_ordered("")("aacdef") or names_ordered("LIMIT 2")("ff"))

    def test_exact_numbers_have_no_tolerance(self):
        self.assertTrue(accepts("1.50", "exact", "1.5", "exact"))
        self.assertFalse(accepts("100000000000000.01", "exact", "100000000000000.02", "exact"))
        self.assertFalse(accepts("0", "exact", None, "exact"))

    def test_an_average_is_right_up_to_its_last_digit(self):
        self.assertTrue(accepts("0.6666666666666666", "float", "0.666667", "exact"))
        self.assertFalse(accepts("0.6666666666666666", "float", "0.666669", "exact"))
        self.assertFalse(accepts("0.6666666666666666", "float", "0.666667", "float"))
        self.assertFalse(accepts("0.6666666666666666", "float", "1", "exact"))

    def test_only_the_outermost_order_counts(self):
        end = ending("SELECT rank() OVER (ORDER BY x), 'order by' FROM (SELECT 1 LIMIT 3) t")
        self.assertEqual((end.ordered, end.limit), (False, None))
