//! What a worker is asked to do, and what it brings back.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::counts::RunCounts;
use super::features::Features;
use super::path_set::Hash;
use crate::exec::fault::FaultKey;
use crate::model::cost::Work;

/// The live values of an input.
pub type Packed = Vec<u64>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// Which stream of random numbers it uses.
    pub stream: u64,
    /// They all come from one strategy.
    pub tasks: Vec<Task>,
    /// The work that the batch should take. An open-ended task, such as `Uniform`, stops there.
    pub work: Work,
    pub max_runs: u64,
    /// Bring an example of every new path. Otherwise, only of those that add to `features`.
    pub keep_all: bool,
    pub features: Features,
    /// The numbers of the runs that killed a worker. They are reported, and not made again.
    pub fatal_runs: Vec<u64>,
}

/// What a strategy has a worker do. `strategies` says what each means.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    Stored(Packed),
    Seed(Packed),
    Uniform,
    Biased,
    Enumerate(Range<u64>),
    Neighbours(Packed),
    Havoc { seed: Packed, donor: Packed },
    Insert(Packed),
    Rearrange { seed: Packed, donor: Packed },
    Shorten(Packed),
    Steer { seed: Packed, branch: u16, position: Option<u32> },
    Lengthen { seed: Packed, branch: u16 },
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct BatchResult {
    pub runs: u64,
    pub counts: RunCounts,
    pub work: Work,
    /// Inputs that did not meet the contract, and so were not run.
    pub invalid_inputs: u64,
    pub tasks_begun: usize,
    /// How far an enumeration came.
    pub enumerated: u64,
    /// The paths that are new, or that count for the estimate of how many are missing.
    pub paths: Vec<SeenPath>,
    pub faults: Vec<(FaultKey, Packed)>,
    /// The inputs on which an earlier call of the sequence faulted, each with the site of the fault.
    pub earlier_faults: Vec<(usize, Packed)>,
    /// Runs that took a new branch, but neither returned nor exited.
    pub unfinished: Vec<TracedInput>,
    /// Inputs whose earlier calls did something new, with how often those calls took each branch.
    pub states: Vec<(Packed, Vec<(u16, u32)>)>,
    /// Of the runs that `-k` left out, the least k that would admit one.
    pub least_k: Option<u64>,
    /// The branches that steering reached, and how near it came to the others.
    pub reached: Vec<u16>,
    pub misses: Vec<Miss>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SeenPath {
    #[serde(with = "fixed_width")]
    pub hash: Hash,
    /// The number of its run within the batch, from 1.
    pub run: u64,
    /// Its input has a length beyond the default bound. If the path is new, it then has an `example`.
    pub is_long: bool,
    pub example: Option<TracedInput>,
}

/// An input, and the branches that it takes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TracedInput {
    pub input: Packed,
    pub steps: Vec<u16>,
    /// What its run cost.
    pub work: Work,
}

/// The input that came nearest to a branch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Miss {
    pub branch: u16,
    pub distance: f64,
    pub input: Packed,
}

/// Hashes have no small values for a variable-length encoding to gain on.
mod fixed_width {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Hash;

    pub fn serialize<S: Serializer>(hash: &Hash, serializer: S) -> Result<S::Ok, S::Error> {
        (hash.0.to_le_bytes(), hash.1.to_le_bytes()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Hash, D::Error> {
        let (high, low) = Deserialize::deserialize(deserializer)?;
        Ok((u64::from_le_bytes(high), u64::from_le_bytes(low)))
    }
}
