//! The comments that say what a function's tests are, and what each is for.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;

use crate::emit::wording::{count, shortened};
use crate::model::mutant::Mutant;
use crate::model::path::{Alphabet, Path, Step};
use crate::model::report::{FunctionReport, Report, Stop, Test, listed};
use crate::model::routine::{Direction, Routine, mutants_of};

/// How many of a test's conditions, and of the mutants that it kills, its comment names: a few lines.
const MOST_CONDITIONS: usize = 6;
const MOST_MUTANTS: usize = 3;
const LONGEST_CONDITION: usize = 60;
/// A condition's directions are told in order if they form at most this many stretches of one direction.
const MOST_RUNS: usize = 3;
/// The letters of a longer path would take more than a line, and tell a reader nothing.
const MOST_STEPS: usize = 24;

pub struct Comments<'a> {
    function: &'a FunctionReport,
    routines: Vec<&'a Routine>,
    alphabet: Alphabet,
    mutants: Vec<(usize, &'a Mutant)>,
    /// How many of the function's tests take each step.
    takers: Vec<usize>,
}

impl<'a> Comments<'a> {
    pub fn new(report: &'a Report, function: &'a FunctionReport) -> Self {
        let (routines, alphabet) = (report.routines_of(function), report.alphabet(function));
        let mut takers = vec![0; alphabet.symbols.len()];
        let mut last_taker = vec![None; takers.len()];
        for (at, test) in function.tests.iter().enumerate() {
            for step in test.path.0.iter().map(|step| step.index()) {
                takers[step] += usize::from(last_taker[step].replace(at) != Some(at));
            }
        }
        let mutants =
            if function.extra_tests.is_empty() { Vec::new() } else { mutants_of(&routines) };
        Comments { function, alphabet, mutants, routines, takers }
    }

    /// `index` is its position among all the function's tests.
    pub fn of_test(&self, index: usize, test: &Test) -> Vec<String> {
        let guards = (index >= self.function.tests.len()).then(|| self.guards(test));
        let long = test.steps.map(|steps| vec![self.of_long_run(&test.path, steps)]);
        guards.into_iter().chain(long.unwrap_or_else(|| self.of_path(&test.path))).collect()
    }

    /// For a run past `--max-steps`, whose stored path does not tell how often it meets a condition.
    fn of_long_run(&self, path: &Path, steps: usize) -> String {
        let rarest = path.0.iter().map(|step| self.takers[step.index()]).min();
        let rare = path.0.iter().filter(|step| Some(self.takers[step.index()]) == rarest);
        let names = IndexSet::<_>::from_iter(
            rare.map(|&it| &self.routines[self.alphabet[it].routine].name),
        );
        format!(
            "A long run, of {}, for branches of {}.",
            count(steps as u64, "step"),
            listed(names)
        )
    }

    pub fn of_path(&self, path: &Path) -> Vec<String> {
        let letters = (1..=MOST_STEPS)
            .contains(&path.0.len())
            .then(|| format!("Path: {}", self.alphabet.spell(path)));
        [self.conditions(path)].into_iter().chain(letters).collect()
    }

    fn guards(&self, test: &Test) -> String {
        let mutants = test.kills.iter().filter_map(|&kill| self.mutants.get(kill as usize));
        let slip = |&(routine, it): &(usize, &Mutant)| {
            format!("{} (line {}{})", it.change, it.line, self.callee(routine))
        };
        // One line may have the same slip in several places.
        let mut slips = Vec::from_iter(mutants.map(slip).collect::<IndexSet<_>>());
        let more = match slips.split_off(slips.len().min(MOST_MUTANTS)).len() {
            0 => String::new(),
            more => format!(", and on {}", count(more as u64, "other slip")),
        };
        format!("Fails if {}{more}.", slips.join(", or if "))
    }

    fn callee(&self, routine: usize) -> String {
        if routine == 0 { String::new() } else { format!(" in {}", self.routines[routine].name) }
    }

    /// The conditions that set a path most apart from the function's other tests, in the path's order.
    fn conditions(&self, path: &Path) -> String {
        let condition_of =
            |step: Step| (self.alphabet[step].routine, self.alphabet[step].condition);
        // Each condition on the path, with how many tests take the rarest of its steps there.
        let mut met = IndexMap::<_, usize, FxBuildHasher>::default();
        for &step in &path.0 {
            let rarity = met.entry(condition_of(step)).or_insert(usize::MAX);
            *rarity = self.takers[step.index()].min(*rarity);
        }
        let ranks = met.iter().zip(0..).map(|((&it, &rarity), at)| (rarity, it.0 != 0, at, it));
        let mut shown = Vec::from_iter(ranks);
        if shown.len() > MOST_CONDITIONS {
            shown.select_nth_unstable(MOST_CONDITIONS);
            shown.truncate(MOST_CONDITIONS);
        }
        shown.sort_unstable_by_key(|&(_, _, at, _): &(_, _, usize, _)| at);
        let sentence = |&(.., (routine, condition)): &(_, _, _, (usize, usize))| {
            let text =
                shortened(&self.routines[routine].conditions[condition].text, LONGEST_CONDITION);
            let steps =
                path.0.iter().copied().filter(|&it| condition_of(it) == (routine, condition));
            let directions = self.directions(&Vec::from_iter(steps));
            format!("`{text}`{} is {directions}", self.callee(routine))
        };
        let parts: Vec<String> = shown.iter().map(sentence).collect();
        match met.len() - parts.len() {
            _ if parts.is_empty() => "No condition decides it.".to_owned(),
            0 => format!("Where {}.", parts.join("; ")),
            more => {
                format!("Where, among {} conditions, {}.", more + parts.len(), parts.join("; "))
            }
        }
    }

    /// `true 3 times, then false`.
    fn directions(&self, steps: &[Step]) -> String {
        let told = |step: Step, count: usize, once: &str| {
            let direction = match self.alphabet[step].direction {
                Direction::Default => "no case".to_owned(),
                other => other.to_string(),
            };
            match count {
                1 => format!("{direction}{once}"),
                2 => format!("{direction} twice"),
                _ => format!("{direction} {count} times"),
            }
        };
        let runs: Vec<&[Step]> = steps.chunk_by(|a, b| a == b).collect();
        if runs.len() <= MOST_RUNS {
            return Vec::from_iter(runs.iter().map(|run| told(run[0], run.len(), "")))
                .join(", then ");
        }
        let mut counts = IndexMap::<Step, usize>::new();
        steps.iter().for_each(|&step| *counts.entry(step).or_default() += 1);
        listed(counts.into_iter().map(|(step, count)| told(step, count, " once")))
    }

    pub fn summary(&self) -> Vec<String> {
        let function = self.function;
        let FunctionReport { name, line, path_count, branches, contract, runs, .. } = function;
        let mut lines = vec![format!(
            "{name}, line {line}. Tests: {}. Paths found: {path_count}. Branches covered: {} of {}.",
            function.test_count(),
            branches.covered,
            branches.total
        )];
        lines.extend(contract.stated.iter().map(|clause| format!("Requires: {clause}")));
        lines.extend(contract.guessed.iter().map(|clause| format!("Requires (guessed): {clause}")));
        let why = match function.stop {
            Stop::Complete => "its domain has no other path",
            Stop::Saturated => "new paths had stopped coming, though there may be more",
            Stop::LongestPath => "the longest path was covered",
            Stop::Budget => "its budget was spent, so there may be more paths",
            Stop::Skipped => "it could not go on",
        };
        lines.push(format!("The search ended at run {runs}: {why}."));
        let assumptions =
            function.assumptions.iter().flatten().filter(|_| function.stop == Stop::Complete);
        lines.extend(assumptions.map(|assumption| format!("That assumes: {assumption}")));
        lines
    }
}
