//! Searches two versions of a function together for an input on which they differ.

mod example;

use anyhow::{Result, ensure};

use super::batch::Packed;
use super::coordinator::{NoInput, Start, explore};
use super::pair::Versions;
use super::pool::Pool;
use super::problem::{self, Problem};
use super::proof;
use super::results::assumptions;
use super::solver::{Goal, Solver};
use crate::instrument::program::{BranchInfo, LoopInfo};
use crate::model::cost::Work;
use crate::model::ctype::Kind;
use crate::model::diff::Difference;
use crate::model::report::FindingKind;
use crate::model::settings::{Settings, StopRule};

#[derive(Clone, Copy)]
pub enum Proof {
    EveryInput,
    Solver,
}

pub struct Compared {
    pub runs: u64,
    pub differences: Vec<Difference>,
    /// How it is known that no input makes them differ.
    pub proof: Option<Proof>,
    /// Some input ran to its end in both versions.
    pub has_compared: bool,
}

/// `near` are the branches that lead to changed lines: of the old version, and of the new one.
pub fn search<'a>(
    versions: &'a Versions<'a>,
    near: &[Vec<usize>; 2],
    seeds: Vec<Packed>,
    (budget, jobs): (Work, usize),
) -> Result<Compared> {
    let (old, new) = (versions.old, versions.new);
    let [ours, theirs] = [old, new].map(|it| &it.build.program);
    let offset = ours.branches.len();
    ensure!(
        offset + theirs.branches.len() <= u16::MAX.into(),
        "the two versions have too many branches together; name fewer functions with -f"
    );
    let moved = |branches: &[usize]| Vec::from_iter(branches.iter().map(|branch| branch + offset));
    let branches = theirs.branches.iter().map(|it| BranchInfo { first: it.first + offset, ..*it });
    let branches: Vec<_> = ours.branches.iter().copied().chain(branches).collect();
    let loops =
        theirs.loops.iter().map(|it| LoopInfo { stay: moved(&it.stay), leave: moved(&it.leave) });
    let loops: Vec<_> = ours.loops.iter().cloned().chain(loops).collect();
    let (reachable, near) = (
        [old.branches.clone(), moved(&new.branches)].concat(),
        [near[0].clone(), moved(&near[1])].concat(),
    );

    let alone = Problem::of(old);
    // Values can differ long after the last new path, so the search ends early only by running every input.
    let stop = alone.domain_size().is_none().then_some(StopRule::Budget);
    let settings = Settings { stop: old.settings.stop.or(stop), ..old.settings.clone() };
    let mut dictionary = alone.dictionary.clone();
    let added = problem::dictionary(new);
    dictionary
        .numbers
        .extend(added.numbers.into_iter().filter(|it| !alone.dictionary.numbers.contains(it)));
    dictionary
        .words
        .extend(added.words.into_iter().filter(|it| !alone.dictionary.words.contains(it)));
    // A test reads all of a number that is returned, but not all of memory.
    let is_seen_whole = [old, new].iter().all(|it| {
        let returns = &it.types()[it.function.returns];
        (returns.is_integer() || returns.kind == Kind::Void)
            && it.plan.objects.is_empty()
            && it.helpers.is_none()
            && it.reach.writes.is_empty()
            && it.reach.stubs.is_empty()
            && assumptions::list(it).is_empty()
    });
    let problem = Problem {
        settings: &settings,
        loops: &loops,
        reachable: &reachable,
        near: &near,
        dictionary,
        hidden_choices: true,
        can_fault: true,
        ends_at_a_fault: true,
        ends_when_solved: is_seen_whole,
        ..alone.with_branches(&branches)
    };
    let start = Start {
        stored: seeds,
        seeds: old.examples.seeds.clone(),
        shard: None,
        forecast: &|| None,
        spent: Default::default(),
        budget,
        solver: versions.share_inputs.then(|| Solver::of(old, Goal::Difference(new))).flatten(),
    };
    let corpus = match explore(&problem, start, Pool::of_versions(versions, &problem, jobs))? {
        Ok(explored) => explored.corpus,
        Err(NoInput(reason)) => anyhow::bail!("{reason}"),
    };
    let found = corpus
        .faults
        .values()
        .filter_map(|inputs| inputs.iter().find_map(|it| example::of(versions, it)));
    let has_run_all = proof::against_enumeration(&corpus).next().is_none();
    let is_solved = corpus.solved.paths.is_ok();
    let can_prove =
        is_seen_whole && versions.share_inputs && proof::against_any(&corpus).next().is_none();
    let proof = match has_run_all && corpus.counts.finished == corpus.runs {
        true => Some(Proof::EveryInput),
        false => (is_solved && corpus.faults.keys().all(|key| key.kind != FindingKind::Oracle))
            .then_some(Proof::Solver),
    };
    Ok(Compared {
        runs: corpus.runs,
        proof: proof.filter(|_| can_prove),
        has_compared: corpus.known.count > 0,
        differences: found.collect(),
    })
}
