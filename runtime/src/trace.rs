//! The path of the current run.
//!
//! Instrumented code appends a step by itself while the cursor is below the limit, and calls
//! [`step`] otherwise. Lowering the limit therefore shows the runtime any step that it wants to see.

use crate::cell::Local;
use crate::ending::{Ending, Limit};
use crate::jump;
use crate::layout::registers;

/// The steps that are kept of a run that goes round the buffer.
const KEPT_PREFIX: usize = 64;
/// The bytes that are kept of each side of a `memcmp` or `strcmp`.
const COMPARED_BYTES: usize = 64;

/// Which steps go through the runtime.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Watch {
    #[default]
    None,
    /// The one at this position, whose operands are then kept.
    At(usize),
    All,
}

/// What the watched step compared.
#[derive(Clone, Debug, Default)]
pub struct Watched {
    pub operands: Option<(u64, u64)>,
    /// The two sides of the last comparison of memory before it.
    pub bytes: [Vec<u8>; 2],
}

struct Trace {
    buffer: Vec<u16>,
    watch: Watch,
    watched: Watched,
    laps_left: u64,
    loop_cap: u64,
    loop_turns: Vec<u64>,
    cut: bool,
}

static TRACE: Local<Trace> = Local::new(Trace {
    buffer: Vec::new(),
    watch: Watch::None,
    watched: Watched { operands: None, bytes: [Vec::new(), Vec::new()] },
    laps_left: 0,
    loop_cap: u64::MAX,
    loop_turns: Vec::new(),
    cut: false,
});

pub(crate) fn start(max_steps: usize, loops: usize) {
    let trace = TRACE.get();
    trace.buffer = vec![0; max_steps.max(1)];
    trace.loop_turns = vec![0; loops];
}

#[inline(always)]
pub(crate) fn begin(watch: Watch, laps: u64, loop_cap: u64) {
    let trace = TRACE.get();
    let room = trace.buffer.len();
    let inline = match watch {
        Watch::None => room,
        Watch::At(position) => {
            trace.watched.operands = None;
            trace.watched.bytes.iter_mut().for_each(Vec::clear);
            position.min(room)
        }
        Watch::All => 0,
    };
    (trace.watch, trace.laps_left, trace.loop_cap, trace.cut) = (watch, laps, loop_cap, false);
    if loop_cap != u64::MAX {
        trace.loop_turns.fill(0);
    }
    let registers = registers();
    registers.cursor = trace.buffer.as_mut_ptr();
    registers.limit = registers.cursor.wrapping_add(inline);
    registers.fuel = (room as i64).saturating_mul(laps as i64 + 1);
}

#[inline]
fn position() -> usize {
    (registers().cursor as usize - TRACE.get().buffer.as_ptr() as usize) / 2
}

/// The steps of the last run. They are valid until the next run begins.
#[inline]
pub fn steps() -> &'static [u16] {
    let taken = position();
    &TRACE.get().buffer[..taken]
}

/// Lets a checker run uncapped, and returns what [`forget_checker`] must restore.
pub fn suspend_loop_hooks() -> u64 {
    TRACE.get().loop_cap = u64::MAX;
    most_turns()
}

/// Drops the steps after the first `length`, and the turns, that were those of a checker.
pub fn forget_checker(length: usize, most_turns: u64) {
    registers().cursor = TRACE.get().buffer.as_mut_ptr().wrapping_add(length.min(position()));
    registers().most_turns = most_turns;
}

pub fn watched() -> &'static Watched {
    &TRACE.get().watched
}

/// Whether the last run had a loop forced to end.
pub fn was_cut() -> bool {
    TRACE.get().cut
}

/// The most turns in a row that a loop made in the last run, if loops were counted.
#[inline]
pub fn most_turns() -> u64 {
    registers().most_turns
}

pub(crate) extern "C" fn step(branch: u32, left: u64, right: u64) {
    let mut position = position();
    let trace = TRACE.get();
    let room = trace.buffer.len();
    if position == room {
        if trace.laps_left == 0 {
            jump::end(Ending::Limit(Limit::Steps));
        }
        trace.laps_left -= 1;
        position = KEPT_PREFIX.min(room / 2);
    }
    trace.buffer[position] = branch as u16;
    let start = trace.buffer.as_mut_ptr();
    registers().cursor = start.wrapping_add(position + 1);
    if trace.watch == Watch::At(position) {
        trace.watched.operands = Some((left, right));
        registers().limit = start.wrapping_add(room);
    }
}

/// Notes a comparison of memory, if the watched step is still to come.
pub(crate) fn compared(left: &[u8], right: &[u8]) {
    let trace = TRACE.get();
    if matches!(trace.watch, Watch::At(_)) && trace.watched.operands.is_none() {
        for (kept, side) in trace.watched.bytes.iter_mut().zip([left, right]) {
            kept.clear();
            kept.extend_from_slice(&side[..side.len().min(COMPARED_BYTES)]);
        }
    }
}

/// Filters a condition that would start another turn of a loop: past the cap, it does not.
pub(crate) extern "C" fn may_turn(id: u32, wants_to: u32) -> u32 {
    let trace = TRACE.get();
    if wants_to != 0 && trace.loop_turns[id as usize] >= trace.loop_cap {
        trace.cut = true;
        return 0;
    }
    wants_to
}

/// Counts a turn towards the cap. A loop whose test cannot be forced takes the run with it.
pub(crate) extern "C" fn turn(id: u32, has_test: u32) {
    let trace = TRACE.get();
    if has_test == 0 && trace.loop_turns[id as usize] >= trace.loop_cap {
        trace.cut = true;
        jump::end(Ending::Abandoned);
    }
    trace.loop_turns[id as usize] += 1;
}
