//! The globals and allocations that every run starts from, and how they are restored.

use crate::arena::Arena;
use crate::cost::{self, Work};
use crate::layout::{Bounds, LARGEST_UNTRACKED, Owner, cell_of};

/// A large object is restored in pieces of this size: a few cache lines, since writes cluster.
const PIECE: usize = 256;

struct SavedObject {
    bounds: Bounds,
    bytes: Vec<u8>,
    /// For a tracked object, whether each piece was written in this run.
    dirty: Vec<bool>,
}

#[derive(Default)]
pub(crate) struct Snapshot {
    /// Restored whole after every run.
    small: Vec<SavedObject>,
    /// In the order of their addresses.
    tracked: Vec<SavedObject>,
    /// Pairs of an index into `tracked` and a dirty piece.
    written: Vec<(usize, usize)>,
}

impl Snapshot {
    /// Keeps the arena's present objects for all runs.
    pub fn take(arena: &mut Arena) -> Snapshot {
        let mut snapshot = Snapshot::default();
        for cell in arena.keep_objects().to_vec() {
            let mut bounds = arena.bounds(cell);
            if !matches!(bounds.owner, Owner::Global | Owner::Heap) {
                continue;
            }
            let bytes = arena.bytes(bounds.start, bounds.size.into()).to_vec();
            if bounds.owner == Owner::Global && u64::from(bounds.size) <= LARGEST_UNTRACKED {
                snapshot.small.push(SavedObject { bounds, bytes, dirty: Vec::new() });
            } else {
                // The inlined check then passes no write, so each one comes to the runtime.
                bounds.write_end = 0;
                arena.set_bounds(bounds);
                let dirty = vec![false; bytes.len() / PIECE + 1];
                snapshot.tracked.push(SavedObject { bounds, bytes, dirty });
            }
        }
        snapshot
    }

    /// Notes a write to part of the object at `start`, and returns the cost of undoing it. That cost is
    /// charged to this run and not to the next, whose cost must not depend on what its worker did
    /// before.
    pub fn note_write(&mut self, start: u64, offset: u64, size: u64) -> Work {
        let Ok(index) = self.tracked.binary_search_by_key(&start, |saved| saved.bounds.start)
        else {
            return 0;
        };
        let (first, last) = (offset as usize / PIECE, (offset + size.max(1) - 1) as usize / PIECE);
        let before = self.written.len();
        let pieces = self.tracked[index].dirty.iter_mut().enumerate();
        for (piece, dirty) in pieces.take(last + 1).skip(first) {
            if !std::mem::replace(dirty, true) {
                self.written.push((index, piece));
            }
        }
        (self.written.len() - before) as u64 * cost::access(PIECE as u64)
    }

    /// Returns the cost of restoring the small globals, which is the same for every run.
    #[inline(always)]
    pub fn restore(&mut self, arena: &mut Arena) -> Work {
        if self.small.is_empty() && self.written.is_empty() { 0 } else { self.copy_back(arena) }
    }

    fn copy_back(&mut self, arena: &mut Arena) -> Work {
        let mut work = 0;
        for saved in &self.small {
            saved.copy_back(arena, 0, saved.bytes.len());
            work += cost::access(saved.bytes.len() as u64);
        }
        while let Some((index, piece)) = self.written.pop() {
            let saved = &mut self.tracked[index];
            saved.dirty[piece] = false;
            saved.copy_back(arena, piece * PIECE, PIECE);
            if arena.bounds(cell_of(saved.bounds.start)).owner == Owner::Freed {
                arena.set_bounds(saved.bounds);
            }
        }
        work
    }
}

impl SavedObject {
    fn copy_back(&self, arena: &mut Arena, offset: usize, most: usize) {
        let part = &self.bytes[offset..self.bytes.len().min(offset + most)];
        let size = part.len() as u64;
        arena.bytes_mut(self.bounds.start + offset as u64, size).copy_from_slice(part);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::exclusive;

    #[test]
    fn a_small_global_is_restored_whole_and_a_large_one_where_it_was_written() {
        let _turn = exclusive();
        let mut arena = Arena::new().unwrap();
        let [small, large] = [4, 10_000].map(|size| {
            let start = arena.allocate(size, 1, Owner::Global).unwrap();
            arena.bytes_mut(start, size).fill(7);
            start
        });
        let mut snapshot = Snapshot::take(&mut arena);
        arena.bytes_mut(small, 4).fill(1);
        arena.bytes_mut(large + 250, 12).fill(1);
        let costs = [(); 2].map(|()| snapshot.note_write(large, 250, 12));
        assert_eq!(costs, [2 * cost::access(PIECE as u64), 0]);

        let work = snapshot.restore(&mut arena);
        assert_eq!(arena.bytes(small, 4), [7; 4]);
        assert_eq!(arena.bytes(large, 10_000), [7; 10_000]);
        assert_eq!([work, snapshot.restore(&mut arena)], [cost::access(4); 2]);
    }
}
