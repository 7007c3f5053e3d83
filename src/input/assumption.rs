//! What a search takes for granted beyond the stated contract.

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Assumption {
    pub kind: AssumptionKind,
    /// As a report says it.
    pub words: String,
}

/// Only under a precondition can a branch be called infeasible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AssumptionKind {
    /// What callers must keep, such as a guess that memory which the code reads is there.
    Precondition,
    /// A bound of kpath's, which this flag lifts.
    Limit(&'static str),
    /// Something that kpath leaves out, though a caller may do it.
    Simplification,
}

impl Assumption {
    pub fn precondition(words: impl Into<String>) -> Self {
        Assumption { kind: AssumptionKind::Precondition, words: words.into() }
    }

    pub fn limit(flag: &'static str, words: impl Into<String>) -> Self {
        Assumption { kind: AssumptionKind::Limit(flag), words: words.into() }
    }

    pub fn simplification(words: impl Into<String>) -> Self {
        Assumption { kind: AssumptionKind::Simplification, words: words.into() }
    }

    pub fn flag(&self) -> Option<&'static str> {
        if let AssumptionKind::Limit(flag) = self.kind { Some(flag) } else { None }
    }
}
