//! A worker's side of the search: it carries out a batch, and keeps what is new.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use super::batch::{Batch, Harvest, Sighting, Task, Trail};
use super::features::{Features, Profile};
use super::known::{self, Hash, Known};
use crate::exec::fault::{self, Trouble};
use crate::exec::machine::{Ending, Fault, Limit, Machine, Mode, Watch};
use crate::input::draw::{Biased, Dictionary, Numbered, Uniform};
use crate::input::mutate::Mutator;
use crate::input::plan::Plan;
use crate::input::random::Random;
use crate::input::walk::{Chooser, Input, Keep};
use crate::model::report::FindingKind;

/// The costs, in rough nanoseconds, of what the machine's own count leaves out.
const COST_OF_SIGNAL: u64 = 3_000;
const COST_OF_HANG: u64 = 1_000_000_000;

pub struct Explorer<'m, 'a> {
    pub(super) machine: &'m mut Machine<'a>,
    pub(super) plan: &'a Plan,
    known: &'m Known,
    /// The number of the run under way, which the parent reads if this process dies.
    progress: &'m AtomicU64,
    dictionary: Dictionary,
    profile: Profile<'a>,
    blank: Input,
    pub(super) input: Input,
    /// What `restore` goes back to.
    pub(super) base: Input,
    other: Input,
    pub(super) random: Random,
    pub(super) harvest: Harvest,
    batch: Batch,
    features: Features,
    /// How often each path was reported from this batch.
    reported: FxHashMap<Hash, u8>,
    limits: Vec<(Limit, u64)>,
}

impl<'m, 'a> Explorer<'m, 'a> {
    pub fn new(machine: &'m mut Machine<'a>, known: &'m Known, progress: &'m AtomicU64) -> Self {
        let target = machine.target;
        let blank = Input::new(&target.plan);
        Explorer {
            machine,
            plan: &target.plan,
            known,
            progress,
            dictionary: target.dictionary(),
            profile: Profile::new(&target.build.program),
            input: blank.clone(),
            base: blank.clone(),
            other: blank.clone(),
            blank,
            random: Random::new(0, 0),
            harvest: Harvest::default(),
            batch: Batch::default(),
            features: Features::default(),
            reported: FxHashMap::default(),
            limits: Vec::new(),
        }
    }

    pub fn carry_out(&mut self, mut batch: Batch) -> Harvest {
        let tasks = std::mem::take(&mut batch.tasks);
        self.features = std::mem::take(&mut batch.features);
        self.random = Random::new(self.machine.target.settings.seed, batch.stream);
        self.batch = batch;
        self.reported.clear();
        // Slots that are not live keep their values, which must not depend on this worker's past.
        for input in [&mut self.input, &mut self.base, &mut self.other] {
            input.values.copy_from_slice(&self.blank.values);
        }
        self.harvest.work = 2_000 + self.blank.values.len() as u64;
        for task in tasks {
            if self.harvest.tasks_begun > 0 && self.is_spent() {
                break;
            }
            self.harvest.tasks_begun += 1;
            self.perform(task);
        }
        for (limit, count) in std::mem::take(&mut self.limits) {
            *self.harvest.set_aside.entry(fault::beyond(self.machine, limit)).or_default() += count;
        }
        std::mem::take(&mut self.harvest)
    }

    pub(super) fn is_spent(&self) -> bool {
        self.harvest.runs >= self.batch.max_runs
            || self.harvest.work
                >= 4 * self.batch.work + 20_000_000 * u64::from(self.harvest.tasks_begun == 1)
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.harvest.runs < self.batch.max_runs
            && (self.harvest.work < self.batch.work
                || self.harvest.runs + self.harvest.rejected == 0)
    }

    fn perform(&mut self, task: Task) {
        let plan = self.plan;
        match task {
            Task::Uniform => self.draw_uniformly(),
            Task::Biased => {
                while self.has_room() {
                    let valid = self
                        .input
                        .choose(plan, &mut Biased::new(&mut self.random, &self.dictionary));
                    self.execute::<false>(valid, 20, Watch::None);
                }
            }
            Task::Enumerate(numbers) => {
                for number in numbers {
                    if !self.has_room() {
                        break;
                    }
                    self.attempt(&mut Numbered { plan, number }, Watch::None);
                    self.harvest.enumerated += 1;
                }
            }
            Task::Given(input) => {
                self.load(&input);
                self.try_current(Watch::None);
            }
            Task::Neighbours(seed) => {
                self.load(&seed);
                self.neighbours();
            }
            Task::Havoc { seed, other, runs } => {
                self.other.unpack(plan, &other);
                self.load(&seed);
                for _ in 0..runs {
                    self.restore();
                    Mutator { plan, dictionary: &self.dictionary, random: &mut self.random }
                        .havoc(&mut self.input, &self.other);
                    self.harvest.work += 90;
                    self.try_current(Watch::None);
                }
            }
            Task::Solve { seed, branch, position } => {
                self.load(&seed);
                self.solve(branch, position.map(|position| position as usize));
            }
        }
    }

    /// The hottest loop, kept apart so that it has the registers to itself.
    #[inline(never)]
    fn draw_uniformly(&mut self) {
        while self.has_room() {
            let valid = self.input.choose(self.plan, &mut Uniform(&mut self.random));
            self.execute::<true>(valid, 2, Watch::None);
        }
    }

    fn load(&mut self, seed: &[u64]) {
        self.base.unpack(self.plan, seed);
        self.harvest.work += 100 + 8 * seed.len() as u64;
        self.restore();
    }

    pub(super) fn restore(&mut self) {
        copy_live(&self.base, &mut self.input);
    }

    /// Makes the current input the one that `restore` goes back to.
    pub(super) fn rebase(&mut self) {
        copy_live(&self.input, &mut self.base);
    }

    /// Mends the current input to meet the contract, and runs it. `None` if it was not run.
    pub(super) fn try_current(&mut self, watch: Watch) -> Option<Ending> {
        self.attempt(&mut Keep, watch)
    }

    fn attempt(&mut self, chooser: &mut impl Chooser, watch: Watch) -> Option<Ending> {
        if self.is_spent() {
            return None;
        }
        let valid = self.input.choose(self.plan, chooser);
        self.harvest.work += 15 + 6 * self.input.live.len() as u64;
        self.execute::<false>(valid, 2, watch)
    }

    #[inline(always)]
    fn execute<const UNIFORM: bool>(
        &mut self,
        valid: bool,
        cost_of_number: u64,
        watch: Watch,
    ) -> Option<Ending> {
        self.harvest.work += self.input.work + cost_of_number * self.input.live_count() as u64;
        if !valid {
            self.harvest.rejected += 1;
            self.harvest.work += 20;
            return None;
        }
        self.harvest.runs += 1;
        self.progress.store(self.harvest.runs, Relaxed);
        if !self.batch.deadly.is_empty() && self.batch.deadly.contains(&self.harvest.runs) {
            self.note_trouble(Trouble::somewhere(self.machine, FindingKind::Crash));
            self.harvest.work += COST_OF_HANG / 20;
            return None;
        }
        let ending = self.machine.run_as(&self.input, &Mode { watch, ..self.machine.mode });
        self.harvest.work += self.machine.work();
        match ending {
            Ending::Returned | Ending::Exited(_) => self.note_path::<UNIFORM>(),
            _ => self.note_failure(ending),
        }
        Some(ending)
    }

    #[inline(always)]
    fn note_path<const UNIFORM: bool>(&mut self) {
        if self.machine.target.settings.k.is_some_and(|k| self.machine.most_turns() > k) {
            let turns = self.machine.most_turns();
            self.harvest.least_k =
                Some(self.harvest.least_k.map_or(turns, |least| least.min(turns)));
            return;
        }
        let hash = known::hash(self.machine.steps());
        match self.known.draws(hash) {
            Some(draws) if !UNIFORM || draws == 2 => {}
            draws => self.report(hash, draws.is_none(), UNIFORM),
        }
    }

    #[inline(never)]
    fn report(&mut self, hash: Hash, new: bool, uniform: bool) {
        let times = self.reported.entry(hash).or_default();
        if *times > u8::from(uniform) {
            return;
        }
        *times += 1;
        let steps = self.machine.steps();
        let wanted = new
            && *times == 1
            && (self.batch.keep_all || {
                let novelty = self.features.absorb(self.profile.of(steps), steps.len());
                novelty.feature || novelty.longer
            });
        let trail = wanted.then(|| Trail { input: self.input.packed(), steps: steps.to_vec() });
        self.harvest.sightings.push(Sighting { hash, run: self.harvest.runs, trail });
    }

    #[inline(never)]
    fn note_failure(&mut self, ending: Ending) {
        self.harvest.work += 80 + cost_of_ending(self.machine, ending);
        if let Some(trouble) = fault::trouble(self.machine, ending) {
            self.note_trouble(trouble);
        }
        if let Ending::Limit(limit) = ending {
            match self.limits.iter_mut().find(|(known, _)| *known == limit) {
                Some((_, count)) => *count += 1,
                None => self.limits.push((limit, 1)),
            }
        }
        let steps = self.machine.steps();
        if self.features.absorb_fault(steps) {
            self.harvest.faulting.push(Trail { input: self.input.packed(), steps: steps.to_vec() });
        }
    }

    fn note_trouble(&mut self, trouble: Trouble) {
        if self.harvest.troubles.iter().all(|(known, _)| *known != trouble) {
            self.harvest.troubles.push((trouble, self.input.packed()));
        }
    }
}

pub fn cost_of_ending(machine: &Machine<'_>, ending: Ending) -> u64 {
    match ending {
        Ending::Fault(Fault::Stuck, _) => COST_OF_HANG,
        Ending::Fault(Fault::Signal(_) | Fault::SystemCall(_) | Fault::StackOverflow, _) => {
            COST_OF_SIGNAL
        }
        Ending::Limit(Limit::Fuel(_)) => machine.target.settings.limits.max_steps,
        _ => 0,
    }
}

fn copy_live(from: &Input, to: &mut Input) {
    for live in &from.live {
        to.values[live.slots()].copy_from_slice(&from.values[live.slots()]);
    }
    to.live.clone_from(&from.live);
}
