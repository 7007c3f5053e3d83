//! The ways in which a run can end.

use crate::layout::Owner;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Returned,
    Exited(i32),
    /// The fault, and the site that instrumented code last named.
    Fault(Fault, u32),
    Limit(Limit),
    /// An assumption of the program did not hold.
    Rejected,
    /// A loop with no test to force reached a sweep's cap.
    Abandoned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// A check that was compiled in failed; its site says which.
    Check,
    OutOfBounds(Access),
    UseAfterFree(Access),
    WriteToConstant,
    Null,
    Misaligned,
    Wild(u64),
    DoubleFree,
    InvalidFree,
    Overlap,
    BadFormat,
    ClosedStream,
    Assertion,
    Abort,
    /// The user's checker rejected the result.
    Oracle,
    StackOverflow,
    /// No step was taken for seconds of processor time.
    Stuck,
    SystemCall(i32),
    Signal(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub owner: Owner,
    pub object: u64,
    pub object_size: u64,
    pub offset: i64,
    pub size: u64,
    pub write: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Steps,
    /// Turns of the loop at this site, which has no condition.
    Fuel(u32),
    /// Depth of recursion through the function at this site.
    Recursion(u32),
    Heap,
    /// A stub that cannot return null has no values left.
    StubValues,
}
