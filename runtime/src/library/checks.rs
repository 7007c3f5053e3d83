//! The checks that the table's entries are made of.

use super::arguments::Arguments;
use crate::cost;
use crate::memory::Pointer;
use crate::outcome::{Fault, GiveUp, Result};
use crate::state::State;
use crate::streams::Tie;

pub const POINTER_SIZE: u64 = size_of::<usize>() as u64;
/// The bytes that storing a `long double` changes: an x87 number without its padding.
pub const LONG_DOUBLE_SIZE: u64 = 10;
pub const EXAMPLE_ADDRESS: &[u8] = b"1.2.3.4\0";
pub const TIME_SIZE: u64 = size_of::<libc::time_t>() as u64;
pub const DATE_SIZE: u64 = size_of::<libc::tm>() as u64;

pub fn reads(state: &mut State, from: Pointer, size: u64) -> Result {
    state.memory.check_read(from, size)
}

pub fn writes(state: &mut State, to: Pointer, size: u64) -> Result {
    state.memory.check_write(to, size)
}

/// For a pointer that may be null.
pub fn may_write(state: &mut State, to: Pointer, size: u64) -> Result {
    to.non_null().map_or(Ok(()), |to| writes(state, to, size))
}

pub fn writes_pointer(state: &mut State, to: Pointer) -> Result {
    writes(state, to, POINTER_SIZE)
}

pub fn reads_string(state: &mut State, string: Pointer) -> Result {
    state.memory.read_string(string).map(drop)
}

pub fn reads_until(state: &mut State, from: Pointer, stop: u8, most: u64) -> Result {
    state.memory.read_until(from, stop, most).map(drop)
}

/// The string may be changed anywhere up to its terminator.
pub fn rewrites_string(state: &mut State, string: Pointer) -> Result {
    let length = state.memory.read_string(string)?.len();
    writes(state, string, length as u64 + 1)
}

pub fn reads_two_strings(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(0))?;
    reads_string(state, arguments.pointer(1))
}

/// The two ranges may overlap.
pub fn moves(state: &mut State, to: Pointer, from: Pointer, size: u64) -> Result {
    reads(state, from, size)?;
    writes(state, to, size)
}

pub fn copies(state: &mut State, to: Pointer, from: Pointer, size: u64) -> Result {
    moves(state, to, from, size)?;
    let overlap = to.address().abs_diff(from.address()) < size;
    if overlap { Err(Fault::Overlap.into()) } else { Ok(()) }
}

pub fn copies_string(state: &mut State, to: Pointer, from: Pointer) -> Result {
    let length = state.memory.read_string(from)?.len();
    copies(state, to, from, length as u64 + 1)
}

pub fn end_of_string(state: &State, string: Pointer) -> Result<Pointer> {
    Ok(string.after(state.memory.read_string(string)?))
}

pub fn strncpy(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (to, from, most) = (arguments.pointer(0), arguments.pointer(1), arguments.number(2));
    writes(state, to, most)?;
    let length = state.memory.read_until(from, 0, most)?.len();
    copies(state, to, from, length as u64)
}

pub fn strncat(state: &mut State, arguments: Arguments<'_>) -> Result {
    let end = end_of_string(state, arguments.pointer(0))?;
    let length = state.memory.read_until(arguments.pointer(1), 0, arguments.number(2))?.len();
    writes(state, end, length as u64 + 1)?;
    copies(state, end, arguments.pointer(1), length as u64)
}

pub fn memccpy(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (from, most) = (arguments.pointer(1), arguments.number(3));
    let length = state.memory.read_until(from, arguments.number(2) as u8, most)?.len() as u64;
    copies(state, arguments.pointer(0), from, (length + 1).min(most))
}

/// For a function that copies as much of a string as fits in `room`.
pub fn copies_prefix(state: &mut State, to: Pointer, from: Pointer, room: u64) -> Result {
    let length = state.memory.read_string(from)?.len() as u64;
    writes(state, to, (length + 1).min(room))
}

pub fn fwrite(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads(state, arguments.pointer(0), arguments.product(1))?;
    uses_stream(state, arguments.pointer(3))?;
    arguments.pointer(0).non_null().map(drop).ok_or(GiveUp::NullForNoBytes.into())
}

pub fn strlcat(state: &mut State, arguments: Arguments<'_>) -> Result {
    let (to, room) = (arguments.pointer(0), arguments.number(2));
    let used = state.memory.read_until(to, 0, room)?.len() as u64;
    copies_prefix(state, to.plus(used), arguments.pointer(1), room - used)
}

/// A comparison reads only as far as the first difference, so a short buffer need not be a fault.
/// With `fold`, case makes no difference.
pub fn compares_strings(
    state: &mut State,
    arguments: Arguments<'_>,
    most: u64,
    fold: bool,
) -> Result {
    let (memory, left, right) = (&state.memory, arguments.pointer(0), arguments.pointer(1));
    let (a, b) = (memory.read_string_prefix(left, most)?, memory.read_string_prefix(right, most)?);
    let goes_on = |&(a, b): &(&u8, &u8)| *a != 0 && (a == b || fold && a.eq_ignore_ascii_case(b));
    let same = a.iter().zip(b).take_while(goes_on).count() as u64;
    memory.check_read(left, (same + 1).min(most))?;
    memory.check_read(right, (same + 1).min(most))?;
    state.trace.note_comparison(a, b);
    Ok(())
}

/// Each side is a pointer and a size.
pub fn compares_bytes(state: &mut State, left: (Pointer, u64), right: (Pointer, u64)) -> Result {
    let memory = &state.memory;
    state.trace.note_comparison(memory.read(left.0, left.1)?, memory.read(right.0, right.1)?);
    Ok(())
}

pub fn strstr(state: &mut State, arguments: Arguments<'_>) -> Result {
    let string = |position| state.memory.read_string(arguments.pointer(position));
    state.trace.note_comparison(string(0)?, string(1)?);
    Ok(())
}

/// Keeps track of glibc's hidden pointer into the string, since the string may be gone by the next call.
pub fn strtok(state: &mut State, arguments: Arguments<'_>) -> Result {
    let string = arguments.pointer(0).non_null().unwrap_or(state.strtok_rest);
    let delimiters = state.memory.read_string(arguments.pointer(1))?;
    let text = state.memory.read_string(string)?;
    let skipped = text.iter().take_while(|byte| delimiters.contains(byte)).count();
    let token = text[skipped..].iter().take_while(|byte| !delimiters.contains(byte)).count();
    let len = text.len();
    state.strtok_rest = string.plus((skipped + token + 1).min(len) as u64);
    writes(state, string, len as u64 + 1)
}

pub fn strtok_r(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(1))?;
    let string = match arguments.pointer(0).non_null() {
        Some(string) => string,
        None => state.memory.read_pointer(arguments.pointer(2))?,
    };
    rewrites_string(state, string)?;
    writes_pointer(state, arguments.pointer(2))
}

pub fn strsep(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(1))?;
    writes_pointer(state, arguments.pointer(0))?;
    let rest = state.memory.read_pointer(arguments.pointer(0))?;
    rest.non_null().map_or(Ok(()), |rest| rewrites_string(state, rest))
}

pub fn strtol(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(0))?;
    state.memory.charge(cost::PARSE_NUMBER);
    may_write(state, arguments.pointer(1), POINTER_SIZE)
}

pub fn getsubopt(state: &mut State, arguments: Arguments<'_>) -> Result {
    rewrites_string(state, state.memory.read_pointer(arguments.pointer(0))?)?;
    let mut keys = arguments.pointer(1);
    while let Some(key) = state.memory.read_pointer(keys)?.non_null() {
        reads_string(state, key)?;
        keys = keys.plus(POINTER_SIZE);
    }
    writes_pointer(state, arguments.pointer(0))?;
    writes_pointer(state, arguments.pointer(2))
}

/// POSIX's `basename` and `dirname` cut their argument short, but only where `cuts` says so. With
/// any other path, a constant does no harm.
pub fn cuts_path(state: &mut State, path: Pointer, cuts: fn(&[u8]) -> bool) -> Result {
    let is_cut = path != Pointer::NULL && cuts(state.memory.read_string(path)?);
    if is_cut { rewrites_string(state, path) } else { Ok(()) }
}

pub fn basename_cuts(path: &[u8]) -> bool {
    path.ends_with(b"/") && path.iter().any(|&byte| byte != b'/')
}

pub fn dirname_cuts(path: &[u8]) -> bool {
    match path.iter().rposition(|&byte| byte != b'/') {
        Some(last) => path[..last].contains(&b'/'),
        None => !path.is_empty(),
    }
}

/// `added` is 1 for `lsearch`, which may add an element, and 0 for `lfind`.
pub fn searches_list(state: &mut State, arguments: Arguments<'_>, added: u64) -> Result {
    let count = state.memory.read_word(arguments.pointer(2))?;
    let size = count.saturating_mul(arguments.number(3));
    reads(state, arguments.pointer(1), size)?;
    writes(state, arguments.pointer(2), added * POINTER_SIZE)
}

/// For a function that reads a time in one form and writes it in another. Each is a pointer and a size.
pub fn converts_time(state: &mut State, from: (Pointer, u64), to: (Pointer, u64)) -> Result {
    state.memory.charge(cost::CONVERT_TIME);
    reads(state, from.0, from.1)?;
    writes(state, to.0, to.1)
}

/// For `strftime` with characters of `unit` bytes, which returns zero for text that does not fit.
pub fn wrote_date(state: &mut State, arguments: Arguments<'_>, result: u64, unit: u64) -> Result {
    let room = arguments.number(1);
    let has_format = state.memory.read(arguments.pointer(2), unit)?.iter().any(|&byte| byte != 0);
    let count = if result == 0 && has_format { room } else { room.min(result + 1) };
    writes(state, arguments.pointer(0), count.saturating_mul(unit))
}

/// The bytes of an address of the family in the first argument.
pub fn address_size(arguments: Arguments<'_>) -> u64 {
    match arguments.number(0) as i32 {
        libc::AF_INET => size_of::<libc::in_addr>() as u64,
        libc::AF_INET6 => size_of::<libc::in6_addr>() as u64,
        _ => 0,
    }
}

/// Chance seldom finds text that a parser accepts, so the search is shown an example, as if the
/// parser compared its argument with the example.
pub fn parses(state: &mut State, text: Pointer, example: &[u8]) -> Result {
    reads_string(state, text)?;
    state.trace.note_comparison(state.memory.read_string_prefix(text, u64::MAX)?, example);
    Ok(())
}

pub fn inet_pton(state: &mut State, arguments: Arguments<'_>) -> Result {
    let is_long = arguments.number(0) as i32 == libc::AF_INET6;
    parses(state, arguments.pointer(1), if is_long { b"::1\0" } else { EXAMPLE_ADDRESS })
}

pub fn strptime(state: &mut State, arguments: Arguments<'_>) -> Result {
    reads_string(state, arguments.pointer(1))?;
    // Longer than any string of an input is by default.
    let mut example = [0u8; 64];
    // SAFETY: zeros make a `tm`, the format was just checked, and the buffer has that size.
    let length = unsafe {
        let date = libc::tm { tm_mday: 1, tm_year: 100, ..std::mem::zeroed() };
        let format = arguments.pointer(1).address() as _;
        libc::strftime(example.as_mut_ptr().cast(), example.len(), format, &date)
    };
    parses(state, arguments.pointer(0), &example[..=length])?;
    converts_time(state, (Pointer::NULL, 0), (arguments.pointer(2), DATE_SIZE))
}

/// For a function that has left a string at `to`, unless `wrote` is false.
pub fn wrote_string(state: &mut State, to: Pointer, wrote: bool) -> Result {
    if wrote { rewrites_string(state, to) } else { Ok(()) }
}

/// glibc's tables go from -128 to 255, and it reads outside them for any other number.
pub fn is_character(_: &mut State, arguments: Arguments<'_>) -> Result {
    let inside = (-128..256).contains(&(arguments.number(0) as i32));
    if inside { Ok(()) } else { Err(GiveUp::NotACharacter.into()) }
}

pub fn uses_standard_stream(state: &mut State, descriptor: i32) -> Result {
    state.memory.charge(cost::STREAM_OPERATION);
    state.streams.check_standard(descriptor)
}

pub fn uses_stream(state: &mut State, file: Pointer) -> Result {
    state.memory.charge(cost::STREAM_OPERATION);
    match state.streams.find(file.address())?.tie {
        // The buffer may have been freed since.
        Tie::Buffer(buffer) => reads(state, buffer, 1),
        _ => Ok(()),
    }
}

/// For a function that returns the length of the text that it wrote, or would have with `room` enough.
pub fn wrote_text(state: &mut State, to: Pointer, result: u64, room: u64) -> Result {
    writes(state, to, ((result as i32).max(0) as u64 + 1).min(room))
}
