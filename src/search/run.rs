//! The coordinator of one function's search.

use anyhow::Result;

use super::batch::Batch;
use super::conclude;
use super::corpus::Corpus;
use super::known::Hash;
use super::pool::Pool;
use super::progress::Progress;
use super::schedule::{Arm, Schedule};
pub use super::stop::Forecast;
use super::stop::Judge;
use crate::exec::shared;
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::report::{FunctionReport, Shard, Stop};

/// Batches start small, so that each can build on the last, and grow with the work done.
const LEAST_WORK: u64 = 100_000;
const MOST_WORK: u64 = 4_000_000;
const LEAST_RUNS: u64 = 16;
const MOST_RUNS: u64 = 1 << 17;
const MOST_IN_FLIGHT: u64 = 64;

pub struct Options<'a> {
    pub jobs: usize,
    /// Inputs to start from. Those that still take distinct paths become tests as they are.
    pub stored: &'a [Input],
    /// This search is one of several, with its own random numbers and its share of the budget.
    pub shard: Option<Shard>,
    pub forecast: Forecast<'a>,
    /// Keep the hash of every path.
    pub hashes: bool,
}

pub enum Outcome {
    Searched {
        report: Box<FunctionReport>,
        hashes: Vec<Hash>,
    },
    /// No input met the contract. The text says which clauses are to blame.
    NoInput(String),
}

/// A search that has ended, before any test is made.
pub(super) struct Explored<'a> {
    pub corpus: Corpus<'a>,
    pub stop: Stop,
    pub notes: Vec<String>,
    seconds: f64,
}

pub fn search(target: &Target<'_>, options: &Options<'_>) -> Result<Outcome> {
    let Explored { corpus, stop, notes, seconds } = match explore(target, options)? {
        Ok(explored) => explored,
        Err(reason) => return Ok(Outcome::NoInput(reason)),
    };
    let mut report = conclude::report(&corpus, stop, notes, options.jobs)?;
    report.timing.search_seconds = seconds;
    let hashes = if options.hashes { corpus.known.hashes().collect() } else { Vec::new() };
    Ok(Outcome::Searched { report: Box::new(report), hashes })
}

/// The inner error says why no input met the contract.
pub(super) fn explore<'a>(
    target: &'a Target<'a>,
    options: &Options<'_>,
) -> Result<Result<Explored<'a>, String>> {
    let shard = options.shard.unwrap_or(Shard { index: 1, count: 1 });
    let mut stream = (shard.index as u64 - 1) << 48;
    let mut corpus = Corpus::new(target)?;
    let mut schedule =
        Schedule::new(&corpus, options.stored.iter().map(Input::packed).collect(), stream);
    let mut judge = Judge::new(options.forecast, shard.count as u64);
    let (mut pool, mut progress) = (Pool::new(target), Progress::new());
    let mut unplanned_runs = judge.max_runs(&corpus);
    // Even a small budget must go round all the means of searching.
    let runs_of_batch = (unplanned_runs / 16).clamp(LEAST_RUNS, MOST_RUNS);
    let stop = loop {
        let work = (corpus.now.work / 64).clamp(LEAST_WORK, MOST_WORK);
        let in_flight = (corpus.now.work / (8 * work)).clamp(1, MOST_IN_FLIGHT) as usize;
        while pool.len() < in_flight && unplanned_runs > 0 {
            let (arm, tasks) = schedule.next(&corpus, work);
            let (max_runs, keep_all) = (unplanned_runs.min(runs_of_batch), corpus.keeps_all());
            pool.push(
                Batch {
                    stream,
                    tasks,
                    work,
                    max_runs,
                    keep_all,
                    features: corpus.features.clone(),
                    deadly: Vec::new(),
                },
                (arm, max_runs),
            )?;
            (unplanned_runs, stream) = (unplanned_runs - max_runs, stream + 1);
        }
        // Functions that are searched side by side share the cores.
        let jobs = (options.jobs / shared::searches().max(1)).max(1);
        let (batch, (arm, planned_runs), harvest) = pool.pop(&corpus.known, jobs)?;
        unplanned_runs += planned_runs - harvest.runs;
        let tasks = schedule.take_back(arm, batch.tasks, &harvest);
        let gain = corpus.merge(harvest, arm == Arm::Uniform, batch.keep_all);
        schedule.learn(arm, tasks, gain);
        if arm == Arm::Given {
            corpus.stored = corpus.paths.len();
        }
        progress.update(&corpus, judge.seconds());
        let verdict = judge.verdict(&corpus, &schedule);
        if corpus.now.runs == 0
            && !shared::interrupted()
            && (verdict.is_some() || judge.finds_no_input(&corpus))
        {
            return Ok(Err(no_input(&corpus)));
        }
        if let Some(stop) = verdict {
            break stop;
        }
    };
    let seconds = judge.seconds();
    drop((pool, progress));
    Ok(Ok(Explored { corpus, stop, notes: judge.notes, seconds }))
}

fn no_input(corpus: &Corpus<'_>) -> String {
    let plan = &corpus.target.plan;
    let mut clauses = plan.rejecting_clauses();
    if clauses.is_empty() {
        clauses.extend(plan.contract.stated.iter().map(String::as_str));
    }
    format!(
        "none of {} inputs satisfies `{}`; correct the contract, or state it as bounds or equalities, which are met by construction",
        corpus.rejected,
        clauses.join("` and `")
    )
}
