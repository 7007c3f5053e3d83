//! A `FILE` of glibc's with a file in memory behind it. `kpath_inputs.c` has the same in C.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::NonNull;
use std::slice;

use libc::FILE;
use nix::errno::Errno;

use crate::jump;
use crate::outcome::GiveUp;

/// No test should hold more output than this.
const MOST_CAPTURED: usize = 1 << 20;
/// What a run may write to a file. All of it is kept, since it may be read back.
pub const MOST_WRITTEN: u64 = 16 << 20;
/// Like a file system, a stream refuses an offset past this, so that no position overflows.
const LAST_OFFSET: u64 = 1 << 48;

#[repr(C)]
struct Callbacks {
    read: unsafe extern "C" fn(*mut Cookie, *mut c_char, usize) -> isize,
    write: unsafe extern "C" fn(*mut Cookie, *const c_char, usize) -> isize,
    seek: Option<unsafe extern "C" fn(*mut Cookie, *mut i64, c_int) -> c_int>,
    close: Option<unsafe extern "C" fn(*mut Cookie) -> c_int>,
}

/// The start of glibc's `struct _IO_FILE`, which is part of its ABI.
#[repr(C)]
struct Head {
    _flags_and_pointers: [usize; 14],
    descriptor: c_int,
    _others: [u32; 7],
    /// Where glibc takes the file's position to be, or -1 if it must ask.
    offset: i64,
}

unsafe extern "C" {
    #[allow(improper_ctypes, reason = "glibc only hands the cookie back")]
    fn fopencookie(cookie: *mut c_void, mode: *const c_char, callbacks: Callbacks) -> *mut FILE;
    fn __fpurge(file: *mut FILE);
}

/// What lies behind one stream.
#[derive(Default)]
pub struct Contents {
    /// The file's bytes, each piece with its offset. Later pieces lie over earlier ones, and holes are zeros.
    pieces: Vec<(u64, Vec<u8>)>,
    pub len: u64,
    pub position: u64,
    pub appends: bool,
    /// What was written to standard output.
    pub captured: Option<Vec<u8>>,
    /// The bytes that were written, and one for each written piece that a read went through.
    pub traffic: u64,
}

/// What glibc hands to the callbacks.
#[derive(Default)]
struct Cookie {
    contents: Contents,
    /// That of the stream itself. It is apart from the contents, which may move to another stream.
    head: Option<NonNull<Head>>,
}

impl Contents {
    pub fn with(content: Vec<u8>) -> Contents {
        Contents { len: content.len() as u64, pieces: vec![(0, content)], ..Contents::default() }
    }

    pub fn capturing() -> Contents {
        Contents { captured: Some(Vec::new()), ..Contents::default() }
    }

    pub fn copy_out(&self, start: u64, to: &mut [u8]) {
        to.fill(0);
        for (at, bytes) in &self.pieces {
            let from = start.max(*at);
            let end = (start + to.len() as u64).min(at + bytes.len() as u64);
            if from < end {
                to[(from - start) as usize..(end - start) as usize]
                    .copy_from_slice(&bytes[(from - at) as usize..(end - at) as usize]);
            }
        }
    }
}

pub struct File {
    file: NonNull<FILE>,
    /// A raw pointer, since glibc has it too.
    cookie: NonNull<Cookie>,
}

impl File {
    /// A stream that can be positioned. `mode` must be one of `fopen`'s.
    pub fn seekable(data: Contents, mode: &CStr) -> File {
        File::open(data, mode, Callbacks { read, write, seek: Some(seek), close: None })
    }

    /// A stream that only passes bytes on, as a pipe does.
    pub fn sink(data: Contents, mode: &CStr) -> File {
        File::open(data, mode, Callbacks { read, write: capture, seek: None, close: None })
    }

    fn open(contents: Contents, mode: &CStr, callbacks: Callbacks) -> File {
        let mut cookie = NonNull::from(Box::leak(Box::new(Cookie { contents, head: None })));
        // SAFETY: the callbacks take this cookie, which lives until the stream is closed.
        unsafe {
            let file = fopencookie(cookie.as_ptr().cast(), mode.as_ptr(), callbacks);
            let file = NonNull::new(file).expect("memory for a stream");
            cookie.as_mut().head = Some(file.cast());
            File { file, cookie }
        }
    }

    /// Takes over a stream that glibc opened. Its `Contents` stay empty.
    ///
    /// # Safety
    /// It must be open, and nothing else may close it.
    pub unsafe fn adopt(file: NonNull<FILE>) -> File {
        File { file, cookie: NonNull::from(Box::leak(Box::default())) }
    }

    /// Has `fileno` give `descriptor`. glibc makes no other use of it for a stream with callbacks.
    pub fn numbered(self, descriptor: c_int) -> File {
        // SAFETY: every `FILE` starts with a `Head`.
        unsafe { (*self.file.cast::<Head>().as_ptr()).descriptor = descriptor };
        self
    }

    pub fn pointer(&self) -> *mut FILE {
        self.file.as_ptr()
    }

    pub fn data(&self) -> &Contents {
        // SAFETY: glibc uses the data only while it is called.
        &unsafe { self.cookie.as_ref() }.contents
    }

    pub fn data_mut(&mut self) -> &mut Contents {
        // SAFETY: as above.
        &mut unsafe { self.cookie.as_mut() }.contents
    }

    /// The result of `fflush`.
    pub fn flush(&mut self) -> c_int {
        // SAFETY: the stream is open.
        unsafe { libc::fflush(self.pointer()) }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the stream and its contents are this file's own, and C cannot close a stream for
        // real. What is still buffered is dropped, since the buffer of `fmemopen` may be gone.
        unsafe {
            __fpurge(self.pointer());
            libc::fclose(self.pointer());
            drop(Box::from_raw(self.cookie.as_ptr()));
        }
    }
}

/// # Safety
/// The frames between here and the start of the run must own nothing that needs dropping.
unsafe fn give_up_if_running() {
    if jump::is_running() {
        // SAFETY: the caller's promise.
        unsafe { jump::end_run(GiveUp::Heap.into()) }
    }
}

unsafe extern "C" fn read(cookie: *mut Cookie, to: *mut c_char, size: usize) -> isize {
    // SAFETY: glibc passes the cookie of `File::open`, and a buffer of `size` bytes.
    let (data, to) =
        unsafe { (&mut (*cookie).contents, slice::from_raw_parts_mut(to.cast::<u8>(), size)) };
    let count = data.len.saturating_sub(data.position).min(size as u64);
    data.copy_out(data.position, &mut to[..count as usize]);
    data.position += count;
    data.traffic += data.pieces.len().saturating_sub(1) as u64;
    count as isize
}

unsafe extern "C" fn write(cookie: *mut Cookie, from: *const c_char, size: usize) -> isize {
    // SAFETY: as in `read`.
    let (Cookie { contents: data, head }, bytes) =
        unsafe { (&mut *cookie, slice::from_raw_parts(from.cast::<u8>(), size)) };
    data.traffic += size as u64;
    if data.traffic > MOST_WRITTEN {
        // SAFETY: only C, the C library and stand-ins that own nothing lie above this callback.
        unsafe { give_up_if_running() };
    }
    let start = if data.appends { data.len } else { data.position };
    data.pieces.push((start, bytes.to_vec()));
    data.position = start + size as u64;
    data.len = data.len.max(data.position);
    if let Some(head) = head {
        // SAFETY: the stream is open. glibc moves its offset on after a write only for a real file.
        unsafe { (*head.as_ptr()).offset = -1 };
    }
    size as isize
}

unsafe extern "C" fn capture(cookie: *mut Cookie, from: *const c_char, size: usize) -> isize {
    // SAFETY: as in `read`.
    let (data, bytes) =
        unsafe { (&mut (*cookie).contents, slice::from_raw_parts(from.cast::<u8>(), size)) };
    data.traffic += size as u64;
    match &mut data.captured {
        Some(captured) if captured.len() + size <= MOST_CAPTURED => captured.extend(bytes),
        // SAFETY: as for the same call in `write`.
        Some(_) => unsafe { give_up_if_running() },
        None => {}
    }
    size as isize
}

unsafe extern "C" fn seek(cookie: *mut Cookie, offset: *mut i64, whence: c_int) -> c_int {
    // SAFETY: as in `read`; `offset` points to a variable of glibc's.
    let (data, offset) = unsafe { (&mut (*cookie).contents, &mut *offset) };
    let origin = match whence {
        libc::SEEK_SET => 0,
        libc::SEEK_CUR => data.position,
        _ => data.len,
    };
    match origin.checked_add_signed(*offset) {
        Some(position) if position <= LAST_OFFSET => {
            (data.position, *offset) = (position, position as i64);
            0
        }
        _ => {
            Errno::EINVAL.set();
            -1
        }
    }
}
