//! Which objects can be reached from others. Any word that holds an address counts as a pointer.

use kpath_runtime::Runtime;
use kpath_runtime::arena::Object;
use kpath_runtime::layout::{ARENA, CELL_SHIFT, CELLS, Owner};
use rustc_hash::FxHashMap;

use crate::model::cost;

const WORD: usize = size_of::<u64>();
/// Most of a buffer holds no address, and so many words are ruled out at once, with vector instructions.
const BLOCK: usize = 32;

/// The words that may be addresses in the arena, with some others.
fn addresses_in(bytes: &[u8]) -> impl Iterator<Item = u64> {
    const { assert!(CELLS << CELL_SHIFT == 1 << 32 && ARENA as u32 == 0) };
    let is_upper_half = |half: &[u8; 4]| u32::from_le_bytes(*half) == (ARENA >> 32) as u32;
    let blocks = bytes.chunks(BLOCK * WORD).filter(move |block| {
        block.as_chunks().0.iter().fold(false, |any, half| any | is_upper_half(half))
    });
    blocks.flat_map(|block| block.as_chunks().0).map(|&word| u64::from_le_bytes(word))
}

/// Allocations and inputs, freed or not, by their starts.
pub struct Reachable(FxHashMap<u64, Owner>);

impl Reachable {
    /// The objects at these addresses, and all that they lead to.
    pub fn from(runtime: &Runtime, addresses: impl IntoIterator<Item = u64>) -> Reachable {
        Reachable::scan(runtime, addresses, 1)
    }

    /// Slower, but it also finds the pointers in packed records.
    pub fn at_any_offset(runtime: &Runtime, addresses: impl IntoIterator<Item = u64>) -> Reachable {
        Reachable::scan(runtime, addresses, WORD)
    }

    /// Words may start at so many `offsets` past an aligned address.
    fn scan(
        runtime: &Runtime,
        addresses: impl IntoIterator<Item = u64>,
        offsets: usize,
    ) -> Reachable {
        let arena = runtime.arena();
        let mut pending: Vec<Object> =
            addresses.into_iter().filter_map(|at| arena.object_at(at)).collect();
        let mut reached: FxHashMap<_, _> = pending.iter().map(|it| (it.start, it.owner)).collect();
        while let Some(Object { start, size, owner }) = pending.pop() {
            if owner == Owner::Freed {
                continue;
            }
            let bytes = arena.bytes(start, size);
            for bytes in (0..offsets).filter_map(|offset| bytes.get(offset..)) {
                runtime.charge(cost::scan_pointers(size));
                let found = addresses_in(bytes).filter_map(|address| arena.object_at(address));
                let found = found
                    .filter(|it| matches!(it.owner, Owner::Heap | Owner::Input | Owner::Freed));
                pending.extend(found.filter(|it| reached.insert(it.start, it.owner).is_none()));
            }
        }
        Reachable(reached)
    }

    pub fn has(&self, runtime: &Runtime, address: u64) -> bool {
        runtime.arena().object_at(address).is_some_and(|object| self.0.contains_key(&object.start))
    }

    pub fn shares_memory_with(&self, other: &Reachable) -> bool {
        self.0.iter().any(|(start, &owner)| owner == Owner::Heap && other.0.contains_key(start))
    }

    pub fn has_freed_memory(&self) -> bool {
        self.0.values().any(|&owner| owner == Owner::Freed)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_found_at_every_word_of_a_buffer() {
        for at in 0..3 * BLOCK + 5 {
            let mut words = vec![0xa5a5_a5a5_a5a5_a5a5; 3 * BLOCK + 5];
            words[at] = ARENA + 0xffff_0000;
            let found = Vec::from_iter(addresses_in(bytemuck::cast_slice(&words)));
            assert!(found.contains(&words[at]) && found.len() <= BLOCK, "{at}");
        }
    }
}
