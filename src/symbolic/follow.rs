//! Follows one input through the code, and holds that against a run of the compiled code.

use std::ops::Range;

use anyhow::Result;
use kpath_runtime::layout::{PAGE, STACK_SIZE, STACK_TOP};
use kpath_runtime::outcome::{Fault, Outcome};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_128;

use super::decisions::{self, Decision, Kind, Stop};
use super::doubt::Doubt;
use super::state::{Memory, Record, State};
use super::symbols::Symbols;
use super::{ensures, inputs};
use crate::exec::machine::Machine;
use crate::exec::stepping::Places;
use crate::input::plan::Plan;
use crate::input::walk::Input;
use crate::model::cost::{self, Work};
use crate::smt::terms::{Terms, Value};

/// For the variables that are in no object: the far end of C's stack. Its address, which queries may
/// have, is the same in every process. Code that needs more is not followed.
const STACK: Range<u64> = STACK_TOP - STACK_SIZE + 16 * PAGE..STACK_TOP - STACK_SIZE + (1 << 20);

pub struct Follower<'m, 'a> {
    pub machine: &'m mut Machine<'a>,
    pub(super) symbols: Symbols<'a>,
    /// Those of the machine's other target, where two versions are compared.
    other: Option<Symbols<'a>>,
    /// See [`State::mutants`].
    pub(super) mutants: FxHashMap<u32, Vec<u32>>,
}

pub(super) struct Followed {
    pub decisions: Vec<Decision>,
    pub doubt: Option<Doubt>,
    /// The hash of its steps, if they are a path.
    pub path: Option<u128>,
    pub steps: Vec<u16>,
    pub work: Work,
}

/// How the call under test ends: with its result, if that is a number of at most 16 bytes.
type Ending = decisions::Result<Option<Value>>;

impl<'m, 'a> Follower<'m, 'a> {
    pub fn new(machine: &'m mut Machine<'a>) -> Result<Self> {
        let symbols = Symbols::of(machine.target)?;
        Ok(Follower { machine, symbols, other: None, mutants: FxHashMap::default() })
    }

    /// The machine's two targets must have the same slots.
    pub fn of_versions(machine: &'m mut Machine<'a>) -> Result<Self> {
        machine.switch();
        let other = Symbols::of(machine.target);
        machine.switch();
        Ok(Follower { other: Some(other?), ..Follower::new(machine)? })
    }

    /// The machine must run the code that has the mutants.
    pub fn of_mutants(machine: &'m mut Machine<'a>, mutants: &[u32]) -> Result<Self> {
        let mut follower = Follower::new(machine)?;
        let mutations = &follower.machine.target.build.program.mutations;
        mutants.iter().for_each(|&it| {
            follower.mutants.entry(mutations[it as usize].site).or_default().push(it)
        });
        Ok(follower)
    }

    pub(super) fn compares_versions(&self) -> bool {
        self.other.is_some()
    }

    pub(super) fn plan(&self) -> &'a Plan {
        &self.machine.target.plan
    }

    pub(super) fn follow(&mut self, input: &Input, terms: &mut Terms) -> Followed {
        let (mut record, mut work) = (Record::default(), 0);
        let (old, steps) = self.follow_one(input, terms, &mut record, &mut work);
        let has_path = |ending: &Ending| {
            ending.is_ok() || matches!(ending, Err(Stop::Outcome(it)) if it.has_path())
        };
        let path = has_path(&old).then(|| xxh3_128(bytemuck::cast_slice(&steps)));
        if self.other.is_some() && old != Err(Stop::Outcome(Outcome::AssumptionFailed)) {
            self.switch();
            let (new, _) = self.follow_one(input, terms, &mut record, &mut work);
            self.switch();
            let is_same = match (old, new) {
                (Ok(Some(old)), Ok(Some(new))) if old.width == new.width => terms.equal(old, new),
                (Ok(None), Ok(None)) => Value::truth(true),
                (Err(Stop::Outcome(Outcome::Fault(_))), Err(Stop::Outcome(Outcome::Fault(_)))) => {
                    Value::truth(true)
                }
                _ => Value::truth(false),
            };
            if is_same.bits == 0 {
                record.doubt.get_or_insert(Doubt::Diverged);
            } else if is_same.term.is_some() {
                let decision = Decision {
                    kind: Kind::Same,
                    subject: is_same,
                    way: 1,
                    clock: record.clock,
                    position: 0,
                };
                record.decisions.push(decision);
            }
        }
        work += cost::FOLLOWED_INSTRUCTION * (record.clock + record.effort);
        Followed { decisions: record.decisions, doubt: record.doubt, path, steps, work }
    }

    fn switch(&mut self) {
        self.machine.switch();
        self.other.iter_mut().for_each(|other| std::mem::swap(&mut self.symbols, other));
    }

    /// Returns the steps of the compiled code too.
    fn follow_one(
        &mut self,
        input: &Input,
        terms: &mut Terms,
        record: &mut Record,
        work: &mut Work,
    ) -> (Ending, Vec<u16>) {
        let (target, outcome) = (self.machine.target, self.machine.run(input));
        let steps = self.machine.steps().to_vec();
        *work += 2 * (self.machine.work() + target.work_of_outcome(outcome));
        let places = match outcome {
            // Following it would only take long.
            Outcome::Fault(Fault::Stuck | Fault::StackOverflow) => Err(Stop::TooLong),
            _ if target.reach.uses_float_environment => Err(Stop::Unsupported),
            _ => self.machine.begin_stepping(input).map_err(Stop::Outcome),
        };
        let memory = Memory { stack: STACK, ..Memory::default() };
        let mut state =
            State::new(self.machine, &self.symbols, terms, input, record, memory, &self.mutants);
        let ending = places.and_then(|places| call(&mut state, &places, self.other.is_none()));
        let agrees = state.machine.steps() == steps;
        let doubt = match ending {
            Err(Stop::Unsupported) => Some(Doubt::UnsupportedCode),
            Err(Stop::TooLong) => Some(Doubt::LongRun),
            Err(Stop::BeyondK) => {
                (!steps.starts_with(state.machine.steps())).then_some(Doubt::Diverged)
            }
            _ if matches!(outcome, Outcome::GaveUp(_)) => Some(Doubt::GaveUp),
            _ if self.other.is_some() && state.has_effects => Some(Doubt::Concrete),
            Ok(_) => (!agrees || outcome != Outcome::Returned).then_some(Doubt::Diverged),
            Err(Stop::Outcome(ours)) => {
                (!agrees || ours.has_path() != outcome.has_path()).then_some(Doubt::Diverged)
            }
        };
        doubt.into_iter().for_each(|doubt| state.doubt(doubt));
        (ending, steps)
    }
}

fn call(state: &mut State<'_, '_>, places: &Places, is_judged: bool) -> Ending {
    let (target, symbols) = (state.machine.target, state.symbols);
    inputs::plant(state, places)?;
    let has_old = is_judged && target.postconditions.clauses.iter().any(|clause| clause.has_old);
    state.memory.old = has_old.then(FxHashMap::default);
    let thunk = symbols.code.symbols[symbols.thunk].body.as_ref().ok_or(Stop::Unsupported)?;
    state.interpret(thunk, &[places.list, places.result].map(Value::word), 0)?;
    if is_judged {
        ensures::check(state, places)?;
    }
    let returns = &target.types()[target.function.returns];
    returns.is_integer().then(|| state.load_at(places.result, returns.size)).transpose()
}
