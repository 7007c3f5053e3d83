//! The result of `kpath gen`, as `report.json` stores it.

use std::fmt::Display;
use std::mem::take;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::mcdc::Independence;
use super::mutant::{Mutant, Score};
use super::path::{Alphabet, Path, Step, steps_in};
use super::role::Corrections;
use super::routine::Routine;
use super::sequence::{Sequence, Signature};
use super::settings::{MOST_BRANCHES_OF_TESTS, Settings};
use super::source::{Digest, Listing, Source};
use super::stub_calls::StubCalls;
use super::uncovered::Uncovered;
use super::value::{HALTS, RUNS_ON, Values};

/// The version of the layout of a report whose paths are absolute; see [`super::places`].
pub const FORMAT: u32 = 1;
/// The names that a sentence of a report spells out.
const MOST_LISTED: usize = 8;

/// `P` and `S` are the types of a path and of a step. Only `report.json` has others than the default:
/// see [`super::spelling`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(bound(deserialize = "FunctionReport<P, S>: Deserialize<'de>"))]
pub struct Report<P = Path, S = Step> {
    pub format: u32,
    /// The version of kpath that wrote it.
    pub version: String,
    /// Ctrl-C ended the job early.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub interrupted: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Shard>,
    /// Only a shard has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub job: Option<JobIdentity>,
    pub functions: Vec<FunctionReport<P, S>>,
    pub sources: Vec<Source>,
    /// The absolute paths given with `--link`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub libraries: Vec<String>,
    /// What `kpath.toml` says of single functions.
    #[serde(default, skip_serializing_if = "Corrections::is_empty")]
    pub corrections: Corrections,
    pub routines: Vec<Routine>,
    pub listings: Vec<Listing>,
}

/// Share `index`, from 1, of `count`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
}

/// The whole job that a shard is part of. Shards can be merged only if they agree on it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobIdentity {
    /// How many functions all the shards have together. If there is only one, the shards share its search.
    pub functions: usize,
    /// A digest of those functions, each with its settings.
    pub choices: String,
    /// The settings of those functions, without repeats.
    pub settings: Vec<Settings>,
    /// The sources, their flags, the headers that are not the system's, and the libraries.
    pub inputs: Vec<Digest>,
    /// For a share of a search, the digest of the file that has the hashes of its paths.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paths: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(
    default,
    bound(deserialize = "P: Deserialize<'de> + Default, S: Deserialize<'de> + Default")
)]
pub struct FunctionReport<P = Path, S = Step> {
    pub name: String,
    /// The `file` of its source.
    pub file: String,
    pub line: u32,
    pub stop: Stop,
    /// Why it was skipped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub runs: u64,
    pub path_count: u64,
    pub longest_path: usize,
    /// The branches that its paths take, its callees' included.
    pub branches: Coverage,
    /// The same for its own conditions alone.
    pub own_branches: Coverage,
    /// Of its branches, how many an input from the solver was the first to take.
    #[serde(skip_serializing_if = "is_zero")]
    pub solved_branches: usize,
    /// Of the conditions in its own decisions, those that have a pair of tests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mcdc: Option<Coverage>,
    /// How many of its own mutants are killed. Missing where none were run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mutants: Option<Score>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimate: Option<Estimate>,
    pub contract: ContractReport,
    /// What the search took for granted beyond the stated contract, and so what a proof rests on.
    /// Missing where that is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assumptions: Option<Vec<String>>,
    /// The functions that it can call, and whose results are inputs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stubs: Vec<String>,
    /// For a private function that takes the library's state, the public ones whose tests go through it.
    /// Its own tests are only for the branches that their tests miss.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub through: Option<Vec<String>>,
    /// How many of its callees' branches it leaves to the tests of other functions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub left_to_others: Option<usize>,
    /// Warnings, and limits that were reached. What users see is [`Self::all_notes`].
    pub notes: Vec<String>,
    /// At most one for each path.
    pub tests: Vec<Test<P>>,
    /// Further inputs on those paths, which kill mutants.
    pub extra_tests: Vec<Test<P>>,
    /// The conditions that `mcdc` counts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub independence: Vec<Independence>,
    /// Its mutants that no test is known to kill.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub survivors: Vec<Mutant>,
    pub findings: Vec<Finding<P>>,
    /// For a program for verifiers: runs that end in an error or a failed assumption, and take branches that no
    /// path does. Test-Comp counts those branches, and the next field is their number.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub error_runs: Vec<Sequence>,
    #[serde(skip_serializing_if = "is_zero")]
    pub error_branches: usize,
    /// Every branch that no path takes.
    pub uncovered: Vec<Uncovered<S>>,
    /// `(runs, paths found by then)`, thinned out. The last entry is the last new path.
    pub progress: Vec<(u64, u64)>,
    pub timing: Timing,
    /// An index into the report's sources.
    pub source: usize,
    /// Indexes into the report's routines: the function, then its callees, as they are lettered.
    pub routines: Vec<usize>,
    pub signature: Option<Signature>,
    pub settings: Settings,
}

impl<P, S> FunctionReport<P, S> {
    /// In the order in which they are numbered.
    pub fn all_tests(&self) -> impl Iterator<Item = &Test<P>> + Clone {
        self.tests.iter().chain(&self.extra_tests)
    }

    pub fn test_count(&self) -> usize {
        self.tests.len() + self.extra_tests.len()
    }
}

/// The name of a function's test, which has `kpath_` before it in C. `index` counts from 0, and names from 1.
pub fn test_name(function_name: &str, index: usize) -> String {
    format!("test_{function_name}_{}", index + 1)
}

impl FunctionReport {
    /// The first test on each path goes to `tests`, and any other to `extra_tests`.
    pub fn set_tests(&mut self, tests: Vec<Test>) {
        let mut paths = FxHashSet::default();
        let mut is_first =
            Vec::from_iter(tests.iter().map(|it| paths.insert(&it.path))).into_iter();
        (self.tests, self.extra_tests) =
            tests.into_iter().partition(|_| is_first.next() == Some(true));
    }

    /// `keeps` is asked with each test's position among them all.
    pub fn retain_tests(&mut self, mut keeps: impl FnMut(usize, &Test) -> bool) {
        let all = take(&mut self.tests).into_iter().chain(take(&mut self.extra_tests)).enumerate();
        self.set_tests(all.filter(|(at, test)| keeps(*at, test)).map(|(_, test)| test).collect());
    }

    pub fn sequences_mut(&mut self) -> impl Iterator<Item = &mut Sequence> {
        let tests = self.tests.iter_mut().chain(&mut self.extra_tests).map(|it| &mut it.sequence);
        tests.chain(self.findings.iter_mut().map(|finding| &mut finding.sequence))
    }

    /// Whether no input that meets the stated contract can take the branch.
    pub fn rules_out(&self, branch: &Uncovered) -> bool {
        self.stop == Stop::Complete
            && self.assumptions.as_ref().is_some_and(Vec::is_empty)
            && !branch.faults
    }

    /// Comes after any change to `uncovered`. The function's own branches are its first steps.
    pub fn count_infeasible(&mut self) {
        let among = |total: usize| {
            let counted = self.uncovered.iter().filter(|it| it.step.index() < total);
            counted.filter(|it| it.infeasible.is_some()).count()
        };
        (self.branches.infeasible, self.own_branches.infeasible) =
            (among(self.branches.total), among(self.own_branches.total));
    }

    /// The sequences of its tests, and then of its findings.
    pub fn sequences(&self) -> impl Iterator<Item = &Sequence> {
        let tests = self.all_tests().map(|test| &test.sequence);
        tests.chain(self.findings.iter().map(|finding| &finding.sequence))
    }

    pub fn tested_branches(&self) -> usize {
        steps_in(self.tests.iter().map(|test| &test.path)).len()
    }

    pub fn all_notes(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.shortfall()).collect()
    }

    /// The note for tests that take fewer branches than the search did.
    pub fn shortfall(&self) -> Option<String> {
        let tested = self.tested_branches() + self.left_to_others.unwrap_or(0);
        let taken: usize =
            self.tests.iter().map(|test| steps_in([&test.path].into_iter()).len()).sum();
        let is_capped = self.tests.len() >= self.settings.most_tests()
            || taken + self.branches.total > MOST_BRANCHES_OF_TESTS;
        (tested < self.branches.covered && self.through.is_none()).then(|| {
            format!(
                "the kept tests take only {} of the {} branches that the search took{}",
                tested,
                self.branches.covered,
                if is_capped { "; --max-tests keeps more" } else { "" }
            )
        })
    }
}

/// `a`, `a and b`, or `a, b and c`. The end of a long list is only counted.
pub fn listed(names: impl IntoIterator<Item = impl Display>) -> String {
    let mut names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
    if names.len() > MOST_LISTED {
        let rest = names.drain(MOST_LISTED - 1..).count();
        names.push(format!("{rest} more"));
    }
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stop {
    /// Proved: every input was run, or each direction in the tree of paths is taken or refuted.
    Complete,
    /// Statistical: new paths stopped coming.
    Saturated,
    LongestPath,
    /// Claims nothing. It is also the ending of a search that found no path.
    Budget,
    #[default]
    Skipped,
}

impl Stop {
    pub fn name(self) -> &'static str {
        match self {
            Stop::Complete => "complete",
            Stop::Saturated => "saturated",
            Stop::LongestPath => "longest-path",
            Stop::Budget => "budget",
            Stop::Skipped => "skipped",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Coverage {
    pub covered: usize,
    pub total: usize,
    /// Of branches, those that are proved so.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub infeasible: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Coverage {
    pub fn new(covered: usize, total: usize) -> Coverage {
        Coverage { covered, total, infeasible: 0 }
    }
}

/// The Good-Turing estimate, from uniform draws only.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The chance that one more uniform draw takes a path that no uniform draw has taken.
    pub new_path_chance: f64,
    pub uniform_runs: u64,
    /// Paths that exactly one uniform draw took.
    pub seen_once: u64,
}

impl Estimate {
    /// With no path seen just once, all that is known is that the chance is below one in so many draws.
    pub fn new(seen_once: u64, uniform_runs: u64) -> Option<Estimate> {
        let new_path_chance = seen_once.max(1) as f64 / uniform_runs as f64;
        (uniform_runs > 0).then_some(Estimate { new_path_chance, uniform_runs, seen_once })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ContractReport {
    pub stated: Vec<String>,
    /// Each is valid as a `--require`.
    pub guessed: Vec<String>,
    /// The postconditions that every run was held to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ensures: Vec<String>,
}

/// Some calls, and what the last of them did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, bound(deserialize = "P: Deserialize<'de> + Default"))]
pub struct Test<P = Path> {
    #[serde(flatten)]
    pub sequence: Sequence,
    pub path: P,
    /// The number of steps, for a run that has more than `--max-steps`. Its path then has only the
    /// first of each step and of each evaluation of a decision.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<usize>,
    /// By C lvalue, as seen after the call: `return`, `a`, `m[1]`, `s->count`, `return->next`.
    /// A value is a number, a list of numbers, text, or a pointer (null, at a place, or opaque).
    pub outputs: Values,
    /// The calls of stubs that the call under test makes. Missing where they are not asserted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stub_calls: Option<StubCalls>,
    /// Mutants that it kills, numbered through the function's routines. Each is credited to one test,
    /// unless `--criterion` asks for the fewest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub kills: Vec<u32>,
    /// The test adds nothing for the function itself, and is dropped if other tests do as much for the
    /// callees.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub for_callees: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding<P = Path> {
    pub kind: FindingKind,
    /// Where it happens, which may be in a callee. `file` is that of a listing.
    pub file: String,
    pub line: u32,
    pub column: u32,
    pub message: String,
    #[serde(flatten)]
    pub sequence: Sequence,
    /// The steps up to the fault; only the first ones, where they are more than `--max-steps`.
    pub path: P,
    /// It rests on something that kpath guessed, so callers may never do this.
    pub guessed: bool,
    /// A caller who keeps the rules can bring it about, through public functions alone.
    #[serde(default)]
    pub confirmed: bool,
    /// A `--require` that would rule this input out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suggestion: Option<String>,
    /// For a postcondition, the clause as a C expression over the parameters and `return`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingKind {
    OutOfBounds,
    NullDereference,
    UseAfterFree,
    DoubleFree,
    DivisionByZero,
    SignedOverflow,
    InvalidShift,
    Assertion,
    StackOverflow,
    Timeout,
    Crash,
    Oracle,
    /// The sandbox stopped a system call. A reproducer of it would make that call for real.
    Sandbox,
    /// Memory is allocated, and no pointer to it is left. Its place is that of the allocation.
    Leak,
    /// An `ensures` clause does not hold. Its place is the function's first line.
    Postcondition,
}

impl FindingKind {
    pub fn name(self) -> &'static str {
        match self {
            FindingKind::OutOfBounds => "out-of-bounds",
            FindingKind::NullDereference => "null-dereference",
            FindingKind::UseAfterFree => "use-after-free",
            FindingKind::DoubleFree => "double-free",
            FindingKind::DivisionByZero => "division-by-zero",
            FindingKind::SignedOverflow => "signed-overflow",
            FindingKind::InvalidShift => "invalid-shift",
            FindingKind::Assertion => "assertion",
            FindingKind::StackOverflow => "stack-overflow",
            FindingKind::Timeout => "timeout",
            FindingKind::Crash => "crash",
            FindingKind::Oracle => "oracle",
            FindingKind::Sandbox => "sandbox",
            FindingKind::Leak => "leak",
            FindingKind::Postcondition => "postcondition",
        }
    }
}

/// The only part of a report that may differ between two runs with one seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    pub search_seconds: f64,
}

impl<P, S> Report<P, S> {
    /// The function's own routine, then its callees. Empty if it was skipped before it was compiled.
    pub fn routines_of(&self, function: &FunctionReport<P, S>) -> Vec<&Routine> {
        function.routines.iter().map(|&index| &self.routines[index]).collect()
    }

    pub fn alphabet(&self, function: &FunctionReport<P, S>) -> Alphabet {
        Alphabet::new(&self.routines_of(function), function.settings.notation)
    }

    pub fn listing(&self, file: &str) -> Option<&Listing> {
        self.listings.iter().find(|listing| listing.file == file)
    }

    /// Whether a reader of format 1 would get it wrong.
    pub fn needs_format_2(&self) -> bool {
        let tests = self.functions.iter().flat_map(FunctionReport::all_tests);
        let is_new =
            |it: &Finding<P>| matches!(it.kind, FindingKind::Leak | FindingKind::Postcondition);
        let mut sequences =
            tests.map(|it| &it.sequence).chain(self.findings().map(|it| &it.sequence));
        sequences.any(|it| it.has_state() || !it.registers.is_empty())
            || self.findings().any(is_new)
            || self.sources.iter().any(Source::is_firmware)
            || self.has_endless_tests()
    }

    /// Whether some test or reproducer has a call that does not return: a task, a halt, or one that blocks.
    pub fn has_endless_tests(&self) -> bool {
        let mut tests = self.functions.iter().flat_map(FunctionReport::all_tests);
        tests.any(|test| {
            test.sequence.switches_tasks()
                || [HALTS, RUNS_ON].iter().any(|key| test.outputs.contains_key(*key))
        }) || self.findings().any(|finding| finding.sequence.switches_tasks())
    }

    pub fn findings(&self) -> impl Iterator<Item = &Finding<P>> {
        self.functions.iter().flat_map(|function| &function.findings)
    }
}
