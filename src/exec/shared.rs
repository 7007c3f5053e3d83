//! Memory that a process shares with those it forks.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, Range};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Words that start as zero. Only the pages that are touched take memory.
pub struct Shared {
    start: *const AtomicU64,
    len: usize,
}

// SAFETY: the words are atomic.
unsafe impl Sync for Shared {}
// SAFETY: as above.
unsafe impl Send for Shared {}

impl Shared {
    pub fn new(len: usize) -> io::Result<Shared> {
        let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new mapping, at an address that the kernel chooses.
        let start = unsafe {
            libc::mmap(
                std::ptr::null_mut(),
                len * 8,
                libc::PROT_READ | libc::PROT_WRITE,
                flags,
                -1,
                0,
            )
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Shared { start: start.cast(), len })
    }

    /// Keeps this process, and the code that it runs, from writing to it.
    pub fn protect(&self) {
        // SAFETY: the mapping is ours. A later write is a fault, not undefined behaviour.
        unsafe { libc::mprotect(self.start as _, self.len * 8, libc::PROT_READ) };
    }

    /// Gives back the memory of some whole pages, which then read as zero.
    pub fn release(&self, words: Range<usize>) {
        let part = &self[words];
        // SAFETY: the range lies in the mapping, and its words may change at any time anyway.
        unsafe { libc::madvise(part.as_ptr() as _, part.len() * 8, libc::MADV_REMOVE) };
    }
}

impl Deref for Shared {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping has this many words, and lives as long as `self`.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: nothing borrows it any more.
        unsafe { libc::munmap(self.start as _, self.len * 8) };
    }
}

/// What all of a job's processes need to know.
static BOARD: OnceLock<Shared> = OnceLock::new();
const INTERRUPTED: usize = 0;
const SEARCHES: usize = 1;

/// Makes Ctrl-C a request to finish early. A second one ends the program at once.
pub fn catch_interrupts() -> io::Result<()> {
    static MAIN: AtomicU64 = AtomicU64::new(0);
    static SEEN: AtomicU64 = AtomicU64::new(0);
    extern "C" fn handle(_: i32) {
        BOARD.get().into_iter().for_each(|board| board[INTERRUPTED].store(1, Relaxed));
        if MAIN.load(Relaxed) == u64::from(std::process::id()) && SEEN.fetch_add(1, Relaxed) > 0 {
            // SAFETY: `_exit` may be called in a handler. Children die with their parent.
            unsafe { libc::_exit(130) }
        }
    }
    let board = Shared::new(512)?;
    BOARD.get_or_init(|| board);
    MAIN.store(std::process::id().into(), Relaxed);
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler only touches atomics.
        unsafe { libc::signal(signal, handle as *const () as usize) };
    }
    Ok(())
}

pub fn interrupted() -> bool {
    BOARD.get().is_some_and(|board| board[INTERRUPTED].load(Relaxed) != 0)
}

/// The functions that are being searched, in all processes.
pub fn searches() -> usize {
    BOARD.get().map_or(0, |board| board[SEARCHES].load(Relaxed) as usize)
}

pub fn count_search(change: i64) {
    if let Some(board) = BOARD.get() {
        board[SEARCHES].fetch_add(change as u64, Relaxed);
    }
}
