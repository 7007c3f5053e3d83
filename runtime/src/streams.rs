//! `FILE` streams that touch no file. The exported tests have streams that behave the same.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use libc::FILE;

use crate::cell::Local;
use crate::ending::{Ending, Fault, Limit};
use crate::{heap, jump, memory};

const MOST_CAPTURED: usize = 1 << 20;

#[repr(C)]
struct Functions {
    read: unsafe extern "C" fn(*mut c_void, *mut c_char, usize) -> isize,
    write: unsafe extern "C" fn(*mut c_void, *const c_char, usize) -> isize,
    seek: unsafe extern "C" fn(*mut c_void, *mut i64, c_int) -> c_int,
    close: Option<unsafe extern "C" fn(*mut c_void) -> c_int>,
}

unsafe extern "C" {
    fn fopencookie(cookie: *mut c_void, mode: *const c_char, functions: Functions) -> *mut FILE;
    #[link_name = "getdelim"]
    fn real_getdelim(
        line: *mut *mut c_char,
        size: *mut usize,
        stop: c_int,
        file: *mut FILE,
    ) -> isize;
    static mut stdin: *mut FILE;
    static mut stdout: *mut FILE;
    static mut stderr: *mut FILE;
}

struct Stream {
    file: *mut FILE,
    content: Vec<u8>,
    position: usize,
    closed: bool,
}

struct Streams {
    /// Standard output, standard error, and then those of the current run. The index is the cookie.
    all: Vec<Stream>,
    captured: Vec<u8>,
    used: bool,
}

const PERMANENT: usize = 2;

static STREAMS: Local<Streams> =
    Local::new(Streams { all: Vec::new(), captured: Vec::new(), used: false });

pub(crate) fn start() {
    let (output, errors) = (open(&[]), open(&[]));
    // SAFETY: glibc lets a program assign the standard streams.
    unsafe { (stdout, stderr, stdin) = (output as _, errors as _, errors as _) };
}

/// A stream that yields `content` and drops what is written, until the next run.
pub fn open(content: &[u8]) -> u64 {
    let streams = STREAMS.get();
    let functions = Functions { read, write, seek, close: None };
    // SAFETY: the cookie is only ever used as an index.
    let file = unsafe { fopencookie(streams.all.len() as _, c"r+".as_ptr(), functions) };
    streams.all.push(Stream { file, content: content.to_vec(), position: 0, closed: false });
    streams.used = true;
    memory::add_work(200);
    file as u64
}

pub fn set_stdin(content: &[u8]) {
    let file = open(content);
    // SAFETY: as in `start`.
    unsafe { stdin = file as _ };
}

/// What the last run wrote to standard output.
pub fn captured() -> &'static [u8] {
    // SAFETY: standard output is never really closed.
    unsafe { libc::fflush(STREAMS.get().all[0].file) };
    &STREAMS.get().captured
}

#[inline]
pub(crate) fn reset() {
    if STREAMS.get().used {
        close_all();
    }
}

fn close_all() {
    for index in (0..STREAMS.get().all.len()).rev() {
        let file = STREAMS.get().all[index].file;
        STREAMS.get().all[index].closed = false;
        if index < PERMANENT {
            // SAFETY: a stream of `open`.
            unsafe { (libc::fflush(file), libc::clearerr(file)) };
        } else {
            // SAFETY: a stream of `open`, which C code cannot have closed for real.
            unsafe { libc::fclose(file) };
            STREAMS.get().all.pop();
        }
    }
    let streams = STREAMS.get();
    let (output, errors) = (streams.all[0].file, streams.all[1].file);
    // SAFETY: as in `start`.
    unsafe { (stdout, stderr, stdin) = (output, errors, errors) };
    streams.captured.clear();
    streams.used = false;
}

/// Notes that standard output may be written.
pub(crate) fn using_standard() {
    STREAMS.get().used = true;
    memory::add_work(60);
}

/// Faults unless `file` is an open stream, and returns its index.
pub(crate) fn check(file: u64) -> usize {
    using_standard();
    let all = &STREAMS.get().all;
    match all.iter().position(|stream| stream.file as u64 == file) {
        Some(index) if all[index].closed => jump::fault(Fault::ClosedStream),
        Some(index) => index,
        None if file == 0 => jump::fault(Fault::Null),
        None => jump::fault(Fault::Wild(file)),
    }
}

pub(crate) extern "C" fn fclose(file: u64) -> c_int {
    let index = check(file);
    STREAMS.get().all[index].closed = true;
    0
}

/// The C library must not keep a pointer into an object of one run.
pub(crate) extern "C" fn setvbuf(file: u64) -> c_int {
    check(file);
    0
}

pub(crate) extern "C" fn getline(line: u64, capacity: u64, file: u64) -> isize {
    getdelim(line, capacity, b'\n'.into(), file)
}

/// The real one would grow the buffer with the real `realloc`.
pub(crate) extern "C" fn getdelim(line: u64, capacity: u64, stop: c_int, file: u64) -> isize {
    static LINE: Local<(*mut c_char, usize)> = Local::new((ptr::null_mut(), 0));
    check(file);
    let (own, own_capacity) = LINE.get();
    // SAFETY: the stream is open, and the buffer is the C library's own.
    let length = unsafe { real_getdelim(own, own_capacity, stop, file as _) };
    let (mut buffer, needed) = (memory::load_word(line), length.max(0) as u64 + 1);
    if buffer == 0 || memory::load_word(capacity) < needed {
        heap::free(buffer);
        // glibc starts with this size.
        let size = needed.max(120);
        buffer = heap::reserve(size, 1);
        memory::store(line, &buffer.to_ne_bytes());
        memory::store(capacity, &size.to_ne_bytes());
    }
    if length >= 0 {
        heap::terminated(buffer, memory::bytes(*own as u64, length as u64));
    }
    length
}

unsafe extern "C" fn read(cookie: *mut c_void, to: *mut c_char, size: usize) -> isize {
    let stream = &mut STREAMS.get().all[cookie as usize];
    let rest = &stream.content[stream.position..];
    let count = rest.len().min(size);
    // SAFETY: the C library passes a buffer of `size` bytes.
    unsafe { rest.as_ptr().copy_to(to.cast(), count) };
    stream.position += count;
    count as isize
}

unsafe extern "C" fn write(cookie: *mut c_void, from: *const c_char, size: usize) -> isize {
    let captured = &mut STREAMS.get().captured;
    memory::add_work(size as u64);
    if cookie.is_null() {
        if captured.len() + size <= MOST_CAPTURED {
            captured.extend_from_slice(memory::bytes(from as u64, size as u64));
        } else if jump::running() {
            jump::end(Ending::Limit(Limit::Heap));
        }
    }
    size as isize
}

unsafe extern "C" fn seek(cookie: *mut c_void, offset: *mut i64, whence: c_int) -> c_int {
    let stream = &mut STREAMS.get().all[cookie as usize];
    let origin = match whence {
        libc::SEEK_SET => 0,
        libc::SEEK_CUR => stream.position,
        _ => stream.content.len(),
    };
    // SAFETY: the C library passes a valid pointer.
    let offset = unsafe { &mut *offset };
    match origin.checked_add_signed(*offset as isize) {
        Some(position) if position <= stream.content.len() => {
            (stream.position, *offset) = (position, position as i64);
            0
        }
        _ => -1,
    }
}
