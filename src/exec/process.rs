//! Child processes that run a closure. The caller must have no other thread.

#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use serde::de::DeserializeOwned;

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
        let mut message = Vec::with_capacity(length.min(1 << 24) as usize);
        let read = (&mut self.0).take(length).read_to_end(&mut message)?;
        if read as u64 == length { Ok(message) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    pub fn descriptor(&self) -> i32 {
        self.0.as_raw_fd()
    }
}

/// It is killed when this is dropped, or when its parent dies.
pub struct Child {
    pid: libc::pid_t,
    pub channel: Channel,
}

impl Child {
    pub fn fork(body: impl FnOnce(Channel)) -> Result<Child> {
        let (ours, theirs) = UnixStream::pair().context("cannot make a channel to a worker")?;
        let parent = std::process::id();
        // SAFETY: this process has one thread, so the child may go on to do anything.
        match unsafe { libc::fork() } {
            -1 => Err(io::Error::last_os_error())
                .context("cannot start a worker process; try a smaller --jobs"),
            0 => {
                drop(ours);
                // SAFETY: plain system calls. The second catches a parent that died before the first.
                let orphan = unsafe {
                    libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) != 0
                        || libc::getppid() as u32 != parent
                };
                let finished =
                    !orphan && catch_unwind(AssertUnwindSafe(|| body(Channel(theirs)))).is_ok();
                // SAFETY: the child must not run its parent's destructors.
                unsafe { libc::_exit(if finished { 0 } else { 101 }) }
            }
            pid => Ok(Child { pid, channel: Channel(ours) }),
        }
    }

    /// Runs a closure that yields one result, for [`Child::result`] to read.
    pub fn compute<T: Serialize>(body: impl FnOnce(&Channel) -> Result<T>) -> Result<Child> {
        Child::fork(|mut channel| {
            let result = guarded(|| body(&channel));
            let message = serde_json::to_vec(&result.map_err(|error| format!("{error:#}")));
            let _ = channel.send(&message.unwrap_or_default());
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

    /// For a child that has closed its channel.
    pub fn cause_of_death(&mut self) -> String {
        let status = self.reap();
        match libc::WIFSIGNALED(status) {
            true => format!("was killed by signal {}", libc::WTERMSIG(status)),
            false => format!("ended with status {}", libc::WEXITSTATUS(status)),
        }
    }

    fn reap(&mut self) -> i32 {
        let mut status = 0;
        // SAFETY: the id is that of a child that was not yet waited for.
        while self.pid > 0 && unsafe { libc::waitpid(self.pid, &mut status, 0) } < 0 {
            if io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                break;
            }
        }
        self.pid = 0;
        status
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.pid > 0 {
            // SAFETY: as in `reap`.
            unsafe { libc::kill(self.pid, libc::SIGKILL) };
            self.reap();
        }
    }
}

/// Must come before any thread. glibc would give each an arena that grows by `mprotect`, which the
/// sandbox stops, and a worker can inherit blocks of such an arena.
pub fn use_one_heap() {
    // SAFETY: it only sets a number, while there is one thread.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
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

pub fn internal_error() -> anyhow::Error {
    let text = LAST_PANIC.lock().map(|text| text.clone()).unwrap_or_default();
    anyhow!("kpath met a bug of its own ({text}); please report it, with the source")
}

/// The position of a child that has a message or has died, or `None` after a tenth of a second.
pub fn first_ready<'a>(children: impl Iterator<Item = &'a Child>) -> Option<usize> {
    let watch = |child: &Child| libc::pollfd {
        fd: child.channel.descriptor(),
        events: libc::POLLIN,
        revents: 0,
    };
    let mut watched: Vec<_> = children.map(watch).collect();
    // SAFETY: the array has this many entries.
    unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as _, 100) };
    watched.iter().position(|entry| entry.revents != 0)
}

/// Computes `body` of each index below `count` in a process of its own. `room` is asked, with the
/// number that are running, whether another may start. `running` is told of each start and end.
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
        }
    }
    results.into_iter().flatten().collect()
}
