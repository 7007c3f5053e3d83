//! A search for those who want only its paths: it makes no tests, and confirms no findings.

use anyhow::{Result, anyhow};

use super::batch::TracedInput;
use super::coordinator::{Explored, NoInput};
use super::function::{Options, explore_in_workers};
use super::path_set::{Hash, PathSet, hash};
use super::problem::Problem;
use super::proof;
use crate::exec::target::Target;
use crate::model::report::Stop;

pub struct Survey {
    known: PathSet,
    /// Shortest first.
    examples: Vec<TracedInput>,
    pub longest_path: u64,
    /// The program's numbers of the branches that some path takes.
    pub taken_branches: Vec<usize>,
    pub notes: Vec<String>,
    is_exhaustive: bool,
}

impl Survey {
    pub fn new(target: &Target<'_>, options: &Options<'_>) -> Result<Survey> {
        let problem = Problem::of(target);
        let Explored { mut corpus, stop, notes, .. } =
            explore_in_workers(target, &problem, options, Default::default())?
                .map_err(|NoInput(why)| anyhow!(why))?;
        corpus.paths.sort_by_key(|example| example.steps.len());
        let branches = target.branches.iter().copied();
        let has_run_all = proof::against_enumeration(&corpus).next().is_none();
        Ok(Survey {
            is_exhaustive: matches!(stop, Stop::Complete | Stop::Saturated)
                || (has_run_all && corpus.counts.gave_up.is_empty()),
            longest_path: corpus.features.longest as u64,
            taken_branches: branches.filter(|&branch| corpus.features.covers(branch)).collect(),
            known: corpus.known,
            examples: corpus.paths,
            notes,
        })
    }

    /// Whether new paths had stopped coming, or every input was run, even if none took a path.
    pub fn is_exhaustive(&self) -> bool {
        self.is_exhaustive
    }

    pub fn path_count(&self) -> u64 {
        self.known.count
    }

    pub fn has_path(&self, path: Hash) -> bool {
        self.known.draws(path).is_some()
    }

    /// The paths that kept their inputs, shortest first.
    pub fn examples(&self) -> Vec<(Hash, &[u64])> {
        self.examples.iter().map(|example| (hash(&example.steps), &example.input[..])).collect()
    }
}
