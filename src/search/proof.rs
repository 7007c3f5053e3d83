//! When a search has proved that no path is missing, and every reason why it may not have.
//!
//! There are three proofs. Every input of the domain was run to its outcome; or the tree of paths is
//! closed, which is to say that some path takes every direction at every step of every path; or the
//! solver has refuted every way that no run takes.

use std::fmt;

use kpath_runtime::outcome::GiveUp;

use super::corpus::Corpus;
use crate::input::plan::Omission;
use crate::symbolic::doubt::Doubt;

/// Something that stands in the way of a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    // Against any proof.
    NoPath,
    /// Such a run might have gone on to a path that no other takes.
    GaveUp(GiveUp),

    // Against having run every input.
    Omitted(Omission),
    DomainTooLarge,
    InputsNotRun(u64),

    // Against a closed tree.
    OpenDirections(u64),
    /// There were too many paths to keep them all in the tree.
    PathsDropped,
    /// Control can go different ways without a step, as through a function pointer.
    HiddenChoices,

    Solver(Doubt),
}

pub fn against_any<'a>(corpus: &'a Corpus<'_>) -> impl Iterator<Item = Obstacle> + 'a {
    let gave_up = corpus.counts.gave_up.keys().copied().map(Obstacle::GaveUp);
    gave_up.chain((corpus.known.count == 0).then_some(Obstacle::NoPath))
}

pub fn against_enumeration<'a>(corpus: &'a Corpus<'_>) -> impl Iterator<Item = Obstacle> + 'a {
    let not_run = match corpus.domain_size {
        None => Some(Obstacle::DomainTooLarge),
        Some(size) => {
            (corpus.enumerated < size).then(|| Obstacle::InputsNotRun(size - corpus.enumerated))
        }
    };
    let omitted = corpus.problem.plan.omissions.iter().copied().map(Obstacle::Omitted);
    omitted.chain(not_run)
}

pub fn against_closed_tree(corpus: &Corpus<'_>) -> impl Iterator<Item = Obstacle> + use<> {
    let open = corpus.tree.open_directions();
    let possible = [
        (open > 0, Obstacle::OpenDirections(open)),
        (corpus.paths.len() as u64 != corpus.known.count, Obstacle::PathsDropped),
        (corpus.problem.hidden_choices || corpus.tree.has_hidden_choice(), Obstacle::HiddenChoices),
    ];
    possible.into_iter().filter_map(|(stands, obstacle)| stands.then_some(obstacle))
}

/// The solver's paths count only once the search has run them all.
pub fn against_solver(corpus: &Corpus<'_>) -> Option<Obstacle> {
    match corpus.solved.paths {
        Ok(paths) => (paths != corpus.known.count).then_some(Obstacle::Solver(Doubt::Diverged)),
        Err(doubt) => Some(Obstacle::Solver(doubt)),
    }
}

/// Empty if some proof holds.
pub fn obstacles(corpus: &Corpus<'_>) -> Vec<Obstacle> {
    let both: [Vec<_>; 2] =
        [against_enumeration(corpus).collect(), against_closed_tree(corpus).collect()];
    let solver = against_solver(corpus);
    let each = match solver.is_none() || both.iter().any(Vec::is_empty) {
        true => Vec::new(),
        false => {
            [both.concat(), Vec::from_iter(solver.filter(|_| corpus.solved.work > 0))].concat()
        }
    };
    against_any(corpus).chain(each).collect()
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Obstacle::Omitted(Omission::LongArray) => "only the start of an array is drawn",
            Obstacle::Omitted(Omission::LongInputs) => "only some long inputs are tried",
            Obstacle::Omitted(Omission::DeepPointers) => "pointers are followed only to a depth",
            Obstacle::Omitted(Omission::StreamContent) => "streams hold only short text",
            Obstacle::Omitted(Omission::StubResults) => "stubs have only a few results",
            Obstacle::Omitted(Omission::Turns) => "an endless loop makes only a few turns",
            Obstacle::Omitted(Omission::FailingAllocation) => "only one allocation of a run fails",
            Obstacle::Omitted(Omission::NarrowedClause) => {
                "the contract allows inputs that are not drawn"
            }
            Obstacle::Omitted(Omission::FixedAddress) => "a pointer to memory has no fixed address",
            Obstacle::Omitted(Omission::Calls) => "only a few calls build the state",
            Obstacle::Omitted(Omission::NewStorage) => "a constructor is handed only new storage",
            Obstacle::DomainTooLarge => "there are too many inputs to run them all",
            Obstacle::InputsNotRun(count) => {
                return write!(f, "{count} of the inputs were not run");
            }
            Obstacle::GaveUp(_) => "some runs were given up",
            Obstacle::NoPath => "no run took a path",
            Obstacle::OpenDirections(count) => {
                return write!(f, "no path takes {count} of the directions in the tree of paths");
            }
            Obstacle::Solver(doubt) => return doubt.fmt(f),
            Obstacle::PathsDropped => "there are too many paths to keep them all",
            Obstacle::HiddenChoices => "control can go different ways without a condition",
        })
    }
}

#[cfg(test)]
mod tests {
    use kpath_runtime::outcome::{Fault, Outcome};

    use super::*;
    use crate::model::comparison::Relation::Less;
    use crate::model::report::Stop;
    use crate::search::counts::RunCounts;
    use crate::search::testing::{Body, Subject};

    /// Of a function of one number from 0 to 9.
    fn ending(body: Body, change: fn(&mut Subject)) -> (Stop, Vec<Obstacle>, RunCounts) {
        let mut subject = Subject::new(&[(0, 9)], &[Less], body);
        change(&mut subject);
        subject
            .search(|search| (search.stop, obstacles(&search.corpus), search.corpus.counts.clone()))
    }

    #[test]
    fn a_failed_assumption_leaves_the_proof_and_a_run_that_was_given_up_does_not() {
        let (stop, obstacles, counts) = ending(
            |x, t| if t.holds(0, x[0], 5) { Outcome::Returned } else { Outcome::AssumptionFailed },
            |_| (),
        );
        assert_eq!((stop, obstacles), (Stop::Complete, vec![]));
        assert!(counts.assumption_failed >= 5 && counts.gave_up.is_empty());

        let (stop, obstacles, counts) = ending(
            |x, t| if t.holds(0, x[0], 5) { Outcome::Returned } else { GiveUp::WideField.into() },
            |_| (),
        );
        let expected = vec![Obstacle::GaveUp(GiveUp::WideField)];
        assert_eq!((stop, obstacles), (Stop::Saturated, expected));
        assert!(counts.gave_up[&GiveUp::WideField] >= 5 && counts.assumption_failed == 0);
    }

    #[test]
    fn a_closed_tree_is_no_proof_after_a_run_was_given_up() {
        let body: Body = |x, tracer| {
            tracer.holds(0, x[0], 5);
            if x[0] == 0 { GiveUp::Heap.into() } else { Outcome::Returned }
        };
        assert_eq!(ending(body, |subject| subject.can_fault = true).0, Stop::Saturated);
    }

    #[test]
    fn a_search_with_no_path_claims_nothing() {
        let bodies: [Body; 3] = [
            |_, _| Fault::Null.into(),
            |_, _| GiveUp::Heap.into(),
            |_, _| Outcome::AssumptionFailed,
        ];
        assert_eq!(bodies.map(|body| ending(body, |_| ()).0), [Stop::Budget; 3]);
    }

    #[test]
    fn every_run_is_counted_once() {
        let mut subject = Subject::new(&[(0, 5)], &[], |x, tracer| {
            tracer.turns = x[0] as u64;
            let early = [Fault::Null.into(), GiveUp::Heap.into(), Outcome::AssumptionFailed];
            early.get(x[0] as usize).copied().unwrap_or(Outcome::Exited(0))
        });
        subject.settings.k = Some(4);
        subject.search(|search| {
            let RunCounts { finished, beyond_k, faulted, assumption_failed, gave_up } =
                &search.corpus.counts;
            let counts =
                [*finished, *beyond_k, *faulted, *assumption_failed, gave_up[&GiveUp::Heap]];
            assert!(!counts.contains(&0), "{counts:?}");
            assert_eq!(
                (counts.iter().sum::<u64>(), search.corpus.least_k),
                (search.corpus.runs, Some(5))
            );
        });
    }

    #[test]
    fn neither_proof_holds_with_inputs_left_out_and_choices_hidden() {
        let body: Body = |x, tracer| {
            tracer.holds(0, x[0], 5);
            Outcome::Returned
        };
        let omit = |subject: &mut Subject| _ = subject.plan.omissions.insert(Omission::StubResults);
        assert_eq!(ending(body, omit).0, Stop::Complete);
        assert_eq!(ending(body, |subject| subject.hidden_choices = true).0, Stop::Complete);
        let (stop, obstacles, _) = ending(body, |subject| {
            subject.plan.omissions.insert(Omission::StubResults);
            subject.hidden_choices = true;
        });
        assert_eq!(stop, Stop::Saturated);
        assert!(obstacles.contains(&Obstacle::Omitted(Omission::StubResults)));
        assert!(obstacles.contains(&Obstacle::HiddenChoices));
    }
}
