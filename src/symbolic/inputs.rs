//! Gives the bytes of an input that has been placed the terms of its slots.

use kpath_runtime::layout::Owner;

use super::decisions::Result;
use super::doubt::Doubt;
use super::state::{Extent, State};
use crate::exec::stepping::Places;
use crate::input::plan::{Array, Layout, Plan, Pointee, Root, RootKind, Shape};
use crate::smt::operators::{Binary, Compare, Float};
use crate::smt::terms::Value;

/// An array that can have no more bytes than this gets the terms of all of them, in the margin behind its
/// object where it is shorter now. Its length then need not be pinned.
const MOST_ROOM: u64 = 2_048;
/// The numbers that get terms. Each takes as long as some ten instructions.
const MOST_NUMBERS: u64 = 4_096;
const INSTRUCTIONS_PER_NUMBER: u64 = 4;
/// A pointer that is null now would otherwise hold this, plus a cell for each slot. No object lies there.
const ABSENT: u64 = 0x3000_0000_0000;
/// The names of queues, beside those of the plan's objects.
const FIRST_QUEUE: u64 = 1 << 32;

struct Planter<'p, 's, 'a> {
    state: &'p mut State<'s, 'a>,
    plan: &'a Plan,
    numbers: u64,
    guards: Vec<(u64, Value)>,
}

pub fn plant(state: &mut State<'_, '_>, places: &Places) -> Result {
    let plan = &state.machine.target.plan;
    let mut planter = Planter { state, plan, numbers: 0, guards: Vec::new() };
    for (root, &address) in plan.roots.iter().zip(&places.roots) {
        match root.kind {
            RootKind::Global { present: Some(slot), .. } => {
                let present = planter.slot(slot);
                planter.guard(address, Some(present));
                if present.bits != 0 {
                    planter.shape(&root.shape, address)?;
                }
            }
            RootKind::Param(_) | RootKind::Global { .. } | RootKind::Presence => {
                planter.shape(&root.shape, address)?
            }
            RootKind::Members { param } => {
                let record = planter.state.read(places.arguments[param], 8)? as u64;
                if planter.state.region_at(record).is_some() {
                    planter.shape(&root.shape, record)?;
                }
            }
            _ => {}
        }
    }
    planter.finish();
    Ok(())
}

/// The same for the values of a stub or a register, when the first is drawn. Most runs draw on few queues.
pub fn plant_queue(state: &mut State<'_, '_>, id: u32) -> Result {
    let (plan, first) =
        (&state.machine.target.plan, state.machine.runtime().stubs().queue(id).first);
    let is_it = |root: &&Root| matches!(root.kind, RootKind::Stub { queue, .. } if queue == id);
    if !state.memory.names.contains_key(&first)
        && let Some(root) = plan.roots.iter().find(is_it)
    {
        let mut planter = Planter { state, plan, numbers: 0, guards: Vec::new() };
        planter.object(&root.shape, first, FIRST_QUEUE + u64::from(id))?;
        planter.finish();
    }
    Ok(())
}

impl State<'_, '_> {
    pub fn slot(&mut self, slot: usize) -> Value {
        self.machine.target.plan.variable(slot, self.input.values[slot], self.terms)
    }
}

impl Planter<'_, '_, '_> {
    fn finish(self) {
        for (start, guard) in self.guards {
            self.state.memory.guards.entry(start).or_default().push(guard);
        }
    }

    fn leave_concrete(&mut self) -> Result {
        self.state.doubt(Doubt::Concrete);
        Ok(())
    }

    fn slot(&mut self, slot: usize) -> Value {
        self.state.slot(slot)
    }

    fn length(&mut self, length: usize) -> Option<Value> {
        let input = self.state.input;
        let value = self.plan.length(length, &input.values, self.state.terms);
        value.filter(|it| it.bits == input.lens[length] as u128)
    }

    /// Whether one object is there, or has some element, may decide what a pointer in another holds.
    fn has_aliases(&self) -> bool {
        !self.plan.alias_bases.is_empty()
    }

    /// Notes a number that decides what lies at an address.
    fn guard(&mut self, address: u64, number: Option<Value>) {
        match (number, self.state.region_at(address).filter(|_| !self.has_aliases())) {
            (None, _) => self.state.doubt(Doubt::Concrete),
            (Some(number), Some(region)) => self.guards.push((region.start, number)),
            (Some(number), None) => drop(self.state.pin(number)),
        }
    }

    /// Earlier calls may have changed what was placed.
    fn put(&mut self, address: u64, value: Value) -> Result {
        self.numbers += 1;
        self.state.record.effort += INSTRUCTIONS_PER_NUMBER;
        if self.numbers > MOST_NUMBERS
            || self.state.read(address, (value.width / 8).into())? != value.bits
        {
            return self.leave_concrete();
        }
        self.state.store_at(address, value)
    }

    /// The bytes of a number. `None` for a `long double` or a bit-field.
    fn laid_out(&mut self, bits: Value, layout: Layout) -> Option<Value> {
        match layout {
            Layout::Int { size, signed } => {
                Some(self.state.terms.resize(bits, 8 * u32::from(size), signed))
            }
            Layout::Float { size: size @ ..=8 } => {
                Some(self.state.terms.float(Float::Resize, bits, bits, 8 * u32::from(size)))
            }
            _ => None,
        }
    }

    fn number(&mut self, slot: usize, layout: Layout, high: Option<usize>, at: u64) -> Result {
        let bits = self.slot(slot);
        let mut value = self.laid_out(bits, layout);
        if let Layout::Bits { shift, width, .. } = layout {
            let others = self.state.load_at(at, layout.size())?;
            let (terms, field) = (&mut *self.state.terms, ((1u128 << width) - 1) << shift);
            let bits = terms.extract(bits, 0, width.into());
            let bits = terms.resize(bits, others.width, false);
            let bits = terms.binary(Binary::ShiftLeft, bits, bits.like(shift.into()));
            let others = terms.and(others, others.like(!field));
            value = Some(terms.or(others, bits));
        } else if let Some((low, high)) = value.zip(high) {
            let high = self.slot(high);
            let high = self.state.terms.concat(high, Value::word(0));
            value = Some(self.state.terms.binary(Binary::Add, low, high));
        }
        match value {
            Some(value) => self.put(at, value),
            None => self.leave_concrete(),
        }
    }

    fn shape(&mut self, shape: &Shape, at: u64) -> Result {
        match shape {
            Shape::Zero => Ok(()),
            &Shape::Number { slot, layout, high } => self.number(slot, layout, high, at),
            Shape::Numbers(array) => {
                let array = &self.plan.arrays[*array];
                let count = self.count(array);
                self.guard(at, count);
                self.elements(array, at, None, self.state.input.count(array))
            }
            Shape::Record(members) => {
                members.iter().try_for_each(|it| self.shape(&it.shape, at + it.offset))
            }
            Shape::Union { choice, members, .. } => {
                let choice = self.slot(*choice);
                self.guard(at, Some(choice));
                let member = &members[choice.bits as usize];
                self.shape(&member.shape, at + member.offset)
            }
            Shape::Items { len, .. } => {
                let len = self.length(*len);
                self.guard(at, len);
                self.items(shape, at)
            }
            Shape::Pointer { present, pointee } => self.pointer(*present, pointee, at),
        }
    }

    fn items(&mut self, shape: &Shape, at: u64) -> Result {
        let Shape::Items { len, stride, items } = shape else { return Ok(()) };
        let mut items = (0..).zip(&items[..self.state.input.lens[*len]]);
        items.try_for_each(|(index, item)| self.shape(item, at + index * stride))
    }

    fn count(&mut self, array: &Array) -> Option<Value> {
        array.lens.iter().try_fold(Value::word(1), |count, &len| {
            let len = self.length(len)?;
            Some(self.state.terms.binary(Binary::Multiply, count, len))
        })
    }

    /// The first `planted` elements. With a `length`, those from there on are zero, as in a text.
    fn elements(
        &mut self,
        array: &Array,
        at: u64,
        length: Option<Value>,
        planted: usize,
    ) -> Result {
        let (input, size) = (self.state.input, array.layout.size());
        let present = input.count(array) + usize::from(length.is_some());
        for index in 0..planted.min(MOST_NUMBERS as usize + 1) {
            let mut bits = match array.first + index {
                _ if index == array.capacity => Value::word(0),
                slot if array.output => Value::word(input.values[slot]),
                slot => self.slot(slot),
            };
            let Some(value) = self.laid_out(bits, array.layout) else {
                return self.leave_concrete();
            };
            bits = length.map_or(value, |length| {
                let is_within =
                    self.state.terms.compare(Compare::Less, Value::word(index as u64), length);
                self.state.terms.select(is_within, value, value.like(0))
            });
            match at + index as u64 * size {
                address if index >= present => self.state.store_at(address, bits)?,
                address if bits.term.is_some() => self.put(address, bits)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn pointer(&mut self, present: Option<usize>, pointee: &Pointee, at: u64) -> Result {
        let mut address = Value::word(self.state.read(at, 8)? as u64);
        let given = present.map(|slot| self.slot(slot));
        if given.is_none_or(|given| given.bits != 0) {
            address = self.pointee(pointee, address, at)?;
        }
        if let Some((slot, given)) = present.zip(given) {
            if self.has_aliases() || !matches!(pointee, Pointee::Object { .. }) {
                self.guard(at, Some(given));
            } else {
                let somewhere = if given.bits == 0 {
                    Value::word(ABSENT + ((slot as u64) << 16))
                } else {
                    address
                };
                let is_given = self.state.terms.is_not_zero(given);
                address = self.state.terms.select(is_given, somewhere, Value::word(0));
            }
        }
        if address.term.is_some() { self.put(at, address) } else { Ok(()) }
    }

    /// Returns the term of the pointer to it, which lies at `at`.
    fn pointee(&mut self, pointee: &Pointee, address: Value, at: u64) -> Result<Value> {
        match pointee {
            Pointee::Object { id, shape, .. } => {
                self.object(shape, address.bits as u64, *id as u64)?
            }
            Pointee::Either { choice, separate, same } => {
                let choice = self.slot(*choice);
                self.guard(at, Some(choice));
                return self.pointee(if choice.bits == 0 { separate } else { same }, address, at);
            }
            Pointee::Alias { base, offset } if address.bits != 0 => {
                let stride = self.plan.alias_bases[*base].map(|id| self.plan.objects[id].stride);
                let Some((offset, stride)) = self.length(*offset).zip(stride) else {
                    self.state.doubt(Doubt::Concrete);
                    return Ok(address);
                };
                let bytes = self.state.terms.binary(Binary::Multiply, offset, Value::word(stride));
                let start = address.like(address.bits.wrapping_sub(bytes.bits));
                return Ok(self.state.terms.binary(Binary::Add, start, bytes));
            }
            _ => {}
        }
        Ok(address)
    }

    fn object(&mut self, shape: &Shape, start: u64, name: u64) -> Result {
        let region =
            self.state.region_at(start).filter(|it| it.start == start && it.owner == Owner::Input);
        let Some(region) = region else { return self.leave_concrete() };
        self.state.memory.names.insert(start, name);
        let (count, each, mut room) = match shape {
            Shape::Numbers(array) => {
                let array = &self.plan.arrays[*array];
                let (count, each, end) =
                    (self.count(array), array.layout.size(), u64::from(array.text));
                let most = (array.capacity as u64 + end) * each;
                let room = Some(most).filter(|&most| most <= MOST_ROOM && count.is_some());
                let planted = (room.unwrap_or(region.size) / each) as usize;
                self.elements(array, start, count.filter(|_| array.text), planted)?;
                (
                    count.map(|it| self.state.terms.binary(Binary::Add, it, Value::word(end))),
                    each,
                    room,
                )
            }
            &Shape::Items { len, stride, .. } => {
                let len = self.length(len);
                if self.has_aliases() {
                    self.guard(start, len);
                }
                self.items(shape, start)?;
                (len, stride, None)
            }
            _ => return Ok(()),
        };
        let Some(count) = count else { return self.leave_concrete() };
        let mut size = self.state.terms.binary(Binary::Multiply, count, Value::word(each));
        // A flexible array lies behind its record, and its length is among the guards.
        if size.bits != region.size.into() {
            self.guard(start, Some(count));
            (size, room) = (Value::word(region.size), None);
        }
        self.state.memory.extents.insert(start, Extent { size, room });
        Ok(())
    }
}
