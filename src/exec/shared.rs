//! Memory that a process shares with those it forks.

#![allow(unsafe_code)]

use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
use std::cell::Cell;
use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap_anonymous, mprotect, munmap};

/// Words that start as zero. Only the pages that are touched take memory.
pub struct Shared {
    start: NonNull<c_void>,
    len: usize,
}

// SAFETY: the words are atomic.
unsafe impl Sync for Shared {}
// SAFETY: as above.
unsafe impl Send for Shared {}

impl Shared {
    pub fn new(len: usize) -> io::Result<Shared> {
        let size = len.checked_mul(size_of::<u64>()).and_then(NonZeroUsize::new);
        let size = size.ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_NORESERVE;
        // SAFETY: a new mapping, at an address that the kernel chooses.
        Ok(Shared { start: unsafe { mmap_anonymous(None, size, access, flags) }?, len })
    }
}

impl Deref for Shared {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping has this many words, and lives as long as `self`.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr().cast(), self.len) }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: nothing borrows it any more.
        let _ = unsafe { munmap(self.start, self.len * size_of::<u64>()) };
    }
}

/// Shared words that one process writes, and that the others only read.
pub struct Published {
    words: Shared,
    is_protected: Cell<bool>,
}

impl Published {
    pub fn new(len: usize) -> io::Result<Published> {
        Ok(Published { words: Shared::new(len)?, is_protected: false.into() })
    }

    /// Keeps this process, and the code that it runs, from writing to it.
    pub fn protect(&self) {
        self.is_protected.set(true);
        // SAFETY: the mapping is ours. Only relaxed loads follow, which read-only memory allows.
        let _ =
            unsafe { mprotect(self.words.start, size_of_val(&*self.words), ProtFlags::PROT_READ) };
    }

    /// Whoever loads a value also sees all that was stored before it.
    #[inline(always)]
    pub fn load(&self, word: usize) -> u64 {
        let value = self.words[word].load(Relaxed);
        fence(Acquire);
        value
    }

    pub fn store(&self, word: usize, value: u64) {
        assert!(!self.is_protected.get());
        self.words[word].store(value, Release);
    }

    /// Starts to load a word into the cache, without waiting for it.
    #[inline(always)]
    pub fn prefetch(&self, word: usize) {
        let address = self.words.start.as_ptr().cast::<u64>().wrapping_add(word);
        // SAFETY: a prefetch reads nothing, whatever the address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    /// Gives back the memory of some whole pages, which then read as zero.
    pub fn release(&self, words: Range<usize>) {
        assert!(!self.is_protected.get());
        let part = &self.words[words];
        // SAFETY: the range lies in the mapping, and its words may change at any time anyway.
        let _ = unsafe {
            madvise(NonNull::from(part).cast(), size_of_val(part), MmapAdvise::MADV_REMOVE)
        };
    }
}
