//! Ends a run in an endless loop after a few turns, at a place where an exported test can end it too.

use crate::outcome::{Endless, Outcome, Result};

#[derive(Default)]
pub struct Task {
    /// The turns that this run may make.
    pub turns: u64,
    /// Those of a loop that may be waiting count too.
    pub cuts_waits: bool,
    begun: u64,
    /// The reads of registers in the last call.
    pub reads: u64,
}

impl Task {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        (self.begun, self.reads) = (0, 0);
    }

    pub(crate) fn begin_turn(&mut self) {
        self.begun += 1;
    }

    /// Comes before a call of a stub, or an access to a register.
    #[inline]
    pub(crate) fn note_event(&mut self, event: Endless) -> Result {
        if self.begun > self.turns {
            return Err(Outcome::Endless(event));
        }
        self.reads += u64::from(event == Endless::AtRead);
        Ok(())
    }
}
