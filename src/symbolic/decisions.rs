//! The places at which a run would have gone another way on other inputs.

use kpath_runtime::outcome::Outcome;

use crate::smt::terms::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The subject is the number of the branch. Its condition has so many, from the `first` on.
    Step { first: u32, arity: u32 },
    /// The subject is a truth, without which the run faults. Sites are numbered on through the `ensures` clauses.
    Check { site: u32 },
    /// A truth that no step shows, as in a stub or in `strlen`.
    Hidden,
    /// The run goes on with the subject's present value, and any other makes another run.
    Pin,
    /// Whether two versions have given the same outputs.
    Same,
    /// Whether a mutant would compute something else here. The run goes on alike either way.
    Infects { mutant: u32 },
}

#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub kind: Kind,
    pub subject: Value,
    /// Names the way that was taken. For an address it is the same wherever the object lies.
    pub way: u64,
    /// The instructions and the steps before it.
    pub clock: u64,
    pub position: usize,
}

/// Why a run is followed no further.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    Outcome(Outcome),
    /// A loop has turned more often than `-k` allows.
    BeyondK,
    Unsupported,
    TooLong,
}

pub type Result<T = ()> = std::result::Result<T, Stop>;
