//! Searches every chosen function. Each file is compiled in a process of its own, from which each
//! of its functions is forked, so that no failure of one takes another with it.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::request::{Choice, Workload};
use crate::exec::build::Build;
use crate::exec::process;
use crate::exec::shared::{self, interrupted};
use crate::exec::target::{Failure, Sizing, Target};
use crate::model::report::FunctionReport;
use crate::model::routine::Routine;
use crate::search::run::{self, Outcome};

/// What became of one function.
#[derive(Debug, Serialize, Deserialize)]
pub struct Finished {
    pub report: FunctionReport,
    /// Its own routine, then those of its callees.
    pub routines: Vec<Routine>,
    /// It was skipped for a fault of its contract, which the user must mend.
    pub contract_fails: bool,
}

/// The results, in the order of the workload's choices.
pub fn search_all(workload: &Workload) -> Vec<Finished> {
    let units = workload.by_unit();
    // While one file is searched, the next is compiled.
    let room = |running: usize| {
        running < workload.jobs.min(2) || running + shared::searches() < workload.jobs
    };
    let results =
        process::map(units.len(), room, |_| (), |index| search_unit(workload, units[index]));
    let of_unit = |(choices, result): (&[Choice], Result<Vec<Finished>>)| match (result, choices) {
        (Ok(finished), _) => finished,
        (Err(error), [only]) => vec![skipped(workload, only, format!("{error:#}"))],
        // One function that LLVM cannot compile must not cost the others their tests.
        (Err(_), _) => {
            let alone = |index: usize| search_unit(workload, &choices[index..=index]);
            let results =
                process::map(choices.len(), |running| running < workload.jobs, |_| (), alone);
            let or_skipped = |(choice, result): (_, Result<_>)| {
                result.unwrap_or_else(|error| vec![skipped(workload, choice, format!("{error:#}"))])
            };
            choices.iter().zip(results).flat_map(or_skipped).collect()
        }
    };
    units.iter().copied().zip(results).flat_map(of_unit).collect()
}

fn search_unit(workload: &Workload, choices: &[Choice]) -> Result<Vec<Finished>> {
    let not_begun =
        |choice| skipped(workload, choice, "the job was interrupted before its turn".to_owned());
    if interrupted() {
        return Ok(choices.iter().map(not_begun).collect());
    }
    let build = workload.build(choices, false)?;
    let search = |index: usize| {
        if interrupted() {
            Ok(not_begun(&choices[index]))
        } else {
            search_one(workload, &build, &choices[index])
        }
    };
    let results = process::map(
        choices.len(),
        |_| shared::searches() < workload.jobs,
        shared::count_search,
        search,
    );
    let or_skipped = |(choice, result): (_, Result<_>)| {
        result.unwrap_or_else(|error| skipped(workload, choice, format!("{error:#}")))
    };
    Ok(choices.iter().zip(results).map(or_skipped).collect())
}

fn search_one(workload: &Workload, build: &Build<'_>, choice: &Choice) -> Result<Finished> {
    let refused = |reason| Finished { contract_fails: true, ..skipped(workload, choice, reason) };
    let target = match Target::new(build, &choice.name, &choice.settings, Sizing::default()) {
        Ok(target) => target,
        Err(Failure::Unsupported(reason)) => return Ok(skipped(workload, choice, reason)),
        Err(Failure::Contract(reason)) => return Ok(refused(reason)),
    };
    let options = run::Options {
        jobs: workload.jobs,
        stored: &[],
        shard: None,
        forecast: &|| None,
        hashes: false,
    };
    Ok(match run::search(&target, &options)? {
        Outcome::Searched { report, .. } => Finished::of(&target, *report),
        Outcome::NoInput(reason) => refused(reason),
    })
}

impl Finished {
    pub fn of(target: &Target<'_>, report: FunctionReport) -> Finished {
        Finished {
            report,
            routines: target.routines().into_iter().cloned().collect(),
            contract_fails: false,
        }
    }
}

fn skipped(workload: &Workload, choice: &Choice, reason: String) -> Finished {
    let unit = &workload.sources.project.units[choice.unit];
    let report = FunctionReport {
        name: choice.name.clone(),
        file: unit.source.file.clone(),
        line: unit.function(&choice.name).map_or(0, |function| function.line),
        reason: Some(reason),
        source: choice.unit,
        settings: choice.settings.clone(),
        ..FunctionReport::default()
    };
    Finished { report, routines: Vec::new(), contract_fails: false }
}
