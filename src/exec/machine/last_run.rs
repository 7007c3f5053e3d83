//! What a machine's last run left behind: its steps, its cost, and the memory that it used.

use std::collections::BTreeSet;

use kpath_runtime::arena::Arena;
use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{Access, Fault, Outcome};
use kpath_runtime::trace::Watched;

use super::Machine;
use crate::exec::frame::PlacedCall;
use crate::exec::logged_stubs::LoggedStubs;
use crate::input::calls::Turn;
use crate::model::cost::Work;

impl<'a> Machine<'a> {
    /// The program's numbers of the branches that its last call took.
    #[inline]
    pub fn steps(&self) -> &[u16] {
        self.runtime.steps()
    }

    pub fn watched(&self) -> &Watched {
        self.runtime.watched()
    }

    /// Whether a loop was forced to end.
    pub fn was_cut(&self) -> bool {
        self.runtime.was_cut()
    }

    /// The most turns in a row of any loop, if the build counts them.
    #[inline]
    pub fn most_turns(&self) -> u64 {
        self.runtime.most_turns()
    }

    /// What the run cost, apart from `Target::work_of_outcome`.
    #[inline]
    pub fn work(&self) -> Work {
        self.runtime.work() + self.harness.cost.of_run(self.steps().len())
    }

    /// The id of the input's object that an access was judged against.
    pub fn input_object(&self, access: &Access) -> Option<usize> {
        let id = self.harness.placement.objects.iter().position(|&start| start == access.object)?;
        (access.owner == Owner::Input).then_some(id)
    }

    /// Whether the run went outside an object whose size is only a guess at what is ample.
    pub fn overran_guessed_room(&self, outcome: Outcome) -> bool {
        matches!(outcome, Outcome::Fault(Fault::OutOfBounds(access))
            if self.input_object(&access).is_some_and(|id| self.target.plan.objects[id].has_guessed_room()))
    }

    /// Each branch that its earlier calls took, with how often.
    pub fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.harness.caller.iter().flat_map(|caller| caller.branches())
    }

    /// The first of its earlier calls to take a branch. For one that none took, the call that ended the run.
    pub fn earlier_taker(&self, branch: u16) -> Option<Turn> {
        self.harness.caller.as_ref()?.first_taker(branch)
    }

    /// The site at which an earlier call has faulted. That call is the last of its sequence's `before`.
    pub fn earlier_fault(&self) -> Option<usize> {
        self.harness.caller.as_ref()?.earlier_fault
    }

    /// See `Caller::holdings`.
    pub(in crate::exec) fn holdings(&self) -> (Vec<u64>, Vec<u64>) {
        self.harness.caller.as_ref().map(|caller| caller.holdings()).unwrap_or_default()
    }

    /// Whether its inputs have a callback.
    pub(in crate::exec) fn has_passed_callback(&self) -> bool {
        self.harness.placement.has_callback
    }

    /// The sign of the integer or the pointer that the call returned: -1, 0 or 1.
    pub fn sign_of_result(&self) -> i8 {
        let returns = &self.target.types()[self.target.function.returns];
        match self.arena().bytes(self.result(), returns.size) {
            [.., 128..=255] if returns.is_signed() => -1,
            bytes => bytes.iter().any(|&byte| byte != 0).into(),
        }
    }

    pub(in crate::exec) fn line_numbers(&self) -> &BTreeSet<i128> {
        &self.harness.line_numbers
    }

    pub(in crate::exec) fn logged_stubs(&self) -> Option<&LoggedStubs<'a>> {
        self.harness.logged_stubs.as_ref()
    }

    pub(in crate::exec) fn arena(&self) -> &Arena {
        self.runtime.arena()
    }

    pub(in crate::exec) fn tested(&self) -> &PlacedCall {
        &self.harness.tested
    }

    pub(in crate::exec) fn argument(&self, index: usize) -> u64 {
        self.harness.tested.frame.arguments[index]
    }

    pub(in crate::exec) fn result(&self) -> u64 {
        self.harness.tested.frame.result
    }

    /// A function may build its result in place, and leave parts of it unset.
    pub(in crate::exec) fn fill_result(&mut self, fill: u8) {
        let size = self.target.types()[self.target.function.returns].size;
        self.runtime.arena_mut().bytes_mut(self.harness.tested.frame.result, size).fill(fill);
    }

    pub(in crate::exec) fn printed(&mut self) -> &[u8] {
        self.runtime.streams_mut().captured()
    }

    pub(in crate::exec) fn callback_at(&self, address: u64) -> Option<&String> {
        self.harness
            .placement
            .callbacks
            .iter()
            .find(|(_, stub)| **stub == address)
            .map(|(name, _)| name)
    }
}
