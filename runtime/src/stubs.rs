//! The values that stubs hand out.

use crate::outcome::{GiveUp, Result};

/// The flags of a fill. Its last byte is zero; it ends with its queue, and does not go on with zeros.
pub const FILL_TEXT: u32 = 1;
pub const FILL_PARTLY: u32 = 2;
/// A stub has a queue for its results, and one for each of its first seven parameters.
pub const QUEUES_PER_STUB: u32 = 8;
/// The most fills that are kept. It bounds the memory of a run that polls a stub for ever.
const MOST_FILLED: usize = 1 << 16;

/// The values of one queue, as they lie in the arena.
#[derive(Clone, Copy, Debug, Default)]
pub struct Queue {
    pub first: u64,
    pub stride: u64,
    pub count: u64,
    /// Whether zeros may follow the last value. For a pointer that cannot be null, they may not.
    pub zero_allowed: bool,
}

/// One call's filling of a buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Filled {
    pub queue: u32,
    pub bytes: u64,
    /// The object decided the size, which an exported stub cannot see.
    pub is_by_object: bool,
}

#[derive(Default)]
pub struct Stubs {
    /// Each queue, with how many of its values it has handed out.
    queues: Vec<(Queue, u64)>,
    order: Vec<(u32, u64)>,
    /// The start of those at the end of `order` that found their queues empty.
    first_dry: usize,
    filled: Vec<Filled>,
    ran_dry: bool,
}

impl Stubs {
    #[inline]
    pub(crate) fn reset(&mut self) {
        self.order.clear();
        self.filled.clear();
        (self.first_dry, self.ran_dry) = (0, false);
    }

    /// Gives a queue its values for the coming run.
    pub fn supply(&mut self, id: u32, queue: Queue) {
        if self.queues.len() <= id as usize {
            self.queues.resize(id as usize + 1, Default::default());
        }
        self.queues[id as usize] = (queue, 0);
    }

    pub fn queue(&self, id: u32) -> Queue {
        self.queues.get(id as usize).map_or(Queue::default(), |&(queue, _)| queue)
    }

    /// How many of its values a queue handed out in the last run.
    pub fn used(&self, id: u32) -> u64 {
        self.queues.get(id as usize).map_or(0, |&(_, used)| used)
    }

    /// The queues that the last run drew on, in order, each with how often. Between two values, the draws on
    /// empty queues are only counted: all yield zero, so their order does not matter.
    pub fn order(&self) -> &[(u32, u64)] {
        &self.order
    }

    /// The buffers that the last run had filled, in order.
    pub fn filled(&self) -> &[Filled] {
        &self.filled
    }

    /// The address and size of a queue's next values, as many as it has for a buffer.
    pub(crate) fn take(&mut self, filled: Filled) -> (u64, u64) {
        if self.filled.len() < MOST_FILLED {
            self.filled.push(filled);
        }
        let (address, size) = match self.queues.get_mut(filled.queue as usize) {
            Some((queue, used)) if queue.stride != 0 => {
                let count = (filled.bytes / queue.stride).min(queue.count - *used);
                *used += count;
                (queue.first + (*used - count) * queue.stride, count * queue.stride)
            }
            _ => (0, 0),
        };
        self.ran_dry |= size < filled.bytes;
        (address, size)
    }

    /// Whether a stub had to yield zero in the last run, for want of values.
    pub fn ran_dry(&self) -> bool {
        self.ran_dry
    }

    /// The address and size of a queue's next value. `None` stands for zero.
    pub(crate) fn next(&mut self, id: u32) -> Result<Option<(u64, u64)>> {
        match self.queues.get_mut(id as usize) {
            Some((queue, used)) if *used < queue.count => {
                *used += 1;
                self.order.push((id, 1));
                self.first_dry = self.order.len();
                Ok(Some((queue.first + (*used - 1) * queue.stride, queue.stride)))
            }
            Some((queue, _)) if queue.stride != 0 && !queue.zero_allowed => {
                Err(GiveUp::StubValues.into())
            }
            _ => {
                self.ran_dry = true;
                match self.order[self.first_dry..].iter_mut().find(|(queue, _)| *queue == id) {
                    Some((_, draws)) => *draws += 1,
                    None => self.order.push((id, 1)),
                }
                Ok(None)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_hands_out_its_values_and_then_zeros() {
        let mut stubs = Stubs::default();
        stubs.supply(8, Queue { first: 100, stride: 4, count: 2, zero_allowed: true });
        assert_eq!([stubs.next(8), stubs.next(8)], [Ok(Some((100, 4))), Ok(Some((104, 4)))]);
        assert!(!stubs.ran_dry());
        assert_eq!([8, 0, 8].map(|queue| stubs.next(queue)), [Ok(None); 3]);
        assert_eq!((stubs.ran_dry(), stubs.used(8)), (true, 2));
        assert_eq!(stubs.order(), [(8, 1), (8, 1), (8, 2), (0, 1)]);
    }

    #[test]
    fn kpath_gives_up_rather_than_return_a_null_that_is_not_allowed() {
        let mut stubs = Stubs::default();
        stubs.supply(0, Queue { first: 100, stride: 8, count: 0, zero_allowed: false });
        assert_eq!(stubs.next(0), Err(GiveUp::StubValues.into()));
    }
}
