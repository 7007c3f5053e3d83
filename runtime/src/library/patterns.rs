//! Regular expressions. glibc compiles them into memory of its own, which no reset frees.

use std::mem::offset_of;

use libc::{regex_t, regmatch_t};

use super::arguments::Arguments;
use super::checks::{reads, reads_string, writes};
use crate::cost;
use crate::layout::Owner;
use crate::memory::Pointer;
use crate::outcome::{GiveUp, Result};
use crate::state::{Pattern, State};

const SIZE: u64 = size_of::<regex_t>() as u64;
/// The byte of a `regex_t` that has its flags, and the flag that `REG_NOSUB` sets.
const FLAGS: usize = 56;
const NO_SUBMATCHES: u8 = 1 << 4;

pub fn before_regcomp(state: &mut State, arguments: Arguments<'_>) -> Result {
    let arena = &state.memory.arena;
    let is_stale = |pattern: &mut Pattern| {
        pattern.run != arena.hook_state().runs && !arena.is_kept(pattern.witness)
    };
    for mut stale in state.patterns.extract_if(.., is_stale) {
        // SAFETY: a copy of what `regcomp` made, in a run that is over. C cannot free one for real.
        unsafe { libc::regfree(stale.words.as_mut_ptr().cast()) };
    }
    state.memory.charge(cost::COMPILE_PATTERN);
    writes(state, arguments.pointer(0), SIZE)?;
    reads_string(state, arguments.pointer(1))
}

pub fn after_regcomp(state: &mut State, arguments: Arguments<'_>, result: u64) -> Result {
    if result == 0 {
        let witness = state.heap.allocate(&mut state.memory, 0, 1)?.address();
        let bytes = state.memory.read(arguments.pointer(0), SIZE)?.as_chunks().0;
        let words = std::array::from_fn(|index| u64::from_ne_bytes(bytes[index]));
        state.patterns.push(Pattern { words, run: state.memory.arena.hook_state().runs, witness });
    }
    Ok(())
}

pub fn regexec(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (memory, pattern, matches) = (&state.memory, arguments.pointer(0), arguments.pointer(3));
    let wants_submatches = memory.read(pattern, SIZE)?[FLAGS] & NO_SUBMATCHES == 0;
    let compiled = memory.read_pointer(pattern)?;
    let owner = memory.arena.object_at(pattern.address()).map(|object| object.owner);
    if matches!(owner, Some(Owner::Input | Owner::Global))
        && state.patterns.iter().all(|known| known.words[0] != compiled.address())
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
