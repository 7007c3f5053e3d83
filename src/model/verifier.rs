//! The functions by which programs for verifiers, as in Test-Comp, talk to the tool that runs them.
//! No source defines them, so each gets a stub.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VerifierFunction {
    /// `__VERIFIER_nondet_int()` and its like return the next input.
    Nondet,
    /// `__VERIFIER_assume(holds)` ends a run whose input is not one of the program's.
    Assume,
    /// To call it is the program's error.
    Error,
    Other,
}

/// The results that a nondet function has ready. A program for verifiers reads its whole input from
/// such functions, so they have more than other stubs.
pub const NONDET_VALUES: u64 = 64;

const PREFIX: &str = "__VERIFIER_";
/// The nondet functions, as a message names them.
pub const NONDET_NAMES: &str = "__VERIFIER_nondet_*";
pub const ERROR_FUNCTIONS: [&str; 2] = ["reach_error", "__VERIFIER_error"];

impl VerifierFunction {
    /// `name` is that of a stub, or its key among a test's inputs.
    pub fn of(name: &str) -> Option<VerifierFunction> {
        Some(match name.strip_prefix(PREFIX) {
            _ if ERROR_FUNCTIONS.contains(&name) => VerifierFunction::Error,
            Some("assume") => VerifierFunction::Assume,
            Some(rest) if rest.starts_with("nondet") => VerifierFunction::Nondet,
            Some(_) => VerifierFunction::Other,
            None => return None,
        })
    }
}

pub fn is_nondet(name: &str) -> bool {
    VerifierFunction::of(name) == Some(VerifierFunction::Nondet)
}

/// Whether a program that uses this stub calls `abort` to say that an assumption does not hold.
pub fn makes_abort_an_assumption(name: &str) -> bool {
    name.starts_with(PREFIX)
}
