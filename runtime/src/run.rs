//! The life of a run: reset, set up the input, call.

use std::io;

use crate::ending::Ending;
use crate::layout::{self, registers};
use crate::trace::Watch;
use crate::{heap, jump, library, memory, signals, snapshot, streams, stubs, trace};

/// What holds for all the runs of a process.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub max_steps: usize,
    pub max_heap_bytes: u64,
    pub loops: usize,
    /// The slots that instrumented code has given to globals.
    pub global_slots: u64,
}

/// What may differ from run to run.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub watch: Watch,
    /// Each byte of uninitialised memory.
    pub fill: u8,
    /// Slots to leave empty, which moves every input and allocation.
    pub shift: u64,
    /// Give later objects lower addresses.
    pub descending: bool,
    /// Make `strcmp` and its like yield only -1, 0 or 1, as other implementations do.
    pub signs_only: bool,
    /// How often the run may fill the buffer of steps and start on it again.
    pub laps: u64,
    pub max_recursion: i64,
    /// The turns that each loop may make in all, if it was compiled with a cap.
    pub loop_cap: u64,
}

/// Takes over this process: its signals, its standard streams, and the addresses in `layout`.
///
/// # Safety
/// The process must have one thread, and must use nothing else of this crate before.
pub unsafe fn start(setup: Setup) -> io::Result<()> {
    layout::map()?;
    signals::install()?;
    trace::start(setup.max_steps, setup.loops);
    heap::start(setup.max_heap_bytes);
    streams::start();
    memory::keep_objects(setup.global_slots);
    library::copy_character_tables();
    memory::keep_objects(0);
    Ok(())
}

/// Undoes all that the last run did, and forgets its input.
#[inline(always)]
pub fn reset(mode: &Mode) {
    streams::reset();
    memory::reset(mode.shift, mode.descending);
    snapshot::restore();
    heap::reset();
    stubs::reset();
    trace::begin(mode.watch, mode.laps, mode.loop_cap);
    *library::TOKENS_BEGUN.get() = false;
    *signals::RUNS.get() += 1;
    let registers = registers();
    registers.fill = u64::from_ne_bytes([mode.fill; 8]);
    registers.recursion_left = mode.max_recursion;
    registers.most_turns = 0;
    registers.signs_only = mode.signs_only.into();
    registers.site = u32::MAX;
}

/// # Safety
/// `function` must be instrumented code that takes these two arguments, or none.
#[inline]
pub unsafe fn call(function: u64, first: u64, second: u64) -> Ending {
    // SAFETY: errno is this thread's, and the caller vouches for the function.
    unsafe {
        *libc::__errno_location() = 0;
        jump::call_on_own_stack(function, first, second)
    }
}
