//! The loop of a search: plan batches, merge their results in order, and ask whether to stop.

use std::collections::VecDeque;

use anyhow::Result;

use super::batch::{Batch, Packed, Task};
use super::corpus::{Corpus, InputSource};
use super::problem::Problem;
use super::progress::Progress;
use super::proof;
use super::schedule::{Schedule, StrategyId};
use super::solver::{Allowance, Solver};
use super::stop::{Forecast, Spent, StopRules};
use super::strategies::{self, Insertions};
use super::workers::Workers;
use crate::exec::job_state::interrupted;
use crate::input::random;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::{Shard, Stop};
use crate::model::settings::StrategySet;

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
/// Few, so that a favourite which one of them finds soon has its own turn.
const INSERTIONS_AT_ONCE: usize = 8;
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
    pub solver: Option<Solver<'a>>,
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

struct Search<'a, W> {
    corpus: Corpus<'a>,
    schedule: Schedule,
    workers: W,
    /// The strategy of each batch under way, if the schedule chose one, and the runs that it may make.
    in_flight: VecDeque<(Option<StrategyId>, u64)>,
    unplanned_runs: u64,
    batch_runs: u64,
    stream: u64,
}

pub fn explore<'a>(
    problem: &'a Problem<'a>,
    start: Start<'_>,
    workers: impl Workers,
) -> Result<Result<Explored<'a>, NoInput>> {
    let shard = start.shard.unwrap_or(Shard { index: 1, count: 1 });
    let stream = (shard.index as u64 - 1) * STREAMS_PER_SHARD;
    let corpus = Corpus::new(problem)?;
    let random = random::stream(problem.settings.seed, !stream);
    let schedule = Schedule::new(strategies::chosen(&corpus, start.stored, start.seeds), random);
    let mut rules = StopRules::new(
        problem.settings,
        start.forecast,
        shard.count as u64,
        start.spent,
        start.budget,
    );
    let (mut progress, mut solver) = (Progress::new(), start.solver);
    let is_solver_alone = problem.settings.strategy == StrategySet::Solver;
    let batch_runs = match is_solver_alone {
        true => 1,
        false => (rules.max_runs / LEAST_BATCHES).clamp(LEAST_BATCH_RUNS, MOST_BATCH_RUNS),
    };
    let (in_flight, unplanned_runs) = (VecDeque::new(), rules.max_runs);
    let mut search =
        Search { corpus, schedule, workers, in_flight, unplanned_runs, batch_runs, stream };
    let stop = loop {
        search.plan()?;
        search.merge_next()?;
        progress.update(&search.corpus, rules.seconds());
        let mut ending = rules.ending(&search.corpus, &search.schedule);
        if search.corpus.runs == 0
            && !interrupted()
            && (ending.is_some() || rules.finds_no_input(&search.corpus))
        {
            return Ok(Err(no_input(&search.corpus)));
        }
        while let Some((solver, allowance)) =
            solver.as_mut().zip(rules.allowance(&search.corpus, ending))
            && solver.is_due(&search.corpus, &allowance)
        {
            search.consult(solver, &allowance)?;
            ending = rules.ending(&search.corpus, &search.schedule);
        }
        if let Some(stop) =
            ending.or((is_solver_alone && search.corpus.runs > 0).then_some(Stop::Budget))
        {
            break stop;
        }
    };
    if stop == Stop::Budget && rules.allows_more_work(&search.corpus) {
        search.try_insertions()?;
    }
    let seconds = rules.seconds();
    search.corpus.saved_work = rules.saved();
    log_totals(&search.corpus, &search.schedule);
    Ok(Ok(Explored { corpus: search.corpus, stop, notes: rules.notes, seconds }))
}

impl<W: Workers> Search<'_, W> {
    fn plan(&mut self) -> Result<()> {
        let spent = self.corpus.work;
        let work = (spent / BATCH_FRACTION).clamp(LEAST_BATCH_WORK, MOST_BATCH_WORK);
        let wanted = (spent / (IN_FLIGHT_FRACTION * work)).clamp(1, MOST_IN_FLIGHT) as usize;
        while self.in_flight.len() < wanted && self.unplanned_runs > 0 {
            let (strategy, tasks) = self.schedule.next(&self.corpus, work);
            self.submit(Some(strategy), tasks, work, self.batch_runs)?;
        }
        Ok(())
    }

    fn submit(
        &mut self,
        strategy: Option<StrategyId>,
        tasks: Vec<Task>,
        work: Work,
        runs: u64,
    ) -> Result<()> {
        let (max_runs, keep_all) = (self.unplanned_runs.min(runs), self.corpus.keeps_all());
        let (stream, features, fatal_runs) =
            (self.stream, self.corpus.features.clone(), Vec::new());
        self.in_flight.push_back((strategy, max_runs));
        (self.unplanned_runs, self.stream) = (self.unplanned_runs - max_runs, stream + 1);
        self.workers.submit(Batch { stream, tasks, work, max_runs, keep_all, features, fatal_runs })
    }

    fn merge_next(&mut self) -> Result<()> {
        let (strategy, planned_runs) =
            self.in_flight.pop_front().expect("a budget that is not spent");
        let (batch, result) = self.workers.collect(&self.corpus.known)?;
        self.unplanned_runs += planned_runs - result.runs;
        let (source, kept_all) = (InputSource::of(&batch), batch.keep_all);
        let mut merge = |result| self.corpus.merge(result, source, kept_all);
        match strategy {
            Some(strategy) => self.schedule.finish(strategy, batch.tasks, result, merge),
            None => drop(merge(result)),
        }
        Ok(())
    }

    fn merge_all(&mut self) -> Result<()> {
        while !self.in_flight.is_empty() {
            self.merge_next()?;
        }
        Ok(())
    }

    fn try_insertions(&mut self) -> Result<()> {
        let Some(mut insertions) = Insertions::after(&self.corpus) else { return Ok(()) };
        loop {
            let tasks = insertions.tasks(INSERTIONS_AT_ONCE, &self.corpus);
            if tasks.is_empty() || interrupted() || self.corpus.known.is_full() {
                return Ok(());
            }
            for task in tasks {
                self.submit(None, vec![task], MOST_BATCH_WORK, MOST_BATCH_RUNS)?;
            }
            self.merge_all()?;
        }
    }

    /// Only the runs of its inputs count, and a proof only once they are made.
    fn consult(&mut self, solver: &mut Solver<'_>, allowance: &Allowance) -> Result<()> {
        let inputs = solver.consult(&mut self.corpus, allowance);
        if !inputs.is_empty() {
            self.merge_all()?;
            let (before, runs) = (self.corpus.covered(), inputs.len() as u64);
            if self.unplanned_runs > 0 {
                self.submit(
                    None,
                    inputs.into_iter().map(Task::Seed).collect(),
                    allowance.work,
                    runs,
                )?;
                self.merge_next()?;
            }
            self.corpus.solved.branches += self.corpus.covered() - before;
        }
        solver.settle(&self.corpus);
        Ok(())
    }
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
