//! Makes a small example of a difference, and says what each version does with it.

use std::collections::BTreeSet;

use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::Watch;

use crate::exec::machine::Machine;
use crate::exec::observe::Observation;
use crate::exec::worker::with_both;
use crate::exec::{explain, fault};
use crate::input::plan::RootKind;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::diff::{CALLS, Difference, FAULT};
use crate::model::value::{Value, Values};
use crate::search::executor::Executor;
use crate::search::pair::{BothVersions, DifferenceKind, Versions};
use crate::search::results::shrink::shrink_while;

/// A person must understand the input.
const SHRINK_WORK: Work = 200 * MILLISECOND;

/// `None` if the difference does not repeat in a fresh process, or was only a run that took long.
pub fn of<'a>(versions: &'a Versions<'a>, packed: &[u64]) -> Option<Difference> {
    let plan = &versions.old.plan;
    let example = with_both(versions.old, versions.new, |machine| {
        let (mut pair, found) =
            (BothVersions::new(machine, versions), Input::unpacked(plan, packed));
        pair.run(&found, Watch::None);
        let change = pair.change?;
        let small = shrink_while(&mut pair, plan, found.clone(), SHRINK_WORK, |it, _| {
            it.change == Some(change)
        });
        [small, found].iter().find_map(|input| describe(&mut pair, versions, input))
    });
    example.ok().flatten()
}

fn describe(
    pair: &mut BothVersions<'_, '_>,
    versions: &Versions<'_>,
    input: &Input,
) -> Option<Difference> {
    pair.run(input, Watch::None);
    let programs = [versions.old, versions.new].map(|it| &it.build.program);
    let routine_of = |&step: &u16| {
        let step = usize::from(step);
        let (program, branch) = match step.checked_sub(programs[0].branches.len()) {
            Some(branch) => (programs[1], branch),
            None => (programs[0], step),
        };
        &program.routines[program.branches[branch].routine].routine.name
    };
    let passes =
        BTreeSet::from_iter(pair.steps().iter().map(routine_of)).into_iter().cloned().collect();
    let [old, new] = match pair.change? {
        DifferenceKind::Outputs => {
            let [old, new] = pair.observe(input)?;
            [differing(&old, &new), differing(&new, &old)]
        }
        DifferenceKind::NewFault => [result(pair.machine, input)?, pair.on_new(fault)?],
        DifferenceKind::MendedFault => [fault(pair.machine, input)?, pair.on_new(result)?],
    };
    // Either version may draw more from a stub than the other.
    let (theirs, mut sequence) =
        (pair.on_new(|it, input| it.run(input).has_path().then(|| it.last_sequence(input))), {
            pair.machine.run(input);
            pair.machine.last_sequence(input)
        });
    let stubs =
        versions.new.plan.roots.iter().filter(|it| matches!(it.kind, RootKind::Stub { .. }));
    let theirs = theirs.into_iter().flat_map(|it| it.inputs);
    for (key, value) in theirs.filter(|(key, _)| stubs.clone().any(|root| root.name == *key)) {
        let len = |value: &Value| if let Value::List(items) = value { items.len() } else { 0 };
        if sequence.inputs.get(&key).is_none_or(|known| len(known) < len(&value)) {
            sequence.inputs.insert(key, value);
        }
    }
    Some(Difference { sequence, old, new, passes })
}

fn differing(ours: &Observation, theirs: &Observation) -> Values {
    let (mut values, calls) = ours.differences(theirs);
    values
        .extend(calls.map(|calls| (CALLS.to_owned(), Value::Text(calls.to_string().into_bytes()))));
    values
}

fn result(machine: &mut Machine<'_>, input: &Input) -> Option<Values> {
    Some(Observation::of(machine, input).ok()?.test(machine.target, &[]).outputs)
}

fn fault(machine: &mut Machine<'_>, input: &Input) -> Option<Values> {
    let outcome = machine.run_to_the_end(input);
    let key = fault::key_of(machine, outcome)?;
    let how = match outcome {
        Outcome::GaveUp(_) => "it does not end".to_owned(),
        _ => explain::outcome(machine, outcome),
    };
    let text = format!("{} at line {}: {how}", key.kind.name(), key.line);
    Some([(FAULT.to_owned(), Value::Text(text.into_bytes()))].into())
}
