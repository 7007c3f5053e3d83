//! Guesses what a contract leaves unsaid about a pointer, from declarations, names and use.
//!
//! A guess is a clause like any other, so the user can pass it back, corrected, as a `--require`.

mod lengths;
mod other_sizes;
mod sharing;
pub mod unions;

use super::evidence::{Clues, Evidence};
use super::expr::{Binary, Builtin, Clause, Expr, Quantifier};
use super::intervals::Intervals;
use super::names;
use super::place::{self, plus};
use super::polynomial::{Polynomial, simplified};
use super::revisions::{Counts, Revisable, Revisions};
use super::subject::{Brackets, Subject};
use super::tree::{binary, mentions};
use super::usage::{Holder, PointerUse};
use crate::model::ctype::{CType, Field, Kind, TypeId, Variable};

/// The bytes of a buffer that is written to and has no length: room for a line of text.
const AMPLE_BYTES: i128 = 256;
/// The longest text that such a buffer begins with, so that most of it is free.
const TEXT_IN_BUFFER: i128 = 16;
/// How far a string may go on past a pointer to its end. Without more text there, a look past the end finds
/// the terminator, and no test shows it.
const TEXT_PAST_THE_END: i128 = 1;
/// A constant index beyond this is more likely a mask than the size of a table.
const LARGEST_GUESS: i128 = 4096;
/// Bytes that are only read get this many times the usual length, since one value often takes
/// several of them.
const BYTES_PER_VALUE: i128 = 4;

/// A parameter, or a member of a record.
#[derive(Clone, Debug)]
pub struct Neighbour {
    pub place: Expr,
    pub name: String,
    pub ty: TypeId,
    pub holder: Holder,
}

impl Neighbour {
    pub fn variable(variable: &Variable, holder: Holder) -> Neighbour {
        let name = variable.name.clone();
        Neighbour { place: Expr::Name(name.clone()), name, ty: variable.ty, holder }
    }

    pub fn params(subject: Subject<'_>) -> Vec<Neighbour> {
        let params = subject.params.iter().enumerate();
        params.map(|(at, param)| Neighbour::variable(&param.variable, Holder::Param(at))).collect()
    }

    pub fn member(record: &Expr, field: &Field) -> Neighbour {
        let (name, holder) = (field.name.clone(), Holder::Field(field.name.clone()));
        Neighbour { place: place::member(record, &name), name, ty: field.ty, holder }
    }
}

/// A pointer among its neighbours.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub neighbours: &'a [Neighbour],
    pub position: usize,
    pub dimensions: &'a [Brackets],
}

impl<'a> Setting<'a> {
    fn pointer(&self) -> &'a Neighbour {
        &self.neighbours[self.position]
    }

    fn of_neighbour(&self, position: usize) -> Setting<'a> {
        Setting { position, dimensions: &[], ..*self }
    }
}

#[derive(Clone, Copy)]
pub struct Guesser<'a> {
    pub subject: Subject<'a>,
    pub evidence: &'a Evidence,
    pub stated: &'a [Clause],
    pub intervals: &'a Intervals,
    pub revisions: &'a Revisions,
    /// The length of an array that nothing gives a length.
    pub ample: i128,
}

pub struct Guess {
    /// The first says how much memory the pointer has. The others make that meaningful.
    pub clauses: Vec<Expr>,
    pub revisable: Option<Revisable>,
}

#[derive(Clone, PartialEq)]
enum Size {
    Elements(Expr),
    String,
    /// A string in a buffer of so many elements.
    Buffer(Expr),
    /// It marks the end of this other pointer's elements.
    EndOf(Expr),
    /// It marks the end of a part of this other pointer's string.
    EndInText(Expr),
    /// It points somewhere among them.
    Inside(Expr),
}

/// What is done with a pointer, in terms of its elements.
struct Accesses {
    clues: Clues,
    highest_indexes: Vec<Polynomial>,
    /// More than its first element is used.
    is_array: bool,
}

impl Guesser<'_> {
    /// Clauses that say how much memory a pointer has.
    pub fn extent(&self, setting: &Setting<'_>, nullable: bool) -> Guess {
        let pointer = setting.pointer();
        let place = || pointer.place.clone();
        let mut clauses = Vec::new();
        let first = self.size(setting, &mut clauses);
        let (size, revisable) = self.revised(setting, first.clone());
        let valid = match &size {
            Size::EndOf(start) => {
                let end = binary(Binary::Add, start.clone(), place::len_of(start));
                return Guess { clauses: vec![binary(Binary::Equal, place(), end)], revisable };
            }
            Size::EndInText(start) => {
                let (mut clauses, rest) = (inside(pointer, start), place::len_of(&pointer.place));
                clauses.push(binary(Binary::LessEqual, rest, Expr::Int(TEXT_PAST_THE_END)));
                return Guess { clauses, revisable };
            }
            Size::Inside(start) => {
                let (mut clauses, rest) = (inside(pointer, start), place::len_of(&pointer.place));
                // A string has a terminator, which the end of a buffer is not.
                let is_string = self.evidence.of(&pointer.holder).uses.string;
                clauses.extend(is_string.then(|| binary(Binary::LessEqual, Expr::Int(1), rest)));
                clauses.extend(self.order_in_shared_array(setting, start));
                return Guess { clauses, revisable };
            }
            Size::String => Expr::Call(Builtin::ValidString, vec![place()]),
            Size::Elements(len) => self.valid(pointer, len),
            Size::Buffer(len) => {
                clauses.push(self.ends_in_zeros(pointer, len));
                self.valid(pointer, len)
            }
        };
        let null = nullable.then_some(Expr::Null);
        let same = self.same_as(setting, &first).filter(|_| size == first);
        let others = null.into_iter().chain(same).map(|to| binary(Binary::Equal, place(), to));
        let any = others.chain([valid]).reduce(|a, b| binary(Binary::Or, a, b));
        clauses.splice(0..0, any);
        Guess { clauses, revisable }
    }

    pub fn is_string(&self, setting: &Setting<'_>) -> bool {
        self.size(setting, &mut Vec::new()) == Size::String
    }

    /// Clauses that give a flexible array member its length.
    pub fn flexible_extent(&self, setting: &Setting<'_>) -> Vec<Expr> {
        let (pointer, mut clauses) = (setting.pointer(), Vec::new());
        let accesses = Accesses { is_array: true, ..self.accesses(pointer) };
        let len = self.length(setting, &accesses, &mut clauses);
        let equation = len.map(|len| binary(Binary::Equal, place::len_of(&pointer.place), len));
        equation.into_iter().chain(clauses).collect()
    }

    /// The number of elements that its neighbours give it, whatever else is known.
    fn length_by_neighbours(&self, setting: &Setting<'_>) -> Option<Expr> {
        self.length_by_use(setting).or_else(|| self.length_by_name(setting))
    }

    fn valid(&self, pointer: &Neighbour, len: &Expr) -> Expr {
        let last = simplified(plus(len.clone(), -1));
        let location = match last {
            Expr::Int(0) => pointer.place.clone(),
            last => {
                let range = Expr::Range(Box::new(Expr::Int(0)), Box::new(last));
                binary(Binary::Add, pointer.place.clone(), range)
            }
        };
        let builtin = if self.is_constant(pointer) { Builtin::ValidRead } else { Builtin::Valid };
        Expr::Call(builtin, vec![location])
    }

    /// The clause that gives a buffer a terminator, and leaves a large one mostly free.
    fn ends_in_zeros(&self, pointer: &Neighbour, len: &Expr) -> Expr {
        let mut name = "i".to_owned();
        while self.subject.variables().any(|variable| variable.name == name) {
            name.push('_');
        }
        let index = || Expr::Name(name.clone());
        let from = match len {
            Expr::Int(len) => Expr::Int(TEXT_IN_BUFFER.min(len - 1)),
            len => simplified(plus(len.clone(), -1)),
        };
        let range = binary(
            Binary::And,
            binary(Binary::LessEqual, from, index()),
            binary(Binary::Less, index(), len.clone()),
        );
        let element = Expr::Index(Box::new(pointer.place.clone()), Box::new(index()));
        let claim = binary(Binary::Implies, range, binary(Binary::Equal, element, Expr::Int(0)));
        Expr::Quantified(Quantifier::ForAll, vec![name], Box::new(claim))
    }

    /// Tries the declaration, related pointers, signs of a string, a length among the neighbours
    /// and constant indexes, in that order. What must hold of the neighbours for the guess to make
    /// sense goes to `side_clauses`.
    fn size(&self, setting: &Setting<'_>, side_clauses: &mut Vec<Expr>) -> Size {
        let accesses = self.accesses(setting.pointer());
        match setting.dimensions.first() {
            Some(Brackets::Variable(len))
                if place::atoms(len).into_iter().all(|atom| self.is_integer(atom)) =>
            {
                return Size::Elements(len.clone());
            }
            Some(&Brackets::Fixed(len)) => {
                let len = Expr::Int(len.into());
                let count = self.length_by_neighbours(setting);
                let count = count.filter(|count| place::is_atom(count) && accesses.is_array);
                side_clauses
                    .extend(count.map(|count| within(count, Binary::LessEqual, len.clone())));
                return Size::Elements(len);
            }
            _ => {}
        }
        if let Some(size) = self.size_in_shared_array(setting) {
            return size;
        }
        let mut bounds = Vec::new();
        let len = self.length(setting, &accesses, &mut bounds);
        if let Some(size) = self.size_of_text(setting, &accesses, len.as_ref()) {
            return size;
        }
        side_clauses.append(&mut bounds);
        let Some(len) = len else {
            return self.size_without_length(setting, &accesses, side_clauses);
        };
        let is_unguarded = |index: &Expr| {
            !self.evidence.compared.contains(&index.to_string())
                && !place::atoms(&len).contains(&index)
        };
        let unguarded = self.index_neighbours(setting).into_iter().filter(is_unguarded);
        side_clauses.extend(unguarded.map(|index| within(index, Binary::Less, len.clone())));
        Size::Elements(len)
    }

    /// For a pointer that needs a terminator. `len` is the length that it would otherwise have.
    fn size_of_text(
        &self,
        setting: &Setting<'_>,
        accesses: &Accesses,
        len: Option<&Expr>,
    ) -> Option<Size> {
        let (pointee, uses) = (self.pointee(setting.pointer()), &accesses.clues.uses);
        let counter = len.filter(|len| self.is_own_length(setting, len));
        // A buffer whose length is given and used need not have a terminator, so a scan for one is a fault.
        let is_counted = counter.is_some() && self.length_by_use(setting).is_some();
        // With no terminator, every full turn of such a loop would read past the end.
        if pointee.kind == Kind::Char
            && uses.read_before_count
            && !uses.written
            && len.is_some_and(|len| self.is_only_a_limit(setting, len))
        {
            return Some(Size::String);
        }
        if !pointee.is_integer() || pointee.size > 8 || !(uses.string || uses.runs_to_zero) {
            return None;
        }
        match counter {
            Some(len) if uses.written && (uses.string || !is_counted) => {
                Some(Size::Buffer(len.clone()))
            }
            _ if uses.appended => Some(Size::Buffer(Expr::Int(AMPLE_BYTES))),
            _ if uses.string => Some(Size::String),
            _ => (!is_counted && (counter.is_none() || pointee.kind == Kind::Char))
                .then_some(Size::String),
        }
    }

    fn size_without_length(
        &self,
        setting: &Setting<'_>,
        accesses: &Accesses,
        side_clauses: &mut Vec<Expr>,
    ) -> Size {
        let (pointer, clues) = (setting.pointer(), &accesses.clues);
        let (pointee, uses, open_ended) =
            (self.pointee(pointer), &clues.uses, clues.is_open_ended());
        let indexes = self.index_neighbours(setting);
        let constants = accesses.highest_indexes.iter().filter_map(Polynomial::value);
        let highest = constants.filter(|&index| index < LARGEST_GUESS).max();
        let is_only_read = self.is_constant(pointer) || !uses.written;
        let is_text = pointee.kind == Kind::Char
            && (uses.ends_at_zero || (is_only_read && (open_ended || highest <= Some(0))));
        let is_terminated = pointee.is_integer() && pointee.size <= 8 && uses.ends_at_zero;
        if is_text || (is_terminated && open_ended && indexes.is_empty()) {
            return Size::String;
        }
        let at_least = highest.map_or(1, |highest| highest.max(0) + 1);
        if !open_ended && (accesses.is_array || !self.may_have_several(setting, accesses)) {
            return Size::Elements(Expr::Int(at_least));
        }
        if uses.written
            && uses.sentinel.is_none()
            && !is_raw_memory(pointee)
            && indexes.is_empty()
            && let Some(total) = self.sum_of_other_lengths(setting)
        {
            return Size::Elements(total);
        }
        let ample = match (pointee.size, uses.written) {
            (..=1, true) => AMPLE_BYTES,
            (..=1, false) => BYTES_PER_VALUE * self.ample,
            _ => self.ample,
        };
        // An index that the contract bounds gets the elements that it can select.
        let stated = indexes.iter().map(|index| self.intervals.of(index).hi);
        let reached = stated.filter(|&hi| hi < LARGEST_GUESS).max().map_or(0, |hi| hi + 1);
        let len = at_least.max(ample).max(reached);
        side_clauses.extend(self.sentinel(pointer, uses, len - 1));
        let len = Expr::Int(len);
        side_clauses
            .extend(indexes.into_iter().map(|index| within(index, Binary::Less, len.clone())));
        Size::Elements(len)
    }

    /// The clause that ends an array of pointers or records which a loop reads up to a zero.
    fn sentinel(&self, array: &Neighbour, uses: &PointerUse, last: i128) -> Option<Expr> {
        let element = place::element(&array.place, last);
        let end = match &uses.sentinel {
            Some(member) => place::member(&element, member),
            None if uses.runs_to_zero => element,
            None => return None,
        };
        let ty = &self.subject.types[self.subject.type_of(&end)?];
        let zero = if ty.is_pointer() { Expr::Null } else { Expr::Int(0) };
        (ty.is_pointer() || ty.is_number()).then(|| binary(Binary::Equal, end, zero))
    }

    fn accesses(&self, pointer: &Neighbour) -> Accesses {
        let (clues, pointee) = (self.evidence.of(&pointer.holder), self.pointee(pointer));
        let mut highest_indexes = clues.highest_indexes(pointee.size);
        // Bytes that lie past a struct are more likely a mistake than a sign of an array of them.
        if !matches!(pointee.kind, Kind::Record { .. }) {
            highest_indexes
                .extend(clues.highest_inner_index(pointee.size).map(Polynomial::constant));
        }
        let is_array = clues.uses.walked
            || clues.unbounded
            || highest_indexes.iter().any(|index| index.value() != Some(0));
        Accesses { clues, highest_indexes, is_array }
    }

    fn may_have_several(&self, setting: &Setting<'_>, accesses: &Accesses) -> bool {
        let uses = &accesses.clues.uses;
        accesses.is_array
            || !setting.dimensions.is_empty()
            || (is_raw_memory(self.pointee(setting.pointer())) && (uses.escapes || !uses.read))
    }

    fn pointee(&self, pointer: &Neighbour) -> &CType {
        let types = self.subject.types;
        &types[types.element(pointer.ty).unwrap_or(pointer.ty)]
    }

    fn is_constant(&self, pointer: &Neighbour) -> bool {
        matches!(self.subject.types[pointer.ty].kind, Kind::Pointer { to_const: true, .. })
    }

    fn is_integer(&self, place: &Expr) -> bool {
        matches!(self.subject.kind_of(place), Some(Kind::Int { .. }))
    }

    /// Whether a stated clause mentions the variable that a place starts from.
    fn is_stated(&self, place: &Expr) -> bool {
        let is_mentioned = |name| self.stated.iter().any(|clause| mentions(&clause.expr, name));
        place::root(place).is_some_and(is_mentioned)
    }

    /// Whether a guess may make a length or an index of a place.
    fn is_count(&self, place: &Expr) -> bool {
        self.is_integer(place)
            && self.intervals.of(place).hi >= 0
            && match self.revisions.counts {
                Counts::All => true,
                Counts::Unstated => !self.is_stated(place),
                Counts::None => false,
            }
    }

    /// The integer parameters are needed to tell the `l` of `l, r` from a length.
    fn is_index_name(&self, name: &str) -> bool {
        let params = self.subject.params.iter().map(|param| &param.variable);
        let integers = params.filter(|param| self.subject.types[param.ty].is_integer());
        let integers: Vec<_> = integers.map(|param| param.name.as_str()).collect();
        names::is_index(name) || names::bounds_a_range(name, &integers)
    }

    fn is_length_name(&self, name: &str) -> bool {
        names::is_length(name) && (names::is_index(name) || !self.is_index_name(name))
    }
}

/// The clauses that put a pointer into the array of `start`. Its length is what is left of the array from it on.
fn inside(pointer: &Neighbour, start: &Expr) -> Vec<Expr> {
    let (whole, rest) = (place::len_of(start), place::len_of(&pointer.place));
    let end = binary(Binary::Add, start.clone(), whole.clone());
    let at = binary(Binary::Subtract, end, rest.clone());
    vec![binary(Binary::Equal, pointer.place.clone(), at), binary(Binary::LessEqual, rest, whole)]
}

fn is_raw_memory(pointee: &CType) -> bool {
    pointee.kind == Kind::Void
        || (pointee.size == 1 && pointee.is_integer() && pointee.kind != Kind::Bool)
}

/// `0 <= value && value < end`, or with `<=`.
fn within(value: Expr, operator: Binary, end: Expr) -> Expr {
    binary(
        Binary::And,
        binary(Binary::LessEqual, Expr::Int(0), value.clone()),
        binary(operator, value, end),
    )
}
