//! Which objects can be reached from others. Any word that holds an address counts as a pointer.

use kpath_runtime::Runtime;
use kpath_runtime::arena::Object;
use kpath_runtime::layout::Owner;
use rustc_hash::FxHashMap;

use crate::model::cost;

const WORD: usize = size_of::<u64>();

/// Allocations and inputs, freed or not, by their starts.
pub struct Reached(FxHashMap<u64, Owner>);

impl Reached {
    /// The objects at these addresses, and all that they lead to.
    pub fn from(runtime: &Runtime, addresses: impl IntoIterator<Item = u64>) -> Reached {
        Reached::scan(runtime, addresses, WORD)
    }

    /// Slower, but it also finds the pointers in packed records.
    pub fn at_any_offset(runtime: &Runtime, addresses: impl IntoIterator<Item = u64>) -> Reached {
        Reached::scan(runtime, addresses, 1)
    }

    fn scan(runtime: &Runtime, addresses: impl IntoIterator<Item = u64>, step: usize) -> Reached {
        let arena = runtime.arena();
        let mut pending: Vec<Object> =
            addresses.into_iter().filter_map(|at| arena.object_at(at)).collect();
        let mut reached: FxHashMap<_, _> = pending.iter().map(|it| (it.start, it.owner)).collect();
        while let Some(Object { start, size, owner }) = pending.pop() {
            if owner == Owner::Freed {
                continue;
            }
            runtime.charge(cost::scan_pointers(size));
            for word in arena.bytes(start, size).windows(WORD).step_by(step) {
                let found = arena.object_at(bytemuck::pod_read_unaligned(word));
                let found = found
                    .filter(|it| matches!(it.owner, Owner::Heap | Owner::Input | Owner::Freed));
                pending.extend(found.filter(|it| reached.insert(it.start, it.owner).is_none()));
            }
        }
        Reached(reached)
    }

    pub fn has(&self, runtime: &Runtime, address: u64) -> bool {
        runtime.arena().object_at(address).is_some_and(|object| self.0.contains_key(&object.start))
    }

    pub fn shares_memory_with(&self, other: &Reached) -> bool {
        self.0.iter().any(|(start, &owner)| owner == Owner::Heap && other.0.contains_key(start))
    }

    pub fn has_freed_memory(&self) -> bool {
        self.0.values().any(|&owner| owner == Owner::Freed)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}
