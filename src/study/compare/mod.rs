//! The paths that a search finds ("ours") beside those that the inputs of another suite of tests
//! take through the same function ("theirs").
//!
//! A [`suite`] comes from a kpath report or from [`pathcrawler`]. [`inputs`] adapts its inputs to the
//! function, and [`outputs`] checks the results that it expects. [`place`] matches the names of both.

mod inputs;
mod outputs;
pub mod pathcrawler;
mod place;
pub mod suite;

use anyhow::{Context, Result};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use self::suite::{ForeignSuite, ForeignTest, Tool};
use super::forecast;
use super::function::StudiedFunction;
use crate::exec::explain;
use crate::exec::fault;
use crate::exec::machine::Machine;
use crate::exec::observe::{Untestable, observe};
use crate::exec::target::{Sizing, Target};
use crate::exec::worker::sandboxed;
use crate::input::parse::{longest_array, parse};
use crate::input::plan::Plan;
use crate::input::walk::Input;
use crate::model::study::{ComparedPath, FoundBy, SetAside, SuiteComparison};
use crate::model::value::Values;
use crate::search::function::{DEFAULT_BUDGET, Options};
use crate::search::path_set::{Hash, hash};
use crate::search::results::test_cases::{Candidate, make_tests};
use crate::search::survey::Survey;

/// What the function did with one of their inputs.
#[derive(Serialize, Deserialize)]
enum CaseResult {
    TookPath {
        hash: Hash,
        path: String,
        inputs: Values,
        /// Missing if they do not repeat.
        outputs: Option<Values>,
    },
    Failed {
        inputs: Values,
        reason: String,
    },
}

pub fn compare(
    function: &StudiedFunction<'_>,
    suite: &ForeignSuite,
    jobs: usize,
) -> Result<SuiteComparison> {
    let mut comparison = SuiteComparison {
        function: function.name.to_owned(),
        file: function.file(),
        against: suite.against.clone(),
        tool: if suite.tool == Tool::Kpath { "kpath" } else { "PathCrawler" }.to_owned(),
        their_tests: suite.cases.len(),
        notes: suite.notes.clone(),
        ..SuiteComparison::default()
    };
    let target = function.at_size(None).with_context(|| function.name.to_owned())?;
    comparison.notes.extend(target.plan.warnings.iter().cloned());
    let mut suite_paths = run_suite(function, suite, &mut comparison)?;
    let forecast = || forecast::longest_path(&target);
    let options = Options { forecast: &forecast, ..Options::plain(jobs, DEFAULT_BUDGET) };
    let survey = Survey::new(&target, &options).with_context(|| function.name.to_owned())?;
    for (hash, path) in &mut suite_paths {
        path.side = if survey.has_path(*hash) { FoundBy::Both } else { FoundBy::OnlyTheirs };
        comparison.both += u64::from(path.side == FoundBy::Both);
    }
    comparison.only_theirs = suite_paths.len() as u64 - comparison.both;
    comparison.only_ours = survey.path_count() - comparison.both;
    let candidates: Vec<_> = (survey.examples().into_iter())
        .filter(|(hash, _)| !suite_paths.contains_key(hash))
        .map(|(_, input)| Candidate { input, shrink: true })
        .collect();
    let (tests, _) =
        make_tests(&target, &candidates, target.settings.max_tests.unwrap_or(usize::MAX), jobs)?;
    if (tests.len() as u64) < comparison.only_ours {
        comparison.notes.push(format!(
            "{} of the {} paths that only we have are listed; --max-tests raises that",
            tests.len(),
            comparison.only_ours
        ));
    }
    if !survey.is_exhaustive() {
        comparison.notes.push(
            "our search ended with new paths still coming; --time or --runs raises its budget"
                .to_owned(),
        );
    }
    comparison.notes.extend(survey.notes.iter().cloned());
    let only_ours = tests.into_iter().map(|test| ComparedPath {
        side: FoundBy::OnlyOurs,
        path: target.alphabet.spell(&test.path),
        inputs: test.sequence.inputs,
        test: None,
    });
    comparison.paths = suite_paths.into_values().chain(only_ours).collect();
    comparison.paths.sort_by_key(|path| path.side as u8);
    Ok(comparison)
}

/// Returns the paths of the suite. Notes the cases that differ, fail, or lie outside the contract.
fn run_suite(
    function: &StudiedFunction<'_>,
    suite: &ForeignSuite,
    comparison: &mut SuiteComparison,
) -> Result<IndexMap<Hash, ComparedPath>> {
    let room = longest_array(suite.cases.iter().flat_map(|case| case.inputs.values()));
    let target = function.target(Sizing { room, ..Sizing::default() })?;
    let mut runnable = Vec::new();
    for case in &suite.cases {
        let misfit = || format!("{} does not fit `{}`", case.file.display(), function.name);
        let (values, input) = input_of(&target, suite.tool, case).with_context(misfit)?;
        let reason = match &input {
            Ok(input) => (!input.meets(&target.plan)).then(|| breach(&target.plan, input)),
            Err(error) => Some(format!("{error:#}, so it was not run")),
        };
        let aside = |reason| SetAside { test: case.name.clone(), inputs: values, reason };
        comparison.outside.extend(reason.map(aside));
        runnable.extend(input.ok().map(|input| (case, input.packed())));
    }
    let results: Vec<CaseResult> = sandboxed(&target, |machine| {
        runnable.iter().map(|(_, input)| run(machine, input)).collect()
    })?;
    let (mut paths, mut unchecked) = (IndexMap::new(), 0);
    for ((case, _), result) in runnable.into_iter().zip(results) {
        let test = case.name.clone();
        match result {
            CaseResult::Failed { inputs, reason } => {
                comparison.failing.push(SetAside { test, inputs, reason })
            }
            CaseResult::TookPath { hash, path, inputs, outputs } => {
                let (differences, skipped) =
                    outputs::differences(suite.tool, case, &inputs, outputs.as_ref());
                comparison.differences.extend(differences);
                unchecked += skipped;
                let (side, test) = (FoundBy::OnlyTheirs, Some(test));
                paths.entry(hash).or_insert(ComparedPath { side, path, inputs, test });
            }
        }
    }
    if unchecked > 0 {
        comparison.notes.push(format!(
            "{unchecked} of their outputs have no repeatable value here, and were not compared"
        ));
    }
    Ok(paths)
}

/// The outer error is a mismatch with the function; the inner one concerns only these values.
fn input_of(
    target: &Target<'_>,
    tool: Tool,
    case: &ForeignTest,
) -> Result<(Values, Result<Input>)> {
    let plan = &target.plan;
    let values = inputs::adapt(target, &case.inputs, tool, false)?;
    match parse(plan, &values) {
        Err(_) if tool == Tool::PathCrawler => {
            let padded = inputs::adapt(target, &case.inputs, tool, true)?;
            Ok((values, parse(plan, &padded)))
        }
        input => Ok((values, input)),
    }
}

fn run(machine: &mut Machine<'_>, packed: &[u64]) -> CaseResult {
    let input = Input::unpacked(&machine.target.plan, packed);
    let outputs = match observe(machine, &input) {
        Ok(test) => Some(test.outputs),
        Err(Untestable::DoesNotRepeat | Untestable::Ended(_)) => None,
    };
    let outcome = machine.run(&input);
    let (inputs, steps) = (machine.last_sequence(&input).inputs, machine.steps());
    if outcome.has_path() {
        return CaseResult::TookPath {
            hash: hash(steps),
            path: machine.target.alphabet.spell(&machine.target.path(steps)),
            inputs,
            outputs,
        };
    }
    let line = fault::key_of(machine, outcome).map(|key| format!("line {}: ", key.line));
    CaseResult::Failed {
        inputs,
        reason: line.unwrap_or_default() + &explain::outcome(machine, outcome),
    }
}

/// Why an input does not meet the contract.
fn breach(plan: &Plan, input: &Input) -> String {
    let beyond =
        |&slot: &usize| plan.slots[slot].domain.clamp(input.values[slot]) != input.values[slot];
    let Some(slot) = input.live_slots().find(beyond) else {
        let clauses = [&plan.contract.stated[..], &plan.contract.guessed].concat();
        return format!("it breaks one of `{}`", clauses.join("`, `"));
    };
    let named = plan.names.iter().find(|(_, named)| *named == slot);
    let name = named.map_or("an element".to_owned(), |(name, _)| format!("`{name}`"));
    let domain = plan.slots[slot].domain;
    let (least, most) = domain.ends();
    match domain.is_real() {
        true => format!("{name} lies outside {:?}..{:?}", least.real(), most.real()),
        false => format!("{name} lies outside {}..{}", least.whole(), most.whole()),
    }
}
