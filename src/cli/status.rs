//! The exit status.

use crate::exec::job_state;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Done = 0,
    /// With findings, or differences.
    Found = 1,
    /// Part of the job could not be done, and the reason has been shown.
    Failed = 2,
    Interrupted = job_state::INTERRUPTED_STATUS as isize,
}
