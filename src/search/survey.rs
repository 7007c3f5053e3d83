//! A search for those who want only its paths: it makes no tests, and confirms no findings.

use anyhow::{Result, anyhow};

use super::corpus::Corpus;
use super::known::{Hash, hash};
use super::run::{Options, explore};
use crate::exec::target::Target;
use crate::model::report::Stop;

pub struct Survey<'a> {
    corpus: Corpus<'a>,
    pub stop: Stop,
    pub notes: Vec<String>,
}

impl<'a> Survey<'a> {
    pub fn new(target: &'a Target<'a>, options: &Options<'_>) -> Result<Self> {
        let explored = explore(target, options)?.map_err(|reason| anyhow!(reason))?;
        Ok(Survey { corpus: explored.corpus, stop: explored.stop, notes: explored.notes })
    }

    /// Whether new paths had stopped coming.
    pub fn is_exhaustive(&self) -> bool {
        matches!(self.stop, Stop::Complete | Stop::Saturated)
    }

    pub fn path_count(&self) -> u64 {
        self.corpus.known.count
    }

    pub fn longest_path(&self) -> u64 {
        self.corpus.features.longest as u64
    }

    pub fn has_path(&self, path: Hash) -> bool {
        self.corpus.known.draws(path).is_some()
    }

    /// The program's numbers of the branches that some path takes.
    pub fn taken_branches(&self) -> Vec<usize> {
        let branches = self.corpus.target.branches.iter().copied();
        branches.filter(|&branch| self.corpus.features.covers(branch)).collect()
    }

    /// The paths that kept their inputs, shortest first.
    pub fn examples(&self) -> Vec<(Hash, &[u64])> {
        let mut trails: Vec<_> = self.corpus.paths.iter().collect();
        trails.sort_by_key(|trail| trail.steps.len());
        trails.into_iter().map(|trail| (hash(&trail.steps), &trail.input[..])).collect()
    }
}
