//! Works on functions side by side. Each unit is compiled in a process of its own, from which a
//! process is forked for each of its functions, so that no failure of one takes another with it.

use std::ops::Range;

use anyhow::{Result, anyhow};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::progress::Bar;
use super::workload::Workload;
use crate::exec::build::Build;
use crate::exec::job_state::{self, interrupted};
use crate::exec::process;

const NOT_BEGUN: &str = "the job was interrupted before its turn";
/// Units under way even when searches take every core: while one is searched, the next is compiled.
const OVERLAPPING_UNITS: usize = 2;

/// Whether a build has the mutants of the functions whose settings ask for them.
#[derive(Clone, Copy, PartialEq)]
pub enum WithMutants {
    Compiled,
    Left,
}

/// Calls `body` with the index of each `wanted` function, in rising order, and a build that has it.
/// An error is the reason why that function has no result.
pub fn map_functions<T: Serialize + DeserializeOwned>(
    workload: &Workload,
    wanted: &[usize],
    mutants: WithMutants,
    body: impl Fn(&Build<'_>, usize) -> Result<T>,
) -> Vec<Result<T, String>> {
    // For each unit, the indexes of its functions.
    let mut units: Vec<Range<usize>> = Vec::new();
    for functions in workload.by_unit() {
        let start = units.last().map_or(0, |last| last.end);
        units.push(start..start + functions.len());
    }
    let wanted_in = |group: &Range<usize>| {
        Vec::from_iter(wanted.iter().copied().filter(|index| group.contains(index)))
    };
    units.retain(|unit| !wanted_in(unit).is_empty());
    // What else is compiled with a function bears on its search, so the unwanted are compiled too.
    let map_group = |group: &Range<usize>, has_helpers: bool| -> Result<Vec<Result<T, String>>> {
        let indexes = wanted_in(group);
        if interrupted() {
            return Ok(indexes.iter().map(|_| Err(NOT_BEGUN.to_owned())).collect());
        }
        let functions = &workload.functions[group.clone()];
        let mut build =
            if has_helpers { workload.build(functions) } else { workload.build_alone(functions) }?;
        // So are the mutants of unwanted functions, whose sites add to the work of a run that calls them.
        let tested = functions
            .iter()
            .filter(|it| mutants == WithMutants::Compiled && it.settings.runs_mutants());
        if let Err(error) = process::guarded(|| build.add_mutants(tested.map(|it| &it.name))) {
            eprintln!(
                "warning: {}: its mutants cannot be compiled: {error:#}",
                build.unit().source.file
            );
        }
        let results = process::map(
            indexes.len(),
            |_| job_state::searches() < workload.jobs,
            job_state::count_search,
            |nth| {
                if interrupted() { Err(anyhow!(NOT_BEGUN)) } else { body(&build, indexes[nth]) }
            },
        );
        Ok(results.into_iter().map(|result| result.map_err(reason)).collect())
    };
    process::release_free_memory();
    let bar = Bar::new(wanted.len());
    let has_room = |running: usize| {
        running < workload.jobs.min(OVERLAPPING_UNITS)
            || running + job_state::searches() < workload.jobs
    };
    let results =
        process::map(units.len(), has_room, |_| bar.draw(), |index| map_group(&units[index], true));
    let or_failed = |result: Result<_>| result.unwrap_or_else(|error| vec![Err(reason(error))]);
    let of_unit = |(unit, result): (&Range<usize>, Result<_>)| {
        let error = match result {
            Err(error) if workload.with_helpers(&workload.functions[unit.clone()]).len() > 1 => {
                error
            }
            result => return or_failed(result),
        };
        // One function that LLVM cannot compile must not cost the others their results.
        let file = &workload.sources.project.units[workload.functions[unit.start].unit].source.file;
        log::info!("{file}: compiling again, function by function, after this failure: {error:#}");
        let indexes = wanted_in(unit);
        let alone = |nth: usize| map_group(&(indexes[nth]..indexes[nth] + 1), false);
        let results = process::map(indexes.len(), |running| running < workload.jobs, |_| (), alone);
        results.into_iter().flat_map(or_failed).collect()
    };
    units.iter().zip(results).flat_map(of_unit).collect()
}

fn reason(error: anyhow::Error) -> String {
    format!("{error:#}")
}
