//! What the search of each function depends on, apart from the results of other searches.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::exec::build::Build;
use crate::exec::fingerprint::Fingerprinter;
use crate::exec::helpers::Helpers;
use crate::exec::process;
use crate::job::selection::ChosenFunction;
use crate::job::workload::Workload;
use crate::job::{budget, callers};
use crate::model::routine::Routine;
use crate::model::settings::Settings;
use crate::model::source::digest_of;
use crate::search::examples;

pub struct Dependencies {
    pub digest: String,
    /// All that its search can run, as they are now. The same digest gives the same ones, in the same order.
    pub routines: Vec<Rc<Routine>>,
    /// The `file`, the `line` and the `source` of its report.
    pub place: (String, u32, usize),
}

/// What the process of one unit sends back.
#[derive(Serialize, Deserialize)]
struct OfUnit {
    routines: Vec<Rc<Routine>>,
    /// For each function, its digest and the indexes of its routines.
    functions: Vec<(String, BTreeSet<usize>)>,
}

/// By the index of a function. One is missing if a second search of it may give another result.
pub fn of(workload: &Workload) -> BTreeMap<usize, Dependencies> {
    let units = workload.by_unit();
    let repeats = |chosen: &ChosenFunction| chosen.settings.time.is_none();
    let of_units = process::map(
        units.len(),
        |running| running < workload.jobs,
        |_| (),
        |at| units[at].iter().any(repeats).then(|| of_unit(workload, units[at])).transpose(),
    );
    let (mut all, mut first) = (BTreeMap::new(), 0);
    for (chosen, of_unit) in units.into_iter().zip(of_units) {
        if let Ok(Some(OfUnit { routines, functions })) = of_unit {
            let unit = &workload.sources.project.units[chosen[0].unit];
            for ((index, chosen), (digest, used)) in (first..).zip(chosen).zip(functions) {
                let line = unit.function(&chosen.name).map_or(0, |function| function.line);
                let routines = used.into_iter().map(|at| routines[at].clone()).collect();
                let place = (unit.source.file.clone(), line, chosen.unit);
                all.extend(
                    repeats(chosen).then_some((index, Dependencies { digest, routines, place })),
                );
            }
        }
        first += chosen.len();
    }
    all
}

fn of_unit(workload: &Workload, functions: &[ChosenFunction]) -> Result<OfUnit> {
    let (sources, unit) = (&workload.sources, functions[0].unit);
    let build = Build::without_code(sources, unit, &workload.with_helpers(functions))?;
    let guarded =
        |chosen: &ChosenFunction| sources.project.with_private_callees(unit, &chosen.name);
    let with_mutants = functions.iter().filter(|it| it.settings.runs_mutants());
    let mutated = BTreeSet::from_iter(with_mutants.flat_map(guarded));
    let fingerprinter = Fingerprinter::new(&build, |origin| mutated.contains(&origin))?;
    let shared = (this_program()?, fingerprinter.of_unit()?);
    let mut known = HashMap::new();
    let of_function = |chosen: &ChosenFunction| {
        let lists = called(&build, chosen);
        let names = BTreeSet::from_iter(lists.iter().flatten());
        let code = Vec::from_iter(names.iter().map(|&name| {
            known.entry(name.clone()).or_insert_with(|| fingerprinter.of_callee(name, &[])).clone()
        }));
        let required = &chosen.settings.require;
        let contract = required.first().map(|_| fingerprinter.of_callee(&chosen.name, required));
        let name_of = |(unit, at): (usize, usize)| &sources.project.units[unit].functions[at].name;
        let guarded = Vec::from_iter(guarded(chosen).into_iter().map(name_of));
        let (budget, waits) =
            (budget::of(workload, chosen), callers::come_first(&build, &chosen.name));
        let asked = (&chosen.settings, chosen.is_named, budget, waits, guarded);
        let reaches = names.iter().flat_map(|name| fingerprinter.reaches(name));
        let routines = reaches.flat_map(|reach| &reach.routines).copied().collect();
        (digest_of((&shared, &lists, code, contract, asked)), routines)
    };
    let functions = functions.iter().map(of_function).collect();
    let routines = build.program.routines.iter().map(|it| Rc::new(it.routine.clone())).collect();
    Ok(OfUnit { routines, functions })
}

/// The functions that are searched for its sake, and then each kind of helper of each of those.
fn called(build: &Build<'_>, chosen: &ChosenFunction) -> Vec<Vec<String>> {
    let settings = Settings { follows_public_calls: true, ..chosen.settings.clone() };
    let helpers = Helpers::choose(build, &chosen.name, &settings);
    let others = examples::sources(build, &chosen.name, helpers.as_ref(), &settings);
    let mut lists =
        vec![Vec::from_iter([&chosen.name].into_iter().chain(&settings.oracle).cloned())];
    lists[0].extend(others.iter().map(|(name, _)| name.to_string()));
    let of_others =
        others.iter().filter_map(|(name, settings)| Helpers::choose(build, name, settings));
    for Helpers { earlier, getters, destroyers, .. } in helpers.into_iter().chain(of_others) {
        for kind in [earlier, getters, destroyers] {
            lists.push(kind.iter().map(|it| it.operation.function.name.clone()).collect());
        }
    }
    lists
}

/// Another build of kpath may search in another way, even under the same version.
fn this_program() -> Result<(u64, i64, i64)> {
    let file = std::fs::metadata("/proc/self/exe")?;
    Ok((file.size(), file.mtime(), file.mtime_nsec()))
}
