//! Lays an input out in a worker's memory.

use std::collections::HashMap;

use kpath_runtime::Runtime;
use kpath_runtime::layout::{Owner, alignment_for};
use kpath_runtime::stubs::Queue;

use super::numbers;
use crate::input::describe::wide;
use crate::input::plan::{Array, Layout, Plan, Pointee, Root, RootKind, Shape, SlotRole};
use crate::input::walk::{BLOCK, Input};
use crate::model::cost;
use crate::model::value::INPUT_ALIGNMENT;

/// What an opaque pointer points to. Code that is compiled against no definition reads none of it.
const OPAQUE_SIZE: u64 = 64;
const INT_SIZE: usize = size_of::<i32>();

/// Where a parameter or a global lies.
#[derive(Clone, Copy, Default)]
pub struct Storage {
    pub address: u64,
    pub size: u64,
}

/// What placing one input leaves behind.
pub struct Placement {
    /// The address of each of the plan's objects, where it was last placed.
    pub objects: Vec<u64>,
    /// Pointers into other objects, which are set once all objects are there: where each lies, the
    /// number of its base, and its offset in elements.
    aliases: Vec<(u64, usize, u64)>,
    /// The address of each callback's stub.
    pub callbacks: HashMap<String, u64>,
    /// The arena had no room for some object.
    pub full: bool,
    has_offsets: bool,
    /// Some object was placed past an aligned address.
    pub is_offset: bool,
    /// Some list ends where the code relies on it to go on; see [`SlotRole::Link`].
    pub is_cut_short: bool,
    pub has_callback: bool,
}

impl Placement {
    pub fn new(plan: &Plan, callbacks: HashMap<String, u64>) -> Placement {
        Placement {
            objects: vec![0; plan.objects.len()],
            aliases: Vec::new(),
            callbacks,
            full: false,
            has_offsets: plan.has_offsets(),
            is_offset: false,
            is_cut_short: false,
            has_callback: false,
        }
    }

    /// Forgets the objects of the last input.
    #[inline(always)]
    pub fn begin<'a>(
        &'a mut self,
        runtime: &'a mut Runtime,
        plan: &'a Plan,
        input: &'a Input,
    ) -> Placer<'a> {
        (self.full, self.is_offset, self.is_cut_short, self.has_callback) =
            (false, false, false, false);
        if !plan.alias_bases.is_empty() {
            self.objects.fill(0);
        }
        self.resume(runtime, plan, input)
    }

    /// Goes on with another call of the same input.
    #[inline(always)]
    pub fn resume<'a>(
        &'a mut self,
        runtime: &'a mut Runtime,
        plan: &'a Plan,
        input: &'a Input,
    ) -> Placer<'a> {
        Placer { placement: self, runtime, plan, input }
    }
}

pub struct Placer<'a> {
    placement: &'a mut Placement,
    runtime: &'a mut Runtime,
    plan: &'a Plan,
    input: &'a Input,
}

impl Placer<'_> {
    /// Places each root at its location, and then sets the pointers between them.
    #[inline(always)]
    pub fn place(&mut self, roots: &[Root], locations: &[Storage]) {
        for (root, location) in roots.iter().zip(locations) {
            // The commonest roots, without a call.
            match (&root.kind, &root.shape) {
                (
                    RootKind::Param(_),
                    &Shape::Number { slot, layout: Layout::Int { size: 4, .. }, .. },
                ) => self.store(location.address, (self.input.values[slot] as u32).to_le_bytes()),
                (
                    RootKind::Param(_),
                    Shape::Pointer { present: None, pointee: Pointee::Object { id, shape, .. } },
                ) => {
                    let start = self.object(shape, Some(*id));
                    self.store(location.address, start.to_le_bytes());
                }
                _ => self.root(root, *location),
            }
        }
        while let Some((at, base, offset)) = self.placement.aliases.pop() {
            let objects = &self.placement.objects;
            if let Some(object) = self.plan.alias_bases[base].filter(|&object| objects[object] != 0)
            {
                let address = objects[object] + offset * self.plan.objects[object].stride;
                self.store(at, address.to_le_bytes());
            }
        }
    }

    /// Sets some members of the record at an address, and leaves the others as they are.
    pub fn members(&mut self, shape: &Shape, address: u64) {
        self.value(shape, address);
        self.place(&[], &[]);
    }

    #[inline(never)]
    fn root(&mut self, root: &Root, Storage { address, size }: Storage) {
        let (plan, input) = (self.plan, self.input);
        match (&root.kind, &root.shape) {
            (RootKind::Global { present: Some(slot), .. }, _) if input.values[*slot] == 0 => {}
            (RootKind::Param(_) | RootKind::Global { .. } | RootKind::Presence, shape) => {
                if !matches!(root.kind, RootKind::Param(_)) {
                    self.runtime.note_global_write(address, size);
                }
                if !matches!(shape, Shape::Number { .. } | Shape::Pointer { .. }) {
                    self.runtime.charge(cost::zero(size));
                    self.bytes(address, size).fill(0);
                }
                self.value(shape, address);
            }
            (&RootKind::Stub { queue, stride, zero_allowed }, shape) => {
                let first = self.object(shape, None);
                let count =
                    self.runtime.arena().object_at(first).map_or(0, |all| all.size / stride);
                self.runtime
                    .stubs_mut()
                    .supply(queue, Queue { first, stride, count, zero_allowed });
            }
            (RootKind::Stdin, Shape::Numbers(array)) => {
                self.runtime.streams_mut().set_stdin(content(input, &plan.arrays[*array]))
            }
            (RootKind::FailingAllocation, Shape::Number { slot, .. }) => {
                self.runtime.fail_allocation(input.values[*slot])
            }
            (RootKind::Turns, Shape::Number { slot, .. }) => {
                self.runtime.task().turns = input.values[*slot]
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn bytes(&mut self, at: u64, size: u64) -> &mut [u8] {
        self.runtime.arena_mut().bytes_mut(at, size)
    }

    #[inline(always)]
    fn store<const N: usize>(&mut self, at: u64, bytes: [u8; N]) {
        self.bytes(at, N as u64).copy_from_slice(&bytes);
    }

    /// Memory for anything but a number or a pointer must have been zeroed.
    fn value(&mut self, shape: &Shape, at: u64) {
        let (plan, input) = (self.plan, self.input);
        match shape {
            Shape::Zero => {}
            Shape::Number { slot, layout, high: Some(high) } => self
                .store(at, wide(*layout, input.values[*slot], input.values[*high]).to_le_bytes()),
            Shape::Number { slot, layout, .. } => {
                numbers::write(self.bytes(at, layout.size()), *layout, input.values[*slot])
            }
            Shape::Numbers(array) => self.elements(&plan.arrays[*array], at),
            Shape::Record(members) => {
                members.iter().for_each(|member| self.value(&member.shape, at + member.offset))
            }
            Shape::Union { choice, members, .. } => {
                let member = &members[input.values[*choice] as usize];
                self.value(&member.shape, at + member.offset);
            }
            Shape::Items { len, stride, items } => {
                for (index, item) in (0..).zip(&items[..input.lens[*len]]) {
                    self.value(item, at + index * stride);
                }
            }
            Shape::Pointer { present, pointee } => {
                let address = match present.filter(|&slot| input.values[slot] == 0) {
                    Some(slot) => {
                        self.placement.is_cut_short |= self.plan.slots[slot].role == SlotRole::Link;
                        0
                    }
                    None => self.pointer(pointee, at),
                };
                self.store(at, address.to_le_bytes());
            }
        }
    }

    /// The value of the pointer that lies at `at`.
    fn pointer(&mut self, pointee: &Pointee, at: u64) -> u64 {
        match pointee {
            // `Ledger::pass` later fills in the objects that the library has made.
            Pointee::Null | Pointee::Made { .. } => 0,
            Pointee::Object { id, shape, .. } => self.object(shape, Some(*id)),
            Pointee::Alias { base, offset } => {
                self.placement.aliases.push((at, *base, self.input.lens[*offset] as u64));
                0
            }
            Pointee::Either { choice, separate, same } => {
                self.pointer(if self.input.values[*choice] == 0 { separate } else { same }, at)
            }
            Pointee::Opaque => self.object(&Shape::Zero, None),
            Pointee::Callback(name) => {
                self.placement.has_callback = true;
                self.placement.callbacks.get(name).copied().unwrap_or(0)
            }
            Pointee::Stream(array) => {
                self.runtime.streams_mut().open(content(self.input, &self.plan.arrays[*array]))
            }
        }
    }

    fn elements(&mut self, array: &Array, at: u64) {
        let values = self.input.elements(array);
        let bytes = self.bytes(at, values.len() as u64 * array.layout.size());
        numbers::write_all(bytes, array.layout, values);
    }

    /// Moves a new object by its offset, if it has one, and returns its address.
    #[inline(never)]
    fn offset(&mut self, id: Option<usize>, start: u64, size: u64) -> u64 {
        let Some(info) = id.map(|id| &self.plan.objects[id]) else { return start };
        // An input that was given may hold any number.
        let given = info.offset.map_or(0, |slot| self.input.values[slot] % INPUT_ALIGNMENT);
        let offset = given - given % info.stride;
        self.placement.is_offset |= offset > 0;
        self.runtime.arena_mut().move_input(start, size, offset)
    }

    /// Makes an object of exactly the size of its elements, and returns its address.
    #[inline(always)]
    fn object(&mut self, shape: &Shape, id: Option<usize>) -> u64 {
        let (plan, input) = (self.plan, self.input);
        let mut size = size_of_shape(plan, input, shape);
        if let Shape::Items { items, .. } = shape
            && let [Shape::Record(members)] = &items[..]
            && let Some(last) =
                members.last().filter(|_| id.is_some_and(|id| plan.objects[id].flexible))
        {
            size = size.max(last.offset + size_of_shape(plan, input, &last.shape));
        }
        let align =
            if let Shape::Items { stride, .. } = shape { alignment_for(*stride) } else { 1 };
        let Some(mut start) = self.runtime.arena_mut().allocate(size, align, Owner::Input) else {
            self.placement.full = true;
            return 0;
        };
        if self.placement.has_offsets {
            start = self.offset(id, start, size);
        }
        id.into_iter().for_each(|id| self.placement.objects[id] = start);
        self.runtime.charge(cost::place_object(size));
        let Shape::Numbers(array) = shape else {
            self.bytes(start, size).fill(0);
            self.value(shape, start);
            return start;
        };
        let array = &plan.arrays[*array];
        let blocks = array.first..array.first + input.count(array).max(1).next_multiple_of(BLOCK);
        match (array.layout, input.values.get(blocks)) {
            // The excess of the last block goes to the margin behind the object.
            (Layout::Int { size: 4, .. }, Some(values)) => {
                let bytes = self.bytes(start, (INT_SIZE * values.len()) as u64);
                let blocks = bytes.as_chunks_mut::<{ INT_SIZE * BLOCK }>().0.iter_mut();
                for (block, values) in blocks.zip(values.as_chunks::<BLOCK>().0) {
                    numbers::write_ints(block, &{ *values });
                }
            }
            _ => self.elements(array, start),
        }
        if array.text {
            self.bytes(start + size - array.layout.size(), array.layout.size()).fill(0);
        }
        start
    }
}

#[inline(always)]
fn size_of_shape(plan: &Plan, input: &Input, shape: &Shape) -> u64 {
    match shape {
        Shape::Numbers(array) => {
            let array = &plan.arrays[*array];
            (input.count(array) + usize::from(array.text)) as u64 * array.layout.size()
        }
        Shape::Items { len, stride, .. } => input.lens[*len] as u64 * stride,
        _ => OPAQUE_SIZE,
    }
}

/// What can be read from a stream.
fn content(input: &Input, array: &Array) -> Vec<u8> {
    input.elements(array).iter().map(|&value| value as u8).collect()
}
