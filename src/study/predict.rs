//! The levels at a large size, from sweeps of small ones.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

use super::fit::{self, Point};
use super::measure::{Census, census, exact_above, least_cap};
use super::rounds::Terms;
use super::{Specimen, dimensions, growth, sweep};
use crate::exec::process;
use crate::model::formula::Formula;
use crate::model::study::{Criterion, Data, Formulas, Growth, Measurement, Prediction};

const LARGEST_SIZE: u64 = 10;
/// With fewer sizes than up to this one, a polynomial of degree four could not be checked.
const LEAST_LARGEST_SIZE: u64 = 7;
/// The budget of the sweep at each size, and the share of the usual one that its search has.
const SWEEP_WORK: u64 = 150_000_000;
const SEARCH_SHARES: usize = 12;

#[derive(Clone, Copy)]
pub struct Question {
    pub at: u64,
    pub data: Data,
    /// The largest size to measure.
    pub up_to: Option<u64>,
    pub jobs: usize,
}

/// All that was seen at one size.
#[derive(Serialize, Deserialize)]
struct Sample {
    measurement: Measurement,
    /// The budget did not end before the loops were free.
    has_k_l: bool,
    /// The sweep met the longest path later than its cap allowed, or never.
    needs_luck: bool,
    /// No longer path is to be expected.
    certain: bool,
    census: Census,
}

/// The specimen's build must be able to cap loops.
pub fn predict(specimen: &Specimen<'_>, question: Question) -> Result<Prediction> {
    let mut specimen = specimen.for_sweeps();
    let mut prediction = blank(&specimen, question);
    let largest = question.up_to.unwrap_or(match question.at {
        ..=LEAST_LARGEST_SIZE => LARGEST_SIZE,
        at => LARGEST_SIZE.min(at - 1),
    });
    let target = specimen.at_size(Some(largest))?;
    let axes = dimensions::find(&target, Some(largest))?;
    prediction.dimensions = axes.iter().map(|axis| axis.dimension.name.clone()).collect();
    prediction.notes = target.plan.warnings.clone();
    let largest = largest.min(dimensions::size_of(&axes));
    let settings = &mut specimen.settings;
    settings.time = settings.time.map(|seconds| seconds / (2 * (largest + 1)) as f64);
    let samples = samples(&specimen, largest, question, &mut prediction.notes)?;
    prediction.measured = samples.iter().map(|sample| sample.measurement).collect();
    if axes.is_empty() {
        without_size(&mut prediction, &samples[0]);
    } else {
        extrapolate(&mut prediction, &samples);
    }
    if samples.iter().any(|sample| sample.needs_luck) {
        prediction.notes.push("k_L is the first round in which the longest path is possible; a sweep meets it later, as luck has it".to_owned());
    }
    let taken: BTreeSet<_> = samples.iter().flat_map(|s| &s.census.taken_branches).collect();
    let (untaken, all) = (target.branches.len() - taken.len(), target.branches.len());
    if untaken > 0 {
        prediction.notes.push(format!(
            "{untaken} of the {all} branches were taken at no measured size, and the figures know nothing of them"
        ));
    }
    Ok(prediction)
}

/// The entry of a function about which nothing could be found.
pub fn blank(specimen: &Specimen<'_>, question: Question) -> Prediction {
    Prediction {
        function: specimen.name.to_owned(),
        file: specimen.file(),
        at: question.at,
        data: question.data,
        values: specimen.for_sweeps().settings.values.map(String::from).unwrap_or_default(),
        ..Prediction::default()
    }
}

/// At least one. Sizes that the contract rules out are left out; a gap among the rest gets a note.
fn samples(
    specimen: &Specimen<'_>,
    largest: u64,
    question: Question,
    notes: &mut Vec<String>,
) -> Result<Vec<Sample>> {
    let results = process::map(
        largest as usize + 1,
        |running| running < question.jobs,
        |_| (),
        |size| sample(specimen, size as u64, question.data),
    );
    let mut error =
        anyhow!("the contract admits no size up to {largest}; measure larger ones with --up-to");
    let mut samples = Vec::new();
    for (size, result) in results.into_iter().enumerate() {
        match result {
            Ok(sample) => samples.extend(sample),
            Err(own) if samples.is_empty() => error = own,
            Err(own) => notes.push(format!("size {size} is left out: {own:#}")),
        }
    }
    if samples.is_empty() { Err(error) } else { Ok(samples) }
}

fn sample(specimen: &Specimen<'_>, size: u64, data: Data) -> Result<Option<Sample>> {
    let terms = Terms { data, last_k: None, work: SWEEP_WORK };
    let sweep::Swept { mut target, sweep, axes, tally } =
        sweep::on_terms(specimen, Some(size), terms)?;
    if sweep.size != size {
        return Ok(None);
    }
    let mut census = census(&mut target, &axes, SEARCH_SHARES)?;
    census.taken_branches.extend(tally.examples.taken_branches());
    let real = sweep.rows.last().map_or(0, |row| row.real);
    let (lmax, paths, certain) = match data {
        Data::Fixed => (sweep.lmax, sweep.k_s.map(|_| real), !sweep.still_cut),
        Data::Fresh => (
            sweep.lmax.max(census.longest),
            census.exhaustive.then_some(census.paths.max(real)),
            census.exhaustive,
        ),
    };
    // Uniform draws that went quiet with paths still to find have not saturated.
    let k_s = sweep.k_s.filter(|_| paths == Some(real));
    let by_sweep = (sweep.lmax == lmax && !sweep.still_cut).then_some(sweep.k_l);
    let longest =
        census.longest_input.as_ref().filter(|_| data == Data::Fresh && census.longest == lmax);
    let by_cap = longest.map(|input| least_cap(&target, input)).transpose()?;
    let k_l = by_sweep.into_iter().chain(by_cap).min();
    let measurement = Measurement { size, k_l: k_l.unwrap_or(sweep.k_l), k_s, lmax, paths };
    let (has_k_l, needs_luck) = (k_l.is_some(), k_l != by_sweep);
    Ok(Some(Sample { measurement, has_k_l, needs_luck, certain, census }))
}

fn without_size(prediction: &mut Prediction, only: &Sample) {
    let Measurement { k_l, k_s, lmax, paths, .. } = only.measurement;
    (prediction.k_l, prediction.k_s) = (only.has_k_l.then_some(k_l), k_s);
    (prediction.lmax, prediction.growth) = (Some(lmax), Some(Growth::Constant));
    prediction.criterion =
        Some(if paths.is_some() { Criterion::Saturation } else { Criterion::LongestPath });
    prediction.notes.push("no length or loop bound is among its parameters, so these figures are measured, and the same at any size".to_owned());
}

/// The values of a quantity, up to the first size that lacks one.
fn series(samples: &[Sample], of: impl Fn(&Sample) -> Option<u64>) -> Vec<Point> {
    samples.iter().map_while(|sample| Some((sample.measurement.size, of(sample)?))).collect()
}

fn extrapolate(prediction: &mut Prediction, samples: &[Sample]) {
    let growth_of = |counts: &[Point]| growth::classify(counts, counts.len() < samples.len());
    let paths = series(samples, |sample| sample.measurement.paths);
    let lmax = series(samples, |sample| Some(sample.measurement.lmax));
    let k_l = series(samples, |sample| sample.has_k_l.then_some(sample.measurement.k_l));
    let k_s = series(samples, |sample| sample.measurement.k_s);
    let certain = samples.iter().take_while(|sample| sample.certain).count();
    prediction.growth = growth_of(&paths);
    let saturates = matches!(prediction.growth, Some(Growth::Constant | Growth::Polynomial));
    prediction.criterion =
        Some(if saturates { Criterion::Saturation } else { Criterion::LongestPath });
    // A level that sweeps stop reaching grows faster than its first values suggest.
    let level = |points: &[Point]| match points.len() == samples.len() {
        true => fit::best(points),
        false => fit::exact(points).filter(|_| saturates),
    };
    let formulas = Formulas {
        k_l: level(&k_l),
        k_s: level(&k_s).filter(|_| saturates),
        lmax: exact_above(&lmax, certain).or_else(|| fit::estimate(&lmax)),
        paths: fit::best(&paths),
    };
    let at = prediction.at;
    let mut evaluate = |name: &str, formula: &Option<Formula>, points: &[Point]| {
        let measured = points.iter().find(|&&(size, _)| size == at).map(|&(_, value)| value);
        let applies = formula.as_ref().filter(|formula| formula.from <= at);
        let value = match applies.map(|formula| (formula.exact, formula.curve.at(at))) {
            Some((true, value)) => value,
            foretold => measured.or(foretold.and_then(|(_, value)| value)),
        };
        prediction.notes.extend(value.is_none().then(|| match (applies, name) {
            (Some(_), _) => format!("{name} at size {at} is beyond what 64 bits hold"),
            (None, "k_S") if prediction.growth == Some(Growth::Exponential) => {
                "k_S is out of reach: the paths grow too fast to saturate".to_owned()
            }
            (None, _) if points.len() < samples.len() => format!(
                "no formula holds for {name}: from size {} on, the sweeps did not reach it",
                samples[points.len()].measurement.size
            ),
            (None, _) => format!("no formula holds for {name} at size {at}"),
        }));
        value
    };
    let values = (
        evaluate("k_L", &formulas.k_l, &k_l),
        evaluate("k_S", &formulas.k_s, &k_s),
        evaluate("lmax", &formulas.lmax, &lmax),
    );
    (prediction.k_l, prediction.k_s, prediction.lmax) = values;
    prediction.formulas = formulas;
    let all_paths = series(samples, |s| s.census.exhaustive.then_some(s.census.paths));
    if prediction.data == Data::Fixed && growth_of(&all_paths) == Some(Growth::Exponential) {
        prediction.notes.push(
            "fixed data hides most paths: over all elements their number grows exponentially"
                .to_owned(),
        );
    }
}
