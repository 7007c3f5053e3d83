//! Searches every chosen function.

use anyhow::Result;

use super::parallel;
use super::report_builder::FunctionResult;
use super::selection::ChosenFunction;
use super::shards::assignment::Assignment;
use super::stored::resume::{self, Resumption};
use super::workload::Workload;
use crate::exec::build::Build;
use crate::exec::target::{Failure, Sizing, Target};
use crate::model::report::{FunctionReport, Report};
use crate::search::function::{self, Searched};
use crate::search::revision;

/// The results, in the order of the workload's functions. The searches start from the inputs of
/// the `earlier` report. With an `assignment`, only that shard's part is done.
pub fn search_all(
    workload: &Workload,
    earlier: Option<&Report>,
    assignment: Option<&Assignment>,
) -> Vec<FunctionResult> {
    let wanted =
        assignment.map_or(0..workload.functions.len(), |assignment| assignment.functions.clone());
    let search = |build: &Build<'_>, index| {
        search_one(workload, build, &workload.functions[index], earlier, assignment)
    };
    let results = parallel::map_functions(workload, wanted.clone(), search);
    let or_skipped = |(chosen, result): (_, Result<_, _>)| {
        result.unwrap_or_else(|reason| skipped(workload, chosen, reason))
    };
    workload.functions[wanted].iter().zip(results).map(or_skipped).collect()
}

fn search_one(
    workload: &Workload,
    build: &Build<'_>,
    chosen: &ChosenFunction,
    earlier: Option<&Report>,
    assignment: Option<&Assignment>,
) -> Result<FunctionResult> {
    let bad_contract =
        |reason| FunctionResult { has_bad_contract: true, ..skipped(workload, chosen, reason) };
    let path = &workload.sources.project.units[chosen.unit].source.path;
    let settings = resume::settings(earlier, chosen, path);
    let target = match revision::target(build, &chosen.name, &settings, Sizing::default()) {
        Ok(target) => target,
        Err(Failure::Unsupported(reason)) => return Ok(skipped(workload, chosen, reason)),
        Err(Failure::Contract(reason)) => return Ok(bad_contract(reason)),
    };
    log_plan(&target);
    let resumption = earlier.and_then(|earlier| Resumption::find(earlier, &target));
    let split = assignment.filter(|assignment| assignment.splits_search());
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
    };
    Ok(match function::search(&target, &options)? {
        Searched::Report { mut report, hashes } => {
            split.map(|split| split.record_paths(hashes)).transpose()?;
            resumption.into_iter().for_each(|resumption| resumption.minimise_changes(&mut report));
            FunctionResult::of(&target, *report)
        }
        Searched::NoInput(reason) => bad_contract(reason),
    })
}

fn log_plan(target: &Target<'_>) {
    let (name, plan) = (&target.function.name, &target.plan);
    let inputs: Vec<_> = plan.roots.iter().map(|root| root.name.as_str()).collect();
    log::info!(
        "{name}: searching {} branches, with the inputs ({})",
        target.branches.len(),
        inputs.join(", ")
    );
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
    FunctionResult { report, routines: Vec::new(), has_bad_contract: false }
}
