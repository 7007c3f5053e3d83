//! The runtime's versions of the functions that cannot run for real.

use std::hint::black_box;
use std::slice;
use std::sync::LazyLock;

use nix::errno::Errno;

use super::arguments::Arguments;
use super::checks::uses_stream;
use super::wide::{self, WIDE};
use crate::cost;
use crate::entry::serve;
use crate::layout::{Owner, PAGE};
use crate::memory::Pointer;
use crate::outcome::{Fault, Outcome, Result};
use crate::state::State;

/// The size of the first buffer that glibc's `getline` allocates.
const FIRST_LINE_BUFFER: u64 = 120;
/// What glibc stores in a `pthread_once_t` whose routine has run.
const ONCE_DONE: u32 = 2;

pub fn exit(_: &mut State, status: i32) -> Result {
    Err(Outcome::Exited(status))
}

pub fn abort(_: &mut State) -> Result {
    Err(Fault::Abort.into())
}

pub fn assert_fail(_: &mut State) -> Result {
    Err(Fault::Assertion.into())
}

/// The real one ends with a system call, which the sandbox forbids.
///
/// # Safety
/// As for [`serve`].
pub unsafe extern "C" fn pthread_once(control: u64, routine: unsafe extern "C" fn()) -> i32 {
    let is_first = |state: &mut State, control| {
        let is_first = state.memory.writable(control, 4)? == [0; 4];
        if is_first {
            state.memory.write(control, &ONCE_DONE.to_ne_bytes())?;
        }
        Ok(is_first)
    };
    // SAFETY: both arguments are C's, and the state is given back before C runs again.
    unsafe {
        if serve(|state| is_first(state, Pointer::from_c(control))) {
            routine();
        }
    }
    0
}

/// Null, with `errno` set.
fn refuse(error: Errno) -> Result<Pointer> {
    error.set();
    Ok(Pointer::NULL)
}

/// An allocation that is never made to fail. Like glibc, it still refuses a size that no object can have.
fn allocate(state: &mut State, size: u64, align: u64) -> Result<Pointer> {
    if size > isize::MAX as u64 {
        return refuse(Errno::ENOMEM);
    }
    state.heap.allocate(&mut state.memory, size, align)
}

pub fn malloc(state: &mut State, size: u64) -> Result<Pointer> {
    if state.heap.next_fails() { refuse(Errno::ENOMEM) } else { allocate(state, size, 1) }
}

/// It rounds an alignment up to a power of two.
pub fn memalign(state: &mut State, align: u64, size: u64) -> Result<Pointer> {
    match align.checked_next_power_of_two() {
        Some(align) => allocate(state, size, align),
        None => refuse(Errno::EINVAL),
    }
}

pub fn valloc(state: &mut State, size: u64) -> Result<Pointer> {
    allocate(state, size, PAGE)
}

pub fn aligned_alloc(state: &mut State, align: u64, size: u64) -> Result<Pointer> {
    /// Whether glibc refuses an alignment that is no power of two. Before 2.38 it rounds it up.
    static IS_STRICT: LazyLock<bool> = LazyLock::new(|| {
        // SAFETY: the block is only freed. The optimiser must not answer in glibc's place.
        unsafe {
            let block = black_box(libc::aligned_alloc(black_box(3), 3));
            libc::free(block);
            block.is_null()
        }
    });
    if state.heap.next_fails() {
        refuse(Errno::ENOMEM)
    } else if !align.is_power_of_two() && *IS_STRICT {
        refuse(Errno::EINVAL)
    } else {
        memalign(state, align, size)
    }
}

pub fn calloc(state: &mut State, count: u64, each: u64) -> Result<Pointer> {
    let size = count.saturating_mul(each);
    let start = malloc(state, size)?;
    if start != Pointer::NULL {
        state.memory.arena.bytes_mut(start.address(), size).fill(0);
    }
    Ok(start)
}

pub fn posix_memalign(state: &mut State, result: Pointer, align: u64, size: u64) -> Result<i32> {
    if !align.is_power_of_two() || align < size_of::<usize>() as u64 {
        return Ok(libc::EINVAL);
    }
    let Some(start) = allocate(state, size, align)?.non_null() else { return Ok(libc::ENOMEM) };
    state.memory.write_word(result, start.address()).map(|()| 0)
}

pub fn free(state: &mut State, start: Pointer) -> Result {
    state.heap.free(&mut state.memory, start)
}

pub fn realloc(state: &mut State, old: Pointer, size: u64) -> Result<Pointer> {
    resize(state, old, size, malloc)
}

pub fn reallocarray(state: &mut State, old: Pointer, count: u64, each: u64) -> Result<Pointer> {
    resize(state, old, count.saturating_mul(each), |state, size| allocate(state, size, 1))
}

fn resize(
    state: &mut State,
    old: Pointer,
    size: u64,
    allocate: impl FnOnce(&mut State, u64) -> Result<Pointer>,
) -> Result<Pointer> {
    if old == Pointer::NULL {
        return allocate(state, size);
    }
    let old_size = state.heap.size_to_free(&state.memory, old)?.ok_or(Fault::InvalidFree)?;
    let Some(new) = allocate(state, size)?.non_null() else { return Ok(Pointer::NULL) };
    let kept = old_size.min(size);
    state.memory.charge(cost::access(kept));
    state.memory.arena.copy(old.address(), new.address(), kept);
    free(state, old)?;
    // For no bytes, glibc only frees.
    if size == 0 { free(state, new).map(|()| Pointer::NULL) } else { Ok(new) }
}

fn write_string(state: &mut State, to: Pointer, text: &[u8]) -> Result {
    let written = state.memory.writable(to, text.len() as u64)?;
    written.copy_from_slice(text);
    let end = to.after(written);
    state.memory.write(end, &[0])
}

pub fn strndup(state: &mut State, from: Pointer, most: u64) -> Result<Pointer> {
    let text = state.memory.read_until(from, 0, most)?.to_vec();
    let copy = malloc(state, text.len() as u64 + 1)?;
    copy.non_null().map_or(Ok(()), |copy| write_string(state, copy, &text))?;
    Ok(copy)
}

pub fn strdup(state: &mut State, from: Pointer) -> Result<Pointer> {
    strndup(state, from, u64::MAX)
}

pub fn wcsdup(state: &mut State, from: Pointer) -> Result<Pointer> {
    let size = wide::read_string(&state.memory, from)?.len() as u64 + WIDE;
    duplicate(state, from, size)
}

fn duplicate(state: &mut State, from: Pointer, size: u64) -> Result<Pointer> {
    let bytes = state.memory.read(from, size)?.to_vec();
    let copy = state.heap.allocate(&mut state.memory, size, 1)?;
    state.memory.write(copy, &bytes).map(|()| copy)
}

/// Moves what glibc has just allocated, and stored a pointer to in `holder`, into the arena.
///
/// # Safety
/// The pointer in `holder` must lead into the arena, or be the only one to a block of glibc's.
pub unsafe fn adopt(state: &mut State, holder: Pointer, size: u64) -> Result {
    let foreign = state.memory.read_pointer(holder)?;
    let copy = duplicate(state, foreign, size);
    // `%ms` may be given one pointer twice, and its second string is then in the arena already.
    if state.memory.arena.object_at(foreign.address()).is_none() {
        // SAFETY: the caller's promise.
        unsafe { libc::free(foreign.address() as _) };
    }
    state.memory.write_word(holder, copy?.address())
}

/// # Safety
/// `asprintf` must just have returned `result` for these arguments.
pub unsafe fn adopt_string(state: &mut State, arguments: Arguments<'_>, result: u64) -> Result {
    let Ok(length) = u64::try_from(result as i32) else { return Ok(()) };
    // SAFETY: `asprintf` has succeeded, so it has stored a new block there.
    unsafe { adopt(state, arguments.pointer(0), length + 1) }
}

pub fn setvbuf(state: &mut State, file: Pointer, _buffer: Pointer, mode: i32) -> Result<i32> {
    uses_stream(state, file)?;
    if ![libc::_IOFBF, libc::_IOLBF, libc::_IONBF].contains(&mode) {
        return Ok(libc::EOF);
    }
    state.streams.set_buffering(file.address(), mode).map(|()| 0)
}

pub fn setbuf(state: &mut State, file: Pointer, buffer: Pointer) -> Result<i32> {
    setvbuf(state, file, buffer, if buffer == Pointer::NULL { libc::_IONBF } else { libc::_IOFBF })
}

pub fn setlinebuf(state: &mut State, file: Pointer) -> Result<i32> {
    setvbuf(state, file, Pointer::NULL, libc::_IOLBF)
}

pub fn getline(state: &mut State, line: Pointer, capacity: Pointer, file: Pointer) -> Result<i64> {
    getdelim(state, line, capacity, b'\n'.into(), file)
}

/// The real one would grow the buffer with the real `realloc`.
pub fn getdelim(
    state: &mut State,
    line: Pointer,
    capacity: Pointer,
    stop: i32,
    file: Pointer,
) -> Result<i64> {
    uses_stream(state, file)?;
    if line == Pointer::NULL || capacity == Pointer::NULL {
        return refuse(Errno::EINVAL).map(|_| -1);
    }
    let text = state.streams.read_until(file.address(), stop)?;
    let (mut buffer, mut size) = (state.memory.read_pointer(line)?, 0);
    if buffer != Pointer::NULL {
        size = state.memory.read_word(capacity)?;
    }
    // glibc does not free a buffer that is said to have no room.
    if size == 0 {
        size = FIRST_LINE_BUFFER;
        buffer = allocate(state, size, 1)?;
    }
    let needed = text.as_ref().map_or(0, Vec::len) as u64 + 1;
    if size < needed {
        size = needed.max(2 * size);
        buffer = reallocarray(state, buffer, size, 1)?;
    }
    state.memory.write_word(line, buffer.address())?;
    state.memory.write_word(capacity, size)?;
    let Some(text) = text else { return Ok(-1) };
    write_string(state, buffer, &text)?;
    Ok(text.len() as i64)
}

/// Copies the tables behind `isalpha`, `tolower` and `toupper` to the arena, where they have bounds.
pub fn copy_character_tables(state: &mut State) {
    /// The tables are indexed from -128 to 255.
    const NEGATIVE: usize = 128;
    const ENTRIES: usize = NEGATIVE + 256;
    unsafe extern "C" {
        safe fn __ctype_b_loc() -> *const *const u8;
        safe fn __ctype_tolower_loc() -> *const *const u8;
        safe fn __ctype_toupper_loc() -> *const *const u8;
    }
    let arena = &mut state.memory.arena;
    let mut constant = |bytes: &[u8]| {
        let size = bytes.len() as u64;
        let start = arena.allocate(size, 8, Owner::Constant).expect("globals leave half the arena");
        arena.bytes_mut(start, size).copy_from_slice(bytes);
        start
    };
    let tables = [(__ctype_b_loc(), 2), (__ctype_tolower_loc(), 4), (__ctype_toupper_loc(), 4)];
    state.character_tables = tables.map(|(location, width)| {
        // SAFETY: glibc points at entry 0 of a static table with entries of this width.
        let table =
            unsafe { slice::from_raw_parts((*location).sub(NEGATIVE * width), ENTRIES * width) };
        let entry_zero = constant(table) + (NEGATIVE * width) as u64;
        constant(&entry_zero.to_ne_bytes())
    });
}

pub fn character_table<const WHICH: usize>(state: &mut State) -> Result<u64> {
    Ok(state.character_tables[WHICH])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::exclusive;

    #[test]
    fn realloc_moves_the_contents_and_a_failed_one_keeps_them() {
        let _turn = exclusive();
        let state = &mut State::new(1, 0, 1000).unwrap();
        state.heap.failing_call = 3;
        let text = state.memory.input(b"abc\0");
        let old = strdup(state, text).unwrap();
        let new = realloc(state, old, 10).unwrap();
        assert!(state.memory.read(old, 1).is_err() && !state.heap.has_failed());
        assert_eq!(realloc(state, new, 20), Ok(Pointer::NULL));
        assert_eq!(
            (state.memory.read_string(new), state.heap.has_failed()),
            (Ok(&b"abc"[..]), true)
        );
    }

    #[test]
    fn getline_allocates_in_the_arena() {
        let _turn = exclusive();
        let state = &mut State::new(1, 0, 1000).unwrap();
        let (line, capacity) = (state.memory.input(&[0; 8]), state.memory.input(&[0; 8]));
        // SAFETY: the address of a stream is only compared.
        let file = unsafe { Pointer::from_c(state.streams.open(b"ab\n".to_vec())) };
        assert_eq!([(); 2].map(|()| getline(state, line, capacity, file)), [Ok(3), Ok(-1)]);
        let buffer = state.memory.read_pointer(line).unwrap();
        assert_eq!(state.memory.read_string(buffer), Ok(&b"ab\n"[..]));
        assert_eq!(state.memory.read_word(capacity), Ok(FIRST_LINE_BUFFER));
        assert_eq!(free(state, buffer), Ok(()));
    }
}
