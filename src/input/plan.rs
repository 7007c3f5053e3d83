//! The shape of a function's inputs, and the slot and domain of each number in them.

use std::collections::{BTreeMap, BTreeSet};

use super::assumption::Assumption;
use super::calls::Calls;
pub use super::shape::{
    Array, Layout, Member, Pointee, Root, RootKind, Shape, Slot, SlotRole, Tag,
};
pub(super) use super::shape::{IndexRange, Sorting, VariableBound};
use super::term::Term;
use crate::contract::expr::Expr;
use crate::contract::revisions::Revisable;
use crate::model::ctype::TypeId;
use crate::model::report::ContractReport;

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The parameters of the call under test, in order, and then what all the calls of a run share.
    pub roots: Vec<Root>,
    /// The calls that come before the one under test.
    pub calls: Option<Calls>,
    pub slots: Vec<Slot>,
    pub arrays: Vec<Array>,
    /// The objects that pointers lead to, by the `id` of [`Pointee::Object`].
    pub objects: Vec<ObjectInfo>,
    /// The object that each alias points into; `None` if the plan has no object at that place.
    pub alias_bases: Vec<Option<usize>>,
    /// The name and slot of each number that gives a parameter's array its length. A sweep tries
    /// all their combinations.
    pub sizes: Vec<(String, usize)>,
    /// The name and slot of all that a contract can name: numbers, lengths and nullable pointers.
    pub names: Vec<(Expr, usize)>,
    /// The lengths that have a default bound, and those of them whose bound is raised.
    pub open_lengths: Vec<OpenLength>,
    pub raised_lengths: Vec<OpenLength>,
    /// The stubs that its function pointers point to.
    pub callbacks: BTreeSet<String>,
    /// The devices that its pointers lead to and that the code does not name, by their addresses. Each has
    /// the place of its pointer, and its type.
    pub devices: BTreeMap<u64, (String, TypeId)>,
    /// The contract of the call under test.
    pub contract: ContractReport,
    /// The guessed clauses of that contract, as trees.
    pub guesses: Vec<Expr>,
    /// The guesses that only repeat one of the contract's for a further node or element.
    pub further_guesses: Vec<String>,
    pub warnings: Vec<String>,
    /// The text of each clause that cannot be parsed, or does not fit the inputs.
    pub left_out: Vec<String>,
    /// The kinds of input that are left out, so that trying all the rest proves nothing.
    pub omissions: BTreeSet<Omission>,
    /// What it takes for granted of the inputs, beyond the stated contract.
    pub assumptions: Vec<Assumption>,
    /// The lengths of arrays and the offsets of aliases. Shapes refer to them by index.
    pub(super) lengths: Vec<Term>,
    /// How many `lengths` belong to the call under test. The fields below are for that call alone.
    pub(super) tested_lengths: usize,
    /// The slots that a length or a bound depends on. They are chosen first, in this order, each
    /// within its bounds, which depend only on the slots before it.
    pub(super) leading: Vec<(usize, Vec<VariableBound>)>,
    /// The text and the term of each clause that is met by rejecting the inputs that break it.
    pub(super) checks: Vec<(String, Term)>,
}

/// A length that neither a clause nor an option bounds.
#[derive(Clone, Debug)]
pub struct OpenLength {
    /// The elements of an array share one name, as in `len(words[*])`.
    pub name: String,
    pub slot: usize,
    /// Its default bound.
    pub usual: u64,
    /// It counts records, pointers or rows, and not only numbers.
    pub is_nested: bool,
}

/// A kind of input that a function can have, and that a plan has only in part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Omission {
    /// Only the first elements of an array in a record or a global are drawn.
    LongArray,
    /// Past the default bound of a length, only some inputs count.
    LongInputs,
    /// Lists and trees end at a depth.
    DeepPointers,
    /// A stream has only short text.
    StreamContent,
    /// A stub has only a few results.
    StubResults,
    /// Only one allocation of a run fails, and only an early one.
    FailingAllocation,
    /// A clause is met by only some of the inputs that it allows.
    NarrowedClause,
    /// Only so many calls come before the one under test.
    Calls,
    /// The storage that a constructor is handed is never null, nor used before.
    NewStorage,
    /// A pointer leads to memory, though the code compares it with fixed addresses.
    FixedAddress,
    /// An endless loop makes only a few turns.
    Turns,
}

#[derive(Clone, Debug)]
pub struct ObjectInfo {
    /// The pointer to it, as a contract writes that.
    pub place: String,
    /// The same as a C expression, with casts.
    pub in_c: String,
    /// That expression is itself a cast, so a test cannot assign to it.
    pub is_cast: bool,
    pub is_text: bool,
    /// The code reads its pointers up to a null one, as it may those of `argv`.
    pub runs_to_null: bool,
    /// It is a record whose last member is a flexible array.
    pub flexible: bool,
    /// The bytes of one element.
    pub stride: u64,
    /// Its length, if that is a guess.
    pub guessed_len: Option<Expr>,
    pub revisable: Option<Revisable>,
    /// The slot that says how many bytes past an aligned address it starts.
    pub offset: Option<usize>,
}

impl ObjectInfo {
    /// Whether its length is a constant that was guessed to be ample for inputs of default length.
    pub fn has_guessed_room(&self) -> bool {
        matches!(self.guessed_len, Some(Expr::Int(2..)))
    }
}

impl Plan {
    /// How many of the objects belong to the call under test.
    pub fn tested_objects(&self) -> usize {
        self.calls.as_ref().map_or(self.objects.len(), |calls| calls.first_object)
    }

    /// The roots of the call under test, and of the earlier calls that these values choose.
    pub fn roots_in_use<'a>(&'a self, values: &'a [u64]) -> impl Iterator<Item = &'a Root> {
        let positions = self.calls.iter().flat_map(|calls| calls.in_use(values));
        self.roots.iter().chain(positions.flat_map(|position| &position.call(values).roots))
    }

    /// Whether a parameter must point into an array that is no input, as one in the library's state.
    pub fn points_into_state(&self) -> bool {
        self.roots.iter().any(|root| {
            matches!(root.shape, Shape::Pointer { pointee: Pointee::Alias { base, .. }, .. }
                if matches!(root.kind, RootKind::Param(_)) && self.alias_bases[base].is_none())
        })
    }

    pub fn has_root(&self, name: &str) -> bool {
        self.roots.iter().any(|root| root.name == name)
    }

    pub fn has_offsets(&self) -> bool {
        self.objects.iter().any(|object| object.offset.is_some())
    }

    /// The clauses that are met by rejection.
    pub fn rejecting_clauses(&self) -> Vec<&str> {
        let mut clauses: Vec<_> = self.checks.iter().map(|(clause, _)| clause.as_str()).collect();
        clauses.dedup();
        clauses
    }
}
