//! Formulas for a quantity in the size, from its values at consecutive sizes.

use crate::model::formula::{Curve, Formula};

/// A size, and the value there.
pub type Sample = (u64, u64);

/// The points that a formula must foretell beyond those it was fitted to. One could be chance.
pub const CHECKS: usize = 2;
/// A formula that skips the first sizes had more chances to fit, and must foretell more.
const CHECKS_OF_LATE_START: usize = 4;
/// Starting this many sizes late is usual: an empty or a one-element array is a special case.
pub const USUAL_DELAY: usize = 2;
/// A degree stands for a level of nested loops, and few functions have more.
const MOST_DEGREE: usize = 6;
/// An estimate may miss a point that it was not fitted to by this share: it gives only a magnitude.
const TOLERANCE: f64 = 0.25;
/// A miss is a share of at least this value, so that being off by one is tolerated at small values.
const LEAST_SCALE: f64 = 4.0;
/// An estimate has two parameters, so any two points would fit.
const LEAST_FITTED: usize = 3;
/// The powers of the size that an estimate tries, the simplest first.
const EXPONENTS: [f64; 8] = [0.0, 1.0, 2.0, 3.0, 4.0, 0.5, 1.5, 2.5];
/// A simpler curve wins if its error is at most this many times the best one's, plus the slack,
/// which counts where the best is nearly perfect.
const SIMPLER_FACTOR: f64 = 1.5;
const SIMPLER_SLACK: f64 = 0.05;
/// The logarithm of an exponential's least base, about 1.35. Slower growth is left to the powers.
const LEAST_LOG_BASE: f64 = 0.3;
/// A parameter below this is a rounding error of the fit.
const NEGLIGIBLE: f64 = 1e-6;

/// An exact formula if there is one, or else an estimate.
pub fn best(points: &[Sample]) -> Option<Formula> {
    exact(points).or_else(|| estimate(points))
}

/// A formula that gives every value from some size on.
pub fn exact(points: &[Sample]) -> Option<Formula> {
    let consecutive = points.windows(2).rev().take_while(|pair| pair[0].0 + 1 == pair[1].0).count();
    let points = &points[points.len().saturating_sub(consecutive + 1)..];
    let checks = |start: usize, degree: usize| {
        let usual = start <= USUAL_DELAY && (degree > 0 || start == 0);
        if usual { CHECKS } else { CHECKS_OF_LATE_START }
    };
    let from = |start: usize| {
        let tail = &points[start..];
        (0..=MOST_DEGREE)
            .find_map(|degree| polynomial(tail, degree, checks(start, degree)))
            .or_else(|| logarithm(tail))
    };
    let alternating_from = |start: usize| {
        (0..=MOST_DEGREE)
            .find_map(|degree| alternating(&points[start..], degree, checks(start, degree)))
    };
    (0..points.len()).find_map(from).or_else(|| (0..points.len()).find_map(alternating_from))
}

/// The formula, if the curve gives every point. It was made from the first `fitted` of them.
fn confirmed(curve: Curve, points: &[Sample], fitted: usize) -> Option<Formula> {
    points.iter().all(|&(size, value)| curve.at(size) == Some(value)).then(|| Formula {
        text: spell(&curve),
        exact: true,
        from: points[0].0,
        checked: points[fitted..].iter().map(|&(size, _)| size).collect(),
        curve,
    })
}

/// Newton's formula through the first of some evenly spaced points, multiplied out.
fn polynomial(points: &[Sample], degree: usize, checks: usize) -> Option<Formula> {
    if points.len() < degree + 1 + checks {
        return None;
    }
    let stride = i128::from(points[1].0 - points[0].0);
    let divisor_of = |order: usize| (1..=order as i128).map(|n| n * stride).product::<i128>();
    let mut differences: Vec<i128> = points[..=degree].iter().map(|p| p.1.into()).collect();
    let (mut sum, mut basis) = (vec![0i128; degree + 1], vec![1i128]);
    for (order, &(root, _)) in points[..=degree].iter().enumerate() {
        let weight = differences[0].checked_mul(divisor_of(degree) / divisor_of(order))?;
        for (total, term) in sum.iter_mut().zip(&basis) {
            *total = total.checked_add(weight.checked_mul(*term)?)?;
        }
        differences = differences.windows(2).map(|pair| pair[1] - pair[0]).collect();
        // Multiplies the basis by (n - root).
        let root = i128::from(root);
        basis.insert(0, 0);
        for power in 0..=order {
            basis[power] = basis[power].checked_sub(root.checked_mul(basis[power + 1])?)?;
        }
    }
    let common = sum.iter().fold(divisor_of(degree), |common, &term| gcd(common, term.abs()));
    let reduced = |term: i128| i64::try_from(term / common).ok();
    let coefficients = sum.into_iter().map(reduced).collect::<Option<Vec<_>>>()?;
    // What falls for ever is a coincidence, since nothing that is counted here can be negative.
    if coefficients[degree] < 0 {
        return None;
    }
    let divisor = reduced(divisor_of(degree))?;
    confirmed(Curve::Polynomial { coefficients, divisor }, points, degree + 1)
}

/// One polynomial for the even sizes, and one for the odd.
fn alternating(points: &[Sample], degree: usize, checks: usize) -> Option<Formula> {
    let [even, odd] = [0, 1].map(|parity| {
        let alike: Vec<_> = points.iter().copied().filter(|(size, _)| size % 2 == parity).collect();
        polynomial(&alike, degree, checks).map(|formula| Box::new(formula.curve))
    });
    confirmed(Curve::Alternating { even: even?, odd: odd? }, points, 2 * (degree + 1))
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Fitted to the first doubling, and checked on at least one more.
fn logarithm(points: &[Sample]) -> Option<Formula> {
    let (&(first, value), last) = (points.first()?, points.last()?.0);
    let level = first.checked_ilog2()?;
    let next = points.iter().position(|point| point.0.ilog2() > level)?;
    let factor = i64::try_from(points[next].1.checked_sub(value)?).ok()?;
    let offset = i64::try_from(value).ok()?.checked_sub(factor.checked_mul(level.into())?)?;
    (factor > 0 && last.ilog2() > level + 1 && points.len() > next + CHECKS_OF_LATE_START)
        .then(|| confirmed(Curve::Logarithm { offset, factor }, points, next + 1))?
}

/// The simplest curve that comes near all but the last points, and foretells those.
pub fn estimate(points: &[Sample]) -> Option<Formula> {
    let points: Vec<Sample> = points.iter().copied().filter(|&(size, _)| size > 0).collect();
    let (fitted, checked) =
        points.split_at(points.len().checked_sub(CHECKS).filter(|&n| n >= LEAST_FITTED)?);
    let miss = |curve: &Curve, &(size, value): &Sample| {
        (curve.height(size as f64) - value as f64).abs() / (value as f64).max(LEAST_SCALE)
    };
    let error = |curve: &Curve| points.iter().map(|point| miss(curve, point)).sum::<f64>();
    let powers = EXPONENTS.into_iter().filter_map(|exponent| power(fitted, exponent));
    let candidates: Vec<Curve> =
        (powers.chain(smooth_logarithm(fitted)).chain(exponential(fitted)))
            .filter(|curve| checked.iter().all(|point| miss(curve, point) <= TOLERANCE))
            .collect();
    let least = candidates.iter().map(error).fold(f64::INFINITY, f64::min);
    let curve = candidates
        .into_iter()
        .find(|curve| error(curve) <= SIMPLER_FACTOR * least + SIMPLER_SLACK)?;
    Some(Formula {
        text: spell(&curve),
        exact: false,
        from: points[0].0,
        checked: checked.iter().map(|&(size, _)| size).collect(),
        curve,
    })
}

pub struct LinearFit {
    /// The height at zero.
    offset: f64,
    slope: f64,
    /// The mean squared error.
    pub error: f64,
}

/// The least-squares line through some points (x, y).
pub fn line(points: &[(f64, f64)]) -> LinearFit {
    let mean =
        |of: &dyn Fn(&(f64, f64)) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(&|p| p.0), mean(&|p| p.1));
    let spread = mean(&|p| (p.0 - x).powi(2));
    let slope = if spread > 0.0 { mean(&|p| (p.0 - x) * (p.1 - y)) / spread } else { 0.0 };
    let offset = y - slope * x;
    LinearFit { offset, slope, error: mean(&|p| (offset + slope * p.0 - p.1).powi(2)) }
}

fn power(points: &[Sample], exponent: f64) -> Option<Curve> {
    let straightened: Vec<_> =
        points.iter().map(|&(size, value)| ((size as f64).powf(exponent), value as f64)).collect();
    let LinearFit { offset, slope: factor, .. } = line(&straightened);
    (factor >= 0.0).then(|| Curve::Power {
        offset: rounded(offset),
        factor: rounded(factor),
        exponent,
    })
}

fn smooth_logarithm(points: &[Sample]) -> Option<Curve> {
    let straightened: Vec<_> =
        points.iter().map(|&(size, value)| ((size as f64).log2(), value as f64)).collect();
    let LinearFit { offset, slope: factor, .. } = line(&straightened);
    (factor > 0.0)
        .then(|| Curve::SmoothLogarithm { offset: rounded(offset), factor: rounded(factor) })
}

/// Through the last points only, since small sizes are the least typical.
fn exponential(points: &[Sample]) -> Option<Curve> {
    let last = points.iter().rev().take(LEAST_FITTED);
    let straightened: Vec<_> =
        last.map(|&(size, value)| (size as f64, (value.max(1) as f64).ln())).collect();
    let LinearFit { offset, slope, .. } = line(&straightened);
    (slope > LEAST_LOG_BASE)
        .then(|| Curve::Exponential { factor: rounded(offset.exp()), base: rounded(slope.exp()) })
}

/// Three digits, so that an estimate is evaluated as it is printed.
fn rounded(x: f64) -> f64 {
    if x.abs() < NEGLIGIBLE { 0.0 } else { format!("{x:.2e}").parse().unwrap_or(x) }
}

pub fn spell(curve: &Curve) -> String {
    let power = |exponent: f64| match exponent {
        0.0 => String::new(),
        1.0 => "n".to_owned(),
        _ => format!("n^{exponent}"),
    };
    match *curve {
        Curve::Polynomial { ref coefficients, divisor } => {
            let terms = coefficients.iter().enumerate().rev();
            let text =
                sum(terms.map(|(exponent, &factor)| (factor as f64, power(exponent as f64))));
            let has_several_terms = coefficients.iter().filter(|&&factor| factor != 0).count() > 1;
            match (divisor, has_several_terms) {
                (1, _) => text,
                (_, false) => format!("{text}/{divisor}"),
                (_, true) => format!("({text})/{divisor}"),
            }
        }
        Curve::Power { offset, factor, exponent } => {
            sum([(factor, power(exponent)), (offset, String::new())])
        }
        Curve::Logarithm { offset, factor } => {
            let text =
                sum([(factor as f64, " floor(log2 n)".to_owned()), (offset as f64, String::new())]);
            text.trim_start().to_owned()
        }
        Curve::SmoothLogarithm { offset, factor } => {
            sum([(factor, " log2 n".to_owned()), (offset, String::new())]).trim_start().to_owned()
        }
        Curve::Alternating { ref even, ref odd } => {
            format!("{} for even n, else {}", spell(even), spell(odd))
        }
        Curve::Exponential { factor, base } => format!("{factor} * {base}^n"),
        Curve::Greatest { ref of } => {
            format!("max({})", of.iter().map(spell).collect::<Vec<_>>().join(", "))
        }
    }
}

/// Writes terms, each a factor and what it multiplies, as in `2n^2 - n + 1`.
fn sum(terms: impl IntoIterator<Item = (f64, String)>) -> String {
    let mut text = String::new();
    for (factor, variable) in terms.into_iter().filter(|(factor, _)| *factor != 0.0) {
        text += match (text.is_empty(), factor < 0.0) {
            (true, false) => "",
            (true, true) => "-",
            (false, false) => " + ",
            (false, true) => " - ",
        };
        if factor.abs() != 1.0 || variable.is_empty() {
            text += &factor.abs().to_string();
        }
        text += &variable;
    }
    if text.is_empty() { "0".to_owned() } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points(of: impl Fn(u64) -> u64) -> Vec<Sample> {
        (0..=10).map(|size| (size, of(size))).collect()
    }

    #[test]
    fn a_polynomial_is_found_with_its_divisor_and_checked_on_the_other_sizes() {
        let formula = exact(&points(|n| n * (n + 1) * (2 * n + 1) / 6)).unwrap();
        assert_eq!(formula.text, "(2n^3 + 3n^2 + n)/6");
        assert_eq!((formula.from, formula.checked), (0, (4..=10).collect()));
        assert_eq!(formula.curve.at(100), Some(338_350));
    }

    #[test]
    fn a_polynomial_that_starts_late_says_from_where() {
        let formula = exact(&points(|n| if n < 5 { 1 } else { 3 * n - 2 })).unwrap();
        assert_eq!((formula.text.as_str(), formula.from), ("3n - 2", 5));
    }

    #[test]
    fn a_staircase_is_a_logarithm_and_not_its_last_step() {
        let formula = exact(&points(|n| n.checked_ilog2().map_or(1, |l| 3 * u64::from(l) + 4)));
        assert_eq!(formula.unwrap().text, "3 floor(log2 n) + 4");
        assert_eq!(exact(&points(|n| n.isqrt())), None);
    }

    #[test]
    fn a_loop_to_half_the_size_has_one_formula_for_even_sizes_and_one_for_odd() {
        let formula = exact(&points(|n| n / 2 + 1)).unwrap();
        assert_eq!(formula.text, "(n + 2)/2 for even n, else (n + 1)/2");
        assert_eq!([1000, 1001, 1002].map(|n| formula.curve.at(n).unwrap()), [501, 501, 502]);
    }

    #[test]
    fn what_is_only_nearly_a_line_gets_an_estimate() {
        let formula = best(&points(|n| 10 * n / 3)).unwrap();
        assert!(
            !formula.exact && formula.curve.at(300).unwrap().abs_diff(1000) < 50,
            "{formula:?}"
        );
    }

    #[test]
    fn doubling_is_no_polynomial() {
        let formula = best(&points(|n| 3 << n)).unwrap();
        assert_eq!((formula.exact, formula.text.as_str()), (false, "3 * 2^n"));
    }

    #[test]
    fn nothing_fits_values_that_jump_about() {
        assert_eq!(best(&points(|n| [5, 90, 20][n as usize % 3])), None);
        assert_eq!(best(&[]), None);
    }
}
