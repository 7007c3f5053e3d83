//! The formula of a level, as the greatest of the formulas of the loops.

use super::fit::{self, CHECKS, Sample, USUAL_DELAY};
use crate::model::formula::{Curve, Formula};

/// Exact formulas are compared at each power of two up to this one. No input is that long.
const FARTHEST_POWER: u32 = 24;
/// A loop that has no exact formula is estimated only if its count rose at so many sizes and never
/// fell. Other counts depend on which of several longest paths was found.
const LEAST_RISES: usize = 3;

/// `loops` has, for each loop, the cap that it needs at the sizes of the `level`, in their order.
/// `at` is the size to predict for.
pub fn formula(level: &[Sample], loops: &[Vec<u64>], at: u64) -> Option<Formula> {
    let whole = fit::best(level);
    let Some(by_loops) = of_loops(level, loops, at) else { return whole };
    // Where both tell the same, one curve is easier to read.
    let suffices = |whole: &Formula| {
        let agrees = |size| size < whole.from || whole.curve.at(size) == by_loops.curve.at(size);
        whole.exact && whole.from <= at && far_sizes().chain([at]).all(agrees)
    };
    whole.filter(suffices).or(Some(by_loops))
}

fn far_sizes() -> impl DoubleEndedIterator<Item = u64> {
    (0..=FARTHEST_POWER).map(|power| 1 << power)
}

/// `None` unless the level is the greatest of the loops' counts, or a constant above that as k_S
/// often is.
fn of_loops(level: &[Sample], loops: &[Vec<u64>], at: u64) -> Option<Formula> {
    let excess =
        |index: usize| level[index].1.checked_sub(loops.iter().map(|caps| caps[index]).max()?);
    let offset = excess(level.len().checked_sub(1)?)?;
    let explained = (0..level.len()).rev().take_while(|&index| excess(index) == Some(offset));
    let start = explained.last().filter(|&start| start <= USUAL_DELAY)?;
    let level = &level[start..];
    let of_loop = |caps: &Vec<u64>| {
        let points: Vec<Sample> = level
            .iter()
            .zip(&caps[start..])
            .map(|(&(size, _), cap)| (size, cap + offset))
            .collect();
        let changes = || points.windows(2).map(|pair| pair[1].1.cmp(&pair[0].1));
        let grows = changes().all(|change| change.is_ge())
            && changes().filter(|change| change.is_gt()).count() >= LEAST_RISES;
        fit::exact(&points).or_else(|| fit::estimate(&points).filter(|_| grows))
    };
    let formulas: Vec<Formula> = loops.iter().filter_map(of_loop).collect();
    let chosen = greatest_somewhere(&formulas, level, at);
    let curve = match &chosen[..] {
        [] => return None,
        [only] => only.curve.clone(),
        several => Curve::Greatest { of: several.iter().map(|part| part.curve.clone()).collect() },
    };
    let (exact, mut from) =
        (chosen.iter().all(|part| part.exact), chosen.iter().map(|part| part.from).max()?);
    let mut checked =
        chosen.iter().map(|part| &part.checked).min_by_key(|sizes| sizes.len())?.clone();
    if exact {
        // A loop without a formula may have been the greatest at some size.
        let holding =
            level.iter().rev().take_while(|&&(size, value)| curve.at(size) == Some(value));
        from = from.max(holding.last()?.0);
        checked.retain(|&size| size >= from);
        if checked.len() < CHECKS {
            return None;
        }
    }
    Some(Formula { text: fit::spell(&curve), exact, from, checked, curve })
}

/// The formulas that exceed all others at some size, the one for the largest sizes first. An
/// estimate counts only at `at`, since near another curve it may exceed it by its error alone.
fn greatest_somewhere<'f>(formulas: &'f [Formula], level: &[Sample], at: u64) -> Vec<&'f Formula> {
    let mut sizes: Vec<u64> =
        far_sizes().chain(level.iter().map(|point| point.0)).chain([at]).collect();
    sizes.sort_unstable();
    let mut chosen: Vec<&Formula> = Vec::new();
    for size in sizes.into_iter().rev() {
        let height = |formula: &Formula| formula.curve.height(size as f64);
        let counts = |formula: &&Formula| formula.from <= size && (formula.exact || size == at);
        let highest = formulas.iter().filter(counts).max_by(|a, b| height(a).total_cmp(&height(b)));
        let is_new = |new: &&Formula| chosen.iter().all(|known| height(known) < height(new));
        chosen.extend(highest.filter(is_new));
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    fn predicted(loops: &[fn(u64) -> u64], offset: u64, at: u64) -> Formula {
        let level = |size| (size, offset + loops.iter().map(|count| count(size)).max().unwrap());
        let caps: Vec<Vec<u64>> = loops.iter().map(|count| (0..=10).map(count).collect()).collect();
        formula(&Vec::from_iter((0..=10).map(level)), &caps, at).unwrap()
    }

    #[test]
    fn a_loop_that_overtakes_beyond_the_measured_sizes_is_foreseen() {
        let formula = predicted(&[|_| 500, |n| n * n, |n| n], 1, 30);
        assert_eq!((&*formula.text, formula.exact), ("max(n^2 + 1, 501)", true));
        assert_eq!([20, 30].map(|n| formula.curve.at(n)), [Some(501), Some(901)]);
    }

    #[test]
    fn one_curve_is_kept_where_it_suffices() {
        assert_eq!(predicted(&[|n| n, |n| n * n], 0, 30).text, "n^2");
    }

    #[test]
    fn only_an_estimate_that_decides_makes_the_whole_an_estimate() {
        assert!(predicted(&[|n| n, |n| n / 3, |n| n % 3], 0, 300).exact);
        let formula = predicted(&[|_| 100, |n| 10 * n / 3], 0, 300);
        assert!(
            !formula.exact && formula.curve.at(300).unwrap().abs_diff(1000) < 50,
            "{formula:?}"
        );
    }
}
