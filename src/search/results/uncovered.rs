//! The branches that no path takes, and how near the search came to each.

use anyhow::Result;
use kpath_runtime::Mode;
use kpath_runtime::trace::Watch;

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
/// Past so many misses, only the most promising input that reaches a condition is looked at. A
/// function with that many has long paths too, so the cost would grow with the square of its size.
const MOST_THOROUGH: usize = 500;
/// Two addresses that are nearer than this, which is an arena cell, may be of one object.
const NEAR_ADDRESS: u128 = 1 << 16;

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
        misses = sandboxed(target, |machine| {
            let mut found = 0;
            let missed = untaken.iter().map(|&(_, branch)| {
                let candidates = candidates(branch);
                let mut among = |candidates: &[&Packed]| {
                    nearest(machine, branch, candidates, found < MOST_MISSES)
                };
                let miss = match corpus.features.is_taken_unfinished(branch) {
                    true => None,
                    false if found < MOST_THOROUGH => among(&candidates),
                    false => candidates.rchunks(1).find_map(among),
                };
                found += usize::from(miss.is_some());
                miss
            });
            missed.collect::<Vec<_>>()
        })?;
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

fn nearest(
    machine: &mut Machine<'_>,
    branch: usize,
    candidates: &[&Packed],
    keeps_inputs: bool,
) -> Option<NearestMiss> {
    let (plan, info) = (&machine.target.plan, machine.target.build.program.branches[branch]);
    let is_unsigned = compares_unsigned(machine.target, &info);
    let typed = |number| match number {
        Number::Whole(n @ ..0) if is_unsigned => Number::Whole(n + (1 << info.goal.bits)),
        number => number,
    };
    let mut best: Option<(f64, &Packed, (Number, Number))> = None;
    let mut input = (!candidates.is_empty()).then(|| Input::new(plan))?;
    for &packed in candidates {
        input.unpack(plan, packed);
        machine.run(&input);
        let steps = machine.steps();
        let mut places: Vec<usize> =
            (0..steps.len()).filter(|&at| info.siblings().contains(&steps[at].into())).collect();
        if places.len() > 2 * PLACES_AT_EACH_END {
            places.drain(PLACES_AT_EACH_END..places.len() - PLACES_AT_EACH_END);
        }
        for place in places {
            machine.run_as(&input, &Mode { watch: Watch::At(place), ..machine.mode });
            let Some(seen) = machine.watched().operands.map(|raw| operands(&info.goal, raw)) else {
                continue;
            };
            let seen = (typed(seen.0), typed(seen.1));
            let distance = distance(gap(&info.goal, seen));
            best = best.filter(|(least, ..)| *least <= distance).or(Some((distance, packed, seen)));
        }
    }
    let (_, packed, (left, right)) = best?;
    let inputs = keeps_inputs.then(|| {
        input.unpack(plan, packed);
        machine.run(&input);
        machine.last_sequence(&input).inputs
    });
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
    let needed =
        Comparison { left: operand(left), relation: info.goal.relation, right: operand(right) };
    Some(NearestMiss { needed, inputs: inputs.unwrap_or_default() })
}
