//! Keeps the result of each search in the output folder, so that the next job repeats only those that an
//! edit bears on. A result is reused only where a fresh search would give the very same.

mod archive;
mod dependencies;
mod places;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::Path;

use anyhow::Result;

use self::archive::Archive;
use self::dependencies::Dependencies;
use self::places::Movable;
use super::parallel::{self, WithMutants};
use super::report_builder::FunctionResult;
use super::stored::keep::Combined;
use super::workload::Workload;
use crate::exec::build::Build;
use crate::exec::job_state::interrupted;
use crate::model::report::Report;
use crate::model::source::{digest, digest_of};

/// The steps of a job in which one function can come up.
#[derive(Clone, Copy, Debug)]
pub enum Stage {
    First,
    AfterCallers,
    Confirmation,
}

/// The default one has nothing, and keeps nothing.
#[derive(Default)]
pub struct Cache {
    archive: RefCell<Archive>,
    /// By the index of a function of the workload. One that has none is always searched.
    dependencies: BTreeMap<usize, Dependencies>,
}

impl Cache {
    /// A cache that cannot be read is taken to be empty.
    pub fn open(folder: &Path, workload: &Workload) -> Cache {
        Cache { archive: Archive::open(folder).into(), dependencies: dependencies::of(workload) }
    }

    /// Whether the search of a function can run one of this name.
    pub fn involves(&self, index: usize, name: &str) -> bool {
        self.dependencies.get(&index).is_some_and(|it| it.routines.iter().any(|it| it.name == name))
    }

    /// As [`parallel::map_functions`], but for the functions whose results it has. `given` tells all that `body` takes
    /// from the results of other functions.
    pub fn map_functions<G: Debug>(
        &self,
        workload: &Workload,
        (wanted, stage): (&[usize], Stage),
        given: impl Fn(usize) -> G,
        body: impl Fn(&Build<'_>, usize) -> Result<FunctionResult>,
    ) -> Vec<Result<FunctionResult, String>> {
        let entry = |index: usize| {
            let (chosen, dependencies) =
                (&workload.functions[index], self.dependencies.get(&index)?);
            let file = &workload.sources.project.units[chosen.unit].source.file;
            let name = format!("{}/{stage:?}", folder_of(file, &chosen.name));
            Some((name, digest_of((&dependencies.digest, given(index))), dependencies))
        };
        let entries = BTreeMap::from_iter(wanted.iter().filter_map(|&it| Some((it, entry(it)?))));
        let mut results = BTreeMap::new();
        for (&index, (name, key, dependencies)) in &entries {
            let stored = self.archive.borrow_mut().get::<Movable>(name, key);
            if let Some(result) = stored.and_then(|it| it.placed(dependencies)) {
                log::info!(
                    "{}: nothing bears on its earlier result, so that stands",
                    result.report.name
                );
                results.insert(index, Ok(result));
            }
        }
        let missing = Vec::from_iter(wanted.iter().copied().filter(|it| !results.contains_key(it)));
        let mutants = match stage {
            Stage::First | Stage::AfterCallers => WithMutants::Compiled,
            Stage::Confirmation => WithMutants::Left,
        };
        for (&index, result) in
            missing.iter().zip(parallel::map_functions(workload, &missing, mutants, body))
        {
            let repeats = |result: &&FunctionResult| {
                !interrupted() && (mutants == WithMutants::Left || !result.has_lost_mutants())
            };
            if let Some((name, key, dependencies)) = entries.get(&index)
                && let Some(result) = result.as_ref().ok().filter(repeats)
                && let Some(movable) = Movable::of(result, dependencies)
            {
                self.archive.borrow_mut().put(name, key, &movable);
            }
            results.insert(index, result);
        }
        results.into_values().collect()
    }

    /// Whether the tests of a source have passed before, on the same code and with the same `compiler`.
    pub fn has_passed(&self, combined: &Combined, source: usize, compiler: &str) -> bool {
        let entry = self.entry_of_suite(combined, source, compiler);
        entry.is_some_and(|(name, key)| self.archive.borrow_mut().get::<()>(&name, &key).is_some())
    }

    pub fn note_passed(&self, combined: &Combined, source: usize, compiler: &str) {
        if let Some((name, key)) = self.entry_of_suite(combined, source, compiler) {
            self.archive.borrow_mut().put(&name, &key, &());
        }
    }

    /// `None` if it has a kept test, of whose code nothing is known.
    fn entry_of_suite(
        &self,
        combined: &Combined,
        source: usize,
        compiler: &str,
    ) -> Option<(String, String)> {
        let functions = combined.report.functions.iter().zip(&combined.origins);
        let (mut name, mut parts) = (None, Vec::new());
        for (function, origin) in functions.filter(|(it, _)| it.source == source) {
            let code = &self.dependencies.get(origin.as_ref()?)?.digest;
            name.get_or_insert_with(|| {
                format!("{}/Verification", folder_of(&function.file, &function.name))
            });
            parts.push((
                code,
                digest(&serde_json::to_vec(&(&function.tests, &function.extra_tests)).ok()?),
            ));
        }
        Some((name?, digest_of((&combined.report.sources[source], compiler, parts))))
    }

    /// Writes it for the functions of the folder's `report`. A failure costs only time, so it is a warning.
    pub fn save(self, folder: &Path, report: &Report) {
        let kept = Vec::from_iter(report.functions.iter().map(|it| folder_of(&it.file, &it.name)));
        let is_kept =
            |name: &str| name.split_once('/').is_some_and(|(of, _)| kept.iter().any(|it| it == of));
        if let Err(error) = self.archive.into_inner().save(folder, is_kept) {
            eprintln!("warning: the next run will search everything again: {error:#}");
        }
    }
}

/// A digest, since a file's name may be an absolute path.
fn folder_of(file: &str, function: &str) -> String {
    digest_of((file, function))
}
