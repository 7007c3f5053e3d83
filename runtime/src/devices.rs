//! The registers of devices: each read is an input, and each write an output.
//!
//! The exported tests must do the same; `src/emit/c/support/kpath_devices.c` has their C.

use crate::outcome::{GiveUp, Result};

/// Each takes a line of a test.
const MOST_TOUCHED: usize = 256;

/// The bytes of one register.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Window {
    pub address: u64,
    pub size: u64,
    /// The queue of the values that reads yield.
    pub queue: Option<u32>,
}

/// An object in memory of which some members are registers. Their windows are known by other addresses,
/// which are the same in every run.
#[derive(Clone, Copy)]
pub struct Record {
    pub start: u64,
    pub size: u64,
    /// What stands for `start` in the windows.
    pub known_as: u64,
}

/// A register that a run has used.
#[derive(Clone, Copy, Debug)]
pub struct Touched {
    pub window: Window,
    /// What was last read or written. Reads yield it again once the queue is empty.
    pub(crate) value: u64,
    /// Where it lies, if it is a member of a [`Record`]. That memory has its value.
    pub member: Option<u64>,
    pub is_written: bool,
}

#[derive(Default)]
pub struct Devices {
    /// In the order of their addresses.
    windows: Vec<Window>,
    /// The queue for registers that have none of their own. Without it, there are no devices.
    pub(crate) other_queue: Option<u32>,
    pub(crate) records: Vec<Record>,
    pub(crate) touched: Vec<Touched>,
    /// Each value that a queue has yielded, with the position of its register among the `touched`.
    pub(crate) drawn: Vec<(usize, u64)>,
    /// The position of the register of the last volatile access, unless that was to memory.
    pub(crate) current: Option<usize>,
    /// Of the loop that polls now: its turns, and how many reads in a row have found their queue empty.
    /// That is missing until it has read a register.
    pub(crate) turns: u32,
    pub(crate) repeats: Option<u32>,
}

impl Window {
    fn contains(&self, address: u64) -> bool {
        address.wrapping_sub(self.address) < self.size
    }

    pub(crate) fn mask(&self) -> u64 {
        u64::MAX >> (64 - 8 * self.size)
    }
}

impl Devices {
    pub fn define(&mut self, windows: &[Window], other_queue: Option<u32>) {
        windows.clone_into(&mut self.windows);
        self.windows.sort_by_key(|window| window.address);
        self.other_queue = other_queue;
    }

    #[inline]
    pub(crate) fn reset(&mut self) {
        self.records.clear();
        self.touched.clear();
        self.drawn.clear();
    }

    /// The registers of the last run in the order of their first use, each with the values drawn for it.
    pub fn touched(&self) -> impl Iterator<Item = (Touched, Vec<u64>)> {
        self.touched.iter().enumerate().map(|(at, touched)| {
            let drawn = self.drawn.iter().filter(|(register, _)| *register == at);
            (*touched, drawn.map(|&(_, value)| value).collect())
        })
    }

    /// How many values the queues have yielded in this run.
    pub fn drawn(&self) -> usize {
        self.drawn.len()
    }

    /// The register of the last access, with the queue that its reads draw on.
    pub fn last(&self) -> Option<Window> {
        let Touched { window, member, .. } = *self.touched.get(self.current?)?;
        let other = self.other_queue.filter(|_| member.is_none());
        Some(Window { queue: window.queue.or(other), ..window })
    }

    /// The register that some bytes of memory belong to, and where in memory it starts.
    pub fn member_at(&self, address: u64, size: u64) -> Option<(Window, u64)> {
        let record = self.records.iter().find(|it| address.wrapping_sub(it.start) < it.size)?;
        let known_as = record.known_as + (address - record.start);
        let window = self.known(known_as).filter(|it| it.contains(known_as + size - 1))?;
        Some((window, address - (known_as - window.address)))
    }

    pub(crate) fn known(&self, address: u64) -> Option<Window> {
        let after = self.windows.partition_point(|window| window.address <= address);
        self.windows[..after].last().copied().filter(|window| window.contains(address))
    }

    /// The position of the register that an access belongs to. An exported test knows only where an
    /// access starts, so the first register that was touched there has it.
    pub(crate) fn touch(&mut self, address: u64, size: u64) -> Result<usize> {
        let fits = |window: &Window| window.contains(address + size - 1);
        if let Some(at) = self.touched.iter().position(|it| it.window.contains(address)) {
            return if fits(&self.touched[at].window) {
                Ok(at)
            } else {
                Err(GiveUp::Registers.into())
            };
        }
        if self.touched.len() == MOST_TOUCHED {
            return Err(GiveUp::Registers.into());
        }
        let window =
            self.known(address).filter(fits).unwrap_or(Window { address, size, queue: None });
        self.touched.push(Touched { window, value: 0, member: None, is_written: false });
        Ok(self.touched.len() - 1)
    }
}
