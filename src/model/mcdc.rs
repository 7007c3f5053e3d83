//! Modified condition/decision coverage, in the form that llvm-cov measures.
//!
//! A decision is a whole expression of `&&` and `||`. One of its conditions is covered by a pair of
//! evaluations that differ in it and in their outcome, and in no other condition that both evaluate.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::path::Path;
use super::routine::{Decision, Next, Routine};

/// One evaluation of a decision.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vector {
    /// The operands that were evaluated, in order, each with its truth.
    pub values: Vec<(u16, bool)>,
    pub outcome: bool,
}

/// A condition of a decision, as a report shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Independence {
    pub line: u32,
    pub column: u32,
    pub condition: String,
    /// The names of a test that makes it true and of one that makes it false, if there is such a pair.
    pub pair: Option<[String; 2]>,
}

#[derive(Clone, Copy)]
struct Edge {
    decision: usize,
    operand: usize,
    truth: bool,
    next: Next,
}

/// Finds the evaluations of decisions in paths.
#[derive(Clone, Default)]
pub struct VectorReader {
    /// By step.
    edges: Vec<Option<Edge>>,
    /// How many operands each decision has.
    pub sizes: Vec<usize>,
}

impl VectorReader {
    /// `first_steps` has the first step of each condition of its routine.
    pub fn add(&mut self, decision: &Decision, first_steps: &[usize]) {
        for (at, operand) in decision.operands.iter().enumerate() {
            let step = first_steps[operand.condition];
            self.edges.resize(self.edges.len().max(step + 2), None);
            for (step, truth, next) in
                [(step, true, operand.if_true), (step + 1, false, operand.if_false)]
            {
                self.edges[step] =
                    Some(Edge { decision: self.sizes.len(), operand: at, truth, next });
            }
        }
        self.sizes.push(decision.operands.len());
    }

    /// For paths in the alphabet of these routines. Their decisions are numbered in order.
    pub fn of(routines: &[&Routine]) -> VectorReader {
        let (mut reader, mut first) = (VectorReader::default(), 0);
        for routine in routines {
            let steps = routine.first_steps(first);
            routine.decisions.iter().for_each(|decision| reader.add(decision, &steps));
            first += routine.conditions.iter().map(|it| it.branches.len()).sum::<usize>();
        }
        reader
    }

    /// Calls `found` for each evaluation, with its decision and the positions of its steps.
    pub fn scan(&self, steps: impl Iterator<Item = usize>, mut found: impl FnMut(usize, &[usize])) {
        if self.sizes.is_empty() {
            return;
        }
        // An operand may call a function, so evaluations nest. `open` has the decision of each
        // unfinished one, and where it starts in `positions`.
        let (mut open, mut positions) = (Vec::<(usize, usize)>::new(), Vec::new());
        for (position, step) in steps.enumerate() {
            let Some(&Some(edge)) = self.edges.get(step) else { continue };
            if edge.operand == 0 {
                open.push((edge.decision, positions.len()));
            }
            // A jump may have left some evaluations unfinished.
            while let Some((_, start)) = open.pop_if(|(decision, _)| *decision != edge.decision) {
                positions.truncate(start);
            }
            positions.push(position);
            if let Some((_, start)) = open.pop_if(|_| matches!(edge.next, Next::Outcome(_))) {
                found(edge.decision, &positions[start..]);
                positions.truncate(start);
            }
        }
    }

    /// A path with only the first of each of its steps, and the first of each of its evaluations.
    pub fn condense(&self, Path(steps): &Path) -> Path {
        let (mut seen, mut evaluations) = (FxHashSet::default(), FxHashSet::default());
        let mut is_kept = Vec::from_iter(steps.iter().map(|&step| seen.insert(step)));
        self.scan(steps.iter().map(|step| step.index()), |_, positions| {
            if evaluations.insert(Vec::from_iter(positions.iter().map(|&at| steps[at]))) {
                positions.iter().for_each(|&at| is_kept[at] = true);
            }
        });
        Path(
            steps
                .iter()
                .zip(is_kept)
                .filter_map(|(&step, is_kept)| is_kept.then_some(step))
                .collect(),
        )
    }

    /// The steps must be those of one evaluation.
    pub fn vector(&self, steps: impl Iterator<Item = usize>) -> Vector {
        let mut vector = Vector { values: Vec::with_capacity(steps.size_hint().0), outcome: false };
        for edge in steps.filter_map(|step| self.edges[step].as_ref()) {
            vector.values.push((edge.operand as u16, edge.truth));
            vector.outcome = edge.next == Next::Outcome(true);
        }
        vector
    }
}

/// For each of so many operands, the positions of a vector in which it is true and of one in which it
/// is false, if they show its independence. The vectors must be distinct and sorted.
pub fn pairs(vectors: &[&Vector], operands: usize) -> Vec<Option<[usize; 2]>> {
    let mut pairs = vec![None; operands];
    // Two evaluations go the same way up to the operand in which they differ.
    let mut groups = vec![(0..vectors.len(), 0)];
    while let Some((group, depth)) = groups.pop() {
        let first = vectors[group.clone()].first().filter(|_| group.len() > 1);
        let Some(&(operand, _)) = first.and_then(|vector| vector.values.get(depth)) else {
            continue;
        };
        let is_false = |vector: &&Vector| vector.values.get(depth).is_none_or(|value| !value.1);
        let middle = group.start + vectors[group.clone()].partition_point(is_false);
        let (falses, trues) = (group.start..middle, middle..group.end);
        // The two may share no later operand: to have different outcomes, they would differ in a second one.
        let shows_it = |&[a, b]: &[usize; 2]| {
            let (ours, theirs) = (&vectors[a].values[depth + 1..], &vectors[b].values[depth + 1..]);
            vectors[a].outcome != vectors[b].outcome
                && ours.iter().all(|(at, _)| theirs.binary_search_by_key(at, |it| it.0).is_err())
        };
        let mut all = trues.clone().flat_map(|a| falses.clone().map(move |b| [a, b]));
        let pair = &mut pairs[usize::from(operand)];
        *pair = pair.or_else(|| all.find(shows_it));
        groups.extend([(falses, depth + 1), (trues, depth + 1)]);
    }
    pairs
}

/// A small subset of the vectors that has a pair for every operand for which the whole set has one.
pub fn needed<'a>(vectors: &[&'a Vector], operands: usize) -> Vec<&'a Vector> {
    /// Dropping vectors one by one takes the square of their number, or more.
    const MOST_PRUNED: usize = 64;
    let count = |vectors: &[&Vector]| pairs(vectors, operands).iter().flatten().count();
    let mut kept = vectors.to_vec();
    if kept.len() > MOST_PRUNED {
        let mut used: Vec<usize> =
            pairs(vectors, operands).into_iter().flatten().flatten().collect();
        used.sort_unstable();
        used.dedup();
        return used.into_iter().map(|at| vectors[at]).collect();
    }
    let all = count(&kept);
    for at in (0..kept.len()).rev() {
        let dropped = kept.remove(at);
        if count(&kept) < all {
            kept.insert(at, dropped);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::routine::DecisionOperand;

    /// For `(a && b) || c`, whose steps are 0 and 1 for `a`, and so on.
    fn reader() -> VectorReader {
        let (yes, no) = (Next::Outcome(true), Next::Outcome(false));
        let ways = [(Next::Operand(1), Next::Operand(2)), (yes, Next::Operand(2)), (yes, no)];
        let operand =
            |(condition, (if_true, if_false))| DecisionOperand { condition, if_true, if_false };
        let mut reader = VectorReader::default();
        reader.add(&Decision { operands: (0..).zip(ways).map(operand).collect() }, &[0, 2, 4]);
        reader
    }

    fn vectors(paths: &[&[usize]]) -> Vec<Vector> {
        let mut all: Vec<_> = paths.iter().map(|it| reader().vector(it.iter().copied())).collect();
        all.sort();
        all
    }

    #[test]
    fn a_pair_differs_in_one_condition_of_those_that_both_evaluate() {
        let shown = |paths: &[&[usize]]| {
            Vec::from_iter(pairs(&Vec::from_iter(&vectors(paths)), 3).iter().map(Option::is_some))
        };
        assert_eq!(shown(&[&[0, 2], &[1, 5]]), [true, false, false]);
        assert_eq!(shown(&[&[0, 2], &[0, 3, 5], &[1, 4]]), [false, true, false]);
        // Both `a` and `c` differ.
        assert_eq!(shown(&[&[0, 3, 4], &[1, 5]]), [false; 3]);
    }

    #[test]
    fn one_vector_more_than_conditions_is_enough() {
        let all = vectors(&[&[0, 2], &[0, 3, 4], &[0, 3, 5], &[1, 4], &[1, 5]]);
        let few = needed(&Vec::from_iter(&all), 3);
        assert_eq!((few.len(), pairs(&few, 3).iter().flatten().count()), (4, 3));
    }

    #[test]
    fn a_condensed_path_has_every_step_and_every_evaluation_once() {
        let path =
            |steps: &[u32]| Path(steps.iter().copied().map(crate::model::path::Step).collect());
        let long = path(&[8, 0, 2, 8, 0, 2, 8, 0, 3, 5, 8, 1, 5, 8, 0, 3, 5, 9]);
        assert_eq!(reader().condense(&long), path(&[8, 0, 2, 0, 3, 5, 1, 5, 9]));
    }

    #[test]
    fn an_evaluation_within_an_operand_is_one_of_its_own() {
        let mut found = Vec::new();
        reader().scan([0, 9, 1, 4, 3, 5].into_iter(), |_, at| found.push(at.to_vec()));
        assert_eq!(found, [vec![2, 3], vec![0, 4, 5]]);
    }
}
