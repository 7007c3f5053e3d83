//! What a trial of the guesses can change about them.

use std::collections::BTreeMap;

use super::usage::Holder;

/// How the guesses differ from the first ones.
#[derive(Clone, Debug, Default)]
pub struct Revisions {
    pub counts: Counts,
    /// Which of its other sizes a pointer has, from 0.
    pub sizes: BTreeMap<Holder, usize>,
}

/// The integers that a guess may make a length or an index of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Counts {
    #[default]
    All,
    /// Those that no stated clause mentions.
    Unstated,
    None,
}

/// A guess that has other sizes to try.
#[derive(Clone, Debug)]
pub struct Revisable {
    pub holder: Holder,
    pub sizes: usize,
    pub doubt: Doubt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// Nothing gives the pointer a length of its own.
    Length,
    /// It has a count, but of what is not known. The first other size is one element more. If that
    /// is enough, the code is off by one, and the guess was right.
    Unit,
    /// It is a string that is written to, so it may need room to grow.
    Room,
}
