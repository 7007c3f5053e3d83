//! The set of paths seen so far, by their hashes. The coordinator writes it, and workers read it.
//!
//! A worker may miss an entry that is being written or moved. It then reports a path that is not
//! new, which costs time and changes nothing.

use anyhow::{Context, Result};
use xxhash_rust::xxh3::{xxh3_128, xxh3_128_with_seed};

use crate::exec::shared::Published;

/// The logarithms of the entries of the first table, which fills a page, and of the largest.
const FIRST_LOG: u32 = 8;
const LARGEST_LOG: u32 = 34;
/// A smaller table takes little memory. It is kept a quarter full, since every extra probe is a mispredicted
/// branch. A larger one grows when it is three quarters full.
const SPARSE_LOG: u32 = 17;
/// 16 bytes for an entry of the largest table, and 8 for the table before, which is kept during growth.
const BYTES_PER_ENTRY: u64 = 24;
/// The estimate needs to know only whether no uniform draw took a path, one did, or more.
pub const MOST_DRAWS: u64 = 2;
/// The two low bits of an entry: 1 plus the uniform draws that took the path, up to two of them.
const STATE: u64 = 3;
/// The bits that a hash leaves free, in which [`PathSet::hashes`] puts the count of uniform draws.
pub const DRAWS: u64 = STATE;

/// The hash of a path. It has 126 bits, so two of 10^8 paths collide with a chance below 10^-22.
pub type Hash = (u64, u64);

/// A path of up to so many steps is padded to that length for its hash, which then takes no branch.
const SHORT: usize = 32;
/// Any [`SHORT`] of them in a row keep the first few steps.
static MASKS: [[u16; SHORT]; 2] = [[u16::MAX; SHORT], [0; SHORT]];

#[inline(always)]
pub fn hash(steps: &[u16]) -> Hash {
    hash_of_first(steps, steps.len())
}

/// The hash of the first `len` steps. It is quicker if many more follow.
#[inline(always)]
pub fn hash_of_first(steps: &[u16], len: usize) -> Hash {
    let mut padded = [0; SHORT];
    let hash = if len > SHORT {
        xxh3_128(bytemuck::cast_slice(&steps[..len]))
    } else {
        match steps.first_chunk::<SHORT>() {
            Some(steps) => {
                let masks = &MASKS.as_flattened()[SHORT - len..][..SHORT];
                for at in 0..SHORT {
                    padded[at] = steps[at] & masks[at];
                }
            }
            None => padded[..len].copy_from_slice(&steps[..len]),
        }
        xxh3_128_with_seed(bytemuck::cast_slice(&padded), len as u64)
    };
    ((hash >> 64) as u64, hash as u64 & !STATE)
}

/// The word of a table at which the search for a hash begins.
#[inline(always)]
fn first_index(log: u32, high: u64) -> usize {
    (high >> (64 - log)) as usize * 2
}

/// A hash table with open addressing, in shared memory.
pub struct PathSet {
    /// Word 0 has the logarithm of the number of entries. An entry takes two words, and a table of n
    /// words starts at word n.
    words: Published,
    last_log: u32,
    pub count: u64,
    /// The paths that exactly one uniform draw took.
    pub seen_once: u64,
}

impl PathSet {
    pub fn new(max_bytes: u64) -> Result<PathSet> {
        let last_log = (max_bytes / BYTES_PER_ENTRY).max(1).ilog2().clamp(FIRST_LOG, LARGEST_LOG);
        let words = Published::new(4 << last_log)
            .context("cannot reserve memory for paths; lower --max-memory")?;
        words.store(0, FIRST_LOG.into());
        Ok(PathSet { words, last_log, count: 0, seen_once: 0 })
    }

    pub fn protect(&self) {
        self.words.protect();
    }

    /// The word at which a hash is or would be, and its state there.
    #[inline(always)]
    fn find(&self, log: u32, (high, low): Hash) -> (usize, u64) {
        let (start, len) = (2 << log, 2 << log);
        let mut index = first_index(log, high);
        loop {
            let entry = self.words.load(start + index + 1);
            if entry == 0 || (entry & !STATE == low && self.words.load(start + index) == high) {
                return (start + index, entry & STATE);
            }
            index = (index + 2) & (len - 1);
        }
    }

    #[inline]
    fn log(&self) -> u32 {
        self.words.load(0) as u32
    }

    /// Makes a later [`PathSet::draws`] faster: a large table does not fit the cache.
    #[inline(always)]
    pub fn prefetch(&self, (high, _): Hash) {
        let log = self.log();
        self.words.prefetch((2 << log) + first_index(log, high));
    }

    /// How many uniform draws took a path, up to two; `None` if it is new.
    #[inline(always)]
    pub fn draws(&self, hash: Hash) -> Option<u64> {
        self.find(self.log(), hash).1.checked_sub(1)
    }

    pub fn is_full(&self) -> bool {
        self.count >= (3 << self.last_log) / 4
    }

    /// Returns whether the path is new. A full set takes no more.
    pub fn insert(&mut self, hash: Hash, uniform: bool) -> bool {
        let log = self.log();
        let (at, before) = self.find(log, hash);
        if before == 0 && self.is_full() {
            return false;
        }
        let after = (before.max(1) + u64::from(uniform)).min(STATE);
        self.seen_once = self.seen_once + u64::from(after == 2) - u64::from(before == 2);
        self.words.store(at, hash.0);
        self.words.store(at + 1, hash.1 | after);
        self.count += u64::from(before == 0);
        let most = if log < SPARSE_LOG { 1 << (log - 2) } else { (3 << log) / 4 };
        if self.count >= most && log < self.last_log {
            self.grow(log);
        }
        before == 0
    }

    fn entries(&self, log: u32) -> impl Iterator<Item = (u64, u64)> + '_ {
        (2 << log..4 << log)
            .step_by(2)
            .map(|at| (self.words.load(at), self.words.load(at + 1)))
            .filter(|(_, low)| *low != 0)
    }

    fn grow(&mut self, log: u32) {
        for (high, low) in self.entries(log) {
            let (at, _) = self.find(log + 1, (high, low & !STATE));
            self.words.store(at, high);
            self.words.store(at + 1, low);
        }
        self.words.store(0, (log + 1).into());
        self.words.release(2 << log..4 << log);
    }

    /// The hash of each path, with the count of the uniform draws that took it in the bits of [`DRAWS`].
    pub fn hashes(&self) -> impl Iterator<Item = Hash> + '_ {
        self.entries(self.log()).map(|(high, low)| (high, low - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_follows_a_path_is_no_part_of_its_hash_and_its_length_is() {
        let steps = Vec::from_iter((0..80).map(|at| at % 7 / 4));
        let all = Vec::from_iter((0..=80).map(|len| hash_of_first(&steps, len)));
        assert_eq!(all, Vec::from_iter((0..=80).map(|len| hash(&steps[..len]))));
        assert_eq!(std::collections::BTreeSet::from_iter(&all).len(), all.len());
    }

    #[test]
    fn paths_and_their_uniform_draws_survive_growth() {
        let mut known = PathSet::new(1 << 24).unwrap();
        for round in 0..2 {
            for n in 0..5000u16 {
                assert_eq!(
                    known.insert(hash(&[n]), n % 2 == 0 || (round == 1 && n % 10 == 1)),
                    round == 0
                );
            }
        }
        assert_eq!((known.count, known.seen_once, known.hashes().count()), (5000, 500, 5000));
        assert_eq!(
            [0, 1, 3, 5000].map(|n| known.draws(hash(&[n]))),
            [Some(2), Some(1), Some(0), None]
        );
    }
}
