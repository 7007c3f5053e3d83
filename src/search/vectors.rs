//! The evaluations of decisions that a search has seen, and where to steer for the pairs that MC/DC lacks.

use std::collections::{BTreeMap, BTreeSet};

use super::problem::Problem;
use crate::model::mcdc::{self, Vector};

/// A path of the corpus with an evaluation, and the positions of its steps.
struct VectorPlace {
    path: usize,
    positions: Vec<usize>,
}

/// A step of a path at which the other branch would make a new evaluation.
#[derive(Clone, Copy)]
pub struct PairCandidate {
    pub path: usize,
    pub position: usize,
}

/// `seen` and `candidates` are keyed by the number of the decision.
#[derive(Default)]
pub struct Vectors {
    seen: BTreeMap<usize, BTreeMap<Vector, VectorPlace>>,
    candidates: BTreeMap<usize, Vec<PairCandidate>>,
    /// The decisions whose candidates are out of date.
    changed: BTreeSet<usize>,
}

impl Vectors {
    pub fn add(&mut self, problem: &Problem<'_>, path: usize, steps: &[u16]) {
        let reader = &problem.decisions;
        reader.scan(steps.iter().map(|&step| step.into()), |decision, positions| {
            let vector = reader.vector(positions.iter().map(|&at| steps[at].into()));
            self.seen.entry(decision).or_default().entry(vector).or_insert_with(|| {
                self.changed.insert(decision);
                VectorPlace { path, positions: positions.to_vec() }
            });
        });
    }

    /// Once for a whole batch, since it goes through all the evaluations of a decision.
    pub fn renew_candidates(&mut self, problem: &Problem<'_>) {
        for decision in std::mem::take(&mut self.changed) {
            let operands = problem.decisions.sizes[decision];
            self.candidates.insert(decision, candidates(&self.seen[&decision], operands));
        }
    }

    pub fn candidates(&self) -> impl Iterator<Item = PairCandidate> + Clone + '_ {
        self.candidates.values().flatten().copied()
    }

    /// A few of the vectors seen that still give all their MC/DC pairs, each with its decision.
    pub fn needed(&self, problem: &Problem<'_>) -> Vec<(usize, &Vector)> {
        let mut all = Vec::new();
        for (&decision, seen) in &self.seen {
            let needed =
                mcdc::needed(&Vec::from_iter(seen.keys()), problem.decisions.sizes[decision]);
            all.extend(needed.into_iter().map(|vector| (decision, vector)));
        }
        all
    }
}

/// In each evaluation, from its first operand without a pair onwards: the steps whose other branch no
/// evaluation has taken.
fn candidates(seen: &BTreeMap<Vector, VectorPlace>, operands: usize) -> Vec<PairCandidate> {
    let pairs = mcdc::pairs(&Vec::from_iter(seen.keys()), operands);
    let mut candidates = Vec::new();
    for (Vector { values, .. }, example) in seen {
        let first = values.iter().position(|&(operand, _)| pairs[usize::from(operand)].is_none());
        for depth in first.unwrap_or(values.len())..values.len() {
            let mut other = Vector { values: values[..=depth].to_vec(), outcome: false };
            other.values[depth].1 ^= true;
            let next = seen.range(&other..).next();
            if !next.is_some_and(|(known, _)| known.values.starts_with(&other.values)) {
                candidates
                    .push(PairCandidate { path: example.path, position: example.positions[depth] });
            }
        }
    }
    candidates
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Evaluations of `(a || b) && c`, as the path and the step of each candidate.
    fn candidates_of(evaluations: &[&[(u16, bool)]]) -> Vec<(usize, usize)> {
        let seen = evaluations.iter().enumerate().map(|(path, values)| {
            let vector = Vector { values: values.to_vec(), outcome: values.contains(&(2, true)) };
            (vector, VectorPlace { path, positions: (0..values.len()).collect() })
        });
        candidates(&seen.collect(), 3)
            .iter()
            .map(|candidate| (candidate.path, candidate.position))
            .collect()
    }

    #[test]
    fn candidates_turn_the_operands_without_a_pair_until_each_has_one() {
        let (neither, by_a) = ([(0, false), (1, false)], [(0, true), (2, true)]);
        assert_eq!(candidates_of(&[&neither, &by_a]), [(0, 1), (1, 1)]);
        // Every branch is taken now, yet `b` has no pair: `c` was false whenever `b` was true.
        let refused = [(0, false), (1, true), (2, false)];
        assert_eq!(candidates_of(&[&neither, &by_a, &refused]), [(2, 2), (1, 1)]);
        let by_b = [(0, false), (1, true), (2, true)];
        assert_eq!(candidates_of(&[&neither, &by_a, &refused, &by_b]), []);
    }
}
