//! The generator of random numbers. It is fast, and gives the same numbers on every machine.

use rand::SeedableRng;
use rand::seq::IndexedRandom;

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// Streams with one seed and different numbers are independent.
pub fn stream(seed: u64, number: u64) -> Random {
    Random::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(&number.to_le_bytes(), seed))
}

/// Any one of the items, of which there must be some.
pub fn one_of<T: Copy>(items: &[T], random: &mut Random) -> T {
    *items.choose(random).expect("there is an item to choose")
}
