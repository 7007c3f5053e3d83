//! The large functions of a library, such as its parser, are searched first. The others then start from
//! the states that their tests reach, and from the data that those pass.

use super::budget;
use super::report_builder::FunctionResult;
use super::selection::ChosenFunction;
use super::workload::Workload;
use crate::exec::stored::calls_of;
use crate::exec::target::Target;
use crate::input::describe::{AllUsed, describe};
use crate::input::draw::Biased;
use crate::input::examples::Examples;
use crate::input::parse::parse_sequence;
use crate::input::plan::RootKind;
use crate::input::random;
use crate::input::rearrange::Rearranger;
use crate::input::walk::{Input, Keep};
use crate::model::report::FunctionReport;
use crate::model::sequence::{Call, Sequence};
use crate::search::function::DEFAULT_BUDGET;
use crate::search::problem::dictionary;

/// The large functions of the workload that any of the `wanted` may learn from.
pub fn teachers(workload: &Workload, wanted: &[usize]) -> Vec<usize> {
    let is_teacher = |&index: &usize| {
        let chosen = &workload.functions[index];
        wanted.iter().any(|&pupil| can_call(workload, &workload.functions[pupil], chosen.unit))
            && budget::of(workload, chosen) > DEFAULT_BUDGET
    };
    (0..workload.functions.len()).filter(is_teacher).collect()
}

pub fn can_call(workload: &Workload, chosen: &ChosenFunction, unit: usize) -> bool {
    chosen.unit == unit || workload.sources.project.units[chosen.unit].source.links.contains(&unit)
}

/// Adds to a target's examples.
pub fn learn(target: &mut Target<'_>, teacher: &FunctionResult) {
    if target.routines().contains(&&teacher.routines[0]) {
        let mut passed = Examples::default();
        for sequence in teacher.report.sequences() {
            let earlier = sequence.before.iter().map(|call| &call.inputs);
            earlier
                .chain([&sequence.inputs])
                .flat_map(|it| it.values())
                .for_each(|it| passed.add(it));
        }
        target.examples.buffers.extend(passed.buffers);
    }
    let seeds = seeds(target, &teacher.report);
    target.examples.seeds.extend(seeds);
}

/// The function is called in the place of each test's last call, and after it.
fn seeds(target: &Target<'_>, teacher: &FunctionReport) -> Vec<Vec<u64>> {
    let (plan, dictionary) = (&target.plan, &dictionary(target));
    let (Some(calls), Some(signature)) = (&plan.calls, &teacher.signature) else {
        return Vec::new();
    };
    let random = &mut random::stream(target.settings.seed, 0);
    let mut seed = |before: &[Call], test: &Sequence| {
        let (given, _) = calls_of(target, before).ok()?;
        let mut input = Input::new(plan);
        input.choose(plan, &mut Biased::new(random, dictionary)).then_some(())?;
        let mut values = describe(plan, &input, &AllUsed);
        // What stubs yield is shared by all the calls.
        for root in plan.roots.iter().filter(|root| matches!(root.kind, RootKind::Stub { .. })) {
            values.shift_remove(&root.name);
            values.extend(test.inputs.get(&root.name).map(|it| (root.name.clone(), it.clone())));
        }
        input = parse_sequence(plan, &given, &values).ok()?;
        Rearranger { plan, calls, dictionary, random }.complete(&mut input);
        (input.choose(plan, &mut Keep) && input.meets(plan)).then(|| input.packed())
    };
    let mut seeds = Vec::new();
    for test in teacher.tests.iter().map(|test| &test.sequence) {
        let last = Call {
            function: teacher.name.clone(),
            inputs: test.inputs.clone(),
            result: test.result,
            repeat: None,
            signature: signature.clone(),
        };
        seeds.extend(seed(&test.before, test));
        seeds.extend(seed(&[&test.before[..], &[last]].concat(), test));
    }
    seeds
}
