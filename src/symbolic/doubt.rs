//! Why the solver has no proof that it knows every path.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Doubt {
    /// It has ways left that it has not asked about.
    Unfinished,
    UnknownAnswer,
    /// Something took its present value: an unset byte, an address, the result of `sin`.
    Concrete,
    UnsupportedCode,
    LongRun,
    /// A number had to be tried value by value, and has many.
    ManyValues,
    /// A run went otherwise than its model, another run or the compiled code foretold.
    Diverged,
    /// The plan leaves some inputs out.
    Omission,
    StubResults,
    FailingAllocation,
    EndlessLoop,
    Volatile,
    GaveUp,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Doubt::Unfinished => "the solver has not tried every direction",
            Doubt::UnknownAnswer => "a question was too hard for the solver",
            Doubt::Concrete => "the solver had to take some value as it was",
            Doubt::UnsupportedCode => "the solver cannot follow some of the code",
            Doubt::LongRun => "a run is too long for the solver",
            Doubt::ManyValues => "the solver would have to try a number value by value",
            Doubt::Diverged => "a run went otherwise than the solver foretold",
            Doubt::Omission => "the solver is given only some of the inputs",
            Doubt::StubResults => "a stub or a register ran out of values",
            Doubt::FailingAllocation => "more allocations could fail than are made to",
            Doubt::EndlessLoop => "a loop may go on for ever",
            Doubt::Volatile => "a volatile variable may change by itself",
            Doubt::GaveUp => "a run that the solver followed was given up",
        })
    }
}
