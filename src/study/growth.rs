//! How the number of paths grows with the size.

use super::fit::{self, Sample};
use crate::model::formula::Curve;
use crate::model::study::Growth;

/// Exponential growth has at least this factor over two sizes: just under the 2 of 2^(n/2).
const LEAST_DOUBLING: f64 = 1.9;
/// Only so many of the largest sizes decide between the two models, as small ones are untypical.
const TELLING_SIZES: usize = 9;
/// A count passes for constant if it is the same at so many of the largest sizes, which is more
/// than the flat stretches of a logarithm among sizes up to 10.
const SETTLED_SIZES: usize = 5;
/// Two sizes beyond the measured ones. A fitted polynomial that is equal at both is taken as flat.
const FAR_SIZES: [u64; 2] = [20, 40];

/// `counted` has the sizes at which all paths were found. `overflowed` says that the next had too many.
pub fn classify(counted: &[Sample], overflowed: bool) -> Option<Growth> {
    match fit::exact(counted).map(|formula| formula.curve) {
        Some(Curve::Polynomial { coefficients, .. }) if coefficients.len() == 1 => {
            return Some(Growth::Constant);
        }
        Some(Curve::Alternating { even, odd })
            if [&even, &odd]
                .iter()
                .all(|curve| curve.at(FAR_SIZES[0]) == curve.at(FAR_SIZES[1])) =>
        {
            return Some(Growth::Constant);
        }
        Some(_) => return Some(Growth::Polynomial),
        None => {}
    }
    let last = &counted[counted.len().saturating_sub(TELLING_SIZES)..];
    let [.., (_, before), _, (_, after)] = *last else {
        return (overflowed && !counted.is_empty()).then_some(Growth::Exponential);
    };
    if last.iter().rev().take(SETTLED_SIZES).all(|&(_, count)| count == after) {
        return Some(Growth::Constant);
    }
    // The logarithm of the count is a line in n for an exponential, and in log n for a polynomial.
    let error = |scale: fn(f64) -> f64| {
        let place = |&(size, count): &Sample| (scale(size as f64), (count.max(1) as f64).ln());
        fit::line(&last.iter().map(place).collect::<Vec<_>>()).error
    };
    let doubles = after as f64 >= LEAST_DOUBLING * before as f64;
    let exponential = doubles && error(|n| n) < error(|n| (n + 1.0).ln());
    Some(if exponential { Growth::Exponential } else { Growth::Polynomial })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn class(last: u64, of: impl Fn(u64) -> u64) -> Option<Growth> {
        classify(&(0..=last).map(|size| (size, of(size))).collect::<Vec<_>>(), last < 10)
    }

    #[test]
    fn powers_of_the_size_are_polynomial_even_without_an_exact_formula() {
        assert_eq!(class(10, |n| n * n / 4 + 1), Some(Growth::Polynomial));
        assert_eq!(class(5, |n| (n + 1).pow(5)), Some(Growth::Polynomial));
        assert_eq!(class(10, |n| 100 + n * n / 3), Some(Growth::Polynomial));
    }

    #[test]
    fn doubling_at_any_pace_is_exponential() {
        assert_eq!(class(10, |n| (2 << n) - 1), Some(Growth::Exponential));
        assert_eq!(class(10, |n| 1 << (n / 2 + n / 3)), Some(Growth::Exponential));
        assert_eq!(class(5, |n| (1..=n).product()), Some(Growth::Exponential));
        assert_eq!(class(1, |n| 1 + 500 * n), Some(Growth::Exponential));
    }

    #[test]
    fn a_count_that_settles_is_constant_and_no_count_tells_nothing() {
        assert_eq!(class(10, |n| n.min(2) + 1), Some(Growth::Constant));
        assert_eq!(classify(&[], true), None);
    }
}
