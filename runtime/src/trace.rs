//! The path of the current run.
//!
//! Instrumented code appends a step by itself while the cursor is below the limit, and calls the
//! runtime otherwise. Lowering the limit therefore shows the runtime any step that it wants to see.

use crate::layout::HookState;
use crate::outcome::{GiveUp, Outcome, Result};

/// A run that goes round the buffer keeps its first steps, which is as many as a finding shows.
const KEPT_PREFIX: usize = 64;
/// The bytes that are kept of each side of a `memcmp` or `strcmp`. Even a long URL or a key fits.
const COMPARED_BYTES: usize = 256;
/// The cap on the turns of loops outside a sweep.
pub const NO_CAP: u64 = u64::MAX;

/// Which steps go through the runtime.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Watch {
    #[default]
    None,
    /// The one at this position, whose operands are then kept.
    At(usize),
    /// Those at the positions that `Runtime::list_steps` was last given.
    Listed,
    All,
}

/// What the watched step compared.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Watched {
    pub operands: Option<(u64, u64)>,
    /// The two sides of the last comparison of memory before the watched step.
    pub bytes: [Vec<u8>; 2],
    /// The branch and the operands of each listed step that the run came to.
    pub listed: Vec<(u16, (u64, u64))>,
}

/// How far a trace had come.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    steps: usize,
    most_turns: u64,
}

pub(crate) struct Trace {
    buffer: Vec<u16>,
    watch: Watch,
    /// Positions, in rising order.
    pub listed: Vec<usize>,
    pub watched: Watched,
    /// How often the run may still fill the buffer and start on it again.
    wraps_left: u64,
    loop_cap: u64,
    loop_turns: Vec<u64>,
    /// Whether a loop was forced to end.
    pub cut: bool,
}

impl Trace {
    pub fn new(max_steps: usize, loops: usize) -> Trace {
        Trace {
            buffer: vec![0; max_steps.max(1)],
            watch: Watch::None,
            listed: Vec::new(),
            watched: Watched::default(),
            wraps_left: 0,
            loop_cap: NO_CAP,
            loop_turns: vec![0; loops],
            cut: false,
        }
    }

    #[inline(always)]
    fn address_of(&mut self, position: usize) -> usize {
        self.buffer.as_mut_ptr().wrapping_add(position) as usize
    }

    #[inline]
    fn position(&self, hooks: &HookState) -> usize {
        hooks.cursor.saturating_sub(self.buffer.as_ptr() as usize) / size_of::<u16>()
    }

    #[inline(always)]
    pub fn begin(&mut self, hooks: &mut HookState, watch: Watch, wraps: u64, loop_cap: u64) {
        let room = self.buffer.len();
        let inline = match watch {
            Watch::None => room,
            Watch::At(position) => {
                self.watched.operands = None;
                self.watched.bytes.iter_mut().for_each(Vec::clear);
                position.min(room)
            }
            Watch::Listed => {
                self.watched.listed.clear();
                self.next_listed()
            }
            Watch::All => 0,
        };
        (self.watch, self.wraps_left, self.loop_cap, self.cut) = (watch, wraps, loop_cap, false);
        if loop_cap != NO_CAP {
            self.loop_turns.fill(0);
        }
        (hooks.cursor, hooks.limit) = (self.address_of(0), self.address_of(inline));
        hooks.fuel = (room as i64).saturating_mul(wraps as i64 + 1);
        hooks.most_turns = 0;
    }

    /// The end of the buffer, if no listed step is left.
    fn next_listed(&self) -> usize {
        let (next, room) = (self.listed.get(self.watched.listed.len()), self.buffer.len());
        next.map_or(room, |&position| position.min(room))
    }

    #[inline]
    pub fn steps(&self, hooks: &HookState) -> &[u16] {
        &self.buffer[..self.position(hooks)]
    }

    /// Lifts the cap on loops for code whose steps are no part of the path.
    pub fn suspend(&mut self, hooks: &HookState) -> Mark {
        self.loop_cap = NO_CAP;
        Mark { steps: self.position(hooks), most_turns: hooks.most_turns }
    }

    /// Drops the steps and turns that came after a mark.
    pub fn rewind(&mut self, hooks: &mut HookState, mark: Mark) {
        hooks.cursor = self.address_of(mark.steps.min(self.position(hooks)));
        hooks.most_turns = mark.most_turns;
    }

    pub fn step(&mut self, hooks: &mut HookState, branch: u16, operands: (u64, u64)) -> Result {
        let (mut position, room) = (self.position(hooks), self.buffer.len());
        if position == room {
            self.wraps_left = self.wraps_left.checked_sub(1).ok_or(GiveUp::Steps)?;
            position = KEPT_PREFIX.min(room / 2);
        }
        self.buffer[position] = branch;
        hooks.cursor = self.address_of(position + 1);
        if self.watch == Watch::At(position) {
            self.watched.operands = Some(operands);
            hooks.limit = self.address_of(room);
        } else if self.watch == Watch::Listed && position == self.next_listed() {
            self.watched.listed.push((branch, operands));
            hooks.limit = self.address_of(self.next_listed());
        }
        Ok(())
    }

    pub fn awaits_watched_step(&self) -> bool {
        matches!(self.watch, Watch::At(_)) && self.watched.operands.is_none()
    }

    /// Notes a comparison of memory, if the watched step is still to come.
    pub fn note_comparison(&mut self, left: &[u8], right: &[u8]) {
        if self.awaits_watched_step() {
            for (kept, side) in self.watched.bytes.iter_mut().zip([left, right]) {
                kept.clear();
                kept.extend_from_slice(&side[..side.len().min(COMPARED_BYTES)]);
            }
        }
    }

    /// Whether a loop that is about to start another turn may do so.
    pub fn may_turn(&mut self, id: usize) -> bool {
        let capped = self.loop_turns[id] >= self.loop_cap;
        self.cut |= capped;
        !capped
    }

    /// Counts a turn towards the cap. At the cap, a loop that has no test to force ends the run.
    pub fn turn(&mut self, id: usize, has_test: bool) -> Result {
        if !has_test && !self.may_turn(id) {
            return Err(Outcome::Capped);
        }
        self.loop_turns[id] += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn begun(max_steps: usize, watch: Watch, wraps: u64, cap: u64) -> (Trace, HookState) {
        let mut hooks = HookState::default();
        let mut trace = Trace::new(max_steps, 1);
        trace.begin(&mut hooks, watch, wraps, cap);
        (trace, hooks)
    }

    #[test]
    fn kpath_gives_up_on_the_step_after_the_last() {
        let (mut trace, mut hooks) = begun(3, Watch::All, 0, NO_CAP);
        let results = [5, 6, 7, 8].map(|branch| trace.step(&mut hooks, branch, (0, 0)));
        assert_eq!(results, [Ok(()), Ok(()), Ok(()), Err(GiveUp::Steps.into())]);
        assert_eq!(trace.steps(&hooks), [5, 6, 7]);
    }

    #[test]
    fn a_run_that_wraps_keeps_its_first_steps() {
        let (mut trace, mut hooks) = begun(4, Watch::All, 1, NO_CAP);
        let taken = (0..9).take_while(|&branch| trace.step(&mut hooks, branch, (0, 0)).is_ok());
        assert_eq!(taken.count(), 6);
        assert_eq!(trace.steps(&hooks), [0, 1, 4, 5]);
    }

    #[test]
    fn the_watched_step_keeps_its_operands_and_the_comparison_before_it() {
        let (mut trace, mut hooks) = begun(9, Watch::At(1), 0, NO_CAP);
        assert_eq!(hooks.limit - hooks.cursor, size_of::<u16>());
        for n in 0..3 {
            trace.note_comparison(&[n], &[n + 10]);
            trace.step(&mut hooks, 0, (n.into(), 42)).unwrap();
        }
        assert_eq!(trace.watched.operands, Some((1, 42)));
        assert_eq!(trace.watched.bytes, [vec![1], vec![11]]);
    }

    #[test]
    fn one_run_keeps_the_operands_of_all_listed_steps() {
        let (mut trace, mut hooks) = (Trace::new(9, 0), HookState::default());
        trace.listed = vec![1, 2, 5, 20];
        trace.begin(&mut hooks, Watch::Listed, 0, NO_CAP);
        let mut is_inline = Vec::new();
        for n in 0..7 {
            is_inline.push(hooks.cursor < hooks.limit);
            trace.step(&mut hooks, n, (n.into(), 42)).unwrap();
        }
        assert_eq!(is_inline, [true, false, false, true, true, false, true]);
        assert_eq!(trace.watched.listed, [(1, (1, 42)), (2, (2, 42)), (5, (5, 42))]);
    }

    #[test]
    fn a_cap_cuts_a_loop_with_a_test_and_ends_the_run_in_one_without() {
        let (mut trace, _) = begun(9, Watch::None, 0, 1);
        assert!(trace.may_turn(0) && trace.turn(0, true).is_ok() && !trace.cut);
        assert!(!trace.may_turn(0) && trace.cut);
        assert_eq!(trace.turn(0, false), Err(Outcome::Capped));
    }

    #[test]
    fn steps_after_a_mark_can_be_dropped() {
        let (mut trace, mut hooks) = begun(9, Watch::All, 0, NO_CAP);
        trace.step(&mut hooks, 1, (0, 0)).unwrap();
        let mark = trace.suspend(&hooks);
        trace.step(&mut hooks, 2, (0, 0)).unwrap();
        trace.rewind(&mut hooks, mark);
        assert_eq!(trace.steps(&hooks), [1]);
    }
}
