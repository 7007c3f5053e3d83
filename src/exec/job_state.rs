//! What all of a job's processes need to know: whether it was interrupted, and how busy it is.

#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

use super::shared::Shared;

/// The exit status that shells give a program that Ctrl-C ended.
pub const INTERRUPTED_STATUS: u8 = 130;

static WORDS: OnceLock<Shared> = OnceLock::new();
const INTERRUPTED: usize = 0;
const SEARCHES: usize = 1;
const ENDED: usize = 2;
const HAS_BAR: usize = 3;

/// Makes Ctrl-C a request to finish early. A second one ends the program at once.
pub fn catch_interrupts() -> io::Result<()> {
    static MAIN_PROCESS: AtomicU32 = AtomicU32::new(0);
    static SIGNALS: AtomicU32 = AtomicU32::new(0);
    extern "C" fn handle(_: i32) {
        WORDS.get().into_iter().for_each(|words| words[INTERRUPTED].store(1, Relaxed));
        if MAIN_PROCESS.load(Relaxed) == std::process::id() && SIGNALS.fetch_add(1, Relaxed) > 0 {
            // SAFETY: `_exit` may be called in a handler. Children die with their parent.
            unsafe { libc::_exit(INTERRUPTED_STATUS.into()) }
        }
    }
    let words = Shared::new(HAS_BAR + 1)?;
    WORDS.get_or_init(|| words);
    MAIN_PROCESS.store(std::process::id(), Relaxed);
    let action = SigAction::new(SigHandler::Handler(handle), SaFlags::SA_RESTART, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        // SAFETY: the handler only touches atomics.
        unsafe { sigaction(signal, &action) }?;
    }
    Ok(())
}

pub fn interrupted() -> bool {
    WORDS.get().is_some_and(|words| words[INTERRUPTED].load(Relaxed) != 0)
}

/// The functions that are being searched, in all processes.
pub fn searches() -> usize {
    WORDS.get().map_or(0, |words| words[SEARCHES].load(Relaxed) as usize)
}

pub fn count_search(change: i64) {
    if let Some(words) = WORDS.get() {
        words[SEARCHES].fetch_add(change as u64, Relaxed);
        words[ENDED].fetch_add((change < 0).into(), Relaxed);
    }
}

pub fn searches_ended() -> usize {
    WORDS.get().map_or(0, |words| words[ENDED].load(Relaxed) as usize)
}

/// Whether the job shows one progress bar for all its searches.
pub fn has_bar() -> bool {
    WORDS.get().is_some_and(|words| words[HAS_BAR].load(Relaxed) != 0)
}

pub fn set_has_bar(has_bar: bool) {
    WORDS.get().into_iter().for_each(|words| words[HAS_BAR].store(has_bar.into(), Relaxed));
}

/// One search's part of the processes, which it shares with those that run beside it.
pub fn share_of(jobs: usize) -> usize {
    (jobs / searches().max(1)).max(1)
}
