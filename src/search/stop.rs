//! When a search ends, and what that ending may claim.

use std::cell::OnceCell;
use std::time::{Duration, Instant};

use super::corpus::Corpus;
use super::proof;
use super::schedule::Schedule;
use super::solver::Allowance;
use crate::exec::job_state::interrupted;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::Stop;
use crate::model::settings::{Settings, StopRule, StrategySet};

/// For each function: about as long as a person waits without wondering.
pub const DEFAULT_BUDGET: Work = 2_000 * MILLISECOND;
/// A search that is made again with longer inputs gets at least this fraction of the budget.
const LEAST_LEFT: u64 = 4;
/// A contract that admits no input in this much work probably admits none at all.
const NO_INPUT_WORK: Work = DEFAULT_BUDGET / 8;
/// A search is quiet once it has done this many times as much work since its last news as before it.
const QUIET_FACTOR: u64 = 2;
/// The least quiet work: with every branch taken, and otherwise. An untaken branch is a known gap.
const QUIET_COVERED: Work = 20 * MILLISECOND;
const QUIET_UNCOVERED: Work = 80 * MILLISECOND;
/// A fault in a library's state needs a certain order of calls, and no new path shows that it is near.
const QUIET_WITH_STATE: Work = 250 * MILLISECOND;
/// Steering tries the untaken branches in turn, so each adds this to the least quiet work, up to a bound.
const QUIET_PER_UNTAKEN: Work = 4 * MILLISECOND;
const MOST_UNTAKEN: u64 = 100;
/// With uniform draws alone, a path that was seen only once is a sign of others that were not seen at
/// all. The search then waits this many times as long.
const RARE_PATH_PATIENCE: u64 = 3;
/// Fewer uniform draws than this are no basis for an estimate.
const LEAST_DRAWS: u64 = 100;
/// Where more than one in so many uniform draws is still new, saturation is out of reach.
const EXPLODING: u64 = 5;

/// A search that does not go quiet leaves the last part in so many of its budget to the solver.
const SOLVER_FRACTION: u64 = 8;

/// Says how long the longest path is, where a formula for that can be found.
pub type Forecast<'a> = &'a dyn Fn() -> Option<usize>;

/// What earlier searches of the same function, with shorter inputs, took of its budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spent {
    pub work: Work,
    pub seconds: f64,
}

pub struct StopRules<'a> {
    settings: &'a Settings,
    started: Instant,
    forecast: Forecast<'a>,
    longest: OnceCell<Option<usize>>,
    pub max_runs: u64,
    budget: Work,
    /// The budget, or less while the search has [settled](Self::has_settled).
    max_work: Work,
    /// A budget above the default ends this long after the last new branch, plus half the work before it.
    patience: Work,
    max_seconds: Option<f64>,
    /// What the user should know about the ending.
    pub notes: Vec<String>,
}

impl<'a> StopRules<'a> {
    /// The search has one of so many `shares` of the `budget`, less what was `spent` before it.
    pub fn new(
        settings: &'a Settings,
        forecast: Forecast<'a>,
        shares: u64,
        spent: Spent,
        budget: Work,
    ) -> Self {
        let work = budget / shares;
        let work = work.saturating_sub(spent.work).max(work / LEAST_LEFT);
        let is_default = settings.runs.is_none() && settings.time.is_none();
        let budget = if is_default { work } else { Work::MAX };
        StopRules {
            settings,
            started: Instant::now(),
            forecast,
            longest: OnceCell::new(),
            max_runs: settings.runs.map_or(u64::MAX, |runs| runs.div_ceil(shares)),
            budget,
            max_work: budget,
            patience: if is_default { DEFAULT_BUDGET } else { Work::MAX },
            max_seconds: settings
                .time
                .map(|all| (all - spent.seconds).max(all / LEAST_LEFT as f64)),
            notes: Vec::new(),
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn finds_no_input(&self, corpus: &Corpus<'_>) -> bool {
        corpus.runs == 0 && corpus.work > NO_INPUT_WORK
    }

    /// What the solver may take now, if it is its turn: the search would end so, or is near its budget.
    pub fn allowance(&self, corpus: &Corpus<'_>, ending: Option<Stop>) -> Option<Allowance> {
        let (work, is_alone) =
            (corpus.work + corpus.solved.work, self.settings.strategy == StrategySet::Solver);
        let seconds_left = self.max_seconds.map(|seconds| (seconds - self.seconds()).max(0.0));
        let is_its_turn = match ending {
            _ if interrupted() || corpus.known.is_full() || corpus.runs >= self.max_runs => false,
            _ if corpus.problem.ends_at_a_fault && !corpus.faults.is_empty() => false,
            _ if corpus.has_reached_goal() => false,
            Some(Stop::Complete) => {
                let has_run_all = proof::against_enumeration(corpus).next().is_none();
                corpus.covered() < corpus.problem.reachable.len()
                    || (corpus.problem.can_fault && !has_run_all)
            }
            Some(Stop::LongestPath) => false,
            Some(_) => true,
            None => {
                is_alone
                    || (corpus.problem.ends_when_solved && is_saturated(corpus))
                    || work >= self.max_work.saturating_sub(self.budget / SOLVER_FRACTION)
                    || corpus.runs >= self.max_runs - self.max_runs / SOLVER_FRACTION
                    || seconds_left
                        .zip(self.max_seconds)
                        .is_some_and(|(left, all)| left * SOLVER_FRACTION as f64 <= all)
            }
        };
        let left = match seconds_left {
            Some(seconds) => (seconds * 1e9) as Work,
            None if self.max_work == Work::MAX => DEFAULT_BUDGET.saturating_sub(corpus.solved.work),
            None => self.max_work.saturating_sub(work),
        };
        let deadline = seconds_left
            .and_then(|it| Instant::now().checked_add(Duration::try_from_secs_f64(it).ok()?));
        let seeks_paths = is_alone || is_saturated(corpus) || ending == Some(Stop::Complete);
        is_its_turn.then_some(Allowance { work: left, deadline, seeks_paths })
    }

    /// `None` if the search should go on.
    pub fn ending(&mut self, corpus: &Corpus<'_>, schedule: &Schedule) -> Option<Stop> {
        let (settings, work) = (self.settings, corpus.work + corpus.solved.work);
        self.max_work = match self.has_settled(corpus) {
            true => self.max_work.min(work + self.budget / SOLVER_FRACTION),
            false => self.budget,
        };
        // The longer the last branch took to find, the longer the next may.
        let earned = corpus.last_branch / 2;
        let spent = corpus.runs >= self.max_runs
            || work >= self.max_work
            || corpus.work.saturating_sub(corpus.last_branch + earned) >= self.patience
            || self.max_seconds.is_some_and(|seconds| self.seconds() >= seconds);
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
        // Even a search that ends at a fault runs for a little while, for another kind or a smaller input.
        if corpus.problem.ends_at_a_fault
            && !corpus.faults.is_empty()
            && corpus.work > QUIET_COVERED
        {
            return Some(Stop::Budget);
        }
        if corpus.has_reached_goal() {
            self.notes = vec!["the search ended at the call that the property asks for".to_owned()];
            return Some(Stop::Budget);
        }
        if corpus.problem.ends_when_solved && corpus.solved.paths.is_ok() {
            return Some(Stop::Complete);
        }
        if settings.stop == Some(StopRule::Budget) {
            return spent.then_some(Stop::Budget);
        }
        let has_run_all = proof::against_enumeration(corpus).next().is_none();
        if corpus.known.count == 0 {
            let is_over = spent || has_run_all || self.has_run_dry(corpus, schedule);
            return is_over.then_some(Stop::Budget);
        }
        // A closed tree has all the paths, but other values on them may still fault.
        let has_sought_faults =
            || !corpus.problem.can_fault || spent || is_quiet(corpus, corpus.last_news);
        if proof::against_any(corpus).next().is_none()
            && (has_run_all
                || proof::against_solver(corpus).is_none()
                || (proof::against_closed_tree(corpus).next().is_none() && has_sought_faults()))
        {
            return Some(Stop::Complete);
        }
        if settings.stop == Some(StopRule::Longest) && self.has_longest(corpus) {
            return Some(Stop::LongestPath);
        }
        if (spent && is_saturated(corpus)) || self.has_run_dry(corpus, schedule) {
            return Some(Stop::Saturated);
        }
        spent.then(|| self.ending_of_budget(corpus))
    }

    /// Whether a search that has ended may do a little more: the user has set no bound, and it did not end at a goal.
    pub fn allows_more_work(&self, corpus: &Corpus<'_>) -> bool {
        self.budget != Work::MAX
            && self.settings.strategy == StrategySet::Guided
            && !corpus.problem.ends_at_a_fault
            && !corpus.has_reached_goal()
    }

    /// What an early end has saved of the budget.
    pub fn saved(&self) -> Work {
        self.budget - self.max_work
    }

    /// Whether the budget can no longer bring saturation or a proof, and the kept tests have long stopped changing.
    /// Then only the solver's part of it is left.
    fn has_settled(&self, corpus: &Corpus<'_>) -> bool {
        let (settings, paths, work) = (self.settings, corpus.known.count, corpus.work);
        // Each open direction needs a path of its own, and new paths come ever more slowly.
        let paths_to_come = u128::from(paths) * u128::from(self.budget.saturating_sub(work));
        let may_close = paths == corpus.paths.len() as u64
            && u128::from(corpus.tree.open_directions()) * u128::from(work) <= paths_to_come;
        let falls_short =
            || self.wants_longest(corpus) && self.predicted() > Some(corpus.features.longest);
        corpus.last_news > self.budget / (1 + QUIET_FACTOR)
            && (settings.stop, settings.strategy) == (None, StrategySet::Guided)
            && settings.max_tests.is_some_and(|most| paths > most as u64)
            && self.budget >= DEFAULT_BUDGET / LEAST_LEFT
            // These seek one fault, of which the tests say nothing.
            && !corpus.problem.ends_at_a_fault
            && corpus.problem.error_routines.is_empty()
            && corpus.domain_size.is_none()
            && !may_close
            && is_quiet(corpus, corpus.last_gain)
            && !falls_short()
    }

    fn wants_longest(&self, corpus: &Corpus<'_>) -> bool {
        let explodes = corpus.known.seen_once * EXPLODING > corpus.uniform_runs;
        self.settings.stop.map_or(explodes, |rule| rule == StopRule::Longest)
    }

    /// Whether nothing new has come for long, and no strategy has work that is worth waiting for.
    fn has_run_dry(&self, corpus: &Corpus<'_>, schedule: &Schedule) -> bool {
        // The cost of a backlog is an estimate, so only half of what is left is offered for it.
        let affordable = self.max_work.min(DEFAULT_BUDGET).saturating_sub(corpus.work) / 2;
        is_saturated(corpus) && !schedule.has_backlog(corpus, affordable)
    }

    /// Where saturation is out of reach, the paper's method (docs/method.md) settles for the longest path.
    fn ending_of_budget(&mut self, corpus: &Corpus<'_>) -> Stop {
        let found = corpus.features.longest;
        match self.wants_longest(corpus).then(|| self.predicted()).flatten() {
            Some(predicted) if predicted == found => return Stop::LongestPath,
            Some(predicted) if predicted > found => self.notes.push(format!(
                "small sizes foretell a path of {predicted} steps, and the longest found has {found}; --time or --runs raises the budget"
            )),
            _ => {}
        }
        Stop::Budget
    }

    fn predicted(&self) -> Option<usize> {
        *self.longest.get_or_init(self.forecast)
    }

    fn has_longest(&mut self, corpus: &Corpus<'_>) -> bool {
        match self.predicted().filter(|&predicted| predicted >= corpus.features.longest) {
            Some(predicted) => predicted == corpus.features.longest,
            None if is_quiet(corpus, corpus.last_longer) => {
                self.notes.push("no formula gives the longest path; the search ended when it had long stopped growing".to_owned());
                true
            }
            None => false,
        }
    }
}

/// `news` is the work that was done when something last happened.
fn is_quiet(corpus: &Corpus<'_>, news: Work) -> bool {
    let least = match (corpus.problem.reachable.len() - corpus.covered()) as u64 {
        0 => QUIET_COVERED,
        untaken => QUIET_UNCOVERED + QUIET_PER_UNTAKEN * untaken.min(MOST_UNTAKEN),
    };
    let may_hide_faults = corpus.problem.can_fault && corpus.problem.plan.calls.is_some();
    let least = if may_hide_faults { least.max(QUIET_WITH_STATE) } else { least };
    corpus.work >= news + (QUIET_FACTOR * news).max(least)
}

fn is_saturated(corpus: &Corpus<'_>) -> bool {
    let news = match corpus.problem.settings.strategy {
        StrategySet::Guided | StrategySet::Solver => corpus.last_news,
        StrategySet::Random => {
            let patience = if corpus.known.seen_once > 0 { RARE_PATH_PATIENCE } else { 1 };
            corpus.last_news.max(QUIET_COVERED) * patience
        }
    };
    corpus.uniform_runs >= LEAST_DRAWS && is_quiet(corpus, news)
}

#[cfg(test)]
mod tests {
    use kpath_runtime::outcome::{Fault, Outcome};

    use super::*;
    use crate::model::comparison::Relation::{Equal, Less};
    use crate::search::testing::{Subject, Tracer};

    const WIDE: (i64, i64) = (-1_000_000, 1_000_000);

    /// Sorts by insertion, so n distinct numbers have n! paths, the longest of n(n-1)/2 steps.
    fn sort(numbers: &[i64], tracer: &mut Tracer<'_>) -> Outcome {
        let mut numbers = numbers.to_vec();
        for last in 1..numbers.len() {
            let mut at = last;
            while at > 0 && tracer.holds(0, numbers[at], numbers[at - 1]) {
                numbers.swap(at, at - 1);
                at -= 1;
            }
        }
        Outcome::Returned
    }

    /// Three paths, and a fourth direction that none can take: `x < 0` and then not `x < 10`.
    fn with_infeasible_direction(range: (i64, i64)) -> Subject {
        Subject::new(&[range], &[Less, Less], |x, tracer| {
            tracer.holds(0, x[0], 0);
            tracer.holds(1, x[0], 10);
            Outcome::Returned
        })
    }

    /// One path for each pattern of the signs of so many numbers.
    fn signs(count: usize) -> Subject {
        Subject::new(&vec![WIDE; count], &[Less], |x, tracer| {
            x.iter().for_each(|&x| _ = tracer.holds(0, x, 0));
            Outcome::Returned
        })
    }

    fn ending(subject: &Subject) -> (Stop, u64) {
        subject.search(|search| (search.stop, search.corpus.known.count))
    }

    #[test]
    fn a_closed_tree_is_complete_however_large_the_domain() {
        for seed in 1..=5 {
            let mut subject = Subject::new(&[WIDE; 4], &[Less], sort);
            subject.settings.seed = seed;
            assert_eq!(ending(&subject), (Stop::Complete, 24));
        }
    }

    #[test]
    fn an_infeasible_direction_is_proved_so_only_by_running_every_input() {
        assert_eq!(ending(&with_infeasible_direction((-500, 500))), (Stop::Complete, 3));
        assert_eq!(ending(&with_infeasible_direction(WIDE)), (Stop::Saturated, 3));
    }

    #[test]
    fn saturation_waits_twice_as_long_as_the_last_path_took_and_longer_with_a_branch_untaken() {
        let quiet = |subject: &Subject| {
            subject.search(|search| {
                assert_eq!(search.stop, Stop::Saturated);
                assert!(search.corpus.work >= 3 * search.corpus.last_news);
                search.corpus.work - search.corpus.last_news
            })
        };
        let untaken = Subject::new(&[WIDE], &[Less], |x, tracer| {
            tracer.holds(0, x[0], i64::MIN);
            Outcome::Returned
        });
        let covered = quiet(&with_infeasible_direction(WIDE));
        assert!((QUIET_COVERED..QUIET_UNCOVERED).contains(&covered), "{covered}");
        assert!(quiet(&untaken) >= QUIET_UNCOVERED);
    }

    #[test]
    fn uniform_draws_alone_saturate_without_the_path_that_steering_finds() {
        let mut needle = Subject::new(&[(0, 1 << 40)], &[Equal], |x, tracer| {
            tracer.holds(0, 3 * x[0] + 1, 370_370_368);
            Outcome::Returned
        });
        assert_eq!(ending(&needle), (Stop::Complete, 2));
        needle.settings.strategy = StrategySet::Random;
        assert_eq!(ending(&needle), (Stop::Saturated, 1));
    }

    #[test]
    fn a_closed_tree_goes_on_looking_for_faults_where_values_can_cause_them() {
        let mut subject = Subject::new(&[WIDE], &[Less], |x, tracer| {
            tracer.holds(0, x[0], 0);
            if x[0] % 500 == 77 { Fault::Null.into() } else { Outcome::Returned }
        });
        assert!(subject.search(|search| search.corpus.runs) < 100);
        subject.can_fault = true;
        subject.search(|search| {
            assert_eq!((search.stop, search.corpus.faults.len()), (Stop::Complete, 1))
        });
    }

    #[test]
    fn a_budget_of_runs_is_met_exactly_and_claims_nothing() {
        let mut subject = signs(20);
        subject.settings.runs = Some(1_234);
        subject
            .search(|search| assert_eq!((search.stop, search.corpus.runs), (Stop::Budget, 1_234)));
    }

    #[test]
    fn the_rule_budget_goes_on_past_a_proof() {
        let mut subject = signs(1);
        (subject.settings.stop, subject.settings.runs) = (Some(StopRule::Budget), Some(5_000));
        subject
            .search(|search| assert_eq!((search.stop, search.corpus.runs), (Stop::Budget, 5_000)));
    }

    #[test]
    fn exploding_paths_settle_for_the_longest_only_if_it_is_as_long_as_foretold() {
        let mut subject = signs(20);
        subject.settings.runs = Some(5_000);
        subject.forecast = Some(20);
        assert_eq!(ending(&subject).0, Stop::LongestPath);
        subject.forecast = Some(21);
        subject.search(|search| {
            assert_eq!(search.stop, Stop::Budget);
            assert!(search.notes[0].contains("21 steps"), "{:?}", search.notes);
        });
    }

    #[test]
    fn the_rule_longest_ends_at_the_foretold_path() {
        let mut subject = Subject::new(&[WIDE; 7], &[Less], sort);
        (subject.settings.stop, subject.forecast) = (Some(StopRule::Longest), Some(21));
        subject.search(|search| {
            assert_eq!((search.stop, search.corpus.features.longest), (Stop::LongestPath, 21));
            assert!(search.corpus.known.count < 5_040);
        });
    }

    #[test]
    fn endless_paths_end_early_once_the_kept_tests_stay_as_they_are() {
        let thirds = |subject: &Subject| {
            subject.search(|search| {
                assert_eq!(search.stop, Stop::Budget);
                3 * search.corpus.work / DEFAULT_BUDGET
            })
        };
        let mut subject = signs(40);
        assert_eq!(thirds(&subject), 1);
        subject.forecast = Some(41);
        assert_eq!(thirds(&subject), 3);
        (subject.forecast, subject.settings.stop) = (None, Some(StopRule::Saturation));
        assert_eq!(thirds(&subject), 3);
    }

    #[test]
    fn a_search_does_not_wait_for_a_branch_that_a_callees_tests_take() {
        // The last condition holds late, and its operands give steering no hint.
        let mut subject = Subject::new(&[WIDE; 40], &[Less, Equal], |x, tracer| {
            x.iter().for_each(|&x| _ = tracer.holds(0, x, 0));
            tracer.holds(1, i64::from(tracer.runs > 75_000), 1);
            Outcome::Returned
        });
        let work = |subject: &Subject| subject.search(|search| search.corpus.work);
        assert!(work(&subject) > DEFAULT_BUDGET * 3 / 4);
        subject.dictionary.examples.tested_branches.insert(2);
        assert!(work(&subject) < DEFAULT_BUDGET / 2);
    }

    #[test]
    fn a_full_set_of_paths_ends_the_search_and_names_its_flag() {
        let mut subject = signs(24);
        subject.settings.limits.max_memory = 1;
        subject.search(|search| {
            assert_eq!(search.stop, Stop::Budget);
            assert!(search.notes[0].contains("--max-memory"), "{:?}", search.notes);
        });
    }
}
