//! Runs each input on two versions of a function. Its path is the old one's followed by the new one's,
//! and it faults where the two behave differently.

use std::collections::HashMap;

use kpath_runtime::outcome::{Fault, GiveUp, Outcome};
use kpath_runtime::trace::{Watch, Watched};

use crate::contract::place;
use crate::exec::fault::FaultKey;
use crate::exec::machine::Machine;
use crate::exec::observe::{Observation, Outputs};
use crate::exec::stored::adapted_input;
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::cost::{self, Work};
use crate::model::report::FindingKind;
use crate::model::value::{key_with_names, with_names};
use crate::search::executor::Executor;

/// Factors on work: the runs of the two [`Observation`]s that confirm a difference, and the cost of passing
/// an input to the new version by its description instead of its slots.
const CONFIRMING_RUNS: u64 = 8;
const DESCRIBING_FACTOR: u64 = 10;

pub struct Versions<'a> {
    /// Inputs are drawn by the old version's plan, since existing callers were written for that version.
    pub old: &'a Target<'a>,
    pub new: &'a Target<'a>,
    /// The new name of each renamed parameter, by its old name, and the reverse.
    pub new_names: HashMap<String, String>,
    pub old_names: HashMap<String, String>,
    /// The two plans have the same slots, so an input of one is an input of the other.
    pub share_inputs: bool,
}

/// How the two versions differ on an input. One example is kept of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DifferenceKind {
    Outputs,
    NewFault,
    MendedFault,
}

pub struct BothVersions<'m, 'a> {
    pub machine: &'m mut Machine<'a>,
    versions: &'a Versions<'a>,
    /// The last input, by the new plan.
    pub input: Input,
    pub change: Option<DifferenceKind>,
    steps: Vec<u16>,
    watched: Watched,
    work: Work,
}

impl<'a> Versions<'a> {
    pub fn new(old: &'a Target<'a>, new: &'a Target<'a>) -> Self {
        let new_names = new_names(old, new.function.params.iter().map(|it| &it.variable.name));
        let old_names = new_names.iter().map(|(old, new)| (new.clone(), old.clone())).collect();
        let share_inputs = have_same_slots(old, new, &new_names);
        Versions { old, new, new_names, old_names, share_inputs }
    }
}

/// Whether each slot has the same domain and the same meaning in both plans.
fn have_same_slots(old: &Target<'_>, new: &Target<'_>, names: &HashMap<String, String>) -> bool {
    fn others<'t>(target: &'t Target<'_>) -> impl Iterator<Item = &'t String> {
        target.plan.roots[target.function.params.len()..].iter().map(|it| &it.name)
    }
    fn helpers<'t>(target: &'t Target<'_>) -> impl Iterator<Item = &'t String> {
        target.helpers.iter().flat_map(|it| &it.earlier).map(|it| &it.operation.function.name)
    }
    let named = old.plan.names.iter().map(|(name, slot)| (place::with_names(name, names), *slot));
    (&old.plan.slots, &old.plan.arrays) == (&new.plan.slots, &new.plan.arrays)
        && others(old).map(|key| key_with_names(key, names)).eq(others(new).cloned())
        && helpers(old).eq(helpers(new))
        && named.eq(new.plan.names.iter().cloned())
}

/// The new name of each renamed parameter, by its old name.
pub fn new_names<'n>(
    old: &Target<'_>,
    names: impl Iterator<Item = &'n String>,
) -> HashMap<String, String> {
    let pairs = old.function.params.iter().map(|it| &it.variable.name).zip(names);
    pairs.filter(|(old, new)| old != new).map(|(old, new)| (old.clone(), new.clone())).collect()
}

impl<'m, 'a> BothVersions<'m, 'a> {
    /// The machine must have both targets, and be on the old one. It is left so by every run.
    pub fn new(machine: &'m mut Machine<'a>, versions: &'a Versions<'a>) -> Self {
        machine.set_judging(false);
        machine.switch();
        machine.set_judging(false);
        machine.heed_earlier_faults();
        machine.switch();
        let (input, watched) = (Input::new(&versions.new.plan), Watched::default());
        BothVersions { machine, versions, input, change: None, steps: Vec::new(), watched, work: 0 }
    }

    /// Makes the new version's input, after the old version's run. Returns false if it cannot be made.
    fn pass_on(&mut self, input: &Input) -> bool {
        let Versions { new, new_names, .. } = self.versions;
        let packed = input.packed();
        self.work += cost::unpack_input(packed.len());
        if self.versions.share_inputs {
            return self.input.unpack(&new.plan, &packed) && self.input.packed() == packed;
        }
        self.work += DESCRIBING_FACTOR * cost::unpack_input(packed.len())
            + cost::zero(8 * self.input.values.len() as u64);
        let sequence = self.machine.whole_sequence(input);
        let passed = adapted_input(new, &sequence.before, with_names(sequence.inputs, new_names));
        let passed = passed.ok().filter(|it| it.meets(&new.plan));
        passed.map(|passed| self.input = passed).is_some()
    }

    fn run_one(
        &mut self,
        input: &Input,
        watch: Watch,
        first_branch: usize,
    ) -> Result<Outputs, Outcome> {
        self.machine.mode.watch = watch;
        let outputs = Outputs::of_one_run(self.machine, input);
        self.machine.mode.watch = Watch::None;
        if matches!(watch, Watch::At(at) if at < self.machine.steps().len()) {
            self.watched.clone_from(self.machine.watched());
        }
        self.steps.extend(self.machine.steps().iter().map(|step| step + first_branch as u16));
        self.work += self.machine.work()
            + outputs
                .as_ref()
                .map_or_else(|it| self.machine.target.work_of_outcome(*it), Outputs::work);
        outputs
    }

    /// Calls `body` on the new version, with the last input.
    pub fn on_new<T>(&mut self, body: impl FnOnce(&mut Machine<'a>, &Input) -> T) -> T {
        self.machine.switch();
        let result = body(self.machine, &self.input);
        self.machine.switch();
        result
    }

    /// The outputs of both versions on the last input that a test could rely on, in the old version's names.
    pub fn observe(&mut self, input: &Input) -> Option<[Observation; 2]> {
        let old = Observation::of(self.machine, input).ok()?;
        let mut new = self.on_new(Observation::of).ok()?;
        self.rename(&mut new.outputs);
        Some([old, new])
    }

    fn rename(&self, outputs: &mut Outputs) {
        if !self.versions.old_names.is_empty() {
            outputs.rename(&self.versions.old_names);
        }
    }

    fn compare(&mut self, input: &Input, runs: [Result<Outputs, Outcome>; 2]) -> Outcome {
        let is_fault = |outcome| {
            matches!(
                outcome,
                Outcome::Fault(_)
                    | Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns | GiveUp::Recursion)
            )
        };
        let differ = |a: &Outputs, b: &Outputs| a.notice(b).or_else(|| b.notice(a)).is_some();
        self.change = match runs {
            [Ok(old), Ok(mut new)] => {
                self.rename(&mut new);
                // An address or an unset byte may be all that differs.
                self.work *=
                    if differ(&old, &new) { CONFIRMING_RUNS } else { return Outcome::Returned };
                let sure =
                    self.observe(input).filter(|[old, new]| differ(&old.outputs, &new.outputs));
                sure.map(|_| DifferenceKind::Outputs)
            }
            [Ok(_), Err(new)] if is_fault(new) => Some(DifferenceKind::NewFault),
            [Err(old), Ok(_)] if is_fault(old) => Some(DifferenceKind::MendedFault),
            [Err(outcome), _] | [_, Err(outcome)] => return outcome,
        };
        if self.change.is_some() { Fault::Oracle.into() } else { Outcome::AssumptionFailed }
    }
}

impl DifferenceKind {
    pub fn key(self) -> FaultKey {
        FaultKey {
            routine: 0,
            line: self as u32,
            column: 0,
            kind: FindingKind::Oracle,
            suspected: false,
        }
    }
}

impl Executor for BothVersions<'_, '_> {
    fn run(&mut self, input: &Input, watch: Watch) -> Outcome {
        (self.change, self.work, self.watched.operands) = (None, 0, None);
        self.steps.clear();
        let old = self.run_one(input, watch, 0);
        if matches!(old, Err(Outcome::AssumptionFailed)) || !self.pass_on(input) {
            return Outcome::AssumptionFailed;
        }
        let watch = match watch {
            Watch::At(at) => at.checked_sub(self.steps.len()).map_or(Watch::None, Watch::At),
            other => other,
        };
        let theirs = std::mem::take(&mut self.input);
        self.machine.switch();
        let new = self.run_one(&theirs, watch, self.versions.old.build.program.branches.len());
        self.machine.switch();
        self.input = theirs;
        self.compare(input, [old, new])
    }

    fn steps(&self) -> &[u16] {
        &self.steps
    }

    fn watched(&self) -> &Watched {
        &self.watched
    }

    fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.machine.earlier_branches()
    }

    fn most_turns(&self) -> u64 {
        self.machine.most_turns()
    }

    fn work(&self, _: &Outcome) -> Work {
        self.work
    }

    fn fault_key(&self, _: Outcome) -> Option<FaultKey> {
        self.change.map(DifferenceKind::key)
    }
}
