//! The shape of a function's inputs, and the slot and domain of each number in them.

use std::collections::BTreeSet;

use super::domain::Domain;
use super::term::Term;
use crate::contract::expr::Expr;
use crate::contract::relation::Side;
use crate::contract::revisions::Revisable;
use crate::model::ctype::{CType, Field, Kind, TypeId};
use crate::model::report::ContractReport;

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The parameters of the call under test, in order, and then what all the calls of a run share.
    pub roots: Vec<Root>,
    /// The calls that come before it.
    pub before: Vec<EarlierCall>,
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
    pub names: Vec<(String, usize)>,
    /// The lengths that have a default bound, and those of them whose bound is raised.
    pub open_lengths: Vec<OpenLength>,
    pub raised_lengths: Vec<OpenLength>,
    /// The stubs that its function pointers point to.
    pub callbacks: BTreeSet<String>,
    /// That of the call under test.
    pub contract: ContractReport,
    /// The guesses that only repeat one of the contract's for a further node or element.
    pub further_guesses: Vec<String>,
    pub warnings: Vec<String>,
    /// The text of each clause that cannot be parsed, or does not fit the inputs.
    pub left_out: Vec<String>,
    /// The kinds of input that are left out, so that trying all the rest proves nothing.
    pub omissions: BTreeSet<Omission>,
    /// What it takes for granted of the inputs, beyond the stated contract.
    pub assumptions: Vec<String>,
    /// The lengths of arrays and the offsets of aliases. Shapes refer to them by index.
    pub(super) lengths: Vec<Term>,
    /// The slots that a length or a bound depends on. They are chosen first, in this order, each
    /// within its bounds, which depend only on the slots before it.
    pub(super) leading: Vec<(usize, Vec<VariableBound>)>,
    /// The text and the term of each clause that is met by rejecting the inputs that break it.
    pub(super) checks: Vec<(String, Term)>,
}

#[derive(Clone, Debug)]
pub struct EarlierCall {
    pub params: Vec<Root>,
}

/// A length that neither a clause nor an option bounds.
#[derive(Clone, Debug)]
pub struct OpenLength {
    /// The elements of an array share it, as in `len(words[*])`.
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
}

#[derive(Clone, Debug)]
pub struct ObjectInfo {
    /// The pointer to it, as a contract writes that.
    pub place: String,
    /// The same as a C expression, with casts.
    pub in_c: String,
    /// That expression is itself a cast, so a test cannot assign to it.
    pub is_cast: bool,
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

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub domain: Domain,
    pub role: Role,
    /// It is among the plan's `leading` slots.
    pub(super) is_leading: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Number,
    Character,
    Length,
    /// Whether a pointer or a global is given.
    Presence,
    /// Which member of a union is given, whether two pointers are the same, or which allocation fails.
    Choice,
}

/// One of a test's inputs.
#[derive(Clone, Debug)]
pub struct Root {
    pub name: String,
    pub kind: RootKind,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum RootKind {
    Param(TypeId),
    /// Where `present` is there and zero, the global keeps its initial value.
    Global {
        ty: TypeId,
        present: Option<usize>,
    },
    /// The values that a stub hands out, one for each call.
    Stub {
        queue: u32,
        /// The bytes of one value.
        stride: u64,
        /// The stub may yield zero or null once they are used up.
        zero_allowed: bool,
    },
    Stdin,
    FailingAllocation,
    /// Whether a weak symbol that no source defines is there.
    Presence,
    /// The `offset` of the object with this id.
    Offset {
        object: usize,
    },
}

/// How a number lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Int {
        size: u8,
        signed: bool,
    },
    Float {
        size: u8,
    },
    /// A bit-field. `shift` is the position of its lowest bit in its first byte.
    Bits {
        shift: u8,
        width: u8,
        signed: bool,
    },
}

#[derive(Clone, Debug)]
pub enum Shape {
    /// Not an input: all zero.
    Zero,
    /// A 128-bit integer has a second slot, `high`. Its value is `slot + high * 2^64`, so that
    /// small numbers of either sign have a `high` of zero.
    Number {
        slot: usize,
        layout: Layout,
        high: Option<usize>,
    },
    /// An array of numbers, by its index in the plan's `arrays`.
    Numbers(usize),
    Record(Vec<Member>),
    /// The slot `choice` says which one of the members is given.
    Union {
        choice: usize,
        members: Vec<Member>,
        tag: Option<Tag>,
    },
    /// An array whose elements each have a shape: records, pointers, or a single number. `len` is
    /// an index into the plan's `lengths`, and `stride` the bytes of one element.
    Items {
        len: usize,
        stride: u64,
        items: Vec<Shape>,
    },
    /// Where `present` is there and zero, it is null.
    Pointer {
        present: Option<usize>,
        pointee: Pointee,
    },
}

#[derive(Clone, Debug)]
pub struct Member {
    /// Empty for an anonymous one.
    pub name: String,
    pub offset: u64,
    pub shape: Shape,
}

/// The number that says which member of a union is in use.
#[derive(Clone, Debug)]
pub struct Tag {
    /// A leading one.
    pub slot: usize,
    /// The position of the member for some of its values, and for all others.
    pub by_value: Vec<(u64, u64)>,
    pub otherwise: u64,
}

#[derive(Clone, Debug)]
pub enum Pointee {
    Null,
    /// `shape` is `Numbers` or `Items`. `one` says that it is a single record, not an array of
    /// them.
    Object {
        id: usize,
        shape: Box<Shape>,
        one: bool,
    },
    /// A place in another object. `base` is an index into the plan's `alias_bases`, and `offset`
    /// one into its `lengths`. It is null where the input does not have that object.
    Alias {
        base: usize,
        offset: usize,
    },
    /// An object of its own or, where the slot `choice` is not zero, the `same` as another pointer's.
    Either {
        choice: usize,
        own: Box<Pointee>,
        same: Box<Pointee>,
    },
    Opaque,
    Callback(String),
    /// A `FILE *`, with the index of the array that holds what can be read from it.
    Stream(usize),
}

/// An array of numbers, of one or more dimensions, in consecutive slots.
#[derive(Clone, Debug)]
pub struct Array {
    /// Its first slot.
    pub first: usize,
    /// How many slots it has: enough for its greatest lengths.
    pub capacity: usize,
    pub layout: Layout,
    pub domain: Domain,
    /// For each dimension, outermost first, an index into the plan's `lengths`.
    pub lens: Vec<usize>,
    /// No element is zero, and a terminator follows them.
    pub text: bool,
    /// The function only writes to it, so its elements keep one value and are not drawn.
    pub output: bool,
    /// The slot that is its outermost length, if there is one.
    pub length_slot: Option<usize>,
    pub(super) order: Option<Sorting>,
    /// The bounds that `domain` cannot express: those on only some elements, or that are variable.
    pub(super) bounds: Vec<(IndexRange, VariableBound)>,
}

/// A bound that depends on other slots.
#[derive(Clone, Debug)]
pub(super) struct VariableBound {
    pub side: Side,
    pub strict: bool,
    pub value: Term,
}

/// The elements of an array from `from` up to, but without, `to`; to the end if that is missing.
#[derive(Clone, Debug)]
pub(super) struct IndexRange {
    pub from: Term,
    pub to: Option<Term>,
}

#[derive(Clone, Debug)]
pub(super) struct Sorting {
    pub range: IndexRange,
    pub descending: bool,
    pub strict: bool,
}

impl Pointee {
    /// What it is unless it is the same as another pointer's.
    pub fn own(&self) -> &Pointee {
        if let Pointee::Either { own, .. } = self { own } else { self }
    }
}

impl Tag {
    pub fn member(&self, values: &[u64]) -> u64 {
        let known = self.by_value.iter().find(|(value, _)| *value == values[self.slot]);
        known.map_or(self.otherwise, |(_, member)| *member)
    }
}

impl Layout {
    /// For a number, or for the bytes behind a `void *`.
    pub fn of(ty: &CType) -> Layout {
        match ty.kind {
            Kind::Float => Layout::Float { size: ty.size as u8 },
            _ => Layout::Int { size: ty.size.max(1) as u8, signed: ty.is_signed() },
        }
    }

    pub fn of_bit_field(field: &Field, ty: &CType) -> Option<Layout> {
        let width = field.bit_width?.min(64) as u8;
        Some(Layout::Bits { shift: (field.bit_offset % 8) as u8, width, signed: ty.is_signed() })
    }

    #[inline]
    pub fn size(self) -> u64 {
        match self {
            Layout::Int { size, .. } | Layout::Float { size } => size.into(),
            Layout::Bits { shift, width, .. } => (u64::from(shift) + u64::from(width)).div_ceil(8),
        }
    }

    /// All the values that a slot can give it.
    pub fn domain(self) -> Domain {
        let (bits, signed) = match self {
            Layout::Float { size } => {
                return Domain::Real {
                    lo: f64::NEG_INFINITY,
                    hi: f64::INFINITY,
                    single: size == 4,
                    nan: true,
                };
            }
            Layout::Int { size, signed } => (8 * u32::from(size), signed),
            Layout::Bits { width, signed, .. } => (width.into(), signed),
        };
        let span = u64::MAX >> (64 - bits.clamp(1, 64));
        Domain::Whole { lo: if signed { !(span >> 1) } else { 0 }, span, signed }
    }
}

impl Array {
    pub fn is_sorted(&self) -> bool {
        self.order.is_some()
    }
}

impl Plan {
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
