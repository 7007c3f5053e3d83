//! What a function computes, for the solver. Of a function without a meaning, it knows only the present result.

/// A further argument of a function on strings or bytes is the most that it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Absolute,
    SwapsBytes,
    ToUpper,
    ToLower,
    Length,
    ComparesBytes,
    ComparesStrings {
        ignores_case: bool,
    },
    FindsByte,
    FindsCharacter,
    Copies {
        may_overlap: bool,
    },
    Sets,
    CopiesString,
    Appends,
    /// As `strncpy`.
    CopiesAndPads,
    /// The product of its arguments is the size.
    Allocates,
    Reallocates,
    Frees,
    /// It changes nothing that the program can read.
    Prints,
}
