//! Child processes and threads that run a closure.

#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use anyhow::{Context, Result, anyhow, ensure};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// What a Rust program that panics exits with.
const PANIC_STATUS: i32 = 101;
/// How long a wait for children lasts before the caller looks at its other concerns.
const POLL_MILLISECONDS: u8 = 100;
/// The most that is allocated up front for the length that a message claims; C may have damaged its sender.
const TRUSTED_LENGTH: u64 = 1 << 24;

/// One end of a stream of messages.
pub struct Channel(UnixStream);

impl Channel {
    pub fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.0.write_all(&[&(message.len() as u64).to_le_bytes(), message].concat())
    }

    pub fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 8];
        self.0.read_exact(&mut length)?;
        let length = u64::from_le_bytes(length);
        let mut message = Vec::with_capacity(length.min(TRUSTED_LENGTH) as usize);
        let read = (&mut self.0).take(length).read_to_end(&mut message)?;
        if read as u64 == length { Ok(message) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    pub fn descriptor(&self) -> i32 {
        self.0.as_raw_fd()
    }
}

/// A child's link to the process that forked it. To have one is to be in such a child.
#[non_exhaustive]
pub struct Parent {
    pub channel: Channel,
}

/// A forked process. It is killed when this is dropped, or when its parent dies.
pub struct Child {
    /// Missing once it has been waited for.
    pid: Option<Pid>,
    pub channel: Channel,
}

impl Child {
    pub fn fork(body: impl FnOnce(&mut Parent)) -> Result<Child> {
        // The child would inherit the locks that other threads hold.
        ensure!(THREAD_USERS.load(SeqCst) == 0, "cannot fork while other threads run");
        let (ours, theirs) = UnixStream::pair().context("cannot make a channel to a worker")?;
        let parent = getpid();
        // SAFETY: kpath has no other thread now, so the child may go on to do anything. A program that embeds
        // it may have some; glibc then keeps `malloc` and streams usable, and any other lock can only block.
        match unsafe { fork() }.context("cannot start a worker process; try a smaller --jobs")? {
            ForkResult::Parent { child } => Ok(Child { pid: Some(child), channel: Channel(ours) }),
            ForkResult::Child => {
                drop(ours);
                // `getppid` catches a parent that died before the death signal was set.
                let is_orphan = set_pdeathsig(Signal::SIGKILL).is_err() || getppid() != parent;
                let mut parent = Parent { channel: Channel(theirs) };
                let finished =
                    !is_orphan && catch_unwind(AssertUnwindSafe(|| body(&mut parent))).is_ok();
                // SAFETY: the child must not run its parent's destructors.
                unsafe { libc::_exit(if finished { 0 } else { PANIC_STATUS }) }
            }
        }
    }

    /// Runs a closure that yields one result, for [`Child::result`] to read.
    pub fn compute<T: Serialize>(body: impl FnOnce(&mut Parent) -> Result<T>) -> Result<Child> {
        Child::fork(|parent| {
            let result = guarded(|| body(parent));
            let message = serde_json::to_vec(&result.map_err(|error| format!("{error:#}")));
            let _ = parent.channel.send(&message.unwrap_or_default());
        })
    }

    pub fn result<T: DeserializeOwned>(mut self) -> Result<T> {
        let Ok(message) = self.channel.receive() else {
            return Err(anyhow!("its process {}", self.cause_of_death()));
        };
        let result: Result<T, String> =
            serde_json::from_slice(&message).context("a worker's answer is damaged")?;
        result.map_err(|reason| anyhow!(reason))
    }

    /// Waits for a child that has closed its channel, and says how it ended.
    pub fn cause_of_death(&mut self) -> String {
        match self.wait() {
            Some(WaitStatus::Signaled(_, signal, _)) => {
                format!("was killed by signal {}", signal as i32)
            }
            Some(WaitStatus::Exited(_, status)) => format!("ended with status {status}"),
            _ => "ended".to_owned(),
        }
    }

    fn wait(&mut self) -> Option<WaitStatus> {
        let pid = self.pid.take()?;
        std::iter::repeat_with(|| waitpid(pid, None))
            .find(|result| *result != Err(Errno::EINTR))?
            .ok()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if let Some(pid) = self.pid {
            let _ = kill(pid, Signal::SIGKILL);
            self.wait();
        }
    }
}

/// How many calls of [`map_on_threads`] are under way.
static THREAD_USERS: AtomicUsize = AtomicUsize::new(0);

/// Computes `body` of each item on `jobs` threads. These are the only threads that kpath starts.
pub fn map_on_threads<I: Sync, T: Send>(
    items: &[I],
    jobs: usize,
    body: impl Fn(&I) -> Result<T> + Sync,
) -> Vec<Result<T>> {
    let next = AtomicUsize::new(0);
    let work = || -> Vec<(usize, Result<T>)> {
        let indexes = std::iter::repeat_with(|| next.fetch_add(1, SeqCst));
        indexes
            .map_while(|index| Some((index, items.get(index)?)))
            .map(|(index, item)| (index, guarded(|| body(item))))
            .collect()
    };
    THREAD_USERS.fetch_add(1, SeqCst);
    let mut results = std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..jobs.min(items.len())).map(|_| scope.spawn(work)).collect();
        let mut results = work();
        results.extend(helpers.into_iter().flat_map(|helper| helper.join().unwrap_or_default()));
        results
    });
    THREAD_USERS.fetch_sub(1, SeqCst);
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Must come before any thread. glibc would give each thread an arena that grows by `mprotect`, which the
/// sandbox stops, and a worker can inherit blocks of such an arena.
pub fn use_one_heap() {
    // SAFETY: it only sets a number, under malloc's lock.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
}

/// Each fork copies the page tables of all that the heap holds, in use or not.
pub fn release_free_memory() {
    // SAFETY: it only returns free memory to the system.
    unsafe { libc::malloc_trim(0) };
}

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Keeps the text of a panic for [`guarded`] to report. A worker could not print it anyway.
pub fn silence_panics() {
    std::panic::set_hook(Box::new(|panic| {
        if let Ok(mut text) = LAST_PANIC.lock() {
            *text = panic.to_string().replace("panicked at ", "").replace('\n', " ");
        }
    }));
}

/// Turns a panic into an error.
pub fn guarded<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|_| Err(internal_error()))
}

fn internal_error() -> anyhow::Error {
    let text = LAST_PANIC.lock().map(|text| text.clone()).unwrap_or_default();
    anyhow!("kpath met a bug of its own ({text}); please report it, with the source")
}

/// The position of a child that has a message or has died, or `None` after a short wait.
pub fn first_ready<'a>(children: impl Iterator<Item = &'a Child>) -> Option<usize> {
    let watch = |child: &'a Child| PollFd::new(child.channel.0.as_fd(), PollFlags::POLLIN);
    let mut watched: Vec<_> = children.map(watch).collect();
    poll(&mut watched, POLL_MILLISECONDS).ok()?;
    watched.iter().position(|entry| entry.any() != Some(false))
}

/// Computes `body` of each index below `count` in a process of its own. `room` is asked, with the
/// number that are running, whether another may start. `running` is told of each start (1) and end
/// (-1), and of each wait (0).
pub fn map<T: Serialize + DeserializeOwned>(
    count: usize,
    room: impl Fn(usize) -> bool,
    running: impl Fn(i64),
    body: impl Fn(usize) -> Result<T>,
) -> Vec<Result<T>> {
    let mut results: Vec<Option<Result<T>>> = (0..count).map(|_| None).collect();
    let mut children: Vec<(usize, Child)> = Vec::new();
    let mut next = 0;
    while next < count || !children.is_empty() {
        if next < count && (children.is_empty() || room(children.len())) {
            running(1);
            match Child::compute(|_| body(next)) {
                Ok(child) => children.push((next, child)),
                Err(error) => {
                    running(-1);
                    results[next] = Some(Err(error));
                }
            }
            next += 1;
        } else if let Some(ready) = first_ready(children.iter().map(|(_, child)| child)) {
            let (index, child) = children.swap_remove(ready);
            results[index] = Some(child.result());
            running(-1);
        } else {
            running(0);
        }
    }
    results.into_iter().flatten().collect()
}
