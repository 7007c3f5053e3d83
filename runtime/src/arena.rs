//! The objects that C code can point to: where each lies, and its bytes.

use std::io;
use std::ops::Range;

use crate::layout::{self, ARENA, Bounds, CELLS, FIRST_LOCAL_CELL, HookState, Owner, cell_of};
use crate::mapping::{BUFFERS, BUFFERS_SIZE, Mapping};

/// The cells between objects that go down from the top, while there is room. Their addresses then differ in
/// the higher bytes too, so that a pointer of which only some bytes were copied cannot pass for the whole.
const DESCENDING_GAP: u64 = 257;
/// A pointer this far past an object's end is still recognised as derived from it.
const OVERHANG: u64 = 64;
/// The alignment of any C type, and the room that a buffer has behind it.
const BUFFER_GRAIN: u64 = 64;

/// A live or freed object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object {
    pub start: u64,
    pub size: u64,
    pub owner: Owner,
}

pub struct Arena {
    mapping: Mapping,
    /// The cells below this outlive a run.
    first_transient: u64,
    /// The first cells of the objects among those, which lie far apart.
    kept: Vec<u64>,
    /// The cells for inputs and allocations that are still free.
    free: Range<u64>,
    descending: bool,
    next_local: u64,
    next_buffer: u64,
}

impl Arena {
    /// Fails while the process has another arena.
    pub(crate) fn new() -> io::Result<Arena> {
        Ok(Arena {
            mapping: Mapping::new()?,
            first_transient: 0,
            kept: Vec::new(),
            free: 0..FIRST_LOCAL_CELL,
            descending: false,
            next_local: FIRST_LOCAL_CELL,
            next_buffer: BUFFERS,
        })
    }

    #[inline]
    pub(crate) fn hook_state(&self) -> &HookState {
        self.mapping.hook_state()
    }

    #[inline]
    pub(crate) fn hook_state_mut(&mut self) -> &mut HookState {
        self.mapping.hook_state_mut()
    }

    /// Panics unless the range lies in the arena.
    #[inline(always)]
    pub fn bytes(&self, address: u64, size: u64) -> &[u8] {
        &self.mapping.bytes()[address.wrapping_sub(ARENA) as usize..][..size as usize]
    }

    /// Panics unless the range lies in the arena.
    #[inline(always)]
    pub fn bytes_mut(&mut self, address: u64, size: u64) -> &mut [u8] {
        &mut self.mapping.bytes_mut()[address.wrapping_sub(ARENA) as usize..][..size as usize]
    }

    /// Panics unless both ranges lie in the arena.
    pub(crate) fn copy(&mut self, from: u64, to: u64, size: u64) {
        let [from, to] = [from, to].map(|address| address.wrapping_sub(ARENA) as usize);
        self.mapping.bytes_mut().copy_within(from..from + size as usize, to);
    }

    /// The object in whose cells `address` lies.
    #[inline]
    pub fn object_at(&self, address: u64) -> Option<Object> {
        let Bounds { start, size, owner, .. } = self.bounds(cell_of(address));
        (owner != Owner::Nobody).then_some(Object { start, size: size.into(), owner })
    }

    /// The globals, inputs and allocations of a run whose addresses do not descend.
    pub fn objects(&self) -> impl Iterator<Item = Object> {
        let transient = self.first_cells(self.first_transient..self.free.start);
        let all = self.kept.iter().copied().chain(transient);
        all.filter_map(|cell| self.object_at(self.bounds(cell).start))
    }

    fn first_cells(&self, among: Range<u64>) -> impl Iterator<Item = u64> {
        among.filter(|&cell| cell_of(self.bounds(cell).start) == cell)
    }

    #[inline]
    pub(crate) fn bounds(&self, cell: u64) -> Bounds {
        self.mapping.table()[cell as usize]
    }

    /// Panics outside the cells, since an access that lies within an object is checked no further.
    #[inline]
    pub(crate) fn set_bounds(&mut self, bounds: Bounds) {
        let end = bounds.start + u64::from(bounds.size) + OVERHANG;
        let (first, last) = (cell_of(bounds.start) as usize, cell_of(end) as usize);
        assert!(first.max(last) < CELLS as usize, "an object lies outside the arena");
        let table = self.mapping.table_mut();
        // Nearly every object has one cell, which should not cost the set-up of a loop.
        table[first] = bounds;
        for cell in first..last {
            table[cell + 1] = bounds;
        }
    }

    #[inline]
    pub(crate) fn register(&mut self, start: u64, size: u64, owner: Owner) {
        let (read_end, write_end) = match owner {
            Owner::Nobody | Owner::Freed | Owner::Returned => (0, 0),
            Owner::Constant => (start + size, 0),
            _ => (start + size, start + size),
        };
        self.set_bounds(Bounds { start, read_end, write_end, size: size as u32, owner });
    }

    /// A new object, with whatever its cells held before. `None` where the arena is full.
    #[inline(always)]
    pub fn allocate(&mut self, size: u64, align: u64, owner: Owner) -> Option<u64> {
        let cells = layout::cells_for(size);
        if self.free.start + cells > self.free.end {
            return None;
        }
        let cell = if self.descending {
            let has_room = self.free.end - self.free.start > cells + FIRST_LOCAL_CELL / 2;
            self.free.end -= cells + if has_room { DESCENDING_GAP } else { 0 };
            self.free.end
        } else {
            self.free.start += cells;
            self.free.start - cells
        };
        let start = layout::address_in(cell, align);
        self.register(start, size, owner);
        Some(start)
    }

    /// Shifts a new object of an input `offset` bytes into the margin behind it, and returns its new address.
    pub fn move_input(&mut self, start: u64, size: u64, offset: u64) -> u64 {
        self.register(start + offset, size, Owner::Input);
        start + offset
    }

    /// Memory that is no object and outlives all runs, for an argument or a result.
    pub fn allocate_buffer(&mut self, size: u64) -> Option<u64> {
        let start = self.next_buffer.next_multiple_of(layout::alignment_for(size.max(1)));
        let end = start.checked_add(size)?.checked_next_multiple_of(BUFFER_GRAIN)? + BUFFER_GRAIN;
        (end <= BUFFERS + BUFFERS_SIZE).then(|| {
            self.next_buffer = end;
            start
        })
    }

    /// Leaves cells to objects whose addresses are chosen elsewhere, as those of a program's variables are.
    pub(crate) fn skip_cells(&mut self, count: u64) {
        self.free.start += count;
    }

    /// Keeps the objects made so far for all runs. Returns their first cells.
    pub(crate) fn keep_objects(&mut self) -> &[u64] {
        self.first_transient = self.free.start;
        self.kept = self.first_cells(0..self.first_transient).collect();
        &self.kept
    }

    /// Whether an object outlives the run.
    pub fn is_kept(&self, address: u64) -> bool {
        cell_of(address) < self.first_transient
    }

    /// Forgets the objects of the last run. Those of the next one start `shift` cells further on
    /// or, if `descending`, go down from the top.
    #[inline(always)]
    pub(crate) fn reset(&mut self, shift: u64, descending: bool) {
        let table = self.mapping.table_mut();
        for cell in self.first_transient..self.free.start {
            table[cell.min(CELLS) as usize] = Bounds::default();
        }
        for cell in self.free.end..FIRST_LOCAL_CELL {
            table[cell as usize] = Bounds::default();
        }
        (self.free, self.descending) = (self.first_transient + shift..FIRST_LOCAL_CELL, descending);
        self.release_locals(FIRST_LOCAL_CELL);
    }

    /// What [`Arena::release_locals`] takes to release the locals that are made from now on.
    pub(crate) fn locals_mark(&self) -> u64 {
        self.next_local
    }

    pub(crate) fn allocate_local(&mut self, size: u64, align: u64) -> Option<u64> {
        let after = Some(self.next_local + layout::cells_for(size)).filter(|&end| end <= CELLS)?;
        let start = layout::address_in(std::mem::replace(&mut self.next_local, after), align);
        self.register(start, size, Owner::Stack);
        Some(start)
    }

    #[inline]
    pub(crate) fn release_locals(&mut self, mark: u64) {
        for cell in mark..self.next_local {
            let bounds = &mut self.mapping.table_mut()[cell.min(CELLS) as usize];
            (bounds.read_end, bounds.write_end, bounds.owner) = (0, 0, Owner::Returned);
        }
        self.next_local = mark;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::exclusive;

    #[test]
    fn a_process_has_one_arena_at_a_time() {
        let _turn = exclusive();
        let first = Arena::new().unwrap();
        assert!(Arena::new().is_err());
        drop(first);
        assert!(Arena::new().is_ok());
    }

    #[test]
    fn every_address_of_a_large_object_leads_back_to_it() {
        let _turn = exclusive();
        let mut arena = Arena::new().unwrap();
        let large = arena.allocate(300_000, 1, Owner::Heap).unwrap();
        let next = arena.allocate(1, 1, Owner::Input).unwrap();
        let object = Object { start: large, size: 300_000, owner: Owner::Heap };
        for offset in [0, 65_536, 299_999, 300_000] {
            assert_eq!(arena.object_at(large + offset), Some(object));
        }
        assert_eq!(arena.object_at(next).map(|object| object.owner), Some(Owner::Input));
        assert_eq!(arena.object_at(0x1234), None);
    }

    #[test]
    fn a_reset_forgets_all_but_the_kept_objects_and_can_move_the_next_ones() {
        let _turn = exclusive();
        let mut arena = Arena::new().unwrap();
        let kept = arena.allocate(8, 1, Owner::Global).unwrap();
        arena.keep_objects();
        let mut two_objects = |shift, descending| {
            arena.reset(shift, descending);
            [(); 2].map(|()| arena.allocate(8, 1, Owner::Input).unwrap())
        };
        let (usual, shifted) = (two_objects(0, false), two_objects(3, false));
        let descending = two_objects(0, true);
        assert!(usual[0] < usual[1] && usual[1] < shifted[0] && descending[0] > descending[1]);
        assert_ne!(descending[0] >> 24, descending[1] >> 24);
        arena.reset(0, false);
        assert!(
            [usual, shifted, descending].concat().iter().all(|&a| arena.object_at(a).is_none())
        );
        assert!(arena.object_at(kept).is_some());
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        let _turn = exclusive();
        let mut arena = Arena::new().unwrap();
        assert_eq!(arena.allocate(u64::MAX, 1, Owner::Heap), None);
        assert_eq!(arena.allocate_buffer(BUFFERS_SIZE), None);
        assert_eq!(arena.allocate_local(1 << 30, 1), None);
    }

    #[test]
    #[should_panic(expected = "outside the arena")]
    fn memory_outside_the_arena_cannot_become_an_object() {
        let _turn = exclusive();
        let mut outside = 0u8;
        Arena::new().unwrap().move_input(std::ptr::from_mut(&mut outside) as u64, 1, 0);
    }

    #[test]
    #[should_panic(expected = "out of range")]
    fn memory_outside_the_arena_cannot_be_written() {
        let _turn = exclusive();
        let mut outside = 0u8;
        Arena::new().unwrap().bytes_mut(std::ptr::from_mut(&mut outside) as u64, 1);
    }
}
