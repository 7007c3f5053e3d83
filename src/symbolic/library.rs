//! Calls of the C library. Those that have a [`Meaning`] get terms; the others only run.

use kpath_runtime::layout::Owner;
use kpath_runtime::library::{Function, Meaning};

use super::decisions::{Kind, Result, Stop};
use super::doubt::Doubt;
use super::operations;
use super::state::{Extent, State};
use crate::input::plan::{RootKind, Shape};
use crate::instrument::code::{Operation, Passing};
use crate::smt::operators::{Binary, Compare};
use crate::smt::terms::Value;

const NO_LIMIT: Value = Value { bits: u64::MAX as u128, width: 64, term: None };
/// An allocation that could be larger than this could also be given up.
const LARGEST_ALLOCATION: u64 = 1 << 20;
/// The bytes of a string that get terms.
const LONGEST_SCAN: u64 = 1_024;

impl State<'_, '_> {
    /// Returns a word, or the bits of a floating number.
    pub fn library(
        &mut self,
        symbol: usize,
        arguments: &[(Value, Passing)],
        returns_float: bool,
    ) -> Result<Value> {
        let (function, entry) = (self.symbols.addresses[symbol], self.symbols.entries[symbol]);
        let (check, values) =
            (self.pending_check.take(), Vec::from_iter(arguments.iter().map(|it| it.0)));
        let meaning =
            entry.and_then(|it| it.meaning).filter(|&it| has_arguments_for(it, arguments));
        if entry.is_some_and(|it| it.can_fail_to_allocate) {
            self.decide_failure();
        }
        if let Some(meaning) = meaning.filter(|&it| it != Meaning::Prints) {
            return self.compute(meaning, function, &values);
        }
        self.has_effects = true;
        let is_fixed = |it: &mut Self, &(value, passing): &(Value, Passing)| {
            let is_constant = |it: &Self| {
                it.region_at(value.bits as u64).is_some_and(|it| it.owner == Owner::Constant)
            };
            value.term.is_none()
                && (passing != Passing::Pointer || value.bits == 0 || is_constant(it))
        };
        let varies = !arguments.iter().all(|argument| is_fixed(self, argument));
        let takes_pointers = arguments.iter().any(|&(_, passing)| passing == Passing::Pointer);
        let is_unknown =
            entry.is_none() && !self.machine.target.build.sources.libraries.paths.is_empty();
        if is_unknown || (varies && takes_pointers && meaning.is_none()) {
            self.doubt(Doubt::Concrete);
        }
        let called = check
            .map_or(Ok(0), |(hook, words)| self.call_with(hook, &words))
            .and_then(|_| self.call_passing(function, arguments));
        // Other values might have let the run go on.
        if called.is_err() && varies && !entry.is_some_and(|it: &Function| it.exits) {
            self.doubt(Doubt::Concrete);
        }
        self.has_hidden_state |= varies && meaning.is_none();
        let result = Value::word(called?[usize::from(returns_float)]);
        Ok(if varies && self.region_at(result.bits as u64).is_none() {
            self.opaque(result)
        } else {
            result
        })
    }

    fn compute(&mut self, meaning: Meaning, function: u64, a: &[Value]) -> Result<Value> {
        let most = |position: usize| a.get(position).copied().unwrap_or(NO_LIMIT);
        let operation = match meaning {
            Meaning::Absolute => Operation::Absolute,
            Meaning::SwapsBytes => Operation::Reverse(8),
            Meaning::ToUpper | Meaning::ToLower => {
                // glibc takes a negative `char` for the same byte without its sign.
                let above = self.terms.binary(Binary::Add, a[0], a[0].like(128));
                let is_negative = self.terms.compare(Compare::Less, above, above.like(127));
                let byte = self.terms.and(a[0], a[0].like(255));
                let character = self.terms.select(is_negative, byte, a[0]);
                return Ok(self.change_case(character, meaning == Meaning::ToUpper));
            }
            Meaning::Length => return self.length(a[0], most(1)),
            Meaning::ComparesBytes => {
                a[..2]
                    .iter()
                    .try_for_each(|&it| self.check_access([it, it, a[2]], false, self.site))?;
                return self.compare([a[0], a[1]], a[2], false, false);
            }
            Meaning::ComparesStrings { ignores_case } => {
                return self.compare([a[0], a[1]], most(2), true, ignores_case);
            }
            Meaning::FindsByte | Meaning::FindsCharacter => {
                return self.find(a[0], a[1], most(2), meaning == Meaning::FindsCharacter);
            }
            Meaning::Allocates | Meaning::Reallocates | Meaning::Frees => {
                return self.manage(meaning, function, a);
            }
            _ => return self.write(meaning, a).map(|()| a[0]),
        };
        operations::apply(self.terms, operation, a, a[0].width).ok_or(Stop::Unsupported)
    }

    fn change_case(&mut self, character: Value, to_upper: bool) -> Value {
        let first = character.like(if to_upper { b'a' } else { b'A' }.into());
        let position = self.terms.binary(Binary::Subtract, character, first);
        let is_letter = self.terms.compare(Compare::Less, position, position.like(26));
        let changed =
            self.terms.binary(Binary::Xor, character, character.like((b'a' ^ b'A').into()));
        self.terms.select(is_letter, changed, character)
    }
}

/// A program may declare a function of the C library in its own way.
fn has_arguments_for(meaning: Meaning, arguments: &[(Value, Passing)]) -> bool {
    let widths = Vec::from_iter(arguments.iter().map(|(value, _)| value.width));
    match meaning {
        Meaning::Prints => true,
        _ if arguments
            .iter()
            .any(|&(_, it)| !matches!(it, Passing::Integer | Passing::Pointer)) =>
        {
            false
        }
        Meaning::Absolute | Meaning::SwapsBytes | Meaning::ToUpper | Meaning::ToLower => {
            matches!(widths[..], [16 | 32 | 64])
        }
        Meaning::Length | Meaning::Allocates => matches!(widths[..], [64] | [64, 64]),
        Meaning::ComparesStrings { .. } => matches!(widths[..], [64, 64] | [64, 64, 64]),
        Meaning::ComparesBytes | Meaning::Copies { .. } | Meaning::CopiesAndPads => {
            widths == [64; 3]
        }
        Meaning::FindsByte | Meaning::Sets => widths == [64, 32, 64],
        Meaning::FindsCharacter => widths == [64, 32],
        Meaning::CopiesString | Meaning::Appends | Meaning::Reallocates => widths == [64; 2],
        Meaning::Frees => widths == [64],
    }
}

/// Reading strings.
impl State<'_, '_> {
    /// Goes through up to `most` bytes behind some pointers together. `look` is given the position and the
    /// bytes there, and says whether that ends it and with what result.
    fn scan<const N: usize>(
        &mut self,
        pointers: [Value; N],
        (most, otherwise): (Value, Value),
        look: impl Fn(&mut Self, u64, [Value; N]) -> (Value, Value),
    ) -> Result<Value> {
        let is_empty = self.terms.equal(most, Value::word(0));
        let starts = pointers.map(|pointer| self.pin(pointer));
        let regions =
            starts.map(|start| self.region_of(Value::word(start)).filter(|it| it.start <= start));
        if regions
            .iter()
            .flatten()
            .filter(|it| !matches!(it.owner, Owner::Freed | Owner::Returned))
            .count()
            < N
        {
            if !self.decide(Kind::Hidden, is_empty) {
                starts.map(Value::word).iter().try_for_each(|&it| {
                    self.check_access([it, it, it.like(1)], false, self.site)
                })?;
                return Err(Stop::Unsupported);
            }
            return Ok(otherwise);
        }
        let objects = Vec::from_iter(starts.into_iter().zip(regions.into_iter().flatten()));
        let rooms =
            objects.iter().map(|&(start, it)| (it.start + self.room(it)).saturating_sub(start));
        let room = rooms.min().unwrap_or(0);
        let (mut goes_on, mut overruns, mut ends) =
            (Value::truth(true), Value::truth(false), Vec::new());
        for position in 0.. {
            let is_wanted = self.terms.compare(Compare::Less, Value::word(position), most);
            goes_on = self.terms.and(goes_on, is_wanted);
            if goes_on.is(0) || position == room {
                break;
            } else if position == LONGEST_SCAN {
                return Err(Stop::TooLong);
            }
            let mut bytes = [Value::default(); N];
            for (byte, &(start, region)) in bytes.iter_mut().zip(&objects) {
                let offset = Value::word(start + position - region.start);
                let is_inside = self.terms.compare(Compare::Less, offset, self.extent(region).size);
                let is_fine = self.terms.implies(goes_on, is_inside);
                let is_wrong = self.terms.not(is_fine);
                (overruns, *byte) =
                    (self.terms.or(overruns, is_wrong), self.load_at(start + position, 1)?);
            }
            let (stops, result) = look(self, position, bytes);
            ends.push((is_wanted, stops, result));
            let passes = self.terms.not(stops);
            goes_on = self.terms.and(goes_on, passes);
        }
        let overruns = self.terms.or(overruns, goes_on);
        let is_fine = self.terms.not(overruns);
        self.require(is_fine, self.site)?;
        Ok(ends.into_iter().rfold(otherwise, |later, (is_wanted, stops, result)| {
            let here = self.terms.select(stops, result, later);
            self.terms.select(is_wanted, here, otherwise)
        }))
    }

    pub fn length(&mut self, string: Value, most: Value) -> Result<Value> {
        let otherwise = if most == NO_LIMIT { Value::word(0) } else { most };
        self.scan([string], (most, otherwise), |it, position, [byte]| {
            (it.terms.equal(byte, byte.like(0)), Value::word(position))
        })
    }

    fn compare(
        &mut self,
        sides: [Value; 2],
        most: Value,
        are_strings: bool,
        ignores_case: bool,
    ) -> Result<Value> {
        self.scan(sides, (most, Value::known(0, 32)), |it, _, bytes| {
            let [a, b] =
                bytes.map(|byte| if ignores_case { it.change_case(byte, false) } else { byte });
            let is_same = it.terms.equal(a, b);
            let mut stops = it.terms.not(is_same);
            for side in bytes.into_iter().filter(|_| are_strings) {
                let ends = it.terms.equal(side, side.like(0));
                stops = it.terms.or(stops, ends);
            }
            let [a, b] = [a, b].map(|byte| it.terms.resize(byte, 32, false));
            (stops, it.terms.binary(Binary::Subtract, a, b))
        })
    }

    fn find(&mut self, start: Value, wanted: Value, most: Value, is_string: bool) -> Result<Value> {
        let (wanted, null) = (self.terms.extract(wanted, 0, 8), Value::word(0));
        self.scan([start], (most, null), |it, position, [byte]| {
            let is_it = it.terms.equal(byte, wanted);
            let ends =
                if is_string { it.terms.equal(byte, byte.like(0)) } else { Value::truth(false) };
            (
                it.terms.or(is_it, ends),
                it.terms.select(is_it, Value::word(start.bits as u64 + position), null),
            )
        })
    }
}

/// Writing and allocating. Sizes are checked as terms, and pinned only then.
impl State<'_, '_> {
    fn write(&mut self, meaning: Meaning, a: &[Value]) -> Result {
        let (mut to, site) = (self.resolve(a[0]), self.site);
        if meaning == Meaning::Appends {
            let end = self.length(to, NO_LIMIT)?;
            to = self.terms.binary(Binary::Add, to, end);
        }
        let size = match meaning {
            Meaning::CopiesString | Meaning::Appends => {
                let length = self.length(a[1], NO_LIMIT)?;
                self.terms.binary(Binary::Add, length, Value::word(1))
            }
            _ => a[2],
        };
        let copied =
            if meaning == Meaning::CopiesAndPads { self.length(a[1], size)? } else { size };
        if meaning != Meaning::Sets {
            self.check_access([a[1], a[1], copied], false, site)?;
        }
        self.check_access([a[0], to, size], true, site)?;
        match meaning {
            Meaning::Sets => return self.set_any(to, a[1], size),
            Meaning::Copies { may_overlap: true } => {}
            _ => self.forbid_overlap([to, a[1], copied])?,
        }
        self.copy_any(to, a[1], copied)?;
        let (rest, padding) = (
            self.terms.binary(Binary::Add, to, copied),
            self.terms.binary(Binary::Subtract, size, copied),
        );
        self.set_any(rest, Value::known(0, 8), padding)
    }

    /// Decides whether this is the allocation that fails.
    fn decide_failure(&mut self) {
        let plan = &self.machine.target.plan;
        self.allocations += 1;
        let root = plan.roots.iter().find(|root| matches!(root.kind, RootKind::FailingAllocation));
        let failing = match root.map(|root| &root.shape) {
            Some(&Shape::Number { slot, .. }) => self.slot(slot),
            _ => Value::word(0),
        };
        let fails = self.terms.equal(failing, Value::word(self.allocations));
        if fails.is(0) || self.machine.runtime().allocation_failed() {
            self.doubt(Doubt::FailingAllocation);
        }
        self.decide(Kind::Hidden, fails);
    }

    fn manage(&mut self, meaning: Meaning, function: u64, a: &[Value]) -> Result<Value> {
        self.has_effects = true;
        let (old, sizes) = match meaning {
            Meaning::Allocates => (0, a),
            Meaning::Frees => (self.pin(a[0]), &a[1..]),
            _ => (self.pin_object(a[0]), &a[1..]),
        };
        let (old_size, mut size) = (self.region_at(old).map_or(0, |it| it.size), Value::word(1));
        for &factor in sizes {
            let is_small =
                self.terms.compare(Compare::Less, factor, Value::word(LARGEST_ALLOCATION));
            if !self.decide(Kind::Hidden, is_small) {
                self.doubt(Doubt::Concrete);
            }
            size = self.terms.binary(Binary::Multiply, size, factor);
        }
        // What a new object starts with depends on its size, unless it is unset.
        if meaning == Meaning::Reallocates || sizes.len() > 1 {
            self.pin(size);
        }
        let new = self.call_with(function, a)?;
        if meaning != Meaning::Frees && new != 0 {
            self.memory.extents.insert(new, Extent { size, room: None });
            self.copy_terms(new, old, old_size.min(size.bits as u64));
        }
        Ok(Value::word(new))
    }
}
