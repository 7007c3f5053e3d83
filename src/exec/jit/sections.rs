//! Puts compiled code at the same addresses in every job. Pointers to functions are values that C and the
//! solver compute with, so one seed could not give one report if the kernel chose them.

use std::ffi::{c_uint, c_void};
use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use inkwell::memory_manager::McjitMemoryManager;
use kpath_runtime::layout::{CODE, PAGE};
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, mprotect, munmap};

/// Where this process puts its next section.
static NEXT: AtomicUsize = AtomicUsize::new(CODE as usize);
const WRITABLE: ProtFlags = ProtFlags::PROT_READ.union(ProtFlags::PROT_WRITE);

/// Those of one module: each with its start, its size, and what may be done with it once it is written.
#[derive(Debug, Default)]
pub struct Sections(Vec<(NonNull<c_void>, usize, ProtFlags)>);

impl Sections {
    fn map(&mut self, size: usize, alignment: c_uint, access: ProtFlags) -> Option<*mut u8> {
        let alignment = (PAGE as usize).max(alignment as usize);
        let size = NonZeroUsize::new(size.max(1).next_multiple_of(PAGE as usize))?;
        let address = NEXT.fetch_add(size.get() + alignment, Relaxed).next_multiple_of(alignment);
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_FIXED_NOREPLACE;
        // SAFETY: MAP_FIXED_NOREPLACE fails rather than replace a mapping.
        let start =
            unsafe { mmap_anonymous(NonZeroUsize::new(address), size, WRITABLE, flags) }.ok()?;
        self.0.push((start, size.get(), access));
        Some(start.as_ptr().cast())
    }
}

impl McjitMemoryManager for Sections {
    fn allocate_code_section(&mut self, size: usize, align: c_uint, _: c_uint, _: &str) -> *mut u8 {
        self.map(size, align, ProtFlags::PROT_READ | ProtFlags::PROT_EXEC).unwrap_or_default()
    }

    fn allocate_data_section(
        &mut self,
        size: usize,
        align: c_uint,
        _: c_uint,
        _: &str,
        is_read_only: bool,
    ) -> *mut u8 {
        let access = if is_read_only { ProtFlags::PROT_READ } else { WRITABLE };
        self.map(size, align, access).unwrap_or_default()
    }

    fn finalize_memory(&mut self) -> Result<(), String> {
        // SAFETY: `map` has mapped each, and LLVM has done with writing them.
        let protect = |&(start, size, access): &_| unsafe { mprotect(start, size, access) };
        self.0.iter().try_for_each(protect).map_err(|error| error.to_string())
    }

    fn destroy(&mut self) {
        for (start, size, _) in self.0.drain(..) {
            // SAFETY: `map` has mapped it, and the engine that used it is ending.
            let _ = unsafe { munmap(start, size) };
        }
    }
}
