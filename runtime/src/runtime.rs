//! What a worker does with the runtime: reset it, write an input, call, and look at the result.

mod float_environment;
mod outside;

use std::io;

use self::float_environment::{FloatEnvironment, FloatEnvironments};
pub use self::outside::OutsideCall;
use crate::arena::Arena;
use crate::call_log::CallLog;
use crate::cost::Work;
use crate::devices::{Devices, Record};
use crate::heap::Allocation;
use crate::layout::{Choices, FIRST_LOCAL_CELL, NO_SITE, Owner};
use crate::memory::Pointer;
use crate::mutation::Mutants;
use crate::outcome::Outcome;
use crate::snapshot::Snapshot;
use crate::state::State;
use crate::streams::Streams;
use crate::stubs::Stubs;
use crate::task::Task;
use crate::trace::{Mark, Watch, Watched};
use crate::{entry, library, signals};

/// What holds for all the runs of a process.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub max_steps: usize,
    pub max_heap_bytes: u64,
    pub loops: usize,
    /// The cells that instrumented code has given to globals.
    pub global_cells: u64,
}

/// What may differ from run to run.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub watch: Watch,
    /// Each byte of uninitialised memory.
    pub fill: u8,
    /// Cells to leave empty, which moves every input and allocation.
    pub shift: u64,
    /// Give later objects lower addresses.
    pub descending: bool,
    pub choices: Choices,
    /// How often the run may fill the buffer of steps and start on it again.
    pub wraps: u64,
    pub max_recursion: i64,
    /// The turns that each loop may make in all, if it was compiled with a cap.
    pub loop_cap: u64,
}

/// A process has at most one. The results of a run are borrowed from it, and so are gone by the next run.
pub struct Runtime {
    state: State,
    /// Missing unless the program uses the floating-point environment, since switching that takes time.
    floats: Option<Box<FloatEnvironments>>,
    /// Kept here, since asking the C library for this address in every run takes measurable time.
    errno: *mut libc::c_int,
}

impl Runtime {
    pub fn new(setup: Setup) -> io::Result<Runtime> {
        let mut state = State::new(setup.max_steps, setup.loops, setup.max_heap_bytes)?;
        state.memory.arena.skip_cells(setup.global_cells);
        library::copy_character_tables(&mut state);
        state.memory.arena.keep_objects();
        // SAFETY: it only returns an address.
        let errno = unsafe { libc::__errno_location() };
        Ok(Runtime { state, floats: None, errno })
    }

    /// Catches crashes and hangs, and takes the place of C's standard streams.
    ///
    /// # Safety
    /// The process must have one thread, and must end once `self` is dropped.
    pub unsafe fn take_over_process(&mut self) -> io::Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            self.state.streams.replace_standard_streams();
            signals::install()
        }
    }

    /// Sets up a global at the address that instrumented code has for it. Without `initial`, it is zero.
    pub fn define_global(
        &mut self,
        address: u64,
        size: u64,
        initial: Option<&[u8]>,
        constant: bool,
    ) {
        let arena = self.arena_mut();
        let bytes = arena.bytes_mut(address, size);
        initial.into_iter().for_each(|initial| bytes.copy_from_slice(initial));
        arena.register(address, size, if constant { Owner::Constant } else { Owner::Global });
    }

    /// Gives C a floating-point environment of its own, which each run starts afresh.
    pub fn keep_float_environment(&mut self) {
        let worker = FloatEnvironment::take();
        let fresh = worker.without_flags();
        self.floats = Some(Box::new(FloatEnvironments { worker, fresh, current: fresh }));
    }

    /// Makes the present state, with whatever constructors allocated, the one that runs start from.
    pub fn take_snapshot(&mut self) {
        self.state.memory.snapshot = Snapshot::take(self.arena_mut());
        if let Some(floats) = &mut self.floats {
            floats.fresh = floats.current;
        }
    }

    /// Undoes all that the last run did, and forgets its input.
    #[inline(always)]
    pub fn reset(&mut self, mode: &Mode) {
        if let Some(floats) = &mut self.floats {
            floats.current = floats.fresh;
        }
        let state = &mut self.state;
        state.streams.reset();
        state.memory.reset(mode.shift, mode.descending);
        state.heap.reset();
        state.stubs.reset();
        state.devices.reset();
        state.strtok_rest = Pointer::NULL;
        let hooks = state.memory.arena.hook_state_mut();
        hooks.fill = u64::from_ne_bytes([mode.fill; 8]);
        hooks.choices = mode.choices;
        hooks.has_records = false;
        hooks.runs += 1;
        self.restart_trace(mode);
    }

    /// Forgets the steps so far and renews the limits, but keeps memory as it is.
    #[inline(always)]
    pub fn restart_trace(&mut self, mode: &Mode) {
        let hooks = self.state.memory.arena.hook_state_mut();
        self.state.trace.begin(hooks, mode.watch, mode.wraps, mode.loop_cap);
        (hooks.recursion_left, hooks.site) = (mode.max_recursion, NO_SITE);
        self.state.task.begin_call();
    }

    /// # Safety
    /// `function` must be instrumented code that takes these two arguments, or none. Its checks stop
    /// stray accesses, but C can still corrupt the process: it must be one that can be thrown away.
    #[inline]
    pub unsafe fn call(&mut self, function: u64, first: u64, second: u64) -> Outcome {
        self.clear_errno();
        // SAFETY: the caller's promise.
        unsafe {
            match &mut self.floats {
                None => entry::call(&mut self.state, function, first, second),
                Some(floats) => {
                    floats.around(|| entry::call(&mut self.state, function, first, second))
                }
            }
        }
    }

    /// Unlike [`Runtime::call`], it is in the middle of a run, and leaves `errno` as it is.
    ///
    /// # Safety
    /// As for [`Runtime::call`]. It must be a call that instrumented code could make at this point.
    pub unsafe fn call_outside(&mut self, call: &mut OutsideCall) -> Outcome {
        let (function, call) =
            (outside::forward as *const () as u64, std::ptr::from_mut(call) as u64);
        // SAFETY: the caller's promise.
        unsafe { entry::call(&mut self.state, function, call, 0) }
    }

    #[inline]
    pub fn clear_errno(&mut self) {
        // SAFETY: the runtime never leaves the thread whose `errno` this is.
        unsafe { self.errno.write(0) };
    }

    #[inline]
    pub fn arena(&self) -> &Arena {
        &self.state.memory.arena
    }

    #[inline]
    pub fn arena_mut(&mut self) -> &mut Arena {
        &mut self.state.memory.arena
    }

    /// Has the next reset restore a global that is about to be given a value.
    pub fn note_global_write(&mut self, address: u64, size: u64) {
        self.state.memory.note_write(address, 0, size);
    }

    pub fn stubs(&self) -> &Stubs {
        &self.state.stubs
    }

    pub fn stubs_mut(&mut self) -> &mut Stubs {
        &mut self.state.stubs
    }

    pub fn devices(&self) -> &Devices {
        &self.state.devices
    }

    pub fn devices_mut(&mut self) -> &mut Devices {
        &mut self.state.devices
    }

    /// Makes some members of an object registers, for the rest of this run.
    pub fn add_record(&mut self, record: Record) {
        self.state.devices.records.push(record);
        self.arena_mut().hook_state_mut().has_records = true;
    }

    pub fn task(&mut self) -> &mut Task {
        &mut self.state.task
    }

    /// Comes after a call that was ended early, if the run goes on.
    pub fn release_locals(&mut self) {
        self.state.memory.arena.release_locals(FIRST_LOCAL_CELL);
    }

    /// Logs the calls of stubs from now on.
    pub fn open_call_log(&mut self) {
        self.state.call_log = CallLog { is_open: true, ..CallLog::default() };
    }

    pub fn close_call_log(&mut self) -> CallLog {
        std::mem::take(&mut self.state.call_log)
    }

    pub fn mutants(&mut self) -> &mut Mutants {
        &mut self.state.mutants
    }

    pub fn streams_mut(&mut self) -> &mut Streams {
        &mut self.state.streams
    }

    /// Makes the allocation with this number, counted from now and from 1, fail; with 0, none.
    pub fn fail_allocation(&mut self, number: u64) {
        self.state.heap.fail(number);
    }

    /// The allocations of this run, freed or not.
    pub fn allocations(&self) -> &[Allocation] {
        &self.state.heap.allocations
    }

    /// How many objects this run has freed.
    pub fn frees(&self) -> u64 {
        self.state.heap.frees
    }

    /// Whether the last run got as far as the allocation that fails.
    pub fn allocation_failed(&self) -> bool {
        self.state.heap.has_failed()
    }

    /// Whether the last run freed part of its input.
    pub fn freed_input(&self) -> bool {
        self.state.heap.freed_input
    }

    /// Whether a run with displaced addresses has subtracted pointers into two objects, since the
    /// last call of this.
    pub fn take_subtracted_objects(&mut self) -> bool {
        std::mem::take(&mut self.state.subtracted_objects)
    }

    #[inline]
    pub fn charge(&self, work: Work) {
        self.state.memory.charge(work);
    }

    /// The cost of the last run beyond its steps.
    #[inline]
    pub fn work(&self) -> Work {
        self.state.memory.work() + self.state.streams.work()
    }

    /// The numbers of the branches that the last run took.
    #[inline]
    pub fn steps(&self) -> &[u16] {
        self.state.trace.steps(self.arena().hook_state())
    }

    /// Sets the positions, in rising order, of the steps that [`Watch::Listed`] watches.
    pub fn list_steps(&mut self, positions: Vec<usize>) {
        self.state.trace.listed = positions;
    }

    pub fn watched(&self) -> &Watched {
        &self.state.trace.watched
    }

    /// The last site that the run noted. After a fault, that is where it happened.
    pub fn site(&self) -> Option<usize> {
        Some(self.arena().hook_state().site).filter(|&site| site != NO_SITE).map(|n| n as usize)
    }

    /// Whether the last run had a loop forced to end.
    pub fn was_cut(&self) -> bool {
        self.state.trace.cut
    }

    /// The most turns in a row that a loop made in the last run, if loops were counted.
    #[inline]
    pub fn most_turns(&self) -> u64 {
        self.arena().hook_state().most_turns
    }

    /// Comes before a call whose steps are no part of the path, and whose loops have no cap.
    pub fn suspend_trace(&mut self) -> Mark {
        self.state.trace.suspend(self.state.memory.arena.hook_state())
    }

    /// Comes after the call that `suspend_trace` came before, and drops its steps.
    pub fn rewind_trace(&mut self, mark: Mark) {
        self.state.trace.rewind(self.state.memory.arena.hook_state_mut(), mark);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hooks;
    use crate::outcome::{Fault, GiveUp};
    use crate::testing::exclusive;
    use crate::trace::NO_CAP;

    const MODE: Mode = Mode {
        watch: Watch::All,
        fill: 0xa5,
        shift: 0,
        descending: false,
        choices: Choices {
            displacement: 0,
            other_magnitudes: false,
            other_truths: false,
            fill_step: 0,
        },
        wraps: 0,
        max_recursion: 10,
        loop_cap: NO_CAP,
    };

    fn runtime() -> Runtime {
        Runtime::new(Setup { max_steps: 4, max_heap_bytes: 100, loops: 0, global_cells: 0 })
            .unwrap()
    }

    /// Calls a hook or a stand-in as C would, in place of a function under test.
    fn call(runtime: &mut Runtime, symbol: &str, first: u64) -> Outcome {
        let stand_in = || Some(library::find(symbol)?.stand_in()?.address());
        let address = hooks::address(symbol).or_else(stand_in).unwrap();
        // SAFETY: the tests name functions that take integers, or pointers into the arena.
        unsafe { runtime.call(address as u64, first, 0) }
    }

    #[test]
    fn each_way_out_of_a_run_is_an_outcome_of_its_own() {
        let _turn = exclusive();
        let mut runtime = runtime();
        for (symbol, outcome) in [
            ("__kpath_locals_mark", Outcome::Returned),
            ("exit", Outcome::Exited(101)),
            ("abort", Fault::Abort.into()),
            ("__kpath_assumption_failed", Outcome::AssumptionFailed),
            ("malloc", GiveUp::Heap.into()),
            ("__kpath_too_deep", GiveUp::Recursion.into()),
        ] {
            runtime.reset(&MODE);
            assert_eq!(call(&mut runtime, symbol, 101), outcome, "{symbol}");
        }
        assert_eq!(runtime.site(), Some(101));
    }

    #[test]
    fn a_new_trace_keeps_memory_and_a_reset_does_not() {
        let _turn = exclusive();
        let mut runtime = runtime();
        runtime.reset(&MODE);
        let input = runtime.arena_mut().allocate(1, 1, Owner::Input).unwrap();
        call(&mut runtime, "__kpath_step", 3);
        call(&mut runtime, "free", input);
        assert_eq!((runtime.steps(), runtime.freed_input()), (&[3][..], true));
        runtime.restart_trace(&MODE);
        assert_eq!((runtime.steps(), runtime.freed_input()), (&[][..], true));
        runtime.reset(&MODE);
        assert_eq!((runtime.arena().object_at(input), runtime.freed_input()), (None, false));
    }
}
