//! The checks of wide strings, and of conversions between them and multibyte strings.
//!
//! Runs and tests are in the C locale, where a multibyte character is one byte and has no state.

use super::arguments::Arguments;
use super::checks::{copies, may_write, reads, writes, writes_pointer};
use crate::memory::{Memory, Pointer};
use crate::outcome::Result;
use crate::state::State;

/// The bytes of a `wchar_t`.
pub const WIDE: u64 = size_of::<libc::wchar_t>() as u64;
const CONVERSION_STATE_SIZE: u64 = size_of::<libc::mbstate_t>() as u64;

/// The bytes of so many wide characters.
pub fn bytes(count: u64) -> u64 {
    count.saturating_mul(WIDE)
}

pub fn characters(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&character| u32::from_ne_bytes(character))
}

fn character_at(memory: &Memory, string: Pointer, index: u64) -> Result<u32> {
    Ok(characters(memory.read(string.plus(bytes(index)), WIDE)?).sum())
}

/// The bytes up to the character `stop` or, failing that, those of `most` characters.
pub fn read_until(memory: &Memory, from: Pointer, stop: u32, most: u64) -> Result<&[u8]> {
    let mut length = 0;
    while length < most && character_at(memory, from, length)? != stop {
        length += 1;
    }
    memory.read(from, bytes(length))
}

/// Without its terminator.
pub fn read_string(memory: &Memory, from: Pointer) -> Result<&[u8]> {
    read_until(memory, from, 0, u64::MAX)
}

pub fn reads_until(state: &mut State, from: Pointer, stop: u32, most: u64) -> Result {
    read_until(&state.memory, from, stop, most).map(drop)
}

pub fn reads_string(state: &mut State, string: Pointer) -> Result {
    read_string(&state.memory, string).map(drop)
}

pub fn reads_two_strings(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(0))?;
    reads_string(state, arguments.pointer(1))
}

/// A comparison reads only as far as the first difference.
pub fn compares(state: &mut State, arguments: Arguments<'_>, most: u64, fold: bool) -> Result {
    let at = |side, index| -> Result<u32> {
        let character = character_at(&state.memory, arguments.pointer(side), index)?;
        let ascii = u8::try_from(character).ok().filter(|_| fold);
        Ok(ascii.map_or(character, |ascii| ascii.to_ascii_lowercase().into()))
    };
    for index in 0..most {
        let (left, right) = (at(0, index)?, at(1, index)?);
        if left != right || left == 0 {
            break;
        }
    }
    Ok(())
}

pub fn copies_string(state: &mut State, to: Pointer, from: Pointer) -> Result {
    let size = read_string(&state.memory, from)?.len() as u64;
    copies(state, to, from, size + WIDE)
}

pub fn wcsncpy(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (to, from, most) = (arguments.pointer(0), arguments.pointer(1), arguments.number(2));
    writes(state, to, bytes(most))?;
    let size = read_until(&state.memory, from, 0, most)?.len() as u64;
    copies(state, to, from, size)
}

pub fn appends(state: &mut State, arguments: Arguments<'_>, most: u64) -> Result {
    let (memory, to, from) = (&state.memory, arguments.pointer(0), arguments.pointer(1));
    let end = to.after(read_string(memory, to)?);
    let size = read_until(memory, from, 0, most)?.len() as u64;
    writes(state, end, size + WIDE)?;
    copies(state, end, from, size)
}

pub fn wcsxfrm(state: &mut State, arguments: Arguments<'_>) -> Result {
    let size = read_string(&state.memory, arguments.pointer(1))?.len() as u64;
    writes(state, arguments.pointer(0), (size + WIDE).min(bytes(arguments.number(2))))
}

pub fn wcstok(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(1))?;
    writes_pointer(state, arguments.pointer(2))?;
    let rest = state.memory.read_pointer(arguments.pointer(2))?;
    let Some(string) = arguments.pointer(0).non_null().or(rest.non_null()) else { return Ok(()) };
    let size = read_string(&state.memory, string)?.len() as u64;
    writes(state, string, size + WIDE)
}

/// For a function that returns how many characters it wrote, or -1 if `room` was too little.
pub fn wrote_text(state: &mut State, to: Pointer, result: u64, room: u64) -> Result {
    // After a failure, glibc may or may not have written the last element.
    let count = u64::try_from(result as i32).map_or(room.saturating_sub(1), |length| length + 1);
    writes(state, to, bytes(count))
}

pub fn uses_conversion_state(state: &mut State, conversion: Pointer) -> Result {
    may_write(state, conversion, CONVERSION_STATE_SIZE)
}

/// `mbtowc` and its like, whose result has `size` bytes.
pub fn decodes_one(state: &mut State, arguments: Arguments<'_>, size: u64) -> Result {
    let (from, most) = (arguments.pointer(1), arguments.number(2));
    if from == Pointer::NULL || most == 0 {
        return Ok(());
    }
    reads(state, from, 1)?;
    may_write(state, arguments.pointer(0), size)
}

/// Given no state, glibc's `c16rtomb` keeps the first half of a surrogate pair for its next call, which
/// may be in another run.
pub fn c16rtomb(state: &mut State, arguments: Arguments<'_>) -> Result {
    unsafe extern "C" {
        fn c16rtomb(to: *mut u8, character: u16, state: *mut libc::mbstate_t) -> usize;
    }
    let run = state.memory.arena.hook_state().runs;
    if std::mem::replace(&mut state.last_c16rtomb_run, run) != run {
        // SAFETY: with no buffer, it only resets its own state.
        unsafe { c16rtomb(std::ptr::null_mut(), 0, std::ptr::null_mut()) };
    }
    may_write(state, arguments.pointer(0), 1)?;
    uses_conversion_state(state, arguments.pointer(2))
}

/// The conversion of a string to or from wide characters.
#[derive(Clone, Copy)]
pub struct Converts {
    pub to: Pointer,
    /// The most characters that it may write.
    pub room: u64,
    pub widens: bool,
}

impl Converts {
    /// Checks what is sure to be converted: at most `most` characters, up to the first that is not ASCII.
    pub fn before(self, state: &mut State, from: Pointer, most: u64) -> Result {
        let most = if self.to == Pointer::NULL { most } else { most.min(self.room) };
        let memory = &state.memory;
        let (length, ascii) = if self.widens {
            let text = memory.read_until(from, 0, most)?;
            (text.len(), text.iter().take_while(|byte| byte.is_ascii()).count())
        } else {
            let text = read_until(memory, from, 0, most)?;
            let is_ascii = |&character: &u32| u8::try_from(character).is_ok_and(|c| c.is_ascii());
            (characters(text).count(), characters(text).take_while(is_ascii).count())
        };
        self.writes(state, (ascii as u64 + u64::from(ascii == length)).min(most))
    }

    /// As `before`, where `cursor` points to the string's pointer, which the call moves on.
    pub fn before_resumable(self, state: &mut State, cursor: Pointer, most: u64) -> Result {
        self.before(state, state.memory.read_pointer(cursor)?, most)?;
        if self.to == Pointer::NULL { Ok(()) } else { writes_pointer(state, cursor) }
    }

    /// Checks all that was written, since versions of glibc differ in whether they convert past ASCII.
    pub fn after(self, state: &mut State, result: u64) -> Result {
        if result == u64::MAX { Ok(()) } else { self.writes(state, result) }
    }

    fn writes(self, state: &mut State, count: u64) -> Result {
        may_write(state, self.to, if self.widens { bytes(count) } else { count })
    }
}

/// For a call whose argument at `room` limits what is written.
pub fn widens(arguments: Arguments<'_>, room: usize) -> Converts {
    Converts { to: arguments.pointer(0), room: arguments.number(room), widens: true }
}

pub fn narrows(arguments: Arguments<'_>, room: usize) -> Converts {
    Converts { widens: false, ..widens(arguments, room) }
}
