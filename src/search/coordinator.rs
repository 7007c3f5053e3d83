//! The loop of a search: plan batches, merge their results in order, and ask whether to stop.

use std::collections::VecDeque;

use anyhow::Result;

use super::batch::{Batch, Packed};
use super::corpus::{Corpus, InputSource};
use super::problem::Problem;
use super::progress::Progress;
use super::schedule::Schedule;
use super::stop::{Forecast, Spent, StopRules};
use super::workers::Workers;
use super::{proof, strategies};
use crate::exec::job_state::interrupted;
use crate::input::random;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::{Shard, Stop};

/// A batch costs this fraction of the work so far. So batches start small, and each can build on
/// the last; later they are large enough that sending them costs little.
const BATCH_FRACTION: u64 = 64;
const LEAST_BATCH_WORK: Work = MILLISECOND / 10;
const MOST_BATCH_WORK: Work = 4 * MILLISECOND;
/// Even a small `--runs` is split into this many batches, so that every strategy has a turn.
const LEAST_BATCHES: u64 = 16;
const LEAST_BATCH_RUNS: u64 = 16;
/// More than the cheapest runs that fit [`MOST_BATCH_WORK`].
const MOST_BATCH_RUNS: u64 = 1 << 17;
/// The batches under way cost at most this fraction of the work so far, since each is planned
/// without the results of the others. Their number also bounds the cores that one search can use.
const IN_FLIGHT_FRACTION: u64 = 8;
const MOST_IN_FLIGHT: u64 = 64;
/// Each shard numbers its streams of random numbers from a multiple of this.
const STREAMS_PER_SHARD: u64 = 1 << 48;

pub struct Start<'a> {
    /// Inputs to run first.
    pub stored: Vec<Packed>,
    /// Inputs to run next, which are shrunk like any others.
    pub seeds: Vec<Packed>,
    /// This search is one of several, with other random numbers and a share of the budget.
    pub shard: Option<Shard>,
    pub forecast: Forecast<'a>,
    pub spent: Spent,
    pub budget: Work,
}

/// A search that has ended, before any test is made.
pub struct Explored<'a> {
    pub corpus: Corpus<'a>,
    pub stop: Stop,
    pub notes: Vec<String>,
    pub seconds: f64,
}

/// No input met the contract. The text says which clauses are to blame.
#[derive(Debug)]
pub struct NoInput(pub String);

pub fn explore<'a>(
    problem: &'a Problem<'a>,
    start: Start<'_>,
    mut workers: impl Workers,
) -> Result<Result<Explored<'a>, NoInput>> {
    let shard = start.shard.unwrap_or(Shard { index: 1, count: 1 });
    let mut stream = (shard.index as u64 - 1) * STREAMS_PER_SHARD;
    let mut corpus = Corpus::new(problem)?;
    let random = random::stream(problem.settings.seed, !stream);
    let mut schedule =
        Schedule::new(strategies::chosen(&corpus, start.stored, start.seeds), random);
    let mut rules = StopRules::new(
        problem.settings,
        start.forecast,
        shard.count as u64,
        start.spent,
        start.budget,
    );
    let mut progress = Progress::new();
    let mut in_flight = VecDeque::new();
    let mut unplanned_runs = rules.max_runs;
    let batch_runs = (unplanned_runs / LEAST_BATCHES).clamp(LEAST_BATCH_RUNS, MOST_BATCH_RUNS);
    let stop = loop {
        let work = (corpus.work / BATCH_FRACTION).clamp(LEAST_BATCH_WORK, MOST_BATCH_WORK);
        let wanted = (corpus.work / (IN_FLIGHT_FRACTION * work)).clamp(1, MOST_IN_FLIGHT) as usize;
        while in_flight.len() < wanted && unplanned_runs > 0 {
            let (strategy, tasks) = schedule.next(&corpus, work);
            let (max_runs, keep_all) = (unplanned_runs.min(batch_runs), corpus.keeps_all());
            let (features, fatal_runs) = (corpus.features.clone(), Vec::new());
            workers.submit(Batch {
                stream,
                tasks,
                work,
                max_runs,
                keep_all,
                features,
                fatal_runs,
            })?;
            in_flight.push_back((strategy, max_runs));
            (unplanned_runs, stream) = (unplanned_runs - max_runs, stream + 1);
        }
        let (strategy, planned_runs) = in_flight.pop_front().expect("a budget that is not spent");
        let (batch, result) = workers.collect(&corpus.known)?;
        unplanned_runs += planned_runs - result.runs;
        let (source, kept_all) = (InputSource::of(&batch), batch.keep_all);
        schedule
            .finish(strategy, batch.tasks, result, |result| corpus.merge(result, source, kept_all));
        progress.update(&corpus, rules.seconds());
        let ending = rules.ending(&corpus, &schedule);
        if corpus.runs == 0 && !interrupted() && (ending.is_some() || rules.finds_no_input(&corpus))
        {
            return Ok(Err(no_input(&corpus)));
        }
        if let Some(stop) = ending {
            break stop;
        }
    };
    let seconds = rules.seconds();
    log_totals(&corpus, &schedule);
    Ok(Ok(Explored { corpus, stop, notes: rules.notes, seconds }))
}

fn no_input(corpus: &Corpus<'_>) -> NoInput {
    let plan = corpus.problem.plan;
    let mut clauses = plan.rejecting_clauses();
    if clauses.is_empty() {
        clauses.extend(plan.contract.stated.iter().map(String::as_str));
    }
    NoInput(format!(
        "none of {} inputs satisfies `{}`; correct the contract, or state it as bounds or equalities, which are met by construction",
        corpus.invalid_inputs,
        clauses.join("` and `")
    ))
}

fn log_totals(corpus: &Corpus<'_>, schedule: &Schedule) {
    let name = corpus.problem.name;
    log::info!("{name}: of {} runs, {}", corpus.runs, corpus.counts);
    if corpus.invalid_inputs > 0 {
        log::info!(
            "{name}: {} inputs failed the contract, and were not run",
            corpus.invalid_inputs
        );
    }
    for (strategy, gain) in schedule.totals() {
        let percent = 100 * gain.work / corpus.work;
        log::info!(
            "{name}: strategy {strategy} found {} of the paths with {percent}% of the work",
            gain.paths
        );
    }
    let mut reasons: Vec<_> = proof::obstacles(corpus).iter().map(ToString::to_string).collect();
    reasons.dedup();
    reasons.iter().for_each(|reason| log::info!("{name}: no proof, since {reason}"));
}

#[cfg(test)]
mod tests {
    use kpath_runtime::outcome::Outcome;

    use crate::model::comparison::Relation::Less;
    use crate::search::testing::Subject;

    fn three_signs() -> Subject {
        Subject::new(&[(-1_000_000, 1_000_000); 3], &[Less], |x, tracer| {
            x.iter().for_each(|&x| _ = tracer.holds(0, x, 0));
            Outcome::Returned
        })
    }

    #[test]
    fn one_seed_gives_one_result() {
        let inputs = |seed| {
            let mut subject = three_signs();
            subject.settings.seed = seed;
            subject
                .search(|search| Vec::from_iter(search.corpus.paths.into_iter().map(|p| p.input)))
        };
        assert_eq!(inputs(7), inputs(7));
        assert_ne!(inputs(7), inputs(8));
    }

    #[test]
    fn stored_inputs_come_first_and_each_keeps_its_path() {
        let mut subject = three_signs();
        subject.stored = vec![vec![5, 6, 7], vec![1, 1, 1], vec![5, -6i64 as u64, 7]];
        subject.search(|search| {
            let corpus = search.corpus;
            let kept: Vec<_> =
                corpus.paths[..corpus.stored].iter().map(|path| &path.input).collect();
            assert_eq!(kept, [&subject.stored[0], &subject.stored[2]]);
            assert_eq!(corpus.known.count, 8);
        });
    }
}
