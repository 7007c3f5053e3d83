//! The allocations of one run. No address is used twice in it, so every stale pointer is caught.

use crate::layout::{Owner, PAGE};
use crate::memory::{Memory, Pointer};
use crate::outcome::{Fault, GiveUp, Outcome, Result};

const MALLOC_ALIGNMENT: u64 = 16;

#[derive(Default)]
pub(crate) struct Heap {
    max_bytes: u64,
    bytes: u64,
    /// The allocations so far that could have failed.
    calls: u64,
    /// The number, from 1, of the allocation that is made to fail; zero for none.
    pub failing_call: u64,
    /// Whether part of the input was freed.
    pub freed_input: bool,
    /// The allocations so far, and how many were freed.
    pub allocations: Vec<Allocation>,
    pub frees: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    pub start: u64,
    /// The number of the place in the source that asked for it.
    pub site: u32,
}

impl Heap {
    pub fn new(max_bytes: u64) -> Heap {
        Heap { max_bytes, ..Heap::default() }
    }

    #[inline]
    pub fn reset(&mut self) {
        (self.bytes, self.calls, self.failing_call, self.frees) = (0, 0, 0, 0);
        self.freed_input = false;
        self.allocations.clear();
    }

    /// Makes the allocation with this number, counted from now and from 1, fail; with 0, none.
    pub fn fail(&mut self, nth: u64) {
        self.failing_call = if nth == 0 { 0 } else { self.calls + nth };
    }

    /// Whether the run got as far as the allocation that fails.
    pub fn has_failed(&self) -> bool {
        (1..=self.calls).contains(&self.failing_call)
    }

    /// Counts an allocation that can be made to fail, and returns whether it does.
    pub fn next_fails(&mut self) -> bool {
        self.calls += 1;
        self.calls == self.failing_call
    }

    pub fn allocate(&mut self, memory: &mut Memory, size: u64, align: u64) -> Result<Pointer> {
        self.bytes = self.bytes.saturating_add(size);
        let start = (self.bytes <= self.max_bytes && align <= PAGE)
            .then(|| memory.arena.allocate(size, align, Owner::Heap))
            .flatten()
            .ok_or(GiveUp::Heap)?;
        memory.fill(start, size);
        self.allocations.push(Allocation { start, site: memory.arena.hook_state().site });
        Ok(Pointer::into_arena(start, &memory.arena))
    }

    /// The size of an object that is about to be freed. Memory from outside the arena has none.
    pub fn size_to_free(&mut self, memory: &Memory, start: Pointer) -> Result<Option<u64>> {
        let Some(object) = memory.arena.object_at(start.address()) else { return Ok(None) };
        match object.owner {
            _ if object.start != start.address() => Err(Fault::InvalidFree)?,
            Owner::Freed => Err(Fault::DoubleFree)?,
            // `malloc` never gives such an address, so this input is not valid for code that frees it.
            Owner::Input if !object.start.is_multiple_of(MALLOC_ALIGNMENT) => {
                Err(Outcome::AssumptionFailed)?
            }
            Owner::Input => self.freed_input = true,
            Owner::Heap => {}
            _ => Err(Fault::InvalidFree)?,
        }
        Ok(Some(object.size))
    }

    pub fn free(&mut self, memory: &mut Memory, start: Pointer) -> Result {
        if start == Pointer::NULL {
            return Ok(());
        }
        let Some(size) = self.size_to_free(memory, start)? else {
            return memory.check_read(start, 1);
        };
        // What a constructor allocated must be there again for the next run.
        if memory.arena.is_kept(start.address()) {
            memory.note_write(start.address(), 0, 1);
        }
        memory.arena.register(start.address(), size, Owner::Freed);
        self.frees += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::snapshot::Snapshot;
    use crate::testing::exclusive;

    #[test]
    fn freed_memory_can_be_neither_used_nor_freed_again() {
        let _turn = exclusive();
        let (mut memory, mut heap) = (Memory::new().unwrap(), Heap::new(100));
        let block = heap.allocate(&mut memory, 8, 1).unwrap();
        assert_eq!(heap.free(&mut memory, block), Ok(()));
        assert_ne!(heap.allocate(&mut memory, 8, 1), Ok(block));
        assert!(matches!(memory.read(block, 1), Err(Outcome::Fault(Fault::UseAfterFree(_)))));
        assert_eq!(heap.free(&mut memory, block), Err(Fault::DoubleFree.into()));
    }

    #[test]
    fn only_the_start_of_an_allocation_or_an_input_can_be_freed() {
        let _turn = exclusive();
        let (mut memory, mut heap) = (Memory::new().unwrap(), Heap::new(100));
        let input = memory.input(b"ab");
        let inside = input.after(memory.read(input, 1).unwrap());
        let local = Pointer::into_arena(memory.arena.allocate_local(4, 4).unwrap(), &memory.arena);
        for wrong in [inside, local] {
            assert_eq!(heap.free(&mut memory, wrong), Err(Fault::InvalidFree.into()));
        }
        assert!(!heap.freed_input);
        assert_eq!((heap.free(&mut memory, input), heap.freed_input), (Ok(()), true));
    }

    #[test]
    fn kpath_gives_up_at_the_limit_and_the_next_run_starts_afresh() {
        let _turn = exclusive();
        let (mut memory, mut heap) = (Memory::new().unwrap(), Heap::new(100));
        assert!(heap.allocate(&mut memory, 100, 1).is_ok());
        assert_eq!(heap.allocate(&mut memory, 1, 1), Err(GiveUp::Heap.into()));
        heap.reset();
        assert!(heap.allocate(&mut memory, 100, 1).is_ok());
    }

    #[test]
    fn what_a_constructor_allocated_survives_being_freed_in_a_run() {
        let _turn = exclusive();
        let (mut memory, mut heap) = (Memory::new().unwrap(), Heap::new(100));
        let block = heap.allocate(&mut memory, 2, 1).unwrap();
        memory.write(block, b"ok").unwrap();
        memory.snapshot = Snapshot::take(&mut memory.arena);
        memory.write(block, b"no").unwrap();
        heap.free(&mut memory, block).unwrap();
        memory.reset(0, false);
        assert_eq!(memory.read(block, 2), Ok(&b"ok"[..]));
    }
}
