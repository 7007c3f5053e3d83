//! What the trials after a search look for.

use kpath_runtime::outcome::Outcome;

use crate::exec::fault::{self, FaultKey};
use crate::exec::machine::Machine;
use crate::search::corpus::Corpus;

/// Something that the search has not seen.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    Fault(FaultKey),
    Branch(u16),
}

impl News {
    /// All that the machine's last run shows. A branch comes as often as it was taken.
    pub fn of(machine: &Machine<'_>, outcome: Outcome, corpus: &Corpus<'_>) -> Vec<News> {
        if outcome.has_path() {
            let steps = machine.steps().iter().copied();
            return steps
                .filter(|&it| !corpus.features.covers(it.into()))
                .map(News::Branch)
                .collect();
        }
        let is_new = |key: &FaultKey| !key.suspected && !corpus.faults.contains_key(key);
        Vec::from_iter(fault::key_of(machine, outcome).filter(is_new).map(News::Fault))
    }
}
