//! Turns faults into findings: each input is shrunk, and must then fault again in a fresh process.

use std::collections::BTreeMap;

use kpath_runtime::Mode;
use kpath_runtime::outcome::{Access, Fault, GiveUp, Outcome};

use super::confirm::{blames_an_argument, is_confirmed, is_doubtful_as_null};
use super::leaks;
use super::shrink::shrink_while;
use super::suggest::suggest;
use crate::exec::explain;
use crate::exec::fault::{self, FaultKey};
use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::frontend::unit::Visibility;
use crate::input::plan::{ObjectInfo, Root, RootKind, Shape};
use crate::input::walk::{Input, Keep};
use crate::model::cost::{MILLISECOND, Work};
use crate::model::path::Path;
use crate::model::report::{Finding, FindingKind};
use crate::model::sequence::{Register, Sequence};
use crate::model::value::FAILING_ALLOCATION;
use crate::search::batch::Packed;

/// More than for a test: a person must understand the input of a finding.
const SHRINK_WORK: Work = 20 * MILLISECOND;
/// Where runs are slow, shrinking gets the work of this many runs, up to `MOST_SHRINK_WORK`.
const SHRINK_RUNS: u64 = 200;
const MOST_SHRINK_WORK: Work = 200 * MILLISECOND;
/// For a run that kpath gave up on. Such runs are long, and an input that is not shrunk could pass for one
/// that never ends.
const SUSPECT_SHRINK_WORK: Work = 150 * MILLISECOND;
/// The steps that are shown of a run that never ends: the way into its loop, and a few turns.
const SHOWN_STEPS: usize = 32;
/// The steps at its end that hold at least one turn of any likely loop.
const LAST_TURNS: usize = 256;
/// Beside the usual one, which is negative, these make a number zero and positive.
const OTHER_FILLS: [u8; 2] = [0, 0x5f];

pub fn reproduce_all(
    target: &Target<'_>,
    faults: &BTreeMap<FaultKey, Vec<Packed>>,
) -> Vec<Finding> {
    let mut findings: Vec<(usize, Finding)> = Vec::new();
    for (&key, inputs) in faults {
        let place = (key.kind, line_of(target, key), file_of(target, key));
        // All the postconditions of a function are reported at its first line, so the line tells none apart.
        let is_known = |(_, found): &(usize, Finding)| {
            (found.kind, found.line, &found.file) == place && key.kind != FindingKind::Postcondition
        };
        if !findings.iter().any(is_known) {
            let mut found = inputs.iter().filter_map(|input| reproduce(target, key, input));
            // Another input with this fault may be confirmed where the first is not.
            let may_do_better = |first: &Finding| {
                !first.confirmed
                    && !key.suspected
                    && target.function.visibility != Visibility::Private
            };
            let found = found.next().map(|first| match may_do_better(&first) {
                true => found.find(|other| other.confirmed).unwrap_or(first),
                false => first,
            });
            findings.extend(found.map(|finding| (key.routine, finding)));
        }
    }
    // Under `#line`, the order of the keys is not that of the file.
    findings.sort_by_key(|(routine, finding)| (*routine, finding.line));
    findings.into_iter().map(|(_, finding)| finding).collect()
}

fn file_of<'a>(target: &Target<'a>, key: FaultKey) -> &'a String {
    &target.build.program.routines[key.routine].routine.file
}

/// The line in the file. A site has the one that `#line` claims.
pub fn line_of(target: &Target<'_>, key: FaultKey) -> u32 {
    let program = &target.build.program;
    let place = (Some(key.routine), key.line, key.column);
    if !program.sites.iter().any(|site| (site.routine, site.line, site.column) == place) {
        return key.line;
    }
    let (unit, position) = program.routines[key.routine].origin;
    target.build.sources.project.units[unit].renumberings[position]
        .line_in_file(key.line, key.column)
}

fn reproduce(target: &Target<'_>, key: FaultKey, packed: &[u64]) -> Option<Finding> {
    let plan = &target.plan;
    if key.kind == FindingKind::Leak {
        let (input, bytes, sequence, steps) = leaks::reproduce(target, key, packed)?;
        let lost = match bytes {
            1 => "1 byte that is allocated here is lost".to_owned(),
            _ => format!("{bytes} bytes that are allocated here are lost"),
        };
        let message = format!("{lost} in a call of `{}`", target.function.name);
        let input = Input::unpacked(plan, &input);
        let mut finding =
            Finding { path: target.path(&steps), ..finding_at(target, key, message, sequence) };
        finding.guessed = rests_on_a_guess(target, key.kind, &finding.sequence, None);
        return Some(judged(target, &input, finding, None));
    }
    let shrunk = sandboxed(target, |machine| {
        machine.run(&Input::unpacked(plan, packed));
        let work = (SHRINK_RUNS * machine.work()).clamp(SHRINK_WORK, MOST_SHRINK_WORK);
        let work = if key.suspected { SUSPECT_SHRINK_WORK } else { work };
        let same = |machine: &Machine<'_>, outcome| fault::key_of(machine, outcome) == Some(key);
        let small = shrink_while(machine, plan, Input::unpacked(plan, packed), work, same);
        // Shrinking makes pointers null where it can, and a reader would blame them. So try them non-null.
        let with_pointer = |input: Input, slot: usize| {
            let mut trial = input.clone();
            trial.values[slot] = 1;
            let outcome = trial.choose(plan, &mut Keep).then(|| machine.run(&trial));
            if outcome.is_some_and(|outcome| same(machine, outcome)) { trial } else { input }
        };
        suspect_nulls(target, &small, key.kind).into_iter().fold(small, with_pointer).packed()
    });
    let small = shrunk.unwrap_or_else(|_| packed.to_vec());
    // The least input that recurses too deep may not fill the stack, while the one that was found does.
    let again = (small != packed && key.kind != FindingKind::Timeout).then_some(packed);
    [&small[..]].into_iter().chain(again).find_map(|packed| {
        let input = Input::unpacked(plan, packed);
        match sandboxed(target, |machine| run_again(machine, key, &input)) {
            Ok(finding) => finding,
            // The input kills its worker.
            Err(death) if key.kind == FindingKind::Crash => {
                let sequence =
                    sandboxed(target, |machine| machine.sequence_of_fatal(&input)).ok()?;
                let guessed = !plan.contract.guessed.is_empty();
                let finding =
                    Finding { guessed, ..finding_at(target, key, death.to_string(), sequence) };
                Some(judged(target, &input, finding, None))
            }
            Err(_) => None,
        }
    })
}

/// The slots that make those pointers null which could pass for the cause of a fault.
fn suspect_nulls(target: &Target<'_>, input: &Input, kind: FindingKind) -> Vec<usize> {
    let is_suspect = |root: &&Root| {
        kind == FindingKind::NullDereference || is_doubtful_as_null(target, root, kind)
    };
    let null = |root: &Root| match root.shape {
        Shape::Pointer { present: Some(slot), .. } if input.values[slot] == 0 => Some(slot),
        _ => None,
    };
    target.plan.roots_in_use(&input.values).filter(is_suspect).filter_map(null).collect()
}

/// Settles whether a finding is confirmed. A confirmed one is never marked as resting on a guess.
fn judged(
    target: &Target<'_>,
    input: &Input,
    finding: Finding,
    overrun: Option<&ObjectInfo>,
) -> Finding {
    let confirmed = is_confirmed(target, input, &finding, overrun);
    Finding { confirmed, guessed: finding.guessed && !confirmed, ..finding }
}

fn finding_at(target: &Target<'_>, key: FaultKey, message: String, sequence: Sequence) -> Finding {
    let (FaultKey { kind, column, .. }, file) = (key, file_of(target, key).clone());
    let line = line_of(target, key);
    let (path, guessed, suggestion) = (Path::default(), false, None);
    let clause = target.postconditions.clauses.get((column as usize).wrapping_sub(1));
    Finding {
        check: clause.filter(|_| kind == FindingKind::Postcondition).map(|it| it.in_c.clone()),
        kind,
        file,
        line,
        column,
        message,
        sequence,
        path,
        guessed,
        confirmed: false,
        suggestion,
    }
}

fn run_again(machine: &mut Machine<'_>, key: FaultKey, input: &Input) -> Option<Finding> {
    let target = machine.target;
    let outcome = machine.run_to_the_end(input);
    let again = fault::key_of(machine, outcome).filter(|again| again.kind == key.kind)?;
    // A guessed size is ample only for inputs of the default length, so a long one may overrun it.
    if target.plan.is_long(input) && machine.overran_guessed_room(outcome) {
        return None;
    }
    if outcome == GiveUp::Steps.into() && waits_for_volatile(target, machine.steps()) {
        return None;
    }
    let mut message = explain::final_outcome(machine, outcome);
    let is_endless = again.suspected || key.kind == FindingKind::StackOverflow;
    let steps = machine.steps();
    let is_cut = is_endless || target.has_many_steps(steps);
    let path = target.path(if is_cut { &steps[..steps.len().min(SHOWN_STEPS)] } else { steps });
    let last_step = target.path(&steps[steps.len().saturating_sub(1)..]);
    let sequence = machine.last_sequence(input);
    if sequence.inputs.contains_key(FAILING_ALLOCATION) {
        message += ", after an allocation fails";
    }
    let overrun = match outcome {
        Outcome::Fault(Fault::OutOfBounds(access)) => {
            machine.input_object(&access).map(|id| (&target.plan.objects[id], access))
        }
        _ => None,
    };
    let guessed = rests_on_a_guess(target, key.kind, &sequence, overrun);
    let is_stated = matches!(outcome, Outcome::Fault(Fault::Assertion | Fault::Abort));
    let finding = Finding { path, guessed, ..finding_at(target, key, message, sequence) };
    let mut finding = judged(target, input, finding, overrun.map(|(object, _)| object));
    finding.confirmed &= !(is_stated && blames_an_argument(target, &last_step));
    if !is_endless && needs_unset_memory(machine, input) {
        finding.message += "; the way there depends on memory that was never set";
    }
    // No clause on the last call can rule out what earlier calls have brought about.
    // Nor is a clause the answer to a broken postcondition, or to a member that changes by itself.
    let changes = |it: &Register| it.parameter.is_some() && !it.reads.is_empty();
    if (finding.sequence.before.is_empty() || !finding.confirmed)
        && !finding.sequence.registers.iter().any(changes)
        && key.kind != FindingKind::Postcondition
    {
        finding.suggestion = suggest(machine, input, key, overrun);
    }
    Some(finding)
}

/// Whether a run that has not ended still tests something volatile. An interrupt could then end it.
fn waits_for_volatile(target: &Target<'_>, steps: &[u16]) -> bool {
    let program = &target.build.program;
    let is_volatile = |&step: &u16| {
        program.volatile_conditions.contains(&program.branches[usize::from(step)].first)
    };
    steps.iter().rev().take(LAST_TURNS).any(is_volatile)
}

/// Whether a run that has faulted returns if unset memory holds something else.
fn needs_unset_memory(machine: &mut Machine<'_>, input: &Input) -> bool {
    let usual = machine.mode;
    OTHER_FILLS
        .into_iter()
        .any(|fill| machine.run_as(input, &Mode { fill, ..usual }) == Outcome::Returned)
}

/// `overrun` is the object of the input that the run accessed out of bounds, if there is one.
fn rests_on_a_guess(
    target: &Target<'_>,
    kind: FindingKind,
    sequence: &Sequence,
    overrun: Option<(&ObjectInfo, Access)>,
) -> bool {
    use FindingKind::{DivisionByZero, InvalidShift, Oracle, Postcondition, SignedOverflow};
    let is_of_arithmetic =
        matches!(kind, DivisionByZero | SignedOverflow | InvalidShift | Oracle | Postcondition);
    let has_guessed_shape = match overrun {
        Some((object, _)) => object.guessed_len.is_some(),
        None => !is_of_arithmetic && !target.plan.contract.guessed.is_empty(),
    };
    let has_invented_state = target.plan.roots.iter().any(|root| {
        matches!(root.kind, RootKind::Global { .. } | RootKind::Stub { .. })
            && sequence.inputs.contains_key(&root.name)
    });
    let is_undefined = |&global: &usize| {
        let name = target.build.program.globals[global].name.as_ref();
        target.unit().source.undefined_data.iter().any(|data| Some(&data.name) == name)
    };
    has_guessed_shape || has_invented_state || target.reach.globals.iter().any(is_undefined)
}
