//! The one table of functions. Each section's entries stand beside the code that they call.

use crate::definition::Definition;
use crate::{aggregate, collections, json, scalar};

mod bound;
pub(crate) mod defined;
pub(crate) mod forms;

pub(crate) static SECTIONS: &[(&str, &[&[Definition]])] = &[
    ("Text", &[scalar::text::FUNCTIONS, scalar::similarity::FUNCTIONS, scalar::paths::FUNCTIONS]),
    ("Patterns", &[scalar::pattern::FUNCTIONS]),
    (
        "Numbers",
        &[
            scalar::rounding::FUNCTIONS,
            scalar::math::FUNCTIONS,
            scalar::whole_numbers::FUNCTIONS,
            defined::NUMBERS,
        ],
    ),
    ("Bits", &[scalar::bits::FUNCTIONS]),
    ("Schemas and sequences", &[scalar::catalog::FUNCTIONS, scalar::catalog::LISTINGS]),
    (
        "Dates and times",
        &[
            bound::CLOCK,
            scalar::date_part::FUNCTIONS,
            scalar::date_math::FUNCTIONS,
            scalar::nanoseconds::FUNCTIONS,
            scalar::zoned::FUNCTIONS,
            defined::TIMES,
        ],
    ),
    ("Formatting and parsing", &[scalar::formatting::FUNCTIONS, scalar::sizes::FUNCTIONS]),
    ("Blobs, hashes and UUIDs", &[scalar::encoding::FUNCTIONS, scalar::whole_numbers::HASHES]),
    ("Nested values", &[crate::nested::core::FUNCTIONS]),
    (
        "Lists",
        &[
            collections::lists::FUNCTIONS,
            collections::search::FUNCTIONS,
            collections::sorting::FUNCTIONS,
            collections::series::FUNCTIONS,
            collections::arrays::FUNCTIONS,
        ],
    ),
    (
        "Summaries of lists, and vectors",
        &[collections::summaries::FUNCTIONS, collections::vectors::FUNCTIONS],
    ),
    ("Text and lists", &[collections::splitting::FUNCTIONS]),
    (
        "Maps, structs and enums",
        &[
            collections::maps::FUNCTIONS,
            collections::structs::FUNCTIONS,
            collections::enums::FUNCTIONS,
        ],
    ),
    (
        "JSON",
        &[
            json::extract::FUNCTIONS,
            json::inspect::FUNCTIONS,
            json::build::FUNCTIONS,
            json::edit::FUNCTIONS,
            json::merge::FUNCTIONS,
            json::rows::FUNCTIONS,
        ],
    ),
    ("Geometry", &[scalar::geometry::FUNCTIONS]),
    ("Operators", &[scalar::operator::FUNCTIONS]),
    ("Conditions and others", &[bound::CONDITIONS, scalar::general::FUNCTIONS, defined::GENERAL]),
    ("The session and chance", &[scalar::chance::FUNCTIONS]),
    (
        "Aggregates",
        &[
            bound::AGGREGATES,
            aggregate::total::FUNCTIONS,
            aggregate::compensated::FUNCTIONS,
            aggregate::fold::FUNCTIONS,
        ],
    ),
    (
        "Statistical aggregates",
        &[
            aggregate::moments::FUNCTIONS,
            aggregate::quantile::FUNCTIONS,
            aggregate::frequency::FUNCTIONS,
            defined::STATISTICS,
        ],
    ),
    (
        "Aggregates that give lists, maps and JSON",
        &[
            aggregate::collected::FUNCTIONS,
            aggregate::leading::FUNCTIONS,
            aggregate::histogram::FUNCTIONS,
        ],
    ),
    ("Window functions", &[bound::WINDOWS, defined::WINDOWS]),
    ("Table functions", &[defined::TABLES]),
];

pub(crate) fn definitions() -> impl Iterator<Item = &'static Definition> {
    SECTIONS.iter().flat_map(|(_, parts)| parts.iter().copied().flatten())
}
