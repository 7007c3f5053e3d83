//! The shapes that inputs have, down to the slot of each number.

use super::domain::Domain;
use super::term::Term;
use crate::contract::relation::Side;
use crate::model::ctype::{CType, Field, Kind, TypeId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub domain: Domain,
    pub role: SlotRole,
    /// It is among the plan's `leading` slots.
    pub(super) is_leading: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotRole {
    Number,
    Character,
    Length,
    /// Whether a pointer or a global is given.
    Presence,
    /// Whether a list goes on that the code relies on. Only shrinking ends it, where the run does not follow.
    Link,
    /// Which member of a union is given, whether two pointers are the same, or which allocation fails.
    Choice,
    /// How many calls come before the one under test, or which operation one of them is.
    Call,
    /// How often an earlier call is made.
    Repeats,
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
    /// The members that the caller sets, in the struct behind the parameter at this position.
    Members {
        param: usize,
    },
    Stdin,
    FailingAllocation,
    /// The turns of an endless loop.
    Turns,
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
    /// The number's slot, which is a leading one.
    pub slot: usize,
    /// The position of the member for each listed value of the tag; `otherwise` is for all other values.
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
        separate: Box<Pointee>,
        same: Box<Pointee>,
    },
    /// An object that the library has made. The slot `which` says how many newer ones of its type to skip.
    /// Without that slot, the call is to make it.
    Made {
        which: Option<usize>,
    },
    Opaque,
    Callback(String),
    /// A `FILE *`, with the index of the array that holds what can be read from it.
    Stream(usize),
}

/// An array of numbers, of one or more dimensions, in consecutive slots.
#[derive(Clone, Debug, PartialEq)]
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
#[derive(Clone, Debug, PartialEq)]
pub(super) struct VariableBound {
    pub side: Side,
    pub strict: bool,
    pub value: Term,
}

/// The elements of an array from `from` up to, but without, `to`; to the end if that is missing.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct IndexRange {
    pub from: Term,
    pub to: Option<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sorting {
    pub range: IndexRange,
    pub descending: bool,
    pub strict: bool,
}

impl Pointee {
    /// For an `Either`, its separate object. Any other pointee is returned as it is.
    pub fn separate(&self) -> &Pointee {
        if let Pointee::Either { separate, .. } = self { separate } else { self }
    }
}

impl Tag {
    pub fn member(&self, values: &[u64]) -> u64 {
        let known = self.by_value.iter().find(|(value, _)| *value == values[self.slot]);
        known.map_or(self.otherwise, |(_, member)| *member)
    }
}

impl Layout {
    /// The layout of a number, or of the bytes behind a `void *`.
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
