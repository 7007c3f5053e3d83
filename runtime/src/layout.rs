//! The addresses and structs that instrumented code and the runtime agree on.
//!
//! Every object that C code can point to lies alone in one or more 64 KiB cells of the arena, and
//! the table has its bounds under each cell's number. So a bounds check is a shift and two loads.

/// A low address, so that x86-64 reaches it without a register.
pub const HOOK_STATE: u64 = 0x1000_0000;
pub const TABLE: u64 = HOOK_STATE + PAGE;
/// A volatile access below this address goes to a device. No memory of C's lies there.
pub const DEVICE_SPACE: u64 = 1 << 32;
/// Far from everything else, so that a wild index hits nothing of the worker's.
pub const ARENA: u64 = 0x2000_0000_0000;
pub const CELL_SHIFT: u32 = 16;
/// 4 GiB of address space, of which only the pages that are touched take memory.
pub const CELLS: u64 = 1 << 16;
/// The last quarter of the cells holds local variables.
pub const FIRST_LOCAL_CELL: u64 = CELLS - CELLS / 4;
/// Where the JIT puts its first section.
pub const CODE: u64 = 0x1e00_0000_0000;
pub const STACK_TOP: u64 = 0x1f00_0000_0000;
/// What Linux gives a program by default.
pub const STACK_SIZE: u64 = 8 << 20;
/// A global up to this size is restored whole after each run, which is faster than tracking writes.
pub const LARGEST_UNTRACKED: u64 = 512;
/// Also the greatest alignment that an object can have.
pub const PAGE: u64 = 4096;
/// Room before and after an object, which keeps a pointer just outside it in its cell.
const MARGIN: u64 = PAGE;
/// Objects in neighbouring cells start five cache lines apart, so that they do not share cache sets.
const STAGGER: u64 = 5 * 64;
const MOST_STAGGER: u64 = 3072;

/// What the inlined hooks read and write.
#[repr(C)]
#[derive(Default)]
pub struct HookState {
    /// The address at which the next step goes.
    pub cursor: usize,
    /// A step at or past this address goes through the runtime.
    pub limit: usize,
    /// Turns left for loops that have no condition.
    pub fuel: i64,
    pub recursion_left: i64,
    /// What uninitialised memory holds.
    pub fill: u64,
    /// The most turns in a row that any loop made.
    pub most_turns: u64,
    /// The number of the place that last called the runtime or the C library.
    pub site: u32,
    pub choices: Choices,
    /// How many runs have begun, by which the watchdog sees progress.
    pub runs: u64,
    /// What an access to a device reads or writes in place of its register.
    pub register: u64,
    /// Some records in memory have members that are registers, so any volatile access may be to one.
    pub has_records: bool,
}

impl HookState {
    /// As `kpath.next_fill` of the inlined hooks.
    #[inline]
    pub(crate) fn next_fill(&mut self) {
        self.fill = u64::from_ne_bytes([(self.fill as u8).wrapping_add(self.choices.fill_step); 8]);
    }
}

/// The ways in which a run departs from what clang and glibc do, as C allows. The default is none.
#[repr(C, align(8))]
#[derive(Clone, Copy, Debug, Default)]
pub struct Choices {
    /// What is added to an address that is converted to a number, in units of 64 bytes.
    pub displacement: u32,
    /// `strcmp` and its like yield another number of the same sign.
    pub other_magnitudes: bool,
    /// `isalpha`, `signbit` and their like yield another number for true.
    pub other_truths: bool,
    /// Added to each byte of the fill for each new object, so that no two start alike.
    pub fill_step: u8,
}

/// The value of [`HookState::site`] until the run first sets it.
pub(crate) const NO_SITE: u32 = u32::MAX;

/// The inlined check passes an access from `start` up to `read_end` or `write_end`. Any other goes to
/// the runtime.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Bounds {
    pub start: u64,
    pub read_end: u64,
    pub write_end: u64,
    pub(crate) size: u32,
    pub(crate) owner: Owner,
}

#[repr(u32)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Owner {
    #[default]
    Nobody,
    Input,
    Heap,
    Stack,
    Global,
    Constant,
    Freed,
    /// A local of a call that has returned.
    Returned,
}

/// Cell number [`CELLS`] stands for every address outside the arena.
#[inline]
pub(crate) fn cell_of(address: u64) -> u64 {
    (address.wrapping_sub(ARENA) >> CELL_SHIFT).min(CELLS)
}

#[inline]
pub fn is_in_arena(address: u64) -> bool {
    cell_of(address) < CELLS
}

/// Where an object starts in a cell.
#[inline]
pub fn address_in(cell: u64, align: u64) -> u64 {
    let offset = MARGIN + (cell * STAGGER) % MOST_STAGGER;
    (ARENA + (cell << CELL_SHIFT) + offset).next_multiple_of(align.clamp(1, PAGE))
}

/// The strictest alignment that a type of this size can have.
#[inline]
pub fn alignment_for(size: u64) -> u64 {
    1 << size.trailing_zeros().min(PAGE.ilog2())
}

/// Enough for the object, its two margins, its stagger and its alignment.
#[inline]
pub fn cells_for(size: u64) -> u64 {
    (size.saturating_add(4 * MARGIN) >> CELL_SHIFT) + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_object_and_its_margins_stay_inside_its_cells() {
        let one_cell = (1 << CELL_SHIFT) - 4 * MARGIN - 1;
        for (cell, size) in (0..48).flat_map(|cell| [0, one_cell, 1 << 20].map(|n| (cell, n))) {
            for align in [1, 16, PAGE] {
                let start = address_in(cell, align);
                assert_eq!((start % align, cell_of(start - MARGIN)), (0, cell));
                assert!(cell_of(start + size + MARGIN) < cell + cells_for(size));
            }
        }
    }
}
