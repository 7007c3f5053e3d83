//! All that a search needs of the code under test.

use kpath_runtime::Mode;
use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::{Watch, Watched};

use crate::exec::driver::{Preview, Progress};
use crate::exec::fault::{self, FaultKey};
use crate::exec::machine::Machine;
use crate::input::calls::Turn;
use crate::input::describe::Used;
use crate::input::random;
use crate::input::walk::Input;
use crate::model::cost::Work;

/// Runs inputs. Every other method speaks of the last run.
pub trait Executor {
    fn run(&mut self, input: &Input, watch: Watch) -> Outcome;

    /// Tells what some uniform draws from this state would do, if it has a quicker way than to run them.
    fn preview(
        &mut self,
        _random: random::State,
        _each: impl FnMut(Preview<'_>),
    ) -> Option<Progress> {
        None
    }

    /// The numbers of the branches that it took.
    fn steps(&self) -> &[u16];

    fn watched(&self) -> &Watched;

    /// Each branch that its earlier calls took, with how often.
    fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        std::iter::empty()
    }

    /// The first of its earlier calls to take a branch. If none took the branch, the call that ended the run.
    fn earlier_taker(&self, _branch: u16) -> Option<Turn> {
        None
    }

    /// The site at which an earlier call has faulted.
    fn earlier_fault(&self) -> Option<usize> {
        None
    }

    /// Whether it took any value from a stub's queue.
    fn has_used(&self, _queue: u32) -> bool {
        true
    }

    /// The most turns in a row of any loop. It is asked for only under `-k`.
    fn most_turns(&self) -> u64;

    fn work(&self, outcome: &Outcome) -> Work;

    /// The fault that it had, or is suspected of.
    fn fault_key(&self, outcome: Outcome) -> Option<FaultKey>;
}

impl Executor for Machine<'_> {
    #[inline(always)]
    fn run(&mut self, input: &Input, watch: Watch) -> Outcome {
        self.run_as(input, &Mode { watch, ..self.mode })
    }

    #[inline(always)]
    fn preview(
        &mut self,
        random: random::State,
        each: impl FnMut(Preview<'_>),
    ) -> Option<Progress> {
        self.preview(random, each)
    }

    #[inline]
    fn steps(&self) -> &[u16] {
        self.steps()
    }

    fn watched(&self) -> &Watched {
        self.watched()
    }

    fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.earlier_branches()
    }

    fn earlier_taker(&self, branch: u16) -> Option<Turn> {
        self.earlier_taker(branch)
    }

    fn earlier_fault(&self) -> Option<usize> {
        self.earlier_fault()
    }

    fn has_used(&self, queue: u32) -> bool {
        self.stub_values(queue) > 0
    }

    #[inline]
    fn most_turns(&self) -> u64 {
        self.most_turns()
    }

    #[inline]
    fn work(&self, outcome: &Outcome) -> Work {
        self.work() + if outcome.has_path() { 0 } else { self.target.work_of_outcome(*outcome) }
    }

    fn fault_key(&self, outcome: Outcome) -> Option<FaultKey> {
        fault::key_of(self, outcome)
    }
}
