//! What `longjmp` must undo: the calls that it skips neither lower the depth of recursion nor release
//! their locals.

use super::arguments::Arguments;
use crate::outcome::Result;
use crate::state::{JumpTarget, State};

/// The bytes of a `jmp_buf` before its signal mask. The buffer of `pthread_cleanup_push` has no mask.
pub const REGISTERS_SIZE: u64 = 72;

/// Comes after each return of `setjmp`. A `jmp_buf` can be copied, so the call is known by where its
/// arguments lie, which is in the caller's frame.
pub fn after_setjmp(state: &mut State, arguments: Arguments<'_>, result: u64) -> Result {
    let arena = &mut state.memory.arena;
    if result == 0 {
        let (recursion_left, locals) = (arena.hook_state().recursion_left, arena.locals_mark());
        state.jump_targets.insert(arguments.address(), JumpTarget { recursion_left, locals });
    } else if let Some(target) = state.jump_targets.get(&arguments.address()) {
        arena.hook_state_mut().recursion_left = target.recursion_left;
        arena.release_locals(target.locals.min(arena.locals_mark()));
    }
    Ok(())
}
