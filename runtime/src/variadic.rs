//! Ends a run in which `va_arg`, or the C library, takes an argument that kpath did not pass.
//!
//! A `va_list` may be copied and handed on, so its position is told from its contents. The lists of
//! other variadic calls, which the program makes itself, are left alone.

use std::cell::RefCell;

use crate::memory::{Memory, Pointer};
use crate::outcome::{GiveUp, Result};
use crate::state::State;

/// The start of x86-64's `va_list`: its offsets among the saved registers, and its place on the stack.
type ListPosition = [u64; 2];

/// The variadic call that a thunk makes.
#[derive(Default)]
struct VariadicCall {
    /// The number of the run in which it is under way.
    run: Option<u64>,
    /// An address in the function's frame. Its arguments on the stack lie above this address, and those
    /// of its callees do not.
    frame: Option<u64>,
    /// The kind of each variadic argument, as the thunk's `__kpath_kind` numbers them.
    kinds: Vec<u64>,
    /// The position of the list at each argument that `va_arg` has taken.
    positions: Vec<ListPosition>,
}

thread_local! {
    static CALL: RefCell<VariadicCall> = RefCell::default();
}

fn this_run(memory: &Memory) -> Option<u64> {
    Some(memory.arena.hook_state().runs)
}

pub fn begin(state: &mut State) -> Result {
    CALL.with_borrow_mut(|call| {
        (call.run, call.frame) = (this_run(&state.memory), None);
        call.kinds.clear();
        call.positions.clear();
    });
    Ok(())
}

pub fn pass(_: &mut State, kind: u64) -> Result {
    CALL.with_borrow_mut(|call| call.kinds.push(kind));
    Ok(())
}

/// Every variadic function starts with this. The first after `begin` is the one that the thunk calls.
pub fn enter(_: &mut State, frame: u64) -> Result {
    CALL.with_borrow_mut(|call| _ = call.frame.get_or_insert(frame));
    Ok(())
}

pub fn end(_: &mut State) -> Result {
    CALL.with_borrow_mut(|call| call.run = None);
    Ok(())
}

/// Where a list stands, if it holds the arguments of the thunk's call.
fn position_in_call(memory: &Memory, list: Pointer) -> Result<Option<ListPosition>> {
    let Some(frame) = CALL.with_borrow(|call| call.frame.filter(|_| call.run == this_run(memory)))
    else {
        return Ok(None);
    };
    let (words, _) = memory.read(list, size_of::<ListPosition>() as u64)?.as_chunks();
    let position @ [_, on_stack] = [words[0], words[1]].map(u64::from_ne_bytes);
    Ok((on_stack > frame).then_some(position))
}

/// For a format that takes arguments from a list. kpath passes only those that `va_arg` asks for.
pub fn take_by_format(memory: &Memory, list: Pointer) -> Result {
    position_in_call(memory, list)?.map_or(Ok(()), |_| Err(GiveUp::ArgumentNotPassed.into()))
}

/// Comes before each `va_arg`, and hands its list back.
pub fn take(state: &mut State, list: Pointer, kind: u64) -> Result<Pointer> {
    let Some(position) = position_in_call(&state.memory, list)? else { return Ok(list) };
    CALL.with_borrow_mut(|call| {
        let known = call.positions.iter().position(|known| *known == position);
        let index = known.unwrap_or_else(|| {
            call.positions.push(position);
            call.positions.len() - 1
        });
        if call.kinds.get(index) == Some(&kind) {
            Ok(list)
        } else {
            Err(GiveUp::ArgumentNotPassed.into())
        }
    })
}
