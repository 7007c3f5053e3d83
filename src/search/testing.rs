//! Searches a Rust closure in this process, with no C, no JIT and no fork.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, Result};
use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::{Watch, Watched};

use super::batch::{Batch, BatchResult, Packed};
use super::coordinator::{Explored, NoInput, Start, explore};
use super::executor::Executor;
use super::path_set::PathSet;
use super::problem::Problem;
use super::runner::Runner;
use super::strategies;
use super::workers::Workers;
use crate::exec::fault::FaultKey;
use crate::input::draw::Dictionary;
use crate::input::plan::Plan;
use crate::input::testing::integers;
use crate::input::walk::Input;
use crate::instrument::program::{BranchInfo, Goal, Operands};
use crate::model::comparison::Relation;
use crate::model::cost::Work;
use crate::model::mcdc::VectorReader;
use crate::model::report::FindingKind;
use crate::model::settings::Settings;

/// Much more than a real run costs, so that a budget is spent in few runs.
const WORK_PER_RUN: Work = 5_000;
pub const FAULT: FaultKey =
    FaultKey { routine: 0, line: 1, column: 1, kind: FindingKind::Crash, suspected: false };

/// Stands for a C function of some integers.
pub type Body = fn(&[i64], &mut Tracer<'_>) -> Outcome;

/// A function to search. A test may change any of its parts first.
pub struct Subject {
    pub plan: Plan,
    pub settings: Settings,
    pub hidden_choices: bool,
    pub can_fault: bool,
    pub stored: Vec<Packed>,
    pub decisions: VectorReader,
    pub dictionary: Dictionary,
    /// What a formula says of the length of the longest path.
    pub forecast: Option<usize>,
    /// Whether the workers are so far ahead of the coordinator that they take every path for new.
    pub has_hasty_workers: bool,
    body: Body,
    pub branches: Vec<BranchInfo>,
}

impl Subject {
    /// Condition `c` tests the relation `conditions[c]`. Its branches are `2c` (true) and `2c + 1`.
    pub fn new(parameters: &[(i64, i64)], conditions: &[Relation], body: Body) -> Subject {
        let both = |(condition, &relation): (usize, &Relation)| {
            [relation, relation.negated()].map(|relation| {
                let goal = Goal { relation, operands: Operands::Signed, bits: 64, case: None };
                BranchInfo { routine: 0, condition, first: 2 * condition, arity: 2, goal }
            })
        };
        Subject {
            plan: integers(parameters),
            settings: Settings::default(),
            hidden_choices: false,
            can_fault: false,
            stored: Vec::new(),
            decisions: VectorReader::default(),
            dictionary: Dictionary::default(),
            forecast: None,
            has_hasty_workers: false,
            body,
            branches: conditions.iter().enumerate().flat_map(both).collect(),
        }
    }

    pub fn executor(&self) -> Tracer<'_> {
        let (steps, watched) = (Vec::new(), Watched::default());
        Tracer { subject: self, steps, watch: Watch::None, watched, turns: 0, runs: 0 }
    }

    /// Hands the search that has ended to `check`.
    pub fn search<T>(&self, check: impl FnOnce(Explored<'_>) -> T) -> T {
        let reachable: Vec<usize> = (0..self.branches.len()).collect();
        let problem = Problem {
            name: "f",
            plan: &self.plan,
            short_plan: None,
            settings: &self.settings,
            branches: &self.branches,
            loops: &[],
            guarded: &[0],
            near: &[],
            ends_at_a_fault: false,
            ends_when_solved: false,
            error_routines: Vec::new(),
            decisions: self.decisions.clone(),
            routines_of_decisions: vec![0; self.decisions.sizes.len()],
            reachable: &reachable,
            hidden_choices: self.hidden_choices,
            can_fault: self.can_fault,
            dictionary: self.dictionary.clone(),
            fatal_key: FAULT,
        };
        let start = Start {
            spent: Default::default(),
            budget: super::stop::DEFAULT_BUDGET,
            stored: self.stored.clone(),
            seeds: Vec::new(),
            shard: None,
            solver: None,
            forecast: &|| self.forecast,
        };
        let workers =
            Inline { problem: &problem, executor: self.executor(), batches: VecDeque::new() };
        check(
            explore(&problem, start, workers)
                .unwrap()
                .unwrap_or_else(|NoInput(why)| panic!("{why}")),
        )
    }
}

/// The executor of a [`Subject`], through which its body takes its steps.
pub struct Tracer<'a> {
    subject: &'a Subject,
    steps: Vec<u16>,
    watch: Watch,
    watched: Watched,
    /// For `-k`; the body sets it.
    pub turns: u64,
    /// How many have begun.
    pub runs: u64,
}

impl Tracer<'_> {
    /// Tests a condition, as instrumented code would.
    pub fn holds(&mut self, condition: usize, left: i64, right: i64) -> bool {
        let holds = match self.subject.branches[2 * condition].goal.relation {
            Relation::Equal => left == right,
            Relation::NotEqual => left != right,
            Relation::Less => left < right,
            Relation::LessEqual => left <= right,
            Relation::Greater => left > right,
            Relation::GreaterEqual => left >= right,
        };
        if self.watch == Watch::At(self.steps.len()) {
            self.watched.operands = Some((left as u64, right as u64));
        }
        self.steps.push((2 * condition + usize::from(!holds)) as u16);
        holds
    }
}

impl Executor for Tracer<'_> {
    fn run(&mut self, input: &Input, watch: Watch) -> Outcome {
        self.steps.clear();
        self.runs += 1;
        (self.watch, self.watched.operands, self.turns) = (watch, None, 0);
        (self.subject.body)(bytemuck::cast_slice(&input.values), self)
    }

    fn steps(&self) -> &[u16] {
        &self.steps
    }

    fn watched(&self) -> &Watched {
        &self.watched
    }

    fn most_turns(&self) -> u64 {
        self.turns
    }

    fn work(&self, _: &Outcome) -> Work {
        WORK_PER_RUN
    }

    fn fault_key(&self, outcome: Outcome) -> Option<FaultKey> {
        matches!(outcome, Outcome::Fault(_)).then_some(FAULT)
    }
}

/// Carries out each batch when its result is asked for.
struct Inline<'a> {
    problem: &'a Problem<'a>,
    executor: Tracer<'a>,
    batches: VecDeque<Batch>,
}

impl Workers for Inline<'_> {
    fn submit(&mut self, batch: Batch) -> Result<()> {
        self.batches.push_back(batch);
        Ok(())
    }

    fn collect(&mut self, known: &PathSet) -> Result<(Batch, BatchResult)> {
        let (batch, current_run) =
            (self.batches.pop_front().context("no batch")?, AtomicU64::new(0));
        let none = self.executor.subject.has_hasty_workers.then(|| PathSet::new(1 << 20));
        let none = none.transpose()?;
        let known = none.as_ref().unwrap_or(known);
        let mut runner = Runner::new(self.problem, &mut self.executor, known, &current_run);
        let result = runner.run_batch(batch.clone(), strategies::perform);
        Ok((batch, result))
    }
}
