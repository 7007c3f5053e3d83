//! The coordinator's side of the solver: when it is consulted, what it is told, and how long it may take.
//!
//! The solver has a worker of its own, so whatever befalls it there costs only its answers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use nix::sys::resource::{Resource, setrlimit};

use super::batch::Packed;
use super::corpus::Corpus;
use crate::exec::job_state::interrupted;
use crate::exec::process::{self, Child, Parent};
use crate::exec::target::Target;
use crate::exec::worker;
use crate::input::plan::Omission;
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::settings::StrategySet;
use crate::symbolic::explorer::{Explorer, Lead, Reply, Request};
use crate::symbolic::follow::Follower;

/// It gives up after this much work without a find: enough to factor 32 bits, and to start Z3.
const PATIENCE: Work = 350 * MILLISECOND;
/// With `--time`, it may wait for this fraction of what is left.
const PATIENT_FRACTION: u64 = 4;
/// A proof must follow each path, and refute the ways beside it.
const PATIENCE_PER_PATH: Work = MILLISECOND;
/// Beside those that come to an untaken branch, so many seeds are followed for the checks on their way.
const MOST_SEEDS: usize = 24;
/// Less than this is not worth a worker.
const LEAST_WORK: Work = 10 * MILLISECOND;
/// Its work is only an estimate, and Z3 does not count all that it does. A worker is killed after this many times
/// the processor time that its work stands for, and some seconds more.
const OVERTIME: u64 = 10;
const SPARE_SECONDS: u64 = 10;

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    Paths,
    /// An input on which this new version differs from the target.
    Difference(&'a Target<'a>),
    /// Inputs on which these mutants compute something else.
    Infections(&'a [u32]),
}

pub struct Solver<'a> {
    target: &'a Target<'a>,
    goal: Goal<'a>,
    worker: Option<Child>,
    has_failed: bool,
    /// Which of the corpus's paths, seeds and faults it has been sent.
    sent_paths: BTreeSet<usize>,
    sent: BTreeSet<Packed>,
    /// The corpus's branches and paths when it was last consulted, unless it has more to do.
    settled: Option<(usize, u64)>,
}

/// What a consultation may take.
pub struct Allowance {
    pub work: Work,
    pub deadline: Option<Instant>,
    /// The search has found all the paths that it can, so the solver is to seek the rest.
    pub seeks_paths: bool,
}

impl<'a> Goal<'a> {
    fn new_version(self) -> Option<&'a Target<'a>> {
        if let Goal::Difference(new) = self { Some(new) } else { None }
    }
}

impl<'a> Solver<'a> {
    /// `None` if the settings want none.
    pub fn of(target: &'a Target<'a>, goal: Goal<'a>) -> Option<Self> {
        let has_code = [target]
            .into_iter()
            .chain(goal.new_version())
            .all(|it| it.build.code_for_solver().is_some());
        let (sent_paths, sent) = Default::default();
        (target.settings.uses_solver() && has_code).then_some(Solver {
            target,
            goal,
            worker: None,
            has_failed: false,
            sent_paths,
            sent,
            settled: None,
        })
    }

    /// It is asked again once the search has a new branch, or a new path that voids its proof.
    pub fn is_due(&self, corpus: &Corpus<'_>, allowance: &Allowance) -> bool {
        let has_news = |(branches, paths)| {
            branches != corpus.covered()
                || (paths != corpus.known.count && corpus.solved.paths.is_ok())
        };
        !self.has_failed
            && allowance.work >= LEAST_WORK
            && corpus.runs > 0
            && self.settled.is_none_or(has_news)
    }

    /// Returns inputs to run. [`Solver::settle`] must follow those runs.
    pub fn consult(&mut self, corpus: &mut Corpus<'_>, allowance: &Allowance) -> Vec<Packed> {
        let request = self.request(corpus, allowance);
        corpus.solved.work += if self.worker.is_none() { cost::SOLVER_WORKER } else { 0 };
        let Some(Reply { inputs, paths, refutations, has_more, work, .. }) =
            self.ask(&request, allowance.deadline)
        else {
            return Vec::new();
        };
        corpus.solved.add(paths, refutations, work);
        self.sent.extend(inputs.iter().cloned());
        self.settled = (!has_more).then_some((0, 0));
        inputs
    }

    pub fn settle(&mut self, corpus: &Corpus<'_>) {
        self.settled = self.settled.map(|_| (corpus.covered(), corpus.known.count));
    }

    /// For [`Goal::Infections`]: new inputs, made from those of some tests.
    pub fn infect<'i>(
        mut self,
        tests: impl Iterator<Item = &'i Packed>,
        work: Work,
    ) -> Vec<Packed> {
        let first = tests.map(|input| Lead { input: input.clone(), ..Lead::default() }).collect();
        let request = Request { first, work, patience: work, ..Request::default() };
        self.ask(&request, None).map_or(Vec::new(), |reply| reply.inputs)
    }

    fn ask(&mut self, request: &Request, deadline: Option<Instant>) -> Option<Reply> {
        let (name, started) = (&self.target.function.name, Instant::now());
        let reply = self.exchange(request, deadline);
        match &reply {
            Ok(Reply { inputs, queries, work, .. }) => log::info!(
                "{name}: the solver found {} inputs with {queries} queries, for {} ms of work in {:.2} s",
                inputs.len(),
                work / MILLISECOND,
                started.elapsed().as_secs_f64()
            ),
            Err(error) => {
                log::info!("{name}: the solver has stopped: {error:#}");
                (self.has_failed, self.worker) = (true, None);
            }
        }
        reply.ok()
    }

    fn request(&mut self, corpus: &Corpus<'_>, allowance: &Allowance) -> Request {
        let (problem, features) = (corpus.problem, &corpus.features);
        let is_untaken = |&branch: &usize| {
            matches!(self.goal, Goal::Paths)
                && !features.covers(branch)
                && !features.is_taken_unfinished(branch)
        };
        let untaken = BTreeSet::from_iter(problem.reachable.iter().copied().filter(is_untaken));
        let frontier = BTreeSet::from_iter(corpus.frontier().filter(|it| untaken.contains(it)));
        let paths = corpus.known.count;
        // Long inputs have a path for each length, and the search would keep none of them.
        let seeks_paths = allowance.seeks_paths
            && !problem.plan.omissions.contains(&Omission::LongInputs)
            && problem.plan.calls.is_none()
            && corpus.paths.len() as u64 == paths;

        let mut pairs = BTreeMap::<usize, Vec<usize>>::new();
        corpus
            .vectors
            .candidates()
            .for_each(|it| pairs.entry(it.path).or_default().push(it.position));
        let paired = pairs.into_iter().filter(|(path, _)| self.sent_paths.insert(*path));
        let paired =
            Vec::from_iter(paired.map(|(path, positions)| Lead {
                input: corpus.paths[path].input.clone(),
                positions,
            }));
        let reaching = |branch: usize| &corpus.reaching[&problem.branches[branch].first];
        let nearest = frontier
            .iter()
            .filter_map(|&branch| Some(&corpus.nearest.get(&(branch as u16))?.input));
        let earliest = frontier.iter().map(|&branch| &corpus.seeds[reaching(branch)[0]]);
        let faults =
            corpus.faults.iter().filter(|(key, _)| !key.suspected).map(|(_, inputs)| &inputs[0]);
        let mut lead = |input: &Packed| {
            self.sent
                .insert(input.clone())
                .then(|| Lead { input: input.clone(), ..Lead::default() })
        };
        let mut first = Vec::from_iter(earliest.chain(nearest).chain(faults).filter_map(&mut lead));
        first.extend(paired);
        let spread = corpus.seeds.iter().step_by(corpus.seeds.len().div_ceil(MOST_SEEDS).max(1));
        first.extend(spread.filter_map(&mut lead));
        let others =
            corpus.paths.iter().filter(|_| seeks_paths).filter_map(|it| lead(&it.input)).collect();
        let patience = match problem.settings.strategy {
            StrategySet::Solver => allowance.work,
            _ if problem.settings.time.is_some()
                && allowance.work / PATIENT_FRACTION > PATIENCE =>
            {
                allowance.work / PATIENT_FRACTION + PATIENCE_PER_PATH * paths
            }
            _ => PATIENCE + if seeks_paths { PATIENCE_PER_PATH * paths } else { 0 },
        };
        Request { first, others, untaken, frontier, seeks_paths, work: allowance.work, patience }
    }

    fn exchange(&mut self, request: &Request, deadline: Option<Instant>) -> Result<Reply> {
        let seconds = SPARE_SECONDS + request.work.saturating_mul(OVERTIME) / (1_000 * MILLISECOND);
        let worker = match &mut self.worker {
            Some(worker) => worker,
            none => none
                .insert(Child::fork(|parent| drop(work(self.target, self.goal, seconds, parent)))?),
        };
        let _ = worker.channel.send(&postcard::to_stdvec(request)?);
        while process::first_ready([&*worker].into_iter()).is_none() {
            if interrupted() || deadline.is_some_and(|it| Instant::now() > it) {
                bail!("its time is up");
            }
        }
        let Ok(answer) = worker.channel.receive() else {
            bail!("its worker {}", worker.cause_of_death())
        };
        let answer: Result<Reply, String> =
            postcard::from_bytes(&answer).context("its answer is damaged")?;
        answer.map_err(anyhow::Error::msg)
    }
}

fn work<'a>(
    target: &'a Target<'a>,
    goal: Goal<'a>,
    seconds: u64,
    parent: &mut Parent,
) -> Result<()> {
    let served = process::guarded(|| {
        setrlimit(Resource::RLIMIT_CPU, seconds, seconds)?;
        if matches!(goal, Goal::Infections(_)) {
            target.build.switch_to_mutants();
        }
        worker::with_machine(target, goal.new_version(), parent, |machine, parent| {
            let follower = match goal {
                Goal::Paths => Follower::new(machine),
                Goal::Difference(_) => Follower::of_versions(machine),
                Goal::Infections(mutants) => Follower::of_mutants(machine, mutants),
            };
            let mut explorer = Explorer::new(follower?);
            while let Ok(message) = parent.channel.receive() {
                let reply = explorer.serve(postcard::from_bytes(&message)?);
                parent.channel.send(&postcard::to_stdvec(&Ok::<_, String>(reply))?)?;
            }
            Ok(())
        })
    });
    let Err(error) = served else { return Ok(()) };
    Ok(parent.channel.send(&postcard::to_stdvec(&Err::<Reply, _>(format!("{error:#}")))?)?)
}
