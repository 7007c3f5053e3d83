//! Runs the stored inputs of one function, and says which of them behave otherwise.

use std::collections::HashMap;

use super::mapping::StoredFunction;
use crate::exec::explain;
use crate::exec::fault::{self, FaultKey};
use crate::exec::job_state::interrupted;
use crate::exec::leaks::{self, Leak};
use crate::exec::machine::Machine;
use crate::exec::observe::{Observation, Untestable};
use crate::exec::target::{Sizing, Target};
use crate::exec::worker::sandboxed;
use crate::input::parse::longest_array;
use crate::input::walk::Input;
use crate::model::path::Path;
use crate::model::replay::{self, Change, ChangedInput, ReplayedFinding};
use crate::model::report::{Finding, FindingKind, Test};
use crate::model::sequence::Sequence;
use crate::search::results::findings::line_of;
use crate::search::revision;
use kpath_runtime::outcome::Outcome;

/// The inputs that one process runs: many, to spread the cost of the fork, but few enough that an
/// interrupt, which is noticed between batches, takes effect soon.
const BATCH: usize = 2_000;

type Behaviour = replay::Behaviour<Path>;

/// A stored input and what it did.
struct StoredInput<'a> {
    /// The number of its test, from 1. A finding has none.
    test: Option<usize>,
    sequence: &'a Sequence,
    before: Behaviour,
}

pub fn find(target: &Target<'_>, stored: &StoredFunction<'_>) -> Vec<ChangedInput> {
    let function = stored.report;
    let tests = function.all_tests().enumerate().map(|(index, test)| of_test(index, test));
    let cases: Vec<StoredInput<'_>> =
        tests.chain(function.findings.iter().map(of_finding)).collect();
    let batches = cases.chunks(BATCH).take_while(|_| !interrupted());
    batches.flat_map(|cases| compare_all(target, stored, cases)).collect()
}

fn of_test(index: usize, test: &Test) -> StoredInput<'_> {
    let (path, outputs) = (Some(test.path.clone()), Some(test.outputs.clone()));
    let before =
        Behaviour { path, outputs, stub_calls: test.stub_calls.clone(), ..Behaviour::default() };
    StoredInput { test: Some(index + 1), sequence: &test.sequence, before }
}

fn of_finding(finding: &Finding) -> StoredInput<'_> {
    let Finding { kind, file, line, message, path, .. } = finding.clone();
    let replayed = Some(ReplayedFinding { kind, file, line, message });
    let before = Behaviour { path: Some(path), finding: replayed, ..Behaviour::default() };
    StoredInput { test: None, sequence: &finding.sequence, before }
}

/// If the process dies, the cases are tried in halves, so that only the one to blame has no result.
fn compare_all(
    target: &Target<'_>,
    stored: &StoredFunction<'_>,
    cases: &[StoredInput<'_>],
) -> Vec<ChangedInput> {
    let compared = sandboxed(target, |machine| {
        let mut runner = Replayer { machine, stored, endless: HashMap::new() };
        // An error says why the input does not fit the plan.
        let compare = |case: &StoredInput<'_>| match stored.input(target, case.sequence) {
            Ok(input) => Ok(compare(
                target,
                stored,
                case,
                runner.run(&input, case),
                is_excluded(target, stored, &input),
            )),
            Err(error) => Err(format!("{error:#}")),
        };
        cases.iter().map(compare).collect::<Vec<_>>()
    });
    match (compared, cases) {
        (Ok(compared), _) => (compared.into_iter().zip(cases))
            .filter_map(|(result, case)| {
                result.unwrap_or_else(|misfit| {
                    compare_with_longer_arrays(target, stored, case, misfit)
                })
            })
            .collect(),
        (Err(death), [only]) => {
            compare(target, stored, only, crashed(target, &death), false).into_iter().collect()
        }
        (Err(_), _) => (cases.chunks(cases.len().div_ceil(2)))
            .flat_map(|half| compare_all(target, stored, half))
            .collect(),
    }
}

/// For an input that does not fit the plan, perhaps only because the current bounds allow no array
/// that long. It is tried with a plan that has the room.
fn compare_with_longer_arrays(
    target: &Target<'_>,
    stored: &StoredFunction<'_>,
    case: &StoredInput<'_>,
    misfit: String,
) -> Option<ChangedInput> {
    let sizing = Sizing { room: longest_array(case.sequence.inputs.values()), ..Sizing::default() };
    let roomy =
        revision::target(target.build, &target.function.name, &target.settings, sizing).ok();
    let Some((roomy, Ok(input))) =
        roomy.as_ref().map(|roomy| (roomy, stored.input(roomy, case.sequence)))
    else {
        return compare(
            target,
            stored,
            case,
            no_result(format!("it no longer fits: {misfit}")),
            false,
        );
    };
    let after = sandboxed(roomy, |machine| {
        Replayer { machine, stored, endless: HashMap::new() }.run(&input, case)
    });
    let after = after.unwrap_or_else(|death| crashed(target, &death));
    compare(target, stored, case, after, is_excluded(roomy, stored, &input))
}

/// Whether the contract has a new stated clause, and the input lies outside it. That excuses a fault,
/// which a guess that has changed cannot.
fn is_excluded(target: &Target<'_>, stored: &StoredFunction<'_>, input: &Input) -> bool {
    let stated = &stored.report.contract.stated;
    target.plan.contract.stated.iter().any(|clause| !stated.contains(clause))
        && !input.meets(&target.plan)
}

/// `None` if the input behaves as it did.
fn compare(
    target: &Target<'_>,
    stored: &StoredFunction<'_>,
    case: &StoredInput<'_>,
    after: Behaviour,
    outside_contract: bool,
) -> Option<ChangedInput> {
    let mut before = case.before.clone();
    before.outputs = before.outputs.map(|outputs| stored.values(&outputs));
    before.stub_calls.iter_mut().for_each(|calls| stored.rename_arguments(calls));
    let paths = before.path.as_ref().zip(after.path.as_ref());
    let kind = match (&before.finding, &after.finding) {
        (Some(_), _) if outside_contract => Change::MendedFinding,
        _ if after.reason.is_some() => Change::NoResult,
        (Some(then), Some(now)) if then.kind == now.kind => return None,
        (Some(_), Some(_)) => Change::ChangedFinding,
        (Some(_), None) => Change::MendedFinding,
        (None, Some(_)) => Change::NewFinding,
        _ if before.outputs != after.outputs || before.stub_calls != after.stub_calls => {
            Change::ChangedResult
        }
        _ if paths.is_some_and(|(then, now)| stored.is_same_path(then, now)) => return None,
        _ => Change::ChangedPath,
    };
    let (calls, inputs) = (case.sequence.before.clone(), case.sequence.inputs.clone());
    let (before, after) = (before.spelled(&stored.alphabet), after.spelled(&target.alphabet));
    Some(ChangedInput { kind, test: case.test, calls, inputs, before, after, outside_contract })
}

fn no_result(reason: String) -> Behaviour {
    Behaviour { reason: Some(reason), ..Behaviour::default() }
}

/// The behaviour of an input that killed its process, which leaves no line but the function's first.
fn crashed(target: &Target<'_>, death: &anyhow::Error) -> Behaviour {
    let routine = target.routines()[0];
    let (file, line, message) = (routine.file.clone(), routine.line, death.to_string());
    let finding = Some(ReplayedFinding { kind: FindingKind::Crash, file, line, message });
    Behaviour { finding, ..Behaviour::default() }
}

struct Replayer<'m, 'a> {
    machine: &'m mut Machine<'a>,
    stored: &'m StoredFunction<'m>,
    /// Loops that were seen not to end. Showing that takes too long to do it for every input.
    endless: HashMap<FaultKey, Behaviour>,
}

impl Replayer<'_, '_> {
    fn run(&mut self, input: &Input, case: &StoredInput<'_>) -> Behaviour {
        self.machine.heed_earlier_faults();
        let was_leak = case.before.finding.as_ref().is_some_and(|it| it.kind == FindingKind::Leak);
        if let Some(Leak { key, .. }) = was_leak.then(|| leaks::find(self.machine, input)).flatten()
        {
            let file = self.machine.target.build.program.routines[key.routine].routine.file.clone();
            let message = "memory that is allocated here is lost".to_owned();
            let line = line_of(self.machine.target, key);
            let finding = Some(ReplayedFinding { kind: key.kind, file, line, message });
            return Behaviour { finding, ..Behaviour::default() };
        }
        let outcome = match Observation::of(self.machine, input) {
            Ok(observation) => {
                let stored = case.before.outputs.iter().map(|outputs| self.stored.values(outputs));
                let checks = Vec::from_iter(stored.flat_map(|it| observation.checks_among(&it)));
                let Test { path, outputs, stub_calls, .. } =
                    observation.test(self.machine.target, &checks);
                return Behaviour {
                    path: Some(path),
                    outputs: Some(outputs),
                    // An old report has no calls of stubs, and then they are not compared.
                    stub_calls: case
                        .before
                        .stub_calls
                        .as_ref()
                        .map(|_| stub_calls.unwrap_or_default()),
                    ..Default::default()
                };
            }
            Err(Untestable::Ended(outcome)) => outcome,
            Err(Untestable::DoesNotRepeat) => {
                return no_result("it depends on uninitialised memory or on an address".to_owned());
            }
        };
        let reason = explain::outcome(self.machine, outcome);
        let Some(key) = fault::key_of(self.machine, outcome) else { return no_result(reason) };
        if let Some(known) = self.endless.get(&key) {
            return known.clone();
        }
        let outcome = if key.suspected { self.machine.run_to_the_end(input) } else { outcome };
        let Some(last @ FaultKey { kind, routine, .. }) = fault::key_of(self.machine, outcome)
        else {
            return no_result(reason);
        };
        let target = self.machine.target;
        let file = target.build.program.routines[routine].routine.file.clone();
        let hangs = matches!(outcome, Outcome::GaveUp(_));
        let message = if hangs {
            "it does not end".to_owned()
        } else {
            explain::outcome(self.machine, outcome)
        };
        let path = (!key.suspected).then(|| target.path(self.machine.steps()));
        let finding = Some(ReplayedFinding { kind, file, line: line_of(target, last), message });
        let behaviour = Behaviour { path, finding, ..Behaviour::default() };
        self.endless.extend(hangs.then(|| (key, behaviour.clone())));
        behaviour
    }
}
