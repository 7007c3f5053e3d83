//! What a test does for the routines that it goes through, in terms that all functions share.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::model::mcdc::{self, Vector, VectorReader};
use crate::model::report::{FunctionReport, Report, Test};

/// A branch or a kill is given by its routine's position in the report, and its own position in the routine.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Objective {
    Branch(usize, usize),
    /// The hash of a decision with one evaluation of it.
    Vector(u64),
    Kill(usize, usize),
}

/// A routine's position in the report, and that of a branch, decision or mutant in the routine.
pub type Part = (usize, usize);

/// Reads the tests of one function.
pub struct ObjectiveReader {
    reader: VectorReader,
    /// These three are indexed by the function's own numbers for its branches, decisions and mutants.
    branches: Vec<Part>,
    decisions: Vec<Part>,
    mutants: Vec<Part>,
}

impl ObjectiveReader {
    pub fn new(report: &Report, function: &FunctionReport) -> ObjectiveReader {
        let routines = report.routines_of(function);
        let parts = |counts: Vec<usize>| {
            let each = function.routines.iter().zip(counts);
            each.flat_map(|(&routine, count)| (0..count).map(move |at| (routine, at))).collect()
        };
        let branches =
            routines.iter().map(|it| it.conditions.iter().map(|it| it.branches.len()).sum());
        ObjectiveReader {
            reader: VectorReader::of(&routines),
            branches: parts(branches.collect()),
            decisions: parts(routines.iter().map(|it| it.decisions.len()).collect()),
            mutants: parts(routines.iter().map(|it| it.mutants.len()).collect()),
        }
    }

    pub fn kills<'a>(&'a self, test: &'a Test) -> impl Iterator<Item = Part> + 'a {
        test.kills.iter().filter_map(|&kill| self.mutants.get(kill as usize).copied())
    }

    /// Each distinct evaluation of a decision in a test, with the function's number for the decision.
    fn numbered_vectors(&self, test: &Test) -> BTreeSet<(usize, Vector)> {
        let (steps, mut found) = (&test.path.0, BTreeSet::new());
        self.reader.scan(steps.iter().map(|step| step.index()), |decision, positions| {
            found.insert((
                decision,
                self.reader.vector(positions.iter().map(|&at| steps[at].index())),
            ));
        });
        found
    }

    pub fn vectors(&self, test: &Test) -> impl Iterator<Item = (Part, Vector)> {
        self.numbered_vectors(test).into_iter().map(|(decision, it)| (self.decisions[decision], it))
    }

    /// The objectives that a test meets, each once.
    pub fn of(&self, test: &Test) -> Vec<Objective> {
        let steps: BTreeSet<_> =
            test.path.0.iter().map(|step| self.branches[step.index()]).collect();
        let branches = steps.into_iter().map(|(routine, at)| Objective::Branch(routine, at));
        let vectors = self.vectors(test).map(|(decision, vector)| objective(decision, &vector));
        let kills = self.kills(test).map(|(routine, at)| Objective::Kill(routine, at));
        branches.chain(vectors).chain(kills).collect()
    }

    /// A few of the evaluations in `tests` that still give all the MC/DC pairs that the tests do.
    pub fn needed_vectors<'a>(&self, tests: impl Iterator<Item = &'a Test>) -> HashSet<Objective> {
        let mut seen = BTreeMap::<usize, BTreeSet<Vector>>::new();
        for (decision, vector) in tests.flat_map(|test| self.numbered_vectors(test)) {
            seen.entry(decision).or_default().insert(vector);
        }
        let mut needed = HashSet::new();
        for (&decision, vectors) in &seen {
            let few = mcdc::needed(&Vec::from_iter(vectors), self.reader.sizes[decision]);
            needed
                .extend(few.into_iter().map(|vector| objective(self.decisions[decision], vector)));
        }
        needed
    }
}

fn objective(decision: Part, vector: &Vector) -> Objective {
    Objective::Vector(FxBuildHasher.hash_one((decision, vector)))
}
