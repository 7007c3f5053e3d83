//! Turns faults into findings: each input is shrunk, and must then fault again in a fresh process.

use std::collections::BTreeMap;

use kpath_runtime::outcome::{Access, Fault, GiveUp, Outcome};

use super::shrink::shrink_while;
use super::suggest::suggest;
use crate::exec::explain;
use crate::exec::fault::{self, FaultKey};
use crate::exec::machine::{HANG_FACTOR, Machine, sequence_of};
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::describe::AllUsed;
use crate::input::plan::{ObjectInfo, RootKind};
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::path::Path;
use crate::model::report::{Finding, FindingKind, Sequence};
use crate::model::value::FAILING_ALLOCATION;
use crate::search::batch::Packed;

/// More than for a test: a person must understand the input of a finding.
const SHRINK_WORK: Work = 20 * MILLISECOND;
/// Each run is long here, and an input that is not shrunk could pass for one that never ends.
const SUSPECT_SHRINK_WORK: Work = 150 * MILLISECOND;
/// The steps that are shown of a run that never ends: the way into its loop, and a few turns.
const SHOWN_STEPS: usize = 32;

pub fn reproduce_all(
    target: &Target<'_>,
    faults: &BTreeMap<FaultKey, Vec<Packed>>,
) -> Vec<Finding> {
    let mut findings: Vec<(usize, Finding)> = Vec::new();
    for (&key, inputs) in faults {
        let place = (key.kind, line_of(target, key), file_of(target, key));
        let is_known =
            |(_, found): &(usize, Finding)| (found.kind, found.line, &found.file) == place;
        if !findings.iter().any(is_known) {
            let found = inputs.iter().find_map(|input| reproduce(target, key, input));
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
fn line_of(target: &Target<'_>, key: FaultKey) -> u32 {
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
    let shrunk = sandboxed(target, |machine| {
        let work = if key.suspected { SUSPECT_SHRINK_WORK } else { SHRINK_WORK };
        let same = |machine: &Machine<'_>, outcome| fault::key_of(machine, outcome) == Some(key);
        shrink_while(machine, plan, Input::unpacked(plan, packed), work, same).packed()
    });
    let small = shrunk.unwrap_or_else(|_| packed.to_vec());
    // The least input that recurses too deep may not fill the stack, while the one that was found does.
    let again = (small != packed && key.kind != FindingKind::Timeout).then_some(packed);
    [&small[..]].into_iter().chain(again).find_map(|packed| {
        let input = Input::unpacked(plan, packed);
        match sandboxed(target, |machine| run_again(machine, key, &input)) {
            Ok(finding) => finding,
            // The input takes its worker with it.
            Err(death) => (key.kind == FindingKind::Crash).then(|| Finding {
                guessed: !plan.contract.guessed.is_empty(),
                ..finding_at(target, key, death.to_string(), sequence_of(target, &input, &AllUsed))
            }),
        }
    })
}

fn finding_at(target: &Target<'_>, key: FaultKey, message: String, sequence: Sequence) -> Finding {
    let (FaultKey { kind, column, .. }, file) = (key, file_of(target, key).clone());
    let line = line_of(target, key);
    let (path, guessed, suggestion) = (Path::default(), false, None);
    Finding { kind, file, line, column, message, sequence, path, guessed, suggestion }
}

fn run_again(machine: &mut Machine<'_>, key: FaultKey, input: &Input) -> Option<Finding> {
    let target = machine.target;
    let outcome = machine.run_to_the_end(input);
    let again = fault::key_of(machine, outcome).filter(|again| again.kind == key.kind)?;
    // A guess at what is ample was made for inputs of the default length.
    if target.plan.is_long(input) && machine.overran_guessed_room(outcome) {
        return None;
    }
    let mut message = match outcome {
        Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns) => {
            format!(
                "it has not ended after {} steps",
                HANG_FACTOR * target.settings.limits.max_steps
            )
        }
        _ => explain::outcome(machine, outcome),
    };
    let is_endless = again.suspected || key.kind == FindingKind::StackOverflow;
    let steps = machine.steps();
    let path = target.path(if is_endless { &steps[..steps.len().min(SHOWN_STEPS)] } else { steps });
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
    let suggestion = suggest(machine, input, key, overrun);
    Some(Finding { path, guessed, suggestion, ..finding_at(target, key, message, sequence) })
}

/// `overrun` is the object of the input that the run left, if it left one.
fn rests_on_a_guess(
    target: &Target<'_>,
    kind: FindingKind,
    sequence: &Sequence,
    overrun: Option<(&ObjectInfo, Access)>,
) -> bool {
    use FindingKind::{DivisionByZero, InvalidShift, Oracle, SignedOverflow};
    let is_of_arithmetic = matches!(kind, DivisionByZero | SignedOverflow | InvalidShift | Oracle);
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
