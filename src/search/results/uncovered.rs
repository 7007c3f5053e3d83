//! The branches that no path takes, and how near the search came to each.

use std::collections::BTreeMap;

use anyhow::Result;
use rustc_hash::FxHashMap;

use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::domain::Number;
use crate::input::walk::Input;
use crate::instrument::program::{BranchInfo, Operands};
use crate::model::comparison::{Comparison, Operand};
use crate::model::path::Step;
use crate::model::uncovered::{NearestMiss, Uncovered};
use crate::search::batch::Packed;
use crate::search::corpus::Corpus;
use crate::search::distance::{distance, gap, operands};

/// A condition is looked at only the first and the last so many times that a path meets it. A loop's
/// counter is at an extreme there.
const PLACES_AT_EACH_END: usize = 2;
/// The misses that keep their inputs. A large program has thousands, each with a large input.
const MOST_MISSES: usize = 100;
/// Two addresses that are nearer than this, which is an arena cell, may be of one object.
const NEAR_ADDRESS: u128 = 1 << 16;

/// The operands that one run had at some conditions, each of which goes by its first branch.
type Comparisons = BTreeMap<usize, Vec<(u64, u64)>>;

pub(super) fn list(target: &Target<'_>, corpus: &Corpus<'_>) -> Result<Vec<Uncovered>> {
    let steps = (0..).map(Step).zip(target.branches.iter().copied());
    let untaken: Vec<_> = steps.filter(|&(_, branch)| !corpus.features.covers(branch)).collect();
    let candidates = |branch: usize| -> Vec<&Packed> {
        let reaching =
            corpus.reaching.get(&corpus.problem.branches[branch].first).into_iter().flatten();
        let nearest = corpus.nearest.get(&(branch as u16)).map(|miss| &miss.input);
        reaching.map(|&seed| &corpus.seeds[seed]).chain(nearest).collect()
    };
    let mut misses: Vec<Option<NearestMiss>> = vec![None; untaken.len()];
    if corpus.frontier().next().is_some() {
        let sought =
            untaken.iter().map(|&(_, branch)| match corpus.features.is_taken_unfinished(branch) {
                true => (branch, Vec::new()),
                false => (branch, candidates(branch)),
            });
        let sought = Vec::from_iter(sought);
        misses = sandboxed(target, |machine| nearest_misses(machine, &sought))?;
    }
    let routines = target.routines();
    let describe = |((step, branch), nearest)| Uncovered {
        faults: corpus.features.is_taken_unfinished(branch),
        nearest,
        ..Uncovered::new(step, &target.alphabet, &routines)
    };
    Ok(untaken.into_iter().zip(misses).map(describe).collect())
}

/// Whether the source has unsigned operands for a branch's condition.
fn compares_unsigned(target: &Target<'_>, branch: &BranchInfo) -> bool {
    let instrumented = &target.build.program.routines[branch.routine];
    let source = &target.build.function_of(branch.routine).conditions;
    let (earlier, rest) = instrumented.routine.conditions.split_at(branch.condition);
    // The conditions in the body of a macro all have the place of its use.
    let start = (rest[0].line, rest[0].column);
    let nth = earlier.iter().filter(|other| (other.line, other.column) == start).count();
    let written = source.written.iter().zip(&source.unsigned);
    let mut here: Vec<_> = written.filter(|(written, _)| written.start == start).collect();
    here.sort_by_key(|(written, _)| written.order);
    here.get(nth).is_some_and(|&(_, &unsigned)| unsigned)
}

/// For each branch, among its candidates. Runs can be long, so an input is watched for all its conditions at once.
fn nearest_misses(
    machine: &mut Machine<'_>,
    sought: &[(usize, Vec<&Packed>)],
) -> Vec<Option<NearestMiss>> {
    let target = machine.target;
    let (plan, branches) = (&target.plan, &target.build.program.branches);
    let mut seen = BTreeMap::<&Packed, Comparisons>::new();
    for (branch, candidates) in sought {
        for &packed in candidates {
            seen.entry(packed).or_default().insert(branches[*branch].first, Vec::new());
        }
    }
    let mut input = Input::new(plan);
    for (packed, comparisons) in &mut seen {
        input.unpack(plan, packed);
        watch(machine, &input, comparisons);
    }
    let (mut described, mut found) = (BTreeMap::new(), 0);
    let misses = sought.iter().map(|(branch, candidates)| {
        let info = &branches[*branch];
        let of_input = |&packed| seen[packed][&info.first].iter().map(move |&raw| (packed, raw));
        let (packed, needed) = nearest(target, info, candidates.iter().flat_map(of_input))?;
        found += 1;
        let inputs = (found <= MOST_MISSES).then(|| {
            let inputs = described.entry(packed).or_insert_with(|| {
                input.unpack(plan, packed);
                machine.run(&input);
                machine.last_sequence(&input).inputs
            });
            inputs.clone()
        });
        Some(NearestMiss { needed, inputs: inputs.unwrap_or_default() })
    });
    misses.collect()
}

/// Fills in what a run compares at each of the conditions.
fn watch(machine: &mut Machine<'_>, input: &Input, comparisons: &mut Comparisons) {
    let branches = &machine.target.build.program.branches;
    let condition = |step: u16| branches[usize::from(step)].first;
    let mut places = FxHashMap::from_iter(comparisons.keys().map(|&it| (it, Vec::new())));
    machine.run(input);
    for (at, &step) in machine.steps().iter().enumerate() {
        if let Some(places) = places.get_mut(&condition(step)) {
            if places.len() == 2 * PLACES_AT_EACH_END {
                places.remove(PLACES_AT_EACH_END);
            }
            places.push(at);
        }
    }
    let mut places = Vec::from_iter(places.into_values().flatten());
    places.sort_unstable();
    for &(step, raw) in machine.operands_at(input, places) {
        comparisons.entry(condition(step)).and_modify(|all| all.push(raw));
    }
}

/// Of the operands that some inputs gave, the first that came nearest to the branch.
fn nearest<'p>(
    target: &Target<'_>,
    info: &BranchInfo,
    seen: impl Iterator<Item = (&'p Packed, (u64, u64))>,
) -> Option<(&'p Packed, Comparison)> {
    let mut seen = seen.peekable();
    let is_unsigned = seen.peek().map(|_| compares_unsigned(target, info))?;
    let typed = |number| match number {
        Number::Whole(n @ ..0) if is_unsigned => Number::Whole(n + (1 << info.goal.bits)),
        number => number,
    };
    let mut best: Option<(f64, &Packed, (Number, Number))> = None;
    for (packed, raw) in seen {
        let (left, right) = operands(&info.goal, raw);
        let seen = (typed(left), typed(right));
        let distance = distance(gap(&info.goal, seen));
        best = best.filter(|(least, ..)| *least <= distance).or(Some((distance, packed, seen)));
    }
    let (_, packed, (left, right)) = best?;
    let operand = |number: Number| match (number, info.goal.operands) {
        (Number::Whole(0), Operands::Pointers) => Operand::Null,
        (Number::Whole(address), Operands::Pointers) => match address - right.whole() {
            offset if offset.unsigned_abs() < NEAR_ADDRESS => Operand::Address(offset),
            _ if right.is_zero() => Operand::Address(0),
            _ => Operand::OtherAddress,
        },
        (Number::Whole(n), _) => Operand::Whole(n),
        // A `float` has only the digits that tell it from other floats.
        (Number::Real(x), _) if info.goal.bits == u32::BITS => {
            Operand::Real((x as f32).to_string().parse().unwrap_or(x))
        }
        (Number::Real(x), _) => Operand::Real(x),
    };
    let relation = info.goal.relation;
    Some((packed, Comparison { left: operand(left), relation, right: operand(right) }))
}
