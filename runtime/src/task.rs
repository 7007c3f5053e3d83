//! Ends a call in an endless loop after a few turns, or at a switch of tasks, at a place where an exported
//! test can end it too.

use crate::outcome::{Endless, Outcome, Result};

/// Kernels for Cortex-M ask for a switch by setting the bit PENDSVSET of the register ICSR.
const ICSR: u64 = 0xe000_ed04;
const PENDSVSET: u64 = 1 << 28;

#[derive(Default)]
pub struct Task {
    /// The turns that this run may make.
    pub turns: u64,
    /// Those of a loop that may be waiting count too.
    pub cuts_waits: bool,
    begun: u64,
    /// The reads of registers in the last call.
    pub reads: u64,
    /// The next call ends where it gives way to another task.
    pub ends_at_switch: bool,
    is_switch_pending: bool,
}

impl Task {
    #[inline]
    pub(crate) fn begin_call(&mut self) {
        (self.begun, self.reads, self.ends_at_switch, self.is_switch_pending) =
            (0, 0, false, false);
    }

    pub(crate) fn begin_turn(&mut self) {
        self.begun += 1;
    }

    pub(crate) fn note_write(&mut self, register: u64, value: u64) {
        self.is_switch_pending |= self.ends_at_switch && register == ICSR && value & PENDSVSET != 0;
    }

    /// Comes before a call of a stub, or an access to a register.
    #[inline]
    pub(crate) fn note_event(&mut self, event: Endless) -> Result {
        if self.begun > self.turns {
            return Err(Outcome::Endless(event));
        }
        // A barrier follows the request. Only at such a call has a compiler stored all its variables.
        if self.is_switch_pending && event == Endless::AtCall {
            return Err(Outcome::Endless(Endless::AtSwitch));
        }
        self.reads += u64::from(event == Endless::AtRead);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_ends_at_the_first_stub_after_its_request_for_a_switch() {
        let ends = |ends_at_switch, register, value, event| {
            let mut task = Task { ends_at_switch, ..Task::default() };
            task.note_write(register, value);
            task.note_event(event).is_err()
        };
        assert!(ends(true, 0xe000_ed04, 0x1000_0000, Endless::AtCall));
        assert!(!ends(false, 0xe000_ed04, 0x1000_0000, Endless::AtCall));
        assert!(!ends(true, 0xe000_ed04, 0x0800_0000, Endless::AtCall));
        assert!(!ends(true, 0xe000_ed08, 0x1000_0000, Endless::AtCall));
        assert!(!ends(true, 0xe000_ed04, 0x1000_0000, Endless::AtRead));
    }
}
