//! Runs mutants on one input, within a budget, and says which of them its test would notice.
//!
//! One run of the original shows the mutants that compute something else anywhere: they are
//! *infected*. Only those are run.

use std::collections::{BTreeSet, HashMap};

use kpath_runtime::Mode;
use kpath_runtime::mutation::{Aim, Selected};
use kpath_runtime::outcome::{GiveUp, Outcome};

use crate::exec::machine::Machine;
use crate::exec::observe::{Notice, Observation, Outputs};
use crate::exec::target::Target;
use crate::input::shrink::{copied_slots, shrink};
use crate::input::walk::Input;
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::report::Test;
use crate::search::batch::Packed;

/// A mutant is run on the first so many inputs that infect it, and then ever more seldom: most that
/// last so long can make no difference.
const EAGER_TRIES: u64 = 64;
/// A mutant that reaches `--max-steps` is taken not to end if the original needs under this fraction of them.
const ENDLESS_FRACTION: u64 = 10;
/// The least number of runs that making an [`Observation`] takes.
const OBSERVED_RUNS: u64 = 4;
/// More would seldom make an input plainer.
const MOST_SHRINK_WORK: Work = 10 * MILLISECOND;

pub struct Kill {
    pub mutant: u32,
    notice: Notice,
}

/// An input with its test, and mutants that the test kills.
pub struct JudgedInput {
    pub input: Packed,
    pub observation: Observation,
    pub kills: Vec<Kill>,
}

#[derive(Clone, Copy, Default)]
struct MutantCounts {
    infections: u64,
    tries: u64,
}

pub struct Judge<'m, 'a> {
    pub machine: &'m mut Machine<'a>,
    pub work: Work,
    limit: Work,
    watched: BTreeSet<u32>,
    /// By mutant.
    records: Vec<MutantCounts>,
}

impl JudgedInput {
    pub fn mutants(&self) -> impl Iterator<Item = u32> + '_ {
        self.kills.iter().map(|kill| kill.mutant)
    }

    /// From another trial of the same input.
    pub fn add_kills(&mut self, other: JudgedInput) {
        let known: BTreeSet<u32> = self.mutants().collect();
        self.kills.extend(other.kills.into_iter().filter(|kill| !known.contains(&kill.mutant)));
    }

    pub fn test(&self, target: &Target<'_>, numbers: &HashMap<u32, u32>) -> Test {
        let check =
            |kill: &Kill| if let Notice::WithCheck(at) = kill.notice { Some(at) } else { None };
        let kills: BTreeSet<u32> = self.mutants().map(|mutant| numbers[&mutant]).collect();
        let checks: Vec<usize> = self.kills.iter().filter_map(check).collect();
        Test { kills: kills.into_iter().collect(), ..self.observation.test(target, &checks) }
    }
}

impl<'m, 'a> Judge<'m, 'a> {
    pub fn new(machine: &'m mut Machine<'a>, limit: Work) -> Self {
        machine.set_judging(false);
        machine.heed_earlier_faults();
        let records = vec![MutantCounts::default(); machine.target.build.program.mutations.len()];
        Judge { machine, work: 0, limit, watched: BTreeSet::new(), records }
    }

    pub fn target(&self) -> &'a Target<'a> {
        self.machine.target
    }

    pub fn allow(&mut self, more: Work) {
        self.limit = self.limit.max(self.work) + more;
    }

    pub fn work_left(&self) -> Work {
        self.limit.saturating_sub(self.work)
    }

    /// Only these mutants are checked for infection from now on.
    pub fn watch(&mut self, mutants: &BTreeSet<u32>) {
        for &mutant in self.watched.symmetric_difference(mutants) {
            self.machine.mutants().set_watched(mutant, mutants.contains(&mutant));
        }
        self.watched.clone_from(mutants);
    }

    pub fn retire(&mut self, trial: &JudgedInput, live: &mut BTreeSet<u32>) {
        for mutant in trial.mutants() {
            live.remove(&mutant);
            self.watched.remove(&mutant);
            self.machine.mutants().set_watched(mutant, false);
        }
    }

    fn charge(&mut self, runs: u64) {
        let sites = self.machine.mutants().visits;
        self.work += cost::run_with_mutants(runs * self.machine.work(), sites);
    }

    /// Runs the original. The runtime then has what was reached and infected.
    pub fn probe(&mut self, input: &Input, aim: Option<Aim>) -> Outcome {
        self.machine.mutants().select(Selected::Watch(aim));
        let outcome = self.machine.run_as(input, &Mode { fill: 0, ..self.machine.mode });
        // Watching a site takes longer than passing it.
        self.machine.mutants().visits *= 2;
        self.charge(1);
        self.work += self.target().work_of_outcome(outcome);
        outcome
    }

    /// The mutants that the last probe has infected, and that are due to be run: see [`EAGER_TRIES`].
    pub fn due(&mut self) -> Vec<u32> {
        let mut infected = self.machine.mutants().infected.clone();
        infected.retain(|&mutant| {
            let record = &mut self.records[mutant as usize];
            record.infections += 1;
            let is_due = record.tries * record.tries < EAGER_TRIES * record.infections;
            record.tries += u64::from(is_due);
            is_due
        });
        infected
    }

    /// The watched mutants that an input kills, if any.
    pub fn score(&mut self, input: &Input) -> Option<JudgedInput> {
        (self.work_left() > 0 && self.probe(input, None).has_path()).then_some(())?;
        let due = self.due();
        self.trial(input, &due)
    }

    /// As [`Judge::score`], but it runs every infected mutant, however often that was tried before.
    pub fn score_fully(&mut self, input: &Packed) -> Option<JudgedInput> {
        let input = Input::unpacked(&self.target().plan, input);
        (self.work_left() > 0 && self.probe(&input, None).has_path()).then_some(())?;
        let infected = self.machine.mutants().infected.clone();
        self.trial(&input, &infected)
    }

    fn outputs(&mut self, input: &Input, selector: Selected) -> Result<Outputs, Outcome> {
        self.machine.mutants().select(selector);
        let outputs = Outputs::of_one_run(self.machine, input);
        self.charge(1);
        self.work +=
            outputs.as_ref().map_or_else(|it| self.target().work_of_outcome(*it), Outputs::work);
        outputs
    }

    /// How a test that `expects` some outputs of a path of so many `steps` would notice a mutant's run.
    fn notice(
        &self,
        (expects, steps): (&Outputs, usize),
        run: &Result<Outputs, Outcome>,
    ) -> Option<Notice> {
        let is_short = ENDLESS_FRACTION * steps as u64 <= self.target().settings.limits.max_steps;
        match run {
            Ok(outputs) => expects.notice(outputs),
            Err(Outcome::Fault(_)) => Some(Notice::AsItIs),
            Err(Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns | GiveUp::Recursion)) if is_short => {
                Some(Notice::AsItIs)
            }
            Err(_) => None,
        }
    }

    /// `None` if the input kills none of the mutants.
    pub fn trial(&mut self, input: &Input, mutants: &[u32]) -> Option<JudgedInput> {
        mutants.first()?;
        let original = self.outputs(input, Selected::Original).ok()?;
        let (steps, mut suspects) = (self.machine.steps().len(), Vec::new());
        for &mutant in mutants {
            let run = self.outputs(input, Selected::Mutant(mutant));
            suspects.extend(self.notice((&original, steps), &run).map(|_| (mutant, run)));
        }
        suspects.first()?;
        // Only now is it worth finding out which of the outputs a test can rely on.
        self.machine.mutants().select(Selected::Original);
        self.machine.set_judging(true);
        let observation = Observation::of(self.machine, input);
        self.machine.set_judging(false);
        self.charge(OBSERVED_RUNS);
        self.work += 2 * OBSERVED_RUNS * original.work();
        let observation = observation.ok()?;
        let kill = |(mutant, run): &(u32, _)| {
            Some(Kill { mutant: *mutant, notice: self.notice((&observation.outputs, steps), run)? })
        };
        let kills: Vec<Kill> = suspects.iter().filter_map(kill).collect();
        (!kills.is_empty()).then(|| JudgedInput { input: input.packed(), observation, kills })
    }

    /// Whether an input seems to kill all the mutants.
    fn kills_all(&mut self, input: &Input, mutants: &[u32], path: &[u16]) -> bool {
        let Ok(original) = self.outputs(input, Selected::Original) else { return false };
        self.machine.steps() == path
            && mutants.iter().all(|&mutant| {
                let run = self.outputs(input, Selected::Mutant(mutant));
                self.notice((&original, path.len()), &run).is_some()
            })
    }

    /// Adds the `mutants` to a trial's kills, if its input kills them all. Returns whether it does.
    pub fn extend(&mut self, trial: &mut JudgedInput, mutants: &[u32]) -> bool {
        let input = Input::unpacked(&self.target().plan, &trial.input);
        let more = (self.work_left() > 0
            && self.kills_all(&input, mutants, &trial.observation.steps))
        .then(|| self.trial(&input, mutants));
        let more = more.flatten().filter(|more| more.kills.len() == mutants.len());
        more.map(|more| trial.add_kills(more)).is_some() || mutants.is_empty()
    }

    /// A plainer input with the same path and the same kills.
    pub fn shrink(&mut self, trial: JudgedInput, work: Work) -> JudgedInput {
        let (plan, end) = (&self.target().plan, self.work + work.min(MOST_SHRINK_WORK));
        let (mutants, path) = (Vec::from_iter(trial.mutants()), &trial.observation.steps);
        let small = shrink(plan, Input::unpacked(plan, &trial.input), &mut |input| {
            self.work += cost::shrink_attempt(copied_slots(plan, input));
            (self.work < end).then(|| self.kills_all(input, &mutants, path))
        });
        let again = (small.packed() != trial.input).then(|| self.trial(&small, &mutants)).flatten();
        again.filter(|again| again.kills.len() == mutants.len()).unwrap_or(trial)
    }
}
