//! Searches for inputs that kill the mutants which a function's tests leave alive.
//!
//! The hunt borrows the search's own tasks. To them it looks like a function with one condition, which
//! holds when the comparison that is aimed at stands on its boundary, or just beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::atomic::AtomicU64;

use kpath_runtime::mutation::{Aim, Mutation, Numbers};
use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::{Watch, Watched};
use rand::seq::IndexedRandom;

use super::extremes;
use super::judge::{Judge, JudgedInput};
use super::seeds::Seeds;
use crate::exec::fault::FaultKey;
use crate::input::random::{self, Odds, Random};
use crate::input::walk::Input;
use crate::instrument::program::{BranchInfo, Goal, Operands};
use crate::model::comparison::Relation;
use crate::model::cost::{MILLISECOND, Work};
use crate::search::batch::{Batch, Packed, Task};
use crate::search::corpus::Corpus;
use crate::search::distance::{distance, gap, operands};
use crate::search::executor::Executor;
use crate::search::features::Features;
use crate::search::runner::Runner;
use crate::search::{path_set, strategies};

/// Where the left operand is steered: equal to the right one, just above it, and just below.
const SIDES: [i8; 3] = [0, 1, -1];
/// A hunt ends once it has gone as long without a kill as it took up to the last kill. It waits at least
/// this much work and this many rounds, so that each side of each boundary is aimed at from a few inputs.
const LEAST_QUIET: Work = 10 * MILLISECOND;
const LEAST_QUIET_ROUNDS: usize = 3 * SIDES.len();
/// The inputs that the search has kept get at most this fraction of the work.
const CORPUS_FRACTION: u64 = 3;
/// Besides the search's notable paths, this many of its paths are tried, evenly spread.
const SAMPLED_PATHS: usize = 500;
/// The runs of a task, enough to halve a range of 32 bits a few times over, and of a task of fresh draws.
const TASK_RUNS: u64 = 200;
const DRAWS: u64 = 32;
/// No search has this stream of random numbers.
const FIRST_STREAM: u64 = 1 << 47;
/// Calls are seldom rearranged: the seed reaches the mutant already, and other calls often do not.
const REARRANGE: Odds = Odds(1, 3);

#[derive(Clone, Copy)]
pub struct HuntOptions<'a> {
    pub corpus: &'a Corpus<'a>,
    /// The work that all the function's searches took together.
    pub work: Work,
    /// The inputs of an earlier report.
    pub stored: &'a [Packed],
    /// Inputs from the solver, each of which infects a mutant.
    pub leads: &'a [Packed],
    /// Without this, the drafts are only scored.
    pub hunts: bool,
    /// The search claims nothing of the paths that it has not found, so a test may take one.
    pub admits_new_paths: bool,
}

pub struct Hunt<'h, 'm, 'a> {
    judge: &'h mut Judge<'m, 'a>,
    scope: &'h HuntOptions<'h>,
    live: BTreeSet<u32>,
    finds: Vec<JudgedInput>,
    last_kill: Work,
    /// The inputs that reach each site, and those that infect each mutant.
    reaching: BTreeMap<u32, Seeds>,
    infecting: BTreeMap<u32, Seeds>,
    /// The comparison that is aimed at, with its goal and the number of the branch that meets the goal.
    aim: Option<(Aim, Goal, u16)>,
    /// What the tasks see of the last run.
    steps: Vec<u16>,
    watched: Watched,
    probe_work: Work,
}

impl<'h, 'm, 'a> Hunt<'h, 'm, 'a> {
    /// Each find kills mutants that none before it does. The judge must be watching the `live` ones.
    /// Returns those too that no input has infected.
    pub fn run(
        judge: &'h mut Judge<'m, 'a>,
        scope: &'h HuntOptions<'h>,
        live: BTreeSet<u32>,
    ) -> (Vec<JudgedInput>, Vec<u32>) {
        let (corpus, mutations) = (scope.corpus, &judge.target().build.program.mutations);
        let branches = branches(live.iter().map(|&mutant| &mutations[mutant as usize]));
        let problem = corpus.problem.with_branches(&branches);
        let (start, scan_until) =
            (judge.work, judge.work_left() - judge.work_left() / CORPUS_FRACTION);
        let mut hunt = Hunt {
            judge,
            scope,
            live,
            finds: Vec::new(),
            last_kill: start,
            reaching: BTreeMap::new(),
            infecting: BTreeMap::new(),
            aim: None,
            steps: Vec::new(),
            watched: Watched::default(),
            probe_work: 0,
        };
        let current_run = AtomicU64::new(0);
        let mut runner = Runner::new(&problem, &mut hunt, &corpus.known, &current_run);
        let (features, mut streams) = (Features::new(&problem), FIRST_STREAM..);
        let mut perform = |runner: &mut Runner<'_, Hunt<'_, '_, '_>>, task: Task| {
            let max_runs =
                if matches!(task, Task::Biased | Task::Uniform) { DRAWS } else { TASK_RUNS };
            let (stream, features) = (streams.next().unwrap_or_default(), features.clone());
            let batch = Batch {
                stream,
                tasks: vec![task],
                work: MILLISECOND,
                max_runs,
                features,
                ..Batch::default()
            };
            // Each task starts on fresh slots, and may make inputs that are never run.
            let result = runner.run_batch(batch, strategies::perform);
            runner.executor.judge.work += result.work;
        };

        let sampled =
            corpus.paths.iter().step_by(corpus.paths.len().div_ceil(SAMPLED_PATHS).max(1));
        let known = corpus.notable.iter().map(|&at| &corpus.paths[at]).chain(sampled);
        for input in scope.leads.iter().chain(scope.stored).chain(known.map(|it| &it.input)) {
            if !runner.executor.live.is_empty() && runner.executor.judge.work_left() > scan_until {
                perform(&mut runner, Task::Seed(input.clone()));
            }
        }
        let random = &mut random::stream(problem.settings.seed, !FIRST_STREAM);
        let (mut finds, mut last_round, mut taken_to_extremes) = (0, 0, BTreeSet::new());
        for round in 0.. {
            let hunt = &*runner.executor;
            if std::mem::replace(&mut finds, hunt.finds.len()) < hunt.finds.len() {
                last_round = round;
            }
            let is_quiet = round - last_round >= LEAST_QUIET_ROUNDS
                && hunt.judge.work - hunt.last_kill > LEAST_QUIET.max(hunt.last_kill - start);
            if hunt.is_over() || is_quiet {
                break;
            }
            let survivors = Vec::from_iter(hunt.live.iter().copied());
            perform(&mut runner, Task::Biased);
            perform(&mut runner, Task::Uniform);
            let mut aimed_at = BTreeSet::new();
            for mutant in survivors {
                let mutation = &mutations[mutant as usize];
                if mutation.has_boundary
                    && runner.executor.seeks(mutant)
                    && aimed_at.insert(mutation.site)
                {
                    let steer = runner.executor.take_aim(mutation, round, &branches, random);
                    steer.into_iter().for_each(|task| perform(&mut runner, task));
                    runner.executor.aim = None;
                }
                let Some(seed) = runner.executor.seed_for(mutant, mutation.site, random) else {
                    continue;
                };
                let mut tasks = Vec::new();
                if taken_to_extremes.insert(seed.clone()) {
                    tasks.extend(extremes::around(problem.plan, &seed).into_iter().map(Task::Seed));
                }
                tasks.extend(runner.executor.change(seed.to_vec(), random));
                for task in tasks {
                    if runner.executor.seeks(mutant) {
                        perform(&mut runner, task);
                    }
                }
            }
        }
        let uninfected = hunt.live.iter().copied().filter(|it| !hunt.infecting.contains_key(it));
        (hunt.finds, uninfected.collect())
    }

    fn is_over(&self) -> bool {
        self.live.is_empty() || self.judge.work_left() == 0
    }

    fn take_aim(
        &mut self,
        mutation: &Mutation,
        round: usize,
        branches: &[BranchInfo],
        random: &mut Random,
    ) -> Option<Task> {
        let seeds = self.reaching.get(&mutation.site)?;
        let seed = if round < SIDES.len() { seeds.cheapest() } else { seeds.choose(random) }?;
        let (goal, offset) = goal(mutation.numbers, SIDES[round % SIDES.len()]);
        let branch = branches.iter().find(|branch| branch.goal == goal)?.first as u16;
        self.aim = Some((Aim { site: mutation.site, offset }, goal, branch));
        Some(Task::Steer { seed: seed.to_vec(), branch, position: None })
    }

    fn seeks(&self, mutant: u32) -> bool {
        self.live.contains(&mutant) && !self.is_over()
    }

    /// An input that has infected the mutant, or else has come to its site.
    fn seed_for(&self, mutant: u32, site: u32, random: &mut Random) -> Option<Rc<Packed>> {
        let seeds = self.infecting.get(&mutant).or(self.reaching.get(&site));
        seeds.filter(|_| self.seeks(mutant))?.choose(random).cloned()
    }

    fn change(&self, seed: Packed, random: &mut Random) -> Option<Task> {
        let donor = self.scope.corpus.seeds.choose(random)?.clone();
        Some(match self.judge.target().plan.calls.is_some() && REARRANGE.come_up(random) {
            true => Task::Rearrange { seed, donor },
            false => Task::Havoc { seed, donor },
        })
    }

    /// Whether the last run, which has a path, could be a test.
    fn is_admissible(&self, input: &Input) -> bool {
        let (corpus, machine) = (self.scope.corpus, &*self.judge.machine);
        let may_be_new = self.scope.admits_new_paths
            && machine.steps().len() <= corpus.features.longest
            && !corpus.problem.plan.is_long(input);
        corpus.problem.settings.k.is_none_or(|k| machine.most_turns() <= k)
            && (may_be_new || corpus.known.draws(path_set::hash(machine.steps())).is_some())
    }

    fn keep_seeds(&mut self, input: &Input) {
        let (seen, mut packed) = (self.judge.machine.mutants(), None);
        for (seeds, keys) in
            [(&mut self.reaching, &seen.reached), (&mut self.infecting, &seen.infected)]
        {
            for &key in keys {
                let input = || packed.get_or_insert_with(|| Rc::new(input.packed())).clone();
                seeds.entry(key).or_default().offer(self.probe_work, input);
            }
        }
    }
}

impl Executor for Hunt<'_, '_, '_> {
    fn run(&mut self, input: &Input, _: Watch) -> Outcome {
        self.steps.clear();
        if self.is_over() {
            return Outcome::AssumptionFailed;
        }
        let before = self.judge.work;
        let is_a_test = self.judge.probe(input, self.aim.map(|(aim, ..)| aim)).has_path()
            && self.is_admissible(input);
        // The probe's work is taken back from the judge, since the runner adds it to the task's work.
        (self.probe_work, self.judge.work) = (self.judge.work - before, before);
        let offset = self.aim.map_or(0, |(aim, ..)| i64::from(aim.offset));
        let nearest = self.judge.machine.mutants().nearest;
        self.watched.operands =
            nearest.map(|((left, right), _)| (left, right.wrapping_add_signed(offset)));
        if let Some(((_, goal, branch), seen)) = self.aim.zip(self.watched.operands) {
            let is_met = is_a_test && distance(gap(&goal, operands(&goal, seen))) == 0.0;
            self.steps.push(branch + u16::from(!is_met));
        }
        if !is_a_test {
            return Outcome::AssumptionFailed;
        }
        self.keep_seeds(input);
        let due = self.judge.due();
        if let Some(find) = self.judge.trial(input, &due) {
            self.judge.retire(&find, &mut self.live);
            self.finds.push(find);
            self.last_kill = self.judge.work;
        }
        Outcome::Returned
    }

    fn steps(&self) -> &[u16] {
        &self.steps
    }

    fn watched(&self) -> &Watched {
        &self.watched
    }

    fn most_turns(&self) -> u64 {
        0
    }

    fn work(&self, _: &Outcome) -> Work {
        self.probe_work
    }

    fn fault_key(&self, _: Outcome) -> Option<FaultKey> {
        None
    }
}

/// The goal for one of the `SIDES`, and the offset to add to the right operand. A real has no fixed step to
/// its next value, so it gets `>` or `<` instead of an offset.
fn goal(numbers: Numbers, side: i8) -> (Goal, i8) {
    let (operands, bits) = match numbers {
        Numbers::Signed(bits) => (Operands::Signed, bits),
        Numbers::Unsigned(bits) => (Operands::Unsigned, bits),
        Numbers::Real(bits) => (Operands::Real, bits),
    };
    let (relation, offset) = match (operands, side) {
        (Operands::Real, 1) => (Relation::Greater, 0),
        (Operands::Real, -1) => (Relation::Less, 0),
        _ => (Relation::Equal, side),
    };
    (Goal { relation, operands, bits, case: None }, offset)
}

/// Two branches for each goal that a comparison of these mutants can have: it is met, or it is missed.
fn branches<'a>(mutations: impl Iterator<Item = &'a Mutation>) -> Vec<BranchInfo> {
    let mut branches: Vec<BranchInfo> = Vec::new();
    for mutation in mutations.filter(|mutation| mutation.has_boundary) {
        for goal in SIDES.map(|side| goal(mutation.numbers, side).0) {
            if branches.iter().all(|branch| branch.goal != goal) {
                let first = branches.len();
                branches.extend(
                    [BranchInfo { routine: 0, condition: first / 2, first, arity: 2, goal }; 2],
                );
            }
        }
    }
    branches
}
