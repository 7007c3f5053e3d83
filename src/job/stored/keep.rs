//! Keeps the stored results that a job does not replace, so that writing its report loses no test.
//!
//! A kept test stays as it was written. If its function has changed since, it is for the test to notice.

mod lookup;
mod transfer;

use std::path::Path;

use self::lookup::{result_for, source_at};
use self::transfer::Transfer;
use super::sources::{text_at, with_links, words};
use crate::model::places;
use crate::model::report::{FunctionReport, Report, Stop};

/// Why a stored function's tests go.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Removal {
    FunctionGone,
    /// Its source file is gone, or one that it is linked with.
    FileGone,
    /// It is an oracle, or `kpath.toml` skips it.
    Excluded,
    /// One of the two reports is a shard, which must hold neither more nor less than its share.
    Shard,
    /// The job has no source in common with the earlier report, and so starts the folder afresh.
    OtherFiles,
}

pub type RemovalRule<'a> = &'a dyn Fn(usize, &str) -> Option<Removal>;

/// A job's report, with what it keeps of the earlier one.
pub struct Combined {
    pub report: Report,
    /// For each function of the report, its position in the job's; `None` if it is a kept one.
    pub origins: Vec<Option<usize>>,
    pub removed: Vec<(FunctionReport, Removal)>,
}

impl Combined {
    fn keeping_nothing(report: &Report) -> Combined {
        let origins = (0..report.functions.len()).map(Some).collect();
        Combined { report: report.clone(), origins, removed: Vec::new() }
    }

    /// Gives the job's report the tests and notes that its functions have here, where they differ.
    pub fn pass_tests_back(&self, job: &mut Report) {
        for (function, origin) in self.report.functions.iter().zip(&self.origins) {
            let Some(searched) = origin.map(|at| &mut job.functions[at]) else { continue };
            if searched.test_count() != function.test_count() {
                searched.set_tests(function.all_tests().cloned().collect());
                searched.notes.clone_from(&function.notes);
            }
        }
    }

    /// The kept functions that have tests or findings.
    pub fn kept(&self) -> impl Iterator<Item = &FunctionReport> {
        let functions = self.report.functions.iter().zip(&self.origins);
        functions.filter(|(it, origin)| origin.is_none() && has_results(it)).map(|(it, _)| it)
    }
}

/// `removal` is given a source of the job, by index, and the name of a function that the job has no
/// result for. Without it, the sources' text decides. The paths of `earlier` must be up to date.
pub fn combine(
    earlier: Option<Report>,
    new: &Report,
    removal: Option<RemovalRule<'_>>,
) -> Combined {
    let Some(mut earlier) = earlier else { return Combined::keeping_nothing(new) };
    let is_related = earlier.sources.iter().any(|source| source_at(new, &source.path).is_some());
    let has_shard = earlier.shard.or(new.shard).is_some();
    places::rename_files(&mut earlier, |file, path| name_beside(new, file, path));
    let (mut kept, mut removed) = (Vec::new(), Vec::new());
    for old in &earlier.functions {
        let source = &earlier.sources[old.source];
        let removal = match (result_for(new, &earlier, old), source_at(new, &source.path)) {
            (Some(at), _) if has_shard || !is_cut_short(new, &new.functions[at], old) => continue,
            (Some(_), _) => None,
            (None, _) if has_shard => Some(Removal::Shard),
            (None, _) if !is_related => Some(Removal::OtherFiles),
            (None, index) => match index.zip(removal) {
                Some((index, removal)) => removal(index, &old.name),
                None => removal_by_text(&earlier, old),
            },
        };
        // A function that has moved to another file has not lost its tests. One that is still where
        // it was merely shares its name.
        let has_moved = || {
            let has_left =
                removal == Some(Removal::FunctionGone) || removal_by_text(&earlier, old).is_some();
            let mut namesakes = new.functions.iter().filter(|function| function.name == old.name);
            has_left && namesakes.any(|function| result_for(&earlier, new, function).is_none())
        };
        match removal {
            None => kept.push(old),
            Some(removal) if has_results(old) && !has_moved() => {
                removed.push((old.clone(), removal))
            }
            Some(_) => {}
        }
    }
    if kept.is_empty() {
        return Combined { removed, ..Combined::keeping_nothing(new) };
    }
    let mut transfer = Transfer::new(&earlier, new);
    let mut functions: Vec<_> = kept.iter().map(|old| (transfer.keep(old), None)).collect();
    let is_kept = |at| kept.iter().any(|old| result_for(new, &earlier, old) == Some(at));
    let searched = new.functions.iter().enumerate().filter(|(at, _)| !is_kept(*at));
    functions.extend(searched.map(|(at, function)| (function.clone(), Some(at))));
    let (report, origins) = transfer.finish(functions);
    Combined { report, origins, removed }
}

/// The name of an earlier file among those of the `new` report, if it needs another.
fn name_beside(new: &Report, file: &str, path: &str) -> Option<String> {
    let sources = new.sources.iter().map(|source| (&source.file, &source.path));
    let mut names =
        sources.chain(new.listings.iter().map(|listing| (&listing.file, &listing.path)));
    let same = names.clone().find(|(_, other)| *other == path).map(|(name, _)| name.clone());
    same.or_else(|| names.any(|(name, _)| name == file).then(|| path.to_owned()))
}

fn has_results(function: &FunctionReport) -> bool {
    function.tests.len() + function.findings.len() > 0
}

/// Whether a search did not take place, or was interrupted before it got as far as the stored one.
fn is_cut_short(report: &Report, new: &FunctionReport, old: &FunctionReport) -> bool {
    let has_less = new.tests.len() < old.tests.len()
        || new.findings.len() < old.findings.len()
        || new.branches.covered < old.branches.covered;
    let lacks_mutants = new.mutants.is_none() && old.mutants.is_some();
    match new.stop {
        Stop::Skipped => has_results(old),
        stop => report.interrupted && (lacks_mutants || (stop == Stop::Budget && has_less)),
    }
}

/// For a function whose source was not parsed, so that only its text can tell.
fn removal_by_text(report: &Report, function: &FunctionReport) -> Option<Removal> {
    let source = &report.sources[function.source];
    if with_links(report, source).any(|source| !Path::new(&source.path).is_file()) {
        return Some(Removal::FileGone);
    }
    let routine = report.routines_of(function).into_iter().next();
    let listing = routine.and_then(|routine| report.listing(&routine.file));
    let names_it = |text: &str| words(text).any(|word| word == function.name);
    // A macro may have made the name, and then it never stood in the text.
    let listing = listing.filter(|listing| names_it(&listing.text))?;
    let path = if listing.path.is_empty() { &source.path } else { &listing.path };
    (!names_it(&text_at(Path::new(path)))).then_some(Removal::FunctionGone)
}
