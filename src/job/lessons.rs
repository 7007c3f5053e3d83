//! The large functions of a library, such as its parser, are searched first. The others then start from
//! the states that their tests reach, and from the data that those pass. Their callers need not wait
//! for the branches that those tests take.

use std::collections::HashSet;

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
use crate::model::source::digest_of;
use crate::search::function::DEFAULT_BUDGET;
use crate::search::problem::dictionary;

/// Enough for a scanner, a parser, a loader and what takes its result. Each wave waits for its slowest search.
const MOST_WAVES: usize = 4;
/// The pipes that are made of one test. Their setters and turns are random, and spoil about half of them.
const PIPES: usize = 3;

/// The large functions of the workload that any of the `wanted` may learn from, in the waves of their searches.
pub fn teachers(workload: &Workload, wanted: &[usize]) -> Vec<Vec<usize>> {
    let is_teacher = |&index: &usize| {
        let chosen = &workload.functions[index];
        wanted.iter().any(|&pupil| can_call(workload, &workload.functions[pupil], chosen.unit))
            && budget::of(workload, chosen) > DEFAULT_BUDGET
    };
    let all = (0..workload.functions.len()).filter(is_teacher);
    let all = Vec::from_iter(all.map(|index| Teacher::new(workload, index)));
    let waves = waves(all.len(), |first, second| all[first].comes_before(&all[second]));
    let indexes = |wave: Vec<usize>| wave.into_iter().map(|at| all[at].index).collect();
    waves.into_iter().map(indexes).collect()
}

/// Each item goes in the first wave after those of all that come before it, or else in the last.
fn waves(count: usize, comes_before: impl Fn(usize, usize) -> bool) -> Vec<Vec<usize>> {
    let (mut waves, mut left) = (Vec::new(), Vec::from_iter(0..count));
    while !left.is_empty() {
        let is_ready =
            |&it: &usize| left.iter().all(|&other| other == it || !comes_before(other, it));
        let (ready, later): (Vec<_>, Vec<_>) = left.iter().copied().partition(is_ready);
        if ready.is_empty() || waves.len() + 1 == MOST_WAVES {
            waves.push(left);
            break;
        }
        waves.push(ready);
        left = later;
    }
    waves
}

struct Teacher<'a> {
    workload: &'a Workload,
    index: usize,
    /// Itself and its private callees, by unit and position.
    functions: HashSet<(usize, usize)>,
    /// The names that those call.
    called: HashSet<&'a String>,
}

impl<'a> Teacher<'a> {
    fn new(workload: &'a Workload, index: usize) -> Self {
        let (project, chosen) = (&workload.sources.project, &workload.functions[index]);
        let functions = HashSet::from_iter(project.with_private_callees(chosen.unit, &chosen.name));
        let calls =
            functions.iter().flat_map(|&(unit, at)| &project.units[unit].functions[at].usage.calls);
        let called = calls.map(|call| &call.callee).collect();
        Teacher { workload, index, functions, called }
    }

    fn chosen(&self) -> &'a ChosenFunction {
        &self.workload.functions[self.index]
    }

    /// Whether `other` calls this function or takes what it makes, as an emitter takes a parser's events.
    fn serves(&self, other: &Teacher<'_>) -> bool {
        let api = &self.workload.sources.apis[other.chosen().unit];
        let both = api.operation(&self.chosen().name).zip(api.operation(&other.chosen().name));
        other.called.contains(&self.chosen().name)
            || both.is_some_and(|(this, other)| this.makes() & other.takes() != 0)
    }

    /// Of two that share most of their code, as a scanner and a parser do, the smaller comes first.
    fn comes_before(&self, other: &Teacher<'_>) -> bool {
        let is_smaller = (self.functions.len(), self.index) < (other.functions.len(), other.index);
        let is_part =
            2 * self.functions.intersection(&other.functions).count() > self.functions.len();
        can_call(self.workload, other.chosen(), self.chosen().unit)
            && (self.serves(other) || (is_smaller && is_part && !other.serves(self)))
    }
}

pub fn can_call(workload: &Workload, chosen: &ChosenFunction, unit: usize) -> bool {
    chosen.unit == unit || workload.sources.project.units[chosen.unit].source.links.contains(&unit)
}

/// A digest of all in a teacher's report that [`learn`] can use, for a search that runs only the functions that it `involves`.
pub fn usable(teacher: &FunctionReport, involves: impl Fn(&str) -> bool) -> Option<String> {
    let fits = |it: &&Sequence| it.before.iter().all(|call| involves(&call.function));
    let tests = Vec::from_iter(teacher.tests.iter().map(|test| &test.sequence).filter(fits));
    let data = Vec::from_iter(teacher.sequences().filter(|_| involves(&teacher.name)));
    (tests.len() + data.len() > 0)
        .then(|| digest_of((&teacher.name, &teacher.signature, tests, data)))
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

/// The branches that a teacher's tests take, by their numbers in the program of a target that calls it.
pub fn tested_branches(target: &Target<'_>, teacher: &FunctionResult) -> HashSet<u16> {
    let (program, ours) = (&target.build.program, target.routines());
    if !ours[1..].contains(&&*teacher.routines[0]) {
        return HashSet::new();
    }
    let mut numbers = Vec::new();
    for routine in teacher.routines() {
        let position = ours.iter().position(|it| *it == routine);
        let first = position.map(|at| program.routines[target.reach.routines[at]].first_branch);
        let count = routine.conditions.iter().map(|it| it.branches.len()).sum();
        numbers.extend((0..count).map(|nth| Some((first? + nth) as u16)));
    }
    let steps = teacher.report.all_tests().flat_map(|test| &test.path.0);
    steps.filter_map(|step| numbers[step.index()]).collect()
}

/// What a seed does with the calls of a teacher's test.
#[derive(Clone, Copy)]
enum Adaptation {
    Kept,
    /// The function is fed with what this operation yields.
    PipedFrom(usize),
    /// The function is called in a loop, and this operation no more.
    Replacing(usize),
}

/// Seeds made of each of the teacher's tests. The target function is called in the place of the test's last
/// call, after that call, on all that the teacher yields, or in the place of all calls of the teacher.
fn seeds(target: &Target<'_>, teacher: &FunctionReport) -> Vec<Vec<u64>> {
    let (plan, dictionary) = (&target.plan, &dictionary(target));
    let (Some(calls), Some(signature)) = (&plan.calls, &teacher.signature) else {
        return Vec::new();
    };
    let random = &mut random::stream(target.settings.seed, 0);
    let mut earlier = target.helpers.iter().flat_map(|it| &it.earlier);
    let as_helper = earlier.position(|it| it.operation.function.name == teacher.name);
    let mut seed = |before: &[Call], test: &Sequence, adaptation| {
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
        match adaptation {
            Adaptation::Kept => rearranger.complete(&mut input),
            Adaptation::PipedFrom(maker) => rearranger.pipe(&mut input, maker).then_some(())?,
            Adaptation::Replacing(it) => rearranger.take_over(&mut input, it).then_some(())?,
        }
        (input.choose(plan, &mut Keep) && input.meets(plan)).then(|| input.packed())
    };
    let mut seeds = Vec::new();
    for test in teacher.tests.iter().map(|test| &test.sequence) {
        let last = Call::new(&teacher.name, signature.clone(), test.inputs.clone());
        let last = Call { result: test.result, ..last };
        seeds.extend(seed(&test.before, test, Adaptation::Kept));
        seeds.extend(seed(&[&test.before[..], &[last]].concat(), test, Adaptation::Kept));
        let pipes = std::iter::repeat_n(as_helper.map(Adaptation::PipedFrom), PIPES);
        for adaptation in pipes.chain([as_helper.map(Adaptation::Replacing)]).flatten() {
            seeds.extend(seed(&test.before, test, adaptation));
        }
    }
    seeds
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_follows_all_that_come_before_its_items() {
        let edges = [(2, 0), (0, 3), (2, 3)];
        assert_eq!(waves(4, |a, b| edges.contains(&(a, b))), [vec![1, 2], vec![0], vec![3]]);
    }

    #[test]
    fn a_circle_and_the_end_of_a_long_chain_share_the_last_wave() {
        assert_eq!(waves(3, |_, b| b != 1), [vec![1], vec![0, 2]]);
        assert_eq!(waves(6, |a, b| a < b), [vec![0], vec![1], vec![2], vec![3, 4, 5]]);
    }
}
