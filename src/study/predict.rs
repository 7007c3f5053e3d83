//! The levels at a large size, from sweeps of small ones.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use super::fit::{self, Sample};
use super::function::StudiedFunction;
use super::measure::{self, PathsFound, exact_with_lower_bounds, least_cap};
use super::rounds::RoundOptions;
use super::turns::{self, Turns};
use super::{dimensions, greatest, growth, sweep};
use crate::exec::process;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::formula::Formula;
use crate::model::study::{ElementSource, Formulas, Growth, Measurement, Prediction, StopLevel};

/// The largest size that is measured by default: enough points to fit and check a formula, and
/// small enough that a short search still finds most paths.
const LARGEST_SIZE: u64 = 10;
/// With fewer sizes than up to this one, a polynomial of degree four could not be checked.
const LEAST_LARGEST_SIZE: u64 = 7;
/// At each size: the budget of the sweep, and the shares of the usual budget of which the search has
/// one. Over all sizes, each adds up to about one usual budget.
const SWEEP_BUDGET: Work = 150 * MILLISECOND;
const SEARCH_SHARES: usize = 12;

#[derive(Clone, Copy)]
pub struct Options {
    /// The size to predict for.
    pub at: u64,
    pub data: ElementSource,
    /// The largest size to measure.
    pub up_to: Option<u64>,
    pub jobs: usize,
}

/// A quantity that is predicted.
#[derive(Clone, Copy)]
enum Quantity {
    /// The first round that has the longest path.
    LongestPath,
    /// The first round after the last new path.
    Saturation,
    /// The steps of the longest path.
    MostSteps,
}

impl Quantity {
    fn name(self) -> &'static str {
        match self {
            Quantity::LongestPath => "k_L",
            Quantity::Saturation => "k_S",
            Quantity::MostSteps => "lmax",
        }
    }
}

/// All that was seen at one size.
#[derive(Serialize, Deserialize)]
struct MeasuredSize {
    measurement: Measurement,
    /// The budget did not end before the loops were free.
    has_k_l: bool,
    /// The sweep met the longest path later than its cap allowed, or never.
    needs_luck: bool,
    /// No longer path is to be expected.
    certain: bool,
    /// What the guided search found, with the branches of the sweep added.
    found: PathsFound,
    /// Of each loop, on the longest path. Empty if no input of that path is known.
    turns: Vec<Turns>,
}

/// The function's build must be able to cap loops.
pub fn predict(function: &StudiedFunction<'_>, options: Options) -> Result<Prediction> {
    let mut function = function.for_sweeps();
    let mut prediction = blank(&function, options);
    let largest = options.up_to.unwrap_or(match options.at {
        ..=LEAST_LARGEST_SIZE => LARGEST_SIZE,
        at => LARGEST_SIZE.min(at - 1),
    });
    let target = function.at_size(Some(largest))?;
    let axes = dimensions::find(&target, Some(largest))?;
    prediction.dimensions = axes.iter().map(|axis| axis.dimension.name.clone()).collect();
    prediction.notes = target.plan.warnings.clone();
    let largest = largest.min(dimensions::size_of(&axes));
    let settings = &mut function.settings;
    // `--time` is for the whole prediction, which has a sweep and a search at each size.
    settings.time = settings.time.map(|seconds| seconds / (2 * (largest + 1)) as f64);
    let sizes = measure_sizes(&function, largest, options, &mut prediction.notes)?;
    prediction.measured = sizes.iter().map(|measured| measured.measurement).collect();
    if axes.is_empty() {
        without_size(&mut prediction, &sizes[0]);
    } else {
        extrapolate(&mut prediction, &sizes);
    }
    if sizes.iter().any(|measured| measured.needs_luck) {
        prediction.notes.push("k_L is the first round in which the longest path is possible; a sweep meets it later, as luck has it".to_owned());
    }
    let taken: BTreeSet<_> =
        sizes.iter().flat_map(|measured| &measured.found.taken_branches).collect();
    let (untaken, total) = (target.branches.len() - taken.len(), target.branches.len());
    if untaken > 0 {
        prediction.notes.push(format!(
            "{untaken} of the {total} branches were taken at no measured size, and the figures know nothing of them"
        ));
    }
    Ok(prediction)
}

/// The entry of a function about which nothing could be found.
pub fn blank(function: &StudiedFunction<'_>, options: Options) -> Prediction {
    Prediction {
        function: function.name.to_owned(),
        file: function.file(),
        at: options.at,
        data: options.data,
        values: function.for_sweeps().settings.values.map(String::from).unwrap_or_default(),
        ..Prediction::default()
    }
}

/// The results of at least one size. Sizes that the contract rules out are left out; a gap among
/// the rest gets a note.
fn measure_sizes(
    function: &StudiedFunction<'_>,
    largest: u64,
    options: Options,
    notes: &mut Vec<String>,
) -> Result<Vec<MeasuredSize>> {
    let results = process::map(
        largest as usize + 1,
        |running| running < options.jobs,
        |_| (),
        |size| measure_size(function, size as u64, options.data),
    );
    let mut error =
        anyhow!("the contract admits no size up to {largest}; measure larger ones with --up-to");
    let mut sizes = Vec::new();
    for (size, result) in results.into_iter().enumerate() {
        match result {
            Ok(measured) => sizes.extend(measured),
            Err(cause) if sizes.is_empty() => error = cause,
            Err(cause) => notes.push(format!("size {size} is left out: {cause:#}")),
        }
    }
    if sizes.is_empty() { Err(error) } else { Ok(sizes) }
}

/// `None` if the function has no such size.
fn measure_size(
    function: &StudiedFunction<'_>,
    size: u64,
    data: ElementSource,
) -> Result<Option<MeasuredSize>> {
    let round_options = RoundOptions { data, last_k: None, budget: SWEEP_BUDGET };
    let sweep::SweepResult { mut target, sweep, axes, rounds } =
        sweep::with_options(function, Some(size), round_options)?;
    if sweep.size != size {
        return Ok(None);
    }
    let mut found = measure::search(&mut target, &axes, SEARCH_SHARES)?;
    found.taken_branches.extend(rounds.examples.taken_branches());
    let real = sweep.rows.last().map_or(0, |row| row.real);
    let (lmax, paths, certain) = match data {
        ElementSource::Fixed => (sweep.lmax, sweep.k_s.map(|_| real), !sweep.still_cut),
        ElementSource::Fresh => (
            sweep.lmax.max(found.longest),
            found.exhaustive.then_some(found.count.max(real)),
            found.exhaustive,
        ),
    };
    // Uniform draws that went quiet with paths still to find have not saturated.
    let k_s = sweep.k_s.filter(|_| paths == Some(real));
    let by_sweep = (sweep.lmax == lmax && !sweep.still_cut).then_some(sweep.k_l);
    let longest = found
        .longest_input
        .as_ref()
        .filter(|_| data == ElementSource::Fresh && found.longest == lmax);
    let by_cap = longest.map(|input| least_cap(&target, input)).transpose()?;
    let k_l = by_sweep.into_iter().chain(by_cap).min();
    let measurement = Measurement { size, k_l: k_l.unwrap_or(sweep.k_l), k_s, lmax, paths };
    let (has_k_l, needs_luck) = (k_l.is_some(), k_l != by_sweep);
    let decisive =
        if needs_luck { longest.map(|input| &input[..]) } else { rounds.examples.longest_input() };
    let turns = decisive.zip(k_l).map(|(input, cap)| turns::measure(&target, input, cap));
    let turns = turns.transpose()?.unwrap_or_default();
    Ok(Some(MeasuredSize { measurement, has_k_l, needs_luck, certain, found, turns }))
}

fn without_size(prediction: &mut Prediction, only: &MeasuredSize) {
    let Measurement { k_l, k_s, lmax, paths, .. } = only.measurement;
    (prediction.k_l, prediction.k_s) = (only.has_k_l.then_some(k_l), k_s);
    (prediction.lmax, prediction.growth) = (Some(lmax), Some(Growth::Constant));
    prediction.criterion =
        Some(if paths.is_some() { StopLevel::Saturation } else { StopLevel::LongestPath });
    prediction.notes.push("no length or loop bound is among its parameters, so these figures are measured, and the same at any size".to_owned());
}

/// The values of a quantity, up to the first size that lacks one.
fn series(sizes: &[MeasuredSize], of: impl Fn(&MeasuredSize) -> Option<u64>) -> Vec<Sample> {
    sizes.iter().map_while(|measured| Some((measured.measurement.size, of(measured)?))).collect()
}

/// For each loop, the cap that it needs at each size.
fn caps_of_loops(sizes: &[MeasuredSize]) -> Vec<Vec<u64>> {
    let loops = sizes.iter().map(|measured| measured.turns.len()).max().unwrap_or(0);
    let caps = |index: usize| {
        let turns =
            sizes.iter().map(|measured| measured.turns.get(index).copied().unwrap_or_default());
        let tests_first = turns.clone().any(|turns| turns.tests_first);
        turns.map(|turns| turns.cap(tests_first)).collect()
    };
    (0..loops).map(caps).collect()
}

fn extrapolate(prediction: &mut Prediction, sizes: &[MeasuredSize]) {
    let growth_of = |counts: &[Sample]| growth::classify(counts, counts.len() < sizes.len());
    let paths = series(sizes, |measured| measured.measurement.paths);
    let lmax = series(sizes, |measured| Some(measured.measurement.lmax));
    let k_l = series(sizes, |measured| measured.has_k_l.then_some(measured.measurement.k_l));
    let k_s = series(sizes, |measured| measured.measurement.k_s);
    let certain = sizes.iter().take_while(|measured| measured.certain).count();
    prediction.growth = growth_of(&paths);
    let saturates = matches!(prediction.growth, Some(Growth::Constant | Growth::Polynomial));
    prediction.criterion =
        Some(if saturates { StopLevel::Saturation } else { StopLevel::LongestPath });
    // A level that sweeps stop reaching grows faster than its first values suggest.
    let (at, caps) = (prediction.at, caps_of_loops(sizes));
    let fit_level = |points: &[Sample]| {
        let formula = greatest::formula(points, &caps, at);
        formula.filter(|formula| points.len() == sizes.len() || (formula.exact && saturates))
    };
    let formulas = Formulas {
        k_l: fit_level(&k_l),
        k_s: fit_level(&k_s).filter(|_| saturates),
        lmax: exact_with_lower_bounds(&lmax, certain).or_else(|| fit::estimate(&lmax)),
        paths: fit::best(&paths),
    };
    let mut evaluate = |level: Quantity, formula: &Option<Formula>, points: &[Sample]| {
        let name = level.name();
        let measured = points.iter().find(|&&(size, _)| size == at).map(|&(_, value)| value);
        let applies = formula.as_ref().filter(|formula| formula.from <= at);
        let value = match applies.map(|formula| (formula.exact, formula.curve.at(at))) {
            Some((true, value)) => value,
            foretold => measured.or(foretold.and_then(|(_, value)| value)),
        };
        prediction.notes.extend(value.is_none().then(|| match (applies, level) {
            (Some(_), _) => format!("{name} at size {at} is beyond what 64 bits hold"),
            (None, Quantity::Saturation) if prediction.growth == Some(Growth::Exponential) => {
                "k_S is out of reach: the paths grow too fast to saturate".to_owned()
            }
            (None, _) if points.len() < sizes.len() => format!(
                "no formula holds for {name}: from size {} on, the sweeps did not reach it",
                sizes[points.len()].measurement.size
            ),
            (None, _) => format!("no formula holds for {name} at size {at}"),
        }));
        value
    };
    let values = (
        evaluate(Quantity::LongestPath, &formulas.k_l, &k_l),
        evaluate(Quantity::Saturation, &formulas.k_s, &k_s),
        evaluate(Quantity::MostSteps, &formulas.lmax, &lmax),
    );
    (prediction.k_l, prediction.k_s, prediction.lmax) = values;
    prediction.formulas = formulas;
    let all_paths =
        series(sizes, |measured| measured.found.exhaustive.then_some(measured.found.count));
    if prediction.data == ElementSource::Fixed && growth_of(&all_paths) == Some(Growth::Exponential)
    {
        prediction.notes.push(
            "fixed data hides most paths: over all elements their number grows exponentially"
                .to_owned(),
        );
    }
}
