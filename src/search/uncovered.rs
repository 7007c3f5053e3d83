//! The branches that no path takes, and how near the search came to each.

use anyhow::Result;

use super::batch::Packed;
use super::corpus::Corpus;
use super::solver::{distance, gap, operands};
use crate::exec::machine::{Machine, Mode, Watch};
use crate::input::domain::Number;
use crate::input::walk::Input;
use crate::instrument::program::Operands;
use crate::model::report::{NearestMiss, Uncovered};

/// The places in one path at which a condition is looked at.
const PLACES: usize = 4;
/// The misses that keep their inputs. A large program has thousands, each with a large input.
const MOST_MISSES: usize = 100;

pub fn list(corpus: &Corpus<'_>) -> Result<Vec<Uncovered>> {
    let target = corpus.target;
    let routines = target.routines();
    let untaken = || {
        target
            .alphabet
            .symbols
            .iter()
            .zip(&target.branches)
            .filter(|(_, branch)| !corpus.features.covers(**branch))
    };
    let candidates = |branch: usize| -> Vec<&Packed> {
        let reaching =
            corpus.reaching.get(&target.build.program.branches[branch].first).into_iter().flatten();
        let nearest = corpus.nearest.get(&(branch as u16)).map(|miss| &miss.input);
        reaching.map(|&seed| &corpus.seeds[seed]).chain(nearest).collect()
    };
    let mut misses: Vec<Option<NearestMiss>> = Vec::new();
    if corpus.frontier().next().is_some() {
        misses = target.sandboxed(|machine| {
            let missed = untaken().map(|(_, &branch)| {
                nearest(machine, branch, &candidates(branch))
                    .filter(|_| !corpus.features.faults_on(branch))
            });
            let mut misses: Vec<_> = missed.collect();
            misses.iter_mut().flatten().skip(MOST_MISSES).for_each(|miss| miss.inputs.clear());
            misses
        })?;
    }
    let misses = misses.into_iter().chain(std::iter::repeat(None));
    let describe = |((symbol, &branch), nearest): ((&crate::model::path::Symbol, &usize), _)| {
        let condition = &routines[symbol.routine].conditions[symbol.condition];
        Uncovered {
            step: symbol.step.clone(),
            file: routines[symbol.routine].file.clone(),
            line: condition.line,
            condition: condition.text.clone(),
            outcome: condition.branches[symbol.branch].outcome.clone(),
            faults: corpus.features.faults_on(branch),
            nearest,
        }
    };
    Ok(untaken().zip(misses).map(describe).collect())
}

fn nearest(
    machine: &mut Machine<'_>,
    branch: usize,
    candidates: &[&Packed],
) -> Option<NearestMiss> {
    let (plan, info) = (&machine.target.plan, machine.target.build.program.branches[branch]);
    let mut best: Option<(f64, &Packed, (Number, Number))> = None;
    let mut input = (!candidates.is_empty()).then(|| Input::new(plan))?;
    for &packed in candidates {
        input.unpack(plan, packed);
        machine.run(&input);
        let is_own = |&(_, step): &(usize, &u16)| {
            (info.first..info.first + info.arity).contains(&usize::from(*step))
        };
        let mut places: Vec<usize> =
            machine.steps().iter().enumerate().filter(is_own).map(|(at, _)| at).collect();
        places.drain(
            places.len().min(PLACES / 2)
                ..places.len().saturating_sub(PLACES / 2).max(places.len().min(PLACES / 2)),
        );
        for place in places {
            machine.run_as(&input, &Mode { watch: Watch::At(place), ..machine.mode });
            let Some(seen) = machine.watched().operands.map(|raw| operands(&info.goal, raw)) else {
                continue;
            };
            let distance = distance(gap(&info.goal, seen));
            best = best.filter(|(least, ..)| *least <= distance).or(Some((distance, packed, seen)));
        }
    }
    let (_, packed, (left, right)) = best?;
    input.unpack(plan, packed);
    machine.run(&input);
    let show = |number: Number| match (number, info.goal.operands) {
        (Number::Whole(0), Operands::Pointers) => "NULL".to_owned(),
        // An address says nothing, but its distance from the other does.
        (Number::Whole(n), Operands::Pointers) => match n - right.whole() {
            offset @ (-0xffff..=-1 | 1..0x10000) => format!("<address>{offset:+}"),
            _ if n == right.whole() || right.is_zero() => "<address>".to_owned(),
            _ => "<another address>".to_owned(),
        },
        (Number::Whole(n), _) => n.to_string(),
        (Number::Real(x), _) => format!("{x:?}"),
    };
    let needed = format!("{} {} {}", show(left), info.goal.relation.symbol(), show(right));
    Some(NearestMiss { needed, inputs: machine.last_call(&input).inputs })
}
