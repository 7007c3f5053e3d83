//! A fast generator that gives the same numbers on every machine.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

#[derive(Clone)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    /// Independent streams come from one seed and different `stream` numbers.
    pub fn new(seed: u64, stream: u64) -> Random {
        let mixed = xxhash_rust::xxh3::xxh3_64_with_seed(&stream.to_le_bytes(), seed);
        Random(Xoshiro256PlusPlus::seed_from_u64(mixed))
    }

    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// From 0 to `most`, inclusive. The bias is below `most` in 2^64.
    #[inline]
    pub fn up_to(&mut self, most: u64) -> u64 {
        let bits = self.bits();
        most.checked_add(1)
            .map_or(bits, |count| ((u128::from(bits) * u128::from(count)) >> 64) as u64)
    }

    /// An index into something of this length, which must not be empty.
    #[inline]
    pub fn below(&mut self, length: usize) -> usize {
        self.up_to(length as u64 - 1) as usize
    }

    #[inline]
    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn fraction(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        (!items.is_empty()).then(|| &items[self.below(items.len())])
    }
}
