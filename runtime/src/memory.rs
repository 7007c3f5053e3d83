//! Objects in the arena, and the checks on accesses to them.

use crate::cell::Local;
use crate::ending::{Access, Ending, Fault, Limit};
use crate::layout::{self, Bounds, FIRST_STACK_SLOT, Owner, SLOTS, bounds, registers, slot_of};
use crate::{jump, snapshot};

/// No mapping of the worker's that C may use lies below this.
const LOWEST_FOREIGN: u64 = 1 << 32;

struct Arena {
    /// The slots below this outlive a run.
    first_transient: u64,
    next: u64,
    /// The slots from here up to the locals are taken, by a run that allocates downwards.
    top: u64,
    descending: bool,
    next_stack: u64,
    /// The cost of this run beyond its steps, in rough nanoseconds.
    work: u64,
}

static ARENA: Local<Arena> = Local::new(Arena {
    first_transient: 0,
    next: 0,
    top: FIRST_STACK_SLOT,
    descending: false,
    next_stack: FIRST_STACK_SLOT,
    work: 0,
});

/// A live or freed object.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub start: u64,
    pub size: u64,
    pub owner: Owner,
}

/// The object in whose slots `address` lies.
pub fn object_at(address: u64) -> Option<Object> {
    let entry = bounds(slot_of(address));
    let object = Object { start: entry.start, size: entry.size.into(), owner: entry.owner };
    (object.owner != Owner::Nobody).then_some(object)
}

#[inline]
pub(crate) fn set_bounds(entry: Bounds) {
    let (first, last) = (slot_of(entry.start), slot_of(entry.start + u64::from(entry.size) + 64));
    *bounds(first) = entry;
    for slot in first..last {
        *bounds(slot + 1) = entry;
    }
}

#[inline]
pub(crate) fn register(start: u64, size: u64, owner: Owner) {
    let (read_end, write_end) = match owner {
        Owner::Nobody | Owner::Freed | Owner::Returned => (0, 0),
        Owner::Constant => (start + size, 0),
        _ => (start + size, start + size),
    };
    set_bounds(Bounds { start, read_end, write_end, size: size as u32, owner });
}

/// A new object, with whatever its slot held before. `None` where the arena is full.
#[inline(always)]
pub fn allocate(size: u64, align: u64, owner: Owner) -> Option<u64> {
    let arena = ARENA.get();
    let slots = layout::slots_for(size);
    if arena.next + slots > arena.top {
        return None;
    }
    let slot = if arena.descending {
        arena.top -= slots;
        arena.top
    } else {
        arena.next += slots;
        arena.next - slots
    };
    let start = layout::address_in(slot, align);
    register(start, size, owner);
    Some(start)
}

/// Keeps the objects made so far for all runs, and returns the number of slots that they take.
pub(crate) fn keep_objects(at_least: u64) -> u64 {
    let arena = ARENA.get();
    arena.next = arena.next.max(at_least);
    arena.first_transient = arena.next;
    arena.next
}

pub(crate) fn is_kept(address: u64) -> bool {
    slot_of(address) < ARENA.get().first_transient
}

/// Forgets the objects of the last run. `shift` moves those of the next one to other addresses.
#[inline(always)]
pub(crate) fn reset(shift: u64, descending: bool) {
    let arena = ARENA.get();
    for slot in arena.first_transient..arena.next {
        *bounds(slot) = Bounds::default();
    }
    for slot in arena.top..FIRST_STACK_SLOT {
        *bounds(slot) = Bounds::default();
    }
    (arena.next, arena.top, arena.descending) =
        (arena.first_transient + shift, FIRST_STACK_SLOT, descending);
    arena.work = 0;
    release_locals(FIRST_STACK_SLOT);
}

#[inline]
pub fn add_work(nanoseconds: u64) {
    ARENA.get().work += nanoseconds;
}

/// The cost of the last run beyond its steps, in rough nanoseconds.
#[inline]
pub fn work() -> u64 {
    ARENA.get().work
}

/// Gives fresh memory the contents that stand for "uninitialised".
pub(crate) fn scribble(start: u64, size: u64) {
    add_work(8 + size / 16);
    // SAFETY: callers pass an object that they have just made.
    unsafe { (start as *mut u8).write_bytes(registers().fill as u8, size as usize) }
}

pub(crate) extern "C" fn locals_mark() -> u64 {
    ARENA.get().next_stack
}

/// Moves a local whose address is taken into the arena. When that is full, it stays unchecked.
pub(crate) extern "C" fn local(native: u64, size: u64, align: u64) -> u64 {
    if size > layout::STACK_SIZE {
        jump::fault(Fault::StackOverflow);
    }
    let arena = ARENA.get();
    let after = arena.next_stack + layout::slots_for(size);
    let mut start = native;
    if after <= SLOTS {
        start = layout::address_in(arena.next_stack, align);
        arena.next_stack = after;
        register(start, size, Owner::Stack);
    }
    scribble(start, size);
    start
}

#[inline]
pub(crate) extern "C" fn release_locals(mark: u64) {
    let arena = ARENA.get();
    for slot in mark..arena.next_stack {
        let entry = bounds(slot);
        (entry.read_end, entry.write_end, entry.owner) = (0, 0, Owner::Returned);
    }
    arena.next_stack = mark;
}

/// Judges an access that the inlined check did not pass. `base` is the pointer it was derived from.
pub(crate) extern "C" fn access(base: u64, address: u64, size: u64, write: u32, site: u32) {
    registers().site = site;
    check_from(base, address, size, write != 0);
}

/// As `access`, for `memcpy`, `memmove` and `memset` of any length.
pub(crate) extern "C" fn access_range(base: u64, address: u64, size: u64, write: u32, site: u32) {
    if size != 0 {
        access(base, address, size, write, site);
    }
}

/// Reports an access outside a variable whose size the compiler knew.
pub(crate) extern "C" fn overrun(offset: i64, size: u64, object_size: u64, flags: u32, site: u32) {
    let owner = if flags & 2 == 0 { Owner::Stack } else { Owner::Global };
    let access = Access { owner, object: 0, object_size, offset, size, write: flags & 1 != 0 };
    jump::end(Ending::Fault(Fault::OutOfBounds(access), site));
}

pub(crate) extern "C" fn no_overlap(to: u64, from: u64, size: u64) {
    // Compilers copy a struct onto itself with memcpy, so that is allowed.
    if to != from && to.abs_diff(from) < size {
        jump::fault(Fault::Overlap);
    }
}

#[inline]
pub(crate) fn check(address: u64, size: u64, write: bool) {
    if size != 0 {
        check_from(address, address, size, write);
    }
}

fn check_from(base: u64, address: u64, size: u64, write: bool) {
    let Some(object) = object_at(base) else { return check_foreign(base, address, size) };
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
        Owner::Freed | Owner::Returned => jump::fault(Fault::UseAfterFree(access)),
        _ if offset > object.size || size > object.size - offset => {
            jump::fault(Fault::OutOfBounds(access))
        }
        Owner::Constant if write => jump::fault(Fault::WriteToConstant),
        _ if write && is_kept(base) => snapshot::touch(object.start, offset, size),
        _ => {}
    }
    add_work(4 + size / 16);
}

/// Memory of the C library, or of a `--link` library, has no known bounds.
fn check_foreign(base: u64, address: u64, size: u64) {
    if base < 4096 {
        jump::fault(Fault::Null);
    }
    let near_arena = address.abs_diff(layout::ARENA) < 1 << 39;
    if near_arena || !(LOWEST_FOREIGN..1 << 47).contains(&address) {
        jump::fault(Fault::Wild(address));
    }
    if size > 1 << 30 {
        jump::end(Ending::Limit(Limit::Heap));
    }
    add_work(4 + size / 16);
}

/// The bytes from `address` up to `stop` or, failing that, `most` of them. Faults where the object
/// ends first.
pub(crate) fn scan(address: u64, stop: u8, most: u64) -> &'static [u8] {
    if most == 0 {
        return &[];
    }
    check(address, 1, false);
    let room = object_at(address).map_or(isize::MAX as u64, |o| o.start + o.size - address);
    let limit = room.min(most);
    // SAFETY: in the arena, `limit` bytes belong to the object. Elsewhere a fault ends the run.
    let found = unsafe { libc::memchr(address as _, stop.into(), limit as usize) } as u64;
    let length = if found == 0 { limit } else { found - address };
    check(address, (length + 1).min(most), false);
    bytes(address, length)
}

/// A C string, without its terminator.
pub(crate) fn text(address: u64) -> &'static [u8] {
    scan(address, 0, u64::MAX)
}

/// Memory that was checked, until the run goes on.
pub(crate) fn bytes(address: u64, size: u64) -> &'static [u8] {
    if size == 0 {
        return &[];
    }
    // SAFETY: every caller has passed this range to `check`.
    unsafe { std::slice::from_raw_parts(address as *const u8, size as usize) }
}

/// Copies to memory that C code chose, if it may be written.
pub(crate) fn store(address: u64, from: &[u8]) {
    check(address, from.len() as u64, true);
    // SAFETY: just checked.
    unsafe { std::ptr::copy(from.as_ptr(), address as *mut u8, from.len()) }
}

/// Reads a pointer or a `size_t` from memory that C code chose.
pub(crate) fn load_word(address: u64) -> u64 {
    check(address, 8, false);
    // SAFETY: just checked.
    unsafe { (address as *const u64).read_unaligned() }
}
