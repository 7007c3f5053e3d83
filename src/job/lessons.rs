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

/// The large functions of the workload that any of the `wanted` may learn from, in the order of their
/// searches. One that takes what another makes comes second, as an emitter does after a parser.
pub fn teachers(workload: &Workload, wanted: &[usize]) -> [Vec<usize>; 2] {
    let is_teacher = |&index: &usize| {
        let chosen = &workload.functions[index];
        wanted.iter().any(|&pupil| can_call(workload, &workload.functions[pupil], chosen.unit))
            && budget::of(workload, chosen) > DEFAULT_BUDGET
    };
    let all = Vec::from_iter((0..workload.functions.len()).filter(is_teacher));
    let is_fed = |&pupil: &usize| {
        let pupil = &workload.functions[pupil];
        let api = &workload.sources.apis[pupil.unit];
        let takes = api.operation(&pupil.name).map_or(0, |it| it.takes());
        let others = all.iter().filter_map(|&other| api.operation(&workload.functions[other].name));
        others.filter(|it| it.function.name != pupil.name).any(|it| it.makes() & takes != 0)
    };
    let (second, first) = all.iter().copied().partition(is_fed);
    [first, second]
}

pub fn can_call(workload: &Workload, chosen: &ChosenFunction, unit: usize) -> bool {
    chosen.unit == unit || workload.sources.project.units[chosen.unit].source.links.contains(&unit)
}

/// Adds to a target's examples.
pub fn learn(target: &mut Target<'_>, teacher: &FunctionResult) {
    let mut earlier = target.helpers.iter().flat_map(|it| &it.earlier);
    if target.routines().contains(&&*teacher.routines[0])
        || earlier.any(|it| it.operation.function.name == teacher.report.name)
    {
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

/// The function is called in the place of each test's last call, after it, and on all that it yields.
fn seeds(target: &Target<'_>, teacher: &FunctionReport) -> Vec<Vec<u64>> {
    let (plan, dictionary) = (&target.plan, &dictionary(target));
    let (Some(calls), Some(signature)) = (&plan.calls, &teacher.signature) else {
        return Vec::new();
    };
    let random = &mut random::stream(target.settings.seed, 0);
    let mut earlier = target.helpers.iter().flat_map(|it| &it.earlier);
    let as_helper = earlier.position(|it| it.operation.function.name == teacher.name);
    let mut seed = |before: &[Call], test: &Sequence, maker: Option<usize>| {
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
        let mut rearranger = Rearranger { plan, calls, dictionary, random };
        match maker {
            Some(maker) => rearranger.pipe(&mut input, maker).then_some(())?,
            None => rearranger.complete(&mut input),
        }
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
        seeds.extend(seed(&test.before, test, None));
        seeds.extend(seed(&[&test.before[..], &[last]].concat(), test, None));
        seeds.extend(as_helper.and_then(|maker| seed(&test.before, test, Some(maker))));
    }
    seeds
}
