//! Functions of any type.

use std::cmp::Ordering;
use std::ops::Range;

use fuselane_types::InlineForm::{self, Number};
use fuselane_types::column::Results;
use fuselane_types::order::compare_bytes;
use fuselane_types::{DataType, Datum, Error, ErrorKind, NumberForm, Result, ScalarId};

use super::encoding::canonical;
use crate::datums::order;
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Rest};
use crate::overload::{Scalar, Site, partial, total};

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "greatest",
        "The greatest argument, skipping NULLs.",
        ("greatest(1, NULL, 2.5)", "2.5"),
        &[total!("same... -> same", |c, all: Rest| extreme(all, c.result, Ordering::Greater))
            .taking_nulls()
            .inline_if(|site| if_ordered(site, NumberForm::Greatest))],
    ),
    scalar(
        "least",
        "The least argument, skipping NULLs.",
        ("least('b', NULL, 'a')", "a"),
        &[total!("same... -> same", |c, all: Rest| extreme(all, c.result, Ordering::Less))
            .taking_nulls()
            .inline_if(|site| if_ordered(site, NumberForm::Least))],
    ),
    scalar(
        "num_nulls",
        "How many arguments are NULL.",
        ("num_nulls(1, NULL, 'a')", "1"),
        &[total!("any... -> INTEGER", |_, all: Rest| {
            all.iter().filter(|x| x.value.is_null()).count()
        })
        .taking_nulls()],
    ),
    scalar(
        "num_nonnulls",
        "How many arguments are not NULL.",
        ("num_nonnulls(1, NULL, 'a')", "2"),
        &[total!("any... -> INTEGER", |_, all: Rest| {
            all.iter().filter(|x| !x.value.is_null()).count()
        })
        .taking_nulls()],
    ),
    scalar(
        "row_key",
        "Bytes that are equal just when the arguments are not distinct. `count(DISTINCT (a, b))` counts them.",
        ("hex(row_key(true, NULL))", "000101"),
        &[total!("any... -> BLOB", |_, all: Rest| row_key(all)).taking_nulls()],
    ),
    scalar(
        "typeof pg_typeof",
        "The name of the argument's type, even if it is NULL.",
        ("typeof(1.50)", "DECIMAL(3,2)"),
        &[Scalar::new("any -> VARCHAR", type_names).taking_nulls()],
    ),
    scalar(
        "error",
        "Fails with a message. Its type is that of a bare NULL, so it fits any branch of a CASE.",
        ("error(NULL)", "NULL"),
        &[partial!("message VARCHAR -> NULL", |_, message: &str| {
            Err::<Datum, _>(Error::data(message))
        })
        .nullable()],
    )
    .known_as(ScalarId::Error),
    scalar(
        "constraint_violation",
        "`error` for a broken constraint. NOT NULL and CHECK are enforced through it.",
        ("constraint_violation(NULL)", "NULL"),
        &[partial!("message VARCHAR -> BOOLEAN", |_, message: &str| {
            Err::<bool, _>(Error::new(ErrorKind::Constraint, message))
        })],
    )
    .known_as(ScalarId::ConstraintViolation),
    scalar(
        "current_user session_user current_role",
        "The one user, who owns everything.",
        ("current_user()", "fuselane"),
        &[total!("-> VARCHAR", |_| "fuselane")],
    ),
    scalar(
        "version",
        "Fuselane's version.",
        ("starts_with(version(), 'Fuselane')", "true"),
        &[total!("-> VARCHAR", |_| concat!("Fuselane ", env!("CARGO_PKG_VERSION")))],
    ),
];

fn type_names<'a>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    let name = Datum::Bytes(call.arena.copy(call.types[0].to_string().as_bytes())?);
    rows.for_each(|row| results.set(row, name));
    Ok(())
}

/// For the types whose values order as they are held.
fn if_ordered(site: &Site, form: NumberForm) -> Option<InlineForm> {
    (site.result.is_numeric() || site.result == DataType::Date || site.is_timestamp(0))
        .then_some(Number(form))
}

#[inline(always)]
fn extreme<'a>(all: Rest<'_, 'a>, of: DataType, wanted: Ordering) -> Option<Datum<'a>> {
    if matches!(of, DataType::Text) {
        let mut best: Option<&[u8]> = None;
        for next in all.strings() {
            best = best.filter(|best| compare_bytes(next, best) != wanted).or(Some(next));
        }
        return best.map(Datum::Bytes);
    }
    let present = all.iter().filter(|x| !x.value.is_null());
    let best = present.reduce(|best, next| {
        if order(next.value, best.value, best.data_type) == wanted { next } else { best }
    });
    best.map(|best| best.value)
}

fn row_key(all: Rest) -> Vec<u8> {
    let mut key = Vec::with_capacity(64);
    for value in all.iter().map(|x| x.value) {
        key.push(u8::from(value.is_null()));
        match value {
            Datum::Null => {}
            Datum::Bool(value) => key.push(value.into()),
            Datum::Int(value) => key.extend(value.to_be_bytes()),
            Datum::Float(value) => key.extend(canonical(value).to_be_bytes()),
            Datum::Bytes(bytes) => {
                key.extend((bytes.len() as u32).to_be_bytes().iter().chain(bytes));
            }
        }
    }
    key
}
