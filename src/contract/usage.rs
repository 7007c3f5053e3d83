//! What a function's body does with its pointers: the evidence for guessing a contract.

use std::collections::{BTreeMap, BTreeSet};

use super::expr::Expr;

/// Something that holds a pointer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Holder {
    Param(usize),
    /// A member of any record, by its name.
    Field(String),
    Global(String),
    /// What a call of this name returns.
    Result(String),
    /// The pointers that another holder points to, as `argv[i]`.
    Element(Box<Holder>),
}

/// Where the value of a pointer expression comes from.
#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub holder: Holder,
    /// The bytes that are added to it.
    pub offset: Option<Expr>,
}

/// A member's value is among some constants, or is none of them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Guard {
    pub tag: String,
    pub values: Vec<i128>,
    pub is_among: bool,
}

#[derive(Clone, Debug, Default)]
pub struct PointerUse {
    pub null_tested: bool,
    /// Indexed or moved, so it points to more than one element.
    pub walked: bool,
    pub read: bool,
    pub written: bool,
    /// Its element is assigned before it is read, as that of an output is.
    pub overwritten: bool,
    /// Its elements are compared with zero.
    pub ends_at_zero: bool,
    /// A loop's test reads its element before it looks at the count, as in `s[i] && i < n`.
    pub read_before_count: bool,
    /// Nothing but its elements ends some loop over it, and a zero does.
    pub runs_to_zero: bool,
    /// The same for records, with the member that is zero in the last.
    pub sentinel: Option<String>,
    /// Given to a function of the C library that needs a terminator.
    pub string: bool,
    /// The most characters of it that such functions read: few for `strncmp(s, "RIFF", 4)`.
    pub characters_read: u64,
    /// The C library writes text of any length to it.
    pub appended: bool,
    /// Stored, returned or passed where it cannot be followed.
    pub escapes: bool,
    /// It leads to a record that is copied, or seen as another type, and not only used member by member.
    pub used_whole: bool,
    /// A `FILE *` that is read from.
    pub read_as_stream: bool,
    /// It is compared, subtracted or passed on, so its value matters even if nothing is read through it.
    pub needed: bool,
    /// It is compared with a number other than null: a device's address, or a mark such as `MAP_FAILED`.
    pub may_be_number: bool,
    /// The constant addresses of devices that it is compared with.
    pub addresses: BTreeSet<u64>,
    /// The offset of the last byte of each access, over parameters, locals, globals and their
    /// members. The counter of an enclosing loop is replaced by its highest value.
    pub last_bytes: Vec<Expr>,
    /// The variables that index it just as they are.
    pub index_names: Vec<String>,
}

/// A call by name.
#[derive(Clone, Debug)]
pub struct CallSite {
    pub callee: String,
    /// Its result is a condition, as that of a function which checks its arguments is.
    pub tested: bool,
    pub arguments: Vec<Argument>,
    /// Those that hold where it stands.
    pub guards: Vec<Guard>,
}

impl CallSite {
    /// Whether it is `__builtin_expect`, which only hands its argument back.
    pub fn is_hint(&self) -> bool {
        self.callee == "expect"
    }
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub pointer: Option<Origin>,
    /// The bytes of one element, for the type of pointer that it is passed as.
    pub stride: u64,
    /// For an integer: its value, if that is simple enough to be written in a contract.
    pub value: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Returned {
    Constant(i128),
    ResultOf(String),
}

/// A member of a struct that points to elements, with the member that counts them.
#[derive(Clone, Debug, PartialEq)]
pub struct Buffer {
    pub pointer: String,
    pub length: String,
    pub is_output: bool,
}

/// By name. `None` stands for any function, as behind a pointer.
pub type Callees = BTreeSet<Option<String>>;

/// What one function does, not counting its callees.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    pub params: Vec<String>,
    pub pointers: BTreeMap<Holder, PointerUse>,
    pub calls: Vec<CallSite>,
    /// Those through a pointer, by the name of the variable or member that holds it.
    pub indirect_calls: Vec<CallSite>,
    /// It assigns to something other than a local.
    pub writes_memory: bool,
    /// It has a static local that is not constant.
    pub has_static: bool,
    /// The members that it assigns to, or takes the address of.
    pub written_members: BTreeSet<String>,
    /// What it returns when nothing makes it return early.
    pub returned: Option<Returned>,
    /// Pairs of pointers that probably point into one array: they are subtracted, ordered, or
    /// compared in a loop.
    pub related: Vec<(Holder, Holder)>,
    /// Pairs of pointers that are tested for equality.
    pub equated: Vec<(Holder, Holder)>,
    /// Each pointer that is stored in a member, with that member's name.
    pub stored: Vec<(Origin, String)>,
    /// The first number that is stored in each member.
    pub member_values: BTreeMap<String, Expr>,
    /// The members of unions that it uses, with the guards that hold at any of the uses.
    pub union_members: BTreeMap<String, BTreeSet<Guard>>,
    /// Inclusive upper bounds that tests put on a local or a member.
    pub upper_bounds: BTreeMap<String, Vec<Expr>>,
    /// What is assigned to each local. Every local has an entry.
    pub assigned: BTreeMap<String, Vec<Expr>>,
    /// The variables and members that `++` or `+=` is applied to.
    pub counters: BTreeSet<String>,
    /// It casts a pointer to a type whose alignment is less than its size, as a typedef can make it.
    pub casts_to_unaligned: bool,
    /// The names of all members that it mentions.
    pub members: BTreeSet<String>,
    /// Those of them that it does more with than assign to.
    pub read_members: BTreeSet<String>,
    /// The enumerators that it tests for, passes or stores. One that only ends a loop, sizes an
    /// array or stands in an `assert` is not among them.
    pub enumerators: BTreeSet<String>,
    /// For each expression whose operands are evaluated in any order, what those call.
    pub unordered_calls: BTreeSet<Vec<Callees>>,
    /// What `__LINE__` stands for in it.
    pub line_numbers: BTreeSet<i128>,
}

impl PointerUse {
    /// Whether the pointer's value matters at all. One that is only assigned to need not have any.
    pub fn matters(&self) -> bool {
        self.null_tested
            || self.walked
            || self.read
            || self.written
            || self.string
            || self.escapes
            || self.needed
            || self.read_as_stream
    }

    /// Adds what is known of a pointer that this one is passed as, apart from its indexes.
    pub fn absorb(&mut self, other: &PointerUse) {
        self.null_tested |= other.null_tested;
        self.walked |= other.walked;
        self.overwritten |= other.overwritten && !self.read;
        self.read |= other.read;
        self.written |= other.written;
        self.ends_at_zero |= other.ends_at_zero;
        self.read_before_count |= other.read_before_count;
        self.runs_to_zero |= other.runs_to_zero;
        self.sentinel = self.sentinel.take().or_else(|| other.sentinel.clone());
        self.string |= other.string;
        self.characters_read = self.characters_read.max(other.characters_read);
        self.appended |= other.appended;
        self.escapes |= other.escapes;
        self.may_be_number |= other.may_be_number;
        self.used_whole |= other.used_whole;
        self.needed |= other.needed;
        self.addresses.extend(&other.addresses);
        self.read_as_stream |= other.read_as_stream;
    }
}
