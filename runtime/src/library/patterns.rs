//! Regular expressions. glibc compiles them into memory of its own, which no reset frees.

use std::mem::offset_of;

use libc::{regex_t, regmatch_t};

use super::arguments::Arguments;
use super::checks::{reads, reads_string, writes};
use crate::cost;
use crate::layout::Owner;
use crate::memory::Pointer;
use crate::outcome::{GiveUp, Result};
use crate::pattern::Pattern;
use crate::state::State;

const SIZE: u64 = size_of::<regex_t>() as u64;
/// The byte of a `regex_t` that has its flags, and the flag that `REG_NOSUB` sets.
const FLAGS: usize = 56;
const NO_SUBMATCHES: u8 = 1 << 4;

pub fn before_regcomp(state: &mut State, arguments: Arguments<'_>) -> Result {
    let arena = &state.memory.arena;
    state.patterns.retain(|it| it.run == arena.hook_state().runs || arena.is_kept(it.witness));
    state.memory.charge(cost::COMPILE_PATTERN);
    writes(state, arguments.pointer(0), SIZE)?;
    reads_string(state, arguments.pointer(1))
}

/// # Safety
/// `regcomp` must just have returned `result` for these arguments.
pub unsafe fn after_regcomp(state: &mut State, arguments: Arguments<'_>, result: u64) -> Result {
    if result == 0 {
        let witness = state.heap.allocate(&mut state.memory, 0, 1)?.address();
        let bytes = state.memory.read(arguments.pointer(0), SIZE)?;
        let run = state.memory.arena.hook_state().runs;
        // SAFETY: the caller's promise. C cannot free a pattern for real.
        state.patterns.push(unsafe { Pattern::adopt(bytes, run, witness) });
    }
    Ok(())
}

pub fn regexec(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (memory, pattern, matches) = (&state.memory, arguments.pointer(0), arguments.pointer(3));
    let wants_submatches = memory.read(pattern, SIZE)?[FLAGS] & NO_SUBMATCHES == 0;
    let compiled = memory.read_pointer(pattern)?;
    let owner = memory.arena.object_at(pattern.address()).map(|object| object.owner);
    if matches!(owner, Some(Owner::Input | Owner::Global))
        && state.patterns.iter().all(|known| known.compiled() != compiled.address())
    {
        return Err(GiveUp::UncompiledPattern.into());
    }
    memory.charge(cost::MATCH_PATTERN);
    reads(state, compiled, 1)?;
    if arguments.number(4) as i32 & libc::REG_STARTEND == 0 {
        reads_string(state, arguments.pointer(1))?;
    } else {
        let range = state.memory.read_word(matches)?;
        let end = range >> (8 * offset_of!(regmatch_t, rm_eo));
        reads(state, arguments.pointer(1), end)?;
    }
    let size = arguments.number(2).saturating_mul(size_of::<regmatch_t>() as u64);
    if wants_submatches { writes(state, matches, size) } else { Ok(()) }
}

/// Clears the same pointers and size as glibc's `regfree`. The memory is freed once the run is over.
pub fn regfree(state: &mut State, pattern: Pointer) -> Result {
    const CLEARED_WORDS: [usize; 4] = [0, 1, 4, 5];
    let words = state.memory.writable(pattern, SIZE)?.as_chunks_mut::<8>().0;
    CLEARED_WORDS.into_iter().for_each(|index| words[index].fill(0));
    Ok(())
}
