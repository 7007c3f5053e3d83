//! `gen --resume`: starts a search from the inputs of an earlier report, and keeps its tests
//! where they were, so that a small change to the source makes a small change to the tests.

use std::collections::HashMap;
use std::hash::Hash;
use std::path::Path;

use super::differences;
use super::mapping::StoredFunction;
use super::sources::{are_same, with_links};
use crate::exec::target::Target;
use crate::frontend::text::Text;
use crate::input::walk::{Input, Keep};
use crate::job::selection::ChosenFunction;
use crate::model::path::Step;
use crate::model::report::{FunctionReport, Report, Stop, Test};
use crate::model::routine::Routine;
use crate::model::sequence::Sequence;
use crate::model::settings::{Settings, StrategySet};
use crate::search::results::report;

/// A target, with what the earlier report stores of it.
pub struct Resumption<'a> {
    earlier: &'a Report,
    target: &'a Target<'a>,
    stored: StoredFunction<'a>,
}

/// What a report stores of the function `name` in the source at `path`. Among several of that name,
/// it is the one whose path ends most like `path`.
fn find_stored<'a>(earlier: &'a Report, name: &str, path: &str) -> Option<&'a FunctionReport> {
    let namesakes = earlier.functions.iter().rev().filter(|function| function.name == name);
    namesakes.max_by_key(|function| {
        let stored_path = Path::new(&earlier.sources[function.source].path).components().rev();
        stored_path.zip(Path::new(path).components().rev()).take_while(|(a, b)| a == b).count()
    })
}

/// The settings of a function in the source at `path`, with the bounds that its stored inputs need.
pub fn settings(earlier: Option<&Report>, chosen: &ChosenFunction, path: &str) -> Settings {
    let mut settings = chosen.settings.clone();
    if let Some(old) = earlier.and_then(|earlier| find_stored(earlier, &chosen.name, path))
        && (settings.strategy, settings.max_len) == (StrategySet::Guided, None)
        && settings.limits.max_input >= old.settings.limits.max_input
    {
        settings.raised_bounds = old.settings.raised_bounds.clone();
        (settings.cuts_waits, settings.follows_public_calls) =
            (old.settings.cuts_waits, old.settings.follows_public_calls);
        let has_same_limit = settings.limits.max_steps == old.settings.limits.max_steps;
        settings.raised_steps = old.settings.raised_steps.filter(|_| has_same_limit);
    }
    settings
}

impl<'a> Resumption<'a> {
    pub fn find(earlier: &'a Report, target: &'a Target<'a>) -> Option<Self> {
        let function = find_stored(earlier, &target.function.name, &target.unit().source.path)?;
        Some(Resumption { earlier, target, stored: StoredFunction::new(earlier, function, target) })
    }

    /// The stored result, if nothing that it depends on has changed. A second search from its inputs
    /// would only trade some tests for others.
    pub fn still_valid(&self) -> Option<FunctionReport> {
        let (earlier, old, target) = (self.earlier, self.stored.report, self.target);
        let sources = target.build.sources;
        let then = with_links(earlier, &earlier.sources[old.source]);
        let now = &target.unit().source;
        let linked = now.links.iter().map(|&at| &sources.project.units[at].source);
        let is_valid = earlier.version == env!("CARGO_PKG_VERSION")
            && !earlier.interrupted
            // One shard of a split search is no result for the whole function.
            && earlier.job.as_ref().is_none_or(|job| job.paths.is_none())
            && (old.stop != Stop::Skipped && old.settings == target.settings)
            // What its callers leave to a private function may have changed.
            && old.through.is_none()
            // A budget in seconds gives another result each time.
            && old.settings.time.is_none()
            && are_same(then, [now].into_iter().chain(linked))
            && earlier.libraries == sources.libraries.paths
            && earlier.routines_of(old) == target.routines()
            && old.signature == Some(target.signature())
            && differences::find(target, &self.stored).is_empty();
        let FunctionReport { file, source, routines, timing, .. } = report::blank(target);
        is_valid.then(|| FunctionReport { file, source, routines, timing, ..old.clone() })
    }

    /// The stored inputs that still fit. Those outside the current domain are moved into it, and come
    /// last, so that they take no path from one that can stay as it is.
    pub fn inputs(&self) -> Vec<Input> {
        let (function, plan) = (self.stored.report, &self.target.plan);
        let (valid, outside): (Vec<_>, Vec<_>) = (function.sequences())
            .filter_map(|sequence| self.stored.input(self.target, sequence).ok())
            .partition(|input| input.meets(plan));
        let moved_in = |mut input: Input| {
            for slot in input.live_slots().collect::<Vec<_>>() {
                input.values[slot] = plan.slots[slot].domain.clamp(input.values[slot]);
            }
            input.choose(plan, &mut Keep).then_some(input)
        };
        valid.into_iter().chain(outside.into_iter().filter_map(moved_in)).collect()
    }

    /// Makes a search's report as like the earlier one as is truthful, so that an edit elsewhere in the
    /// file leaves this function's tests and figures as they were.
    pub fn minimise_changes(&self, report: &mut FunctionReport) {
        let old = self.stored.report;
        report.tests = self.in_stored_order(std::mem::take(&mut report.tests));
        if !self.is_unchanged(report) {
            return;
        }
        // A second search meets other paths than the first, but they are no better, so the old tests stay.
        let mutants =
            |routines: Vec<&Routine>| Vec::from_iter(routines.iter().map(|it| it.mutants.len()));
        let is_a_choice =
            (old.tests.len() as u64) < old.path_count || old.path_count == report.path_count;
        if is_a_choice && mutants(self.earlier.routines_of(old)) == mutants(self.target.routines())
        {
            report.set_tests(old.all_tests().cloned().collect());
        }
        let is_unfinished = |stop| matches!(stop, Stop::Budget | Stop::LongestPath);
        let claims_the_same = (report.stop, report.path_count) == (old.stop, old.path_count)
            || (is_unfinished(report.stop) && is_unfinished(old.stop));
        if report.tests == old.tests && claims_the_same {
            (report.stop, report.runs, report.estimate) = (old.stop, old.runs, old.estimate);
            (report.path_count, report.longest_path) = (old.path_count, old.longest_path);
            report.progress = old.progress.clone();
        }
    }

    /// Tests are named by their positions. New ones take the places of those that went, or come last.
    fn in_stored_order(&self, tests: Vec<Test>) -> Vec<Test> {
        let old =
            Vec::from_iter(self.stored.report.tests.iter().map(|it| self.renamed(&it.sequence)));
        let positions: Vec<Option<usize>> = {
            let by_arguments: HashMap<_, usize> = old.iter().map(arguments).zip(0..).collect();
            tests.iter().map(|it| by_arguments.get(&arguments(&it.sequence)).copied()).collect()
        };
        let mut places: Vec<Option<Test>> = vec![None; tests.len()];
        let mut others = Vec::new();
        for (test, position) in tests.into_iter().zip(positions) {
            match position.and_then(|at| places.get_mut(at)) {
                Some(place @ None) => *place = Some(test),
                _ => others.push(test),
            }
        }
        let mut others = others.into_iter();
        places.into_iter().filter_map(|place| place.or_else(|| others.next())).collect()
    }

    fn renamed(&self, stored: &Sequence) -> Sequence {
        Sequence { inputs: self.stored.values(&stored.inputs), ..stored.clone() }
    }

    /// Whether the function's text, its options and all that it was seen to do are as they were.
    fn is_unchanged(&self, report: &FunctionReport) -> bool {
        let old = self.stored.report;
        let untaken = |function: &FunctionReport| -> Vec<Step> {
            function.uncovered.iter().map(|branch| branch.step).collect()
        };
        (&old.settings, &old.contract) == (&report.settings, &report.contract)
            && !self.earlier.interrupted
            && (old.branches, untaken(old)) == (report.branches, untaken(report))
            && self.has_same_text()
            && differences::find(self.target, &self.stored).is_empty()
    }

    fn has_same_text(&self) -> bool {
        let (build, old) = (self.target.build, self.earlier.routines_of(self.stored.report));
        let mut texts = HashMap::new();
        let is_same = |(then, &now): (&&Routine, &usize)| {
            let (path, now) = (&build.function_of(now).path, &build.program.routines[now]);
            let current = texts
                .entry(path)
                .or_insert_with(|| Text::read(Path::new(path)).map(|text| text.normalised()).ok());
            (self.earlier.listing(&then.file).zip(current.as_ref()))
                .is_some_and(|(old, current)| then.lines(&old.text).eq(now.routine.lines(current)))
        };
        let new = &self.target.reach.routines;
        old.len() == new.len() && old.iter().zip(new).all(is_same)
    }
}

/// Each call that a test makes: the function if it is a helper, how often, and with which values.
fn arguments(sequence: &Sequence) -> impl Hash + Eq {
    let earlier = sequence.before.iter().map(|call| {
        (Some(&*call.function), call.repeat.as_ref().map_or(1, |it| it.times), &call.inputs)
    });
    let calls = earlier.chain([(None, 1, &sequence.inputs)]);
    calls
        .map(|(function, times, inputs)| (function, times, Vec::from_iter(inputs)))
        .collect::<Vec<_>>()
}

/// A function whose stored tests would be lost for good, since this job did not get to search it.
pub fn first_unsearched<'a>(earlier: &Report, report: &'a Report) -> Option<&'a FunctionReport> {
    report.functions.iter().find(|function| {
        let old = find_stored(earlier, &function.name, &report.sources[function.source].path);
        let stored_tests = old.map_or(0, |old| old.tests.len());
        function.tests.len() < stored_tests
            && (report.interrupted || function.stop == Stop::Skipped)
    })
}
