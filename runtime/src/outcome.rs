//! The ways in which a run can end. Every run has exactly one.

use serde::{Deserialize, Serialize};

use crate::layout::Owner;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Returned,
    /// It called `exit` with this status.
    Exited(i32),
    /// It is in a loop that is meant never to end.
    Endless(Endless),
    Fault(Fault),
    /// The program said that the input is not one of its own, as `__VERIFIER_assume(0)` does.
    /// Nothing is lost by ignoring such a run.
    AssumptionFailed,
    /// kpath gave up on a run that might have gone on to a new path. Reports say "set aside".
    GaveUp(GiveUp),
    /// In a sweep, a loop that has no test to force reached the cap on its turns.
    Capped,
}

impl Outcome {
    /// Whether the run came to its end, so that its steps are a path.
    #[inline]
    pub fn has_path(&self) -> bool {
        matches!(self, Outcome::Returned | Outcome::Exited(_) | Outcome::Endless(_))
    }
}

/// Where a run is ended in an endless loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endless {
    /// The loop is empty.
    Halt,
    /// A task has made its turns, and is about to call a stub, or to use a register.
    AtCall,
    AtRead,
    AtWrite,
    /// There is no loop: the call has asked for a switch of tasks, and goes on only when its turn comes again.
    AtSwitch,
}

/// What a hook yields. An error ends the run.
pub(crate) type Result<T = ()> = std::result::Result<T, Outcome>;

/// Something that the code under test must not do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// A check that was compiled in failed; its site says which.
    Check,
    OutOfBounds(Access),
    UseAfterFree(Access),
    WriteToConstant,
    Null,
    Misaligned,
    /// An access at an address that belongs to no object.
    Wild(u64),
    DoubleFree,
    InvalidFree,
    Overlap,
    BadFormat,
    ClosedStream,
    Assertion,
    Abort,
    /// The user's `--oracle` rejected the result.
    Oracle,
    /// The `ensures` clause with this number does not hold.
    Postcondition(u32),
    StackOverflow,
    /// No step was taken for seconds of processor time.
    Stuck,
    SystemCall(i32),
    Signal(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub owner: Owner,
    /// The address of the object, or zero for a variable outside the arena.
    pub object: u64,
    pub object_size: u64,
    pub offset: i64,
    pub size: u64,
    pub write: bool,
}

/// Why kpath gave up on a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum GiveUp {
    /// It went past `--max-recursion`.
    Recursion,
    /// It went past `--max-steps`.
    Steps,
    /// A loop that has no condition turned more often than `--max-steps`.
    Turns,
    /// A stub that cannot return null had no objects left.
    StubValues,
    /// It went past `--max-heap`.
    Heap,
    /// It asked `printf` for a field so wide that it would take most of the search's time.
    WideField,
    /// It gave a format from its input to `vprintf`, whose arguments cannot be checked.
    UncheckedFormat,
    /// It took an argument with `va_arg` that was not passed. With other arguments, it might have gone on.
    ArgumentNotPassed,
    /// It gave `isalpha` or its like a number that is no character.
    NotACharacter,
    /// It gave `regexec` a pattern from its input, which no `regcomp` has compiled.
    UncompiledPattern,
    /// It gave `fwrite` null for no bytes. gcc's sanitizer objects to that and clang's does not, so
    /// neither a test nor a reproducer would hold under both.
    NullForNoBytes,
    /// It used hundreds of registers, or one in sizes that overlap.
    Registers,
    /// It waited for volatile memory to change, which only an interrupt or another task could bring about.
    Wait,
}

impl From<Fault> for Outcome {
    fn from(fault: Fault) -> Outcome {
        Outcome::Fault(fault)
    }
}

impl From<GiveUp> for Outcome {
    fn from(reason: GiveUp) -> Outcome {
        Outcome::GaveUp(reason)
    }
}
