//! Turns troubles into findings: each is shrunk, and then confirmed in a fresh process.

use std::collections::BTreeMap;

use super::batch::Packed;
use super::conclude::shrink_while;
use super::suggest::suggest;
use crate::exec::fault::{self, Trouble};
use crate::exec::machine::{Ending, Fault, Limit, Machine, Mode};
use crate::exec::target::Target;
use crate::input::plan::Home;
use crate::input::walk::Input;
use crate::model::report::{Finding, FindingKind};
use crate::model::value::FAILING_ALLOCATION;

const SHRINK_WORK: u64 = 20_000_000;
/// Each run is long here, and an input that is not shrunk could pass for one that never ends.
const SUSPECT_SHRINK_WORK: u64 = 150_000_000;
/// A run hangs if it takes this many times `--max-steps`.
pub const LAPS_OF_A_HANG: u64 = 1_000;
/// The steps that are shown of a run that never ends.
const SHOWN_STEPS: usize = 32;

pub fn confirm_all(target: &Target<'_>, troubles: &BTreeMap<Trouble, Vec<Packed>>) -> Vec<Finding> {
    let mut findings: Vec<Finding> = Vec::new();
    for (&trouble, inputs) in troubles {
        let is_known = |found: &Finding| {
            (found.kind, found.line, &found.file)
                == (trouble.kind, trouble.line, file_of(target, trouble))
        };
        if !findings.iter().any(is_known) {
            findings.extend(inputs.iter().find_map(|input| confirm(target, trouble, input)));
        }
    }
    findings
}

fn file_of<'a>(target: &Target<'a>, trouble: Trouble) -> &'a String {
    &target.build.program.routines[trouble.routine].routine.file
}

fn unpacked(target: &Target<'_>, packed: &[u64]) -> Input {
    let mut input = Input::new(&target.plan);
    input.unpack(&target.plan, packed);
    input
}

fn confirm(target: &Target<'_>, trouble: Trouble, packed: &[u64]) -> Option<Finding> {
    let shrunk = target.sandboxed(|machine| {
        let work = if trouble.suspected { SUSPECT_SHRINK_WORK } else { SHRINK_WORK };
        let same = |machine: &Machine<'_>, ending| fault::trouble(machine, ending) == Some(trouble);
        shrink_while(machine, unpacked(target, packed), work, same).packed()
    });
    let small = shrunk.unwrap_or_else(|_| packed.to_vec());
    // The least input that recurses too deep may not fill the stack, while the one that was found does.
    let again = (small != packed && trouble.kind != FindingKind::Timeout).then_some(packed);
    [&small[..]].into_iter().chain(again).find_map(|packed| {
        let input = unpacked(target, packed);
        match target.sandboxed(|machine| finding(machine, trouble, &input)) {
            Ok(finding) => finding,
            Err(death) => fatal(target, trouble, &input, &death.to_string()),
        }
    })
}

/// A run with the limits on steps and recursion all but lifted.
pub fn run_to_the_end(machine: &mut Machine<'_>, input: &Input) -> Ending {
    machine.run_as(input, &Mode { laps: LAPS_OF_A_HANG, max_recursion: i64::MAX, ..machine.mode })
}

fn finding(machine: &mut Machine<'_>, trouble: Trouble, input: &Input) -> Option<Finding> {
    let target = machine.target;
    let ending = run_to_the_end(machine, input);
    let again = fault::trouble(machine, ending).filter(|again| again.kind == trouble.kind)?;
    let mut message = match ending {
        Ending::Limit(Limit::Steps | Limit::Fuel(_)) => {
            format!(
                "it has not ended after {} steps",
                LAPS_OF_A_HANG * target.settings.limits.max_steps
            )
        }
        _ => fault::explain(machine, ending),
    };
    let endless = again.suspected || trouble.kind == FindingKind::StackOverflow;
    let steps = machine.steps();
    let path =
        target.spell(&steps[..steps.len().min(if endless { SHOWN_STEPS } else { usize::MAX })]);
    let call = machine.last_call(input);
    let overrun = match ending {
        Ending::Fault(Fault::OutOfBounds(access), _) => {
            fault::overrun_input(machine, &access).map(|object| (object, access))
        }
        _ => None,
    };
    if call.inputs.contains_key(FAILING_ALLOCATION) {
        message += ", after an allocation fails";
    }
    let invented = |name: &String| {
        target.plan.roots.iter().any(|root| {
            root.name == *name && matches!(root.home, Home::Global { .. } | Home::Stub { .. })
        })
    };
    let is_undefined = |&global: &usize| {
        let name = target.build.program.globals[global].name.as_ref();
        target.unit().source.undefined_data.iter().any(|data| Some(&data.name) == name)
    };
    let of_arithmetic = matches!(
        trouble.kind,
        FindingKind::DivisionByZero
            | FindingKind::SignedOverflow
            | FindingKind::InvalidShift
            | FindingKind::Oracle
    );
    let on_guessed_shape = match overrun {
        Some((object, _)) => object.guessed_len.is_some(),
        None => !of_arithmetic && !target.plan.contract.guessed.is_empty(),
    };
    Some(Finding {
        kind: trouble.kind,
        file: file_of(target, trouble).clone(),
        line: trouble.line,
        column: trouble.column,
        message,
        path,
        guessed: on_guessed_shape
            || target.reach.globals.iter().any(is_undefined)
            || call.inputs.keys().any(invented),
        suggestion: suggest(machine, input, trouble, overrun),
        call,
    })
}

/// A finding for an input that takes its worker with it.
fn fatal(target: &Target<'_>, trouble: Trouble, input: &Input, death: &str) -> Option<Finding> {
    struct Everything;
    impl crate::input::describe::Used for Everything {
        fn stub_values(&self, _: u32) -> usize {
            usize::MAX
        }
        fn failing_allocation(&self) -> bool {
            true
        }
    }
    let inputs = crate::input::describe::describe(&target.plan, input, &Everything);
    (trouble.kind == FindingKind::Crash).then(|| Finding {
        kind: trouble.kind,
        file: file_of(target, trouble).clone(),
        line: trouble.line,
        column: trouble.column,
        message: death.to_owned(),
        call: crate::model::report::Call { inputs, ..Default::default() },
        path: String::new(),
        guessed: !target.plan.contract.guessed.is_empty(),
        suggestion: None,
    })
}
