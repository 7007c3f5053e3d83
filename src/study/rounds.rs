//! A worker's side of a sweep: it runs round after round, each with a higher cap on every loop.

use std::collections::hash_map::Entry;
use std::time::Instant;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::dimensions::DimensionSlot;
use super::examples::KeptInputs;
use super::round_inputs::RoundInputs;
use crate::exec::fault;
use crate::exec::job_state::interrupted;
use crate::exec::machine::Machine;
use crate::model::cost::{self, Work};
use crate::model::study::{ElementSource, Round};
use crate::search::path_set::{Hash, hash};
use kpath_runtime::Mode;
use kpath_runtime::outcome::Outcome;

/// So many rounds all keep their rows. A sweep can have millions, which would swell its JSON.
const ROUNDS_WITH_ROWS: u64 = 10_000;
/// A later round keeps its row if k has grown by one part in so many, which is enough for a chart.
const ROW_SPACING: u64 = 100;
/// Fresh data has saturated once it has run this many times the rounds up to its last change. The
/// longer the last path took to find, the rarer the next is likely to be.
const PATIENCE: u64 = 4;
/// It must also have made so many runs since, as the rounds of a small size have very few.
const QUIET_RUNS: u64 = 20_000;
/// Without k_L a sweep tells little, so the budget is this many times as large while runs are cut.
const EXTENSION: u64 = 3;
/// A contract that admits no input in one part in so many of the budget probably admits none.
const NO_INPUT_DIVISOR: u64 = 8;
/// A path's entry in the map, with allowance for the map's empty buckets and its growth.
const BYTES_OF_PATH: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct RoundOptions {
    pub data: ElementSource,
    pub last_k: Option<u64>,
    /// `--runs` or `--time` takes its place.
    pub budget: Work,
}

/// Why the rounds ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    Saturated,
    LastK,
    Budget,
    Memory,
    Interrupted,
    NoInput,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RoundsResult {
    pub rows: Vec<Round>,
    pub ending: Ending,
    pub last_k: u64,
    /// The last round that brought a new path.
    pub last_new_k: u64,
    /// The last whole round cut a loop.
    pub still_cut: bool,
    pub runs: u64,
    /// Runs that faulted or passed a limit after a loop was cut, and so have no path.
    pub failed_after_cut: u64,
    /// The same, with no loop cut.
    pub failed_uncut: u64,
    pub examples: KeptInputs,
}

/// Rounds that must have a row, even among those whose rows are thinned out.
#[derive(Default)]
struct KeyRounds {
    last_new_path: Round,
    /// The round after that, which is k_S.
    saturation: Round,
    /// The last that changed the number of paths, or of real ones.
    last_change: Round,
}

struct Sweeper<'m, 'a> {
    machine: &'m mut Machine<'a>,
    inputs: RoundInputs<'m>,
    options: RoundOptions,
    started: Instant,
    /// Whether each path is real, that is, was taken by a run in which no loop was cut.
    paths: FxHashMap<Hash, bool>,
    /// By the number of the input. With fixed data, one that a higher cap cannot change is not run
    /// again; its entry then says whether the contract admitted it.
    settled: Vec<Option<bool>>,
    /// The counts so far, as the row of the current round.
    row: Round,
    cut_in_round: bool,
    /// Of the runs. That of drawing their inputs is in `inputs`.
    work: Work,
    result: RoundsResult,
}

pub fn run(
    machine: &mut Machine<'_>,
    axes: &[DimensionSlot],
    options: RoundOptions,
) -> RoundsResult {
    let target = machine.target;
    let inputs = RoundInputs::new(&target.plan, axes, options.data, target.settings.seed);
    let result = RoundsResult {
        rows: Vec::new(),
        ending: Ending::Budget,
        last_k: 0,
        last_new_k: 0,
        still_cut: true,
        runs: 0,
        failed_after_cut: 0,
        failed_uncut: 0,
        examples: KeptInputs::new(target),
    };
    let sweeper = Sweeper {
        machine,
        settled: vec![None; inputs.per_round() as usize],
        inputs,
        options,
        started: Instant::now(),
        paths: FxHashMap::default(),
        row: Round::default(),
        cut_in_round: false,
        work: 0,
        result,
    };
    sweeper.sweep()
}

impl Sweeper<'_, '_> {
    fn sweep(mut self) -> RoundsResult {
        let (mut key, mut runs_at_last_change) = (KeyRounds::default(), 0);
        self.result.ending = loop {
            let before = self.row;
            let broken_off = self.round();
            let row = self.row;
            if row.ufp > before.ufp {
                (self.result.last_new_k, key.last_new_path) = (row.k, row);
            } else if row.k == self.result.last_new_k + 1 {
                key.saturation = row;
            }
            if (row.ufp, row.real) != (before.ufp, before.real) {
                (key.last_change, runs_at_last_change) = (row, self.result.runs);
            }
            let last_kept = self.result.rows.last().map_or(0, |kept| kept.k);
            if row.k < ROUNDS_WITH_ROWS
                || row.k > last_kept + row.k / ROW_SPACING
                || row.llp > before.llp
            {
                self.result.rows.push(row);
            }
            if let Some(ending) = broken_off {
                break ending;
            }
            self.result.still_cut = self.cut_in_round;
            let quiet = match self.options.data {
                ElementSource::Fixed => row.k > self.result.last_new_k,
                ElementSource::Fresh => {
                    row.k > PATIENCE * (key.last_change.k + 1)
                        && self.result.runs >= runs_at_last_change + QUIET_RUNS
                }
            };
            if self.result.runs == 0 && self.options.data == ElementSource::Fixed {
                break Ending::NoInput;
            } else if quiet && !self.cut_in_round {
                break Ending::Saturated;
            } else if Some(row.k) == self.options.last_k {
                break Ending::LastK;
            } else if let Some(ending) = self.forced_ending() {
                break ending;
            }
            self.row.k += 1;
        };
        self.finish(key)
    }

    fn finish(self, key: KeyRounds) -> RoundsResult {
        let Sweeper { mut result, row, .. } = self;
        result.last_k = row.k;
        if result.runs == 0 && result.ending != Ending::Interrupted {
            result.ending = Ending::NoInput;
        }
        result.rows.extend([key.last_new_path, key.saturation, key.last_change, row]);
        result.rows.sort_by_key(|row| row.k);
        result.rows.dedup_by_key(|row| row.k);
        if result.ending == Ending::Saturated {
            result.rows.retain(|row| row.k <= key.last_change.k.max(result.last_new_k + 1));
        }
        let mut previous_ufp = 0;
        for row in &mut result.rows {
            row.nfp = row.ufp - std::mem::replace(&mut previous_ufp, row.ufp);
        }
        result
    }

    /// Runs one round. Returns the ending, if the round had to be broken off.
    fn round(&mut self) -> Option<Ending> {
        (self.row.tests, self.cut_in_round) = (0, false);
        let mut ending = None;
        for number in 0..self.settled.len() {
            if let Some(was_run) = self.settled[number] {
                self.row.tests += u64::from(was_run);
                continue;
            }
            ending = if self.row.tests > 0 { self.forced_ending() } else { None };
            if ending.is_some() {
                break;
            }
            let admitted = self.inputs.draw(number as u64);
            if admitted {
                self.run_input();
            }
            if self.options.data == ElementSource::Fixed && !(admitted && self.machine.was_cut()) {
                self.settled[number] = Some(admitted);
            }
        }
        self.row.seconds = self.started.elapsed().as_secs_f64();
        ending
    }

    fn run_input(&mut self) {
        let (machine, input) = (&mut *self.machine, &self.inputs.input);
        let outcome = machine.run_as(input, &Mode { loop_cap: self.row.k, ..machine.mode });
        let (cut, steps) = (machine.was_cut(), machine.steps());
        self.work += cost::sweep_run(machine.work()) + machine.target.work_of_outcome(outcome);
        self.row.tests += 1;
        self.result.runs += 1;
        self.cut_in_round |= cut;
        match outcome {
            Outcome::Returned | Outcome::Exited(_) | Outcome::Endless(_) | Outcome::Capped => {}
            Outcome::AssumptionFailed => return,
            _ if cut => return self.result.failed_after_cut += 1,
            _ => {
                self.result.failed_uncut += 1;
                if let Some(key) = fault::key_of(machine, outcome) {
                    self.result.examples.add_fault(key, input);
                }
                return;
            }
        }
        let entry = self.paths.entry(hash(steps));
        if matches!(entry, Entry::Vacant(_)) {
            self.row.ufp += 1;
            self.row.llp = self.row.llp.max(steps.len() as u64);
            self.work += cost::SWEEP_NEW_PATH;
        }
        let real = entry.or_insert(false);
        if !cut && !std::mem::replace(real, true) {
            self.row.real += 1;
            let most = machine.target.settings.max_tests.unwrap_or(usize::MAX);
            self.result.examples.add(steps, input, most);
        }
    }

    /// The ending, if the sweep is interrupted or has used up its budget or its memory.
    fn forced_ending(&self) -> Option<Ending> {
        let settings = &self.machine.target.settings;
        let spent = match (settings.runs, settings.time) {
            (None, None) => {
                let extension =
                    if self.result.still_cut && self.result.runs > 0 { EXTENSION } else { 1 };
                self.work + self.inputs.work >= extension * self.options.budget
            }
            (runs, time) => {
                runs.is_some_and(|runs| self.result.runs >= runs)
                    || time.is_some_and(|time| self.started.elapsed().as_secs_f64() >= time)
            }
        };
        if interrupted() {
            Some(Ending::Interrupted)
        } else if self.row.ufp * BYTES_OF_PATH >= settings.limits.max_memory << 20 {
            Some(Ending::Memory)
        } else if self.result.runs == 0
            && self.inputs.work >= self.options.budget / NO_INPUT_DIVISOR
        {
            Some(Ending::NoInput)
        } else {
            spent.then_some(Ending::Budget)
        }
    }
}
