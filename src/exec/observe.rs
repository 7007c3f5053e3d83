//! What a call returned and wrote, in terms that a test can check, and whether that repeats.

mod addresses;
mod entry;
mod reader;
mod records;

use std::collections::{HashMap, HashSet};

use kpath_runtime::Mode;
use kpath_runtime::arena::Arena;
use kpath_runtime::layout::Choices;
use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::Watch;

use self::addresses::holds_address;
use self::entry::Entry;
use self::reader::Reader;
use super::machine::Machine;
use crate::input::walk::Input;
use crate::model::library;
use crate::model::report::Test;
use crate::model::value::{EXIT, STDOUT, Value, Values};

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

/// Runs an input several times, with different addresses, different uninitialised memory and other
/// choices where C leaves one. The last run, whose steps the machine keeps, is traced by the runtime
/// and not by the inlined hook.
pub fn observe(machine: &mut Machine<'_>, input: &Input) -> Result<Test, Untestable> {
    let usual = machine.mode;
    let entries = outputs(machine, input, &usual).map_err(Untestable::Ended)?;
    let steps = machine.steps().to_vec();
    if entries.iter().all(|entry| entry.key != EXIT) {
        machine.clean_up();
    }
    let sequence = machine.last_sequence(input);
    let mut entries =
        what_repeats(machine, input, &steps, entries).ok_or(Untestable::DoesNotRepeat)?;
    let replaced: HashSet<String> = entries.iter().filter_map(|e| e.replaces.clone()).collect();
    entries.retain(|entry| !replaced.contains(&entry.key));
    let outputs: Values =
        entries.into_iter().map(|entry| (entry.key.clone(), entry.finished())).collect();
    Ok(Test { sequence, path: machine.target.path(&steps), outputs })
}

/// Those of an ordinary run's `entries` that a test can rely on. Nothing if there can be no test.
fn what_repeats(
    machine: &mut Machine<'_>,
    input: &Input,
    steps: &[u16],
    mut entries: Vec<Entry>,
) -> Option<Vec<Entry>> {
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
        (first.signum() == other.signum()).then_some(if first < 0 { "<" } else { ">" })
    };
    let by_truth = |first: i128, other: i128| (first != 0 && other != 0).then_some("!=");
    let trials: [(_, Relation); 2] = [(other_truths, by_truth), (other_magnitudes, by_sign)];
    let trials: Vec<_> = trials
        .iter()
        .filter_map(|(others, how)| Some((by_identity(others.as_ref()?), *how)))
        .collect();
    let mut kept = Vec::new();
    for entry in entries {
        let must_stay = entry.key == EXIT;
        match weakened(entry, &trials) {
            weaker if must_stay => kept.push(weaker.filter(|entry| entry.key == EXIT)?),
            weaker => kept.extend(weaker),
        }
    }
    Some(kept)
}

fn outputs(machine: &mut Machine<'_>, input: &Input, mode: &Mode) -> Result<Vec<Entry>, Outcome> {
    machine.prepare(input, mode)?;
    machine.fill_result(mode.fill);
    let before = Reader::new(machine, input, None).read();
    if mode.choices.fill_step != 0 {
        // The initializers of a test need not clear the padding.
        for (nth, (record, bits)) in (0u64..).zip(&before.padding) {
            let junk = (2 * nth + 1).to_le_bytes()[0];
            for bit in bits.clone() {
                let byte = &mut machine.runtime.arena_mut().bytes_mut(record + bit / 8, 1)[0];
                *byte |= (junk >> ((bit - bits.start) % 8) & 1) << (bit % 8);
            }
        }
    }
    let mut entries = match machine.call() {
        Outcome::Returned if !machine.settle() => return Err(Outcome::AssumptionFailed),
        Outcome::Returned => {
            let mut after = Reader::new(machine, input, Some(&before)).read().entries;
            let before = by_identity(&before.entries);
            after.retain(|entry| {
                entry.always || before.get(&entry.identity()) != Some(&&entry.value)
            });
            after
        }
        Outcome::Exited(status) => vec![Entry::new(EXIT.to_owned(), Value::Int(status.into()))],
        other => return Err(other),
    };
    let printed = machine.printed();
    if !printed.is_empty() {
        entries.push(Entry::new(STDOUT.to_owned(), Value::Text(printed.to_vec())));
    }
    if entries.iter().all(|entry| entry.key != EXIT) {
        let getter = |(key, value)| Entry { may_be_unset: true, ..Entry::new(key, value) };
        entries.extend(machine.call_getters().into_iter().map(getter));
    }
    Ok(entries)
}

type ByIdentity<'a> = HashMap<(String, bool), &'a Value>;

fn by_identity(entries: &[Entry]) -> ByIdentity<'_> {
    entries.iter().map(|entry| (entry.identity(), &entry.value)).collect()
}

/// The C operator that holds between zero and both of two numbers that differ, if one is to be trusted.
type Relation = fn(i128, i128) -> Option<&'static str>;

/// What is left of an entry after runs with other choices: all of it, how it compares with zero, or nothing.
fn weakened(entry: Entry, trials: &[(ByIdentity<'_>, Relation)]) -> Option<Entry> {
    let mut weakest = None;
    for (others, relation) in trials {
        match (&entry.value, *others.get(&entry.identity())?) {
            (first, other) if first == other => {}
            // `in_common` may have kept only the start.
            (Value::List(first), Value::List(other)) if other.starts_with(first) => {}
            (Value::Int(first), Value::Int(other)) => {
                weakest.get_or_insert(relation(*first, *other)?);
            }
            _ => return None,
        }
    }
    Some(match weakest {
        Some(operator) => Entry::new(format!("({} {operator} 0)", entry.key), Value::Int(1)),
        None => entry,
    })
}

/// What two runs agree on, unless they disagree on something that the function was bound to set.
fn in_common(earlier: Vec<Entry>, later: Vec<Entry>, arena: &Arena) -> Option<Vec<Entry>> {
    let mut later: indexmap::IndexMap<_, Entry> =
        later.into_iter().map(|entry| (entry.identity(), entry)).collect();
    let mut common = Vec::new();
    for mut entry in earlier {
        let other = later.swap_remove(&entry.identity()).map(|other| other.value);
        match (&mut entry.value, other) {
            (first, Some(other)) if *first == other && !holds_address(first, arena) => {
                common.push(entry)
            }
            _ if !entry.may_be_unset => return None,
            (Value::List(first), Some(Value::List(other))) => {
                first.truncate(
                    first
                        .iter()
                        .zip(&other)
                        .take_while(|(a, b)| a == b && !holds_address(a, arena))
                        .count(),
                );
                common.extend((!first.is_empty()).then_some(entry));
            }
            _ => {}
        }
    }
    later.values().all(|entry| entry.may_be_unset).then_some(common)
}
