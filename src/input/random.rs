//! The generator of random numbers. It is fast, and gives the same numbers on every machine.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// What [`Random::state`] gives, and `Random::from_seed` takes.
pub type State = [u8; 32];

/// Streams with one seed and different numbers are independent.
pub fn stream(seed: u64, number: u64) -> Random {
    Random::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(&number.to_le_bytes(), seed))
}

/// A chance: `Odds(1, 4)` comes up one time in four.
#[derive(Clone, Copy)]
pub struct Odds(pub u32, pub u32);

impl Odds {
    pub fn come_up(self, random: &mut Random) -> bool {
        random.random_ratio(self.0, self.1)
    }
}

/// Any one of the items, of which there must be some.
pub fn one_of<T: Copy>(items: &[T], random: &mut Random) -> T {
    *items.choose(random).expect("there is an item to choose")
}
