//! The stand-ins that open, flush and close streams whose bytes end up in C's own memory.

use std::ffi::CString;

use crate::cost;
use crate::memory::Pointer;
use crate::outcome::{GiveUp, Result};
use crate::state::State;
use crate::streams::{MOST_WRITTEN, Tie};

pub fn fmemopen(state: &mut State, buffer: Pointer, size: u64, mode: Pointer) -> Result<u64> {
    let mode = state.memory.read_string(mode)?.to_vec();
    match buffer.non_null() {
        None if size > MOST_WRITTEN => return Err(GiveUp::Heap.into()),
        None => state.memory.charge(cost::access(size)),
        Some(_) if mode.starts_with(b"r") && !mode.contains(&b'+') => {
            state.memory.check_read(buffer, size)?
        }
        Some(_) => state.memory.check_write(buffer, size)?,
    }
    let mode = CString::new(mode).unwrap_or_default();
    // SAFETY: the buffer was just checked.
    Ok(unsafe { state.streams.open_buffer(buffer, size, &mode) })
}

/// The real one would store a pointer to glibc's heap, which has no bounds.
pub fn open_memstream(state: &mut State, text: Pointer, size: Pointer) -> Result<u64> {
    Ok(state.streams.open_growing(text, size))
}

/// Comes after `fflush`, which is when the results of `open_memstream` are stored.
pub fn flushed(state: &mut State, file: Pointer) -> Result {
    file.non_null().map_or(Ok(()), |file| store_results(state, file, false))
}

pub fn fclose(state: &mut State, file: Pointer) -> Result<i32> {
    state.memory.charge(cost::STREAM_OPERATION);
    let result = state.streams.find(file.address())?.file.flush();
    store_results(state, file, true)?;
    state.streams.close(file.address()).map(|()| result)
}

/// The size is the stream's position. Closing cuts the text there.
fn store_results(state: &mut State, file: Pointer, closes: bool) -> Result {
    let State { streams, memory, heap, .. } = state;
    let stream = streams.find(file.address())?;
    let Tie::Results { text, size, copy: (copy, room) } = &mut stream.tie else { return Ok(()) };
    let data = stream.file.data();
    let len = if closes { data.position } else { data.position.max(data.len) };
    if len >= *room {
        heap.free(memory, *copy)?;
        // It doubles, so that flushing after every write does not use up the heap.
        *room = if closes { len + 1 } else { (len + 1).max(2 * *room) };
        *copy = heap.allocate(memory, *room, 1)?;
    }
    let bytes = memory.writable(*copy, len + 1)?;
    data.copy_out(0, bytes);
    bytes[len as usize] = 0;
    memory.write_word(*text, copy.address())?;
    memory.write_word(*size, data.position)
}
