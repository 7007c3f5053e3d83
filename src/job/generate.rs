//! Searches every chosen function.

use std::collections::BTreeMap;
use std::mem::take;

use anyhow::Result;

use super::cache::{Cache, Stage};
use super::callers::{self, Passage};
use super::report_builder::FunctionResult;
use super::selection::ChosenFunction;
use super::shards::assignment::Assignment;
use super::stored::resume::{self, Resumption};
use super::workload::Workload;
use super::{budget, confirmation, lessons};
use crate::exec::build::Build;
use crate::exec::helpers::Helpers;
use crate::exec::job_state::interrupted;
use crate::exec::target::{PlanError, Sizing, Target};
use crate::model::report::{FunctionReport, Report, Stop};
use crate::model::settings::{Settings, StateSource};
use crate::search::function::{self, Searched};
use crate::search::results::report;
use crate::search::{examples, revision};

const NO_SEQUENCE: &str = "its state is invented, since no sequence of calls got through it; `kpath list` shows \
    what was learnt of the calls, and kpath.toml can correct that";

/// What all the searches of a job share.
struct SearchContext<'a> {
    workload: &'a Workload,
    cache: &'a Cache,
    earlier: Option<&'a Report>,
    /// This shard's part of the search of one function.
    split: Option<&'a Assignment>,
    /// The results of the large functions, by their indexes.
    teachers: BTreeMap<usize, FunctionResult>,
    /// Only private functions are left, which have waited for their callers.
    has_waited: bool,
}

/// The results, in the order of the workload's functions. The searches start from the inputs of
/// the `earlier` report. With an `assignment`, only that shard's part is done.
pub fn search_all(
    workload: &Workload,
    cache: &Cache,
    earlier: Option<&Report>,
    assignment: Option<&Assignment>,
) -> Vec<FunctionResult> {
    let range =
        assignment.map_or(0..workload.functions.len(), |assignment| assignment.functions.clone());
    let split = assignment.filter(|assignment| assignment.splits_search());
    let mut job = SearchContext {
        workload,
        cache,
        earlier,
        split,
        teachers: BTreeMap::new(),
        has_waited: false,
    };
    let mut wanted = Vec::from_iter(range.clone());
    // A shard searches the large functions of other shards too, so that its results match a whole job's.
    for teachers in lessons::teachers(workload, &wanted) {
        job.teachers.append(&mut job.search(&teachers));
    }
    wanted.retain(|index| !job.teachers.contains_key(index));
    let mut results = job.search(&wanted);
    results.extend(take(&mut job.teachers).into_iter().filter(|(index, _)| range.contains(index)));

    let all = results.values().map(|it| (&it.report, it.routines()));
    let passage = Passage::of(all);
    wanted.retain(|index| {
        results[index].report.through.is_some() && !passage.covers(&results[index].routines[0])
    });
    job.has_waited = true;
    for (index, mut result) in job.search(&wanted) {
        result.report.through = result.report.reason.is_none().then(Vec::new);
        results.insert(index, result);
    }
    let mut results = Vec::from_iter(results.into_values());
    confirmation::attempt(workload, cache, range.start, &mut results);
    results
}

impl SearchContext<'_> {
    fn search(&self, wanted: &[usize]) -> BTreeMap<usize, FunctionResult> {
        let workload = self.workload;
        let search_or_wait = |build: &Build<'_>, index: usize| {
            let may_wait = |chosen: &&ChosenFunction| {
                !self.has_waited
                    && self.split.is_none()
                    && !chosen.is_named
                    && chosen.settings.builds_state()
            };
            let chosen = &workload.functions[index];
            let result = Some(chosen).filter(may_wait).and_then(|chosen| waiting(build, chosen));
            result.map_or_else(|| search_one(self, build, chosen), Ok)
        };
        let lessons = |index: usize| {
            let teachers = self.teachers_of(&workload.functions[index]);
            let involves = |name: &str| self.cache.involves(index, name);
            Vec::from_iter(teachers.filter_map(|it| lessons::usable(&it.report, involves)))
        };
        let stage = if self.has_waited { Stage::AfterCallers } else { Stage::First };
        let results = self.cache.map_functions(workload, (wanted, stage), lessons, search_or_wait);
        let or_skipped = |(&index, result): (&usize, Result<_, _>)| {
            let skip = |reason| skipped(workload, &workload.functions[index], reason);
            (index, result.unwrap_or_else(skip))
        };
        wanted.iter().zip(results).map(or_skipped).collect()
    }

    fn teachers_of(&self, chosen: &ChosenFunction) -> impl Iterator<Item = &FunctionResult> {
        let teaches = move |(&index, teacher): (&usize, _)| {
            let unit = self.workload.functions[index].unit;
            (chosen.settings.builds_state() && lessons::can_call(self.workload, chosen, unit))
                .then_some(teacher)
        };
        self.teachers.iter().filter(|(_, it)| it.report.reason.is_none()).filter_map(teaches)
    }
}

/// The result, so far, of a function that is to be tested through its callers.
fn waiting(build: &Build<'_>, chosen: &ChosenFunction) -> Option<FunctionResult> {
    callers::come_first(build, &chosen.name).then_some(())?;
    let target =
        Target::new(build, &chosen.name, &chosen.settings, Sizing::default(), &Default::default())
            .ok()?;
    let report = FunctionReport {
        through: Some(Vec::new()),
        stop: Stop::Budget,
        ..report::unsearched(&target)
    };
    Some(FunctionResult::of(&target, report))
}

fn search_one(
    job: &SearchContext<'_>,
    build: &Build<'_>,
    chosen: &ChosenFunction,
) -> Result<FunctionResult> {
    let SearchContext { workload, earlier, split, .. } = *job;
    let bad_contract =
        |reason| FunctionResult { has_bad_contract: true, ..skipped(workload, chosen, reason) };
    let path = &workload.sources.project.units[chosen.unit].source.path;
    let settings = resume::settings(earlier, chosen, path);
    let mut target = match revision::target(build, &chosen.name, &settings, Sizing::default()) {
        Ok(target) => target,
        Err(PlanError::Unsupported(reason)) => return Ok(skipped(workload, chosen, reason)),
        Err(PlanError::Contract(reason)) => return Ok(bad_contract(reason)),
    };
    log_plan(&target);
    target.examples = examples::gather(&target, workload.jobs);
    let is_intermediary = budget::is_intermediary(workload, chosen);
    for teacher in job.teachers_of(chosen) {
        lessons::learn(&mut target, teacher);
        let tested = (!is_intermediary).then(|| lessons::tested_branches(&target, teacher));
        target.examples.tested_branches.extend(tested.into_iter().flatten());
    }
    let resumption = earlier.and_then(|earlier| Resumption::find(earlier, &target));
    // A shard of a split search must record the hashes of all its paths, which no report has.
    let reusable = resumption.as_ref().filter(|_| split.is_none());
    if let Some(report) = reusable.and_then(Resumption::still_valid) {
        log::info!("{}: nothing has changed, so the stored result stands", chosen.name);
        return Ok(FunctionResult::of(&target, report));
    }
    let stored = resumption.as_ref().map(Resumption::inputs).unwrap_or_default();
    if resumption.is_some() {
        log::info!("{}: starting from {} stored inputs", chosen.name, stored.len());
    }
    let options = function::Options {
        jobs: workload.jobs,
        stored: &stored,
        shard: split.map(|split| split.shard),
        forecast: &|| crate::study::forecast::longest_path(&target),
        hashes: split.is_some(),
        budget: if job.has_waited && !settings.follows_public_calls {
            budget::LEFTOVER
        } else {
            budget::of(workload, chosen)
        },
        // Invented state is for the branches that callers leave, and for nothing else.
        hunts: !job.has_waited,
    };
    Ok(match function::search(&target, &options)? {
        Searched::Report { report, .. }
            if target.plan.calls.is_some()
                && !settings.follows_public_calls
                && report.path_count == 0
                && report.findings.is_empty()
                && split.is_none()
                && !interrupted() =>
        {
            let settings = Settings { state: StateSource::Invented, ..chosen.settings.clone() };
            let mut result =
                search_one(job, build, &ChosenFunction { settings, ..chosen.clone() })?;
            result.report.notes.push(NO_SEQUENCE.to_owned());
            result
        }
        Searched::Report { mut report, hashes, referrals } => {
            if report.path_count == 0
                && split.is_none()
                && !interrupted()
                && can_follow_public_calls(&target)
            {
                let settings = Settings { follows_public_calls: true, ..chosen.settings.clone() };
                let result =
                    search_one(job, build, &ChosenFunction { settings, ..chosen.clone() })?;
                if result.report.path_count > 0 {
                    return Ok(result);
                }
            }
            split.map(|split| split.record_paths(hashes)).transpose()?;
            resumption.into_iter().for_each(|resumption| resumption.minimise_changes(&mut report));
            FunctionResult { referrals, ..FunctionResult::of(&target, *report) }
        }
        Searched::NoInput(reason) => bad_contract(reason),
    })
}

/// Whether it is private, and reads static state that is invented now and that public calls could build.
fn can_follow_public_calls(target: &Target<'_>) -> bool {
    let settings = Settings { follows_public_calls: true, ..target.settings.clone() };
    let helpers = || Helpers::choose(target.build, &target.function.name, &settings);
    target.build.api().private_operation(&target.function.name).is_some()
        && !target.settings.follows_public_calls
        && helpers().is_some_and(|it| !it.earlier.is_empty())
}

fn log_plan(target: &Target<'_>) {
    let (name, plan) = (&target.function.name, &target.plan);
    let inputs: Vec<_> = plan.roots.iter().map(|root| root.name.as_str()).collect();
    log::info!(
        "{name}: searching {} branches, with the inputs ({})",
        target.branches.len(),
        inputs.join(", ")
    );
    if let Some(helpers) = target.helpers.as_ref().filter(|helpers| !helpers.earlier.is_empty()) {
        let names: Vec<_> =
            helpers.earlier.iter().map(|it| it.operation.function.name.as_str()).collect();
        log::info!("{name}: its state is built with {}", names.join(", "));
    }
    for clause in plan.contract.guessed.iter().chain(&plan.further_guesses) {
        log::info!("{name}: guessed {clause}");
    }
}

fn skipped(workload: &Workload, chosen: &ChosenFunction, reason: String) -> FunctionResult {
    let unit = &workload.sources.project.units[chosen.unit];
    let report = FunctionReport {
        name: chosen.name.clone(),
        file: unit.source.file.clone(),
        line: unit.function(&chosen.name).map_or(0, |function| function.line),
        reason: Some(reason),
        source: chosen.unit,
        settings: chosen.settings.clone(),
        ..FunctionReport::default()
    };
    FunctionResult { report, ..FunctionResult::default() }
}
