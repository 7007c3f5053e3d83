//! A regular expression that glibc has compiled into memory of its own.

use libc::regex_t;

pub(crate) struct Pattern {
    /// A copy of its `regex_t`.
    words: [u64; size_of::<regex_t>() / 8],
    pub run: u64,
    /// The address of an object that was allocated with the pattern. If the object outlives its run, a
    /// constructor made both.
    pub witness: u64,
}

impl Pattern {
    /// # Safety
    /// The bytes must be what `regcomp` has just made, and nothing else may free that.
    pub unsafe fn adopt(bytes: &[u8], run: u64, witness: u64) -> Pattern {
        let words = std::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        Pattern { words, run, witness }
    }

    /// The address of glibc's compiled form.
    pub fn compiled(&self) -> u64 {
        self.words[0]
    }
}

impl Drop for Pattern {
    fn drop(&mut self) {
        // SAFETY: see `adopt`.
        unsafe { libc::regfree(self.words.as_mut_ptr().cast()) };
    }
}
