//! Makes a function's tests notice more: it runs the mutants on them, hunts for inputs that kill the
//! survivors, and keeps few of those.

mod extremes;
mod hunt;
mod judge;
mod seeds;

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use self::hunt::Hunt;
pub use self::hunt::HuntOptions;
use self::judge::{Judge, JudgedInput};
use super::batch::Packed;
use super::solver::{Goal, Solver};
use crate::exec::target::Target;
use crate::exec::worker::with_mutants;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::cover;
use crate::model::report::Test;

/// Scoring the tests, hunting, and tidying what that has found may each take this fraction of the
/// search's work, and whatever the ones before have left.
const STAGE_FRACTION: u64 = 3;
/// Each stage gets this even after the shortest search. It is a fraction of the cost of compiling the source.
const LEAST_STAGE_WORK: Work = 15 * MILLISECOND;
/// The solver gets a stage too, but enough to start Z3 and ask some questions. Most mutants that it is asked
/// about cannot be infected, so more would seldom help.
const LEAST_SOLVER_WORK: Work = 60 * MILLISECOND;
const MOST_SOLVER_WORK: Work = 150 * MILLISECOND;

/// A test with its input.
#[derive(Clone, Serialize, Deserialize)]
pub struct Draft {
    pub input: Packed,
    pub test: Test,
    /// An earlier report has it, so its input stays as it is.
    pub is_stored: bool,
}

/// The drafts that have changed, by their positions, and further tests.
#[derive(Default, Serialize, Deserialize)]
pub struct Stronger {
    pub changed: Vec<(usize, Test)>,
    pub further: Vec<Test>,
    /// The survivors that computed what the original does on every input that was tried.
    uninfected: Vec<u32>,
}

pub fn strengthen(
    target: &Target<'_>,
    drafts: &[Draft],
    scope: &HuntOptions<'_>,
) -> Result<Stronger> {
    let program = &target.build.program;
    let mutants = target.guarded.iter().flat_map(|&routine| program.mutants_of(routine));
    let all: BTreeSet<u32> = mutants.map(|mutant| mutant as u32).collect();
    if all.is_empty() || drafts.is_empty() {
        return Ok(Stronger::default());
    }
    let stage = (scope.work / STAGE_FRACTION).max(LEAST_STAGE_WORK);
    let mut stronger = kill(target, drafts, scope, (&all, all.clone()), stage)?;
    let uninfected = std::mem::take(&mut stronger.uninfected);
    let solver =
        Solver::of(target, Goal::Infections(&uninfected)).filter(|_| !uninfected.is_empty());
    let tests = drafts.iter().map(|draft| &draft.input);
    let leads = solver.map_or(Vec::new(), |solver| {
        solver.infect(tests, stage.clamp(LEAST_SOLVER_WORK, MOST_SOLVER_WORK))
    });
    if !leads.is_empty() {
        let (scope, live) =
            (HuntOptions { leads: &leads, ..*scope }, uninfected.into_iter().collect());
        stronger.further.extend(kill(target, &[], &scope, (&all, live), LEAST_STAGE_WORK)?.further);
    }
    Ok(stronger)
}

/// Of `all` the mutants, only the `live` ones are sought.
fn kill(
    target: &Target<'_>,
    drafts: &[Draft],
    scope: &HuntOptions<'_>,
    (all, mut live): (&BTreeSet<u32>, BTreeSet<u32>),
    stage: Work,
) -> Result<Stronger> {
    with_mutants(target, |machine| {
        let (mut judge, mut scored) = (Judge::new(machine, stage), Vec::new());
        judge.watch(&live);
        for draft in drafts {
            let trial = judge.score(&Input::unpacked(&target.plan, &draft.input));
            trial.iter().for_each(|trial| judge.retire(trial, &mut live));
            scored.push(trial);
        }
        judge.allow(stage);
        let (finds, uninfected) =
            if scope.hunts { Hunt::run(&mut judge, scope, live) } else { Default::default() };
        judge.allow(stage);
        let finds = fewest(&mut judge, finds);
        let mut further = take_over(&mut judge, drafts, &mut scored, finds, scope.stored);
        if !target.settings.criterion.is_paths() {
            judge.allow(stage);
            judge.watch(all);
            for (trial, draft) in scored.iter_mut().zip(drafts) {
                let input = trial.as_ref().map_or(&draft.input, |trial| &trial.input);
                *trial = judge.score_fully(input).or(trial.take());
            }
            for trial in &mut further {
                judge.score_fully(&trial.input).into_iter().for_each(|full| *trial = full);
            }
        }
        let numbers = numbers_in_report(target);
        let test = |trial: JudgedInput| trial.test(target, &numbers);
        Stronger {
            changed: (0..).zip(scored).filter_map(|(at, trial)| Some((at, test(trial?)))).collect(),
            further: further.into_iter().map(test).collect(),
            uninfected,
        }
    })
}

/// The number that each mutant has in the function's report, by its number in the program.
fn numbers_in_report(target: &Target<'_>) -> HashMap<u32, u32> {
    let all = target.reach.routines.iter().flat_map(|&it| target.build.program.mutants_of(it));
    all.map(|mutant| mutant as u32).zip(0..).collect()
}

/// A small subset of the finds that kills all that they do. Each kill is credited to only one find.
fn fewest(judge: &mut Judge<'_, '_>, mut finds: Vec<JudgedInput>) -> Vec<JudgedInput> {
    let mut killed: BTreeSet<u32> = finds.iter().flat_map(JudgedInput::mutants).collect();
    // Each find was tried only on the mutants alive at the time. Half of the work is kept for shrinking.
    let half = judge.work_left() / 2;
    judge.watch(&killed);
    for find in finds.iter_mut().rev() {
        if judge.work_left() > half {
            judge.score_fully(&find.input).into_iter().for_each(|full| find.add_kills(full));
        }
    }
    let chosen = cover::fewest(&Vec::from_iter(finds.iter().map(|it| it.mutants().collect())));
    let mut finds: Vec<JudgedInput> =
        (0..).zip(finds).filter(|(at, _)| chosen.contains(at)).map(|(_, find)| find).collect();
    for find in &mut finds {
        find.kills.retain(|kill| killed.remove(&kill.mutant));
    }
    finds
}

/// Shrinks each find. A find replaces the test of its path if it kills every mutant that the test is
/// credited with. Returns the finds that replace none.
fn take_over(
    judge: &mut Judge<'_, '_>,
    drafts: &[Draft],
    scored: &mut [Option<JudgedInput>],
    finds: Vec<JudgedInput>,
    stored: &[Packed],
) -> Vec<JudgedInput> {
    let (target, mut further) = (judge.target(), Vec::new());
    let mut open: FxHashMap<_, _> = (0..)
        .zip(drafts)
        .filter(|(_, it)| !it.is_stored)
        .map(|(at, it)| (&it.test.path, at))
        .collect();
    for (left, mut find) in (1..=finds.len() as u64).rev().zip(finds) {
        let path = target.path(&find.observation.steps);
        let replaced = open.get(&path).copied().filter(|&at: &usize| {
            let credited = Vec::from_iter(scored[at].iter().flat_map(JudgedInput::mutants));
            judge.extend(&mut find, &credited)
        });
        if !stored.contains(&find.input) {
            find = judge.shrink(find, judge.work_left() / left);
        }
        match replaced {
            Some(at) => {
                open.remove(&path);
                scored[at] = Some(find);
            }
            None => further.push(find),
        }
    }
    further
}
