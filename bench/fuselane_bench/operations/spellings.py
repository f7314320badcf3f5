"""What a signature does not say: which arguments make sense, and how DuckDB spells a call."""

CONSTANTS = {
    "start BIGINT": "3",
    "length BIGINT": "40",
    "n BIGINT": "2",
    "times BIGINT": "3",
    "digits BIGINT": "1",
    "bits BIGINT": "3",
    "base BIGINT": "36",
    "offset BIGINT": "1",
    "position BIGINT": "2",
    "parts BIGINT": "7",
    "days BIGINT": "a_small",
    "fraction DOUBLE": "0.9",
    "characters VARCHAR": "'Oteh '",
    "fill VARCHAR": "'*'",
    "from VARCHAR": "'re'",
    "to VARCHAR": "'RE'",
    "sought VARCHAR": "'turn'",
    "sought BLOB": "CAST('turn' AS BLOB)",
    "start VARCHAR": "'Order'",
    "end VARCHAR": "'east'",
    "separator VARCHAR": "' '",
    "separator BLOB": "CAST(' ' AS BLOB)",
    "pattern VARCHAR": "'[a-z]+ [0-9]+'",
    "zone VARCHAR": "'Europe/Berlin'",
    "first BIGINT": "2",
    "last BIGINT": "3",
    "stop BIGINT": "a_small",
    "step VARCHAR": "'a'",
    "key": "'a'",
    "key VARCHAR": "'a'",
    "json JSON|VARCHAR": "a_json",
    "JSON|VARCHAR": "a_json",
    "paths JSON": "'$.a'",
    "path VARCHAR": "'$.a'",
    "width INTERVAL": "INTERVAL '15 days'",
    "offset INTERVAL": "INTERVAL '1 day'",
    "microseconds BIGINT": "a_bigint",
}
"""By a parameter's name and type. Another one that has a name takes the example's constant."""

_FIELDS = "2000 + a_small, a_small, b_small"
_CLOCK = "a_small, b_small, a_fraction * 59"
_UNITS = ("'year'", "'month'", "'week'", "'day'", "'hour'")
_SO_MANY = "millennia centuries decades years quarters months weeks days hours minutes"

CALLS = {
    **{name: [f"{name}(a_fraction)"] for name in ("asin", "acos", "atanh", "erf", "erfc")},
    **{name: [f"{name}(a_fraction * 20)"] for name in ("exp", "sinh", "cosh", "tanh", "gamma")},
    **{f"to_{unit}": [f"to_{unit}(a_smallint)"] for unit in _SO_MANY.split()},
    **{name: [f"{name}(a_code, b_code)"] for name in ("hamming", "damerau_levenshtein")},
    "acosh": ["acosh(a_double + 1)"],
    "power": ["power(a_double, b_fraction)", "power(a_double, 2)", "power(a_double, 3)"],
    "log": ["log(a_double)", "log(3, a_double)"],
    "width_bucket": ["width_bucket(a_double, 0, 1000, 7)", "width_bucket(a_decimal, 0, 99999, 7)"],
    "factorial": ["factorial(a_small)"],
    "product": ["product(a_fraction + 0.5)"],
    "lcm": ["lcm(a_integer, b_integer)"],
    "date": ["date(a_timestamp)", "date(a_date_text)"],
    "overlay": ["overlay(a_varchar, 'ag', 3)"],
    **{
        name: [f"{name}(a_varchar, '[a-z]+ [0-9]+')"]
        for name in ("regexp_substr", "regexp_instr", "regexp_count")
    },
    "multiply": [
        *(f"multiply(a_{of}, b_{of})" for of in ("bigint", "decimal", "double")),
        "multiply(a_interval, b_small)",
        "multiply(a_interval, b_fraction)",
    ],
    "chr": ["chr(a_smallint + 1)"],
    "to_base": ["to_base(abs(a_bigint), 36)"],
    "shift_left": ["shift_left(abs(a_bigint), 3)"],
    "substring": ["substring(a_varchar, 3, 8)", "substring(a_varchar, a_small, b_small)"],
    "like": ["like(a_varchar, '%turn%')", "like(a_varchar, '_r%e_')"],
    "ilike": ["ilike(a_varchar, '%street%')"],
    "glob": ["glob(a_varchar, '*[0-4] to*')"],
    "similar_to": ["similar_to(a_varchar, '%(Lane|Street)%')"],
    "regexp_full_match": ["regexp_full_match(a_url, 'https?://[a-z.]+[0-9]{3}[.].*')"],
    "regexp_extract": [
        "regexp_extract(a_varchar, '[0-9]+')",
        "regexp_extract(a_url, '^https?://(?:www\\.)?([^/]+)/', 1)",
        "regexp_extract(a_varchar, '([0-9]+) to ([a-z]+)', 2)",
    ],
    "regexp_replace": [
        "regexp_replace(a_varchar, '[0-9]+', '#')",
        "regexp_replace(a_varchar, '[aeiou]', '', 'g')",
        "regexp_replace(a_url, '^https?://(?:www\\.)?([^/]+)/.*$', '\\1')",
    ],
    "date_part": [
        f"date_part({part}, a_{of})"
        for of in ("date", "timestamp")
        for part in ("'doy'", "'epoch'")
    ],
    "date_trunc": [f"date_trunc({unit}, a_timestamp)" for unit in _UNITS],
    "date_diff": [f"date_diff({unit}, a_timestamp, b_timestamp)" for unit in _UNITS],
    "date_sub": [f"date_sub({unit}, a_timestamp, b_timestamp)" for unit in _UNITS],
    "timezone": [f"timezone('Europe/Berlin', a_{of})" for of in ("timestamp", "timestamptz")],
    "make_date": [f"make_date({_FIELDS})"],
    "make_time": [f"make_time({_CLOCK})"],
    "make_timestamp": [f"make_timestamp({_FIELDS}, {_CLOCK})", "make_timestamp(a_bigint)"],
    "make_timestamptz": [f"make_timestamptz({_FIELDS}, a_small, b_small, 0, 'Asia/Tokyo')"],
    "make_interval": ["make_interval(a_small, b_small, 0, c_small)"],
    "strftime": [
        "strftime(a_timestamp, '%d/%m/%Y %H:%M:%S')",
        "strftime(a_timestamp, '%Y-%m')",
        "strftime(a_date, '%a, %-d %B %Y')",
    ],
    **{name: [f"{name}(a_clock, '%d/%m/%Y %H:%M:%S')"] for name in ("strptime", "try_strptime")},
    "to_char": ["to_char(a_timestamp, 'DD/MM/YYYY HH24:MI:SS')"],
    "to_date": ["to_date(a_date_text, 'YYYY-MM-DD')"],
    "to_timestamp": ["to_timestamp(a_bigint)", "to_timestamp(a_double)"],
    "to_number": ["to_number(a_decimal_text, '9999999.99')"],
    "printf": ["printf('%s: %d', a_varchar, a_bigint)", "printf('%10.2f', a_double)"],
    "format": ["format('{}: {}', a_varchar, a_bigint)", "format('{:.2f}', a_double)"],
    "encode": ["encode(a_varchar)"],
    "decode": ["decode(a_blob)"],
    "unhex": ["unhex(a_code)"],
    "from_base64": ["from_base64(a_base64)"],
    "url_decode": ["url_decode(a_url)"],
    "binom": ["binom(a_small + 20, b_small)"],
    **{name: [f"{name}(a_url)"] for name in ("parse_filename", "parse_dirpath", "parse_dirname")},
    "hash": ["hash(a_bigint) % 10", "hash(a_varchar)", "hash(a_bigint, a_varchar)"],
    "lag": ["lag(a_bigint)", "lag(a_varchar, 2, 'none')"],
    "lead": ["lead(a_bigint)", "lead(a_varchar, 2, 'none')"],
}
"""Calls in the place of those that a function's signatures give."""

COMPOSITIONS = [
    "a_timestamp + INTERVAL '1 month'",
    "a_date + INTERVAL '1 year'",
    "a_timestamp + to_months(a_small)",
    "CAST(a_decimal / b_decimal AS DOUBLE)",
    "a_hugeint + b_hugeint",
    "a_hugeint % 1000",
    "a_ubigint % 1000",
    "a_decimal * b_decimal * c_small",
    "length(upper(trim(a_varchar)))",
    "a_varchar < b_varchar",
    "TRY_CAST(a_varchar AS INTEGER)",
    "TRY_CAST(a_varchar AS DATE)",
]
"""Expressions that no single signature gives."""

OPERATORS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negate": "-{}",
    "mod": "{} % {}",
    "concat_op": "{} || {}",
    "bit_and_op": "{} & {}",
    "bit_or_op": "{} | {}",
    "bit_xor_op": "xor({}, {})",
    "bit_not": "~{}",
    "shift_left": "{} << {}",
    "shift_right": "{} >> {}",
    "like": "{} LIKE {}",
    "ilike": "{} ILIKE {}",
    "glob": "{} GLOB {}",
}
"""How people write these functions, in both engines."""

IN_DUCKDB = {
    "div": "trunc({} // {})",
    "similar_to": "regexp_full_match({}, '.*(Lane|Street).*')",
    "regexp_substr": "nullif(regexp_extract({}, {}), '')",
    "regexp_count": "len(regexp_extract_all({}, {}))",
    "overlay": "substr({0}, 1, 2) || {1} || substr({0}, 3 + length({1}))",
    "quote_literal": "'''' || replace(CAST({} AS VARCHAR), '''', '''''') || ''''",
    "octet_length(a_varchar)": "strlen({})",
    "make_interval": "to_years({0}) + to_months({1}) + to_days({3})",
    "to_char": "strftime({}, '%d/%m/%Y %H:%M:%S')",
    "to_date": "CAST(strptime({}, '%Y-%m-%d') AS DATE)",
    "to_number": "CAST({} AS DECIMAL(9, 2))",
    "round(a_double)": "round_even({}, 0)",
    "round(a_real)": "round_even({}, 0)",
    "length(a_blob)": "octet_length({})",
    "bit_length(a_blob)": "8 * octet_length({})",
    "divide(a_interval, b_double)": "{} * (1 / {})",
    "base64(a_varchar)": "base64(encode({}))",
}
"""By a function's name, or by a whole call."""

OWN_ANSWERS = {
    *(
        "random",
        "uuid",
        "uuidv7",
        "hash",
        "typeof",
        "ago",
        "random_normal",
        "approx_count_distinct",
    ),
    *("any_value", "first", "last", "mode", "string_agg", "list", "reservoir_quantile"),
    *("list_distinct", "list_intersect", "approx_top_k", "json_group_array", "json_group_object"),
    *("list_cosine_similarity(a_reals, b_reals)", "list_cosine_distance(a_reals, b_reals)"),
    *("arg_min_null", "arg_max_null", "histogram(a_bigint, b_list)", "histogram_exact"),
    # Fuselane rounds a half away from zero.
    *("avg(a_timestamp)", "avg(a_timestamptz)", "avg(a_time)", "decimal_average", "fill(a_bigint)"),
    # DuckDB prints these differently, or treats their NULLs so.
    *("row", "list_concat", "map_contains_entry", "json(a_bigint)"),
    # Fuselane has PostgreSQL's meaning, or more digits than DuckDB.
    *(
        "regexp_escape",
        "to_hex",
        "epoch_ms",
        "pg_size_pretty",
        "format_bytes",
        "count_if",
        "avg(a_interval)",
    ),
    *("multiply(a_interval, b_fraction)", "divide(a_interval, b_double)"),
    *("median(a_decimal)", "median(a_real)", "quantile_cont(a_decimal, 0.9)"),
    *("CAST(a_bigint AS REAL)", "CAST(a_decimal AS REAL)"),
}
"""Functions and calls whose results differ by design, or depend on the order of rows."""

NOT_TIMED = {
    **dict.fromkeys(("error", "constraint_violation"), "it only fails"),
    **dict.fromkeys(("collation_key", "interval_key", "row_key", "grouping"), "it serves syntax"),
}
