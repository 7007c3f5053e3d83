//! The part of a plan for the calls that come before the one under test.
//!
//! Each position of a sequence has slots for every operation, in the same layout, and a slot that
//! says which of them is called. So a call moves to another position by a copy of its slots.

use std::ops::Range;

use super::shape::{Root, VariableBound};
use super::term::Term;
use crate::api::TypeSet;

/// Enough to fill and grow a table several times over.
pub const MOST_REPEATS: u64 = 1_000;

#[derive(Clone, Debug)]
pub struct Calls {
    /// The slot that says how many positions are in use.
    pub count: usize,
    pub positions: Vec<Position>,
    pub operations: Vec<Outline>,
    /// The objects that the call under test needs.
    pub needs: Vec<TypeSet>,
    /// All the slots of this part.
    pub slots: Range<usize>,
    pub first_object: usize,
}

/// What it takes to put an operation in a sensible place.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    pub needs: Vec<TypeSet>,
    pub makes: TypeSet,
    pub destroys: TypeSet,
    pub looping: Looping,
    /// It changes something that the call under test looks at.
    pub is_central: bool,
    /// It changes static state that the call under test reads.
    pub changes_statics: bool,
    /// It sets static state up.
    pub is_setup: bool,
    /// It is the function under test.
    pub is_tested: bool,
}

/// The part that an operation can have in a loop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Looping {
    #[default]
    Never,
    Alone,
    /// It makes an object in each turn, which the next call must take off the test's hands.
    Opens,
    /// It may follow a call that `Opens`: it destroys an object, or may hand one to another.
    Closes,
}

/// One call among the earlier ones: its position, and its turn from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    pub position: usize,
    pub turn: u64,
}

#[derive(Clone, Debug)]
pub struct Position {
    /// The slots of the operation's index, of how often it is called, and of what counts up meanwhile.
    pub operation: usize,
    pub times: usize,
    pub counting: usize,
    /// One for each operation.
    pub calls: Vec<EarlierCall>,
}

#[derive(Clone, Debug)]
pub struct EarlierCall {
    pub roots: Vec<Root>,
    pub slots: Range<usize>,
    /// The parameters that may count up: free integers, and strings.
    pub countable: Vec<usize>,
    /// This and the next two are like the plan's fields of the same names, for this call alone.
    pub(super) leading: Vec<(usize, Vec<VariableBound>)>,
    pub(super) lengths: Range<usize>,
    pub(super) checks: Vec<(String, Term)>,
}

impl Calls {
    /// The positions that these values use.
    pub fn in_use(&self, values: &[u64]) -> &[Position] {
        &self.positions[..values[self.count] as usize]
    }

    /// Whether two operations can be the body of a loop.
    pub fn closes(&self, first: usize, second: usize) -> bool {
        let (first, second) = (&self.operations[first], &self.operations[second]);
        (first.looping, second.looping) == (Looping::Opens, Looping::Closes)
            && second.needs.iter().any(|need| need & first.makes != 0)
    }

    /// How often the call at a position asks to be made, and the parameter that counts up meanwhile.
    pub fn repeat(&self, position: &Position, values: &[u64]) -> (u64, Option<usize>) {
        let looping = self.operations[position.index(values)].looping;
        if looping == Looping::Never || values[position.times] <= 1 {
            return (1, None);
        }
        let nth = (values[position.counting] as usize).checked_sub(1);
        (
            values[position.times],
            nth.and_then(|nth| position.call(values).countable.get(nth)).copied(),
        )
    }
}

impl Position {
    pub fn index(&self, values: &[u64]) -> usize {
        values[self.operation] as usize
    }

    pub fn call(&self, values: &[u64]) -> &EarlierCall {
        &self.calls[self.index(values)]
    }
}
