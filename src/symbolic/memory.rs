//! Loads, stores and their checks, at addresses that may depend on the input.

use kpath_runtime::layout::Owner;

use super::decisions::{Kind, Result, Stop};
use super::state::{Extent, Region, State};
use crate::exec::machine::FILL;
use crate::exec::observe::addresses::is_address;
use crate::smt::operators::{Binary, Compare};
use crate::smt::terms::{Op, Range, Value};

/// A load that could be from more places than this has its address pinned. A table for each character
/// or each byte has fewer.
const MOST_PLACES_READ: u64 = 1_024;
/// The same for a store, which gives every one of them a new term.
const MOST_PLACES_WRITTEN: u64 = 64;
/// Bytes that are moved or set take about this fraction of an instruction's time each, and those that have
/// a term a whole one.
const BYTES_PER_INSTRUCTION: u64 = 64;

/// An offset in an object, and what lies there.
type Place = (u64, Value);

/// Objects.
impl State<'_, '_> {
    /// The object that a pointer lies in on every input, unless it has left it by arithmetic.
    pub fn region_of(&mut self, pointer: Value) -> Option<Region> {
        let region = self.region_at(self.terms.split(pointer).1);
        let now = self.region_at(pointer.bits as u64);
        let region = region
            .filter(|it| pointer.term.is_none() || now.is_none_or(|now| now.start == it.start))?;
        for guard in self.memory.guards.remove(&region.start).unwrap_or_default() {
            self.pin(guard);
        }
        Some(region)
    }

    pub fn extent(&self, region: Region) -> Extent {
        match self.memory.extents.get(&region.start) {
            Some(&Extent { size, room }) => Extent { size: self.simplified(size), room },
            None => Extent { size: Value::word(region.size), room: None },
        }
    }

    /// The bytes from its start that have their terms, and that no input has more of.
    pub fn room(&mut self, region: Region) -> u64 {
        let Extent { size, room } = self.extent(region);
        room.filter(|_| size.term.is_some()).unwrap_or_else(|| self.pin(size))
    }

    /// Pins a pointer and the size of its object, for code that is given only their present values.
    pub fn pin_object(&mut self, pointer: Value) -> u64 {
        let address = self.pin(pointer);
        if let Some(region) = self.region_of(Value::word(address)) {
            self.pin(self.extent(region).size);
        }
        address
    }

    /// Whether `size` bytes from an address lie in the `whole` bytes from `start`.
    pub fn fits(&mut self, [address, size]: [Value; 2], start: Value, whole: Value) -> Value {
        let offset = self.terms.binary(Binary::Subtract, address, start);
        let last = self.terms.binary(Binary::Subtract, whole, size);
        let too_large = self.terms.compare(Compare::Less, whole, size);
        let too_far = self.terms.compare(Compare::Less, last, offset);
        let is_outside = self.terms.or(too_large, too_far);
        self.terms.not(is_outside)
    }

    /// Checks an access through a pointer that was derived from `base`.
    pub fn check_access(
        &mut self,
        [base, address, size]: [Value; 3],
        write: bool,
        site: u32,
    ) -> Result {
        let (base, address) = (self.resolve(base), self.resolve(address));
        let is_empty = self.terms.equal(size, Value::word(0));
        let is_usable = |it: &Region| match it.owner {
            Owner::Freed | Owner::Returned => false,
            owner => !write || owner != Owner::Constant,
        };
        match self.region_of(base) {
            Some(region) => {
                let fits =
                    self.fits([address, size], Value::word(region.start), self.extent(region).size);
                let fits = if is_usable(&region) { fits } else { Value::truth(false) };
                let passes = self.terms.or(is_empty, fits);
                self.decide(Kind::Check { site }, passes);
            }
            None => {
                self.pin_object(base);
                if !self.decide(Kind::Hidden, is_empty) && base.bits != 0 {
                    self.pin(address);
                    self.pin(size);
                }
            }
        }
        let [base, address, size] = [base, address, size].map(|it| it.bits as u64);
        self.call(self.symbols.access, &[base, address, size, write.into(), site.into()]).map(drop)
    }

    /// Orders or subtracts two pointers. For those into two objects, nothing is known of the result.
    pub fn on_pointers(
        &mut self,
        both: [Value; 2],
        apply: impl FnOnce(&mut Self, [Value; 2]) -> Value,
    ) -> Value {
        let both = both.map(|pointer| self.resolve(pointer));
        let [first, second] =
            both.map(|it| self.region_at(self.terms.split(it).1).map(|it| it.start));
        let result = apply(self, both);
        if first == second { result } else { self.opaque(result) }
    }

    pub fn forbid_overlap(&mut self, [to, from, size]: [Value; 3]) -> Result {
        let both = [to, from].map(|pointer| self.resolve(pointer));
        let [first, second] = both.map(|it| self.region_of(it).map(|it| it.start));
        if first.is_some() && second.is_some() && first != second {
            return Ok(());
        }
        let words = [to, from, size].map(|it| self.pin(it));
        self.call(self.symbols.no_overlap, &words).map(drop)
    }

    /// A variable on the interpreter's stack.
    pub fn allocate(&mut self, size: u64, alignment: u64) -> Result<u64> {
        let start = self.memory.stack.start.next_multiple_of(alignment);
        // A byte lies between two, so that the end of one is not the start of the next.
        let end = start.checked_add(size).filter(|&end| end < self.memory.stack.end);
        self.memory.stack.start = end.ok_or(Stop::TooLong)? + 1;
        self.memory.variables.push(Region { start, size, owner: Owner::Stack });
        self.memory.forget(start..start + size);
        Ok(start)
    }
}

/// Accesses at known addresses.
impl State<'_, '_> {
    /// Up to 16 bytes, as they are now.
    pub fn read(&mut self, address: u64, size: u64) -> Result<u128> {
        let mut bytes = [0; 16];
        self.call(self.symbols.copy, &[bytes.as_mut_ptr() as u64, address, size.min(16)])?;
        Ok(u128::from_le_bytes(bytes))
    }

    pub fn load_at(&mut self, address: u64, size: u64) -> Result<Value> {
        let region = self.region_of(Value::word(address));
        let now = Value::known(self.read(address, size)?, 8 * size as u32);
        let may_be_unset = region.is_some_and(|it| matches!(it.owner, Owner::Heap | Owner::Stack))
            && !(size == 8 && self.is_pointer(now.bits as u64));
        let is_outside = region.is_none() && self.has_hidden_state;
        let (mut loaded, mut at): (Option<Value>, u64) = (None, 0);
        while at < size {
            let byte = Value::known(now.bits >> (8 * at), 8);
            let (part, count) = match self.stretch_of_a_term(address + at, size - at) {
                // What is not modelled may have changed the bytes.
                Some((part, count)) if part.bits == part.like(now.bits >> (8 * at)).bits => {
                    (part, count)
                }
                _ if is_outside || (may_be_unset && byte.is(FILL.into())) => (self.opaque(byte), 1),
                _ => (byte, 1),
            };
            loaded = Some(loaded.map_or(part, |low| self.terms.concat(part, low)));
            at += count;
        }
        Ok(self.simplified(loaded.unwrap_or(now)))
    }

    /// Any byte of an address may equal [`FILL`] by chance.
    fn is_pointer(&self, word: u64) -> bool {
        is_address(word, self.machine.runtime().arena())
    }

    /// The bytes from an address on that follow each other in one term, and how many they are.
    fn stretch_of_a_term(&mut self, address: u64, most: u64) -> Option<(Value, u64)> {
        let mut bytes = self.memory.bytes.range(address..address + most).peekable();
        let &(_, &(term, first)) = bytes.peek()?;
        let follows = |&(nth, (&at, &byte)): &(u8, (&u64, &(u32, u8)))| {
            at == address + u64::from(nth) && byte == (term, first + nth)
        };
        let count =
            Some((0..).zip(bytes).take_while(follows).count() as u32).filter(|&it| it > 0)?;
        Some((
            self.terms.extract(self.terms.value(term), 8 * u32::from(first), 8 * count),
            count.into(),
        ))
    }

    /// Comes before anything is written.
    fn overwrite(&mut self, address: u64, size: u64) -> Result {
        self.region_of(Value::word(address));
        if let Some(mut old) = self.memory.old.take() {
            for at in address..address + size {
                let byte = self.load_at(at, 1)?;
                old.entry(at).or_insert(byte);
            }
            (self.memory.old, self.record.effort) = (Some(old), self.record.effort + size);
        }
        self.record.effort += size / BYTES_PER_INSTRUCTION;
        self.memory.forget(address..address + size);
        Ok(())
    }

    pub fn store_at(&mut self, address: u64, value: Value) -> Result {
        let size = value.width.div_ceil(8);
        let (value, bytes) = (self.terms.resize(value, 8 * size, false), value.bits.to_le_bytes());
        self.overwrite(address, size.into())?;
        self.call(self.symbols.copy, &[address, bytes.as_ptr() as u64, size.into()])?;
        // A constant gets a term too if it could be taken for unset memory.
        // For the address of a function or a stream, the work of that would differ from job to job.
        let word = value.bits as u64;
        let is_foreign = || size == 8 && self.is_pointer(word) && self.region_at(word).is_none();
        if value.term.is_some() || (bytes.contains(&FILL) && !is_foreign()) {
            let term = self.terms.id(value);
            self.memory
                .bytes
                .extend((0..size as u8).map(|nth| (address + u64::from(nth), (term, nth))));
        }
        Ok(())
    }

    /// Gives bytes the terms of others, of which they are a copy. They may overlap.
    pub fn copy_terms(&mut self, to: u64, from: u64, size: u64) {
        let moved = Vec::from_iter(
            self.memory.bytes.range(from..from + size).map(|(at, &it)| (at - from + to, it)),
        );
        self.record.effort += moved.len() as u64;
        self.memory.forget(to..to + size);
        self.memory.bytes.extend(moved);
    }

    pub fn copy(&mut self, to: u64, from: u64, size: u64) -> Result {
        if size == 0 || to == from {
            return Ok(());
        }
        let source = self.region_of(Value::word(from));
        let mut moved = Vec::from_iter(
            self.memory.bytes.range(from..from + size).map(|(at, &it)| (at - from, it)),
        );
        // Unset bytes stay so in a place where they would not be known by their value.
        if source.is_some_and(|it| matches!(it.owner, Owner::Heap | Owner::Stack)) {
            let mut bytes = vec![0u8; size as usize];
            self.call(self.symbols.copy, &[bytes.as_mut_ptr() as u64, from, size])?;
            for word in bytes.as_chunks_mut().0 {
                if word.contains(&FILL) && self.is_pointer(u64::from_le_bytes(*word)) {
                    word.fill(0);
                }
            }
            for (at, _) in (0..).zip(bytes).filter(|&(_, byte)| byte == FILL) {
                if !self.memory.bytes.contains_key(&(from + at)) {
                    let unset = self.opaque(Value::known(FILL.into(), 8));
                    moved.push((at, (self.terms.id(unset), 0)));
                }
            }
        }
        self.overwrite(to, size)?;
        self.record.effort += moved.len() as u64;
        self.memory.bytes.extend(moved.into_iter().map(|(at, it)| (to + at, it)));
        self.call(self.symbols.copy, &[to, from, size]).map(drop)
    }

    pub fn set(&mut self, to: u64, byte: Value, size: u64) -> Result {
        self.overwrite(to, size)?;
        if byte.term.is_some() {
            let term = self.terms.id(byte);
            self.record.effort += size;
            self.memory.bytes.extend((to..to + size).map(|at| (at, (term, 0))));
        }
        self.call(self.symbols.set, &[to, byte.bits as u64, size]).map(drop)
    }
}

/// Accesses at any address.
impl State<'_, '_> {
    pub fn load(&mut self, address: Value, width: u32) -> Result<Value> {
        let (address, size) = (self.resolve(address), width.div_ceil(8).into());
        let loaded = match self.places(address, size, MOST_PLACES_READ)? {
            Some((offset, places)) => self.choose(offset, &places),
            None => {
                let address = self.pin(address);
                self.load_at(address, size)?
            }
        };
        Ok(self.terms.extract(loaded, 0, width))
    }

    pub fn store(&mut self, address: Value, value: Value) -> Result {
        let (address, size) = (self.resolve(address), value.width.div_ceil(8));
        let Some((offset, places)) = self.places(address, size.into(), MOST_PLACES_WRITTEN)? else {
            let address = self.pin(address);
            return self.store_at(address, value);
        };
        let (start, value) =
            ((address.bits - offset.bits) as u64, self.terms.resize(value, 8 * size, false));
        for (at, _) in places {
            // It is loaded again, since places may overlap.
            let (is_here, old) =
                (self.terms.equal(offset, Value::word(at)), self.load_at(start + at, size.into())?);
            let new = self.terms.select(is_here, value, old);
            self.store_at(start + at, new)?;
        }
        Ok(())
    }

    pub fn copy_any(&mut self, to: Value, from: Value, size: Value) -> Result {
        match self.pin(size) {
            0 => Ok(()),
            size @ ..=8 if to.term.or(from.term).is_some() => {
                let value = self.load(from, 8 * size as u32)?;
                self.store(to, value)
            }
            size => {
                let (to, from) = (self.pin(to), self.pin(from));
                self.copy(to, from, size)
            }
        }
    }

    pub fn set_any(&mut self, to: Value, byte: Value, size: Value) -> Result {
        match self.pin(size) {
            0 => Ok(()),
            size => {
                let (to, byte) = (self.pin(to), self.terms.extract(byte, 0, 8));
                self.set(to, byte, size)
            }
        }
    }

    /// The offset of an address in its object, and each that it can be with what lies there. `None` if it
    /// is better pinned.
    fn places(
        &mut self,
        address: Value,
        size: u64,
        most: u64,
    ) -> Result<Option<(Value, Vec<Place>)>> {
        let Some(region) = address.term.and_then(|_| self.region_of(address)) else {
            return Ok(None);
        };
        let start = Value::word(region.start);
        let fits = self.fits([address, Value::word(size)], start, self.extent(region).size);
        if !self.decide(Kind::Hidden, fits) {
            return Ok(None);
        }
        let offset = self.terms.binary(Binary::Subtract, address, start);
        let (Range { lo, hi }, stride) = (self.terms.range(offset), self.stride(offset).max(1));
        let (now, last) = (offset.bits as u64, hi.min((self.room(region) - size).into()) as u64);
        let first = now - (now - lo.max(0) as u64) / stride * stride;
        if (last - first) / stride >= most {
            return Ok(None);
        }
        let mut places = Vec::new();
        for at in (first..=last).step_by(stride as usize) {
            places.push((at, self.load_at(region.start + at, size)?));
            self.record.effort += 1;
        }
        // The address of a function changes with any edit of its file, and with it so would Z3's answers.
        let is_fit =
            |it: Value| self.terms.is_exact(it) && self.symbols.at(it.bits as u64).is_none();
        Ok(places.iter().all(|&(_, it)| is_fit(it)).then_some((offset, places)))
    }

    /// A number that divides the difference of any two values of a word. It is zero for a constant.
    pub fn stride(&self, value: Value) -> u64 {
        let of = |id| self.stride(self.terms.value(id));
        let stride = match self.terms.op(value) {
            Op::Constant(_) => return 0,
            Op::Binary(Binary::Add | Binary::Subtract, a, b) => {
                greatest_common_divisor(of(a), of(b))
            }
            Op::Binary(Binary::Multiply, _, by) if self.terms.value(by).term.is_none() => {
                self.terms.value(by).signed().unsigned_abs() as u64
            }
            _ => 1,
        };
        // What wraps around keeps only its factors of two.
        if self.terms.range(value) == Range::full(64) {
            stride & stride.wrapping_neg()
        } else {
            stride
        }
    }

    /// What lies at an offset. Neighbours that are equal, as in a table of characters, take one test.
    fn choose(&mut self, offset: Value, places: &[Place]) -> Value {
        let (low, high) = places.split_at(places.len() / 2);
        if low.is_empty() {
            return high[0].1;
        }
        let is_low = self.terms.compare(Compare::Less, offset, Value::word(high[0].0));
        let (low, high) = (self.choose(offset, low), self.choose(offset, high));
        self.terms.select(is_low, low, high)
    }
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
