//! The calls of stubs in one run, with their arguments as they were at the time, and its writes to registers.

/// Later calls are only counted. A test could not list more, even with its repeats folded.
pub const MOST_LOGGED: usize = 512;
/// The bytes that are logged of what a pointer argument points to. They fill about a page of a test.
pub const MOST_BYTES: u64 = 512;

pub enum LoggedCall {
    /// `stub` is its position among the project's stubs.
    Stub {
        stub: u32,
        arguments: Vec<LoggedArgument>,
    },
    Write {
        address: u64,
        value: u64,
    },
}

pub struct LoggedArgument {
    pub bytes: Vec<u8>,
    /// For a pointer into an object: the first bytes that it points to. `room` is how many are left up
    /// to the object's end.
    pub pointee: Vec<u8>,
    pub room: u64,
    pub points_to_local: bool,
}

#[derive(Default)]
pub struct CallLog {
    pub(crate) is_open: bool,
    pub calls: Vec<LoggedCall>,
    pub count: u64,
}

impl CallLog {
    /// Returns whether the arguments are wanted.
    #[inline]
    pub(crate) fn note_call(&mut self, stub: u32) -> bool {
        self.note(|| LoggedCall::Stub { stub, arguments: Vec::new() })
    }

    pub(crate) fn note_write(&mut self, address: u64, value: u64) {
        self.note(|| LoggedCall::Write { address, value });
    }

    #[inline]
    fn note(&mut self, call: impl FnOnce() -> LoggedCall) -> bool {
        self.count += 1;
        let is_wanted = self.is_open && self.calls.len() < MOST_LOGGED;
        if is_wanted {
            self.calls.push(call());
        }
        is_wanted
    }
}
