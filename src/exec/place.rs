//! Lays an input out in a worker's memory.

use std::collections::HashMap;

use kpath_runtime::layout::Owner;
use kpath_runtime::{memory, streams};

use super::bytes::Address;
use crate::input::describe::wide;
use crate::input::plan::{Layout, Plan, Run, Shape, Target};
use crate::input::walk::{BLOCK, Input};

/// What an opaque pointer points to.
const OPAQUE_SIZE: u64 = 64;

pub struct Placer {
    /// The address of each of the plan's objects, where it was last placed.
    pub objects: Vec<u64>,
    /// Pointers into other objects, which are set once all objects are there.
    aliases: Vec<(Address, usize, u64)>,
    callbacks: HashMap<String, u64>,
    /// The arena had no room for some object.
    pub full: bool,
}

impl Placer {
    pub fn new(plan: &Plan, callbacks: HashMap<String, u64>) -> Placer {
        Placer { objects: vec![0; plan.objects.len()], aliases: Vec::new(), callbacks, full: false }
    }

    /// Forgets the objects of the last input.
    #[inline]
    pub fn begin(&mut self, plan: &Plan) {
        self.full = false;
        if !plan.alias_bases.is_empty() {
            self.objects.fill(0);
        }
    }

    #[inline]
    pub fn finish(&mut self, plan: &Plan) {
        while let Some((at, base, offset)) = self.aliases.pop() {
            if let Some(object) = plan.alias_bases[base].filter(|&object| self.objects[object] != 0)
            {
                at.store(self.objects[object] + offset * plan.objects[object].stride);
            }
        }
    }

    pub fn callback_at(&self, address: u64) -> Option<&String> {
        self.callbacks.iter().find(|(_, own)| **own == address).map(|(name, _)| name)
    }

    /// Writes a value at `at`. Memory for anything but a number or a pointer must have been zeroed.
    #[inline(always)]
    pub fn place(&mut self, plan: &Plan, input: &Input, shape: &Shape, at: Address) {
        match shape {
            Shape::Number { slot, layout, high: None } => at.write(*layout, input.values[*slot]),
            Shape::Pointer { present: None, target: Target::Object { id, shape, .. } } => {
                at.store(self.object(plan, input, shape, Some(*id)));
            }
            _ => self.compound(plan, input, shape, at),
        }
    }

    fn compound(&mut self, plan: &Plan, input: &Input, shape: &Shape, at: Address) {
        match shape {
            Shape::Zero => {}
            Shape::Number { slot, layout, high: Some(high) } => {
                at.store(wide(*layout, input.values[*slot], input.values[*high]))
            }
            Shape::Number { slot, layout, .. } => at.write(*layout, input.values[*slot]),
            Shape::Numbers(run) => {
                at.write_all(plan.runs[*run].layout, input.elements(&plan.runs[*run]))
            }
            Shape::Record(members) => {
                members.iter().for_each(|m| self.place(plan, input, &m.shape, at.plus(m.offset)))
            }
            Shape::Union { choice, members } => {
                let member = &members[input.values[*choice] as usize];
                self.place(plan, input, &member.shape, at.plus(member.offset));
            }
            Shape::Items { len, stride, items } => {
                for (index, item) in (0..).zip(&items[..input.lens[*len]]) {
                    self.place(plan, input, item, at.plus(index * stride));
                }
            }
            Shape::Pointer { present: Some(slot), .. } if input.values[*slot] == 0 => {
                at.store(0u64);
            }
            Shape::Pointer { target, .. } => at.store(match target {
                Target::Null => 0,
                Target::Object { id, shape, .. } => self.object(plan, input, shape, Some(*id)),
                Target::Alias { base, offset } => {
                    self.aliases.push((at, *base, input.lens[*offset] as u64));
                    0
                }
                Target::Opaque => self.object(plan, input, &Shape::Zero, None),
                Target::Callback(name) => self.callbacks.get(name).copied().unwrap_or(0),
                Target::Stream(run) => streams::open(&bytes(input, &plan.runs[*run])),
            }),
        }
    }

    /// Makes an object of exactly the size of its elements, and returns its address.
    #[inline(always)]
    pub fn object(&mut self, plan: &Plan, input: &Input, shape: &Shape, id: Option<usize>) -> u64 {
        let mut size = size_of(plan, input, shape);
        if let Shape::Items { items, .. } = shape
            && let [Shape::Record(members)] = &items[..]
            && let Some(last) =
                members.last().filter(|_| id.is_some_and(|id| plan.objects[id].flexible))
        {
            size = size.max(last.offset + size_of(plan, input, &last.shape));
        }
        let Some(start) = memory::allocate(size, 1, Owner::Input) else {
            self.full = true;
            return 0;
        };
        id.into_iter().for_each(|id| self.objects[id] = start);
        memory::add_work(6 + size / 16);
        if let Shape::Numbers(run) = shape {
            let run = &plan.runs[*run];
            let blocks = run.first..run.first + input.count(run).max(1).next_multiple_of(BLOCK);
            match (run.layout, input.values.get(blocks)) {
                (Layout::Int { size: 4, .. }, Some(values)) => Address(start).write_blocks(values),
                _ => Address(start).write_all(run.layout, input.elements(run)),
            }
            if run.text {
                Address(start + size - run.layout.size()).write(run.layout, 0);
            }
        } else {
            Address(start).zero(size);
            self.compound(plan, input, shape, Address(start));
        }
        start
    }
}

#[inline(always)]
fn size_of(plan: &Plan, input: &Input, shape: &Shape) -> u64 {
    match shape {
        Shape::Numbers(run) => {
            let run = &plan.runs[*run];
            (input.count(run) + usize::from(run.text)) as u64 * run.layout.size()
        }
        Shape::Items { len, stride, .. } => input.lens[*len] as u64 * stride,
        _ => OPAQUE_SIZE,
    }
}

pub fn bytes(input: &Input, run: &Run) -> Vec<u8> {
    input.elements(run).iter().map(|&value| value as u8).collect()
}
