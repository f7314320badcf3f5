//! Numbers of about 100 bits, each the sum of two doubles, in steps that have no branch.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// The second is at most a few units of the first one's last place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair(pub f64, pub f64);

impl From<f64> for Pair {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(value, 0.0)
    }
}

impl Pair {
    #[inline(always)]
    pub fn sum(a: f64, b: f64) -> Self {
        let sum = a + b;
        let of_b = sum - a;
        Self(sum, (a - (sum - of_b)) + (b - of_b))
    }

    /// As `sum`, where `a` is zero or the larger in size.
    #[inline(always)]
    pub fn ordered_sum(a: f64, b: f64) -> Self {
        let sum = a + b;
        Self(sum, b - (sum - a))
    }

    #[inline(always)]
    pub fn product(a: f64, b: f64) -> Self {
        let product = a * b;
        Self(product, a.mul_add(b, -product))
    }

    pub const fn ratio(a: f64, b: f64) -> Self {
        Self(a / b, (a / b).mul_add(-b, a) / b)
    }

    /// The sum with a number that is smaller in size.
    #[inline(always)]
    pub fn plus_smaller(self, other: Self) -> Self {
        let Self(high, low) = Self::ordered_sum(self.0, other.0);
        Self(high, low + (self.1 + other.1))
    }

    /// The product with a power of two, or with a sign.
    #[inline(always)]
    pub fn scaled(self, by: f64) -> Self {
        Self(self.0 * by, self.1 * by)
    }

    /// Of a positive number.
    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let root = self.0.sqrt();
        Self(root, (root.mul_add(-root, self.0) + self.1) / (2.0 * root))
    }

    #[inline(always)]
    pub fn rounded(self) -> f64 {
        self.0 + self.1
    }

    /// Chooses each half by itself, which vectors can do.
    #[inline(always)]
    pub fn choose(first: bool, a: Self, b: Self) -> Self {
        Self(if first { a.0 } else { b.0 }, if first { a.1 } else { b.1 })
    }
}

impl Neg for Pair {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Add for Pair {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let Self(high, low) = Self::sum(self.0, other.0);
        Self::ordered_sum(high, low + (self.1 + other.1))
    }
}

impl Sub for Pair {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Pair {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let Self(high, low) = Self::product(self.0, other.0);
        Self(high, self.0.mul_add(other.1, self.1.mul_add(other.0, low)))
    }
}

impl Div for Pair {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let inverse = 1.0 / other.0;
        let quotient = self.0 * inverse;
        let rest = quotient.mul_add(-other.0, self.0) + quotient.mul_add(-other.1, self.1);
        Self(quotient, rest * inverse)
    }
}
