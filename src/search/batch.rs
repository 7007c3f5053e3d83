//! What a worker is asked to do, and what it brings back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::features::Features;
use super::known::Hash;
use crate::exec::fault::Trouble;

/// The live values of an input.
pub type Packed = Vec<u64>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// The stream of random numbers.
    pub stream: u64,
    pub tasks: Vec<Task>,
    /// Tasks that have no end of their own stop at this much work; the others at four times as much.
    pub work: u64,
    pub max_runs: u64,
    /// Bring the input and steps of every new path. Otherwise, only of those that add to `features`.
    pub keep_all: bool,
    pub features: Features,
    /// Runs that killed a worker. They are reported, and not made again.
    pub deadly: Vec<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    Uniform,
    Biased,
    /// The inputs with these numbers.
    Enumerate(std::ops::Range<u64>),
    Given(Packed),
    Neighbours(Packed),
    Havoc {
        seed: Packed,
        other: Packed,
        runs: u32,
    },
    /// Make the seed take a branch: at one position of its path, or wherever it meets the condition.
    Solve {
        seed: Packed,
        branch: u16,
        position: Option<u32>,
    },
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Harvest {
    pub runs: u64,
    pub work: u64,
    /// Inputs that did not meet the contract.
    pub rejected: u64,
    /// The tasks that were begun, and how far an enumeration came.
    pub tasks_begun: usize,
    pub enumerated: u64,
    pub sightings: Vec<Sighting>,
    pub troubles: Vec<(Trouble, Packed)>,
    /// Runs that faulted after a branch that was new.
    pub faulting: Vec<Trail>,
    /// The runs that were set aside, by what they did.
    pub set_aside: BTreeMap<String, u64>,
    /// Of the runs that `-k` left out, the least k that would admit one.
    pub least_k: Option<u64>,
    pub solved: Vec<u16>,
    pub misses: Vec<Miss>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Sighting {
    #[serde(with = "wide")]
    pub hash: Hash,
    /// Its number within the batch, from 1.
    pub run: u64,
    pub trail: Option<Trail>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trail {
    pub input: Packed,
    pub steps: Vec<u16>,
}

/// The input that came nearest to a branch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Miss {
    pub branch: u16,
    pub distance: f64,
    pub input: Packed,
}

/// Hashes have no small values for a variable-length encoding to gain on.
mod wide {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(hash: &super::Hash, serializer: S) -> Result<S::Ok, S::Error> {
        (hash.0.to_le_bytes(), hash.1.to_le_bytes()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<super::Hash, D::Error> {
        let (high, low) = Deserialize::deserialize(deserializer)?;
        Ok((u64::from_le_bytes(high), u64::from_le_bytes(low)))
    }
}
