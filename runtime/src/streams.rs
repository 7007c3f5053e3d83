//! `FILE` streams that touch no file. The exported tests have streams that behave the same.

mod file;

use std::ffi::{CStr, c_char, c_int};
use std::ptr::{self, NonNull};
use std::slice;

use libc::FILE;

pub(crate) use self::file::MOST_WRITTEN;
use self::file::{Contents, File};
use crate::cost::{self, Work};
use crate::memory::Pointer;
use crate::outcome::{Fault, Result};

/// The descriptor of every stream among the inputs. A test opens them in another order than a run does,
/// so they cannot be numbered in turn.
const INPUT_DESCRIPTOR: c_int = 3;

unsafe extern "C" {
    fn getdelim(line: *mut *mut c_char, size: *mut usize, stop: c_int, file: *mut FILE) -> isize;
    static mut stdin: *mut FILE;
    static mut stdout: *mut FILE;
    static mut stderr: *mut FILE;
}

/// The memory of C's that a stream is tied to.
#[derive(Clone, Copy)]
pub(crate) enum Tie {
    None,
    /// The buffer of `fmemopen`.
    Buffer(Pointer),
    /// Where `open_memstream` stores its text and its size, and the address and capacity of the last
    /// copy of the text.
    Results {
        text: Pointer,
        size: Pointer,
        copy: (Pointer, u64),
    },
}

pub(crate) struct Stream {
    pub file: File,
    pub tie: Tie,
    /// C called `fclose`. The real stream stays open until the run is over.
    closed: bool,
}

impl Stream {
    fn new(file: File, tie: Tie) -> Stream {
        Stream { file, tie, closed: false }
    }
}

/// Standard output and standard error outlive a run.
const PERMANENT: usize = 2;

pub struct Streams {
    /// Standard output and standard error, and then the streams of the current run.
    all: Vec<Stream>,
    /// How many descriptors the current run's calls of `fopen` and its like have taken.
    opened: c_int,
    /// Whether the current run has used any stream, so that there is something to reset.
    used: bool,
    /// Whether C's `stdin`, `stdout` and `stderr` have been replaced by these streams.
    are_standard: bool,
}

impl Streams {
    pub(crate) fn new() -> Streams {
        let output = File::sink(Contents::capturing(), c"w").numbered(libc::STDOUT_FILENO);
        // It is also the empty standard input of a run that has no other.
        let errors = File::sink(Contents::default(), c"r+").numbered(libc::STDERR_FILENO);
        Streams {
            all: [output, errors].map(|file| Stream::new(file, Tie::None)).into(),
            opened: 0,
            used: false,
            are_standard: false,
        }
    }

    /// # Safety
    /// The process must have one thread, and must not use C's standard streams once `self` is dropped.
    pub(crate) unsafe fn replace_standard_streams(&mut self) {
        self.are_standard = true;
        self.set_standard(self.all[1].file.pointer());
    }

    fn set_standard(&self, input: *mut FILE) {
        if self.are_standard {
            let [output, errors] = [0, 1].map(|index| self.all[index].file.pointer());
            // SAFETY: glibc lets a program assign them; see `replace_standard_streams` for the rest.
            unsafe { (stdin, stdout, stderr) = (input, output, errors) };
        }
    }

    fn add(&mut self, file: File, tie: Tie) -> u64 {
        let address = file.pointer() as u64;
        self.all.push(Stream::new(file, tie));
        self.used = true;
        address
    }

    /// The address of a stream for reading and writing a file that holds `content`, until the next run.
    pub fn open(&mut self, content: Vec<u8>) -> u64 {
        self.add(
            File::seekable(Contents::with(content), c"r+").numbered(INPUT_DESCRIPTOR),
            Tie::None,
        )
    }

    pub fn set_stdin(&mut self, content: Vec<u8>) {
        let file = File::seekable(Contents::with(content), c"r").numbered(libc::STDIN_FILENO);
        self.set_standard(file.pointer());
        self.add(file, Tie::None);
    }

    /// Opens the file behind the stream that a stub drew, as `fopen` does or, given a descriptor,
    /// `fdopen`. The result is null for a bad mode, and `drawn` itself if that is no stream.
    pub(crate) fn open_as(&mut self, drawn: u64, mode: &[u8], descriptor: Option<c_int>) -> u64 {
        let Ok(stream) = self.find(drawn) else { return drawn };
        let (letter, updates) = (mode.first().copied(), mode.contains(&b'+'));
        let modes = match letter {
            _ if descriptor.is_some_and(|descriptor| descriptor < 0) => return 0,
            Some(b'r') => [c"r", c"r+"],
            Some(b'w') => [c"w", c"w+"],
            Some(b'a') => [c"a", c"a+"],
            _ => return 0,
        };
        let mut data = Contents::default();
        if letter != Some(b'w') || descriptor.is_some() {
            data = std::mem::take(stream.file.data_mut());
        }
        data.appends = letter == Some(b'a');
        data.position = if data.appends && !updates { data.len } else { 0 };
        self.opened += c_int::from(descriptor.is_none());
        let file = File::seekable(data, modes[usize::from(updates)]);
        self.add(file.numbered(descriptor.unwrap_or(INPUT_DESCRIPTOR + self.opened)), Tie::None)
    }

    /// glibc's `fmemopen`.
    ///
    /// # Safety
    /// The buffer must be null, or have been checked for all that `mode` allows.
    pub(crate) unsafe fn open_buffer(&mut self, buffer: Pointer, size: u64, mode: &CStr) -> u64 {
        // SAFETY: the caller's promise; the new stream is no one else's.
        let file = unsafe {
            let file = libc::fmemopen(buffer.address() as _, size as usize, mode.as_ptr());
            NonNull::new(file).map(|file| File::adopt(file))
        };
        let tie =
            if size == 0 { Tie::None } else { buffer.non_null().map_or(Tie::None, Tie::Buffer) };
        file.map_or(0, |file| self.add(file, tie))
    }

    /// A stream like that of `open_memstream`. The caller stores its results.
    pub(crate) fn open_growing(&mut self, text: Pointer, size: Pointer) -> u64 {
        let tie = Tie::Results { text, size, copy: (Pointer::NULL, 0) };
        self.add(File::seekable(Contents::default(), c"w"), tie)
    }

    /// What the last run wrote to standard output.
    pub fn captured(&mut self) -> &[u8] {
        self.all[0].file.flush();
        self.all[0].file.data().captured.as_deref().unwrap_or_default()
    }

    /// The cost of opening this run's streams, and of writing to any.
    #[inline]
    pub(crate) fn work(&self) -> Work {
        if !self.used {
            return 0;
        }
        let traffic = self.all.iter().map(|stream| stream.file.data().traffic);
        cost::OPEN_STREAM * (self.all.len() - PERMANENT) as u64
            + cost::STREAM_BYTE * traffic.sum::<u64>()
    }

    #[inline]
    pub(crate) fn reset(&mut self) {
        if self.used {
            self.close_all();
        }
    }

    fn close_all(&mut self) {
        self.set_standard(self.all[1].file.pointer());
        self.all.truncate(PERMANENT);
        for stream in &mut self.all {
            stream.file.flush();
            let data = stream.file.data_mut();
            data.captured.iter_mut().for_each(Vec::clear);
            (data.traffic, stream.closed) = (0, false);
            // SAFETY: the stream is open.
            unsafe { libc::clearerr(stream.file.pointer()) };
        }
        (self.opened, self.used) = (0, false);
    }

    /// For a call that uses a standard stream without naming it. Faults if that is closed.
    pub(crate) fn check_standard(&mut self, descriptor: c_int) -> Result {
        self.used = true;
        // SAFETY: they are only read, and only the one thread of a worker assigns them.
        let file = unsafe { [stdin, stdout, stderr] }[descriptor as usize];
        let is_closed = self.all.iter().any(|it| it.closed && it.file.pointer() == file);
        if is_closed { Err(Fault::ClosedStream.into()) } else { Ok(()) }
    }

    /// Faults unless `file` is an open stream.
    pub(crate) fn find(&mut self, file: u64) -> Result<&mut Stream> {
        self.used = true;
        match self.all.iter_mut().find(|stream| stream.file.pointer() as u64 == file) {
            Some(stream) if stream.closed => Err(Fault::ClosedStream.into()),
            Some(stream) => Ok(stream),
            None if file == 0 => Err(Fault::Null.into()),
            None => Err(Fault::Wild(file).into()),
        }
    }

    pub(crate) fn close(&mut self, file: u64) -> Result {
        self.find(file).map(|stream| stream.closed = true)
    }

    /// C can see the effect of buffering only in the buffer of `fmemopen`, so other streams stay as they are.
    pub(crate) fn set_buffering(&mut self, file: u64, mode: c_int) -> Result {
        if let Stream { file, tie: Tie::Buffer(_), .. } = self.find(file)? {
            // SAFETY: the stream is open, and is given no buffer.
            unsafe { libc::setvbuf(file.pointer(), ptr::null_mut(), mode, 0) };
        }
        Ok(())
    }

    /// The bytes up to and with `stop`. `None` at the end of the stream.
    pub(crate) fn read_until(&mut self, file: u64, stop: c_int) -> Result<Option<Vec<u8>>> {
        let file = self.find(file)?.file.pointer();
        let (mut line, mut capacity) = (ptr::null_mut(), 0);
        // SAFETY: the stream is open. glibc allocates the line, and returns its length.
        unsafe {
            let length = usize::try_from(getdelim(&mut line, &mut capacity, stop, file)).ok();
            let bytes = length.map(|length| slice::from_raw_parts(line.cast(), length).to_vec());
            libc::free(line.cast());
            Ok(bytes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_yields_its_content_line_by_line() {
        let mut streams = Streams::new();
        let file = streams.open(b"one\ntwo".to_vec());
        let lines = [(); 3].map(|()| streams.read_until(file, b'\n'.into()).unwrap());
        assert_eq!(lines, [Some(b"one\n".to_vec()), Some(b"two".to_vec()), None]);
    }

    #[test]
    fn a_closed_stream_and_one_of_an_earlier_run_are_faults() {
        let mut streams = Streams::new();
        let file = streams.open(Vec::new());
        assert_eq!(streams.close(file), Ok(()));
        assert_eq!(streams.find(file).map(drop), Err(Fault::ClosedStream.into()));
        streams.reset();
        assert_eq!(streams.find(file).map(drop), Err(Fault::Wild(file).into()));
        assert_eq!(streams.find(0).map(drop), Err(Fault::Null.into()));
    }

    #[test]
    fn output_is_captured_for_one_run() {
        let mut streams = Streams::new();
        streams.check_standard(libc::STDOUT_FILENO).unwrap();
        // SAFETY: a C string and an open stream.
        unsafe { libc::fputs(c"hello".as_ptr(), streams.all[0].file.pointer()) };
        assert_eq!(streams.captured(), b"hello");
        streams.reset();
        assert_eq!(streams.captured(), b"");
    }
}
