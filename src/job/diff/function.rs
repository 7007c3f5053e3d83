//! Compares the two versions of one function.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{nearness, signatures};
use crate::contract::place;
use crate::exec::build::Build;
use crate::exec::stored::input_of;
use crate::exec::target::{Sizing, Target};
use crate::instrument::canonical::Canonical;
use crate::job::selection::ChosenFunction;
use crate::job::workload::Workload;
use crate::job::{budget, callers};
use crate::model::diff::{FunctionDiff, Verdict};
use crate::model::expression::renamed;
use crate::model::routine::Routine;
use crate::model::sequence::Signature;
use crate::model::settings::Settings;
use crate::search::diff::{self, Compared, Proof};
use crate::search::function::{self, Options, Searched};
use crate::search::pair::{self, Versions};
use crate::search::{examples, revision};

/// The first search, from nothing, has this fraction of the budget. Most differences show at once.
const FIRST_FRACTION: u64 = 8;

const SAME_CODE: &str = "it compiles to the same code, callees and data included";
const ALL_INPUTS: &str = "every input was run on both";
const SOLVED: &str = "the solver proved that no input makes them differ";
const NOTHING_COMPARED: &str = "no input ran to its end in both versions, so that shows nothing";

#[derive(Clone, Copy)]
pub struct Version<'a> {
    pub workload: &'a Workload,
    pub build: &'a Build<'a>,
    pub chosen: &'a ChosenFunction,
    pub canonical: &'a Canonical,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ComparedFunction {
    pub diff: FunctionDiff,
    /// It is a private function whose comparison is left to its callers.
    pub waits: bool,
    /// The functions that its searches went through, and whether each has conditions.
    pub callees: Vec<(String, bool)>,
    /// The signature of the old version, if the function was searched.
    pub signature: Option<Signature>,
}

impl From<FunctionDiff> for ComparedFunction {
    fn from(diff: FunctionDiff) -> Self {
        ComparedFunction { diff, ..ComparedFunction::default() }
    }
}

pub fn compare(old: Version<'_>, new: Version<'_>) -> Result<ComparedFunction> {
    let name = &new.chosen.name;
    let unsearched = |verdict, reason: String| {
        Ok(FunctionDiff { verdict, reason: Some(reason), ..FunctionDiff::default() }.into())
    };
    if let Some(change) = signatures::change([old.build.unit(), new.build.unit()], name) {
        return unsearched(Verdict::Differs, change);
    }
    let is_same = |name: &String| {
        old.canonical.digest(name).is_some_and(|it| Some(it) == new.canonical.digest(name))
    };
    let has_same_code = is_same(name);
    let has_same_helpers = || {
        let (settings, revisions) = (&old.chosen.settings, Default::default());
        let plain = Target::new(old.build, name, settings, Sizing::default(), &revisions);
        let mut helpers = plain.iter().flat_map(|it| &it.helpers).flat_map(|it| it.all());
        helpers.all(|it| is_same(&it.operation.function.name))
    };
    if has_same_code && has_same_helpers() {
        return unsearched(Verdict::Same, SAME_CODE.to_owned());
    }
    if !new.chosen.is_named
        && new.chosen.settings.builds_state()
        && callers::come_first(new.build, name)
    {
        return Ok(ComparedFunction { waits: true, ..ComparedFunction::default() });
    }
    let (ours, theirs) = targets(old, new, &old.chosen.settings)?;
    let compared = search([old, new], &ours, &theirs)?;
    let (verdict, reason) = match compared {
        _ if !compared.differences.is_empty() => (
            Verdict::Differs,
            has_same_code.then_some("its own code is the same, but not that of the other calls"),
        ),
        _ if has_same_code => (Verdict::Same, Some(SAME_CODE)),
        Compared { proof: Some(Proof::EveryInput), .. } => (Verdict::Same, Some(ALL_INPUTS)),
        Compared { proof: Some(Proof::Solver), .. } => (Verdict::Same, Some(SOLVED)),
        Compared { has_compared, .. } => {
            (Verdict::NoDifferenceFound, (!has_compared).then_some(NOTHING_COMPARED))
        }
    };
    let Compared { runs, differences, .. } = compared;
    let reason = reason.map(str::to_owned);
    let callee = |it: &Routine| (it.name.clone(), !it.conditions.is_empty());
    Ok(ComparedFunction {
        diff: FunctionDiff { verdict, reason, runs, differences, ..FunctionDiff::default() },
        waits: false,
        callees: theirs.routines().into_iter().map(callee).collect(),
        signature: Some(ours.signature()),
    })
}

/// If a short search finds nothing, the next starts from the tests that `gen` makes for the old version,
/// with the lengths that those need.
fn search<'a>(
    [old, new]: [Version<'a>; 2],
    ours: &Target<'a>,
    theirs: &Target<'a>,
) -> Result<Compared> {
    let (jobs, budget) = (new.workload.jobs, budget::of(new.workload, new.chosen));
    let near = nearness::branches(ours, theirs);
    let first = diff::search(
        &Versions::new(ours, theirs),
        &near,
        Vec::new(),
        (budget / FIRST_FRACTION, jobs),
    )?;
    if first.proof.is_some() || !first.differences.is_empty() {
        return Ok(first);
    }
    let Searched::Report { report, .. } =
        function::search(ours, &Options::plain(jobs, budget / 2))?
    else {
        return Ok(first);
    };
    let (ours, theirs) = targets(old, new, &report.settings)?;
    let inputs =
        report.sequences().filter_map(|it| input_of(&ours, &it.before, it.inputs.clone()).ok());
    let seeds = inputs.map(|input| input.packed()).collect();
    let second = diff::search(&Versions::new(&ours, &theirs), &near, seeds, (budget / 2, jobs))?;
    Ok(Compared { runs: first.runs + second.runs, ..second })
}

/// What was guessed for the old version holds for the new one too, where it can. A change that needs
/// longer arrays is then a difference, and not another contract.
fn targets<'a>(
    old: Version<'a>,
    new: Version<'a>,
    settings: &Settings,
) -> Result<(Target<'a>, Target<'a>)> {
    let target = |side: Version<'a>, settings: &Settings| {
        revision::target(side.build, &side.chosen.name, settings, Sizing::default())
            .map_err(|it| side.chosen.error(it))
    };
    let mut ours = target(old, settings)?;
    ours.examples = examples::gather(&ours, old.workload.jobs);
    let params = new.build.unit().function(&new.chosen.name).into_iter().flat_map(|it| &it.params);
    let names = pair::new_names(&ours, params.map(|it| &it.variable.name));
    let raised =
        settings.raised_bounds.iter().map(|(length, &bound)| (renamed(length, &names), bound));
    let mut settings = Settings { raised_bounds: raised.collect(), ..new.chosen.settings.clone() };
    let theirs = target(new, &settings)?;
    let guessed = Vec::from_iter(ours.plan.guesses.iter().map(|it| place::with_names(it, &names)));
    if guessed == theirs.plan.guesses {
        return Ok((ours, theirs));
    }
    settings.require.extend(guessed.iter().map(ToString::to_string));
    let held =
        target(new, &settings).ok().filter(|it| it.helpers.is_some() == theirs.helpers.is_some());
    Ok((ours, held.unwrap_or(theirs)))
}
