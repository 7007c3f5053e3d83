//! What a call returned and wrote, in terms that a test can check, and whether that repeats.

pub mod addresses;
mod entry;
mod line_numbers;
mod outputs;
mod reader;
mod records;
mod stub_calls;

use std::collections::HashSet;

use kpath_runtime::Mode;
use kpath_runtime::arena::Arena;
use kpath_runtime::layout::Choices;
use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::Watch;
use rustc_hash::FxHashMap;

use self::addresses::holds_address;
use self::entry::{OutputEntry, Sign};
use self::outputs::{ByIdentity, by_identity};
pub use self::outputs::{Notice, Outputs};
use super::machine::Machine;
use super::target::Target;
use crate::input::walk::Input;
use crate::model::library;
use crate::model::report::Test;
use crate::model::sequence::Sequence;
use crate::model::stub_calls::StubCalls;
use crate::model::value::{EXIT, RUNS_ON, Value, Values};

/// How far addresses move when they are converted to numbers: arbitrary, and below 2^30 so that an
/// address still fits 48 bits. With so many, even one bit of a hash is all but sure to change.
const DISPLACEMENTS: [u32; 12] = [
    0x0f3a_97b7,
    0x22d4_2163,
    0x17ad_ea7b,
    0x26a6_795b,
    0x280b_94b2,
    0x0431_9b08,
    0x00d7_e8a8,
    0x3599_781f,
    0x1099_8d00,
    0x0eff_3116,
    0x3fb8_b797,
    0x1e18_8a7d,
];

/// Why a run makes no test.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Untestable {
    Ended(Outcome),
    /// Its path or its result depends on uninitialised memory, on an address, or on something
    /// else that C leaves open.
    DoesNotRepeat,
}

/// A run with all that a test can rely on.
pub struct Observation {
    pub outputs: Outputs,
    pub steps: Vec<u16>,
    sequence: Sequence,
    stub_calls: Option<StubCalls>,
}

/// The test of an input, which checks what the call has changed.
pub fn observe(machine: &mut Machine<'_>, input: &Input) -> Result<Test, Untestable> {
    Ok(Observation::of(machine, input)?.test(machine.target, &[]))
}

impl Observation {
    /// Runs an input several times, with different addresses, different uninitialised memory and other
    /// choices where C leaves one. The last run, whose steps the machine keeps, is traced by the
    /// runtime and not by the inlined hook.
    pub fn of(machine: &mut Machine<'_>, input: &Input) -> Result<Observation, Untestable> {
        let first = Outputs::of(machine, input, &{ machine.mode }).map_err(Untestable::Ended)?;
        let steps = machine.steps().to_vec();
        if !first.exits() {
            machine.clean_up();
        }
        let sequence = machine.last_sequence(input);
        let mut entries =
            what_repeats(machine, input, &steps, first.0).ok_or(Untestable::DoesNotRepeat)?;
        let replaced: HashSet<String> = entries.iter().filter_map(|e| e.replaces.clone()).collect();
        entries.retain(|entry| !replaced.contains(&entry.key));
        let any_order = machine.logged_stubs().is_some_and(|it| it.any_order);
        let stub_calls =
            stub_calls::expectations(&mut entries).map(|it| StubCalls { any_order, ..it });
        // A test ends a task where its expected calls do.
        if stub_calls.is_none() && entries.first().is_some_and(|entry| entry.key == RUNS_ON) {
            return Err(Untestable::DoesNotRepeat);
        }
        Ok(Observation { outputs: Outputs(entries), steps, sequence, stub_calls })
    }

    /// `checks` are the positions of further outputs to check, which the call leaves as they were.
    pub fn test(&self, target: &Target<'_>, checks: &[usize]) -> Test {
        let entries = self.outputs.0.iter().enumerate().filter(|(_, it)| it.of_call.is_none());
        let checked = entries.filter(|(at, entry)| !entry.is_optional || checks.contains(at));
        Test {
            sequence: self.sequence.clone(),
            path: target.path(&self.steps),
            steps: target.has_many_steps(&self.steps).then_some(self.steps.len()),
            outputs: checked.map(|(_, entry)| entry.finished()).collect(),
            stub_calls: self.stub_calls.clone(),
            ..Test::default()
        }
    }

    /// The outputs that another observation contradicts, and the calls of stubs if it contradicts those.
    pub fn differences(&self, other: &Observation) -> (Values, Option<&StubCalls>) {
        let (ours, theirs) = (&self.outputs, &other.outputs);
        let contradicted = theirs.failing(ours).map(|at| &theirs.0[at]);
        let keys: HashSet<_> = ours
            .failing(theirs)
            .map(|at| &ours.0[at])
            .chain(contradicted)
            .map(OutputEntry::identity)
            .collect();
        let is_shown = |it: &&OutputEntry| {
            keys.contains(&it.identity()) || (ours.exits() != theirs.exits() && !it.is_optional)
        };
        let (calls, values): (Vec<_>, Vec<_>) =
            ours.0.iter().filter(is_shown).partition(|it| it.of_call.is_some());
        (
            values.into_iter().map(OutputEntry::finished).collect(),
            self.stub_calls.as_ref().filter(|_| !calls.is_empty()),
        )
    }

    /// The positions of the optional outputs that `stored` has too, with the same value.
    pub fn checks_among(&self, stored: &Values) -> Vec<usize> {
        let agrees = |(key, value)| stored.get::<String>(&key) == Some(&value);
        let entries = self.outputs.0.iter().enumerate();
        entries
            .filter(|(_, it)| it.is_optional && agrees(it.finished()))
            .map(|(at, _)| at)
            .collect()
    }
}

fn outputs(
    machine: &mut Machine<'_>,
    input: &Input,
    mode: &Mode,
) -> Result<Vec<OutputEntry>, Outcome> {
    Ok(Outputs::of(machine, input, mode)?.0)
}

/// Those of an ordinary run's `entries` that a test can rely on. Nothing if there can be no test.
fn what_repeats(
    machine: &mut Machine<'_>,
    input: &Input,
    steps: &[u16],
    mut entries: Vec<OutputEntry>,
) -> Option<Vec<OutputEntry>> {
    let (target, usual, none) = (machine.target, machine.mode, Choices::default());
    let compares = (target.reaches().flat_map(|reach| &reach.externals))
        .any(|symbol| library::find(symbol).is_some_and(|function| function.returns_sign));
    let keeps_truths = target.reaches().any(|reach| reach.keeps_truths);
    let mut with_choices = |choices| {
        let others = outputs(machine, input, &Mode { choices, ..usual }).ok()?;
        (machine.steps() == steps).then_some(others)
    };
    let other_magnitudes = match compares {
        true => Some(with_choices(Choices { other_magnitudes: true, ..none })?),
        false => None,
    };
    let other_truths = match keeps_truths {
        true => Some(with_choices(Choices { other_truths: true, ..none })?),
        false => None,
    };

    let converts = target.reaches().any(|reach| reach.converts_addresses);
    let subtracts = target.reaches().any(|reach| reach.subtracts_pointers);
    for displacement in DISPLACEMENTS.into_iter().filter(|_| converts || subtracts) {
        let mode = Mode { choices: Choices { displacement, ..none }, ..usual };
        let again = outputs(machine, input, &mode);
        let again = match (again, machine.runtime.take_subtracted_objects()) {
            (again, true) => again.ok()?,
            (Ok(again), false) if converts => again,
            // Nothing rests on an address, or the code gets a pointer back by other means than a
            // cast, and so cannot run like this.
            _ => break,
        };
        entries =
            in_common(entries, again, machine.arena()).filter(|_| machine.steps() == steps)?;
    }
    // Fills that differ in sign and in being zero, and shifts that change the low bits of addresses.
    let uneven = Choices { fill_step: 1, ..none };
    let modes = [
        Mode { descending: true, ..usual },
        Mode { fill: 0, shift: 1, ..usual },
        Mode { fill: 0x5f, shift: 7, choices: uneven, watch: Watch::All, ..usual },
    ];
    for mode in modes {
        let again = outputs(machine, input, &mode).ok()?;
        // Code such as `memmove` goes by the order of addresses, and must only come to the same result.
        if !mode.descending && machine.steps() != steps {
            return None;
        }
        entries = in_common(entries, again, machine.arena())?;
    }

    let by_sign = |first: i128, other: i128| {
        (first.signum() == other.signum()).then_some(if first < 0 {
            Sign::Negative
        } else {
            Sign::Positive
        })
    };
    let by_truth = |first: i128, other: i128| (first != 0 && other != 0).then_some(Sign::NotZero);
    let trials: [(_, SignRule); 2] = [(other_truths, by_truth), (other_magnitudes, by_sign)];
    let trials: Vec<_> = trials
        .iter()
        .filter_map(|(others, how)| Some((by_identity(others.as_ref()?), *how)))
        .collect();
    let mut kept = Vec::new();
    for entry in entries {
        let must_stay = entry.key == EXIT;
        match weakened(entry, &trials) {
            weaker if must_stay => kept.push(weaker.filter(|entry| entry.sign.is_none())?),
            weaker => kept.extend(weaker),
        }
    }
    Some(kept)
}

/// Given an output's differing values in two runs, the comparison with zero that a test can still make.
type SignRule = fn(i128, i128) -> Option<Sign>;

/// What is left of an entry after runs with other choices: all of it, how it compares with zero, or nothing.
fn weakened(mut entry: OutputEntry, trials: &[(ByIdentity<'_>, SignRule)]) -> Option<OutputEntry> {
    for (others, relation) in trials {
        match (&entry.value, *others.get(&entry.identity())?) {
            (first, other) if first == other => {}
            // `in_common` may have kept only the start.
            (Value::List(first), Value::List(other)) if other.starts_with(first) => {}
            (Value::Int(first), Value::Int(other))
                if !entry.is_optional && entry.of_call.is_none() =>
            {
                entry.sign.get_or_insert(relation(*first, *other)?);
            }
            _ => return None,
        }
    }
    Some(entry)
}

/// What two runs agree on, unless they disagree on something that the function was bound to set.
fn in_common(
    earlier: Vec<OutputEntry>,
    later: Vec<OutputEntry>,
    arena: &Arena,
) -> Option<Vec<OutputEntry>> {
    let can_go = |entry: &OutputEntry| entry.may_be_unset || entry.is_optional;
    let mut later: FxHashMap<_, &OutputEntry> =
        later.iter().map(|entry| (entry.identity(), entry)).collect();
    let others: Vec<_> = earlier.iter().map(|entry| later.remove(&entry.identity())).collect();
    later.into_values().all(can_go).then_some(())?;
    let mut common = Vec::new();
    for (mut entry, other) in earlier.into_iter().zip(others) {
        let may_go = entry.may_be_unset || (entry.is_optional && other.is_none_or(can_go));
        match (&mut entry.value, other.map(|other| &other.value)) {
            (first, Some(other)) if first == other && !holds_address(first, arena) => {
                common.push(entry)
            }
            _ if !may_go => return None,
            (Value::List(first), Some(Value::List(other))) => {
                first.truncate(
                    first
                        .iter()
                        .zip(other)
                        .take_while(|(a, b)| a == b && !holds_address(a, arena))
                        .count(),
                );
                common.extend((!first.is_empty()).then_some(entry));
            }
            _ => {}
        }
    }
    Some(common)
}
