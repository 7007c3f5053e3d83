//! The arguments of a call of the C library.

use crate::memory::{Memory, Pointer};
use crate::outcome::Result;

/// Each argument is widened to 64 bits. Positions count from 0.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a>(&'a [u64]);

impl<'a> Arguments<'a> {
    /// # Safety
    /// `words` must point to `count` arguments of a call that C code makes; see [`Pointer::from_c`].
    pub unsafe fn from_c(words: *const u64, count: usize) -> Arguments<'a> {
        // SAFETY: the caller's promise.
        Arguments(unsafe { std::slice::from_raw_parts(words, count) })
    }

    pub fn len(self) -> usize {
        self.0.len()
    }

    /// Where the arguments lie: in the caller's frame, at a place that no other call has.
    pub fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    pub fn number(self, position: usize) -> u64 {
        self.0[position]
    }

    pub fn pointer(self, position: usize) -> Pointer {
        // SAFETY: `from_c` was promised that C passes it.
        unsafe { Pointer::from_c(self.0[position]) }
    }

    /// The bytes of an array that is given as a size and a count, from `position` on.
    pub fn product(self, position: usize) -> u64 {
        self.0[position].saturating_mul(self.0[position + 1])
    }

    /// The arguments from `position` on.
    pub fn from(self, position: usize) -> Arguments<'a> {
        Arguments(&self.0[position..])
    }
}

/// How x86-64 passes a variadic argument.
#[derive(Clone, Copy)]
pub(super) enum RegisterClass {
    Word,
    Double,
    LongDouble,
}

/// The arguments in a `va_list`. Floating numbers are skipped, and show as zero.
pub(super) struct Listed(Vec<u64>);

impl Listed {
    /// Walks the list as `va_arg` would, and leaves it as it is.
    pub fn read(memory: &Memory, list: Pointer, classes: &[RegisterClass]) -> Result<Listed> {
        /// Where the saved general registers end, and the vector registers behind them.
        const WORDS_END: u64 = 6 * 8;
        const DOUBLES_END: u64 = WORDS_END + 8 * 16;
        if classes.is_empty() {
            return Ok(Listed(Vec::new()));
        }
        let offsets = memory.read_word(list)?;
        let (mut word, mut double) = (offsets & u64::from(u32::MAX), offsets >> 32);
        let mut stack = memory.read_pointer(list.plus(8))?;
        let registers = memory.read_pointer(list.plus(16))?;
        let mut words = vec![0; classes.len()];
        for (value, class) in words.iter_mut().zip(classes) {
            match class {
                RegisterClass::Word if word < WORDS_END => {
                    (*value, word) = (memory.read_word(registers.plus(word))?, word + 8);
                }
                RegisterClass::Word => (*value, stack) = (memory.read_word(stack)?, stack.plus(8)),
                RegisterClass::Double if double < DOUBLES_END => double += 16,
                RegisterClass::Double => stack = stack.plus(8),
                RegisterClass::LongDouble => stack = stack.plus(stack.address() % 16 + 16),
            }
        }
        Ok(Listed(words))
    }

    pub fn arguments(&self) -> Arguments<'_> {
        Arguments(&self.0)
    }
}
