//! The functions that kpath's instrumentation and stubs call. `hooks.ll` declares most of them.

use crate::call_log::{LoggedArgument, LoggedCall, MOST_BYTES};
use crate::cost;
use crate::entry::{Entry, entry, serve};
use crate::layout::{Owner, STACK_SIZE};
use crate::library::{self, Arguments};
use crate::memory::Pointer;
use crate::outcome::{Access, Endless, Fault, GiveUp, Outcome, Result};
use crate::state::State;
use crate::stubs::QUEUES_PER_STUB;
use crate::{fill, registers, variadic};

/// The bits of the flags that `__kpath_overrun` takes.
pub const OVERRUN_WRITE: u32 = 1;
pub const OVERRUN_GLOBAL: u32 = 2;

pub fn address(symbol: &str) -> Option<usize> {
    let entry = match symbol {
        "__kpath_step" => entry!(step, branch, left, right),
        "__kpath_may_turn" => entry!(may_turn, id, wants_to),
        "__kpath_turn" => entry!(turn, id, has_test),
        "__kpath_out_of_fuel" => entry!(|s, site| end_at(s, site, GiveUp::Turns), site),
        "__kpath_too_deep" => entry!(|s, site| end_at(s, site, GiveUp::Recursion), site),
        "__kpath_fault" => entry!(|s, site| end_at(s, site, Fault::Check), site),
        "__kpath_misaligned" => entry!(|s, site| end_at(s, site, Fault::Misaligned), site),
        "__kpath_access" => entry!(access, base, address, size, write, site),
        "__kpath_access_range" => entry!(access_range, base, address, size, write, site),
        "__kpath_overrun" => entry!(overrun, offset, size, object_size, flags, site),
        "__kpath_no_overlap" => entry!(no_overlap, to, from, size),
        "__kpath_difference" => entry!(difference, left, right),
        "__kpath_locals_mark" => entry!(locals_mark),
        "__kpath_local" => entry!(local, native, size, align),
        "__kpath_release_locals" => entry!(release_locals, mark),
        "__kpath_before" => Entry(before_library_call as _),
        "__kpath_after" => Entry(after_library_call as _),
        "__kpath_va_begin" => entry!(variadic::begin),
        "__kpath_va_pass" => entry!(variadic::pass, kind),
        "__kpath_va_enter" => entry!(variadic::enter, frame),
        "__kpath_va_take" => entry!(variadic::take, list, kind),
        "__kpath_va_end" => entry!(variadic::end),
        "__kpath_stub" => entry!(stub_value, queue, to, size),
        "__kpath_register" => entry!(registers::access, base, address, size, flags, site),
        "__kpath_written" => entry!(registers::written),
        "__kpath_poll" => entry!(registers::poll, is_turn, stands_still),
        "__kpath_task_turn" => entry!(task_turn),
        "__kpath_wait" => entry!(wait),
        "__kpath_halt" => entry!(|_| end(Outcome::Endless(Endless::Halt))),
        "__kpath_room" => entry!(fill::room, to),
        "__kpath_fill" => entry!(fill::fill, queue, whole, to, asked, flags),
        "__kpath_called" => entry!(called, stub),
        "__kpath_argument" => entry!(argument, at, size, is_pointer),
        "__kpath_mutate" => entry!(mutate, site, original, left, right),
        "__kpath_exit" => entry!(|_, status| end(Outcome::Exited(status)), status),
        "__kpath_assumption_failed" => entry!(|_| end(Outcome::AssumptionFailed)),
        "__kpath_assertion" => entry!(|_| end(Fault::Assertion)),
        _ => return None,
    };
    Some(entry.address())
}

fn end(outcome: impl Into<Outcome>) -> Result {
    Err(outcome.into())
}

fn end_at(state: &mut State, site: u32, outcome: impl Into<Outcome>) -> Result {
    state.set_site(site);
    end(outcome)
}

fn step(state: &mut State, branch: u16, left: u64, right: u64) -> Result {
    state.trace.step(state.memory.arena.hook_state_mut(), branch, (left, right))
}

/// Filters the condition that would start another turn of a loop.
fn may_turn(state: &mut State, id: u32, wants_to: bool) -> Result<bool> {
    Ok(wants_to && state.trace.may_turn(id as usize))
}

fn turn(state: &mut State, id: u32, has_test: bool) -> Result {
    state.trace.turn(id as usize, has_test)
}

/// Judges an access that the inlined check did not pass. `base` is the pointer it was derived from.
fn access(state: &mut State, base: Pointer, at: u64, size: u64, write: bool, site: u32) -> Result {
    state.set_site(site);
    state.memory.check_derived(base, at, size, write)
}

/// As `access`, for `memcpy`, `memmove` and `memset` of any length.
fn access_range(
    state: &mut State,
    base: Pointer,
    at: u64,
    size: u64,
    write: bool,
    site: u32,
) -> Result {
    if size == 0 { Ok(()) } else { access(state, base, at, size, write, site) }
}

/// Reports an access outside a variable whose size the compiler knew.
fn overrun(
    state: &mut State,
    offset: i64,
    size: u64,
    object_size: u64,
    flags: u32,
    site: u32,
) -> Result {
    let owner = if flags & OVERRUN_GLOBAL == 0 { Owner::Stack } else { Owner::Global };
    let write = flags & OVERRUN_WRITE != 0;
    let access = Access { owner, object: 0, object_size, offset, size, write };
    end_at(state, site, Fault::OutOfBounds(access))
}

fn no_overlap(_: &mut State, to: u64, from: u64, size: u64) -> Result {
    // Compilers copy a struct onto itself with memcpy, so that is allowed.
    if to != from && to.abs_diff(from) < size { end(Fault::Overlap) } else { Ok(()) }
}

/// `left - right` in a run whose addresses are displaced. Two objects are then far apart.
fn difference(state: &mut State, left: u64, right: u64) -> Result<u64> {
    let arena = &state.memory.arena;
    let [first, second] = [left, right].map(|at| arena.object_at(at).map(|object| object.start));
    let bytes = left.wrapping_sub(right);
    if first == second {
        return Ok(bytes);
    }
    state.subtracted_objects = true;
    let further = u64::from(arena.hook_state().choices.displacement) << 6;
    Ok(if left > right { bytes.wrapping_add(further) } else { bytes.wrapping_sub(further) })
}

fn locals_mark(state: &mut State) -> Result<u64> {
    Ok(state.memory.arena.locals_mark())
}

/// Moves a local whose address is taken into the arena. If the arena is full, the local stays on the
/// stack, unchecked.
fn local(state: &mut State, native: Pointer, size: u64, align: u64) -> Result<u64> {
    if size > STACK_SIZE {
        return Err(Fault::StackOverflow.into());
    }
    let memory = &mut state.memory;
    memory.arena.hook_state_mut().next_fill();
    let Some(start) = memory.arena.allocate_local(size, align) else {
        let fill = memory.arena.hook_state().fill as u8;
        memory.writable(native, size)?.fill(fill);
        return Ok(native.address());
    };
    memory.fill(start, size);
    Ok(start)
}

fn release_locals(state: &mut State, mark: u64) -> Result {
    state.memory.arena.release_locals(mark);
    Ok(())
}

/// `checks` is the `id` that [`library::checks_of`] gave.
unsafe extern "C" fn before_library_call(checks: u32, words: *const u64, count: usize, site: u32) {
    // SAFETY: instrumented code calls this, with the arguments in an array of its frame.
    unsafe {
        serve(|state| {
            state.set_site(site);
            library::check_before(state, checks, Arguments::from_c(words, count))
        })
    }
}

unsafe extern "C" fn after_library_call(checks: u32, words: *const u64, count: usize, result: u64) {
    // SAFETY: as above.
    unsafe {
        serve(|state| library::check_after(state, checks, Arguments::from_c(words, count), result))
    }
}

fn mutate(state: &mut State, site: u32, original: u64, left: u64, right: u64) -> Result<u64> {
    state.mutants.result(site, original, left, right)
}

fn called(state: &mut State, stub: u32) -> Result<bool> {
    state.task.note_event(Endless::AtCall)?;
    Ok(state.call_log.note_call(stub))
}

fn task_turn(state: &mut State) -> Result {
    state.task.begin_turn();
    Ok(())
}

fn wait(state: &mut State) -> Result {
    if state.task.cuts_waits { task_turn(state) } else { Ok(()) }
}

/// Logs the next argument of the last call. `at` is the stub's parameter.
///
/// # Safety
/// `at` must be a variable of `size` bytes.
unsafe fn argument(state: &mut State, at: Pointer, size: u64, is_pointer: bool) -> Result {
    // SAFETY: the caller's promise.
    let bytes = unsafe { std::slice::from_raw_parts(at.address() as *const u8, size as usize) };
    let arena = &state.memory.arena;
    let address = bytes.try_into().ok().filter(|_| is_pointer).map_or(0, u64::from_le_bytes);
    let object = arena.object_at(address).filter(|object| {
        (object.start..object.start + object.size).contains(&address)
            && !matches!(object.owner, Owner::Freed | Owner::Returned)
    });
    let room = object.map_or(0, |object| object.start + object.size - address);
    let argument = LoggedArgument {
        bytes: bytes.to_vec(),
        pointee: object.map_or(Vec::new(), |_| arena.bytes(address, room.min(MOST_BYTES)).to_vec()),
        room,
        points_to_local: object.is_some_and(|object| object.owner == Owner::Stack),
    };
    if let Some(LoggedCall::Stub { arguments, .. }) = state.call_log.calls.last_mut() {
        arguments.push(argument);
    }
    Ok(())
}

/// Stores the next value of a queue: to a local of the stub, or through one of its parameters.
///
/// # Safety
/// For the queue of a stub's results, `to` must be a variable of `size` bytes.
unsafe fn stub_value(state: &mut State, queue: u32, to: Pointer, size: u64) -> Result {
    let memory = &mut state.memory;
    if !queue.is_multiple_of(QUEUES_PER_STUB) {
        memory.check_write(to, size)?;
    }
    memory.charge(cost::STUB_CALL);
    let (to, size) = (to.address() as *mut u8, size as usize);
    // SAFETY: the caller vouches for a local, and a parameter's object was just checked.
    unsafe { to.write_bytes(0, size) };
    if let Some((address, stride)) = state.stubs.next(queue)? {
        let value = memory.arena.bytes(address, stride.min(size as u64));
        // SAFETY: as above.
        unsafe { value.as_ptr().copy_to(to, value.len()) };
    }
    Ok(())
}
