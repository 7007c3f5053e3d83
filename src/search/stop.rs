//! When a search ends, and what that ending may claim.
//!
//! Work is counted in rough nanoseconds of one core, but never measured, so that one seed gives
//! one result on any machine.

use std::cell::OnceCell;
use std::time::Instant;

use super::corpus::Corpus;
use super::schedule::Schedule;
use crate::exec::shared::interrupted;
use crate::model::report::Stop;
use crate::model::settings::{StopRule, Strategy};

const MILLISECOND: u64 = 1_000_000;
const DEFAULT_BUDGET: u64 = 2_000 * MILLISECOND;
/// The least work without news that counts as saturation: with every branch taken, and otherwise.
const QUIET_COVERED: u64 = 20 * MILLISECOND;
const QUIET_UNCOVERED: u64 = 80 * MILLISECOND;

/// Fewer uniform draws than this are no basis for an estimate.
const LEAST_DRAWS: u64 = 100;

/// Says how long the longest path is, where a formula for that can be found.
pub type Forecast<'a> = &'a dyn Fn() -> Option<usize>;

pub struct Judge<'a> {
    started: Instant,
    forecast: Forecast<'a>,
    longest: OnceCell<Option<usize>>,
    /// This search has one of so many shares of the budget.
    shares: u64,
    pub notes: Vec<String>,
}

impl<'a> Judge<'a> {
    pub fn new(forecast: Forecast<'a>, shares: u64) -> Self {
        Judge {
            started: Instant::now(),
            forecast,
            longest: OnceCell::new(),
            shares,
            notes: Vec::new(),
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn max_runs(&self, corpus: &Corpus<'_>) -> u64 {
        corpus.target.settings.runs.map_or(u64::MAX, |runs| runs.div_ceil(self.shares))
    }

    fn max_work(&self, corpus: &Corpus<'_>) -> u64 {
        let settings = &corpus.target.settings;
        if settings.runs.is_none() && settings.time.is_none() {
            DEFAULT_BUDGET / self.shares
        } else {
            u64::MAX
        }
    }

    /// Whether the contract has admitted nothing for so long that it probably never will.
    pub fn finds_no_input(&self, corpus: &Corpus<'_>) -> bool {
        corpus.now.runs == 0 && corpus.now.work > DEFAULT_BUDGET / 8
    }

    pub fn verdict(&mut self, corpus: &Corpus<'_>, schedule: &Schedule) -> Option<Stop> {
        let settings = &corpus.target.settings;
        let spent = corpus.now.runs >= self.max_runs(corpus)
            || corpus.now.work >= self.max_work(corpus)
            || settings.time.is_some_and(|seconds| self.seconds() >= seconds);
        if interrupted() {
            self.notes.push("the search was interrupted".to_owned());
            return Some(Stop::Budget);
        }
        if corpus.known.is_full() {
            self.notes.push(format!(
                "the set of paths filled its {} MiB; --max-memory raises that",
                settings.limits.max_memory
            ));
            return Some(Stop::Budget);
        }
        if settings.stop == Some(StopRule::Budget) {
            return spent.then_some(Stop::Budget);
        }
        // A closed tree has all the paths, but other values on them may still fault.
        let faults_sought = !corpus.target.reach.can_fault && settings.oracle.is_none()
            || self.is_quiet(corpus, corpus.last_news);
        if (schedule.has_enumerated_all() && corpus.set_aside.is_empty())
            || (corpus.is_closed() && (faults_sought || spent))
        {
            return Some(Stop::Complete);
        }
        if settings.stop == Some(StopRule::Longest) && self.has_longest(corpus) {
            return Some(Stop::LongestPath);
        }
        let affordable = |work: u64| {
            work > 0
                && work
                    < self.max_work(corpus).min(DEFAULT_BUDGET).saturating_sub(corpus.now.work) / 2
        };
        let pending =
            schedule.has_backlog(corpus) || schedule.enumeration_left().is_some_and(affordable);
        if corpus.now.runs > 0 && self.is_saturated(corpus) && (!pending || spent) {
            return Some(Stop::Saturated);
        }
        // Where a fifth of all uniform draws are still new, saturation is out of reach.
        let explodes =
            || settings.stop.is_none() && corpus.known.seen_once * 5 > corpus.uniform_runs;
        if !spent {
            return None;
        }
        let found = corpus.features.longest;
        let wanted = explodes() || settings.stop == Some(StopRule::Longest);
        match wanted.then(|| self.predicted()).flatten() {
            Some(predicted) if predicted == found => return Some(Stop::LongestPath),
            Some(predicted) if predicted > found => self.notes.push(format!(
                "small sizes foretell a path of {predicted} steps, and the longest found has {found}; --time or --runs raises the budget"
            )),
            _ => {}
        }
        Some(Stop::Budget)
    }

    /// Whether twice as much work has been done since `news` as before it.
    fn is_quiet(&self, corpus: &Corpus<'_>, news: u64) -> bool {
        let untaken = corpus
            .target
            .branches
            .iter()
            .filter(|&&branch| !corpus.features.covers(branch))
            .count() as u64;
        let least = if untaken == 0 {
            QUIET_COVERED
        } else {
            QUIET_UNCOVERED + QUIET_UNCOVERED * untaken.min(100) / 20
        };
        corpus.now.work >= news + (2 * news).max(least)
    }

    fn is_saturated(&self, corpus: &Corpus<'_>) -> bool {
        // To uniform draws, a path that was seen only once is a sign of others that were not seen at all.
        let is_random = corpus.target.settings.strategy == Strategy::Random;
        let patience = if !is_random {
            1
        } else if corpus.known.seen_once > 0 {
            3
        } else {
            1
        };
        let news = corpus.last_news.max(if is_random { QUIET_COVERED } else { 0 });
        corpus.uniform_runs >= LEAST_DRAWS && self.is_quiet(corpus, news * patience)
    }

    fn predicted(&self) -> Option<usize> {
        *self.longest.get_or_init(self.forecast)
    }

    fn has_longest(&mut self, corpus: &Corpus<'_>) -> bool {
        match self.predicted().filter(|&predicted| predicted >= corpus.features.longest) {
            Some(predicted) => predicted == corpus.features.longest && corpus.known.count > 0,
            None if corpus.known.count > 0 && self.is_quiet(corpus, corpus.last_longer) => {
                self.notes.push("no formula gives the longest path; the search ended when it had long stopped growing".to_owned());
                true
            }
            None => false,
        }
    }
}
