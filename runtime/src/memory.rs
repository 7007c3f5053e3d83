//! Checks the accesses that C code makes, and makes some on its behalf.
//!
//! Memory outside the arena has no known bounds, so it can be reached only while C runs, which takes the
//! promise of `Runtime::call`. At other times every access there is a fault, whatever the pointer.

use std::cell::Cell;
use std::{io, slice};

use crate::arena::Arena;
use crate::cost::{self, Work};
use crate::jump;
use crate::layout::{ARENA, Owner, PAGE};
use crate::outcome::{Access, Fault, GiveUp, Result};
use crate::snapshot::Snapshot;

/// Where the C library, a `--link` library and the stack can lie: user space above 4 GiB.
const FOREIGN: std::ops::Range<u64> = 1 << 32..1 << 47;
/// Nothing else is mapped within this distance of the arena.
const ARENA_CLEARANCE: u64 = 1 << 39;
/// A longer access outside the arena has a length that was drawn, and would only take time.
const LONGEST_FOREIGN: u64 = 1 << 30;

/// An address that C code uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pointer(u64);

impl Pointer {
    pub const NULL: Pointer = Pointer(0);

    /// # Safety
    /// The address must come from C code, or from a library that it calls. The runtime then touches
    /// there only what that code asks it to, and so adds no harm to what the code can do itself.
    pub unsafe fn from_c(address: u64) -> Pointer {
        Pointer(address)
    }

    /// Panics outside the arena's objects.
    pub fn into_arena(address: u64, arena: &Arena) -> Pointer {
        assert!(arena.object_at(address).is_some(), "{address:#x} is in no object");
        Pointer(address)
    }

    pub fn address(self) -> u64 {
        self.0
    }

    pub fn non_null(self) -> Option<Pointer> {
        (self.0 != 0).then_some(self)
    }

    /// For an offset within the object, or just past it: accesses are judged by the object that the
    /// result points into. No offset leads from the arena to foreign memory, where nothing is checked.
    pub fn plus(self, offset: u64) -> Pointer {
        let is_near = |address: u64| address.abs_diff(ARENA) < ARENA_CLEARANCE;
        match self.0.wrapping_add(offset) {
            sum if is_near(self.0) && !is_near(sum) => Pointer(ARENA - PAGE),
            sum => Pointer(sum),
        }
    }

    /// The pointer just past `bytes`, which were read from this pointer.
    pub fn after(self, bytes: &[u8]) -> Pointer {
        assert!(bytes.is_empty() || bytes.as_ptr() as u64 == self.0);
        Pointer(self.0 + bytes.len() as u64)
    }
}

pub(crate) struct Memory {
    pub arena: Arena,
    pub snapshot: Snapshot,
    /// The cost of this run beyond its steps.
    work: Cell<Work>,
}

impl Memory {
    pub fn new() -> io::Result<Memory> {
        Ok(Memory { arena: Arena::new()?, snapshot: Snapshot::default(), work: Cell::new(0) })
    }

    /// See [`Arena::reset`].
    #[inline(always)]
    pub fn reset(&mut self, shift: u64, descending: bool) {
        self.arena.reset(shift, descending);
        self.work.set(self.snapshot.restore(&mut self.arena));
    }

    #[inline]
    pub fn charge(&self, work: Work) {
        self.work.set(self.work.get() + work);
    }

    #[inline]
    pub fn work(&self) -> Work {
        self.work.get()
    }

    /// Judges an access against the object that `base` points into.
    fn check(&self, base: Pointer, address: u64, size: u64, write: bool) -> Result {
        match self.arena.object_at(base.0) {
            None => check_foreign(base.0, address, size)?,
            Some(object) => {
                let offset = address.wrapping_sub(object.start);
                let access = Access {
                    owner: object.owner,
                    object: object.start,
                    object_size: object.size,
                    offset: offset as i64,
                    size,
                    write,
                };
                match object.owner {
                    Owner::Freed | Owner::Returned => Err(Fault::UseAfterFree(access))?,
                    _ if offset > object.size || size > object.size - offset => {
                        Err(Fault::OutOfBounds(access))?
                    }
                    Owner::Constant if write => Err(Fault::WriteToConstant)?,
                    _ => {}
                }
            }
        }
        self.charge(cost::access(size));
        Ok(())
    }

    /// Checks an access at `address`, which was derived from `base`.
    pub fn check_derived(&mut self, base: Pointer, address: u64, size: u64, write: bool) -> Result {
        self.check(base, address, size, write)?;
        if write
            && self.arena.is_kept(base.0)
            && let Some(object) = self.arena.object_at(base.0)
        {
            self.note_write(object.start, address - object.start, size);
        }
        Ok(())
    }

    /// Has the next reset restore part of an object that outlives the run.
    pub fn note_write(&mut self, start: u64, offset: u64, size: u64) {
        let work = self.snapshot.note_write(start, offset, size);
        self.charge(work);
    }

    #[inline]
    pub fn check_read(&self, from: Pointer, size: u64) -> Result {
        if size == 0 { Ok(()) } else { self.check(from, from.0, size, false) }
    }

    #[inline]
    pub fn check_write(&mut self, to: Pointer, size: u64) -> Result {
        if size == 0 { Ok(()) } else { self.check_derived(to, to.0, size, true) }
    }

    /// For a range that has passed a check.
    ///
    /// # Safety
    /// In the arena it must lie inside one object. Elsewhere, see [`Pointer::from_c`].
    unsafe fn checked_bytes(&self, from: Pointer, size: u64) -> &[u8] {
        let start = if from.0 == 0 { std::ptr::dangling() } else { from.0 as *const u8 };
        // SAFETY: the caller's promise. C cannot change the bytes while `self` is borrowed.
        unsafe { slice::from_raw_parts(start, size as usize) }
    }

    pub fn read(&self, from: Pointer, size: u64) -> Result<&[u8]> {
        self.check_read(from, size)?;
        // SAFETY: just checked.
        Ok(unsafe { self.checked_bytes(from, size) })
    }

    pub fn read_word(&self, from: Pointer) -> Result<u64> {
        let mut word = [0; 8];
        word.copy_from_slice(self.read(from, 8)?);
        Ok(u64::from_ne_bytes(word))
    }

    pub fn read_pointer(&self, from: Pointer) -> Result<Pointer> {
        self.read_word(from).map(Pointer)
    }

    pub fn write(&mut self, to: Pointer, bytes: &[u8]) -> Result {
        self.writable(to, bytes.len() as u64).map(|to| to.copy_from_slice(bytes))
    }

    pub fn write_word(&mut self, to: Pointer, word: u64) -> Result {
        self.write(to, &word.to_ne_bytes())
    }

    pub fn writable(&mut self, to: Pointer, size: u64) -> Result<&mut [u8]> {
        self.check_write(to, size)?;
        let start = if size == 0 { std::ptr::dangling_mut() } else { to.0 as *mut u8 };
        // SAFETY: as in `checked_bytes`.
        Ok(unsafe { slice::from_raw_parts_mut(start, size as usize) })
    }

    /// The bytes up to `stop` or, failing that, `most` of them. Faults where the object ends first.
    pub fn read_until(&self, from: Pointer, stop: u8, most: u64) -> Result<&[u8]> {
        let mut length = 0;
        if most > 0 {
            self.check_read(from, 1)?;
            let limit = self.room_at(from).unwrap_or(isize::MAX as u64).min(most);
            // SAFETY: in the arena, `limit` bytes belong to the object. Elsewhere, see `from_c`.
            let found = unsafe { libc::memchr(from.0 as _, stop.into(), limit as usize) } as u64;
            length = if found == 0 { limit } else { found - from.0 };
            self.check_read(from, (length + 1).min(most))?;
        }
        // SAFETY: just checked.
        Ok(unsafe { self.checked_bytes(from, length) })
    }

    /// A C string, without its terminator.
    pub fn read_string(&self, from: Pointer) -> Result<&[u8]> {
        self.read_until(from, 0, u64::MAX)
    }

    /// As much of a string as lies in its object, up to `most` bytes, with its terminator if it has one.
    pub fn read_string_prefix(&self, from: Pointer, most: u64) -> Result<&[u8]> {
        let room = self.room_at(from);
        let length =
            self.read_until(from, 0, room.map_or(most, |room| room.max(1).min(most)))?.len();
        let terminated = (length as u64) < room.unwrap_or(most).min(most);
        // SAFETY: `read_until` checked the terminator too.
        Ok(unsafe { self.checked_bytes(from, length as u64 + u64::from(terminated)) })
    }

    /// The bytes from a pointer to the end of its object, if it has one.
    fn room_at(&self, pointer: Pointer) -> Option<u64> {
        let object = self.arena.object_at(pointer.0)?;
        Some((object.start + object.size).saturating_sub(pointer.0))
    }

    /// Gives a new object the contents that stand for "uninitialised".
    pub fn fill(&mut self, start: u64, size: u64) {
        self.charge(cost::fill(size));
        let fill = self.arena.hook_state().fill as u8;
        self.arena.bytes_mut(start, size).fill(fill);
    }

    /// An object with these contents.
    #[cfg(test)]
    pub fn input(&mut self, bytes: &[u8]) -> Pointer {
        let start = self.arena.allocate(bytes.len() as u64, 1, Owner::Input).unwrap();
        self.arena.bytes_mut(start, bytes.len() as u64).copy_from_slice(bytes);
        Pointer(start)
    }
}

/// Memory of the C library, or of a `--link` library, has no known bounds.
fn check_foreign(base: u64, address: u64, size: u64) -> Result {
    if base < PAGE {
        Err(Fault::Null.into())
    } else if address.abs_diff(ARENA) < ARENA_CLEARANCE
        || !FOREIGN.contains(&address)
        || !jump::is_running()
    {
        Err(Fault::Wild(address).into())
    } else if size > LONGEST_FOREIGN {
        Err(GiveUp::Heap.into())
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outcome::Outcome;
    use crate::testing::exclusive;

    fn overrun(result: Result<impl std::fmt::Debug>) -> (i64, u64) {
        match result {
            Err(Outcome::Fault(Fault::OutOfBounds(access))) => (access.offset, access.size),
            other => panic!("{other:?} is no overrun"),
        }
    }

    #[test]
    fn an_access_is_judged_by_the_object_that_its_pointer_came_from() {
        let _turn = exclusive();
        let mut memory = Memory::new().unwrap();
        let (first, second) = (memory.input(&[0; 8]), memory.input(&[0; 8]));
        assert_eq!(memory.check_derived(first, first.0 + 4, 4, true), Ok(()));
        assert_eq!(overrun(memory.check_derived(first, first.0 + 5, 4, true)), (5, 4));
        assert_eq!(overrun(memory.check_derived(first, first.0 - 1, 1, false)), (-1, 1));
        let distance = (second.0 - first.0) as i64;
        assert_eq!(overrun(memory.check_derived(first, second.0, 1, false)), (distance, 1));
    }

    #[test]
    fn no_offset_leads_from_an_object_to_the_memory_of_the_worker() {
        let _turn = exclusive();
        let (mut memory, mut outside) = (Memory::new().unwrap(), 7u8);
        let object = memory.input(&[0]);
        let distance = (std::ptr::from_mut(&mut outside) as u64).wrapping_sub(object.0);
        let written = memory.write(object.plus(distance), &[1]);
        assert!(matches!(written, Err(Outcome::Fault(Fault::Wild(_)))) && outside == 7);
    }

    #[test]
    fn between_runs_no_pointer_reaches_the_memory_of_the_worker() {
        let _turn = exclusive();
        let (mut memory, mut outside) = (Memory::new().unwrap(), 7u8);
        let address = std::ptr::from_mut(&mut outside) as u64;
        let holder = memory.input(&address.to_ne_bytes());
        for forged in [memory.read_pointer(holder).unwrap(), Pointer::NULL.plus(address)] {
            assert_eq!(memory.write(forged, &[1]), Err(Fault::Wild(address).into()));
            assert_eq!(memory.read_string(forged), Err(Fault::Wild(address).into()));
        }
        assert_eq!(outside, 7);
    }

    #[test]
    fn a_string_must_end_inside_its_object() {
        let _turn = exclusive();
        let mut memory = Memory::new().unwrap();
        let (ended, open) = (memory.input(b"ab\0c"), memory.input(b"abc"));
        assert_eq!(memory.read_string(ended), Ok(&b"ab"[..]));
        assert_eq!(overrun(memory.read_string(open)), (0, 4));
        assert_eq!(memory.read_until(open, 0, 3), Ok(&b"abc"[..]));
        assert_eq!(memory.read_string_prefix(open, 9), Ok(&b"abc"[..]));
        assert_eq!(memory.read_string_prefix(ended, 9), Ok(&b"ab\0"[..]));
    }

    #[test]
    fn null_wild_and_constant_memory_each_have_their_fault() {
        let _turn = exclusive();
        let mut memory = Memory::new().unwrap();
        let constant = Pointer(memory.arena.allocate(1, 1, Owner::Constant).unwrap());
        assert_eq!(memory.check_read(Pointer(8), 1), Err(Fault::Null.into()));
        for wild in [0x4000_0000, ARENA + (1 << 30), u64::MAX] {
            assert_eq!(memory.check_read(Pointer(wild), 1), Err(Fault::Wild(wild).into()));
        }
        assert_eq!(memory.check_read(constant, 1), Ok(()));
        assert_eq!(memory.write(constant, &[1]), Err(Fault::WriteToConstant.into()));
    }
}
