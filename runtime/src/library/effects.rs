//! What the stub of a POSIX call does beyond returning its next value.
//!
//! The stubs of the exported tests must do the same; `src/emit/c/stubs/effects.rs` has their C.

use nix::errno::Errno;

use super::function::{Action, FALLBACK_ERROR, Function};
use crate::cost;
use crate::layout::PAGE;
use crate::memory::Pointer;
use crate::outcome::Result;
use crate::state::State;

/// The bytes of a `struct iovec` and of a `struct pollfd`.
const VECTOR_SIZE: u64 = size_of::<libc::iovec>() as u64;
const POLLED_SIZE: u64 = size_of::<libc::pollfd>() as u64;
/// The bytes of a `struct utsname`, and of each of its strings.
const SYSTEM_SIZE: u64 = size_of::<libc::utsname>() as u64;
const SYSTEM_NAME_SIZE: usize = 65;
/// What `poll` reports without being asked.
const ALWAYS_POLLED: i16 = libc::POLLERR | libc::POLLHUP | libc::POLLNVAL;

/// One call of a stub.
#[derive(Clone, Copy)]
pub struct PendingCall {
    /// The value that the stub drew.
    pub drawn: i64,
    pub buffer: Pointer,
    pub count: u64,
    /// See [`Effect::patience`](super::Effect::patience). Zero if the call has none.
    pub patience: i64,
    /// The number of the stub's queue whose values go into the buffer.
    pub queue: u32,
}

/// The call's result, and whether it is a failure, which sets `errno`.
pub fn apply(state: &mut State, function: &Function, call: PendingCall) -> Result<(i64, bool)> {
    let result = match function.effect {
        Some(effect) => call.act(state, effect.action, effect.count.is_some())?,
        None => call.drawn,
    };
    Ok((result, function.failure == Some(result)))
}

/// `drawn` is zero where no value was ready.
pub fn set_errno(drawn: i32) {
    Errno::set_raw(if drawn == 0 { FALLBACK_ERROR } else { drawn });
}

/// A call that waits for ever cannot return with nothing, so it fails instead. That also ends a loop
/// around it once its stub has no values left.
fn unless_idle(result: i64, waits_for_ever: bool) -> i64 {
    if result == 0 && waits_for_ever { -1 } else { result }
}

impl PendingCall {
    fn act(self, state: &mut State, action: Action, has_count: bool) -> Result<i64> {
        let PendingCall { drawn, buffer, count, patience, .. } = self;
        match action {
            Action::AtMost => return Ok(self.at_most(count)),
            Action::Receives | Action::Sends => {
                return self.transfer(state, &[(buffer, count)], action == Action::Receives);
            }
            Action::ReceivesVectors | Action::SendsVectors => {
                let memory = &state.memory;
                memory.check_read(buffer, count.saturating_mul(VECTOR_SIZE))?;
                let piece = |index| {
                    let vector = buffer.plus(index * VECTOR_SIZE);
                    Ok((memory.read_pointer(vector)?, memory.read_word(vector.plus(8))?))
                };
                let pieces = (0..count).map(piece).collect::<Result<Vec<_>>>()?;
                return self.transfer(state, &pieces, action == Action::ReceivesVectors);
            }
            Action::Fills | Action::Names => {
                state.memory.check_write(buffer, count)?;
                if drawn == 0 {
                    self.fill(state, buffer, count)?;
                }
                if drawn == 0 && action == Action::Names && count > 0 {
                    state.memory.write(buffer.plus(count - 1), &[0])?;
                }
            }
            Action::OpensPair if drawn == 0 => {
                self.fill(state, buffer, 2 * size_of::<i32>() as u64)?;
                let pair = state.memory.writable(buffer, 2 * size_of::<i32>() as u64)?;
                pair[4] ^= u8::from(pair[..4] == pair[4..]);
            }
            Action::NamesSystem if drawn == 0 => self.name_system(state)?,
            Action::AwaitsEvents => return Ok(unless_idle(self.at_most(count), patience < 0)),
            Action::Selects => return Ok(unless_idle(drawn, patience == 0)),
            Action::AwaitsChild => {
                let hangs = patience & i64::from(libc::WNOHANG) == 0;
                let is_named = count as i64 > 0 && (drawn > 0 || drawn == 0 && hangs);
                return Ok(if is_named { count as i64 } else { unless_idle(drawn, hangs) });
            }
            Action::Duplicates if drawn >= 0 => return Ok((count as i64).max(-1)),
            Action::OpensStream if drawn != 0 => {
                let (mode, descriptor) =
                    (state.memory.read_string(buffer)?, has_count.then_some(count as i32));
                return Ok(state.streams.open_as(drawn as u64, mode, descriptor) as i64);
            }
            Action::OpensTemporary => {
                return Ok(state.streams.open_as(drawn as u64, b"w+", None) as i64);
            }
            Action::StoresResult if buffer != Pointer::NULL => {
                state.memory.write_word(buffer, drawn as u64)?;
            }
            Action::Polls if drawn == 0 => return Ok(unless_idle(self.poll(state)?, patience < 0)),
            Action::GivesPath if drawn != 0 => return self.give_path(state, has_count),
            Action::Maps if drawn == 0 || count == 0 => return Ok(-1),
            Action::Maps => {
                let size = count.checked_next_multiple_of(PAGE).unwrap_or(count);
                let pages = state.heap.allocate(&mut state.memory, size, PAGE)?;
                state.memory.writable(pages, size)?.fill(0);
                return Ok(pages.address() as i64);
            }
            Action::OpensPair
            | Action::NamesSystem
            | Action::Duplicates
            | Action::OpensStream
            | Action::StoresResult
            | Action::Polls
            | Action::GivesPath => {}
        }
        Ok(drawn)
    }

    fn at_most(self, count: u64) -> i64 {
        self.drawn.min(count.try_into().unwrap_or(i64::MAX))
    }

    /// The kernel may use all of each piece, so all must be there, whatever this call moves.
    fn transfer(self, state: &mut State, pieces: &[(Pointer, u64)], receives: bool) -> Result<i64> {
        let mut moved = 0;
        for &(start, size) in pieces {
            let part = (self.drawn.max(0) as u64 - moved).min(size);
            if receives {
                state.memory.check_write(start, size)?;
                self.fill(state, start, part)?;
            } else {
                state.memory.check_read(start, size)?;
            }
            moved += part;
        }
        Ok(self.at_most(moved))
    }

    fn poll(self, state: &mut State) -> Result<i64> {
        state.memory.check_write(self.buffer, self.count.saturating_mul(POLLED_SIZE))?;
        let mut ready = 0;
        for index in 0..self.count {
            let drawn = i16::from(self.next_byte(state)?);
            let entry =
                state.memory.writable(self.buffer.plus(index * POLLED_SIZE), POLLED_SIZE)?;
            let is_ignored = (entry[3] as i8) < 0;
            let wanted = i16::from_ne_bytes([entry[4], entry[5]]) | ALWAYS_POLLED;
            let events = if is_ignored { 0 } else { drawn & wanted };
            entry[6..].copy_from_slice(&events.to_ne_bytes());
            ready += i64::from(events != 0);
        }
        Ok(ready)
    }

    fn name_system(self, state: &mut State) -> Result {
        let mut names = [0; SYSTEM_SIZE as usize];
        for name in names.chunks_mut(SYSTEM_NAME_SIZE) {
            for byte in &mut name[..SYSTEM_NAME_SIZE - 1] {
                *byte = self.next_byte(state)?;
                if *byte == 0 {
                    break;
                }
            }
        }
        state.memory.write(self.buffer, &names)
    }

    fn give_path(self, state: &mut State, has_count: bool) -> Result<i64> {
        let mut path = vec![b'/'];
        while path.last() != Some(&0) && path.len() < libc::PATH_MAX as usize - 1 {
            path.push(self.next_byte(state)?);
        }
        path.extend((path.last() != Some(&0)).then_some(0));
        let size = path.len() as u64;
        let is_sized = has_count && (self.count > 0 || self.buffer != Pointer::NULL);
        if is_sized && size > self.count {
            return Ok(0);
        }
        let room = if is_sized { self.count } else { size };
        let to = match self.buffer.non_null() {
            Some(buffer) => buffer,
            None => state.heap.allocate(&mut state.memory, room, 1)?,
        };
        state.memory.writable(to, room)?[..path.len()].copy_from_slice(&path);
        Ok(to.address() as i64)
    }

    fn next_byte(self, state: &mut State) -> Result<u8> {
        state.memory.charge(cost::STUB_CALL);
        let value = state.stubs.next(self.queue)?;
        Ok(value.map_or(0, |(address, _)| state.memory.arena.bytes(address, 1)[0]))
    }

    /// Stores the queue's next values, and zeros once it has none.
    fn fill(self, state: &mut State, to: Pointer, size: u64) -> Result {
        state.memory.writable(to, size)?.fill(0);
        let mut done = 0;
        while done < size
            && let Some((address, stride)) = state.stubs.next(self.queue)?
        {
            let (mut value, len) = ([0; 8], stride.min(size - done).min(8));
            value[..len as usize].copy_from_slice(state.memory.arena.bytes(address, len));
            state.memory.write(to.plus(done), &value[..len as usize])?;
            done += len;
        }
        Ok(())
    }
}
