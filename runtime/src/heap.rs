//! `malloc` and its family. No address is used twice in a run, so every stale pointer is caught.

use crate::cell::Local;
use crate::ending::{Ending, Fault, Limit};
use crate::layout::Owner;
use crate::{jump, memory, snapshot};

struct Heap {
    max_bytes: u64,
    bytes: u64,
    calls: u64,
    failing_call: u64,
    freed_input: bool,
}

static HEAP: Local<Heap> =
    Local::new(Heap { max_bytes: 0, bytes: 0, calls: 0, failing_call: 0, freed_input: false });

pub(crate) fn start(max_bytes: u64) {
    HEAP.get().max_bytes = max_bytes;
}

#[inline]
pub(crate) fn reset() {
    let heap = HEAP.get();
    (heap.bytes, heap.calls, heap.failing_call, heap.freed_input) = (0, 0, 0, false);
}

/// Makes the allocation with this number, from 1, fail in the coming run.
pub fn fail_at(call: u64) {
    HEAP.get().failing_call = call;
}

/// Whether the last run got as far as the allocation that fails.
pub fn failed() -> bool {
    let heap = HEAP.get();
    (1..=heap.calls).contains(&heap.failing_call)
}

/// Whether the last run freed part of its input.
pub fn freed_input() -> bool {
    HEAP.get().freed_input
}

/// An allocation that cannot be made to fail, as those inside the C library cannot.
pub(crate) fn reserve(size: u64, align: u64) -> u64 {
    let heap = HEAP.get();
    heap.bytes = heap.bytes.saturating_add(size);
    let start = (heap.bytes <= heap.max_bytes && align <= 4096)
        .then(|| memory::allocate(size, align, Owner::Heap))
        .flatten()
        .unwrap_or_else(|| jump::end(Ending::Limit(Limit::Heap)));
    memory::scribble(start, size);
    start
}

pub(crate) extern "C" fn aligned_alloc(align: u64, size: u64) -> u64 {
    let heap = HEAP.get();
    heap.calls += 1;
    if heap.calls == heap.failing_call {
        // SAFETY: the address of this thread's errno.
        unsafe { *libc::__errno_location() = libc::ENOMEM };
        return 0;
    }
    if !align.is_power_of_two() || (align > 1 && !size.is_multiple_of(align)) {
        jump::fault(Fault::Misaligned);
    }
    reserve(size, align)
}

pub(crate) extern "C" fn malloc(size: u64) -> u64 {
    aligned_alloc(1, size)
}

pub(crate) extern "C" fn calloc(count: u64, each: u64) -> u64 {
    let size = count.saturating_mul(each);
    let start = malloc(size);
    if start != 0 {
        // SAFETY: an object of this size was just made.
        unsafe { (start as *mut u8).write_bytes(0, size as usize) };
    }
    start
}

pub(crate) extern "C" fn posix_memalign(result: u64, align: u64, size: u64) -> i32 {
    if !align.is_power_of_two() || align < 8 {
        jump::fault(Fault::Misaligned);
    }
    memory::store(result, &reserve(size, align).to_ne_bytes());
    0
}

/// The size of an object that may be freed. Memory from outside the arena has none.
fn freeable(start: u64) -> Option<u64> {
    let object = memory::object_at(start)?;
    match object.owner {
        _ if object.start != start => jump::fault(Fault::InvalidFree),
        Owner::Freed => jump::fault(Fault::DoubleFree),
        Owner::Input => HEAP.get().freed_input = true,
        Owner::Heap => {}
        _ => jump::fault(Fault::InvalidFree),
    }
    Some(object.size)
}

pub(crate) extern "C" fn free(start: u64) {
    if start == 0 {
        return;
    }
    let Some(size) = freeable(start) else { return memory::check(start, 1, false) };
    if memory::is_kept(start) {
        snapshot::touch(start, 0, 1);
    }
    memory::register(start, size, Owner::Freed);
}

pub(crate) extern "C" fn realloc(old: u64, size: u64) -> u64 {
    if old == 0 {
        return malloc(size);
    }
    let old_size = freeable(old).unwrap_or_else(|| jump::fault(Fault::InvalidFree));
    let new = malloc(size);
    if new == 0 {
        return 0;
    }
    memory::store(new, memory::bytes(old, old_size.min(size)));
    free(old);
    if size == 0 { 0 } else { new }
}

pub(crate) extern "C" fn reallocarray(old: u64, count: u64, each: u64) -> u64 {
    let old_size = if old == 0 { 0 } else { freeable(old).unwrap_or(0) };
    let size = count.saturating_mul(each);
    let new = reserve(size, 1);
    memory::store(new, memory::bytes(old, old_size.min(size)));
    free(old);
    new
}

/// Fills an allocation of one byte more than `text`.
pub(crate) fn terminated(start: u64, text: &[u8]) -> u64 {
    if start != 0 {
        memory::store(start, text);
        memory::store(start + text.len() as u64, &[0]);
    }
    start
}

pub(crate) extern "C" fn strndup(from: u64, most: u64) -> u64 {
    let text = memory::scan(from, 0, most);
    terminated(malloc(text.len() as u64 + 1), text)
}

pub(crate) extern "C" fn strdup(from: u64) -> u64 {
    strndup(from, u64::MAX)
}
