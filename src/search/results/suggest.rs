//! A `--require` that states the cause of a finding, and so rules out more than its one input.

use std::ops::RangeInclusive;

use kpath_runtime::outcome::{Access, Outcome};

use crate::contract::expr::{Builtin, Expr};
use crate::contract::place::{atoms, plus};
use crate::contract::polynomial::simplified;
use crate::exec::fault::{self, FaultKey, MOST_MISSING_BYTES};
use crate::exec::machine::Machine;
use crate::input::domain::Number;
use crate::input::mutate::Mutator;
use crate::input::plan::{ObjectInfo, SlotRole};
use crate::input::random;
use crate::input::walk::{Input, Keep};
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::FindingKind;
use crate::search::problem::dictionary;

/// The numbers that are tried as the cause, and the runs for that: enough to halve the range of a few dozen.
const MOST_SLOTS: usize = 48;
const MOST_RUNS: u32 = 2_000;
/// The inputs near that of the finding on which a clause is tried.
const CURE_RUNS: u32 = 500;
/// The runs for a finding whose run kpath gave up on. They are few, since each is long.
const MOST_LONG_RUNS: u32 = 40;
/// Where runs are so slow that this does not last, a finding gets no advice.
const MOST_WORK: Work = 200 * MILLISECOND;

struct Adviser<'m, 'a> {
    machine: &'m mut Machine<'a>,
    input: &'m Input,
    key: FaultKey,
    runs_left: u32,
    work_left: Work,
}

/// `overrun` is the object of the input that the run accessed out of bounds, if there is one.
pub fn suggest(
    machine: &mut Machine<'_>,
    input: &Input,
    key: FaultKey,
    overrun: Option<(&ObjectInfo, Access)>,
) -> Option<String> {
    let plan = &machine.target.plan;
    let is_live =
        |slot: usize| input.live.iter().any(|live| live.array.is_none() && live.first == slot);
    let number =
        |(name, slot): &(Expr, usize)| match plan.slots[*slot].domain.decode(input.values[*slot]) {
            Number::Whole(value) if is_live(*slot) => Some((name.to_string(), *slot, value)),
            _ => None,
        };
    let mut numbers: Vec<_> = plan.names.iter().filter_map(number).collect();
    // After shrinking, what is still large is most likely to blame; for a null pointer, a pointer is.
    let is_pointer = |slot: usize| plan.slots[slot].role == SlotRole::Presence;
    numbers.sort_by_key(|&(_, slot, value)| {
        let misfit = is_pointer(slot) != (key.kind == FindingKind::NullDereference);
        (
            misfit,
            value != 0 && key.kind == FindingKind::DivisionByZero,
            std::cmp::Reverse(value.unsigned_abs()),
        )
    });
    numbers.truncate(MOST_SLOTS);
    let mut adviser = Adviser {
        machine,
        input,
        key,
        runs_left: if key.suspected { MOST_LONG_RUNS } else { MOST_RUNS },
        work_left: MOST_WORK,
    };
    let about_array =
        overrun.and_then(|(object, access)| {
            let index = access.offset.div_euclid(object.stride as i64).into();
            let is_index = |(_, slot, value): &&(String, usize, i128)| {
                plan.slots[*slot].role == SlotRole::Number && *value == index
            };
            match numbers.iter().filter(is_index).find(|(_, slot, _)| {
                index < 0 || adviser.passes(*slot, 0) || access.object_size == 0
            }) {
                Some((name, ..)) => Some(format!("0 <= {name} < len({})", object.place)),
                // A function that reads `a[0]` first most likely needs an array that is not empty.
                None if access.object_size == 0
                    && numbers
                        .iter()
                        .any(|(_, slot, value)| *value == 0 && adviser.passes(*slot, 1)) =>
                {
                    None
                }
                None => more_elements(object, &access),
            }
        });
    about_array.or_else(|| {
        numbers.iter().find_map(|(name, slot, value)| adviser.bound(name, *slot, *value))
    })
}

/// A guessed length that is just too short may simply be a wrong guess.
fn more_elements(object: &ObjectInfo, access: &Access) -> Option<String> {
    // What overruns a single record is an index into its last member.
    let len = object
        .guessed_len
        .clone()
        .filter(|len| *len != Expr::Int(1) || object.stride <= access.size)?;
    let is_hidden = atoms(&len).iter().any(|atom| matches!(atom, Expr::Call(Builtin::Len, _)));
    let missing = u64::try_from(access.offset)
        .ok()?
        .saturating_add(access.size)
        .checked_sub(access.object_size)?;
    let last = simplified(plus(len, i128::from(missing.div_ceil(object.stride)) - 1));
    (missing < MOST_MISSING_BYTES && !is_hidden)
        .then(|| format!("\\valid({} + (0 .. {last}))", object.place))
}

impl Adviser<'_, '_> {
    /// `None` once the work is spent.
    fn run(&mut self, input: &Input) -> Option<Outcome> {
        let outcome = (self.work_left > 0).then(|| self.machine.run(input))?;
        self.work_left = self.work_left.saturating_sub(self.machine.work());
        Some(outcome)
    }

    /// Whether the input makes a passing run once one slot has another value.
    fn passes(&mut self, slot: usize, value: i128) -> bool {
        let plan = &self.machine.target.plan;
        let mut trial = self.input.clone();
        trial.values[slot] = plan.slots[slot].domain.nearest(Number::Whole(value));
        self.runs_left = self.runs_left.saturating_sub(1);
        self.runs_left > 0
            && trial.choose(plan, &mut Keep)
            && trial.values[slot] != self.input.values[slot]
            && self.run(&trial).is_some_and(|outcome| outcome.has_path())
    }

    /// A clause on one number or pointer that the input breaks, and that a passing input meets.
    fn bound(&mut self, name: &str, slot: usize, value: i128) -> Option<String> {
        if self.machine.target.plan.slots[slot].role == SlotRole::Presence {
            return (value == 0 && self.passes(slot, 1)).then(|| format!("{name} != \\null"));
        }
        let (clause, allowed) = match [-1, 1].map(|step| self.passes(slot, value + step)) {
            // A clause that rules out one value would only hide the finding.
            [true, true] => return None,
            [true, false] => (format!("{name} < {value}"), i128::MIN..=value - 1),
            [false, true] => (format!("{name} > {value}"), value + 1..=i128::MAX),
            [false, false] => {
                let (mut good, mut bad) =
                    ([0, 1].into_iter().find(|&good| self.passes(slot, good))?, value);
                while good.abs_diff(bad) > 1 {
                    let middle = good + (bad - good) / 2;
                    *(if self.passes(slot, middle) { &mut good } else { &mut bad }) = middle;
                }
                match good < value {
                    true => (format!("{name} <= {good}"), i128::MIN..=good),
                    false => (format!("{name} >= {good}"), good..=i128::MAX),
                }
            }
        };
        self.is_cure(slot, allowed).then_some(clause)
    }

    /// Whether no input of a trial has the fault while a slot keeps to a range.
    fn is_cure(&mut self, slot: usize, allowed: RangeInclusive<i128>) -> bool {
        let (plan, dictionary) = (&self.machine.target.plan, dictionary(self.machine.target));
        let (mut trial, mut random) = (self.input.clone(), random::stream(0, 0));
        let domain = &plan.slots[slot].domain;
        self.runs_left > 0
            && (0..self.runs_left.min(CURE_RUNS)).all(|_| {
                trial.copy_live_from(self.input);
                Mutator { plan, dictionary: &dictionary, random: &mut random }
                    .havoc(&mut trial, self.input);
                let value = domain
                    .decode(trial.values[slot])
                    .whole()
                    .clamp(*allowed.start(), *allowed.end());
                trial.values[slot] = domain.nearest(Number::Whole(value));
                let is_allowed = trial.choose(plan, &mut Keep)
                    && allowed.contains(&domain.decode(trial.values[slot]).whole());
                !is_allowed
                    || self
                        .run(&trial)
                        .is_some_and(|it| fault::key_of(self.machine, it) != Some(self.key))
            })
    }
}
