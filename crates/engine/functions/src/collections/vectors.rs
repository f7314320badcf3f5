//! Products and distances of lists of floats.

use std::ops::{Add, Mul, Sub};

use fuselane_types::nested::List;
use fuselane_types::{DataType, Datum, Error, Result};

use super::listed;
use crate::datums::{float_of, require};
use crate::definition::{Definition, scalar};
use crate::overload::partial;

/// Sums that do not wait for each other, which the compiler keeps in vector registers.
const LANES: usize = 16;

/// The overloads of a function that makes its result of the sums of some terms.
macro_rules! of_sums {
    (|$x:ident, $y:ident| $terms:expr, $finish:expr) => {
        &[
            partial!("DOUBLE[], DOUBLE[] -> DOUBLE", |_, a: List<'_>, b: List<'_>| {
                $finish(sums(a, b, f64::from_le_bytes, |$x, $y| $terms)?, a.len())
            })
            .nullable(),
            partial!("REAL[], REAL[] -> REAL", |_, a: List<'_>, b: List<'_>| {
                let result: Option<f64> =
                    $finish(sums(a, b, f32::from_le_bytes, |$x, $y| $terms)?, a.len());
                result.map(|result| f64::from(result as f32))
            })
            .nullable(),
        ]
    };
}

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("list_dot_product list_inner_product array_dot_product array_inner_product", "The sum of the products of two equally long lists.", ("list_dot_product([1, 2], [3, 4])", "11.0"),
        of_sums!(|x, y| [x * y], |[sum]: [f64; 1], _| Some(sum))),
    scalar("list_negative_dot_product list_negative_inner_product array_negative_dot_product array_negative_inner_product", "That sum, negated so that it orders as a distance.",
        ("list_negative_dot_product([1, 2], [3, 4])", "-11.0"), of_sums!(|x, y| [x * y], |[sum]: [f64; 1], _| Some(-sum))),
    scalar("list_distance array_distance", "The Euclidean distance; the operator `<->`.", ("list_distance([0, 0], [3, 4])", "5.0"),
        of_sums!(|x, y| [(x - y) * (x - y)], |[sum]: [f64; 1], _| Some(sum.sqrt()))),
    scalar("list_cosine_similarity array_cosine_similarity", "The cosine of the angle between two vectors; NULL if they are empty.", ("list_cosine_similarity([1, 0], [2, 0])", "1.0"),
        of_sums!(|x, y| [x * y, x * x, y * y], cosine)),
    scalar("list_cosine_distance array_cosine_distance", "One minus that cosine; the operator `<=>`.", ("list_cosine_distance([1, 0], [0, 1])", "1.0"),
        of_sums!(|x, y| [x * y, x * x, y * y], |sums, length| cosine(sums, length).map(|cosine| 1.0 - cosine))),
    scalar("array_cross_product", "The cross product of two vectors of three elements.", ("array_cross_product([1, 0, 0], [0, 1, 0])", "[0.0, 0.0, 1.0]"), &[
        partial!("DOUBLE[], DOUBLE[] -> DOUBLE[3]", |c, a: List<'_>, b: List<'_>| listed(c, cross(a, b)?.into_iter())),
        partial!("REAL[], REAL[] -> REAL[3]", |c, a: List<'_>, b: List<'_>| listed(c, cross(a, b)?.into_iter())),
    ]),
];

#[inline(always)]
fn check(a: List<'_>, b: List<'_>) -> Result<()> {
    #[cold]
    fn unequal(a: usize, b: usize) -> Error {
        Error::data(format!("the vectors must be equally long, not {a} and {b}"))
    }
    if a.len() != b.len() {
        return Err(unequal(a.len(), b.len()));
    }
    require(!a.has_nulls() && !b.has_nulls(), "a vector cannot hold NULL")
}

#[inline(always)]
fn sums<F, const WIDTH: usize, const SUMS: usize>(
    a: List<'_>,
    b: List<'_>,
    read: impl Fn([u8; WIDTH]) -> F,
    terms: impl Fn(F, F) -> [F; SUMS],
) -> Result<[f64; SUMS]>
where
    F: Copy + Default + Into<f64> + Add<Output = F> + Sub<Output = F> + Mul<Output = F>,
{
    check(a, b)?;
    let (a, a_rest) = a.fixed_values().as_chunks::<WIDTH>().0.as_chunks::<LANES>();
    let (b, b_rest) = b.fixed_values().as_chunks::<WIDTH>().0.as_chunks::<LANES>();
    let mut sums = [F::default(); SUMS];
    for (x, y) in a_rest.iter().zip(b_rest) {
        let terms = terms(read(*x), read(*y));
        sums = std::array::from_fn(|which| sums[which] + terms[which]);
    }
    if a.is_empty() {
        return Ok(sums.map(Into::into));
    }
    // A loop for each sum vectorizes more surely than one for all, and the vectors stay in the cache.
    for (which, sum) in sums.iter_mut().enumerate() {
        let term = |x: &[u8; WIDTH], y: &[u8; WIDTH]| terms(read(*x), read(*y))[which];
        let mut lanes = [F::default(); LANES];
        for (a, b) in a.iter().zip(b) {
            lanes = std::array::from_fn(|lane| lanes[lane] + term(&a[lane], &b[lane]));
        }
        let quarters: [F; 4] = std::array::from_fn(|at| {
            (lanes[at] + lanes[at + 4]) + (lanes[at + 8] + lanes[at + 12])
        });
        *sum = (quarters[0] + quarters[2]) + (quarters[1] + quarters[3]) + *sum;
    }
    Ok(sums.map(Into::into))
}

fn cosine([product, a, b]: [f64; 3], length: usize) -> Option<f64> {
    (length > 0).then(|| (product / (a * b).sqrt()).clamp(-1.0, 1.0))
}

fn cross(a: List<'_>, b: List<'_>) -> Result<[Datum<'static>; 3]> {
    check(a, b).and(require(a.len() == 3, "a cross product needs vectors of three elements"))?;
    let term = |i: usize, j: usize| float_of(a.get(i % 3)) * float_of(b.get(j % 3));
    let rounded = |x: f64| if a.element == DataType::Real { f64::from(x as f32) } else { x };
    Ok([0, 1, 2].map(|at| Datum::Float(rounded(term(at + 1, at + 2) - term(at + 2, at + 1)))))
}
