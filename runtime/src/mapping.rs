//! Owns the memory at the fixed addresses of `layout`.

use std::{io, slice};

use crate::layout::{
    ARENA, Bounds, CELL_SHIFT, CELLS, HOOK_STATE, HookState, STACK_SIZE, STACK_TOP, TABLE,
};

/// Room behind the cells for arguments and results, which C is given no pointer to.
pub(crate) const BUFFERS: u64 = ARENA + (CELLS << CELL_SHIFT);
pub(crate) const BUFFERS_SIZE: u64 = 256 << 20;
const ARENA_SIZE: usize = (BUFFERS + BUFFERS_SIZE - ARENA) as usize;
/// The last entry is for the addresses outside the arena, and allows nothing.
const TABLE_LEN: usize = CELLS as usize + 1;

const REGIONS: [(u64, usize); 3] = [
    (HOOK_STATE, (TABLE - HOOK_STATE) as usize + TABLE_LEN * size_of::<Bounds>()),
    (ARENA, ARENA_SIZE),
    (STACK_TOP - STACK_SIZE, STACK_SIZE as usize),
];

/// A process can have only one at a time, so borrowing it borrows that memory.
pub(crate) struct Mapping {
    /// How many of the regions are mapped; all, once `new` has returned it.
    mapped: usize,
}

impl Mapping {
    pub fn new() -> io::Result<Mapping> {
        use libc::{MAP_ANONYMOUS, MAP_FIXED_NOREPLACE, MAP_NORESERVE, MAP_PRIVATE};
        let flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let mut mapping = Mapping { mapped: 0 };
        for (address, size) in REGIONS {
            // SAFETY: MAP_FIXED_NOREPLACE fails rather than replace a mapping.
            let start = unsafe { libc::mmap(address as _, size, access, flags, -1, 0) };
            if start as u64 != address {
                return Err(io::Error::last_os_error());
            }
            mapping.mapped += 1;
            // SAFETY: advice on the region just mapped. A huge page for each sparse cell would waste memory.
            unsafe { libc::madvise(start, size, libc::MADV_NOHUGEPAGE) };
        }
        Ok(mapping)
    }

    #[inline]
    pub fn hook_state(&self) -> &HookState {
        // SAFETY: it is mapped for as long as `self` lives, it starts as zeros, and C writes only its numbers.
        unsafe { &*(HOOK_STATE as *const HookState) }
    }

    #[inline]
    pub fn hook_state_mut(&mut self) -> &mut HookState {
        // SAFETY: as above, and `self` is the only way to it.
        unsafe { &mut *(HOOK_STATE as *mut HookState) }
    }

    #[inline]
    pub fn table(&self) -> &[Bounds; TABLE_LEN] {
        // SAFETY: as in `hook_state`. It starts as zeros, which are valid, and C only reads it.
        unsafe { &*(TABLE as *const _) }
    }

    #[inline]
    pub fn table_mut(&mut self) -> &mut [Bounds; TABLE_LEN] {
        // SAFETY: as above, and `self` is the only way to it.
        unsafe { &mut *(TABLE as *mut _) }
    }

    /// From [`ARENA`] to the end of the buffers.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: as in `hook_state`.
        unsafe { slice::from_raw_parts(ARENA as *const u8, ARENA_SIZE) }
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `hook_state_mut`.
        unsafe { slice::from_raw_parts_mut(ARENA as *mut u8, ARENA_SIZE) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        for &(address, size) in &REGIONS[..self.mapped] {
            // SAFETY: `new` mapped it, and nothing borrows it any more.
            unsafe { libc::munmap(address as _, size) };
        }
    }
}
