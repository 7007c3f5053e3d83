//! Fixed addresses that instrumented code and the runtime agree on.
//!
//! Every object that C code can point to lies alone in one or more 64 KiB slots of the arena, and
//! the table has its bounds under each slot's number. So a bounds check is a shift and two loads.

use std::io;

/// Low addresses, so that x86-64 reaches them without a register.
pub const REGISTERS: u64 = 0x1000_0000;
pub const TABLE: u64 = REGISTERS + 0x1000;
/// Far from everything else, so that a wild index hits nothing of the worker's own.
pub const ARENA: u64 = 0x2000_0000_0000;
pub const SLOT_SHIFT: u32 = 16;
pub const SLOTS: u64 = 1 << 16;
/// The slots from here on hold local variables.
pub const FIRST_STACK_SLOT: u64 = SLOTS - (1 << 14);
pub const STACK_TOP: u64 = 0x1f00_0000_0000;
/// What Linux gives a program by default.
pub const STACK_SIZE: u64 = 8 << 20;
/// Writes to a larger global are tracked, so that only the touched part is restored.
pub const LARGEST_UNTRACKED: u64 = 512;
/// Room before and after an object, which keeps a pointer just outside it in its slot.
const MARGIN: u64 = 4096;

/// What the inlined hooks read and write.
#[repr(C)]
pub struct Registers {
    /// Where the next step goes.
    pub cursor: *mut u16,
    /// A step at or past this goes through the runtime.
    pub limit: *mut u16,
    /// Turns left for loops that have no condition.
    pub fuel: i64,
    pub recursion_left: i64,
    /// What uninitialised memory holds.
    pub fill: u64,
    /// The most turns in a row that any loop made.
    pub most_turns: u64,
    /// The place that last called the C library or touched memory outside the arena.
    pub site: u32,
    /// Nonzero where `strcmp` and its like must yield only -1, 0 or 1.
    pub signs_only: u32,
}

/// An access is allowed from `start` up to the end for its direction. Any other goes to the runtime.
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
    Returned,
}

#[inline]
pub(crate) fn registers() -> &'static mut Registers {
    // SAFETY: `map` ran before any caller, and there is one thread.
    unsafe { &mut *(REGISTERS as *mut Registers) }
}

/// Slot `SLOTS` stands for every address outside the arena, and allows nothing.
#[inline]
pub(crate) fn bounds(slot: u64) -> &'static mut Bounds {
    // SAFETY: as for `registers`; the table has `SLOTS + 1` entries.
    unsafe { &mut *(TABLE as *mut Bounds).add(slot.min(SLOTS) as usize) }
}

#[inline]
pub(crate) fn slot_of(address: u64) -> u64 {
    (address.wrapping_sub(ARENA) >> SLOT_SHIFT).min(SLOTS)
}

/// Where an object starts in a slot. The offset varies so that objects do not share cache sets.
#[inline]
pub fn address_in(slot: u64, align: u64) -> u64 {
    (ARENA + (slot << SLOT_SHIFT) + MARGIN + (slot * 320) % 3072).next_multiple_of(align.max(1))
}

#[inline]
pub fn slots_for(size: u64) -> u64 {
    (size.saturating_add(4 * MARGIN) >> SLOT_SHIFT) + 1
}

pub(crate) fn map() -> io::Result<()> {
    let table_end = TABLE + (SLOTS + 1) * size_of::<Bounds>() as u64;
    let regions = [
        (REGISTERS, table_end - REGISTERS),
        (ARENA, SLOTS << SLOT_SHIFT),
        (STACK_TOP - STACK_SIZE, STACK_SIZE),
    ];
    for (address, size) in regions {
        let flags = libc::MAP_PRIVATE
            | libc::MAP_ANONYMOUS
            | libc::MAP_NORESERVE
            | libc::MAP_FIXED_NOREPLACE;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: MAP_FIXED_NOREPLACE fails rather than replace a mapping.
        let mapped = unsafe { libc::mmap(address as _, size as usize, access, flags, -1, 0) };
        if mapped as u64 != address {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: advice on the region just mapped. A huge page for each sparse slot would waste memory.
        unsafe { libc::madvise(mapped, size as usize, libc::MADV_NOHUGEPAGE) };
    }
    Ok(())
}
