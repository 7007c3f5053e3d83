//! The values that stubs hand out.

use crate::cell::Local;
use crate::ending::{Ending, Limit};
use crate::{jump, memory};

/// A stub has a queue for its results, and one for each of its first parameters.
pub const QUEUES_PER_STUB: u32 = 8;

#[derive(Clone, Copy, Default)]
struct Queue {
    first: u64,
    stride: u64,
    count: u64,
    used: u64,
    zero_allowed: bool,
}

struct Stubs {
    queues: Vec<Queue>,
    order: Vec<u32>,
    ran_dry: bool,
}

static STUBS: Local<Stubs> =
    Local::new(Stubs { queues: Vec::new(), order: Vec::new(), ran_dry: false });

#[inline]
pub(crate) fn reset() {
    let stubs = STUBS.get();
    stubs.order.clear();
    stubs.ran_dry = false;
}

/// Gives a queue its values for the coming run.
///
/// # Safety
/// `first` must point to `count` values, `stride` bytes each, until the run has ended.
pub unsafe fn supply(queue: u32, first: u64, stride: u64, count: u64, zero_allowed: bool) {
    let queues = &mut STUBS.get().queues;
    if queues.len() <= queue as usize {
        queues.resize(queue as usize + 1, Queue::default());
    }
    queues[queue as usize] = Queue { first, stride, count, used: 0, zero_allowed };
}

/// How many of its values a queue handed out in the last run.
pub fn used(queue: u32) -> u64 {
    STUBS.get().queues.get(queue as usize).map_or(0, |queue| queue.used)
}

/// The queues that the last run drew on, in order.
pub fn order() -> &'static [u32] {
    &STUBS.get().order
}

/// Whether a stub had to yield zero in the last run, for want of values.
pub fn ran_dry() -> bool {
    STUBS.get().ran_dry
}

pub(crate) extern "C" fn next(id: u32, to: u64, size: u64) {
    const LONGEST_ORDER: usize = 1 << 16;
    if !id.is_multiple_of(QUEUES_PER_STUB) {
        memory::check(to, size, true);
    }
    memory::add_work(10);
    // SAFETY: a result goes to a local of the stub, and any other place was just checked.
    unsafe { (to as *mut u8).write_bytes(0, size as usize) };
    let stubs = STUBS.get();
    if stubs.order.len() < LONGEST_ORDER {
        stubs.order.push(id);
    }
    match stubs.queues.get_mut(id as usize) {
        Some(queue) if queue.used < queue.count => {
            let value = (queue.first + queue.used * queue.stride) as *const u8;
            queue.used += 1;
            // SAFETY: `supply` was promised this value, and `to` is as above.
            unsafe { value.copy_to(to as *mut u8, size.min(queue.stride) as usize) };
        }
        Some(queue) if queue.stride != 0 && !queue.zero_allowed => {
            jump::end(Ending::Limit(Limit::StubValues))
        }
        _ => stubs.ran_dry = true,
    }
}
