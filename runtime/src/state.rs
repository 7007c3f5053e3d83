//! All that a run can change.

use std::collections::BTreeMap;

use crate::call_log::CallLog;
use crate::devices::Devices;
use crate::heap::Heap;
use crate::memory::{Memory, Pointer};
use crate::mutation::Mutants;
use crate::pattern::Pattern;
use crate::streams::Streams;
use crate::stubs::Stubs;
use crate::task::Task;
use crate::trace::Trace;

pub(crate) struct State {
    pub memory: Memory,
    pub heap: Heap,
    pub trace: Trace,
    pub stubs: Stubs,
    pub devices: Devices,
    pub task: Task,
    pub call_log: CallLog,
    pub mutants: Mutants,
    pub streams: Streams,
    /// Where `strtok` goes on. It is null until this run gives it a string, whatever glibc has kept.
    pub strtok_rest: Pointer,
    /// The bytes that the `sprintf` under way can write before it comes to one of its own strings.
    pub room_before_source: u64,
    /// Whether pointers into two objects were subtracted, since this was last asked.
    pub subtracted_objects: bool,
    /// The last run that called `c16rtomb`, which like `strtok` keeps a state between calls.
    pub last_c16rtomb_run: u64,
    /// The addresses of pointers to checked copies of glibc's three tables of characters.
    pub character_tables: [u64; 3],
    /// One entry for each call of `setjmp`. The call sets it before any jump reads it, so none needs
    /// resetting.
    pub jump_targets: BTreeMap<usize, JumpTarget>,
    pub patterns: Vec<Pattern>,
}

/// How things stood when `setjmp` was called.
pub(crate) struct JumpTarget {
    pub recursion_left: i64,
    pub locals: u64,
}

impl State {
    pub fn new(max_steps: usize, loops: usize, max_heap_bytes: u64) -> std::io::Result<State> {
        Ok(State {
            memory: Memory::new()?,
            heap: Heap::new(max_heap_bytes),
            trace: Trace::new(max_steps, loops),
            stubs: Stubs::default(),
            devices: Devices::default(),
            task: Task::default(),
            call_log: CallLog::default(),
            mutants: Mutants::default(),
            streams: Streams::new(),
            strtok_rest: Pointer::NULL,
            room_before_source: u64::MAX,
            subtracted_objects: false,
            last_c16rtomb_run: 0,
            character_tables: [0; 3],
            jump_targets: BTreeMap::new(),
            patterns: Vec::new(),
        })
    }

    /// Names the place in the source that a fault from now on is reported at.
    #[inline]
    pub fn set_site(&mut self, site: u32) {
        self.memory.arena.hook_state_mut().site = site;
    }
}
