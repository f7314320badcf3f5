//! Exponentials, logarithms and trigonometry without branches or tables, so that loops of them
//! become vector code, which is three to ten times as fast as the system's library.
//!
//! Each reduces its argument, and sums a Taylor series whose first terms are [`Pair`]s. The error
//! before the one last rounding is under a tenth of the last place. So a result is nearly always the
//! nearest double, and is exact wherever a double can be. `None` leaves an unusual argument to the
//! system's library.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, LOG10_E};

use super::nearest;
use super::pair::Pair;

const ONE: Pair = Pair(1.0, 0.0);
const LN_TWO: Pair = Pair(LN_2, 2.3190468138462996e-17);
const QUARTER_TURN: Pair = Pair(FRAC_PI_2, 6.123233995736766e-17);
const QUARTER_TURN_REST: f64 = -1.4973849048591698e-33;
/// The inverse tangents of 1/4, 2/4, 3/4 and 1.
const ANGLES: [Pair; 4] = [
    Pair(0.24497866312686414, 1.0698755618734451e-17),
    Pair(0.4636476090008061, 2.2698777452961687e-17),
    Pair(0.6435011087932844, 1.5834785051444286e-17),
    Pair(FRAC_PI_4, 3.061616997868383e-17),
];

/// Between these sizes, no step overflows or loses digits near zero.
const LEAST: f64 = 1e-100;
const GREATEST: f64 = 1e100;
/// Below this, the difference of two numbers near 1 would keep too few digits.
const LEAST_BESIDE_ONE: f64 = 1e-9;
const GREATEST_EXPONENT: f64 = 600.0;
const GREATEST_ANGLE: f64 = 1e9;

/// `1 / first!`, `sign / (first + step)!`, `sign² / (first + 2·step)!` and so on.
const fn inverse_factorials<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let (mut terms, mut factorial, mut n, mut at, mut signs) = ([0.0; N], 1.0, 0, 0, 1.0);
    while at < N {
        n += 1;
        factorial *= n as f64;
        if n == first + at * step {
            terms[at] = signs / factorial;
            (at, signs) = (at + 1, signs * sign);
        }
    }
    terms
}

/// `1 / first`, `1 / (first + 2)` and so on.
const fn inverse_odds<const N: usize>(first: usize) -> [f64; N] {
    let (mut terms, mut at) = ([0.0; N], 0);
    while at < N {
        terms[at] = 1.0 / (first + 2 * at) as f64;
        at += 1;
    }
    terms
}

/// The even and the odd terms are summed apart, which halves the wait for the last.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, term: impl Fn(usize) -> f64) -> f64 {
    let (square, mut even, mut odd) = (x * x, term(N - 2), term(N - 1));
    for pair in 1..N / 2 {
        even = even.mul_add(square, term(N - 2 - 2 * pair));
        odd = odd.mul_add(square, term(N - 1 - 2 * pair));
    }
    odd.mul_add(x, even)
}

#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits((exponent.wrapping_add(1023) as u64) << 52)
}

#[inline(always)]
fn lies(size: f64, least: f64, greatest: f64) -> bool {
    (least <= size) & (size <= greatest)
}

#[inline(always)]
fn exponential(x: Pair) -> Pair {
    const TERMS: [f64; 12] = inverse_factorials(3, 1, 1.0);
    let (doublings, exponent) = nearest(x.0 * LOG2_E);
    let Pair(r, rest) =
        Pair::sum(doublings.mul_add(-LN_TWO.0, x.0), doublings.mul_add(-LN_TWO.1, x.1));
    let square = Pair::product(r, 0.5 * r);
    let later = (r * r * r).mul_add(polynomial::<12>(r, |at| TERMS[at]), rest.mul_add(r, rest));
    let Pair(high, low) = Pair::ordered_sum(1.0, r).plus_smaller(square);
    Pair::ordered_sum(high, low + later).scaled(power_of_two(exponent))
}

/// `ln x = 2 atanh((x - 1) / (x + 1))`, once `x` has been brought near 1.
#[inline(always)]
fn logarithm(x: Pair) -> Pair {
    const TERMS: [f64; 12] = inverse_odds(5);
    let exponent = (x.0.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i64) >> 52;
    let Pair(near, rest) = x.scaled(power_of_two(-exponent));
    let above = Pair::sum(near, 1.0);
    let s = Pair::ordered_sum(near - 1.0, rest) / Pair(above.0, above.1 + rest);
    let square = s * s;
    let later = square.0 * polynomial::<12>(square.0, |at| TERMS[at]);
    let third = const { Pair::ratio(1.0, 3.0) }.plus_smaller(later.into());
    let half = s.plus_smaller(square * s * third);
    (LN_TWO * f64::from(exponent as i32).into()).plus_smaller(half.scaled(2.0))
}

/// What is left of an angle after whole quarter turns, and their number.
#[inline(always)]
fn reduced(angle: f64) -> (Pair, i64) {
    let (turns, count) = nearest(angle * FRAC_2_PI);
    let Pair(high, low) = Pair::product(turns, QUARTER_TURN.1);
    let excess = Pair(high, turns.mul_add(QUARTER_TURN_REST, low));
    (Pair::from(turns.mul_add(-QUARTER_TURN.0, angle)) - excess, count)
}

/// The sine or the cosine of a reduced angle.
#[inline(always)]
fn wave(angle: Pair, is_cosine: bool) -> Pair {
    const TERMS: [[f64; 8]; 2] = [inverse_factorials(6, 2, -1.0), inverse_factorials(7, 2, -1.0)];
    let term = |at: usize| if is_cosine { TERMS[0][at] } else { TERMS[1][at] };
    let first = Pair::choose(is_cosine, Pair(-0.5, 0.0), const { Pair::ratio(-1.0, 6.0) });
    let second = Pair::choose(
        is_cosine,
        const { Pair::ratio(1.0, 24.0) },
        const { Pair::ratio(1.0, 120.0) },
    );
    let square = angle * angle;
    let later = second.plus_smaller((-square.0 * polynomial::<8>(square.0, term)).into());
    let sum = ONE.plus_smaller(square * first.plus_smaller(square * later));
    sum * Pair::choose(is_cosine, ONE, angle)
}

#[inline(always)]
fn sine_after(angle: f64, quarter_turns: i64) -> f64 {
    let (rest, count) = reduced(angle);
    let count = count.wrapping_add(quarter_turns);
    let value = wave(rest, count & 1 != 0).rounded();
    if count & 2 != 0 { -value } else { value }
}

/// The angle of a point with positive coordinates, or of its mirror image on the left.
#[inline(always)]
fn direction(y: Pair, x: Pair, is_left: bool) -> f64 {
    const TERMS: [f64; 10] = inverse_odds(3);
    let is_steep = y.0 > x.0;
    let (y, x) = (Pair::choose(is_steep, x, y), Pair::choose(is_steep, y, x));
    // Turning back by the nearest of the known angles leaves a slope of at most 1/8.
    let (mut slope, mut known) = (0.0, Pair(0.0, 0.0));
    for (quarters, angle) in [1.0, 2.0, 3.0, 4.0].into_iter().zip(ANGLES) {
        let reaches = y.0 > x.0 * (quarters / 4.0 - 0.125);
        slope = if reaches { quarters / 4.0 } else { slope };
        known = Pair::choose(reaches, angle, known);
    }
    let t = (y - x * slope.into()) / x.plus_smaller(y * slope.into());
    let square = -t.0 * t.0;
    let later = t.0 * square * polynomial::<10>(square, |at| TERMS[at]);
    let angle = known.plus_smaller(Pair(t.0, t.1.mul_add(square, t.1) + later));
    let turns = if is_steep {
        1.0
    } else if is_left {
        2.0
    } else {
        0.0
    };
    let sign = if is_steep == is_left { 1.0 } else { -1.0 };
    QUARTER_TURN.scaled(turns).plus_smaller(angle.scaled(sign)).rounded()
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> Option<f64> {
    (x.abs() <= GREATEST_EXPONENT).then_some(exponential(x.into()).rounded())
}

#[inline(always)]
fn logarithm_times(x: f64, factor: Pair) -> Option<f64> {
    lies(x, LEAST, GREATEST).then_some((logarithm(x.into()) * factor).rounded())
}

#[inline(always)]
pub(crate) fn ln(x: f64) -> Option<f64> {
    lies(x, LEAST, GREATEST).then_some(logarithm(x.into()).rounded())
}

#[inline(always)]
pub(crate) fn log2(x: f64) -> Option<f64> {
    logarithm_times(x, Pair(LOG2_E, 2.0355273740931033e-17))
}

#[inline(always)]
pub(crate) fn log10(x: f64) -> Option<f64> {
    logarithm_times(x, Pair(LOG10_E, 1.098319650216765e-17))
}

#[inline(always)]
pub(crate) fn pow(base: f64, exponent: f64) -> Option<f64> {
    let product = logarithm(base.abs().into()) * exponent.into();
    let (size, (whole, count)) = (exponential(product).rounded(), nearest(exponent));
    // A greater exponent would magnify the logarithm's error too much.
    let is_usual = lies(base.abs(), LEAST, GREATEST)
        & (exponent.abs() <= 200.0)
        & (product.0.abs() <= GREATEST_EXPONENT)
        & ((base > 0.0) | (whole == exponent));
    let power = if (base < 0.0) & (count & 1 != 0) { -size } else { size };
    is_usual.then_some(if exponent == 2.0 { base * base } else { power })
}

#[inline(always)]
pub(crate) fn cbrt(x: f64) -> Option<f64> {
    let root = exponential(logarithm(x.abs().into()) * const { Pair::ratio(1.0, 3.0) });
    lies(x.abs(), LEAST, GREATEST).then_some(root.rounded().copysign(x))
}

#[inline(always)]
pub(crate) fn sin(x: f64) -> Option<f64> {
    lies(x.abs(), LEAST, GREATEST_ANGLE).then_some(sine_after(x, 0))
}

#[inline(always)]
pub(crate) fn cos(x: f64) -> Option<f64> {
    lies(x.abs(), LEAST, GREATEST_ANGLE).then_some(sine_after(x, 1))
}

#[inline(always)]
pub(crate) fn tan(x: f64) -> Option<f64> {
    let (rest, count) = reduced(x);
    let (sine, cosine, is_odd) = (wave(rest, false), wave(rest, true), count & 1 != 0);
    let quotient = Pair::choose(is_odd, -cosine, sine) / Pair::choose(is_odd, sine, cosine);
    lies(x.abs(), LEAST, GREATEST_ANGLE).then_some(quotient.rounded())
}

#[inline(always)]
pub(crate) fn atan2(y: f64, x: f64) -> Option<f64> {
    let angle = direction(y.abs().into(), x.abs().into(), x < 0.0).copysign(y);
    (lies(y.abs(), LEAST, GREATEST) & lies(x.abs(), LEAST, GREATEST)).then_some(angle)
}

/// The other side of a right triangle whose longest is 1.
#[inline(always)]
fn other_side(x: f64) -> Pair {
    (ONE - Pair::product(x, x)).sqrt()
}

#[inline(always)]
pub(crate) fn asin(x: f64) -> Option<f64> {
    let angle = direction(x.abs().into(), other_side(x), false).copysign(x);
    lies(x.abs(), LEAST, 1f64.next_down()).then_some(angle)
}

#[inline(always)]
pub(crate) fn acos(x: f64) -> Option<f64> {
    let angle = direction(other_side(x), x.abs().into(), x < 0.0);
    lies(x.abs(), LEAST, 1f64.next_down()).then_some(angle)
}

#[inline(always)]
pub(crate) fn sinh(x: f64) -> Option<f64> {
    let grown = exponential(x.into());
    lies(x.abs(), LEAST_BESIDE_ONE, GREATEST_EXPONENT)
        .then_some((grown - ONE / grown).rounded() / 2.0)
}

#[inline(always)]
pub(crate) fn cosh(x: f64) -> Option<f64> {
    let grown = exponential(x.into());
    (x.abs() <= GREATEST_EXPONENT).then_some((grown + ONE / grown).rounded() / 2.0)
}

#[inline(always)]
pub(crate) fn tanh(x: f64) -> Option<f64> {
    // From 20 on, the result rounds to 1.
    let grown = exponential((2.0 * x.abs().min(20.0)).into());
    let size = ((grown - ONE) / grown.plus_smaller(ONE)).rounded();
    (x.abs() >= LEAST_BESIDE_ONE).then_some(size.copysign(x))
}

#[inline(always)]
pub(crate) fn asinh(x: f64) -> Option<f64> {
    let size = logarithm((Pair::product(x, x) + ONE).sqrt() + x.abs().into()).rounded();
    lies(x.abs(), LEAST_BESIDE_ONE, GREATEST).then_some(size.copysign(x))
}

#[inline(always)]
pub(crate) fn acosh(x: f64) -> Option<f64> {
    let value = logarithm((Pair::product(x, x) - ONE).sqrt() + x.into()).rounded();
    lies(x, 1f64.next_up(), GREATEST).then_some(value)
}

#[inline(always)]
pub(crate) fn atanh(x: f64) -> Option<f64> {
    let twice = logarithm(Pair::ordered_sum(1.0, x) / Pair::ordered_sum(1.0, -x));
    lies(x.abs(), LEAST_BESIDE_ONE, 1f64.next_down()).then_some(twice.rounded() / 2.0)
}
