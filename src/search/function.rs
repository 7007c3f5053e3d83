//! The whole search of one C function, from its target to its report.

use anyhow::Result;

use super::batch::Packed;
use super::coordinator::{Explored, NoInput, Start, explore};
use super::longer;
use super::path_set::Hash;
use super::pool::Pool;
use super::problem::Problem;
use super::results::referrals::{self, Referral};
use super::results::report;
use super::solver::{Goal, Solver};
pub use super::stop::DEFAULT_BUDGET;
use super::stop::{Forecast, Spent};
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::{FunctionReport, Shard, Stop};

/// How often a search is made again with longer inputs, since one long input may show the need for
/// another. A search that has spent `--time`, or more than `MOST_REPEATED_WORK`, is made again at most once.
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
    /// The work that it may take, unless the settings have a budget.
    pub budget: Work,
    /// Seek further inputs that kill mutants.
    pub hunts: bool,
}

impl Options<'_> {
    /// For a search on its own, from nothing.
    pub fn plain(jobs: usize, budget: Work) -> Self {
        Options {
            jobs,
            stored: &[],
            shard: None,
            forecast: &|| None,
            hashes: false,
            budget,
            hunts: true,
        }
    }
}

/// What a search takes over from those before it, which had lower bounds on lengths.
#[derive(Default)]
pub(super) struct Earlier {
    searches: u32,
    spent: Spent,
    seeds: Vec<Packed>,
}

pub enum Searched {
    Report {
        report: Box<FunctionReport>,
        hashes: Vec<Hash>,
        referrals: Vec<Referral>,
    },
    /// No input met the contract. The text says which clauses are to blame.
    NoInput(String),
}

pub fn search(target: &Target<'_>, options: &Options<'_>) -> Result<Searched> {
    search_from(
        target,
        options,
        Earlier { seeds: target.examples.seeds.clone(), ..Earlier::default() },
    )
}

fn search_from(target: &Target<'_>, options: &Options<'_>, earlier: Earlier) -> Result<Searched> {
    let (repeats, before) = (earlier.searches, earlier.spent);
    let problem = Problem::of(target);
    let mut explored = match explore_in_workers(target, &problem, options, earlier)? {
        Ok(explored) => explored,
        Err(NoInput(reason)) => return Ok(Searched::NoInput(reason)),
    };
    let was_slow = explored.corpus.granted_work() > MOST_REPEATED_WORK
        || (explored.stop == Stop::Budget && target.settings.time.is_some());
    if repeats < if was_slow { 1 } else { MOST_REPEATS }
        && let Some(longer) = longer::find(target, &explored.corpus)
    {
        let spent = Spent {
            work: before.work + explored.corpus.granted_work() + explored.corpus.solved.work,
            seconds: before.seconds + explored.seconds,
        };
        let (mut first, solved) =
            (referrals::of(target, &explored.corpus), explored.corpus.solved.branches);
        drop(explored);
        let earlier = Earlier { searches: repeats + 1, spent, seeds: longer.seeds };
        let mut searched = search_again(target, &longer.target, options, earlier)?;
        if let Searched::Report { report, referrals, .. } = &mut searched {
            report.solved_branches += solved;
            referrals.append(&mut first);
        }
        return Ok(searched);
    }
    let stored: Vec<Packed> = options.stored.iter().map(Input::packed).collect();
    let report = report::of_search(
        target,
        &mut explored,
        (&stored, options.hunts),
        before.work,
        options.jobs,
    );
    let mut report = Box::new(report?);
    report.timing.search_seconds += before.seconds;
    let (tests, findings) = (report.tests.len(), report.findings.len());
    log::info!(
        "{}: kept {tests} of the paths as tests, and {findings} of the faults as findings",
        problem.name
    );
    let hashes = if options.hashes { explored.corpus.known.hashes().collect() } else { Vec::new() };
    Ok(Searched::Report { report, hashes, referrals: referrals::of(target, &explored.corpus) })
}

fn search_again(
    shorter: &Target<'_>,
    target: &Target<'_>,
    options: &Options<'_>,
    earlier: Earlier,
) -> Result<Searched> {
    for (length, bound) in &target.settings.raised_bounds {
        log::info!("{}: searching again with {length} <= {bound}", target.function.name);
    }
    if let Some(steps) = target.settings.raised_steps {
        log::info!("{}: searching again with up to {steps} steps", target.function.name);
    }
    if target.cuts_waits() {
        log::info!(
            "{}: searching again, with its waits ended after a few turns",
            target.function.name
        );
    }
    let stored: Vec<Input> = (options.stored.iter())
        .filter_map(|input| longer::carried(&shorter.plan, &target.plan, &input.packed()))
        .map(|packed| Input::unpacked(&target.plan, &packed))
        .collect();
    let options = Options { stored: &stored, forecast: &|| None, ..*options };
    search_from(target, &options, earlier)
}

pub(super) fn explore_in_workers<'a>(
    target: &Target<'_>,
    problem: &'a Problem<'a>,
    options: &Options<'_>,
    Earlier { spent, seeds, .. }: Earlier,
) -> Result<Result<Explored<'a>, NoInput>> {
    let stored = options.stored.iter().map(Input::packed).collect();
    let start = Start {
        stored,
        seeds,
        shard: options.shard,
        forecast: options.forecast,
        spent,
        budget: options.budget,
        solver: Solver::of(target, Goal::Paths),
    };
    explore(problem, start, Pool::new(target, problem, options.jobs))
}
