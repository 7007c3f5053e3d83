//! Globals, and the state that every run starts from.

use crate::cell::Local;
use crate::layout::{Bounds, LARGEST_UNTRACKED, Owner, bounds, slot_of};
use crate::memory;

/// A large object is restored in pieces of this size.
const CHUNK: usize = 256;

struct Saved {
    entry: Bounds,
    bytes: Vec<u8>,
    dirty: Vec<bool>,
}

struct Snapshot {
    /// Restored after every run.
    small: Vec<Saved>,
    /// In the order of their addresses.
    tracked: Vec<Saved>,
    /// Pairs of an index into `tracked` and a chunk.
    touched: Vec<(usize, usize)>,
}

static SNAPSHOT: Local<Snapshot> =
    Local::new(Snapshot { small: Vec::new(), tracked: Vec::new(), touched: Vec::new() });

/// Sets up a global at the address that instrumented code has for it.
///
/// # Safety
/// `address` must come from `layout::address_in`, and `initial` be null or point to `size` bytes.
pub unsafe fn define_global(address: u64, size: u64, initial: *const u8, constant: bool) {
    if !initial.is_null() {
        // SAFETY: the caller's promise.
        unsafe { initial.copy_to(address as *mut u8, size as usize) };
    }
    memory::register(address, size, if constant { Owner::Constant } else { Owner::Global });
}

/// Makes the present state, with whatever constructors allocated, the one that runs start from.
pub fn take() {
    let snapshot = SNAPSHOT.get();
    for slot in 0..memory::keep_objects(0) {
        let mut entry = *bounds(slot);
        if slot_of(entry.start) != slot || !matches!(entry.owner, Owner::Global | Owner::Heap) {
            continue;
        }
        let bytes = memory::bytes(entry.start, entry.size.into()).to_vec();
        if entry.owner == Owner::Global && u64::from(entry.size) <= LARGEST_UNTRACKED {
            snapshot.small.push(Saved { entry, bytes, dirty: Vec::new() });
        } else {
            // With no room for writes, each one reaches `touch`.
            entry.write_end = 0;
            memory::set_bounds(entry);
            let dirty = vec![false; bytes.len() / CHUNK + 1];
            snapshot.tracked.push(Saved { entry, bytes, dirty });
        }
    }
}

/// Notes a write to part of the object at `start`.
pub fn touch(start: u64, offset: u64, size: u64) {
    let snapshot = SNAPSHOT.get();
    let Ok(index) = snapshot.tracked.binary_search_by_key(&start, |saved| saved.entry.start) else {
        return;
    };
    let dirty = &mut snapshot.tracked[index].dirty;
    let (first, last) = (offset as usize / CHUNK, (offset + size.max(1) - 1) as usize / CHUNK);
    for (chunk, dirty) in dirty.iter_mut().enumerate().take(last + 1).skip(first) {
        if !std::mem::replace(dirty, true) {
            snapshot.touched.push((index, chunk));
        }
    }
}

#[inline(always)]
pub(crate) fn restore() {
    let snapshot = SNAPSHOT.get();
    if !snapshot.small.is_empty() || !snapshot.touched.is_empty() {
        put_all_back();
    }
}

fn put_all_back() {
    let snapshot = SNAPSHOT.get();
    let put_back = |saved: &Saved, from: usize, length: usize| {
        let part = &saved.bytes[from..saved.bytes.len().min(from + length)];
        memory::add_work(4 + part.len() as u64 / 16);
        // SAFETY: the bytes were read from this place, which stays mapped.
        unsafe { part.as_ptr().copy_to((saved.entry.start as *mut u8).add(from), part.len()) }
    };
    for saved in &snapshot.small {
        put_back(saved, 0, saved.bytes.len());
    }
    while let Some((index, chunk)) = snapshot.touched.pop() {
        let saved = &mut snapshot.tracked[index];
        saved.dirty[chunk] = false;
        put_back(saved, chunk * CHUNK, CHUNK);
        if bounds(slot_of(saved.entry.start)).owner == Owner::Freed {
            memory::set_bounds(saved.entry);
        }
    }
}
