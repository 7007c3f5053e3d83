//! The whole search of one C function, from its target to its report.

use anyhow::Result;

use super::batch::Packed;
use super::coordinator::{Explored, NoInput, Start, explore};
use super::longer::{self, Longer};
use super::path_set::Hash;
use super::pool::Pool;
use super::problem::Problem;
use super::results::report;
use super::stop::Forecast;
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::{FunctionReport, Shard, Stop};

/// How often a search is made again with longer inputs, since one long input may lead to the next
/// demand. One that has spent `--time`, or more than this work, is made again at most once.
const MOST_REPEATS: u32 = 3;
const MOST_REPEATED_WORK: Work = 1_000 * MILLISECOND;

pub struct Options<'a> {
    pub jobs: usize,
    /// Inputs to start from. Those that still take distinct paths become tests as they are.
    pub stored: &'a [Input],
    /// This search is one of several, with other random numbers and a share of the budget.
    pub shard: Option<Shard>,
    pub forecast: Forecast<'a>,
    /// Keep the hash of every path.
    pub hashes: bool,
}

pub enum Searched {
    Report {
        report: Box<FunctionReport>,
        hashes: Vec<Hash>,
    },
    /// No input met the contract. The text says which clauses are to blame.
    NoInput(String),
}

pub fn search(target: &Target<'_>, options: &Options<'_>) -> Result<Searched> {
    search_from(target, options, Vec::new(), 0)
}

fn search_from(
    target: &Target<'_>,
    options: &Options<'_>,
    seeds: Vec<Packed>,
    repeats: u32,
) -> Result<Searched> {
    let problem = Problem::of(target);
    let explored = match explore_in_workers(target, &problem, options, seeds)? {
        Ok(explored) => explored,
        Err(NoInput(reason)) => return Ok(Searched::NoInput(reason)),
    };
    let was_slow = explored.corpus.work > MOST_REPEATED_WORK
        || (explored.stop == Stop::Budget && target.settings.time.is_some());
    if repeats < if was_slow { 1 } else { MOST_REPEATS }
        && let Some(longer) = longer::find(target, &explored.corpus)
    {
        let seconds = explored.seconds;
        drop(explored);
        return search_again(target, longer, options, repeats + 1, seconds);
    }
    let report = Box::new(report::of_search(target, &explored, options.jobs)?);
    let (tests, findings) = (report.tests.len(), report.findings.len());
    log::info!(
        "{}: kept {tests} of the paths as tests, and {findings} of the faults as findings",
        problem.name
    );
    let hashes = if options.hashes { explored.corpus.known.hashes().collect() } else { Vec::new() };
    Ok(Searched::Report { report, hashes })
}

/// `seconds` is what the search of the `earlier` target took.
fn search_again(
    earlier: &Target<'_>,
    Longer { target, seeds }: Longer<'_>,
    options: &Options<'_>,
    repeats: u32,
    seconds: f64,
) -> Result<Searched> {
    for (length, bound) in &target.settings.raised_bounds {
        log::info!("{}: searching again with {length} <= {bound}", target.function.name);
    }
    let stored: Vec<Input> = (options.stored.iter())
        .filter_map(|input| longer::carried(&earlier.plan, &target.plan, &input.packed()))
        .map(|packed| Input::unpacked(&target.plan, &packed))
        .collect();
    let options = Options { stored: &stored, forecast: &|| None, ..*options };
    let mut searched = search_from(&target, &options, seeds, repeats)?;
    if let Searched::Report { report, .. } = &mut searched {
        report.timing.search_seconds += seconds;
    }
    Ok(searched)
}

pub(super) fn explore_in_workers<'a>(
    target: &Target<'_>,
    problem: &'a Problem<'a>,
    options: &Options<'_>,
    seeds: Vec<Packed>,
) -> Result<Result<Explored<'a>, NoInput>> {
    let stored = options.stored.iter().map(Input::packed).collect();
    let start = Start { stored, seeds, shard: options.shard, forecast: options.forecast };
    explore(problem, start, Pool::new(target, problem, options.jobs))
}
