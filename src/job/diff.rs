//! `kpath diff`: pairs the functions of two versions, and gives each its verdict.

mod function;
mod git;
mod nearness;
mod signatures;
mod versions;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use self::function::{ComparedFunction, Version, compare};
pub use self::versions::VersionWorkloads;
use super::report_builder;
use super::selection::ChosenFunction;
use super::workload::Workload;
use crate::exec::{job_state, process};
use crate::model::diff::{Diff, FunctionDiff, Verdict};
use crate::model::report::FunctionReport;

pub fn run(VersionWorkloads { old, new, .. }: &VersionWorkloads) -> Diff {
    let mut unpaired: Vec<&ChosenFunction> = old.functions.iter().collect();
    let mut by_units = BTreeMap::<(usize, usize), Vec<(usize, &ChosenFunction)>>::new();
    let mut results: Vec<ComparedFunction> = Vec::new();
    for (index, chosen) in new.functions.iter().enumerate() {
        results.push(blank(new, chosen, Verdict::Added).into());
        if let Some(at) = counterpart(chosen, new, &unpaired, old) {
            let earlier = unpaired.remove(at);
            by_units.entry((earlier.unit, chosen.unit)).or_default().push((index, earlier));
        }
    }
    let mut subjects = report_builder::build(&old.sources, Vec::new());
    for pairs in by_units.values() {
        let [earlier, later]: [Vec<ChosenFunction>; 2] = [
            pairs.iter().map(|(_, earlier)| (*earlier).clone()).collect(),
            pairs.iter().map(|&(index, _)| new.functions[index].clone()).collect(),
        ];
        // LLVM's failure on one file must not take the others with it.
        let compared =
            process::map(1, |_| true, |_| (), |_| compare_unit([(old, &earlier), (new, &later)]));
        let compared = compared.into_iter().next().unwrap_or_else(|| Ok(Vec::new()));
        for (nth, &(index, earlier)) in pairs.iter().enumerate() {
            let result =
                compared.as_ref().map_or_else(|it| Err(format!("{it:#}")), |all| all[nth].clone());
            let unknown = blank(new, &new.functions[index], Verdict::NoDifferenceFound);
            results[index] = match result {
                Ok(mut found) => {
                    let (name, source) = (unknown.name.clone(), earlier.unit);
                    let (subject, signature) = (subjects.functions.len(), found.signature.take());
                    let function = FunctionReport { name, source, signature, ..Default::default() };
                    subjects.functions.push(function);
                    let FunctionDiff { name, file, .. } = unknown;
                    found.diff = FunctionDiff { name, file, subject: Some(subject), ..found.diff };
                    found
                }
                Err(reason) => FunctionDiff { reason: Some(reason), ..unknown }.into(),
            };
        }
    }
    let mut functions = credit_callees(&results);
    functions.extend(unpaired.into_iter().map(|chosen| blank(old, chosen, Verdict::Removed)));
    Diff { functions, subjects }
}

fn file_of<'a>(workload: &'a Workload, chosen: &ChosenFunction) -> &'a String {
    &workload.sources.project.units[chosen.unit].source.file
}

fn blank(workload: &Workload, chosen: &ChosenFunction, verdict: Verdict) -> FunctionDiff {
    let (name, file) = (chosen.name.clone(), file_of(workload, chosen).clone());
    FunctionDiff { name, file, verdict, ..FunctionDiff::default() }
}

/// The position in `earlier` of the old version of `chosen`: its namesake in a file of the same name, or
/// else one that has moved from another file.
fn counterpart(
    chosen: &ChosenFunction,
    new: &Workload,
    earlier: &[&ChosenFunction],
    old: &Workload,
) -> Option<usize> {
    let namesakes = || (0..earlier.len()).filter(|&at| earlier[at].name == chosen.name);
    let is_beside = |at: usize, later: &ChosenFunction| {
        Path::new(file_of(old, earlier[at])).file_name()
            == Path::new(file_of(new, later)).file_name()
    };
    let has_moved =
        |&at: &usize| !new.functions.iter().any(|it| it.name == chosen.name && is_beside(at, it));
    namesakes().find(|&at| is_beside(at, chosen)).or_else(|| namesakes().find(has_moved))
}

/// The functions of both versions are in the same order.
fn compare_unit(
    [(old, earlier), (new, later)]: [(&Workload, &[ChosenFunction]); 2],
) -> Result<Vec<Result<ComparedFunction, String>>> {
    let canonical =
        [old.sources.canonical(earlier[0].unit)?, new.sources.canonical(later[0].unit)?];
    let mut first = old.build(earlier)?;
    let second = new.build_behind(later, first.program.global_cells)?;
    let is_changed = |name: &&String| canonical[0].digest(name) != canonical[1].digest(name);
    first.add_mutants(earlier.iter().map(|it| &it.name).filter(is_changed))?;
    let results = process::map(
        earlier.len(),
        |_| job_state::searches() < new.jobs,
        job_state::count_search,
        |nth| {
            let old = Version {
                workload: old,
                build: &first,
                chosen: &earlier[nth],
                canonical: &canonical[0],
            };
            compare(
                old,
                Version {
                    workload: new,
                    build: &second,
                    chosen: &later[nth],
                    canonical: &canonical[1],
                },
            )
        },
    );
    Ok(results.into_iter().map(|result| result.map_err(|error| format!("{error:#}"))).collect())
}

/// A function that was left to its callers differs if a difference of theirs goes through it.
fn credit_callees(results: &[ComparedFunction]) -> Vec<FunctionDiff> {
    let credited = |ComparedFunction { diff, waits, .. }: &ComparedFunction| {
        let mut function = diff.clone();
        for ComparedFunction { diff: caller, callees, .. } in results.iter().filter(|_| *waits) {
            let Some((_, has_conditions)) = callees.iter().find(|(name, _)| *name == function.name)
            else {
                continue;
            };
            function.through.push(caller.name.clone());
            if caller
                .differences
                .iter()
                .any(|it| !has_conditions || it.passes.contains(&function.name))
            {
                function.verdict = Verdict::Differs;
            }
        }
        function
    };
    results.iter().map(credited).collect()
}
