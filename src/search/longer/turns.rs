//! An object may take thousands of items before it flushes a buffer or overruns a table. That is more than
//! one loop of calls has turns, and nothing on the way shows the search that it is near.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::news::News;
use super::steps;
use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::call_list::{end_at, loops, prolong};
use crate::input::calls::Calls;
use crate::input::walk::{Input, Keep};
use crate::model::cost::{MILLISECOND, Work};
use crate::search::batch::Packed;
use crate::search::corpus::Corpus;

/// The trial gets this fraction of the work of the search, within these bounds.
const WORK_FRACTION: u64 = 32;
const LEAST_WORK: Work = 3 * MILLISECOND;
const MOST_WORK: Work = 300 * MILLISECOND;
/// The latest seeds, whose loops are tried. They have the deepest states.
const MOST_SEEDS: usize = 2_000;
/// So many loops in a row, each with all its turns. The fewer go first, since they make the shorter test.
const LOOPS_IN_A_ROW: [usize; 2] = [2, 5];

/// Inputs with prolonged loops that show something new.
#[derive(Default)]
pub struct Prolonged {
    pub seeds: Vec<Packed>,
    /// The limit on steps that they need, if it is above the target's.
    pub raised_steps: Option<u64>,
}

pub fn find(target: &Target<'_>, corpus: &Corpus<'_>) -> Prolonged {
    // A private function is left to its callers.
    let calls = target.plan.calls.as_ref().filter(|it| it.operations.iter().any(|it| it.is_tested));
    let candidates = calls.map_or(Vec::new(), |calls| candidates(calls, corpus));
    if candidates.is_empty() {
        return Prolonged::default();
    }
    let patient = steps::patient(target, steps::FACTORS[0]);
    let tried = patient.as_ref().unwrap_or(target);
    let budget = (corpus.granted_work() / WORK_FRACTION).clamp(LEAST_WORK, MOST_WORK);
    let found = sandboxed(tried, |machine| {
        let mut trial = LoopTrial { machine, corpus, shown: BTreeSet::new(), work: 0 };
        let mut found = Vec::new();
        for &(seed, at) in &candidates {
            if trial.work < budget {
                found.extend(LOOPS_IN_A_ROW.iter().find_map(|&count| trial.run(seed, at, count)));
            }
        }
        found
    });
    let (seeds, steps): (Vec<Packed>, Vec<u64>) = found.unwrap_or_default().into_iter().unzip();
    let is_too_long = |&steps: &u64| steps >= target.settings.limits_in_force().max_steps;
    let raised_steps = tried.settings.raised_steps.filter(|_| steps.iter().any(is_too_long));
    Prolonged { seeds, raised_steps }
}

/// Seeds, each with the position of a loop. The operations take turns, and each begins with the long loops
/// of long paths, since the call under test probably works on what those have built.
fn candidates<'c>(calls: &Calls, corpus: &'c Corpus<'_>) -> Vec<(&'c Packed, usize)> {
    let paths = corpus.notable.iter().rev().map(|&path| &corpus.paths[path]);
    let paths = paths.take(MOST_SEEDS).map(|path| (&path.input, path.steps.len() as u64));
    let others = corpus.seeds.iter().rev().take(MOST_SEEDS).map(|seed| (seed, 0));
    let (mut all, mut seen) = (Vec::new(), BTreeSet::new());
    for (seed, steps) in paths.chain(others).filter(|(seed, _)| seen.insert(*seed)) {
        let input = Input::unpacked(corpus.problem.plan, seed);
        all.extend(loops(calls, &input).into_iter().map(|it| (it, seed, steps)));
    }
    all.sort_by_key(|(it, _, steps)| Reverse(it.turns * (1 + steps)));
    let mut counts = vec![0; calls.operations.len()];
    let mut ranked = Vec::new();
    for (it, seed, _) in all {
        counts[it.operation] += 1;
        ranked.push((counts[it.operation], seed, it.position));
    }
    ranked.sort_by_key(|&(rank, ..)| rank);
    ranked.into_iter().map(|(_, seed, position)| (seed, position)).collect()
}

struct LoopTrial<'t, 'a> {
    machine: &'t mut Machine<'a>,
    corpus: &'t Corpus<'t>,
    shown: BTreeSet<News>,
    work: Work,
}

impl LoopTrial<'_, '_> {
    /// The seed with `count` loops in the place of that at a position, and its steps, if it shows something new.
    fn run(&mut self, seed: &[u64], at: usize, count: usize) -> Option<(Packed, u64)> {
        let plan = &self.machine.target.plan;
        let mut input = Input::unpacked(plan, seed);
        (prolong(plan.calls.as_ref()?, &mut input, at, count) && input.choose(plan, &mut Keep))
            .then_some(())?;
        if !self.shows_news(&input) {
            // Only the last call has a path, so the sequence must end at the turn that takes a new branch.
            let (branch, _) = self.machine.earlier_branches().find(|&(it, _)| self.is_new(it))?;
            let turn = self.machine.earlier_taker(branch)?;
            (end_at(plan, &mut input, turn) && input.choose(plan, &mut Keep)).then_some(())?;
            self.shows_news(&input).then_some(())?;
        }
        Some((input.packed(), self.machine.steps().len() as u64))
    }

    fn is_new(&self, branch: u16) -> bool {
        !self.corpus.features.covers(branch.into())
            && self.corpus.problem.reachable.contains(&branch.into())
            && !self.shown.contains(&News::Branch(branch))
    }

    fn shows_news(&mut self, input: &Input) -> bool {
        let (outcome, known) = (self.machine.run(input), self.shown.len());
        self.work += self.machine.work();
        self.shown.extend(News::of(self.machine, outcome, self.corpus));
        self.shown.len() > known
    }
}
